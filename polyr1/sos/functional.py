"""The linear functional that separates a polynomial from the sums of squares, and its proof."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.irrational import lower
from polyr1.algebra.polynomial import ONE, Polynomial, to_number, values_at
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled, natural_scaling, unit_of
from polyr1.errors import CertificateError
from polyr1.exact.certificate import Certificate
from polyr1.exact.identity import written, written_problem
from polyr1.optimize.points.rational import rational_point
from polyr1.optimize.routes.search import Settings
from polyr1.optimize.schedule import searched
from polyr1.sdp.solvers import Solver
from polyr1.support.display import Report, Rows, abridged, shortened
from polyr1.support.resources import Deadline
from polyr1.support.symbolic import AbridgedMatrix, require_symbolic_side
from polyr1.verify.evidence import Point, Ray
from polyr1.verify.squares import SeparatingFunctional, possible_monomials, verified_functional

WORK_FOR_POINT = 5  # that `minimize` gets, to find where f is negative on a set


@dataclass(frozen=True, eq=False, repr=False)
class Functional(Report):
    """A linear map L from polynomials to numbers, with L(f) < 0. Call it to get L(p).

    Squares that add up to f could only use the `basis`, and `moment_matrix()` is positive
    semidefinite. So L would be nonnegative on them. If f is negative somewhere, L is the value
    at such a `point`.
    """

    _problem: Problem
    _shown: SeparatingFunctional | list[Fraction]

    def __call__(self, p: Any) -> sympy.Expr:
        return to_number(self._of(self._problem.polynomial(p)))

    @property
    def value(self) -> sympy.Expr:
        """L(f)."""
        return to_number(self._of(self._problem.objective))

    @property
    def point(self) -> dict[sympy.Symbol, sympy.Rational] | None:
        if not isinstance(self._shown, list):
            return None
        return dict(zip(self._problem.symbols, map(to_number, self._shown)))

    @property
    def basis(self) -> list[sympy.Expr]:
        return [p.to_sympy(self._problem.symbols) for p in self._basis]

    def moment_matrix(self) -> sympy.Matrix:
        """Return L(u·v), for u and v in the basis."""
        require_symbolic_side(len(basis := self._basis))
        rows = [[to_number(self._of(u * v)) for v in basis] for u in basis]
        return AbridgedMatrix(rows).labelled(self.basis)

    @property
    def moments(self) -> dict[sympy.Expr, sympy.Expr]:
        """L at each monomial of f and of the moment matrix."""
        parts = self._problem.objective, *(u * v for u in self._basis for v in self._basis)
        words = sorted(
            {word for p in parts for word in p.terms}, key=lambda word: (len(word), word)
        )
        terms = (Polynomial({word: Fraction(1)}) for word in words)
        return {p.to_sympy(self._problem.symbols): to_number(self._of(p)) for p in terms}

    def certificate(self) -> Certificate:
        problem, shown = self._problem, self._shown
        conditions = problem.inequalities, problem.equalities, problem.matrices
        parts = written_problem(problem.symbols, problem.objective, *conditions)
        if isinstance(shown, list):
            parts |= {"point": [*map(str, shown)], "value": str(self.value)}
        else:
            x = map(shown.scaled.scaling.in_z, map(Polynomial.variable, range(problem.count)))
            moments = written(Polynomial(dict(shown.moments)))
            parts["relaxation"] = {
                "rule": "functional",
                "substitution": [*map(written, x)],
                "moments": moments,
            }
        return Certificate.verified("not_sos", parts, problem.symbols)

    def _of(self, p: Polynomial) -> Any:
        if isinstance(shown := self._shown, list):
            return values_at([p], shown)[0]
        terms = shown.scaled.scaling.in_z(p).terms.items()
        return sum((c * Fraction(shown.moments.get(word, 0)) for word, c in terms), Fraction(0))

    @cached_property
    def _basis(self) -> list[Polynomial]:
        if isinstance(shown := self._shown, list):
            return [ONE]
        scaling = shown.scaled.scaling
        words = possible_monomials(scaling.in_z(self._problem.objective))[0]
        basis = (scaling.in_x(Polynomial({word: Fraction(1)})) for word in words)
        return [p * (1 / unit_of(p.leading_form())) for p in basis]

    def _headline(self) -> str:
        return f"Linear functional with L(f) = {shortened(self.value, 30)}"

    def _rows(self) -> Rows:
        if (point := self.point) is not None:
            return [("value at", abridged([f"{x} = {shortened(c, 30)}" for x, c in point.items()]))]
        return [("basis", abridged([*map(shortened, self.basis)]) or "empty")]


def functional_of(problem: Problem, shown: object, deadline: Deadline) -> Functional:
    """Return the functional behind a "not_sos", in short numbers where they will do."""
    if isinstance(shown, SeparatingFunctional):
        peak = max(map(abs, shown.moments.values()))
        short = ({w: round(y / peak * 4**k) for w, y in shown.moments.items()} for k in range(8))
        found = (
            verified_functional(shown.scaled, {w: y for w, y in L.items() if y}) for L in short
        )
        return Functional(problem, next(filter(None, found), shown))
    for x in _rational_points(problem, shown, deadline):
        if problem.is_feasible(x) and problem.value(x) < 0:
            return Functional(problem, x)
    raise CertificateError("no rational point of the set was found at which f is negative")


def _rational_points(
    problem: Problem, shown: object, deadline: Deadline
) -> Iterator[list[Fraction]]:
    if isinstance(shown, Point):
        yield from ([c.limit_denominator(10**k) for c in shown.exact] for k in range(6))
        yield [*shown.exact]
        yield from filter(
            None, [rational_point(Scaled(problem, natural_scaling(problem)), np.array(shown.x))]
        )
    elif isinstance(shown, Ray):
        for t in (Fraction(2) ** 2**k for k in range(10)):
            yield [*map(lower, values_at(shown.curve, [t, 1 / t]))]
    elif shown is not None:
        least = searched(problem, Settings(Solver(), deadline), WORK_FOR_POINT).evidence
        for each in *least.points[:3], least.ray:
            yield from _rational_points(problem, each, deadline)
