"""Stating a program with unknowns: `ForAll` and `generic_polynomial`."""

from collections.abc import Iterable
from itertools import count
from math import comb
from typing import Any

import sympy

from polyr1.algebra import monomials
from polyr1.algebra.from_sympy import fault_of, listed_constraints, read_problem
from polyr1.algebra.polynomial import MAX_DEGREE
from polyr1.algebra.problem import Problem
from polyr1.errors import InputError, LimitError
from polyr1.exact.latex import symbol_latex
from polyr1.support.arrays import whole_number
from polyr1.support.display import abridged, printable, shortened

MAX_COEFFICIENTS = 50_000
MAX_SHOWN = 4_000  # characters of LaTeX

_numbers = count(1)


class ForAll:
    """The statement that something holds for all real values of some variables.

    Args:
        variables: A symbol, or a list of them. Every other symbol is an unknown.
        claim: A relation such as `p >= q`, `p < q` or `Eq(p, q)`, or a symmetric `Matrix`, which
            stands for "is positive semidefinite". The unknowns must enter linearly.
        where: Constraints on the variables, as for `minimize`. They hold no unknowns.

    >>> from sympy.abc import t, x
    >>> ForAll([x], x**3 <= t, where=[x**2 <= 1])
    for all x with x**2 <= 1: x**3 <= t
    """

    def __init__(self, variables: Any, claim: Any, where: Any = ()) -> None:
        self.variables = checked_variables(variables, "ForAll")
        self.claim, self.where = claim, tuple(listed_constraints(where))
        if isinstance(claim, sympy.And | list | tuple):
            raise InputError("a ForAll makes one claim; write one ForAll for each")
        if not is_claim(claim):
            raise InputError(f"the claim of ForAll, {shortened(repr(claim))}, {fault_of(claim)}")
        if others := strangers(self.where, self.variables):
            raise InputError(
                f"where= holds {others}, which is not quantified. An unknown set makes a product "
                "of unknowns: fix its value, or bisect on it"
            )

    def subs(self, *substitutions: Any) -> "ForAll":
        """Put in values for some unknowns, as SymPy's `subs` does."""
        return ForAll(self.variables, self.claim.subs(*substitutions), self.where)

    def __repr__(self) -> str:
        where = " with " + " and ".join(map(_text, self.where)) if self.where else ""
        return printable(f"for all {abridged(self.variables)}{where}: {_text(self.claim)}")

    def _repr_latex_(self) -> str | None:
        parts = [sympy.Tuple(*self.variables), self.claim, *(g for g in self.where if is_claim(g))]
        names = {x: symbol_latex(x.name) for part in parts for x in part.atoms(sympy.Symbol)}

        def tex(part: Any) -> str:
            return sympy.latex(part, symbol_names=names) + r" \succeq 0" * part.is_Matrix

        where = r" \text{ with } " + r",\ ".join(map(tex, parts[2:])) if parts[2:] else ""
        variables = ", ".join(map(tex, self.variables))
        body = rf"{tex(self.claim)} \quad\text{{for all }} {variables}{where}"
        return rf"$\displaystyle {body}$" if len(body) < MAX_SHOWN else None


def generic_polynomial(
    variables: Any, degree: int, name: str | None = None, *, least_degree: int = 0
) -> sympy.Expr:
    """Return a polynomial whose coefficients are unknowns. That of x²y is named like `v_21`.

    Args:
        name: Two polynomials with the same name share their unknowns. By default each gets a new
            one: c1, c2, ...
        least_degree: Leave out the terms below this degree.

    >>> from sympy.abc import x, y
    >>> generic_polynomial([x, y], degree=2, name="v", least_degree=2)
    v_02*y**2 + v_11*x*y + v_20*x**2
    """
    symbols = checked_variables(variables, "generic_polynomial")
    degree, least = whole_number(degree, "degree", 0), whole_number(least_degree, "least_degree", 0)
    name = f"c{next(_numbers)}" if name is None else name
    if not isinstance(name, str) or not name:
        raise InputError(f"name must be text such as 'v', not {shortened(repr(name))}")
    if least > degree:
        raise InputError(f"least_degree {least} is above the degree {degree}")
    if degree > MAX_DEGREE or comb(len(symbols) + degree, degree) > MAX_COEFFICIENTS:
        raise LimitError(
            f"a generic polynomial is limited to degree {MAX_DEGREE} and to "
            f"{MAX_COEFFICIENTS:,} coefficients"
        )
    terms = []
    for word in monomials.to_words(monomials.up_to_degree(range(len(symbols)), degree)):
        exponents = [word.count(i) for i in range(len(symbols))]
        label = ("_" * (degree > 9)).join(map(str, exponents))
        terms += [sympy.Mul(sympy.Symbol(f"{name}_{label}"), *(symbols[i] for i in word))] * (
            len(word) >= least
        )
    return sympy.Add(*terms)


def checked_variables(variables: Any, owner: str) -> tuple[sympy.Symbol, ...]:
    """Return one symbol, or several distinct ones, as a tuple."""
    is_many = isinstance(variables, Iterable | sympy.MatrixBase) and not isinstance(variables, str)
    listed = list(variables) if is_many else [variables]
    if isinstance(variables, set | frozenset):
        listed.sort(key=str)
    for x in listed:
        if not isinstance(x, sympy.Symbol | sympy.Indexed):
            raise InputError(f"the variables of {owner} must be symbols, not {shortened(repr(x))}")
    if len(set(listed)) < len(listed):
        raise InputError(f"{owner} names a variable twice")
    return tuple(listed)


def is_claim(thing: Any) -> bool:
    """Return whether it is a relation, a matrix, or a relation that SymPy has already decided."""
    return isinstance(thing, sympy.Rel | sympy.MatrixBase | sympy.logic.boolalg.BooleanAtom)


def strangers(expressions: Iterable[Any], variables: Iterable[sympy.Symbol]) -> str:
    """Name the symbols in some expressions that are not among the variables."""
    known = set().union(*(x.free_symbols for x in variables))
    found = set().union(*(getattr(e, "free_symbols", ()) for e in expressions))
    return abridged(sorted(map(str, found - known)))


def read_set(variables: Iterable[sympy.Symbol], constraints: Any) -> Problem:
    """Return the set on which some variables meet their constraints and their own assumptions."""
    return read_problem(0, constraints, variables)


def _text(part: Any) -> str:
    is_matrix = isinstance(part, sympy.MatrixBase)
    return shortened(part.tolist(), 200) + " is semidefinite" if is_matrix else shortened(part, 200)
