"""Showing that a box holds no feasible point with f <= cutoff, by halving it, in whole numbers.

On a box, a polynomial is a weighted mean of its Bernstein coefficients. So the box is clear if,
for some λ >= 0, all coefficients of f - cutoff - Σ λ·g are positive, or all of Σ λ·g negative.
This needs no scaling, so it tells apart wells that lie many decades from each other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from heapq import heappop, heappush
from itertools import count

import numpy as np
from scipy.optimize import nnls

from polyr1.algebra.intervals import Box
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.support.arrays import Array, Matrix
from polyr1.support.resources import checkpoint

MAX_VARIABLES = 4
MAX_COEFFICIENTS = 1_500  # of one polynomial


@dataclass(frozen=True, order=True)
class Cell:
    """A box, and the Bernstein coefficients of the objective, the divisor and each g >= 0 on it."""

    floor: float | Fraction  # a guess at the least value, which only decides what is halved next
    number: int
    box: Box = field(compare=False)
    table: Array = field(compare=False)
    depths: Array = field(compare=False)


def suits(problem: Problem) -> bool:
    if not 0 < problem.count <= MAX_VARIABLES:
        return False
    return math.prod(d + 1 for d in _degrees(problem)) <= MAX_COEFFICIENTS


class Subdivision:
    """The parts of a box that are not yet clear. Cutoffs must never rise from call to call."""

    def __init__(self, problem: Problem, box: Box) -> None:
        above = [*problem.nonnegative, *problem.minors(3)]
        groups = [[problem.objective, problem.divisor], *([g] for g in above)]
        table = np.concatenate([_bernstein(group, box, _degrees(problem)) for group in groups])
        self._numbers = count()
        self.cells = [self._cell(box, table, np.zeros(len(box)))]

    def step(self, cutoff: Fraction | None, spared: Sequence[Box] = ()) -> None:
        """Clear the lowest cell, or halve it. A cell inside a spared box is set aside."""
        checkpoint()
        cell = self.cells[0]
        is_spared = any(
            all(a <= c and d <= b for (a, b), (c, d) in zip(B, cell.box)) for B in spared
        )
        changes = None if is_spared else _changes_unless_clear(cell.table, cutoff)
        heappop(self.cells)
        if changes is not None:
            # An axis that was halved far more often than the others has to give way at last.
            axis = int(np.argmax(changes * 0.9**cell.depths))
            depths = cell.depths + (np.arange(len(changes)) == axis)
            low, high = cell.box[axis]
            halves = (low, (low + high) / 2), ((low + high) / 2, high)
            for half, table in zip(halves, _halved(cell.table, axis + 1)):
                box = [*cell.box[:axis], half, *cell.box[axis + 1 :]]
                heappush(self.cells, self._cell(box, table, depths - depths.min()))

    def _cell(self, box: Box, table: Array, depths: Array) -> Cell:
        rows = table.reshape(len(table), -1)
        matters = np.append([True, True], rows[2:].min(axis=1) < 0)
        k = int(rows[0].argmin())
        floor = Fraction(rows[0, k], rows[1, k]) if rows[1, k] > 0 else -math.inf
        return Cell(floor, next(self._numbers), box, table[matters], depths)


def _changes_unless_clear(table: Array, cutoff: Fraction | None) -> Array | None:
    """Return None if the cell is clear, and otherwise how much it varies along each axis."""
    rows = table.reshape(len(table), -1)
    G, telling = rows[2:], [*rows[2:]]
    if (G.max(axis=1) < 0).any():
        return None
    if cutoff is not None:
        excess = rows[0] * cutoff.denominator - rows[1] * cutoff.numerator
        if excess.min() > 0 or (excess := _flattened(excess, G)).min() > 0:
            return None
        telling += [excess] * max(1, len(G))
    if any(
        _flattened(-g, np.delete(G, k, 0)).min() > 0 for k, g in enumerate(G[: 2 * (len(G) > 1)])
    ):
        return None
    shapes = _variations(np.array(telling or [rows[0]]))[0].reshape(-1, *table.shape[1:])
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
