"""Bounds from identities in rational arithmetic, for Gram matrices that must be singular.

Where f grows more slowly along some way to infinity, every Gram matrix is singular. After facial
reduction they can be definite, so the relaxation is solved again on the face, and then rounded.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from polyr1.moment.ansatz import Ansatz
from polyr1.moment.attempt import Attempt
from polyr1.moment.bounds import (
    NO_AIM,
    Aim,
    Refiner,
    VerifiedBound,
    at_value,
    best_of_targets,
    has_diverged,
    plus_normalizer,
    refined_identity,
)
from polyr1.moment.facial_reduction import (
    Face,
    Terms,
    by_block,
    exact_identity,
    face_matrix,
    interior_faces,
    restricted_to,
    rounded_terms,
)
from polyr1.sdp.presolve import Presolved, by_linear_algebra, presolve
from polyr1.sdp.program import Program, Solution
from polyr1.sdp.refine import magnitude
from polyr1.sdp.solvers import Solver
from polyr1.support.resources import Deadline
from polyr1.verify.identity import Identity
from polyr1.verify.quadratic_module import QuadraticModule

EXACT_MARGINS = 1e-13, 1e-11


def bound_by_rounding(
    attempt: Attempt, solver: Solver, deadline: Deadline, aim: Aim = NO_AIM
) -> VerifiedBound | None:
    """Return a bound from an identity in rational arithmetic."""
    if attempt.gamma is None or attempt.module.expectations or has_diverged(attempt):
        return None
    if (
        on_face := OnFace.found(attempt.ansatz, attempt.relaxation.program, solver, deadline)
    ) is None:
        return None
    at = partial(on_face.rounded, attempt.module)
    return best_of_targets(at, attempt.scaled, on_face.gamma, aim, deadline)


def rough_bound(attempt: Attempt, solver: Solver, deadline: Deadline) -> VerifiedBound | None:
    """Return a bound some percent below a negative γ, verified in floating point or exactly."""
    gamma, grams, multipliers = attempt.gamma, attempt.answer.grams, attempt.answer.multipliers
    if gamma is None or grams is None or multipliers is None or has_diverged(attempt):
        return None
    room, check = abs(gamma) / 10 + 1e-4, Refiner(attempt, attempt.presolved, deadline)
    moved = at_value(multipliers, attempt.presolved, gamma - room)
    if found := check(plus_normalizer(attempt, grams, room), moved, room):
        return found
    on_face = OnFace.found(attempt.ansatz, attempt.relaxation.program, solver, deadline)
    return on_face.rounded(attempt.module, 1.1 * on_face.gamma - 1e-4) if on_face else None


def refutation_by_rounding(
    attempt: Attempt, solver: Solver, deadline: Deadline
) -> VerifiedBound | None:
    """Find -1 = Σ σ·g + Σ q·h exactly, which shows that no point is feasible."""
    grams, ray = attempt.answer.grams, attempt.answer.multipliers
    if (
        attempt.answer.claim != "infeasible"
        or grams is None
        or ray is None
        or attempt.module.expectations
    ):
        return None
    ansatz = replace(attempt.ansatz, objective=-attempt.ansatz.normalizer).pruned(given=[])
    if not (terms := exact_identity(ansatz, [], solver, deadline, short=False)):
        return None
    squares = [(origin, block.basis) for origin, block in zip(ansatz.origins, ansatz.blocks)]
    bound = replace(attempt.module, squares=squares).check_exactly(None, terms)
    near = Identity(attempt.relaxation.program, grams, attempt.presolved.multipliers(grams, ray))
    return bound and VerifiedBound(bound, near)


@dataclass(frozen=True, eq=False)
class OnFace:
    """An ansatz's program, solved on faces where its Gram matrices can be definite."""

    ansatz: Ansatz
    whole: Program
    faces: list[Face]
    presolved: Presolved
    answer: Solution
    deadline: Deadline

    @classmethod
    def solved(
        cls, ansatz: Ansatz, whole: Program, faces: list[Face], solver: Solver, deadline: Deadline
    ) -> "OnFace":
        presolved = presolve(restricted_to(whole, faces))
        answer = by_linear_algebra(presolved.program) or solver.solve(presolved.program, deadline)
        return cls(ansatz, whole, faces, presolved, answer, deadline)

    @classmethod
    def found(
        cls, ansatz: Ansatz, whole: Program, solver: Solver, deadline: Deadline
    ) -> "OnFace | None":
        """Look for the faces, and solve there."""
        if (faces := interior_faces(ansatz, whole, solver, deadline)) is None:
            return None
        on_face = cls.solved(ansatz, whole, faces, solver, deadline)
        return on_face if math.isfinite(on_face.gamma) else None

    @property
    def gamma(self) -> float:
        """The solver's unchecked value, or NaN."""
        if self.answer.multipliers is None or self.answer.claim == "infeasible":
            return math.nan
        return float(self.presolved.program.rhs @ self.answer.multipliers)

    def rounded(self, module: QuadraticModule, target: float) -> VerifiedBound | None:
        """Prove a bound in rational arithmetic."""
        if (found := self.terms(Fraction(target))) is None:
            return None
        near = found[1]
        spread = zip(
            map(face_matrix, self.faces, self.whole.sides), by_block(self.faces, near.grams)
        )
        identity = Identity(self.whole, [N.T @ Q @ N for N, Q in spread], near.multipliers)
        bound = module.check_exactly(Fraction(target), found[0])
        return bound and VerifiedBound(bound, identity)

    def terms(self, target: Fraction) -> tuple[Terms, Identity] | None:
        """Return the exact identity for a γ, and the numerical one on the faces."""
        grams, multipliers = self.answer.grams, self.answer.multipliers
        assert grams is not None and multipliers is not None
        ansatz, deadline = self.ansatz, self.deadline
        excess = replace(ansatz, objective=ansatz.objective - ansatz.normalizer * target)
        moved = at_value(multipliers, self.presolved, float(target))
        for margin in np.multiply(EXACT_MARGINS, magnitude(grams)):
            margins = [np.full(len(Q), margin) for Q in grams]
            near = refined_identity(self.presolved, grams, moved, deadline, margins)
            if near.residual.max(initial=0) > 1e3 * margin:
                return None
            parts, rest = by_block(self.faces, near.grams), near.multipliers[1:]
            if terms := rounded_terms(excess, parts, rest, deadline, self.faces, short=False):
                return terms, near
        return None
