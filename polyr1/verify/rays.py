"""Showing that the statement, as the user wrote it, is unbounded along a curve.

Each coordinate is a polynomial in t and 1/t, the variables 0 and 1. So is each polynomial of the
statement along the curve, and for large t it has the sign of its leading term.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from polyr1.algebra.irrational import sign
from polyr1.algebra.polynomial import Polynomial, require_exact
from polyr1.algebra.problem import Problem, principal_minors
from polyr1.verify.evidence import Ray
from polyr1.verify.seal import SEAL


def verified_ray(problem: Problem, curve: Sequence[Polynomial]) -> Ray | None:
    """Return the curve as a ray, if it is feasible for all large t and f → -∞ along it.

    >>> x, t = Polynomial.variable(0), Polynomial.variable(0)
    >>> [verified_ray(Problem(("x",), x**3), [p]) is not None for p in (t, -t)]
    [False, True]
    """
    if not is_eventually_feasible(problem, curve):
        return None
    (power, above), (lower_power, below) = (_leading(p, curve) for p in problem.statement.objective)
    return Ray(SEAL, problem, curve) if power > lower_power and above * below < 0 else None


def is_eventually_feasible(problem: Problem, curve: Sequence[Polynomial]) -> bool:
    """Return whether a curve in t and 1/t is feasible for all large t."""
    require_exact(*curve)
    statement = problem.statement
    if len(curve) != problem.count or any(p.variables - {0, 1} for p in curve):
        return False
    for (p, q), signs in statement.relations:
        if not (below := _leading(q, curve)[1]) or _leading(p, curve)[1] * below not in signs:
            return False
    minors = (g for G in statement.matrices for g in principal_minors(G, len(G)))
    if any(_leading(g, curve)[1] < 0 for g in minors):
        return False
    return not any(curve[i] - math.floor(curve[i][()]) for i in statement.integers)


def _leading(p: Polynomial, curve: Sequence[Polynomial]) -> tuple[int, int]:
    """Return the highest power of t along the curve, and the sign of its coefficient."""
    series: dict[int, Any] = defaultdict(int)
    for word, c in p.substitute(dict(enumerate(curve))).terms.items():
        series[word.count(0) - word.count(1)] += c
    return max(((k, sign(c)) for k, c in series.items() if c), default=(0, 0))
