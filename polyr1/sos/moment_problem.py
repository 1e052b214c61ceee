"""The public call `solve_moments`, and its result: bounds, multipliers and atoms."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy

from polyr1.algebra.polynomial import ONE, Polynomial, rationalized, to_expression, to_number
from polyr1.algebra.rationals import clipped_float
from polyr1.algebra.semi_infinite import CONSTANT
from polyr1.errors import InputError
from polyr1.exact.certificate import Certificate
from polyr1.sos.atoms import reported_atoms
from polyr1.sos.measures import DualProgram, Measure, Moment, dual_of
from polyr1.sos.programs.search import Findings, checked_settings
from polyr1.sos.solve import UNREAD, ProgramResult, answered
from polyr1.sos.statements import linear_form, read_objective
from polyr1.support.display import Rows, abridged, shortened
from polyr1.support.resources import OutOfTime
from polyr1.verify.farkas import Cut
from polyr1.verify.programs import ProgramEvidence

SHOWN_MEASURES = 4
NO_BOUND = "no bound was found, as happens where mass can escape to infinity"


def solve_moments(
    constraints: Any,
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
) -> "MomentsResult":
    """Bound a linear objective over all measures that meet linear constraints.

    Args:
        constraints: Relations `>=`, `<=` and `Eq` that are linear in the integrals of some
            `Measure` objects, and symmetric matrices of them that must be positive semidefinite.
            Any other symbol is an unknown number.
        minimize, maximize: The objective; at most one of the two. With neither, the question is
            whether such measures exist, and "optimal" means that they do.
        order: Use this order only. By default it rises until the gap closes, or until higher
            orders bring nothing.

    The other arguments are those of `minimize`. After Ctrl-C, the `KeyboardInterrupt` carries the
    best so far as its `result`.

    >>> from sympy import Eq
    >>> from sympy.abc import x
    >>> from polyr1 import Measure
    >>> mu = Measure([x], support=[x >= 0, x <= 4])
    >>> result = solve_moments([Eq(mu(1), 1), Eq(mu(x), 1)], maximize=mu(x**2))
    >>> result.status, result.bound, result.atoms(mu)
    ('optimal', 4.0, [(0.75, {x: 0.0}), (0.25, {x: 4.0})])
    """
    settings = checked_settings(order, tol, time_limit, solver, solver_options, seed, progress)
    objective, sense = read_objective(minimize, maximize)
    dual = DualProgram(UNREAD, [], {}, [], [])
    with suppress(OutOfTime), settings.deadline.enforced():
        dual = dual_of(constraints, objective)
    findings = Findings(ProgramEvidence(dual.program, Fraction(settings.tol), on_measures=True))
    return answered(findings, settings, lambda: MomentsResult(dual, findings, sense))


class MomentsResult(ProgramResult):
    """The outcome of a problem on measures. It claims only what was checked.

    Attributes:
        status: "optimal", "bound", "infeasible", "unbounded" or "undecided".
        bound: No measures that meet the constraints are better. It is infinite if not known.
        value: The objective at the best measures found that meet them exactly, or None.
        duals: A Rational for each constraint, or a Matrix for a matrix; empty without a bound.
            It is the rate at which the bound moves with the constraint's right side.
        measures: The measures of the problem.
        order: The order that gave the bound, or else the last one tried.
        history: The best bound and value after each order.
        reason: Why the problem is not settled, and what to try.
        assumptions: What the claim rests on besides the checks, which is nothing.
    """

    def __init__(self, dual: DualProgram, findings: Findings, sense: str) -> None:
        super().__init__(findings, sense)
        self._dual, self.measures, sign = dual, list(dual.measures), self._sign
        evidence = self._evidence
        self.value = clipped_float(-sign * evidence.lower.bound) if evidence.lower else None
        multipliers = dual.multipliers if math.isfinite(self.bound) else []
        self.duals = [self._multiplier(grid, side) for grid, side in multipliers]
        self.history = [
            replace(
                step,
                sense=self.sense,
                bound=0.0 - sign * (math.inf if step.value is None else step.value),
                value=0.0 - sign * step.bound if math.isfinite(step.bound) else None,
            )
            for step in findings.history
        ]
        aim = "meet the bound" if evidence.lower else "meet the constraints"
        missing = f"no measures were found that {aim}" if evidence.best else NO_BOUND
        self.reason = self.reason if evidence.is_settled else self._because(missing)

    def atoms(
        self, measure: Measure, *, exact: bool = False
    ) -> list[tuple[Any, dict[sympy.Symbol, Any]]]:
        """Return the pairs (weight, point) of an optimal measure.

        They lie in the support, and meet the constraints to `tol`. If the status is only "bound",
        they come from flat moments, or there are none.

        Args:
            exact: Return the exact atoms behind `value`, which meet the constraints exactly.
                There, an irrational point is replaced by a few neighbors.
        """
        k = self._number_of(measure)
        atoms, number = (self._exact_atoms, to_number) if exact else (self._atoms, clipped_float)
        own = sorted((a for a in atoms if a.requirement == k), key=lambda a: [*a.x])
        return [(number(a.weight), _point(measure, map(number, a.x))) for a in own]

    def expectation(self, integral: Any) -> float:
        """Return the value of an expression such as `mu(x)`.

        If the status is not "optimal", it comes from the relaxation, and may belong to no measure.
        """
        expression = rationalized(to_expression(integral, "the integral"))
        symbols = sorted(expression.free_symbols, key=sympy.default_sort_key)
        form = linear_form(expression, symbols, "the integral")
        values = {i: 1 if i == CONSTANT else self._value_of(symbols[i]) for i in form}
        return float(sum(c * values[i] for i, c in form.items()))

    def dual_polynomial(self, measure: Measure) -> sympy.Expr:
        """Return Σ dual·(what the constraint integrates by this measure), which proves the bound.

        On the support it lies below what the objective integrates, or above it for a maximum.
        """
        k, best = self._number_of(measure), self._evidence.best
        if best is None or not self.duals:
            raise InputError(
                f"there is no dual polynomial without a finite bound: {self.reason or self.status}"
            )
        gap = self._dual.program.requirements[k].p.at_values(best.values)
        return ((self._dual.integrands[k] - gap) * self._sign).to_sympy(measure.domain.symbols)

    def integrand(self, measure: Measure) -> sympy.Expr:
        """Return what the objective integrates by this measure."""
        f = self._dual.integrands[self._number_of(measure)]
        return (f * self._sign).to_sympy(measure.domain.symbols)

    def certify(self) -> list[Certificate]:
        """Return for each measure the `Certificate` that `dual_polynomial` bounds `integrand`.

        For an infeasible problem, they are of polynomials whose integrals would add up to -1.
        """
        found = self._evidence.ray or self._evidence.best
        return self._certificates(found, range(len(self.measures)))

    def _fields(self) -> dict[str, Any]:
        shown = self.measures if self.status == "optimal" else []
        atoms = {mu.name: [{"weight": w, "point": x} for w, x in self.atoms(mu)] for mu in shown}
        return {"duals": self.duals, "atoms": atoms}

    @property
    def _program_sign(self) -> int:
        return -self._sign

    def _multiplier(self, grid: list[list[int]], sign: int) -> Any:
        values = self._evidence.best.values if self._evidence.best else {}
        sign *= self._sign
        table = [[to_number(sign * values.get(j, Fraction(0))) for j in row] for row in grid]
        return sympy.Matrix(table) if len(grid) > 1 else table[0][0]

    def _number_of(self, measure: Any) -> int:
        if measure not in self.measures:
            raise InputError(f"{shortened(repr(measure))} is not a measure of this problem")
        return self.measures.index(measure)

    @property
    def _exact_atoms(self) -> Sequence[Cut]:
        return self._evidence.lower.cuts if self._evidence.lower else []

    @cached_property
    def _atoms(self) -> Sequence[Cut]:
        return reported_atoms(self._findings)

    def _value_of(self, symbol: sympy.Symbol) -> Any:
        if isinstance(symbol, Moment):
            monomial = Polynomial({symbol.word: Fraction(1)})
            value = self._integral(self._number_of(symbol.measure), monomial)
        elif (k := self._dual.numbers.get(symbol)) is not None:
            value = self._integral(k, ONE) - self._integral(k + 1, ONE)
        else:
            raise InputError(
                f"{symbol} is no unknown of this problem; integrate it, as in mu({symbol})"
            )
        if isinstance(value, float) and math.isnan(value):
            raise InputError(f"the relaxation of order {self.order} lacks the moment {symbol}")
        return value

    def _integral(self, k: int, p: Polynomial) -> Any:
        if self._evidence.status == "optimal":
            return sum(a.weight * p(a.x) for a in self._exact_atoms if a.requirement == k)
        if self.status != "bound" or self._findings.moments is None:
            why = self.reason or f"the problem is {self.status}"
            raise InputError(f"there are no moments: {why}")
        return self._findings.moments.integral(k, p)

    def _headline(self) -> str:
        if not any(self._dual.integrands) and not self._dual.numbers and math.isfinite(self.bound):
            verdict = "exist" if self.status == "optimal" else "were not ruled out"
            return f"{self.status}: such measures {verdict}"
        if self.status == "optimal":
            return f"optimal: the {self.sense}imum is {self._optimum_text(f'{self.value:.10g}')}"
        if self.status == "bound":
            side = "least" if self.sense == "min" else "most"
            return f"bound: the {self.sense}imum is at {side} {self._bound_text}"
        return self.status

    def _rows(self) -> Rows:
        if self.status != "optimal":
            value = "" if self.value is None else f"{self.value:.10g}"
            return [("best value", value), *self._last_rows()]
        atoms = [(shortened(mu.name, 20), self._atoms_text(mu)) for mu in self.measures]
        shown = [row for row in atoms if row[1]][:SHOWN_MEASURES]
        return [("bound", f"{self._bound_text}, at order {self.order}"), *shown, *self._last_rows()]

    def _atoms_text(self, measure: Measure) -> str:
        atoms = sorted(self.atoms(measure), key=lambda atom: -atom[0])
        for digits in 6, 9, 12:  # as many as it takes to tell the points apart
            places = [_place(point, digits) for _, point in atoms]
            if len(set(places)) == len(places):
                break
        return abridged([f"{w:.6g} at {place}" for (w, _), place in zip(atoms, places)], 4)


def _point(measure: Measure, x: Iterable[Any]) -> dict[sympy.Symbol, Any]:
    """Name the coordinates, in the order in which the measure lists its variables."""
    named = dict(zip(measure.domain.symbols, x))
    return {symbol: named[symbol] for symbol in measure.variables}


def _place(point: dict[sympy.Symbol, float], digits: int) -> str:
    if len(point) == 1:
        return f"{next(iter(point.values())):.{digits}g}"
    return f"({abridged([f'{shortened(x, 20)}={c:.{digits}g}' for x, c in point.items()], 4)})"
