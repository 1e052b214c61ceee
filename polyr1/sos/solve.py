"""The public call `solve_sos`, its result, and what they share with `solve_moments`."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from fractions import Fraction
from typing import Any, TypeVar

import sympy

from polyr1.algebra.from_sympy import unread_reason
from polyr1.algebra.polynomial import to_number
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.errors import CertificateError, InputError
from polyr1.exact.certificate import Certificate
from polyr1.exact.rational_input import require_rational
from polyr1.optimize.routes.search import Step
from polyr1.sos.programs.evidence import ProgramEvidence
from polyr1.sos.programs.program import MARGIN, Linear, SosProgram
from polyr1.sos.programs.search import ProgramSettings, checked_settings, search
from polyr1.sos.statements import StatedProgram, read_objective, read_program
from polyr1.support.display import Rows, abridged, bound_text, counted, shortened
from polyr1.support.resources import OutOfTime
from polyr1.support.results import BaseResult

Answer = TypeVar("Answer")
UNREAD = SosProgram((), {})  # stands for a program that could not be read in time
NO_MARGIN = "a strict inequality must hold by a margin, so try >= with a term such as x**2/100"


def solve_sos(
    statements: Any,
    *,
    minimize: Any = None,
    maximize: Any = None,
    order: int | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
    solver: str = "auto",
    solver_options: Mapping[str, Any] | None = None,
    progress: bool = True,
    seed: int = 0,
) -> "SosResult":
    """Find rational values of the unknowns at which every statement is proved to hold.

    Args:
        statements: `ForAll` statements, linear relations among the unknowns, and symmetric
            matrices in them that must be positive semidefinite. Every symbol that is not
            quantified is an unknown.
        minimize, maximize: A linear objective in the unknowns; at most one of the two.
        order: Use this order only. By default it rises until the program is settled, or
            until higher orders bring nothing.

    The other arguments are those of `minimize`. After Ctrl-C, the `KeyboardInterrupt` carries the
    best so far as its `result`.

    >>> from sympy.abc import t, x
    >>> from polyr1 import ForAll
    >>> solution = solve_sos([ForAll([x], x**4 + t * x**2 + 1 >= 0)], minimize=t)
    >>> solution.status, solution.values
    ('optimal', {t: -2})
    """
    settings = checked_settings(order, tol, time_limit, solver, solver_options, seed, progress)
    objective, sense = read_objective(minimize, maximize)
    stated = StatedProgram(UNREAD, (), [], None)
    with suppress(OutOfTime), settings.deadline.enforced():
        stated = read_program(statements, objective)
    evidence = ProgramEvidence(stated.program, Fraction(settings.tol))
    return answered(evidence, settings, lambda: SosResult(stated, evidence, sense))


def answered(
    evidence: ProgramEvidence, settings: ProgramSettings, report: Callable[[], Answer]
) -> Answer:
    """Search and report. An interrupt carries the report so far as its `result`."""
    if evidence.stated is UNREAD:
        evidence.obstacle = unread_reason()
        return report()
    try:
        search(evidence, settings)
    except KeyboardInterrupt as interrupt:
        evidence.obstacle = "it was interrupted"
        vars(interrupt)["result"] = report()
        raise
    return report()


class ProgramResult(BaseResult):
    """The fields that results on unknowns and on measures have in common."""

    status: str
    reason: str

    def __init__(
        self, evidence: ProgramEvidence, irrational: sympy.Expr | None, sense: str
    ) -> None:
        self._evidence, self._irrational, self.sense = evidence, irrational, sense
        self._sign = 1 if sense == "min" else -1
        self.status, self.order = evidence.status, evidence.order
        self.assumptions = list[str]()
        self.history: list[Step] = []
        self.bound = -self._sign * math.inf
        self.value: Any = None

    def to_picos(self) -> Any:
        """Return the SDP of `order` as a PICOS problem in the moments, with the same optimal value.

        Its variables are scaled. The unknowns and Gram matrices are its dual variables.
        """
        if self._evidence.joint is None:
            raise InputError(f"no SDP was built: {self.reason or 'linear algebra settled it'}")
        return self._evidence.joint.to_picos(self._program_sign)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON types. Exact numbers are text such as "1/8"."""
        value = None if self.value is None else float(self.value)
        numbers = {"value": value, "history": [asdict(step) for step in self.history]}
        return super().to_dict() | self._named("bound", "order", "assumptions") | numbers

    @property
    def _program_sign(self) -> int:
        """The sign by which the program's objective becomes the user's."""
        return self._sign

    def _certificates(self, numbers: Any) -> list[Certificate]:
        require_rational(self._irrational)
        if self._evidence.best is None:
            raise CertificateError(f"there is nothing to certify: {self.reason or self.status}")
        return [self._evidence.best.certificates[k] for k in numbers]

    def _optimum_text(self, exact: str) -> str:
        """Print the optimum as exact only if the bound equals it."""
        best, lower = self._evidence.best, self._evidence.lower
        if best and lower and best.value == lower.bound and self._irrational is None:
            return exact
        return f"about {float(self.value):.7g}"

    def _because(self, *parts: str) -> str:
        """Join the parts of a reason, and what ended the search."""
        return "; ".join(filter(None, [*parts, self._evidence.obstacle]))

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

    def __init__(self, stated: StatedProgram, findings: ProgramEvidence, sense: str) -> None:
        super().__init__(findings, stated.irrational, sense)
        self._stated, best, sign = stated, findings.best, self._sign
        self.values = self._by_symbol(best.values) if best else {}
        self.value = to_number(sign * best.value) if best else None
        self.ray = self._by_symbol(findings.ray.values) if best and findings.ray else None
        if findings.refutation:
            self.bound = sign * math.inf
        elif findings.lower and stated.program.has_objective:
            self.bound = 0.0 + sign * rounded_down(findings.lower.bound)
        self.history = [
            replace(s, sense=sense, bound=sign * s.bound, value=s.value and sign * s.value)
            for s in findings.history
        ]
        self.reason = "" if findings.is_settled else self._reason()

    def certify(self) -> list[Certificate]:
        """Return a `Certificate` for each `ForAll`, at `values`.

        That for a matrix P proves vᵀPv >= 0. An `Eq` on a set has two, one for each side.
        """
        return self._certificates(self._stated.quantified)

    def _fields(self) -> dict[str, Any]:
        return self._named("values", "ray")

    def _by_symbol(self, values: Linear) -> dict[sympy.Symbol, sympy.Rational]:
        unknowns = enumerate(self._stated.unknowns)
        return {x: to_number(values.get(j, Fraction(0))) for j, x in unknowns}

    def _reason(self) -> str:
        evidence = self._evidence
        if evidence.best:
            return self._because("better values were neither found nor ruled out")
        if not evidence.history:
            return evidence.obstacle
        first, last = evidence.history[0].order, evidence.history[-1].order
        orders = f"order {first}" if first == last else f"orders {first} to {last}"
        advice = NO_MARGIN if MARGIN in evidence.stated.unknowns else ""
        return self._because(f"no certificate was found at {orders}", advice)

    def _headline(self) -> str:
        if self.status == "optimal":
            return (
                f"optimal: the {self.sense}imum is {self._optimum_text(_number_text(self.value))}"
            )
        if self.status == "feasible" and self._stated.program.has_objective:
            return f"feasible: the objective reaches {_number_text(self.value)}"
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
        exact = self._sign * self._evidence.lower.bound if self._evidence.lower else self.bound
        first = {x: self.values[x] for j, x in enumerate(self.values) if j in objective}
        return [
            ("values", _values_text(first | self.values)),
            ("along", _values_text(self.ray or {})),
            ("bound", bound_text(exact, self.sense) if math.isfinite(self.bound) else ""),
            ("proof", proved if self.value is not None and self._stated.quantified else ""),
            *self._last_rows(),
        ]


def _number_text(value: sympy.Rational) -> str:
    """Print a short fraction as it is, and a long one as a decimal."""
    is_short = max(abs(value.p), value.q) < 10**4
    return str(value) if is_short else f"{clipped_float(Fraction(value.p, value.q)):.10g}"


def _values_text(values: dict[sympy.Symbol, sympy.Rational]) -> str:
    return abridged([f"{shortened(x, 20)} = {_number_text(c)}" for x, c in values.items()])
