"""The verdict on a relaxation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from polyr1.algebra.polynomial import to_number
from polyr1.errors import CertificateError
from polyr1.exact.certificate import Certificate
from polyr1.support.display import Rows, bound_text
from polyr1.support.resources import DEFAULT_SECONDS, Deadline
from polyr1.support.results import BaseResult
from polyr1.verify.tightness import IsolatedMinimizer, tightness_status

Ends = tuple[sympy.Expr, sympy.Expr]  # rational or infinite


@dataclass(frozen=True, eq=False, repr=False)
class Tightness(BaseResult):
    """Whether a relaxation's value p* is exactly the minimum f*. No tolerance is involved.

    Attributes:
        status: "tight" if p* = f*, "not_tight" if p* < f*, and "undecided" if neither was shown.
        reason: The argument that decided, or what stood in its way.
        value: Rationals (low, high) around p*. An end that is not known is infinite.
        minimum: The same around f*.
        gap: The same around f* - p*.
        unique: Whether G[y*] was shown to have rank 1, and the minimizer unique up to signs.
    """

    name: str
    reason: str
    value: Ends
    minimum: Ends
    _shown: IsolatedMinimizer | Certificate | None = None
    _prove: Callable[[Deadline], Certificate] | None = None

    @classmethod
    def of(
        cls,
        name: str,
        reason: str,
        ends: tuple[Any, Any],
        shown: IsolatedMinimizer | Certificate | None = None,
        prove: Callable[[Deadline], Certificate] | None = None,
        least: float = -math.inf,
    ) -> Tightness:
        """Return the verdict of some evidence.

        The ends are verified numbers with low <= p* <= f* <= high, and `least` is one below f*.
        """
        status, (low, high), floor = tightness_status(shown), map(_exact, ends), _exact(least)
        floor = max(low, floor)
        if isinstance(shown, Certificate):
            floor, high = max(floor, shown.bound), min(high, (shown.enclosure or (0, high))[1])
        value = (floor, high) if status == "tight" else (low, high)
        if isinstance(shown, Certificate) and status == "not_tight":
            value = low, shown.relaxation_value
        return cls(name, reason, value, (floor, high), shown, prove)

    @property
    def status(self) -> str:
        return tightness_status(self._shown)

    @property
    def gap(self) -> Ends:
        if self.status == "tight":
            return sympy.S.Zero, sympy.S.Zero
        is_known = self.minimum[0].is_finite and self.value[1].is_finite
        low = max(self.minimum[0] - self.value[1], 0) if is_known else 0
        is_bounded = self.minimum[1].is_finite and self.value[0].is_finite
        return sympy.S.One * low, self.minimum[1] - self.value[0] if is_bounded else sympy.oo

    @property
    def unique(self) -> bool:
        return isinstance(self._shown, IsolatedMinimizer)

    def certify(self, *, time_limit: float = DEFAULT_SECONDS) -> Certificate:
        """Return the proof of the verdict in rational arithmetic, for the stand-alone checker."""
        deadline = Deadline(time_limit)
        if isinstance(self._shown, Certificate):
            return self._shown
        if self._prove is None:
            raise CertificateError(f"tightness is undecided, so there is no proof: {self.reason}")
        return self._prove(deadline)

    def _fields(self) -> dict[str, Any]:
        return self._named("gap", "value", "minimum", "unique")

    def _headline(self) -> str:
        relation = {"tight": "p* = f*", "not_tight": "p* < f*"}.get(self.status, "p* <= f*")
        return f"{self.status.replace('_', ' ')}: {relation} at {self.name}"

    def _rows(self) -> Rows:
        rows = [("p*", _between(self.value)), ("f*", _between(self.minimum))]
        gap = [("gap", _between(self.gap, 3))] if self.status != "tight" else []
        return [*rows[self.status == "tight" :], *gap, ("reason", self.reason)]


def _exact(end: float) -> sympy.Expr:
    return to_number(Fraction(end)) if math.isfinite(end) else sympy.oo if end > 0 else -sympy.oo


def _between(ends: Ends, digits: int = 10) -> str:
    low, high = (
        bound_text(Fraction(str(end)) if end.is_finite else float(end), sense, digits)
        for end, sense in zip(ends, ("min", "max"))
    )
    return (
        f"exactly {ends[0]}"
        if ends[0] == ends[1] and len(str(ends[0])) < 30
        else f"from {low} to {high}"
    )


def with_verdict(bound: Certificate, claim: str, relaxation: dict[str, Any]) -> Certificate | None:
    """Add a verdict to the certificate of a bound, if the checker accepts it."""
    document = bound.to_dict() | {"version": 4, "claim": claim, "relaxation": relaxation}
    certificate = Certificate(document, bound.variables)
    return certificate if certificate.verify() else None
