"""From a solver's dual point to a bound that holds on the whole feasible set.

The solver's γ sits on the boundary of what squares can show, so we back off from it, refine the
identity down to round-off, and leave each Gram matrix a margin. `verify/quadratic_module.py`
then decides.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.rationals import backed_off
from polyr1.algebra.scaling import Scaled
from polyr1.moment.attempt import SOLVER_NOISE, Attempt
from polyr1.sdp.presolve import Presolved
from polyr1.sdp.program import Program, flatten
from polyr1.sdp.refine import magnitude, refine_dual
from polyr1.support.arrays import EPSILON, Array, Matrix, Vector
from polyr1.support.resources import Deadline
from polyr1.verify.evidence import Bound
from polyr1.verify.identity import Identity
from polyr1.verify.sublevel import Sublevel

FIRST_GAP = 5e-10  # room below γ for the refinement, relative above 1
DIVERGED = 1e7  # Gram entries this large, in scaled units, mean that there is no bound to refine
WIDE = 100  # a monomial that can grow past this is better absorbed than charged
MARGIN_ROUNDS = 3
MAX_MARGIN = 1e-6  # of the Gram matrices' size; a check that asks for more will not get it
STUCK = 1e-13  # a residual that stays above this shows that there is no room for a margin
CHEAP = 300  # moments; a larger check without a box tries fewer targets
PRECISE = 1e-11  # an identity that people will look at has no larger residual


@dataclass(frozen=True, eq=False)
class VerifiedBound:
    """A bound from the gate, and the numerical identity that shows what lies behind it."""

    evidence: Bound
    identity: Identity | None

    @property
    def value(self) -> Any:
        return self.evidence.value


@dataclass(frozen=True)
class Aim:
    """The best value known and the gap that would close the problem, in scaled units."""

    value: float = math.inf
    slack: float = 0.0


NO_AIM = Aim()


def verified_bound(
    attempt: Attempt, deadline: Deadline, aim: Aim = NO_AIM, within: Sublevel | None = None
) -> VerifiedBound | None:
    """Return a bound that passed the floating-point check, as near the aim as it gets."""
    gamma, grams, multipliers = attempt.gamma, attempt.answer.grams, attempt.answer.multipliers
    if (
        gamma is None
        or grams is None
        or multipliers is None
        or (has_diverged(attempt) and not within)
    ):
        return None
    check = Refiner(attempt, attempt.presolved, deadline, within)

    def at(target: float) -> VerifiedBound | None:
        start = plus_normalizer(attempt, grams, max(gamma - target, 0))
        moved = at_value(multipliers, attempt.presolved, target)
        return check(start, moved, aim.slack / 2 or 2 * FIRST_GAP)

    is_cheap = len(attempt.presolved.program.cost) <= CHEAP or attempt.scaled.is_compact
    return best_of_targets(at, attempt.scaled, gamma, aim, deadline, is_cheap or bool(within))


def unrefined_bound(attempt: Attempt) -> VerifiedBound | None:
    """Check an answer that is already accurate, and definite unless the feasible set is bounded."""
    grams, multipliers, module = attempt.answer.grams, attempt.answer.multipliers, attempt.module
    if grams is None or multipliers is None:
        return None
    if attempt.scaled.is_compact:
        grams = [Q + np.diag(_round_off(Q)) for Q in grams]
    multipliers = attempt.presolved.multipliers(grams, multipliers)
    bound = module.check(grams, multipliers, np.isinf(module.sizes()))[0]
    return bound and VerifiedBound(bound, Identity(attempt.relaxation.program, grams, multipliers))


def refutation(attempt: Attempt, deadline: Deadline) -> VerifiedBound | None:
    """Verify the solver's ray as -1 = Σ σ·g + Σ q·h, the Positivstellensatz for an empty set."""
    presolved, grams, ray = attempt.presolved, attempt.answer.grams, attempt.answer.multipliers
    is_ray = attempt.answer.claim == "infeasible" or not attempt.ansatz.objective
    if not is_ray or grams is None or ray is None or not (size := presolved.program.rhs @ ray) > 0:
        return None
    grams, ray = [2 * Q / size for Q in grams], 2 * ray / size
    if attempt.is_normalized and grams:
        grams = plus_normalizer(attempt, grams, 1)  # spend half of the margin on room to refine
        ray = ray * np.where(presolved.program.rhs == 0, 1, 0.5)
    small, whole = (replace(p, cost=0 * p.cost) for p in (presolved.program, presolved.original))
    costless = replace(presolved, program=small, original=whole)
    return Refiner(attempt, costless, deadline, is_refuting=True)(grams, ray, 0.5)


def has_diverged(attempt: Attempt) -> bool:
    """Return whether the Gram matrices are so large that the dual seems to have no solution."""
    return magnitude(attempt.answer.grams or []) > DIVERGED and not attempt.scaled.is_compact


def best_of_targets(
    at: Callable[[float], VerifiedBound | None],
    scaled: Scaled,
    gamma: float,
    aim: Aim,
    deadline: Deadline,
    is_cheap: bool = True,
) -> VerifiedBound | None:
    """Back off from γ by ever more, and return the best bound that `at` verifies."""
    size, best, highest = 1 + abs(gamma), None, -math.inf
    below = backed_off(Fraction(min(gamma, aim.value)), Fraction(FIRST_GAP * size))
    targets = [float(target) for target in (below if is_cheap else below[2:])]
    if aim.value - gamma < SOLVER_NOISE * size:
        aims = [aim.value - aim.slack / 50, aim.value - aim.slack / 2]
        targets = aims + [t for t in targets if t < aims[1] and is_cheap]
    # If even the lowest target fails its check, those between are not worth their time.
    for target in dict.fromkeys([targets[0], targets[-1], *targets]):
        if best and (target <= highest or deadline.passed):
            continue
        found, is_lowest = at(target), target == targets[-1]
        if found and (value := scaled.from_user(found.value)) > highest:
            best, highest = found, value
        is_clean = found and target - value < 2 * FIRST_GAP * size and not is_lowest
        if is_clean or (aim.value - highest <= aim.slack if best else is_lowest):
            break
    return best


@dataclass(frozen=True, eq=False)
class Refiner:
    """Refines dual points of one program until they pass the gate."""

    attempt: Attempt
    presolved: Presolved
    deadline: Deadline
    within: Sublevel | None = None
    is_refuting: bool = False

    def __call__(
        self, grams: list[Matrix], multipliers: Vector, allowance: float
    ) -> VerifiedBound | None:
        """Subtract the residual's maximum on the box. If that loses too much, absorb it instead."""
        module, found = self.attempt.module, None
        enough = self.attempt.scaled.to_user(self.presolved.program.rhs @ multipliers - allowance)
        sizes = module.sizes(self.within)
        wide = np.isinf(sizes) | (module.powers(self.within) > WIDE)
        if np.isfinite(sizes).all():
            goal = min(PRECISE, allowance / 50 / sizes.sum())
            near = refined_identity(self.presolved, grams, multipliers, self.deadline, goal=goal)
            near = replace(near, grams=[Q + np.diag(_round_off(Q)) for Q in near.grams])
            found = self._checked(near, np.zeros(len(sizes), dtype=bool))[0]
        if not wide.any() or (found and found.value >= enough):
            return found
        both = filter(None, [found, self._absorbed(grams, multipliers, wide)])
        return max(both, key=lambda each: each.value, default=None)

    def _absorbed(
        self, grams: list[Matrix], multipliers: Vector, wide: Array
    ) -> VerifiedBound | None:
        margins, size = [4 * _round_off(Q) for Q in grams], magnitude(grams)
        for _ in range(MARGIN_ROUNDS):
            near = refined_identity(self.presolved, grams, multipliers, self.deadline, margins)
            found, needed = self._checked(near, wide)
            if found or needed is None:
                return found
            margins = [4 * np.maximum(old, new) for old, new in zip(margins, needed)]
            widest = max(map(np.max, margins), default=0)
            if near.residual.max() > STUCK * size or widest > MAX_MARGIN * size:
                break
        return None

    def _checked(
        self, near: Identity, wide: Array
    ) -> tuple[VerifiedBound | None, list[Vector] | None]:
        module, proposal = self.attempt.module, (near.grams, near.multipliers, wide)
        bound, margins = (
            module.refute(*proposal) if self.is_refuting else module.check(*proposal, self.within)
        )
        return bound and VerifiedBound(bound, near), margins


def at_value(multipliers: Vector, presolved: Presolved, target: float) -> Vector:
    """Return the nearest multipliers whose value is the target."""
    rhs = presolved.program.rhs
    return multipliers + (target - rhs @ multipliers) * rhs / (rhs @ rhs or 1.0)


def _round_off(Q: Matrix) -> Vector:
    """Return the least margin with which a semidefinite Q can be shown definite."""
    n, diagonal = len(Q), np.abs(Q.diagonal())
    return (n + 4) * EPSILON * (2 * n * diagonal + 8 * max(diagonal.max(), 0.1))


def refined_identity(
    presolved: Presolved,
    grams: Sequence[Matrix],
    multipliers: Vector,
    deadline: Deadline,
    margins: Sequence[Vector] = (),
    goal: float = 0.0,
) -> Identity:
    """Refine a dual point whose Gram matrices stay above the margins, for the whole program."""
    program = presolved.program
    spare = [np.diag(m) for m in margins] if margins else [0 * Q for Q in grams]
    rest: Program = replace(program, cost=program.cost - program.entries.T @ flatten(spare))
    start = [(Q + Q.T) / 2 - D for Q, D in zip(grams, spare)]
    grams, multipliers = refine_dual(rest, start, multipliers, deadline, bool(margins), goal)
    grams = [(Q + Q.T) / 2 + D for Q, D in zip(grams, spare)]
    return Identity(presolved.original, grams, presolved.multipliers(grams, multipliers))


def plus_normalizer(attempt: Attempt, grams: Sequence[Matrix], amount: float) -> list[Matrix]:
    """Return the Gram matrices for a γ that is lower by `amount`, which adds to diagonals."""
    ansatz, places, grams = attempt.ansatz, defaultdict(list), [Q.copy() for Q in grams]
    for k, block in enumerate(ansatz.blocks if attempt.is_normalized else ()):
        for i, u in enumerate(() if ansatz.origins[k] else monomials.to_words(block.basis)):
            if ansatz.normalizer.terms.get(word := tuple(sorted(2 * u)), 0) > 0:
                places[word].append((k, i))
    for word, spots in places.items():
        for k, i in spots:
            grams[k][i, i] += amount * float(ansatz.normalizer[word]) / len(spots)
    return grams
