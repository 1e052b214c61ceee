"""What the routes of one search share: the problem, the settings, and the evidence so far."""

import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.algebra.rotation import rotated_scaling
from polyr1.algebra.scaling import Scaled, natural_scaling
from polyr1.errors import LimitError
from polyr1.moment.ansatz import dense_size
from polyr1.moment.attempt import Attempt
from polyr1.moment.solution import MomentSolution
from polyr1.optimize.points.edges import is_beside_edge
from polyr1.optimize.points.feasible import Points
from polyr1.sdp.solvers import Solver
from polyr1.support.display import Report, abridged, bound_text
from polyr1.support.resources import Deadline, checkpoint
from polyr1.support.rounds import Steps
from polyr1.verify.evidence import Bound, Point
from polyr1.verify.optimality import tightened
from polyr1.verify.reductions import Reduction, eliminated, unchanged
from polyr1.verify.sublevel import Sublevel
from polyr1.verify.tree import Splits

NO_SOLVER = "none"
QUICK = 0.15  # the work that the hierarchy gets before the routes that split or eliminate
COSTLY = 0.3
TRIES = 0.02, 0.15, 1.0, 8.0  # the waits of a step that is repeated if the best point has changed
MAX_EARLY_VARIABLES = 12  # with more, variables are eliminated only after a relaxation has failed


@dataclass(frozen=True)
class Settings:
    """The arguments of `minimize` that steer a search."""

    solver: Solver
    deadline: Deadline
    order: int | None = None
    tol: float = 1e-6
    all_solutions: bool = False
    tighten: bool = False
    sparsity: str = "auto"
    seed: int = 0
    progress: bool = False
    proof_work: float = math.inf  # the estimated cost at which a search for a certificate ends
    is_for_proof: bool = False  # then a bound is of use only if a certificate can follow it


@dataclass(frozen=True, repr=False)
class Step(Report):
    """One relaxation that was solved, or a bound from another route, whose `solver` is "none".

    Attributes:
        bound: Its checked bound; infinite if it gave none.
        value: The best value known after it, or None.
        seconds: Those since the step before.
        blocks: The sides of its semidefinite blocks.
        variant: What it added to the plain relaxation, or the other route.
    """

    order: int
    bound: float
    value: float | None
    solver: str
    blocks: tuple[int, ...]
    moments: int
    seconds: float
    variant: str = ""
    sense: str = "min"

    def _headline(self) -> str:
        sides = sorted(Counter(self.blocks).items(), reverse=True)
        blocks = abridged([f"{n}" if k == 1 else f"{n} (x{k})" for n, k in sides], 4)
        is_finite = math.isfinite(self.bound)
        bound = f"bound {bound_text(self.bound, self.sense)}" if is_finite else "no finite bound"
        variant = f" with {self.variant}" if self.variant else ""
        if self.solver == NO_SOLVER:
            return f"by {self.variant}: {bound}"
        return f"order {self.order}{variant}: {bound}; blocks {blocks}; {self.solver}"


class Search:
    """One problem under way.

    Attributes:
        last: The latest relaxation, and `relaxation` is what it showed.
        sources: The relaxation that each bound came from.
        flat_rank: How many minimizers a flat moment matrix suggests that there are.
        splits: Those of branch and bound, from which a proof by cases can start.
        obstacle: Why the hierarchy ended.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.solver, self.deadline = settings.solver, settings.deadline
        self.rng = np.random.default_rng(settings.seed)
        self.points = Points(problem, self.deadline, Fraction(settings.tol))
        self.evidence = self.points.evidence
        self.history: list[Step] = []
        self.last: Attempt | None = None
        self.relaxation: MomentSolution | None = None
        self.sources: dict[Bound, MomentSolution] = {}
        self.flat_rank = 0
        self.splits: Splits = {}
        self.sublevels: dict[Fraction, Sublevel | None] = {}  # by the best value at the time
        self.obstacle = ""
        self._recorded = time.perf_counter()

    @cached_property
    def natural(self) -> Scaled:
        """The problem in the scaling that its own numbers suggest."""
        natural = Scaled(self.problem, natural_scaling(self.problem))
        self.evidence.variation, self.points.scales = natural.variation, natural.scaling.scales
        return natural

    @cached_property
    def rotated(self) -> Scaled | None:
        """The problem along the axes of its leading form, if those are new."""
        scaling = rotated_scaling(self.natural)
        return Scaled(self.problem, scaling) if scaling else None

    @property
    def scaled(self) -> Scaled:
        """The problem in the scaling that has served best."""
        return self.last.scaled if self.last else self.natural

    @cached_property
    def reduction(self) -> Reduction:
        """The problem without the variables that formulas give, as the only part."""
        problem, options = self.problem, [unchanged(self.problem)]
        with suppress(LimitError):
            if not problem.integers:  # a formula need not give a whole number
                options.append(eliminated(problem, self.natural.scaling))
                if options[-1].parts[0].problem.count > 1 and not problem.is_constrained:
                    options += [eliminated(problem, self.rotated.scaling)] if self.rotated else []
        checkpoint()
        return min(options, key=lambda option: option.parts[0].problem.count)

    @cached_property
    def is_costly(self) -> bool:
        """Whether the first relaxation is worth a look at the problem beforehand."""
        return (
            self.solver.seconds(dense_size(self.problem.count, self.problem.lowest_order)) > COSTLY
        )

    @cached_property
    def tightens(self) -> bool:
        """Whether the user asked for the optimality conditions, and they are polynomial."""
        return self.settings.tighten and tightened(self.natural) is not None

    @property
    def best(self) -> Point | None:
        return self.points.best

    @property
    def value(self) -> float | None:
        return clipped_float(self.best.value) if self.best else None

    @property
    def gap(self) -> float:
        best, bound = self.best, self.evidence.bound
        return clipped_float(best.value - bound.value) if best and bound else math.inf

    @property
    def cutoff(self) -> Any:
        """The bound that would close the gap: the best value, less most of the tolerance."""
        return self.best.value - self.evidence.slack * Fraction(9, 10) if self.best else math.inf

    @property
    def solutions(self) -> list[Point]:
        """The known points that meet the bound."""
        evidence = self.evidence
        if evidence.status != "optimal" or evidence.bound is None:
            return []
        every = evidence.all_minimizers
        listed = every.points if every else self.points.minimizers(evidence.slack / 10)
        return [point for point in listed if point.value <= evidence.bound.value + evidence.slack]

    @property
    def stand_ins(self) -> list[Point]:
        """The solutions that seem only to approach a point which a strict inequality excludes."""
        if not self.problem.strict or self.evidence.is_exhaustive:
            return []
        sizes = self.points.scales, self.evidence.slack
        return [p for p in self.solutions if is_beside_edge(self.problem, p.exact, *sizes)]

    def add_bound(self, bound: Bound | None, method: str) -> None:
        """Keep a bound that was shown without a relaxation, if it is the best one."""
        known = self.evidence.bound
        if bound and bound.value > (known.value if known else -math.inf):
            self.evidence.add(bound)
            order = self.history[-1].order if self.history else self.problem.lowest_order
            shown = order, rounded_down(bound.value), self.value
            self.history.append(Step(*shown, NO_SOLVER, (), 0, self.lap(), method))

    def lap(self) -> float:
        """Return the seconds since the last entry of the history. They are only for display."""
        before, self._recorded = self._recorded, time.perf_counter()
        return self._recorded - before


class Route:
    """One way toward evidence. A poor route costs time, and never truth."""

    def __init__(self, search: Search) -> None:
        self.search, self.problem = search, search.problem

    @property
    def weight(self) -> float:
        """How much work the route gets in a round, beside the hierarchy's 1."""
        return 1.0

    def accepts(self) -> bool:
        """Return whether the problem is of the route's kind. A given order admits no others."""
        return self.search.settings.order is None

    def steps(self) -> Steps:
        """Yield the cost of each step, and then take it."""
        raise NotImplementedError

    def as_points_improve(self, step: Callable[[], object]) -> Steps:
        """Take a step that needs a good point, and again when there is a better one.

        This ends early if the step returns something true.
        """
        seen: object = self
        for wait in TRIES:
            yield wait
            if seen is not (seen := self.search.best) and step():
                return
