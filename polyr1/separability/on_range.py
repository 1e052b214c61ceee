"""Nie and Zhang's test, on the range of G and with its sign symmetry. Read `nie_zhang.py` first.

Every atom is a⊗b = Σ zₛUₛ, for G's eigenvectors Uₛ with the eigenvalues λₛ > 0. So G is separable
exactly if some measure on

    K = {z : ‖z‖ = 1, and the 2×2 minors of Σ zₛUₛ vanish}

has the second moments diag(λ). There are only r = rank G unknowns. As z and -z are the same atom,
the measure may be taken even, and the forms of degree k suffice as the basis of order k. They are
needed only modulo the minors, which leaves as many as the face Fₖ of `faces.py` has dimensions.

For the orders k = 2, 3, ..., the steps are those of the test in a and b.

1. Minimize a random sum of squares over the moments of degree 2k. If the face has the side of the
   one before, every moment matrix on it is flat, and linear algebra does without the solver.
2. If there are no such moments, G is not separable. `decide.py` then seeks the witness.
3. If the moment matrix has a flat extension, extract the atoms.

For a Hermitian G, z is complex, as in Dressler, Nie and Yang's hierarchy for Hermitian tensors. The
moments then have degree k in z and in its conjugate, and a second block conjugates one factor.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.moment.builder import Block, Relaxation, build_relaxation
from polyr1.moment.hermitian import hermitian_basis
from polyr1.sdp.solvers import Size, Solver
from polyr1.separability.bipartite import Terms
from polyr1.separability.faces import (
    MAX_ORDER,
    NEAR,
    RangeFaces,
    joint_points,
    matrix_rank,
    nullity,
    prolonged,
)
from polyr1.separability.history import HierarchyStep, monomial_labels
from polyr1.support.arrays import Array, Matrix, Vector
from polyr1.support.resources import Deadline, checkpoint

METHOD = "nie-zhang"
INFEASIBLE = "empty face", "infeasible"  # the outcomes that promise a witness
PENALTY = 1e4  # on the slack, beside an objective that lies between 0 and 1
MAX_COEFFICIENTS = 1.5e6  # of a moment matrix, as a linear function of the moments
COEFFICIENT_SECONDS = 2e-6  # to build one, and for the solver's passes over it

Outcome = tuple[HierarchyStep, Terms | None]


@dataclass(frozen=True)
class RangeTest:
    """The test of one matrix."""

    faces: RangeFaces
    solver: Solver
    deadline: Deadline
    rng: np.random.Generator

    def orders(self, with_solver: bool = True) -> Iterator[Outcome]:
        """Yield a step and perhaps atoms for each order, but for those too large or too slow."""
        for order in range(2, MAX_ORDER + 1):
            outcome = self.by_linear_algebra(order)
            if outcome is None and with_solver:
                outcome = self.by_sdp(order)
            if outcome is not None:
                yield outcome
                if outcome[0].outcome in INFEASIBLE:
                    return

    def by_linear_algebra(self, order: int) -> Outcome | None:
        """Settle an order whose face is empty, or is flat and has the atoms."""
        faces = self.faces
        if not (faces.may_settle and faces.reach(order)):
            return None
        if not faces.sides[order]:
            return self._step(order, "empty face"), None
        if (terms := faces.settled_atoms(order, self.rng)) is None:
            return None
        return self._step(order, "flat", faces.moment_matrix(terms, order)), terms

    def by_sdp(self, order: int) -> Outcome | None:
        """Take the three steps at one order."""
        faces = self.faces
        if not self._is_affordable(order):
            return None

        # Steps 1 and 2
        if (relaxation := range_relaxation(faces, order, self.rng)) is None:
            return self._step(order, "infeasible"), None
        y = self.solver.solve(relaxation.program, self.deadline).y
        if y is None or not y.any():  # a solver may stall where it starts
            return self._step(order, "not solved"), None
        if y[-1] > 2 / PENALTY:  # a feasible point would have cost less
            return self._step(order, "infeasible"), None

        # Step 3: take the range of M as a face of its own, and see whether its side stays.
        M = relaxation.program.split(relaxation.program.entries @ y)[0]
        if len(M) > (n := faces.sides[order]):
            M = M[:n, :n] + 1j * M[n:, :n]
        rank = matrix_rank(M)
        face = np.tensordot(np.linalg.eigh(M)[1].T[-rank:], faces.bases[order], 1)
        terms = faces.weighed(joint_points(prolonged(face, rank), self.rng))
        is_flat = rank == matrix_rank(faces.truncated(M, order))
        outcome = "not flat" if terms is None else "flat" if is_flat else "flat extension"
        return self._step(order, outcome, M), terms

    def _is_affordable(self, order: int) -> bool:
        """Compute the faces that the order needs, but stop at one that is too large already."""
        faces = self.faces
        is_complex = np.iscomplexobj(faces.G)
        for k in range(order, order + 1 if is_complex else 2 * order + 1):
            if not faces.reach(k):
                return False
            size = Size(faces.sides[k] ** (2 if is_complex else 1), self._sides(order))
            if (coefficients := size.variables * sum(n**2 for n in size.sides)) > MAX_COEFFICIENTS:
                return False
        seconds = self.solver.seconds(size) + COEFFICIENT_SECONDS * coefficients
        return self.solver.affords(size, inf) and faces.allows(seconds)

    def _sides(self, order: int) -> tuple[int, ...]:
        f = self.faces.sides
        return (
            (2 * f[order], 2 * f[1] * f[order - 1])
            if np.iscomplexobj(self.faces.G)
            else (f[order],)
        )

    def _step(self, order: int, outcome: str, M: Matrix | None = None) -> HierarchyStep:
        """Record M₁, M₂, ..., each on monomials in z that are a basis modulo the minors."""
        faces, sides = self.faces, (self.faces.sides[order],)
        if M is None:
            return HierarchyStep.of(METHOD, order, sides, outcome)
        on_faces = [M]
        for k in range(order, 1, -1):
            on_faces.insert(0, faces.truncated(on_faces[0], k))
        words, rows = zip(*faces.monomial_bases(order))
        names = [f"z{s + 1}" for s in range(faces.rank)]
        matrices = tuple(R @ X @ R.conj().T for R, X in zip(rows, on_faces))
        labels = tuple(monomial_labels(basis, names) for basis in words)
        ranks = tuple(map(matrix_rank, on_faces))
        return HierarchyStep(METHOD, order, sides, ranks, outcome, matrices, labels)


def range_relaxation(faces: RangeFaces, order: int, rng: np.random.Generator) -> Relaxation | None:
    """Build the relaxation of one order, or return None if its equations have no solution.

    The builder's variables stand for a basis of the real forms of degree 2k modulo the minors, and
    the table writes each entry of the moment matrix in that basis. The feasible set is often a
    single point, which a solver would miss. So a last variable, the slack, is on the diagonal.
    """
    is_complex, side = np.iscomplexobj(faces.G), faces.sides[order]
    if not faces.sides[order if is_complex else 2 * order]:
        return None
    table = hermitian_basis(side) if is_complex else faces.multiplication_table(order)
    second = table
    for k in range(order, 1, -1):
        second = faces.truncated(second, k)

    # Turn the basis, so that G fixes the first variables and leaves the others free.
    turn, sizes, directions = np.linalg.svd((second.real + second.imag).reshape(len(table), -1))
    fixed, target = len(sizes) - nullity(sizes[::-1] ** 2), np.diag(faces.shares).ravel()
    values = directions @ target
    if np.linalg.norm(values[fixed:]) > NEAR * np.linalg.norm(target):
        return None
    given = [(Polynomial.variable(j), values[j] / sizes[j]) for j in range(fixed)]
    table, slack = np.tensordot(turn.T, table, 1), Polynomial.variable(len(table))

    tables = [table]
    if is_complex:
        tables = [_real_form(T) for T in (table, faces.partly_conjugated(table, order))]
    R = rng.normal(size=tables[0].shape[1:])
    objective = _linear(np.tensordot(tables[0], R.T @ R, 2))
    objective *= side / len(R) / np.linalg.norm(R, 2) ** 2
    blocks = [_block(T, slack) for T in tables] + [Block(ONE.words, ((slack,),))]
    return build_relaxation(objective + slack * PENALTY, blocks, given)


def _linear(coefficients: Vector) -> Polynomial:
    checkpoint()
    return Polynomial({(j,): c for j, c in enumerate(coefficients.tolist())})


def _block(table: Array, slack: Polynomial) -> Block:
    rows = [[*map(_linear, row)] for row in table.transpose(1, 2, 0)]
    for i, row in enumerate(rows):
        row[i] += slack
    return Block(ONE.words, tuple(map(tuple, rows)))


def _real_form(H: Array) -> Array:
    return np.block([[H.real, -H.imag], [H.imag, H.real]])
