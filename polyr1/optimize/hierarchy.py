"""Minimizing a polynomial problem: gather points and bounds until they meet."""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from polyr1.algebra.problem import Problem
from polyr1.errors import LimitError
from polyr1.moment.lasserre import checked_order
from polyr1.moment.plan import Plan
from polyr1.optimize.judgment.judge import Bound, Evidence
from polyr1.optimize.judgment.outcome import Outcome
from polyr1.optimize.ratios import with_positive_divisor
from polyr1.optimize.reporting import outcome_of
from polyr1.optimize.strategy.climbing import Climb
from polyr1.optimize.strategy.exact_routes import ExactRoutes
from polyr1.optimize.strategy.ladder import Ladder
from polyr1.optimize.strategy.listing import list_by_relaxation, list_by_subdivision
from polyr1.optimize.strategy.relaxing import relax
from polyr1.optimize.strategy.scouting import look_around, mirror_minimizers, seek_ray
from polyr1.optimize.strategy.search import Search
from polyr1.sdp.solvers import Solver
from polyr1.support.options import more_time
from polyr1.support.progress import progress_bar
from polyr1.support.resources import Deadline, OutOfTime, one_thread

SECONDS_TO_LIST = 0.2  # the expected time of a relaxation that is solved only for `exhaustive`
SECONDS_FOR_ALL = 6  # to list all minimizers, plus thrice what the bound took
MAX_EXACT_DEGREE = 40  # past this, a problem that the real roots solve gets no relaxation


@dataclass(frozen=True)
class Settings:
    """The arguments of `minimize` that steer a search."""

    order: int | None = None
    tol: float = 1e-6
    all_solutions: bool = False
    tighten: bool = False
    sparsity: str = "auto"
    seed: int = 0
    progress: bool = False


def solve(
    problem: Problem,
    solver: Solver,
    deadline: Deadline,
    settings: Settings,
    evident: Fraction | None = None,
) -> Outcome:
    """Minimize a problem that has been read. An interrupt carries the best so far as `outcome`."""
    if settings.order is not None:
        checked_order(settings.order, problem.lowest_order)
    if problem.divisor.degree:
        signed = with_positive_divisor(
            problem,
            deadline,
            lambda alone, share, tol: solve(
                alone, solver, share, Settings(tol=tol, seed=settings.seed)
            ),
        )
        if isinstance(signed, Outcome):
            return signed
        problem = signed
    search = Search(problem, settings.tol, solver, deadline, settings.seed, settings.all_solutions)
    obstacle = f"time ran out; {more_time()}"
    try:
        with one_thread(), np.errstate(all="ignore"), suppress(OutOfTime), deadline.enforced():
            obstacle = _gather(search, settings, evident)
    except OverflowError:
        obstacle = "its numbers leave the range of double precision; change the units"
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["outcome"] = outcome_of(search, "it was interrupted", settings.tighten)
        raise
    return outcome_of(search, obstacle, settings.tighten)


def _gather(search: Search, settings: Settings, evident: Fraction | None) -> str:
    """Hand in evidence until the problem is settled, and return what stopped that, if anything."""

    def solve_smaller(problem: Problem) -> Evidence:
        share = search.deadline.within(search.deadline.remaining * 0.75)
        inner = Search(
            problem, settings.tol / 2, search.solver, share, search.seed, search.wants_all
        )
        with suppress(LimitError):
            _gather(inner, replace(settings, progress=False, tighten=False), None)
        return inner.evidence

    evidence, exact = search.evidence, ExactRoutes(search, evident, solve_smaller)
    if not search.natural.problem.objective:
        evidence.bounds.append(Bound(search.natural.offset))
    exact.hand_in_points()
    ladder = Ladder(search, settings.sparsity, settings.tighten)
    if not search.problem.count or ladder.tighten or evident is not None:
        look_around(search)
        seek_ray(search)
    obstacle = ""
    is_for_roots = exact.solved and 2 * search.problem.lowest_order > MAX_EXACT_DEGREE
    is_over = evidence.is_settled and (ladder.tighten or evidence.status == "unbounded")
    # Even a settled problem gets one relaxation, for its moments.
    if search.problem.count and (settings.order or not (is_over or is_for_roots)):
        with progress_bar("relaxations", enabled=settings.progress) as bar:
            climb = Climb(ladder, exact, bar)
            obstacle = climb.at_order(settings.order) if settings.order else climb.until_settled()
    if not evidence.is_settled:
        look_around(search)
        seek_ray(search)
        if settings.order is None:
            exact.close_gap(is_last=True)
    if evidence.status == "optimal" and not evidence.is_exhaustive:
        _list_minimizers(search, ladder, settings)
    if settings.tighten and not ladder.tighten:
        obstacle += "; tighten found no polynomial multipliers for these constraints"
    return obstacle


def _list_minimizers(search: Search, ladder: Ladder, settings: Settings) -> None:
    """Look for further minimizers, and try to show that there are no others."""
    evidence = search.evidence
    mirror_minimizers(search)
    if not search.wants_all:
        if search.atoms == len(evidence.solutions) and not ladder.tighten:
            list_by_relaxation(search, SECONDS_TO_LIST)
        return
    spent = sum(step.seconds for step in search.history)
    search.deadline = search.deadline.within(SECONDS_FOR_ALL + 3 * spent)
    plans: list[Plan | None] = [None, *(ladder.for_all() if settings.order is None else ())]
    with suppress(LimitError):
        for plan in plans:
            if plan:
                relax(search, plan, partial(search.deadline.within, 0))
                mirror_minimizers(search)
            if (is_flat := search.atoms == len(evidence.solutions)) or not plan:
                seconds = search.deadline.remaining / 4 if is_flat else SECONDS_TO_LIST
                list_by_relaxation(search, seconds)
            if not plan and not evidence.is_exhaustive:
                list_by_subdivision(search)
            if evidence.is_exhaustive or (is_flat and plan) or search.deadline.passed:
                break
