"""Sparse polynomials, from SymPy and back. Between the two, nothing touches SymPy.

Long exact products and substitutions, factoring and greatest common divisors go to FLINT.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache, cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy

from polyr1.algebra import monomials
from polyr1.algebra.constants import Constant
from polyr1.algebra.flint_terms import MIN_PRODUCTS, Ring, break_even, expanded_size
from polyr1.algebra.irrational import Irrational, plainest
from polyr1.algebra.monomials import Word, Words
from polyr1.algebra.rationals import from_flint
from polyr1.errors import InputError, LimitError
from polyr1.support.arrays import Vector
from polyr1.support.display import shortened
from polyr1.support.resources import until_deadline

MAX_DEGREE = 200
MAX_PRODUCTS = 2_000_000  # pairs of terms in one multiplication: a few seconds
MAX_FACTORED_SIZE = 400  # terms times variables; factoring cannot be interrupted
MAX_FACTORED_DEGREE = 64  # in several variables; x²⁰⁰ + y²⁰⁰ + z²⁰⁰ takes seconds


class Polynomial:
    """A polynomial as {word: coefficient}; exact unless its coefficients are floats.

    >>> x, y = Polynomial.variable(0), Polynomial.variable(1)
    >>> ((x + y) ** 2 - 1).to_sympy(sympy.symbols("x y"))
    x**2 + 2*x*y + y**2 - 1
    """

    def __init__(self, terms: dict[Any, Any] | Iterable[tuple[Word, Any]] = ()) -> None:
        total: dict[Word, Any] = terms if isinstance(terms, dict) else {}
        for word, c in () if isinstance(terms, dict) else terms:
            total[word] = total[word] + c if word in total else c
        self.terms = {word: c for word, c in total.items() if c}

    @classmethod
    def constant(cls, value: Any) -> Polynomial:
        return cls({(): value})

    @classmethod
    def variable(cls, index: int) -> Polynomial:
        return cls({(index,): Fraction(1)})

    @classmethod
    def from_arrays(cls, words: Words, coefficients: Any) -> Polynomial:
        return cls(zip(monomials.to_words(words), np.asarray(coefficients).tolist()))

    @classmethod
    def sum(cls, parts: Iterable[Polynomial]) -> Polynomial:
        return cls(term for part in until_deadline(parts) for term in part.terms.items())

    @classmethod
    def combination(cls, parts: Iterable[tuple[Any, Polynomial]]) -> Polynomial:
        """Return Σ weight·p over the pairs (weight, p)."""
        return cls(
            (word, c * weight) for weight, p in until_deadline(parts) for word, c in p.terms.items()
        )

    @classmethod
    def squared_norm(cls, variables: Iterable[int]) -> Polynomial:
        return cls({(i, i): Fraction(1) for i in variables})

    @cached_property
    def words(self) -> Words:
        return monomials.from_words(self.terms)

    @cached_property
    def coefficients(self) -> Vector:
        return np.array([float(c) for c in self.terms.values()])

    @cached_property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @cached_property
    def variables(self) -> frozenset[int]:
        return frozenset(i for word in self.terms for i in word)

    @property
    def is_rational(self) -> bool:
        return all(type(c) is Fraction for c in self.terms.values())

    @cached_property
    def irrational(self) -> Irrational | None:
        """A coefficient that is irrational, if there is one."""
        return next((c for c in self.terms.values() if type(c) is Irrational), None)

    def __getitem__(self, word: Word) -> Any:
        return self.terms.get(word, Fraction(0))

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __repr__(self) -> str:
        return f"Polynomial({self.terms})"

    def __add__(self, other: Any) -> Polynomial:
        addend = other if isinstance(other, Polynomial) else Polynomial.constant(other)
        return Polynomial.sum([self, addend])

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Any) -> Polynomial:
        return self + -other

    def __mul__(self, other: Any) -> Polynomial:
        if not isinstance(other, Polynomial):
            return Polynomial({word: c * other for word, c in self.terms.items()})
        if (degree := self.degree + other.degree) > MAX_DEGREE:
            raise LimitError(f"a polynomial's degree is past the limit of {MAX_DEGREE}")
        if (products := len(self.terms) * len(other.terms)) > MAX_PRODUCTS:
            raise LimitError(f"a product expands to more than {MAX_PRODUCTS:,} terms")
        if products >= MIN_PRODUCTS and (ring := _ring_for([self, other], products, degree)):
            return Polynomial(ring.table(ring.element(self.terms) * ring.element(other.terms)))
        return Polynomial(
            (tuple(sorted(u + v)), c * d)
            for u, c in until_deadline(self.terms.items())
            for v, d in other.terms.items()
        )

    def __pow__(self, exponent: int) -> Polynomial:
        if max(self.degree, 1) * exponent > MAX_DEGREE:
            raise LimitError(f"a power with exponent {exponent} is past degree {MAX_DEGREE}")
        if exponent <= 1:
            return self if exponent else ONE
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def __call__(self, point: Sequence[Any] | Mapping[int, Any] | Vector) -> Any:
        """Evaluate in the arithmetic of the point's entries."""
        return sum(math.prod((point[i] for i in word), start=c) for word, c in self.terms.items())

    def on_grid(self, grid: Sequence[Any]) -> Any:
        """Evaluate in floating point, given an array for each variable."""
        return Polynomial.from_arrays(self.words, self.coefficients)(grid) + 0 * grid[0]

    def at_integers(self, numerators: Sequence[int], denominator: int) -> Fraction:
        """Evaluate exactly at numerators / denominator, without reducing fractions on the way."""
        common, terms = self._whole_terms
        by_degree = [0] * (self.degree + 1)
        for word, c in terms:
            by_degree[len(word)] += math.prod([numerators[i] for i in word], start=c)
        total = sum(part * denominator ** (self.degree - k) for k, part in enumerate(by_degree))
        return Fraction(total, common * denominator**self.degree)

    @cached_property
    def _whole_terms(self) -> tuple[int, list[tuple[Word, int]]]:
        common = math.lcm(*(c.denominator for c in self.terms.values()))
        return common, [(word, int(c * common)) for word, c in self.terms.items()]

    def exact(self) -> Polynomial:
        """Return the polynomial with each float read as the decimal that it prints as."""
        return Polynomial({word: Fraction(str(c)) for word, c in self.terms.items()})

    def leading_form(self) -> Polynomial:
        return Polynomial({word: c for word, c in self.terms.items() if len(word) == self.degree})

    def in_one_variable(self) -> list[Any]:
        """Return the coefficients by degree, for a polynomial in at most one variable."""
        by_degree = {len(word): c for word, c in self.terms.items()}
        return [by_degree.get(k, 0) + Fraction(0) for k in range(self.degree + 1)]

    def derivative(self, index: int) -> Polynomial:
        return Polynomial(
            (word[: word.index(index)] + word[word.index(index) + 1 :], c * word.count(index))
            for word, c in self.terms.items()
            if index in word
        )

    def substitute(self, images: Mapping[int, Polynomial]) -> Polynomial:
        """Replace variables by polynomials; those without an image stay."""
        if (composed := self._composed(images)) is not None:
            return composed
        known = {(): ONE}

        def image(word: Any) -> Polynomial:
            if word not in known:
                last = images[word[-1]] if word[-1] in images else Polynomial.variable(word[-1])
                known[word] = image(word[:-1]) * last
            return known[word]

        return Polynomial.combination((c, image(word)) for word, c in self.terms.items())

    def shifted(self, shift: Mapping[int, Fraction]) -> Polynomial:
        """Return p(x + shift). Without FLINT, the binomial theorem moves one variable at a time."""
        if not (moving := sorted(i for i in self.variables if shift.get(i))):
            return self
        if len(self.terms) * 2**self.degree >= break_even(len(self.variables), self.degree):
            images = {i: Polynomial({(i,): Fraction(1), (): shift[i]}) for i in moving}
            if (composed := self._composed(images)) is not None:
                return composed
        terms, containing = dict(self.terms), defaultdict(set)
        for word in terms:
            for i in word:
                containing[i].add(word)
        for i in moving:
            powers = [shift[i] ** k for k in range(self.degree + 1)]
            for word, c in until_deadline([(word, terms[word]) for word in containing[i]]):
                at, d = word.index(i), word.count(i)
                for k in range(1, d + 1):
                    if (lower := word[:at] + word[at + k :]) not in terms:
                        for j in lower:
                            containing[j].add(lower)
                    terms[lower] = terms.get(lower, 0) + c * (math.comb(d, k) * powers[k])
        return Polynomial(terms)

    def _composed(self, images: Mapping[int, Polynomial]) -> Polynomial | None:
        """Substitute by FLINT. Return None if the work is too small or large, or not rational."""
        images = {i: images[i] for i in self.variables if i in images}
        lengths = {i: len(p.terms) for i, p in images.items() if len(p.terms) > 1}
        products = sum(expanded_size(word, lengths) for word in self.terms) if lengths else 0
        if not MIN_PRODUCTS <= products <= MAX_PRODUCTS // 10:
            return None
        degree = self.degree * max(1, *(p.degree for p in images.values()))
        if degree > MAX_DEGREE or not (
            ring := _ring_for([self, *images.values()], products, degree)
        ):
            return None
        parts = (images.get(i, Polynomial.variable(i)).terms for i in ring.variables)
        return Polynomial(ring.table(ring.element(self.terms).compose(*map(ring.element, parts))))

    def to_sympy(self, symbols: Sequence[sympy.Symbol]) -> sympy.Expr:
        return sympy.Add(
            *(sympy.Mul(to_number(c), *(symbols[i] for i in w)) for w, c in self.terms.items())
        )


ONE = Polynomial.constant(Fraction(1))

PolynomialVector = tuple[Polynomial, ...]
PolynomialMatrix = tuple[PolynomialVector, ...]


def _ring_for(polynomials: Sequence[Polynomial], products: int, degree: int) -> Ring | None:
    """Return a ring of FLINT for the polynomials, if they are rational and it would be faster."""
    variables = frozenset().union(*(p.variables for p in polynomials))
    is_suited = products >= break_even(len(variables), degree) and all(
        p.is_rational for p in polynomials
    )
    return Ring(variables) if is_suited else None


def factors(p: Polynomial) -> tuple[Any, list[tuple[Polynomial, int]]]:
    """Return c and the pairs (b, k) with p = c·Π bᵏ, the shortest b first.

    Each b is irreducible over the rationals, unless p is irrational or too large.

    >>> x, y = Polynomial.variable(0), Polynomial.variable(1)
    >>> factors(x**2 * (x * y - y**2) * 3) == (3, [(y, 1), (x, 2), (x - y, 1)])
    True
    """
    if not p.degree:
        return p[()], []
    if not _is_factorable(p):
        return Fraction(1), [(p, 1)]
    ring = Ring(p.variables)
    element, is_quick = (
        ring.element(p.terms),
        p.degree <= MAX_FACTORED_DEGREE or len(p.variables) == 1,
    )
    constant, pairs = element.factor() if is_quick else element.factor_squarefree()
    found = [(Polynomial(ring.table(b)), int(k)) for b, k in pairs]
    found.sort(key=lambda pair: (len(pair[0].terms), pair[1], sorted(pair[0].terms.items())))
    return from_flint(constant), found


def without_common_factor(p: Polynomial, q: Polynomial) -> tuple[Polynomial, Polynomial]:
    """Divide p and q by their greatest common divisor, unless they are irrational or too large."""
    if not (p.degree and q.degree and _is_factorable(p) and _is_factorable(q)):
        return p, q
    ring = Ring(p.variables | q.variables)
    a, b = ring.element(p.terms), ring.element(q.terms)
    if (shared := a.gcd(b)).is_constant():
        return p, q
    return Polynomial(ring.table(a / shared)), Polynomial(ring.table(b / shared))


def _is_factorable(p: Polynomial) -> bool:
    return len(p.terms) * len(p.variables) <= MAX_FACTORED_SIZE and p.irrational is None


def to_number(value: Any) -> sympy.Expr:
    """Return a Python or NumPy number as a SymPy number, exact if it was."""
    if isinstance(value, sympy.Expr):  # a coefficient with parameters
        return value
    if isinstance(value, Integral):
        return sympy.Integer(int(value))
    if isinstance(value, Fraction):
        return sympy.Rational(value.numerator, value.denominator)
    return value.to_sympy() if isinstance(value, Irrational) else sympy.Float(float(value))


def to_expression(value: Any, name: str) -> sympy.Expr:
    """Return a SymPy expression for an expression or a number. Text is never parsed."""
    if isinstance(value, sympy.Poly):
        return value.as_expr()
    if isinstance(value, sympy.Expr) and not value.is_Matrix:
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return to_number(value)
    raise InputError(
        f"{name} must be a SymPy expression or a real number, not {shortened(repr(value))}"
    )


def substitution(numbers: Any, value: Any = None) -> dict[sympy.Symbol, sympy.Expr]:
    """Check the arguments of a `subs`: a dict of symbols and their values, or one such pair."""
    pairs = list(numbers.items()) if isinstance(numbers, Mapping) else [(numbers, value)]
    for symbol, _ in pairs:
        if not isinstance(symbol, sympy.Symbol | sympy.Indexed):
            raise InputError(
                f"subs needs SymPy symbols, as in {{epsilon: 1}}, not {shortened(repr(symbol))}"
            )
    return {symbol: to_expression(image, f"the value of {symbol}") for symbol, image in pairs}


def to_fraction(number: sympy.Expr) -> Fraction:
    """Return a rational number as a Fraction. A float is the decimal that it prints as."""
    if number.is_Rational:
        return Fraction(int(number.p), int(number.q))
    if not number.is_Float:
        raise InputError(f"the coefficient {shortened(number)} is not a finite real number")
    value = float(number)
    is_double = math.isfinite(value) and sympy.Float(value) == number
    return Fraction(repr(value) if is_double else str(number))


def exact_number(number: sympy.Expr) -> Any:
    """Return any real constant exactly, as a `Fraction` or an `Irrational`."""
    if number.is_Number:
        return to_fraction(number)
    is_power = number.is_Pow and number.exp.is_Integer and abs(number.exp) <= MAX_DEGREE
    if number.is_Add or number.is_Mul or is_power:
        with suppress(InputError):  # parts that are not real may still give a real whole
            parts = [*map(exact_number, number.args)]
            if not is_power:
                return sum(parts) if number.is_Add else math.prod(parts)
            if parts[0] or parts[1] > 0:
                return parts[0] ** int(parts[1])
    return Irrational.of(Constant.named(rationalized(number)))


def rationalized(expression: sympy.Expr) -> sympy.Expr:
    """Replace each float by the decimal that it prints as."""
    floats = expression.atoms(sympy.Float)
    return expression.xreplace({c: to_number(to_fraction(c)) for c in floats})


def irrational_part(expression: sympy.Basic) -> sympy.Expr | None:
    """Return a constant in the expression that is neither rational nor a float, if any."""
    if expression.is_Symbol or expression.is_Number:
        return None
    if not (expression.is_Add or expression.is_Mul) and not expression.free_symbols:
        return expression
    found = (irrational_part(part) for part in expression.args)
    return next((part for part in found if part is not None), None)


def lasting_irrational(expression: sympy.Expr) -> sympy.Expr | None:
    """Return an irrational constant that does not cancel on expanding, if there is one."""
    return None if irrational_part(expression) is None else irrational_part(expression.expand())


def from_sympy(expression: sympy.Expr, index: Mapping[sympy.Symbol, int]) -> Polynomial:
    """Expand an expression in the numbered symbols, without SymPy's slow `expand`."""

    def walk(node: sympy.Expr) -> Polynomial:
        if node in index:
            return Polynomial.variable(index[node])
        if node.is_Add:
            return Polynomial.sum(map(walk, node.args))
        if node.is_Mul:
            return math.prod(map(walk, node.args[1:]), start=walk(node.args[0]))
        if not node.free_symbols:
            return Polynomial.constant(exact_number(node))
        if node.is_Pow and node.exp.is_Number and node.exp.is_nonnegative and node.exp.is_finite:
            exponent = to_fraction(node.exp)
            if exponent.denominator == 1:
                return walk(node.base) ** int(exponent)
        if node.is_Symbol:
            raise InputError(f"{node} is not among the variables; substitute a number for it")
        hint = ""
        if node.is_Pow and node.exp.is_negative:
            hint = "; clear its denominator"
        elif isinstance(node, sympy.Abs):
            hint = "; square it, as in x**2 >= 9 for Abs(x) >= 3"
        raise InputError(f"the term {shortened(node)} is not a polynomial{hint}")

    p = walk(expression)
    if p.irrational is None:
        return p
    return Polynomial({word: plainest(c) for word, c in until_deadline(p.terms.items())})


def require_exact(*things: Any) -> None:
    """Refuse numbers and polynomials with which arithmetic would round, or an index would wrap."""
    for each in things:
        terms = each.terms if isinstance(each, Polynomial) else {(): each}
        for word, c in terms.items():
            if type(c) not in (Fraction, int, Irrational) or min(word, default=0) < 0:
                raise ValueError(f"{shortened(each)} is not exact, or has a negative variable")


def values_at(polynomials: Sequence[Polynomial], x: Sequence[Any]) -> list[Any]:
    """Evaluate polynomials exactly."""
    if any(type(c) is Irrational for c in x):
        power = cache(lambda i, k: x[i] ** k)
        return [
            sum(
                math.prod((power(i, word.count(i)) for i in set(word)), start=c)
                for word, c in until_deadline(p.terms.items())
            )
            + Fraction(0)
            for p in polynomials
        ]
    common = math.lcm(*(c.denominator for c in x))
    numerators = [c.numerator * (common // c.denominator) for c in x]
    return [
        p.at_integers(numerators, common) if p.irrational is None else p(x) for p in polynomials
    ]
