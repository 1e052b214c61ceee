"""Solving one plan: in other scalings, by other solvers, or exactly, while its check fails."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from polyr1.algebra.intervals import is_empty
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.algebra.scaling import Scaled, Scaling, scaling_around
from polyr1.errors import LimitError
from polyr1.moment.ansatz import SMALLER
from polyr1.moment.attempt import SOLVER_NOISE, Attempt
from polyr1.moment.bounds import Aim, VerifiedBound, refutation, sound_bound, unrefined_bound
from polyr1.moment.exact_bounds import exact_bound, exact_refutation
from polyr1.moment.optimality import OptimalityConditions
from polyr1.moment.plan import Denominator, NewtonPolytope, Plan
from polyr1.moment.solution import MomentSolution
from polyr1.moment.sparsity import CorrelativeSparsity
from polyr1.optimize.judgment.judge import Bound
from polyr1.optimize.judgment.outcome import Step
from polyr1.optimize.strategy.confining import box_of_better_points
from polyr1.optimize.strategy.point_first import direct_attempt
from polyr1.optimize.strategy.scouting import draw_points, look_around, seek_ray
from polyr1.optimize.strategy.search import Search
from polyr1.sdp.solvers import Size
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline

ATTAINED = "the optimum is attained; if it is only approached, the bound may be wrong"
PRUNING_GAIN = 100  # how much faster pruning and presolving might make a relaxation
OPTIMISM = 3  # a relaxation is tried unless it is expected to take this many times what is left
SLOW = 0.5  # seconds; when such a solve stalls, another solver comes before another scaling
SOLVER_SHARE = 0.8  # of the time left, while no point is known; the rest is for finding one
HOUR = 3600  # of a longer relaxation, more time is no useful advice
NEAR = 1e-3  # in scaled units: a solver's γ this near the best value is worth an exact identity


def relax(search: Search, plan: Plan, patience: Callable[[], Deadline]) -> bool:
    """Hand in what a plan shows, and return whether round-off left no doubt about its value.

    Once the deadline that `patience` gives has passed, nothing is tried a second time.
    """
    if (
        search.wants_direct(plan.order)
        and search.is_first(f"direct route {plan.order}")
        and _directly(search, plan)
    ):
        return True
    started, evidence = time.perf_counter(), search.evidence
    tried: list[tuple[MomentSolution, Attempt]] = []
    is_conclusive = False
    try:
        for attempt, name in _trials(search, _prepared(search, _first_scaling(search, plan), plan)):
            share = 1 if search.best else SOLVER_SHARE
            attempt.solve(
                search.solver, name, search.deadline.within(share * search.deadline.remaining)
            )
            tried.append((MomentSolution(attempt, attempt, None), attempt))
            if attempt.y is not None:
                draw_points(search, attempt)
            if shown := _checked_bound(search, attempt, patience() if len(tried) <= 2 else None):
                tried[-1] = _hand_in(search, attempt, shown), attempt
            elif not evidence.is_settled and (
                refuted := _explain(search, attempt, name, patience())
            ):
                tried[-1] = refuted
            is_conclusive = _is_conclusive(search, attempt, shown)
            if evidence.is_settled or patience().passed or is_conclusive:
                break
    finally:
        if tried:
            search.relaxation, search.last = max(tried, key=lambda pair: pair[0].bound)
            search.history.append(_step(search, plan, search.relaxation, search.last, started))
    return is_conclusive


def _directly(search: Search, plan: Plan) -> bool:
    """Hand in what the direct route shows, and return whether a solver would add nothing."""
    started, dense = time.perf_counter(), plan.minus(CorrelativeSparsity)
    attempt = None if plan.denominator.power else direct_attempt(search, dense)
    if not attempt or not (shown := unrefined_bound(attempt, search.deadline)):
        return False
    search.relaxation, search.last = _hand_in(search, attempt, shown), attempt
    search.history.append(_step(search, dense, search.relaxation, attempt, started))
    # A stall suggests that this order leaves a gap, so a solver may not take all the time left.
    is_affordable = search.solver.affords(attempt.size, search.deadline.remaining / 2)
    return search.evidence.is_settled or not is_affordable


def _step(
    search: Search, plan: Plan, solution: MomentSolution, attempt: Attempt, started: float
) -> Step:
    is_refuted = solution.bound > search.evidence.value  # so its assumption was false
    return Step(
        plan.order,
        -math.inf if is_refuted else rounded_down(solution.bound),
        search.value,
        attempt.answer.solver,
        attempt.relaxation.program.sides,
        len(attempt.presolved.program.cost),
        time.perf_counter() - started,
        plan.variant,
    )


def _hand_in(search: Search, attempt: Attempt, shown: VerifiedBound) -> MomentSolution:
    solution = MomentSolution(attempt, attempt, shown)
    solution.assumptions += [ATTAINED] * (
        attempt.plan.has(OptimalityConditions) and not search.natural.is_compact
    )
    search.evidence.bounds.append(Bound(shown.value, solution, solution.assumptions))
    return solution


def _checked_bound(
    search: Search, attempt: Attempt, patience: Deadline | None
) -> VerifiedBound | None:
    """Take the routes to a sound bound in turn, until one closes the gap."""
    if attempt.gamma is None:
        return None
    scaled, aim = attempt.scaled, Aim()
    if not search.best or scaled.from_user(search.best.value) - attempt.gamma > SOLVER_NOISE:
        look_around(search)
    if search.best:
        slack = min(clipped_float(search.evidence.slack / scaled.unit), 1e3)
        aim = Aim(scaled.from_user(search.best.value), slack)
    is_promising = abs(aim.value - attempt.gamma) < NEAR and not scaled.is_compact
    routes = [_by_margin, _by_box, _by_identity] if is_promising and patience else [_by_margin]
    if (
        attempt.plan.has(OptimalityConditions) and is_promising
    ):  # optimality conditions rarely leave a margin
        routes = [_by_box, _by_margin, _by_identity]
    elif attempt.answer.claim == "stalled" and (
        attempt.plan.has(OptimalityConditions) or attempt.plan.denominator.power
    ):
        routes = routes if is_promising or scaled.is_compact else []
    shown: list[VerifiedBound] = []
    for route in routes:
        if route is _by_margin or not (patience and patience.passed):
            shown += filter(None, [route(search, attempt, aim, patience or search.deadline)])
        if any(aim.value - scaled.from_user(each.value) <= aim.slack for each in shown):
            break
    return max(shown, key=lambda each: each.value, default=None)


def _by_margin(search: Search, attempt: Attempt, aim: Aim, _: Deadline) -> VerifiedBound | None:
    return sound_bound(attempt, search.deadline, aim)


def _by_box(search: Search, attempt: Attempt, aim: Aim, _: Deadline) -> VerifiedBound | None:
    """A bound in the box of the points that are no worse than the best holds up to its value."""
    if (box := box_of_better_points(search, attempt.scaled)) is None or is_empty(box):
        return None
    shown = sound_bound(attempt, search.deadline, aim, box)
    return shown and replace(shown, value=min(shown.value, search.evidence.value))


def _by_identity(
    search: Search, attempt: Attempt, aim: Aim, patience: Deadline
) -> VerifiedBound | None:
    return exact_bound(attempt, search.solver, patience, aim)


def _explain(
    search: Search, attempt: Attempt, name: str, patience: Deadline
) -> tuple[MomentSolution, Attempt] | None:
    """Where there is no bound, look for a proof of infeasibility, or for a ray."""
    # Optimality conditions that nothing meets show only that no minimum is attained.
    is_whole = search.natural.is_compact or not attempt.plan.has(OptimalityConditions)
    shown = refutation(attempt, search.deadline) if is_whole else None
    if not shown:
        look_around(search)
    if not (shown or search.best) and (attempt.ansatz.objective or not is_whole):
        plan = attempt.plan.minus(OptimalityConditions, Denominator)
        attempt = _prepared(search, attempt.scaled, plan, is_feasibility=True)
        attempt.solve(search.solver, name, search.deadline)
        if attempt.y is not None:
            draw_points(search, attempt)
        shown = None if search.best else refutation(attempt, search.deadline)
    if not (shown or search.best or patience.passed):
        shown = exact_refutation(attempt, search.solver, patience)
    if shown:
        return _hand_in(search, attempt, shown), attempt
    if attempt.answer.claim != "solved":
        seek_ray(search)
    return None


def _is_conclusive(search: Search, attempt: Attempt, shown: VerifiedBound | None) -> bool:
    """Return whether the relaxation itself, and not round-off, leaves the gap open."""
    if attempt.gamma is None:
        return attempt.answer.claim == "unbounded"
    noise, best, scaled = SOLVER_NOISE * (1 + abs(attempt.gamma)), search.best, attempt.scaled
    short = scaled.from_user(best.value) - attempt.gamma if best else math.inf
    if shown is None:  # a stronger plan that is far from closing the gap is not worth retrying
        return bool(
            best
            and short > 100 * noise
            and (attempt.plan.has(OptimalityConditions) or attempt.plan.denominator.power)
        )
    return attempt.gamma - scaled.from_user(shown.value) < 10 * noise and short > noise


def _first_scaling(search: Search, plan: Plan) -> Scaled:
    """Choose the scaling by a local search, where a first solve in a poor one would be wasted."""
    if search.history or not (plan.has(CorrelativeSparsity) or plan.has(OptimalityConditions)):
        return search.scaled
    look_around(search)
    if not (best := search.best) or search.natural.is_compact:
        return search.scaled
    if plan.has(CorrelativeSparsity):  # away from the minimizer, errors add up along a chain
        return Scaled(search.problem, scaling_around(search.problem, best.x))
    old = search.scaled.scaling  # the conditions have high degrees, whose moments must stay small
    bits = np.log2(old.scales * np.maximum(1, 2 * np.abs(old.to_z(best.x))))
    return Scaled(search.problem, Scaling.rounded(old.shift, bits))


def _prepared(search: Search, scaled: Scaled, plan: Plan, is_feasibility: bool = False) -> Attempt:
    problem = scaled.problem
    if is_feasibility:
        problem = replace(problem, objective=Polynomial(), divisor=ONE)
    ansatz = plan.minus(NewtonPolytope).ansatz(problem)
    _require_time(search, ansatz.size, PRUNING_GAIN)
    attempt = Attempt(scaled, plan, ansatz.pruned() if plan.has(NewtonPolytope) else ansatz)
    _require_time(search, attempt.size, 1)
    return attempt


def _require_time(search: Search, size: Size, gain: float) -> None:
    size.require_memory("auto", SMALLER)
    seconds = search.solver.seconds(size)
    if seconds > gain * (1 + OPTIMISM * search.deadline.remaining):
        raise LimitError(
            f"it would take some {seconds:,.0f} s" + f"; {more_time()}" * (seconds < HOUR)
        )


def _trials(search: Search, first: Attempt) -> Iterator[tuple[Attempt, str]]:
    """Yield the first attempt, then the same plan in other scalings, then with other solvers."""
    name, *others = search.solver.candidates(first.size)
    yield first, name
    if others and first.answer.claim != "solved" and first.size.seconds(name) > SLOW:
        yield Attempt(first.scaled, first.plan, first.ansatz), others.pop(0)
    problem, seen, best = search.problem, {first.scaled.scaling}, search.best
    scalings = [None if search.natural.is_compact or not search.turned else search.turned.scaling]
    scalings += [scaling_around(problem, best.x)] if best else []
    if first.y is not None or best:
        old = first.scaled.scaling
        reach = first.reach([old.to_z(best.x)] if best else [])
        scalings.append(Scaling.rounded(old.shift, np.log2(old.scales * reach)))
    for scaling in [*scalings, search.natural.scaling, Scaling.identity(problem.count)]:
        if scaling and scaling not in seen:
            seen.add(scaling)
            with suppress(LimitError):
                yield _prepared(search, Scaled(problem, scaling), first.plan), name
    for other in others[:1]:
        yield Attempt(first.scaled, first.plan, first.ansatz), other
