"""Stating a program with unknowns by `ForAll`, and reading it into exact coefficients."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from math import comb
from typing import Any

import sympy

from polyr1.algebra import monomials
from polyr1.algebra.from_sympy import (
    fault_of,
    greater_and_lesser,
    listed_constraints,
    read_problem,
    variables_of,
)
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import (
    MAX_DEGREE,
    Polynomial,
    from_sympy,
    rationalized,
    to_expression,
)
from polyr1.algebra.semi_infinite import CONSTANT, Affine, Linear, Requirement, SemiInfiniteProgram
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
        where: Constraints on the variables, as for `minimize`. They contain no unknowns.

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
        if others := foreign_symbols(self.where, self.variables):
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
            text = sympy.latex(part, symbol_names=names)
            return rf"{text} \succeq 0" if part.is_Matrix else text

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
    terms, separator = [], "_" if degree > 9 else ""
    for word in monomials.to_words(monomials.up_to_degree(range(len(symbols)), degree)):
        if len(word) >= least:
            label = separator.join(str(word.count(i)) for i in range(len(symbols)))
            terms.append(sympy.Mul(sympy.Symbol(f"{name}_{label}"), *(symbols[i] for i in word)))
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


def foreign_symbols(expressions: Iterable[Any], variables: Iterable[sympy.Symbol]) -> str:
    """Name the symbols in some expressions that are not among the variables."""
    known = set().union(*(x.free_symbols for x in variables))
    found = set().union(*(getattr(e, "free_symbols", ()) for e in expressions))
    return abridged(sorted(map(str, found - known)))


def _text(part: Any) -> str:
    is_matrix = isinstance(part, sympy.MatrixBase)
    return shortened(part.tolist(), 200) + " is semidefinite" if is_matrix else shortened(part, 200)


@dataclass(frozen=True, eq=False)
class StatedProgram:
    """A program as the user stated it, with the symbols of its unknowns.

    Attributes:
        quantified: The numbers of the requirements that came from a `ForAll`.
    """

    program: SemiInfiniteProgram
    unknowns: tuple[sympy.Symbol, ...]
    quantified: list[int]


def read_objective(minimize: Any, maximize: Any) -> tuple[sympy.Expr, str]:
    """Return what is to be minimized, and "min" or "max"."""
    if minimize is not None and maximize is not None:
        raise InputError("give minimize= or maximize=, not both")
    if maximize is not None:
        return -rationalized(to_expression(maximize, "maximize")), "max"
    return rationalized(to_expression(0 if minimize is None else minimize, "minimize")), "min"


def read_program(statements: Any, objective: sympy.Expr) -> StatedProgram:
    """Read statements, relations among the unknowns, and the objective."""
    given = enumerate(listed_constraints(statements))
    listed = [(k, part) for k, each in given for part in _as_for_all(each, k)]
    if not listed:
        raise InputError("there are no statements; give at least one ForAll or relation")
    entries = [entries_of(s.claim, f"statement {k}") for k, s in listed]
    everything = variables_of([objective, *(e for rows in entries for row in rows for e in row)])
    quantified = {x for _, s in listed for x in s.variables}
    unknowns = tuple(x for x in everything if x not in quantified)
    signs = [(-1, ForAll([], g)) for x in unknowns for g in signs_of(x)]
    listed, entries = listed + signs, entries + [entries_of(s.claim, "") for _, s in signs]

    found: list[Requirement] = []
    equations: list[Linear] = []
    shown: list[int] = []
    for (k, stated), rows in zip(listed, entries):
        _require_quantified(rows, quantified - set(stated.variables), f"statement {k}")
        own = _requirement(stated.variables, stated.where, rows, unknowns, f"statement {k}")
        domain, p, relation = own.domain, own.p, getattr(stated.claim, "rel_op", ">=")
        sides = [p]
        if relation == "==" and domain.is_constrained:
            sides.append(p.mapped(Polynomial.__neg__))
        elif relation == "==":
            equations += p.coefficients.values()
        if stated.variables:
            shown += range(len(found), len(found) + len(sides))
        found += [replace(own, p=side, is_strict=relation in ("<", ">")) for side in sides]
    _require_quantified([[objective]], quantified, "the objective")
    goal = linear_form(objective, unknowns, "the objective")
    return StatedProgram(SemiInfiniteProgram(found, goal, equations), unknowns, shown)


def entries_of(claim: Any, name: str) -> list[list[sympy.Expr]]:
    """Return the matrix that a claim wants semidefinite, positive or zero. Often it is 1×1."""
    if isinstance(claim, sympy.MatrixBase):
        if not claim.is_square or not claim.rows:
            raise InputError(f"{name} is a matrix, for 'is semidefinite', so it must be square")
        rows = claim.tolist()
        return [[rationalized(to_expression(e, f"an entry of {name}")) for e in r] for r in rows]
    if not isinstance(claim, sympy.Rel):
        return [[sympy.S.Zero if claim else sympy.S.NegativeOne]]
    if claim.rel_op == "!=":
        raise InputError(f"{name} uses Ne, which allows two separate ranges; choose < or >")
    greater, lesser = greater_and_lesser(claim, name)
    return [[greater - lesser]]


def signs_of(unknown: sympy.Symbol) -> list[sympy.Rel]:
    """Return the relations that an unknown's SymPy assumptions, such as `positive`, stand for."""
    is_split = unknown.is_nonzero and not (unknown.is_positive or unknown.is_negative)
    if unknown.is_integer or is_split:
        raise InputError(
            f"the unknown {unknown} may assume a sign, but not that it is whole or nonzero"
        )
    kind = sympy.Gt if unknown.is_nonzero else sympy.Ge
    return [kind(g, 0, evaluate=False) for g in (unknown, -unknown) if g.is_nonnegative]


def linear_form(expression: sympy.Expr, unknowns: Sequence[sympy.Symbol], name: str) -> Linear:
    return affine(expression, (), unknowns, name).coefficients.get((), {})


def affine(
    expression: sympy.Expr,
    variables: Sequence[sympy.Symbol],
    unknowns: Sequence[sympy.Symbol],
    name: str,
) -> Affine:
    """Expand an expression in its variables, and refuse it unless it is linear in the unknowns."""
    n = len(variables)
    coefficients: dict[Word, Linear] = defaultdict(dict)
    index = {x: i for i, x in enumerate((*variables, *unknowns))}
    for word, c in from_sympy(expression, index).terms.items():
        among = [i - n for i in word if i >= n]
        if len(among) > 1:
            product = shortened(sympy.Mul(*(unknowns[j] for j in among)))
            raise InputError(
                f"{name} holds {product}, a product of unknowns, and must be linear in them. Fix "
                "one of them with subs, or bisect on it. If one was meant as a variable, name it "
                "in a ForAll"
            )
        coefficients[word[: len(word) - len(among)]][among[0] if among else CONSTANT] = c
    return Affine(dict(coefficients))


def quadratic_form(matrix: Sequence[Sequence[Affine]], first: int, name: str) -> Affine:
    """Return vᵀ·matrix·v, with the entries of v numbered from `first`."""
    coefficients: dict[Word, Linear] = {}
    for i, row in enumerate(matrix):
        for j, p in enumerate(row[i:], i):
            if p.coefficients != matrix[j][i].coefficients:
                raise InputError(
                    f"{name} is a matrix, for 'is semidefinite', so it must be symmetric"
                )
            doubled = p.mapped(lambda q: q * 2) if i != j else p
            coefficients |= {(*w, first + i, first + j): c for w, c in doubled.coefficients.items()}
    return Affine(coefficients)


def vector_symbols(side: int, taken: Sequence[sympy.Symbol]) -> tuple[sympy.Symbol, ...]:
    """Return symbols v1, v2, ... for a matrix's quadratic form, with names that are not taken."""
    stem = "v"
    while any(x.name.startswith(stem) for x in taken):
        stem += "v"
    return tuple(sympy.Symbol(f"{stem}{i + 1}") for i in range(side))


def _requirement(
    variables: Sequence[sympy.Symbol],
    where: Any,
    rows: list[list[sympy.Expr]],
    unknowns: Sequence[sympy.Symbol],
    name: str,
) -> Requirement:
    domain = read_problem(0, where, variables)
    matrix = [[affine(e, domain.symbols, unknowns, name) for e in row] for row in rows]
    if len(rows) == 1:
        return Requirement(domain, matrix[0][0])
    widened = replace(domain, symbols=domain.symbols + vector_symbols(len(rows), domain.symbols))
    return Requirement(
        widened.stated_as(domain.statement), quadratic_form(matrix, domain.count, name), len(rows)
    )


def _as_for_all(statement: Any, k: int) -> Iterator[ForAll]:
    """Split an `And`. A relation among the unknowns becomes a `ForAll` without variables."""
    for part in statement.args if isinstance(statement, sympy.And) else [statement]:
        if not isinstance(part, ForAll) and not is_claim(part):
            raise InputError(
                f"statement {k}, {shortened(repr(part))}, is no ForAll, and {fault_of(part)}"
            )
        yield part if isinstance(part, ForAll) else ForAll([], part)


def _require_quantified(
    rows: list[list[sympy.Expr]], elsewhere: set[sympy.Symbol], name: str
) -> None:
    """Refuse a symbol that is a variable in one place and an unknown in another."""
    for x in sorted(elsewhere, key=str):
        if any(e.has(x) for row in rows for e in row):
            raise InputError(
                f"{name} holds {x}, which only another statement quantifies. Put it in a ForAll "
                "here too, or give the unknown a name of its own"
            )
