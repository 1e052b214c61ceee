"""Deciding whether one order of Lasserre's hierarchy is tight.

`minimize` finds f* and the minimizers, by any route. If the order seems to reach f*, an identity of
that order with a feasible zero proves it. If not, rational moments of that order below a proved
bound show the gap.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import numpy as np

from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import backed_off, decimal_below, simple_fraction
from polyr1.algebra.scaling import Scaled, natural_scaling
from polyr1.errors import CertificateError, LimitError
from polyr1.exact import check
from polyr1.exact.certificate import Certificate
from polyr1.exact.identity import Proof, written_problem
from polyr1.exact.rational_input import SIMPLE
from polyr1.moment.plan import NewtonPolytope, Plan, QuotientBasis
from polyr1.moment.positivstellensatz import Prover
from polyr1.optimize.certify import FIRST_GAP, certify_outcome
from polyr1.optimize.outcome import Outcome
from polyr1.optimize.points.rational import rational_point, simple_point
from polyr1.optimize.routes.search import Settings
from polyr1.optimize.schedule import solve
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Vector
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, OutOfTime, checkpoint, one_thread
from polyr1.tightness.moments import moments_below, solved
from polyr1.tightness.verdict import Tightness, with_verdict
from polyr1.tightness.zeros import Section, irrational_zero, irrational_zeros, rational_zero

WORK_FOR_MINIMUM = 10  # of estimated seconds, that `minimize` gets
WORK_FOR_SHARP_BOUND = 1  # the same, before a weaker bound on f has to do
NEAR = 1e-5  # of f's variation: a solver's value this near to f* may be f* itself
GAP_SHARES = Fraction(1, 10**5), Fraction(1, 100), Fraction(1, 3)  # given up by the bound on f

BY_ZEROS = "an identity of the relaxation proves a bound, and f meets it at a feasible point"
BY_MOMENTS = "rational moments meet the relaxation's constraints, with a value below a proved bound"
BY_HILBERT = "with so few variables or so low a degree, f - f* is a sum of squares (Hilbert, 1888)"
NEITHER = (
    "no identity with a feasible zero was found, and no moments below a proved bound; the gap may "
    "be too small to find, or the minimizers degenerate, or the relaxation too large"
)


def lasserre_tightness(problem: Problem, order: int, bound: float, deadline: Deadline) -> Tightness:
    """Decide p* = f*, given the relaxation's verified bound.

    That is a bound on f*. It may lie above p*, as its check may use that the variables are bounded.
    """
    name, low, high = f"order {order}", -math.inf, math.inf
    if problem.irrational is not None:
        reason = f"exact proofs need rational data, and {problem.irrational} is not rational"
        return Tightness.of(name, reason, (low, high), least=bound)
    result = solve(problem, Settings(Solver(), deadline), WORK_FOR_MINIMUM)
    if result.status in ("infeasible", "unbounded"):
        reason = f"there is no minimum: the problem is {result.status}"
        return Tightness.of(name, reason, (low, high), least=bound)
    if result.value is not None:
        high = math.nextafter(result.value, math.inf)
    least = bound if result.assumptions else max(bound, result.bound)
    reason, proof, floor = NEITHER, None, None
    with one_thread(), suppress(OutOfTime), deadline.enforced():
        found = (each for each in _proofs(result, order, bound, deadline) if each[1])
        reason, proof = next(found, (reason, proof))
        if math.isfinite(bound) and not (proof and proof.claim == "tight"):
            floor = _below_value(problem, order, Fraction(bound), deadline)
    if deadline.passed and not proof:
        reason = f"time ran out; {more_time()}"
    return Tightness.of(name, reason, (low if floor is None else floor, high), proof, least=least)


def _below_value(
    problem: Problem, order: int, bound: Fraction, deadline: Deadline
) -> Fraction | None:
    """Return a number near the bound that an exact identity of this order shows to be below p*."""
    scaled = Scaled(problem, natural_scaling(problem))
    prover = Prover(scaled, Plan(order, (QuotientBasis(), NewtonPolytope())), Solver(), deadline)
    for gamma in backed_off(bound, FIRST_GAP * scaled.size_at(bound), 3):
        with suppress(CertificateError, LimitError):
            if (proof := prover.prove(gamma)) and _has_order(_certificate(problem, proof), order):
                return proof.bound
    return None


def _has_order(certificate: Certificate, order: int) -> bool:
    """Return whether the checker finds each term of an identity in the relaxation."""
    c = check.parse(certificate.to_dict())
    identity = c.regions[0]
    with suppress(check.Invalid):
        check.check_order(SimpleNamespace(order=order, identity=identity, zeros=[]), c)
        return bool(identity.denominator == check.ONE)
    return False


def _certificate(problem: Problem, proof: Proof) -> Certificate:
    parts = problem.objective, problem.inequalities, problem.equalities, problem.matrices
    stated = written_problem(problem.symbols, *parts) | proof.written()
    return Certificate.verified("lower_bound", stated, problem.symbols)


def _proofs(
    result: Outcome, order: int, bound: float, deadline: Deadline
) -> Iterator[tuple[str, Certificate | None]]:
    problem = result.problem
    natural = natural_scaling(problem)
    unshifted = replace(natural, shift=(Fraction(0),) * problem.count)  # keeps polynomials short
    views = [Scaled(problem, scaling) for scaling in dict.fromkeys([unshifted, natural])]
    top = result.value if result.status == "optimal" else result.bound
    if top is None or not math.isfinite(top):
        return
    if result.status == "optimal" and not NEAR * views[-1].variation < top - bound < math.inf:
        for k in range(problem.lowest_order, order + 1):  # a tight order makes all higher ones so
            for scaled in views:
                with suppress(CertificateError, LimitError):
                    for proof in _tight_proofs(result, scaled, k, order, deadline):
                        yield BY_ZEROS, proof
                checkpoint()
    shape = problem.count, problem.lowest_order
    if not (problem.is_constrained or problem.strict) and (1 in shape or shape == (2, 2)):
        with suppress(CertificateError):
            enclosure = certify_outcome(result, None, Settings(Solver(), deadline))
            yield BY_HILBERT, with_verdict(enclosure, "tight", {"rule": "theorem", "order": order})
    for scaled in reversed(views):
        with suppress(LimitError):
            ansatz = Plan(order, (QuotientBasis(),)).ansatz(scaled.problem)
            if found := moments_below(scaled, ansatz, Fraction(top), deadline):
                yield BY_MOMENTS, _gap_proof(result, Fraction(top), *found, order, deadline)
        checkpoint()


def _tight_proofs(
    result: Outcome, scaled: Scaled, k: int, order: int, deadline: Deadline
) -> Iterator[Certificate | None]:
    """Yield proofs by an identity of order k."""
    problem, plan = result.problem, Plan(k, (QuotientBasis(), NewtonPolytope()))
    ansatz = plan.ansatz(scaled.problem)
    dual = solved(ansatz.build().program, deadline)
    gamma = dual.multipliers[0] if dual.claim == "solved" and dual.multipliers is not None else None
    if gamma is not None and result.bound - scaled.to_user(gamma) > NEAR * scaled.variation:
        return
    points = [np.array([*point.values()]) for point in result.solutions]
    value, zeros = _rational_minimum(result, scaled, points)
    if proof := value is not None and Prover(scaled, plan, Solver(), deadline).prove(value, zeros):
        if zeros:
            found: Section | None = rational_zero(problem, proof, zeros[0])
        else:
            found = irrational_zero(problem, proof, points[0])
        if found:
            yield with_verdict(_certificate(problem, proof), "tight", found | {"order": order})
    for section in irrational_zeros(scaled, ansatz, dual, points):
        enclosure = certify_outcome(result, None, Settings(Solver(), deadline))
        yield with_verdict(enclosure, "tight", section | {"order": order})


def _rational_minimum(
    result: Outcome, scaled: Scaled, points: list[Vector]
) -> tuple[Fraction | None, list[list[Fraction]]]:
    """Return the simple fraction that f* seems to be, and the rational points that reach it."""
    problem = result.problem
    exact = [*filter(None, (simple_point(problem, x) for x in points))]
    exact = exact or [*filter(None, [rational_point(scaled, points[0])])]
    value = min(map(problem.value, exact), default=None)
    if value is None or value.denominator > 10**9:
        return simple_fraction(result.value or 0, SIMPLE), []
    return value, [x for x in exact if problem.value(x) == value]


def _gap_proof(
    result: Outcome,
    top: Fraction,
    value: Fraction,
    section: dict[str, Any],
    order: int,
    deadline: Deadline,
) -> Certificate | None:
    """Prove a bound on f above the moments' value. Sharp ones are tried first."""
    bounds = None, *bounds_above(value, top)
    for bound in bounds:
        work = math.inf if bound == bounds[-1] else WORK_FOR_SHARP_BOUND
        with suppress(CertificateError):
            proof = certify_outcome(result, bound, Settings(Solver(), deadline, proof_work=work))
            if proof.bound > value:
                return with_verdict(proof, "not_tight", section | {"order": order})
    return None


def bounds_above(value: Fraction, top: Fraction) -> list[Fraction]:
    """Return short numbers between the moments' value and f*, the highest first."""
    return [decimal_below(top, share * (top - value)) for share in GAP_SHARES]
