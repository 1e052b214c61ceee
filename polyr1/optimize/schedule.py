"""Minimizing a polynomial problem: the routes take turns until a point meets a bound.

Each route says whether it accepts the problem. Those that do get work in growing rounds, counted
by estimates of cost (`support/rounds.py`). The clock only stops the search, so a busy machine or
a longer time limit changes no answer that was reached.
"""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile

import numpy as np

from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import ROUNDED, Problem
from polyr1.errors import LimitError
from polyr1.moment.lasserre import checked_order
from polyr1.optimize.listing import list_minimizers
from polyr1.optimize.outcome import Outcome, outcome_of
from polyr1.optimize.ratios import with_positive_divisor
from polyr1.optimize.routes.branch_and_bound import BranchAndBound, Subdivision
from polyr1.optimize.routes.exact import Intervals, RealRoots, Unconstrained, add_lifted
from polyr1.optimize.routes.geometric import GeometricProgram
from polyr1.optimize.routes.hierarchy import Hierarchy
from polyr1.optimize.routes.local_search import LocalSearch, RaySearch
from polyr1.optimize.routes.search import QUICK, Route, Search, Settings
from polyr1.support.options import more_time
from polyr1.support.progress import progress_bar
from polyr1.support.resources import OutOfTime, checkpoint, one_thread
from polyr1.support.rounds import Steps, in_rounds, take_steps
from polyr1.verify.judge import Bound, Evidence

LOOSENING = Fraction(1, 10**12)  # in scaled units


class Elimination(Route):
    """Remove the variables that formulas give, and put the smaller problem to all the routes.

    Its relaxations often have the interior that those of the whole problem lack.
    """

    def accepts(self) -> bool:
        return super().accepts() and self.problem.count > 1 and not self.problem.integers

    def steps(self) -> Steps:
        yield QUICK
        search, reduced = self.search, self.search.reduced
        if reduced.problem.count == self.problem.count:
            return
        inner = _inner_search(search, reduced.problem)
        try:
            yield from _until_settled(inner)
        finally:
            found = inner.evidence.complete or inner.solutions or inner.evidence.points[:1]
            lifted = add_lifted(search, reduced, found)
            if inner.evidence.is_exhaustive:
                search.evidence.complete = lifted
            if inner.evidence.bound:
                search.add_bound(inner.evidence.bound.value, "elimination")


class Loosening(Route):
    """Show that rounded data leaves no point, by showing that of slightly looser constraints."""

    def accepts(self) -> bool:
        return super().accepts() and self.problem.irrational is not None

    def steps(self) -> Steps:
        yield QUICK
        if not self.search.best:
            loose = tuple(g + LOOSENING for g in self.search.natural.problem.nonnegative)
            inner = _inner_search(self.search, Problem(self.problem.symbols, Polynomial(), loose))
            yield from _until_settled(inner)
            if inner.evidence.status == "infeasible":
                self.search.evidence.bounds.append(Bound(math.inf, None, [ROUNDED]))


def _inner_search(search: Search, problem: Problem) -> Search:
    return Search(problem, replace(search.settings, tol=search.settings.tol / 2, tighten=False))


def _until_settled(search: Search) -> Steps:
    with suppress(LimitError), closing(schedule(search)) as steps:
        yield from takewhile(lambda _: not search.evidence.is_settled, steps)
    checkpoint()


ROUTES = [
    RealRoots,
    LocalSearch,
    RaySearch,
    Hierarchy,
    Intervals,
    Unconstrained,
    GeometricProgram,
    Elimination,
    Loosening,
    BranchAndBound,
    Subdivision,
]


def schedule(search: Search) -> Steps:
    """Return the steps of all the routes that accept the problem, in the order of their turns."""
    routes = [route for kind in ROUTES if (route := kind(search)).accepts()]
    return in_rounds((route.steps(), route.weight) for route in routes)


def solve(
    problem: Problem,
    settings: Settings,
    evident: Fraction | None = None,
    most: float = math.inf,
    is_enough: Callable[[Evidence], bool] = lambda evidence: False,
) -> Outcome:
    """Minimize, until that is settled, the evidence `is_enough`, or the steps have cost `most`.

    An interrupt carries the best so far as `outcome`.
    """
    if settings.order is not None:
        checked_order(settings.order, problem.lowest_order)
    if problem.divisor.degree:
        signed = with_positive_divisor(problem, settings, solve)
        if isinstance(signed, Outcome):
            return signed
        problem = signed
    search = Search(problem, settings, evident)
    try:
        with (
            one_thread(),
            np.errstate(all="ignore"),
            suppress(OutOfTime),
            settings.deadline.enforced(),
        ):
            _gather(search, most, is_enough)
    except OverflowError:
        search.obstacle = "its numbers leave the range of double precision; change the units"
    except KeyboardInterrupt as interrupt:
        search.obstacle = "it was interrupted"
        vars(interrupt)["outcome"] = outcome_of(search)
        raise
    if settings.deadline.passed:
        search.obstacle = f"time ran out; {more_time()}"
    return outcome_of(search)


def _gather(search: Search, most: float, is_enough: Callable[[Evidence], bool]) -> None:
    evidence, settings = search.evidence, search.settings
    with progress_bar("steps", enabled=settings.progress) as bar:

        def is_done() -> bool:
            bar.set_postfix_str(f"gap {search.gap:.2g}", refresh=False)
            bar.update()
            return evidence.is_settled or is_enough(evidence)

        spent = take_steps(schedule(search), is_done, settings.deadline, most)
    if evidence.status == "optimal" and not evidence.is_exhaustive:
        list_minimizers(search, spent)
