"""Finding rational values of the unknowns, with an exact identity for each statement."""

import math
from collections.abc import Iterator
from fractions import Fraction

from polyr1.algebra.rationals import decimal_below, simple_fraction
from polyr1.moment.exact_bounds import OnFace
from polyr1.moment.facial_reduction import exact_identity, whole_faces
from polyr1.sdp.solvers import Size, Solver
from polyr1.sos.programs.joint import Candidate, Joint
from polyr1.sos.programs.linear import CONSTANT, MARGIN, Linear
from polyr1.support.resources import Deadline

BACK_OFFS = Fraction(1, 20), Fraction(1, 4), 10, 10**3, 10**5  # in units of the gap that is allowed
SOLVER_ACCURACY = 2e-7  # an optimum this close to a simple fraction is tried as that fraction
MAX_SECONDS_FOR_SIMPLE = 1  # but only if an SDP takes no longer than this
RUNAWAY = 1e5  # a scaled optimum past this suggests that there is none
AT_ONE = {CONSTANT: Fraction(1)}


def feasible(joint: Joint, fixed: Linear, solver: Solver, deadline: Deadline) -> Candidate | None:
    """Find the other unknowns, as deep inside the sums of squares as they can be."""
    free = joint.others(fixed)
    ansatz = joint.pruned(fixed, free)
    is_strict = MARGIN in joint.program.unknowns  # short numbers could round a margin to 0
    terms = exact_identity(ansatz, [], solver, deadline, short=not is_strict)
    return terms and joint.candidate(ansatz, terms, fixed, free)


def falling_direction(joint: Joint, solver: Solver, deadline: Deadline) -> Candidate | None:
    """Find a step that lowers the objective, and meets the statements without their constants."""
    assert joint.goal is not None
    return feasible(joint, {joint.goal: Fraction(-1)}, solver, deadline)


class Optimum:
    """The SDP's optimum, and exact candidates near it."""

    def __init__(self, joint: Joint, solver: Solver, deadline: Deadline) -> None:
        assert joint.goal is not None
        self.joint, self.goal, self.solver, self.deadline = joint, joint.goal, solver, deadline
        self.free = joint.others({self.goal: Fraction(0)})
        self.ansatz = joint.pruned(AT_ONE, self.free, is_optimized=True)
        self.whole = self.ansatz.build().program
        self.solved = OnFace.solved(
            self.ansatz, self.whole, whole_faces(self.ansatz), solver, deadline
        )

    @property
    def seems_unbounded(self) -> bool:
        return self.solved.answer.claim != "unbounded" and not self.solved.gamma < RUNAWAY

    def candidates(self, gap: Fraction) -> Iterator[Candidate | None]:
        """Try the optimum itself if it is simple, and then back off from it by ever more."""
        if math.isfinite(self.solved.gamma):
            yield self._at_simple_value()
            yield from self._backed_off(self.solved, BACK_OFFS[:2], gap)
            on_face = OnFace.found(self.ansatz, self.whole, self.solver, self.deadline)
            if on_face and on_face.faces != self.solved.faces:
                yield from self._backed_off(on_face, BACK_OFFS, gap)
            yield from self._backed_off(self.solved, BACK_OFFS[2:], gap)
        if self.solved.answer.claim != "unbounded":
            yield feasible(self.joint, AT_ONE, self.solver, self.deadline)

    def value(self, solved: OnFace | None = None) -> Fraction:
        """Return the objective at a solver's unchecked optimum."""
        objective, gamma = self.joint.program.objective, (solved or self.solved).gamma
        return objective.get(CONSTANT, 0) - objective[self.goal] * Fraction(gamma)

    def _at_simple_value(self) -> Candidate | None:
        if self.solver.seconds(Size.of(self.whole)) > MAX_SECONDS_FOR_SIMPLE:
            return None
        size = float(self.joint.program.objective[self.goal]) * max(1, abs(self.solved.gamma))
        if (simple := simple_fraction(self.value(), SOLVER_ACCURACY * size)) is None:
            return None
        return feasible(self.joint, self._fixed_at(simple), self.solver, self.deadline)

    def _backed_off(
        self, solved: OnFace, steps: tuple[Fraction | int, ...], gap: Fraction
    ) -> Iterator[Candidate | None]:
        for step in steps:
            fixed = self._fixed_at(-decimal_below(-self.value(solved), step * gap))
            found = solved.terms(-fixed[self.goal])
            yield found and self.joint.candidate(self.ansatz, found[0], fixed, self.free)

    def _fixed_at(self, value: Fraction) -> Linear:
        objective = self.joint.program.objective
        return AT_ONE | {self.goal: (value - objective.get(CONSTANT, 0)) / objective[self.goal]}
