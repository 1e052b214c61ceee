"""Routes in exact arithmetic, which need no SDP solver."""

import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polyr1.algebra.intervals import is_finite
from polyr1.algebra.irrational import lower
from polyr1.algebra.linear import Span
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.projection import MAX_VARIABLES
from polyr1.algebra.rationals import clipped_float, decimal_below
from polyr1.algebra.scaling import unit_of
from polyr1.algebra.substitution import Substituted
from polyr1.errors import LimitError
from polyr1.optimize.routes.search import MAX_EARLY_VARIABLES, QUICK, Route, Search
from polyr1.sdp.linear import NONNEGATIVE, solve_linear
from polyr1.support.resources import Deadline, checkpoint, until_deadline
from polyr1.support.rounds import FIRST_ALLOWANCE, Steps
from polyr1.verify.elementary import by_contradiction, by_intervals, ratio_by_intervals
from polyr1.verify.evidence import Bound, Guess, Point
from polyr1.verify.points import verified_point
from polyr1.verify.rays import verified_ray
from polyr1.verify.reductions import Reduction, eliminated, enumerated, lifted_point, unchanged
from polyr1.verify.slices import sliced
from polyr1.verify.univariate import MAX_MATRIX_SIDE, Limit, infimum, is_univariate

MAX_CASES = 128  # choices of all the integers, for each of which the real roots are found
# Where to slice each interval: the middle suits a smooth minimum, and an end suits a corner.
PLACES, MAX_ROUNDS = [Fraction(1, 2), Fraction(1, 10**5), 1 - Fraction(1, 10**5)], 12
RUNAWAY = 1e20  # in scaled units; a value that falls so far suggests that there is no bound
SLICE_COST = 0.002
MAX_DECADES = 300  # on the way toward an infimum that is only approached


class RealRoots(Route):
    """Solve a problem that comes down to one variable, for each choice of a few integers.

    The points come at once. The bound waits for a first relaxation, whose moments users expect.
    """

    def accepts(self) -> bool:
        return self._reduction is not None

    @cached_property
    def _reduction(self) -> Reduction | None:
        problem = self.problem
        if problem.count <= MAX_EARLY_VARIABLES and is_univariate(
            self.search.reduction.parts[0].problem
        ):
            return self.search.reduction
        rest = replace(problem, symbols=problem.symbols[len(problem.integers) :])
        return enumerated(problem, MAX_CASES) if problem.integers and is_univariate(rest) else None

    def steps(self) -> Steps:
        search, reduction = self.search, self._reduction
        assert reduction is not None
        answers = [infimum(part.problem) for part in reduction.parts]
        bound = reduction.bound([found.bound for found in answers])
        least = min((p.value for found in answers for p in found.points), default=math.inf)
        for part, found in zip(reduction.parts, answers):
            if found.bound.value <= least:
                search.evidence.add(*(lifted_point(self.problem, part, p) for p in found.points))
            for limit in (limit for limit in found.limits if limit.value < least):
                if not search.evidence.ray:
                    _approach(search, part, limit)
        shown = [
            found.bound if found.bound.value > least else found.all_minimizers for found in answers
        ]
        if least < math.inf and all(shown):
            search.evidence.add(reduction.all_minimizers([*filter(None, shown)]))
        if search.settings.order is None:
            yield FIRST_ALLOWANCE
            search.add_bound(bound, "real roots" if len(answers) == 1 else "enumeration")


class Decomposition(Route):
    """Ask a cylindrical decomposition for a point below the cutoff, until there is none.

    It is exact, so it takes strict inequalities, tangencies and lone points as they are stated.
    """

    @property
    def weight(self) -> float:
        return 8 if self.problem.strict else 2

    @property
    def _urgency(self) -> float:
        """Guesses that keep failing their check suggest a tangency, which also earns weight 8."""
        points = self.search.points
        return 8 / self.weight if points.rejections > len(points.local_minima) else 1

    def accepts(self) -> bool:
        reals = self.problem.count - len(self.problem.integers)
        has_minors = all(len(G) <= MAX_MATRIX_SIDE for G in self.problem.matrices)
        is_wanted = super().accepts() and not self.search.settings.is_for_proof
        return is_wanted and 2 <= reals <= MAX_VARIABLES and has_minors

    def steps(self) -> Steps:
        search, problem = self.search, self.problem
        yield QUICK
        with suppress(LimitError):
            for place in PLACES * MAX_ROUNDS:
                best = search.best
                level = decimal_below(best.value, search.evidence.slack / 4) if best else math.inf
                bound = yield from self._bound(unchanged(problem).parts[0], level, place)
                search.add_bound(bound, "cylindrical decomposition")
                if search.best is best or search.best is None:
                    break
                if abs(search.natural.from_user(search.best.value)) > RUNAWAY:
                    break
                yield search.points.cost
                search.points.search_near(search.best.x)
        checkpoint()

    def _bound(
        self, whole: Substituted, level: Any, place: Fraction
    ) -> Generator[float, None, Bound]:
        """Bound a part of the problem by its own parts, and keep the better points of these."""
        search, problem = self.search, whole.problem
        yield SLICE_COST * problem.lowest_order * problem.count**2 / self._urgency
        if is_univariate(problem):
            found = infimum(problem)
            for point in found.points:
                if point.value < search.evidence.value:
                    search.evidence.add(lifted_point(self.problem, whole, point))
            for limit in found.limits:
                if limit.value < min(level, search.cutoff) and not search.evidence.ray:
                    _approach(search, whole, limit)
            return found.bound
        cover = (
            enumerated(problem, MAX_CASES) if problem.integers else sliced(problem, level, place)
        )
        if cover is None:
            raise LimitError("the integers have too many choices")
        bounds = []
        for part in cover.parts:
            lift = [p.substitute(dict(enumerate(part.lift))) for p in whole.lift]
            bounds.append((yield from self._bound(Substituted(part.problem, lift), level, place)))
        return cover.bound(bounds)


def _approach(search: Search, part: Substituted, limit: Limit) -> None:
    """Propose a ray toward a limit of minus infinity, or a point near any other limit."""
    evidence, start, end = search.evidence, limit.start, limit.end
    side = 1 if end > start else -1

    def at(x: Any) -> Point | None:
        return verified_point(search.problem, Guess([x], chart=part.lift))

    best = at(start)
    if limit.value == -math.inf:
        t, inverse = Polynomial.variable(0) * side, Polynomial.variable(1) * side
        way = {0: -inverse + end if is_finite(end) else t}
        evidence.add(verified_ray(search.problem, [p.substitute(way) for p in part.lift]))
    elif start == end:  # a minimizer of a problem that encloses this one
        search.points.search_near(np.array([clipped_float(p([start])) for p in part.lift]))
    else:
        close = evidence.tol * min(search.natural.variation, Fraction(1)) / 1000
        gap = close * min(best.value - limit.value if best else 1, Fraction(1))
        for step in until_deadline(Fraction(10) ** k for k in range(MAX_DECADES)):
            x = lower(end) - side / step if is_finite(end) else lower(start) + side * step
            best = (at(x) if (x - start) * side > 0 else None) or best
            if best and best.value <= limit.value + max(gap, abs(limit.value) / 2**100):
                break
    evidence.add(best)


class Unconstrained(Route):
    """Leave out the inequalities, which often frees all variables but one for elimination."""

    def accepts(self) -> bool:
        is_small = self.problem.count <= MAX_EARLY_VARIABLES and not self.problem.divisor.degree
        return super().accepts() and is_small and bool(self.problem.inequalities)

    def steps(self) -> Steps:
        yield FIRST_ALLOWANCE
        search = self.search
        with suppress(LimitError):
            reduction = eliminated(self.problem, search.natural.scaling, keeps_inequalities=False)
            if is_univariate((part := reduction.parts[0]).problem):
                found = infimum(part.problem)
                search.add_bound(reduction.bound([found.bound]), "real roots")
                for point in found.points if is_finite(found.bound.value) else ():
                    x = [clipped_float(p(point.exact)) for p in part.lift]
                    search.points.search_near(np.array(x))
        checkpoint()


class Intervals(Route):
    """Bound f term by term on a box, or see that the constraints contradict each other."""

    def accepts(self) -> bool:
        return super().accepts() or not self.search.natural.problem.objective

    def steps(self) -> Steps:
        yield FIRST_ALLOWANCE
        self.search.add_bound(by_intervals(self.search.natural), "intervals")
        self.search.add_bound(_contradiction(self.problem), "intervals")
        if self.problem.divisor.degree:
            yield from self.as_points_improve(self._bound_ratio)

    def _bound_ratio(self) -> None:
        if best := self.search.best:
            for gamma in self.search.cutoff, best.value.limit_denominator(100), round(best.value):
                self.search.add_bound(
                    ratio_by_intervals(self.problem, Fraction(gamma)), "intervals"
                )


def _contradiction(problem: Problem) -> Bound | None:
    """Seek a combination of the constraints that a strict inequality makes absurd.

    With each monomial taken as a variable of its own, that is a linear program.
    """
    if not problem.strict:
        return None
    rows = *problem.strict, *problem.nonnegative, ONE
    # The weights of the strict ones add up to 1, and the constant 1 makes the combination 0.
    columns = [
        (g * (1 / unit_of(g))).terms | {"strict": int(k < len(problem.strict))}
        for k, g in enumerate(rows)
    ]
    words = list(dict.fromkeys(word for column in columns for word in column))
    A = np.array([[float(column.get(word, 0)) for column in columns] for word in words])
    sides = np.array([float(word == "strict") for word in words])
    if (vertex := solve_linear(np.ones(len(rows)), A, (sides, sides), NONNEGATIVE)) is None:
        return None
    used = np.flatnonzero(vertex.x).tolist()
    weights = Span([columns[k] for k in used], Deadline()).solve({"strict": 1}) or {}
    kept = {
        used[j]: w / unit_of(rows[used[j]]) for j, w in weights.items() if used[j] < len(rows) - 1
    }
    return by_contradiction(problem, kept)
