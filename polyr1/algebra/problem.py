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
    ONE,
    Polynomial,
    PolynomialMatrix,
    from_sympy,
    to_expression,
    values_at,
)

Quotient = tuple[Polynomial, Polynomial]


@dataclass(frozen=True, eq=False)
class StatedProblem:
    """A problem as the user wrote it, with its ratios. Points and rays are verified against this.

    Attributes:
        relations: Each ratio p/q with the signs that it may have. Whatever an expression divides
            by, at any depth, is among them with the signs -1 and 1.
        evident: A lower bound that the objective shows by its even powers, before it is expanded.
    """

    objective: Quotient
    relations: tuple[tuple[Quotient, tuple[int, ...]], ...]
    matrices: tuple[PolynomialMatrix, ...]
    integers: frozenset[int]
    evident: Fraction | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize objective / divisor under the constraints.

    Every inequality is >= 0, every equality is 0, and every matrix is positive semidefinite.
    """

    symbols: tuple[sympy.Symbol, ...]
    objective: Polynomial
    inequalities: tuple[Polynomial, ...] = ()
    equalities: tuple[Polynomial, ...] = ()
    matrices: tuple[PolynomialMatrix, ...] = ()
    divisor: Polynomial = ONE
    floor: Fraction = Fraction(1)  # a lower bound on the divisor; negative until its sign is shown
    strict: tuple[Polynomial, ...] = ()  # these must be > 0; bounds rest on the other fields
    integers: frozenset[int] = frozenset()  # the variables that take whole values

    @cached_property
    def statement(self) -> StatedProblem:
        """What the user wrote. A problem that was changed in any way states only itself."""
        kinds = (self.inequalities, (0, 1)), (self.equalities, (0,)), (self.strict, (1,))
        relations = [((g, ONE), signs) for group, signs in kinds for g in group]
        return StatedProblem(
            (self.objective, self.divisor), tuple(relations), self.matrices, self.integers
        )

    def stated_as(self, statement: StatedProblem) -> Problem:
        """Return the problem as standing for a statement with the same points and values."""
        problem = replace(self)
        vars(problem)["statement"] = statement
        return problem

    @cached_property
    def irrational(self) -> sympy.Expr | None:
        """A coefficient that is irrational, if there is one."""
        found = (
            p.irrational for p in (self.objective, self.divisor, *self.conditions, *self.strict)
        )
        return next((c.to_sympy() for c in found if c is not None), None)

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

    def value(self, x: Sequence[Any]) -> Any:
        """Return the objective at a feasible point."""
        p, q = values_at([self.objective, self.divisor], x)
        return p / q

    def is_feasible(self, x: Sequence[Fraction]) -> bool:
        """Return whether a rational point meets every constraint exactly."""
        if not self.admits(x):
            return False
        for G in self.matrices:
            upper = {(i, j): G[i][j](x) for j in range(len(G)) for i in range(j + 1)}
            if complete_squares(upper, len(G)) is None:
                return False
        return all(g(x) >= 0 for g in self.inequalities) and not any(h(x) for h in self.equalities)

    def admits(self, x: Sequence[Fraction]) -> bool:
        """Return whether the integers are whole at x, and the strict inequalities hold."""
        is_whole = all(x[i].denominator == 1 for i in self.integers)
        return is_whole and all(g(x) > 0 for g in self.strict)

    def minors(self, largest: int) -> list[Polynomial]:
        """Return the matrices' principal minors up to a side. They are nonnegative."""
        return [g for G in self.matrices for g in principal_minors(G, largest)]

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


def principal_minors(G: PolynomialMatrix, largest: int) -> list[Polynomial]:
    """Return those up to a side. G is semidefinite if and only if all are nonnegative."""
    choices = (rows for side in range(largest) for rows in combinations(range(len(G)), side + 1))
    return [_determinant([[G[i][j] for j in rows] for i in rows]) for rows in choices]


def _determinant(M: list[list[Polynomial]]) -> Polynomial:
    if not M:
        return ONE
    return Polynomial.sum(
        g * _determinant([row[:j] + row[j + 1 :] for row in M[1:]]) * (-1) ** j
        for j, g in enumerate(M[0])
        if g
    )
