"""Affine functions of the unknowns, and polynomials that have them for coefficients. All exact."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial
from polyr1.support.resources import until_deadline

CONSTANT = -1  # the number of an "unknown" that is always 1
MARGIN = -2  # and of the one by which the strict inequalities hold; see `margins.py`

Linear = dict[int, Fraction]  # {unknown: coefficient}; also {unknown: value}, where 0 is left out
Images = Mapping[int, Linear]


def unknowns_of(form: Linear) -> list[int]:
    return [j for j in form if j != CONSTANT]


def value_of(form: Linear, values: Linear) -> Fraction:
    return sum((c * values[j] for j, c in form.items() if j in values), Fraction(0))


def times(form: Linear, factor: Fraction) -> Linear:
    return {j: c * factor for j, c in form.items() if factor}


def composed(form: Linear, images: Images, blur: Fraction = Fraction(0)) -> Linear:
    """Put in the images of some unknowns. What cancels to within `blur` of its terms is zero.

    >>> composed({0: 2, 1: 1}, {0: {1: 3, CONSTANT: 5}})
    {1: 7, -1: 10}
    """
    if not any(j in images for j in form):
        return form
    terms = defaultdict(list)
    for j, c in form.items():
        for k, factor in images.get(j, {j: 1}).items():
            terms[k].append(c * factor)
    sums = ((k, sum(parts[1:], parts[0]), parts) for k, parts in terms.items())
    return {k: c for k, c, parts in sums if c and not (blur and abs(c) < blur * abs(parts[0]))}


def solved_for(form: Linear, j: int) -> Linear:
    """Return the image of an unknown under which the form vanishes."""
    return {k: -c / form[j] for k, c in form.items() if k != j}


def solution_of(equations: Iterable[Linear], blur: Fraction) -> dict[int, Linear] | None:
    """Express some unknowns by the others, so that each form is zero. None if that cannot be."""
    images: dict[int, Linear] = {}
    for equation in until_deadline(sorted(equations, key=len)):
        if not (form := composed(equation, images, blur)):
            continue
        if not unknowns_of(form):
            return None
        j = max(unknowns_of(form), key=lambda k: (abs(form[k]), k))
        image = {j: solved_for(form, j)}
        images = {k: composed(other, image, blur) for k, other in images.items()} | image
    return images


@dataclass(frozen=True, eq=False)
class Affine:
    """A polynomial whose coefficients are affine in the unknowns."""

    coefficients: dict[Word, Linear]

    @classmethod
    def of(cls, parts: Mapping[int, Polynomial]) -> Affine:
        """Return the sum of each unknown times its part."""
        coefficients: dict[Word, Linear] = defaultdict(dict)
        for j, part in parts.items():
            for word, c in part.terms.items():
                coefficients[word][j] = Fraction(c)
        return cls(dict(coefficients))

    @cached_property
    def parts(self) -> dict[int, Polynomial]:
        """The polynomial that each unknown multiplies."""
        terms: dict[int, dict[Word, Fraction]] = defaultdict(dict)
        for word, form in self.coefficients.items():
            for j, c in form.items():
                terms[j][word] = c
        return {j: Polynomial(part) for j, part in terms.items()}

    @cached_property
    def support(self) -> Polynomial:
        """The sum of the monomials that can occur."""
        return Polynomial(dict.fromkeys(self.coefficients, Fraction(1)))

    def at_values(self, values: Linear) -> Polynomial:
        return Polynomial({w: value_of(form, values) for w, form in self.coefficients.items()})

    def at_point(self, x: list[Fraction]) -> Linear:
        powers = {w: Polynomial({w: Fraction(1)})(x) for w in until_deadline(self.coefficients)}
        sums = ((j, sum(c * powers[w] for w, c in p.terms.items())) for j, p in self.parts.items())
        return {j: c for j, c in sums if c}

    def mapped(self, change: Callable[[Polynomial], Polynomial]) -> Affine:
        """Apply a linear map of polynomials."""
        return Affine.of({j: change(part) for j, part in self.parts.items()})

    def substituted(self, images: Images, blur: Fraction) -> Affine:
        forms = (
            (w, composed(form, images, blur))
            for w, form in until_deadline(self.coefficients.items())
        )
        return Affine({w: form for w, form in forms if form})
