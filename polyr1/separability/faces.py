"""The product vectors in the range of G, by linear algebra. Arrays may be real or complex.

Every atom a⊗b of G lies in its range (P. Horodecki, 1997). So, as a p×q matrix, it is X = Σ zₛUₛ
for the r eigenvectors Uₛ that span the range, and a z at which the 2×2 minors of X vanish.

The tensor z⊗...⊗z of order k then lies in a subspace, the face Fₖ, on which every moment matrix of
that order lives. F₂ is the kernel of the summed squared minors, ‖X‖⁴ - tr((XX*)²), as a form on the
symmetric z⊗z. After that, Fₖ₊₁ is the symmetric part of F₁⊗Fₖ. No minor is ever written down.

If a face is empty, the range has no product vector. If there are n of them, the sides of the faces
settle at n, and one eigenvalue problem finds them all.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from polyr1.algebra import monomials
from polyr1.algebra.factored import Dims
from polyr1.algebra.monomials import Words
from polyr1.separability.bipartite import Terms
from polyr1.support.arrays import Array, Matrix, Vector, unit
from polyr1.support.resources import PRODUCT_SECONDS, checkpoint, spectrum_seconds

NOISE_CEILING = 1e-6  # of the largest eigenvalue; one above it never counts as zero
NOISE_FLOOR = 1e-14  # and those below it are all round-off
NEAR = 1e-3  # atoms that miss G by this share of its norm are worth polishing
MAX_EIGENPROBLEM = 3_000  # the side of the largest; it takes about 10 s
MAX_ORDER = 6
GREEDY = "greedy", 10**8  # lets `np.einsum` keep intermediate products of so many entries


class RangeFaces:
    """The faces of a positive semidefinite G that is not zero, each computed when it is needed.

    `bases[k]` is an orthonormal basis of Fₖ inside F₁⊗Fₖ₋₁, as an array of shape (side of Fₖ, r,
    side of Fₖ₋₁). Before each new face, `allows` is asked about its estimated seconds.

    >>> X = np.array([np.kron(a, b) for a, b in [([1, 0], [1, 1j]), ([1, 2j], [3, 1])]])
    >>> faces = RangeFaces(X.T @ X.conj(), (2, 2))
    >>> a, b = faces.atoms(np.random.default_rng(0))
    >>> faces.sides, len(a)
    ([1, 2, 2], 2)
    """

    def __init__(
        self, G: Matrix, dims: Dims, allows: Callable[[float], bool] = lambda seconds: True
    ) -> None:
        values, vectors = np.linalg.eigh(G)
        self.G, self.dims, self.allows = G, dims, allows
        self.rank = r = len(G) - nullity(values / values[-1])
        self.eigenvalues, self.U = values[::-1][:r], vectors.T[::-1][:r]
        self.shares = self.eigenvalues / self.eigenvalues.sum()
        self.bases: list[Array] = [np.ones((1, 0, 0)), np.eye(r)[:, :, None]]

    @property
    def sides(self) -> list[int]:
        """The dimensions of F₀, F₁, ..., as far as they are known."""
        return [len(basis) for basis in self.bases]

    @property
    def may_settle(self) -> bool:
        """Whether the product vectors may be finitely many. In a larger range they never are."""
        return self.rank <= (self.dims[0] - 1) * (self.dims[1] - 1) + 1

    def reach(self, order: int) -> bool:
        """Compute the faces up to this order, and return whether size and time allowed it."""
        r, slowness = self.rank, 4 if np.iscomplexobj(self.U) else 1
        while (k := len(self.bases)) <= order:
            checkpoint()
            side = r * (r + 1) // 2 if k == 2 else r * self.sides[-1]
            inner = min(self.dims) ** 2 * 4 if k == 2 else self.sides[-2]
            seconds = slowness * (spectrum_seconds(side) + PRODUCT_SECONDS * side**2 * inner)
            if side > MAX_EIGENPROBLEM or not self.allows(seconds):
                return False
            self.bases.append(self._second_face() if k == 2 else prolonged(self.bases[-1]))
        return True

    def atoms(self, rng: np.random.Generator) -> Terms | None:
        """Decompose G, if its range has finitely many product vectors and they suffice."""
        for order in range(2, MAX_ORDER + 1):
            if not (self.may_settle and self.reach(order)) or self.sides[order] < self.rank:
                return None
            if terms := self.settled_atoms(order, rng):
                return terms
        return None

    def settled_atoms(self, order: int, rng: np.random.Generator) -> Terms | None:
        """Do the same at one order, if its face has the side of the one before."""
        if not self.sides[order] == self.sides[order - 1] >= self.rank:
            return None
        return self.weighed(joint_points(self.bases[order], rng))

    def weighed(self, points: Matrix) -> Terms | None:
        """Return the terms of a mixture of these z that nearly rebuilds G, if there is one."""
        points = points if np.iscomplexobj(self.U) else points.real
        left, _, right = np.linalg.svd((points @ self.U).reshape(-1, *self.dims))
        a, b = left[:, :, 0], right[:, 0]
        z = self.coordinates((a, b))
        is_in_range = np.linalg.norm(z, axis=1) > 1 - NEAR
        if not is_in_range.any():
            return None
        a, b, z = a[is_in_range], b[is_in_range], z[is_in_range]
        squares = np.einsum("ns,nt->stn", z, z.conj()).reshape(-1, len(z))
        # A Hermitian matrix is determined by the sum of its real and imaginary parts.
        target = np.diag(self.eigenvalues).ravel()
        weights = nnls(squares.real + squares.imag, target, maxiter=50 * len(z))[0]
        terms = (np.sqrt(weights)[:, None] * a)[weights > 0], b[weights > 0]
        X = _products(terms)
        miss = np.linalg.norm(X.T @ X.conj() - self.G)
        return terms if miss < NEAR * np.linalg.norm(self.G) else None

    def coordinates(self, terms: Terms) -> Matrix:
        """Return the z of each a⊗b."""
        return _products(terms) @ self.U.conj().T

    def moment_matrix(self, terms: Terms, order: int) -> Matrix:
        """Return the moment matrix of these atoms on a face, with trace 1."""
        powers = z = self.coordinates(terms)
        for basis in self.bases[2 : order + 1]:
            powers = np.einsum("aix,ni,nx->na", basis.conj(), z, powers, optimize=True)
            powers /= np.linalg.norm(z, axis=1, keepdims=True)
        return powers.T @ powers.conj() / np.linalg.norm(powers) ** 2

    def truncated(self, M: Array, order: int) -> Array:
        """Take moment matrices from a face to the one before, by ‖z‖ = 1."""
        basis = self.bases[order]
        return np.einsum("aix,...ab,biy->...xy", basis, M, basis.conj(), optimize=GREEDY)

    def partly_conjugated(self, M: Array, order: int) -> Array:
        """Return the same moments as matrices on F₁⊗Fₖ₋₁, with the factor F₁ conjugated."""
        basis = self.bases[order]
        N = np.einsum("aix,nab,bjy->njxiy", basis, M, basis.conj(), optimize=GREEDY)
        return N.reshape(len(M), basis[0].size, basis[0].size)

    def multiplication_table(self, order: int) -> Array:
        """Return the basis of F₂ₖ inside Fₖ⊗Fₖ. Real moments y give the matrix Σ yⱼ·table[j]."""
        table = np.eye(self.sides[order])[:, None, :]
        for t in range(1, order + 1):
            checkpoint()
            factors = self.bases[order + t], self.bases[t].conj(), table
            table = np.einsum("jiy,aix,yxb->jab", *factors, optimize=GREEDY)
        return (table + table.transpose(0, 2, 1)) / 2

    def monomial_bases(self, order: int) -> Iterator[tuple[Words, Matrix]]:
        """Yield a basis of monomials for each of F₁, F₂, ..., and their values on the face."""
        words, rows = monomials.of_degree([], 0), np.ones((1, 1))
        for basis in self.bases[1 : order + 1]:
            words = monomials.products(monomials.of_degree(range(self.rank), 1), words)
            rows = np.einsum("aix,mx->ima", basis, rows).reshape(len(words), len(basis))
            chosen = linalg.qr(rows.T, mode="r", pivoting=True)[1][: len(basis)]
            chosen = chosen[np.lexsort(words[chosen].T[::-1])]
            yield (words := words[chosen]), (rows := rows[chosen])

    def _second_face(self) -> Array:
        r, X = self.rank, self.U.reshape(-1, *self.dims)
        X = X if self.dims[1] <= self.dims[0] else X.transpose(0, 2, 1)
        overlaps = np.einsum("sik,vil->svkl", X.conj(), X, optimize=True)
        traces = np.tensordot(overlaps, overlaps, ([2, 3], [3, 2])).transpose(0, 2, 1, 3)
        s, t = np.triu_indices(r)
        sizes = np.where(s == t, np.sqrt(0.5), 1)  # make the symmetric tensors orthonormal
        rows = traces[s, t]
        quartic = (rows[:, s, t] + rows[:, t, s]) * np.outer(sizes, sizes)  # tr((XX*)²)
        kernel = _kernel(np.eye(len(s)) - quartic)
        face = np.zeros((len(kernel), r, r), dtype=kernel.dtype)
        face[:, s, t] = face[:, t, s] = kernel * np.sqrt(0.5) / sizes
        return face


def prolonged(basis: Array, side: int | None = None) -> Array:
    """Return a basis of the symmetric tensors in F₁⊗F, or of the `side` most symmetric ones."""
    n, r, _ = basis.shape
    swap = np.einsum("ajx,bix->iajb", basis.conj(), basis, optimize=True).reshape(r * n, r * n)
    kernel = _kernel(np.eye(r * n) - swap, side)
    return kernel.reshape(len(kernel), r, n)


def joint_points(basis: Array, rng: np.random.Generator) -> Matrix:
    """Return the z in n matrices that span the same space as n products z·vᵀ with independent v.

    This is Jennrich's simultaneous diagonalization. Two random combinations over z's index make a
    pencil, and each of its eigenvectors picks out one product. Complex ones keep the eigenvalues
    apart.
    """
    n, r, _ = basis.shape
    span = np.linalg.svd(basis.reshape(n * r, -1), full_matrices=False)[2][:n]
    A, B = np.einsum("aix,ci->cxa", basis @ span.conj().T, rng.normal(size=(2, r, 2)) @ [1, 1j])
    products = np.tensordot(np.nan_to_num(linalg.eig(A, B)[1].T), basis, 1)
    return np.array([unit(z) for z in np.linalg.svd(products, full_matrices=False)[0][:, :, 0]])


def nullity(values: Vector) -> int:
    """Count the rising values, on a scale of 1, that lie below the widest gap above the noise.

    >>> nullity(np.array([-1e-16, 1e-15, 1e-7, 1e-2])), nullity(np.array([1e-5, 0.5]))
    (2, 0)
    """
    noise = max(NOISE_FLOOR, -values.min(initial=0))  # a negative value shows how large it is
    sizes = np.append(np.maximum(values, noise), 1.0)
    gaps = (sizes[1:] / sizes[:-1])[values < NOISE_CEILING]
    return int(gaps.argmax()) + 1 if len(gaps) else 0


def matrix_rank(M: Matrix) -> int:
    """Return the rank of a positive semidefinite matrix, by the same rule."""
    values = np.linalg.eigvalsh(M)
    return len(M) - nullity(values / values[-1])


def _kernel(H: Matrix, side: int | None = None) -> Matrix:
    values, vectors = np.linalg.eigh(H)
    return vectors.T[: nullity(values) if side is None else side]


def _products(terms: Terms) -> Matrix:
    a, b = terms
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])
