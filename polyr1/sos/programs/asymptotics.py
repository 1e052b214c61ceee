"""What a statement implies in the limit: far out, or next to the origin of its scaling.

Along the curve xᵢ = s^wᵢ·dᵢ, as s grows, a polynomial takes the sign of its initial form: its terms
of the highest weight. So if the constraints' initial forms are positive at d, that of p must be
nonnegative at d. No finite set of points shows that a - x² >= 0 fails for every a, but this does.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.sos.programs.program import Affine, Linear, SosProgram, Statement

MAX_AXES = 6  # in more variables, only the curves with equal weights are taken


def without_forced_equations(program: SosProgram) -> SosProgram | None:
    """Eliminate unknowns by the equations that the statements force. None if inconsistent."""
    reduced: SosProgram | None = program
    while reduced and (forced := [f for s in reduced.statements for f in _forced(s)]):
        reduced = reduced.reduced(forced)
    return reduced


def asymptotic_statements(statement: Statement) -> Iterator[Statement]:
    """Yield the statements that follow in the limit, without repeats."""
    domain, n = statement.scaled.problem, statement.count
    if not n or not statement.p.parts or domain.matrices or statement.scaled.original.integers:
        return
    axes = np.eye(n, dtype=int).tolist() if 1 < n <= MAX_AXES else []
    for direction in [[1] * n, *axes]:
        for sign in 1, -1:
            weights = [sign * w for w in direction] + [0] * statement.side
            signs = tuple(_initial_form(g, weights) for g in (*domain.inequalities, *domain.strict))
            p = _initial_form(statement.p.support, weights)
            keeps_equalities = all(_initial_form(h, weights) == h for h in domain.equalities)
            can_be_positive = all(g.degree or g[()] > 0 for g in signs)
            is_same_set = signs[: len(domain.inequalities)] == domain.inequalities
            is_new = p != statement.p.support or not is_same_set
            if keeps_equalities and can_be_positive and is_new:
                signs = tuple(g for g in signs if g.degree)
                cone = Problem(domain.symbols, Polynomial(), signs, domain.equalities, strict=signs)
                initial = Affine({word: statement.p.coefficients[word] for word in p.terms})
                yield Statement.on(cone, initial, statement.side)


def _forced(statement: Statement) -> Iterator[Linear]:
    """Yield coefficients that must vanish, since a nonnegative odd polynomial is zero."""
    flips = [range(statement.count), *([i] for i in range(statement.count))]
    for s in statement, *asymptotic_statements(statement):
        if s.domain.is_constrained or s.domain.strict or s.scaled.original.integers:
            continue
        words = s.p.coefficients
        if any(all(sum(i in flip for i in word) % 2 for word in words) for flip in flips):
            yield from s.p.coefficients.values()


def _initial_form(p: Polynomial, weights: Sequence[int]) -> Polynomial:
    def weight(word: Word) -> int:
        return sum(weights[i] for i in word)

    highest = max(map(weight, p.terms), default=0)
    return Polynomial({word: c for word, c in p.terms.items() if weight(word) == highest})
