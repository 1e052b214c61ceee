"""Showing that a feasible point lies at or next to a numerical one.

A point that almost meets the constraints shows nothing: the set may be empty. Here some
coordinates are pinned to exact values, Krawczyk's test (1969) shows a true zero of the active
constraints in a tiny box, and the other constraints are seen to hold on all of that box.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import linalg, sparse

from polyr1.algebra.derivatives import Functions
from polyr1.algebra.linear import Span, complete_squares
from polyr1.algebra.polynomial import BLUR, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.support.arrays import EPSILON, SAFETY, Matrix, Vector
from polyr1.support.resources import Deadline

Exact = Sequence[Fraction]

NEWTON_STEPS = 3
MAX_RADIUS = 1e-14  # of the box around the point, in scaled units


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A feasible point lies within MAX_RADIUS of z, and the objective is at most `value` there."""

    z: Exact
    value: Fraction


def enclosure_near(
    problem: Problem, z: Exact, pinned: Sequence[int], active: Sequence[int]
) -> Enclosure | None:
    """Move the coordinates that are not pinned until the equalities and `active` vanish."""
    pins = {i: Polynomial.constant(z[i]) for i in pinned}
    level = [*problem.equalities, *(problem.inequalities[k] for k in active)]
    system = _independent([h.substitute(pins) if h.variables & pins.keys() else h for h in level])
    blur = 0.0 if problem.irrational is None else float(BLUR)
    if (found := _zero_near(system, z, blur)) is None:
        return None
    box = _TinyBox(*found)
    others = [g for k, g in enumerate(problem.inequalities) if k not in active]
    if any(low < 0 for low, _ in box.ranges(others)):
        return None
    if any(low <= blur for low, _ in box.ranges(problem.strict)):
        return None
    if not all(box.keeps_semidefinite(G) for G in problem.matrices):
        return None
    (_, top), (least, most) = box.ranges([problem.objective, problem.divisor])
    return Enclosure(box.z, max(top / least, top / most)) if least > 0 else None


def _independent(system: Sequence[Polynomial]) -> list[Polynomial]:
    """Drop the polynomials that are exact combinations of the others, and so vanish with them."""
    system = [h for h in system if h]
    return [system[k] for k in Span([h.terms for h in system], Deadline()).independent]


def _zero_near(system: Sequence[Polynomial], z: Exact, blur: float) -> tuple[Exact, Vector] | None:
    """Return a center and radii within which the polynomials h have a common zero.

    With C near the inverse of their Jacobian J, the map w ↦ w - C·h(w) takes the box into itself
    if ‖C·h(z)‖ + ‖I - C·J(box)‖·radius <= radius. By Brouwer's theorem it then has a fixed point.
    """
    m, radii = len(system), np.zeros(len(z))
    if not system or not (blur or any(values_at(system, z))):
        return z, radii
    functions = Functions.of(system, len(z))
    J = _dense(functions.jacobian(_floats(z)))
    if m > len(z) or not np.isfinite(J).all() or not J.any(axis=1).all():
        return None
    moving = linalg.qr(J / np.abs(J).max(axis=1, keepdims=True), mode="r", pivoting=True)[1][:m]
    try:
        C = np.linalg.inv(J[:, moving])
    except np.linalg.LinAlgError:
        return None
    z = list(z)
    for _ in range(NEWTON_STEPS):
        if not np.abs(step := C @ _floats(values_at(system, z))).max() < 1:
            return None
        for i, move in zip(moving.tolist(), step.tolist()):
            z[i] -= Fraction(move)

    misses = np.abs(_floats(values_at(system, z))) + blur + 1e-300
    radii[moving] = radius = 3 * (np.abs(C) @ misses).max()
    J, size, sizes = _dense(functions.jacobian(_floats(z))), np.abs(_floats(z)), _sizes(functions)
    outer = _dense(sizes.jacobian(size + radii))
    round_off = 4 * (sizes.words.size + m + 4) * EPSILON * outer
    drift = (outer - _dense(sizes.jacobian(size)) + round_off + blur)[:, moving]
    contraction = (np.abs(np.eye(m) - C @ J[:, moving]) + np.abs(C) @ drift).sum(axis=1).max()
    return (z, radii) if contraction < 0.5 and radius < MAX_RADIUS else None


@dataclass(frozen=True, eq=False)
class _TinyBox:
    z: Exact
    radii: Vector

    def ranges(self, polynomials: Sequence[Polynomial]) -> Iterator[tuple[Fraction, Fraction]]:
        """Yield bounds on each polynomial in the box, by the mean value theorem."""
        spreads = np.zeros(len(polynomials))
        if self.radii.any() and polynomials:
            sizes = _sizes(Functions.of(polynomials, len(self.z)))
            spreads = SAFETY * sizes.jacobian(np.abs(_floats(self.z)) + self.radii) @ self.radii
        for value, spread in zip(values_at(polynomials, self.z), np.nan_to_num(spreads, nan=1e300)):
            yield value - Fraction(spread), value + Fraction(spread)

    def keeps_semidefinite(self, G: Sequence[Sequence[Polynomial]]) -> bool:
        """Return whether G stays semidefinite, whatever its entries do within their ranges."""
        upper: dict[tuple[int, int], Fraction] = {}
        for j, row in enumerate(G):
            ranges = list(self.ranges(row))
            upper |= {(i, j): (low + high) / 2 for i, (low, high) in enumerate(ranges[: j + 1])}
            upper[j, j] -= sum(high - low for low, high in ranges)
        return complete_squares(upper, len(G)) is not None


def values_at(polynomials: Sequence[Polynomial], z: Exact) -> list[Fraction]:
    """Evaluate polynomials exactly."""
    common = math.lcm(*(c.denominator for c in z))
    numerators = [c.numerator * (common // c.denominator) for c in z]
    return [p.at_integers(numerators, common) for p in polynomials]


def _sizes(functions: Functions) -> Functions:
    """Return the polynomials with absolute coefficients, which bound the given ones' changes."""
    return replace(functions, coefficients=np.abs(functions.coefficients))


def _floats(numbers: Exact) -> Vector:
    return np.array([clipped_float(c) for c in numbers])


def _dense(J: Matrix) -> Matrix:
    return sparse.csr_array(J).toarray() if sparse.issparse(J) else J
