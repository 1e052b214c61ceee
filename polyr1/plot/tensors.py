"""Pictures of tensors, their completions, and images."""

from typing import Any

import numpy as np

from polyr1.errors import optional
from polyr1.formats.inpainting import picture_and_mask
from polyr1.plot.canvas import BLUE, ORANGE, literal, panels
from polyr1.support.arrays import Array
from polyr1.support.display import shortened
from polyr1.tensor.complete import as_partial
from polyr1.tensor.predictions import Filled

MAX_POINTS = 20_000
MAX_CELLS = 200  # along a side of the pattern; more slices share a cell
MAX_TICKS = 24
HOLE = 1.0, 0.0, 1.0


def fit(completion: Filled, ax: Any = None) -> Any:
    """Draw the observed values against the fitted ones. Far outliers are drawn at the edge."""
    figure, (ax,) = panels(1, ax)
    step = 1 + len(completion.kept) // MAX_POINTS
    observed = completion.kept.values[::step]
    fitted = completion.predict(completion.kept.indices[::step], "fit")
    ends = [min(observed.min(), fitted.min()), max(observed.max(), fitted.max())]
    ax.plot(ends, ends, color=ORANGE, linewidth=1, label="perfect fit")
    ax.plot(fitted, observed, "o", color=BLUE, markersize=4, alpha=0.7, markeredgewidth=0)
    if len(completion.outliers):
        room = (ends[1] - ends[0]) / 10
        values = completion.tensor.values[completion.set_aside]
        heights = values.clip(ends[0] - room, ends[1] + room)
        label = "outlier (clipped)" if (heights != values).any() else "outlier"
        places = completion.predict(completion.outliers, "fit")
        ax.plot(places, heights, "x", color="firebrick", label=label)
    name = literal(shortened(completion.tensor.value_name, 30))
    ax.set(xlabel=f"fitted {name}", ylabel=f"observed {name}", title="Observed against fitted")
    ax.legend(loc="upper left", bbox_to_anchor=(0, 0.92 if len(completion.outliers) else 1))
    return figure


def pattern(tensor: Any, modes: tuple[int, int] = (0, 1), ax: Any = None) -> Any:
    """Draw how many entries are observed for each pair of indices in two modes. White is none."""
    tensor = tensor.tensor if isinstance(tensor, Filled) else as_partial(tensor)
    figure, (ax,) = panels(1, ax)
    sides = [tensor.shape[mode] for mode in modes]
    edges = [np.linspace(-0.5, n - 0.5, min(n, MAX_CELLS) + 1) for n in sides]
    counts = np.histogramdd(tensor.indices[:, list(modes)], edges)[0]
    extent = -0.5, sides[1] - 0.5, sides[0] - 0.5, -0.5
    colors = optional("matplotlib.colors", "plot")
    shades = colors.LinearSegmentedColormap.from_list("", ["white", BLUE])
    picture = ax.imshow(
        counts, shades, vmin=0, extent=extent, aspect="auto", interpolation="nearest"
    )
    ticks = range(0, int(counts.max()) + 1, 1 + int(counts.max()) // 7)
    figure.colorbar(picture, ax=ax, label="observed entries", ticks=ticks)
    for side, mode in zip((ax.yaxis, ax.xaxis), modes):
        axis, size = tensor.axes[mode], tensor.shape[mode]
        places = np.arange(0, size, 1 if size <= MAX_TICKS / 2 else 1 + 2 * size // MAX_TICKS)
        texts = [literal(shortened(label, 14)) for label in axis.at(places)]
        is_crowded = side is ax.xaxis and sum(map(len, texts)) > 28
        side.set_ticks(places, texts, rotation=90 if is_crowded else 0)
        side.set_label_text(literal(shortened(axis.name, 30)))
    ax.set_title(f"Observations (density {tensor.density:.3g})")
    return figure


def images(before: Any, mask: Any, after: Any, ax: Any = None) -> Any:
    """Draw a picture with its holes marked, beside the filled one. `ax` is a pair of axes."""
    picture, seen = picture_and_mask(before, mask)
    filled = np.atleast_3d(after)[..., : seen.shape[2]].astype(float)
    low, high = min(0.0, filled.min()), filled.max() or 1.0

    def shown(X: Array) -> Array:
        unit = np.clip(np.nan_to_num((X - low) / (high - low or 1.0)), 0, 1)
        return unit[..., :3] if X.shape[2] >= 3 else unit[..., :1].repeat(3, axis=2)

    damaged = shown(np.where(seen, np.atleast_3d(picture)[..., : seen.shape[2]], low))
    damaged[~seen.any(axis=2)] = HOLE
    width = float(np.clip(3.6 * picture.shape[1] / picture.shape[0], 2, 6))
    figure, axes = panels(2, ax, (width, 3.9))
    titles = f"{seen.mean():.0%} observed", "Filled"
    for ax, X, title in zip(axes, (damaged, shown(filled)), titles):
        ax.imshow(X)
        ax.set_title(title)
        ax.set_axis_off()
    return figure
