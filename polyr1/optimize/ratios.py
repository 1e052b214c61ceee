"""Writing an objective p/q so that q is positive at every feasible point."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import highest, is_empty
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.signs import signed_part
from polyr1.errors import InputError
from polyr1.optimize.judgment.outcome import Outcome
from polyr1.support.display import shortened
from polyr1.support.options import more_time
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, OutOfTime

SECONDS_FOR_FLOOR = 3  # of a divisor whose sign is known, so that the search can do without

Solve = Callable[[Problem, Deadline, float], Outcome]  # the last argument is tol


def with_positive_divisor(problem: Problem, deadline: Deadline, solve: Solve) -> Problem | Outcome:
    """Return the same ratio with a positive divisor and its floor, or the result without it.

    The floor is 0 if the divisor may near 0. The strict inequalities keep it from getting there.
    """
    q, part = problem.divisor, None
    with suppress(OutOfTime), deadline.enforced():
        for sign in () if is_empty(box := proven_box(problem)) else (1, -1):
            if (floor := -highest(q * -sign, box)) > 0:
                return _expanded(problem, ONE * sign, floor)
        part = signed_part(q, problem)
    if part is None:
        return Outcome.undecided(problem, f"time ran out; {more_time()}")
    signs, seen = ([ONE, -ONE], []) if part.degree else ([part], [])
    seconds = DEFAULT_SECONDS / 3 if part.degree else SECONDS_FOR_FLOOR
    for factor in signs:
        alone = replace(problem, objective=q * factor, divisor=ONE, strict=())
        least = _least(alone, deadline, seconds, solve)
        if least.status == "infeasible":
            return least
        if least.bound > 0 or (least.bound == 0 and not least.assumptions):
            assumptions = tuple(dict.fromkeys([*problem.assumptions, *least.assumptions]))
            return _expanded(
                replace(problem, assumptions=assumptions), factor, Fraction(least.bound)
            )
        seen.append(least.status == "unbounded" or (least.value or 0) < 0)
    if seen == [True, True]:
        raise InputError(
            f"the denominator {shortened(q.to_sympy(problem.symbols))} takes both signs on the "
            "feasible set; add a constraint that keeps it on one side of 0"
        )
    return _expanded(problem, part, Fraction(0))


def _least(problem: Problem, deadline: Deadline, seconds: float, solve: Solve) -> Outcome:
    """Minimize, and look closer if the gap that was closed is wider than the value."""
    least = solve(problem, deadline.within(min(deadline.remaining / 3, seconds)), 1e-6)
    if least.status == "optimal" and least.value and least.bound <= 0 < least.value:
        share = deadline.within(min(deadline.remaining / 3, seconds))
        return solve(problem, share, least.value / 4)
    return least


def _expanded(problem: Problem, factor: Polynomial, floor: Fraction) -> Problem:
    """Multiply the objective and its divisor by a factor."""
    p, q = problem.objective * factor, problem.divisor * factor
    return replace(problem, objective=p, divisor=q, floor=floor)
