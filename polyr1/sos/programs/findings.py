"""The checked evidence about a program, which the judge of `minimize` turns into a status."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

from polyr1.optimize.judgment.judge import slack_of, status_of
from polyr1.optimize.judgment.outcome import Step
from polyr1.sos.programs.checking import Proved
from polyr1.sos.programs.cuts import Combination
from polyr1.sos.programs.joint import Joint
from polyr1.sos.programs.linear import CONSTANT, MARGIN
from polyr1.sos.programs.pointing import Pointing
from polyr1.sos.programs.program import SosProgram


@dataclass(eq=False)
class Findings:
    """What has been shown about a program.

    Attributes:
        best: The feasible values with the least objective.
        ray: A direction in which the objective falls, and feasible values stay feasible.
        floor: The greatest lower bound.
        refutation: That no values are feasible.
        unit: About how much the objective varies.
        joint: The ansatzes that gave `best`, or else the last ones.
        pointing: The last unchecked moments at an optimum.
    """

    stated: SosProgram
    tol: Fraction
    best: Proved | None = None
    ray: Proved | None = None
    floor: Combination | None = None
    refutation: Combination | None = None
    unit: Fraction = Fraction(1)
    joint: Joint | None = None
    pointing: Pointing | None = None
    history: list[Step] = field(default_factory=list)
    obstacle: str = ""

    allows_limits = True  # a bound may rest on points at infinity

    def add_values(self, proved: Proved | None, joint: Joint) -> bool:
        """Keep values if they are the best. Return whether they meet the strict inequalities."""
        if proved is None or proved.values.get(CONSTANT) != 1:
            return False
        if MARGIN in self.stated.unknowns and not proved.values.get(MARGIN, 0) > 0:
            return False
        if self.best is None or proved.value < self.best.value:
            self.best, self.joint = proved, joint
        return True

    def add_ray(self, proved: Proved | None) -> None:
        if proved and proved.value < 0 and not proved.values.get(CONSTANT):
            self.ray = proved

    def add_bound(self, found: Combination | None) -> bool:
        if found and (self.floor is None or found.bound > self.floor.bound):
            self.floor = found
        return found is not None

    def slack_at(self, value: Fraction) -> Fraction:
        return slack_of(self.tol, value, max(self.unit, abs(value)))

    @property
    def slack(self) -> Fraction:
        return self.slack_at(self.best.value if self.best else Fraction(0))

    @property
    def status(self) -> str:
        value = self.best.value if self.best else math.inf
        bound = math.inf if self.refutation else self.floor.bound if self.floor else None
        status = status_of(value, bound, self.slack, bool(self.best and self.ray))
        if status == "infeasible" or (
            self.stated.has_objective and status in ("optimal", "unbounded")
        ):
            return status
        return "feasible" if self.best else "undecided"

    @property
    def is_settled(self) -> bool:
        unsettled = ("undecided", "feasible") if self.stated.has_objective else ("undecided",)
        return self.status not in unsettled

    @property
    def order(self) -> int | None:
        """The order that gave the best values, or else the last."""
        return self.joint.plan.order if self.joint else None


class DualFindings(Findings):
    """The same evidence, read for the problem on measures whose dual the program is.

    Feasible values are bounds there, and sums of cuts are feasible measures. The sign is turned.
    """

    allows_limits = False  # no measure has an atom at infinity

    @property
    def status(self) -> str:
        value = -self.floor.bound if self.floor else math.inf
        bound = math.inf if self.ray else -self.best.value if self.best else None
        return status_of(value, bound, self.slack, bool(self.floor and self.refutation))

    @property
    def is_settled(self) -> bool:
        return self.status not in ("undecided", "bound")
