"""Real matrices that are separable by construction, or are not, and their grader."""

import random
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

import polyr1
from tests.known import examiner
from tests.known.grader import Grade

exact = np.frompyfunc(Fraction, 1, 1)
TILES = np.array([[Fraction(x.p, x.q) for x in row] for row in polyr1.examples.tiles().tolist()])


@dataclass(frozen=True)
class Mixed:
    """G has rational entries."""

    G: np.ndarray
    dims: tuple[int, int]
    is_separable: bool
    method: str

    def __str__(self):
        what = "separable" if self.is_separable else "not separable"
        return f"{self.G.astype(float)}\ndims {self.dims}, method {self.method}: {what}"


def vectors(rng, count, n):
    rows = ([rng.randint(-9, 9) for _ in range(n)] for _ in range(count))
    return np.array([row if any(row) else [1] * n for row in rows], dtype=object)


def mixed(a, b):
    X = np.array([np.kron(u, v) for u, v in zip(a, b)])
    return X.T @ X


def random_terms(rng, spare=0):
    """Up to as many as a range can have while it has finitely many product vectors, and `spare`."""
    p, q = rng.randint(2, 5), rng.randint(3, 5)
    count = rng.randint(1, (p - 1) * (q - 1) + 1 + spare)
    return vectors(rng, count, p), vectors(rng, count, q), (p, q)


def in_other_bases(rng, G, dims, decades):
    """A triangular matrix with a positive diagonal is invertible, so the answer stays."""
    maps = [
        (np.tril(vectors(rng, n, n), -1) + 9 * np.eye(n, dtype=int))[rng.sample(range(n), n)]
        * np.array([[10 ** rng.randint(0, decades)] for _ in range(n)], dtype=object)
        for n in dims
    ]
    K = np.kron(*maps)
    return K @ G @ K.T


def padded_tiles(dims):
    K = np.kron(*(np.eye(n, 3, dtype=int) for n in dims))
    return K @ TILES @ K.T


def mixture(rng):
    a, b, dims = random_terms(rng, spare=4)
    return mixed(a, b), dims, True


def badly_scaled_mixture(rng):
    """The coordinates or the weights differ by up to six orders of magnitude in G."""
    a, b, dims = random_terms(rng)
    if rng.random() < 0.5:
        return in_other_bases(rng, mixed(a, b), dims, 2), dims, True
    return mixed([u * 10 ** rng.randint(0, 3) for u in a], b), dims, True


def nearly_dependent_mixture(rng):
    """The last term lies near the first, on one side or on both."""
    a, b, dims = random_terms(rng)
    for side in rng.choice([[a], [b], [a, b]]):
        side[-1] = side[0] + side[-1] * Fraction(1, 10 ** rng.randint(1, 6))
    return mixed(a, b), dims, True


def repeated_factors(rng):
    """Terms that share their a span a continuum of product vectors."""
    a, b, dims = random_terms(rng)
    return mixed([rng.choice(a) for _ in a], b), dims, True


def mixture_and_a_little_more(rng):
    """Add a part that differs from its partial transpose, or Tiles where a projection finds it."""
    share = Fraction(1, 10 ** rng.randint(1, 4))
    if rng.random() < 0.3:
        a, b, dims = random_terms(rng, spare=4)
        G, bell = mixed(a, b), np.eye(*dims, dtype=int).ravel()
        return G + share * np.trace(G) * np.outer(bell, bell), dims, False
    a, b = (vectors(rng, count, 4) for count in [rng.randint(1, 5)] * 2)
    for u, v in zip(a, b):
        rng.choice([u, v])[:] = 0, 0, 0, 1  # dropping the last coordinates leaves Tiles alone
    G = mixed(a, b)
    return (
        in_other_bases(rng, G + share * np.trace(G) * padded_tiles((4, 4)), (4, 4), 0),
        (4, 4),
        False,
    )


def tiles_in_other_bases(rng):
    dims = rng.randint(3, 5), rng.randint(3, 4)
    return in_other_bases(rng, padded_tiles(dims), dims, rng.randint(0, 1)), dims, False


EVERY = (
    mixture,
    badly_scaled_mixture,
    nearly_dependent_mixture,
    repeated_factors,
    mixture_and_a_little_more,
    tiles_in_other_bases,
)
FAMILIES = {family.__name__: family for family in EVERY}


def problem(number):
    """The two methods take turns, a round of the families each."""
    rng, (turn, family) = random.Random(f"mixtures {number}"), divmod(number, len(EVERY))
    G, dims, is_separable = EVERY[family](rng)
    unit = Fraction(10) ** rng.randint(-30, 30)
    return Mixed(G * unit, dims, is_separable, ("nie-zhang", "auto")[turn % 2])


def solve(known, time_limit=3):
    return polyr1.check_separability(known.G, known.dims, known.method, time_limit=time_limit)


def examine(known, time_limit=3):
    return examiner.examine(known, time_limit, solve, grade)


def least_value(W, dims):
    """Minimize a form by alternating eigenvectors from many starts."""
    T, b = W.reshape(*dims, *dims), np.random.default_rng(0).normal(size=(200, dims[1]))
    for _ in range(60):
        a = np.linalg.eigh(np.einsum("ikjl,rk,rl->rij", T, b, b))[1][:, :, 0]
        values, eigenvectors = np.linalg.eigh(np.einsum("ikjl,ri,rj->rkl", T, a, a))
        b = eigenvectors[:, :, 0]
    return values[:, 0].min()


def grade(known, result):
    if result.status == "undecided":
        return Grade("open", result.reason)
    if result.status == "not_separable":
        if known.is_separable:
            return Grade("false", "a mixture was refuted")
        W = result.witness
        if not np.sum(exact(W) * known.G) < 0 <= least_value(W, known.dims):
            return Grade("false", "the witness is none")
        return Grade("right")
    G = known.G.astype(float)
    rebuilt = sum(w * np.kron(np.outer(a, a), np.outer(b, b)) for w, a, b in result.atoms)
    miss = np.linalg.norm(rebuilt - G) / np.linalg.norm(G)
    if not (miss <= 1e-6 and all(w > 0 for w, _, _ in result.atoms)):
        return Grade("false", f"the atoms miss G by {miss:.1e}, or a weight is not positive")
    return Grade("right") if known.is_separable else Grade("open", "separable to 1e-6 only")
