"""Irrational numbers, such as √2 or 1/(1 + π), with exact arithmetic and exact comparisons.

A number is a ratio of polynomials in constants. An algebraic constant is a root of its minimal
polynomial, which reduces its powers. Any other is known by balls of any precision. The sign of a
number comes from a ball that excludes 0, or else from Liouville's inequality: an algebraic number
that is not 0 cannot be arbitrarily small. Nothing is ever rounded.

Results that are plainly rational come back as `Fraction`, so rational data never pays for this.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache, total_ordering
from itertools import product
from typing import Any

import sympy
from flint import arb, fmpq_mat, fmpq_poly

from polyr1.algebra.constants import Constant, ends, precision
from polyr1.algebra.flint_terms import Ring, Table
from polyr1.algebra.monomials import Word
from polyr1.algebra.rationals import from_flint, to_flint
from polyr1.algebra.roots import Root
from polyr1.errors import LimitError
from polyr1.support.display import shortened
from polyr1.support.resources import checkpoint

Powers = tuple[tuple[Constant, int], ...]
Sum = dict[Powers, Fraction]

UNIT: Sum = {(): Fraction(1)}
ACCURATE_BITS = 200  # of the rational ends that stand in for a number where it must be rounded
MAX_BITS = 2**20  # of a ball that decides a sign
MAX_OPAQUE_BITS = 2**14  # the same, where no theorem says that it will
MAX_INVERTED = 16  # the degree of a field in which denominators are made rational
MAX_NORM_DEGREE = 200
MAX_FACTORED_TERMS = 100  # factoring cannot be interrupted


@total_ordering
class Irrational:
    """top/bottom, where each is a sum of rational multiples of powers of constants.

    >>> root = Irrational.of(Constant.named(sympy.sqrt(2)))
    >>> (1 + root) * (1 - root), (1 / (1 + root)).to_sympy(), root > Fraction(14142, 10000)
    (Fraction(-1, 1), -1 + sqrt(2), True)
    """

    def __init__(self, top: Sum, bottom: Sum = UNIT) -> None:
        self.top, self.bottom = top, bottom

    @staticmethod
    def of(constant: Constant) -> Number:
        return _number(_reduced(((constant, 1),)))

    def to_sympy(self) -> sympy.Expr:
        return _expression(self.top) / _expression(self.bottom)

    @cached_property
    def sign(self) -> int:
        return _sign(self.top) * _sign(self.bottom)

    @cached_property
    def ends(self) -> tuple[Fraction, Fraction]:
        """Rationals below and above the number that agree in ACCURATE_BITS."""
        bits = 256
        while self:
            with precision(bits):
                if (enclosure := ball(self)).rel_accuracy_bits() > ACCURATE_BITS:
                    return ends(enclosure, ACCURATE_BITS + 8)
            bits *= 2
        return Fraction(0), Fraction(0)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, float):
            return float(self) + other
        top, bottom = _parts(other)
        if bottom == self.bottom:
            return _number(_plus(self.top, top), bottom)
        top = _plus(_times(self.top, bottom), _times(top, self.bottom))
        return _number(top, _times(self.bottom, bottom))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, float):
            return float(self) * other
        top, bottom = _parts(other)
        return _number(_times(self.top, top), _times(self.bottom, bottom))

    def __pow__(self, exponent: int) -> Any:
        if exponent < 2:
            return (Fraction(1), self)[exponent] if exponent >= 0 else 1 / self**-exponent
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def __rtruediv__(self, other: Any) -> Any:
        if not self:
            raise ZeroDivisionError("division by a number that is exactly 0")
        inverse = _inverse(self.top)
        parts = (self.bottom, self.top) if inverse is None else (_times(self.bottom, inverse),)
        return _number(*parts) * other

    def __truediv__(self, other: Any) -> Any:
        return self * (Fraction(1) / other)

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __abs__(self) -> Any:
        return self * self.sign

    def __bool__(self) -> bool:
        return len(self.top) == 1 or bool(self.sign)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Irrational | Fraction | int) and not self - other

    def __lt__(self, other: Any) -> bool:
        if isinstance(other, float) and not math.isfinite(other):
            return other > 0
        return sign(self - (Fraction(other) if isinstance(other, float) else other)) < 0

    def __hash__(self) -> int:
        return hash(math.floor(self.ends[0] * 2**20 + Fraction(1, 3)))

    def __float__(self) -> float:
        return float(self.ends[0])

    def __floor__(self) -> int:
        low, high = map(math.floor, self.ends)
        if high - low > 1:
            return low + math.floor(self - low)
        return high if low == high or self >= high else low

    def __ceil__(self) -> int:
        return -math.floor(-self)

    def __repr__(self) -> str:
        return str(self.to_sympy())


Number = Fraction | Irrational


def exact_root(root: Root) -> Number:
    return root.low if root.low == root.high else Irrational.of(Constant(root))


def sign(c: Any) -> int:
    return c.sign if isinstance(c, Irrational) else (c > 0) - (c < 0)


def lower(c: Any) -> Any:
    """Return a rational just below an irrational number, and any other number as it is."""
    return c.ends[0] if isinstance(c, Irrational) else c


def upper(c: Any) -> Any:
    """Return a rational just above an irrational number, and any other number as it is."""
    return c.ends[1] if isinstance(c, Irrational) else c


def ball(c: Any) -> arb:
    """Return a ball that contains a number, at the working `precision`."""
    return _ball(c.top) / _ball(c.bottom) if isinstance(c, Irrational) else arb(to_flint(c))


def plainest(c: Number) -> Number:
    """Return a number as a fraction if it is a short one in disguise, as √2·√3 - √6 + 1 is."""
    if isinstance(c, Irrational) and len(c.top) > 1 and len(_constants(c.top, c.bottom)) > 1:
        guess = c.ends[0].limit_denominator(2**64)
        if c.ends[0] <= guess <= c.ends[1] and c == guess:
            return guess
    return c


def rational_multiple(terms: Mapping[Word, Any], most: int = MAX_NORM_DEGREE) -> Table | None:
    """Return a nonzero rational multiple of a polynomial, if one of degree at most `most` is found.

    It is the norm: the product of the conjugates, which resultants give. There is none if some
    constant is not algebraic.
    """
    tops, bottoms = zip(*map(_parts, terms.values()))
    if not (constants := _constants(*tops, *bottoms)):
        return dict(terms)
    if any(bottom != UNIT for bottom in bottoms):
        common = _number(next(bottom for bottom in bottoms if bottom != UNIT))
        scaled = {word: c * common for word, c in terms.items()}
        is_cleared = all(_parts(c)[1] == UNIT for c in scaled.values())
        return rational_multiple(scaled, most) if is_cleared else None
    if not 0 < max(map(len, terms)) * _degree(constants) <= most:
        return None
    ring, norm = _formal(terms, tops, constants)
    for i, a in enumerate(constants):
        checkpoint()
        minimal = ring.element({(i - len(constants),) * k: c for k, c in enumerate(a.polynomial)})
        norm = norm.resultant(minimal, i)
    return ring.table(norm) or None


def formal_factors(terms: Mapping[Word, Any]) -> list[dict[Word, Any]]:
    """Return the factors of a polynomial, up to a number, with its constants taken as variables."""
    tops, bottoms = zip(*map(_parts, terms.values()))
    has_inverses = any(k < 0 for top in tops for powers in top for _, k in powers)
    if has_inverses or any(b != UNIT for b in bottoms) or sum(map(len, tops)) > MAX_FACTORED_TERMS:
        return [dict(terms)]
    constants = _constants(*tops)
    ring, element = _formal(terms, tops, constants)
    factors: list[dict[Word, Any]] = []
    for factor, _ in element.factor()[1]:
        factors.append(defaultdict(Fraction))
        for word, c in ring.table(factor).items():
            number = math.prod((Irrational.of(constants[i]) for i in word if i < 0), start=c)
            factors[-1][tuple(i for i in word if i >= 0)] += number
    return [dict(factor) for factor in factors]


def _formal(
    words: Collection[Word], tops: Sequence[Sum], constants: Sequence[Constant]
) -> tuple[Ring, Any]:
    """Return a polynomial of FLINT in which the constants are the variables below 0."""
    number = {a: i - len(constants) for i, a in enumerate(constants)}
    ring = Ring({*number.values(), *(i for word in words for i in word)})
    table = {
        (*(number[a] for a, k in powers for _ in range(k)), *word): c
        for word, top in zip(words, tops)
        for powers, c in top.items()
    }
    return ring, ring.element(table)


def _parts(c: Any) -> tuple[Sum, Sum]:
    if isinstance(c, Irrational):
        return c.top, c.bottom
    return {(): c if isinstance(c, Fraction) else Fraction(c)} if c else {}, UNIT


def _number(top: Sum, bottom: Sum = UNIT) -> Any:
    if not top:
        return Fraction(0)
    if top.keys() == bottom.keys() and len(ratios := {top[u] / bottom[u] for u in top}) == 1:
        return ratios.pop()
    return Irrational(top, bottom)


def _plus(a: Sum, b: Sum) -> Sum:
    total = dict(a)
    for powers, c in b.items():
        if c := total.pop(powers, 0) + c:
            total[powers] = c
    return total


def _times(a: Sum, b: Sum) -> Sum:
    if len(b) == 1 and () in b:
        return a if b is UNIT else {powers: c * b[()] for powers, c in a.items()}
    total: Sum = defaultdict(Fraction)
    for u, c in a.items():
        checkpoint()
        for v, d in b.items():
            for powers, e in _reduced(u + v).items():
                total[powers] += c * d * e
    return {powers: c for powers, c in total.items() if c}


@lru_cache(maxsize=4096)
def _reduced(powers: Powers) -> Sum:
    """Return a product of powers as a sum in which each is below its constant's degree."""
    exponents: dict[Constant, int] = defaultdict(int)
    for a, k in powers:
        exponents[a] += k
    factors = []
    for a, k in sorted(exponents.items()):
        terms = {k: Fraction(1)}
        if a.polynomial and k >= len(a.polynomial) - 1:
            rest = fmpq_poly([0] * k + [1]) % fmpq_poly(list(a.polynomial))
            terms = {j: from_flint(c) for j, c in enumerate(rest.coeffs()) if c}
        factors.append([(((a, j),) if j else (), c) for j, c in terms.items()])
    return {
        sum((u for u, _ in choice), ()): math.prod((c for _, c in choice), start=Fraction(1))
        for choice in product(*factors)
    }


def _inverse(a: Sum) -> Sum | None:
    """Return 1/a as a sum, where that is simple: by negative powers, or by a linear solve."""
    constants = _constants(a)
    if len(a) == 1 and not any(b.polynomial for b in constants):
        return {tuple((b, -k) for b, k in powers): 1 / c for powers, c in a.items()}
    if not 0 < _degree(constants) <= MAX_INVERTED:
        return None
    choices = product(*(range(len(b.polynomial) - 1) for b in constants))
    basis = [tuple((b, k) for b, k in zip(constants, choice) if k) for choice in choices]
    columns = [_times(a, {powers: Fraction(1)}) for powers in basis]
    M: Any = fmpq_mat([[to_flint(column.get(u, 0)) for column in columns] for u in basis])
    try:
        solution = M.solve(fmpq_mat([[int(not u)] for u in basis]))
    except ZeroDivisionError:  # the constants depend on each other
        return None
    return {u: from_flint(c) for u, c in zip(basis, solution.entries()) if c}


def _constants(*sums: Sum) -> list[Constant]:
    return sorted({a for each in sums for powers in each for a, _ in powers})


def _degree(constants: Sequence[Constant]) -> int:
    """Bound the degree of the field that the constants generate, or return 0 if it has none."""
    return math.prod(max(len(a.polynomial) - 1, 0) for a in constants)


def _ball(a: Sum) -> arb:
    terms = (math.prod((b.ball**k for b, k in u), start=arb(to_flint(c))) for u, c in a.items())
    return sum(terms, arb(0))


def _sign(a: Sum) -> int:
    """Raise the precision until a ball excludes 0, or a theorem shows that the sum is 0."""
    if a is UNIT:
        return 1
    bits, is_algebraic = 128, bool(_degree(_constants(a)))
    while bits <= (MAX_BITS if is_algebraic else MAX_OPAQUE_BITS):
        checkpoint()
        with precision(bits):
            if (enclosure := _ball(a)) > 0 or enclosure < 0:
                return 1 if enclosure > 0 else -1
            if abs(enclosure) < _separation(a) if is_algebraic else _has_zero_coefficients(a):
                return 0
        bits *= 2
    if not is_algebraic and sympy.simplify(_expression(a)) == 0:
        return 0
    raise LimitError(f"the number {shortened(_expression(a))} cannot be told from 0; simplify it")


def _separation(a: Sum) -> arb:
    """Return a number that |a| exceeds unless a is 0, by Liouville's inequality.

    For a whole number D, the number D·a is an algebraic integer of degree at most N. Its conjugates
    are at most H in size, and their product is whole. So D·a is 0, or at least 1/Hᴺ⁻¹ in size.
    """
    constants = _constants(a)
    D = arb(math.lcm(*(c.denominator for c in a.values())))
    H = 1 + arb(to_flint(sum(map(abs, a.values()))))
    for b in constants:
        *others, leading = map(abs, b.polynomial)
        k = max(dict(powers).get(b, 0) for powers in a)
        D, H = D * arb(leading) ** k, H * (1 + arb(max(others)) / leading) ** k  # Cauchy's bound
    return 1 / (D * (D * H) ** (_degree(constants) - 1))


def _has_zero_coefficients(a: Sum) -> bool:
    """Return whether a is the zero polynomial in its constants that are not algebraic."""
    coefficients: dict[Powers, Sum] = defaultdict(dict)
    for powers, c in a.items():
        opaque = tuple((b, k) for b, k in powers if not b.polynomial)
        coefficients[opaque][tuple(pair for pair in powers if pair not in opaque)] = c
    return not any(map(_sign, coefficients.values()))


def _expression(a: Sum) -> sympy.Expr:
    return sympy.Add(
        *(
            sympy.Mul(sympy.Rational(c.numerator, c.denominator), *(b.expression**k for b, k in u))
            for u, c in a.items()
        )
    )
