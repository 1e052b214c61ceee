"""A region's bound for a quadratic problem: a linear program over the rows of `verify/rlt.py`."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from polyr1.optimize.branching.splits import Relaxed, factors_of
from polyr1.optimize.points.feasible import Points
from polyr1.sdp.linear import ACCURACY, Vertex, solve_linear
from polyr1.sdp.program import Program
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.resources import Deadline
from polyr1.verify.evidence import Point
from polyr1.verify.linear_bound import linear_bound, linear_refutation
from polyr1.verify.regions import Subproblem
from polyr1.verify.rlt import Products, System, column

Starts = dict[tuple[int, int], Vertex]  # optima of similar linear programs, by their shapes

TANGENTS = -0.5, 0.0, 0.5  # where a square z² is held above its tangent
NEGLIGIBLE = 1e-7  # of the largest eigenvalue
CHEAP, MAX_NONZEROS = 6_000, 150_000  # of the linear program with all products
FEW, MAX_SEMIDEFINITE_VARIABLES = 12, 32
SECOND_TRIAL, PATIENCE = 12, 150  # regions, after which the strengths are compared anew


class Strength(IntEnum):
    """Which rows a relaxation has. The value is the factor by which they must shrink a gap."""

    MCCORMICK = 1  # the products of the box's sides
    RLT = 2  # the products of all linear constraints
    SEMIDEFINITE = 4  # and cuts from the moment matrix


class Strengths:
    """Relaxes regions at the strength that has paid for itself. `is_closed` judges a result."""

    def __init__(
        self, solver: Solver, deadline: Deadline, is_closed: Callable[[Relaxed], bool]
    ) -> None:
        self.solver, self.deadline, self._is_closed = solver, deadline, is_closed
        self._strength, self._count = Strength.MCCORMICK, 0

    def relaxed(self, region: Subproblem, parent: Relaxed | None, points: Points) -> Relaxed:
        """Try the strengths in turn. Now and then try them all, to compare them."""
        self._count += 1
        products, found, starts = Products(region), {}, dict(parent.vertices if parent else {})
        is_trial = self._count in (1, SECOND_TRIAL) or self._count % PATIENCE == 0
        for k, strength in enumerate(self._affordable(products)):
            if is_trial or not k or strength <= self._strength:
                found[strength] = self._at(strength, products, points.best, starts)
                if self._is_closed(found[strength]):
                    break
        if is_trial and len(found) > 1:
            bounds = {strength: each.bound for strength, each in found.items()}
            self._strength = _worthwhile(bounds, points.evidence.value)
        strongest = max(found.values(), key=lambda each: each.bound)
        return replace(strongest, cost=sum(each.cost for each in found.values()), vertices=starts)

    def _affordable(self, products: Products) -> list[Strength]:
        region, size = products.region, _full_size(products)
        if not len(products.curved):
            return [Strength.MCCORMICK]
        if not region.is_bounded.all():  # each row in use is then checked in exact arithmetic
            is_split = any(map(factors_of, region.problem.equalities))
            return [*Strength][: 1 if is_split or size > CHEAP else 2]
        most = FEW if self._count < SECOND_TRIAL else MAX_SEMIDEFINITE_VARIABLES
        fits = size > CHEAP, size <= MAX_NONZEROS, np.count_nonzero(region.scaling.scales) <= most
        return list(compress(Strength, fits))

    def _at(
        self, strength: Strength, products: Products, best: Point | None, starts: Starts
    ) -> Relaxed:
        is_full = strength >= Strength.RLT and _full_size(products) <= MAX_NONZEROS
        if strength < Strength.SEMIDEFINITE:
            return by_linear_program(products.system(is_full, _tangents(products, best)), starts)
        tangents = _tangents(products, None)
        if (
            guess := semidefinite_cuts(
                products.system(is_full, tangents), self.solver, self.deadline
            )
        ) is None:
            return Relaxed(-math.inf)
        self._is_closed(guess[1])
        checked = by_linear_program(products.system(is_full, np.vstack([tangents, guess[0]])), {})
        return replace(
            guess[1], bound=checked.bound, evidence=checked.evidence, cost=4 * checked.cost
        )


def _full_size(products: Products) -> int:
    """Return about how many nonzeros all the products have."""
    linear = [k for k in products.binding.tolist() if products.polynomials[k].degree <= 1]
    sides = 4 * np.count_nonzero(products.region.scaling.scales)
    return int(products.constraints.A[linear].nnz + sides) ** 2 // 2


def _tangents(products: Products, best: Point | None) -> Matrix:
    """Return zᵢ - t for each variable whose square occurs, for a few t and the best point's."""
    scaling, (i, j) = products.region.scaling, (each[products.curved] for each in products.pairs)
    squared, unit = i[i == j] - 1, np.eye(products.side)
    places = [np.full(len(squared), t) for t in TANGENTS]
    places += [(best.x - scaling.shifts)[squared] / scaling.scales[squared]] if best else []
    cuts = np.vstack([unit[squared + 1] - np.outer(t, unit[0]) for t in places])
    return cuts[np.abs(cuts[:, 0]) < 1]


def _worthwhile(bounds: dict[Strength, Any], value: Any) -> Strength:
    """Return the last strength that shrinks the gap by enough to pay for itself."""
    chosen = min(bounds)
    for strength, bound in bounds.items():
        if bound > bounds[chosen]:
            is_unknown = math.inf in (value, -bounds[chosen], bound)
            if is_unknown or value - bounds[chosen] > strength.value * (value - bound):
                chosen = strength
    return chosen


def by_linear_program(system: System, starts: Starts) -> Relaxed:
    """Solve the linear program. Where it seems infeasible, look for Farkas's proof of that."""
    cost, work = system.products.objective.A.toarray()[0], 0.006 + 5e-6 * system.rows.A.nnz
    y, multipliers = solved(system, cost, starts)
    if y is None or multipliers is None:
        _, ray = solved(system, None, {})
        shown = None if ray is None else linear_refutation(system, ray)
        return Relaxed(math.inf if shown else -math.inf, cost=2 * work, evidence=shown)
    shown = linear_bound(system, multipliers)
    return replace(_relaxed(system, y, multipliers, shown.value), cost=work, evidence=shown)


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
    system: System, cost: Vector | None, starts: Starts
) -> tuple[Vector | None, Vector | None]:
    """Return the moments and a multiplier for each row. Without a cost, least violate the rows."""
    products, A, is_level = system.products, system.rows.A, system.is_equality
    used = np.union1d(A.indices, products.objective.A.indices if cost is not None else [0])
    used = used[used > 0].astype(int)
    (i, j), reach = products.pairs, np.where(products.is_boxed[used], 1.0, np.inf)
    ranges = np.where(i[used] == j[used], 0, -reach), reach
    B, b = A[:, used], A[:, [0]].toarray().ravel()
    if cost is None:
        B, b = sparse.vstack([B, -B[is_level]]), np.append(b, -b[is_level])
        B, ranges = (
            sparse.hstack([B, np.ones((len(b), 1))]),
            (np.append(ranges[0], 0), np.append(reach, np.inf)),
        )
        vertex = solve_linear(np.eye(1, B.shape[1], len(used))[0], B, (-b, np.inf), ranges)
    else:
        rows = -b, np.where(is_level, -b, np.inf)
        vertex = solve_linear(cost[used], B, rows, ranges, starts.get(B.shape))
    if vertex is None:
        return None, None
    starts[B.shape], y = vertex, np.eye(1, A.shape[1])[0]
    y[used] = vertex.x[: len(used)]
    multipliers, opposite = np.split(vertex.multipliers.copy(), [len(is_level)])
    if cost is None:
        multipliers[is_level] -= opposite
    return y, np.where(is_level, multipliers, np.maximum(multipliers, 0))


def _relaxed(system: System, y: Vector, multipliers: Vector, bound: Any) -> Relaxed:
    """Score each variable by the terms whose moments are not the products of the means."""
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
