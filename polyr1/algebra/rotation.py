"""Turning the axes toward the directions in which a polynomial grows more slowly.

Such directions force every Gram matrix to be singular, which no solver bears well. Along the
axes, as for (x - y)⁴ + y² in u = x - y and y, pruning the basis removes the singularity exactly.
"""

from dataclasses import replace
from fractions import Fraction
from operator import mul

import sympy

from polyr1.algebra.linear import Span
from polyr1.algebra.polynomial import Polynomial, from_sympy, to_fraction, to_number
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import MAX_BITS, Scaled, Scaling, balance, natural_scaling
from polyr1.support.resources import Deadline

MAX_VARIABLES = 12
MAX_TO_FACTOR = 400  # terms times variables; SymPy takes minutes on more, and cannot be stopped


def likely_scalings(problem: Problem) -> list[Scaling]:
    """Return the natural scaling, after the turned one if that exists and no box is known."""
    natural = Scaled(problem, natural_scaling(problem))
    turned = None if natural.is_compact else rotated_scaling(natural)
    return [turned, natural.scaling] if turned else [natural.scaling]


def rotated_scaling(scaled: Scaled) -> Scaling | None:
    """Return a scaling along the linear forms of f's leading form and at its center, if new."""
    f, n = scaled.problem.objective, scaled.problem.count
    if (
        not 2 <= n <= MAX_VARIABLES
        or f.degree < 2
        or scaled.scaling.axes
        or scaled.original.irrational is not None
    ):
        return None
    z = sympy.symbols(f"z:{n}")
    leading = f.leading_form()
    parts = [leading]
    if len(leading.terms) * len(leading.variables) <= MAX_TO_FACTOR:
        factors = sorted(sympy.factor_list(leading.to_sympy(z))[1], key=lambda pair: -pair[1])
        parts = [from_sympy(p, dict(zip(z, range(n)))) for p, _ in factors]
    spans = [_essential(part, n) for part in parts]
    rows = sympy.Matrix.vstack(*sorted(spans, key=lambda span: span.rows), sympy.eye(n))
    forms = rows[list(rows.T.rref()[1]), :]
    scaling = scaled.scaling
    if len(forms.values()) > n:
        forms = sympy.Matrix([forms[k, :] / max(map(abs, forms[k, :])) for k in range(n)])
        scaling = replace(
            scaling, axes=tuple(tuple(map(to_fraction, r)) for r in forms.inv().tolist())
        )
    center = _exact_center(scaling.in_z(scaled.original.objective), n)
    scaling = replace(scaling, shift=tuple(scaling.exact_x(center)))
    if scaling == scaled.scaling:
        return None
    bits = balance(scaled.original.mapped(scaling.in_z), {}).clip(-MAX_BITS, MAX_BITS)
    stretch = [Fraction(2) ** round(b) for b in bits]
    if not scaling.axes:
        return replace(scaling, scale=tuple(map(mul, scaling.scale, stretch)))
    return replace(scaling, axes=tuple(tuple(map(mul, row, stretch)) for row in scaling.axes))


def _exact_center(f: Polynomial, n: int) -> list[Fraction]:
    """Return a shift that removes the terms just below the top degree, as far as one does.

    A shift that is only nearly right would leave terms that hide f's Newton polytope.
    """
    center, pending = [Fraction(0)] * n, set(range(n))
    for degree in range(f.degree, 1, -1):
        top, below = (
            Polynomial({w: c for w, c in f.terms.items() if len(w) == d})
            for d in (degree, degree - 1)
        )
        variables = sorted(pending & top.variables)
        slopes = [top.derivative(i).terms for i in variables]
        if (steps := Span(slopes, Deadline()).solve((-below).terms)) is None:
            break
        for k, step in steps.items():
            center[variables[k]] = step
        f = f.substitute(
            {variables[k]: Polynomial.variable(variables[k]) + c for k, c in steps.items()}
        )
        if not (pending := pending - top.variables):
            break
    return center


def _essential(form: Polynomial, n: int) -> sympy.Matrix:
    """Return, as rows, the fewest linear forms in which a form can be written."""
    slopes = [form.derivative(i) for i in range(n)]
    words = sorted({word for slope in slopes for word in slope.terms})
    rows, pivots = sympy.Matrix([[to_number(slope[w]) for slope in slopes] for w in words]).rref()
    return rows[: len(pivots), :]
