"""`inpaint`: a picture and its holes in, the filled picture out."""

import os
from typing import Any

import numpy as np

from polyr1.errors import InputError
from polyr1.formats.pictures import is_pillow, pixels_of, read_image, require_whole
from polyr1.support.arrays import Array, one_of, real_array, whole_number
from polyr1.support.files import naming
from polyr1.support.resources import require_memory
from polyr1.tensor.images import by_overlapping_blocks, by_separate_blocks

DEFAULTS = {"auto": (6, 8), "paper": (3, 16), "greedy": (3, 16)}  # the rank and the block's side


def inpaint(
    image: Any,
    mask: Any = None,
    method: str = "auto",
    *,
    rank: int | None = None,
    block: int | None = None,
    solver: str = "direct",
    n_jobs: int | None = None,
    progress: bool = True,
) -> Array:
    """Fill the holes of a picture. The result has its shape, its type, and its observed values.

    Args:
        image: An array of rows × columns (× channels), or a file. NaN is a hole.
        mask: True or white where observed, for each pixel or each entry; an array or a file.
            Without one, the transparent pixels of a picture with 2 or 4 channels are the holes.
        method: "auto" blends overlapping 8×8 blocks of rank 6, each refined jointly from a smooth
            guess. "paper" is the recipe of Nie, Tang and Zhou: separate 16×16 blocks, neighbor
            means for missing pixels, and three greedy terms from the relaxation. "greedy" is
            that with least-squares terms.
        block: The side of a block. One as large as the picture makes it a single tensor.
        solver: The route to each relaxation, for "paper". Where the direct route cannot prove its
            pair optimal, "auto" goes on to an SDP solver, which takes minutes for a small picture.
        n_jobs: The number of processes, as in `run_many`.

    >>> ramp = np.add.outer(np.arange(8.0), np.arange(8.0))
    >>> ramp[3, 4] = np.nan
    >>> print(inpaint(ramp)[3, 4].round(1))
    7.0
    """
    defaults = DEFAULTS[one_of(method, "method", tuple(DEFAULTS))]
    rank = whole_number(defaults[0] if rank is None else rank, "rank")
    side = whole_number(defaults[1] if block is None else block, "block", 2)
    picture, seen = picture_and_mask(image, mask)
    require_memory(200 * picture.size, "inpainting this picture", "crop it to the damaged part")
    filled = np.atleast_3d(picture).copy()
    if seen.shape[2] < filled.shape[2]:
        opaque = (
            np.iinfo(filled.dtype).max if filled.dtype.kind in "iu" else np.nanmax(filled[..., -1])
        )
        filled[~seen.all(axis=2), -1] = opaque
    colors = filled[..., : seen.shape[2]]
    if not seen.all():
        fit = _restored(colors, seen, method, rank, side, solver, n_jobs=n_jobs, progress=progress)
        colors[~seen] = fit[~seen]
    return filled.reshape(picture.shape)


def _restored(
    colors: Array, seen: Array, method: str, rank: int, side: int, solver: str, **running: Any
) -> Array:
    low, high = float(colors[seen].min()), float(colors[seen].max())
    # The paper's method does not subtract a mean, so there black has to stay at zero.
    zero = low if method == "auto" else 0.0
    unit = max(abs(high - zero), abs(low - zero)) or 1.0
    X = np.where(seen, (colors.astype(float) - zero) / unit, 0)
    if method == "auto":
        fit = by_overlapping_blocks(X, seen, rank, side, **running)
    elif method == "paper":
        fit = by_separate_blocks(X, seen, rank, side, method="relaxation", solver=solver, **running)
    else:
        fit = by_separate_blocks(X, seen, rank, side, method="auto", solver="auto", **running)
    values = np.clip(zero + unit * fit, 2 * low - high, 2 * high - low)
    if colors.dtype.kind in "iu":
        values = values.clip(np.iinfo(colors.dtype).min, np.iinfo(colors.dtype).max)
    elif low >= 0:
        values = values.clip(0, 1 if high <= 1 else None)
    return values if colors.dtype.kind == "f" else np.rint(values)


def picture_and_mask(image: Any, mask: Any) -> tuple[Array, Array]:
    """Return a user's picture, and which entries of its color channels are observed."""
    given = read_image(image) if isinstance(image, str | os.PathLike) else image
    if is_pillow(given):
        with naming("the picture"):
            require_whole(given)
    picture = np.array(np.ma.getdata(given) if np.ma.isMaskedArray(given) else pixels_of(given))
    if picture.dtype.kind not in "biuf" or picture.ndim not in (2, 3) or not picture.size:
        raise InputError("a picture must be an array of numbers, rows × columns (× channels)")
    X = np.atleast_3d(picture)
    seen = np.isfinite(X)
    if np.ma.isMaskedArray(given):
        seen &= ~np.atleast_3d(np.ma.getmaskarray(given))
    if mask is not None:
        seen &= _flags(mask, X.shape)
    elif X.shape[2] in (2, 4) and seen.all():
        seen = seen[..., :-1] & (X[..., -1:] > 0)
    elif seen.all():
        raise InputError("nothing marks the holes; give a mask, an alpha channel, or NaN")
    if not seen.any(axis=(0, 1)).all():
        raise InputError("a channel has no observed entry; the mask is True (white) where observed")
    return picture, seen


def _flags(mask: Any, shape: tuple[int, ...]) -> Array:
    is_file = isinstance(mask, str | os.PathLike)
    given = read_image(mask, exact=False) if is_file else pixels_of(mask)
    flags = np.atleast_3d(real_array(given, "mask"))
    if is_file:
        has_alpha = flags.shape[2] in (2, 4)
        flags = flags[..., :-1] * flags[..., -1:] if has_alpha else flags
        flags = flags if flags.shape == shape else flags.mean(axis=2, keepdims=True)
    elif not np.isin(flags, (0, 1, 255)).all():
        raise InputError("the mask must be True (or 1) where observed and False (or 0) elsewhere")
    if flags.shape not in (shape, (*shape[:2], 1)):
        raise InputError(f"the mask has shape {flags.shape}, but the picture has shape {shape}")
    return flags > flags.max() / 2
