"""A region's bound for any degree: the lowest moment relaxation, in the region's own scaling."""

import math
from fractions import Fraction

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.rationals import clipped_float
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.moment.attempt import Attempt
from polyr1.moment.bounds import Aim, refutation, verified_bound
from polyr1.moment.plan import Plan
from polyr1.optimize.branching.splits import Relaxed
from polyr1.sdp.solvers import Solver
from polyr1.support.resources import Deadline
from polyr1.verify.elementary import by_intervals
from polyr1.verify.regions import Subproblem


def by_moments(
    region: Subproblem,
    plan: Plan,
    cutoff: Fraction | None,
    slack: Fraction,
    solver: Solver,
    deadline: Deadline,
) -> Relaxed:
    """Relax a bounded region. `cutoff` is the best value known."""
    n = region.problem.count
    scaled = Scaled(region.in_cube, Scaling.identity(n))
    if scaled.is_empty:
        return Relaxed(math.inf, evidence=region.bound_in_cube(by_intervals(scaled)))
    attempt = Attempt(scaled, plan)
    attempt.solve(solver, solver.candidates(attempt.size)[0], deadline)
    cost = 0.02 + 1.5 * solver.seconds(attempt.size)
    aim = (
        Aim()
        if cutoff is None
        else Aim(scaled.from_user(cutoff), clipped_float(slack / scaled.unit))
    )
    shown = refutation(attempt, deadline) or verified_bound(attempt, deadline, aim)
    bound = shown.value if shown else -math.inf
    evidence = region.bound_in_cube(shown.evidence) if shown else None
    if attempt.y is None:
        return Relaxed(bound, cost=cost, evidence=evidence)
    linear, one = monomials.of_degree(range(n), 1), monomials.of_degree([], 0)
    mean = np.nan_to_num(attempt.moments(linear, one)[:, 0])
    second = np.nan_to_num(attempt.moments(np.repeat(linear, 2, axis=1), one)[:, 0], nan=1.0)
    curvature = np.zeros(n)
    for p in scaled.problem.objective, scaled.problem.divisor, *scaled.problem.conditions:
        for word, c in p.terms.items():
            curvature[[*word]] += abs(float(c)) * (len(word) > 1 or p is scaled.problem.divisor)
    branching_score = (np.abs(second - mean**2) + 1e-3) * curvature
    return Relaxed(bound, region.scaling.to_x(mean), branching_score, cost, evidence=evidence)
