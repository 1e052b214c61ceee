"""Deciding whether a level of a form's hierarchy is exactly tight.

Most often f has one minimizer, and the lemma of `verify/tightness.py` settles it. Several
minimizers need an identity with a zero. A gap needs rational moments, and a bound from a higher
level. A tight level makes all higher ones tight, so level (1, 1) is always tried first.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from polyr1.algebra.factored import Pair
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import content, decimal_below, simple_fraction
from polyr1.algebra.round_off import below
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.biquadratic.direct import aligned, best_correction
from polyr1.biquadratic.enclosure import (
    READABLE_SIDE,
    as_whole,
    certify_form,
    direct_data,
    exact_polynomial,
)
from polyr1.biquadratic.routes import best_in_time, higher_levels, relax, sdp_route
from polyr1.biquadratic.solution import FormSolution
from polyr1.errors import CertificateError, LimitError
from polyr1.exact import check
from polyr1.exact.certificate import Certificate, refusing
from polyr1.exact.identity import written_problem
from polyr1.moment.ansatz import Ansatz
from polyr1.moment.builder import Block
from polyr1.moment.levels import Level
from polyr1.moment.spheres import MAX_EXACT_SIDE, in_time, prove_on_spheres
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, checkpoint, one_thread
from polyr1.tightness.lasserre import BY_MOMENTS, BY_ZEROS, NEAR, NEITHER, bounds_above
from polyr1.tightness.moments import moments_below, solved
from polyr1.tightness.verdict import Tightness, with_verdict
from polyr1.tightness.zeros import irrational_zeros, rational_zero

if TYPE_CHECKING:
    from polyr1.biquadratic.form import BiquadraticForm

BY_ISOLATION = (
    "a Gram matrix has one eigenvalue near 0 and the next far from it, so G[y*] is unique and has "
    "rank 1, and f has one minimizer up to signs"
)
BY_EXACT_FIT = "f is a sum of squares, and it is 0 at a rational pair"
BY_CALDERON = (
    "with a side of at most 2, every nonnegative form is a sum of squares (Calderón, 1973)"
)
ROUNDED = (
    "the minimizer was not shown to be unique, and other proofs need exact numbers, which the "
    "map's values are not"
)
RATIONAL = 1e-9, 1e-4  # how well a minimizer is known, if it is regular and if it is degenerate

Proofs = Iterator[tuple[str, Certificate | None]]


def form_tightness(form: BiquadraticForm, level: Level, deadline: Deadline) -> Tightness:
    """Decide p* = f* at a level. `first` solves level (1, 1), and `own` the level itself."""
    name, route = f"level {level.s, level.t}", relax(form, Level(form.dims), Solver(), deadline, 0)
    with one_thread():
        first = best_in_time(form, route, deadline)
    if first.isolated:
        prove = partial(_isolation_proof, first)
        return Tightness.of(name, BY_ISOLATION, _ends(first, first), first.isolated, prove)
    if form.origin.is_rounded:  # a proof about the rounded numbers would say nothing of the map
        return Tightness.of(name, ROUNDED, _ends(first, first))
    reason, own = NEITHER, first
    try:
        with one_thread(), deadline.enforced():
            found = _first_proof(_tight_proofs(first, deadline))
            if not found and level != Level(form.dims):
                own = sdp_route(form, level, Solver(), deadline, first)
            if found := found or _first_proof(_further_proofs(first, own, level, deadline)):
                return Tightness.of(name, found[0], _ends(first, own), found[1])
    except (CertificateError, LimitError) as error:
        reason = str(error)
    reason = f"time ran out; {more_time()}" if deadline.passed else reason
    return Tightness.of(name, reason, _ends(first, own))


def _ends(first: FormSolution, own: FormSolution) -> tuple[float, float]:
    """Return a bound on p* from below, and one on f* from above."""
    f = own.form.normalized
    return max(first.bound, own.bound), -below(-f.value_above(*own.pairs[0]) * f.scale)


def _first_proof(proofs: Proofs) -> tuple[str, Certificate | None] | None:
    return next((each for each in proofs if each[1]), None)


def _tight_proofs(first: FormSolution, deadline: Deadline) -> Proofs:
    """Yield proofs about level (1, 1)."""
    form, stated = first.form, _written_level(Level(first.form.dims))
    if model := _model(form):
        observations = refusing(check.parse_observations, model["observations"])
        f = refusing(check.biquadratic_form, observations, check.Algebra())
        for a, b in _rational_pairs(first.pairs):
            if not refusing(check.form_value, f, a + b, check.Algebra()):
                section = {"rule": "exact_fit", "pair": [[*map(str, v)] for v in (a, b)]}
                bound = certify_form(first, Fraction(0), deadline)
                yield BY_EXACT_FIT, with_verdict(bound, "tight", section | stated)
    yield from _if_met(first, first.pairs, deadline)
    if min(form.dims) <= 2:
        bound = certify_form(first, None, deadline)
        yield BY_CALDERON, with_verdict(bound, "tight", {"rule": "theorem"} | stated)


def _if_met(solution: FormSolution, pairs: list[Pair], deadline: Deadline) -> Proofs:
    """Yield proofs by an identity with a zero, if the solution's level seems to be tight."""
    is_small = Level(solution.form.dims, *solution.level).size.sides[0] <= MAX_EXACT_SIDE
    if is_small and solution.value - solution.bound < NEAR * solution.form.scale:
        with suppress(CertificateError):
            yield from _by_zeros(solution, pairs, deadline)


def _further_proofs(
    first: FormSolution, own: FormSolution, level: Level, deadline: Deadline
) -> Proofs:
    """Yield proofs from the level's own solution, which may have better pairs than the first."""
    form, stated = own.form, _written_level(level)
    for solution in (first, own) if own is not first else ():
        yield from _if_met(solution, own.pairs, deadline)
    if level.size.sides[0] > MAX_EXACT_SIDE:
        raise LimitError(
            f"the minimizer was not shown to be unique, and other proofs go up to a matrix of side "
            f"{MAX_EXACT_SIDE}, not {level.size.sides[0]:,}"
        )
    f, top = exact_polynomial(form, _model(form)), Fraction(own.value)
    if found := moments_below(*_homogeneous(form, f, level), top, deadline):
        for proof in _bounds_above(found[0], own, level, deadline):
            yield BY_MOMENTS, with_verdict(proof, "not_tight", found[1] | stated)


def _model(form: BiquadraticForm) -> dict[str, Any]:
    observations = form.origin.observations()
    return {"kind": "biquadratic", "observations": observations} if observations else {}


def _written_level(level: Level) -> dict[str, Any]:
    return {"level": [level.s, level.t], "dims": [*level.dims]}


def _homogeneous(form: BiquadraticForm, f: Polynomial, level: Level) -> tuple[Scaled, Ansatz]:
    """Return the level as the relaxation of a ratio of two forms, with no constraints."""
    F, N = f * level.lift, level.norms(level.s, level.t)
    scaled = Scaled(Problem((*form.a, *form.b), F, divisor=N), Scaling.identity(sum(form.dims)))
    F, N = scaled.problem.objective, scaled.problem.divisor
    return scaled, Ansatz(F, N, [Block(level.basis)], [()], [])


def _by_zeros(solution: FormSolution, pairs: list[Pair], deadline: Deadline) -> Proofs:
    """Try the minimizers as rational pairs, and then as irrational ones."""
    form, level = solution.form, Level(solution.form.dims, *solution.level)
    f = exact_polynomial(form, model := _model(form))
    scaled, ansatz = _homogeneous(form, f, level)
    problem, stated = scaled.original, _written_level(level)
    points = [[*map(Fraction, a + b)] for a, b in _rational_pairs(pairs)]
    if points and (value := min(map(problem.value, points))) - solution.value < 1e-12 * form.scale:
        zeros = [x for x in points if problem.value(x) == value]
        if proof := prove_on_spheres(f, value, level, None, deadline, zeros):
            section = rational_zero(problem, replace(proof, multiples=[]), zeros[0]) | stated
            parts = model or written_problem(problem.symbols, f, [], level.spheres)
            bound = Certificate.verified("lower_bound", parts | proof.written(), problem.symbols)
            yield BY_ZEROS, with_verdict(bound, "tight", section)
    dual = solved(ansatz.build().program, deadline)
    for found in irrational_zeros(scaled, ansatz, dual, [*map(np.concatenate, pairs)]):
        bound = certify_form(solution, None, deadline)
        yield BY_ZEROS, with_verdict(bound, "tight", found | stated)


def _rational_pairs(pairs: list[Pair]) -> list[tuple[list[int], list[int]]]:
    """Return vectors of small whole numbers that lie along some of the pairs."""

    def along(v: Vector) -> list[int] | None:
        for tolerance in RATIONAL:
            ratios = [simple_fraction(c, tolerance) for c in (v / np.abs(v).max()).tolist()]
            if None not in ratios:
                size = content(c for c in ratios if c)
                return [int((c or 0) / size) for c in ratios]
        return None

    return [(a, b) for a, b in (map(along, pair) for pair in pairs) if a and b]


def _bounds_above(
    value: Fraction, own: FormSolution, level: Level, deadline: Deadline
) -> Iterator[Certificate]:
    """Yield proofs that f exceeds the moments' value, from the levels not below this one."""
    for other in higher_levels(level.dims):
        is_below = other.s <= level.s and other.t <= level.t
        if is_below or other.size.sides[0] > MAX_EXACT_SIDE:
            continue
        higher = sdp_route(own.form, other, Solver(), deadline, own)
        top = Fraction(higher.value if higher.tight else higher.bound)
        if higher.value <= value:
            return
        for bound in (None, *bounds_above(value, top)) if top > value else ():
            with suppress(CertificateError):
                if (proof := certify_form(higher, bound, deadline)).bound > value:
                    yield proof
            checkpoint()


def _isolation_proof(solution: FormSolution, deadline: Deadline) -> Certificate:
    """Prove the lemma's hypotheses in rationals, with half the margin that the floats showed."""
    assert solution.isolated
    form, model, (a, b) = solution.form, _model(solution.form), solution.pairs[0]
    enclosure, side = certify_form(solution, None, deadline), len(a) * len(b)
    margin = Fraction(min(solution.isolated.margin, 1.0) * form.scale)
    margin = decimal_below(margin, margin / 4)
    trace = 2 * side * Fraction(max(form.scale, abs(solution.value)))
    bound = decimal_below(Fraction(solution.value), min(margin**2 / trace, margin) / 32)
    pair = [as_whole(v)[0] for v in (a, b)]
    section = {"rule": "isolation", **_written_level(Level(form.dims)), "pair": pair}
    section |= {"bound": str(bound), "margin": str(margin)}

    def proofs() -> Iterator[dict[str, Any]]:
        if model and (side > READABLE_SIDE or solution.route == "direct"):
            yield {"direct": direct_data(solution)}
        if side <= MAX_EXACT_SIDE:
            x = np.kron(*(np.array([*map(int, v)], dtype=object) for v in pair))
            along = Polynomial.from_arrays(Level(form.dims).basis, x)
            pinned = exact_polynomial(form, model) + along * along * (margin / int(x @ x))
            x = np.kron(a, b)
            shift = float(margin) * np.outer(x, x) - float(bound + margin) * np.eye(side)
            for gram in (_aligned_matrix(solution) + shift, None):  # round it, or solve anew
                proof = prove_on_spheres(pinned, bound + margin, Level(form.dims), gram, deadline)
                if proof:
                    yield {"squares": proof.written()["squares"]}

    with in_time(deadline):
        for proof in proofs():
            if certificate := with_verdict(enclosure, "tight", section | proof):
                return certificate
    raise CertificateError("the relaxation is tight, but its proof did not survive rounding")


def _aligned_matrix(solution: FormSolution) -> Matrix:
    """Return a matrix of f with the eigenvector a⊗b, from the route that isolated the pair."""
    form, pair = solution.form, solution.pairs[0]
    if solution.solved_gram is None:
        return form.matrix + best_correction(form.normalized, pair).dense() * form.scale
    return aligned(solution.gram, *pair) + solution.bound * np.eye(len(solution.gram))
