"""Routes in exact arithmetic, which need no SDP solver and no scaling."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import product

import numpy as np

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import highest, is_empty
from polyr1.algebra.linear import Span
from polyr1.algebra.polynomial import ONE
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled, unit_of
from polyr1.algebra.substitution import Reduced, fix, reduce
from polyr1.errors import LimitError
from polyr1.optimize.routes.search import MAX_EARLY_VARIABLES, Route, Search
from polyr1.optimize.routes.univariate import Infimum, infimum, is_univariate
from polyr1.sdp.linear import NONNEGATIVE, solve_linear
from polyr1.support.resources import Deadline, checkpoint
from polyr1.support.rounds import FIRST_ALLOWANCE, Steps
from polyr1.verify.judge import Point

MAX_CASES = 128  # choices of all the integers, for each of which the real roots are found


class RealRoots(Route):
    """Solve a problem that comes down to one variable, for each choice of a few integers.

    The points come at once. The bound waits for a first relaxation, whose moments users expect.
    """

    def accepts(self) -> bool:
        if self.problem.integers and self.problem.irrational is not None:
            return False  # whole numbers may meet the true constraints and miss the rounded ones
        return bool(self._cases)

    @cached_property
    def _cases(self) -> list[Reduced]:
        problem, integers = self.problem, sorted(self.problem.integers)
        if problem.count <= MAX_EARLY_VARIABLES and is_univariate(self.search.reduced.problem):
            return [self.search.reduced]
        rest = replace(problem, symbols=problem.symbols[len(integers) :])
        if not (integers and is_univariate(rest)) or is_empty(box := proven_box(problem)):
            return []
        ranges = [range(math.ceil(box[i][0]), math.floor(box[i][1]) + 1) for i in integers]
        if math.prod(span.stop - span.start for span in ranges) > MAX_CASES:
            return []
        return [fix(problem, dict(zip(integers, map(Fraction, k)))) for k in product(*ranges)]

    def steps(self) -> Steps:
        search, evidence = self.search, self.search.evidence
        close = evidence.tol * min(search.natural.variation, Fraction(1)) / 1000
        answers = [(case, infimum(case.problem, close)) for case in self._cases]
        for case, found in answers:
            if found.ray is not None:
                add_lifted(search, case, found.points)
                curve = (p.to_sympy([found.ray]) for p in case.lift)
                evidence.ray = dict(zip(self.problem.symbols, curve))
                return
        least = min((p.value for _, found in answers for p in found.points), default=math.inf)
        best = [(case, f) for case, f in answers if f.bound is not None and f.bound <= least]
        lists = [add_lifted(search, case, found.points) for case, found in best]
        if best and all(lists) and all(found.is_complete for _, found in best):
            evidence.complete = [point for points in lists for point in points or ()]
        if search.settings.order is None:
            yield FIRST_ALLOWANCE
            bounds = [found.bound for _, found in best if found.bound is not None]
            method = "real roots" if len(answers) == 1 else "enumeration"
            search.add_bound(min(bounds, default=math.inf), method)


class Unconstrained(Route):
    """Leave out the inequalities, which often frees all variables but one for elimination."""

    def accepts(self) -> bool:
        is_small = self.problem.count <= MAX_EARLY_VARIABLES and not self.problem.divisor.degree
        return super().accepts() and is_small and bool(self.problem.inequalities)

    def steps(self) -> Steps:
        yield FIRST_ALLOWANCE
        search, wider = self.search, replace(self.problem, inequalities=(), strict=())
        with suppress(LimitError):
            reduced = reduce(Scaled(wider, search.natural.scaling))
            found = infimum(reduced.problem) if is_univariate(reduced.problem) else Infimum()
            if found.bound is not None:
                search.add_bound(found.bound, "real roots")
                for point in found.points:
                    search.points.search_near(Point(reduced.lifted(point.exact), point.value).x)
        checkpoint()


class Intervals(Route):
    """Bound f term by term on a box, or see that the constraints contradict each other."""

    def accepts(self) -> bool:
        return super().accepts() or not self.search.natural.problem.objective

    def steps(self) -> Steps:
        yield FIRST_ALLOWANCE
        search, problem, box = self.search, self.problem, proven_box(self.problem)
        if is_empty(box) or search.natural.is_empty or has_no_room(problem):
            search.add_bound(math.inf, "intervals")
        elif problem.divisor.degree:
            yield from self.as_points_improve(self._bound_ratio)
        else:
            least = -highest(problem.objective * (-1 / problem.divisor[()]), box)
            search.add_bound(max(b for b in (least, search.evident) if b is not None), "intervals")

    def _bound_ratio(self) -> None:
        """A ratio p/q is at least γ if p - γ·q is nonnegative term by term."""
        problem, best = self.problem, self.search.best
        if best:
            for gamma in self.search.cutoff, best.value.limit_denominator(100), round(best.value):
                if highest(problem.divisor * gamma - problem.objective, proven_box(problem)) <= 0:
                    self.search.add_bound(Fraction(gamma), "intervals")


def has_no_room(problem: Problem) -> bool:
    """Return whether the constraints plainly force a strict inequality to fail.

    With each monomial taken as a variable of its own, they are linear. By Motzkin's transposition
    theorem, such a system has no solution if and only if a combination with weights λ >= 0, some
    of them on strict inequalities, is a constant that is not positive.
    """
    if not problem.strict:
        return False
    if any(highest(g, proven_box(problem)) <= 0 for g in problem.strict):
        return True
    rows = [g * (1 / unit_of(g)) for g in (*problem.strict, *problem.nonnegative, ONE)]
    # The weights of the strict ones add up to 1, and the constant 1 makes the combination 0.
    columns = [g.terms | {"strict": int(k < len(problem.strict))} for k, g in enumerate(rows)]
    words = list(dict.fromkeys(word for column in columns for word in column))
    A = np.array([[float(column.get(word, 0)) for column in columns] for word in words])
    ends = np.array([float(word == "strict") for word in words])
    if (vertex := solve_linear(np.ones(len(rows)), A, (ends, ends), NONNEGATIVE)) is None:
        return False
    used = [columns[k] for k in np.flatnonzero(vertex.x).tolist()]
    weights = Span(used, Deadline()).solve({"strict": 1})
    return weights is not None and min(weights.values()) >= 0


def add_lifted(search: Search, reduced: Reduced, found: Sequence[Point]) -> list[Point] | None:
    """Add points of a reduced problem. With rounded data, they are only starts for a search."""
    points = [Point(reduced.lifted(point.exact), point.value) for point in found]
    for point in points:
        if search.problem.irrational is None:
            search.evidence.add_point(point)
        else:
            search.points.search_near(point.x)
    return points if search.problem.irrational is None else None
