"""Replacing a problem by smaller ones, and carrying what is shown about them back.

The parts of a reduction cover the problem: each of its points is no better than a lifted point of
some part. So the least of their bounds is a bound. A lifted point or ray is verified anew.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product

from polyr1.algebra.box import conditions_of, propagated, proven_box
from polyr1.algebra.intervals import LINE, is_bounded
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.algebra.substitution import Substituted, fix, renumbered, solved_for, substituted
from polyr1.verify.evidence import AllMinimizers, Bound, Point
from polyr1.verify.points import verified_point
from polyr1.verify.seal import SEAL, Verified

MAX_DEGREE, MAX_STEPS = 48, 40  # limits on size, which a substitution may reach


@dataclass(frozen=True, eq=False)
class Reduction(Verified):
    """Parts that cover a problem. If `is_equivalent`, each minimizer comes from one of theirs."""

    subject: Problem
    parts: Sequence[Substituted]
    is_equivalent: bool = True

    def bound(self, bounds: Sequence[Bound]) -> Bound:
        """Return the least of the bounds, of which each part has one."""
        values = (b.about(part.problem) for b, part in zip(bounds, self.parts, strict=True))
        return Bound(SEAL, self.subject, min(values, default=math.inf))

    def all_minimizers(self, shown: Sequence[AllMinimizers | Bound]) -> AllMinimizers | None:
        """Join the parts' lists. A part without one must have a bound above some point's value."""
        pairs = list(zip(shown, self.parts, strict=True))
        lists = [(each, part) for each, part in pairs if isinstance(each, AllMinimizers)]
        if not self.is_equivalent or any(each.subject is not part.problem for each, part in lists):
            return None
        lifted = [lifted_point(self.subject, part, p) for each, part in lists for p in each.points]
        least = min((point.value for point in lifted if point), default=math.inf)
        bounds = (b.about(part.problem) for b, part in pairs if not isinstance(b, AllMinimizers))
        if None in lifted or any(bound <= least for bound in bounds):
            return None
        return AllMinimizers(SEAL, self.subject, [*filter(None, lifted)])


def lifted_point(problem: Problem, part: Substituted, point: Point) -> Point | None:
    """Propose a point of a part to the whole problem."""
    inner = dict(enumerate(point.guess.chart or ()))
    chart = [p.substitute(inner) for p in part.lift]
    return verified_point(problem, replace(point.guess, chart=chart))


def unchanged(problem: Problem) -> Reduction:
    lift = [*map(Polynomial.variable, range(problem.count))]
    return Reduction(SEAL, problem, [Substituted(problem, lift)])


def enumerated(problem: Problem, most: int) -> Reduction | None:
    """Make a part for each choice of the integers, if there are not more than so many."""
    box, integers = proven_box(problem), sorted(problem.integers)
    if not is_bounded([box[i] for i in integers]):  # as an empty box is not, either
        return None
    ranges = [range(math.ceil(box[i][0]), math.floor(box[i][1]) + 1) for i in integers]
    if math.prod(span.stop - span.start for span in ranges) > most:
        return None
    choices = (dict(zip(integers, map(Fraction, k))) for k in product(*ranges))
    return Reduction(SEAL, problem, [fix(problem, choice) for choice in choices])


def eliminated(subject: Problem, scaling: Scaling, keeps_inequalities: bool = True) -> Reduction:
    """Substitute each variable that is fixed, given by an equality, or the vertex of a parabola.

    In (y - x²)² + x⁴ the best y is x², and a problem in x remains. Leaving out the inequalities,
    or that some variables are whole, only adds points. The divisor's floor may fail at those.
    """
    wider = subject if keeps_inequalities else replace(subject, inequalities=(), strict=())
    if not (is_equivalent := keeps_inequalities and not subject.integers) and wider.divisor.degree:
        wider = replace(wider, floor=Fraction(0))
    scaled, remaining = Scaled(wider, scaling), list(range(subject.count))
    objective = scaled.problem.objective * scaled.unit + scaled.offset  # a ratio has no offset
    problem = replace(scaled.problem, objective=objective)
    lift = [scaling.in_z(Polynomial.variable(i)) for i in remaining]
    for _ in range(MAX_STEPS):
        formulas = (f for f in _formulas(problem, remaining) if _keeps_degree_low(problem, *f))
        if (step := next(formulas, None)) is None:
            break
        image = dict([step])
        problem, lift = substituted(problem, image), [p.substitute(image) for p in lift]
        remaining.remove(step[0])
    return Reduction(SEAL, subject, [renumbered(problem, remaining, lift)], is_equivalent)


def _formulas(problem: Problem, remaining: Sequence[int]) -> Iterator[tuple[int, Polynomial]]:
    for h in sorted(problem.equalities, key=lambda h: h.degree):
        yield from ((i, p) for i in sorted(h.variables) if (p := solved_for(h, i)) is not None)
    bound = frozenset().union(*(g.variables for g in _all_but_objective(problem)))
    for i in remaining:
        is_convex = i not in bound and problem.objective[i, i] > 0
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
