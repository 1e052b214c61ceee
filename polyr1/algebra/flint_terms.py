"""Exact polynomial arithmetic by FLINT, on tables {word: Fraction}.

FLINT stores an exponent for every variable in every term, so each call numbers only the variables
that occur. A call cannot be interrupted: `polynomial.py` sends only work of a limited size.
"""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from flint import fmpq_mpoly_ctx

from polyr1.algebra.monomials import Word
from polyr1.algebra.rationals import from_flint, to_flint
from polyr1.support.resources import until_deadline

Table = dict[Word, Fraction]

MIN_PRODUCTS = 100  # below this, the call itself costs more than it saves


class Ring:
    """FLINT's rational polynomials in some of our variables.

    >>> ring = Ring({3, 7})
    >>> ring.table(ring.element({(3,): 1, (7,): 2}) ** 2)
    {(3, 3): Fraction(1, 1), (3, 7): Fraction(4, 1), (7, 7): Fraction(4, 1)}
    """

    def __init__(self, variables: Iterable[int]) -> None:
        self.variables = sorted(variables)
        self._context = fmpq_mpoly_ctx.get(("x", len(self.variables)), "lex")

    def element(self, table: Mapping[Word, Any]) -> Any:
        """Return FLINT's form of a polynomial."""
        return self._context.from_dict(
            {tuple(map(word.count, self.variables)): to_flint(c) for word, c in table.items()}
        )

    def table(self, element: Any) -> Table:
        """Return our form of a polynomial."""
        return {
            self._word(element.monomial(k)): from_flint(element.coefficient(k))
            for k in until_deadline(range(len(element)))
        }

    def _word(self, exponents: Iterable[Any]) -> Word:
        word: Word = ()
        for i, exponent in zip(self.variables, exponents):
            if exponent:
                word += (i,) * int(exponent)
        return word


def break_even(variables: int, degree: int) -> int:
    """Return the products of two terms from which FLINT beats Python, for a result of this shape.

    FLINT's own time is negligible. Converting each term of the result back costs more than a
    product in Python, so it pays only where many products fall on the same term.
    """
    return max(MIN_PRODUCTS, math.comb(variables + degree, degree) * (8 + variables) // 8)


def expanded_size(word: Word, lengths: Mapping[int, int]) -> int:
    """Bound the terms that a monomial becomes, if variable i is replaced by lengths[i] terms."""
    powers = ((lengths[i], word.count(i)) for i in set(word) if i in lengths)
    return math.prod(math.comb(length + k - 1, k) for length, k in powers)
