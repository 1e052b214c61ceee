"""A program with unknowns as the search sees it: with margins, and in changed variables.

Sums of squares show that some u is feasible. Finitely many points x show how low c·u can go.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import count, islice

from polyr1.algebra.polynomial import ONE
from polyr1.algebra.problem import Problem, half_degree
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.algebra.semi_infinite import (
    CONSTANT,
    Affine,
    Linear,
    Requirement,
    SemiInfiniteProgram,
    Substitution,
    composed,
    solution_of,
    unknowns_of,
    value_of,
)

MARGIN = -2  # the number of the unknown by which the strict inequalities hold; others follow it


@dataclass(frozen=True, eq=False)
class Statement:
    """p >= 0 on a set, in scaled variables.

    Attributes:
        scaled: The set. The last `side` of its variables are the v of a matrix statement.
        side: The side of that matrix, or 0 for a scalar statement.
        unit: The factor by which the user's polynomial was divided.
        margins: For p > 0, the unknowns m in p - m₀ - Σ mᵢ·gᵢ >= 0, where the set has each gᵢ > 0.
    """

    scaled: Scaled
    p: Affine
    side: int = 0
    unit: Fraction = Fraction(1)
    margins: tuple[int, ...] = ()

    @classmethod
    def of(cls, stated: Requirement, margins: tuple[int, ...] = ()) -> Statement:
        domain = stated.domain
        parts = stated.p.parts | {j: -g for j, g in zip(margins, (ONE, *domain.strict))}
        scaled = Scaled(domain, Scaling.identity(domain.count))
        return cls(scaled, Affine.of(parts) if margins else stated.p, stated.side, margins=margins)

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
    images: Substitution = field(default_factory=dict)

    @classmethod
    def of(cls, stated: SemiInfiniteProgram) -> SosProgram:
        """Give each strict inequality margins m >= 0, which add up to at least MARGIN.

        The statements that this adds come after the user's.
        """
        one, fresh = Fraction(1), count(MARGIN - 1, -1)
        statements, conditions = [], list[Linear]()
        for r in stated.requirements:
            margins: tuple[int, ...] = (MARGIN,) if r.is_strict else ()
            if r.is_strict and r.domain.strict:
                margins = tuple(islice(fresh, 1 + len(r.domain.strict)))
                conditions.append(dict.fromkeys(margins, one) | {MARGIN: -one})
                conditions += [{j: one} for j in margins]
            statements.append(Statement.of(r, margins))
        if any(s.margins for s in statements):
            conditions.insert(0, {MARGIN: one})
        statements += [Statement.of(Requirement.linear(form)) for form in conditions]
        return cls(tuple(statements), stated.objective, tuple(stated.equations))

    @property
    def margins(self) -> list[int]:
        """The unknowns that were added for strict inequalities."""
        own = {j for s in self.statements for j in s.margins}
        return sorted(own | {MARGIN}) if own else []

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
        compose = partial(composed, images=images)
        return replace(
            self,
            statements=tuple(replace(s, p=s.p.substituted(compose)) for s in self.statements),
            objective=compose(self.objective),
            equations=tuple(map(compose, self.equations)),
            images={**images, **{j: compose(form) for j, form in self.images.items()}},
        )

    def reduced(self, further: Iterable[Linear] = ()) -> SosProgram | None:
        """Eliminate unknowns by the equations, and by further ones in the user's unknowns."""
        images = solution_of([*self.equations, *(composed(form, self.images) for form in further)])
        return None if images is None else replace(self, equations=()).substituted(images)

    def users_values(self, values: Linear) -> Linear:
        """Return the user's unknowns, given the present ones."""
        return values | {j: value_of(form, values) for j, form in self.images.items()}
