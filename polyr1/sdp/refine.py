"""Refining a solver's dual point until its equations hold to round-off.

A solver stops with a residual near 1e-8, which can hide a false bound. Each step here replaces Q
by (I + X)Q(I + X), which stays positive semidefinite whatever X is, and chooses X by a damped
Gauss-Newton step on the residual.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from polyr1.sdp.program import Program, flatten
from polyr1.support.arrays import EPSILON, Matrix, Vector
from polyr1.support.resources import Deadline, checkpoint

MAX_STEPS = 60
FOLLOW_UPS = 3
PATIENCE = 10  # steps in which the residual has to halve
# Where Q is forced to be singular, the steps converge only once its noise eigenvalues are cut off.
RANK_CUTS = 0, 1e-7, 1e-4
MAX_RETRY_ORDER = 1_000
MAX_DENSE_ORDER = 6_000
MAX_PRODUCT_ENTRIES = 4e7
SMALL = 4e6  # multiplications in a step, below which dense arrays are faster


def nearest_semidefinite(Q: Matrix, cut: float = 0.0) -> Matrix:
    """Return Q without its eigenvalues below the cut."""
    spectrum, vectors = np.linalg.eigh(Q)
    return Q if spectrum[0] >= cut else (vectors * spectrum * (spectrum >= cut)) @ vectors.T


def refine_dual(
    program: Program,
    grams: Sequence[Matrix],
    multipliers: Vector,
    deadline: Deadline,
    is_regular: bool = False,
    goal: float = 0.0,
) -> tuple[list[Matrix], Vector]:
    """Shrink the residual, keeping the dual's value rhs·λ and every Q positive semidefinite.

    A residual below the goal ends the search. With `is_regular`, the caller needs definite Gram
    matrices, so slow progress ends it too, and no eigenvalues are cut off.
    """
    best, least = ([nearest_semidefinite(Q) for Q in grams], multipliers), np.inf
    scale = magnitude(grams)
    is_retried = not is_regular and (len(program.cost) <= MAX_RETRY_ORDER or _is_sparse(program))
    for cut in RANK_CUTS if is_retried else [0]:
        start = [nearest_semidefinite(Q, cut * scale) for Q in best[0]]
        trial = _gauss_newton(program, start, best[1], deadline, PATIENCE // (1 + is_regular), goal)
        if (size := np.abs(program.residual(*trial)).max(initial=0)) < least:
            best, least = trial, size
        if least <= goal or not 50 * EPSILON < least / scale < RANK_CUTS[1]:
            break
    return best


def _gauss_newton(
    program: Program,
    grams: list[Matrix],
    multipliers: Vector,
    deadline: Deadline,
    patience: int,
    goal: float,
) -> tuple[list[Matrix], Vector]:
    is_sparse = _is_sparse(program)
    if sum(n**3 for n in program.sides) > MAX_PRODUCT_ENTRIES or (
        not is_sparse and len(program.cost) > MAX_DENSE_ORDER
    ):
        return grams, multipliers
    free = sparse.csr_array(program.equations * (program.rhs == 0)[:, None])
    transposed, free_normal = sparse.csr_array(program.entries.T), free.T @ free
    A, round_off = program.entries, EPSILON * magnitude(grams)
    if len(program.cost) * (sum(n**3 for n in program.sides) + len(program.cost) ** 2 / 10) < SMALL:
        A, free, free_normal = A.toarray(), free.toarray(), free_normal.toarray()

    times_gram = _product_pattern(program)
    sources = times_gram.data

    def stepped(point: _DualPoint, damping: float) -> _DualPoint:
        checkpoint()
        if point.normal is None:
            times_gram.data = flatten(point.grams)[sources]
            point.normal = 2 * (transposed @ (times_gram @ A)) + free_normal
        normal = point.normal
        shift = 16 * EPSILON * normal.diagonal() + damping * point.size
        step = _solved(normal, shift, point.residual, is_sparse)
        moves = [np.eye(len(X)) + X for X in program.split(A @ step)]
        moved = [T @ Q @ T for T, Q in zip(moves, point.grams)]
        return _DualPoint(program, moved, point.multipliers + free @ step)

    best = _DualPoint(program, grams, multipliers)
    sizes, damping = [best.size], 0.1
    for _ in range(MAX_STEPS):
        has_stalled = len(sizes) > patience and sizes[-1] > sizes[-1 - patience] / 2
        is_done = np.abs(best.residual).max(initial=0) <= max(2 * round_off, goal)
        if is_done or has_stalled or deadline.passed:
            break
        trial = stepped(best, damping)
        if trial.size >= best.size and best.size < 100 * round_off:
            break
        # Near a singular Q a long step leaves a curved valley, and the next ones come back lower.
        for _ in range(FOLLOW_UPS):
            trial = stepped(trial, damping) if best.size <= trial.size < 1 else trial
        best, damping = (trial, damping / 3) if trial.size < best.size else (best, damping * 10)
        sizes.append(best.size)
    return [nearest_semidefinite((Q + Q.T) / 2) for Q in best.grams], best.multipliers


def _is_sparse(program: Program) -> bool:
    return sum(n**4 for n in program.sides) < len(program.cost) ** 2


class _DualPoint:
    """A dual point and its residual."""

    def __init__(self, program: Program, grams: list[Matrix], multipliers: Vector) -> None:
        self.grams, self.multipliers = grams, multipliers
        self.residual = program.residual(grams, multipliers)
        self.normal: Any = None
        self.size = float(np.linalg.norm(self.residual))


def magnitude(grams: Sequence[Matrix]) -> float:
    """Return the size that round-off in the residual is relative to."""
    return max([1.0, *(float(Q.max()) for Q in grams)])


def _product_pattern(program: Program) -> sparse.csr_array:
    """Return the map from each block's X to XQ, with the numbers of Q's entries in their place."""
    block, row, column = program.positions
    sides = np.array(program.sides, dtype=int)[block]
    pointers = np.concatenate([[0], np.cumsum(sides)])
    within = np.arange(pointers[-1]) - np.repeat(pointers[:-1], sides)
    columns, sources = (
        within + np.repeat(program.offsets[block] + k * sides, sides) for k in (row, column)
    )
    return sparse.csr_array((sources, columns, pointers), shape=(len(block),) * 2)


def _solved(normal: Any, shift: Vector, rhs: Vector, is_sparse: bool) -> Vector:
    """Solve (normal + diag(shift))·x = rhs. The matrix is definite, but for round-off."""
    if is_sparse and sparse.issparse(normal):
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
        return splu(sparse.csc_matrix(normal + sparse.diags_array(shift)), **options).solve(rhs)
    shifted = normal.toarray() if sparse.issparse(normal) else normal.copy()
    shifted.flat[:: len(rhs) + 1] += shift
    _, x, has_failed = linalg.lapack.dposv(shifted.T, rhs, lower=True)
    if not has_failed:
        return x
    factors = linalg.lu_factor(shifted, overwrite_a=True, check_finite=False)
    return linalg.lu_solve(factors, rhs, check_finite=False)
