"""Routes in exact arithmetic, for what one floating-point scaling cannot hold.

A problem that comes down to one variable is solved by its real roots. One in a few variables is
confined to a box that holds every better point, and that box is subdivided.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import Box, highest, is_bounded, is_empty
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import ROUNDED, Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.algebra.scaling import Scaled
from polyr1.algebra.substitution import Reduced, fix, reduce
from polyr1.errors import LimitError
from polyr1.optimize.judgment.judge import Bound, Evidence
from polyr1.optimize.points.feasible import Point
from polyr1.optimize.strategy.confining import box_of_better_points
from polyr1.optimize.strategy.linear import best_vertex, dual_bound, is_linear, is_shut_out
from polyr1.optimize.strategy.means import bound_by_means
from polyr1.optimize.strategy.scouting import (
    look_along_axes,
    look_around,
    look_deepest,
    look_from,
    seek_ray,
)
from polyr1.optimize.strategy.search import Search
from polyr1.optimize.strategy.subdivision import Subdivision, suits
from polyr1.optimize.strategy.univariate import Infimum, infimum, is_univariate
from polyr1.support.resources import Deadline, checkpoint

MAX_REDUCED_VARIABLES = 12  # with more, variables are eliminated only after a relaxation has failed
LOOSENING = Fraction(1, 10**12)  # in scaled units
MAX_CASES = 128  # choices of all the integers, for each of which the real roots are found
MAX_STEPS = 20_000  # of the subdivision, in one call
CROWD = 400  # open cells; with more, the subdivision waits until the relaxations are through


class ExactRoutes:
    """The exact routes of one search.

    `evident` is a bound that the objective shows as written. `solve` takes on a smaller problem.
    """

    def __init__(
        self, search: Search, evident: Fraction | None, solve: Callable[[Problem], Evidence]
    ) -> None:
        self.search, self.evident, self._solve = search, evident, solve
        self._work: tuple[Scaled, Subdivision] | None = None
        self._steps, self._is_last = 0, False
        self._aim: Any = math.inf

    @cached_property
    def solved(self) -> tuple[Reduced, Infimum] | None:
        """The problem in one variable and its answer, if it comes down to that."""
        search = self.search
        if search.problem.integers and search.problem.irrational is not None:
            return None  # whole numbers may meet the true constraints and miss the rounded ones
        if search.problem.count > MAX_REDUCED_VARIABLES or not is_univariate(self.reduced.problem):
            return None
        return self.reduced, self._infimum(self.reduced)

    def _infimum(self, reduced: Reduced) -> Infimum:
        close = self.search.evidence.tol * min(self.search.natural.variation, Fraction(1)) / 1000
        return infimum(reduced.problem, close)

    @cached_property
    def reduced(self) -> Reduced:
        """The problem without the variables that formulas give, in the best scaling."""
        search = self.search
        options = [
            Reduced(search.problem, [*map(Polynomial.variable, range(search.problem.count))])
        ]
        for scaled in (
            () if search.problem.integers else _scalings(search)
        ):  # these lose integrality
            with suppress(LimitError):
                options.append(reduce(scaled))
            if options[-1].problem.count <= 1:
                break
        checkpoint()
        return min(options, key=lambda option: option.problem.count)

    @property
    def will_close(self) -> bool:
        """Whether a bound that meets the best value is at hand."""
        evidence = self.search.evidence
        bounds = [b for b in (self.evident, self._bound_by_means()) if b is not None]
        is_met = any(evidence.value <= bound + evidence.slack for bound in bounds)
        return is_met or bool(self.solved)

    @property
    def may_close(self) -> bool:
        """Whether the problem is of a kind that these routes often settle."""
        return (
            self.will_close
            or suits(self.search.problem)
            or self.search.problem.count > MAX_REDUCED_VARIABLES
            or self.reduced.problem.count < self.search.problem.count
        )

    @property
    def goes_first(self) -> bool:
        """Whether they settle what a relaxation is blind to: integers, or an excluded boundary."""
        problem = self.search.problem
        if not (problem.strict or problem.integers):
            return False
        if self.solved:
            return bool(problem.integers) or not self.solved[1].points
        return bool(_cases(problem)) or is_shut_out(problem)

    def hand_in_points(self) -> None:
        """Hand in all that the real roots show, but for the bound, which a relaxation may give."""
        if self.evident is not None:
            self.search.done.add("seek ray")
        if self.solved is None:
            return
        (reduced, found), search = self.solved, self.search
        points = self._hand_in(reduced, found.points)
        search.evidence.complete = points if found.is_complete else None
        self._hand_in_ray(reduced, found)

    def _hand_in_ray(self, reduced: Reduced, found: Infimum) -> None:
        if found.ray is not None:
            curve = (p.to_sympy([found.ray]) for p in reduced.lift)
            self.search.evidence.ray = dict(zip(self.search.problem.symbols, curve))

    def close_gap(self, is_last: bool = False) -> None:
        """Hand in the bounds that need no solver. The last call may use all the time left."""
        self._is_last = is_last
        search, started = self.search, time.perf_counter()
        if self.solved:
            found = self.solved[1]
            if found.bound is not None or not found.points:
                bound = math.inf if found.bound is None else found.bound
                search.add_exact_bound(bound, "real roots", started)
        for step in (
            self._by_enumeration,
            look_deepest,
            look_around,
            self._by_simplex,
            self._by_intervals,
            self._by_means,
            self._by_signs,
            look_along_axes,
            seek_ray,
            self._without_inequalities,
            self._by_loosening,
            self._by_elimination,
            self._by_subdivision,
        ):
            if not search.evidence.is_settled and not search.deadline.passed:
                step(search)

    def _by_enumeration(self, search: Search) -> None:
        """Try every choice of a few integers, if that leaves at most one variable."""
        started, problem = time.perf_counter(), search.problem
        if not (search.is_first("enumeration") and (cases := _cases(problem))):
            return
        answers = [(rest, self._infimum(rest)) for rest in (fix(problem, case) for case in cases)]
        for rest, found in answers:
            self._hand_in_ray(rest, found)
        if search.evidence.ray:
            return
        bounds = [found.bound for _, found in answers if found.bound is not None]
        least = min((p.value for _, found in answers for p in found.points), default=math.inf)
        best = [(rest, f) for rest, f in answers if f.bound is not None and f.bound <= least]
        lists = [self._hand_in(rest, found.points) for rest, found in best]
        if best and all(lists) and all(found.is_complete for _, found in best):
            search.evidence.complete = [point for points in lists for point in points or ()]
        search.add_exact_bound(min(bounds, default=math.inf), "enumeration", started)

    def _by_signs(self, search: Search) -> None:
        """A ratio p/q is at least γ if p - γ·q is nonnegative term by term."""
        started, problem = time.perf_counter(), search.problem
        if search.best and problem.divisor.degree:
            value = search.best.value
            for gamma in (
                value - search.evidence.slack / 2,
                value.limit_denominator(100),
                round(value),
            ):
                if highest(problem.divisor * gamma - problem.objective, proven_box(problem)) <= 0:
                    search.add_exact_bound(Fraction(gamma), "intervals", started)

    def _by_simplex(self, search: Search) -> None:
        started, problem = time.perf_counter(), search.problem
        if is_linear(problem) and problem.irrational is None and search.is_first("simplex"):
            if point := best_vertex(problem):
                search.points.add(point)
            search.add_exact_bound(dual_bound(problem), "the simplex method", started)

    def _by_intervals(self, search: Search) -> None:
        if not search.is_first("intervals"):
            return
        started, problem, box = time.perf_counter(), search.problem, proven_box(search.problem)
        if is_empty(box) or is_empty(search.natural.intervals) or is_shut_out(problem):
            search.add_exact_bound(math.inf, "intervals", started)
        elif not problem.divisor.degree:
            bounds = [-highest(problem.objective * (-1 / problem.divisor[()]), box), self.evident]
            search.add_exact_bound(max(b for b in bounds if b is not None), "intervals", started)

    def _by_means(self, search: Search) -> None:
        started = time.perf_counter()
        if (bound := self._bound_by_means()) is not None:
            search.add_exact_bound(bound, "the inequality of the means", started)

    def _bound_by_means(self) -> Fraction | None:
        best = self.search.best
        return bound_by_means(self.search.problem, best.exact) if best else None

    def _without_inequalities(self, search: Search) -> None:
        """Leaving constraints out keeps a bound valid, and often frees variables to eliminate."""
        started, problem = time.perf_counter(), search.problem
        is_small = problem.count <= MAX_REDUCED_VARIABLES and not problem.divisor.degree
        if not (is_small and problem.inequalities and search.is_first("without inequalities")):
            return
        with suppress(LimitError):
            reduced = reduce(
                Scaled(replace(problem, inequalities=(), strict=()), search.natural.scaling)
            )
            if (
                is_univariate(reduced.problem)
                and (found := infimum(reduced.problem)).bound is not None
            ):
                for point in found.points:
                    look_from(search, Point(reduced.lifted(point.exact), point.value).x)
                search.add_exact_bound(found.bound, "real roots", started)

    def _by_loosening(self, search: Search) -> None:
        """Rounded data is called infeasible only if looser constraints are infeasible too."""
        if search.problem.irrational is None or search.best or not search.is_first("loosening"):
            return
        problem = search.natural.problem
        loose = tuple(g + LOOSENING for g in problem.nonnegative)
        if self._solve(Problem(problem.symbols, Polynomial(), loose)).status == "infeasible":
            search.evidence.bounds.append(Bound(math.inf, None, [ROUNDED]))

    def _by_elimination(self, search: Search) -> None:
        """Solve the reduced problem. It often has the margin that the whole one lacks."""
        started, reduced = time.perf_counter(), self.reduced
        is_smaller = 1 < reduced.problem.count < search.problem.count
        if not (is_smaller and search.is_first("elimination")):
            return
        inner = self._solve(reduced.problem)
        lifted = self._hand_in(reduced, inner.complete or inner.solutions or inner.points.found[:1])
        search.evidence.complete = lifted if inner.is_exhaustive else None
        if inner.bound:
            search.add_exact_bound(inner.bound.value, "elimination", started)

    def _hand_in(self, reduced: Reduced, found: Sequence[Point]) -> list[Point] | None:
        """Add points of the reduced problem. With rounded data they are only near true ones."""
        points = [Point(reduced.lifted(point.exact), point.value) for point in found]
        for point in points:
            if self.search.problem.irrational is None:
                self.search.points.add(point)
            else:
                look_from(self.search, point.x)
        return points if self.search.problem.irrational is None else None

    def _by_subdivision(self, search: Search) -> None:
        started, share = time.perf_counter(), search.deadline.within(search.deadline.remaining / 2)
        for scaled in _scalings(search, turned_first=True) if self._work is None else ():
            if suits(scaled.problem) and (box := box_of_better_points(search, scaled)):
                if is_empty(box):
                    search.add_exact_bound(self._cutoff(), "intervals", started)
                    return
                self._work = scaled, Subdivision(scaled.problem, box)
                break
        if self._work:
            scaled, subdivision = self._work
            for _ in steps_of(subdivision, MAX_STEPS, search.deadline if self._is_last else share):
                if len(subdivision.cells) > CROWD and not self._is_last:
                    break
                self._steps += 1
                if is_checkpoint(self._steps):
                    look_in(search, scaled, subdivision.cells[0].box)
                subdivision.step(scaled.exact_from_user(self._cutoff()) if search.best else None)
            if not subdivision.cells:
                search.add_exact_bound(self._cutoff(), "subdivision", started)

    def _cutoff(self) -> Any:
        """Return the bound to aim for, which never rises. It is infinite until there is a point."""
        evidence = self.search.evidence
        if self.search.best:
            self._aim = min(self._aim, evidence.value - evidence.slack / 2)
        return self._aim


def _cases(problem: Problem) -> list[dict[int, Fraction]]:
    """Return the choices of the integers, if they are few and the real roots can do the rest."""
    integers, box = sorted(problem.integers), proven_box(problem)
    rest = replace(problem, symbols=problem.symbols[len(integers) :])
    if problem.irrational is not None:
        return []
    if not (integers and is_univariate(rest) and is_bounded([box[i] for i in integers])):
        return []
    ranges = [range(math.ceil(box[i][0]), math.floor(box[i][1]) + 1) for i in integers]
    if math.prod(span.stop - span.start for span in ranges) > MAX_CASES:
        return []
    return [dict(zip(integers, map(Fraction, values))) for values in product(*ranges)]


def _scalings(search: Search, turned_first: bool = False) -> Iterator[Scaled]:
    if turned_first and search.turned and not search.natural.is_compact:
        yield search.turned
    yield search.natural
    if not turned_first and not search.problem.is_constrained and search.turned:
        yield search.turned


def steps_of(subdivision: Subdivision, most: int, deadline: Deadline) -> Iterator[int]:
    """Count the steps of a subdivision, while it has cells and there is time."""
    for k in range(1, most + 1):
        if not subdivision.cells or deadline.passed:
            return
        yield k


def is_checkpoint(k: int) -> bool:
    """Return whether step k is one of 16, 24, 32, 48, 64, ..., after which a search is made."""
    return k >= 16 and k >> (k & -k).bit_length() - 1 in (1, 3)


def look_in(search: Search, scaled: Scaled, box: Box) -> None:
    """Search from the middle of a box in z."""
    x = scaled.scaling.exact_x([(low + high) / 2 for low, high in box])
    look_from(search, np.array([clipped_float(c) for c in x]))
