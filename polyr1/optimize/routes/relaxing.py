"""Solving one relaxation, and while its check fails, in other scalings or by other solvers."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from polyr1.algebra.intervals import is_empty
from polyr1.algebra.linear import Span
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.algebra.scaling import Scaled, Scaling, scaling_around, unit_of
from polyr1.errors import LimitError
from polyr1.moment.ansatz import SMALLER, dense_size
from polyr1.moment.attempt import SOLVER_NOISE, Attempt
from polyr1.moment.bounds import Aim, VerifiedBound, refutation, verified_bound
from polyr1.moment.exact_bounds import bound_by_rounding, refutation_by_rounding
from polyr1.moment.extraction import Truncations, gaussian_points
from polyr1.moment.plan import Denominator, NewtonPolytope, OptimalityConditions, Plan
from polyr1.moment.positivstellensatz import rounding_cost
from polyr1.moment.solution import MomentSolution
from polyr1.moment.sparsity import CorrelativeSparsity, TermSparsity, variable_cliques
from polyr1.optimize.points.local import crossover
from polyr1.optimize.routes.local_search import maximize_least_slack
from polyr1.optimize.routes.search import MAX_EARLY_VARIABLES, Search, Step
from polyr1.optimize.routes.sublevel import bounded_sublevel
from polyr1.sdp.solvers import Size
from polyr1.support.arrays import Vector
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, OutOfTime, checkpoint, until_deadline
from polyr1.support.rounds import Steps

PRUNING_GAIN = 30  # how much cheaper the reductions might make a relaxation
OPTIMISM = 3  # the search stops at a relaxation that should take this many times what is left
HOUR = 3600  # a relaxation that costs more is out of reach, whatever the time limit
MAX_FIRST = 30  # a first relaxation that costs more waits for its turn like any other
SLOW = 0.5  # when a solve of this cost stalls, another solver comes before another scaling
NEAR = 1e-3  # in scaled units: a solver's γ this near the best value is worth an exact identity
DRAWS, DRAWS_FOR_ALL = 6, 60  # starts drawn from moments that are not flat
ATOM_DRIFT = 0.05  # in scaled units, how far polishing may move an atom that was a minimizer


def expected_cost(search: Search, plan: Plan) -> float:
    """Estimate the cost of a plan's moment matrices before they are built and reduced."""
    counts = [search.problem.count]
    if plan.has(CorrelativeSparsity):
        counts = [*map(len, variable_cliques(search.problem, plan.order))]
    sizes = [dense_size(count, plan.order) for count in counts]
    return search.solver.seconds(Size(sum(s.variables for s in sizes), [s.sides[0] for s in sizes]))


def relax(search: Search, plan: Plan, goes_first: bool = False, is_thorough: bool = True) -> Steps:
    """Add what a plan shows. Try again until its gap is the relaxation's own, and not round-off."""

    def price(cost: float) -> float:
        return 0 if goes_first and cost < MAX_FIRST else cost

    yield price(expected_cost(search, plan) / PRUNING_GAIN)
    record = Record(search)
    for tries, (attempt, name) in enumerate(_trials(search, plan)):
        cost = _cost(search, attempt, name)
        yield cost if tries else price(cost)
        _require_time(search, attempt.size.seconds(name))
        attempt.solve(search.solver, name, search.deadline)
        try:
            for wait in _draw_points(search, attempt) if attempt.y is not None else ():
                record.add(attempt, None)
                yield wait
        finally:
            record.add(attempt, None)
        if attempt.gamma is not None:
            yield from _bound(search, attempt, record, is_thorough and tries < 2)
        if not record.bounds[attempt]:
            yield from _refute(search, attempt, name, record)
        if not is_thorough or _is_conclusive(search, attempt, record.bounds[attempt]):
            return
        yield cost / 10  # to prepare the next try


class Record:
    """The tries at one plan. The best of them stands in the history."""

    def __init__(self, search: Search) -> None:
        self.search, self._place = search, len(search.history)
        self.bounds: dict[Attempt, VerifiedBound | None] = {}
        self._best: MomentSolution | None = None

    def add(self, attempt: Attempt, shown: VerifiedBound | None) -> None:
        search, solution = self.search, MomentSolution(attempt, attempt, shown)
        self.bounds[attempt] = shown or self.bounds.get(attempt)
        if shown:
            search.evidence.add(shown.evidence)
            search.sources[shown.evidence] = solution
        if self._best and solution.bound <= self._best.bound:
            return
        # A later route may have added steps, so an entry that is outdone moves to the end.
        seconds = search.lap() + (search.history.pop(self._place).seconds if self._best else 0)
        is_refuted = solution.bound > search.evidence.value  # so its assumption was false
        self._best, self._place = solution, len(search.history)
        search.relaxation, search.last = solution, attempt
        search.history.append(
            Step(
                attempt.plan.order,
                -math.inf if is_refuted else rounded_down(solution.bound),
                search.value,
                attempt.answer.solver,
                attempt.relaxation.program.sides,
                len(attempt.presolved.program.cost),
                seconds,
                attempt.plan.variant,
            )
        )


def _cost(search: Search, attempt: Attempt, name: str) -> float:
    """Estimate the cost of a solve, of the searches from its moments, and of its check."""
    return 0.015 + 1.5 * attempt.size.seconds(name) + 4 * search.points.cost


def _bound(search: Search, attempt: Attempt, record: Record, is_thorough: bool) -> Steps:
    """Verify the solver's identity in floating point. If that falls short, try harder."""
    scaled, gamma, aim = attempt.scaled, attempt.gamma or 0.0, Aim()
    if not search.best or scaled.from_user(search.best.value) - gamma > SOLVER_NOISE:
        search.points.explore(search.scaled, search.rng)
    if search.best:
        slack = min(clipped_float(search.evidence.slack / scaled.unit), 1e3)
        aim = Aim(scaled.from_user(search.best.value), slack)
    is_promising = abs(aim.value - gamma) < NEAR and not scaled.is_compact
    is_hopeless = attempt.answer.claim == "stalled" and _is_strengthened(attempt.plan)
    if is_promising or scaled.is_compact or not is_hopeless:
        record.add(attempt, verified_bound(attempt, search.deadline, aim))
    if is_promising and is_thorough:
        cost = _cost(search, attempt, search.solver.candidates(attempt.size)[0])
        yield cost
        if (within := bounded_sublevel(search, scaled)) and not is_empty(within.box):
            record.add(attempt, verified_bound(attempt, search.deadline, aim, within))
        yield cost + rounding_cost(attempt.size)
        record.add(attempt, bound_by_rounding(attempt, search.solver, search.deadline, aim))


def _refute(search: Search, attempt: Attempt, name: str, record: Record) -> Steps:
    """Where there is no bound, look for a proof that no point is feasible."""
    # Optimality conditions that nothing meets show only that no minimum is attained.
    is_whole = search.natural.is_compact or not attempt.plan.has(OptimalityConditions)
    if is_whole and (shown := refutation(attempt, search.deadline)):
        return record.add(attempt, shown)
    search.points.explore(search.scaled, search.rng)
    if not search.best and (attempt.ansatz.objective or not is_whole):
        plan = attempt.plan.minus(OptimalityConditions, Denominator)
        problem = replace(attempt.scaled.problem, objective=Polynomial(), divisor=ONE)
        attempt = Attempt(attempt.scaled, plan, plan.ansatz(problem), is_feasibility=True)
        attempt.solve(search.solver, name, search.deadline)
        if attempt.y is not None:
            yield from _draw_points(search, attempt)
        if not search.best and (shown := refutation(attempt, search.deadline)):
            return record.add(attempt, shown)
    if not search.best and attempt.answer.claim == "infeasible":
        yield _cost(search, attempt, name) + rounding_cost(attempt.size)
        if shown := refutation_by_rounding(attempt, search.solver, search.deadline):
            record.add(attempt, shown)


def _is_strengthened(plan: Plan) -> bool:
    return plan.has(OptimalityConditions, Denominator)


def _is_conclusive(search: Search, attempt: Attempt, shown: VerifiedBound | None) -> bool:
    """Return whether the relaxation itself, and not round-off, leaves the gap open."""
    if attempt.gamma is None:
        return attempt.answer.claim == "unbounded"
    noise, best, scaled = SOLVER_NOISE * (1 + abs(attempt.gamma)), search.best, attempt.scaled
    short = scaled.from_user(best.value) - attempt.gamma if best else math.inf
    if shown is None:  # a stronger plan that is far from closing the gap is not worth retrying
        return bool(best and short > 100 * noise and _is_strengthened(attempt.plan))
    return attempt.gamma - scaled.from_user(shown.value) < 10 * noise and short > noise


def _trials(search: Search, plan: Plan) -> Iterator[tuple[Attempt, str]]:
    """Yield a first attempt with its solver, then the plan in other scalings and other solvers."""
    first = _prepared(search, _first_scaling(search, plan), plan)
    name, *others = search.solver.candidates(first.size)
    yield first, name
    if others and first.answer.claim != "solved" and first.size.seconds(name) > SLOW:
        yield Attempt(first.scaled, plan, first.ansatz), others.pop(0)
    seen = {first.scaled.scaling}
    for scaling in _other_scalings(search, first):
        if scaling and scaling not in seen:
            seen.add(scaling)
            with suppress(LimitError):
                yield _prepared(search, Scaled(search.problem, scaling), plan), name
    for other in others[:1]:
        yield Attempt(first.scaled, plan, first.ansatz), other


def _first_scaling(search: Search, plan: Plan) -> Scaled:
    """Choose the scaling by a local search, where a first solve in a poor one would be wasted."""
    if search.last or not plan.has(CorrelativeSparsity, OptimalityConditions):
        return search.scaled
    search.points.explore(search.scaled, search.rng)
    if not (best := search.best) or search.natural.is_compact:
        return search.scaled
    if plan.has(CorrelativeSparsity):  # away from the minimizer, errors add up along a chain
        return Scaled(search.problem, scaling_around(search.problem, best.x))
    old = search.scaled.scaling  # the conditions have high degrees, whose moments must stay small
    bits = np.log2(old.scales * np.maximum(1, 2 * np.abs(old.to_z(best.x))))
    return Scaled(search.problem, Scaling.rounded(old.shift, bits))


def _other_scalings(search: Search, first: Attempt) -> Iterator[Scaling | None]:
    old = first.scaled.scaling
    if not search.natural.is_compact and search.rotated:
        yield search.rotated.scaling
    if search.best:
        yield scaling_around(search.problem, search.best.x)
    if first.y is not None or search.best:
        reach = first.reach([old.to_z(search.best.x)] if search.best else [])
        yield Scaling.rounded(old.shift, np.log2(old.scales * reach))
    yield slack_scaling(search.problem)
    yield from (search.natural.scaling, Scaling.identity(search.problem.count))


def slack_scaling(problem: Problem) -> Scaling | None:
    """Take the slacks of linear inequalities as the variables, which opens up a thin wedge."""
    rows, n = [g for g in problem.inequalities if g.degree == 1], problem.count
    if not n <= min(len(rows), MAX_EARLY_VARIABLES) or problem.irrational is not None:
        return None
    slopes = [{word: c for word, c in g.terms.items() if word} for g in rows]
    rows = [rows[k] * (1 / unit_of(rows[k])) for k in Span(slopes, Deadline()).independent]
    if len(rows) < n:
        return None
    columns = Span([{k: g[(i,)] for k, g in enumerate(rows)} for i in range(n)], Deadline())
    sides = [{k: -g[()] for k, g in enumerate(rows)}, *({k: 1} for k in range(n))]
    vertex, *edges = (
        [x.get(i, Fraction(0)) for i in range(n)] for x in (columns.solve(b) or {} for b in sides)
    )
    return Scaling(tuple(vertex), (Fraction(1),) * n, tuple(zip(*edges)))


def _prepared(search: Search, scaled: Scaled, plan: Plan) -> Attempt:
    ansatz = plan.minus(NewtonPolytope).ansatz(scaled.problem)
    ansatz.size.require_memory("auto", SMALLER)
    _require_time(search, search.solver.seconds(ansatz.size), gain=100)
    return Attempt(scaled, plan, ansatz.pruned() if plan.has(NewtonPolytope) else ansatz)


def _require_time(search: Search, cost: float, gain: float = 1) -> None:
    """Refuse a relaxation that is out of reach, and stop the search at one that would end late."""
    is_late, message = (
        cost > gain * (1 + OPTIMISM * search.deadline.remaining),
        f"it would take some {cost:,.0f} s",
    )
    if search.settings.order is not None:
        if is_late:
            raise LimitError(f"{message}; {more_time()}" if cost < HOUR else message)
    elif cost > gain * HOUR:
        raise LimitError(message)
    elif is_late:
        raise OutOfTime(f"{message}; {more_time()}")


def _draw_points(search: Search, attempt: Attempt) -> Steps:
    """Search from the atoms of flat moments, or else from points drawn at random from them."""
    scaled, points, cliques = attempt.scaled, search.points, attempt.ansatz.cliques
    atoms = _atoms(search, attempt)
    ends = points.search(scaled, atoms)
    stayed = [z is not None and np.abs(z - atom).max() < ATOM_DRIFT for atom, z in zip(atoms, ends)]
    # Only an interior-point method ends at moments of the top rank, which show every minimizer.
    is_central = attempt.answer.solver != "scs" and not attempt.plan.has(TermSparsity)
    if atoms and all(stayed) and is_central and _meets_best(search, attempt):
        search.flat_rank = len(atoms)
        return
    if points.local_minima:  # if none was shown to be feasible, the set may have no interior
        maximize_least_slack(search)
    for start in gaussian_points(attempt.moments, cliques, DRAWS, search.rng):
        if points.local_minima and not search.best:  # such searches are slow, and seldom help
            yield 4 * points.cost
        points.search(scaled, [start])
        checkpoint()
    if search.settings.all_solutions and len(cliques) == 1 and _meets_best(search, attempt):
        draws = gaussian_points(attempt.moments, cliques, DRAWS_FOR_ALL, search.rng)[1:]
        due = 0
        for k, start in enumerate(until_deadline(draws)):
            if k >= due and k >= (due := 2 * DRAWS * len(points.minimizers(search.evidence.slack))):
                break
            points.search(scaled, [start])
    if len(cliques) > 1 and points.local_minima:
        parents = [scaled.scaling.to_z(x) for x in points.local_minima]
        parents.sort(key=points.polisher(scaled).f)
        points.search(scaled, [crossover(scaled.problem.objective, cliques, parents)])


def _atoms(search: Search, attempt: Attempt) -> list[Vector]:
    """Return the points of a flat truncation. Several cliques must each have rank 1."""
    moments, cliques = attempt.moments, attempt.ansatz.cliques
    if len(cliques) > 1:
        is_single = all(Truncations.of(moments, c, 1).ranks == [1, 1] for c in cliques)
        return list(gaussian_points(moments, cliques, 0, search.rng)) if is_single else []
    truncations = Truncations.of(moments, cliques[0], attempt.plan.order)
    t = truncations.flat_order
    return [] if t is None else list(truncations.atoms(t, truncations.ranks[t], search.rng)[1])


def _meets_best(search: Search, attempt: Attempt) -> bool:
    best, gamma = search.best, attempt.gamma
    if best is None or gamma is None:
        return False
    return attempt.scaled.from_user(best.value) - gamma < SOLVER_NOISE
