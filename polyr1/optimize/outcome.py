"""What a search ends with, as plain data."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import sympy

from polyr1.algebra.problem import Problem
from polyr1.moment.solution import MomentSolution
from polyr1.optimize.branching.tree import Splits
from polyr1.support.display import Report, abridged

NO_SOLVER = "none"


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

    def _headline(self) -> str:
        sides = sorted(Counter(self.blocks).items(), reverse=True)
        blocks = abridged([f"{n}" if k == 1 else f"{n} (x{k})" for n, k in sides], 4)
        bound = f"bound {self.bound:.10g}" if math.isfinite(self.bound) else "no finite bound"
        variant = f" with {self.variant}" if self.variant else ""
        if self.solver == NO_SOLVER:
            return f"by {self.variant}: {bound}"
        return f"order {self.order}{variant}: {bound}; blocks {blocks}; {self.solver}"


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """The fields of a `Result`, which describes them."""

    status: str
    bound: float
    value: float | None
    point: dict[sympy.Symbol, float] | None
    solutions: list[dict[sympy.Symbol, float]]
    exhaustive: bool
    order: int | None
    history: list[Step]
    reason: str
    assumptions: list[str]
    relaxation: MomentSolution | None
    ray: dict[sympy.Symbol, sympy.Expr] | None
    problem: Problem
    sense: str
    splits: Splits = field(default_factory=dict)

    @classmethod
    def undecided(cls, problem: Problem, reason: str) -> "Outcome":
        """Return the outcome of a search that could not begin."""
        blank: dict[str, Any] = dict.fromkeys(["value", "point", "order", "relaxation", "ray"])
        blank |= {"solutions": [], "history": [], "assumptions": [*problem.assumptions]}
        blank |= {"bound": -math.inf, "exhaustive": False, "sense": "min"}
        return cls(status="undecided", reason=reason, problem=problem, **blank)
