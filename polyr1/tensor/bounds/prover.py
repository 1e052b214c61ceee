"""From the numerical bound on a fit's error to a certificate.

The checker has a rule for each step of that bound. So the prover writes the steps down, and asks
for a little less than they showed in floating point. The writing need not be exact: the checker
works out for itself what the rounded steps show.
"""

from collections.abc import Iterator
from decimal import Context, Decimal
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np

from polyr1.algebra.rationals import backed_off, decimal_below
from polyr1.errors import CertificateError
from polyr1.exact import check
from polyr1.exact.certificate import Certificate, refusing
from polyr1.exact.identity import header
from polyr1.support.arrays import Array, Vector
from polyr1.support.display import bound_text
from polyr1.tensor.bounds.by_logarithms import LogarithmStep, sizes_of
from polyr1.tensor.bounds.by_minors import MinorStep
from polyr1.tensor.bounds.error_bound import ErrorBound
from polyr1.tensor.bounds.normal import Gauge
from polyr1.tensor.bounds.search import BoundNode, Step
from polyr1.tensor.data.pattern import Pattern

FIRST_GAP = Fraction(1, 10**6)  # relative to the numerical bound
TRIES = 4  # the last is 3% below that bound
VALUE_ROOM = Fraction(1, 10**12)  # of the fit's squared error, to write it briefly
AFFORDABLE = 1.2e8  # products of integers, which take the checker about half a minute
PRODUCTS_PER_ENTRY = 1_500  # what a step's arithmetic in fractions costs, in such products


def certify_fit(
    observations: dict[str, Any], pattern: Pattern, evidence: ErrorBound, wanted: Fraction | None
) -> Certificate:
    """Prove a bound on the squared error; by default, just below the numerical one."""
    stated: dict[str, Any] = {"kind": "least_squares", "observations": observations}
    stated |= _reached(stated, _written_factors(pattern, evidence.u))
    proof = _affordable(pattern, evidence.proof) if wanted is None else evidence.proof
    shown = Fraction(evidence.bound) ** 2
    if proof is not evidence.proof:
        share = (proof.bound + pattern.scatter) / (evidence.proof.bound + pattern.scatter or 1)
        shown *= Fraction(share)
    steps, fault = [*_written_steps(pattern, proof)], ""
    for target in _targets(shown) if wanted is None else [wanted]:
        parts = stated | {"bound": str(target), "steps": steps}
        certificate = Certificate(header(parts) | {"claim": "lower_bound"} | parts)
        if not (fault := certificate.fault):
            return certificate
    raise CertificateError(
        f"no exact proof was found, as {fault}; the squared error was shown numerically to be at "
        f"least {bound_text(Fraction(evidence.bound) ** 2)}; try a weaker bound"
    )


def _affordable(pattern: Pattern, proof: BoundNode) -> BoundNode:
    """Leave out costly last steps, unless they prove the fit optimal."""
    costs = accumulate(_cost(pattern, step) for step in proof.steps)
    count = sum(cost <= AFFORDABLE for cost in costs)
    if proof.is_closed or count == len(proof.steps):
        return proof
    return BoundNode(proof.box, max(proof.bounds[:count], default=0.0), proof.steps[:count])


def _cost(pattern: Pattern, step: Step) -> float:
    if not isinstance(step, LogarithmStep):
        return 0.0
    side = pattern.size - max(pattern.shape)
    return side**2 * (side / 6 + len(step.probes) / 2) + PRODUCTS_PER_ENTRY * len(pattern.values)


def _targets(shown: Fraction) -> list[Fraction]:
    return backed_off(shown, FIRST_GAP * shown, TRIES) if shown else [shown]


def _reached(stated: dict[str, Any], point: list[str]) -> dict[str, Any]:
    """Return the fit's factors, and a short number that is not below its squared error."""
    bare = header(stated) | stated | {"claim": "lower_bound", "bound": "0", "steps": []}
    c = refusing(check.parse, bare | {"point": point, "value": "0"})
    error = refusing(check.squared_error, c, check.Algebra())
    return {"point": point, "value": str(error and -decimal_below(-error, VALUE_ROOM * error))}


# ---- The steps as the checker reads them: in decimals, and in the user's units ----

ALL_DIGITS = 17  # of a float
FEWER_DIGITS = 12  # of a multiplier, whose rounding costs the bound only its square
MARGIN_SHARE = 0.99  # the rest of the margin absorbs that rounding


def _written_steps(pattern: Pattern, root: BoundNode) -> Iterator[dict[str, Any]]:
    """Yield the steps of each region, and then its split or its end."""
    for region in root.walk():
        for step in region.steps:
            if isinstance(step, MinorStep):
                yield _minors(pattern, step)
            elif isinstance(step, LogarithmStep):
                is_last = step is region.steps[-1] and not (region.split or region.box.is_empty)
                yield _logarithms(pattern, step) | ({"probes": []} if is_last else {})
            else:
                yield {"rule": "signs"}
        if region.split:
            entry, point = region.split
            yield {"rule": "split", "entry": entry, "at": _decimals([point], pattern.unit)[0]}
        else:
            yield {"rule": "end"}


def _written_factors(pattern: Pattern, u: Vector) -> list[str]:
    """Return the entries of all factors in turn. The last factor carries the unit."""
    last = pattern.starts[-1]
    return _decimals(u[:last]) + _decimals(u[last:], pattern.unit)


def _minors(pattern: Pattern, step: MinorStep) -> dict[str, Any]:
    is_used = step.multipliers != 0
    multipliers = _decimals(step.multipliers[is_used], pattern.weight_unit, FEWER_DIGITS)
    record = {
        "rule": "minors",
        "minors": [[*row, a] for row, a in zip(step.minors[is_used].tolist(), multipliers)],
        "center": _decimals(step.center, pattern.unit),
        "margin": _decimals([step.margin], MARGIN_SHARE, 4)[0],
    }
    return record | ({} if step.scales is None else {"scales": _decimals(step.scales)})


def _logarithms(pattern: Pattern, step: LogarithmStep) -> dict[str, Any]:
    box, penalized = step.box, np.flatnonzero(step.penalties > 0)
    sizes = sizes_of(box.penalized(pattern, step.penalties)[0], box)
    penalties = zip(
        penalized.tolist(),
        _decimals(step.penalties[penalized], pattern.weight_unit),
        _decimals(box.low[penalized], pattern.unit),
        _decimals(box.high[penalized], pattern.unit),
    )
    return {
        "rule": "logarithms",
        "factors": _written_factors(pattern, step.factors),
        "free": _free_nodes(pattern, step.gauge, step.kept) if step.gauge else [],
        "kept": step.kept.tolist(),
        "opposed": step.kept[sizes[step.kept] < 0].tolist(),
        "probes": step.probes.tolist(),
        "walls": [*map(list, penalties)],
    }


def _free_nodes(pattern: Pattern, gauge: Gauge, kept: Array) -> list[Any]:
    """List each free node with how it follows the pins, in an order that is cheap to eliminate."""
    degrees = np.bincount(pattern.edges[:, kept].ravel(), minlength=pattern.size)
    order = np.lexsort((degrees, pattern.modes != np.argmax(pattern.shape)))
    pins, moves = gauge.pins.tolist(), gauge.moves

    def shares(i: int) -> list[Any]:
        return [
            [pins[j], str(Fraction(int(moves[i, j]), int(moves[pins[j], j])))]
            for j in np.flatnonzero(moves[i])
        ]

    return [[i, shares(i)] for i in order[gauge.is_free[order]].tolist()]


def _decimals(numbers: Any, unit: float = 1.0, digits: int = ALL_DIGITS) -> list[str]:
    """Return each number times the unit, which need not fit in a float."""
    times, scale = Context(digits).multiply, Decimal(unit)
    return [str(Fraction(times(Decimal(a), scale))) for a in np.asarray(numbers, float).tolist()]
