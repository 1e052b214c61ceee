"""The order in which the direct route, the SDP and the higher levels are tried.

A route yields the best solution that it has so far, so the clock may stop it at any moment.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

from polyr1.algebra.factored import Dims, coordinate_pair
from polyr1.biquadratic.direct import DirectDual, aligned_dual, best_dual
from polyr1.biquadratic.local import (
    descend,
    descend_each,
    distinct,
    first_start,
    random_starts,
    spectral_starts,
)
from polyr1.biquadratic.relaxation import (
    SECONDS_FOR_ALL_MINIMIZERS,
    NotSolved,
    best_pairs,
    solve_relaxation,
)
from polyr1.biquadratic.solution import FormSolution
from polyr1.moment.levels import Level
from polyr1.sdp.solvers import Solver
from polyr1.support.options import more_time, option
from polyr1.support.resources import (
    Deadline,
    OutOfTime,
    require_memory,
    require_time,
    spectrum_seconds,
)
from polyr1.verify.forms import UnitPair, by_gershgorin, verified_pair

if TYPE_CHECKING:
    from polyr1.biquadratic.form import BiquadraticForm

MAX_LEVEL = 5
EXTRA_STARTS = 6
MAX_COORDINATE_PAIRS = 16
SECONDS_FOR_A_BOUND = 180  # "auto" solves no SDP that is estimated to take longer

Route = Generator[FormSolution, None, FormSolution]  # returns its last solution


def relax(
    form: BiquadraticForm,
    level: Level,
    solver: Solver | None,
    deadline: Deadline,
    seed: int,
    separability: str = "auto",
) -> Route:
    """Take the direct route where it is allowed and suffices, and else solve the SDP."""
    if solver is not None and (solver.name, level, separability) != (
        "auto",
        Level(form.dims),
        "auto",
    ):
        yield (best := sdp_route(form, level, solver, deadline, separability=separability))
        return best
    best = yield from direct_route(form, seed)
    budget = SECONDS_FOR_ALL_MINIMIZERS if best.tight else SECONDS_FOR_A_BOUND
    if solver is None or (best.tight and best.isolated) or solver.seconds(level.size) > budget:
        return best
    solved = sdp_route(form, level, solver, deadline.within(SECONDS_FOR_A_BOUND), best)
    yield (best := solved if solved.tight or solved.bound > best.bound else best)
    return best


def raise_level(
    form: BiquadraticForm, solver: Solver, deadline: Deadline, seed: int
) -> Iterator[FormSolution]:
    """Raise the level, one side at a time and the smaller SDP first, until the bound is met."""
    best = yield from relax(form, Level(form.dims), solver, deadline, seed)
    for level in higher_levels(form.dims):
        if best.tight or not solver.affords(level.size, deadline.remaining):
            break
        higher = sdp_route(form, level, solver, deadline, best)
        yield (best := higher if higher.tight or higher.bound >= best.bound else best)
    if not best.tight:
        yield replace(best, reason=f"no level within the limits meets the bound; {more_time()}")


def higher_levels(dims: Dims) -> list[Level]:
    """Return the levels above (1, 1), the smaller SDP first."""
    levels = [Level(dims, s, t) for s, t in product(range(1, MAX_LEVEL + 1), repeat=2)][1:]
    return sorted(levels, key=lambda level: (level.size.variables, level.t))


def best_in_time(
    form: BiquadraticForm, route: Iterator[FormSolution], deadline: Deadline
) -> FormSolution:
    """Follow a route to its end, or until the time is up."""
    best = None
    try:
        with deadline.enforced():
            for solution in route:
                best = solution
    except OutOfTime as error:
        best = best or best_coordinate_pairs(form)
        return best if best.tight else replace(best, reason=str(error))
    return best or best_coordinate_pairs(form)


def direct_route(form: BiquadraticForm, seed: int) -> Route:
    """Find a local minimizer and its dual bound."""
    if form.is_built_of_squares and form.factored.empty_row_count:
        yield (best := best_coordinate_pairs(form))
        return best

    f = form.normalized
    B = f.narrowed()
    require_time(spectrum_seconds(B.columns))
    found = [descend(B, *(first := first_start(B)))]
    corner = coordinate_pair(B.dims, int(B.diagonal.argmin()))
    if B.diagonal.min() <= B.value(*found[0]):
        found.append(descend(B, *corner))
    pairs = best_pairs(f, found)
    yield FormSolution.of(form, Level(f.dims), "direct", by_gershgorin(f), pairs)
    dual = aligned_dual(pairs[0])
    if not dual.is_met:
        yield _direct_solution(form, dual, pairs)
        require_time(spectrum_seconds(B.columns))
        starts = distinct([first, *spectral_starts(B, EXTRA_STARTS)])[1:] + random_starts(
            B, EXTRA_STARTS, seed
        )
        ranked = best_pairs(f, found + descend_each(B, [*starts, corner]))
        if ranked[0].value < dual.pair.value - B.round_off:
            pairs, dual = ranked, aligned_dual(ranked[0])
            yield _direct_solution(form, dual, pairs)
        else:  # the first pair stays first, as `best_correction` starts from it
            kept = distinct(each.pair for each in [dual.pair, *ranked])
            pairs = [verified_pair(f, *pair) for pair in kept]
    yield (best := _direct_solution(form, best_dual(dual), pairs))
    return best


def sdp_route(
    form: BiquadraticForm,
    level: Level,
    solver: Solver,
    deadline: Deadline,
    earlier: FormSolution | None = None,
    separability: str = "auto",
) -> FormSolution:
    """Solve the SDP. If that fails, return what is known without it, and the reason."""
    level.size.require_memory(solver.name, f"use {option('solver', 'auto')} at level (1, 1)")
    try:
        return solve_relaxation(form, level, solver, deadline, earlier, separability)
    except NotSolved as error:
        known = earlier or best_in_time(form, direct_route(form, seed=0), deadline)
        return known if known.tight else replace(known, reason=str(error))


def best_coordinate_pairs(form: BiquadraticForm) -> FormSolution:
    """Return the best of the pairs (eᵢ, eⱼ), with the bound that needs no factorization."""
    f = form.normalized
    if form.is_built_of_squares and (rows := f.factored.empty_rows(MAX_COORDINATE_PAIRS)):
        require_memory(8 * MAX_COORDINATE_PAIRS * sum(f.dims), "the pairs", "renumber the indices")
    else:
        rows = [int(f.diagonal().argmin())]
    pairs = [verified_pair(f, *coordinate_pair(f.dims, row)) for row in rows]
    return FormSolution.of(form, Level(f.dims), "direct", by_gershgorin(f), pairs)


def _direct_solution(
    form: BiquadraticForm, dual: DirectDual, pairs: list[UnitPair]
) -> FormSolution:
    solution = FormSolution.of(form, Level(form.dims), "direct", dual.bound, pairs)
    solution = replace(solution, isolated=dual.isolated)
    if solution.tight:
        return solution
    remedy = f"{option('solver', 'scs')} solves the SDP itself"
    reason = f"the direct bound is valid but may lie below p*; {remedy}"
    return replace(solution, reason=reason)
