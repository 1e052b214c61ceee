"""The public call `solve_sos`, its result, and what they share with `solve_moments`."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from fractions import Fraction
from typing import Any, TypeVar

import sympy

from polyr1.algebra.from_sympy import unread_reason
from polyr1.algebra.irrational import lower
from polyr1.algebra.polynomial import exact_number, to_number
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.algebra.semi_infinite import Linear, SemiInfiniteProgram
from polyr1.errors import CertificateError, InputError
from polyr1.exact.certificate import Certificate
from polyr1.exact.rational_input import require_rational
from polyr1.optimize.routes.search import Step
from polyr1.sos.programs.search import Findings, ProgramSettings, checked_settings, search
from polyr1.sos.statements import StatedProgram, read_objective, read_program
from polyr1.support.display import Rows, abridged, bound_text, counted, shortened
from polyr1.support.resources import OutOfTime
from polyr1.support.results import BaseResult
from polyr1.verify.programs import FeasibleValues, ProgramEvidence

Answer = TypeVar("Answer")
UNREAD = SemiInfiniteProgram((), {})  # stands for a program that could not be read in time
BELOW_ROUND_OFF = "tol is below the round-off of the floats that are reported; raise it"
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
    stated = StatedProgram(UNREAD, (), [])
    with suppress(OutOfTime), settings.deadline.enforced():
        stated = read_program(statements, objective)
    findings = Findings(ProgramEvidence(stated.program, Fraction(settings.tol), on_measures=False))
    return answered(findings, settings, lambda: SosResult(stated, findings, sense))


def answered(findings: Findings, settings: ProgramSettings, report: Callable[[], Answer]) -> Answer:
    """Search and report. An interrupt carries the report so far as its `result`."""
    if findings.evidence.program is UNREAD:
        findings.obstacle = unread_reason()
        return report()
    try:
        search(findings, settings)
    except KeyboardInterrupt as interrupt:
        findings.obstacle = "it was interrupted"
        vars(interrupt)["result"] = report()
        raise
    return report()


class ProgramResult(BaseResult):
    """The fields that results on unknowns and on measures have in common."""

    status: str
    reason: str

    def __init__(self, findings: Findings, sense: str) -> None:
        self._findings, self._evidence, self.sense = findings, findings.evidence, sense
        self._sign = 1 if sense == "min" else -1
        self.status = self._evidence.status_in_floats
        self.order = findings.joint.plan.order if findings.joint else None
        self.assumptions = list[str]()
        self.history: list[Step] = []
        self.bound = 0.0 + self._sign * rounded_down(lower(self._evidence.ends[1]))
        self.reason = "" if self.status == self._evidence.status else BELOW_ROUND_OFF
        self.value: Any = None

    def to_picos(self) -> Any:
        """Return the SDP of `order` as a PICOS problem in the moments, with the same optimal value.

        Its variables are scaled. The unknowns and Gram matrices are its dual variables.
        """
        if self._findings.joint is None:
            raise InputError(f"no SDP was built: {self.reason or 'linear algebra settled it'}")
        return self._findings.joint.to_picos(self._program_sign)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON types. Exact numbers are text such as "1/8"."""
        value = None if self.value is None else float(self.value)
        numbers = {"value": value, "history": [asdict(step) for step in self.history]}
        return super().to_dict() | self._named("bound", "order", "assumptions") | numbers

    @property
    def _program_sign(self) -> int:
        """The sign by which the program's objective becomes the user's."""
        return self._sign

    @property
    def _bound_text(self) -> str:
        return bound_text(self._sign * lower(self._evidence.ends[1]), self.sense)

    def _certificates(self, found: FeasibleValues | None, numbers: Any) -> list[Certificate]:
        require_rational(self._evidence.program.irrational)
        if found is None:
            raise CertificateError(f"there is nothing to certify: {self.reason or self.status}")
        return [c for k in numbers if (c := found.identities[k].certificate)]

    def _optimum_text(self, exact: str) -> str:
        """Print the optimum as exact only if the bound equals it."""
        value, bound = self._evidence.ends
        if value == bound and isinstance(value, Fraction):
            return exact
        return f"about {float(self.value):.7g}"

    def _because(self, *parts: str) -> str:
        """Join the parts of a reason, and what ended the search."""
        return "; ".join(filter(None, [*parts, self._findings.obstacle]))

    def _last_rows(self) -> Rows:
        return [("reason", self.reason)]


class SosResult(ProgramResult):
    """The outcome of a program with unknowns. It claims only what was checked.

    Attributes:
        status: "optimal", "feasible", "infeasible", "unbounded" or "undecided". Without an
            objective, success is "feasible".
        values: {unknown: Rational}, at which every statement holds; empty if none were found.
            With irrational data, some may be exact irrational numbers.
        value: The objective there, as a Rational, or None.
        bound: No values at which the statements hold are better. It is infinite if not known.
        ray: If unbounded, a step {unknown: Rational} that can be added to `values` again and again.
        order: The order of the sums of squares that prove `values`, or else the last one tried.
        history: The best bound and value after each order.
        reason: Why the program is not settled, and what to try.
        assumptions: What the claim rests on besides the checks, which is nothing.
    """

    def __init__(self, stated: StatedProgram, findings: Findings, sense: str) -> None:
        super().__init__(findings, sense)
        self._stated, evidence, best, sign = stated, self._evidence, self._evidence.best, self._sign
        self.values = self._by_symbol(best.values) if best else {}
        self.value = to_number(sign * best.value) if best else None
        self.ray = self._by_symbol(evidence.ray.values) if best and evidence.ray else None
        if not evidence.refutation and not stated.program.has_objective:
            self.bound = -sign * math.inf
        self.history = [
            replace(s, sense=sense, bound=sign * s.bound, value=s.value and sign * s.value)
            for s in findings.history
        ]
        self.reason = self.reason if evidence.is_settled else self._reason()

    def certify(self) -> list[Certificate]:
        """Return a `Certificate` for each `ForAll`, at `values`.

        That for a matrix P proves vᵀPv >= 0. An `Eq` on a set has two, one for each side.
        """
        return self._certificates(self._evidence.best, self._stated.quantified)

    def _fields(self) -> dict[str, Any]:
        return self._named("values", "ray")

    def _by_symbol(self, values: Linear) -> dict[sympy.Symbol, sympy.Rational]:
        unknowns = enumerate(self._stated.unknowns)
        return {x: to_number(values.get(j, Fraction(0))) for j, x in unknowns}

    def _reason(self) -> str:
        history, requirements = self.history, self._stated.program.requirements
        if self._evidence.best:
            return self._because("better values were neither found nor ruled out")
        if not history:
            return self._findings.obstacle
        first, last = history[0].order, history[-1].order
        orders = f"order {first}" if first == last else f"orders {first} to {last}"
        advice = NO_MARGIN if any(r.is_strict for r in requirements) else ""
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
        proved = f"{statements} proved exactly, at order {self.order}"
        objective = self._stated.program.objective
        first = {x: self.values[x] for j, x in enumerate(self.values) if j in objective}
        return [
            ("values", _values_text(first | self.values)),
            ("along", _values_text(self.ray or {})),
            ("bound", self._bound_text if math.isfinite(self.bound) else ""),
            ("proof", proved if self.value is not None and self._stated.quantified else ""),
            *self._last_rows(),
        ]


def _number_text(value: sympy.Expr) -> str:
    """Print a short fraction as it is, and any other number as a decimal."""
    is_short = value.is_Rational and max(abs(value.p), value.q) < 10**4
    return str(value) if is_short else f"{clipped_float(exact_number(value)):.10g}"


def _values_text(values: dict[sympy.Symbol, sympy.Rational]) -> str:
    return abridged([f"{shortened(x, 20)} = {_number_text(c)}" for x, c in values.items()])
