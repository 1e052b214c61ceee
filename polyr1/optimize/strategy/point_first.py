"""The direct route: find the minimizers by local searches, and then Gram matrices for them."""

import math
from collections import Counter
from itertools import islice

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Words
from polyr1.algebra.rationals import clipped_float
from polyr1.moment.attempt import Attempt
from polyr1.moment.douglas_rachford import Coefficients, Face, Iterate
from polyr1.moment.extraction import gaussian_points
from polyr1.moment.plan import NewtonPolytope, Plan, QuotientBasis
from polyr1.moment.symmetry import SignSymmetry
from polyr1.optimize.points.descent import RUNAWAY, Flips, Slides, is_binary, powers
from polyr1.optimize.strategy.search import Search
from polyr1.sdp.program import Solution
from polyr1.support.arrays import Matrix, Vector

DIRECT = "direct"  # stands for the solver's name
FLIP_STARTS, SLIDE_STARTS = 400, 100
TIE = 1e-10  # in scaled units; values this close belong to minimizers alike
ROUGH = 1e-5  # and how far a value may yet fall in polishing
SAME = 0.05  # beside their size, how near two unpolished points are to count as one
MAX_HANDED_IN = 8  # of the minimizers from one round of searches, since each is checked exactly
ROUND = 40  # steps between two looks for better points
PATIENCE, PROGRESS = 4, 0.8  # if so many rounds keep this much of the residual, there is a gap
MAX_ROUNDS = 25
SHARE = 0.8  # of the time left; the rest is for the check


class Minimizers:
    """The best points that local searches have found, one for each set of mirror images."""

    def __init__(self, search: Search) -> None:
        self.search, self.scaled, problem = search, search.natural, search.natural.problem
        self.is_binary = is_binary(problem)
        self.descend = Flips(problem) if self.is_binary else Slides(problem)
        self.starts = FLIP_STARTS if self.is_binary else SLIDE_STARTS
        self.value, self.Z = math.inf, np.zeros((problem.count, 0))
        words = monomials.up_to_degree(range(problem.count), 2)
        self._even = words[SignSymmetry.of(problem).classes(words) == 0]

    @property
    def seem_endless(self) -> bool:
        """Whether the minimizers seem to form a continuum, which no list of them would span."""
        return not self.is_binary and self.Z.shape[1] > 2 * MAX_HANDED_IN

    def look_around(self) -> bool:
        """Search from random starts and from the best point so far."""
        search, scaling = self.search, self.scaled.scaling
        known = [scaling.to_z(search.best.x)] if search.best else []
        starts = search.rng.normal(size=(self.starts, search.problem.count))
        return self.look_from(np.vstack([*known, starts]).T)

    def look_from(self, starts: Matrix) -> bool:
        """Search from each column, and return whether that gave a new minimizer."""
        values, Z = self.descend(starts)
        if not len(values) or np.abs(Z[:, values.argmin()]).max() >= RUNAWAY:
            return False
        least = min(self.value, values.min())
        cutoff = least + (TIE if self.is_binary else ROUGH) * (1 + abs(least))
        order = np.argsort(values, kind="stable")[: np.sum(values <= cutoff)]
        return sum(map(self._keep, self._handed_in(self._new(Z[:, order])))) > 0

    def _new(self, Z: Matrix) -> list[Vector]:
        """Return the points that differ from each other and from the known ones, mirrors aside."""
        seen, new = powers(self._even, self.Z).T, []
        for z, mark in zip(Z.T, powers(self._even, Z).T):
            if (np.abs(seen - mark).max(axis=1) > SAME * np.abs(mark[1:]).max() + TIE).all():
                seen = np.vstack([seen, mark])
                new.append(z)
        return new

    def _handed_in(self, guesses: list[Vector]) -> list[Vector]:
        """Hand in the first guesses as points, and return the guesses that are accurate."""
        points, first = self.search.points, guesses[:MAX_HANDED_IN]
        if not self.is_binary:
            return [z for z in points.search(self.scaled, first) if z is not None]
        for z in first:
            points.check(self.scaled, z)
        return guesses

    def _keep(self, z: Vector) -> bool:
        f = self.scaled.problem.objective
        value = float(f.coefficients @ monomials.evaluate(f.words, z))
        tie = TIE * (1 + abs(value))
        if value < self.value - tie:
            self.value, self.Z = value, z[:, None]
        elif value <= self.value + tie and self._new(z[:, None]):
            self.Z = np.column_stack([self.Z, z])
        else:
            return False
        return True


def direct_attempt(search: Search, plan: Plan) -> Attempt | None:
    """Return a dense relaxation with an unchecked answer, unless there is nothing to check."""
    best = Minimizers(search)
    if not best.look_around() or not search.best:
        return None
    scaled = search.natural
    # Dropping a monomial that an equality gives by many others makes the search far slower.
    is_plain = best.is_binary and len(scaled.problem.equalities) == scaled.problem.count
    bases = plan if is_plain else plan.minus(QuotientBasis)
    bases = bases.minus(NewtonPolytope) if scaled.problem.equalities else bases
    attempt = Attempt(scaled, plan, bases.ansatz(scaled.problem))
    face, iterate = _certificate(search, attempt, best)
    if iterate.is_solution and scaled.is_compact:
        grams, gamma = iterate.grams, face.gamma
    elif iterate.is_solution:
        drop = clipped_float(search.evidence.slack / scaled.unit) / 4
        grams, gamma = face.lifted(iterate.grams, drop)
    elif scaled.is_compact:
        grams, gamma = face.shifted(iterate.grams)
    else:
        return None
    claim = "solved" if iterate.is_solution else "stalled"
    attempt.answer = Solution(DIRECT, claim, None, *face.equations.dual_point(grams, gamma))
    attempt.y = powers(attempt.relaxation.moments, best.Z[:, :MAX_HANDED_IN]).mean(axis=1)
    return attempt


def _certificate(search: Search, attempt: Attempt, best: Minimizers) -> tuple[Face, Iterate]:
    """Look for Gram matrices, and start again whenever their obstacle shows a new minimizer."""
    deadline = search.deadline.within(SHARE * search.deadline.remaining)
    bases = [block.basis for block in attempt.ansatz.blocks]
    radius = float(np.sqrt(np.mean(best.Z**2)))
    sizes = [_typical_sizes(basis, radius if radius > SAME else 1.0) for basis in bases]
    equations, is_new = Coefficients(attempt.presolved.program, sizes), True
    for _ in range(MAX_ROUNDS):
        if is_new:
            zeros = [powers(basis, best.Z) / size[:, None] for basis, size in zip(bases, sizes)]
            face = Face(equations, best.value, zeros)
            iterates, misses = face.iterates(), [math.inf] * PATIENCE
        for iterate in islice(iterates, ROUND):
            if iterate.is_solution or deadline.passed:
                return face, iterate
        if best.seem_endless:
            break
        is_new = best.look_from(_hints(search, attempt, face.obstacle(iterate.grams), best))
        misses.append(float(np.linalg.norm(face.residual(iterate.grams))))
        if not is_new and misses[-1] > PROGRESS * misses[-1 - PATIENCE]:
            break
    return face, iterate


def _hints(search: Search, attempt: Attempt, y: Vector, best: Minimizers) -> Matrix:
    """Return starts that are drawn from the moments y."""
    attempt.y = attempt.presolved.expansion @ y
    variables = [range(search.problem.count)]
    return gaussian_points(attempt.moments, variables, best.starts, search.rng).T


def _typical_sizes(basis: Words, radius: float) -> Vector:
    """Return sizes under which turning the variables keeps the length of the basis vector."""
    words = monomials.to_words(basis)
    repeats = [math.prod(map(math.factorial, Counter(word).values())) for word in words]
    return np.sqrt(repeats) * radius ** monomials.degrees(basis)
