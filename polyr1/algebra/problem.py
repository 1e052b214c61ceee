"""A polynomial problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import Any

import sympy

from polyr1.algebra.linear import complete_squares
from polyr1.algebra.polynomial import (
    IRRATIONAL_DIGITS,
    ONE,
    Polynomial,
    PolynomialMatrix,
    from_sympy,
    to_expression,
)

ROUNDED = (
    f"rounding the irrational coefficients to {IRRATIONAL_DIGITS} digits does not change the answer"
)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize objective / divisor under the constraints.

    Every inequality is >= 0, every equality is 0, and every matrix is positive semidefinite.
    """

    symbols: tuple[sympy.Symbol, ...]
    objective: Polynomial
    inequalities: tuple[Polynomial, ...] = ()
    equalities: tuple[Polynomial, ...] = ()
    irrational: sympy.Expr | None = None  # a coefficient that had to be rounded, if any
    assumptions: tuple[str, ...] = ()
    matrices: tuple[PolynomialMatrix, ...] = ()
    divisor: Polynomial = ONE
    floor: Fraction = Fraction(1)  # a checked lower bound on the divisor; 0 if it comes near 0
    strict: tuple[Polynomial, ...] = ()  # these must be > 0; bounds rest on the other fields
    integers: frozenset[int] = frozenset()  # the variables that take whole values

    @property
    def count(self) -> int:
        """The number of variables."""
        return len(self.symbols)

    @property
    def constraints(self) -> tuple[Polynomial, ...]:
        """The scalar constraints."""
        return self.inequalities + self.equalities

    @property
    def nonnegative(self) -> tuple[Polynomial, ...]:
        """The scalar constraints as inequalities g >= 0, with an equality as h and -h."""
        return (*self.constraints, *(-h for h in self.equalities))

    @property
    def is_constrained(self) -> bool:
        return bool(self.constraints or self.matrices)

    @property
    def conditions(self) -> tuple[Polynomial, ...]:
        """The scalar constraints and the matrices' entries."""
        return (*self.constraints, *(g for G in self.matrices for row in G for g in row))

    @cached_property
    def lowest_order(self) -> int:
        """The least order of Lasserre's relaxation whose moments cover every polynomial."""
        return max(1, *map(half_degree, [self.objective, self.divisor, *self.conditions]))

    def value(self, x: Sequence[Fraction]) -> Fraction:
        """Return the objective at a feasible rational point."""
        return Fraction(self.objective(x)) / self.divisor(x)

    def is_feasible(self, x: Sequence[Fraction]) -> bool:
        """Return whether a rational point meets every constraint exactly."""
        if not self.admits(x):
            return False
        for G in self.matrices:
            upper = {(i, j): Fraction(G[i][j](x)) for j in range(len(G)) for i in range(j + 1)}
            if complete_squares(upper, len(G)) is None:
                return False
        return all(g(x) >= 0 for g in self.inequalities) and not any(h(x) for h in self.equalities)

    def admits(self, x: Sequence[Fraction]) -> bool:
        """Return whether the integers are whole at x, and the strict inequalities hold."""
        is_whole = all(x[i].denominator == 1 for i in self.integers)
        return is_whole and all(g(x) > 0 for g in self.strict)

    def minors(self, largest: int) -> list[Polynomial]:
        """Return the matrices' principal minors up to a side. They are nonnegative."""
        return [
            _determinant([[G[i][j] for j in rows] for i in rows])
            for G in self.matrices
            for side in range(1, largest + 1)
            for rows in combinations(range(len(G)), side)
        ]

    def mapped(self, change: Callable[[Polynomial], Polynomial]) -> Problem:
        """Return the problem with every polynomial changed. The new variables need not be whole."""
        return replace(
            self,
            integers=frozenset(),
            objective=change(self.objective),
            divisor=change(self.divisor),
            inequalities=tuple(map(change, self.inequalities)),
            strict=tuple(map(change, self.strict)),
            equalities=tuple(map(change, self.equalities)),
            matrices=tuple(tuple(tuple(map(change, row)) for row in G) for G in self.matrices),
        )

    @cached_property
    def _index(self) -> dict[sympy.Symbol, int]:
        return {symbol: i for i, symbol in enumerate(self.symbols)}

    def polynomial(self, expression: Any, name: str = "the polynomial") -> Polynomial:
        """Read an expression in this problem's variables."""
        return from_sympy(to_expression(expression, name), self._index)


def half_degree(p: Polynomial) -> int:
    return (p.degree + 1) // 2


def _determinant(M: list[list[Polynomial]]) -> Polynomial:
    if not M:
        return ONE
    return Polynomial.sum(
        g * _determinant([row[:j] + row[j + 1 :] for row in M[1:]]) * (-1) ** j
        for j, g in enumerate(M[0])
        if g
    )
