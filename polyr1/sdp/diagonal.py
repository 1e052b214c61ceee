"""Partial facial reduction: linear programs find rows of the Gram matrices that must vanish.

If some y has no positive cost, meets the homogeneous equations, and makes every block diagonal
and nonnegative, then each Gram matrix is zero where that diagonal is not (Permenter and Parrilo,
2018). Unlike `live_rows` in `presolve.py`, this sees what several equations force together.
"""

import numpy as np
from scipy import sparse

from polyr1.sdp.linear import solve_linear
from polyr1.sdp.program import Program
from polyr1.support.arrays import Array
from polyr1.support.resources import checkpoint

REACH = 1e4  # a y this much larger than the diagonal that it makes would rest on round-off


def rows_off_diagonal_faces(program: Program) -> list[Array]:
    """Return, for each block, the rows that no such y forces to vanish."""
    block, row, column = program.positions
    starts = np.concatenate([[0], np.cumsum(program.sides)]).astype(int)
    left, right = starts[block] + row, starts[block] + column
    alive = np.ones(starts[-1], dtype=bool)
    while alive.any():
        checkpoint()
        present = alive[left] & alive[right]
        off, on = (
            program.entries[np.flatnonzero(present & k)] for k in (left < right, left == right)
        )
        forced = _positive_rows(
            on, sparse.csr_array(sparse.vstack([off, program.equations])), program
        )
        if not forced.any():
            break
        alive[np.flatnonzero(alive)[forced]] = False
    return np.split(alive, starts[1:-1])


def _positive_rows(diagonal: sparse.csr_array, zero: sparse.csr_array, program: Program) -> Array:
    """Mark as many rows of diagonal·y >= 0 as can be positive, with zero·y = 0 and cost·y <= 0."""
    alone = zero.indices[zero.indptr[:-1][np.diff(zero.indptr) == 1]]
    free = np.setdiff1d(np.arange(zero.shape[1]), alone)
    D, Z, count = diagonal[:, free], zero[:, free], diagonal.shape[0]
    if not D.nnz:
        return np.zeros(count, dtype=bool)
    Z = Z[np.flatnonzero(np.diff(Z.indptr))]
    cost = sparse.csr_array(program.cost[None, free])
    # Maximize Σ t, over y and 0 <= t <= 1 with t <= Dy.
    A = sparse.bmat([[-D, sparse.eye_array(count)], [_leveled(cost), None], [_leveled(Z), None]])
    sizes = len(free), count
    rows = np.repeat([-np.inf, 0], [count + 1, Z.shape[0]]), 0
    columns = np.repeat([-REACH, 0], sizes), np.repeat([REACH, 1], sizes)
    vertex = solve_linear(np.repeat([0.0, -1.0], sizes), A, rows, columns)
    return vertex.x[len(free) :] > 0.5 if vertex else np.zeros(count, dtype=bool)


def _leveled(A: sparse.csr_array) -> sparse.csr_array:
    """Scale each row so that its least entry is 1, which the solver cannot mistake for zero."""
    least = np.full(A.shape[0], np.inf)
    np.minimum.at(least, np.repeat(np.arange(A.shape[0]), np.diff(A.indptr)), np.abs(A.data))
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(least, 1e-12)) @ A)
