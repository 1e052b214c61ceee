"""Branch and bound: split the region with the lowest bound, until none can hold a better point."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from heapq import heappop, heappush
from itertools import count
from typing import Any

import numpy as np

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import is_bounded
from polyr1.moment.ansatz import dense_size
from polyr1.moment.plan import Plan
from polyr1.moment.sparsity import CorrelativeSparsity
from polyr1.optimize.branching.moments import by_moments
from polyr1.optimize.branching.products import is_quadratic
from polyr1.optimize.branching.region import RangeSplit, Region, Relaxed
from polyr1.optimize.branching.splitting import chosen_split
from polyr1.optimize.strategy.search import Search
from polyr1.optimize.strategy.strengths import Strengths
from polyr1.support.arrays import Vector
from polyr1.support.display import counted
from polyr1.support.resources import Deadline, checkpoint

MAX_DEPTH, MAX_ENDLESS = 200, 30
MIN_REGIONS = 3  # that there must be time for
MAX_CUTOFF_TERMS = 1_000  # a longer objective is too slow to narrow a box by
FAR = 16  # scales from 0; a shift costs sparsity
SEARCHES = 6  # among the first regions, each of which starts a local search


@dataclass(frozen=True, order=True)
class Node:
    bound: Any
    number: int
    region: Region = field(compare=False)
    relaxed: Relaxed = field(compare=False)
    depth: int = field(compare=False)


class Tree:
    """The open regions of one search. With those that were closed, they cover the feasible set."""

    def __init__(self, search: Search, plan: Plan) -> None:
        self.search, self.plan = search, plan
        self.open: list[Node] = []
        self.closed: Any = math.inf  # the least bound of a region that is no longer open
        self.count, self._numbers = 0, count()
        self._strengths = Strengths(search, self._cutoff, self._look_from)
        self._reported, self._endless, self._has_root = math.inf, 0, False

    def suits(self) -> bool:
        """Return whether the regions can be bounded, so that splitting has a hope."""
        problem = self.search.problem
        if not problem.count or not problem.floor:
            return False
        if is_quadratic(problem):
            return True
        if problem.irrational is not None:  # a region's scaling would magnify the rounding
            return False
        seconds = self.search.solver.seconds(dense_size(problem.count, self.plan.order))
        is_affordable = (
            self.plan.has(CorrelativeSparsity)
            or MIN_REGIONS * seconds < self.search.deadline.remaining
        )
        return is_affordable and is_bounded(self._root().box)

    @property
    def bound(self) -> Any:
        return min(self.closed, self.open[0].bound) if self.open else self.closed

    def grow(self, deadline: Deadline, show: Callable[[str], None]) -> None:
        """Split regions until the problem is settled or the time is up."""
        search, started = self.search, time.perf_counter()
        if not self._has_root:
            self._add([self._relaxed(self._root(), -math.inf, 0)])
            self._has_root = True
        try:
            while self._is_worth_splitting() and not deadline.passed:
                checkpoint()
                self._split()
                if search.evidence.value - self.bound < self._reported / 2:
                    started = self._report(started)
                show(f"{self.count} regions, gap {search.gap:.2g}")
        finally:
            self._report(started)

    def _is_worth_splitting(self) -> bool:
        """Splitting an unbounded range may go on for ever, so that gets few tries."""
        if not self.open or self.open[0].bound >= self._cutoff() or self.closed == -math.inf:
            return False
        return self._endless < MAX_ENDLESS

    def _split(self) -> None:
        """Replace the lowest region by its parts. It stays open until both have their bounds."""
        node, best = self.open[0], self.search.best
        split = chosen_split(node.region, node.relaxed, best.x if best else None)
        if split is None or node.depth > MAX_DEPTH:
            self.closed = min(self.closed, node.bound)
            heappop(self.open)
            return
        if isinstance(split, RangeSplit) and not node.region.is_bounded[split.variable]:
            self._endless += 1
        parts = [self._narrowed(*part) for part in split.parts(node.region)]
        children = [self._relaxed(part, node.bound, node.depth + 1) for part in parts]
        self._add(children)
        heappop(self.open)  # the parent, whose bound and number are below its children's

    def _add(self, nodes: list[Node]) -> None:
        for node in nodes:
            if node.bound >= self._cutoff():
                self.closed = min(self.closed, node.bound)
            else:
                heappush(self.open, node)

    def _cutoff(self) -> Any:
        evidence = self.search.evidence
        return evidence.value - evidence.slack * Fraction(9, 10) if self.search.best else math.inf

    def _report(self, started: float) -> float:
        value, bound = self.search.evidence.value, self.bound
        self._reported = value - bound if bound > -math.inf and value < math.inf else math.inf
        self.search.add_exact_bound(
            bound, f"branching into {counted(self.count, 'region')}", started
        )
        return time.perf_counter()

    def _root(self) -> Region:
        search = self.search
        scaling = search.natural.scaling
        origin = [
            c if abs(c) > FAR * s else Fraction(0) for c, s in zip(scaling.shift, scaling.scale)
        ]
        region = Region(search.problem, proven_box(search.problem), scaling.scale, origin)
        return self._narrowed(region, None)

    def _narrowed(self, region: Region, changed: set[int] | None) -> Region:
        """Narrow a region's box. The points that this loses are worse than the best one."""
        problem, best = self.search.problem, self.search.best
        is_short = len(problem.objective.terms) <= MAX_CUTOFF_TERMS
        if region.is_empty or not (best and is_short and problem.irrational is None):
            return region if region.is_empty else region.narrowed(changed)
        self.closed = min(self.closed, best.value)
        ceiling = Fraction(math.nextafter(float(best.value), math.inf))
        return region.narrowed(changed, [problem.divisor * ceiling - problem.objective])

    def _relaxed(self, region: Region, known: Any, depth: int) -> Node:
        self.count += 1
        search, problem = self.search, region.problem
        if region.is_empty:
            relaxed = Relaxed(math.inf)
        elif is_quadratic(problem):
            relaxed = self._strengths.relaxed(region)
        else:
            value = search.best.value if search.best else None
            slack = search.evidence.slack
            relaxed = by_moments(region, self.plan, value, slack, search.solver, search.deadline)
            self._look_from(relaxed)
        is_corner = not region.is_empty and all(low == high for low, high in region.box)
        if is_corner and problem.irrational is None:
            known = max(known, _value_at_corner(region))
        return Node(max(known, relaxed.bound), next(self._numbers), region, relaxed, depth)

    def _look_from(self, relaxed: Relaxed) -> None:
        """Search from a region's mean if it is promising, and otherwise now and then."""
        search, k = self.search, self.count
        if relaxed.x is None or relaxed.bound >= self._cutoff():
            return
        z: Vector = search.natural.scaling.to_z(relaxed.x)
        polisher = search.points.polisher(search.natural)
        with np.errstate(all="ignore"):
            is_better = not search.best or polisher.f(z) < search.natural.from_user(self._cutoff())
        is_due = k <= SEARCHES or k % max(2, math.isqrt(k) * 2) == 0
        if is_due or (is_better and polisher.miss(z) < 1e-4):
            search.points.search(search.natural, [z])


def _value_at_corner(region: Region) -> Any:
    """Return the exact bound of a region that is one point."""
    x = [low for low, _ in region.box]
    return region.problem.value(x) if region.problem.is_feasible(x) else math.inf
