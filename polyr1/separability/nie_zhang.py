"""Nie and Zhang's test of separability (SIAM J. Optim. 26, 2016, Algorithm 4.2).

A decomposition G = Σ λ·(aaᵀ)⊗(bbᵀ) is a measure with the weights λ at the points (a, b). Since
the signs of a and b do not matter, the points can be taken from

    K = {(a, b) : ‖a‖ = ‖b‖ = 1, Σa >= 0, Σb >= 0}.

So separability is a truncated moment problem: has some measure on K the entries of G as its
moments of aᵢaⱼbₖbₗ? For the orders k = 3, 4, ..., the algorithm takes three steps.

1. Solve Lasserre's relaxation of order k on K, with those moments fixed. The objective is a random
   sum of squares of degree 6, whose minimum is at a measure with few atoms.
2. If the relaxation is infeasible, G is not separable. The solver's Farkas certificate gives a
   witness.
3. If the moment matrices of two successive orders have the same rank, the moments are those of a
   measure with that many atoms (the flat extension theorem of Curto and Fialkow). Extract them.

If neither happens, the order is raised. `decide.py` does that, and checks what each order proposes.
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
from polyr1.moment.spheres import Dims, Level
from polyr1.sdp.program import Program, flatten
from polyr1.sdp.solvers import Solver
from polyr1.separability.bipartite import Terms
from polyr1.support.arrays import EPSILON, Matrix, Vector
from polyr1.support.resources import Deadline, checkpoint

FIRST_ORDER = 3
LIFT = 1e-7  # times the identity, added to G: a singular G would leave the SDP no interior


def nie_zhang_order(
    G: Matrix, dims: Dims, order: int, solver: Solver, deadline: Deadline, seed: int = 0
) -> tuple[Matrix | None, Iterator[Terms]]:
    """Take the three steps at one order. Return a witness or None, and decompositions to check.

    >>> G = np.diag([0.5, 0, 0, 0.5])
    >>> witness, flat = nie_zhang_order(G, (2, 2), 3, Solver("cvxopt"), Deadline())
    >>> a, b = next(flat)
    >>> witness, len(a)
    (None, 2)
    """
    attempt = nie_zhang_relaxation(G, dims, order, seed)
    attempt.solve(solver, solver.name, deadline)
    return refuting_witness(attempt, dims), flat_terms(attempt, dims, seed)


def nie_zhang_relaxation(G: Matrix, dims: Dims, order: int, seed: int) -> Attempt:
    """Step 1: build the relaxation of one order, for G of trace 1."""
    level, n = Level(dims), sum(dims)
    v = monomials.up_to_degree(range(n), FIRST_ORDER)
    R = np.random.default_rng(seed).normal(size=(len(v), len(v)))
    objective = Polynomial.from_arrays(monomials.products(v, v), (R.T @ R).ravel()).exact()
    sums = tuple(Polynomial.sum(map(Polynomial.variable, side)) for side in (level.a, level.b))
    problem = Problem(sympy.symbols(f"x:{n}"), objective, sums, level.spheres)
    lifted = G + (LIFT + 2 * max(0, -np.linalg.eigvalsh(G)[0])) * np.eye(len(G))
    given = [(level.form(E), float(np.sum(E * lifted))) for E in level.entry_matrices()]
    checkpoint()
    scaled, plan = Scaled(problem, Scaling.identity(n)), Plan(order, (QuotientBasis(),))
    return Attempt(scaled, plan, given=given)


def refuting_witness(attempt: Attempt, dims: Dims) -> Matrix | None:
    """Step 2: return a W whose form is nonnegative, from a certificate of infeasibility.

    The certificate writes W's form as Σσg + Σqh + r, with sums of squares σ, the constraints g >= 0
    and h = 0 of K, and a residual r. That bounds the form below on K, and so, as it is even in a
    and in b, on the whole spheres. A multiple of the identity raises that bound to 0.
    """
    answer, program = attempt.answer, attempt.relaxation.program
    if answer.claim != "infeasible" or answer.grams is None or answer.multipliers is None:
        return None
    program = replace(program, cost=np.zeros(len(program.cost)))
    grams = [(Q + Q.T) / 2 for Q in answer.grams]
    ray = replace(attempt.presolved, original=program).multipliers(grams, answer.multipliers)
    entries = Level(dims).entry_matrices()  # powers of 2 that do not overlap, so W is exact
    W = -np.tensordot(ray[: len(entries)], entries, 1)
    shortfall = _shortfall(program, grams, ray)
    return raised(W, shortfall) if np.isfinite(shortfall) else None


def flat_terms(attempt: Attempt, dims: Dims, seed: int) -> Iterator[Terms]:
    """Step 3: yield the atoms of each flat truncation of the moments."""
    if attempt.y is None:
        return
    truncations = Truncations.of(attempt.moments, range(sum(dims)), attempt.plan.order)
    ranks = truncations.ranks
    for t in range(1, len(ranks)):
        if ranks[t] == ranks[t - 1]:
            weights, points = truncations.atoms(t, ranks[t], np.random.default_rng(seed))
            yield np.sqrt(weights)[:, None] * points[:, : dims[0]], points[:, dims[0] :]


def _shortfall(program: Program, grams: list[Matrix], ray: Vector) -> float:
    """Bound how far Σσg + r can fall below 0 on K, where no monomial exceeds 1."""
    A, E = abs(program.entries), abs(program.equations)
    counts = (A != 0).sum(axis=0) + (E != 0).sum(axis=0)
    terms = A.T @ np.abs(flatten(grams)) + E.T @ np.abs(ray)
    r = np.abs(program.residual(grams, ray)) + (counts + 2) * EPSILON * terms
    traces = [np.trace(block) for block in program.split(A.sum(axis=1))]
    deficits = [max(0.0, -eigenvalue_floor(Q)) for Q in grams]
    return float(r.sum() + np.dot(deficits, traces)) * (1 + (len(r) + len(grams)) * EPSILON)
