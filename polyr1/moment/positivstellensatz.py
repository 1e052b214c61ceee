"""Exact Positivstellensatz certificates: Putinar's identity for a bound, in rational numbers."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

from polyr1.algebra.polynomial import ONE, Polynomial, PolynomialVector
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled, Scaling, unit_of
from polyr1.errors import LimitError
from polyr1.exact.identity import Proof, Square
from polyr1.moment.attempt import SOLVER_NOISE, Attempt
from polyr1.moment.facial_reduction import Terms, exact_identity
from polyr1.moment.plan import (
    MAX_PRODUCT_FACTORS,
    BoundProducts,
    Denominator,
    NewtonPolytope,
    OptimalityConditions,
    PairProducts,
    Plan,
    QuotientBasis,
)
from polyr1.moment.sparsity import CorrelativeSparsity
from polyr1.moment.symmetry import SignBlocks
from polyr1.sdp.solvers import Size, Solver
from polyr1.support.resources import Deadline


def standard_plan(order: int) -> Plan:
    """Return the plan with all that costs little and cannot lower the bound."""
    return Plan(order, (BoundProducts(), QuotientBasis(), SignBlocks(), NewtonPolytope()))


def stronger_plans(problem: Problem, first: Plan) -> Iterator[Plan]:
    """Yield ever stronger plans, from the one that gave the numerical bound."""
    yield (first := first.minus(OptimalityConditions))
    for raised in 1, 2:
        plan = replace(first, order=first.order + raised)
        if problem.is_constrained:
            yield plan
        if 2 <= len(problem.inequalities) <= MAX_PRODUCT_FACTORS:
            yield plan.plus(PairProducts())
        denominator = replace(first.denominator, power=first.denominator.power + raised)
        yield plan.plus(denominator).minus(CorrelativeSparsity)


@dataclass
class Prover:
    """Looks for proofs with the bases of one plan, and returns them in the user's variables."""

    scaled: Scaled
    plan: Plan
    solver: Solver
    deadline: Deadline

    def __post_init__(self) -> None:
        try:
            ansatz = self.plan.minus(NewtonPolytope).ansatz(self.scaled.problem)
        except LimitError:
            self._size, self.building_cost = Size(0, []), math.inf
            return
        # The multiples of the equalities are eliminated densely, unless they are binomials.
        rows = sum(len(v.multipliers) for v in ansatz.vanishing if len(v.h.terms) > 2)
        self._size, self.building_cost = ansatz.size, 0.01 + 3e-10 * rows**3

    @property
    def cost(self) -> float:
        """An estimate for one proof, which is infinite if there is no room for it."""
        solving = 2 * self.solver.seconds(self._size)
        return 2 * self.building_cost + solving + rounding_cost(self._size)

    def highest_bound(self) -> Generator[float, None, Fraction | float]:
        """Solve the relaxation once. No bound above the number returned is worth a try."""
        yield self.building_cost
        try:
            attempt = Attempt(self.scaled, self.plan)
        except LimitError:
            return -math.inf
        self._size = attempt.size
        yield self.solver.seconds(attempt.size)
        attempt.solve(self.solver, self.solver.candidates(attempt.size)[0], self.deadline)
        if (gamma := attempt.gamma) is None:
            return -math.inf if attempt.answer.claim == "unbounded" else math.inf
        noise = SOLVER_NOISE if attempt.answer.claim == "solved" else 100 * SOLVER_NOISE
        return self.scaled.to_user(gamma + noise * (1 + abs(gamma)))

    def prove(self, bound: Fraction, zeros: Sequence[Sequence[Fraction]] = ()) -> Proof | None:
        """Prove the bound, which the objective takes at each of the feasible `zeros`."""
        scaled, scaling = self.scaled, self.scaled.scaling
        denominator = plain_denominator(scaling, self.plan, scaled.problem.count)
        if not (excess := scaled.original.objective - scaled.original.divisor * bound):
            return Proof(bound, [], [])
        if self.deadline.passed:
            return None
        target = scaling.in_z(denominator * excess)
        unit = unit_of(target)
        problem = replace(scaled.problem, objective=target * (1 / unit), divisor=ONE)
        try:
            ansatz = self.plan.minus(NewtonPolytope, Denominator).ansatz(problem).pruned(given=[])
            points = [scaling.exact_z(x) for x in zeros]
            terms = exact_identity(ansatz, points, self.solver, self.deadline)
        except LimitError:
            return None
        if terms is None:
            return None
        return Proof(bound, *in_user_variables(scaled, ansatz.origins, terms, unit), denominator)


def rounding_cost(size: Size) -> float:
    """Estimate the cost of rounding Gram matrices to an exact identity."""
    return sum(3e-5 * n**2 + 1e-7 * n**3 for n in size.sides)


def in_user_variables(
    scaled: Scaled, origins: Sequence[tuple[int, ...]], terms: Terms, unit: Fraction
) -> tuple[list[Square], list[Polynomial]]:
    """Return the squares and multiples of an identity in z, times the unit and in x."""
    image = cache(lambda word: scaled.scaling.in_x(Polynomial({word: Fraction(1)})))

    def in_x(p: Polynomial) -> Polynomial:
        return Polynomial.combination((c, image(word)) for word, c in p.terms.items())

    def square(weight: Fraction, vector: PolynomialVector, origin: tuple[int, ...]) -> Square:
        parts = weight * unit / scaled.weight_unit(origin), tuple(map(in_x, vector))
        matrix = origin[0] - len(scaled.problem.inequalities) if origin else -1
        return Square(*parts, origin) if matrix < 0 else Square(*parts, (), matrix)

    squares = [
        square(weight, vector, origin)
        for origin, block in zip(origins, terms[0])
        for weight, vector in block
    ]
    return squares, [in_x(q) * (unit / u) for q, u in zip(terms[1], scaled.equality_units)]


def plain_denominator(scaling: Scaling, plan: Plan, count: int) -> Polynomial:
    """Return a plan's denominator in the first `count` variables. It is plainly positive."""
    sizes = (scale + abs(shift) for scale, shift in zip(scaling.scale[:count], scaling.shift))
    norm = Polynomial({(i, i): 1 / size**2 for i, size in enumerate(sizes)})
    return (norm * (1 / plan.denominator.softness) + 1) ** plan.denominator.power
