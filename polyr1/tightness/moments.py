"""Rational moments that a relaxation allows. If their value is below a bound on f, it is not tight.

The solver's optimum lies on the boundary of the cone, where rounding could leave it. So it is first
moved a little toward a point deep inside.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from polyr1.algebra import monomials
from polyr1.algebra.linear import Span
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.rationals import decimal_below
from polyr1.algebra.scaling import Scaled
from polyr1.exact.identity import written
from polyr1.moment.ansatz import Ansatz
from polyr1.moment.builder import Relaxation
from polyr1.sdp.presolve import presolve
from polyr1.sdp.program import Program, Solution, flatten
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Vector
from polyr1.support.resources import Deadline

SHARES = [10.0**-k for k in range(13, 0, -1)] + [0.5, 1]  # of the inner point, in the mixture
CLEARANCE = 1e-14  # of a matrix's norm: the least eigenvalue that survives rounding
DIGITS = 17


def solved(program: Program, deadline: Deadline) -> Solution:
    """Solve a program, and return the primal and the dual point in its own variables."""
    smaller = presolve(program)
    answer = Solver().solve(smaller.program, deadline)
    if answer.y is None or answer.grams is None or answer.multipliers is None:
        return replace(answer, y=None)
    multipliers = smaller.multipliers(answer.grams, answer.multipliers)
    return replace(answer, y=smaller.expansion @ answer.y, multipliers=multipliers)


def moments_below(
    scaled: Scaled, ansatz: Ansatz, ceiling: Fraction, deadline: Deadline
) -> tuple[Fraction, dict[str, Any]] | None:
    """Return a value below the ceiling, near p*, and the written moments that reach it."""
    relaxation = ansatz.build()
    for y in _inner_points(relaxation.program, scaled.from_user(ceiling), deadline):
        if (in_z := _on_equalities(relaxation, y, deadline)) is None:
            continue

        def L(p: Polynomial, in_z: dict[Word, Fraction] = in_z) -> Fraction:
            return sum(
                (c * in_z.get(w, 0) for w, c in scaled.scaling.in_z(p).terms.items()), Fraction(0)
            )

        mass = L(scaled.original.divisor)
        if mass > 0 and (value := L(scaled.original.objective) / mass) < ceiling:
            value = -decimal_below(-value, (ceiling - value) / 10**6)
            moments = Polynomial({w: L(Polynomial({w: Fraction(1)})) / mass for w in in_z})
            return value, {"rule": "moments", "moments": written(moments), "value": str(value)}
    return None


def _inner_points(program: Program, ceiling: float, deadline: Deadline) -> Iterator[Vector]:
    """Yield feasible points with definite matrices: near the optimum, or else below the ceiling."""
    best = solved(program, deadline).y
    if best is not None and (center := _deepest(program, None, deadline)) is not None:
        mixtures = (best + share * (center - best) for share in SHARES)
        yield from [y for y in mixtures if _is_inside(program, y)][:1]
    if (y := _deepest(program, ceiling, deadline)) is not None and _is_inside(program, y):
        yield y


def _is_inside(program: Program, y: Vector) -> bool:
    spectra = map(np.linalg.eigvalsh, program.split(program.entries @ y))
    return all(values[0] > CLEARANCE * max(values[-1], 1) for values in spectra)


def _deepest(program: Program, ceiling: float | None, deadline: Deadline) -> Vector | None:
    """Maximize t with each matrix ⪰ t·I and a total trace of 1. Then restore the mass."""
    mass, entries, sides = program.equations[[0]], program.entries, program.sides
    if ceiling is not None:
        below = ceiling * mass - sparse.csr_array(program.cost[None, :])
        entries, sides = sparse.vstack([entries, below]), (*sides, 1)
    identity = flatten([np.eye(n) for n in sides])[:, None]
    equations = sparse.vstack([sparse.csr_array(identity.T @ entries), program.equations[1:]])
    wider = Program(
        np.append(0 * program.cost, -1.0),
        sides,
        sparse.csr_array(sparse.hstack([entries, -identity])),
        sparse.csr_array(sparse.hstack([equations, np.zeros((len(program.rhs), 1))])),
        program.rhs,
    )
    y = solved(wider, deadline).y
    return None if y is None or not (total := (mass @ y[:-1])[0]) > 0 else y[:-1] / total


def _on_equalities(
    relaxation: Relaxation, y: Vector, deadline: Deadline
) -> dict[Word, Fraction] | None:
    """Round the moments, and change a few so that each L(h·u) is exactly 0."""
    L = {word: round(Fraction(y[k]), DIGITS) for word, k in relaxation.index.items()}
    multiples = [
        condition.h * Polynomial({u: 1})
        for condition in relaxation.vanishing
        for u in monomials.to_words(condition.multipliers)
    ]
    words = [*reversed(L)]
    columns: dict[Word, dict[int, Fraction]] = {word: {} for word in words}
    for k, p in enumerate(multiples):
        for word, c in p.terms.items():
            columns[word][k] = c
    misses = {k: -sum(c * L[w] for w, c in p.terms.items()) for k, p in enumerate(multiples)}
    changes = Span([*columns.values()], deadline).solve(misses)
    return None if changes is None else {w: L[w] + changes.get(k, 0) for k, w in enumerate(words)}
