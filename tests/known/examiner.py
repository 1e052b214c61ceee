"""Put a problem to polyr1, through its public names."""

import time
from typing import NamedTuple

import polyr1
from tests.known.grader import grade
from tests.known.known import Known


class Examination(NamedTuple):
    """The verdict is "right", "open", "false" or "crash"; the status is the solver's own."""

    verdict: str
    why: str
    status: str
    seconds: float


def solve(known: Known, time_limit: float = 3):
    """Return what polyr1 returns."""
    f, constraints, options = known.f, list(known.constraints), known.options
    if known.call == "sum_of_squares":
        return polyr1.sum_of_squares(f, time_limit=time_limit)
    if known.call == "relaxation":
        return polyr1.MomentRelaxation(f, constraints, **options).solve(time_limit=time_limit)
    if known.call == "certify":
        return polyr1.certify(f, constraints, time_limit=time_limit)
    optimize = getattr(polyr1, known.call)
    return optimize(f, constraints, time_limit=time_limit, progress=False, **options)


def examine(known, time_limit: float = 3, solve=solve, grade=grade) -> Examination:
    """Solve and grade. Every problem is valid, so to refuse one as bad input is a false claim."""
    is_proof = getattr(known, "call", "") == "certify"
    start, seconds = time.perf_counter(), None
    try:
        result = solve(known, time_limit)
        seconds = time.perf_counter() - start
        return Examination(*grade(known, result), "proved" if is_proof else result.status, seconds)
    except Exception as error:
        verdict = "false" if isinstance(error, polyr1.InputError) else "crash"
        if is_proof and isinstance(error, polyr1.CertificateError):
            verdict = "open"
        why = " ".join(str(error).split())[:160]
        seconds = seconds or time.perf_counter() - start
        return Examination(verdict, why, type(error).__name__, seconds)
