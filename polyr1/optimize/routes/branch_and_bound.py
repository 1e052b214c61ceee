"""Routes that split the feasible set, until no part can contain a better point than the best."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import Box, is_bounded, is_empty, is_finite
from polyr1.algebra.scaling import Scaled
from polyr1.moment.optimality import OptimalityConditions
from polyr1.optimize.branching.bernstein import (
    MAX_BERNSTEIN_VARIABLES,
    SEARCH_STEPS,
    Halving,
    suits_bernstein,
)
from polyr1.optimize.branching.moments import by_moments
from polyr1.optimize.branching.quadratic import Strengths
from polyr1.optimize.branching.region import Relaxed, Subproblem, chosen_split
from polyr1.optimize.branching.rlt import is_quadratic
from polyr1.optimize.branching.tree import Path, Tree
from polyr1.optimize.routes.hierarchy import Hierarchy
from polyr1.optimize.routes.relaxing import expected_cost
from polyr1.optimize.routes.search import QUICK, Route, Search
from polyr1.optimize.routes.sublevel import sublevel_box
from polyr1.support.display import counted
from polyr1.support.rounds import Steps
from polyr1.verify.judge import Point

MAX_VARIABLES = 120
MAX_DEPTH = 200
MAX_ENDLESS = 30  # splits of an unbounded range, which could go on for ever
MAX_CUTOFF_TERMS = 1_000  # a longer objective is too slow to narrow a box by
MAX_REGION_COST = 20
FAR = 16  # scales from 0; a shift costs sparsity
SEARCHES = 6  # among the first regions, each of which starts a local search
MAX_HALVINGS = 40_000


class BranchAndBound(Route):
    """Spatial branch and bound, with a relaxation on each region.

    A quadratic problem gets linear programs, which are a better buy than a higher order. Any other
    gets the lowest moment relaxation on each region, and needs bounded variables.
    """

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._count, self._work = 0, 0.0
        self._strengths = Strengths(search.solver, search.deadline, self._is_closed)

    @property
    def weight(self) -> float:
        return 8 if is_quadratic(self.problem) or self.problem.integers else 0.25

    def accepts(self) -> bool:
        return (
            super().accepts() and 0 < self.problem.count <= MAX_VARIABLES and self.problem.floor > 0
        )

    def steps(self) -> Steps:
        yield QUICK / 2 * self.weight if self.weight > 1 else 1
        search, root = self.search, self._root()
        self._plan = Hierarchy(search).plan(self.problem.lowest_order).minus(OptimalityConditions)
        if not is_quadratic(self.problem):
            # The scaling of a small region would magnify the rounding of irrational data.
            is_sound = is_bounded(root.box) and self.problem.irrational is None
            if not is_sound or expected_cost(search, self._plan) > MAX_REGION_COST:
                return
        tree = Tree(*self._relaxed(root, None))
        yield from reported(
            search,
            self._splitting(tree),
            # Narrowing a region loses only points that are worse than the best one.
            lambda: (
                min(tree.bound, search.evidence.value),
                f"branching into {counted(tree.count, 'region')}",
            ),
        )

    def _splitting(self, tree: Tree[tuple[Subproblem, Relaxed]]) -> Steps:
        search, endless = self.search, set[Path]()
        while tree.open and tree.lowest.bound < search.cutoff and tree.closed > -math.inf:
            cost, self._work = self._work, 0.0
            yield cost  # the next split is taken to cost what the last one did
            (region, relaxed), path = tree.lowest.part, tree.lowest.path
            # An unbounded range could be split for ever, so the other variables take turns with it.
            far = 1e-30 if path[:-1] in endless else 1e-3
            split = chosen_split(region, relaxed, search.best.x if search.best else None, far)
            if split is None or len(path) > MAX_DEPTH:
                tree.close()
                continue
            changed = {i for p in split.polynomials for i in p.variables}
            if split.kind != "product" and not region.is_bounded[min(changed)]:
                endless.add(path)
            parts = [self._narrowed(part, changed) for part in region.parts(split)]
            tree.branch([self._relaxed(part, relaxed) for part in parts])
            search.splits[path] = split
            if len(endless) >= MAX_ENDLESS:
                return

    def _root(self) -> Subproblem:
        scaling = self.search.natural.scaling
        pairs = zip(scaling.shift, scaling.scale)
        origin = [c if abs(c) > FAR * s else Fraction(0) for c, s in pairs]
        return self._narrowed(
            Subproblem(self.problem, proven_box(self.problem), scaling.scale, origin)
        )

    def _narrowed(self, region: Subproblem, changed: set[int] | None = None) -> Subproblem:
        """Narrow a region's box by the constraints, and by f <= the best value."""
        problem, best, no_worse = self.problem, self.search.best, []
        if best and len(problem.objective.terms) <= MAX_CUTOFF_TERMS and problem.irrational is None:
            ceiling = Fraction(math.nextafter(float(best.value), math.inf))
            no_worse.append(problem.divisor * ceiling - problem.objective)
        return region if region.is_empty else region.narrowed(changed, no_worse)

    def _relaxed(
        self, region: Subproblem, parent: Relaxed | None
    ) -> tuple[Any, tuple[Subproblem, Relaxed]]:
        search, self._count = self.search, self._count + 1
        if region.is_empty:
            relaxed = Relaxed(math.inf)
        elif region.is_point and self.problem.irrational is None:
            x = [low for low, _ in region.box]
            if is_feasible := region.problem.is_feasible(x):
                search.evidence.add_point(Point(x, self.problem.value(x)))
            relaxed = Relaxed(self.problem.value(x) if is_feasible else math.inf)
        elif is_quadratic(self.problem):
            relaxed = self._strengths.relaxed(region, parent, search.points)
        else:
            value, slack = search.best.value if search.best else None, search.evidence.slack
            relaxed = by_moments(region, self._plan, value, slack, search.solver, search.deadline)
            self._is_closed(relaxed)
        self._work += relaxed.cost
        return relaxed.bound, (region, relaxed)

    def _is_closed(self, relaxed: Relaxed) -> bool:
        """Search from the mean if that is due, and return whether the bound reaches the cutoff."""
        search, scaled, k = self.search, self.search.natural, self._count
        if relaxed.x is not None and relaxed.bound < search.cutoff:
            z, polisher = scaled.scaling.to_z(relaxed.x), search.points.polisher(scaled)
            is_better = not search.best or polisher.f(z) < scaled.from_user(search.cutoff)
            is_due = k <= SEARCHES or k % max(2, math.isqrt(k) * 2) == 0
            if is_due or (is_better and polisher.miss(z) < 1e-4):
                search.points.search(scaled, [z])
        return relaxed.bound >= search.cutoff


class Subdivision(Route):
    """Halve a box around the better points, with bounds from Bernstein coefficients.

    It works in whole numbers, so it tells apart wells that lie many decades from each other.
    """

    def accepts(self) -> bool:
        return super().accepts() and self.problem.count <= MAX_BERNSTEIN_VARIABLES

    def steps(self) -> Steps:
        search = self.search
        self._found: tuple[Scaled, Box] | None = None
        yield QUICK
        yield from self.as_points_improve(self._find_box)
        if self._found is None:
            return
        (scaled, box), outside = self._found, search.evidence.value  # f is above this off the box
        if is_empty(box):
            return search.add_bound(outside, "intervals")
        halving = Halving(scaled.problem, box)

        def bound() -> tuple[Any, str]:
            inside = halving.tree.bound
            return min(
                outside, scaled.to_user(inside) if is_finite(inside) else inside
            ), "subdivision"

        yield from reported(search, self._halved(scaled, halving), bound)

    def _find_box(self) -> bool:
        search = self.search
        for scaled in None if search.natural.is_compact else search.rotated, search.natural:
            if scaled and suits_bernstein(scaled.problem) and (box := sublevel_box(search, scaled)):
                self._found = scaled, box
                return True
        return False

    def _halved(self, scaled: Scaled, halving: Halving) -> Steps:
        search = self.search
        for k in range(MAX_HALVINGS):
            if not halving.tree.open:
                return
            yield halving.cost
            if k in SEARCH_STEPS:
                search.points.search_near(halving.middle(scaled.scaling))
            halving.step(scaled.exact_from_user(search.cutoff) if search.best else None)


def reported(search: Search, steps: Steps, current: Callable[[], tuple[Any, str]]) -> Steps:
    """Pass on a tree's steps. Add its bound whenever that halves the gap, and at the end."""
    gap = math.inf
    try:
        for cost in steps:
            bound, value = current()[0], search.evidence.value
            if (
                is_finite(bound)
                and is_finite(value)
                and (value - bound < gap / 2 or bound >= search.cutoff)
            ):
                search.add_bound(*current())
                gap = value - bound
            yield cost
    finally:
        search.add_bound(*current())
