"""A program with unknowns u: minimize c·u, subject to p(x; u) >= 0 for all x in some sets.

Each p is affine in u, so this is a linear semi-infinite program. A linear inequality is a
requirement without variables. That a matrix P is semidefinite is the requirement vᵀPv >= 0, with
the entries of v as further variables. All arithmetic here is exact, on irrational numbers too.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy

from polyr1.algebra.irrational import Irrational, lower
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial, values_at
from polyr1.algebra.problem import Problem
from polyr1.support.resources import until_deadline

CONSTANT = -1  # the number of an "unknown" that is always 1

Linear = dict[int, Any]  # {unknown: coefficient}; also {unknown: value}, where 0 is left out
Substitution = Mapping[int, Linear]  # {unknown: its image, in terms of other unknowns}


def unknowns_of(form: Linear) -> list[int]:
    return [j for j in form if j != CONSTANT]


def value_of(form: Linear, values: Linear) -> Any:
    return sum((c * values[j] for j, c in form.items() if j in values), Fraction(0))


def composed(form: Linear, images: Substitution) -> Linear:
    """Substitute for some unknowns.

    >>> composed({0: 2, 1: 1}, {0: {1: 3, CONSTANT: 5}})
    {1: 7, -1: 10}
    """
    if not any(j in images for j in form):
        return form
    terms = defaultdict(list)
    for j, c in form.items():
        for k, factor in images.get(j, {j: 1}).items():
            terms[k].append(c * factor)
    return {k: c for k, parts in terms.items() if (c := sum(parts[1:], parts[0]))}


def solved_for(form: Linear, j: int) -> Linear:
    """Return the image of an unknown under which the form vanishes."""
    return {k: -c / form[j] for k, c in form.items() if k != j}


def solution_of(equations: Iterable[Linear]) -> dict[int, Linear] | None:
    """Solve form = 0 for each form, by Gauss-Jordan elimination. None if they are inconsistent."""
    images: dict[int, Linear] = {}
    for equation in until_deadline(sorted(equations, key=len)):
        if not (form := composed(equation, images)):
            continue
        if not unknowns_of(form):
            return None
        j = max(unknowns_of(form), key=lambda k: (abs(lower(form[k])), k))
        image = {j: solved_for(form, j)}
        images = {k: composed(other, image) for k, other in images.items()} | image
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
                coefficients[word][j] = Fraction(c) if type(c) is int else c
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

    def at_point(self, x: Sequence[Any]) -> Linear:
        return {j: c for j, c in zip(self.parts, values_at([*self.parts.values()], x)) if c}

    def initial_form(self, powers: Sequence[int]) -> Affine:
        """Return the terms that lead for large s, where each xᵢ is multiplied by s^powers[i]."""
        weights = {word: sum(powers[i] for i in word) for word in self.coefficients}
        highest = max(weights.values(), default=0)
        return Affine({w: form for w, form in self.coefficients.items() if weights[w] == highest})

    def mapped(self, change: Callable[[Polynomial], Polynomial]) -> Affine:
        """Apply a linear map of polynomials."""
        return Affine.of({j: change(part) for j, part in self.parts.items()})

    def substituted(self, change: Callable[[Linear], Linear]) -> Affine:
        """Apply a change of unknowns to each coefficient."""
        forms = ((w, change(form)) for w, form in until_deadline(self.coefficients.items()))
        return Affine({w: form for w, form in forms if form})


@dataclass(frozen=True, eq=False)
class Requirement:
    """p >= 0, or p > 0, on a set. For a matrix, the last `side` of the set's variables are v."""

    domain: Problem
    p: Affine
    side: int = 0
    is_strict: bool = False

    @classmethod
    def linear(cls, form: Linear) -> Requirement:
        """Require an affine function of the unknowns to be nonnegative."""
        return cls(Problem((), Polynomial()), Affine({(): form} if form else {}))


@dataclass(frozen=True, eq=False)
class SemiInfiniteProgram:
    """A program as the user wrote it. Values, cuts and atoms are verified against this."""

    requirements: Sequence[Requirement]
    objective: Linear
    equations: Sequence[Linear] = ()

    @property
    def has_objective(self) -> bool:
        return bool(unknowns_of(self.objective))

    @cached_property
    def irrational(self) -> sympy.Expr | None:
        """A coefficient that is irrational, if there is one."""
        forms = (form for r in self.requirements for form in r.p.coefficients.values())
        numbers = (c for form in (self.objective, *forms) for c in form.values())
        found = [c.to_sympy() for c in numbers if isinstance(c, Irrational)][:1]
        found += [r.domain.irrational for r in self.requirements]
        return next((c for c in found if c is not None), None)
