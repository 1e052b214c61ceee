"""A program with unknowns u: minimize c·u, subject to p(x; u) >= 0 for all x in some sets.

Each p is affine in u. A linear inequality is a statement without variables. That a matrix P is
semidefinite is the statement vᵀPv >= 0, with the entries of v as further variables.

Sums of squares show that some u is feasible. Finitely many points x show how low c·u can go.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

from polyr1.algebra.problem import Problem, half_degree
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.sos.programs.linear import (
    CONSTANT,
    Affine,
    Images,
    Linear,
    composed,
    solution_of,
    unknowns_of,
    value_of,
)

CANCELLED = Fraction(1, 10**60)  # irrational data has 80 digits, so less than this is its rounding


@dataclass(frozen=True, eq=False)
class Statement:
    """p >= 0 on a set. In the user's terms, it is unit·p, with `scaled.scaling` undone.

    Attributes:
        scaled: The set. The last `side` of its variables are the v of a matrix statement.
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
        """The least order that covers p."""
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
    images: Images = field(default_factory=dict)

    @property
    def blur(self) -> Fraction:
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

    def substituted(self, images: Images) -> SosProgram:
        """Return the program after a change of unknowns."""
        blur = self.blur
        return replace(
            self,
            statements=tuple(replace(s, p=s.p.substituted(images, blur)) for s in self.statements),
            objective=composed(self.objective, images, blur),
            equations=tuple(composed(form, images, blur) for form in self.equations),
            images={**images, **{j: composed(f, images, blur) for j, f in self.images.items()}},
        )

    def reduced(self, further: Iterable[Linear] = ()) -> SosProgram | None:
        """Use up the equations, and any further ones. None if they contradict each other."""
        images = solution_of([*self.equations, *further], self.blur)
        return None if images is None else replace(self, equations=()).substituted(images)

    def users_values(self, values: Linear) -> Linear:
        """Return the user's unknowns, given the present ones."""
        return values | {j: value_of(form, values) for j, form in self.images.items()}
