"""Evidence for and against separability, over the field of G's type: real or complex.

G is separable if it is Σ weight·(aa*)⊗(bb*) with positive weights, and such atoms are the evidence.
A witness is a matrix W whose form (a⊗b)*W(a⊗b) is nonnegative, with ⟨W, G⟩ < 0. No separable G
has one, since ⟨W, G⟩ would be a positive combination of values of that form.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polyr1.algebra.factored import Dims
from polyr1.algebra.forms import NormalizedForm, partial_transpose
from polyr1.algebra.round_off import below, raised
from polyr1.support.arrays import EPSILON, Matrix, Vector, field_of, norm
from polyr1.verify.evidence import Bound
from polyr1.verify.seal import SEAL, Verified

Atom = tuple[float, Vector, Vector]  # a weight, and unit vectors a and b

TOLERANCE = 1e-6  # of the matrix's norm: atoms must come this close
ROUND_OFF = 1e-12  # of side·‖W‖‖G‖: thousands of times the error in ⟨W, G⟩, reading G included


def mixture(atoms: list[Atom], side: int) -> Matrix:
    """Return Σ weight·(aa*)⊗(bb*)."""
    X = np.array([np.sqrt(weight) * np.kron(a, b) for weight, a, b in atoms]).reshape(-1, side)
    return X.T @ X.conj()


@dataclass(frozen=True, eq=False)
class VerifiedAtoms(Verified):
    """Atoms that rebuild G, but for this share of its norm."""

    G: Matrix
    dims: Dims
    atoms: list[Atom]
    miss: float


def verified_atoms(G: Matrix, dims: Dims, atoms: list[Atom]) -> VerifiedAtoms | None:
    if not all(weight >= 0 and (len(a), len(b)) == dims for weight, a, b in atoms):
        return None
    rebuilt = mixture(atoms, len(G))
    if (field_of(G), field_of(rebuilt)) == ("real", "complex"):
        return None
    miss = norm(rebuilt - G) / (norm(G) or 1.0)
    return VerifiedAtoms(SEAL, G, dims, atoms, miss) if miss <= TOLERANCE else None


@dataclass(frozen=True, eq=False)
class BlockPositive(Verified):
    """A matrix whose form is nonnegative over the field, up to one rounding of each entry."""

    W: Matrix
    dims: Dims
    field: str = "real"

    def filtered(self, A: Matrix, B: Matrix) -> BlockPositive:
        """Return a matrix whose form at (a, b) is at least this one's at (Aa, Bb)."""
        if (len(A), len(B)) != self.dims:
            raise ValueError("the filter has other dimensions")
        K = np.kron(A, B)
        error = 2 * (len(K) + 4) * EPSILON * norm(np.abs(K).T @ np.abs(self.W) @ np.abs(K))
        W = raised(K.conj().T @ self.W @ K, error)
        return BlockPositive(SEAL, W, (A.shape[1], B.shape[1]), self.field)


def vanishing_form(M: Matrix, dims: Dims) -> BlockPositive:
    """Mᴳ - M has the form 0, even as rounded."""
    return BlockPositive(SEAL, partial_transpose(M, dims) - M, dims)


def square(v: Vector, dims: Dims) -> BlockPositive:
    return BlockPositive(SEAL, np.outer(v, v), dims)


def above_its_bound(f: NormalizedForm, bound: Bound) -> BlockPositive:
    """Return the form less its bound. The form of I is 1 on the spheres."""
    return BlockPositive(SEAL, raised(f.matrix, -below(bound.about(f) - f.uncertainty)), f.dims)


@dataclass(frozen=True, eq=False)
class Witness(Verified):
    """A Hermitian W of norm about 1 whose form is nonnegative, with ⟨W, G⟩ < 0."""

    G: Matrix
    dims: Dims
    W: Matrix

    @property
    def holds_for_complex_pairs(self) -> bool:
        """A real W + Wᴳ sees only the real parts of aa* and bb*, so it is nonnegative there."""
        return _is_negative_on((self.W + partial_transpose(self.W, self.dims)) / 2, self.G)


def verified_witness(G: Matrix, form: BlockPositive) -> Witness | None:
    twice = form.W + form.W.conj().T
    if not (field_of(G) == field_of(twice) == form.field and 0 < (size := norm(twice)) < np.inf):
        return None
    W, unit_G = twice / size, G / (norm(G) or 1.0)
    if not _is_negative_on(W, G):
        return None
    # Spend a sixteenth of the margin on the diagonal: over 250 EPSILON, more than W was rounded by.
    spent = -inner(W, unit_G) / (16 * max(1.0, np.trace(unit_G).real))
    return Witness(SEAL, G, form.dims, W + spent * np.eye(len(G)))


def refutes_partial_transpose(G: Matrix, dims: Dims, v: Vector) -> bool:
    """Return whether vᵀGᴳv < 0, which no mixture of complex atoms allows (Peres, 1996)."""
    return _is_negative_on(np.outer(v, v) / (v @ v), partial_transpose(G, dims))


def inner(W: Matrix, G: Matrix) -> float:
    return float((W.conj() * G).real.sum(axis=0).sum())


def _is_negative_on(W: Matrix, G: Matrix) -> bool:
    """Return whether ⟨W, G⟩ < 0 beyond round-off, for a W of norm about 1 or less."""
    return inner(W, G / (norm(G) or 1.0)) < -ROUND_OFF * len(G)
