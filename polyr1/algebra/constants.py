"""The constants that irrational numbers are made of, and Arb's balls around them."""

from __future__ import annotations

import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import sympy
from flint import arb, ctx

from polyr1.algebra.rationals import to_flint
from polyr1.algebra.roots import Root, dyadic, real_roots
from polyr1.errors import InputError
from polyr1.support.display import shortened

MAX_RADICAL_DEGREE = 64  # a constant of higher degree is known only by its balls
MAX_LOGARITHM = 10_000
FUNCTIONS = "exp|log|a?(sin|cos|tan)h?|cot|erf|gamma"  # which have these names in Arb too
NAMED = {sympy.pi: arb.pi, sympy.E: arb.const_e, sympy.EulerGamma: arb.const_euler}

_lock = threading.RLock()  # the working precision belongs to the whole process


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Set the precision of balls. They contain the true result at any precision."""
    with _lock, ctx.workprec(bits):
        yield


def ends(enclosure: arb, bits: int) -> tuple[Fraction, Fraction]:
    """Return the ends of a finite ball, rounded outward to so many bits."""
    with precision(bits):
        return dyadic(enclosure.lower()), dyadic(enclosure.upper())


class Constant:
    """A real algebraic number, given as a `Root`; or any real SymPy constant, such as π."""

    def __init__(self, root: Root | None, expression: sympy.Expr | None = None) -> None:
        self._root, self._expression = root, expression
        self.polynomial = root.p if root else ()  # the minimal one, if there is one
        parts = (
            (*root.p, *root.low.as_integer_ratio(), *root.high.as_integer_ratio()) if root else ()
        )
        self._key = " ".join(map(hex, parts)) or sympy.srepr(expression)

    @staticmethod
    @lru_cache(maxsize=256)
    def named(expression: sympy.Expr) -> Constant:
        """Return the constant for an expression that is no sum, product or whole power."""
        with precision(1024):
            enclosure = _enclosed(expression)
            if not enclosure.is_finite():
                raise InputError(
                    f"the coefficient {shortened(expression)} is not a finite real number"
                )
            is_moderate = abs(abs(enclosure).log()) < MAX_LOGARITHM
        if not is_moderate:
            raise InputError(
                f"{shortened(expression)} cannot be told from 0, or is huge; simplify it"
            )
        powers = (p.exp.q for p in expression.atoms(sympy.Pow) if p.exp.is_Rational)
        if math.prod(powers) > MAX_RADICAL_DEGREE or not expression.is_algebraic:
            return Constant(None, expression)
        try:
            p = sympy.minimal_polynomial(expression, polys=True).all_coeffs()
        except (sympy.BasePolynomialError, NotImplementedError):
            return Constant(None, expression)
        roots, bits = real_roots([Fraction(int(c.p), int(c.q)) for c in p[::-1]]), 64
        while len(roots) > 1:
            with precision(bits := 2 * bits):
                roots = [x for x in roots if _around(x).overlaps(_enclosed(expression))]
        return Constant(roots[0], expression)

    @cached_property
    def expression(self) -> sympy.Expr:
        if self._expression is not None:
            return self._expression
        assert self._root is not None
        p, high = sympy.Poly(self._root.p[::-1], sympy.Symbol("x")), self._root.high
        return sympy.rootof(p, p.count_roots(None, sympy.Rational(*high.as_integer_ratio())) - 1)

    @property
    def ball(self) -> arb:
        """A ball around it, at the working precision."""
        return _ball(self, ctx.prec)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constant) and self._key == other._key

    def __lt__(self, other: Constant) -> bool:
        return self._key < other._key

    def __hash__(self) -> int:
        return hash(self._key)


@lru_cache(maxsize=1024)
def _ball(constant: Constant, bits: int) -> arb:
    root = constant._root
    return _around(root.narrowed(bits)) if root else _enclosed(constant.expression)


def _around(root: Root) -> arb:
    return arb(to_flint(root.low)).union(arb(to_flint(root.high)))


def _enclosed(c: sympy.Expr) -> Any:
    """Evaluate in balls. What Arb lacks is left to SymPy's evaluation with guaranteed digits."""
    name = type(c).__name__
    if c.is_Rational:
        return arb(int(c.p)) / int(c.q)
    if c in NAMED:
        return NAMED[c]()
    if c.is_Add or c.is_Mul or c.is_Pow or re.fullmatch(FUNCTIONS, name):
        first, *others = map(_enclosed, c.args)
        if c.is_Add or c.is_Mul:
            value = sum(others, first) if c.is_Add else math.prod(others, start=first)
        else:
            value = first ** others[0] if c.is_Pow else getattr(first, name)()
        if value.is_finite():
            return value
    digits = ctx.prec // 3
    try:
        decimal = c.evalf(digits + 10, maxn=8 * digits, strict=True)
    except sympy.PrecisionExhausted:
        return arb("nan")
    if not (decimal.is_Float or decimal.is_Rational):
        return arb("nan")
    return _enclosed(sympy.Rational(decimal)) * (1 + arb(0, 1) / arb(10) ** digits)
