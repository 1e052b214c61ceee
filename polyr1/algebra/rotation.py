"""Rotating the axes toward the directions in which a polynomial grows more slowly.

Such directions force every Gram matrix to be singular, which no solver bears well. Along the
axes, as for (x - y)⁴ + y² in u = x - y and y, pruning the basis removes the singularity exactly.
"""

from dataclasses import replace
from fractions import Fraction
from operator import mul

from polyr1.algebra.linear import Rows, Span, echelon_form, inverse
from polyr1.algebra.polynomial import Polynomial, factors
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import MAX_BITS, Scaled, Scaling, balance, natural_scaling
from polyr1.support.resources import Deadline

MAX_VARIABLES = 12


def likely_scalings(problem: Problem) -> list[Scaling]:
    """Return the natural scaling, after the rotated one if that exists and no box is known."""
    natural = Scaled(problem, natural_scaling(problem))
    turned = None if natural.is_compact else rotated_scaling(natural)
    return [turned, natural.scaling] if turned else [natural.scaling]


def rotated_scaling(scaled: Scaled) -> Scaling | None:
    """Return a scaling whose axes follow the factors of f's leading form, unless it is the same."""
    f, n = scaled.problem.objective, scaled.problem.count
    if (
        not 2 <= n <= MAX_VARIABLES
        or f.degree < 2
        or scaled.scaling.axes
        or scaled.original.irrational is not None
    ):
        return None
    parts = sorted(factors(f.leading_form())[1], key=lambda pair: -pair[1])
    spans = sorted((_essential(part, n) for part, _ in parts), key=len)
    rows = [row for span in spans for row in span]
    rows += [[Fraction(i == j) for j in range(n)] for i in range(n)]
    # The pivots of the transpose are the first n independent rows.
    forms = [rows[line.index(Fraction(1))] for line in echelon_form([*zip(*rows)])]
    scaling = scaled.scaling
    if sum(c != 0 for form in forms for c in form) > n:
        forms = [[c / max(map(abs, form)) for c in form] for form in forms]
        scaling = replace(scaling, axes=tuple(map(tuple, inverse(forms))))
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
        f = f.shifted({variables[k]: step for k, step in steps.items()})
        if not (pending := pending - top.variables):
            break
    return center


def _essential(form: Polynomial, n: int) -> Rows:
    """Return, as rows, the fewest linear forms in which a form can be written."""
    slopes = [form.derivative(i) for i in range(n)]
    words = sorted({word for slope in slopes for word in slope.terms})
    return echelon_form([[slope[word] for slope in slopes] for word in words])
