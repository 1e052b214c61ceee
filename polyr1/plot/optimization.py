"""Pictures of polynomial problems and their relaxations."""

from typing import Any

import numpy as np

from polyr1.algebra.box import enclosing_box
from polyr1.algebra.scaling import natural_scaling
from polyr1.errors import InputError
from polyr1.optimize.result import Result
from polyr1.optimize.routes.search import NO_SOLVER
from polyr1.plot.canvas import BLUE, ORANGE, feasibility_margin, grid_over, literal, panels
from polyr1.support.arrays import Array


def bounds(result: Any, ax: Any = None) -> Any:
    """Draw the best bound of each order, and then each bound from branching or another route.

    The result is one of `minimize`, `maximize`, `solve_sos` or `solve_moments`.
    """
    figure, (ax,) = panels(1, ax)
    best = max if result.sense == "min" else min
    relaxations = [step for step in result.history if step.solver != NO_SOLVER]
    others = [step for step in result.history if step.solver == NO_SOLVER]
    orders = sorted({step.order for step in relaxations})
    by_order = [best(s.bound for s in relaxations if s.order == k) for k in orders]
    values = np.array([*by_order, *(step.bound for step in others)])
    places = np.array([*orders, *(max(orders, default=0) + 1 + np.arange(len(others)))])
    is_finite = np.isfinite(values)
    ax.plot(places[is_finite], values[is_finite], "o-", color=BLUE, label="checked bound")
    for place in places[~is_finite]:
        text = "infeasible" if result.status == "infeasible" and place == places[-1] else "no bound"
        ax.text(place, 0.03, text, transform=ax.get_xaxis_transform(), ha="center", color=BLUE)
    if result.value is not None:
        ax.axhline(float(result.value), color=ORANGE, linestyle="--", label="best value found")
    ax.set(xlabel="order", xticks=places, title=f"Bounds on the {result.sense}imum")
    if others:
        routes = [step.variant.removeprefix("branching into ") for step in others]
        ax.set_xticklabels([*(f"order {k}" for k in orders), *routes], rotation=45, ha="right")
        ax.set_xlabel("")
    ax.set_xlim(min(places, default=1) - 0.5, max(places, default=1) + 0.5)
    if is_finite.any() and result.value is not None:
        # Keep round-off from filling the axis when every bound is tight.
        ends = [*values[is_finite], float(result.value)]
        room = max(
            0.15 * np.ptp(ends), 0.01 * np.abs(ends).max(), 1e-3 if np.ptp(ends) < 1e-5 else 0
        )
        ax.set_ylim(min(ends) - room, max(ends) + room)
    ax.legend(loc="best")
    return figure


def problem(result: Result, window: Any = None, ax: Any = None) -> Any:
    """Draw a problem in one or two variables, with its feasible set and its optimizers.

    Args:
        window: A (low, high) for each variable. By default it contains the bounds, the points,
            and the range in which the terms of the problem are of one size.
    """
    p, sign = result.problem, 1 if result.sense == "min" else -1
    if p.count not in (1, 2):
        raise InputError(f"only a problem in one or two variables can be drawn, not in {p.count}")
    figure, (ax,) = panels(1, ax, (5.2, 4.2))
    marked = result.solutions or ([result.point] if result.point else [])
    points = np.array([list(point.values()) for point in marked]).reshape(-1, p.count)
    grid = grid_over(_window(result, points) if window is None else window, p.count)

    with np.errstate(all="ignore"):
        f = np.ma.masked_invalid(sign * p.objective.on_grid(grid) / p.divisor.on_grid(grid))
    margin = feasibility_margin(p, grid)

    if p.count == 1:
        ax.plot(grid[0], f, color="0.75")
        feasible = np.ma.masked_where((margin < 0) | bool(p.equalities), f)
        ax.plot(grid[0], feasible, color=BLUE, label="feasible")
        points = np.column_stack([points, [result.value] * len(points)])
    else:
        _landscape(ax, grid, f, margin, [h.on_grid(grid) for h in p.equalities], sign)
    if len(points):
        label = f"{result.sense}imizer" if result.solutions else "best point"
        ax.plot(*points.T, "*", color=ORANGE, markersize=15, markeredgecolor="white", label=label)
        ax.legend(loc="upper right", framealpha=0.9)
    names = [*map(literal, p.symbols), "f"]
    ax.set(xlabel=names[0], ylabel=names[1], title=repr(result).partition("\n")[0])
    return figure


def _landscape(ax: Any, grid: Any, f: Array, margin: Array, curves: list[Array], sign: int) -> None:
    # Levels at quantiles that crowd toward the optimum show its basins at any scale.
    shares = np.linspace(0, 1, 15) ** 2
    levels = np.unique(np.quantile(np.ma.compressed(f), shares if sign > 0 else 1 - shares))
    if len(levels) > 1:
        colors = np.linspace((0.1, 0.35, 0.65), (0.93, 0.96, 1.0), len(levels) - 1)[::sign]
        filled = ax.contourf(*grid, f, levels, colors=colors)
        ax.figure.colorbar(filled, ax=ax, label="f", format="%.3g")
    if margin.min() < 0:
        ax.contourf(*grid, margin, [margin.min() - 1, 0], colors="white", alpha=0.8)
    for curve in margin, *curves:
        if curve.min() < 0 < curve.max():
            ax.contour(*grid, curve, [0], colors="black", linewidths=1.2)


def _window(result: Result, points: Array) -> Array:
    lower, upper = enclosing_box(result.problem)
    scaling = natural_scaling(result.problem)
    known = np.vstack([points, scaling.shifts - scaling.scales, scaling.shifts + scaling.scales])
    room = 0.15 * np.ptp(known, axis=0)
    low = np.where(np.isfinite(lower), lower, np.minimum(known.min(axis=0), upper) - room)
    high = np.where(np.isfinite(upper), upper, np.maximum(known.max(axis=0), lower) + room)
    low, high = np.minimum(low, high), np.maximum(low, high)
    margin = np.where(high > low, 0.12 * (high - low), 1.0)
    return np.column_stack([low - margin, high + margin])
