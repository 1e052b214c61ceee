"""Figures that need no screen and leave pyplot's state alone, and grids to draw on."""

import io
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from polyr1.algebra.problem import Problem
from polyr1.errors import InputError, optional
from polyr1.support.arrays import Array, real_array
from polyr1.support.files import PathLike, atomic, checked_path

SUFFIXES = ".png", ".svg", ".pdf", ".jpg"
BLUE, ORANGE = "#1f6fb2", "#d95f02"
GRID = 401  # points along each axis


def panels(count: int, given: Any = None, size: tuple[float, float] = (4.6, 3.6)) -> Any:
    """Return a figure and so many axes side by side: the given ones, or new ones."""
    if given is not None:
        axes = [given] if count == 1 else list(given)
        return axes[0].figure, axes
    figure = _figure_class()(figsize=(count * size[0], size[1]), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def grid_over(window: Any, count: int) -> Sequence[Array]:
    """Return the coordinates of a grid, for a (low, high) in each of so many variables."""
    limits = real_array(window, "window")
    if limits.size != 2 * count or not (abs(np.diff(limits := limits.reshape(count, 2))) > 0).all():
        raise InputError("window needs a (low, high) for each variable")
    return np.meshgrid(*(np.linspace(low, high, GRID) for low, high in limits))


def feasibility_margin(problem: Problem, grid: Sequence[Array]) -> Array:
    """Return a function that is negative exactly where an inequality of the problem fails."""
    margins = [g.on_grid(grid) for g in problem.inequalities]
    for G in problem.matrices:
        entries = np.array([[g.on_grid(grid) for g in row] for row in G])
        margins.append(np.linalg.eigvalsh(np.moveaxis(entries, (0, 1), (-2, -1)))[..., 0])
    return np.min([np.ones(grid[0].shape), *margins], axis=0)


def literal(text: Any) -> str:
    """Return a user's text so that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def save(figure: Any, path: PathLike) -> None:
    """Write a figure atomically, as .png, .svg, .pdf or .jpg."""
    require_suffix(path)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=130)


def as_png(figure: Any) -> bytes:
    """Return a figure as a PNG for the screen."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=90)
    return buffer.getvalue()


def require_suffix(path: PathLike) -> None:
    """Refuse a name that no picture can be written under, or a missing Matplotlib."""
    optional("matplotlib", "plot")
    if checked_path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(SUFFIXES)}")


@cache
def _figure_class() -> Any:
    # Without pyplot, Jupyter shows a figure only if it has this method.
    return type("Figure", (optional("matplotlib.figure", "plot").Figure,), {"_repr_png_": as_png})
