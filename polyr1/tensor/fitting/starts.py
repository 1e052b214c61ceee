"""Where to start a rank-1 fit.

An entry of a rank-1 tensor is a product of factor entries. So the logarithms of their sizes solve a
linear system over the reals, and their signs solve one modulo 2. On exact data that is the answer.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from polyr1.errors import LimitError
from polyr1.support.arrays import Array, Vector
from polyr1.tensor.data.pattern import Pattern, incidence
from polyr1.tensor.fitting.local import alternate, normal_solver
from polyr1.tensor.fitting.modular import ModularSystem, spread_signs, within_reach

ROUND_OFF = 1e-12  # the relative residual of an entry that is fitted exactly
RIDGE = 1e-11  # makes the system definite, though some rescalings change no entry
REFINEMENTS = 6


def sizes_from_logarithms(pattern: Pattern) -> Vector:
    """Return factors that fit the sizes of the nonzero entries, exactly if that is possible.

    All entries first count alike, however small. If that leaves residuals, they are noise, and a
    correction lets the entries below the median count for less.
    """
    is_nonzero = pattern.values != 0
    edges, sizes = pattern.edges[:, is_nonzero], np.abs(pattern.values[is_nonzero])
    is_seen, target = np.bincount(edges.ravel(), minlength=pattern.size) > 0, np.log(sizes)
    if not len(sizes):
        return np.zeros(pattern.size)
    solve = additive_solver(edges, pattern.size, np.ones(len(sizes)))
    logarithms, left = np.zeros(pattern.size), target
    for _ in range(REFINEMENTS):  # each takes out more of the ridge's bias
        logarithms += solve(left)
        previous, left = left, target - logarithms[edges].sum(axis=0)
        if not left @ left < previous @ previous / 2:
            break
    if np.abs(left).max() <= ROUND_OFF:
        u = np.exp(logarithms) * is_seen  # a large logarithm has lost digits, so correct once more
        return u * np.exp(solve(np.log(sizes / u[edges].prod(axis=0))))
    sizes *= np.sqrt(pattern.weights[is_nonzero])
    weights = np.clip(sizes / np.median(sizes), 1e-6, 1)
    return np.exp(logarithms + additive_solver(edges, pattern.size, weights)(left)) * is_seen


def additive_solver(edges: Array, size: int, weights: Vector) -> Callable[[Vector], Vector]:
    """Return a least-squares solver for the h whose sums over the edges are given numbers."""
    A = incidence(edges, size, weights)
    normal = A.T @ A
    ridge = sparse.diags_array(np.where(normal.diagonal() > 0, RIDGE * normal.diagonal(), 1))
    solve = normal_solver(normal + ridge, 1e-8)
    return lambda sums: solve(A.T @ (weights * sums))


def is_fitted_exactly(pattern: Pattern, u: Vector) -> Array:
    """Return, for each entry, whether the fit meets it to round-off relative to its own size."""
    return np.abs(pattern.values - pattern.fitted(u)) <= ROUND_OFF * np.abs(pattern.values)


# ---- Signs, and other starts ----

SPARE_GUESSES = 500
RIDGES = 1.0, 0.3, 0.1, 0.03, 0.01, 1e-3
TRUSTED = 4  # the signs are taken from the largest quarter of the entries
MAX_TRUSTED = 30  # and from at most this many for each unknown
MAX_RANGE = 1e4  # of the sizes of those entries; past it, sweeps neglect the smaller ones


def largest_entries(pattern: Pattern) -> Array:
    """Return the numbers of the entries whose signs are the most reliable, the largest first."""
    sizes = -pattern.weights * pattern.values**2
    count = min(len(sizes) // TRUSTED, MAX_TRUSTED * pattern.size)
    chosen = np.argpartition(sizes, count)[:count]
    return chosen[np.argsort(sizes[chosen])]


def signs_of(pattern: Pattern, trusted: Array) -> Vector | None:
    """Return a start with the signs of the trusted entries, or None if they leave too many open.

    A node may stay at 0 if one sweep will find it from its neighbors.
    """
    edges, values = pattern.edges.take(trusted, axis=1), pattern.values[trusted]
    first, last = np.sqrt(pattern.weights[trusted[[0, -1]]]) * np.abs(values[[0, -1]])
    signs = spread_signs(edges, values < 0, pattern.modes) if first < MAX_RANGE * last else None
    return signs if signs is not None and within_reach(pattern.edges, signs != 0).all() else None


def signed(pattern: Pattern, sizes: Vector, trust: Vector | None = None) -> Vector | None:
    """Give factor entries the signs that the most trusted entries ask for, by default the largest.

    With sizes from the logarithms, this is exact on exact data (Gomez-Leos and López,
    arXiv 2408.05431).
    """
    trust = np.sqrt(pattern.weights) * np.abs(pattern.values) if trust is None else trust
    nonzero = np.flatnonzero(pattern.values)
    order = nonzero[np.argsort(-trust[nonzero])]
    if (pattern.values >= 0).all():
        return sizes
    try:
        guesses = min(SPARE_GUESSES, 10**7 // pattern.size)
        edges, is_negative = pattern.edges[:, order], pattern.values[order] < 0
        system = ModularSystem(edges, pattern.size, 2, is_negative, guesses)
    except LimitError:
        return None
    flips = system.solve(np.zeros((len(system.free), 1)), homogeneous=False)[:, 0]
    return np.where(flips, -sizes, sizes)


def annealed(pattern: Pattern, rng: np.random.Generator | None = None) -> Vector:
    """Run alternating least squares with a ridge penalty that shrinks toward 0.

    Under a large ridge this is the power method on the tensor with zeros in its holes. It starts
    from the largest entry, or at random if `rng` is given.
    """
    if rng is None:
        peak = pattern.edges[:, np.argmax(pattern.weights * pattern.values**2)]
        u = np.full(pattern.size, 0.1)
        u[peak] = 1
    else:
        u = rng.normal(size=pattern.size)
    for ridge in RIDGES:
        u = alternate(pattern, u, 3, ridge)
    return u
