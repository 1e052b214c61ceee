"""The public call `solve_moments`."""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

from polyr1.sos.measures.duality import Dual, dual_of
from polyr1.sos.measures.result import MomentsResult
from polyr1.sos.programs.findings import DualFindings
from polyr1.sos.programs.search import Settings
from polyr1.sos.reading import read_objective
from polyr1.sos.solve import UNREAD, answered
from polyr1.support.resources import OutOfTime


def solve_moments(
    constraints: Any,
    *,
    minimize: Any = None,
    maximize: Any = None,
    order: int | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
    solver: str = "auto",
    solver_options: Mapping[str, Any] | None = None,
    progress: bool = True,
    seed: int = 0,
) -> MomentsResult:
    """Bound a linear objective over all measures that meet linear constraints.

    Args:
        constraints: Relations `>=`, `<=` and `Eq` that are linear in the integrals of some
            `Measure` objects, and symmetric matrices of them that must be positive semidefinite.
            Any other symbol is an unknown number.
        minimize, maximize: The objective; at most one of the two. With neither, the question is
            whether such measures exist, and "optimal" means that they do.
        order: Use this order only. By default it rises until the gap closes, or until higher
            orders bring nothing.

    The other arguments are those of `minimize`. After Ctrl-C, the `KeyboardInterrupt` holds the
    best so far as its `result`.

    >>> from sympy import Eq
    >>> from sympy.abc import x
    >>> from polyr1 import Measure
    >>> mu = Measure([x], support=[x >= 0, x <= 4])
    >>> result = solve_moments([Eq(mu(1), 1), Eq(mu(x), 1)], maximize=mu(x**2))
    >>> result.status, result.bound, result.atoms(mu)
    ('optimal', 4.0, [(0.75, {x: 0.0}), (0.25, {x: 4.0})])
    """
    settings = Settings.checked(order, tol, time_limit, solver, solver_options, seed, progress)
    objective, sense = read_objective(minimize, maximize)
    dual = Dual(UNREAD, [], {}, [], [], None)
    with suppress(OutOfTime), settings.deadline.enforced():
        dual = dual_of(constraints, objective)
    findings = DualFindings(dual.program, Fraction(settings.tol))
    return answered(findings, settings, lambda: MomentsResult(dual, findings, sense))
