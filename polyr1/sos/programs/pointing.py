"""The textbook SDP of a program. Its moments point to where the statements are tight."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.sdp.presolve import by_linear_algebra, presolve
from polyr1.sdp.solvers import Solver
from polyr1.sos.programs.joint import Joint
from polyr1.sos.programs.linear import CONSTANT, Linear
from polyr1.sos.programs.sampling import Hint
from polyr1.support.arrays import Vector
from polyr1.support.resources import Deadline

OFF_CENTER = 20  # spreads; moments this far from the origin have lost too many digits


class Pointing:
    """The unpruned relaxation, solved. None of it is checked.

    Unless it `is_optimized`, it asks instead by how much the statements fail at the least.
    """

    def __init__(self, joint: Joint, is_optimized: bool) -> None:
        self.joint, self._goal = joint, joint.goal if is_optimized else None
        self._free = [j for j in joint.program.unknowns if j != self._goal]
        ansatz = joint.whole({CONSTANT: Fraction(1)}, self._free)
        if not is_optimized:
            plain = (b.basis for b, origin in zip(ansatz.blocks, ansatz.origins) if not origin)
            squares = (tuple(sorted(2 * u)) for basis in plain for u in monomials.to_words(basis))
            ansatz = replace(ansatz, normalizer=Polynomial(dict.fromkeys(squares, Fraction(1))))
        self.relaxation = ansatz.build()
        self.y: Vector | None = None
        self.values: Linear = {CONSTANT: Fraction(1)}
        self.gamma = np.nan

    def solved(self, solver: Solver, deadline: Deadline) -> "Pointing":
        presolved = presolve(self.relaxation.program)
        answer = by_linear_algebra(presolved.program) or solver.solve(presolved.program, deadline)
        if answer.y is not None:
            self.y = presolved.expansion @ answer.y
        if answer.y is not None and answer.grams is not None and answer.multipliers is not None:
            self.gamma, *rest = presolved.multipliers(answer.grams, answer.multipliers).tolist()
            self.values |= dict(zip(reversed(self._free), map(Fraction, reversed(rest))))
            self.values |= {} if self._goal is None else {self._goal: -Fraction(self.gamma)}
        return self

    @property
    def hints(self) -> dict[int, Hint]:
        """The moments of each statement."""
        if self.y is None:
            return {}
        joint, solved = self.joint, (self.relaxation, self.y)
        return {
            k: Hint(partial(joint.moments, k, *solved), joint.masses(k, *solved), joint.plan.order)
            for k in range(len(joint.program.statements))
        }

    def better_centers(self, is_coarse: bool) -> dict[int, Vector]:
        """Return each statement's mean in the user's variables, if it is worth moving there.

        That is so if a mean lies far off its box, or if the scaling `is_coarse` for the tolerance.
        """
        centers, is_far = {}, False
        for k, hint in self.hints.items():
            s = self.joint.program.statements[k]
            basis = monomials.up_to_degree(range(s.count), 1)
            M = hint.moments(basis, basis)
            if (
                s.count
                and (is_coarse or not s.is_compact)
                and M[0, 0] > 1e-7
                and np.isfinite(M).all()
            ):
                mean, square = M[0, 1:] / M[0, 0], M.diagonal()[1:] / M[0, 0]
                is_off = (mean**2 > OFF_CENTER**2 * (square - mean**2)) & (np.abs(mean) > 0.1)
                is_far |= bool(is_off.any())
                centers[k] = s.scaled.scaling.to_x(np.append(mean, np.zeros(s.side)))[: s.count]
        return centers if is_far or is_coarse else {}

    def integral(self, k: int, p: Polynomial) -> float:
        """Return L(p) for one statement, in the user's units. NaN if it lacks some moment."""
        s, objective = self.joint.program.statements[k], self.joint.program.objective
        q = s.scaled.scaling.in_z(p * self.joint.denominators[k])
        unit = Fraction(1) if self._goal is None else objective[self._goal]
        return float(unit / s.unit) * float(
            q.coefficients @ self.hints[k].moments(q.words, ONE.words)[:, 0]
        )
