"""What `solve_sos` returns, and what it shares with `solve_moments`."""

import math
from dataclasses import asdict, replace
from fractions import Fraction
from typing import Any

import sympy

from polyr1.algebra.polynomial import to_number
from polyr1.algebra.problem import ROUNDED
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.errors import CertificateError, InputError
from polyr1.exact.certificate import Certificate
from polyr1.exact.rational_input import require_rational
from polyr1.optimize.judgment.outcome import Step
from polyr1.sos.programs.findings import Findings
from polyr1.sos.programs.linear import MARGIN, Linear
from polyr1.sos.reading import Stated
from polyr1.support.display import Report, Rows, abridged, counted, shortened

NO_MARGIN = "; a strict inequality must hold by a margin, so try >= with a term such as x**2/100"


class ProgramResult(Report):
    """The fields that results on unknowns and on measures have in common."""

    def __init__(self, findings: Findings, irrational: sympy.Expr | None, sense: str) -> None:
        self._findings, self._irrational, self.sense = findings, irrational, sense
        self._sign = 1 if sense == "min" else -1
        self.status, self.order = findings.status, findings.order
        self.assumptions = [] if irrational is None or self.status == "undecided" else [ROUNDED]
        self.history: list[Step] = []
        self.bound = -self._sign * math.inf
        self.value: Any = None
        self.reason = ""

    def to_picos(self) -> Any:
        """Return the SDP of `order` as a PICOS problem in the moments, with the same optimal value.

        Its variables are scaled. The unknowns and Gram matrices are its dual variables.
        """
        if self._findings.joint is None:
            raise InputError(f"no SDP was built: {self.reason or 'linear algebra settled it'}")
        return self._findings.joint.to_picos(self._turn)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON types."""
        names = "status", "bound", "order", "reason", "assumptions"
        value = None if self.value is None else float(self.value)
        history = [asdict(step) for step in self.history]
        return {name: getattr(self, name) for name in names} | {"value": value, "history": history}

    @property
    def _turn(self) -> int:
        """The sign by which the program's objective becomes the user's."""
        return self._sign

    def _certificates(self, numbers: Any) -> list[Certificate]:
        require_rational(self._irrational)
        if self._findings.best is None:
            raise CertificateError(f"there is nothing to certify: {self.reason or self.status}")
        return [self._findings.best.certificates[k] for k in numbers]

    def _optimum_text(self, exact: str) -> str:
        """Print the optimum as exact only if the bound equals it."""
        best, floor = self._findings.best, self._findings.floor
        if best and floor and best.value == floor.bound and self._irrational is None:
            return exact
        return f"about {float(self.value):.7g}"

    def _last_rows(self) -> Rows:
        return [("reason", self.reason), *(("assumes", text) for text in self.assumptions)]


class SosResult(ProgramResult):
    """The outcome of a program with unknowns. It claims only what was checked.

    Attributes:
        status: "optimal", "feasible", "infeasible", "unbounded" or "undecided". Without an
            objective, success is "feasible".
        values: {unknown: Rational}, at which every statement holds; empty if none were found.
        value: The objective there, as a Rational, or None.
        bound: No values at which the statements hold are better. It is infinite if not known.
        ray: If unbounded, a step {unknown: Rational} that can be added to `values` again and again.
        order: The order of the sums of squares that prove `values`, or else the last one tried.
        history: The best bound and value after each order.
        reason: Why the program is not settled, and what to try.
        assumptions: What the claim rests on besides the checks. Usually nothing.
    """

    def __init__(self, stated: Stated, findings: Findings, sense: str) -> None:
        super().__init__(findings, stated.irrational, sense)
        self._stated, best, sign = stated, findings.best, self._sign
        self.values = self._named(best.values) if best else {}
        self.value = to_number(sign * best.value) if best else None
        self.ray = self._named(findings.ray.values) if best and findings.ray else None
        if findings.refutation:
            self.bound = sign * math.inf
        elif findings.floor and stated.program.has_objective:
            self.bound = 0.0 + sign * rounded_down(findings.floor.bound)
        self.history = [
            replace(s, bound=sign * s.bound, value=s.value and sign * s.value)
            for s in findings.history
        ]
        self.reason = "" if findings.is_settled else self._reason()

    def certify(self) -> list[Certificate]:
        """Return a `Certificate` for each `ForAll`, at `values`.

        That for a matrix P proves vᵀPv >= 0. An `Eq` on a set has two, one for each side.
        """
        return self._certificates(self._stated.quantified)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON types. Exact values are text such as "1/8"."""
        exact = {"values": self.values, "ray": self.ray}
        return super().to_dict() | {
            k: v and {str(x): str(c) for x, c in v.items()} for k, v in exact.items()
        }

    def _named(self, values: Linear) -> dict[sympy.Symbol, sympy.Rational]:
        return {
            x: to_number(values.get(j, Fraction(0))) for j, x in enumerate(self._stated.unknowns)
        }

    def _reason(self) -> str:
        findings = self._findings
        if findings.best:
            return f"better values were neither found nor ruled out; {findings.obstacle}".rstrip(
                "; "
            )
        if not findings.history:
            return findings.obstacle
        first, last = findings.history[0].order, findings.history[-1].order
        orders = f"order {first}" if first == last else f"orders {first} to {last}"
        is_strict = MARGIN in findings.stated.unknowns
        strict = NO_MARGIN * is_strict
        return f"no certificate was found at {orders}{strict}; {findings.obstacle}".rstrip("; ")

    def _headline(self) -> str:
        if self.status == "optimal":
            return f"optimal: the {self.sense}imum is {self._optimum_text(number_text(self.value))}"
        if self.status == "feasible" and self._stated.program.has_objective:
            return f"feasible: the objective reaches {number_text(self.value)}"
        words = {
            "feasible": ": every statement holds",
            "infeasible": ": no values make every statement hold",
        }
        return self.status + words.get(self.status, "")

    def _rows(self) -> Rows:
        statements = counted(len(self._stated.quantified), "statement")
        how = "exactly" if self._irrational is None else "for the rounded data"
        proved = f"{statements} proved {how}, at order {self.order}"
        objective = self._stated.program.objective
        first = {x: self.values[x] for j, x in enumerate(self.values) if j in objective}
        return [
            ("values", _values_text(first | self.values)),
            ("along", _values_text(self.ray or {})),
            ("bound", f"{self.bound:.10g}" if math.isfinite(self.bound) else ""),
            ("proof", proved if self.value is not None and self._stated.quantified else ""),
            *self._last_rows(),
        ]


def number_text(value: sympy.Rational) -> str:
    """Print a short fraction as it is, and a long one as a decimal."""
    is_short = max(abs(value.p), value.q) < 10**4
    return str(value) if is_short else f"{clipped_float(Fraction(value.p, value.q)):.10g}"


def _values_text(values: dict[sympy.Symbol, sympy.Rational]) -> str:
    return abridged([f"{shortened(x, 20)} = {number_text(c)}" for x, c in values.items()])
