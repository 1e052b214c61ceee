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

from polyr1.algebra.intervals import Box, is_bounded, is_finite
from polyr1.algebra.irrational import upper
from polyr1.algebra.polynomial import Polynomial, require_exact
from polyr1.algebra.problem import Problem
from polyr1.support.arrays import Array
from polyr1.verify.evidence import AllMinimizers, Bound, Point
from polyr1.verify.isolation import Isolated
from polyr1.verify.seal import SEAL
from polyr1.verify.sublevel import Sublevel
from polyr1.verify.tree import Tree


@dataclass(frozen=True, eq=False)
class Patch:
    """A box, and the Bernstein coefficients of the objective, the divisor and each g >= 0 on it."""

    box: Box
    table: Array
    depths: Array  # how often each axis was halved


class Halving(Tree[Patch]):
    """A tree of the parts of a sublevel set's box."""

    def __init__(self, sublevel: Sublevel) -> None:
        self.scaled, self._level, problem = sublevel.scaled, sublevel.level, sublevel.scaled.problem
        if problem.divisor.irrational or not is_bounded(sublevel.box):
            raise ValueError("the divisor must be rational, and the box bounded")
        above = [*problem.nonnegative, *problem.minors(3)]
        groups = [[-problem.objective, problem.divisor], *([g] for g in above)]
        degrees = degrees_of(problem)
        table = np.concatenate([_bernstein(each, sublevel.box, degrees) for each in groups])
        table[0] *= -1
        super().__init__(*_bounded_patch(sublevel.box, table, np.zeros(problem.count)))
        self._ceiling, self._isolated = sublevel.level, dict[Point, None]()

    @property
    def bound(self) -> Bound:
        inside = self.scaled.to_user(self.least) if is_finite(self.least) else self.least
        return Bound(SEAL, self.scaled.original, min(self._level, inside))

    def rows(self, cutoff: Fraction | None) -> Array:
        """Return the lowest part's coefficients of f - cutoff, or of 0, and then of each -g."""
        p, q, *G = self.lowest.part.table.reshape(len(self.lowest.part.table), -1)
        if cutoff is None:
            return np.array([0 * p, *(-g for g in G)])
        level = upper(self.scaled.exact_from_user(cutoff))
        return np.array([p * level.denominator - q * level.numerator, *(-g for g in G)])

    def clear(self, cutoff: Fraction | None, weights: Sequence[int]) -> bool:
        """Close the lowest part if this combination of its rows is positive. Return if it is."""
        require_exact(cutoff or 0, *weights)
        if min(weights) < 0 or (np.array(weights, dtype=object) @ self.rows(cutoff)).min() <= 0:
            return False
        if cutoff is None or not weights[0]:
            self._close(math.inf)
        else:
            self._close(upper(self.scaled.exact_from_user(cutoff)))
            self._ceiling = min(self._ceiling, cutoff)
        return True

    def halve(self, axis: int) -> None:
        patch, axis = self.lowest.part, range(len(self.lowest.part.box))[axis]
        depths = patch.depths + (np.arange(len(patch.box)) == axis)
        (low, high), before, after = patch.box[axis], patch.box[:axis], patch.box[axis + 1 :]
        boxes = ([*before, half, *after] for half in pairwise([low, (low + high) / 2, high]))
        halves = zip(boxes, _halved(patch.table, axis + 1))
        self._branch([_bounded_patch(*half, depths) for half in halves])

    def set_aside(self, isolated: Isolated) -> bool:
        """Close the lowest part if it lies where a point is isolated. Return if it does."""
        is_own = isolated.point.subject is self.scaled.original
        if not (is_own and isolated.contains(self.lowest.part.box, self.scaled.scaling)):
            return False
        self._close(-math.inf)
        self._isolated[isolated.point], self._ceiling = None, min(self._ceiling, isolated.ceiling)
        return True

    def all_minimizers(self, best: Point) -> AllMinimizers | None:
        """If no part is left, the isolated points are the only ones that can match the best."""
        if self.open or best.subject is not self.scaled.original or best.value > self._ceiling:
            return None
        return AllMinimizers(SEAL, self.scaled.original, [*self._isolated])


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


def _halved(table: Array, axis: int) -> tuple[Array, Array]:
    """Return the coefficients on both halves, times 2^degree, by de Casteljau's algorithm."""
    level, left, right = np.moveaxis(table, axis, 0), [], []
    while len(level):
        left.append(level[0] << len(level) - 1)
        right.append(level[-1] << len(level) - 1)
        level = level[:-1] + level[1:]
    return np.stack(left, axis), np.stack(right[::-1], axis)


def degrees_of(problem: Problem) -> list[int]:
    polynomials = problem.objective, problem.divisor, *problem.constraints, *problem.minors(3)
    words = [word for p in polynomials for word in p.terms]
    return [max(word.count(i) for word in words) for i in range(problem.count)]


def _bernstein(group: Sequence[Polynomial], box: Box, degrees: Sequence[int]) -> Array:
    """Return the Bernstein coefficients of polynomials on a box, times one positive number.

    The box becomes [0, 1]ⁿ, where rounding an irrational coefficient up can only raise them.
    """
    onto = {i: Polynomial.variable(i) * (high - low) + low for i, (low, high) in enumerate(box)}
    moved = [{word: upper(c) for word, c in p.substitute(onto).terms.items()} for p in group]
    common = math.lcm(*(c.denominator for terms in moved for c in terms.values()))
    table = np.zeros((len(group), *(d + 1 for d in degrees)), dtype=object)
    for k, terms in enumerate(moved):
        for word, c in terms.items():
            table[(k, *map(word.count, range(len(box))))] = int(c * common)
    for d in degrees:
        weights = [
            [math.perm(i, j) * math.factorial(d - j) for i in range(d + 1)] for j in range(d + 1)
        ]
        table = np.tensordot(table, np.array(weights, dtype=object), (1, 0))
    return table
