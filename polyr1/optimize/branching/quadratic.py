"""Solving a region's relaxation with products, and turning its multipliers into a sound bound.

For multipliers λ of the right signs, f = Σ λ·row + r with every λ·row >= 0 on the region. So the
least value of r in the region's box is a bound, whatever the solver did.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from polyr1.algebra.intervals import highest
from polyr1.algebra.linear import Span
from polyr1.algebra.polynomial import Polynomial
from polyr1.optimize.branching.products import System, column
from polyr1.optimize.branching.region import Relaxed
from polyr1.sdp.program import Program
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import EPSILON, SAFETY, Matrix, Vector
from polyr1.support.resources import Deadline

ACCURACY = 1e-9
LARGE = 20_000  # nonzeros, from which HiGHS's interior-point method beats its simplex method
SECONDS_PER_NONZERO = 3e-5  # past those, and generously
NEGLIGIBLE = 1e-7  # a reduced cost this small is meant to be 0


def by_linear_program(system: System, deadline: Deadline) -> Relaxed:
    """Solve the linear program by HiGHS."""
    cost = system.products.objective.A.toarray()[0]
    y, multipliers = solved(system, cost, deadline)
    if y is None or multipliers is None:
        _, ray = solved(system, None, deadline)
        is_empty = ray is not None and sound_bound(system, None, ray) > 0
        return Relaxed(math.inf if is_empty else -math.inf)
    return _relaxed(system, y, multipliers, sound_bound(system, cost, multipliers))


def semidefinite_cuts(
    system: System, solver: Solver, deadline: Deadline
) -> tuple[Matrix, Relaxed] | None:
    """Add the moment matrix. Return the linear forms whose squares its dual uses, and its value.

    That value is unchecked. With the squares as further rows, the linear program reaches it.
    """
    products, A, is_level = system.products, system.rows.A, system.is_equality
    live = np.flatnonzero(np.append(True, products.region.scaling.scales > 0))
    entries = column(*np.meshgrid(live, live), products.side).ravel()
    used, n = np.unique(entries), len(live)
    M = sparse.csr_array((np.ones(n * n), (np.arange(n * n), entries)), (n * n, A.shape[1]))
    program = Program(
        products.objective.A.toarray()[0][used],
        (n, *[1] * int(np.sum(~is_level))),
        sparse.csr_array(sparse.vstack([M, A[~is_level]]))[:, used],
        sparse.csr_array(sparse.vstack([M[[0]], A[is_level]]))[:, used],
        np.eye(1, 1 + int(is_level.sum()))[0],
    )
    answer = solver.run("clarabel" if solver.name == "auto" else solver.name, program, deadline)
    if answer.grams is None or answer.multipliers is None:
        return None
    values, vectors = np.linalg.eigh(answer.grams[0])
    cuts = np.zeros((int(np.sum(kept := values > NEGLIGIBLE * values[-1])), products.side))
    cuts[:, live] = vectors[:, kept].T
    if answer.y is None:
        return cuts, Relaxed(math.inf)
    y, multipliers = np.zeros(A.shape[1]), np.zeros(A.shape[0])
    y[used], multipliers[is_level] = answer.y, answer.multipliers[1:]
    multipliers[~is_level] = [Q[0, 0] for Q in answer.grams[1:]]
    return cuts, _relaxed(
        system, y, multipliers, answer.multipliers[0] * products.objective.unit[0]
    )


def solved(
    system: System, cost: Vector | None, deadline: Deadline
) -> tuple[Vector | None, Vector | None]:
    """Return the moments and a multiplier for each row. Without a cost, least violate the rows."""
    products, A, is_level = system.products, system.rows.A, system.is_equality
    used = np.union1d(A.indices, products.objective.A.indices if cost is not None else [0])
    used = used[used > 0].astype(int)
    (i, j), reach = products.pairs, np.where(products.is_boxed[used], 1.0, np.inf)
    bounds = np.column_stack([np.where(i[used] == j[used], 0, -reach), reach])
    B, b = A[:, used], A[:, [0]].toarray().ravel()
    if cost is None:
        B, b = sparse.vstack([B, -B[is_level]]), np.append(b, -b[is_level])
        B = sparse.csr_array(sparse.hstack([B, np.ones((len(b), 1))]))
        c, bounds = np.eye(1, len(used) + 1, len(used))[0], np.vstack([bounds, [0, np.inf]])
    level = is_level if cost is not None else np.zeros(len(b), dtype=bool)
    if cost is not None and not len(c := cost[used]):
        return np.eye(1, A.shape[1])[0], np.zeros(len(b))
    options = dict.fromkeys(
        ["primal_feasibility_tolerance", "dual_feasibility_tolerance"], ACCURACY
    )
    # HiGHS prints to standard output when it meets a time limit, so it gets none.
    if SECONDS_PER_NONZERO * (B.nnz - LARGE) > deadline.remaining:
        return None, None
    options["maxiter"] = 1000 + 10 * sum(B.shape) if B.nnz <= LARGE else 20_000
    method = "highs-ipm" if B.nnz > LARGE else "highs-ds"
    result = linprog(c, -B[~level], b[~level], -B[level], b[level], bounds, method, options=options)
    if result.status:
        return None, None
    y, multipliers = np.eye(1, A.shape[1])[0], np.zeros(len(b))
    y[used] = result.x[: len(used)]
    multipliers[~level] = np.maximum(-result.ineqlin.marginals, 0)
    multipliers[level] = -result.eqlin.marginals
    if cost is None:
        multipliers[np.flatnonzero(is_level)] -= multipliers[len(is_level) :]
    return y, multipliers[: len(is_level)]


def sound_bound(system: System, cost: Vector | None, multipliers: Vector) -> Any:
    """Return a bound on f in the region, or without a cost on 0. It may be minus infinity."""
    products, A, sizes = system.products, system.rows.A, np.abs(multipliers)
    if (multipliers[~system.is_equality] < 0).any() or not np.isfinite(multipliers).all():
        return -math.inf
    if not products.region.is_bounded.all():
        return _exact_bound(system, cost is not None, multipliers)
    c, own = (
        (np.zeros(A.shape[1]), 0) if cost is None else (cost, products.objective.rounding_error[0])
    )
    r, (i, j) = c - A.T @ multipliers, products.pairs
    terms = np.abs(c).sum() + sizes @ abs(A).sum(axis=1)
    round_off = (np.count_nonzero(sizes) + 4) * EPSILON * terms
    falls = np.where(i == j, np.maximum(-r, 0), np.abs(r))[1:]
    loss = Fraction(math.fsum(falls)) + Fraction(
        SAFETY * (own + sizes @ system.rows.rounding_error + round_off)
    )
    return (Fraction(r[0]) - loss) * Fraction(products.objective.unit[0])


def _exact_bound(system: System, has_cost: bool, multipliers: Vector) -> Any:
    """Without a box, the reduced costs of unbounded monomials must have the right signs exactly."""
    products, region = system.products, system.products.region
    unit = Fraction(products.objective.unit[0])
    support = sorted(np.flatnonzero(multipliers).tolist(), key=lambda k: -abs(multipliers[k]))
    rows, weights = [*map(system.exact, support)], [Fraction(multipliers[k]) for k in support]
    f = region.scaling.in_z(region.problem.objective) * (1 / unit) if has_cost else Polynomial()
    r = f - Polynomial.sum(row * weight for row, weight in zip(rows, weights))

    def loose(p: Polynomial) -> dict[Any, Fraction]:
        is_free = ~region.is_bounded
        return {w: c for w, c in p.terms.items() if is_free[[*w]].any() and abs(r[w]) < NEGLIGIBLE}

    changes = Span([*map(loose, rows)], Deadline()).solve(loose(r)) or {}
    if any(weights[k] + c < 0 and not system.is_equality[support[k]] for k, c in changes.items()):
        return -math.inf
    r -= Polynomial.sum(rows[k] * change for k, change in changes.items())
    reaches = [region.reach(i) for i in range(region.problem.count)]
    box = [(-_exactly(a), _exactly(b)) for a, b in reaches]
    top = highest(-r, box)
    return -math.inf if top == math.inf else -top * unit


def _exactly(end: float) -> Any:
    return Fraction(end) if math.isfinite(end) else end


def _relaxed(system: System, y: Vector, multipliers: Vector, bound: Any) -> Relaxed:
    """Blame each variable for the terms whose moments are not the products of the means."""
    products = system.products
    (i, j), count, z = products.pairs, len(products.binding), y[: products.side]
    A, errors = system.rows.A[:count], y - z[i] * z[j]
    misses = A @ (z[i] * z[j])
    misses = np.where(system.is_equality[:count], np.abs(misses), np.maximum(-misses, 0))
    # Only a constraint that the mean breaks, or that binds, makes the relaxation weak.
    weights = np.abs(multipliers[:count]) + 1e-2 * (misses > ACCURACY)
    shares = np.abs(errors) * (abs(products.objective.A).toarray()[0] + abs(A).T @ weights)
    branching_score = np.bincount(i, shares, products.side) + np.bincount(j, shares, products.side)
    return Relaxed(bound, products.region.scaling.to_x(z[1:]), branching_score[1:])
