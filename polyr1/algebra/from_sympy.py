"""Checking a user's SymPy problem, and converting it."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import takewhile
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import is_bounded, is_empty
from polyr1.algebra.irrational import lower
from polyr1.algebra.polynomial import (
    ONE,
    Polynomial,
    PolynomialMatrix,
    exact_number,
    from_sympy,
    rationalized,
    to_expression,
)
from polyr1.algebra.problem import Problem, Quotient, StatedProblem
from polyr1.algebra.signs import apart_from_zero, in_lowest_terms, signed_part, with_strict
from polyr1.errors import InputError
from polyr1.support.display import abridged, shortened
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, OutOfTime

UNREAD = Problem((), Polynomial())  # stands in for a problem that there was no time to read
SIGNS = (0, 1), (1,), (0,), (-1, 1)  # that >=, >, == and != allow
ALREADY_TRUE = (
    "is the Python value True, and has no effect. Python evaluates x != 0 and x == x at once; "
    "write Eq(x, 0) for an equality, and Ne(x, 0) to leave out a point"
)


@dataclass
class _Relations:
    """Expressions that must be nonnegative, positive, zero, and other than zero."""

    nonnegative: list[sympy.Expr] = field(default_factory=list)
    positive: list[sympy.Expr] = field(default_factory=list)
    zero: list[sympy.Expr] = field(default_factory=list)
    nonzero: list[sympy.Expr] = field(default_factory=list)

    @property
    def expressions(self) -> list[sympy.Expr]:
        return [*self.nonnegative, *self.positive, *self.zero, *self.nonzero]

    def add_signs(self, x: sympy.Symbol) -> None:
        """Add a symbol's assumptions, such as positive=True."""
        self.nonnegative += [g for g in (x, -x) if g.is_nonnegative]
        self.positive += [g for g in (x, -x) if g.is_positive]
        if x.is_nonzero and not (x.is_positive or x.is_negative):
            self.nonzero.append(x)


def read_problem(
    f: Any,
    constraints: Any = (),
    others: Iterable[sympy.Expr] = (),
    first: tuple[sympy.Symbol, ...] = (),
) -> Problem:
    """Check and convert a user's problem. The variables of `others` count too, after `first`."""
    objective = to_expression(f, "the objective")
    listed = listed_constraints(constraints)
    matrices = {k: G for k, G in enumerate(listed) if isinstance(G, sympy.MatrixBase)}
    stated = _relations([sympy.true if k in matrices else g for k, g in enumerate(listed)])
    stated.nonzero += _denominators(objective)
    entries = [
        to_expression(g, f"an entry of constraint {k}") for k, G in matrices.items() for g in G
    ]
    symbols = variables_of([objective, *stated.expressions, *entries, *others, *first])
    symbols = tuple(dict.fromkeys([*first, *symbols]))
    for symbol in symbols:
        stated.add_signs(symbol)
    index = {symbol: i for i, symbol in enumerate(symbols)}
    numerator, divisor = _ratio(objective, index)
    bare = Problem(
        symbols,
        numerator,
        matrices=tuple(_symmetric(G, k, index) for k, G in matrices.items()),
        divisor=divisor,
        floor=Fraction(-1 if divisor.degree else 1),
        integers=frozenset(i for symbol, i in index.items() if symbol.is_integer),
    )
    kinds = stated.nonnegative, stated.positive, stated.zero, stated.nonzero
    ratios = [[_ratio(e, index) for e in expressions] for expressions in kinds]
    relations = [(r, signs) for group, signs in zip(ratios, SIGNS) for r in dict.fromkeys(group)]
    statement = StatedProblem(
        (numerator, divisor),
        tuple(relations),
        bare.matrices,
        bare.integers,
        evident_bound(objective),
    )
    return _constrained(bare, ratios).stated_as(statement)


def _constrained(bare: Problem, ratios: list[list[Quotient]]) -> Problem:
    """Add the relations. The polynomial ones come first, since they give denominators a sign."""
    nonnegative, positive, zero, nonzero = ratios
    known = replace(
        bare,
        inequalities=_distinct(p for p, q in nonnegative + positive if not q.degree),
        equalities=_distinct(p for p, _ in zero),
    )

    def cleared(ratios: list[Quotient]) -> list[Polynomial]:
        return [p * signed_part(q, known) if q.degree else p for p, q in ratios]

    strict = cleared(positive)
    apart = [g for p in dict.fromkeys(p for p, _ in nonzero) for g in apart_from_zero(p, known)]
    closed = replace(known, inequalities=_distinct(cleared(nonnegative) + strict))
    return with_strict(closed, strict + apart)


def _distinct(polynomials: Iterable[Polynomial]) -> tuple[Polynomial, ...]:
    return tuple(dict.fromkeys(filter(None, polynomials)))


def _require_bounded_integers(problem: Problem) -> None:
    """Refuse integer variables without bounds. No method decides all such problems."""
    if problem.integers and not is_empty(box := proven_box(problem)):
        names = [
            str(problem.symbols[i]) for i in sorted(problem.integers) if not is_bounded([box[i]])
        ]
        if names:
            raise InputError(
                f"integer variables need bounds on both sides; add them for {abridged(names)}"
            )


def read_in_time(
    f: Any, constraints: Any, deadline: Deadline, is_identity: bool = False
) -> Problem | None:
    """Return the problem, or None if expanding it takes past the deadline.

    An identity holds for all real values, so what its symbols assume plays no part.
    """
    with suppress(OutOfTime), deadline.enforced():
        problem = read_problem(f, constraints)
        if is_identity:
            return replace(problem, inequalities=(), strict=(), integers=frozenset())
        _require_bounded_integers(problem)
        return problem
    return None


def unread_reason() -> str:
    return f"time ran out while the polynomials were expanded; {more_time()}"


def _denominators(f: sympy.Expr) -> list[sympy.Expr]:
    """Return all that an expression divides by, at any depth."""
    bases = (power.base for power in f.atoms(sympy.Pow) if power.exp.is_negative)
    return sorted((base for base in bases if base.free_symbols), key=sympy.default_sort_key)


def _ratio(f: sympy.Expr, index: dict[sympy.Symbol, int]) -> Quotient:
    """Return polynomials p and q with f = p/q."""
    if not _denominators(f):
        return from_sympy(f, index), ONE
    parts = sympy.together(rationalized(f)).as_numer_denom()
    p, q = (from_sympy(part, index) for part in parts)
    if not q:
        raise InputError(f"{shortened(f)} divides by zero")
    return in_lowest_terms(p, q)


def _symmetric(
    G: sympy.MatrixBase, number: int, index: dict[sympy.Symbol, int]
) -> PolynomialMatrix:
    rows = tuple(tuple(from_sympy(g, index) for g in row) for row in G.tolist())
    if not rows or rows != tuple(zip(*rows)):
        raise InputError(
            f"constraint {number} is a matrix G, for G ⪰ 0, so it must be square and symmetric"
        )
    return rows


def read_relations(constraints: Any) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
    """Return the g of each g >= 0 and the h of each h = 0, for conditions on moments."""
    stated = _relations(constraints)
    if stated.positive or stated.nonzero:
        raise InputError(
            "a condition on moments must be polynomial and not strict; use >=, <= or Eq"
        )
    return stated.nonnegative, stated.zero


def _relations(constraints: Any) -> _Relations:
    stated = _Relations()
    kinds = {
        ">=": stated.nonnegative,
        ">": stated.positive,
        "==": stated.zero,
        "!=": stated.nonzero,
    }
    for number, relation in enumerate(listed_constraints(constraints)):
        for part in relation.args if isinstance(relation, sympy.And) else [relation]:
            if isinstance(part, sympy.Rel):
                left, right = greater_and_lesser(part, f"constraint {number}")
                kinds[part.rel_op.replace("<", ">")].append(left - right)
                stated.nonzero += _denominators(left) + _denominators(right)
            elif not (_is_truth_value(part) and part):
                raise InputError(f"constraint {number}, {shortened(repr(part))}, {fault_of(part)}")
            elif part is not sympy.true:
                warnings.warn(f"constraint {number} {ALREADY_TRUE}", stacklevel=5)
    return stated


def greater_and_lesser(relation: sympy.Rel, name: str) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the sides with their floats as decimals, so that 0.8 - 0.2 will be 0.6."""
    left, right = (rationalized(to_expression(e, f"a side of {name}")) for e in relation.args)
    return (right, left) if "<" in relation.rel_op else (left, right)


def evident_bound(f: sympy.Expr) -> Fraction | None:
    """Return a lower bound that follows from even powers being nonnegative, if there is one."""
    if f.is_number:
        return lower(exact_number(f))
    if f.is_Pow and f.exp.is_Integer and f.exp.is_positive and f.exp.is_even:
        return Fraction(0)
    if not (f.is_Add or f.is_Mul):
        return None
    parts: list[Any] = [*takewhile(lambda bound: bound is not None, map(evident_bound, f.args))]
    if len(parts) < len(f.args) or (f.is_Mul and min(parts) < 0):
        return None
    return sum(parts, Fraction(0)) if f.is_Add else math.prod(parts, start=Fraction(1))


def listed_constraints(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    is_many = isinstance(constraints, Iterable) and not isinstance(
        constraints, str | sympy.MatrixBase
    )
    return list(constraints) if is_many else [constraints]


def _is_truth_value(thing: Any) -> bool:
    return isinstance(thing, bool | np.bool_ | sympy.logic.boolalg.BooleanAtom)


def fault_of(constraint: Any) -> str:
    if _is_truth_value(constraint):
        return (
            "was already evaluated. Write Eq(x, 1) and not x == 1; if the symbols' assumptions "
            "make it impossible, use plain symbols or evaluate=False"
        )
    if isinstance(constraint, sympy.Or):
        return "is an Or. Solve each case by itself, or use a product such as (x - 3)*(x + 3) >= 0"
    return "must be a SymPy relation such as g >= 0, g < 1 or Eq(h, 0), or a symmetric Matrix"


def _leaves(expression: sympy.Basic) -> Iterator[sympy.Symbol]:
    if isinstance(expression, sympy.Symbol | sympy.Indexed):
        yield expression
    else:
        for part in expression.args:
            yield from _leaves(part)


def variables_of(expressions: Iterable[sympy.Expr]) -> tuple[sympy.Symbol, ...]:
    """Return the variables in natural order, x2 before x10."""
    by_name: dict[str, sympy.Symbol] = {}
    for symbol in {leaf for expression in expressions for leaf in _leaves(expression)}:
        name = symbol.name + str(getattr(symbol, "dummy_index", ""))
        if by_name.setdefault(name, symbol) != symbol:
            raise InputError(f"two different symbols are named {name}; create it only once")
        if symbol.is_even or symbol.is_odd or symbol.is_prime or symbol.is_composite:
            raise InputError(
                f"{name} assumes more than being an integer; use integer=True alone, and write "
                "2*k or the like for an even number"
            )
        if hasattr(symbol, "measure"):
            raise InputError(
                f"{symbol.name} is an integral, so this is a problem for solve_moments"
            )
        is_complex = getattr(symbol, "is_complex", False) and not symbol.is_real
        if is_complex or symbol.is_real is False or not symbol.is_commutative:
            raise InputError(
                f"{name} must be a real, commutative symbol; write a complex number by its real "
                "and imaginary parts"
            )

    def natural(name: str) -> list[Any]:
        return [
            (len(part), part) if part.isdigit() else (0, part) for part in re.split(r"(\d+)", name)
        ]

    return tuple(by_name[name] for name in sorted(by_name, key=natural))
