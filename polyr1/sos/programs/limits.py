"""What a statement implies in the limit, far out or next to the origin of its scaling.

Along the curve xᵢ = s^wᵢ·dᵢ, as s grows, a polynomial takes the sign of its terms of the highest
weight. So if those of the constraints are positive at d, those of p must be nonnegative at d.
No finite set of points shows that a - x² >= 0 fails for every a, but this does.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.sos.programs.linear import Affine, Linear
from polyr1.sos.programs.program import SosProgram, Statement

MAX_AXES = 6  # in more variables, only the curves with equal weights are taken


def without_forced(program: SosProgram) -> SosProgram | None:
    """Use up the equations that the statements force. None if they contradict each other."""
    reduced: SosProgram | None = program
    while reduced and (forced := [f for s in reduced.statements for f in _forced(s)]):
        reduced = reduced.reduced(forced)
    return reduced


def limits_of(statement: Statement) -> Iterator[Statement]:
    """Yield the statements that follow in the limit, without repeats."""
    domain, n = statement.scaled.problem, statement.count
    if not n or not statement.p.parts or domain.matrices or statement.scaled.original.integers:
        return
    axes = np.eye(n, dtype=int).tolist() if 1 < n <= MAX_AXES else []
    for direction in [[1] * n, *axes]:
        for sign in 1, -1:
            weights = [sign * w for w in direction] + [0] * statement.side
            tops = tuple(_top(g, weights) for g in (*domain.inequalities, *domain.strict))
            p = _top(statement.p.support, weights)
            is_kept = all(_top(h, weights) == h for h in domain.equalities)
            is_open = all(g.degree or g[()] > 0 for g in tops)
            is_new = (
                p != statement.p.support or tops[: len(domain.inequalities)] != domain.inequalities
            )
            if is_kept and is_open and is_new:
                tops = tuple(g for g in tops if g.degree)
                limit = Problem(domain.symbols, Polynomial(), tops, domain.equalities, strict=tops)
                top = Affine({word: statement.p.coefficients[word] for word in p.terms})
                yield Statement.on(limit, top, statement.side)


def _forced(statement: Statement) -> list[Linear]:
    """Return the coefficients of the limits that must vanish, being odd and yet nonnegative."""
    n = statement.count
    return [
        form
        for limit in (statement, *limits_of(statement))
        if not (
            limit.domain.is_constrained or limit.domain.strict or limit.scaled.original.integers
        )
        for flipped in [range(n), *([i] for i in range(n))]
        if all(sum(i in flipped for i in word) % 2 for word in limit.p.coefficients)
        for form in limit.p.coefficients.values()
    ]


def _top(p: Polynomial, weights: Sequence[int]) -> Polynomial:
    def weight(word: Word) -> int:
        return sum(weights[i] for i in word)

    highest = max(map(weight, p.terms), default=0)
    return Polynomial({word: c for word, c in p.terms.items() if weight(word) == highest})
