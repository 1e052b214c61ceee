"""A box around the sublevel set: the feasible points that are no worse than the best one."""

from fractions import Fraction

from polyr1.algebra.intervals import is_bounded, is_empty
from polyr1.algebra.irrational import lower
from polyr1.algebra.scaling import Scaled
from polyr1.moment.ansatz import dense_size
from polyr1.moment.attempt import Attempt
from polyr1.moment.exact_bounds import rough_bound
from polyr1.moment.positivstellensatz import standard_plan
from polyr1.optimize.routes.search import Search
from polyr1.verify.sublevel import Farthest, Sublevel, sublevel

MAX_COST = 1  # of a relaxation that only bounds the variables
ROOM = Fraction(1, 2**10)  # above the best value, in scaled units, so that the set has an interior


def bounded_sublevel(search: Search, scaled: Scaled) -> Sublevel | None:
    """Return such a box, if a bounded one is found. Without a point, it contains them all."""
    found = sublevel(scaled, value := search.evidence.value)
    if search.best and not (is_bounded(found.box) or is_empty(found.box)):
        if value not in search.sublevels:
            search.sublevels[value] = _by_relaxation(search, search.rotated or search.natural)
        if known := next(filter(None, reversed(search.sublevels.values())), None):
            found = found.within(known)
    return found if is_bounded(found.box) or is_empty(found.box) else None


def _by_relaxation(search: Search, scaled: Scaled) -> Sublevel | None:
    """Bound the maximum of ‖z‖² over those points."""
    solver, cutoff = search.solver, lower(scaled.exact_from_user(search.evidence.value)) + 2 * ROOM
    farthest = Farthest(scaled, scaled.to_user(cutoff // ROOM * ROOM))
    lowest = farthest.scaled.problem.lowest_order
    for order in lowest, lowest + 1:
        if solver.affords(dense_size(search.problem.count, order), MAX_COST):
            attempt = Attempt(farthest.scaled, standard_plan(order))
            attempt.solve(solver, solver.candidates(attempt.size)[0], search.deadline)
            if shown := rough_bound(attempt, solver, search.deadline):
                return farthest.sublevel(shown.evidence)
    return None
