"""The hierarchy of Nie and Zhang (SIAM J. Optim. 26, 2016, Algorithm 4.2).

It seeks a measure on {‖a‖ = ‖b‖ = 1, Σa >= 0, Σb >= 0} whose moments aᵢaₖbⱼbₗ are the entries of
G. Minimizing a random sum of squares favors a measure with few atoms.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy

from polyr1.algebra import monomials
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.round_off import eigenvalue_floor, raised
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.moment.attempt import Attempt
from polyr1.moment.extraction import Truncations
from polyr1.moment.plan import Plan, QuotientBasis
from polyr1.moment.spheres.levels import Dims, Level
from polyr1.sdp.program import Program, flatten
from polyr1.separability.criteria import Terms
from polyr1.support.arrays import EPSILON, Matrix, Vector
from polyr1.support.resources import checkpoint

FIRST_ORDER = 3
LIFT = 1e-7  # times the identity, added to G: a singular G would leave the SDP no interior


def nie_zhang_relaxation(G: Matrix, dims: Dims, order: int, seed: int) -> Attempt:
    """Build the relaxation of one order, for G of trace 1."""
    level, n = Level(dims), sum(dims)
    v = monomials.up_to_degree(range(n), FIRST_ORDER)
    R = np.random.default_rng(seed).normal(size=(len(v), len(v)))
    problem = Problem(
        sympy.symbols(f"x:{n}"),
        Polynomial.from_arrays(monomials.products(v, v), (R.T @ R).ravel()).exact(),
        tuple(Polynomial.sum(map(Polynomial.variable, side)) for side in (level.a, level.b)),
        level.spheres,
    )
    lifted = G + (LIFT + 2 * max(0, -np.linalg.eigvalsh(G)[0])) * np.eye(len(G))
    given = [(level.form(E), float(np.sum(E * lifted))) for E in level.entry_matrices()]
    checkpoint()
    scaled, plan = Scaled(problem, Scaling.identity(n)), Plan(order, (QuotientBasis(),))
    return Attempt(scaled, plan, given=given)


def refuting_witness(attempt: Attempt, dims: Dims) -> Matrix | None:
    """Return a matrix whose form is nonnegative, from a solver's certificate of infeasibility.

    The certificate writes W's form as Σσg + Σqh + r, which bounds it below on the two half
    spheres. Being even in a and in b, the form has that bound everywhere on the spheres.
    """
    answer, program = attempt.answer, attempt.relaxation.program
    if answer.claim != "infeasible" or answer.grams is None or answer.multipliers is None:
        return None
    program = replace(program, cost=np.zeros(len(program.cost)))
    grams = [(Q + Q.T) / 2 for Q in answer.grams]
    ray = replace(attempt.presolved, original=program).multipliers(grams, answer.multipliers)
    entries = Level(dims).entry_matrices()  # of powers of 2 in distinct places, so W is exact
    W = -np.tensordot(ray[: len(entries)], entries, 1)
    shortfall = _shortfall(program, grams, ray)
    return raised(W, shortfall) if np.isfinite(shortfall) else None


def _shortfall(program: Program, grams: list[Matrix], ray: Vector) -> float:
    """Bound how far Σσg + r can fall below 0 on the half spheres, where no monomial exceeds 1."""
    A, E = abs(program.entries), abs(program.equations)
    counts = (A != 0).sum(axis=0) + (E != 0).sum(axis=0)
    terms = A.T @ np.abs(flatten(grams)) + E.T @ np.abs(ray)
    r = np.abs(program.residual(grams, ray)) + (counts + 2) * EPSILON * terms
    traces = [np.trace(block) for block in program.split(A.sum(axis=1))]
    deficits = [max(0.0, -eigenvalue_floor(Q)) for Q in grams]
    return float(r.sum() + np.dot(deficits, traces)) * (1 + (len(r) + len(grams)) * EPSILON)


def flat_terms(attempt: Attempt, dims: Dims, seed: int) -> Iterator[Terms]:
    """Yield the atoms of each flat truncation."""
    if attempt.y is None:
        return
    truncations = Truncations.of(attempt.moments, range(sum(dims)), attempt.plan.order)
    ranks = truncations.ranks
    for t in range(1, len(ranks)):
        if ranks[t] == ranks[t - 1]:
            weights, points = truncations.atoms(t, ranks[t], np.random.default_rng(seed))
            yield np.sqrt(weights)[:, None] * points[:, : dims[0]], points[:, dims[0] :]
