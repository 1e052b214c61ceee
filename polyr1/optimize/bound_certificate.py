"""Exact proofs of bounds on polynomial problems."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile
from typing import Any

import numpy as np

from polyr1.algebra.from_sympy import UNREAD
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float, decimal_below, simple_fraction
from polyr1.algebra.rotation import likely_scalings
from polyr1.algebra.scaling import Scaled
from polyr1.errors import CertificateError, LimitError
from polyr1.exact.certificate import Certificate
from polyr1.exact.identity import Proof, Tree, written, written_problem
from polyr1.exact.rational_input import SIMPLE, exact_bound, require_rational
from polyr1.moment.prover import Prover, ladder, standard_plan
from polyr1.optimize.hierarchy import Settings, solve
from polyr1.optimize.judgment.outcome import NO_SOLVER, Outcome
from polyr1.optimize.points.rational import Exact, rational_point, simple_point
from polyr1.optimize.proof.tree import proof_by_cases
from polyr1.sdp.solvers import Solver
from polyr1.support.display import abridged, shortened
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, OutOfTime, one_thread

BACK_OFFS = Fraction(1, 10**7), Fraction(1, 10**6), Fraction(3, 10**5)  # relative above 1
FIRST_SHARE = 0.7  # of the time, for the kind of proof that is tried first
# Where cases are expected, a single identity is still tried first, since it is easier to read.
BRIEF_SECONDS, CLIMBING_SECONDS = 2, 15  # the latter if the search found a higher order cheap
MAX_BRIEF_VARIABLES = 8
MAX_TREE_VARIABLES = 20  # with more, a single identity keeps all the time that it needs


def _bounds_near(top: Fraction, size: Fraction, is_reached: bool) -> list[Fraction]:
    """Return the optimum itself if it is a simple fraction, and then decimals below it."""
    simple = simple_fraction(top, SIMPLE) if is_reached else None
    is_close = simple is not None and abs(simple - top) < BACK_OFFS[0] * size
    below = [decimal_below(top, back * size) for back in BACK_OFFS]
    return [simple or Fraction(0), *below] if is_close else below


def certify_outcome(result: Outcome, bound: Any, solver: Solver, deadline: Deadline) -> Certificate:
    """Prove what a numerical result suggests."""
    if result.problem is UNREAD:
        raise CertificateError(result.reason)
    try:
        with deadline.enforced():
            return _certificate(result, bound, solver, deadline)
    except OutOfTime as error:
        raise CertificateError(f"no exact proof was found; {error}") from None


def _certificate(result: Outcome, bound: Any, solver: Solver, deadline: Deadline) -> Certificate:
    problem, sign = result.problem, 1 if result.sense == "min" else -1
    require_rational(problem.irrational)
    wanted = None if (asked := exact_bound(bound)) is None else sign * asked
    if result.status == "unbounded":
        raise CertificateError("there is no bound: the problem is unbounded, along result.ray")
    if not problem.floor and result.status != "infeasible":
        raise CertificateError(
            "a certificate needs a denominator that stays away from 0; bound it by a constraint, "
            "or multiply the claim by it and certify that"
        )
    with one_thread():
        if result.status == "infeasible":
            problem = replace(problem, objective=Polynomial(), divisor=ONE)
            proof = _search(problem, result, [Fraction(1)], [], solver, deadline)
            return Certificate.verified("infeasible", _written(problem, proof), problem.symbols)

        scaled = Scaled(problem, likely_scalings(problem)[-1])
        point = None if result.point is None else _feasible_point(scaled, _vector(result.point))
        value = None if point is None else problem.value(point)
        if wanted is not None and point is not None and value is not None and value < wanted:
            where = abridged([f"{x} = {shortened(c)}" for x, c in zip(problem.symbols, point)])
            miss = clipped_float(wanted - value)
            raise CertificateError(f"the bound {asked} is false: it fails by {miss:.3g} at {where}")
        bounds = _default_bounds(result, scaled, value) if wanted is None else [wanted]
        if wanted is not None and result.status != "undecided" and not problem.divisor.degree:
            # Beside a very weak bound, the rest of the problem would be lost in round-off.
            top = sign * Fraction(result.bound)
            bounds = [max(wanted, decimal_below(top, 100 * scaled.size_at(top)))]
        points = filter(None, (simple_point(problem, _vector(x)) for x in result.solutions))
        proof = _search(problem, result, bounds, list(points), solver, deadline)
        proof = proof if wanted is None else proof.lowered(wanted)
        divisor = _divisor_proof(problem, solver, deadline) if problem.divisor.degree else {}

    stated = replace(problem, objective=problem.objective * sign)
    parts = _written(stated, replace(proof, bound=sign * proof.bound)) | divisor
    if point is not None and value is not None:
        parts |= {"point": [*map(str, point)], "value": str(sign * value)}
    claim = "lower_bound" if sign > 0 else "upper_bound"
    return Certificate.verified(claim, parts, problem.symbols)


def _divisor_proof(problem: Problem, solver: Solver, deadline: Deadline) -> dict[str, Any]:
    """Prove that a ratio's divisor is positive."""
    alone = replace(problem, objective=problem.divisor, divisor=ONE)
    result = solve(alone, solver, deadline, Settings())
    bound = decimal_below(problem.floor, problem.floor / 4)
    proof = _search(alone, result, [bound], [], solver, deadline)
    return {"divisor": {"polynomial": written(problem.divisor)} | proof.written()}


def _vector(point: Mapping[Any, float]) -> Any:
    return np.array(list(point.values()), dtype=float)


def _feasible_point(scaled: Scaled, x: Any) -> Exact | None:
    """Return a rational point near x that is feasible. Its integers stay where they are."""
    problem = scaled.original
    if problem.integers:
        whole = [Polynomial.variable(i) - Fraction(round(x[i])) for i in sorted(problem.integers)]
        scaled = Scaled(replace(problem, equalities=(*whole, *problem.equalities)), scaled.scaling)
    return rational_point(scaled, x)


def _default_bounds(result: Outcome, scaled: Scaled, reached: Fraction | None) -> list[Fraction]:
    sign, is_optimal = 1 if result.sense == "min" else -1, result.status == "optimal"
    if result.status == "undecided":
        raise CertificateError(f"there is no numerical bound to prove: {result.reason}")
    top = sign * Fraction(result.value or 0 if is_optimal else result.bound)
    size = scaled.size_at(top)
    bounds = _bounds_near(top, size, is_optimal)
    if is_optimal and reached is not None and reached.denominator < 10**9 and reached > bounds[0]:
        bounds.insert(0, reached)
    # With a loose tol, the checked bound may lie well below the best value.
    return [*bounds, decimal_below(sign * Fraction(result.bound), BACK_OFFS[-1] * size)]


def _search(
    problem: Problem,
    result: Outcome,
    bounds: Sequence[Fraction],
    points: Sequence[Exact],
    solver: Solver,
    deadline: Deadline,
) -> Proof | Tree:
    """Try one identity and a proof by cases, beginning with the way that the result was found."""
    seconds = _head_start(problem, result)

    def single(share: Deadline) -> Proof | None:
        return _first_proof(_provers(problem, result, solver, share), bounds, points)

    def brief(share: Deadline) -> Proof | None:
        provers = _provers(problem, result, solver, share.within(seconds or 0))
        return _first_proof(provers, _within_reach(result, bounds), points)

    def by_cases(share: Deadline) -> Proof | Tree | None:
        return proof_by_cases(problem, _within_reach(result, bounds), solver, share)

    if seconds is None:
        fraction = FIRST_SHARE if problem.count <= MAX_TREE_VARIABLES else 1
        routes = [(single, fraction), (by_cases, 1)]
    else:
        routes = [(brief, 1 - FIRST_SHARE), (by_cases, FIRST_SHARE), (single, 1)][not seconds :]
    is_late = False
    for route, fraction in routes:
        share = deadline.within(fraction * deadline.remaining)
        with suppress(LimitError), share.enforced():
            if not deadline.passed and (proof := route(share)):
                return proof
        is_late = is_late or share.passed
    advice = (
        f"time ran out; {more_time()}"
        if is_late
        else "try a weaker bound, a higher order, or bounds on the variables"
    )
    known = "" if result.value is None else f" (the best value found is {result.value:.10g})"
    caveat = "; the numerical bound rests on an assumption" * bool(result.assumptions)
    raise CertificateError(f"no exact proof was found{known}{caveat}; {advice}")


def _head_start(problem: Problem, result: Outcome) -> float | None:
    """Return the seconds that a single identity gets before cases; None if it should suffice."""
    if problem.integers:
        return 0
    relaxations = [step for step in result.history if step.solver != NO_SOLVER]
    others = [step for step in result.history if step.solver == NO_SOLVER]
    is_branched = any(step.variant.startswith("branching") for step in result.history)
    if not is_branched and all(step.bound != result.bound for step in others):
        return None
    if is_branched and any(step.order > problem.lowest_order for step in relaxations):
        return CLIMBING_SECONDS
    return BRIEF_SECONDS if problem.count <= MAX_BRIEF_VARIABLES or not is_branched else 0


def _within_reach(result: Outcome, bounds: Sequence[Fraction]) -> Sequence[Fraction]:
    """Drop the bounds that are only a last resort. A tree proves the least that it is given."""
    if len(bounds) <= len(BACK_OFFS):
        return bounds
    shown = Fraction(result.bound) * (1 if result.sense == "min" else -1)
    ordered = sorted(bounds, reverse=True)
    enough = max(b for b in bounds if b <= min(shown, bounds[-3]))
    return ordered[: ordered.index(enough) + 1]


def _first_proof(
    provers: Iterable[Prover], bounds: Sequence[Fraction], points: Sequence[Exact]
) -> Proof | None:
    """Return a proof of the first bound that the first workable relaxation reaches."""
    for prover in takewhile(lambda prover: not prover.deadline.passed, provers):
        problem, deadline = prover.scaled.original, prover.deadline
        for bound in dict.fromkeys(bounds):
            # The best bound may not use up the time of those after it.
            share = deadline.within(deadline.remaining / (1 if bound == bounds[-1] else 2))
            zeros = [x for x in points if problem.value(x) == bound]
            if proof := replace(prover, deadline=share).prove(bound, zeros):
                return proof
    return None


def _provers(
    problem: Problem, result: Outcome, solver: Solver, deadline: Deadline
) -> Iterator[Prover]:
    first, scalings = (
        standard_plan(problem.lowest_order),
        likely_scalings(problem),
    )
    if result.relaxation:
        first, scalings = result.relaxation.plan, [result.relaxation.scaling, *scalings]
    views = [Scaled(problem, scaling) for scaling in dict.fromkeys(scalings)]
    for plan in ladder(problem, first):
        for scaled in views:
            yield Prover(scaled, plan, solver, deadline)


def _written(problem: Problem, proof: Proof | Tree) -> dict[str, Any]:
    parts = problem.symbols, problem.objective, problem.inequalities, problem.equalities
    # A single identity holds for all reals, so only cases need to know of the integers.
    is_needed = problem.integers and isinstance(proof, Tree)
    integers = {"integers": sorted(problem.integers)} if is_needed else {}
    return written_problem(*parts, problem.matrices) | integers | proof.written()
