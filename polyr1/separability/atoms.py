"""Fitting atoms to a matrix by nonlinear least squares."""

import numpy as np
from scipy import linalg

from polyr1.moment.spheres.effort import has_time, product_seconds
from polyr1.moment.spheres.levels import Dims
from polyr1.separability.criteria import Terms
from polyr1.separability.verdict import TOLERANCE, Atom
from polyr1.support.arrays import Matrix, Vector, unit
from polyr1.support.resources import Deadline, checkpoint

KERNEL = 1e-7  # an eigenvalue below this share of the largest counts as zero
KERNEL_WEIGHT = 0.3
CONVERGED = 1e-12
PATIENCE = 25  # steps in which the squared residual has to fall by a fifth
MAX_STEPS = 600
MAX_UNKNOWNS = 3_000
SAME_ATOM = 1e-4  # 1 - |cos|, below which two atoms may be one that the fit has split


class AtomFit:
    """Least squares on Σ(aaᵀ)⊗(bbᵀ) = G, with each a⊗b drawn into the range of G."""

    def __init__(self, G: Matrix, dims: Dims) -> None:
        self.dims, self.size = dims, float(np.linalg.norm(G))
        self.packings = [_packing(n) for n in dims]
        T = G.reshape(dims + dims) / self.size
        self.target = np.einsum(
            "uij,ikjl,vkl->uv", self.packings[0], T, self.packings[1], optimize=True
        )
        values, vectors = np.linalg.eigh(G)
        is_zero = values < KERNEL * values[-1]
        self.rank = int(np.sum(~is_zero))
        self.kernel = vectors[:, is_zero].T.reshape(-1, *dims)

    def from_random(self, count: int, rng: np.random.Generator, deadline: Deadline) -> Terms:
        """Fit `count` terms from a random start."""
        a, b = (rng.normal(size=(count, n)) / np.sqrt(n) * count ** (-3 / 16) for n in self.dims)
        return self._descend(a, b, KERNEL_WEIGHT, deadline)

    def polish(self, terms: Terms, deadline: Deadline) -> Terms:
        """Fit from the given terms, without the pull into the range, which noise would bias."""
        weights, a, b = map(np.array, zip(*as_atoms(terms)))
        sizes = (weights[:, None] / self.size) ** 0.25
        return self._descend(a * sizes, b * sizes, 0.0, deadline)

    def _descend(self, a: Matrix, b: Matrix, pull: float, deadline: Deadline) -> Terms:
        """Run Levenberg and Marquardt's method."""
        p, kernel = self.dims[0], pull * self.kernel[: None if pull else 0]
        x, damping = np.hstack([a, b]), 1e-2
        residual = self._residual(x, kernel)
        costs = [residual @ residual]
        step = product_seconds(x.size**2 * (self.target.size + x.size))
        while len(costs) < MAX_STEPS and x.size <= MAX_UNKNOWNS and not deadline.passed:
            has_stalled = len(costs) > PATIENCE and costs[-1] > 0.8 * costs[-PATIENCE]
            if has_stalled or costs[-1] < CONVERGED**2 or not has_time(deadline, step):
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
        return x[:, :p] * np.sqrt(self.size), x[:, p:]

    def _squares(self, x: Matrix) -> list[tuple[Matrix, Matrix]]:
        """Return each packed aaᵀ with its derivative, and then the same for b."""
        halves = np.split(x, [self.dims[0]], axis=1)
        slopes = [np.einsum("uij,rj->riu", P, v) for P, v in zip(self.packings, halves)]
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


def _packing(n: int) -> Matrix:
    """Return an orthonormal basis of the symmetric n×n matrices."""
    i, j = np.triu_indices(n)
    P = np.zeros((len(i), n, n))
    P[np.arange(len(i)), i, j] = P[np.arange(len(i)), j, i] = np.where(i == j, 1, np.sqrt(0.5))
    return P


def as_atoms(terms: Terms) -> list[Atom]:
    """Return weights and unit vectors, without the terms that weigh nothing."""
    atoms = [(float((a @ a) * (b @ b)), unit(a), unit(b)) for a, b in zip(*terms)]
    heaviest = max(weight for weight, _, _ in atoms)
    return [atom for atom in atoms if atom[0] >= TOLERANCE**1.5 * heaviest]


def merged(terms: Terms) -> Terms:
    """Join the terms that nearly coincide, and drop the faint ones."""
    kept: list[Atom] = []
    for weight, a, b in sorted(as_atoms(terms), key=lambda atom: -atom[0]):
        twins = [k for k, (_, c, d) in enumerate(kept) if abs((a @ c) * (b @ d)) > 1 - SAME_ATOM]
        if twins:
            kept[twins[0]] = (kept[twins[0]][0] + weight, *kept[twins[0]][1:])
        elif not kept or weight > SAME_ATOM * kept[0][0]:
            kept.append((weight, a, b))
    return np.array([np.sqrt(w) * a for w, a, _ in kept]), np.array([b for _, _, b in kept])
