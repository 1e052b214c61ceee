"""Dense problems by the direct route, beside SCS on the same relaxation.

python -m benchmarks.dense [--seeds 2] [--scs-seconds 12]
"""

import argparse
from itertools import combinations, combinations_with_replacement

import numpy as np
import sympy
from sympy import Add, Eq, Mul, Rational

from benchmarks.timing import header, row, timed
from polyr1 import minimize
from polyr1.algebra.scaling import Scaled, natural_scaling
from polyr1.moment.attempt import Attempt
from polyr1.moment.plan import Plan, QuotientBasis
from polyr1.moment.symmetry import SignBlocks
from polyr1.sdp.solvers import run_here
from polyr1.support.resources import Deadline


def random_sum(products, rng):
    """Return the products with normal coefficients of three decimals."""
    return Add(*(Mul(Rational(round(1000 * rng.normal()), 1000), *p) for p in products))


def terms(x, degrees, choose=combinations_with_replacement):
    return [product for degree in degrees for product in choose(x, degree)]


def signs(x, rng):
    return random_sum(terms(x, [1, 2], combinations), rng), [Eq(t**2, 1) for t in x]


def signs_without_linear_terms(x, rng):
    return random_sum(combinations(x, 2), rng), [Eq(t**2, 1) for t in x]


def bits(x, rng):
    return random_sum(terms(x, [1, 2], combinations), rng), [Eq(t**2, t) for t in x]


def max_cut(x, rng):
    edges = [pair for pair in combinations(x, 2) if rng.random() < 0.5]
    return Add(*(2 * s * t - s - t for s, t in edges)), [Eq(t**2, t) for t in x]


def bisection(x, rng):
    f, constraints = signs_without_linear_terms(x, rng)
    return f, [*constraints, Eq(Add(*x), 0)]


def form_on_sphere(x, rng):
    return random_sum(terms(x, [4]), rng), [Eq(Add(*(t**2 for t in x)), 1)]


def quartic_on_sphere(x, rng):
    return random_sum(terms(x, [1, 2, 3, 4]), rng), [Eq(Add(*(t**2 for t in x)), 1)]


def unconstrained_quartic(x, rng):
    return random_sum(terms(x, [1, 2, 3]), rng) + len(x) * Add(*(t**4 for t in x)), []


def instance(kind, n, seed):
    return kind(sympy.symbols(f"x:{n}"), np.random.default_rng(seed))


def scs_seconds(problem, limit):
    """Return the time that SCS alone takes on order 2, reduced and scaled, and if it finished."""
    scaled, plan = (
        Scaled(problem, natural_scaling(problem)),
        Plan(2, (QuotientBasis(), SignBlocks())),
    )
    program = Attempt(scaled, plan).presolved.program
    options = {"eps_abs": 1e-6, "eps_rel": 1e-6}
    answer, seconds = timed(run_here, "scs", program, options, Deadline(limit))
    return seconds, answer.claim == "solved"


def beside_scs(seeds, limit):
    """A ratio marked > is a lower bound: SCS was stopped before it had finished."""
    header("problem", "n", "seed", "status", "minimize (s)", "SCS alone (s)", "ratio")
    for kind in signs, signs_without_linear_terms, bits, max_cut:
        for seed in range(seeds):
            result, ours = timed(minimize, *instance(kind, 20, seed))
            theirs, is_solved = scs_seconds(result.problem, limit)
            ratio = "> " * (not is_solved) + f"{theirs / ours:.0f}"
            row(kind.__name__.replace("_", " "), 20, seed, result.status, ours, theirs, ratio)


def large(seeds):
    header("problem", "n", "optimal", "last solver", "median (s)", "slowest (s)")
    for kind, n, count in [
        (signs, 30, seeds),
        (signs_without_linear_terms, 30, seeds),
        (bits, 30, seeds),
        (max_cut, 30, seeds),
        (bisection, 20, seeds),
        (unconstrained_quartic, 20, seeds),
        (form_on_sphere, 30, (seeds + 1) // 2),
        (quartic_on_sphere, 30, (seeds + 1) // 2),
    ]:
        results, seconds = zip(*(timed(minimize, *instance(kind, n, k)) for k in range(count)))
        closed = f"{sum(result.status == 'optimal' for result in results)} of {count}"
        solvers = ", ".join(sorted({result.history[-1].solver for result in results}))
        row(kind.__name__.replace("_", " "), n, closed, solvers, np.median(seconds), max(seconds))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--scs-seconds", type=float, default=12)
    arguments = parser.parse_args()
    beside_scs(arguments.seeds, arguments.scs_seconds)
    large(arguments.seeds)
