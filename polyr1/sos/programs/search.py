"""The main loop: raise the order, and gather feasible values and bounds until they meet."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from polyr1.algebra.rationals import rounded_down
from polyr1.errors import LimitError
from polyr1.moment.ansatz import SMALLER, dense_size
from polyr1.moment.attempt import SOLVER_NOISE
from polyr1.moment.lasserre import checked_order
from polyr1.moment.plan import Plan
from polyr1.optimize.judgment.outcome import Step
from polyr1.optimize.minimize import checked_tolerance, deadline_for
from polyr1.sdp.solvers import Size, Solver
from polyr1.sos.programs.checking import checked
from polyr1.sos.programs.cuts import Combination, Cuts
from polyr1.sos.programs.findings import Findings
from polyr1.sos.programs.framing import framed
from polyr1.sos.programs.joint import Candidate, Joint, plans
from polyr1.sos.programs.limits import limits_of, without_forced
from polyr1.sos.programs.linear import CONSTANT, MARGIN, composed
from polyr1.sos.programs.pointing import Pointing
from polyr1.sos.programs.program import SosProgram
from polyr1.sos.programs.proving import AT_ONE, Optimum, falling_direction, feasible
from polyr1.support.arrays import whole_number
from polyr1.support.options import more_time
from polyr1.support.progress import progress_bar
from polyr1.support.resources import Deadline, OutOfTime, one_thread

MAX_RISE = 5  # orders past the lowest, unless one is asked for
PATIENCE = 2  # orders that may bring nothing
RECENTERINGS = 3
FINEST = Fraction(1, 10**8)  # the least gap that a solver resolves, in scaled units
LEAST_SECONDS_FOR_CUTS = 3  # they get this much at each order, or thrice what the SDPs took
SIMPLE = 10**4  # a value with a smaller denominator may be the optimum itself
WIDER_GAPS = 10**2, 10**4  # in units of the allowed gap, for a bound that does not close it


@dataclass(frozen=True)
class Settings:
    """The arguments that steer a search."""

    order: int | None
    tol: float
    solver: Solver
    deadline: Deadline
    seed: int = 0
    progress: bool = False
    has_denominators: bool = True

    @classmethod
    def checked(
        cls,
        order: Any,
        tol: Any,
        time_limit: Any,
        solver: Any,
        options: Any,
        seed: Any,
        progress: bool,
    ) -> "Settings":
        """Check a user's arguments, which mean what they do for `minimize`."""
        return cls(
            None if order is None else whole_number(order, "order"),
            checked_tolerance(tol),
            Solver.named(solver, options),
            deadline_for(time_limit, order),
            whole_number(seed, "seed", 0),
            progress,
        )


def solve(stated: SosProgram, settings: Settings, findings: Findings) -> None:
    """Add to the findings until they settle the program, or nothing more can be done."""
    checked_order(settings.order, stated.lowest_order)
    findings.obstacle = f"time ran out; {more_time()}"
    try:
        with (
            one_thread(),
            np.errstate(all="ignore"),
            suppress(OutOfTime),
            settings.deadline.enforced(),
        ):
            if (reduced := stated.reduced()) is None:
                findings.refutation = Combination([], Fraction(1))
            else:
                findings.obstacle = _Search(stated, reduced, settings, findings).run()
    except OverflowError:
        findings.obstacle = "its numbers leave the range of double precision; change the units"


class _Search:
    """The strategy. It may guess, since it only hands checked evidence to the findings."""

    def __init__(
        self, stated: SosProgram, reduced: SosProgram, settings: Settings, findings: Findings
    ) -> None:
        self.stated, self.reduced, self.settings, self.findings = (
            stated,
            reduced,
            settings,
            findings,
        )
        self.solver, self.deadline = settings.solver, settings.deadline
        self.program, self.recenterings = framed(reduced, {}), RECENTERINGS
        self.is_blurred = False

    def run(self) -> str:
        """Climb the orders, and return what stopped that."""
        order, lowest, findings = self.settings.order, self.program.lowest_order, self.findings
        listed = plans(
            self.program,
            order or lowest,
            order or lowest + MAX_RISE,
            self.settings.has_denominators,
        )
        gained = order or lowest
        with progress_bar("relaxations", enabled=self.settings.progress) as bar:
            for plan in listed:
                if findings.best and plan.order > gained + PATIENCE:
                    return f"the orders up to {plan.order - 1} bring no more"
                before = findings.best
                try:
                    if obstacle := self._at(plan):
                        return obstacle
                except OutOfTime:
                    raise
                except LimitError as error:
                    if not findings.history:
                        raise
                    return str(error)
                if findings.best and not (
                    before and before.value <= findings.best.value + findings.slack
                ):
                    gained = plan.order
                bar.update()
                if findings.is_settled:
                    return ""
        if self.deadline.passed:
            raise OutOfTime
        if self.is_blurred:
            return "round-off kept the proof from the SDP's optimum, so a lower order may do better"
        can_rise = any(
            plan.order > lowest for plan in plans(self.program, lowest, lowest + 1, True)
        )
        return "try a higher order" if can_rise else "higher orders would add nothing"

    def _at(self, plan: Plan) -> str:
        """Work at one order, and return why not if it is out of reach."""
        started, findings = time.monotonic(), self.findings
        for statement in self.program.statements:
            dense_size(statement.count, plan.order).require_memory("auto", SMALLER)
        joint = Joint(self.program, plan)
        ansatz = joint.whole(AT_ONE, [])
        if findings.history and not self.solver.affords(ansatz.size, self.deadline.remaining):
            return f"order {plan.order} would take too long; {more_time()}"
        findings.joint = findings.joint if findings.best else joint
        guess = self._prove(joint)
        if findings.best and joint.goal is not None and not findings.ray:
            loss = math.inf if guess is None else findings.best.value - guess
            self.is_blurred = loss > WIDER_GAPS[0] * findings.slack
        pointing = (
            None if findings.is_settled else self._cut(joint, guess, time.monotonic() - started)
        )
        self._record(plan, ansatz.size, time.monotonic() - started)
        if (
            pointing
            and self.recenterings
            and not findings.is_settled
            and (centers := pointing.better_centers(self._is_coarse(joint, guess)))
        ):
            self.program, self.recenterings = framed(self.reduced, centers), self.recenterings - 1
            return self._at(plan)
        return ""

    def _is_coarse(self, joint: Joint, guess: Fraction | None) -> bool:
        """Return whether a solver's error in this scaling would swamp the gap that is allowed."""
        if guess is None or joint.goal is None:
            return False
        unit = joint.program.objective[joint.goal]
        least = max(abs(guess) - Fraction(SOLVER_NOISE) * unit, Fraction(0))
        return FINEST * unit > self.findings.slack_at(least)

    def _prove(self, joint: Joint) -> Fraction | None:
        """Hand in feasible values or a falling direction, and return the SDP's unchecked value."""
        findings, tools = self.findings, (self.solver, self.deadline)
        if joint.goal is None:
            if not findings.best:
                self._is_kept(joint, feasible(joint, AT_ONE, *tools))
            return self.program.objective.get(CONSTANT, Fraction(0)) if findings.best else None
        optimum = Optimum(joint, *tools)
        findings.unit = joint.program.objective[joint.goal]
        if optimum.seems_unbounded and not findings.ray:
            direction = falling_direction(joint, *tools)
            findings.add_ray(checked(self.stated, direction))
        guess = optimum.value() if math.isfinite(optimum.solved.gamma) else None
        is_known = (
            guess is not None
            and findings.best
            and findings.best.value <= guess + findings.slack / 2
        )
        if not (findings.is_settled or is_known):
            candidates = optimum.candidates(findings.slack_at(guess or Fraction(0)))
            any(self._is_kept(joint, candidate) for candidate in candidates)
        return guess

    def _is_kept(self, joint: Joint, candidate: Candidate | None) -> bool:
        return self.findings.add_values(checked(self.stated, candidate), joint)

    def _cut(self, joint: Joint, guess: Fraction | None, spent: float) -> Pointing | None:
        """Hand in a bound from points, or that no values are feasible."""
        findings, is_optimized = self.findings, guess is not None and joint.goal is not None
        program = without_forced(self.program) if findings.allows_limits else self.program
        if program is None:
            findings.refutation = Combination([], Fraction(1))
            return None
        if not program.has_objective:
            findings.add_bound(Combination([], program.objective.get(CONSTANT, Fraction(0))))
            if findings.is_settled:
                return None
        pointing = Pointing(joint, is_optimized).solved(self.solver, self.deadline)
        if is_optimized and pointing.y is not None:
            findings.pointing = pointing
        share = self.deadline.within(max(LEAST_SECONDS_FOR_CUTS, 3 * spent))
        limits = (
            [m for s in program.statements for m in limits_of(s)] if findings.allows_limits else []
        )
        with suppress(OutOfTime), share.enforced():
            cuts = Cuts([*program.statements, *limits], program.unknowns, self.settings.seed, share)
            cuts.aim(pointing.values, pointing.hints)
            if not findings.best and not findings.refutation and not is_optimized:
                findings.refutation = cuts.combination({}, Fraction(1))
            if findings.best and findings.best.value.denominator < SIMPLE and not findings.ray:
                findings.add_bound(
                    cuts.combination(program.objective, findings.best.value, exchanges=0)
                )
            for least in self._aims(guess) if program.has_objective and not findings.ray else ():
                if findings.add_bound(cuts.combination(program.objective, least)):
                    break
            if not findings.best and not findings.refutation and is_optimized:
                findings.refutation = cuts.combination({}, Fraction(1))
            if not findings.best and not findings.refutation:
                findings.refutation = self._without_room(pointing, share)
        return pointing

    def _without_room(self, pointing: Pointing, share: Deadline) -> Combination | None:
        """Show that finitely many points leave no positive margin for the strict inequalities.

        What holds strictly at finitely many points does so by a margin. That fails in the limit,
        and rounded data cannot tell a tiny margin from none.
        """
        program = self.program
        if MARGIN not in self.stated.unknowns or not program.is_rational:
            return None
        cuts = Cuts(program.statements, program.unknowns, self.settings.seed, share)
        cuts.aim(pointing.values, pointing.hints)
        return cuts.combination(composed({MARGIN: Fraction(-1)}, program.images), Fraction(0))

    def _aims(self, guess: Fraction | None) -> Iterator[Fraction | None]:
        """Yield ever lower bounds to try for, as long as they would be news. None is any bound."""
        findings = self.findings
        if guess is not None:
            top = findings.best.value if findings.best else guess
            slack = findings.slack_at(top)
            aims = [top - slack * 9 / 10, *(min(top, guess) - slack * gap for gap in WIDER_GAPS)]
            yield from (aim for aim in aims if not findings.floor or aim > findings.floor.bound)
        if not findings.floor:
            yield None

    def _record(self, plan: Plan, size: Size, seconds: float) -> None:
        best, floor = self.findings.best, self.findings.floor
        bound = rounded_down(floor.bound) if floor else -math.inf
        value = 0.0 - rounded_down(-best.value) if best else None
        name = self.solver.candidates(size)[0]
        self.findings.history.append(
            Step(
                plan.order,
                bound,
                value,
                name,
                tuple(size.sides),
                size.variables,
                seconds,
                plan.variant,
            )
        )
