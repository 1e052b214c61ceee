"""Showing that a point is feasible for the statement as the user wrote it.

A point that almost meets the constraints shows nothing: the set may be empty. So either a guess
is feasible exactly, or Krawczyk's test (1969) shows a true zero of its polynomials in a tiny box.
Each relation must then have a permitted sign on all of that box, in ball arithmetic, or vanish at
that zero for an algebraic reason.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb
from scipy import linalg

from polyr1.algebra.constants import ends, precision
from polyr1.algebra.irrational import ball, lower, sign, upper
from polyr1.algebra.linear import Span, complete_squares
from polyr1.algebra.polynomial import Polynomial, require_exact, values_at, without_common_factor
from polyr1.algebra.problem import Problem, StatedProblem
from polyr1.algebra.round_off import UNDERFLOW
from polyr1.support.arrays import EPSILON, Matrix
from polyr1.support.resources import Deadline, checkpoint, until_deadline
from polyr1.verify.evidence import Guess, Point
from polyr1.verify.seal import SEAL

BITS, KEPT_BITS = 1024, 160  # of the balls, and of the rationals that describe the point
LAST_DIGITS = 2.0**-60  # the box is smaller than this, relative above 1


def verified_point(problem: Problem, guess: Guess, bits: int = 100) -> Point | None:
    """Return the point that a guess stands for, if it is feasible. Its box is 2^-bits scales wide.

    >>> x = Polynomial.variable(0)
    >>> problem = Problem(("x",), x, equalities=(x**2 - 2,))
    >>> verified_point(problem, Guess([Fraction(1.41421356237)])) is None
    True
    >>> verified_point(problem, Guess([Fraction(1.41421356237)], [x**2 - 2])).x
    array([1.41421356])
    """
    require_exact(*guess.center, *guess.level, *(guess.chart or ()))
    if len(guess.center if guess.chart is None else guess.chart) != problem.count:
        return None
    if not any(values_at(guess.level, guess.center)):
        return _exactly(problem, guess)
    with precision(BITS), np.errstate(all="ignore"):
        if (box := _zero_near(guess, bits)) is None:
            return None
        zero = _OnBox(guess, box)
        if all(c.rad() < LAST_DIGITS * abs(c).max(arb(1)) for c in zero.x):
            return zero.point(problem)
    return verified_point(problem, guess, BITS) if bits < BITS else None


def _exactly(problem: Problem, guess: Guess) -> Point | None:
    statement = problem.statement
    x = guess.center if guess.chart is None else values_at(guess.chart, guess.center)
    if any(x[i] != math.floor(x[i]) for i in statement.integers):
        return None
    values = iter(values_at([p for ratio, _ in statement.relations for p in ratio], x))
    for (_, signs), p, q in zip(statement.relations, values, values):
        if not q or sign(p) * sign(q) not in signs:
            return None
    for G in statement.matrices:
        if not _is_semidefinite([[(c, c) for c in values_at(row, x)] for row in G]):
            return None
    p, q = values_at(statement.objective, x)
    return Point(SEAL, problem, [*map(lower, x)], upper(p / q), guess) if q else None


def _is_semidefinite(ranges: Sequence[Sequence[tuple[Any, Any]]]) -> bool:
    """Return whether a symmetric matrix is semidefinite, whatever its entries do in their ranges.

    A change is outweighed by the diagonal matrix of its absolute row sums (Gershgorin).
    """
    triangle: dict[tuple[int, int], Any] = {}
    for j, row in enumerate(ranges):
        triangle |= {(i, j): (low + high) / 2 for i, (low, high) in enumerate(row[: j + 1])}
        triangle[j, j] -= sum(high - low for low, high in row) / 2
    return complete_squares(triangle, len(ranges)) is not None


def _zero_near(guess: Guess, bits: int) -> list[arb] | None:
    """Return balls that contain a common zero of the polynomials h. Some coordinates do not move.

    With C near the inverse of their Jacobian J, the map w ↦ w - C·h(w) takes the box into itself
    if ‖C·h(w)‖ <= radius/2 and ‖I - C·J(box)‖ < 1/2. By Brouwer's theorem it has a fixed point,
    which is a zero since C is then regular. The radius has a factor 3/2 to spare, for round-off.
    """
    h, w, m = guess.level, [*map(ball, guess.center)], len(guess.level)
    scales = np.ones(len(w)) if guess.scales is None else guess.scales
    free = {i: arb(float(scales[i])) for i in range(len(w)) if i not in set(guess.pinned)}
    gradients = [_gradient(p, w, free) for p in until_deadline(h)]
    units = [max((abs(c.mid()) for c in slopes.values()), default=arb(0)) for slopes in gradients]
    if m > len(free) or not all(unit > 0 for unit in units):
        return None
    J = _floats(gradients, units, [*free])[0]
    columns = linalg.qr(J, mode="r", pivoting=True)[1][:m]
    try:
        C = np.linalg.inv(J[:, columns])
    except np.linalg.LinAlgError:
        return None
    moving, radius = {i: free[i] for i in np.array([*free])[columns].tolist()}, arb(16)
    while True:  # Newton's method, on misses that are divided by their largest
        checkpoint()
        misses = [_value(p, w) / unit for p, unit in zip(h, units)]
        size = max(miss.abs_upper() for miss in misses) + arb(2) ** (-2 * BITS)
        r, size = np.array([float(miss / size.mid()) for miss in misses]), size.mid()
        reach = np.array([float(miss.abs_upper() / size) for miss in misses]) + UNDERFLOW
        previous, radius = radius, 3 * size * float((np.abs(C) @ reach).max())
        if radius < arb(2) ** -bits or not radius < previous / 2:
            break
        for (i, scale), step in zip(moving.items(), (C @ r).tolist()):
            w[i] = (w[i] - size * scale * step).mid()
    for i, scale in moving.items():
        w[i] += arb(0, 1) * radius * scale
    J, spread = _floats([_gradient(p, w, moving) for p in h], units, [*moving])
    drift = np.abs(C) @ (spread + (m + 4) * EPSILON * np.abs(J))
    contraction = (np.abs(np.eye(m) - C @ J) + drift).sum(axis=1).max()
    return w if contraction < 1 / 2 else None


class _OnBox:
    """The zero of a guess's polynomials that is known to lie in a box."""

    def __init__(self, guess: Guess, box: list[arb]) -> None:
        self.guess, self.box, self.level = guess, box, set(guess.level)
        self.x = box if guess.chart is None else [_value(p, box) for p in guess.chart]
        self.pins = {i: Polynomial.constant(guess.center[i]) for i in guess.pinned}

    def point(self, problem: Problem) -> Point | None:
        statement = problem.statement
        if not self._is_feasible(statement):
            return None
        p, q = (_value(part, self.x) for part in statement.objective)
        if not (p / q).is_finite():
            return None
        middle = [sum(ends(c.mid(), KEPT_BITS), Fraction(0)) / 2 for c in self.x]
        fixed = self.guess.pinned if self.guess.chart is None else ()
        exact = [lower(self.guess.center[i]) if i in fixed else c for i, c in enumerate(middle)]
        return Point(SEAL, problem, exact, ends(p / q, KEPT_BITS)[1], self.guess)

    def _is_feasible(self, statement: StatedProblem) -> bool:
        for i in statement.integers:
            if (k := self._restricted(Polynomial.variable(i))).degree or k[()] != math.floor(k[()]):
                return False
        for (p, q), signs in until_deadline(statement.relations):
            if not (below := self._sign(q)) or (above := self._sign(p)) is None:
                return False
            if above * below not in signs:
                return False
        return all(
            _is_semidefinite([[self._range(g) for g in row] for row in G])
            for G in statement.matrices
        )

    def _sign(self, p: Polynomial) -> int | None:
        """Return the sign of p at the zero, or None if it is not known."""
        if (value := _value(p, self.x)) > 0 or value < 0:
            return 1 if value > 0 else -1
        if not (p := self._restricted(p)).degree:
            return sign(p[()])
        return 0 if self._vanishes(p) else None

    def _vanishes(self, p: Polynomial) -> bool:
        """Return whether p is a combination of the h, or shares the factor of one that is 0."""
        level = self.guess.level
        if p in self.level or -p in self.level:
            return True
        if Span([h.terms for h in level], Deadline()).solve(p.terms) is not None:
            return True
        cofactors = (without_common_factor(p, h)[1] for h in level if h.variables & p.variables)
        return any(abs(_value(b, self.box)) > 0 for b in cofactors)

    def _range(self, p: Polynomial) -> tuple[Any, Any]:
        rest = self._restricted(p)
        return ends(_value(p, self.x), KEPT_BITS) if rest.degree else (rest[()], rest[()])

    def _restricted(self, p: Polynomial) -> Polynomial:
        """Return p in the coordinates that are not pinned."""
        if self.guess.chart is not None:
            p = p.substitute(dict(enumerate(self.guess.chart)))
        return p.substitute(self.pins) if p.variables & self.pins.keys() else p


def _value(p: Polynomial, x: Sequence[arb]) -> arb:
    terms = (math.prod([x[i] for i in word], start=ball(c)) for word, c in p.terms.items())
    return sum(terms, arb(0))


def _gradient(p: Polynomial, x: Sequence[arb], scales: dict[int, arb]) -> dict[int, arb]:
    """Return the derivatives by the variables that have scales, in those units."""
    slopes: dict[int, arb] = {}
    for word, c in p.terms.items():
        for i in scales.keys() & word:
            at, factor = word.index(i), ball(c) * scales[i] * word.count(i)
            rest = [x[j] for j in word[:at] + word[at + 1 :]]
            slopes[i] = slopes.get(i, arb(0)) + math.prod(rest, start=factor)
    return slopes


def _floats(
    rows: list[dict[int, arb]], units: list[arb], columns: list[int]
) -> tuple[Matrix, Matrix]:
    """Return the midpoints and radii of a matrix of balls, with each row divided by its unit."""
    place = {i: k for k, i in enumerate(columns)}
    middle, radius = np.zeros((2, len(rows), len(columns)))
    for k, (row, unit) in enumerate(zip(rows, units)):
        for i, c in row.items():
            middle[k, place[i]], radius[k, place[i]] = float(c / unit), float((c / unit).rad())
    return middle, radius
