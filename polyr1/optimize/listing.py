"""Looking for all minimizers, and for the evidence that there are no others.

Every minimizer is confined to small boxes around the known ones, by a relaxation or by subdivision.
`verify/isolation.py` has the argument. A flat truncation only suggests when it is worth trying.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.optimize import nnls

from polyr1.algebra import monomials
from polyr1.algebra.box import linear_system
from polyr1.algebra.intervals import is_empty
from polyr1.algebra.irrational import lower, upper
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.scaling import Scaled, scaling_around
from polyr1.errors import LimitError
from polyr1.moment.ansatz import dense_size
from polyr1.moment.attempt import Attempt
from polyr1.moment.bounds import Aim, verified_bound
from polyr1.moment.extraction import gaussian_points
from polyr1.moment.plan import Denominator, NewtonPolytope, OptimalityConditions
from polyr1.moment.positivstellensatz import standard_plan
from polyr1.moment.sparsity import CorrelativeSparsity, TermSparsity
from polyr1.moment.symmetry import SignBlocks, SignSymmetry
from polyr1.optimize.branching.halving import (
    SEARCH_STEPS,
    clear_or_halve,
    halving_cost,
    middle,
    suits_bernstein,
)
from polyr1.optimize.routes.relaxing import relax
from polyr1.optimize.routes.search import Search
from polyr1.optimize.routes.sublevel import bounded_sublevel
from polyr1.support.rounds import FIRST_ALLOWANCE, Steps, take_steps
from polyr1.verify.bernstein import Halving
from polyr1.verify.evidence import Point
from polyr1.verify.isolation import Isolated, Neighborhood, Tilted

MAX_POINTS, MAX_VARIABLES, MAX_BASIS = 32, 30, 200
WEIGHTS = Fraction(1, 2**7), Fraction(1, 2**14)  # of the distance that is taken off f
SLACK = 1e-9  # in scaled units; the bound is sought a fiftieth of this below the best value
RADII = [Fraction(1, 8**k) for k in range(1, 7)]  # of an isolating box, in its own scaling
STEPS = 4_000
ACTIVE = Fraction(1, 10**6)  # of its change over the box: a constraint this near 0 is used
BRIEF = 0.2  # the cost of a relaxation that is solved only for `exhaustive`, unless asked for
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
    degree = 1 + max((p.degree for p in weights), default=0)
    if not search.solver.affords(dense_size(n, degree), most):
        return
    problem, is_tightened = scaled.problem, last.plan.has(OptimalityConditions)
    height = max(problem.objective.degree, problem.divisor.degree)
    is_free = not (problem.is_constrained or is_tightened)
    power = max(last.plan.denominator.power, (2 * degree - height) // 2 if is_free else 0)
    order = max(last.plan.order, degree, (height + 1) // 2 + power)
    plan = (
        replace(last.plan, order=order)
        .minus(SignBlocks, TermSparsity, Denominator, OptimalityConditions)
        .plus(NewtonPolytope())
    )
    if search.solver.seconds(dense_size(n, order)) > most:
        return
    for t in WEIGHTS:
        tilted = Tilted(scaled, points, weights, t, power, is_tightened)
        attempt = Attempt(tilted.scaled, plan)
        attempt.solve(search.solver, search.solver.candidates(attempt.size)[0], search.deadline)
        if attempt.gamma is not None and attempt.gamma > -1e-6:
            if shown := verified_bound(attempt, search.deadline, Aim(0.0, SLACK)):
                return search.evidence.add(tilted.all_minimizers(shown.evidence, isolated))
        elif (
            attempt.y is not None and search.settings.all_solutions
        ):  # the moments point to a missed minimizer
            draws = gaussian_points(attempt.moments, attempt.ansatz.cliques, 6, search.rng)
            search.points.search(scaled, draws)
            if len(search.solutions) > r:
                return _by_relaxation(search, most)


def _partition_of_unity(centers: Sequence[Sequence[Fraction]]) -> list[Polynomial] | None:
    """Return for each center but the last a polynomial that is about 1 there, and 0 at the rest."""
    n, points = len(centers[0]), np.array(centers, dtype=float)
    for degree in range(6):
        basis = monomials.up_to_degree(range(n), degree)
        V = np.array([monomials.evaluate(basis, z) for z in points])
        if len(basis) >= len(V) and np.linalg.cond(V) < 1e5:
            columns = np.linalg.pinv(V).T[:-1].round(12)
            return [Polynomial.from_arrays(basis, column).exact() for column in columns]
        if len(basis) > MAX_BASIS:
            break
    return None


def _by_subdivision(search: Search) -> Steps:
    """Clear everything outside the minimizers' neighborhoods, and search where that stalls."""
    yield FIRST_ALLOWANCE
    scaled, evidence = search.natural, search.evidence
    if search.stand_ins or not suits_bernstein(scaled.problem):
        return
    if not (within := bounded_sublevel(search, scaled)) or is_empty(within.box):
        return
    halving, found = Halving(within), list[Isolated]()
    for k in range(STEPS):
        if not k or k in SEARCH_STEPS:
            search.points.search_near(middle(halving))
            for point in search.points.within(evidence.slack / 10):
                z = [(c, c) for c in scaled.scaling.exact_z(point.exact)]
                if not any(each.contains(z, scaled.scaling) for each in found):
                    if len(found) == MAX_POINTS or not (around := _isolating(search, point)):
                        return
                    found.append(around)
        if not any(map(halving.set_aside, found)):
            clear_or_halve(halving, evidence.value)
        if not halving.open:
            return evidence.add(halving.all_minimizers(evidence.points[0]))
        yield halving_cost(halving)


def _isolating(search: Search, point: Point) -> Isolated | None:
    """Find a box that contains no minimizer but the point."""
    scaled = Scaled(search.problem, scaling_around(search.problem, point.x))
    tries = (isolated(Neighborhood(scaled, point, search.evidence.value, r)) for r in RADII)
    return next(filter(None, tries), None)


def isolated(around: Neighborhood) -> Isolated | None:
    """Propose multipliers that cancel f's slope, with ever stiffer penalties."""
    count, n = len(around.inequalities), len(around.cube)
    constraints = [*around.inequalities, *around.equalities]
    used = [k for k, g in enumerate(constraints) if k >= count or abs(g[()]) < ACTIVE]
    if not used:
        return around.isolated({})
    sides = [(k, 1) for k in used] + [(k, -1) for k in used if k >= count]
    A = linear_system([constraints[k] * side for k, side in sides], n)[0].T
    (slope,), _ = linear_system([around.F], n)
    for least in (1e-2, 1e-4, 0.0) if used[0] < count else (0.0,):
        floors = least * np.array([k < count for k, _ in sides])
        weights, miss = nnls(A, slope - A @ floors)
        if miss < 1e-9:
            break
    multipliers = dict.fromkeys(used, Fraction(0))
    for (k, side), weight in zip(sides, (weights + floors).tolist()):
        multipliers[k] += side * Fraction(max(weight, 0.0))
    L = around.F - Polynomial.combination((w, constraints[k]) for k, w in multipliers.items())
    curvature = max((abs(c) for word, c in L.terms.items() if len(word) > 1), default=Fraction(1))
    caps = {
        k: multipliers[k] / upper(sum(map(abs, constraints[k].terms.values())) or 1)
        for k in used
        if k < count
    }
    for mu in (lower(curvature) * factor for factor in (4, 32, 256, 4096)):
        if shown := around.isolated(
            {k: (w, min(mu, caps.get(k, mu))) for k, w in multipliers.items()}
        ):
            return shown
    return None
