"""Matrices for the separability test."""

from collections.abc import Sequence

import numpy as np
import sympy

from polyr1.support.arrays import Matrix, unit, whole_number, whole_numbers
from polyr1.verify.separability import mixture


def tiles() -> sympy.Matrix:
    """Return the Tiles state (Bennett et al., 1999): entangled, yet its own partial transpose."""
    vectors = [
        np.kron([1, 0, 0], [1, -1, 0]),
        np.kron([1, -1, 0], [0, 0, 1]),
        np.kron([0, 0, 1], [0, 1, -1]),
        np.kron([0, 1, -1], [1, 0, 0]),
        np.ones(9, dtype=int),
    ]
    projections = (sympy.Matrix(np.outer(v, v)) / int(v @ v) for v in vectors)
    return (sympy.eye(9) - sum(projections, sympy.zeros(9))) / 4


def random_mixture(dims: Sequence[int], terms: int, seed: int = 0) -> Matrix:
    """Return a separable matrix of trace 1, made of random product terms."""
    (p, q), rng = whole_numbers(dims, "dims", 2), np.random.default_rng(seed)
    weights = rng.uniform(0.2, 1, whole_number(terms, "terms"))
    atoms = [
        (w, unit(rng.normal(size=p)), unit(rng.normal(size=q))) for w in weights / weights.sum()
    ]
    return mixture(atoms, p * q)
