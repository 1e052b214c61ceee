"""Showing that the minimizers found are all that there are.

First every minimizer is confined to small boxes around the known ones, by a relaxation or by
subdivision. Then `verify/isolation.py` shows that each box holds only its center. A flat truncation
only suggests when this is worth trying.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.intervals import Box, square_root_above
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.scaling import Scaled, Scaling, scaling_around, unit_of
from polyr1.moment.ansatz import dense_size
from polyr1.moment.attempt import Attempt
from polyr1.moment.bounds import Aim, sound_bound
from polyr1.moment.extraction import gaussian_points
from polyr1.moment.optimality import OptimalityConditions, tightened
from polyr1.moment.plan import Denominator, NewtonPolytope
from polyr1.moment.sparsity import TermSparsity
from polyr1.moment.symmetry import SignBlocks
from polyr1.optimize.points.feasible import Point
from polyr1.optimize.strategy.confining import box_of_better_points
from polyr1.optimize.strategy.exact_routes import is_checkpoint, look_in, steps_of
from polyr1.optimize.strategy.scouting import stand_ins
from polyr1.optimize.strategy.search import Search
from polyr1.optimize.strategy.subdivision import Subdivision, suits
from polyr1.verify.existence import Exact
from polyr1.verify.isolation import is_well

MAX_POINTS, MAX_VARIABLES, MAX_BASIS = 32, 30, 200
WEIGHTS = Fraction(1, 2**7), Fraction(1, 2**14)  # of the distance that is taken off f
SLACK = 1e-9  # in scaled units; the bound is sought a fiftieth of this below the best value
RADII = [Fraction(1, 8**k) for k in range(1, 7)]  # of a well, in the scaling around its center
STEPS = 4_000


def list_by_relaxation(search: Search, seconds: float) -> None:
    """Bound f - t·P, for a polynomial P that is small only near the known minimizers."""
    points, last = search.evidence.solutions, search.last
    if not (last and search.best and len(points) <= MAX_POINTS) or stand_ins(search):
        return
    scaled, n, r = last.scaled, search.problem.count, len(points)
    centers = [scaled.scaling.exact_z(point.exact) for point in points]
    if n > MAX_VARIABLES or (shares := _shares(centers)) is None:
        return
    degree = 1 + max(p.degree for p in shares)
    if not search.solver.affords(dense_size(n, degree), min(seconds, search.deadline.remaining)):
        return
    P, ceiling = _distance(shares, centers), scaled.exact_from_user(search.best.value)
    # Every minimizer meets the optimality conditions, whether or not one exists.
    problem = (last.plan.has(OptimalityConditions) and tightened(scaled.problem)) or scaled.problem
    excess = problem.objective - problem.divisor * ceiling  # at most 0 at each minimizer
    power = max(
        last.plan.denominator.power,
        0 if problem.is_constrained else (P.degree - excess.degree) // 2,
    )
    excess *= (Polynomial.squared_norm(range(n)) + 1) ** power
    order = max(last.plan.order, P.degree // 2, (excess.degree + 1) // 2)
    plan = (
        replace(last.plan, order=order)
        .minus(SignBlocks, TermSparsity, Denominator, OptimalityConditions)
        .plus(NewtonPolytope())
    )
    if search.solver.seconds(dense_size(n, order)) > min(seconds, search.deadline.remaining):
        return
    for t in (weight / unit_of(P) for weight in WEIGHTS):
        tilted = replace(problem, objective=excess - P * t, divisor=ONE, floor=Fraction(1))
        inner = Scaled(tilted, Scaling.identity(n), keep_constant=True)
        attempt = Attempt(inner, plan)
        attempt.solve(search.solver, search.solver.candidates(attempt.size)[0], search.deadline)
        if attempt.gamma is not None and attempt.gamma > -1e-6:
            shown = sound_bound(attempt, search.deadline, Aim(0.0, SLACK))
            if shown:  # at a minimizer t·P <= -bound, and so one center is within the radius
                radius = r * square_root_above(max(-shown.value / t, Fraction(1, 10**20)))
                radius = Fraction(2) ** int(np.ceil(np.log2(float(radius) * 1.01)))
                if all(is_well(scaled.problem, ceiling, z, radius) for z in centers):
                    search.evidence.complete = points
                return
        elif attempt.y is not None and search.wants_all:  # the moments point to a missed minimizer
            draws = gaussian_points(attempt.moments, attempt.ansatz.cliques, 6, search.rng)
            search.points.search(scaled, draws)
            if len(search.evidence.solutions) > r:
                return list_by_relaxation(search, seconds)


def _distance(shares: Sequence[Polynomial], centers: Sequence[Exact]) -> Polynomial:
    """Return P = Σ ℓⱼ²·‖z - zⱼ‖², for shares ℓⱼ that add up to 1.

    Among r shares some |ℓⱼ| is at least 1/r, and then ‖z - zⱼ‖² <= r²·P.
    """
    return Polynomial.sum(
        p * p * Polynomial.sum((Polynomial.variable(i) - c) ** 2 for i, c in enumerate(z))
        for p, z in zip(shares, centers)
    )


def _shares(centers: Sequence[Exact]) -> list[Polynomial] | None:
    """Return polynomials that add up to 1, each of which nearly vanishes at the other centers."""
    n, points = len(centers[0]), np.array(centers, dtype=float)
    for degree in range(6):
        basis = monomials.up_to_degree(range(n), degree)
        V = np.array([monomials.evaluate(basis, z) for z in points])
        if len(basis) >= len(V) and np.linalg.cond(V) < 1e5:
            columns = np.linalg.pinv(V).T[:-1].round(12)
            shares = [Polynomial.from_arrays(basis, column).exact() for column in columns]
            return [*shares, ONE - Polynomial.sum(shares)]
        if len(basis) > MAX_BASIS:
            break
    return None


def list_by_subdivision(search: Search) -> None:
    """Clear everything outside the wells, and search where that stalls."""
    scaled, evidence = search.natural, search.evidence
    if stand_ins(search) or not (
        suits(scaled.problem) and (box := box_of_better_points(search, scaled))
    ):
        return
    subdivision = Subdivision(scaled.problem, box)
    wells: dict[Point, Box] = {}
    for k in steps_of(subdivision, STEPS, search.deadline):
        if k == 1 or is_checkpoint(k):
            look_in(search, scaled, subdivision.cells[0].box)
            for point in search.points.within(evidence.slack / 10):
                if not any(
                    _holds(well, scaled.scaling.exact_z(point.exact)) for well in wells.values()
                ):
                    if len(wells) == MAX_POINTS or (well := _well(search, point)) is None:
                        return
                    wells[point] = scaled.scaling.box_in_z(well)
        subdivision.step(scaled.exact_from_user(evidence.value), [*wells.values()])
    if not subdivision.cells:
        evidence.complete = [*wells]


def _holds(box: Box, z: Exact) -> bool:
    return all(low <= c <= high for (low, high), c in zip(box, z))


def _well(search: Search, point: Point) -> Box | None:
    """Return a box in x that holds no minimizer but the point."""
    scaled = Scaled(search.problem, scaling_around(search.problem, point.x))
    z, ceiling = scaled.scaling.exact_z(point.exact), scaled.exact_from_user(search.evidence.value)
    radius = next((r for r in RADII if is_well(scaled.problem, ceiling, z, r)), None)
    return scaled.scaling.box_in_x([(c - radius, c + radius) for c in z]) if radius else None
