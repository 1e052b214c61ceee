"""Pictures of a form that depends on a parameter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from polyr1.biquadratic.form import BiquadraticForm
from polyr1.errors import InputError
from polyr1.exact.latex import symbol_latex
from polyr1.plot.canvas import BLUE, ORANGE, panels
from polyr1.support.arrays import real_array
from polyr1.support.display import shortened
from polyr1.tensor.complete import as_partial
from polyr1.tensor.paper.model import CompletionModel
from polyr1.tightness.threshold import require_only_symbol

SECONDS_FOR_A_VERDICT = 10  # at each value


def tightness(
    model: Any,
    symbol: sympy.Symbol,
    values: Sequence[Any],
    level: Sequence[int] = (1, 1),
    ax: Any = None,
) -> Any:
    """Draw the relaxation's bound, the minimum and the rank of G[y*] along a parameter.

    The model is a `CompletionModel`, its tensor or a `BiquadraticForm`, with one symbol. Orange
    marks the values at which the relaxation was proved not tight. `ax` is a pair of axes.
    """
    form = _form_in(symbol, model)
    x = real_array(values, "values")
    if x.ndim != 1 or not len(x) or not np.isfinite(x).all():
        raise InputError("values must be a list of finite numbers")
    x = np.unique(x)
    relaxed = [form.subs(symbol, value).relax(level=level) for value in x.tolist()]
    verdicts = [s.form.tightness(level, time_limit=SECONDS_FOR_A_VERDICT) for s in relaxed]
    bounds, ranks = np.array([(s.bound, s.rank) for s in relaxed]).T
    minima = np.array([float(verdict.minimum[1]) for verdict in verdicts])
    status = np.array([verdict.status for verdict in verdicts])
    is_loose, is_open = status == "not_tight", status == "undecided"

    figure, (left, right) = panels(2, ax)
    left.plot(x, bounds, color=BLUE, linewidth=2.5, label="bound $p^*$")
    left.plot(x, minima, "--", color="black", linewidth=1.2, label="minimum $f^*$")
    right.plot(x, ranks, "o-", drawstyle="steps-mid", color=BLUE, markersize=4)
    if is_loose.any():
        left.fill_between(x, bounds, minima, color=ORANGE, alpha=0.4, linewidth=0, label="gap")
        right.plot(x[is_loose], ranks[is_loose], "o", color=ORANGE, label="not tight")
        right.legend(loc="best")
    if is_open.any():
        left.plot(x[is_open], minima[is_open], "x", color="black", label="undecided")
    name = f"${symbol_latex(shortened(symbol.name, 30))}$"
    left.set(xlabel=name, title=f"Level {tuple(level)} against the minimum")
    left.legend(loc="best")
    top = int(ranks.max())
    right.set(xlabel=name, title="Rank of $G[y^*]$", ylim=(0, top + 1))
    right.set_yticks(range(1, top + 1, 1 + top // 10))
    return figure


def _form_in(symbol: sympy.Symbol, model: Any) -> BiquadraticForm:
    if not isinstance(model, BiquadraticForm | CompletionModel):
        model = CompletionModel(as_partial(model))
    form = model.form if isinstance(model, CompletionModel) else model
    require_only_symbol(symbol, form.symbols)
    return form
