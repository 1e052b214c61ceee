"""Where to look for feasible points and rays."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy

from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.scaling import Scaled, Scaling, scaling_around
from polyr1.moment.attempt import SOLVER_NOISE, Attempt
from polyr1.moment.extraction import Truncations, gaussian_points
from polyr1.moment.sparsity import CorrelativeSparsity, TermSparsity
from polyr1.moment.symmetry import SignSymmetry
from polyr1.optimize.points.crossover import crossover
from polyr1.optimize.points.edges import is_beside_edge
from polyr1.optimize.points.feasible import Point
from polyr1.optimize.points.local import Polisher
from polyr1.optimize.points.rays import falling_curve
from polyr1.optimize.strategy.search import Search
from polyr1.support.arrays import Vector

DRAWS, DRAWS_FOR_ALL = 6, 60  # candidates drawn from moments that are not flat
MIRRORS, MIRRORS_FOR_ALL = 16, 256  # images of minimizers under the sign symmetries
FAR_RADII = 3, 30, 1000  # where else to start, when no box rules out distant minimizers
SHARE = 0.1  # of the time left, for one batch of local searches
MANY_STARTS = 60
ATOM_DRIFT = 0.05  # in scaled units, how far polishing may move an atom that was a minimizer
MAX_LINE_VARIABLES, LINE_STARTS = 8, 10


def look_around(search: Search) -> None:
    """Search from starts near and far, once."""
    if search.is_first("look around"):
        radii = [0.5] if search.natural.is_compact else [0.5, *FAR_RADII]
        starts = [r * search.rng.normal(size=search.problem.count) for r in radii]
        search.points.search(search.scaled, starts, 2 * SHARE)


def look_everywhere(search: Search, share: float) -> None:
    """Search from many random starts, for a share of the time that is left."""
    scaled, deadline = search.natural, search.deadline.within(share * search.deadline.remaining)
    for k in range(MANY_STARTS):
        if deadline.passed or search.evidence.is_settled:
            break
        spread = 1 if scaled.is_compact else (1, *FAR_RADII)[k % 4]
        start = spread * search.rng.uniform(-1, 1, search.problem.count)
        search.points.search(scaled, [np.clip(start, *scaled.box)])


def look_from(search: Search, x: Vector) -> None:
    """Search from a point in a scaling of its own, since it may lie far from every other."""
    if np.abs(x).max(initial=0) < 1e100:
        scaled = Scaled(search.problem, scaling_around(search.problem, x))
        search.points.search(scaled, [scaled.scaling.to_z(x)])


def look_along_axes(search: Search) -> None:
    """Search from where f levels off, or a constraint ends, on lines through the best point."""
    if search.problem.count > MAX_LINE_VARIABLES or not search.is_first("look along axes"):
        return
    scaled = search.turned or search.natural
    base = scaled.scaling.to_z(search.best.x) if search.best else np.zeros(search.problem.count)
    starts = sorted(_on_axes(scaled, base), key=lambda z: -np.abs(z - base).max())
    deadline = search.deadline.within(SHARE * search.deadline.remaining)
    for z in starts[:LINE_STARTS]:
        if not deadline.passed and np.abs(z - base).max() > 0:
            look_from(search, scaled.scaling.to_x(z))


def _on_axes(scaled: Scaled, base: Vector) -> Iterator[Vector]:
    problem = scaled.problem
    for i in range(problem.count):
        others = {j: Polynomial.constant(c) for j, c in enumerate(base.tolist()) if j != i}
        for p in problem.objective.derivative(i), *problem.constraints:
            with np.errstate(all="ignore"):
                line = np.array(
                    [p.substitute(others)[(i,) * k] for k in range(p.degree + 1)], float
                )
                roots = np.roots(line[::-1]) if np.isfinite(line / 1e-150).all() else np.zeros(0)
            for root in np.unique(roots.real[np.abs(roots.imag) <= 0.01 * np.abs(roots)]):
                yield np.where(np.arange(len(base)) == i, root, base)


def look_deepest(search: Search) -> None:
    """Maximize the least of the inequalities. This finds a feasible set that has no interior."""
    problem, n = search.natural.problem, search.problem.count
    if search.best or not problem.inequalities or not search.is_first("look deepest"):
        return
    depth = Polynomial.variable(n)
    deepest = replace(
        problem,
        symbols=(*problem.symbols, sympy.Dummy()),
        objective=-depth,
        divisor=ONE,
        inequalities=(ONE - depth, *(g - depth for g in problem.inequalities)),
    )
    polisher = Polisher(Scaled(deepest, Scaling.identity(n + 1)))
    starts = [search.natural.scaling.to_z(x) for x in search.points.wells[:2]]
    for start in *starts, *search.rng.normal(size=(2, n)):
        for z in polisher.polish(np.append(start, 0), search.deadline)[:1]:
            if z[-1] > -1e-9 and not search.best:
                search.points.check_rounded(search.natural.scaling.to_x(z[:-1]))
                search.points.check(search.natural, z[:-1])
                search.points.search(search.natural, [z[:-1]] * bool(z[-1] > 1e-9))
        if search.best:
            break


def seek_ray(search: Search) -> None:
    """Look once for a feasible curve along which f falls without limit."""
    evidence, points = search.evidence, search.points
    is_bounded = any(not bound.assumptions for bound in evidence.bounds)
    is_bounded |= search.natural.is_compact and search.problem.floor > 0
    if not (is_bounded or evidence.ray) and search.is_first("seek ray"):
        feasible = [point.x for point in points.found] + points.wells
        far = points.runaways + feasible[:1]
        evidence.ray = falling_curve(
            search.natural, feasible[::-1], far, search.deadline, search.seed
        )


def draw_points(search: Search, attempt: Attempt) -> None:
    """Search from the atoms of the moments, or else from points drawn at random from them."""
    scaled, points, cliques = attempt.scaled, search.points, attempt.ansatz.cliques
    atoms = _atoms(search, attempt)
    ends = points.search(scaled, atoms)
    stayed = [z is not None and np.abs(z - atom).max() < ATOM_DRIFT for atom, z in zip(atoms, ends)]
    if 0 < sum(stayed) == len(atoms) and _is_optimal(search, attempt):
        search.atoms = len(atoms)
        return
    if points.wells:  # if none of these was shown to be feasible, the set may have no interior
        look_deepest(search)
    points.search(scaled, gaussian_points(attempt.moments, cliques, DRAWS, search.rng), SHARE)
    if search.wants_all and not attempt.plan.has(CorrelativeSparsity) and _is_near(search, attempt):
        draws = gaussian_points(attempt.moments, cliques, DRAWS_FOR_ALL, search.rng)
        points.search(scaled, draws[1:], 2 * SHARE)
    if len(cliques) > 1 and points.wells:
        parents = [scaled.scaling.to_z(x) for x in points.wells]
        parents.sort(key=points.polisher(scaled).f)
        points.search(scaled, [crossover(scaled.problem.objective, cliques, parents)])


def mirror_minimizers(search: Search) -> None:
    """Add the images of the minimizers under the sign symmetries."""
    if search.last is None or search.last.ansatz.parity is None:
        return
    scaled, flips = search.last.scaled, SignSymmetry.of(search.last.scaled.problem).flips
    orbit = [scaled.scaling.to_z(point.x) for point in search.evidence.solutions]
    known, most = len(orbit), MIRRORS_FOR_ALL if search.wants_all else MIRRORS
    for z in orbit:
        for image in (z * flip for flip in flips if len(orbit) < most):
            orbit += [image] * all(np.abs(image - other).max() > 1e-3 for other in orbit)
    for z in orbit[known:]:
        search.points.check(scaled, z)


def stand_ins(search: Search) -> list[Point]:
    """Return the solutions that seem only to stand in for points that are excluded."""
    evidence, problem, scales = search.evidence, search.problem, search.points.scales
    doubtful = evidence.solutions if problem.strict and not evidence.is_exhaustive else []
    return [p for p in doubtful if is_beside_edge(problem, p.exact, scales, evidence.slack)]


def _atoms(search: Search, attempt: Attempt) -> list[Vector]:
    """Return the points of a flat truncation. Several cliques must each have rank 1."""
    moments, cliques = attempt.moments, attempt.ansatz.cliques
    if len(cliques) > 1:
        is_single = all(Truncations.of(moments, c, 1).ranks == [1, 1] for c in cliques)
        return list(gaussian_points(moments, cliques, 0, search.rng)) if is_single else []
    truncations = Truncations.of(moments, cliques[0], attempt.plan.order)
    t = truncations.flat_order
    return [] if t is None else list(truncations.atoms(t, truncations.ranks[t], search.rng)[1])


def _is_optimal(search: Search, attempt: Attempt) -> bool:
    """Return whether the moments seem optimal and, as from an interior point, of top rank."""
    if attempt.answer.solver == "scs" or attempt.plan.has(TermSparsity):
        return False
    return _is_near(search, attempt)


def _is_near(search: Search, attempt: Attempt) -> bool:
    best, gamma = search.best, attempt.gamma
    if best is None or gamma is None:
        return False
    return attempt.scaled.from_user(best.value) - gamma < SOLVER_NOISE
