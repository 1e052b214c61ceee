"""From the numerical bound on a fit's error to a certificate.

The checker has a rule for each step of that bound. So the prover writes the steps down, and asks
for a little less than they showed in floating point.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate
from typing import Any

from polyr1.algebra.rationals import decimal_below
from polyr1.errors import CertificateError
from polyr1.exact import check
from polyr1.exact.certificate import Certificate, refusing
from polyr1.exact.identity import header
from polyr1.tensor.bounds.by_logarithms import LogarithmStep
from polyr1.tensor.bounds.error_bound import ErrorBound
from polyr1.tensor.bounds.region import Region, Step
from polyr1.tensor.data.pattern import Pattern
from polyr1.tensor.proof.writing import written_factors, written_steps

BACK_OFFS = Fraction(1, 10**6), Fraction(3, 10**5), Fraction(1, 100)  # of the numerical bound
VALUE_ROOM = Fraction(1, 10**12)  # of the fit's squared error, to write it briefly
AFFORDABLE = 1.2e8  # products of integers, which take the checker about half a minute
PRODUCTS_PER_ENTRY = 1_500  # that cost as much as one step's fractions


def certify_fit(
    observations: dict[str, Any], pattern: Pattern, evidence: ErrorBound, wanted: Fraction | None
) -> Certificate:
    """Prove a bound on the squared error; by default, just below the numerical one."""
    stated: dict[str, Any] = {"kind": "least_squares", "observations": observations}
    stated |= _reached(stated, written_factors(pattern, evidence.u))
    proof = _affordable(pattern, evidence.proof) if wanted is None else evidence.proof
    shown = Fraction(evidence.bound) ** 2
    if proof is not evidence.proof:
        share = (proof.bound + pattern.scatter) / (evidence.proof.bound + pattern.scatter or 1)
        shown *= Fraction(share)
    steps, fault = [*written_steps(pattern, proof)], ""
    for target in _targets(shown) if wanted is None else [wanted]:
        parts = stated | {"bound": str(target), "steps": steps}
        certificate = Certificate(header(parts) | {"claim": "lower_bound"} | parts)
        if not (fault := certificate.fault):
            return certificate
    raise CertificateError(
        f"no exact proof was found, as {fault}; the squared error was shown numerically to be at "
        f"least {evidence.bound * evidence.bound:.10g}; try a weaker bound"
    )


def _affordable(pattern: Pattern, proof: Region) -> Region:
    """Leave out costly last steps, unless they prove the fit optimal."""
    costs = accumulate(_cost(pattern, step) for step in proof.steps)
    count = sum(cost <= AFFORDABLE for cost in costs)
    if proof.is_closed or count == len(proof.steps):
        return proof
    return Region(proof.box, max(proof.bounds[:count], default=0.0), proof.steps[:count])


def _cost(pattern: Pattern, step: Step) -> float:
    if not isinstance(step, LogarithmStep):
        return 0.0
    side = pattern.size - max(pattern.shape)
    return side**2 * (side / 6 + len(step.probes) / 2) + PRODUCTS_PER_ENTRY * len(pattern.values)


def _targets(shown: Fraction) -> Iterator[Fraction]:
    for back in BACK_OFFS:
        yield shown and decimal_below(shown, back * shown)


def _reached(stated: dict[str, Any], point: list[str]) -> dict[str, Any]:
    """Return the fit's factors, and a short number that is not below its squared error."""
    bare = header(stated) | stated | {"claim": "lower_bound", "bound": "0", "steps": []}
    c = refusing(check.parse, bare | {"point": point, "value": "0"})
    error = refusing(check.squared_error, c, check.Algebra())
    return {"point": point, "value": str(error and -decimal_below(-error, VALUE_ROOM * error))}
