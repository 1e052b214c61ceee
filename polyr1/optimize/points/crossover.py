"""Combining the good stretches of several points of a sparse problem."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from polyr1.algebra import monomials
from polyr1.algebra.polynomial import Polynomial
from polyr1.support.arrays import Vector

DIFFERENT = 0.1  # in scaled units


def crossover(f: Polynomial, cliques: Sequence[Sequence[int]], points: Sequence[Vector]) -> Vector:
    """Return the first point, with each stretch replaced on which another has a lower f.

    A stretch is a connected set of variables on which two points differ. No term of f meets two
    stretches, so each is judged alone.
    """
    best = points[0]
    owners = np.repeat(np.arange(len(cliques)), [*map(len, cliques)])
    members = sparse.csc_array((np.ones(len(owners)), (owners, np.concatenate(cliques))))
    for other in points[1:]:
        differs = np.flatnonzero(np.abs(other - best) > DIFFERENT)
        count, labels = connected_components(members[:, differs].T @ members[:, differs])
        stretch = np.zeros(len(best) + 1, dtype=int)  # 0 is for the variables that stay
        stretch[differs] = labels + 1
        mixed = np.where(stretch[:-1] > 0, other, best)
        change = monomials.evaluate(f.words, mixed) - monomials.evaluate(f.words, best)
        gains = np.bincount(
            stretch[f.words].max(axis=1, initial=0), f.coefficients * change, count + 1
        )
        best = np.where(gains[stretch[:-1]] < 0, mixed, best)
    return best
