"""An exact bound for the form of a completion model, in a certificate that states its entries.

The direct route's Gram matrix is fixed by a pair and its residual R (see `direct.py`). The proof
holds only those, and rounding them costs the bound only the square of the rounding error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.rationals import decimal_below
from polyr1.biquadratic.enclosure import BACK_OFFS, proof_by_identity, rational_pair
from polyr1.errors import CertificateError, LimitError
from polyr1.exact import check
from polyr1.exact.certificate import Certificate, refusing
from polyr1.exact.identity import header
from polyr1.moment.spheres.exact_bounds import MAX_SIDE, in_time, proving
from polyr1.moment.spheres.levels import Level
from polyr1.support.arrays import Array
from polyr1.support.resources import Deadline

if TYPE_CHECKING:
    from polyr1.biquadratic.solution import FormSolution

READABLE_SIDE = 25  # up to here an identity is quick, and may prove the minimum itself
DIGITS = 15
CLOSE = Fraction(1, 10**10)  # of the minimum: how far below it the first try at a bound lies
NEGLIGIBLE = Fraction(1, 10**24)  # of B's largest entry: what rounding a pair may add to f


def certify_model(
    solution: FormSolution,
    observations: dict[str, Any],
    wanted: Fraction | None,
    deadline: Deadline,
) -> Certificate:
    """Prove a bound by an identity or by the direct route, starting with the one that suits."""
    stated = {"kind": "biquadratic", "observations": observations}
    side = Level(solution.form.dims, *solution.level).size.sides[0]
    if side > MAX_SIDE:
        return _by_structure(solution, stated, wanted, deadline)
    is_zero = solution.bound <= BACK_OFFS[0] * solution.form.scale
    is_structured = is_zero or (solution.route == "direct" and side > READABLE_SIDE)
    first, second = (_by_structure, _by_identity)[:: 1 if is_structured else -1]
    try:
        return first(solution, stated, wanted, deadline)
    except (CertificateError, LimitError) as error:
        try:
            return second(solution, stated, wanted, deadline)
        except (CertificateError, LimitError):
            raise error from None


def _by_identity(
    solution: FormSolution, stated: dict[str, Any], wanted: Fraction | None, deadline: Deadline
) -> Certificate:
    form, symbols = solution.form, (*solution.form.a, *solution.form.b)
    with proving(Level(form.dims, *solution.level), deadline):
        f = Polynomial(refusing(check.form_polynomial, _exact_form(stated), check.Algebra()))
        proof = proof_by_identity(f, symbols, solution._estimate, wanted, deadline)
        return Certificate.verified("lower_bound", stated | proof, symbols)


def _by_structure(
    solution: FormSolution, stated: dict[str, Any], wanted: Fraction | None, deadline: Deadline
) -> Certificate:
    symbols = *solution.form.a, *solution.form.b
    with in_time(deadline):
        value, reached = None, {}
        if point := rational_pair(symbols, solution.pairs[0]):
            value = refusing(check.form_value, _exact_form(stated), point, check.Algebra())
            reached = {"point": [*map(str, point)], "value": str(value)}
        for target in _targets(solution, value) if wanted is None else [wanted]:
            proof = {"direct": _direct_data(solution)} if target > 0 else {}
            parts = stated | {"bound": str(target)} | proof | reached
            certificate = Certificate(header(parts) | {"claim": "lower_bound"} | parts, symbols)
            if certificate.verify():
                return certificate
    raise CertificateError(
        f"no exact proof was found by the direct route; the bound is {solution.bound:.10g} and the "
        f"best value {solution.value:.10g}; try a weaker bound"
    )


def _exact_form(stated: dict[str, Any]) -> Any:
    observations = refusing(check.parse_observations, stated["observations"])
    return refusing(check.biquadratic_form, observations, check.Algebra())


def _targets(solution: FormSolution, value: Fraction | None) -> Iterator[Fraction]:
    """Yield bounds to try, the best first. As f is a sum of squares, none is below 0."""
    scale, bound = Fraction(solution.form.scale), Fraction(solution.bound)
    targets = [decimal_below(bound, back * scale) for back in BACK_OFFS]
    if solution.tight and value is not None:
        targets.insert(0, decimal_below(value, CLOSE * value + NEGLIGIBLE * scale))
    yield from dict.fromkeys(max(target, Fraction(0)) for target in targets)


def _direct_data(solution: FormSolution) -> dict[str, Any]:
    """Return the pair and its residual in whole numbers, with the weight that restores the unit."""
    B, (a, b) = solution.form.factored, solution.pairs[0]
    if B.empty_row_count:
        raise CertificateError("a fiber is unobserved, so the minimum of f is 0")
    R = B.apply(np.outer(a, b)) - B.value(a, b) * np.outer(a, b)
    (alpha, m), (beta, n), (rows, r) = _whole(a), _whole(b), _whole(R, solution.form.scale)
    return {"weight": str(m * n * r), "alpha": alpha, "beta": beta, "R": rows}


def _whole(numbers: Array, scale: float = 1.0) -> tuple[list[Any], Fraction]:
    """Return whole numbers and a power of 10 whose products are near scale·numbers."""
    peak = float(np.abs(numbers).max()) or 1.0
    unit = Fraction(10) ** (math.ceil(math.log10(peak) + math.log10(scale)) - DIGITS)
    factor = float(Fraction(peak) * Fraction(scale) / unit)
    return np.rint(numbers / peak * factor).astype(np.int64).astype(str).tolist(), unit
