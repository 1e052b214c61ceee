"""One region of a certificate, with its identity in SymPy."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import prod
from types import SimpleNamespace
from typing import Any

import sympy

from polyr1.algebra.polynomial import to_number
from polyr1.exact import check
from polyr1.support.display import Report, Rows, abridged, counted, shortened

Term = tuple[sympy.Rational, sympy.Expr, sympy.Expr]


class Region(Report):
    """The feasible points that meet some `conditions`, and the identity that holds there.

    The identity is that of a `Certificate`, and may use the conditions as constraints. If
    `is_empty`, its left side is -denominator.
    """

    def __init__(
        self,
        leaf: SimpleNamespace,
        region: SimpleNamespace,
        problem: SimpleNamespace,
        expression: Callable[[check.Poly], sympy.Expr],
    ) -> None:
        self._leaf, self._problem, self._expression = leaf, problem, expression
        self._inequalities = region.inequalities[len(problem.inequalities) :]
        self._equalities = region.equalities[len(problem.equalities) :]
        self.is_empty: bool = leaf.empty

    @cached_property
    def conditions(self) -> list[Any]:
        """The relations that the splits add to the problem's constraints."""
        return [
            *(sympy.Ge(self._expression(g), 0, evaluate=False) for g in self._inequalities),
            *(sympy.Eq(self._expression(h), 0, evaluate=False) for h in self._equalities),
        ]

    @cached_property
    def denominator(self) -> sympy.Expr:
        """A plainly positive polynomial; for a ratio p/q, times q unless the region is empty."""
        D, divisor = self._expression(self._leaf.denominator), self._problem.divisor
        return D * self._expression(divisor.polynomial) if divisor and not self.is_empty else D

    @cached_property
    def squares(self) -> list[Term]:
        """Triples (w, p, g), for the terms w·p²·g."""
        return [self.square(k) for k in range(self.square_count)]

    @property
    def square_count(self) -> int:
        """The length of `squares`, without building it."""
        return len(self._leaf.squares)

    def square(self, k: int) -> Term:
        """Return `squares[k]` alone."""
        weight, vector, factors, matrix = self._leaf.squares[k]
        known = self._problem.inequalities + self._inequalities
        g = prod((self._expression(known[i]) for i in factors), start=sympy.S.One)
        if matrix is None:
            return to_number(weight), self._expression(vector[0]), g
        G = sympy.Matrix([[*map(self._expression, row)] for row in self._problem.matrices[matrix]])
        v = sympy.Matrix([self._expression(p) for p in vector])
        return to_number(weight), sympy.S.One, g * v.dot(G * v)

    @cached_property
    def multiples(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """Pairs (q, h), where h = 0 is a constraint or a condition."""
        known = self._problem.equalities + self._equalities
        return [(self._expression(q), self._expression(known[k])) for q, k in self._leaf.multiples]

    def _headline(self) -> str:
        where = abridged([shortened(condition) for condition in self.conditions])
        verdict = "no point is feasible" if self.is_empty else "the bound holds"
        return verdict + (f" where {where}" if where else "")

    def _rows(self) -> Rows:
        return [("proof", size_in_words([self._leaf]))]


def size_in_words(leaves: list[SimpleNamespace]) -> str:
    """Count the terms of some identities."""
    size = counted(sum(len(leaf.squares) for leaf in leaves), "square")
    if multiples := sum(len(leaf.multiples) for leaf in leaves):
        size += f" and {counted(multiples, 'multiple')} of an equality"
    return size
