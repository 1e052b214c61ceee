"""The exact side of a form: what it was made from, in the user's own numbers and symbols."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from polyr1.algebra.factored import Dims
from polyr1.algebra.polynomial import from_sympy, rationalized, to_expression
from polyr1.errors import InputError
from polyr1.support.arrays import Array, whole_numbers
from polyr1.support.display import shape_text, shortened
from polyr1.support.resources import checkpoint

if TYPE_CHECKING:
    from polyr1.biquadratic.form import BiquadraticForm

Images = Mapping[sympy.Symbol, sympy.Expr]


class Origin:
    """What a form was made from. Each kind gives B or f, and the other follows."""

    is_rounded = False  # whether the numbers are a map's values with round-off in them

    def matrix(self, form: BiquadraticForm) -> Array:
        """Return B, as an array of SymPy expressions."""
        return symbolic_coefficients(self.expression(form), form.a, form.b)

    def expression(self, form: BiquadraticForm) -> sympy.Expr:
        """Return f."""
        x, parts = [a * b for a in form.a for b in form.b], defaultdict(list)
        for (i, j), c in np.ndenumerate(self.matrix(form)):
            checkpoint()
            parts[x[i] * x[j]].append(c)
        return sympy.Add(*(sympy.Add(*c) * monomial for monomial, c in parts.items()))

    def substituted(self, form: BiquadraticForm, images: Images) -> BiquadraticForm:
        """Return the form with its symbols replaced by these images."""
        B = np.frompyfunc(lambda c: c.xreplace(images), 1, 1)(self.matrix(form))
        result = type(form)(B, form.dims)
        result.a, result.b = form.a, form.b
        return result

    def observations(self) -> dict[str, Any]:
        """Return the observed entries behind the form as a certificate states them, if any."""
        return {}

    def flaw(self) -> str:
        """Say why the minimum tells nothing about the data, if so."""
        return ""


@dataclass(frozen=True, eq=False)
class FromMatrix(Origin):
    B: Array
    is_rounded: bool = False

    def matrix(self, form: BiquadraticForm) -> Array:
        B = _exact(self.B)
        return B if (B == B.T).all() else (B + B.T) / 2


@dataclass(frozen=True, eq=False)
class FromExpression(Origin):
    f: Callable[[], sympy.Expr]

    def expression(self, form: BiquadraticForm) -> sympy.Expr:
        return self.f()


def symbolic_matrix(B: Array, dims: Any) -> tuple[Array, Dims]:
    """Check a user's symmetric matrix that contains symbols."""
    p, q = whole_numbers(dims, "dims", 2)
    if B.shape != (p * q, p * q):
        raise InputError(f"dims {(p, q)} need a {p * q}x{p * q} B, not {shape_text(B.shape)}")
    B = _exact(B)
    for i, j in np.argwhere(B != B.T)[:1]:
        one, other = shortened(B[i, j]), shortened(B[j, i])
        raise InputError(f"B is not symmetric: [{i}, {j}] is {one} but [{j}, {i}] is {other}")
    return B, (p, q)


def coefficients(f: sympy.Expr, a: Sequence[sympy.Symbol], b: Sequence[sympy.Symbol]) -> Array:
    """Return the B, in fractions, that equals its partial transpose and has the form f."""
    polynomial = from_sympy(f, {s: n for n, s in enumerate([*a, *b])})
    return _spread(polynomial.terms, a, b)


def symbolic_coefficients(
    f: sympy.Expr, a: Sequence[sympy.Symbol], b: Sequence[sympy.Symbol]
) -> Array:
    """Return the same in SymPy, for an f with irrational numbers or further symbols."""
    place = {s: n for n, s in enumerate([*a, *b])}
    terms: dict[tuple[int, ...], sympy.Expr] = {}
    for term in sympy.Add.make_args(sympy.expand(rationalized(f))):
        c, monomial = term.as_independent(*place, as_Add=False)
        for word in from_sympy(monomial, place).terms if c else ():
            terms[word] = terms.get(word, 0) + c
    return _exact(_spread(terms, a, b))


def _spread(
    terms: Mapping[tuple[int, ...], Any], a: Sequence[sympy.Symbol], b: Sequence[sympy.Symbol]
) -> Array:
    """Share each coefficient equally among the entries of B that belong to its monomial."""
    p, q = len(a), len(b)
    B = np.zeros((p, q, p, q), dtype=object)
    for word, c in terms.items():
        if len(word) != 4 or not word[1] < p <= word[2]:
            term = sympy.Mul(*([*a, *b][n] for n in word))
            raise InputError(f"the term {term} is not of degree 2 in a and degree 2 in b")
        i, j, k, l = word[0], word[1], word[2] - p, word[3] - p
        for place in (i, k, j, l), (i, l, j, k), (j, k, i, l), (j, l, i, k):
            B[place] += c / 4
    return B.reshape(p * q, p * q)


def _exact(B: Array) -> Array:
    def entry(c: Any) -> sympy.Expr:
        checkpoint()
        return rationalized(to_expression(c, "B")).expand()

    return np.frompyfunc(entry, 1, 1)(B)
