"""Routes that look for feasible points, and for rays along which f falls without limit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy

from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.optimize.points.feasible import FAR_RADII
from polyr1.optimize.points.local import Polisher
from polyr1.optimize.points.rays import falling_curves
from polyr1.optimize.routes.search import Route, Search
from polyr1.support.arrays import Vector
from polyr1.support.rounds import FIRST_ALLOWANCE, Steps

MANY_STARTS = 60
MAX_LINE_VARIABLES, LINE_STARTS = 8, 10


class LocalSearch(Route):
    """Local searches from ever more starts: a few at random, then chosen ones, then many."""

    weight = 0.25

    def accepts(self) -> bool:
        return True

    def steps(self) -> Steps:
        search, points, scaled = self.search, self.search.points, self.search.natural
        yield 0 if search.is_costly or search.tightens else FIRST_ALLOWANCE * self.weight
        points.explore(search.scaled, search.rng)
        if search.settings.order is not None:
            return
        yield points.cost
        maximize_least_slack(search)
        for x in self._on_axes():
            yield points.cost
            points.search_near(x)
        for k in range(MANY_STARTS):
            yield points.cost
            spread = 1 if scaled.is_compact else (1, *FAR_RADII)[k % 4]
            start = spread * search.rng.uniform(-1, 1, self.problem.count)
            points.search(scaled, [np.clip(start, *scaled.box)])

    def _on_axes(self) -> list[Vector]:
        """Return where f levels off, or a constraint ends, on the axes through the best point."""
        search, n = self.search, self.problem.count
        if n > MAX_LINE_VARIABLES:
            return []
        scaled = search.rotated or search.natural
        base = scaled.scaling.to_z(search.best.x) if search.best else np.zeros(n)
        starts = [z for z in _roots_on_axes(scaled.problem, base) if (z != base).any()]
        starts.sort(key=lambda z: -np.abs(z - base).max())
        return [scaled.scaling.to_x(z) for z in starts[:LINE_STARTS]]


class RaySearch(Route):
    """Look for a feasible curve along which f falls without limit, while there is no bound."""

    weight = 0.5

    def accepts(self) -> bool:
        is_bounded = self.search.natural.is_compact and self.problem.floor > 0
        return self.problem.statement.evident is None and not is_bounded

    def steps(self) -> Steps:
        search, points = self.search, self.search.points
        # The optimality conditions give a bound even where f has none, so they must wait for this.
        is_urgent = search.tightens or bool(points.runaways)
        yield 0 if is_urgent else FIRST_ALLOWANCE
        feasible = [point.x for point in points.found] + points.local_minima
        far = points.runaways + feasible[:1]
        for ray in falling_curves(search.natural, feasible[::-1], far, search.settings.seed):
            if ray or ((bound := search.evidence.bound) and not bound.assumptions):
                return search.evidence.add(ray)
            is_urgent = search.tightens
            yield 0 if is_urgent else points.cost / 4


def maximize_least_slack(search: Search) -> None:
    """Maximize the least of the inequalities, once. This finds a set that has no interior."""
    points, scaled, n = search.points, search.natural, search.problem.count
    if search.best or not scaled.problem.inequalities or points.has_maximized_slack:
        return
    points.has_maximized_slack, depth = True, Polynomial.variable(n)
    deepest = replace(
        scaled.problem,
        symbols=(*scaled.problem.symbols, sympy.Dummy()),
        objective=-depth,
        divisor=ONE,
        inequalities=(ONE - depth, *(g - depth for g in scaled.problem.inequalities)),
    )
    polisher = Polisher(Scaled(deepest, Scaling.identity(n + 1)))
    starts = [scaled.scaling.to_z(x) for x in points.local_minima[:2]]
    for start in *starts, *search.rng.normal(size=(2, n)):
        for z in polisher.polish(np.append(start, 0), search.deadline)[:1]:
            if z[-1] > -1e-9:
                points.check_rounded(scaled.scaling.to_x(z[:-1]))
                points.check(scaled, z[:-1])
            if z[-1] > 1e-9:
                points.search(scaled, [z[:-1]])
        if search.best:
            break


def _roots_on_axes(problem: Problem, base: Vector) -> Iterator[Vector]:
    for i in range(problem.count):
        others = {j: Polynomial.constant(c) for j, c in enumerate(base.tolist()) if j != i}
        for p in problem.objective.derivative(i), *problem.constraints:
            on_line = p.substitute(others)
            line = np.array([float(on_line[(i,) * k]) for k in range(p.degree + 1)])
            roots = np.roots(line[::-1]) if np.isfinite(line / 1e-150).all() else np.zeros(0)
            for root in np.unique(roots.real[np.abs(roots.imag) <= 0.01 * np.abs(roots)]):
                yield np.where(np.arange(len(base)) == i, root, base)
