"""Bounds on a box from Bernstein coefficients (Garloff, 1986), in whole numbers.

On a box, a polynomial is a weighted mean of its Bernstein coefficients. So the box contains no
feasible point with f <= cutoff if, for some λ >= 0, all coefficients of f - cutoff - Σ λ·g are
positive, or all of Σ λ·g are negative. Such a box is clear. Any other is halved.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import nnls

from polyr1.algebra.intervals import Box
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.algebra.scaling import Scaling
from polyr1.optimize.branching.tree import Tree
from polyr1.support.arrays import Array, Matrix, Vector
from polyr1.support.resources import checkpoint

MAX_BERNSTEIN_VARIABLES = 4
MAX_COEFFICIENTS = 1_500  # of one polynomial
SEARCH_STEPS = {k * 2**j for k in (16, 24) for j in range(12)}  # each is worth a local search


@dataclass(frozen=True, eq=False)
class Patch:
    """A box, and the Bernstein coefficients of the objective, the divisor and each g >= 0 on it."""

    box: Box
    table: Array
    depths: Array  # how often each axis was halved


def suits_bernstein(problem: Problem) -> bool:
    if not 0 < problem.count <= MAX_BERNSTEIN_VARIABLES:
        return False
    return math.prod(d + 1 for d in _degrees(problem)) <= MAX_COEFFICIENTS


class Halving:
    """A tree of the parts of a box."""

    def __init__(self, problem: Problem, box: Box) -> None:
        above = [*problem.nonnegative, *problem.minors(3)]
        groups = [[problem.objective, problem.divisor], *([g] for g in above)]
        table = np.concatenate([_bernstein(group, box, _degrees(problem)) for group in groups])
        self.tree = Tree(*_bounded_patch(box, table, np.zeros(len(box))))

    @property
    def cost(self) -> float:
        """An estimate for the next step."""
        return 2e-4 + 2e-6 * self.tree.lowest.part.table.size

    def middle(self, scaling: Scaling) -> Vector:
        """Return the middle of the lowest part, in x."""
        z = [(low + high) / 2 for low, high in self.tree.lowest.part.box]
        return np.array([*map(clipped_float, scaling.exact_x(z))])

    def step(self, cutoff: Fraction | None, spared: Sequence[Box] = ()) -> None:
        """Clear the lowest part, or halve it. A part inside a spared box is set aside."""
        checkpoint()
        patch = self.tree.lowest.part
        if any(contains(box, patch.box) for box in spared):
            return self.tree.close()
        if (changes := _changes_unless_clear(patch.table, cutoff)) is None:
            return self.tree.close(math.inf if cutoff is None else cutoff)
        # An axis that was halved far more often than the others has to give way at last.
        axis = int(np.argmax(changes * 0.9**patch.depths))
        depths = patch.depths + (np.arange(len(changes)) == axis)
        (low, high), before, after = patch.box[axis], patch.box[:axis], patch.box[axis + 1 :]
        boxes = ([*before, half, *after] for half in pairwise([low, (low + high) / 2, high]))
        halves = zip(boxes, _halved(patch.table, axis + 1))
        self.tree.branch([_bounded_patch(*half, depths - depths.min()) for half in halves])


def contains(outer: Box, inner: Box) -> bool:
    return all(a <= c and d <= b for (a, b), (c, d) in zip(outer, inner))


def _bounded_patch(box: Box, table: Array, depths: Array) -> tuple[Any, Patch]:
    """Return a bound on f, and the patch without the constraints that hold on all of it.

    If every coefficient of p - γ·q is nonnegative, then p/q >= γ wherever q is positive.
    """
    rows = table.reshape(len(table), -1)
    (p, q), matters = rows[:2], np.append([True, True], rows[2:].min(axis=1) < 0)
    k = int(p.argmin())
    while q[k] > 0 and (excess := p * q[k] - q * p[k]).min() < 0:
        k = int(excess.argmin())  # a coefficient with a lower ratio, if its q is positive
    return Fraction(p[k], q[k]) if q[k] > 0 else -math.inf, Patch(box, table[matters], depths)


def _changes_unless_clear(table: Array, cutoff: Fraction | None) -> Array | None:
    """Return None if the part is clear, and otherwise how much it varies along each axis."""
    rows = table.reshape(len(table), -1)
    G, decisive = rows[2:], [*rows[2:]]
    if (G.max(axis=1) < 0).any():
        return None
    if cutoff is not None:
        excess = rows[0] * cutoff.denominator - rows[1] * cutoff.numerator
        if excess.min() > 0 or (excess := _flattened(excess, G)).min() > 0:
            return None
        decisive += [excess] * max(1, len(G))
    if any(
        _flattened(-g, np.delete(G, k, 0)).min() > 0 for k, g in enumerate(G[: 2 * (len(G) > 1)])
    ):
        return None
    shapes = _variations(np.array(decisive or [rows[0]]))[0].reshape(-1, *table.shape[1:])
    axes = tuple(range(1, table.ndim))
    return np.array([np.ptp(shapes, axis=axis).max(axis=axes[:-1]).sum() for axis in axes])


def _flattened(p: Array, G: Array) -> Array:
    """Return a positive multiple of p - Σ λ·g, with λ >= 0 chosen so that it varies little."""
    if not len(G):
        return p
    (target,), (shift,) = _variations(p[None])
    shapes, shifts = _variations(G)
    try:
        weights = nnls((shapes - shapes.mean(axis=1, keepdims=True)).T, target - target.mean())[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return p
    bits = 60 + max(shifts)
    whole = [
        int(math.ldexp(max(w, 0.0), 60)) << max(shifts) + shift - s for w, s in zip(weights, shifts)
    ]
    return (p << bits) - np.array(whole, dtype=object) @ G


def _variations(rows: Array) -> tuple[Matrix, list[int]]:
    """Return each row less its first entry, as floats over a power of 2, and those powers."""
    changes = rows - rows[:, :1]
    shifts = [int(top).bit_length() for top in np.abs(changes).max(axis=1)]
    units = np.array([1 << shift for shift in shifts], dtype=object)
    return (changes / units[:, None]).astype(float), shifts


def _halved(table: Array, axis: int) -> tuple[Array, Array]:
    """Return the coefficients on both halves, times 2^degree, by de Casteljau's algorithm."""
    level, left, right = np.moveaxis(table, axis, 0), [], []
    while len(level):
        left.append(level[0] << len(level) - 1)
        right.append(level[-1] << len(level) - 1)
        level = level[:-1] + level[1:]
    return np.stack(left, axis), np.stack(right[::-1], axis)


def _degrees(problem: Problem) -> list[int]:
    polynomials = problem.objective, problem.divisor, *problem.constraints, *problem.minors(3)
    words = [word for p in polynomials for word in p.terms]
    return [max(word.count(i) for word in words) for i in range(problem.count)]


def _bernstein(group: Sequence[Polynomial], box: Box, degrees: Sequence[int]) -> Array:
    """Return the Bernstein coefficients of polynomials on a box, times one positive number."""
    onto = {i: Polynomial.variable(i) * (high - low) + low for i, (low, high) in enumerate(box)}
    moved = [p.substitute(onto) for p in group]
    common = math.lcm(*(c.denominator for p in moved for c in p.terms.values()))
    table = np.zeros((len(group), *(d + 1 for d in degrees)), dtype=object)
    for k, p in enumerate(moved):
        for word, c in p.terms.items():
            table[(k, *map(word.count, range(len(box))))] = int(c * common)
    for d in degrees:
        weights = [
            [math.perm(i, j) * math.factorial(d - j) for i in range(d + 1)] for j in range(d + 1)
        ]
        table = np.tensordot(table, np.array(weights, dtype=object), (1, 0))
    return table
