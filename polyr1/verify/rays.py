"""Showing that the statement, as the user wrote it, is unbounded along a curve.

Each coordinate is a polynomial in t and 1/t, the variables 0 and 1. So is each polynomial of the
statement along the curve, and for large t it has the sign of its leading term.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from polyr1.algebra.irrational import sign
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem, principal_minors
from polyr1.verify.evidence import Ray
from polyr1.verify.seal import SEAL


def verified_ray(problem: Problem, curve: Sequence[Polynomial]) -> Ray | None:
    """Return the curve as a ray, if it is feasible for all large t and f → -∞ along it.

    >>> x, t = Polynomial.variable(0), Polynomial.variable(0)
    >>> [verified_ray(Problem(("x",), x**3), [p]) is not None for p in (t, -t)]
    [False, True]
    """
    statement, images = problem.statement, dict(enumerate(curve))
    if len(curve) != problem.count or any(p.variables - {0, 1} for p in curve):
        return None

    def leading(p: Polynomial) -> tuple[int, int]:
        """Return the highest power of t, and the sign of its coefficient."""
        series: dict[int, Any] = defaultdict(int)
        for word, c in p.substitute(images).terms.items():
            series[word.count(0) - word.count(1)] += c
        return max(((k, sign(c)) for k, c in series.items() if c), default=(0, 0))

    (power, above), (lower_power, below) = map(leading, statement.objective)
    if power <= lower_power or above * below >= 0:
        return None
    for (p, q), signs in statement.relations:
        if not (below := leading(q)[1]) or leading(p)[1] * below not in signs:
            return None
    minors = (g for G in statement.matrices for g in principal_minors(G, len(G)))
    whole = (curve[i] for i in statement.integers)
    if any(leading(g)[1] < 0 for g in minors) or any(k - math.floor(k[()]) for k in whole):
        return None
    return Ray(SEAL, problem, curve)
