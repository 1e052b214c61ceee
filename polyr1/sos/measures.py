"""Unknown measures, the generalized moment problem, and its dual, a program with unknowns.

    minimize Σ ∫ f dμ   subject to   Σ ∫ aⱼ dμ = bⱼ  (or >= bⱼ),  for each j
    maximize Σ λⱼ·bⱼ    subject to   f - Σ λⱼ·aⱼ >= 0 on the support of μ, for each μ  (λⱼ >= 0)

Integrating the second line's statements shows that every feasible λ gives a bound on the first:
weak duality. See Lasserre, "Moments, Positive Polynomials and Their Applications".
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations_with_replacement, count
from typing import Any
from uuid import uuid4

import sympy

from polyr1.algebra.from_sympy import fault_of, listed_constraints, read_problem, variables_of
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import (
    Polynomial,
    rationalized,
    to_expression,
    to_number,
)
from polyr1.algebra.problem import Problem
from polyr1.algebra.semi_infinite import CONSTANT, Affine, Linear, Requirement, SemiInfiniteProgram
from polyr1.errors import InputError
from polyr1.exact.latex import symbol_latex
from polyr1.sos.statements import (
    checked_variables,
    entries_of,
    foreign_symbols,
    is_claim,
    linear_form,
    quadratic_form,
    signs_of,
    vector_symbols,
)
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
        if others := foreign_symbols(self.support, self.variables):
            raise InputError(f"the support holds {others}, which is not a variable of the measure")
        if name is not None and not (isinstance(name, str) and name):
            raise InputError(f"name must be text such as 'mu', not {shortened(repr(name))}")
        self.domain = read_problem(0, self.support, self.variables)
        self.number = next(_numbers)
        self.name = name or f"mu{self.number}"
        self._identity = uuid4().int  # which a copy in another process keeps

    def __call__(self, p: Any) -> sympy.Expr:
        """Return the integral of a polynomial, as a sum of moments."""
        integrand = rationalized(to_expression(p, "an integrand"))
        if others := foreign_symbols([integrand], self.variables):
            raise InputError(
                f"the integrand holds {others}, which is not a variable of {self.name}"
            )
        terms = self.domain.polynomial(integrand).terms
        return sympy.Add(*(to_number(c) * Moment(self, word) for word, c in terms.items()))

    def monomial(self, word: Word) -> sympy.Expr:
        return Polynomial({word: 1}).to_sympy(self.domain.symbols)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measure) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        where = " and ".join(shortened(g) for g in self.support)
        text = f"{self.name}: a measure in {abridged(self.variables)}"
        return printable(f"{text} on {where}" if where else text)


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


@dataclass(frozen=True, eq=False)
class DualProgram:
    """The dual program. Its first statements are those of the measures, in their order.

    Attributes:
        numbers: For each symbol that is not a moment, the first of its two statements. The symbol
            is the difference of two nonnegative masses, one on each.
        multipliers: For each constraint, its unknowns as a symmetric table, and the sign that
            turns them into rates of change with its right side.
        integrands: The f of each measure.
    """

    program: SemiInfiniteProgram
    measures: Sequence[Measure]
    numbers: dict[sympy.Symbol, int]
    multipliers: list[tuple[list[list[int]], int]]
    integrands: list[Polynomial]


def dual_of(constraints: Any, objective: sympy.Expr) -> DualProgram:
    """Read a problem on measures, and return its dual."""
    claims = [_checked(claim, k) for k, claim in enumerate(listed_constraints(constraints))]
    tables = [entries_of(claim, f"constraint {k}") for k, claim in enumerate(claims)]
    expressions = [objective, *(e for table in tables for row in table for e in row)]
    found = set().union(*(e.free_symbols for e in expressions))
    symbols = sorted(found, key=sympy.default_sort_key)
    measures = list(dict.fromkeys(x.measure for x in symbols if isinstance(x, Moment)))
    if not symbols:
        raise InputError("the problem holds no integral; call a Measure, as in Eq(mu(1), 1)")
    numbers = _number_symbols(symbols, measures)
    signs = [_checked(g, len(claims)) for x in numbers for g in signs_of(x)]

    # The Lagrangian, objective - Σ λ·constraint, has a coefficient for each symbol.
    lagrangian: dict[int, Linear] = defaultdict(dict)
    for i, c in linear_form(objective, symbols, "the objective").items():
        lagrangian[i][CONSTANT] = c
    cones, multipliers, fresh = [], [], count()
    tables += [entries_of(g, "") for g in signs]
    for k, (claim, table) in enumerate(zip([*claims, *signs], tables)):
        places = list(combinations_with_replacement(range(len(table)), 2))
        own = dict(zip(places, fresh))
        for (r, s), j in own.items():
            form = linear_form(table[r][s], symbols, f"constraint {k}")
            if r != s and form != linear_form(table[s][r], symbols, f"constraint {k}"):
                raise InputError(
                    f"constraint {k} is a matrix, for 'is semidefinite', so it must be symmetric"
                )
            for i, c in form.items():
                lagrangian[i][j] = -c if r == s else -2 * c
        grid = [[own[min(r, s), max(r, s)] for s in range(len(table))] for r in range(len(table))]
        kind = getattr(claim, "rel_op", ">=")
        if kind != "==":
            cones.append(_semidefinite(grid))
        multipliers.append((grid, -1 if kind == "<=" else 1))

    statements = [_on_support(measure, symbols, lagrangian) for measure in measures]
    integrands = [s.p.parts.get(CONSTANT, Polynomial()) for s in statements]
    firsts = {}
    for x in numbers:  # a free number's coefficient must be zero: both >= 0 and <= 0
        firsts[x], form = len(statements), lagrangian[symbols.index(x)]
        statements += [Requirement.linear(form), Requirement.linear(_negated(form))]
    goal, rates = _negated(lagrangian[CONSTANT]), multipliers[: len(claims)]
    program = SemiInfiniteProgram((*statements, *cones), goal)
    return DualProgram(program, measures, firsts, rates, integrands)


def _negated(form: Linear) -> Linear:
    return {j: -c for j, c in form.items()}


def _checked(claim: Any, k: int) -> Any:
    if not is_claim(claim):
        raise InputError(f"constraint {k}, {shortened(repr(claim))}, {fault_of(claim)}")
    if isinstance(claim, sympy.Rel) and claim.rel_op in ("<", ">"):
        raise InputError(
            f"{shortened(claim)} is strict; a constraint on measures needs >=, <= or Eq"
        )
    return claim


def _number_symbols(
    symbols: Sequence[sympy.Symbol], measures: Sequence[Measure]
) -> list[sympy.Symbol]:
    """Return the symbols that stand for unknown numbers."""
    numbers = [x for x in symbols if not isinstance(x, Moment)]
    for x in variables_of(numbers):
        if owner := next((measure for measure in measures if x in measure.variables), None):
            raise InputError(
                f"{x} is a variable of a measure, and stands outside an integral; write "
                f"{owner.name}({x}), or restrict it by support="
            )
    return numbers


def _on_support(
    measure: Measure, symbols: Sequence[sympy.Symbol], lagrangian: dict[int, Linear]
) -> Requirement:
    """Return the statement that the Lagrangian's integrand for a measure is nonnegative."""
    own = ((i, x) for i, x in enumerate(symbols) if isinstance(x, Moment) and x.measure == measure)
    p = Affine({x.word: lagrangian[i] for i, x in own if lagrangian[i]})
    return Requirement(measure.domain, p)


def _semidefinite(grid: list[list[int]]) -> Requirement:
    """Return the statement that a table of unknowns is semidefinite."""
    if len(grid) == 1:
        return Requirement.linear({grid[0][0]: Fraction(1)})
    matrix = [[Affine({(): {j: Fraction(1)}}) for j in row] for row in grid]
    domain = Problem(vector_symbols(len(grid), ()), Polynomial())
    return Requirement(domain, quadratic_form(matrix, 0, ""), len(grid))
