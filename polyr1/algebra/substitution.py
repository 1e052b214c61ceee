"""Removing variables exactly. The infimum stays, and the minimizers correspond one to one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from polyr1.algebra.box import conditions_of, propagated
from polyr1.algebra.intervals import LINE
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled

MAX_DEGREE = 48  # that a substitution may reach
MAX_STEPS = 40


@dataclass(frozen=True, eq=False)
class Reduced:
    """A problem in fewer variables, with f in the user's units. `lift` maps its points back."""

    problem: Problem
    lift: Sequence[Polynomial]

    def lifted(self, z: Sequence[Fraction]) -> list[Fraction]:
        return [Fraction(p(z)) for p in self.lift]


def reduce(scaled: Scaled) -> Reduced:
    """Substitute each variable that is fixed, given by an equality, or the vertex of a parabola.

    In (y - x²)² + x⁴ the best y is x², and a problem in x remains. Its variables are all real.
    """
    problem, remaining = scaled.problem, list(range(scaled.problem.count))
    objective = problem.objective * scaled.unit + problem.divisor * scaled.offset
    problem = replace(problem, objective=objective)
    lift = [scaled.scaling.in_z(Polynomial.variable(i)) for i in remaining]
    for _ in range(MAX_STEPS):
        step = next(
            (f for f in _formulas(problem, remaining) if _keeps_degree_low(problem, *f)), None
        )
        if step is None:
            break
        problem = _substituted(problem, dict([step]))
        lift = [p.substitute(dict([step])) for p in lift]
        remaining.remove(step[0])
    return _renumbered(problem, remaining, lift)


def fix(problem: Problem, values: Mapping[int, Fraction]) -> Reduced:
    """Return the problem in the variables that have no value. They are all real."""
    images = {i: Polynomial.constant(c) for i, c in values.items()}
    lift = [images.get(i, Polynomial.variable(i)) for i in range(problem.count)]
    remaining = [i for i in range(problem.count) if i not in values]
    return _renumbered(_substituted(problem, images), remaining, lift)


def _renumbered(problem: Problem, remaining: Sequence[int], lift: Sequence[Polynomial]) -> Reduced:
    numbers = {i: Polynomial.variable(k) for k, i in enumerate(remaining)}
    symbols = tuple(problem.symbols[i] for i in remaining)
    problem = replace(_substituted(problem, numbers), symbols=symbols)
    return Reduced(problem, [p.substitute(numbers) for p in lift])


def solved_for(h: Polynomial, i: int) -> Polynomial | None:
    """Return the formula for variable i that h = 0 gives, if h is c·xᵢ plus terms without xᵢ."""
    if not h[(i,)] or h.derivative(i).degree:
        return None
    return Polynomial.variable(i) - h * (1 / h[(i,)])


def _formulas(problem: Problem, remaining: Sequence[int]) -> Iterator[tuple[int, Polynomial]]:
    for h in sorted(problem.equalities, key=lambda h: h.degree):
        yield from ((i, p) for i in sorted(h.variables) if (p := solved_for(h, i)) is not None)
    bound = frozenset().union(*(g.variables for g in _all_but_objective(problem)))
    steep = {i for w in problem.objective.terms if len(w) > 2 for i in w if w.count(i) > 1}
    for i in remaining:
        is_convex = i not in bound and i not in steep and problem.objective[i, i] > 0
        if is_convex and (vertex := solved_for(problem.objective.derivative(i), i)) is not None:
            yield i, vertex
    box = propagated(conditions_of(problem), [LINE] * problem.count)
    yield from ((i, Polynomial.constant(box[i][0])) for i in remaining if box[i][0] == box[i][1])


def _keeps_degree_low(problem: Problem, i: int, image: Polynomial) -> bool:
    words = (w for p in (problem.objective, *_all_but_objective(problem)) for w in p.terms)
    return image.degree <= 1 or all(
        len(word) + word.count(i) * (image.degree - 1) <= MAX_DEGREE for word in words
    )


def _all_but_objective(problem: Problem) -> tuple[Polynomial, ...]:
    return problem.divisor, *problem.conditions, *problem.strict


def _substituted(problem: Problem, images: dict[int, Polynomial]) -> Problem:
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
