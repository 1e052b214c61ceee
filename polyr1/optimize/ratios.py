"""Finding the sign of a ratio's divisor, and a floor for it. `verify/ratios.py` says why."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.errors import InputError
from polyr1.optimize.routes.search import Search, Settings
from polyr1.support.display import shortened
from polyr1.support.options import more_time
from polyr1.support.resources import OutOfTime
from polyr1.verify.elementary import by_intervals
from polyr1.verify.ratios import Divisor
from polyr1.verify.rays import verified_ray

WORK_FOR_SIGN, WORK_FOR_FLOOR = 10, 0.5  # the search can do without a floor, if the sign is known

Searched = Callable[[Problem, Settings, float], Search]  # `schedule.searched`


def with_positive_divisor(
    problem: Problem, settings: Settings, searched: Searched
) -> Problem | Search:
    """Return the same ratio with a positive divisor, or a search that has ended without it."""
    ended, general = Search(problem, settings), None
    with suppress(OutOfTime), settings.deadline.enforced():
        signs = [Divisor(problem, sign) for sign in (1, -1)]
        for divisor in signs:
            bound = by_intervals(Scaled(divisor.problem, Scaling.identity(problem.count)))
            if 0 < bound.value < math.inf and (expanded := divisor.expanded(bound)):
                return expanded
        general = Divisor(problem)
    if general is None:
        ended.obstacle = f"time ran out; {more_time()}"
        return ended
    tried, work = (signs, WORK_FOR_SIGN) if general.factor.degree else ([general], WORK_FOR_FLOOR)
    plain, negative = Settings(settings.solver, settings.deadline, seed=settings.seed), 0
    for divisor in tried:
        least = searched(divisor.problem, plain, work)
        shown = least.evidence
        if shown.status == "optimal" and shown.bound and shown.bound.value <= 0 < shown.value:
            shown = searched(
                divisor.problem, replace(plain, tol=clipped_float(shown.value) / 4), work
            ).evidence
        if shown.bound and (empty := divisor.emptiness(shown.bound)):
            ended.evidence.add(empty)
            ended.history = least.history
            return ended
        if expanded := divisor.expanded(shown.bound):
            return expanded
        below = [p.exact for p in shown.points if p.value < 0 and problem.admits(p.exact)]
        negative += bool(
            below
            or (
                shown.ray
                and verified_ray(replace(divisor.problem, strict=problem.strict), shown.ray.curve)
            )
        )
    if negative == 2:
        q = shortened(problem.divisor.to_sympy(problem.symbols))
        raise InputError(
            f"the denominator {q} takes both signs on the feasible set; "
            "add a constraint that keeps it on one side of 0"
        )
    return general.expanded() or problem
