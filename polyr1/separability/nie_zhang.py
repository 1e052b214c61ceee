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

This is the test as published, `method="nie-zhang-textbook"`. Its moment matrix has side 286 already
for 5×5. `on_range.py` takes the same steps in far fewer unknowns.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.factored import Dims
from polyr1.algebra.forms import NormalizedForm
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.moment.attempt import Attempt
from polyr1.moment.extraction import Truncations
from polyr1.moment.levels import Level
from polyr1.moment.plan import Plan, QuotientBasis
from polyr1.sdp.solvers import Solver
from polyr1.separability.bipartite import Terms
from polyr1.separability.history import HierarchyStep, monomial_labels, pair_names
from polyr1.support.arrays import Matrix, norm
from polyr1.support.resources import Deadline, checkpoint
from polyr1.verify.forms import HalfSpheres, on_half_spheres
from polyr1.verify.separability import BlockPositive, above_its_bound

FIRST_ORDER = 3
DEFINITE = 1e-10  # of its norm, added to the diagonal of a Gram matrix that may be singular
LIFT = 1e-7  # times the identity, added to G: a singular G would leave the SDP no interior


def nie_zhang_order(
    G: Matrix, dims: Dims, order: int, solver: Solver, deadline: Deadline, seed: int = 0
) -> tuple[HierarchyStep, BlockPositive | None, Iterator[Terms]]:
    """Take the three steps at one order. Return its record, any witness, and atoms to check.

    >>> G = np.diag([0.5, 0, 0, 0.5])
    >>> step, witness, flat = nie_zhang_order(G, (2, 2), 3, Solver("cvxopt"), Deadline())
    >>> a, b = next(flat)
    >>> step.ranks, step.outcome, witness, len(a)
    ((1, 2, 2, 2), 'flat', None, 2)
    """
    attempt = nie_zhang_relaxation(G, dims, order, seed)
    attempt.solve(solver, solver.name, deadline)
    return _record(attempt, dims), refuting_witness(attempt, dims), flat_terms(attempt, dims, seed)


def nie_zhang_relaxation(G: Matrix, dims: Dims, order: int, seed: int) -> Attempt:
    """Step 1: build the relaxation of one order, for G of trace 1."""
    level, n = Level(dims), sum(dims)
    v = monomials.up_to_degree(range(n), FIRST_ORDER)
    R = np.random.default_rng(seed).normal(size=(len(v), len(v)))
    objective = Polynomial.from_arrays(monomials.products(v, v), (R.T @ R).ravel()).exact()
    problem = on_half_spheres(objective, level)
    lifted = G + (LIFT + 2 * max(0, -np.linalg.eigvalsh(G)[0])) * np.eye(len(G))
    given = [(level.form(E), float(np.sum(E * lifted))) for E in level.entry_matrices()]
    checkpoint()
    scaled, plan = Scaled(problem, Scaling.identity(n)), Plan(order, (QuotientBasis(),))
    return Attempt(scaled, plan, given=given)


def refuting_witness(attempt: Attempt, dims: Dims) -> BlockPositive | None:
    """Step 2: return a W whose form is nonnegative, from a certificate of infeasibility.

    The certificate writes W's form as Σσg + Σqh, with sums of squares σ and the constraints g >= 0
    and h = 0 of K. The gate makes that a bound, and a multiple of the identity raises it to 0.
    """
    answer, program = attempt.answer, attempt.relaxation.program
    if answer.claim != "infeasible" or answer.grams is None or answer.multipliers is None:
        return None
    program = replace(program, cost=np.zeros(len(program.cost)))
    grams = [(Q + Q.T) / 2 for Q in answer.grams]
    ray = replace(attempt.presolved, original=program).multipliers(grams, answer.multipliers)
    entries = Level(dims).entry_matrices()
    f = NormalizedForm(-np.tensordot(ray[: len(entries)], entries, 1), dims)
    halves = HalfSpheres(f)
    scaled = Scaled(halves.problem, attempt.scaled.scaling)
    module = replace(attempt.module, scaled=scaled, expectations=None)
    unit, wide = f.scale * float(scaled.unit), np.zeros(len(module.relaxation.moments), dtype=bool)
    grams = [(Q + DEFINITE * norm(Q) * np.eye(len(Q))) / unit for Q in grams]
    bound, _ = module.check(grams, np.append(0, ray[len(entries) :]) / unit, wide)
    return bound and above_its_bound(f, halves.bound(bound))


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


def _record(attempt: Attempt, dims: Dims) -> HierarchyStep:
    order = attempt.plan.order
    name = "nie-zhang-textbook", order, attempt.relaxation.program.sides
    if attempt.y is None:
        is_infeasible = attempt.answer.claim == "infeasible"
        return HierarchyStep.of(*name, "infeasible" if is_infeasible else "not solved")
    bases = [monomials.up_to_degree(range(sum(dims)), t) for t in range(order + 1)]
    matrices = [M for v in bases if not np.isnan(M := attempt.moments(v, v)).any()]
    labels = [monomial_labels(v, pair_names(dims)) for v in bases[: len(matrices)]]
    step = HierarchyStep.of(*name, "not flat", matrices, labels)
    return replace(step, outcome="flat") if any(r == s for r, s in pairwise(step.ranks)) else step
