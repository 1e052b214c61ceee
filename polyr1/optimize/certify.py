"""Exact proofs of bounds on polynomial problems."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from polyr1.algebra.from_sympy import UNREAD
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import backed_off, clipped_float, decimal_below, simple_fraction
from polyr1.algebra.rotation import likely_scalings
from polyr1.algebra.scaling import Scaled
from polyr1.errors import CertificateError, LimitError
from polyr1.exact.certificate import Certificate
from polyr1.exact.identity import Proof, ProofByCases, written, written_problem
from polyr1.exact.rational_input import SIMPLE, exact_bound, require_rational
from polyr1.moment.ansatz import dense_size
from polyr1.moment.positivstellensatz import Prover, standard_plan, stronger_plans
from polyr1.moment.sparsity import CorrelativeSparsity
from polyr1.optimize.outcome import Outcome
from polyr1.optimize.points.rational import Exact, rational_point, simple_point
from polyr1.optimize.proof.cases import proof_by_cases
from polyr1.optimize.routes.relaxing import PRUNING_GAIN
from polyr1.optimize.routes.search import Settings
from polyr1.optimize.schedule import solve
from polyr1.support.display import abridged, shortened
from polyr1.support.options import more_time
from polyr1.support.resources import LONGEST_WAIT, Deadline, OutOfTime, checkpoint, one_thread
from polyr1.support.rounds import Steps, in_rounds, take_steps

WORK_BEFORE_PROOF = 20  # `certify` proves the bound that steps of this cost have found
FIRST_GAP = Fraction(1, 10**7)  # below the optimum, relative above 1
# One identity is easier to read than a proof by cases, and programs may expect its parts.
HEAD_START = 0.5  # the work that it gets before the search for cases begins
LONG_WAIT = 30  # or this much, if the numerical bound came from one relaxation
REACH = 6  # and in all, even if there is a proof by cases
CASES_WEIGHT = 3
OVERTIME = 1.15  # of the time limit, to check a proof that was in hand when the search was stopped


def certify_outcome(result: Outcome, bound: Any, settings: Settings) -> Certificate:
    """Prove what a numerical result suggests."""
    if result.problem is UNREAD:
        raise CertificateError(result.reason)
    overtime = Deadline(min(OVERTIME * settings.deadline.remaining + 1e-9, LONGEST_WAIT))
    try:
        with settings.deadline.enforced():
            claim, parts = _claim_and_proof(result, bound, settings)
        with overtime.enforced():
            return Certificate.verified(claim, parts, result.problem.symbols)
    except OutOfTime as error:
        raise CertificateError(f"no exact proof was found; {error}") from None


def _claim_and_proof(result: Outcome, bound: Any, settings: Settings) -> tuple[str, dict[str, Any]]:
    problem, sign = result.problem, 1 if result.sense == "min" else -1
    require_rational(problem.irrational)
    wanted = None if (asked := exact_bound(bound)) is None else sign * asked
    if result.status == "unbounded":
        raise CertificateError("there is no bound: the problem is unbounded, along result.ray")
    if problem.floor <= 0 and result.status != "infeasible":
        raise CertificateError(
            "a certificate needs a denominator that stays away from 0; bound it by a constraint, "
            "or multiply the claim by it and certify that"
        )
    with one_thread():
        if result.status == "infeasible":
            problem = replace(problem, objective=Polynomial(), divisor=ONE, floor=Fraction(1))
            proof = _search(problem, result, [Fraction(1)], [], settings)
            return "infeasible", _written(problem, proof)

        if problem.strict and wanted is None:
            result = _on_the_closure(result, settings)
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
        proof = _search(problem, result, bounds, list(points), settings)
        proof = proof if wanted is None else proof.lowered(wanted)
        divisor = _divisor_proof(problem, settings) if problem.divisor.degree else {}

    stated = replace(problem, objective=problem.objective * sign)
    parts = _written(stated, replace(proof, bound=sign * proof.bound)) | divisor
    if point is not None and value is not None:
        parts |= {"point": [*map(str, point)], "value": str(sign * value)}
    return "lower_bound" if sign > 0 else "upper_bound", parts


def _on_the_closure(result: Outcome, settings: Settings) -> Outcome:
    """A certificate takes > as >= and leaves out Ne. That may lower the minimum to aim for."""
    if result.relaxation and abs(result.relaxation.bound) == abs(result.bound):
        return result
    closed = solve(replace(result.problem, strict=()), settings, WORK_BEFORE_PROOF)
    own = result.bound if result.sense == "min" else -result.bound
    is_lower = closed.value is not None and closed.value < own
    return closed if is_lower and closed.status in ("optimal", "bound") else result


def _divisor_proof(problem: Problem, settings: Settings) -> dict[str, Any]:
    """Prove that a ratio's divisor is positive."""
    alone = replace(problem, objective=problem.divisor, divisor=ONE, floor=Fraction(1))
    result = solve(alone, replace(settings, order=None))
    bound = decimal_below(problem.floor, problem.floor / 4)
    proof = _search(alone, result, [bound], [], settings)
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
    """Return the optimum itself if it is a simple fraction, and then decimals below it."""
    sign, is_optimal = 1 if result.sense == "min" else -1, result.status == "optimal"
    if result.status == "undecided":
        raise CertificateError(f"there is no numerical bound to prove: {result.reason}")
    top = sign * Fraction(result.value or 0 if is_optimal else result.bound)
    size = scaled.size_at(top)
    bounds = backed_off(top, FIRST_GAP * size, 3)
    simple = simple_fraction(top, SIMPLE) if is_optimal else None
    if simple is not None and abs(simple - top) < FIRST_GAP * size:
        bounds.insert(0, simple)
    if is_optimal and reached is not None and reached.denominator < 10**9 and reached > bounds[0]:
        bounds.insert(0, reached)
    # With a loose tol, the verified bound may lie well below the best value.
    return [*bounds, backed_off(sign * Fraction(result.bound), FIRST_GAP * size, 3)[-1]]


def _search(
    problem: Problem,
    result: Outcome,
    bounds: Sequence[Fraction],
    points: Sequence[Exact],
    settings: Settings,
) -> Proof | ProofByCases:
    """Let a search for one identity and a search for a proof by cases take turns."""
    proofs: list[Proof | ProofByCases] = []
    reach = 0 if problem.integers else REACH

    def keeping(search: Generator[float, None, Proof | ProofByCases | None], wait: float) -> Steps:
        yield wait
        with suppress(LimitError):
            proofs.extend(filter(None, [(yield from search)]))
        checkpoint()

    def within_reach(steps: Steps) -> Steps:
        spent = 0.0
        for cost in steps:
            if (spent := spent + cost) > reach and proofs:
                return
            yield cost
            if spent > reach and proofs:
                return

    reachable = _reachable(result, bounds)
    is_direct = bool(result.relaxation and abs(result.relaxation.bound) == abs(result.bound))
    first, head_start = (bounds, LONG_WAIT) if is_direct else (reachable, min(HEAD_START, reach))
    cases = proof_by_cases(problem, reachable, result.splits, settings.solver, settings.deadline)
    identity = _one_identity(problem, result, first, points, settings, is_direct)
    searches = [
        (keeping(cases, head_start * CASES_WEIGHT), CASES_WEIGHT),
        (within_reach(keeping(identity, 0)), 1),
    ]
    if weaker := [b for b in bounds if b not in first]:
        last_resort = keeping(_one_identity(problem, result, weaker, points, settings), LONG_WAIT)
        searches.append((within_reach(last_resort), 1))

    def one_identity() -> Proof | None:
        return next((proof for proof in proofs if isinstance(proof, Proof)), None)

    with suppress(OutOfTime):
        take_steps(in_rounds(searches), one_identity, settings.deadline, settings.proof_work)
    if proofs:
        return one_identity() or proofs[0]
    message = "no exact proof was found"
    if result.value is not None:
        message += f" (the best value found is {result.value:.10g})"
    if result.assumptions:
        message += "; the numerical bound rests on an assumption"
    if problem.strict:
        message += "; a certificate takes > as >= and leaves out Ne, which may add better points"
    if settings.deadline.passed:
        raise CertificateError(f"{message}; time ran out; {more_time()}")
    raise CertificateError(
        f"{message}; try a weaker bound, a higher order, or bounds on the variables"
    )


def _reachable(result: Outcome, bounds: Sequence[Fraction]) -> Sequence[Fraction]:
    """Drop the bounds that are only a last resort. A tree proves the least that it is given."""
    if len(bounds) == 1:
        return bounds
    shown = Fraction(result.bound) * (1 if result.sense == "min" else -1)
    enough = max(b for b in bounds if b <= min(shown, bounds[-3]))
    return [b for b in bounds if b >= enough]


def _one_identity(
    problem: Problem,
    result: Outcome,
    bounds: Sequence[Fraction],
    points: Sequence[Exact],
    settings: Settings,
    is_expected: bool = False,
) -> Generator[float, None, Proof | None]:
    """Prove the best bound that the first workable relaxation reaches."""
    first, scalings = standard_plan(problem.lowest_order), likely_scalings(problem)
    if result.relaxation:
        first, scalings = result.relaxation.plan, [result.relaxation.scaling, *scalings]
    views = [Scaled(problem, scaling) for scaling in dict.fromkeys(scalings)]
    for plan in stronger_plans(problem, first):
        if not plan.has(CorrelativeSparsity):  # its monomials alone may take long to list
            yield settings.solver.seconds(dense_size(problem.count, plan.order)) / PRUNING_GAIN
        provers = [Prover(scaled, plan, settings.solver, settings.deadline) for scaled in views]
        highest: Fraction | float = math.inf
        if not is_expected and provers[0].scaled.problem.objective:
            highest = yield from provers[0].highest_bound()
        is_brief = not is_expected and provers[0].cost > HEAD_START  # sharper ones take far longer
        for prover in provers:
            for bound in dict.fromkeys(
                b for b in (bounds[-1:] if is_brief else bounds) if b <= highest
            ):
                yield prover.cost
                if proof := prover.prove(bound, [x for x in points if problem.value(x) == bound]):
                    return proof
    return None


def _written(problem: Problem, proof: Proof | ProofByCases) -> dict[str, Any]:
    parts = problem.symbols, problem.objective, problem.inequalities, problem.equalities
    # A single identity holds for all reals, so only cases need to know of the integers.
    is_needed = problem.integers and isinstance(proof, ProofByCases)
    integers = {"integers": sorted(problem.integers)} if is_needed else {}
    return written_problem(*parts, problem.matrices) | integers | proof.written()
