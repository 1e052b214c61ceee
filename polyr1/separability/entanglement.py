"""Witnesses over the complex numbers. Each criterion writes its witness as Hermitian squares.

The three are one argument at growing sizes: x*Wx·‖a‖²ˢ⁻²‖b‖²ᵗ⁻² = Σ |p|², for x = a⊗b and some
polynomials p in a, b and their conjugates. So the gate and the exact checker need one rule for all.
"""

from dataclasses import dataclass

import numpy as np

from polyr1.algebra.factored import Dims
from polyr1.algebra.forms import partial_transpose
from polyr1.moment.hermitian import ComplexLevel, Squares
from polyr1.sdp.solvers import Solver
from polyr1.separability.history import HierarchyStep
from polyr1.separability.witnesses import solve_extension
from polyr1.support.arrays import Matrix, norm
from polyr1.support.resources import Deadline, require_time, spectrum_seconds
from polyr1.verify.separability import TOLERANCE

COMPLEX_SLOWNESS = 4  # real products in a complex one


@dataclass(frozen=True, eq=False)
class SquaredWitness:
    """A proposal: W's form at this level is about these squares, and is negative on G.

    With filters (A, B), it is negative on (A⊗B)G(A⊗B)*.
    """

    W: Matrix
    level: ComplexLevel
    squares: Squares
    filters: tuple[Matrix, ...] = ()


def negative_eigenvalue(G: Matrix, dims: Dims, is_transposed: bool) -> SquaredWitness | None:
    """Return a witness if G, or its partial transpose, clearly has a negative eigenvalue.

    The second is the criterion of Peres and the Horodeckis (1996). An eigenvector v gives the
    square |v*(a⊗conj(b))|².
    """
    require_time(COMPLEX_SLOWNESS * spectrum_seconds(len(G)))
    values, vectors = np.linalg.eigh(partial_transpose(G, dims) if is_transposed else G)
    if values[0] >= -TOLERANCE * norm(G):
        return None
    level, v = ComplexLevel(dims), vectors[:, 0]
    W, basis = np.outer(v, v.conj()), level.transposed_basis(0, int(is_transposed))
    W = partial_transpose(W, dims) if is_transposed else W
    return SquaredWitness(W, level, [(basis, v.conj()[None])])


def realignment(G: Matrix, dims: Dims) -> SquaredWitness | None:
    """Return a witness if the realigned G has a trace norm above the trace of G.

    This is the criterion of Rudolph, and of Chen and Wu (2003). Write aa* and bb* as vectors u and
    v, of norms ‖a‖² and ‖b‖². For isometries P and Q, the form ‖a‖²‖b‖² - Re (Pu)*(Qv), times
    2‖a‖²‖b‖², is the sum of squares ‖ ‖b‖²Pu - ‖a‖²Qv ‖².
    """
    (p, q), level = dims, ComplexLevel(dims, 2, 2)
    realigned = G.reshape(dims + dims).transpose(0, 2, 3, 1).reshape(p * p, q * q)  # Σ weight·uv*
    left, values, right = np.linalg.svd(realigned, full_matrices=False)
    if values.sum() <= (1 + TOLERANCE) * np.trace(G).real:
        return None
    U = left @ right
    P, Q = (np.eye(p * p), U) if p >= q else (U.conj().T, np.eye(q * q))
    W = np.eye(p * q) - U.reshape(p, p, q, q).transpose(0, 3, 1, 2).reshape(G.shape)
    C = np.kron(P, np.eye(q).ravel()) - np.kron(np.eye(p).ravel(), Q)
    used = C.any(axis=0)
    squares = [(level.transposed_basis(1, 1)[used], C[:, used] / np.sqrt(2))]
    return SquaredWitness((W + W.conj().T) / 2, level, squares)


def symmetric_extension(
    G: Matrix, level: ComplexLevel, solver: Solver, deadline: Deadline, steps: list[HierarchyStep]
) -> SquaredWitness | None:
    """Return the W that is least on G, among those that are sums of squares at this level."""
    if (found := solve_extension(G, level, solver, deadline, steps)) is None:
        return None
    W, grams = found
    return SquaredWitness(W, level, level.squares(grams))
