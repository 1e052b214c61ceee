"""What the strategies of one search share. They may guess, and they only hand in evidence."""

import math
import time
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import numpy as np

from polyr1.algebra.intervals import Box
from polyr1.algebra.problem import ROUNDED, Problem
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.algebra.rotation import rotated_scaling
from polyr1.algebra.scaling import Scaled, natural_scaling
from polyr1.moment.attempt import Attempt
from polyr1.moment.solution import MomentSolution
from polyr1.optimize.judgment.judge import Bound, Evidence
from polyr1.optimize.judgment.outcome import NO_SOLVER, Step
from polyr1.optimize.points.feasible import Point, Points
from polyr1.sdp.solvers import Solver
from polyr1.support.resources import Deadline


class Search:
    """A problem, the means to work on it, and the evidence so far."""

    def __init__(
        self,
        problem: Problem,
        tol: float,
        solver: Solver,
        deadline: Deadline,
        seed: int,
        wants_all: bool,
    ) -> None:
        self.problem, self.solver, self.deadline = problem, solver, deadline
        self.seed, self.rng, self.wants_all = seed, np.random.default_rng(seed), wants_all
        self.points = Points(problem, deadline, Fraction(tol))
        self.evidence = Evidence(self.points, Fraction(tol))
        self.history: list[Step] = []
        self.last: Attempt | None = None  # the latest relaxation
        self.relaxation: MomentSolution | None = None  # and what it showed
        self.box: Box | None = None  # holds every feasible point that is no worse than the best
        self.wants_direct: Callable[[int], bool] = lambda order: False
        self.atoms = 0  # how many minimizers a flat truncation suggests that there are
        self.done: set[str] = set()  # the steps that are worth taking only once

    @cached_property
    def natural(self) -> Scaled:
        """The problem in the scaling that its own numbers suggest."""
        natural = Scaled(self.problem, natural_scaling(self.problem))
        self.evidence.variation, self.points.scales = natural.variation, natural.scaling.scales
        return natural

    @cached_property
    def turned(self) -> Scaled | None:
        """The problem along the axes of its leading form, if those are new."""
        scaling = rotated_scaling(self.natural)
        return Scaled(self.problem, scaling) if scaling else None

    @property
    def scaled(self) -> Scaled:
        """The problem in the scaling that has served best."""
        return self.last.scaled if self.last else self.natural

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

    def is_first(self, step: str) -> bool:
        """Return whether a step is yet to be taken, and note that it now is."""
        is_new = step not in self.done
        self.done.add(step)
        return is_new

    def add_exact_bound(self, value: Fraction | float, method: str, started: float) -> None:
        """Hand in a bound that was shown without a relaxation, if it is the best one."""
        is_rounded, known = self.problem.irrational is not None, self.evidence.bound
        if (is_rounded and value == math.inf) or value <= (known.value if known else -math.inf):
            return
        self.evidence.bounds.append(Bound(value, None, [ROUNDED] * is_rounded))
        order = self.history[-1].order if self.history else self.problem.lowest_order
        best, seconds = self.value, time.perf_counter() - started
        self.history.append(
            Step(order, rounded_down(value), best, NO_SOLVER, (), 0, seconds, method)
        )
