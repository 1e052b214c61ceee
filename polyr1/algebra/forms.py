"""A biquadratic form in floating point, with a bound on how far that is from the user's."""

from functools import cached_property

import numpy as np

from polyr1.algebra.factored import MAX_ORDER, Dims, Factored
from polyr1.support.arrays import EPSILON, Array, Matrix, Vector, norm
from polyr1.support.resources import require_memory, require_time, spectrum_seconds


def partial_transpose(M: Matrix, dims: Dims) -> Matrix:
    """Return Mᴳ, in which each q×q block is transposed. It has the same form at real a and b."""
    p, q = dims
    return M.reshape(p, q, p, q).transpose(0, 3, 2, 1).reshape(M.shape)


def realified(R: Array, S: Array, dims: Dims) -> Array:
    """Return the matrix of x*(R + iS)x as a real form in (Re a, Im a) and (Re b, Im b)."""
    turns = np.add.outer([0, 1], [0, 1])  # the power of i that each pair of parts comes with
    T = np.array([R, S, -R, -S]).reshape(4, *dims, *dims)[np.subtract.outer(turns, turns) % 4]
    return T.transpose(0, 4, 1, 5, 2, 6, 3, 7).reshape(4 * len(R), -1)


class NormalizedForm:
    """B / scale, whose largest entries are near 1, for a form that was given by a dense B.

    Each entry is off by at most so many roundings: reading, symmetrizing and scaling each make one.
    """

    floor = -np.inf  # the form is known to have no smaller value

    def __init__(self, B: Matrix, dims: Dims, roundings: int = 4) -> None:
        self.dims, self.scale, self._roundings = dims, float(np.abs(B).max()) or 1.0, roundings
        self.matrix = B / self.scale

    @cached_property
    def factored(self) -> Factored:
        return Factored.from_matrix(self.matrix, self.dims)

    @cached_property
    def uncertainty(self) -> float:
        """How far `matrix` can lie from a matrix of the user's form, in the spectral norm."""
        return self._roundings * EPSILON * norm(self.matrix)

    def value(self, a: Vector, b: Vector) -> float:
        x = np.outer(a, b).ravel()
        return float(x @ (self.matrix @ x))

    def value_above(self, a: Vector, b: Vector) -> float:
        """Return a number that the user's f/‖a⊗b‖² does not exceed, for a nearly unit pair."""
        value, error = self._value_and_error(a, b)
        return value + (error + 2 * (sum(self.dims) + 8) * EPSILON * (abs(value) + error))

    def _value_and_error(self, a: Vector, b: Vector) -> tuple[float, float]:
        error = (len(self.matrix) + 4) * EPSILON * norm(self.matrix)
        return self.value(a, b), error + self.uncertainty

    def diagonal(self) -> Vector:
        """Return the values at the coordinate pairs (eᵢ, eⱼ)."""
        return self.matrix.diagonal()

    def narrowed(self) -> Factored:
        """Return the factored matrix for local descent, which takes an eigendecomposition."""
        if (side := self.dims[0] * self.dims[1]) <= MAX_ORDER:
            require_time(2 * spectrum_seconds(side))
        return self.factored.narrowed()


class NormalizedHermitian(NormalizedForm):
    """The same for a Hermitian H, as a form in the real and imaginary parts of a and b."""

    def __init__(self, H: Matrix, dims: Dims, roundings: int = 4) -> None:
        super().__init__(realified(H.real, H.imag, dims), (2 * dims[0], 2 * dims[1]), roundings)
        self.hermitian, self.complex_dims = H.real / self.scale + 1j * (H.imag / self.scale), dims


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

    def value(self, a: Vector, b: Vector) -> float:
        return max(self.factored.value(a, b), 0.0)

    def _value_and_error(self, a: Vector, b: Vector) -> tuple[float, float]:
        """Sum one side or one slice at a time, to keep the sums short. |V||V|ᵀ ⪯ diag(d)."""
        B = self.factored
        positive, overlaps = float(a**2 @ B.d @ b**2), B.given_b(b).T @ a
        depth = 2 * sum(B.dims) + B.longest_line + B.columns + 8
        return positive - float(overlaps @ overlaps), depth * EPSILON * positive + B.uncertainty

    def diagonal(self) -> Vector:
        return np.maximum(self.factored.diagonal.ravel(), 0)

    def narrowed(self) -> Factored:
        B = self.factored
        return super().narrowed() if B.columns > B.side else B.narrowed()
