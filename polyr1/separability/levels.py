"""Witnesses from the levels: a separable matrix extends to the moments of every level."""

import numpy as np

from polyr1.algebra.round_off import raised
from polyr1.moment.builder import Block, build_relaxation
from polyr1.moment.spheres.bounds import RelaxedForm
from polyr1.moment.spheres.levels import Level
from polyr1.sdp.presolve import presolve
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Matrix
from polyr1.support.resources import Deadline, checkpoint


def level_witness(G: Matrix, level: Level, solver: Solver, deadline: Deadline) -> Matrix | None:
    """Return the W with a checked nonnegative form that this level makes least on G.

    The SDP finds the least multiple of the identity that G needs in order to extend, by fixing
    the traceless part of the marginal and minimizing its trace. W is its dual solution.
    """
    identity = np.eye(len(G))
    entries = [E - np.trace(E) / len(G) * identity for E in level.entry_matrices()]
    given = []
    for E in entries:
        checkpoint()
        given.append((level.form(E) * level.lift, float(np.sum(E * G))))
    relaxation = build_relaxation(level.norms(level.s, level.t), [Block(level.basis)], given)
    checkpoint()
    presolved = presolve(relaxation.program)
    answer = solver.solve(presolved.program, deadline)
    if answer.grams is None or answer.multipliers is None:
        return None
    W = identity - np.tensordot(presolved.multipliers(answer.grams, answer.multipliers), entries, 1)
    least, _ = RelaxedForm(level, W).checked_gram(answer.grams[0], 0.0)
    return raised(W, -least) if np.isfinite(least) else None
