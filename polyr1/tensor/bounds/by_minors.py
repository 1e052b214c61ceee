"""A Lagrangian bound, from the 2×2 minors whose four entries were all observed.

Multipliers λ on them give a symmetric H with xᵀHx = 0 for every rank-1 x. So the squared error of
such an x equals ‖v - x‖² + xᵀHx. If I + H ≻ 0 this function is convex, and its least value over all
vectors x is a bound. That holds for every λ. The best one makes the fit x* the minimizer, which
takes Hx* = v - x*. With weights, their diagonal matrix W stands for I.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from polyr1.algebra.round_off import is_definite
from polyr1.support.arrays import EPSILON, Array, Vector
from polyr1.tensor.bounds.box import OUTWARD, BoxBound, EntryBox
from polyr1.tensor.data.pattern import Pattern

SLOPE_SHARE = 0.1  # of the margin, spent on the gradient that remains at an inexact center


@dataclass(frozen=True, eq=False)
class MinorStep:
    """What a checker needs to repeat the argument."""

    minors: Array
    multipliers: Vector
    center: Vector
    margin: float  # W + H ⪰ margin·W
    scales: Vector | None  # they show that by diagonal dominance; else a factorization does


def half_matrix(minors: Array, multipliers: Vector, side: int) -> sparse.coo_array:
    """Return U with H = U + Uᵀ: λ at (p, q), and -λ at (r, s)."""
    data = np.column_stack([multipliers, -multipliers]).ravel()
    return sparse.coo_array((data, (minors[:, ::2].ravel(), minors[:, 1::2].ravel())), (side, side))


def verified_bound(pattern: Pattern, box: EntryBox, step: MinorStep) -> BoxBound | None:
    """Return the bound that a step gives, with all round-off counted, or None if it gives none."""
    v, w, z = pattern.values, pattern.weights, step.center
    U = half_matrix(step.minors, step.multipliers, len(v))
    sizes = absolute(U)
    # A row of H times a vector has this relative error, against the sum of its absolute terms.
    rounding = EPSILON * (np.bincount(step.minors.ravel(), minlength=len(v)) + 8)
    room = (1 - step.margin) * w / OUTWARD
    if step.scales is None:
        # Summing H's entries errs by a matrix that this diagonal one dominates.
        room -= rounding * np.sqrt(w) * times(sizes, 1 / np.sqrt(w))
        summed = sparse.csr_array(U)  # before the transpose, so that H is exactly symmetric
        if not is_definite((summed + summed.T + sparse.diags_array(room)).toarray()):
            return None
    elif not (times(sizes, step.scales) * (1 + rounding) < room * step.scales).all():
        return None

    Hz, rounding_error = times(U, z), rounding * times(sizes, np.abs(z))
    slope = np.abs(w * (v - z) - Hz) + rounding_error + rounding * w * np.abs(v - z)
    squares, products = w @ (v - z) ** 2, z * Hz
    round_off = np.abs(z) @ rounding_error + EPSILON * (len(v) + 8) * squares
    round_off += 64 * EPSILON * np.abs(products).sum()  # NumPy sums pairwise
    fall = OUTWARD * (slope**2 / w).sum() / (SLOPE_SHARE * step.margin)
    bound = float(squares + products.sum() - round_off - fall)
    if not np.isfinite(bound):
        return None
    return BoxBound(bound, box.narrowed(bound, z, (1 - SLOPE_SHARE) * step.margin * w))


def absolute(U: sparse.coo_array) -> sparse.coo_array:
    return sparse.coo_array((np.abs(U.data), (U.row, U.col)), U.shape)


def times(U: sparse.coo_array, z: Vector) -> Vector:
    """Return (U + Uᵀ)z."""
    return np.reshape(U @ z + U.T @ z, len(z))
