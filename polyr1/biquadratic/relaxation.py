"""The routes to the compact relaxation's optimum.

A route yields the best solution that it has so far, so it may be cut short at any moment.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from polyr1.algebra.round_off import below
from polyr1.biquadratic.direct import aligned_gram, dense_bound, low_rank_bound
from polyr1.biquadratic.factored import MAX_ORDER, Factored, Pair, coordinate_pair
from polyr1.biquadratic.local import descend, descend_each, distinct, random_starts, spectral_starts
from polyr1.biquadratic.rounding import decomposition, purified, spectral_pairs
from polyr1.biquadratic.solution import ABSOLUTE_GAP, FormSolution, meets
from polyr1.moment.spheres.bounds import RelaxedForm
from polyr1.moment.spheres.effort import has_time, is_overdue, require_time, spectrum_seconds
from polyr1.moment.spheres.levels import Level
from polyr1.sdp.refine import refine_dual
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import EPSILON, Matrix
from polyr1.support.options import more_time, option
from polyr1.support.resources import Deadline, OutOfTime, require_memory

if TYPE_CHECKING:
    from polyr1.biquadratic.form import BiquadraticForm

MAX_LEVEL = 5
EXTRA_STARTS = 6
MAX_COORDINATE_PAIRS = 16
SECONDS_FOR_ALL_MINIMIZERS = 2  # what "auto" spends on an SDP when the bound is already met
SECONDS_FOR_A_BOUND = 180  # and when it is not
SOLVER_NOISE = 1e-5  # of B's largest entry: a gap this small may be the solver's error alone

Route = Generator[FormSolution, None, FormSolution]  # returns its last solution


def best_in_time(
    form: BiquadraticForm, route: Iterator[FormSolution], deadline: Deadline
) -> FormSolution:
    """Follow a route to its end, or until the time is up."""
    found: list[FormSolution] = []
    try:
        with deadline.enforced():
            for solution in route:
                found = [solution]
    except OutOfTime as error:
        best = found[0] if found else first_glance(form)
        return best if best.tight else replace(best, reason=str(error))
    return found[0]


def relax(
    form: BiquadraticForm, level: Level, solver: Solver | None, deadline: Deadline, seed: int
) -> Route:
    """Take the direct route where it is allowed and suffices, and else solve the SDP."""
    if solver is not None and (solver.name != "auto" or level != Level(form.dims)):
        yield (best := sdp_route(form, level, solver, deadline))
        return best
    best, is_unique = yield from direct_route(form, deadline, seed)
    budget = SECONDS_FOR_ALL_MINIMIZERS if best.tight else SECONDS_FOR_A_BOUND
    if solver is None or (best.tight and is_unique) or solver.seconds(level.size) > budget:
        return best
    solved = sdp_route(form, level, solver, deadline.within(SECONDS_FOR_A_BOUND), best)
    yield (best := solved if solved.tight or solved.bound > best.bound else best)
    return best


def climb(
    form: BiquadraticForm, solver: Solver, deadline: Deadline, seed: int
) -> Iterator[FormSolution]:
    """Raise the level, one side at a time and the smaller SDP first, until the bound is met."""
    best = yield from relax(form, Level(form.dims), solver, deadline, seed)
    levels = [Level(form.dims, s, t) for s, t in product(range(1, MAX_LEVEL + 1), repeat=2)][1:]
    for level in sorted(levels, key=lambda level: (level.size.variables, level.t)):
        if best.tight or not solver.affords(level.size, deadline.remaining):
            break
        higher = sdp_route(form, level, solver, deadline, best)
        yield (best := higher if higher.tight or higher.bound >= best.bound else best)
    if not best.tight:
        yield replace(best, reason=f"no level within the limits meets the bound; {more_time()}")


def first_glance(form: BiquadraticForm) -> FormSolution:
    """Return the best coordinate pair, with the bound that needs no linear algebra."""
    if not form.is_built_of_squares:
        diagonal = form._unit_matrix.diagonal()
    elif rows := form.factored.empty_rows(MAX_COORDINATE_PAIRS):
        require_memory(
            8 * MAX_COORDINATE_PAIRS * sum(form.dims), "the pairs", "renumber the indices"
        )
        return _direct(form, 0.0, 0.0, [coordinate_pair(form.dims, row) for row in rows])
    else:
        diagonal = np.maximum(form.factored.diagonal.ravel(), 0)
    pair = coordinate_pair(form.dims, int(diagonal.argmin()))
    return _direct(form, _plain_bound(form), float(diagonal.min()), [pair])


def direct_route(
    form: BiquadraticForm, deadline: Deadline, seed: int
) -> Generator[FormSolution, None, tuple[FormSolution, bool]]:
    """Certify a local minimizer. Also return whether it is seen to be the only one."""
    if form.is_built_of_squares and form.factored.empty_row_count:
        yield (best := first_glance(form))
        return best, False

    B = _factored(form, deadline)
    require_time(deadline, spectrum_seconds(B.columns))
    found = [descend(B, *spectral_starts(B)[0])]
    corner = coordinate_pair(B.dims, int(B.diagonal.argmin()))
    if B.diagonal.min() <= B.value(*found[0]):
        found.append(descend(B, *corner))
    value, pairs = best_pairs(B, found, _least_value(form))
    yield _direct(form, _plain_bound(form), value, pairs)
    best, is_unique = _certified(form, value, pairs, deadline)
    if not best.tight:
        yield best
        require_time(deadline, spectrum_seconds(B.columns))
        starts = spectral_starts(B, EXTRA_STARTS)[1:] + random_starts(B, EXTRA_STARTS, seed)
        found += descend_each(B, [*starts, corner])
        best, is_unique = _certified(form, *best_pairs(B, found, _least_value(form)), deadline)
    yield best
    return best, is_unique


def sdp_route(
    form: BiquadraticForm,
    level: Level,
    solver: Solver,
    deadline: Deadline,
    earlier: FormSolution | None = None,
) -> FormSolution:
    """Solve the SDP, polish the pairs that G[y*] gives, and check the dual."""
    level.size.require_memory(solver.name, f"use {option('solver', 'auto')} at level (1, 1)")
    checking = 8 * spectrum_seconds(level.size.sides[0]) + level.seconds_to_build / 4
    if not has_time(deadline, level.seconds_to_build + checking):
        return _without_sdp(form, earlier, deadline, f"time ran out for the SDP; {more_time()}")
    B = _factored(form, deadline)
    relaxed = RelaxedForm(level, form._unit_matrix, form._uncertainty)
    program = relaxed.relaxation.program
    answer = solver.solve(program, deadline.within(deadline.remaining - checking))
    if answer.y is None or answer.grams is None or answer.multipliers is None:
        reason = answer.message or f"{answer.solver} found no solution"
        return _without_sdp(form, earlier, deadline, reason)

    G = level.marginal(relaxed.relaxation, answer.y)
    rounded = spectral_pairs(G, form.dims)
    is_met = earlier is not None and earlier.tight
    verdict = decomposition(
        G, form.dims, deadline.within(SECONDS_FOR_ALL_MINIMIZERS) if is_met else deadline
    )
    atoms = [(a, b) for _, a, b in verdict.atoms] if verdict else []
    found = descend_each(B, distinct(atoms + rounded)) + (earlier.pairs if earlier else [])
    value, pairs = best_pairs(B, found, _least_value(form))
    guess = answer.grams[0], answer.multipliers[0]
    bound, gram = _best_dual(relaxed, guess, value, pairs[0], deadline)
    bound = max(bound, _least_value(form))

    tight = meets(value, bound, 1.0)
    clean = purified(G, pairs) if tight and not is_overdue() else None
    stopped = f"{answer.solver} stopped early, so the bound may lie below p*"
    gap = "no pair found meets the bound; a higher level may close the gap"
    return FormSolution(
        form,
        (level.s, level.t),
        answer.solver,
        *_in_users_units(form, bound, value),
        pairs,
        spectral_pairs=() if tight else tuple(rounded),
        reason="" if tight else gap if answer.claim == "solved" else stopped,
        solved_matrix=G if clean is None else clean,
        solved_gram=gram * form.scale,
        decided=verdict if clean is None else None,
    )


def _without_sdp(
    form: BiquadraticForm, earlier: FormSolution | None, deadline: Deadline, reason: str
) -> FormSolution:
    fallback = earlier or best_in_time(form, direct_route(form, deadline, seed=0), deadline)
    return fallback if fallback.tight else replace(fallback, reason=reason)


def _best_dual(
    relaxed: RelaxedForm, guess: tuple[Matrix, float], value: float, pair: Pair, deadline: Deadline
) -> tuple[float, Matrix]:
    """Check the solver's dual point and some improvements of it, and return the best."""
    bound, gram = relaxed.checked_gram(*guess)
    duals = [(bound, gram)]
    if relaxed.level.s == relaxed.level.t == 1:
        # The solver's Gram matrix is one more matrix of the form, to align with the best pair.
        gamma, aligned = aligned_gram(gram + bound * np.eye(len(gram)), *pair)
        duals += [relaxed.checked_gram(aligned, gamma), relaxed.checked_gram(relaxed.B, 0.0)]
    is_near = value - bound < SOLVER_NOISE and not any(meets(value, d[0], 1.0) for d in duals)
    program = relaxed.relaxation.program
    if is_near and has_time(deadline, spectrum_seconds(len(program.cost)) / 2):
        target = np.array([value - ABSOLUTE_GAP / 4])
        with suppress(OutOfTime):
            grams, _ = refine_dual(program, [gram], target, deadline)
            duals.append(relaxed.checked_gram(grams[0], target[0]))
    return max(duals, key=lambda dual: dual[0])


def _factored(form: BiquadraticForm, deadline: Deadline) -> Factored:
    """Return the form in the shape that local descent works on."""
    side = form.dims[0] * form.dims[1]
    if side <= MAX_ORDER and (not form.is_built_of_squares or form.factored.columns > side):
        require_time(deadline, 2 * spectrum_seconds(side))
    return form.factored.narrowed()


def _certified(
    form: BiquadraticForm, value: float, pairs: list[Pair], deadline: Deadline
) -> tuple[FormSolution, bool]:
    """Take the direct bound at the best pair, by way of the smaller matrices."""
    B = form.factored
    require_time(deadline, 2 * spectrum_seconds(B.order))
    if form.is_built_of_squares and B.side > B.order + 1:
        bound, is_unique = low_rank_bound(B, *pairs[0])
    else:
        bound, is_unique = dense_bound(form._unit_matrix, form._uncertainty, *pairs[0])
    solution = _direct(form, max(bound, _plain_bound(form)), value, pairs)
    if solution.tight:
        return solution, is_unique
    remedy = f"{option('solver', 'scs')} solves the SDP itself"
    reason = f"the direct bound is valid but may lie below p*; {remedy}"
    return replace(solution, reason=reason), False


def _least_value(form: BiquadraticForm) -> float:
    return 0.0 if form.is_built_of_squares else -np.inf


def _plain_bound(form: BiquadraticForm) -> float:
    """Return 0 for a sum of squares, and else Gershgorin's bound for B / scale."""
    if form.is_built_of_squares:
        return 0.0
    B = form._unit_matrix
    sums = np.abs(B).sum(axis=1)
    least = (2 * np.maximum(B.diagonal(), 0) - sums).min()
    return float(least - (len(B) + 2) * EPSILON * sums.max() - form._uncertainty)


def _direct(form: BiquadraticForm, bound: float, value: float, pairs: list[Pair]) -> FormSolution:
    return FormSolution(form, (1, 1), "direct", *_in_users_units(form, bound, value), pairs)


def _in_users_units(form: BiquadraticForm, bound: float, value: float) -> tuple[float, float]:
    """Scale a bound, rounding down, and a value, which round-off may have put below it."""
    scaled = max(below(bound * form.scale), _least_value(form)) if bound else 0.0
    return min(scaled, value * form.scale), value * form.scale


def best_pairs(B: Factored, pairs: Sequence[Pair], floor: float) -> tuple[float, list[Pair]]:
    """Return the least value among the pairs, and the distinct pairs that share it."""
    ranked = sorted(((max(B.value(*pair), floor), pair) for pair in pairs), key=lambda r: r[0])
    least = ranked[0][0]
    return least, distinct(pair for value, pair in ranked if meets(value, least, 1.0))
