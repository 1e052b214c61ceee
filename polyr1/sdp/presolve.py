"""Shrinking a program before a solver sees it, without changing its value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, lsqr, splu

from polyr1.sdp.program import Program, Solution
from polyr1.support.arrays import Array, Matrix, Vector
from polyr1.support.resources import checkpoint

CANCELLED = 1e-12  # a sum this small beside its terms is zero
DEPENDENT = 1e-10  # a unit row this close to the span of the others is dropped
MAX_QR_FLOPS = 3e10  # past this only the sparse solvers apply, and they tolerate dependent rows
QUICK_FLOPS = 2e8  # a factorization this small ends before anyone needs to stop it
PANEL = 128  # rows factored between two checkpoints
WEAK_PIVOT = 0.1  # a row this much shorter than the longest waits for a later panel


@dataclass(frozen=True, eq=False)
class Presolved:
    """A smaller program in z, with y = expansion·z and only the equations `kept`."""

    original: Program
    program: Program
    expansion: sparse.csr_array
    kept: Array
    spent: Array  # the equations that eliminated a variable
    eliminated: Array  # and those variables

    @property
    def independent(self) -> Array:
        """A largest independent set of the original equations."""
        return np.union1d(self.kept, self.spent).astype(int)

    def multipliers(self, grams: Sequence[Matrix], reduced: Vector) -> Vector:
        """Return the multipliers of all the original equations."""
        full = np.zeros(len(self.original.rhs))
        full[self.kept] = reduced
        if len(self.spent):
            square = self.original.equations[self.spent][:, self.eliminated]
            residual = self.original.residual(grams, full)[self.eliminated]
            full[self.spent] = splu(sparse.csc_matrix(square.T)).solve(residual)
        return full


def presolve(program: Program) -> Presolved:
    """Substitute equations with one or two terms, such as x² = 1 gives, and drop dependent ones."""
    N = sparse.eye_array(len(program.cost), format="csr")
    free = np.arange(len(program.cost))
    spent: list[int] = []
    eliminated: list[int] = []
    E = _product(program.equations, N)
    while len(short := np.flatnonzero(np.isin(np.diff(E.indptr), (1, 2)) & (program.rhs == 0))):
        checkpoint()
        pivots, first = np.unique(E.indices[E.indptr[short + 1] - 1], return_index=True)
        spent.extend(short[first])
        eliminated.extend(free[pivots])
        N = N @ _substitution(E[short[first]], pivots)
        free = np.delete(free, pivots)
        E = _product(program.equations, N)

    entries = _product(program.entries, N)
    cost = _product(sparse.csr_array(program.cost[None, :]), N).toarray()[0]
    used = np.unique(np.concatenate([entries.indices, E.indices, np.flatnonzero(cost)]))
    kept = independent_rows(sparse.csr_array(sparse.hstack([E, program.rhs[:, None]])))
    smaller = Program(
        cost[used], program.sides, entries[:, used], E[kept][:, used], program.rhs[kept]
    )
    return Presolved(program, smaller, N[:, used], kept, np.array(spent), np.array(eliminated))


def _product(A: sparse.csr_array, N: sparse.csr_array) -> sparse.csr_array:
    """Return AN without the round-off that cancellation leaves."""
    product = A @ N
    result = sparse.csr_array(product.multiply(abs(product) > CANCELLED * (abs(A) @ abs(N))))
    result.eliminate_zeros()
    result.sort_indices()
    return result


def _substitution(rows: sparse.csr_array, pivots: Array) -> sparse.csr_array:
    """Return the map onto the solutions of short rows, each solved for its last variable."""
    count = rows.shape[1]
    first, last = rows.indptr[:-1], rows.indptr[1:] - 1
    parent, ratio = np.arange(count), np.ones(count)
    parent[pivots] = rows.indices[first]
    ratio[pivots] = np.where(first == last, 0.0, -rows.data[first] / rows.data[last])
    while (parent != parent[parent]).any():
        ratio, parent = ratio * ratio[parent], parent[parent]
    chains = sparse.csr_array((ratio, (np.arange(count), parent)), shape=(count, count))
    return chains[:, np.delete(np.arange(count), pivots)]


def independent_rows(E: sparse.csr_array) -> Array:
    """Return a largest independent set of rows, by a pivoted QR factorization."""
    rows, columns = np.flatnonzero(abs(E).sum(axis=1)), np.unique(E.indices)
    if _flops(len(rows), len(columns)) > QUICK_FLOPS and (own := _with_own_column(E)).any():
        others = np.flatnonzero(~own)
        return np.union1d(np.flatnonzero(own), others[independent_rows(E[others])])
    if len(rows) < 2 or _flops(len(rows), len(columns)) > MAX_QR_FLOPS:
        return rows
    dense = E[rows][:, columns].toarray()
    dense /= np.linalg.norm(dense, axis=1, keepdims=True)
    if _flops(*dense.shape) > QUICK_FLOPS:
        return np.sort(rows[_pivots_by_panels(dense)])
    R, order = linalg.qr(dense.T, mode="r", pivoting=True)
    return np.sort(rows[order[: np.sum(np.abs(R.diagonal()) > DEPENDENT)]])


def _with_own_column(E: sparse.csr_array) -> Array:
    """Mark rows that are plainly independent: each has a large entry where the rest have none."""
    A = sparse.coo_array(E)
    is_large = np.abs(A.data) > WEAK_PIVOT * abs(E).max(axis=1).toarray().ravel()[A.row]
    own = np.zeros(E.shape[0], dtype=bool)
    while True:
        checkpoint()
        left = ~own[A.row]
        is_alone = np.bincount(A.col[left], minlength=E.shape[1])[A.col] == 1
        if not len(found := A.row[left & is_large & is_alone]):
            return own
        own[found] = True


def _pivots_by_panels(rest: Matrix) -> list[int]:
    """Factor the longest rows, project them out of the rest, and repeat."""
    pivots: list[int] = []
    rows = np.arange(len(rest))
    while True:
        checkpoint()
        lengths = np.sqrt(np.einsum("ij,ij->i", rest, rest))
        order = np.argsort(-lengths, kind="stable")[: np.sum(lengths > DEPENDENT)]
        if not len(order):
            return pivots
        rows, rest = rows[order], rest[order]
        Q, R, chosen = linalg.qr(rest[:PANEL].T, mode="economic", pivoting=True)
        rank = max(1, np.sum(np.abs(R.diagonal()) > max(DEPENDENT, WEAK_PIVOT * lengths.max())))
        pivots.extend(rows[chosen[:rank]])
        rest -= (rest @ Q[:, :rank]) @ Q[:, :rank].T
        rest[chosen[:rank]] = 0


def _flops(rows: int, columns: int) -> int:
    return rows * columns * min(rows, columns)


def by_linear_algebra(program: Program) -> Solution | None:
    """Return the answer to a presolved program that needs no solver, if it is one."""
    if (ray := contradiction(program)) is not None:
        grams = [np.zeros((n, n)) for n in program.sides]
        return Solution("presolve", "infeasible", None, grams, ray)
    seen = np.union1d(program.entries.indices, program.equations.indices)
    return Solution("presolve", "unbounded") if len(seen) < len(program.cost) else None


def contradiction(program: Program) -> Vector | None:
    """Return Farkas's certificate that the equations have no solution: Eᵀλ = 0 and rhs·λ = 1."""
    E = program.equations
    if len(independent_rows(E)) == E.shape[0]:
        return None
    system = sparse.csr_array(sparse.vstack([E.T, sparse.csr_array(program.rhs[None, :])]))
    target = np.append(np.zeros(E.shape[1]), 1.0)
    if _flops(*system.shape) <= QUICK_FLOPS:
        return np.linalg.lstsq(system.toarray(), target, rcond=None)[0]

    def times(ray: Vector) -> Vector:
        checkpoint()
        return system @ ray

    operator = LinearOperator(system.shape, times, system.T.dot, dtype=float)
    return lsqr(operator, target, atol=0, btol=0, conlim=0, iter_lim=20 * E.shape[0])[0]


def live_rows(program: Program) -> list[Array]:
    """Return, for each block, which rows of its Gram matrix are not forced to vanish.

    This is the simplest facial reduction. If a variable has no cost, is in no equation, and occurs
    only on diagonals and with one sign, then the dual's equation for it makes those diagonal
    entries zero. Repeating this removes at least the monomials outside half the Newton polytope.
    """
    block, row, column = program.positions
    starts = np.concatenate([[0], np.cumsum(program.sides)]).astype(int)
    A = sparse.coo_array(program.entries)
    left, right = (starts[block] + row)[A.row], (starts[block] + column)[A.row]
    count = len(program.cost)
    is_silent = (program.cost == 0) & (np.bincount(program.equations.indices, minlength=count) == 0)
    alive = np.ones(starts[-1], dtype=bool)
    while True:
        checkpoint()
        present = alive[left] & alive[right] & (A.data != 0)
        off, plus, minus = (
            np.bincount(A.col[present & kind], minlength=count) > 0
            for kind in (left != right, A.data > 0, A.data < 0)
        )
        dead = left[present & (is_silent & ~off & (plus != minus))[A.col]]
        if not len(dead):
            return np.split(alive, starts[1:-1])
        alive[dead] = False
