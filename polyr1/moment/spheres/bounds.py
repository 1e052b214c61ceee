"""From a solver's guess to a bound that holds on all of both spheres, round-off included."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyr1.algebra.round_off import below, eigenvalue_floor
from polyr1.moment.builder import Relaxation
from polyr1.moment.spheres.levels import Level
from polyr1.support.arrays import EPSILON, Matrix, norm


@dataclass(frozen=True, eq=False)
class RelaxedForm:
    """The form (a⊗b)ᵀB(a⊗b) at a level. The form that is meant is within `uncertainty` of it."""

    level: Level
    B: Matrix
    uncertainty: float = 0.0

    @cached_property
    def relaxation(self) -> Relaxation:
        return self.level.relaxation(self.B)

    def checked_gram(self, gram: Matrix, gamma: float) -> tuple[float, Matrix]:
        """Turn any guess at the dual point into a valid bound and its Gram matrix.

        On the spheres f - γ = vᵀQv + r, and vᵀDv = 1 for a positive diagonal D. So f is at least
        γ, plus the least eigenvalue of (Q, D), less the most that r can be.
        """
        program, D = self.relaxation.program, self.level.multiplicities
        shares = program.residual([gram], np.array([gamma])) / program.entries.sum(axis=0)
        Q = gram + (program.entries @ shares).reshape(gram.shape)
        Q = (Q + Q.T) / 2
        sizes = np.sqrt(np.outer(D, D))
        least = eigenvalue_floor(Q / sizes) - 2 * EPSILON * norm(Q / sizes)
        error = self._residual_bound(Q, gamma, sizes) + self._coefficient_error + self.uncertainty
        bound = below(gamma + below(below(least) - error))
        return bound, Q + np.diag((gamma - bound) * D)

    def _residual_bound(self, Q: Matrix, gamma: float, sizes: Matrix) -> float:
        """Bound |r| on the spheres, by writing it as vᵀRv and taking the norm of (R, D)."""
        program = self.relaxation.program
        A, norms = program.entries, program.equations.toarray()[0]
        counts = A.sum(axis=0)
        terms = np.abs(program.cost) + A.T @ np.abs(Q).ravel() + abs(gamma) * norms
        r = np.abs(program.residual([Q], np.array([gamma]))) + (counts + 3) * EPSILON / 2 * terms
        return 2 * norm(A @ (r / (A.T @ sizes.ravel())))

    @property
    def _coefficient_error(self) -> float:
        """Each coefficient adds up to 4 entries of B, and then up to s·t multiples of such sums."""
        return (self.level.s * self.level.t + 5) * EPSILON * norm(self.B)
