"""From moments back to points.

If two successive moment matrices have the same rank r, the truncation is flat, and the moments are
those of a measure on r points, its atoms (Curto and Fialkow, 1996). Linear algebra finds them.
Other moments still give a mean and a covariance, from which starts for a search are drawn.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Words
from polyr1.support.arrays import EPSILON, Matrix, Vector

Moments = Callable[[Words, Words], Matrix]

NOISE_CEILING = 1e-3  # a singular value above this share of the largest is never noise
RANK_GAP = 300  # the least drop between neighbors that separates signal from noise
NOISE_FLOOR = 1e-9  # and what lies below this share is never signal
MAX_SIDE = 1_000


def numerical_rank(singular_values: Vector) -> int:
    """Cut at the largest drop that lands in the noise, or nowhere if no drop is clear.

    >>> numerical_rank(np.array([2.0, 1e-2, 1e-7, 1e-8]))
    2
    """
    values = np.maximum(singular_values / max(singular_values[0], EPSILON), NOISE_FLOOR)
    drops = np.where(values[1:] < NOISE_CEILING, values[:-1] / values[1:], 0)
    if drops.max(initial=0) < RANK_GAP:
        return int(np.sum(values > NOISE_FLOOR))
    return int(drops.argmax()) + 1


@dataclass(frozen=True, eq=False)
class Truncations:
    """The moment matrices M₀, M₁, ... in some variables, as far as the moments reach."""

    moments: Moments
    variables: Sequence[int]
    singular_values: list[Vector]

    @classmethod
    def of(cls, moments: Moments, variables: Sequence[int], order: int) -> "Truncations":
        spectra = []
        for t in range(order + 1):
            basis = monomials.up_to_degree(variables, t)
            if len(basis) > MAX_SIDE or np.isnan(M := moments(basis, basis)).any():
                break
            spectra.append(np.sort(np.abs(np.linalg.eigvalsh(M)))[::-1])
        return cls(moments, variables, spectra)

    @property
    def ranks(self) -> list[int]:
        return [numerical_rank(values) for values in self.singular_values]

    @property
    def flat_order(self) -> int | None:
        """The first t with rank Mₜ = rank Mₜ₋₁, if there is one."""
        ranks = self.ranks if self.variables else []
        return next((t for t in range(1, len(ranks)) if ranks[t] == ranks[t - 1] > 0), None)

    def atoms(self, t: int, rank: int, rng: np.random.Generator) -> tuple[Vector, Matrix]:
        """Return the weights and points of the measure behind a flat Mₜ (Henrion and Lasserre).

        In an orthonormal basis of the range of Mₜ₋₁, multiplying by a variable is a symmetric
        matrix. These matrices commute, and their joint eigenvalues are the points.
        """
        basis = monomials.up_to_degree(self.variables, t - 1)
        M = self.moments(basis, basis)
        values, vectors = np.linalg.eigh(M)
        W = vectors[:, -rank:] / np.sqrt(np.maximum(values[-rank:], EPSILON))
        shifted = (monomials.products(basis, np.array([[i]])) for i in self.variables)
        times = np.array([W.T @ self.moments(basis, words) @ W for words in shifted])
        joint = np.linalg.eigh(np.tensordot(rng.normal(size=len(times)), times, 1))[1]
        return (M[0] @ W @ joint) ** 2, np.einsum("ar,iar->ri", joint, times @ joint)


def gaussian_points(
    moments: Moments, cliques: Sequence[Sequence[int]], count: int, rng: np.random.Generator
) -> Matrix:
    """Return the measure's mean, and then draws from the Gaussian with its mean and covariance.

    Each clique's new variables are drawn given those that the earlier cliques have fixed.
    """
    points = np.full((1 + count, len({i for clique in cliques for i in clique})), np.nan)
    for clique in (np.array(clique, dtype=int) for clique in cliques):
        basis = monomials.up_to_degree(clique.tolist(), 1)
        M = moments(basis, basis)
        M = np.where(np.isnan(M), np.eye(len(M)), M / M[0, 0] if M[0, 0] > 0 else M)
        mean, new = M[0, 1:], np.isnan(points[0, clique])
        C = M[1:, 1:] - np.outer(mean, mean)
        known = C[~new][:, ~new] + NOISE_FLOOR * np.eye(np.sum(~new))
        gain = np.linalg.lstsq(known, C[~new][:, new], rcond=None)[0]
        values, vectors = np.linalg.eigh(C[new][:, new] - C[new][:, ~new] @ gain)
        noise = np.vstack([np.zeros(len(values)), rng.normal(size=(count, len(values)))])
        drift = (points[:, clique[~new]] - mean[~new]) @ gain
        points[:, clique[new]] = mean[new] + drift + (noise * np.sqrt(values.clip(0))) @ vectors.T
    return points
