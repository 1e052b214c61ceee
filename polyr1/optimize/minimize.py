"""The public calls: `minimize`, `maximize` and `certify`. Input is checked here, once."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from polyr1.algebra.from_sympy import UNREAD, read_in_time, unread_reason
from polyr1.algebra.polynomial import to_expression
from polyr1.errors import CertificateError, InputError
from polyr1.exact.certificate import Certificate
from polyr1.exact.rational_input import exact_bound, require_rational
from polyr1.optimize.certify import WORK_BEFORE_PROOF, certify_outcome
from polyr1.optimize.outcome import Outcome
from polyr1.optimize.result import Result
from polyr1.optimize.routes.hierarchy import SPARSITIES
from polyr1.optimize.routes.search import Settings
from polyr1.optimize.schedule import solve
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import one_of, positive_number, whole_number
from polyr1.support.resources import DEFAULT_SECONDS, Deadline
from polyr1.verify.judge import Evidence


def minimize(
    f: Any,
    constraints: Any = (),
    order: int | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
    solver: str = "auto",
    all_solutions: bool = False,
    tighten: bool = False,
    *,
    sparsity: str = "auto",
    solver_options: Mapping[str, Any] | None = None,
    progress: bool = True,
    seed: int = 0,
) -> Result:
    """Find the global minimum of a polynomial, its minimizers, and a checked bound.

    Args:
        f: A SymPy polynomial, or a ratio whose denominator keeps one sign.
        constraints: SymPy relations in polynomials or ratios: `g >= 0`, `g < 1`, `Eq(h, 0)`,
            `Ne(h, 0)`. A symbol's sign counts too, and `integer=True` if the symbol is bounded.
            A symmetric `Matrix` stands for the constraint that it is positive semidefinite.
        order: Solve this order only. By default the order rises until the gap closes.
        tol: The gap between value and bound that counts as closed, relative above 1.
        time_limit: Seconds, after which the best so far is returned. By default 60 while the
            order rises, and none for a given order.
        solver: "auto", "clarabel", "scs", or any solver that PICOS knows.
        all_solutions: Go on until the list of minimizers is shown to be complete.
        tighten: Add the optimality conditions. Unless the feasible set is seen to be compact,
            this assumes that the minimum is attained, and `assumptions` says so.
        sparsity: "auto" uses "correlative" sparsity once the "dense" relaxation is large.
            "term" adds term sparsity, which is faster still and may give weaker bounds.
        solver_options: The named solver's own options.
        progress: Show a progress bar on standard error once a run takes seconds.

    After Ctrl-C, the `KeyboardInterrupt` holds the best so far as its `result`.

    >>> from sympy import symbols
    >>> x, y = symbols("x y")
    >>> result = minimize(x * y, [x**2 + y**2 <= 2], all_solutions=True)
    >>> result.status, result.value, result.solutions
    ('optimal', -1.0, [{x: -1.0, y: 1.0}, {x: 1.0, y: -1.0}])
    """
    tol, deadline = checked_tolerance(tol), deadline_for(time_limit, order)
    choice = Solver.named(solver, solver_options)
    one_of(sparsity, "sparsity", SPARSITIES)
    order = None if order is None else whole_number(order, "order")
    seed = whole_number(seed, "seed", 0)
    settings = Settings(
        choice, deadline, order, tol, all_solutions, tighten, sparsity, seed, progress
    )
    if (problem := read_in_time(f, constraints, deadline)) is None:
        return Result(**vars(Outcome.undecided(UNREAD, unread_reason())))
    try:
        return Result(**vars(solve(problem, settings)))
    except KeyboardInterrupt as interrupt:
        if outcome := vars(interrupt).pop("outcome", None):
            is_own = outcome.problem.divisor.degree >= problem.divisor.degree  # not of q alone
            vars(interrupt)["result"] = Result(**vars(outcome)) if is_own else None
        raise


def checked_tolerance(tol: Any) -> float:
    if not math.isfinite(number := float(positive_number(tol, "tol"))):
        raise InputError("tol must be finite")
    return number


def deadline_for(time_limit: float | None, order: int | None) -> Deadline:
    """By default, only a rising order has a time limit."""
    return Deadline(DEFAULT_SECONDS if time_limit is None and order is None else time_limit)


def maximize(f: Any, constraints: Any = (), *arguments: Any, **keywords: Any) -> Result:
    """Find the global maximum. The arguments are those of `minimize`; `bound` is an upper bound.

    >>> from sympy.abc import x
    >>> maximize(3 - (x - 1) ** 2).value
    3.0
    """
    try:
        negative = -to_expression(f, "the objective")
        return _mirrored(minimize(negative, constraints, *arguments, **keywords))
    except KeyboardInterrupt as interrupt:
        if result := vars(interrupt).get("result"):
            vars(interrupt)["result"] = _mirrored(result)
        raise


def _mirrored(result: Result) -> Result:
    """Turn the result for -f into that for the maximum of f."""

    def negated(value: Any) -> Any:
        return None if value is None else 0.0 - value

    history = [
        replace(s, bound=negated(s.bound), value=negated(s.value), sense="max")
        for s in result.history
    ]
    bound, value = negated(result.bound), negated(result.value)
    return replace(result, bound=bound, value=value, history=history, sense="max")


def certify(
    f: Any,
    constraints: Any = (),
    bound: Any = None,
    *,
    order: int | None = None,
    time_limit: float | None = None,
    solver: str = "auto",
    solver_options: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Certificate:
    """Prove f >= bound under the constraints, in rational arithmetic.

    A float is read as the decimal that it prints as. If no point is feasible, the certificate
    proves that instead. `CertificateError` says why a proof was not found.

    Args:
        bound: By default the minimum if it is a simple rational within reach, else just below it.
        order: The order of the relaxation to start from.
        time_limit: Seconds, 60 by default.

    >>> from sympy.abc import x
    >>> certificate = certify(x**4 - 4 * x**3 - 2 * x**2 + 12 * x + 3)
    >>> certificate.bound, certificate.squares
    (-6, [(1, x**2 - 2*x - 3, 1)])
    """
    deadline = Deadline(DEFAULT_SECONDS if time_limit is None else time_limit)
    choice = Solver.named(solver, solver_options)
    if (problem := read_in_time(f, constraints, deadline)) is None:
        raise CertificateError(unread_reason())
    require_rational(problem.irrational)
    wanted = exact_bound(bound)
    settings = Settings(choice, deadline, order, seed=seed, is_for_proof=True)

    def decides_the_bound(evidence: Evidence) -> bool:
        is_shown = wanted is not None and evidence.bound and evidence.bound.value > wanted
        return bool(evidence.points and is_shown)

    result = solve(problem, settings, most=WORK_BEFORE_PROOF, is_enough=decides_the_bound)
    return certify_outcome(result, bound, settings)
