"""Writing an objective p/q so that q is positive at every feasible point.

Then p/q >= γ is the same as p - γ·q >= 0, which every route can take (Jibetean and de Klerk, 2006).
"""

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
from polyr1.optimize.outcome import Outcome
from polyr1.optimize.routes.search import Settings
from polyr1.support.display import shortened
from polyr1.support.options import more_time
from polyr1.support.resources import OutOfTime

WORK_FOR_SIGN, WORK_FOR_FLOOR = 10, 0.5  # the search can do without a floor, if the sign is known

Solve = Callable[..., Outcome]  # `schedule.solve`


def with_positive_divisor(problem: Problem, settings: Settings, solve: Solve) -> Problem | Outcome:
    """Return the same ratio with a positive divisor and its floor, or the result without it.

    The floor is a lower bound on the divisor, and 0 if it may near 0.
    """
    q, part = problem.divisor, None
    with suppress(OutOfTime), settings.deadline.enforced():
        for sign in () if is_empty(box := proven_box(problem)) else (1, -1):
            if (floor := -highest(q * -sign, box)) > 0:
                return _expanded(problem, ONE * sign, floor)
        part = signed_part(q, problem)
    if part is None:
        return Outcome.undecided(problem, f"time ran out; {more_time()}")
    signs, seen = ([ONE, -ONE], []) if part.degree else ([part], [])
    work = WORK_FOR_SIGN if part.degree else WORK_FOR_FLOOR
    plain = Settings(settings.solver, settings.deadline, seed=settings.seed)
    for factor in signs:
        alone = replace(problem, objective=q * factor, divisor=ONE, strict=())
        least = solve(alone, plain, most=work)
        if least.status == "optimal" and least.value and least.bound <= 0 < least.value:
            least = solve(alone, replace(plain, tol=least.value / 4), most=work)  # look closer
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


def _expanded(problem: Problem, factor: Polynomial, floor: Fraction) -> Problem:
    """Multiply the objective and its divisor by a factor."""
    p, q = problem.objective * factor, problem.divisor * factor
    return replace(problem, objective=p, divisor=q, floor=floor)
