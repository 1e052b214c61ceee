"""A box around the sublevel set: the feasible points that are no worse than the best one."""

import math
from dataclasses import replace
from fractions import Fraction

from polyr1.algebra.box import propagated
from polyr1.algebra.intervals import Box, is_bounded, is_empty, square_root_above
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.moment.ansatz import dense_size
from polyr1.moment.attempt import Attempt
from polyr1.moment.exact_bounds import rough_bound
from polyr1.moment.positivstellensatz import standard_plan
from polyr1.optimize.routes.search import Search

MAX_COST = 1  # of a relaxation that only bounds the variables
ROOM = Fraction(1, 2**10)  # above the best value, in scaled units, so that the set has an interior


def sublevel_box(search: Search, scaled: Scaled) -> Box | None:
    """Return such a box in z, if a bounded one is found. Without a point, it contains them all."""
    problem, box = scaled.problem, scaled.intervals
    if search.best and not is_empty(box):
        no_worse = problem.divisor * scaled.exact_from_user(search.best.value) - problem.objective
        conditions = [no_worse, *problem.nonnegative]
        if problem.irrational is None:
            box = propagated(conditions, box)
        if not (is_bounded(box) or is_empty(box)):
            boxes, value = search.sublevel_boxes, search.best.value
            if value not in boxes:
                boxes[value] = _by_relaxation(search, search.rotated or search.natural)
            known = next(filter(None, reversed(boxes.values())), None)
            outer = scaled.scaling.box_in_z(known) if known else box
            box = [(max(a, c), min(b, d)) for (a, b), (c, d) in zip(box, outer)]
            box = propagated(conditions, box) if problem.irrational is None else box
    return box if is_bounded(box) or is_empty(box) else None


def _by_relaxation(search: Search, scaled: Scaled) -> Box | None:
    """Return a box in x, from a bound on the maximum of ‖z‖² over those points."""
    n, solver = search.problem.count, search.solver
    cutoff = scaled.exact_from_user(search.evidence.value) + 2 * ROOM
    no_worse = scaled.problem.divisor * (cutoff // ROOM * ROOM) - scaled.problem.objective
    farthest = replace(
        scaled.problem,
        objective=-Polynomial.squared_norm(range(n)),
        divisor=ONE,
        floor=Fraction(1),
        inequalities=(*scaled.problem.inequalities, no_worse),
    )
    inner = Scaled(farthest, Scaling.identity(n))
    for order in range(farthest.lowest_order, farthest.lowest_order + 2):
        if solver.affords(dense_size(n, order), MAX_COST):
            plan = standard_plan(order)
            attempt = Attempt(inner, plan)
            attempt.solve(solver, solver.candidates(attempt.size)[0], search.deadline)
            if (bound := rough_bound(attempt, solver, search.deadline)) is not None:
                radius = Fraction(math.ceil(256 * square_root_above(abs(bound))), 256)
                return scaled.scaling.box_in_x([(-radius, radius)] * n)
    return None
