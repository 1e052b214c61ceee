"""The numerical side of a form: B / scale in floating point, on which the routes work."""

from functools import cached_property

import numpy as np

from polyr1.algebra.round_off import below
from polyr1.biquadratic.factored import MAX_ORDER, Factored
from polyr1.moment.spheres import Dims, require_time, spectrum_seconds
from polyr1.support.arrays import EPSILON, Matrix, Vector, norm
from polyr1.support.resources import require_memory


class NormalizedForm:
    """B / scale, whose largest entries are near 1, for a form that was given by a dense B."""

    floor = -np.inf  # the form is known to have no smaller value

    def __init__(self, B: Matrix, dims: Dims) -> None:
        self.dims, self.scale = dims, float(np.abs(B).max()) or 1.0
        self.matrix = B / self.scale

    @cached_property
    def factored(self) -> Factored:
        return Factored.from_matrix(self.matrix, self.dims)

    @cached_property
    def uncertainty(self) -> float:
        """How far the form of `matrix` can lie above the user's, on the spheres."""
        return 4 * EPSILON * norm(self.matrix)  # reading, symmetrizing and scaling each round

    def diagonal(self) -> Vector:
        """Return the values at the coordinate pairs (eᵢ, eⱼ)."""
        return self.matrix.diagonal()

    def plain_bound(self) -> float:
        """Return a lower bound that needs no factorization: Gershgorin's."""
        sums = np.abs(self.matrix).sum(axis=1)
        least = (2 * np.maximum(self.diagonal(), 0) - sums).min()
        return float(least - (len(sums) + 2) * EPSILON * sums.max() - self.uncertainty)

    def narrowed(self) -> Factored:
        """Return the factored matrix for local descent, which takes an eigendecomposition."""
        if (side := self.dims[0] * self.dims[1]) <= MAX_ORDER:
            require_time(2 * spectrum_seconds(side))
        return self.factored.narrowed()

    def in_users_units(self, bound: float, value: float) -> tuple[float, float]:
        """Scale a bound, rounding down, and a value, which round-off may have put below it."""
        scaled = max(below(bound * self.scale), self.floor) if bound else 0.0
        return min(scaled, value * self.scale), value * self.scale


class NormalizedSquares(NormalizedForm):
    """The same for a sum of squares that was given factored. The dense matrix is rarely needed."""

    floor = 0.0

    def __init__(self, factored: Factored, scale: float) -> None:
        self.dims, self.scale, self.factored = factored.dims, scale, factored

    @cached_property
    def matrix(self) -> Matrix:  # type: ignore[override]
        require_memory(32 * self.factored.side**2, "the dense matrix B", "relax() does without it")
        return self.factored.dense()

    @cached_property
    def uncertainty(self) -> float:
        return self.factored.uncertainty + self.factored.dense_error

    def diagonal(self) -> Vector:
        return np.maximum(self.factored.diagonal.ravel(), 0)

    def plain_bound(self) -> float:
        return 0.0

    def narrowed(self) -> Factored:
        B = self.factored
        return super().narrowed() if B.columns > B.side else B.narrowed()
