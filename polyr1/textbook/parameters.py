"""Reading a problem whose coefficients depend on parameters.

A plain symbol stands in for each parameter, and for each function of parameters such as 1/t.
The problem is read with these as further variables, which then move into the coefficients.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import sympy

from polyr1.algebra.from_sympy import variables_of
from polyr1.algebra.polynomial import Polynomial, rationalized, to_number
from polyr1.algebra.problem import Problem
from polyr1.errors import InputError

Change = Callable[[sympy.Expr], sympy.Expr]


class _StandIn(sympy.Dummy):
    def _sympystr(self, _: Any) -> str:
        return str(self.name)  # so that a message shows what the user wrote


class Parameters:
    """All symbols but the given variables. With `None` for those, there are no parameters."""

    def __init__(self, variables: Any) -> None:
        self._are_allowed = variables is not None
        is_many = isinstance(variables, Iterable | sympy.MatrixBase)
        listed = tuple(variables) if is_many else (variables,)
        self.variables = listed if self._are_allowed else ()
        are_symbols = all(isinstance(x, sympy.Symbol | sympy.Indexed) for x in self.variables)
        if not are_symbols or len(set(listed)) < len(listed) or not listed:
            raise InputError("variables must be a list of distinct SymPy symbols")
        if isinstance(variables, set | frozenset):
            self.variables = variables_of(listed)
        self._stand_ins: dict[sympy.Expr, sympy.Symbol] = {}

    @property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        """The parameters met so far, in natural order."""
        found = variables_of([*self._stand_ins, *self.variables])
        return tuple(t for t in found if t not in self.variables)

    def hidden(self, e: sympy.Expr) -> sympy.Expr:
        """Return an expression with stand-ins for its parameters."""
        if not self._are_allowed or e in self.variables or not e.free_symbols:
            return e
        is_polynomial = e.is_Add or e.is_Mul or (e.is_Pow and e.exp.is_Integer and e.exp > 0)
        if is_polynomial or e.has(*self.variables):
            return e.func(*map(self.hidden, e.args))
        return self._stand_ins.setdefault(rationalized(e), _StandIn(str(e)))

    def collected(self, p: Polynomial, read: Problem) -> Polynomial:
        """Return a polynomial of the problem as read, with the parameters in its coefficients."""
        if not self._stand_ins:
            return p
        meaning = {stand_in: e for e, stand_in in self._stand_ins.items()}
        count, parts = len(self.variables), defaultdict(list)
        for word, c in p.terms.items():
            factors = (meaning[read.symbols[i]] for i in word if i >= count)
            parts[tuple(i for i in word if i < count)].append(sympy.Mul(to_number(c), *factors))
        return Polynomial({word: sympy.Add(*terms) for word, terms in parts.items()})

    def problem(self, read: Problem) -> Problem:
        """Return the problem in the variables alone."""
        if not self._stand_ins:
            return read
        return replace(read.mapped(lambda p: self.collected(p, read)), symbols=self.variables)


def changed(thing: Any, change: Change) -> Any:
    """Change the expressions in a relation, a matrix or a list of these, and decide no relation."""
    if isinstance(thing, list):
        parts = (each.args if isinstance(each, sympy.And) else [each] for each in thing)
        return [changed(part, change) for each in parts for part in each]
    if isinstance(thing, sympy.Rel):
        return thing.func(*(changed(side, change) for side in thing.args), evaluate=False)
    if isinstance(thing, sympy.MatrixBase):
        return thing.applyfunc(change)
    if isinstance(thing, sympy.Poly):
        return change(thing.as_expr())
    return change(thing) if isinstance(thing, sympy.Expr) else thing
