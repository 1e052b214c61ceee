"""Minimizing a polynomial problem: the routes take turns until a point meets a bound.

Each route says whether it accepts the problem. Those that do get work in growing rounds, counted
by estimates of cost (`support/rounds.py`). The clock only stops the search, so a busy machine or
a longer time limit changes no answer that was reached.
"""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from itertools import takewhile

import numpy as np

from polyr1.algebra.problem import Problem
from polyr1.errors import LimitError
from polyr1.moment.plan import checked_order
from polyr1.optimize.listing import list_minimizers
from polyr1.optimize.outcome import Outcome, outcome_of
from polyr1.optimize.ratios import with_positive_divisor
from polyr1.optimize.routes.branch_and_bound import BranchAndBound, Subdivision
from polyr1.optimize.routes.exact import Decomposition, Intervals, RealRoots, Unconstrained
from polyr1.optimize.routes.geometric import GeometricProgram
from polyr1.optimize.routes.hierarchy import Hierarchy
from polyr1.optimize.routes.local_search import LocalSearch, RaySearch
from polyr1.optimize.routes.search import QUICK, Route, Search, Settings
from polyr1.support.options import more_time
from polyr1.support.progress import progress_bar
from polyr1.support.resources import OutOfTime, checkpoint, one_thread
from polyr1.support.rounds import Steps, in_rounds, take_steps
from polyr1.verify.judge import Evidence
from polyr1.verify.rays import verified_ray
from polyr1.verify.reductions import lifted_point


class Elimination(Route):
    """Remove the variables that formulas give, and put the smaller problem to all the routes.

    Its relaxations often have the interior that those of the whole problem lack.
    """

    def accepts(self) -> bool:
        return super().accepts() and self.problem.count > 1 and not self.problem.integers

    def steps(self) -> Steps:
        yield QUICK
        yield from self.solving(_until_settled)

    def solving(self, steps: Callable[[Search], Steps]) -> Steps:
        """Take these steps on the smaller problem, and carry back what they show."""
        search, reduction = self.search, self.search.reduction
        if (part := reduction.parts[0]).problem.count == self.problem.count:
            return
        inner = Search(
            part.problem, replace(search.settings, tol=search.settings.tol / 2, tighten=False)
        )
        try:
            yield from steps(inner)
        finally:
            shown = inner.evidence
            for point in inner.solutions or shown.points[:1]:
                search.evidence.add(lifted_point(self.problem, part, point))
            if shown.is_exhaustive and shown.all_minimizers:
                search.evidence.add(reduction.all_minimizers([shown.all_minimizers]))
            if shown.ray:
                curve = [p.substitute(dict(enumerate(shown.ray.curve))) for p in part.lift]
                search.evidence.add(verified_ray(self.problem, curve))
            search.add_bound(shown.bound and reduction.bound([shown.bound]), "elimination")


def _until_settled(search: Search) -> Steps:
    with suppress(LimitError), closing(schedule(search)) as steps:
        yield from takewhile(lambda _: not search.evidence.is_settled, steps)
    checkpoint()


def _until_listed(search: Search) -> Steps:
    yield from _until_settled(search)
    if _may_miss_some(search):
        list_minimizers(search, 0)


def _may_miss_some(search: Search) -> bool:
    return search.evidence.status == "optimal" and not search.evidence.is_exhaustive


ROUTES = [
    RealRoots,
    LocalSearch,
    RaySearch,
    Intervals,
    Hierarchy,
    Unconstrained,
    GeometricProgram,
    Elimination,
    Decomposition,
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
    most: float = math.inf,
    is_enough: Callable[[Evidence], bool] = lambda evidence: False,
) -> Outcome:
    """Minimize, until that is settled, the evidence `is_enough`, or the steps have cost `most`.

    An interrupt carries the best so far as `outcome`.
    """
    if settings.order is not None:
        checked_order(settings.order, problem.lowest_order)
    signed = with_positive_divisor(problem, settings, searched) if problem.floor < 0 else problem
    if isinstance(signed, Search):
        return outcome_of(signed)
    return outcome_of(searched(signed, settings, most, is_enough))


def searched(
    problem: Problem,
    settings: Settings,
    most: float = math.inf,
    is_enough: Callable[[Evidence], bool] = lambda evidence: False,
) -> Search:
    search = Search(problem, settings)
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
    return search


def _gather(search: Search, most: float, is_enough: Callable[[Evidence], bool]) -> None:
    evidence, settings = search.evidence, search.settings
    with progress_bar("steps", enabled=settings.progress) as bar:

        def is_done() -> bool:
            bar.set_postfix_str(f"gap {search.gap:.2g}", refresh=False)
            bar.update()
            return evidence.is_settled or is_enough(evidence)

        spent = take_steps(schedule(search), is_done, settings.deadline, most)
    if settings.all_solutions and _may_miss_some(search):
        _list_in_fewer_variables(search, 3 * spent)
    if _may_miss_some(search):
        list_minimizers(search, spent)


def _list_in_fewer_variables(search: Search, most: float) -> None:
    """List the minimizers after elimination, unless flat moments seem to show them all."""
    if search.flat_rank != len(search.solutions) and (route := Elimination(search)).accepts():
        take_steps(route.solving(_until_listed), lambda: False, search.deadline, most)
