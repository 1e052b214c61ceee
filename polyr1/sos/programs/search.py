"""The main loop: raise the order, and gather feasible values and bounds until they meet."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from polyr1.algebra.rationals import rounded_down
from polyr1.errors import LimitError
from polyr1.moment.ansatz import SMALLER, dense_size
from polyr1.moment.attempt import SOLVER_NOISE
from polyr1.moment.plan import Plan, checked_order
from polyr1.optimize.minimize import checked_tolerance, deadline_for
from polyr1.optimize.routes.search import Step
from polyr1.sdp.solvers import Size, Solver
from polyr1.sos.programs.asymptotics import asymptotic_statements, without_forced_equations
from polyr1.sos.programs.cuts import CuttingPlanes, FarkasCertificate
from polyr1.sos.programs.evidence import ProgramEvidence, checked
from polyr1.sos.programs.program import CONSTANT, MARGIN, SosProgram, Statement, composed
from polyr1.sos.programs.relaxation import (
    AT_ONE,
    JointAnsatz,
    ProgramMoments,
    SdpOptimum,
    feasible,
    plans,
)
from polyr1.sos.programs.rescaling import rescaled
from polyr1.support.arrays import whole_number
from polyr1.support.options import more_time
from polyr1.support.progress import progress_bar
from polyr1.support.resources import Deadline, OutOfTime, one_thread

MAX_RISE = 5  # orders past the lowest, unless one is asked for
PATIENCE = 2  # orders in a row that may bring no better value
RECENTERINGS = 3  # times that the origin may move to the mean of the moments
FINEST = Fraction(1, 10**8)  # the least gap that a solver resolves, in scaled units
SIMPLE = 10**4  # a value with a smaller denominator may be the optimum itself
WIDER_GAPS = 10**2, 10**4  # in units of the allowed gap, for a bound that does not close it
INCONSISTENT = FarkasCertificate([], Fraction(1))  # linear equations alone refute the program


@dataclass(frozen=True)
class ProgramSettings:
    """The arguments that steer a search."""

    order: int | None
    tol: float
    solver: Solver
    deadline: Deadline
    seed: int = 0
    progress: bool = False
    has_denominators: bool = True


def checked_settings(
    order: Any, tol: Any, time_limit: Any, solver: Any, options: Any, seed: Any, progress: bool
) -> ProgramSettings:
    """Check a user's arguments, which mean what they do for `minimize`."""
    order = None if order is None else whole_number(order, "order")
    tol, solver = checked_tolerance(tol), Solver.named(solver, options)
    deadline, seed = deadline_for(time_limit, order), whole_number(seed, "seed", 0)
    return ProgramSettings(order, tol, solver, deadline, seed, progress)


def search(evidence: ProgramEvidence, settings: ProgramSettings) -> None:
    """Add to the evidence until it settles its program, or nothing more can be done."""
    checked_order(settings.order, evidence.stated.lowest_order)
    evidence.obstacle, deadline = f"time ran out; {more_time()}", settings.deadline
    try:
        with one_thread(), np.errstate(all="ignore"), suppress(OutOfTime), deadline.enforced():
            if (reduced := evidence.stated.reduced()) is None:
                evidence.refutation = INCONSISTENT
            else:
                evidence.obstacle = _OrderSearch(reduced, settings, evidence).run()
    except OverflowError:
        evidence.obstacle = "its numbers leave the range of double precision; change the units"


class _OrderSearch:
    """The strategy. It may guess, since only what has been checked becomes evidence."""

    def __init__(
        self, reduced: SosProgram, settings: ProgramSettings, evidence: ProgramEvidence
    ) -> None:
        self.reduced, self.settings, self.evidence = reduced, settings, evidence
        self.solver, self.deadline = settings.solver, settings.deadline
        self.program, self.recenterings = rescaled(reduced, {}), RECENTERINGS
        self.lost_to_rounding = False  # the proved value lies far above the SDP's

    def run(self) -> str:
        """Raise the order, and return what stopped that, if the program is not settled."""
        order, lowest, evidence = self.settings.order, self.program.lowest_order, self.evidence
        first, last = (order, order) if order else (lowest, lowest + MAX_RISE)
        last_gain = first
        with progress_bar("relaxations", enabled=self.settings.progress) as bar:
            for plan in plans(self.program, first, last, self.settings.has_denominators):
                before = evidence.best
                if before and plan.order > last_gain + PATIENCE:
                    return f"the orders up to {plan.order - 1} bring no more"
                try:
                    if obstacle := self._at(plan):
                        return obstacle
                except LimitError as error:
                    if isinstance(error, OutOfTime) or not evidence.history:
                        raise
                    return str(error)
                best = evidence.best
                if best and (not before or before.value > best.value + evidence.slack):
                    last_gain = plan.order
                bar.update()
                if evidence.is_settled:
                    return ""
        if self.deadline.passed:
            raise OutOfTime
        if self.lost_to_rounding:
            return "round-off kept the proof from the SDP's optimum, so a lower order may do better"
        can_rise = any(p.order > lowest for p in plans(self.program, lowest, lowest + 1, True))
        return "try a higher order" if can_rise else "higher orders would add nothing"

    def _at(self, plan: Plan) -> str:
        """Work at one order, and return why not if it is out of reach."""
        started, evidence = time.monotonic(), self.evidence
        for statement in self.program.statements:
            dense_size(statement.count, plan.order).require_memory("auto", SMALLER)
        joint = JointAnsatz(self.program, plan)
        size = joint.whole(AT_ONE, []).size
        if evidence.history and not self.solver.affords(size, self.deadline.remaining):
            return f"order {plan.order} would take too long; {more_time()}"
        if not evidence.best:
            evidence.joint = joint
        guess = self._find_values(joint)
        if evidence.best and joint.goal is not None and not evidence.ray:
            loss = math.inf if guess is None else evidence.best.value - guess
            self.lost_to_rounding = loss > WIDER_GAPS[0] * evidence.slack
        moments = None if evidence.is_settled else self._find_bound(joint, guess)
        self._record(plan, size, time.monotonic() - started)
        if not moments or not self.recenterings or evidence.is_settled:
            return ""
        if not (centers := moments.better_centers(self._is_coarse(joint, guess))):
            return ""
        self.program, self.recenterings = rescaled(self.reduced, centers), self.recenterings - 1
        return self._at(plan)

    def _is_coarse(self, joint: JointAnsatz, guess: Fraction | None) -> bool:
        """Return whether a solver's error in this scaling would swamp the gap that is allowed."""
        if guess is None or joint.goal is None:
            return False
        unit = joint.program.objective[joint.goal]
        least = max(abs(guess) - Fraction(SOLVER_NOISE) * unit, Fraction(0))
        return FINEST * unit > self.evidence.slack_at(least)

    def _find_values(self, joint: JointAnsatz) -> Fraction | None:
        """Look for feasible values or a recession direction. Return the SDP's unchecked value."""
        evidence, stated = self.evidence, self.evidence.stated
        if joint.goal is None:
            if not evidence.best:
                candidate = feasible(joint, AT_ONE, self.solver, self.deadline)
                evidence.add_values(checked(stated, candidate), joint)
            return self.program.objective.get(CONSTANT, Fraction(0)) if evidence.best else None
        optimum = SdpOptimum(joint, self.solver, self.deadline)
        evidence.unit = joint.program.objective[joint.goal]
        if optimum.seems_unbounded and not evidence.ray:
            evidence.add_ray(checked(stated, optimum.recession_direction()))
        guess = optimum.value() if math.isfinite(optimum.solved.gamma) else None
        best = evidence.best
        is_known = best and guess is not None and best.value <= guess + evidence.slack / 2
        if not (evidence.is_settled or is_known):
            for candidate in optimum.candidates(evidence.slack_at(guess or Fraction(0))):
                if evidence.add_values(checked(stated, candidate), joint):
                    break
        return guess

    def _find_bound(self, joint: JointAnsatz, guess: Fraction | None) -> ProgramMoments | None:
        """Look for a lower bound or a refutation. Return the moments that guided the cuts."""
        evidence, program = self.evidence, self.program
        statements = list(program.statements)
        if evidence.allows_asymptotics:
            if (reduced := without_forced_equations(program)) is None:
                evidence.refutation = INCONSISTENT
                return None
            program, statements = reduced, list(reduced.statements)
            statements += [limit for s in program.statements for limit in asymptotic_statements(s)]
        if not program.has_objective:
            evidence.add_bound(FarkasCertificate([], program.objective.get(CONSTANT, Fraction(0))))
            if evidence.is_settled:
                return None
        is_optimized = guess is not None and joint.goal is not None
        moments = ProgramMoments(joint, is_optimized, self.solver, self.deadline)
        if is_optimized and moments.by_statement:
            evidence.moments = moments
        with suppress(OutOfTime):  # so that this order still enters the history
            cuts = self._cuts(statements, program.unknowns, moments)
            if not is_optimized:  # the SDP may be infeasible, so a refutation is likely
                self._refute(cuts)
            if not evidence.ray:
                self._raise_bound(cuts, program, guess)
            if is_optimized:
                self._refute(cuts)
            self._refute_margin(moments)
        return moments

    def _cuts(
        self, statements: Sequence[Statement], unknowns: list[int], moments: ProgramMoments
    ) -> CuttingPlanes:
        cuts = CuttingPlanes(statements, unknowns, self.settings.seed, self.deadline)
        cuts.add_likely(moments.values, moments.by_statement)
        return cuts

    def _raise_bound(
        self, cuts: CuttingPlanes, program: SosProgram, guess: Fraction | None
    ) -> None:
        """Try for the best value itself, and then for ever lower bounds that would still be new."""
        evidence, best, objective = self.evidence, self.evidence.best, program.objective
        if best and best.value.denominator < SIMPLE:
            evidence.add_bound(cuts.certificate(objective, best.value, exchanges=0))
        if not program.has_objective:
            return
        if guess is not None:
            top = best.value if best else guess
            slack = evidence.slack_at(top)
            for aim in top - slack * 9 / 10, *(min(top, guess) - slack * k for k in WIDER_GAPS):
                is_new = not evidence.lower or aim > evidence.lower.bound
                if is_new and evidence.add_bound(cuts.certificate(objective, aim)):
                    return
        if not evidence.lower:
            evidence.add_bound(cuts.certificate(objective, None))

    def _refute(self, cuts: CuttingPlanes) -> None:
        if not self.evidence.best and not self.evidence.refutation:
            self.evidence.refutation = cuts.certificate({}, Fraction(1))

    def _refute_margin(self, moments: ProgramMoments) -> None:
        """Show that finitely many points leave no positive margin for the strict inequalities.

        What holds strictly at finitely many points does so by a margin. That fails for cuts at
        infinity, and rounded data cannot tell a tiny margin from none.
        """
        evidence, program = self.evidence, self.program
        is_open = not evidence.best and not evidence.refutation
        if is_open and MARGIN in evidence.stated.unknowns and program.is_rational:
            cuts = self._cuts(program.statements, program.unknowns, moments)
            minus_margin = composed({MARGIN: Fraction(-1)}, program.images)
            evidence.refutation = cuts.certificate(minus_margin, Fraction(0))

    def _record(self, plan: Plan, size: Size, seconds: float) -> None:
        best, lower = self.evidence.best, self.evidence.lower
        bound = rounded_down(lower.bound) if lower else -math.inf
        value = 0.0 - rounded_down(-best.value) if best else None
        solver, sides = self.solver.candidates(size)[0], tuple(size.sides)
        step = Step(plan.order, bound, value, solver, sides, size.variables, seconds, plan.variant)
        self.evidence.history.append(step)
