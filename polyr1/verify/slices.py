"""Bounding a problem in two or three variables by a few slices, each with the first one fixed.

The feasible points with f < γ are given by the signs of some polynomials. Between two critical
roots of these (`algebra/projection.py`), either every slice contains such a point or none does. So
one rational slice speaks for the whole interval.

A slice at a root is needed only if the root comes from the equalities and weak inequalities.
Elsewhere, a point can move to a slice nearby while those hold, and the strict conditions, with
f < γ among them, survive a small move. If no slice has a point below γ, then γ is a bound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

from polyr1.algebra.irrational import exact_root
from polyr1.algebra.problem import Problem
from polyr1.algebra.projection import critical_roots
from polyr1.algebra.substitution import Substituted, fix
from polyr1.verify.evidence import Bound
from polyr1.verify.seal import SEAL, Verified


@dataclass(frozen=True, eq=False)
class Slices(Verified):
    """If the problem has a point below the level, then one of these parts has one."""

    subject: Problem
    level: Any
    parts: Sequence[Substituted]

    def bound(self, bounds: Sequence[Bound]) -> Bound:
        """Return the level if each part's bound reaches it, and else no finite bound."""
        values = [b.about(part.problem) for b, part in zip(bounds, self.parts, strict=True)]
        return Bound(SEAL, self.subject, self.level if min(values) >= self.level else -math.inf)


def sliced(problem: Problem, level: Any, place: Fraction = Fraction(1, 2)) -> Slices:
    """Return the slices for a level, each about at this place in its interval from 0 to 1.

    An infinite level asks whether any point is feasible.
    """
    if not 0 < place < 1:
        raise ValueError("a slice must lie inside its interval")
    if problem.integers:
        raise ValueError("a point with whole numbers cannot move to a slice nearby")
    minors = problem.minors(max(map(len, problem.matrices), default=0))
    weak = [*(g for g in problem.inequalities if g not in problem.strict), *minors]
    closed, strict = [*problem.equalities, *weak], [*problem.strict, problem.divisor]
    if level < math.inf:
        strict.append(problem.divisor * level - problem.objective)
    roots = critical_roots(closed + strict, problem.count)
    reach = Fraction(2 * math.ceil(max([Fraction(1), *(max(-x.low, x.high) for x in roots)])))
    between = [_short_between(a.high, b.low, place) for a, b in pairwise(roots)]
    stops = [-reach, *between, reach, *map(exact_root, critical_roots(closed, problem.count))]
    return Slices(SEAL, problem, level, [fix(problem, {0: x}) for x in stops])


def _short_between(low: Fraction, high: Fraction, place: Fraction) -> Fraction:
    room = (high - low) * min(place, 1 - place)
    return (low + (high - low) * place).limit_denominator(math.ceil(4 / room))
