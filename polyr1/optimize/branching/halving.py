"""Steering `verify/bernstein.py`: which combination may clear a box, or else where to halve it."""

import math
from contextlib import suppress
from fractions import Fraction

import numpy as np
from scipy.optimize import nnls

from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.support.arrays import Array, Matrix, Vector
from polyr1.support.resources import checkpoint
from polyr1.verify.bernstein import Halving, degrees_of

MAX_BERNSTEIN_VARIABLES = 4
MAX_COEFFICIENTS = 1_500  # of one polynomial
SEARCH_STEPS = {k * 2**j for k in (16, 24) for j in range(12)}  # each is worth a local search


def suits_bernstein(problem: Problem) -> bool:
    if not 0 < problem.count <= MAX_BERNSTEIN_VARIABLES or problem.divisor.irrational:
        return False
    return math.prod(d + 1 for d in degrees_of(problem)) <= MAX_COEFFICIENTS


def halving_cost(halving: Halving) -> float:
    """Estimate the cost of the next step."""
    return 2e-4 + 2e-6 * halving.lowest.part.table.size


def middle(halving: Halving) -> Vector:
    """Return the middle of the lowest part, in x."""
    z = [(low + high) / 2 for low, high in halving.lowest.part.box]
    return np.array([*map(clipped_float, halving.scaled.scaling.exact_x(z))])


def clear_or_halve(halving: Halving, cutoff: Fraction | None) -> None:
    """Clear the lowest part, or halve it along the axis on which it varies most."""
    checkpoint()
    patch, rows = halving.lowest.part, halving.rows(cutoff)
    if clear := np.flatnonzero(rows.min(axis=1) > 0).tolist():
        halving.clear(cutoff, [int(k == clear[-1]) for k in range(len(rows))])
        return
    decisive, count = [*rows[1:]], len(rows) - 1
    for lead in [0][: cutoff is not None] + [1, 2][: 2 * (count > 1)]:
        combined = np.array(weights := _flattening(rows, lead), dtype=object) @ rows
        if combined.min() > 0 and halving.clear(cutoff, weights):
            return
        if not lead:
            decisive += [combined] * max(1, count)
    table = patch.table
    shapes = _variations(np.array(decisive or [table[0].ravel()]))[0].reshape(-1, *table.shape[1:])
    axes = tuple(range(1, table.ndim))
    changes = np.array([np.ptp(shapes, axis=axis).max(axis=axes[:-1]).sum() for axis in axes])
    # An axis that was halved far more often than the others has to give way at last.
    halving.halve(int(np.argmax(changes * 0.9 ** (patch.depths - patch.depths.min()))))


def _flattening(rows: Array, lead: int) -> list[int]:
    """Return weights, for one row and the constraints' rows, whose combination varies little."""
    others, weights = [k for k in range(1, len(rows)) if k != lead], [0] * len(rows)
    weights[lead] = 1
    with suppress(RuntimeError, np.linalg.LinAlgError):
        if others:
            (target, *shapes), (shift, *shifts) = _variations(rows[[lead, *others]])
            centered = np.transpose([shape.mean() - shape for shape in shapes])
            for k, w, s in zip(others, nnls(centered, target - target.mean())[0], shifts):
                weights[k] = int(math.ldexp(max(w, 0.0), 60)) << max(shifts) + shift - s
            weights[lead] <<= 60 + max(shifts)
    return weights


def _variations(rows: Array) -> tuple[Matrix, list[int]]:
    """Return each row less its first entry, as floats over a power of 2, and those powers."""
    changes = rows - rows[:, :1]
    shifts = [int(top).bit_length() for top in np.abs(changes).max(axis=1)]
    units = np.array([1 << shift for shift in shifts], dtype=object)
    return (changes / units[:, None]).astype(float), shifts
