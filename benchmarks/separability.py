"""Decomposing random mixtures: beside SciPy, by Nie and Zhang's test, and complex ones."""

import numpy as np
from scipy.optimize import least_squares

from benchmarks import states
from benchmarks.timing import header, row, timed
from polyr1 import check_separability, examples

RUNS, SEEDS = 5, 20


def plain_fit(G, n, terms, seed):
    def residual(x):
        a, b = x.reshape(2, terms, n)
        X = np.einsum("ri,rj->rij", a, b).reshape(terms, -1)
        return (X.T @ X - G)[np.triu_indices(n * n)]

    start = np.random.default_rng(seed).normal(size=2 * terms * n) / n
    fit = least_squares(residual, start, max_nfev=200, gtol=1e-14, ftol=1e-12)
    return np.linalg.norm(fit.fun) <= 1e-6 * np.linalg.norm(G)


def beside_scipy():
    """The peer is least squares with rank + 2 terms."""
    header("dims", "rank", "decomposed", "slowest (s)", "SciPy decomposed", "SciPy time / ours")
    for n, rank in (3, 5), (4, 12), (5, 10), (8, 6):
        mixtures = [examples.random_mixture((n, n), rank, seed) for seed in range(RUNS)]
        verdicts, ours = zip(*(timed(check_separability, G, (n, n)) for G in mixtures))
        fitted, theirs = zip(*(timed(plain_fit, G, n, rank + 2, s) for s, G in enumerate(mixtures)))
        count = sum(verdict.status == "separable" for verdict in verdicts)
        row(
            f"{n}x{n}",
            rank,
            f"{count} of {RUNS}",
            max(ours),
            f"{sum(fitted)} of {RUNS}",
            sum(theirs) / sum(ours),
        )


def by_the_hierarchy():
    """Decompose each rank up to the largest, and compare with the test in a and b on 3x3."""
    header("dims", "ranks", "decomposed", "largest face", "slowest (s)")
    cases = (3, [5]), (4, range(1, 11)), (5, range(1, 15)), (25, range(1, 26))
    for n, ranks in cases:
        seeds = range(SEEDS if n < 25 else 2)
        mixtures = (examples.random_mixture((n, n), r, seed) for r in ranks for seed in seeds)
        runs = (timed(check_separability, G, (n, n), "nie-zhang") for G in mixtures)
        done, sides, seconds = zip(
            *((v.status == "separable", v.history[-1].sides[0], s) for v, s in runs)
        )
        span = f"{ranks[0]} to {ranks[-1]}" if len(ranks) > 1 else ranks[0]
        row(f"{n}x{n}", span, f"{sum(done)} of {len(done)}", max(sides), max(seconds))

    header("3x3 of rank 5, by", "status", "largest side", "s")
    for method in "nie-zhang", "nie-zhang-textbook":
        v, seconds = timed(check_separability, examples.random_mixture((3, 3), 5), (3, 3), method)
        row(method, v.status, max(v.history[-1].sides), seconds)


if __name__ == "__main__":
    beside_scipy()
    by_the_hierarchy()
    states.main()
