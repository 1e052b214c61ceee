"""The public call `solve_sos`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any, TypeVar

from polyr1.algebra.from_sympy import unread_reason
from polyr1.sos.programs.findings import Findings
from polyr1.sos.programs.program import SosProgram
from polyr1.sos.programs.search import Settings, solve
from polyr1.sos.reading import Stated, read_objective, read_program
from polyr1.sos.result import SosResult
from polyr1.support.resources import OutOfTime

Answer = TypeVar("Answer")
UNREAD = SosProgram((), {})


def solve_sos(
    statements: Any,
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
) -> SosResult:
    """Find rational values of the unknowns at which every statement is proved to hold.

    Args:
        statements: `ForAll` statements, linear relations among the unknowns, and symmetric
            matrices in them that must be positive semidefinite. Every symbol that is not
            quantified is an unknown.
        minimize, maximize: A linear objective in the unknowns; at most one of the two.
        order: Use this order only. By default it rises until the program is settled, or
            until higher orders bring nothing.

    The other arguments are those of `minimize`. After Ctrl-C, the `KeyboardInterrupt` holds the
    best so far as its `result`.

    >>> from sympy.abc import t, x
    >>> from polyr1 import ForAll
    >>> solution = solve_sos([ForAll([x], x**4 + t * x**2 + 1 >= 0)], minimize=t)
    >>> solution.status, solution.values
    ('optimal', {t: -2})
    """
    settings = Settings.checked(order, tol, time_limit, solver, solver_options, seed, progress)
    objective, sense = read_objective(minimize, maximize)
    stated = Stated(UNREAD, (), [], None)
    with suppress(OutOfTime), settings.deadline.enforced():
        stated = read_program(statements, objective)
    findings = Findings(stated.program, Fraction(settings.tol))
    return answered(findings, settings, lambda: SosResult(stated, findings, sense))


def answered(findings: Findings, settings: Settings, report: Callable[[], Answer]) -> Answer:
    """Search and report. An interrupt carries the report so far as its `result`."""
    if findings.stated is UNREAD:
        findings.obstacle = unread_reason()
        return report()
    try:
        solve(findings.stated, settings, findings)
    except KeyboardInterrupt as interrupt:
        findings.obstacle = "it was interrupted"
        vars(interrupt)["result"] = report()
        raise
    return report()
