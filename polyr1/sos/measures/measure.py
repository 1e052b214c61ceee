"""An unknown measure, whose integrals are SymPy expressions."""

from __future__ import annotations

from itertools import count
from typing import Any
from uuid import uuid4

import sympy

from polyr1.algebra.from_sympy import listed_constraints
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import (
    Polynomial,
    irrational_part,
    rationalized,
    to_expression,
    to_number,
)
from polyr1.errors import InputError
from polyr1.exact.latex import symbol_latex
from polyr1.sos.for_all import checked_variables, read_set, strangers
from polyr1.support.display import abridged, printable, shortened

_numbers = count(1)


class Measure:
    """An unknown nonnegative measure. Calling it on a polynomial gives the integral.

    Args:
        variables: A symbol, or a list of them.
        support: Constraints, as for `minimize`, that hold wherever the measure has mass.
        name: How it prints. By default mu1, mu2, ...

    >>> from sympy.abc import x
    >>> mu = Measure([x], support=[x >= 2], name="mu")
    >>> mu((x - 1) ** 2)
    mu(1) - 2*mu(x) + mu(x**2)
    """

    def __init__(self, variables: Any, support: Any = (), name: str | None = None) -> None:
        self.variables = checked_variables(variables, "Measure")
        self.support = tuple(listed_constraints(support))
        if others := strangers(self.support, self.variables):
            raise InputError(f"the support holds {others}, which is not a variable of the measure")
        if name is not None and not (isinstance(name, str) and name):
            raise InputError(f"name must be text such as 'mu', not {shortened(repr(name))}")
        self.domain = read_set(self.variables, self.support)
        self.number = next(_numbers)
        self.name = name or f"mu{self.number}"
        self._identity = uuid4().int  # which a copy in another process keeps

    def __call__(self, p: Any) -> sympy.Expr:
        """Return the integral of a polynomial, as a sum of moments."""
        integrand = rationalized(to_expression(p, "an integrand"))
        if others := strangers([integrand], self.variables):
            raise InputError(
                f"the integrand holds {others}, which is not a variable of {self.name}"
            )
        terms = self.domain.polynomial(integrand).terms
        coefficients = map(to_number, terms.values())
        if irrational_part(integrand) is not None:  # keep such numbers exact
            whole = sympy.Poly(integrand, *self.domain.symbols, sympy.Dummy())
            coefficients = map(whole.coeff_monomial, map(self.monomial, terms))
        return sympy.Add(*(c * Moment(self, word) for word, c in zip(terms, coefficients)))

    def monomial(self, word: Word) -> sympy.Expr:
        return Polynomial({word: 1}).to_sympy(self.domain.symbols)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measure) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        where = " and ".join(shortened(g) for g in self.support)
        return printable(
            f"{self.name}: a measure in {abridged(self.variables)}" + f" on {where}" * bool(where)
        )


class Moment(sympy.Symbol):
    """The integral of one monomial by one measure."""

    __slots__ = ("measure", "word")
    measure: Measure
    word: Word

    def __new__(cls, measure: Measure, word: Word) -> Moment:
        moment = sympy.Symbol.__xnew__(cls, f"{measure.name}({measure.monomial(word)})", real=True)
        moment.measure, moment.word = measure, word
        return moment

    def __getnewargs_ex__(self) -> tuple[tuple[Measure, Word], dict[str, Any]]:
        return (self.measure, self.word), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.name, self.measure._identity

    def sort_key(self, order: Any = None) -> Any:
        label = f"{self.measure.number:09} {len(self.word):03} {self.word}"
        return self.class_key(), (1, (label,)), sympy.S.One.sort_key(), sympy.S.One

    def _latex(self, printer: Any) -> str:
        names = {x: symbol_latex(x.name) for x in self.measure.variables}
        monomial = sympy.latex(self.measure.monomial(self.word), symbol_names=names)
        return rf"\int {monomial if self.word else ''}\,d{symbol_latex(self.measure.name)}"
