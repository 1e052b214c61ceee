"""One relaxation of a scaled problem, built and solved. Nothing in it is verified yet."""

from collections.abc import Sequence

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Words
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.scaling import Scaled
from polyr1.moment.ansatz import IN_EXPECTATION, SMALLER, Ansatz
from polyr1.moment.plan import OptimalityConditions, Plan
from polyr1.sdp.presolve import by_linear_algebra, presolve
from polyr1.sdp.program import Solution
from polyr1.sdp.solvers import Size, Solver
from polyr1.support.arrays import EPSILON, Matrix, Vector
from polyr1.support.resources import Deadline
from polyr1.verify.quadratic_module import Expectations, QuadraticModule

SOLVER_NOISE = 1e-5  # in scaled units, how far a solver's γ may lie from the relaxation's value


class Attempt:
    """A relaxation of a scaled problem, and a solver's answer to it."""

    def __init__(
        self,
        scaled: Scaled,
        plan: Plan,
        ansatz: Ansatz | None = None,
        given: Sequence[tuple[Polynomial, float]] | None = None,
        is_feasibility: bool = False,
    ) -> None:
        ansatz = ansatz or plan.ansatz(scaled.problem)
        ansatz.size.require_memory("auto", SMALLER)
        self.scaled, self.plan, self.ansatz = scaled, plan, ansatz
        self.is_normalized = given is None
        blocks = list(zip(ansatz.origins, ansatz.blocks))
        in_mean = [block.weight[0][0] for origin, block in blocks if origin == IN_EXPECTATION]
        self.module = QuadraticModule(
            scaled,
            [(origin, block.basis) for origin, block in blocks if origin != IN_EXPECTATION],
            [condition.multipliers for condition in ansatz.vanishing],
            plan.denominator.power,
            plan.denominator.softness,
            plan.has(OptimalityConditions),
            is_feasibility,
            Expectations([(ONE, 1.0)] if given is None else given, in_mean)
            if given is not None or in_mean
            else None,
        )
        self.relaxation = self.module.relaxation
        self.presolved = presolve(self.relaxation.program)
        self.size = Size.of(self.presolved.program)
        self.answer = Solution("", "failed")
        self.y: Vector | None = None

    def solve(self, solver: Solver, name: str, deadline: Deadline) -> None:
        """Run a solver, unless linear algebra alone settles the program."""
        program = self.presolved.program
        self.answer = by_linear_algebra(program) or solver.run(name, program, deadline)
        self.y = None if self.answer.y is None else self.presolved.expansion @ self.answer.y
        # Under a denominator, the moments are those of a measure whose mass is not 1.
        if self.y is not None and self.ansatz.normalizer.degree and self.y[0] > EPSILON:
            self.y = self.y / self.y[0]

    @property
    def gamma(self) -> float | None:
        """The solver's unchecked value."""
        if self.answer.multipliers is None or self.answer.claim == "infeasible":
            return None
        return float(self.presolved.program.rhs @ self.answer.multipliers)

    def moments(self, rows: Words, columns: Words) -> Matrix:
        """Return L(rows·columnsᵀ), with NaN for what the relaxation does not have."""
        assert self.y is not None
        M = self.relaxation.matrix(self.y, rows, columns)
        if parity := self.ansatz.parity:
            M[np.not_equal.outer(parity(rows), parity(columns))] = 0
        return M

    def reach(self, points: Sequence[Vector]) -> Vector:
        """Return how far out, in each coordinate, the moments and the points put the minimizers."""
        n = self.scaled.problem.count
        spread = np.zeros(n)
        if self.y is not None:
            constant = monomials.of_degree([], 0)
            squares = np.repeat(monomials.of_degree(range(n), 1), 2, axis=1)
            mass, *second = self.moments(monomials.stack([constant, squares]), constant)[:, 0]
            if mass > 0:
                spread = np.sqrt(np.abs(np.nan_to_num(second)) / mass)
        return np.max(np.abs([np.ones(n), spread, *points]), axis=0)
