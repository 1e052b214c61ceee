"""Atoms, the evidence for separability: from closed forms, or by nonlinear least squares."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import linalg

from polyr1.algebra.factored import Dims
from polyr1.algebra.forms import partial_transpose
from polyr1.moment.hermitian import embedding, hermitian_basis
from polyr1.separability.bipartite import Terms, marginals
from polyr1.support.arrays import Matrix, Vector, field_of, unit
from polyr1.support.resources import PRODUCT_SECONDS, checkpoint, require_time, spectrum_seconds
from polyr1.verify.separability import TOLERANCE, Atom

KERNEL = 1e-7  # an eigenvalue below this share of the largest counts as zero
KERNEL_WEIGHT = 0.3
CONVERGED = 1e-12
PATIENCE = 25  # steps in which the squared residual has to fall by a fifth
MAX_STEPS = 600
STEP_SECONDS = 5e-4  # of a step, apart from its products of matrices
MAX_UNKNOWNS = 3_000
SAME_ATOM = 1e-4  # 1 - |cos|, below which two atoms may be one that the fit has split


def as_atoms(terms: Terms) -> list[Atom]:
    """Return weights and unit vectors, without the terms of negligible weight."""
    weights = [_overlap(a, b, a, b) for a, b in zip(*terms)]
    least = TOLERANCE**1.5 * max(weights)
    return [(w, unit(a), unit(b)) for w, a, b in zip(weights, *terms) if w >= least]


def _overlap(a: Vector, b: Vector, c: Vector, d: Vector) -> float:
    return float(abs(np.vdot(a, c) * np.vdot(b, d)))


def merged(terms: Terms) -> Terms:
    """Join the terms that nearly coincide, and drop those of small weight."""
    kept: list[Atom] = []
    for weight, a, b in sorted(as_atoms(terms), key=lambda atom: -atom[0]):
        twins = [k for k, (_, c, d) in enumerate(kept) if _overlap(a, b, c, d) > 1 - SAME_ATOM]
        if twins:
            kept[twins[0]] = (kept[twins[0]][0] + weight, *kept[twins[0]][1:])
        elif not kept or weight > SAME_ATOM * kept[0][0]:
            kept.append((weight, a, b))
    return np.array([np.sqrt(w) * a for w, a, _ in kept]), np.array([b for _, _, b in kept])


def closed_forms(G: Matrix, dims: Dims) -> list[Terms]:
    """Return terms that are right if G is A⊗B, is diagonal, or is real with a side of 2."""
    require_time(4 * spectrum_seconds(max(dims)))
    (p, q), (A, B) = dims, marginals(G, dims)
    pairs = list(product(_root(A / np.trace(G)), _root(B)))
    sizes = np.sqrt(np.maximum(G.diagonal().real, 0))[:, None]
    guesses = [
        (np.array([a for a, _ in pairs]), np.array([b for _, b in pairs])),
        (np.repeat(np.eye(p), q, axis=0), sizes * np.tile(np.eye(q), (p, 1))),
    ]
    if field_of(G) == "complex":
        return guesses
    if p == 2:
        guesses.append(_side_of_two(G.reshape(dims + dims)))
    elif q == 2:
        guesses.append(_side_of_two(G.reshape(dims + dims).transpose(1, 0, 3, 2))[::-1])
    return guesses


def _side_of_two(T: Matrix) -> Terms:
    """Decompose [[P, Q], [Q, R]]: diagonalize P and Q together, then factor what R has left."""
    turn = linalg.expm(np.array([[0.0, 1], [-1, 0]]))  # by 1 radian, so that P has full support
    T = np.einsum("ai,ikjl,bj->akbl", turn, T, turn)
    root = _root(T[0, :, 0])
    inverse = np.linalg.pinv(root)
    slopes, vectors = np.linalg.eigh(inverse.T @ T[0, :, 1] @ inverse)
    b = vectors.T @ root
    rest = _root(T[1, :, 1] - (b.T * slopes**2) @ b, scale=T.max())
    a = np.vstack([np.column_stack([np.ones(len(b)), slopes]), np.tile([0, 1], (len(rest), 1))])
    return a @ turn, np.vstack([b, rest])


def _root(M: Matrix, scale: float | None = None) -> Matrix:
    """Return rows r with Σrr* = M, without the negligible ones."""
    values, vectors = np.linalg.eigh(M)
    kept = values > TOLERANCE**2 * (scale or values[-1])
    return (vectors[:, kept] * np.sqrt(values[kept])).T


class AtomFit:
    """Least squares on Σ(aa*)⊗(bb*) = G. The unknowns of a complex vector are its two parts.

    Every a⊗b of a decomposition lies in the range of G (the range criterion of P. Horodecki), so
    a penalty draws it there. Before each step, `allows` is asked about its estimated seconds.
    """

    def __init__(self, G: Matrix, dims: Dims, allows: Callable[[float], bool]) -> None:
        self.size, self.allows = float(np.linalg.norm(G)), allows
        is_real = field_of(G) == "real"
        J, K = self.embeddings = [np.eye(n) if is_real else embedding(n) for n in dims]
        P, Q = (hermitian_basis(n)[: n * (n + 1) // 2 if is_real else None] for n in dims)
        self.dims, self.bases = (
            (len(J.T), len(K.T)),
            [(J.conj().T @ P @ J).real, (K.conj().T @ Q @ K).real],
        )
        T = G.reshape(dims + dims) / self.size
        self.target = np.einsum("uji,ikjl,vlk->uv", P, T, Q, optimize=True).real
        self.kernel = J.T @ _kernel(G, dims) @ K
        self.rank = len(G) - len(self.kernel)
        if not is_real:  # a⊗conj(b) lies in the range of the partial transpose, too
            transposed = J.T @ _kernel(partial_transpose(G, dims), dims) @ K.conj()
            self.rank = max(self.rank, len(G) - len(transposed))
            both = np.concatenate([self.kernel, transposed])
            self.kernel = np.concatenate([both.real, both.imag])

    def from_random(self, count: int, rng: np.random.Generator) -> Terms:
        """Fit `count` terms from a random start."""
        a, b = (rng.normal(size=(count, n)) / np.sqrt(n) * count ** (-3 / 16) for n in self.dims)
        return self._descend(a, b, KERNEL_WEIGHT)

    def polish(self, terms: Terms) -> Terms:
        """Fit from the given terms, without the penalty, which noise in G would bias."""
        weights, a, b = map(np.array, zip(*as_atoms(terms)))
        sizes = (weights[:, None] / self.size) ** 0.25
        a, b = ((v @ J.conj()).real * sizes for v, J in zip((a, b), self.embeddings))
        return self._descend(a, b, 0.0)

    def _descend(self, a: Matrix, b: Matrix, penalty: float) -> Terms:
        """Run Levenberg and Marquardt's method."""
        p, kernel = self.dims[0], penalty * self.kernel if penalty else self.kernel[:0]
        x, damping = np.hstack([a, b]), 1e-2
        residual = self._residual(x, kernel)
        costs = [residual @ residual]
        step = STEP_SECONDS + PRODUCT_SECONDS * x.size**2 * (self.target.size + x.size)
        while len(costs) < MAX_STEPS and x.size <= MAX_UNKNOWNS:
            has_stalled = len(costs) > PATIENCE and costs[-1] > 0.8 * costs[-PATIENCE]
            if has_stalled or costs[-1] < CONVERGED**2 or not self.allows(step):
                break
            H, gradient = self._normal_equations(x, residual, kernel)
            for _ in range(12):
                checkpoint()
                factor = linalg.lu_factor(H + damping * np.eye(len(H)), check_finite=False)
                trial = x - linalg.lu_solve(factor, gradient, check_finite=False).reshape(x.shape)
                trial_residual = self._residual(trial, kernel)
                if trial_residual @ trial_residual < costs[-1]:
                    break
                damping *= 4
            else:
                break
            x, residual, damping = trial, trial_residual, max(damping / 3, 1e-15)
            costs.append(residual @ residual)
        J, K = self.embeddings
        return x[:, :p] @ J.T * np.sqrt(self.size), x[:, p:] @ K.T

    def _squares(self, x: Matrix) -> list[tuple[Matrix, Matrix]]:
        """Return the coordinates of each aa* with their derivatives, and the same for b."""
        halves = np.split(x, [self.dims[0]], axis=1)
        slopes = [np.einsum("uij,rj->riu", P, v) for P, v in zip(self.bases, halves)]
        return [(np.einsum("riu,ri->ru", D, v), 2 * D) for D, v in zip(slopes, halves)]

    def _residual(self, x: Matrix, kernel: Matrix) -> Vector:
        (A, _), (B, _) = self._squares(x)
        a, b = np.split(x, [self.dims[0]], axis=1)
        return np.append(A.T @ B - self.target, np.einsum("kij,ri,rj->rk", kernel, a, b))

    def _normal_equations(
        self, x: Matrix, residual: Vector, kernel: Matrix
    ) -> tuple[Matrix, Vector]:
        (A, dA), (B, dB) = self._squares(x)
        by_a, by_b = np.einsum("riu,rv->riuv", dA, B), np.einsum("ru,rjv->rjuv", A, dB)
        J = np.concatenate([by_a, by_b], axis=1).reshape(x.size, -1)
        a, b = np.split(x, [self.dims[0]], axis=1)
        K = np.concatenate(
            [np.einsum("kij,rj->rik", kernel, b), np.einsum("kij,ri->rjk", kernel, a)], 1
        )
        fit, leak = np.split(residual, [self.target.size])
        pulled = np.einsum("rik,rk->ri", K, leak.reshape(len(x), len(kernel))).ravel()
        return J @ J.T + linalg.block_diag(*(K @ K.transpose(0, 2, 1))), J @ fit + pulled


def _kernel(G: Matrix, dims: Dims) -> Matrix:
    """Return matrices N with aᵀNb = 0 for every a⊗b in the range of G."""
    values, vectors = np.linalg.eigh(G)
    return vectors[:, values < KERNEL * values[-1]].conj().T.reshape(-1, *dims)
