"""What `solve_moments` returns."""

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.polynomial import ONE, Polynomial, rationalized, to_expression, to_number
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.errors import InputError
from polyr1.exact.certificate import Certificate
from polyr1.moment.extraction import Truncations
from polyr1.sos.measures.atoms import merged
from polyr1.sos.measures.duality import Dual
from polyr1.sos.measures.measure import Measure, Moment
from polyr1.sos.programs.cuts import Atom
from polyr1.sos.programs.findings import Findings
from polyr1.sos.programs.linear import CONSTANT
from polyr1.sos.reading import linear_form
from polyr1.sos.result import ProgramResult
from polyr1.support.arrays import Vector
from polyr1.support.display import Rows, abridged, shortened

SHOWN_MEASURES = 4
NO_BOUND = "no bound was found, as happens where mass can escape to infinity"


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
        assumptions: What the claim rests on besides the checks. Usually nothing.
    """

    def __init__(self, dual: Dual, findings: Findings, sense: str) -> None:
        super().__init__(findings, dual.irrational, sense)
        self._dual, self.measures, sign = dual, list(dual.measures), self._sign
        if findings.ray:
            self.bound = sign * math.inf
        elif findings.best:
            self.bound = 0.0 + sign * rounded_down(-findings.best.value)
        self.value = clipped_float(-sign * findings.floor.bound) if findings.floor else None
        self.duals = (
            [self._multiplier(*each) for each in dual.multipliers]
            if math.isfinite(self.bound)
            else []
        )
        self.history = [
            replace(
                step,
                bound=0.0 - sign * (math.inf if step.value is None else step.value),
                value=0.0 - sign * step.bound if math.isfinite(step.bound) else None,
            )
            for step in findings.history
        ]
        aim = "meet the bound" if findings.floor else "meet the constraints"
        missing = f"no measures were found that {aim}" if findings.best else NO_BOUND
        self.reason = "" if findings.is_settled else f"{missing}; {findings.obstacle}".rstrip("; ")

    def atoms(
        self, measure: Measure, *, exact: bool = False
    ) -> list[tuple[Any, dict[sympy.Symbol, Any]]]:
        """Return the pairs (weight, point) of an optimal measure.

        If the status is only "bound", they come unchecked from flat moments, or there are none.

        Args:
            exact: Return the rational atoms behind `value`, which meet the constraints exactly.
                There, an irrational point is replaced by a few neighbors.
        """
        k = self._number_of(measure)
        if exact:
            return [
                (to_number(a.weight), _point(measure, map(to_number, a.x))) for a in self._atoms(k)
            ]
        joint = self._findings.joint
        if self.status == "optimal" and joint:
            s = joint.program.statements[k]
            pairs = merged(self._atoms(k), s.scaled.scaling.scales, s.p.support.degree)
        else:
            pairs = self._flat_atoms(k)
        return [(weight, _point(measure, x.tolist())) for weight, x in pairs]

    def expectation(self, integral: Any) -> float:
        """Return the value of an expression such as `mu(x)`.

        If the status is not "optimal", it comes from the relaxation, and may belong to no measure.
        """
        expression = rationalized(to_expression(integral, "the integral"))
        symbols = sorted(expression.free_symbols, key=sympy.default_sort_key)
        form = linear_form(expression, symbols, "the integral")
        return float(
            sum(c * (1 if i == CONSTANT else self._value_of(symbols[i])) for i, c in form.items())
        )

    def dual_polynomial(self, measure: Measure) -> sympy.Expr:
        """Return Σ dual·(what the constraint integrates by this measure), which proves the bound.

        On the support it lies below what the objective integrates, or above it for a maximum.
        """
        k, best = self._number_of(measure), self._findings.best
        if best is None or not self.duals:
            raise InputError(
                f"there is no dual polynomial without a finite bound: {self.reason or self.status}"
            )
        gap = self._dual.program.statements[k].p.at_values(best.values)
        return ((self._dual.integrands[k] - gap) * self._sign).to_sympy(measure.domain.symbols)

    def integrand(self, measure: Measure) -> sympy.Expr:
        """Return what the objective integrates by this measure."""
        f = self._dual.integrands[self._number_of(measure)]
        return (f * self._sign).to_sympy(measure.domain.symbols)

    def certify(self) -> list[Certificate]:
        """Return for each of `measures` the `Certificate` that its dual polynomial lies so.

        For an infeasible problem, they are of polynomials whose integrals would add up to -1.
        """
        if (ray := self._findings.ray) and self._irrational is None:
            return ray.certificates[: len(self.measures)]
        return self._certificates(range(len(self.measures)))

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON types. The duals are text such as "1/25"."""
        duals = [
            [[*map(str, row)] for row in d.tolist()] if d.is_Matrix else str(d) for d in self.duals
        ]
        atoms = {
            mu.name: [
                {"weight": w, "point": {str(x): c for x, c in point.items()}}
                for w, point in self.atoms(mu)
            ]
            for mu in self.measures
            if self.status == "optimal"
        }
        return super().to_dict() | {"duals": duals, "atoms": atoms}

    @property
    def _turn(self) -> int:
        return -self._sign

    def _multiplier(self, grid: list[list[int]], sign: int) -> Any:
        values = self._findings.best.values if self._findings.best else {}
        table = [
            [to_number(self._sign * sign * values.get(j, Fraction(0))) for j in row] for row in grid
        ]
        return sympy.Matrix(table) if len(grid) > 1 else table[0][0]

    def _number_of(self, measure: Any) -> int:
        if measure not in self.measures:
            raise InputError(f"{shortened(repr(measure))} is not a measure of this problem")
        return self.measures.index(measure)

    def _atoms(self, k: int) -> list[Atom]:
        floor = self._findings.floor
        return (
            sorted((a for a in floor.atoms if a.statement == k), key=lambda a: a.x) if floor else []
        )

    def _flat_atoms(self, k: int) -> list[tuple[float, Vector]]:
        pointing = self._findings.pointing
        if self.status != "bound" or pointing is None or pointing.joint.plan.denominator.power:
            return []
        s, hint = pointing.joint.program.statements[k], pointing.hints[k]
        truncations = Truncations.of(hint.moments, range(s.count), hint.order)
        if (t := truncations.flat_order) is None:
            return []
        weights, points = truncations.atoms(t, truncations.ranks[t], np.random.default_rng(0))
        weights *= pointing.integral(k, ONE) / weights.sum()
        return sorted(
            zip(weights.tolist(), map(s.scaled.scaling.to_x, points)), key=lambda a: tuple(a[1])
        )

    def _value_of(self, symbol: sympy.Symbol) -> Any:
        if isinstance(symbol, Moment):
            value = self._integral(
                self._number_of(symbol.measure), Polynomial({symbol.word: Fraction(1)})
            )
        elif (k := self._dual.numbers.get(symbol)) is not None:
            value = self._integral(k, ONE) - self._integral(k + 1, ONE)
        else:
            raise InputError(
                f"{symbol} is no unknown of this problem; integrate it, as in mu({symbol})"
            )
        if value != value:
            raise InputError(f"the relaxation of order {self.order} lacks the moment {symbol}")
        return value

    def _integral(self, k: int, p: Polynomial) -> Any:
        if self.status == "optimal":
            return sum(atom.weight * p(atom.x) for atom in self._atoms(k))
        if self.status != "bound" or self._findings.pointing is None:
            raise InputError(
                f"there are no moments: {self.reason or 'the problem is ' + self.status}"
            )
        return self._findings.pointing.integral(k, p)

    def _headline(self) -> str:
        if not any(self._dual.integrands) and not self._dual.numbers and math.isfinite(self.bound):
            is_shown = self.status == "optimal"
            return f"{self.status}: such measures " + (
                "exist" if is_shown else "were not ruled out"
            )
        if self.status == "optimal":
            return f"optimal: the {self.sense}imum is {self._optimum_text(f'{self.value:.10g}')}"
        if self.status == "bound":
            side = "least" if self.sense == "min" else "most"
            return f"bound: the {self.sense}imum is at {side} {self.bound:.10g}"
        return self.status

    def _rows(self) -> Rows:
        if self.status != "optimal":
            return [
                ("best value", "" if self.value is None else f"{self.value:.10g}"),
                *self._last_rows(),
            ]
        atoms = [(shortened(mu.name, 20), self._atoms_text(mu)) for mu in self.measures]
        shown = [row for row in atoms if row[1]][:SHOWN_MEASURES]
        return [("bound", f"{self.bound:.10g}, at order {self.order}"), *shown, *self._last_rows()]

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
