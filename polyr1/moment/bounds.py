"""From a solver's dual point to a bound that holds on the whole feasible set.

The solver's γ sits on the boundary of what squares can show, so we back off from it, refine the
identity down to round-off, and leave each Gram matrix a margin. `verify/identity.py`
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
from polyr1.algebra.intervals import Box
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import backed_off
from polyr1.algebra.scaling import radius_of
from polyr1.moment.attempt import SOLVER_NOISE, Attempt
from polyr1.sdp.presolve import Presolved
from polyr1.sdp.program import Program, flatten
from polyr1.sdp.refine import magnitude, refine_dual
from polyr1.support.arrays import EPSILON, SAFETY, Array, Matrix, Vector
from polyr1.support.resources import Deadline
from polyr1.verify.identity import Identity, checked

FIRST_GAP = 5e-10  # room below γ for the refinement, relative above 1
DIVERGED = 1e7  # Gram entries this large, in scaled units, mean that there is no bound to refine
WIDE = 100  # a monomial that can grow past this is better absorbed than charged
MARGIN_ROUNDS = 3
MAX_MARGIN = 1e-6  # of the Gram matrices' size; a check that asks for more will not get it
STUCK = 1e-13  # a residual that stays above this shows that there is no room for a margin
CHEAP = 300  # moments; a larger check without a box tries fewer targets
PRECISE = 1e-11  # an identity that people will look at has no larger residual


Found = tuple[float, Identity] | None  # a bound in scaled units, and the identity behind it


@dataclass(frozen=True, eq=False)
class VerifiedBound:
    """A bound in the user's units, infinite for an empty set, and the identity behind it."""

    value: Any
    identity: Identity | None
    is_exact: bool = False

    def needs_rational_data(self, problem: Problem) -> bool:
        """Return whether it is exact only for the rounded values of irrational coefficients."""
        return self.is_exact and problem.irrational is not None


@dataclass(frozen=True)
class Aim:
    """The best value known and the gap that would close the problem, in scaled units."""

    value: float = math.inf
    slack: float = 0.0


NO_AIM = Aim()


def verified_bound(
    attempt: Attempt, deadline: Deadline, aim: Aim = NO_AIM, box: Box | None = None
) -> VerifiedBound | None:
    """Return a bound that passed the floating-point check, as near the aim as it gets.

    With a box in z, the bound holds only for the feasible points in it.
    """
    gamma, grams, multipliers = attempt.gamma, attempt.answer.grams, attempt.answer.multipliers
    if gamma is None or grams is None or multipliers is None or (has_diverged(attempt) and not box):
        return None
    radius = attempt.scaled.radius if box is None else radius_of(box)
    check = Refiner(attempt, attempt.presolved, radius, deadline)

    def at(target: float) -> Found:
        start = plus_normalizer(attempt, grams, max(gamma - target, 0))
        moved = at_value(multipliers, attempt.presolved, target)
        return check(start, moved, aim.slack / 2 or 2 * FIRST_GAP)

    is_cheap = len(attempt.presolved.program.cost) <= CHEAP or bool(np.isfinite(radius).all())
    found = best_of_targets(at, gamma, aim, deadline, is_cheap)
    return found and VerifiedBound(attempt.scaled.to_user(found[0]), found[1])


def unrefined_bound(attempt: Attempt, deadline: Deadline) -> VerifiedBound | None:
    """Check an answer that is already accurate, and definite unless the feasible set is bounded."""
    grams, multipliers, scaled = attempt.answer.grams, attempt.answer.multipliers, attempt.scaled
    if grams is None or multipliers is None:
        return None
    presolved = attempt.presolved
    sizes = SAFETY * attempt.mass * Refiner(attempt, presolved, scaled.radius, deadline).powers()
    if scaled.is_compact:
        grams = [Q + np.diag(_round_off(Q)) for Q in grams]
    identity = Identity(presolved.original, grams, presolved.multipliers(grams, multipliers))
    check = checked(identity, sizes, np.isinf(sizes))
    return (
        VerifiedBound(scaled.to_user(check.bound), identity) if check and check.is_sound else None
    )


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
    found = Refiner(attempt, costless, attempt.scaled.radius, deadline)(grams, ray, 0.5)
    return VerifiedBound(math.inf, found[1]) if found and found[0] > 0 else None


def has_diverged(attempt: Attempt) -> bool:
    """Return whether the Gram matrices are so large that the dual seems to have no solution."""
    return magnitude(attempt.answer.grams or []) > DIVERGED and not attempt.scaled.is_compact


def best_of_targets(
    at: Callable[[float], Found],
    gamma: float,
    aim: Aim,
    deadline: Deadline,
    is_cheap: bool = True,
) -> Found:
    """Back off from γ by ever more, and return the best bound that `at` verifies."""
    size, best = 1 + abs(gamma), None
    below = backed_off(Fraction(min(gamma, aim.value)), Fraction(FIRST_GAP * size))
    targets = [float(target) for target in (below if is_cheap else below[2:])]
    if aim.value - gamma < SOLVER_NOISE * size:
        aims = [aim.value - aim.slack / 50, aim.value - aim.slack / 2]
        targets = aims + [t for t in targets if t < aims[1] and is_cheap]
    # If even the lowest target fails its check, those between are not worth their time.
    for target in dict.fromkeys([targets[0], targets[-1], *targets]):
        if best and (target <= best[0] or deadline.passed):
            continue
        found, is_lowest = at(target), target == targets[-1]
        best = found if found and (best is None or found[0] > best[0]) else best
        is_clean = found and target - found[0] < 2 * FIRST_GAP * size and not is_lowest
        if is_clean or (aim.value - best[0] <= aim.slack if best else is_lowest):
            break
    return best


@dataclass(frozen=True, eq=False)
class Refiner:
    """Refines dual points of one program until they pass the check, given bounds on |z|."""

    attempt: Attempt
    presolved: Presolved
    radius: Vector
    deadline: Deadline

    def __call__(self, grams: list[Matrix], multipliers: Vector, allowance: float) -> Found:
        """Subtract the residual's maximum on the box. If that loses too much, absorb it instead."""
        enough = self.presolved.program.rhs @ multipliers - allowance
        powers = self.powers()
        sizes = SAFETY * self.attempt.mass * powers
        wide = np.isinf(sizes) | (powers > WIDE)
        found = (
            [self._charged(grams, multipliers, sizes, allowance)]
            if np.isfinite(sizes).all()
            else []
        )
        if wide.any() and not any(each and each[0] >= enough for each in found):
            found.append(self._absorbed(grams, multipliers, sizes, wide))
        return max(filter(None, found), key=lambda each: each[0], default=None)

    def powers(self) -> Vector:
        """Bound each monomial over the plan's denominator, which is at least (‖z‖²/softness)ᵏ."""
        moments, denominator = self.attempt.relaxation.moments, self.attempt.plan.denominator
        degrees = monomials.degrees(moments)
        k = np.minimum(degrees // 2, denominator.power)
        with np.errstate(over="ignore"):
            damped = float(denominator.softness) ** k * self.radius.max(initial=1) ** (
                degrees - 2 * k
            )
            return np.minimum(monomials.evaluate(moments, self.radius), damped) + 1e-300

    def _charged(
        self, grams: list[Matrix], multipliers: Vector, sizes: Vector, allowance: float
    ) -> Found:
        goal = min(PRECISE, allowance / 50 / sizes.sum())
        near = refined_identity(self.presolved, grams, multipliers, self.deadline, goal=goal)
        near = replace(near, grams=[Q + np.diag(_round_off(Q)) for Q in near.grams])
        check = checked(near, sizes, np.zeros(len(sizes), dtype=bool))
        return (check.bound, near) if check and check.is_sound else None

    def _absorbed(
        self, grams: list[Matrix], multipliers: Vector, sizes: Vector, wide: Array
    ) -> Found:
        margins, size = [4 * _round_off(Q) for Q in grams], magnitude(grams)
        for _ in range(MARGIN_ROUNDS):
            near = refined_identity(self.presolved, grams, multipliers, self.deadline, margins)
            if (check := checked(near, sizes, wide)) is None or check.is_sound:
                return (check.bound, near) if check else None
            margins = [4 * np.maximum(old, new) for old, new in zip(margins, check.margins)]
            widest = max(map(np.max, margins), default=0)
            if near.residual.max() > STUCK * size or widest > MAX_MARGIN * size:
                break
        return None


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
