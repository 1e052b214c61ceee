"""Facial reduction (Borwein and Wolkowicz, 1981), on the way to an exact identity.

Rounding needs definite Gram matrices, since a singular one has no room for any error. Often all of
them share a kernel: they lie on a face of the semidefinite cone. Then the basis is cut down to
their common range, on which they can be definite. The face comes exactly from rational zeros of
the polynomial, or else from a numerical range that looks rational. A wrong guess only fails to
round.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
from scipy import linalg, sparse

from polyr1.algebra import monomials
from polyr1.algebra.linear import Span, Sparse, Squares
from polyr1.algebra.polynomial import Polynomial, PolynomialVector
from polyr1.algebra.rationals import simple_fraction
from polyr1.exact.rounding import Cone, round_identity
from polyr1.moment.ansatz import Ansatz
from polyr1.moment.builder import Block
from polyr1.moment.extraction import numerical_rank
from polyr1.sdp.presolve import independent_rows, presolve
from polyr1.sdp.program import Program, flatten
from polyr1.sdp.refine import refine_dual
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.resources import Deadline
from polyr1.verify.quadratic_module import Terms

MAX_REDUCTIONS = 3
MAX_FILL = 300_000  # a face that makes the program this much denser is too slow to round on
HOPELESS = -1e-6  # a least eigenvalue below this is no accident of the solver
DEFINITE = 1e-6  # and one above this is none either
ROOMY = 1e-3
RANGE_TOLERANCES = 1e-8, 1e-6, 1e-4, 1e-3  # how well a numerical range may be known

Face = list[Sparse]  # the combinations of a block's basis that are still in use


def exact_identity(
    ansatz: Ansatz,
    zeros: Sequence[Sequence[Fraction]],
    solver: Solver,
    deadline: Deadline,
    short: bool = True,
) -> Terms | None:
    """Write the ansatz's objective as weighted squares by block, and a multiple of each equality.

    `zeros` are feasible points at which the objective vanishes.
    """
    program = ansatz.build([]).program
    faces = [_face_at(block, zeros, deadline) for block in ansatz.blocks]
    for _ in range(MAX_REDUCTIONS + 1):
        restricted = restricted_to(program, faces)
        if restricted.entries.nnz > program.entries.nnz + MAX_FILL:
            return None
        found = _most_definite(restricted, solver, deadline)
        if found is None:
            return None
        grams = by_block(faces, found[0])
        if terms := rounded_terms(ansatz, grams, found[1], deadline, faces, short):
            return terms
        smaller = _ranges(faces, grams)
        if smaller is None or deadline.passed:
            return None
        faces = smaller
    return None


def interior_faces(
    ansatz: Ansatz, program: Program, solver: Solver, deadline: Deadline
) -> list[Face] | None:
    """Return faces on which the ansatz's program seems to have definite Gram matrices.

    Every γ below the optimum has the same faces, so γ is left free.
    """
    faces: list[Face] | None = whole_faces(ansatz)
    for _ in range(MAX_REDUCTIONS + 1):
        if faces is None or deadline.passed:
            break
        restricted = restricted_to(program, faces)
        if restricted.entries.nnz > program.entries.nnz + MAX_FILL:
            break
        if (found := _central(restricted, solver, deadline)) is None:
            break
        if found[0] > DEFINITE:
            return faces
        faces = _ranges(faces, by_block(faces, found[1]))
    return None


def whole_faces(ansatz: Ansatz) -> list[Face]:
    """Return the faces that leave every basis as it is."""
    return [[{i: Fraction(1)} for i in range(block.side)] for block in ansatz.blocks]


def by_block(faces: Sequence[Face], grams: Sequence[Matrix]) -> list[Matrix]:
    """Return the Gram matrices of a restricted program, with an empty one for each empty face."""
    blocks = iter(grams)
    return [next(blocks) if face else np.zeros((0, 0)) for face in faces]


def face_matrix(face: Face, side: int) -> sparse.csr_array:
    """Return a row for each combination of the basis that is in use."""
    entries = [(float(c), r, i) for r, row in enumerate(face) for i, c in row.items()]
    values, rows, columns = np.reshape(entries, (-1, 3)).T
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), (len(face), side))


def rounded_terms(
    ansatz: Ansatz,
    grams: Sequence[Matrix],
    multipliers: Vector,
    deadline: Deadline,
    faces: Sequence[Face] | None = None,
    short: bool = True,
) -> Terms | None:
    """Round a numerical identity of the ansatz to an exact one."""
    faces = faces or whole_faces(ansatz)
    cones = [
        Cone([_combined(_elements(block), row) for row in face], block.weight)
        for block, face in zip(ansatz.blocks, faces)
    ]
    shifts = [monomials.to_words(condition.multipliers) for condition in ansatz.vanishing]
    ideal = [v.h * Polynomial({u: 1}) for v, words in zip(ansatz.vanishing, shifts) for u in words]
    found = round_identity(ansatz.objective, cones, grams, ideal, multipliers, deadline, short)
    if found is None:
        return None
    values = iter(found[1])

    def expanded(cone: Cone, squares: Squares) -> list[tuple[Fraction, PolynomialVector]]:
        return [(weight, _combined(cone.basis, row)) for weight, row in squares]

    multiples = [Polynomial({u: next(values) for u in words}) for words in shifts]
    return list(map(expanded, cones, found[0])), multiples


def _elements(block: Block) -> list[PolynomialVector]:
    """Return the vectors of polynomials that label a block's rows."""
    places = range(len(block.weight))
    return [
        tuple(Polynomial({word: Fraction(r == s)}) for s in places)
        for r, word in product(places, monomials.to_words(block.basis))
    ]


def _combined(basis: Sequence[PolynomialVector], row: Sparse) -> PolynomialVector:
    places = range(len(basis[0]))
    return tuple(Polynomial.combination((c, basis[i][r]) for i, c in row.items()) for r in places)


def _face_at(block: Block, zeros: Sequence[Sequence[Fraction]], deadline: Deadline) -> Face:
    """Return the combinations p for which weight·p vanishes at every zero, as it must."""
    words = [Polynomial({word: 1}) for word in monomials.to_words(block.basis)] if zeros else []
    conditions = [
        dict(enumerate(a * b for a, b in product([g(z) for g in row], [u(z) for u in words])))
        for z, row in product(zeros, block.weight)
    ]
    return Span(conditions, deadline).complement(block.side)


def restricted_to(program: Program, faces: Sequence[Face]) -> Program:
    """Return the program on the faces, without the variables that become redundant."""
    if tuple(map(len, faces)) == program.sides:
        return program
    maps = [sparse.kron(N, N) for N in map(face_matrix, faces, program.sides)]
    entries = sparse.csr_array(sparse.block_diag(maps) @ program.entries)
    entries.data[np.abs(entries.data) < 1e-14] = 0
    entries.eliminate_zeros()
    kept = independent_rows(sparse.csr_array(sparse.vstack([entries, program.equations]).T))
    sides = tuple(len(face) for face in faces if face)
    equations = program.equations[:, kept]
    return Program(program.cost[kept], sides, entries[:, kept], equations, program.rhs)


def _most_definite(
    program: Program, solver: Solver, deadline: Deadline
) -> tuple[list[Matrix], Vector] | None:
    """Return a dual point that maximizes the least eigenvalue t <= 1 of its Gram matrices."""
    if not program.sides:
        return [], np.zeros(len(program.rhs))
    trace = program.entries.T @ flatten([np.eye(n) for n in program.sides])
    slack = sparse.csr_array((len(program.rhs), 1))
    equations = sparse.vstack([[np.append(trace, 1)], sparse.hstack([program.equations, slack])])
    widened = presolve(
        Program(
            np.append(program.cost, 1.0),
            (*program.sides, 1),
            sparse.csr_array(sparse.block_diag([program.entries, [[1.0]]])),
            sparse.csr_array(equations),
            np.append(1.0, program.rhs),
        )
    )
    answer = solver.solve(widened.program, deadline)
    if answer.grams is None or answer.multipliers is None or answer.claim == "infeasible":
        return None
    t, *multipliers = widened.multipliers(answer.grams, answer.multipliers)
    if t < HOPELESS:
        return None
    grams = [Q + max(t, 0) * np.eye(len(Q)) for Q in answer.grams[:-1]]
    return refine_dual(program, grams, np.array(multipliers), deadline)


def _central(
    program: Program, solver: Solver, deadline: Deadline
) -> tuple[float, list[Matrix]] | None:
    """Maximize t such that s·cost has Gram matrices above t·I for some s >= t. Return t and them.

    Their mean eigenvalue is held to 1. Both sides of this SDP have an interior, which solvers need.
    """
    cost, count = sparse.csr_array(program.cost[None, :]), sum(program.sides) + 1
    identity = np.append(flatten([np.eye(n) for n in program.sides]), 1.0)[:, None]
    entries = sparse.csr_array(sparse.hstack([sparse.vstack([program.entries, -cost]), identity]))
    others = sparse.hstack([program.equations, sparse.csr_array((len(program.rhs), 1))])
    whole = Program(
        np.append(0 * program.cost, 1.0),
        (*program.sides, 1),
        entries,
        sparse.csr_array(sparse.vstack([(entries.T @ identity).T / count, others])),
        np.append(1.0, 0 * program.rhs),
    )
    answer = solver.solve((presolved := presolve(whole)).program, deadline)
    if answer.grams is None or answer.multipliers is None or answer.claim == "infeasible":
        return None
    t, *multipliers = presolved.multipliers(answer.grams, answer.multipliers)
    *grams, last = (count * Q + t * np.eye(len(Q)) for Q in answer.grams)
    if t < -ROOMY or (s := last[0, 0]) < DEFINITE:
        return None
    scaled = replace(program, cost=s * program.cost, rhs=0 * program.rhs)
    if t < ROOMY:  # the solver's own error could pass for a small margin
        grams = refine_dual(scaled, grams, count * np.array(multipliers), deadline)[0]
        t = min(np.linalg.eigvalsh(Q)[0] for Q in grams)
    return t, grams


def _ranges(faces: Sequence[Face], grams: Sequence[Matrix]) -> list[Face] | None:
    """Return the faces cut down to the ranges of the Gram matrices, if those look rational."""
    spectra = [np.linalg.eigh(Q) for Q in grams]
    everything = np.sort(np.concatenate([[1.0], *(values for values, _ in spectra)]))[::-1]
    if (rank := numerical_rank(everything)) == len(everything):
        return None
    smaller = []
    for face, (values, vectors) in zip(faces, spectra):
        rows = _rational_rows(vectors[:, values >= everything[rank - 1]].T)
        if rows is None:
            return None
        parts = [Polynomial(combination) for combination in face]
        smaller.append([Polynomial.sum(p * c for p, c in zip(parts, row)).terms for row in rows])
    return smaller


def _rational_rows(V: Matrix) -> list[list[Fraction]] | None:
    """Return the echelon form of the rows, if its entries are near simple fractions."""
    if not len(V):
        return []
    pivots = np.sort(linalg.qr(V, mode="r", pivoting=True)[1][: len(V)])
    echelon = np.linalg.solve(V[:, pivots], V).tolist()
    for tolerance in RANGE_TOLERANCES:
        rows = [[simple_fraction(c, tolerance) for c in row] for row in echelon]
        if not any(None in row for row in rows):
            return [[c or Fraction(0) for c in row] for row in rows]
    return None
