"""The direct route: find the minimizers by local searches, and then Gram matrices for them.

On a large dense relaxation this is far cheaper than an SDP solver. The Gram matrices come from
`moment/douglas_rachford.py`, and pass the same check as a solver's.
"""

import math
from collections import Counter
from itertools import islice

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Words
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.moment.ansatz import dense_size
from polyr1.moment.attempt import Attempt
from polyr1.moment.bounds import unrefined_bound
from polyr1.moment.douglas_rachford import Coefficients, Face, Iterate
from polyr1.moment.extraction import gaussian_points
from polyr1.moment.plan import (
    Denominator,
    NewtonPolytope,
    OptimalityConditions,
    Plan,
    QuotientBasis,
)
from polyr1.moment.sparsity import CorrelativeSparsity
from polyr1.moment.symmetry import SignSymmetry
from polyr1.optimize.points.descent import (
    RUNAWAY,
    FlipDescent,
    ProjectedDescent,
    is_binary,
    is_two_valued,
    powers,
)
from polyr1.optimize.routes.relaxing import Record, expected_cost
from polyr1.optimize.routes.search import Search
from polyr1.sdp.program import Solution
from polyr1.support.arrays import Matrix, Vector

DIRECT = "direct"  # stands for the solver's name
FLIP_STARTS, SLIDE_STARTS = 400, 100
TIE = 1e-10  # in scaled units; values this close belong to minimizers alike
ROUGH = 1e-5  # and how far a value may yet fall in polishing
SAME = 0.05  # beside their size, how near two unpolished points are to count as one
MAX_VERIFIED = 8  # of the minimizers from one round of searches, since each is checked exactly
ROUND = 40  # steps between two looks for better points
PATIENCE, PROGRESS = 4, 0.8  # if so many rounds keep this much of the residual, there is a gap
MAX_ROUNDS = 25
MAX_SIDE = 1_000  # a matrix of this side is decomposed some hundred times
BASE_COST, COST_PER_CUBE = 1.0, 3e-8  # by the cube of that side
COST_FOR_ALL = 8  # a solver's moments show every minimizer, which is worth this much


def suits_direct_route(problem: Problem) -> bool:
    """Return whether local searches and then a certificate for their best point may close it.

    That takes binary variables, or else a smooth set with room to move in, and no inequality.
    """
    if problem.inequalities or problem.matrices or problem.strict or problem.divisor.degree:
        return False
    if dense_size(problem.count, max(2, problem.lowest_order)).sides[0] > MAX_SIDE:
        return False
    is_discrete = problem.integers or any(map(is_two_valued, problem.equalities))
    return is_binary(problem) if is_discrete else 2 * len(problem.equalities) < problem.count


def direct_cost(search: Search, plan: Plan) -> float | None:
    """Estimate the route's cost, if the user leaves it open and a solver would cost more."""
    settings, side = search.settings, dense_size(search.problem.count, plan.order).sides[0]
    is_open = search.solver.name == "auto" and settings.sparsity in ("auto", "dense")
    if not is_open or side > MAX_SIDE or plan.has(OptimalityConditions, Denominator):
        return None
    cost = (COST_FOR_ALL if settings.all_solutions else BASE_COST) + COST_PER_CUBE * side**3
    is_cheaper = cost < expected_cost(search, plan)
    return cost if is_cheaper and suits_direct_route(search.problem) else None


def solve_directly(search: Search, plan: Plan) -> None:
    """Add the points and the bound that the route finds for a plan, made dense."""
    attempt = _attempt(search, plan.minus(CorrelativeSparsity))
    if attempt and (shown := unrefined_bound(attempt)):
        Record(search).add(attempt, shown)


class Minimizers:
    """The best points that local searches have found, one for each set of mirror images."""

    def __init__(self, search: Search) -> None:
        self.search, self.scaled, problem = search, search.natural, search.natural.problem
        self.is_binary = is_binary(problem)
        self.descend = FlipDescent(problem) if self.is_binary else ProjectedDescent(problem)
        self.starts = FLIP_STARTS if self.is_binary else SLIDE_STARTS
        self.value, self.Z = math.inf, np.zeros((problem.count, 0))
        words = monomials.up_to_degree(range(problem.count), 2)
        self._even = words[SignSymmetry.of(problem).classes(words) == 0]

    @property
    def seem_endless(self) -> bool:
        """Whether the minimizers seem to form a continuum, which no list of them would span."""
        return not self.is_binary and self.Z.shape[1] > 2 * MAX_VERIFIED

    def search_widely(self) -> bool:
        """Search from random starts and from the best point so far."""
        search, scaling = self.search, self.scaled.scaling
        known = [scaling.to_z(search.best.x)] if search.best else []
        starts = search.rng.normal(size=(self.starts, search.problem.count))
        return self.search_from(np.vstack([*known, starts]).T)

    def search_from(self, starts: Matrix) -> bool:
        """Search from each column, and return whether that gave a new minimizer."""
        values, Z = self.descend(starts)
        if not len(values) or np.abs(Z[:, values.argmin()]).max() >= RUNAWAY:
            return False
        least = min(self.value, values.min())
        cutoff = least + (TIE if self.is_binary else ROUGH) * (1 + abs(least))
        order = np.argsort(values, kind="stable")[: np.sum(values <= cutoff)]
        return sum(map(self._keep, self._verified(self._new(Z[:, order])))) > 0

    def _new(self, Z: Matrix) -> list[Vector]:
        """Return the points that differ from each other and from the known ones, mirrors aside."""
        seen, new = powers(self._even, self.Z).T, []
        for z, mark in zip(Z.T, powers(self._even, Z).T):
            if (np.abs(seen - mark).max(axis=1) > SAME * np.abs(mark[1:]).max() + TIE).all():
                seen = np.vstack([seen, mark])
                new.append(z)
        return new

    def _verified(self, guesses: list[Vector]) -> list[Vector]:
        """Add the first guesses to the evidence, and return those that are accurate."""
        points, first = self.search.points, guesses[:MAX_VERIFIED]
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


def _attempt(search: Search, plan: Plan) -> Attempt | None:
    """Return a dense relaxation with an unchecked answer, unless there is nothing to check."""
    best = Minimizers(search)
    if not best.search_widely() or not search.best:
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
    attempt.y = powers(attempt.relaxation.moments, best.Z[:, :MAX_VERIFIED]).mean(axis=1)
    return attempt


def _certificate(search: Search, attempt: Attempt, best: Minimizers) -> tuple[Face, Iterate]:
    """Look for Gram matrices, and start again whenever their failure leads to a new minimizer."""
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
            if iterate.is_solution or search.deadline.passed:
                return face, iterate
        if best.seem_endless:
            break
        is_new = best.search_from(
            _starts(search, attempt, face.separating_moments(iterate.grams), best)
        )
        misses.append(float(np.linalg.norm(face.residual(iterate.grams))))
        if not is_new and misses[-1] > PROGRESS * misses[-1 - PATIENCE]:
            break
    return face, iterate


def _starts(search: Search, attempt: Attempt, y: Vector, best: Minimizers) -> Matrix:
    """Return starts that are drawn from the moments y."""
    attempt.y = attempt.presolved.expansion @ y
    variables = [range(search.problem.count)]
    return gaussian_points(attempt.moments, variables, best.starts, search.rng).T


def _typical_sizes(basis: Words, radius: float) -> Vector:
    """Return the weights of the Bombieri norm, which rotating the variables does not change."""
    words = monomials.to_words(basis)
    repeats = [math.prod(map(math.factorial, Counter(word).values())) for word in words]
    return np.sqrt(repeats) * radius ** monomials.degrees(basis)
