"""Substituting numbers or formulas for some of a problem's variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from polyr1.algebra.irrational import Number
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem


@dataclass(frozen=True, eq=False)
class Substituted:
    """A problem in fewer variables, with f in the user's units. `lift` maps its points back."""

    problem: Problem
    lift: Sequence[Polynomial]


def fix(problem: Problem, values: Mapping[int, Number]) -> Substituted:
    """Return the problem in the variables that have no value. They are all real."""
    images = {i: Polynomial.constant(c) for i, c in values.items()}
    lift = [images.get(i, Polynomial.variable(i)) for i in range(problem.count)]
    remaining = [i for i in range(problem.count) if i not in values]
    return renumbered(substituted(problem, images), remaining, lift)


def renumbered(
    problem: Problem, remaining: Sequence[int], lift: Sequence[Polynomial]
) -> Substituted:
    numbers = {i: Polynomial.variable(k) for k, i in enumerate(remaining)}
    symbols = tuple(problem.symbols[i] for i in remaining)
    problem = replace(substituted(problem, numbers), symbols=symbols)
    return Substituted(problem, [p.substitute(numbers) for p in lift])


def solved_for(h: Polynomial, i: int) -> Polynomial | None:
    """Return the formula for variable i that h = 0 gives, if h is c·xᵢ plus terms without xᵢ."""
    if not h[(i,)] or h.derivative(i).degree:
        return None
    return Polynomial.variable(i) - h * (1 / h[(i,)])


def substituted(problem: Problem, images: dict[int, Polynomial]) -> Problem:
    """Substitute, and drop what became true. A constant divisor goes into the objective."""
    moved = problem.mapped(lambda p: p.substitute(images))
    is_void = any(not g.degree and g[()] <= 0 for g in (moved.divisor, *moved.strict))
    if not moved.divisor.degree:
        objective = moved.objective * (1 / (moved.divisor[()] or Fraction(1)))
        moved = replace(moved, objective=objective, divisor=ONE, floor=Fraction(1))
    inequalities = [g for g in moved.inequalities if g.degree or g[()] < 0]
    if is_void:
        inequalities.append(-ONE)
    return replace(
        moved,
        inequalities=tuple(inequalities),
        equalities=tuple(filter(None, moved.equalities)),
        strict=tuple(g for g in moved.strict if g.degree),
    )
