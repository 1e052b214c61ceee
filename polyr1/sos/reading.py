"""Checking a user's statements, and converting them to a program with unknowns."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count
from typing import Any

import sympy

from polyr1.algebra.from_sympy import (
    fault_of,
    first_irrational,
    greater_and_lesser,
    listed_constraints,
    variables_of,
)
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial, from_sympy, rationalized, to_expression
from polyr1.errors import InputError
from polyr1.sos.for_all import ForAll, is_claim, read_set
from polyr1.sos.programs.linear import CONSTANT, MARGIN, Affine, Linear
from polyr1.sos.programs.margins import with_margins
from polyr1.sos.programs.program import SosProgram, Statement
from polyr1.support.display import shortened


@dataclass(frozen=True, eq=False)
class Stated:
    """A program as it was read.

    Attributes:
        quantified: The numbers of the statements that came from a `ForAll`.
        irrational: A coefficient that had to be rounded, if any.
    """

    program: SosProgram
    unknowns: tuple[sympy.Symbol, ...]
    quantified: list[int]
    irrational: sympy.Expr | None


def read_objective(minimize: Any, maximize: Any) -> tuple[sympy.Expr, str]:
    """Return what is to be minimized, and "min" or "max"."""
    if minimize is not None and maximize is not None:
        raise InputError("give minimize= or maximize=, not both")
    if maximize is not None:
        return -rationalized(to_expression(maximize, "maximize")), "max"
    return rationalized(to_expression(0 if minimize is None else minimize, "minimize")), "min"


def read_program(statements: Any, objective: sympy.Expr) -> Stated:
    """Read statements, relations among the unknowns, and the objective."""
    listed = [
        part
        for k, each in enumerate(listed_constraints(statements))
        for part in _as_for_all(each, k)
    ]
    if not listed:
        raise InputError("there are no statements; give at least one ForAll or relation")
    entries = [entries_of(s.claim, f"statement {k}") for k, s in listed]
    everything = variables_of([objective, *(e for rows in entries for row in rows for e in row)])
    quantified = {x for _, s in listed for x in s.variables}
    unknowns = tuple(x for x in everything if x not in quantified)
    signs = [(-1, ForAll([], g)) for x in unknowns for g in signs_of(x)]
    listed, entries = listed + signs, entries + [entries_of(s.claim, "") for _, s in signs]

    found: list[Statement] = []
    equations: list[Linear] = []
    conditions: list[Linear] = []
    margins, is_strict = count(MARGIN - 1, -1), False
    shown, rounded = [], [first_irrational([objective])]
    for (k, stated), rows in zip(listed, entries):
        _require_quantified(rows, quantified - set(stated.variables), f"statement {k}")
        statement = _statement(stated.variables, stated.where, rows, unknowns, f"statement {k}")
        rounded += [
            statement.scaled.original.irrational,
            first_irrational(e for row in rows for e in row),
        ]
        kind, p = getattr(stated.claim, "rel_op", ">="), statement.p
        if kind in "<>":
            p, bounds = with_margins(p, statement.domain, margins)
            conditions, is_strict = conditions + bounds, True
        if kind == "==" and not statement.domain.is_constrained:
            equations += p.coefficients.values()
        is_two_sided = kind == "==" and statement.domain.is_constrained
        for each in [p, p.mapped(Polynomial.__neg__)] if is_two_sided else [p]:
            shown += [len(found)] * bool(stated.variables)
            found.append(replace(statement, p=each))
    found += map(Statement.linear, [{MARGIN: Fraction(1)}] * is_strict + conditions)
    _require_quantified([[objective]], quantified, "the objective")
    goal = linear_form(objective, unknowns, "the objective")
    irrational = next((c for c in rounded if c is not None), None)
    return Stated(
        SosProgram(tuple(found), goal, tuple(equations), irrational is None),
        unknowns,
        shown,
        irrational,
    )


def entries_of(claim: Any, name: str) -> list[list[sympy.Expr]]:
    """Return the matrix that a claim wants semidefinite, positive or zero. Often it is 1×1."""
    if isinstance(claim, sympy.MatrixBase):
        if not claim.is_square or not claim.rows:
            raise InputError(f"{name} is a matrix, for 'is semidefinite', so it must be square")
        return [
            [rationalized(to_expression(e, f"an entry of {name}")) for e in row]
            for row in claim.tolist()
        ]
    if not isinstance(claim, sympy.Rel):
        return [[sympy.S.Zero if claim else sympy.S.NegativeOne]]
    if claim.rel_op == "!=":
        raise InputError(f"{name} uses Ne, which allows two separate ranges; choose < or >")
    greater, lesser = greater_and_lesser(claim, name)
    return [[greater - lesser]]


def signs_of(unknown: sympy.Symbol) -> list[sympy.Rel]:
    """Return what an unknown assumes of itself, as relations."""
    if unknown.is_integer or (
        unknown.is_nonzero and not (unknown.is_positive or unknown.is_negative)
    ):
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


def _statement(
    variables: Sequence[sympy.Symbol],
    where: Any,
    rows: list[list[sympy.Expr]],
    unknowns: Sequence[sympy.Symbol],
    name: str,
) -> Statement:
    domain = read_set(variables, where)
    matrix = [[affine(e, domain.symbols, unknowns, name) for e in row] for row in rows]
    if len(rows) == 1:
        return Statement.on(domain, matrix[0][0])
    widened = replace(domain, symbols=domain.symbols + vector_symbols(len(rows), domain.symbols))
    return Statement.on(widened, quadratic_form(matrix, domain.count, name), len(rows))


def _as_for_all(statement: Any, k: int) -> Iterator[tuple[int, ForAll]]:
    """A relation among the unknowns is a statement without variables."""
    for part in statement.args if isinstance(statement, sympy.And) else [statement]:
        if not isinstance(part, ForAll) and not is_claim(part):
            raise InputError(
                f"statement {k}, {shortened(repr(part))}, is no ForAll, and {fault_of(part)}"
            )
        yield k, part if isinstance(part, ForAll) else ForAll([], part)


def _require_quantified(
    rows: list[list[sympy.Expr]], elsewhere: set[sympy.Symbol], name: str
) -> None:
    """Refuse a symbol that is a variable in one place and an unknown in another: it is a slip."""
    for x in sorted(elsewhere, key=str):
        if any(e.has(x) for row in rows for e in row):
            raise InputError(
                f"{name} holds {x}, which only another statement quantifies. Put it in a ForAll "
                "here too, or give the unknown a name of its own"
            )
