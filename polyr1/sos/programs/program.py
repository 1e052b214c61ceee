"""A program with unknowns u: minimize c·u, subject to p(x; u) >= 0 for all x in some sets.

Each p is affine in u, so this is a linear semi-infinite program. A linear inequality is a statement
without variables. That a matrix P is semidefinite is the statement vᵀPv >= 0, with the entries of v
as further variables. All arithmetic here is exact.

Sums of squares show that some u is feasible. Finitely many points x show how low c·u can go.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial

from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem, half_degree
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.support.resources import until_deadline

CONSTANT = -1  # the number of an "unknown" that is always 1
MARGIN = -2  # the number of the unknown by which the strict inequalities hold
CANCELLED = Fraction(1, 10**60)  # irrational data has 80 digits, so less than this is its rounding

Linear = dict[int, Fraction]  # {unknown: coefficient}; also {unknown: value}, where 0 is left out
Substitution = Mapping[int, Linear]  # {unknown: its image, in terms of other unknowns}


def unknowns_of(form: Linear) -> list[int]:
    return [j for j in form if j != CONSTANT]


def value_of(form: Linear, values: Linear) -> Fraction:
    return sum((c * values[j] for j, c in form.items() if j in values), Fraction(0))


def composed(form: Linear, images: Substitution, round_off: Fraction = Fraction(0)) -> Linear:
    """Substitute for some unknowns. A sum that cancels to a relative `round_off` counts as zero.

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
    return {k: c for k, c, of in sums if c and not (round_off and abs(c) < round_off * abs(of[0]))}


def solved_for(form: Linear, j: int) -> Linear:
    """Return the image of an unknown under which the form vanishes."""
    return {k: -c / form[j] for k, c in form.items() if k != j}


def solution_of(equations: Iterable[Linear], round_off: Fraction) -> dict[int, Linear] | None:
    """Solve form = 0 for each form, by Gauss-Jordan elimination. None if they are inconsistent."""
    images: dict[int, Linear] = {}
    for equation in until_deadline(sorted(equations, key=len)):
        if not (form := composed(equation, images, round_off)):
            continue
        if not unknowns_of(form):
            return None
        j = max(unknowns_of(form), key=lambda k: (abs(form[k]), k))
        image = {j: solved_for(form, j)}
        images = {k: composed(other, image, round_off) for k, other in images.items()} | image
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

    def substituted(self, change: Callable[[Linear], Linear]) -> Affine:
        """Apply a change of unknowns to each coefficient."""
        forms = ((w, change(form)) for w, form in until_deadline(self.coefficients.items()))
        return Affine({w: form for w, form in forms if form})


@dataclass(frozen=True, eq=False)
class Statement:
    """p >= 0 on a set, in scaled variables.

    Attributes:
        scaled: The set. The last `side` of its variables are the v of a matrix statement.
        side: The side of that matrix, or 0 for a scalar statement.
        unit: The factor by which the user's polynomial was divided.
    """

    scaled: Scaled
    p: Affine
    side: int = 0
    unit: Fraction = Fraction(1)

    @classmethod
    def on(cls, domain: Problem, p: Affine, side: int = 0) -> Statement:
        return cls(Scaled(domain, Scaling.identity(domain.count)), p, side)

    @classmethod
    def linear(cls, form: Linear) -> Statement:
        """Return the statement that an affine function of the unknowns is nonnegative."""
        return cls.on(Problem((), Affine({}).support), Affine({(): form} if form else {}))

    @property
    def count(self) -> int:
        """The number of variables, without v."""
        return self.scaled.problem.count - self.side

    @cached_property
    def domain(self) -> Problem:
        """The scaled set, without v."""
        return replace(self.scaled.problem, symbols=self.scaled.problem.symbols[: self.count])

    @property
    def own_order(self) -> int:
        """The least order whose squares reach the degree of p."""
        return max(0, half_degree(self.p.support) - bool(self.side))

    @property
    def is_compact(self) -> bool:
        return bool((self.scaled.radius[: self.count] < float("inf")).all())


@dataclass(frozen=True, eq=False)
class SosProgram:
    """Statements and an objective. `images` expresses the user's unknowns by the present ones."""

    statements: tuple[Statement, ...]
    objective: Linear
    equations: tuple[Linear, ...] = ()
    is_rational: bool = True
    images: Substitution = field(default_factory=dict)

    @property
    def round_off(self) -> Fraction:
        return Fraction(0) if self.is_rational else CANCELLED

    @cached_property
    def unknowns(self) -> list[int]:
        forms = [self.objective, *self.equations]
        found = {j for form in forms for j in form}.union(*(s.p.parts for s in self.statements))
        return sorted(found - {CONSTANT})

    @property
    def has_objective(self) -> bool:
        return bool(unknowns_of(self.objective))

    @cached_property
    def lowest_order(self) -> int:
        return max([1, *(max(s.own_order, s.domain.lowest_order) for s in self.statements)])

    def substituted(self, images: Substitution) -> SosProgram:
        """Return the program after a change of unknowns."""
        compose = partial(composed, images=images, round_off=self.round_off)
        return replace(
            self,
            statements=tuple(replace(s, p=s.p.substituted(compose)) for s in self.statements),
            objective=compose(self.objective),
            equations=tuple(map(compose, self.equations)),
            images={**images, **{j: compose(form) for j, form in self.images.items()}},
        )

    def reduced(self, further: Iterable[Linear] = ()) -> SosProgram | None:
        """Eliminate unknowns by the equations, and by further ones. None if inconsistent."""
        images = solution_of([*self.equations, *further], self.round_off)
        return None if images is None else replace(self, equations=()).substituted(images)

    def users_values(self, values: Linear) -> Linear:
        """Return the user's unknowns, given the present ones."""
        return values | {j: value_of(form, values) for j, form in self.images.items()}
