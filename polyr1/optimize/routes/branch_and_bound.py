"""Routes that split the feasible set, until no part can contain a better point than the best."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

from polyr1.algebra.intervals import is_bounded, is_empty, is_finite
from polyr1.moment.plan import OptimalityConditions
from polyr1.optimize.branching.halving import (
    MAX_BERNSTEIN_VARIABLES,
    SEARCH_STEPS,
    clear_or_halve,
    halving_cost,
    middle,
    suits_bernstein,
)
from polyr1.optimize.branching.moments import by_moments
from polyr1.optimize.branching.quadratic import Strengths
from polyr1.optimize.branching.splits import Relaxed, chosen_split
from polyr1.optimize.routes.hierarchy import Hierarchy
from polyr1.optimize.routes.relaxing import expected_cost
from polyr1.optimize.routes.search import QUICK, Route, Search
from polyr1.optimize.routes.sublevel import bounded_sublevel
from polyr1.support.display import counted
from polyr1.support.rounds import Steps
from polyr1.verify.bernstein import Halving
from polyr1.verify.evidence import Bound, Guess
from polyr1.verify.points import verified_point
from polyr1.verify.regions import Cover, Subproblem
from polyr1.verify.rlt import is_quadratic
from polyr1.verify.sublevel import Sublevel
from polyr1.verify.tree import Path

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
        search, problem, scaling = self.search, self.problem, self.search.natural.scaling
        self._plan = Hierarchy(search).plan(problem.lowest_order).minus(OptimalityConditions)
        origin = [
            c if abs(c) > FAR * s else Fraction(0) for c, s in zip(scaling.shift, scaling.scale)
        ]
        cover: Cover[Relaxed] = Cover(problem, scaling.scale, origin, self._level)
        if not is_quadratic(problem):
            box = cover.lowest.part[0].box
            if (
                not (is_bounded(box) or is_empty(box))
                or expected_cost(search, self._plan) > MAX_REGION_COST
            ):
                return
        cover.branch(None, self._level, partial(self._assessed, None))
        yield from reported(
            search,
            self._splitting(cover),
            cover,
            lambda: f"branching into {counted(cover.count - 1, 'region')}",
        )

    @property
    def _level(self) -> Any:
        """A short number just above the best value, to narrow the regions by."""
        if not self.search.best or len(self.problem.objective.terms) > MAX_CUTOFF_TERMS:
            return math.inf
        return Fraction(math.nextafter(float(self.search.best.value), math.inf))

    def _splitting(self, cover: Cover[Relaxed]) -> Steps:
        search, endless = self.search, set[Path]()
        while cover.open and cover.lowest.bound < search.cutoff and cover.closed > -math.inf:
            cost, self._work = self._work, 0.0
            yield cost  # the next split is taken to cost what the last one did
            (region, relaxed), path = cover.lowest.part, cover.lowest.path
            # An unbounded range could be split for ever, so the other variables take turns with it.
            far = 1e-30 if path[:-1] in endless else 1e-3
            best = search.best.x if search.best else None
            split = chosen_split(region, relaxed, best, far) if relaxed else None
            if split is None or len(path) > MAX_DEPTH:
                cover.close()
                continue
            if (
                split.kind != "product"
                and not region.is_bounded[min(split.polynomials[0].variables)]
            ):
                endless.add(path)
            cover.branch(split, self._level, partial(self._assessed, relaxed))
            search.splits[path] = split
            if len(endless) >= MAX_ENDLESS:
                return

    def _assessed(self, parent: Relaxed | None, region: Subproblem) -> tuple[Bound | None, Relaxed]:
        search, self._count = self.search, self._count + 1
        if evident := region.evident_bound():
            relaxed = Relaxed(evident.value, evidence=evident)
            if evident.value < math.inf:
                search.evidence.add(verified_point(self.problem, Guess([c for c, _ in region.box])))
        elif is_quadratic(self.problem):
            relaxed = self._strengths.relaxed(region, parent, search.points)
        else:
            value, slack = search.best.value if search.best else None, search.evidence.slack
            relaxed = by_moments(region, self._plan, value, slack, search.solver, search.deadline)
            self._is_closed(relaxed)
        self._work += relaxed.cost
        return relaxed.evidence, relaxed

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
        self._found: Sublevel | None = None
        yield QUICK
        yield from self.as_points_improve(self._find_box)
        if self._found and is_empty(self._found.box):
            self.search.add_bound(self._found.bound(), "intervals")
        elif self._found:
            halving = Halving(self._found)
            yield from reported(self.search, self._halved(halving), halving, lambda: "subdivision")

    def _find_box(self) -> bool:
        search = self.search
        for scaled in None if search.natural.is_compact else search.rotated, search.natural:
            if scaled and suits_bernstein(scaled.problem) and not self._found:
                self._found = bounded_sublevel(search, scaled)
        return self._found is not None

    def _halved(self, halving: Halving) -> Steps:
        search = self.search
        for k in range(MAX_HALVINGS):
            if not halving.open:
                return
            yield halving_cost(halving)
            if k in SEARCH_STEPS:
                search.points.search_near(middle(halving))
            clear_or_halve(halving, search.cutoff if search.best else None)


def reported(
    search: Search, steps: Steps, tree: Cover[Relaxed] | Halving, method: Callable[[], str]
) -> Steps:
    """Pass on a tree's steps. Add its bound whenever that halves the gap, and at the end."""
    gap = math.inf
    try:
        for cost in steps:
            bound, value = tree.bound, search.evidence.value
            rest = value - bound.value if is_finite(bound.value) and is_finite(value) else math.inf
            if rest < gap / 2 or (rest < math.inf and bound.value >= search.cutoff):
                search.add_bound(bound, method())
                gap = rest
            yield cost
    finally:
        search.add_bound(tree.bound, method())
