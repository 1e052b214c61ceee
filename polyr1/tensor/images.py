"""Inpainting with low-rank blocks. A picture is an array of rows × columns × channels."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from polyr1.parallel import run_many
from polyr1.support.arrays import Array, Vector
from polyr1.tensor.low_rank import complete_low_rank

GUESS_WEIGHT = 0.2  # of a missing entry's smooth guess, beside 1 for an observed entry
RIDGE = 2e-3  # for values between 0 and 1
SWEEPS = 5
BATCH_ENTRIES = 100_000

Window = tuple[slice, slice]


def by_overlapping_blocks(X: Array, seen: Array, rank: int, side: int, **running: Any) -> Array:
    """Fit all terms of each block together, from a smooth guess, and blend the blocks."""
    guess, weights = _smooth_fill(X, seen), np.where(seen, 1.0, GUESS_WEIGHT)
    windows = [w for w in _windows(X.shape, side, max(1, side // 2)) if not seen[w].all()]
    count = max(1, BATCH_ENTRIES // X[windows[0]].size)
    groups = [windows[start : start + count] for start in range(0, len(windows), count)]
    batches = [[np.array([A[w] for w in group]) for A in (guess, weights)] for group in groups]
    fits = run_many(_fit_blocks, batches, rank=rank, **running)

    tapers = (np.sqrt(np.hanning(n + 2)[1:-1]) for n in X[windows[0]].shape[:2])
    taper, total, mass = np.outer(*tapers)[:, :, None], np.zeros(X.shape), np.zeros(X.shape)
    for window, fit in zip(windows, (fit for batch in fits for fit in batch)):
        total[window] += taper * fit
        mass[window] += taper
    return np.divide(total, mass, out=guess, where=mass > 0)


def _fit_blocks(batch: list[Array], rank: int) -> Array:
    """Run alternating least squares on a stack of weighted blocks, all at once."""
    blocks, weights = batch
    means = blocks.mean(axis=(1, 2), keepdims=True)
    count, rank = len(blocks), min(rank, *blocks.shape[1:3])
    U, S, Vt = np.linalg.svd((blocks - means).mean(axis=3), full_matrices=False)
    starts = U, Vt.transpose(0, 2, 1), np.ones((count, blocks.shape[3], rank))
    factors = [M[:, :, :rank] * np.cbrt(S[:, None, :rank] + RIDGE) for M in starts]

    def unfolded(A: Array, mode: int) -> Array:
        return np.moveaxis(A, mode + 1, 1).reshape(count, A.shape[mode + 1], -1)

    flat = [(unfolded(weights, m), unfolded(weights * (blocks - means), m)) for m in range(3)]
    for _, mode in product(range(SWEEPS), range(3)):
        (W, WY), (P, Q) = flat[mode], factors[:mode] + factors[mode + 1 :]
        K = (P[:, :, None] * Q[:, None]).reshape(count, -1, rank)
        grams = W @ (K[..., None] * K[:, :, None]).reshape(count, -1, rank**2)
        normal = grams.reshape(count, -1, rank, rank) + RIDGE * np.eye(rank)
        factors[mode] = np.linalg.solve(normal, (WY @ K)[..., None])[..., 0]
    return np.einsum("nir,njr,nkr->nijk", *factors) + means


def by_separate_blocks(X: Array, seen: Array, rank: int, side: int, **running: Any) -> Array:
    """Follow the paper: neighbor means for missing pixels, and greedy terms in each block."""
    known = _with_neighbor_means(X, seen)
    windows = [w for w in _windows(X.shape, side, side) if not seen[w].all()]
    fits = run_many(_greedy, [known[w] for w in windows], rank=rank, **running)
    filled = X.copy()
    for window, fit in zip(windows, fits):
        filled[window] = fit
    return filled


def _greedy(block: Array, rank: int, method: str, solver: str) -> Array:
    fit = complete_low_rank(block, rank, refine=False, method=method, solver=solver)
    return fit.to_array("fit")


def _with_neighbor_means(X: Array, seen: Array) -> Array:
    """Return X with NaN for holes, except that a wholly missing pixel gets its neighbors' means.

    Inside a large hole the rule is repeated, from the rim inward.
    """
    X, seen, box = np.where(seen, X, 0), seen.copy(), np.ones((3, 3, 1))
    while (is_blank := ~seen.any(axis=2, keepdims=True)).any():
        sums, counts = (ndimage.convolve(A, box, mode="constant") for A in (X, 1.0 * seen))
        is_new = is_blank & (counts > 0)
        X[is_new], seen[is_new] = sums[is_new] / counts[is_new], True
    return np.where(seen, X, np.nan)


def _windows(shape: tuple[int, ...], side: int, stride: int) -> Iterator[Window]:
    """Yield blocks of one size that cover the picture; the last ones are moved back to fit."""
    starts = (sorted({*range(0, n - side, stride), max(0, n - side)}) for n in shape[:2])
    for i, j in product(*starts):
        yield slice(i, i + side), slice(j, j + side)


# ---- A smooth first guess: biharmonic interpolation ----

CHROMA = 30  # hue varies far less than brightness, so its curvature costs this much more
TENSION = 0.05  # a little cost on slope keeps large holes from overshooting
ITERATIONS = 120
LAPLACIAN = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], dtype=float)[:, :, None]


def _smooth_fill(X: Array, seen: Array) -> Array:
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
    small = _smooth_fill(sums / np.maximum(counts, 1), counts > 0)
    large = small.repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns]
    return ndimage.uniform_filter(large, (3, 3, 1))
