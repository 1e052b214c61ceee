"""Solving the compact relaxation from a local minimizer, without forming G.

The dual asks for S = B - γI + N ⪰ 0, where N changes sign under the partial transpose ᴳ and so
adds nothing to the form. At a local minimizer x = a⊗b with value γ, put r = Bx - γx,
M = rxᵀ + xrᵀ and N = Mᴳ - M. Then Sx = 0. If S ⪰ 0 too, xxᵀ and (γ, S) are an optimal
primal-dual pair. In any case γ + λmin(S) is a bound, which the gate verifies.
"""

import numpy as np

from polyr1.algebra.forms import NormalizedForm, NormalizedSquares, partial_transpose
from polyr1.support.arrays import Matrix, Vector
from polyr1.verify.direct import by_low_rank
from polyr1.verify.evidence import Bound
from polyr1.verify.forms import UnitPair, by_eigenvalue, by_gershgorin
from polyr1.verify.tightness import IsolatedMinimizer, isolated_minimizer


def correction(B: Matrix, a: Vector, b: Vector) -> Matrix:
    """Return M."""
    x = np.outer(a, b).ravel()
    M = np.outer(B @ x - (x @ B @ x) * x, x)
    return M + M.T


def aligned(B: Matrix, a: Vector, b: Vector) -> Matrix:
    """Return B + N."""
    M = correction(B, a, b)
    return B + (partial_transpose(M, (len(a), len(b))) - M)


def aligned_gram(B: Matrix, a: Vector, b: Vector) -> tuple[float, Matrix]:
    """Return γ and S as a dense matrix, for any matrix B of the form."""
    x = np.kron(a, b)
    gamma = float(x @ B @ x)
    return gamma, aligned(B, a, b) - gamma * np.eye(len(B))


def direct_bound(f: NormalizedForm, pair: UnitPair) -> tuple[Bound, IsolatedMinimizer | None]:
    """Return the bound at a pair, and the proof of exact tightness if there is one.

    They come from the dense or the factored B, whichever is smaller.
    """
    B, (a, b) = f.factored, pair.pair
    if isinstance(f, NormalizedSquares) and B.side > B.order + 1:
        value = B.value(a, b)
        R = B.apply(np.outer(a, b)) - value * np.outer(a, b)
        found = by_low_rank(f, min(value, float(B.d.min()) - B.round_off), a, b, R)
    else:
        found = by_eigenvalue(f, correction(f.matrix, a, b), np.kron(a, b))
    plain = by_gershgorin(f)
    if found is None:
        return plain, None
    return max(found, plain, key=lambda each: each.value), isolated_minimizer(found, pair)


def isolated_by_gram(gram: Matrix, pair: UnitPair) -> IsolatedMinimizer | None:
    """Try to prove exact tightness from a solver's Gram matrix at level (1, 1)."""
    f = pair.subject
    M = (f.matrix - aligned(gram, *pair.pair)) / 2
    return isolated_minimizer(by_eigenvalue(f, M, np.kron(*pair.pair)), pair)
