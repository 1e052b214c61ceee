"""A problem on measures, and the program with unknowns that is its dual.

    minimize Σ ∫ f dμ   subject to   Σ ∫ aⱼ dμ = bⱼ  (or >= bⱼ),  for each j
    maximize Σ λⱼ·bⱼ    subject to   f - Σ λⱼ·aⱼ >= 0 on the support of μ, for each μ  (λⱼ >= 0)

Integrating the second line's statements shows that every feasible λ gives a bound on the first.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations_with_replacement, count
from typing import Any

import sympy

from polyr1.algebra.from_sympy import fault_of, first_irrational, listed_constraints
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.errors import InputError
from polyr1.sos.for_all import is_claim
from polyr1.sos.measures.measure import Measure, Moment
from polyr1.sos.programs.linear import CONSTANT, Affine, Linear, times
from polyr1.sos.programs.program import SosProgram, Statement
from polyr1.sos.reading import entries_of, linear_form, quadratic_form, signs_of, vector_symbols
from polyr1.support.display import shortened


@dataclass(frozen=True, eq=False)
class Dual:
    """The dual program. Its first statements are those of the measures, in their order.

    Attributes:
        numbers: For each symbol that is no moment, the first of its two statements. It is the
            difference of their weights.
        multipliers: For each constraint, its unknowns as a symmetric table, and the sign that
            turns them into rates of change with its right side.
        integrands: The f of each measure.
    """

    program: SosProgram
    measures: Sequence[Measure]
    numbers: dict[sympy.Symbol, int]
    multipliers: list[tuple[list[list[int]], int]]
    integrands: list[Polynomial]
    irrational: sympy.Expr | None


def dual_of(constraints: Any, objective: sympy.Expr) -> Dual:
    """Read a problem on measures, and return its dual."""
    claims = [_checked(claim, k) for k, claim in enumerate(listed_constraints(constraints))]
    tables = [entries_of(claim, f"constraint {k}") for k, claim in enumerate(claims)]
    expressions = [objective, *(e for table in tables for row in table for e in row)]
    symbols = sorted(
        set().union(*(e.free_symbols for e in expressions)), key=sympy.default_sort_key
    )
    measures = list(dict.fromkeys(x.measure for x in symbols if isinstance(x, Moment)))
    if not symbols:
        raise InputError("the problem holds no integral; call a Measure, as in Eq(mu(1), 1)")
    numbers = _numbers(symbols, measures)
    signs = [_checked(g, len(claims)) for x in numbers for g in signs_of(x)]

    # The Lagrangian, objective - Σ λ·constraint, has a coefficient for each symbol.
    lagrangian: dict[int, Linear] = defaultdict(dict)
    for i, c in linear_form(objective, symbols, "the objective").items():
        lagrangian[i][CONSTANT] = c
    cones, multipliers, fresh = [], [], count()
    for k, (claim, table) in enumerate(
        zip([*claims, *signs], [*tables, *(entries_of(g, "") for g in signs)])
    ):
        places = list(combinations_with_replacement(range(len(table)), 2))
        own = dict(zip(places, fresh))
        for (r, s), j in own.items():
            form = linear_form(table[r][s], symbols, f"constraint {k}")
            if r != s and form != linear_form(table[s][r], symbols, f"constraint {k}"):
                raise InputError(
                    f"constraint {k} is a matrix, for 'is semidefinite', so it must be symmetric"
                )
            for i, c in form.items():
                lagrangian[i][j] = -c * (1 + (r != s))
        grid = [[own[min(r, s), max(r, s)] for s in range(len(table))] for r in range(len(table))]
        kind = getattr(claim, "rel_op", ">=")
        cones += [] if kind == "==" else [_semidefinite(grid)]
        multipliers.append((grid, -1 if kind == "<=" else 1))

    place = {x: i for i, x in enumerate(symbols)}
    statements = [_on_support(measure, symbols, lagrangian) for measure in measures]
    statements += [
        Statement.linear(times(lagrangian[place[x]], Fraction(sign)))
        for x in numbers
        for sign in (1, -1)
    ]
    rounded = [first_irrational(expressions), *(measure.domain.irrational for measure in measures)]
    irrational = next((c for c in rounded if c is not None), None)
    return Dual(
        SosProgram(
            (*statements, *cones), times(lagrangian[CONSTANT], Fraction(-1)), (), irrational is None
        ),
        measures,
        {x: len(measures) + 2 * k for k, x in enumerate(numbers)},
        multipliers[: len(claims)],
        [s.p.parts.get(CONSTANT, Polynomial()) for s in statements[: len(measures)]],
        irrational,
    )


def _checked(claim: Any, k: int) -> Any:
    if not is_claim(claim):
        raise InputError(f"constraint {k}, {shortened(repr(claim))}, {fault_of(claim)}")
    if isinstance(claim, sympy.Rel) and claim.rel_op in "<>":
        raise InputError(
            f"{shortened(claim)} is strict; a constraint on measures needs >=, <= or Eq"
        )
    return claim


def _numbers(symbols: Sequence[sympy.Symbol], measures: Sequence[Measure]) -> list[sympy.Symbol]:
    """Return the symbols that stand for unknown numbers."""
    numbers = [x for x in symbols if not isinstance(x, Moment)]
    for x in numbers:
        if owner := next((measure for measure in measures if x in measure.variables), None):
            raise InputError(
                f"{x} is a variable of a measure, and stands outside an integral; write "
                f"{owner.name}({x}), or restrict it by support="
            )
    return numbers


def _on_support(
    measure: Measure, symbols: Sequence[sympy.Symbol], lagrangian: dict[int, Linear]
) -> Statement:
    def terms() -> Iterator[tuple[tuple[int, ...], Linear]]:
        for i, x in enumerate(symbols):
            if isinstance(x, Moment) and x.measure == measure and lagrangian[i]:
                yield x.word, lagrangian[i]

    return Statement.on(measure.domain, Affine(dict(terms())))


def _semidefinite(grid: list[list[int]]) -> Statement:
    """Return the statement that a table of unknowns is semidefinite."""
    if len(grid) == 1:
        return Statement.linear({grid[0][0]: Fraction(1)})
    matrix = [[Affine({(): {j: Fraction(1)}}) for j in row] for row in grid]
    domain = Problem(vector_symbols(len(grid), ()), Polynomial())
    return Statement.on(domain, quadratic_form(matrix, 0, ""), len(grid))
