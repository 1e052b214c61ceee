"""The main loop: raise the order, and gather feasible values and bounds until they meet."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from polyr1.algebra.irrational import lower, upper
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.algebra.semi_infinite import CONSTANT, Linear, Requirement
from polyr1.errors import LimitError
from polyr1.moment.ansatz import SMALLER, dense_size
from polyr1.moment.attempt import SOLVER_NOISE
from polyr1.moment.plan import Plan, checked_order
from polyr1.optimize.minimize import checked_tolerance, deadline_for
from polyr1.optimize.routes.search import Settings, Step
from polyr1.sdp.solvers import Size, Solver
from polyr1.sos.programs.asymptotics import curves_of
from polyr1.sos.programs.cuts import EXCHANGES, CuttingPlanes
from polyr1.sos.programs.minimization import Minimization, is_minimization
from polyr1.sos.programs.program import SosProgram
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
from polyr1.support.resources import Deadline, OutOfTime, checkpoint, one_thread
from polyr1.verify.farkas import Equations, implied_equations, verified_bound, verified_refutation
from polyr1.verify.programs import ProgramEvidence, ProposedValues, verified_values

MAX_RISE = 5  # orders past the lowest, unless one is asked for
PATIENCE = 2  # orders in a row that may bring no better value
RECENTERINGS = 3  # times that the origin may move to the mean of the moments
ZOOM = 8  # times less than its scale that the cuts must spread, for a closer look
FINEST = Fraction(1, 10**8)  # the least gap that a solver resolves, in scaled units
BRIEF_PROOF, WORK_FOR_PROOF = 1, 3  # to certify a minimum: at once, and after one more relaxation
SIMPLE = 10**4  # a value with a smaller denominator may be the optimum itself
WIDER_GAPS = 10**2, 10**4  # in units of the allowed gap, for a bound that does not close it


@dataclass(frozen=True)
class ProgramSettings:
    """The arguments that steer a search."""

    order: int | None
    tol: float
    solver: Solver
    deadline: Deadline
    seed: int = 0
    progress: bool = False
    is_one_identity: bool = False  # of Putinar's kind, without a denominator


@dataclass(eq=False)
class Findings:
    """The evidence, and what else the search saw. No status rests on the rest.

    Attributes:
        joint: The ansatz that gave the best values, or else the last one.
        moments: The last moment solution at an optimum.
        obstacle: What ended the search before the program was settled.
    """

    evidence: ProgramEvidence
    joint: JointAnsatz | None = None
    moments: ProgramMoments | None = None
    history: list[Step] = field(default_factory=list)
    obstacle: str = ""


def checked_settings(
    order: Any, tol: Any, time_limit: Any, solver: Any, options: Any, seed: Any, progress: bool
) -> ProgramSettings:
    """Check a user's arguments, which mean what they do for `minimize`."""
    order = None if order is None else whole_number(order, "order")
    tol, solver = checked_tolerance(tol), Solver.named(solver, options)
    deadline, seed = deadline_for(time_limit, order), whole_number(seed, "seed", 0)
    return ProgramSettings(order, tol, solver, deadline, seed, progress)


def search(findings: Findings, settings: ProgramSettings) -> None:
    """Add to the evidence until it settles its program, or nothing more can be done."""
    evidence, deadline = findings.evidence, settings.deadline
    findings.obstacle = f"time ran out; {more_time()}"
    try:
        with one_thread(), np.errstate(all="ignore"), suppress(OutOfTime), deadline.enforced():
            program = SosProgram.of(evidence.program)
            checked_order(settings.order, program.lowest_order)
            if (reduced := program.reduced()) is None:
                evidence.add(verified_refutation(implied_equations(evidence.program)))
            else:
                findings.obstacle = _OrderSearch(reduced, settings, findings).run()
    except OverflowError:
        findings.obstacle = "its numbers leave the range of double precision; change the units"


class _OrderSearch:
    """The strategy. It may guess, since only what the gate has checked becomes evidence."""

    def __init__(self, reduced: SosProgram, settings: ProgramSettings, findings: Findings) -> None:
        self.reduced, self.settings, self.findings = reduced, settings, findings
        self.evidence, self.solver = findings.evidence, settings.solver
        self.deadline = settings.deadline
        self.program, self.recenterings = rescaled(reduced, {}), RECENTERINGS
        self.may_minimize = settings.order is None and not settings.is_one_identity
        self.minima: dict[int, Minimization] = {}  # by requirement, while their proofs are open
        self.unit = Fraction(0)  # the most that the objective varies, in any scaling so far
        self.zoomed_on: object = None
        self.lost_to_rounding = False  # the proved value lies far above the SDP's

    @property
    def slack(self) -> Fraction:
        return self.evidence.slack_at(self.evidence.best.value if self.evidence.best else 0)

    def run(self) -> str:
        """Raise the order, and return what stopped that, if the program is not settled."""
        obstacle = self._raise_order()
        if not self.evidence.is_settled:
            self._certify_at_length()
        return "" if self.evidence.is_settled else obstacle

    def _raise_order(self) -> str:
        order, lowest, evidence = self.settings.order, self.program.lowest_order, self.evidence
        first, last = (order, order) if order else (lowest, lowest + MAX_RISE)
        last_gain = first
        with progress_bar("relaxations", enabled=self.settings.progress) as bar:
            for plan in plans(self.program, first, last, not self.settings.is_one_identity):
                before = evidence.best
                if before and plan.order > last_gain + PATIENCE:
                    return f"the orders up to {plan.order - 1} bring no more"
                try:
                    if obstacle := self._at(plan):
                        return obstacle
                except LimitError as error:
                    if isinstance(error, OutOfTime) or not self.findings.history:
                        raise
                    return str(error)
                best = evidence.best
                if best and (not before or before.value > best.value + self.slack):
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
        if self.findings.history and not self.solver.affords(size, self.deadline.remaining):
            return f"order {plan.order} would take too long; {more_time()}"
        if len(self.findings.history) > 1 or not self.solver.affords(size, WORK_FOR_PROOF):
            self._certify_at_length()
            if evidence.is_settled:
                return ""
        if not evidence.best:
            self.findings.joint = joint
        guess = self._find_values(joint)
        if evidence.best and joint.goal is not None and not evidence.ray:
            loss = math.inf if guess is None else evidence.best.value - guess
            self.lost_to_rounding = loss > WIDER_GAPS[0] * self.slack
        if self.may_minimize and not evidence.is_settled:
            self.may_minimize = False
            with suppress(OutOfTime, LimitError):
                self._minimize()
        moments = None if evidence.is_settled else self._find_bound(joint, guess)
        self._record(plan, size, time.monotonic() - started)
        if not moments or not self.recenterings or evidence.is_settled:
            return ""
        if self._zooms(plan) or not (
            centers := moments.better_centers(self._is_coarse(joint, guess))
        ):
            return ""
        self.program, self.recenterings = rescaled(self.reduced, centers), self.recenterings - 1
        return self._at(plan)

    def _zooms(self, plan: Plan) -> bool:
        """Try the mean and spread of the best cuts as the scaling. Keep it if the gap shrinks."""
        evidence, centers, spreads, is_close = self.evidence, {}, {}, False
        if not evidence.lower or evidence.lower is self.zoomed_on:
            return False
        self.zoomed_on = evidence.lower
        for k, s in enumerate(self.program.statements):
            own = [cut for cut in evidence.lower.cuts if cut.requirement == k and not cut.powers]
            if s.count and len({tuple(cut.x[: s.count]) for cut in own}) > 1:
                x = np.array([[*map(clipped_float, cut.x[: s.count])] for cut in own])
                weights = [clipped_float(cut.weight) for cut in own]
                centers[k] = np.average(x, 0, weights)
                spreads[k] = np.average((x - centers[k]) ** 2, 0, weights) ** 0.5
                step = 2 ** np.round(np.log2(spreads[k].max() / ZOOM))
                centers[k] = np.round(centers[k] / step) * step  # or terms would nearly cancel
                is_close |= ZOOM * spreads[k].max() < s.scaled.scaling.scales[: s.count].max()
        if not is_close or not all(np.isfinite(x).all() for x in centers.values()):
            return False
        before, gap = self.program, self._gap
        self.program, left = rescaled(self.reduced, centers, spreads), self.recenterings - 1
        self.recenterings = 0
        self._at(plan)
        has_helped, self.recenterings = evidence.is_settled or self._gap < gap / 2, left
        self.program = self.program if has_helped else before
        if has_helped and left and not evidence.is_settled:
            self._zooms(plan)
        return has_helped

    @property
    def _gap(self) -> float:
        value, bound = map(clipped_float, self.evidence.ends)
        return value - bound

    def _is_coarse(self, joint: JointAnsatz, guess: Fraction | None) -> bool:
        """Return whether a solver's error in this scaling would swamp the gap that is allowed.

        It evidently does if the SDP has an optimum, and yet its moments lead to no bound at all.
        """
        if guess is None or joint.goal is None:
            return False
        if not self.evidence.lower and not self.evidence.ray:
            return True
        unit = lower(joint.program.objective[joint.goal])
        least = max(abs(guess) - Fraction(SOLVER_NOISE) * unit, Fraction(0))
        return FINEST * unit > self.evidence.slack_at(least)

    def _find_values(self, joint: JointAnsatz) -> Fraction | None:
        """Look for feasible values or a recession direction. Return the SDP's unchecked value."""
        evidence = self.evidence
        if joint.goal is None:
            if not evidence.best:
                self._offer(feasible(joint, AT_ONE, self.solver, self.deadline), joint)
            return self.program.objective.get(CONSTANT, Fraction(0)) if evidence.best else None
        optimum = SdpOptimum(joint, self.solver, self.deadline)
        self.unit = evidence.unit = max(self.unit, lower(joint.program.objective[joint.goal]))
        if optimum.seems_unbounded and not evidence.ray:
            self._offer(optimum.recession_direction(), joint)
        guess = optimum.value() if math.isfinite(optimum.solved.gamma) else None
        best = evidence.best
        is_known = best and guess is not None and best.value <= guess + self.slack / 2
        if not (evidence.is_settled or is_known):
            for candidate in optimum.candidates(evidence.slack_at(guess or Fraction(0))):
                if self._offer(candidate, joint):
                    break
        return guess

    def _offer(self, candidate: ProposedValues | None, joint: JointAnsatz) -> bool:
        """Hand values to the gate, and return whether it accepted them."""
        evidence, before = self.evidence, self.evidence.best
        is_accepted = candidate is not None and evidence.add(
            verified_values(evidence.program, candidate)
        )
        if evidence.best is not before:
            self.findings.joint = joint
        return is_accepted

    def _find_bound(self, joint: JointAnsatz, guess: Fraction | None) -> ProgramMoments | None:
        """Look for a lower bound or a refutation. Return the moments that guided the cuts."""
        evidence, known = self.evidence, self._equations()
        evidence.add(verified_refutation(known) or verified_bound(known, []))
        closed = self.program.reduced(
            [*known.forms, *({j: Fraction(1)} for j in self.program.margins)]
        )
        if evidence.is_settled or closed is None:
            return None
        closed = replace(closed, statements=closed.statements[: len(known.subject.requirements)])
        is_optimized = guess is not None and joint.goal is not None
        moments = ProgramMoments(joint, is_optimized, self.solver, self.deadline)
        if is_optimized and moments.by_statement:
            self.findings.moments = moments
        with suppress(OutOfTime):  # so that this order still enters the history
            has_limits, seed = not evidence.on_measures, self.settings.seed
            planes = CuttingPlanes(closed.statements, has_limits, seed, self.deadline)
            planes.add_likely(moments.values, moments.by_statement)
            if not is_optimized:  # the SDP may be infeasible, so a refutation is likely
                self._refute(known, planes, {}, 1)
            if not evidence.ray and not evidence.is_settled:
                self._raise_bound(known, planes, closed, guess)
            if is_optimized:
                self._refute(known, planes, {}, 1)
            self._refute(known, planes, {planes.margin: Fraction(-1)}, 0)
        return moments

    def _minimize(self) -> None:
        """Replace each statement by a linear inequality, if `minimize` serves them all."""
        evidence, stated = self.evidence, self.evidence.program
        quantified = {k: r for k, r in enumerate(stated.requirements) if r.domain.count > r.side}
        if not quantified or not all(map(is_minimization, quantified.values())):
            return
        tol, seed = self.settings.tol / 4, self.settings.seed
        settings = Settings(self.solver, self.deadline, tol=tol, seed=seed)
        u, slack = evidence.best.values if evidence.best else None, self.slack / 2
        minima = {k: Minimization(r, settings, u, slack) for k, r in quantified.items()}

        inner, known = self._solved({k: m.necessary for k, m in minima.items()}), self._equations()
        for farkas in filter(None, [inner.lower, inner.refutation]):
            points = {k: m.x for k, m in minima.items() if m.x is not None}
            cuts = [replace(cut, x=points.get(cut.requirement, cut.x)) for cut in farkas.cuts]
            verified = verified_bound if farkas is inner.lower else verified_refutation
            evidence.add(verified(known, cuts))
        used = (
            cut for cut in (inner.lower.cuts if inner.lower else ()) if cut.requirement in minima
        )
        variation = sum(cut.weight * minima[cut.requirement].variation for cut in used)
        self.unit = evidence.unit = max(evidence.unit, lower(variation))
        if not stated.irrational and not self._is_certified(minima, BRIEF_PROOF):
            self.minima = minima

    def _certify_at_length(self) -> None:
        """Give the proofs that were not quick their full turn. The last order gets the credit."""
        minima, self.minima, history = self.minima, {}, self.findings.history
        with suppress(LimitError):
            if minima and self._is_certified(minima, WORK_FOR_PROOF):
                history[-1] = replace(history[-1], value=self._value)
        checkpoint()

    def _is_certified(self, minima: dict[int, Minimization], work: float) -> bool:
        """Prove the minima if they are still needed, and offer the values that they allow."""
        evidence, stated = self.evidence, self.evidence.program
        if evidence.is_settled or not all(m.certify(work) for m in minima.values()):
            return False
        inner = self._solved({k: m.certified[0] for k, m in minima.items() if m.certified})
        for found in filter(None, [inner.best, inner.ray]):
            proofs: list[Any] = [identity.proof for identity in found.identities]
            for k, m in minima.items():
                proofs[k] = m.proof_at(found.values)
            candidate = ProposedValues(found.values, proofs, [()] * len(proofs))
            evidence.add(verified_values(stated, candidate))
        return True

    def _solved(self, replacements: dict[int, Requirement]) -> ProgramEvidence:
        """Solve the program with other requirements in some places."""
        stated = self.evidence.program
        listed = [replacements.get(k, r) for k, r in enumerate(stated.requirements)]
        program, tol = replace(stated, requirements=listed), self.evidence.tol / 4
        inner = Findings(ProgramEvidence(program, tol, self.evidence.on_measures))
        search(inner, replace(self.settings, progress=False))
        return inner.evidence

    def _equations(self) -> Equations:
        """Return the equations that are stated, or forced by some curves. Measures need none."""
        own = self.program.statements[: len(self.evidence.program.requirements)]
        curves = [
            (k, w) for k, s in enumerate(own) for w in [[0] * (s.count + s.side), *curves_of(s)]
        ]
        origins = [s.scaled.scaling.shift for s in own]
        return implied_equations(
            self.evidence.program, origins, [] if self.evidence.on_measures else curves
        )

    def _raise_bound(
        self, known: Equations, planes: CuttingPlanes, closed: SosProgram, guess: Fraction | None
    ) -> None:
        """Try for the best value itself, and then for ever lower bounds that would still be new."""
        evidence, best = self.evidence, self.evidence.best

        def reaches(least: Any, exchanges: int = EXCHANGES) -> bool:
            cuts = planes.cuts_for(closed.objective, least, exchanges)
            return cuts is not None and evidence.add(verified_bound(known, cuts))

        if best and lower(best.value).denominator < SIMPLE:
            reaches(best.value, exchanges=0)
        if not closed.has_objective:
            return
        if guess is not None:
            top = upper(best.value if best else guess)
            slack, least = evidence.slack_at(top), min(top, lower(guess))
            for aim in top - slack * 9 / 10, *(least - slack * k for k in WIDER_GAPS):
                if (not evidence.lower or aim > evidence.lower.bound) and reaches(aim):
                    return
        if not evidence.lower:
            reaches(None)

    def _refute(self, known: Equations, planes: CuttingPlanes, form: Linear, least: int) -> None:
        """Look for cuts that show 0 >= 1, or that no margin is positive."""
        if not self.evidence.best and not self.evidence.refutation:
            cuts = planes.cuts_for(form, Fraction(least))
            self.evidence.add(verified_refutation(known, cuts) if cuts else None)

    @property
    def _value(self) -> float | None:
        best = self.evidence.best
        return 0.0 - rounded_down(-upper(best.value)) if best else None

    def _record(self, plan: Plan, size: Size, seconds: float) -> None:
        farkas, value = self.evidence.lower, self._value
        bound = rounded_down(lower(farkas.bound)) if farkas else -math.inf
        solver, sides = self.solver.candidates(size)[0], tuple(size.sides)
        step = Step(plan.order, bound, value, solver, sides, size.variables, seconds, plan.variant)
        self.findings.history.append(step)
