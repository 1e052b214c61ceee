"""The picture of a moment matrix, labelled by its monomials."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from polyr1.biquadratic.solution import FormSolution
from polyr1.errors import InputError
from polyr1.moment.solution import MomentSolution
from polyr1.optimize.result import Result
from polyr1.plot.canvas import BLUE, literal, panels
from polyr1.separability.history import HierarchyStep
from polyr1.support.arrays import Matrix, real_array
from polyr1.support.display import shortened
from polyr1.support.symbolic import MAX_SIDE

MAX_LABELS = 21  # along a side; more would overlap
RAISED, LOWERED = (str.maketrans("0123456789", to) for to in ("⁰¹²³⁴⁵⁶⁷⁸⁹", "₀₁₂₃₄₅₆₇₈₉"))


def moment_matrix(solution: Any, ax: Any = None, labels: Sequence[Any] | None = None) -> Any:
    """Draw a moment matrix, labelled by its monomials, and its spectrum. `ax` is a pair of axes.

    The solution is a result of `minimize`, a solved relaxation of a problem or a form, or a matrix.
    Of a step in a verdict's `history`, the last matrix is drawn. A complex one shows its moduli.
    For a matrix, `labels` gives the monomial of each row.
    """
    M, basis = _matrix_and_basis(solution.relaxation if isinstance(solution, Result) else solution)
    if M.ndim != 2 or len(M) != len(M.T) or np.isnan(M).all():
        raise InputError("there is no moment matrix to draw; solve a relaxation first")
    if labels is not None and len(basis := list(labels)) != len(M):
        raise InputError(f"the matrix has {len(M)} rows, and there are {len(basis)} labels")
    figure, (left, right) = panels(2, ax)
    shown, peak = np.abs(M) if np.iscomplexobj(M) else M, np.nanmax(np.abs(M)) or 1.0
    figure.colorbar(left.imshow(shown, cmap="RdBu_r", vmin=-peak, vmax=peak), ax=left)
    rows = range(0, len(M), 1 + (len(M) - 1) // (MAX_LABELS if basis else 8))
    texts = [_text(basis[k]) if basis else str(k) for k in rows]
    size = "small" if len(texts) > 10 else "medium"
    left.set_xticks(rows, texts, size=size, rotation=90 if sum(map(len, texts)) > 20 else 0)
    left.set_yticks(rows, texts, size=size)
    left.set_title("Moment matrix")
    spectrum = np.linalg.svd(np.nan_to_num(M), compute_uv=False)
    right.semilogy(range(1, len(M) + 1), np.maximum(spectrum, 1e-16 * peak), "o", color=BLUE)
    numbers = range(1, len(M) + 1, 1 + len(M) // 11)
    right.set(title="Singular values", xlabel="number", xticks=numbers)
    return figure


def _matrix_and_basis(source: Any) -> tuple[Matrix, list[Any]]:
    if isinstance(source, MomentSolution):
        order = len(source.singular_values) - 1
        return source.moment_matrix(order), source.basis(order)
    if isinstance(source, HierarchyStep):
        if not source.matrices:
            raise InputError(
                f"this step ({source.outcome}) has no moment matrix; only a feasible relaxation "
                "has one, and saving does not keep it"
            )
        M = source.matrices[-1]
        return M, source.labels[-1]
    M = getattr(source, "matrix", source)
    if isinstance(M, np.ndarray) and np.iscomplexobj(M):
        return M, []
    M = real_array(M, "the moment matrix")
    return M, source.form.basis() if isinstance(source, FormSolution) and len(M) <= MAX_SIDE else []


def _text(monomial: Any) -> str:
    """Write a monomial without Matplotlib's mathematics, which a user's names could break.

    >>> _text("x1**2*y"), _text("rho*t**10")
    ('x₁²y', 'rho·t¹⁰')
    """
    text = re.sub(r"\*\*(\d+)", lambda power: power[1].translate(RAISED), str(monomial))
    text = re.sub(r"(?<=[a-zA-Z])[0-9]+", lambda index: index[0].translate(LOWERED), text)
    has_words = re.search("[a-zA-Z_]{2}", text)
    return literal(shortened(text.replace("*", "·" if has_words else ""), 16))
