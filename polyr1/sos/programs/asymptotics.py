"""What a statement implies in the limit: far out, or next to the origin of its scaling.

No finite set of points shows that a - x² >= 0 fails for every a, but its leading term does.
`verify/farkas.py` has the argument. Here the curves are chosen.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.semi_infinite import CONSTANT, Affine, Requirement
from polyr1.sos.programs.program import Statement

MAX_AXES = 6  # in more variables, only the curves with equal powers are taken


def curves_of(statement: Statement) -> list[list[int]]:
    """Return the powers of some curves: outward and inward, in all variables and in each one."""
    n = statement.count
    if not n or statement.domain.matrices or statement.scaled.original.integers:
        return []
    directions = [[1] * n, *(np.eye(n, dtype=int).tolist() if 1 < n <= MAX_AXES else [])]
    signs = (-1,) if statement.is_compact else (1, -1)
    return [[sign * w for w in d] + [0] * statement.side for d in directions for sign in signs]


def limits_of(statement: Statement) -> Iterator[tuple[Sequence[int], Statement]]:
    """Yield powers, and what the statement implies for those curves' directions, if that is new."""
    domain = statement.scaled.problem
    for powers in curves_of(statement) if statement.p.parts else ():
        signs = tuple(_initial_form(g, powers) for g in (*domain.inequalities, *domain.strict))
        p = statement.p.initial_form(powers)
        keeps_equalities = all(_initial_form(h, powers) == h for h in domain.equalities)
        can_be_positive = all(g.degree or g[()] > 0 for g in signs)
        is_same_set = signs[: len(domain.inequalities)] == domain.inequalities
        is_new = p.support != statement.p.support or not is_same_set
        if keeps_equalities and can_be_positive and is_new:
            signs = tuple(g for g in signs if g.degree)
            cone = Problem(domain.symbols, Polynomial(), signs, domain.equalities, strict=signs)
            yield powers, Statement.of(Requirement(cone, p, statement.side))


def _initial_form(g: Polynomial, powers: Sequence[int]) -> Polynomial:
    return Affine.of({CONSTANT: g}).initial_form(powers).at_values({CONSTANT: 1})
