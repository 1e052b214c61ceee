"""The Karush-Kuhn-Tucker system of each of CVXOPT's steps, assembled from the sparse blocks.

CVXOPT lets a caller supply this step. Its own version treats every Aₖ as dense, which makes it
tens of times slower on moment matrices, where a moment occurs in few entries.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from polyr1.sdp.program import Program, flatten
from polyr1.support.arrays import EPSILON, Matrix, Vector
from polyr1.support.resources import Pace

CHUNK_ENTRIES = 60_000  # of a dense work array, which should stay in the processor's cache
MIN_CHOLESKY_SIDE = 700  # from here on, factoring is most of a step, and Cholesky takes half of LU


class _Block:
    """One block's matrices Aⱼ, for the variables j that occur in it.

    Aⱼ has few nonzero rows r, and PAⱼP = P[r]ᵀ·(Aⱼ[r]·P) needs only those. The variables are taken
    in chunks, each with about the same number of such rows.
    """

    def __init__(self, entries: sparse.csr_array, side: int) -> None:
        used = np.unique(entries.indices)
        if len(used) > entries.shape[1] / 2:  # whole rows of H are far faster to update
            used = np.arange(entries.shape[1])
        stacked = sparse.csr_array(sparse.coo_array(entries[:, used].T).reshape((-1, side)))
        is_filled = np.diff(stacked.indptr).reshape(-1, side) > 0
        order = np.argsort(is_filled.sum(axis=1), kind="stable")
        self.used, self.chunks = used, []
        step = max(1, CHUNK_ENTRIES // max(side**2, len(used)))
        for at in range(0, len(used), step):
            chunk = order[at : at + step]
            count = max(1, is_filled[chunk[-1]].sum())
            rows = np.argsort(~is_filled[chunk], axis=1, kind="stable")[:, :count]
            self.chunks.append((used[chunk], rows, stacked[(side * chunk[:, None] + rows).ravel()]))
        # Both factors of a trace are symmetric, so their upper triangles are enough.
        i, j = np.triu_indices(side)
        self.upper, twice = i * side + j, sparse.diags_array(np.where(i < j, 2.0, 1.0))
        self.adjoint = sparse.csr_array((twice @ entries[self.upper][:, self.used]).T)

    def add_schur_complement(self, H: Matrix, P: Matrix) -> None:
        """Add trace(Aᵢ P Aⱼ P) to H[i, j]."""
        for variables, rows, A in self.chunks:
            products = P[rows].transpose(0, 2, 1) @ (A @ P).reshape(*rows.shape, len(P))
            places = variables if len(self.used) == len(H) else np.ix_(variables, self.used)
            H[places] += (self.adjoint @ products.reshape(len(rows), -1).T[self.upper]).T


def sparse_kkt_solver(program: Program, pace: Pace) -> Callable[[Any], Any]:
    """Return a `kktsolver` for `cvxopt.solvers.conelp`. It stops CVXOPT when time is up."""
    # CVXOPT puts the scalar inequalities before the matrix blocks.
    order = sorted(range(len(program.sides)), key=lambda k: program.sides[k] > 1)
    sides = [program.sides[k] for k in order]
    blocks = [_Block(program.block(k), program.sides[k]) for k in order]
    A = sparse.csr_array(sparse.vstack([program.block(k) for k in order]))
    adjoint = A.T.tocsr()
    cuts = np.cumsum(np.square(sides))[:-1]
    E, m = program.equations.toarray(), len(program.cost)
    K = np.empty((m + len(E),) * 2)  # reused, since CVXOPT needs only the latest factors

    def factor(W: Any) -> Callable[[Any, Any, Any], None]:
        if pace.must_stop():
            raise ArithmeticError("out of time")  # CVXOPT then returns its last iterate
        roots = [np.sqrt([[d]]) for d in W["di"]] + [np.array(r) for r in W["rti"]]
        K.fill(0)
        for block, R in zip(blocks, roots):
            block.add_schur_complement(K[:m, :m], R @ R.T)
        solve_system = _factorize(K, E)

        def solve(x: Any, y: Any, z: Any) -> None:
            bx, by, bz = (np.asarray(v).reshape(-1) for v in (x, y, z))
            halves = [np.triu(part.reshape(n, n)) for part, n in zip(np.split(bz, cuts), sides)]
            scaled = [R.T @ (U + np.triu(U, 1).T) @ R for U, R in zip(halves, roots)]
            pulled = adjoint @ flatten([R @ Z @ R.T for Z, R in zip(scaled, roots)])
            step = solve_system(np.concatenate([bx - pulled, by]))
            bx[:], by[:] = step[:m], step[m:]
            moved = zip(np.split(A @ step[:m], cuts), roots, scaled)
            bz[:] = flatten([-R.T @ M.reshape(R.shape) @ R - Z for M, R, Z in moved])

        return solve

    return factor


def _factorize(K: Matrix, E: Matrix) -> Callable[[Vector], Vector]:
    """Complete K = [[H, Eᵀ], [E, 0]] from its block H, equilibrate it, and factor it in place."""
    m = E.shape[1]
    if not np.isfinite(K).all():
        raise ArithmeticError("the scaling overflowed")
    diagonal = K.diagonal()[:m]
    columns = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scale = np.concatenate([columns, 1 / np.linalg.norm(E * columns, axis=1)])
    K[m:, :m], K[:m, m:] = E, E.T
    K *= scale
    K *= scale[:, None]
    K[np.diag_indices(m)] += 4 * EPSILON  # a direction that no block sees leaves H singular
    if m >= MIN_CHOLESKY_SIDE:
        with suppress(linalg.LinAlgError):
            solve = _by_cholesky(K[:m, :m], K[m:, :m])
            return lambda rhs: scale * solve(scale * rhs)
    factors = linalg.lu_factor(K.T, overwrite_a=True, check_finite=False)
    return lambda rhs: scale * linalg.lu_solve(factors, scale * rhs, check_finite=False)


def _by_cholesky(H: Matrix, E: Matrix) -> Callable[[Vector], Vector]:
    """Return a solver for Hx + Eᵀy = b and Ex = c, or raise LinAlgError.

    Adding Eᵀ times the second equation to the first makes its matrix H + EᵀE definite.
    """
    definite = E.T @ E
    definite += H
    L = linalg.cho_factor(definite.T, lower=True, overwrite_a=True, check_finite=False)[0]
    below = partial(linalg.solve_triangular, L, lower=True, check_finite=False)
    W = below(E.T)
    schur = linalg.cho_factor(W.T @ W, check_finite=False)

    def solve(rhs: Vector) -> Vector:
        b, c = np.split(rhs, [len(H)])
        w = below(b + E.T @ c)
        y = linalg.cho_solve(schur, W.T @ w - c, check_finite=False)
        return np.concatenate([below(w - W @ y, trans="T"), y])

    return solve
