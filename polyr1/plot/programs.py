"""Pictures for programs with unknowns, and for measures."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.box import enclosing_box
from polyr1.algebra.from_sympy import greater_and_lesser, listed_constraints
from polyr1.algebra.polynomial import from_sympy, to_expression
from polyr1.errors import InputError, optional
from polyr1.plot.canvas import BLUE, ORANGE, feasibility_margin, grid_over, literal, panels
from polyr1.sos.measures import Measure
from polyr1.sos.moment_problem import MomentsResult
from polyr1.sos.statements import checked_variables
from polyr1.support.arrays import Array
from polyr1.support.display import shortened

VISIBLE = 1e-3  # lighter atoms stand for mass that escapes to infinity, and do not set the window
COLORS = BLUE, ORANGE, "#1b9e77", "#7570b3"


def flow(
    field: Any,
    variables: Any,
    window: Any,
    regions: Mapping[str, Any] | None = None,
    levels: Any = None,
    ax: Any = None,
) -> Any:
    """Draw a planar flow, with regions such as one of attraction, or a function's level sets.

    Args:
        field: The two polynomials for ẋ and ẏ.
        window: A (low, high) for each variable.
        regions: {label: inequality, or a list of them}, such as {"proved": V <= 1}.
        levels: A polynomial, such as a Lyapunov function, whose level sets are drawn.
    """
    symbols = checked_variables(variables, "the flow")
    if len(symbols) != 2 or len(field) != 2:
        raise InputError("a flow is drawn in two variables, with a polynomial for each")
    figure, (ax,) = panels(1, ax, (5.2, 4.6))
    grid = grid_over(window, 2)
    ax.streamplot(
        *grid, *(_on(grid, f, symbols) for f in field), color="0.65", linewidth=0.7, arrowsize=0.8
    )
    if levels is not None:
        V = _on(grid, levels, symbols)
        ax.contour(*grid, V, np.unique(np.quantile(V, np.linspace(0.1, 0.9, 8) ** 2)), colors=BLUE)
    patches = []
    for (label, conditions), color in zip((regions or {}).items(), cycle(COLORS)):
        margin = np.min(
            [_on(grid, _excess(g), symbols) for g in listed_constraints(conditions)], axis=0
        )
        if margin.max() > 0:
            ax.contourf(*grid, margin, [0, margin.max()], colors=color, alpha=0.25)
        if margin.min() < 0 < margin.max():
            ax.contour(*grid, margin, [0], colors=color, linewidths=1.6)
        patch = optional("matplotlib.patches", "plot").Patch
        patches.append(patch(facecolor=color, edgecolor=color, alpha=0.4, label=literal(label)))
    if patches:
        ax.legend(handles=patches, loc="upper left", framealpha=0.9)
    limits = [(g.min(), g.max()) for g in grid]
    ax.set(xlabel=literal(symbols[0]), ylabel=literal(symbols[1]), xlim=limits[0], ylim=limits[1])
    return figure


def measure(result: MomentsResult, measures: Any = None, window: Any = None, ax: Any = None) -> Any:
    """Draw the atoms of a result of `solve_moments`, and the dual polynomial that proves its bound.

    Args:
        measures: One `Measure` or several, in the same one or two variables. By default all.
            In two variables, the dual polynomial is that of the first.
        window: A (low, high) for each variable. By default, around the supports and heavy atoms.
    """
    chosen = [measures] if isinstance(measures, Measure) else list(measures or result.measures)
    symbols = chosen[0].domain.symbols if chosen else ()
    if len(symbols) not in (1, 2) or any(mu.domain.symbols != symbols for mu in chosen):
        raise InputError("only measures in the same one or two variables can be drawn together")
    duals = [result.dual_polynomial(mu) for mu in chosen]
    atoms = [
        np.reshape([[w, *map(x.get, symbols)] for w, x in result.atoms(mu)], (-1, 1 + len(symbols)))
        for mu in chosen
    ]
    grid = grid_over(_window(chosen, atoms) if window is None else window, len(symbols))
    figure, (ax,) = panels(1, ax, (5.6, 4.2))
    heaviest = max(a[:, 0].max(initial=1e-300) for a in atoms)
    for k, (mu, dual, points, color) in enumerate(zip(chosen, duals, atoms, cycle(COLORS[1:]))):
        margin = feasibility_margin(mu.domain, grid)
        name, f = literal(shortened(mu.name, 20)), result.integrand(mu)
        if len(symbols) == 1:
            if dual not in duals[:k]:
                label = "" if k else "dual polynomial"
                ax.plot(grid[0], _on(grid, dual, symbols), color=BLUE, label=label)
            height = np.ma.masked_where(margin < 0, _on(grid, f, symbols))
            ax.plot(grid[0], height, "--", color=color, label=f"objective on the support of {name}")
            places = points[:, 1], _on([points[:, 1]], f, symbols)
        else:
            if k == 0:
                _landscape(ax, grid, _on(grid, dual, symbols), chosen)
            if margin.min() < 0 < margin.max():
                ax.contour(*grid, margin, [0], colors=color, linewidths=1.6)
            places = points[:, 1], points[:, 2]
        if len(points):
            sizes = 15 + 150 * points[:, 0] / heaviest
            ax.scatter(
                *places, sizes, color, edgecolors="white", zorder=3, label=f"atoms of {name}"
            )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="best", framealpha=0.9)
    ax.set(title=repr(result).partition("\n")[0])
    for axis, x, values in zip("xy", symbols, grid):
        ax.set(**{f"{axis}label": literal(x), f"{axis}lim": (values.min(), values.max())})
    return figure


def _landscape(ax: Any, grid: Sequence[Array], dual: Array, measures: Sequence[Measure]) -> None:
    """Draw a polynomial on the supports only, since it may be huge outside them."""
    is_inside = np.any([feasibility_margin(mu.domain, grid) >= 0 for mu in measures], axis=0)
    shown = np.ma.masked_where(~is_inside | np.isnan(dual), dual)
    if shown.count() and shown.min() < shown.max():
        ax.figure.colorbar(
            ax.contourf(*grid, shown, 12, cmap="Blues"), ax=ax, label="dual polynomial"
        )


def _window(measures: Sequence[Measure], atoms: Sequence[Array]) -> Array:
    heavy = [a[a[:, 0] >= VISIBLE * a[:, 0].sum(), 1:] for a in atoms]
    known = np.vstack([*heavy, *(np.array(enclosing_box(mu.domain)) for mu in measures)])
    ends = [column[np.isfinite(column)] for column in known.T]
    low, high = (np.array([end(c) if len(c) else 0.0 for c in ends]) for end in (np.min, np.max))
    room = np.where(
        high > low, np.where(np.isfinite(known).all(axis=0), 0.08, 0.4) * (high - low), 1.0
    )
    return np.column_stack([low - room, high + room])


def _excess(relation: Any) -> sympy.Expr:
    if not isinstance(relation, sympy.Rel) or relation.rel_op in ("==", "!="):
        raise InputError(f"a region needs inequalities, not {shortened(repr(relation))}")
    greater, lesser = greater_and_lesser(relation, "a region")
    return greater - lesser


def _on(grid: Sequence[Array], p: Any, symbols: Sequence[sympy.Symbol]) -> Array:
    index = {x: i for i, x in enumerate(symbols)}
    return from_sympy(to_expression(p, "what is drawn"), index).on_grid(grid)
