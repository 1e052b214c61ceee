"""Exact certificates that enclose a form's minimum: a bound below, and a rational pair above.

The bound is proved by a sum-of-squares identity or, for a completion model, by the direct route.
That route's Gram matrix is fixed by a pair, its residual R and a lift (see `direct.py`). Its proof
contains only those, and rounding them costs the bound only the square of the rounding error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np

from polyr1.algebra.polynomial import ONE, Polynomial, from_sympy, lasting_irrational
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import backed_off, decimal_below, simple_fraction
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.biquadratic.direct import best_correction
from polyr1.errors import CertificateError, LimitError
from polyr1.exact import check
from polyr1.exact.certificate import Certificate, refusing
from polyr1.exact.identity import header, written_problem
from polyr1.exact.rational_input import SIMPLE, require_rational
from polyr1.moment.levels import Level
from polyr1.moment.spheres import MAX_EXACT_SIDE, in_time, prove_on_spheres, proving
from polyr1.optimize.points.rational import rational_point, simple_point
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Array
from polyr1.support.display import bound_text
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, checkpoint, until_deadline

if TYPE_CHECKING:
    from polyr1.biquadratic.form import BiquadraticForm
    from polyr1.biquadratic.solution import FormSolution

FIRST_GAP = Fraction(1, 10**12)  # of B's largest entry: how far below the bound a proof first aims
TRIES = 4
SECONDS_FOR_EXACT = 3  # to prove the minimum itself, before settling for just below it
READABLE_SIDE = 25  # up to here an identity is quick, and may prove the minimum itself
DIGITS = 15
CLOSE = Fraction(1, 10**10)  # of the minimum: how far below it the direct proof first aims
NEGLIGIBLE = Fraction(1, 10**24)  # of B's largest entry: what rounding a pair may add to f

Parts = dict[str, Any]  # some of the entries of a certificate


def certify_form(
    solution: FormSolution, wanted: Fraction | None, deadline: Deadline
) -> Certificate:
    """Prove the wanted bound, or one just below the solution's. A model has two ways to try."""
    form = solution.form
    if not (observations := form.origin.observations()):
        return _by_identity(solution, {}, wanted, deadline)
    model = {"kind": "biquadratic", "observations": observations}
    side = Level(form.dims, *solution.level).size.sides[0]
    if side > MAX_EXACT_SIDE:
        return _by_direct_route(solution, model, wanted, deadline)
    first, second = _by_identity, _by_direct_route
    is_zero = solution.bound <= FIRST_GAP * form.scale
    if is_zero or (solution.route == "direct" and side > READABLE_SIDE):
        first, second = second, first
    try:
        return first(solution, model, wanted, deadline)
    except (CertificateError, LimitError) as error:
        try:
            return second(solution, model, wanted, deadline)
        except (CertificateError, LimitError):
            raise error from None


def exact_sign(solution: FormSolution, deadline: Deadline) -> bool:
    """Return False if f is negative at a pair, and True with a proof of f >= 0; or else raise."""
    with proving(Level(solution.form.dims, *solution.level), deadline):
        f = exact_polynomial(solution.form, {})
        points = ([*map(Fraction, np.concatenate(pair).tolist())] for pair in solution.pairs)
        if any(f(x) < 0 for x in until_deadline(points)):
            return False
        return _by_identity(solution, {}, Fraction(0), deadline).verify()


def _by_identity(
    solution: FormSolution, model: Parts, wanted: Fraction | None, deadline: Deadline
) -> Certificate:
    """Prove f - bound a sum of squares on the spheres. The certificate states the model, or f."""
    form, level = solution.form, Level(solution.form.dims, *solution.level)
    with proving(level, deadline):
        symbols, f = (*form.a, *form.b), exact_polynomial(form, model)
        checkpoint()
        point, problem = _rational_pair(solution), Problem(symbols, f, (), level.spheres)
        pairs = [np.concatenate(pair) for pair in solution.pairs]
        simple = [*filter(None, (simple_point(problem, x) for x in pairs if not deadline.passed))]
        is_small = max(Solver().seconds(level.size), level.seconds_to_round) < SECONDS_FOR_EXACT

        for target in _identity_targets(solution) if wanted is None else [wanted]:
            # A bound below the numerical one leaves room in its Gram matrix. Others need a new one.
            room, proof = solution.bound - float(target), None
            if room > 0:
                gram = solution.gram + room * np.diag(level.multiplicities)
                proof = prove_on_spheres(f, target, level, gram, deadline)
            may_be_minimum = is_small and simple_fraction(target, SIMPLE) == target
            if proof is None and (wanted is not None or may_be_minimum):
                zeros = [x for x in simple if f(x) == target]
                limit = deadline.within(SECONDS_FOR_EXACT) if wanted is None else deadline
                proof = prove_on_spheres(f, target, level, None, limit, zeros)
            if proof:
                stated = model or written_problem(symbols, f, [], level.spheres)
                upper = {"point": [*map(str, point)], "value": str(f(point))} if point else {}
                return Certificate.verified(
                    "lower_bound", stated | proof.written() | upper, symbols
                )
    raise CertificateError(
        f"no exact proof was found at level {level.s, level.t}, whose bound is "
        f"{bound_text(solution.bound)} (the best value is {solution.value:.10g}); try a weaker "
        f"bound or a higher level, or {more_time()}"
    )


def _identity_targets(solution: FormSolution) -> Iterator[Fraction]:
    """Yield bounds to try: the minimum itself if it is a simple fraction, and then lower ones."""
    scale, simple = Fraction(solution.form.scale), simple_fraction(solution.value, SIMPLE)
    if solution.tight and simple is not None and abs(simple - solution.value) < SIMPLE * scale:
        yield simple
    yield from backed_off(Fraction(solution.bound), FIRST_GAP * scale, TRIES)


def _by_direct_route(
    solution: FormSolution, model: Parts, wanted: Fraction | None, deadline: Deadline
) -> Certificate:
    """Let the checker rebuild the Gram matrix from the model, the pair and its residual."""
    symbols = *solution.form.a, *solution.form.b
    with in_time(deadline):
        value, upper = None, {}
        if point := _rational_pair(solution):
            value = refusing(check.form_value, _exact_form(model), point, check.Algebra())
            upper = {"point": [*map(str, point)], "value": str(value)}
        targets = [*_direct_targets(solution, value)] if wanted is None else [wanted]
        proof = {"direct": direct_data(solution)} if targets[0] > 0 else {}
        for target in targets:
            parts = model | {"bound": str(target)} | (proof if target > 0 else {}) | upper
            certificate = Certificate(header(parts) | {"claim": "lower_bound"} | parts, symbols)
            if certificate.verify():
                return certificate
    raise CertificateError(
        f"no exact proof was found by the direct route; the bound is {bound_text(solution.bound)} "
        f"and the best value {solution.value:.10g}; try a weaker bound"
    )


def _direct_targets(solution: FormSolution, value: Fraction | None) -> Iterator[Fraction]:
    """Yield bounds to try, the best first. As f is a sum of squares, none is below 0."""
    scale, bound = Fraction(solution.form.scale), Fraction(solution.bound)
    targets = backed_off(bound, FIRST_GAP * scale, TRIES)
    if solution.tight and value is not None:
        targets.insert(0, decimal_below(value, CLOSE * value + NEGLIGIBLE * scale))
    yield from dict.fromkeys(max(target, Fraction(0)) for target in targets)


def direct_data(solution: FormSolution) -> Parts:
    """Return the correction N in whole numbers, with the weights that restore the unit."""
    f = solution.form.normalized
    if f.factored.empty_row_count:
        raise CertificateError("a fiber is unobserved, so the minimum of f is 0")
    N = best_correction(f, solution.pairs[0])
    (alpha, m), (beta, n), (rows, r) = as_whole(N.a), as_whole(N.b), as_whole(N.R, f.scale)
    parts = {"weight": str(m * n * r), "alpha": alpha, "beta": beta, "R": rows}
    if not N.lift.any():
        return parts
    (left, m), (right, n), (lift, h) = (
        as_whole(N.left.T),
        as_whole(N.right.T),
        as_whole(N.lift, f.scale),
    )
    p, q = len(left), len(right)
    minors = [  # each stands four times in the matrix, and twice with each sign
        [r, s, r2, s2, str(2 * int(lift[r * q + s][r2 * q + s2]) * h * (m * n) ** 2)]
        for (r, r2), (s, s2) in product(combinations(range(p), 2), combinations(range(q), 2))
    ]
    return parts | {"left": left, "right": right, "minors": minors}


def as_whole(numbers: Array, scale: float = 1.0) -> tuple[list[Any], Fraction]:
    """Return whole numbers and a power of 10 whose products are near scale·numbers."""
    peak = float(np.abs(numbers).max()) or 1.0
    unit = Fraction(10) ** (math.ceil(math.log10(peak) + math.log10(scale)) - DIGITS)
    factor = float(Fraction(peak) * Fraction(scale) / unit)
    return np.rint(numbers / peak * factor).astype(np.int64).astype(str).tolist(), unit


def _exact_form(model: Parts) -> Any:
    observations = refusing(check.parse_observations, model["observations"])
    return refusing(check.biquadratic_form, observations, check.Algebra())


def exact_polynomial(form: BiquadraticForm, model: Parts) -> Polynomial:
    """Return f in rationals. That of a model is built as the checker will build it."""
    if model:
        return Polynomial(refusing(check.form_polynomial, _exact_form(model), check.Algebra()))
    f = form.to_sympy()
    require_rational(lasting_irrational(f))
    checkpoint()
    return from_sympy(f, {x: i for i, x in enumerate((*form.a, *form.b))})


def _rational_pair(solution: FormSolution) -> list[Fraction] | None:
    """Return a rational point on the two spheres, near the best pair."""
    form, point = solution.form, np.concatenate(solution.pairs[0])
    problem = Problem((*form.a, *form.b), ONE, (), Level(form.dims).spheres)
    return rational_point(Scaled(problem, Scaling.identity(len(point))), point)
