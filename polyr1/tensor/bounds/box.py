"""Bound tightening: an interval for each observed entry of any better fit.

The ceiling is the squared error of the best fit so far, and a rival is a rank-1 tensor with a
smaller one. Rivals form an open set. So if there is one, there is one with no entry at 0 or at the
end of an interval, and only those are considered.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polyr1.errors import LimitError
from polyr1.support.arrays import EPSILON, Vector
from polyr1.tensor.data.pattern import Pattern
from polyr1.tensor.fitting.modular import ModularSystem

OUTWARD = 1 + 1e-9  # covers the round-off of a short formula, and of a checker that repeats it
MAX_PENALTY = 1e4  # in units of the entry's weight
MAX_FLIP_BITS = 100_000_000


@dataclass(frozen=True, eq=False)
class BoxBound:
    """No rival has a squared error below the bound, and all of them lie in the box."""

    bound: float
    box: EntryBox


@dataclass(frozen=True, eq=False)
class EntryBox:
    """The rivals x with low <= x <= high and least <= |x|."""

    ceiling: float
    low: Vector
    high: Vector
    least: Vector

    @classmethod
    def around(cls, pattern: Pattern, ceiling: float) -> EntryBox:
        """Return a box for all rivals: no single term of the error reaches the ceiling."""
        far = np.full(len(pattern.values), np.inf)
        everything = cls(ceiling, -far, far, np.zeros(len(far)))
        return everything.narrowed(0.0, pattern.values, pattern.weights)

    @property
    def is_empty(self) -> bool:
        return bool((self.low >= self.high).any())

    @cached_property
    def signs(self) -> Vector:
        """The sign of each entry, or 0 where it may have either."""
        return np.where(self.low >= 0, 1.0, np.where(self.high <= 0, -1.0, 0.0))

    @cached_property
    def most(self) -> Vector:
        """The largest size of each entry."""
        return np.maximum(self.high, -self.low)

    def within(self, low: Vector, high: Vector, least: Vector | float = 0.0) -> EntryBox:
        """Return the intersection with another box, in which NaN stands for no limit."""
        low, high, least = (
            np.fmax(self.low, low),
            np.fmin(self.high, high),
            np.fmax(self.least, least),
        )
        low = np.where(low >= -least, np.maximum(low, least), low)
        high = np.where(high <= least, np.minimum(high, -least), high)
        return EntryBox(self.ceiling, low, high, np.maximum(least, np.maximum(low, -high)))

    def narrowed(self, bound: float, center: Vector, firmness: Vector) -> EntryBox:
        """Tighten the box, given a squared error of at least bound + Σ firmness·(x - center)²."""
        if not np.isfinite(bound):
            return self
        radius = np.sqrt(max(0.0, self.ceiling - bound)) / np.sqrt(firmness) * OUTWARD
        radius += 4 * EPSILON * np.abs(center)
        return self.within(center - radius, center + radius)

    def halves(self, entry: int, point: float) -> tuple[EntryBox, EntryBox]:
        """Return the parts in which an entry is at most, and at least, the point."""
        cut = np.where(np.arange(len(self.low)) == entry, point, np.nan)
        return self.within(self.low, cut), self.within(cut, self.high)

    def with_implied_signs(self, pattern: Pattern) -> EntryBox:
        """Add the signs that follow from the known ones, by linear algebra modulo 2."""
        is_known, edges = self.signs != 0, pattern.edges
        is_used = np.bincount(edges[:, is_known].ravel(), minlength=pattern.size) > 0
        if not is_used.any():
            return self
        try:
            system = ModularSystem(edges[:, is_known], pattern.size, 2, self.signs[is_known] < 0)
        except LimitError:
            return self
        free = system.free
        if len(free[is_used[free]]) * (pattern.size + len(is_known)) > MAX_FLIP_BITS:
            return self
        # A sign is implied if none of the flips that keep the known signs changes it.
        flips = np.packbits(system.solve(free[:, None] == free[is_used[free]]), axis=1)
        is_implied = is_used[edges].all(axis=0) & ~np.bitwise_xor.reduce(flips[edges]).any(axis=1)
        nodes = system.solve(np.zeros((len(free), 1)), homogeneous=False)[:, 0]
        is_odd = nodes[edges].sum(axis=0) % 2 == 1
        return self.within(
            np.where(is_implied & ~is_odd, 0, np.nan), np.where(is_implied & is_odd, 0, np.nan)
        )

    def distance_penalties(self, pattern: Pattern) -> Vector:
        """Return multipliers for `penalized`, which grow with a value's distance from the box."""
        outside = np.maximum(self.low - pattern.values, pattern.values - self.high)
        return pattern.weights * np.clip(2 * outside / (self.high - self.low), 0, MAX_PENALTY)

    def penalized(self, pattern: Pattern, penalties: Vector) -> tuple[Pattern, float]:
        """Add penalties·(x - low)·(x - high) to the error, which can only lower it within the box.

        This is the Lagrangian of the box's constraints. It is another weighted squared error plus
        a constant. Both are returned, rounded down.
        """
        if not penalties.any():
            return pattern, 0.0
        v, w = pattern.values, pattern.weights
        middle = np.where(penalties > 0, (self.low + self.high) / 2, v)
        half = np.where(penalties > 0, np.maximum(self.high - middle, middle - self.low), 0)
        share = penalties / (w + penalties)
        constant = (w * share) @ (v - middle) ** 2 / OUTWARD - penalties @ half**2 * OUTWARD
        result = replace(pattern, values=v + share * (middle - v), weights=w + penalties)
        shift = 4 * EPSILON * (np.abs(v) + np.abs(middle)) * (penalties > 0)
        constant -= 8 * EPSILON * (self.ceiling + abs(constant))
        return result, constant - perturbation_error(result.weights, shift, self.ceiling - constant)


def perturbation_error(weights: Vector, shift: Vector, ceiling: float) -> float:
    """Return how far a squared error below the ceiling can rise when values move by `shift`."""
    distance = np.sqrt(weights @ shift**2)
    return float(OUTWARD * distance * (2 * np.sqrt(max(ceiling, 0.0)) + distance))
