"""The check that turns a floating-point identity into a bound on the whole feasible set.

A dual point gives f - γ = Σ σ·g + Σ q·h + r, with σ = vᵀQv and a residual r. However small r is,
far out its terms can win. So each term of r is either

- absorbed: a small change of some Q or q cancels it, and Q is shown to stay semidefinite under
  every change of that size (Löfberg, 2009); or
- charged: its variables lie in a proven box, and its largest value there is taken off γ.

Each coefficient of the program is taken to be off by a rounding from the exact one, and each sum
by its worst round-off.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from polyr1.algebra.round_off import is_definite
from polyr1.sdp.program import Program, flatten
from polyr1.support.arrays import EPSILON, SAFETY, Array, Matrix, Vector
from polyr1.support.resources import checkpoint

TINY = 1e-30  # covers underflow, and keeps a term's product with a coefficient from vanishing
MAX_DENSE_ENTRIES = 4e6  # of the terms that are absorbed together, times the ways to do it


@dataclass(frozen=True, eq=False)
class Identity:
    """Symmetric Gram matrices and multipliers that nearly meet a program's dual equations."""

    program: Program
    grams: list[Matrix]
    multipliers: Vector

    @cached_property
    def columns(self) -> sparse.csr_array:
        """A row for each Gram entry and then each multiplier: the polynomial that it multiplies."""
        rows = sparse.csr_array(sparse.vstack([self.program.entries, self.program.equations]))
        rows.eliminate_zeros()
        return rows

    @cached_property
    def residual(self) -> Vector:
        """Bounds on the coefficients of r. One is 0 only if no term at all contributes to it."""
        values, cost = np.append(flatten(self.grams), self.multipliers), self.program.cost
        count = (self.columns != 0).T @ (values != 0).astype(float) + (cost != 0)
        terms = abs(self.columns).T @ np.abs(values) + np.abs(cost)
        round_off = (count + 3) * EPSILON * terms / 2 + TINY * count
        return SAFETY * (np.abs(cost - self.columns.T @ values) + round_off)


@dataclass(frozen=True, eq=False)
class Check:
    """`bound` holds if `is_sound`. `margins` is what each Q must have to spare on its diagonal."""

    bound: float
    margins: list[Vector]
    is_sound: bool


def checked(identity: Identity, sizes: Vector, wide: Array) -> Check | None:
    """Check an identity, or return None if some term can be neither absorbed nor charged.

    `sizes` bounds each moment's absolute value, or is infinite. Those marked `wide` are absorbed
    if that is possible, and the others are charged.
    """
    program, residual = identity.program, identity.residual.copy()
    if [Q.shape for Q in identity.grams] != [(n, n) for n in program.sides]:
        raise ValueError("the Gram matrices do not fit the blocks")
    changes = np.zeros(identity.columns.shape[0])
    for moments, places, inverse in reversed(list(_layers(identity, wide))):
        changes[places] = SAFETY * inverse @ residual[moments] + TINY * (residual[moments] > 0)
        residual += SAFETY * abs(identity.columns[places]).T @ changes[places]
        residual[moments] = 0
    charge = residual[residual != 0] @ sizes[residual != 0]
    rhs, multipliers = program.rhs, identity.multipliers
    rounding_error = changes[program.offsets[-1] :] + (len(rhs) + 4) * EPSILON * np.abs(multipliers)
    bound = rhs @ multipliers - SAFETY * (charge + np.abs(rhs) @ rounding_error)
    if not np.isfinite(bound):
        return None
    margins = list(map(_margin, identity.grams, program.split(changes)))
    return Check(float(bound), margins, all(map(_stays_semidefinite, identity.grams, margins)))


def _margin(Q: Matrix, changes: Matrix) -> Vector:
    """Return a diagonal that outweighs all such changes, by 2|uv| <= t·u² + v²/t."""
    scale = np.sqrt(np.abs(Q.diagonal()) + 1e-13)
    return SAFETY * scale * ((changes + changes.T) / 2 @ (1 / scale)) + EPSILON * abs(Q.diagonal())


def _stays_semidefinite(Q: Matrix, margin: Vector) -> bool:
    """Return whether Q less the margin is semidefinite. Rows of zeros absorb nothing."""
    used = Q.any(axis=0)
    return bool((Q == Q.T).all()) and is_definite((Q - np.diag(margin))[used][:, used])


def _layers(identity: Identity, wide: Array) -> Iterator[tuple[Array, Array, Matrix]]:
    """Yield moments, the Gram entries or multipliers that absorb them, and a bound on the inverse.

    An entry's polynomial contains no wide moment of a later layer, so absorbing the layers from
    last to first leaves nothing in them.
    """
    roots = [np.sqrt(np.abs(Q.diagonal())) for Q in identity.grams]
    room = np.append(flatten([np.outer(d, d) for d in roots]), 1.0 * (identity.multipliers != 0))
    usable = np.flatnonzero(room > 0)
    A, room = identity.columns[usable], room[usable]
    pending = wide & (identity.residual + abs(A).sum(axis=0) > 0)
    while pending.any():
        checkpoint()
        rest = sparse.csr_array(A.multiply(pending))
        rest.eliminate_zeros()
        single = np.flatnonzero(np.diff(rest.indptr) == 1)
        if not len(single):
            yield from _dense_layer(rest, room, np.flatnonzero(pending), usable)
            return
        moments, sizes = rest.indices[rest.indptr[single]], np.abs(rest.data[rest.indptr[single]])
        order = np.argsort(-sizes * room[single], kind="stable")
        moments, first = np.unique(moments[order], return_index=True)
        yield moments, usable[single[order[first]]], sparse.diags_array(1 / sizes[order[first]])
        pending[moments] = False


def _dense_layer(
    A: sparse.csr_array, room: Vector, moments: Array, places: Array
) -> Iterator[tuple[Array, Array, Matrix]]:
    """Absorb the remaining moments together, through a square matrix that is shown regular."""
    rows, m = np.flatnonzero(np.diff(A.indptr)), len(moments)
    if len(rows) < m or len(rows) * m > MAX_DENSE_ENTRIES:
        return
    dense = A[rows][:, moments].toarray().T
    chosen = linalg.qr(dense * room[rows], mode="r", pivoting=True)[1][:m]
    try:
        C = np.linalg.inv(B := dense[:, chosen])
    except np.linalg.LinAlgError:
        return
    # With E = I - CB, the inverse is C + E·B⁻¹, and no column of B⁻¹ exceeds twice that of C.
    E = (np.abs(np.eye(m) - C @ B) + (m + 4) * EPSILON * np.abs(C) @ np.abs(B)).sum(axis=1)
    if E.max() < 0.4:
        yield moments, places[rows[chosen]], np.abs(C) + 2 * np.outer(E, np.abs(C).max(axis=0))
