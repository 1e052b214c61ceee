"""Showing that the minimizers found are all that there are.

First every minimizer is confined to small boxes around the known ones, by a relaxation or by
subdivision. Then `verify/isolation.py` shows that each box contains no other. A flat
truncation only suggests when this is worth trying.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.intervals import Box, square_root_above
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.scaling import Scaled, Scaling, scaling_around, unit_of
from polyr1.errors import LimitError
from polyr1.moment.ansatz import dense_size
from polyr1.moment.attempt import Attempt
from polyr1.moment.bounds import Aim, verified_bound
from polyr1.moment.extraction import gaussian_points
from polyr1.moment.optimality import OptimalityConditions, tightened
from polyr1.moment.plan import Denominator, NewtonPolytope
from polyr1.moment.positivstellensatz import standard_plan
from polyr1.moment.sparsity import CorrelativeSparsity, TermSparsity
from polyr1.moment.symmetry import SignBlocks, SignSymmetry
from polyr1.optimize.branching.bernstein import SEARCH_STEPS, Halving, contains, suits_bernstein
from polyr1.optimize.routes.relaxing import relax
from polyr1.optimize.routes.search import Search
from polyr1.optimize.routes.sublevel import sublevel_box
from polyr1.support.rounds import FIRST_ALLOWANCE, Steps, take_steps
from polyr1.verify.existence import Exact
from polyr1.verify.isolation import is_isolated
from polyr1.verify.judge import Point

MAX_POINTS, MAX_VARIABLES, MAX_BASIS = 32, 30, 200
WEIGHTS = Fraction(1, 2**7), Fraction(1, 2**14)  # of the distance that is taken off f
SLACK = 1e-9  # in scaled units; the bound is sought a fiftieth of this below the best value
RADII = [
    Fraction(1, 8**k) for k in range(1, 7)
]  # of an isolating box, in the scaling around its center
STEPS = 4_000
BRIEF = (
    0.2  # the cost of a relaxation that is solved only for `exhaustive`, unless that is asked for
)
WORK_FOR_ALL = 4  # to list all minimizers, plus thrice what the bound cost
MAX_RAISES = 3  # above the order that met the bound
MIRRORS, MIRRORS_FOR_ALL = 16, 256  # images of minimizers under the sign symmetries


def list_minimizers(search: Search, spent: float) -> None:
    """Look for further minimizers, and try to show that there are no others."""
    _add_mirror_images(search)
    if search.settings.all_solutions:
        work = WORK_FOR_ALL + 3 * spent
        with suppress(LimitError):
            take_steps(
                _listing(search, work), lambda: search.evidence.is_exhaustive, search.deadline, work
            )
    elif search.flat_rank == len(search.solutions) and not search.tightens:
        _by_relaxation(search, BRIEF)


def _listing(search: Search, work: float) -> Steps:
    _by_relaxation(search, work / 4 if search.flat_rank == len(search.solutions) else BRIEF)
    yield from _by_subdivision(search)
    plan = search.last.plan if search.last else standard_plan(search.problem.lowest_order)
    # Pruning and sparsity drop the moments that a flat truncation needs.
    whole = plan.minus(NewtonPolytope, CorrelativeSparsity, TermSparsity)
    for raised in range(MAX_RAISES + 1) if search.settings.order is None else ():
        yield from relax(search, replace(whole, order=plan.order + raised), is_thorough=False)
        _add_mirror_images(search)
        if search.flat_rank == len(search.solutions):
            return _by_relaxation(search, work / 4)


def _add_mirror_images(search: Search) -> None:
    """Add the images of the minimizers under the sign symmetries."""
    scaled, most = search.scaled, MIRRORS_FOR_ALL if search.settings.all_solutions else MIRRORS
    orbit = [scaled.scaling.to_z(point.x) for point in search.solutions]
    flips = SignSymmetry.of(scaled.problem).flips
    for z in orbit:
        for image in (z * flip for flip in flips if len(orbit) < most):
            if all(np.abs(image - other).max() > 1e-3 for other in orbit):
                orbit.append(image)
                search.points.check(scaled, image)


def _by_relaxation(search: Search, most: float) -> None:
    """Bound f - t·P, for a polynomial P that is small only near the known minimizers."""
    points, last = search.solutions, search.last
    if not (last and search.best and len(points) <= MAX_POINTS) or search.stand_ins:
        return
    scaled, n, r = last.scaled, search.problem.count, len(points)
    centers = [scaled.scaling.exact_z(point.exact) for point in points]
    if n > MAX_VARIABLES or (weights := _partition_of_unity(centers)) is None:
        return
    degree = 1 + max(p.degree for p in weights)
    if not search.solver.affords(dense_size(n, degree), most):
        return
    P, ceiling = _distance(weights, centers), scaled.exact_from_user(search.best.value)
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
    if search.solver.seconds(dense_size(n, order)) > most:
        return
    for t in (weight / unit_of(P) for weight in WEIGHTS):
        tilted = replace(problem, objective=excess - P * t, divisor=ONE, floor=Fraction(1))
        inner = Scaled(tilted, Scaling.identity(n), keep_constant=True)
        attempt = Attempt(inner, plan)
        attempt.solve(search.solver, search.solver.candidates(attempt.size)[0], search.deadline)
        if attempt.gamma is not None and attempt.gamma > -1e-6:
            shown = verified_bound(attempt, search.deadline, Aim(0.0, SLACK))
            if shown:  # at a minimizer t·P <= -bound, and so one center is within the radius
                radius = r * square_root_above(max(-shown.value / t, Fraction(1, 10**20)))
                radius = Fraction(2) ** int(np.ceil(np.log2(float(radius) * 1.01)))
                if all(is_isolated(scaled.problem, ceiling, z, radius) for z in centers):
                    search.evidence.complete = points
                return
        elif (
            attempt.y is not None and search.settings.all_solutions
        ):  # the moments point to a missed minimizer
            draws = gaussian_points(attempt.moments, attempt.ansatz.cliques, 6, search.rng)
            search.points.search(scaled, draws)
            if len(search.solutions) > r:
                return _by_relaxation(search, most)


def _distance(weights: Sequence[Polynomial], centers: Sequence[Exact]) -> Polynomial:
    """Return P = Σ ℓⱼ²·‖z - zⱼ‖², for weights ℓⱼ that add up to 1.

    Among r weights some |ℓⱼ| is at least 1/r, and then ‖z - zⱼ‖² <= r²·P.
    """
    return Polynomial.sum(
        p * p * Polynomial.sum((Polynomial.variable(i) - c) ** 2 for i, c in enumerate(z))
        for p, z in zip(weights, centers)
    )


def _partition_of_unity(centers: Sequence[Exact]) -> list[Polynomial] | None:
    """Return polynomials that add up to 1, each of which nearly vanishes at the other centers."""
    n, points = len(centers[0]), np.array(centers, dtype=float)
    for degree in range(6):
        basis = monomials.up_to_degree(range(n), degree)
        V = np.array([monomials.evaluate(basis, z) for z in points])
        if len(basis) >= len(V) and np.linalg.cond(V) < 1e5:
            columns = np.linalg.pinv(V).T[:-1].round(12)
            weights = [Polynomial.from_arrays(basis, column).exact() for column in columns]
            return [*weights, ONE - Polynomial.sum(weights)]
        if len(basis) > MAX_BASIS:
            break
    return None


def _by_subdivision(search: Search) -> Steps:
    """Clear everything outside the minimizers' neighborhoods, and search where that stalls."""
    yield FIRST_ALLOWANCE
    scaled, evidence = search.natural, search.evidence
    if search.stand_ins or not suits_bernstein(scaled.problem):
        return
    if not (box := sublevel_box(search, scaled)):
        return
    halving = Halving(scaled.problem, box)
    isolated: dict[Point, Box] = {}
    for k in range(STEPS):
        if not k or k in SEARCH_STEPS:
            search.points.search_near(halving.middle(scaled.scaling))
            for point in search.points.within(evidence.slack / 10):
                z = [(c, c) for c in scaled.scaling.exact_z(point.exact)]
                if not any(contains(around, z) for around in isolated.values()):
                    if len(isolated) == MAX_POINTS or not (around := _isolating(search, point)):
                        return
                    isolated[point] = scaled.scaling.box_in_z(around)
        halving.step(scaled.exact_from_user(evidence.value), [*isolated.values()])
        if not halving.tree.open:
            evidence.complete = [*isolated]
            break
        yield halving.cost


def _isolating(search: Search, point: Point) -> Box | None:
    """Return a box in x that contains no minimizer but the point."""
    scaled = Scaled(search.problem, scaling_around(search.problem, point.x))
    z, ceiling = scaled.scaling.exact_z(point.exact), scaled.exact_from_user(search.evidence.value)
    radius = next((r for r in RADII if is_isolated(scaled.problem, ceiling, z, r)), None)
    return scaled.scaling.box_in_x([(c - radius, c + radius) for c in z]) if radius else None
