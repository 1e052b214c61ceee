"""A smooth first guess for the holes of a picture."""

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from polyr1.support.arrays import Array, Vector

CHROMA = 30  # hue varies far less than brightness, so its curvature costs this much more
TENSION = 0.05  # a little cost on slope keeps large holes from overshooting
ITERATIONS = 120
LAPLACIAN = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], dtype=float)[:, :, None]


def smooth_fill(X: Array, seen: Array) -> Array:
    """Return the picture of least curvature that agrees with X where it is seen."""
    known, holes = np.where(seen, X, 0), ~seen
    if not holes.any():
        return known

    def curvature(U: Array) -> Array:
        grey = U.mean(axis=2, keepdims=True)
        V = ndimage.convolve(grey + CHROMA * (U - grey), LAPLACIAN)
        return (ndimage.convolve(V, LAPLACIAN) + TENSION * V)[holes]

    def on_holes(values: Vector) -> Vector:
        U = np.zeros(X.shape)
        U[holes] = values
        return curvature(U)

    # Conjugate gradients cross a large hole slowly, so they start from the half-size picture.
    operator = LinearOperator((int(holes.sum()),) * 2, on_holes, dtype=float)
    start = _from_half_size(known, seen)[holes]
    known[holes] = cg(operator, -curvature(known), start, rtol=1e-6, maxiter=ITERATIONS)[0]
    return known


def _from_half_size(known: Array, seen: Array) -> Array:
    rows, columns, channels = known.shape
    if max(rows, columns) <= 2:
        return np.full(known.shape, known[seen].mean())
    padding = (0, rows % 2), (0, columns % 2), (0, 0)
    shape = (rows + 1) // 2, 2, (columns + 1) // 2, 2, channels
    sums, counts = (np.pad(A, padding).reshape(shape).sum(axis=(1, 3)) for A in (known, seen))
    small = smooth_fill(sums / np.maximum(counts, 1), counts > 0)
    large = small.repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns]
    return ndimage.uniform_filter(large, (3, 3, 1))
