"""Changes of variables that bring a problem's numbers near 1. They are carried out exactly."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from polyr1.algebra.box import enclosing_box, float_ends, proven_box
from polyr1.algebra.intervals import Box, highest, is_bounded, is_empty
from polyr1.algebra.irrational import Number, lower
from polyr1.algebra.linear import inverse
from polyr1.algebra.polynomial import ONE, Polynomial, require_exact
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.errors import LimitError
from polyr1.support.arrays import Vector
from polyr1.support.resources import until_deadline

MAX_BITS = 400  # coefficients lie within 2^±400, about 1e±120, so that their squares are floats
MAX_CENTERED_VARIABLES = 60
FAR = 2  # a shift costs sparsity and symmetry, so it has to exceed this many scales
NEGLIGIBLE_BITS = 4  # a term this far below its polynomial's level says nothing about scale


@dataclass(frozen=True)
class Scaling:
    """The coordinates z with x = shift + scale·(axes·z). No axes means the identity."""

    shift: tuple[Fraction, ...]
    scale: tuple[Fraction, ...]
    axes: tuple[tuple[Fraction, ...], ...] = ()

    @classmethod
    def identity(cls, count: int) -> Scaling:
        return cls((Fraction(0),) * count, (Fraction(1),) * count)

    @classmethod
    def rounded(cls, shift: Iterable[float | Fraction], bits: Vector) -> Scaling:
        """Return a scaling of short numbers, with scales near 2^bits."""
        scale = tuple(Fraction(2) ** round(b) for b in np.clip(bits, -MAX_BITS, MAX_BITS).tolist())
        return cls(tuple(round(8 * Fraction(c) / s) * s / 8 for c, s in zip(shift, scale)), scale)

    @cached_property
    def scales(self) -> Vector:
        return np.array(self.scale, dtype=float)

    @cached_property
    def shifts(self) -> Vector:
        return np.array(self.shift, dtype=float)

    @cached_property
    def _inverse_axes(self) -> list[list[Fraction]]:
        return inverse(self.axes)

    def require_invertible(self, count: int) -> None:
        """Refuse what is not an exact change of so many variables, since it could lose points."""
        require_exact(*self.shift, *(c for row in self.axes for c in row))
        sizes = {len(self.shift), len(self.scale), len(self.axes and self._inverse_axes) or count}
        if sizes != {count} or not all(type(s) is Fraction and s for s in self.scale):
            raise ValueError("the scaling is not an exact change of the problem's variables")

    def to_x(self, z: Vector) -> Vector:
        return self.shifts + self.scales * (np.array(self.axes, float) @ z if self.axes else z)

    def to_z(self, x: Vector) -> Vector:
        w = (x - self.shifts) / self.scales
        return np.array(self._inverse_axes, float) @ w if self.axes else w

    def exact_x(self, z: Sequence[Fraction]) -> list[Fraction]:
        w = [sum(map(mul, row, z)) for row in self.axes] if self.axes else z
        return [c + s * t for c, s, t in zip(self.shift, self.scale, w)]

    def box_in_z(self, box: Box) -> Box:
        """Return a box in z that contains a box in x."""
        return _ranges(map(self.in_x, map(Polynomial.variable, range(len(box)))), box)

    def box_in_x(self, box: Box) -> Box:
        """Return a box in x that contains a box in z."""
        return _ranges(map(self.in_z, map(Polynomial.variable, range(len(box)))), box)

    def exact_z(self, x: Sequence[Fraction]) -> list[Fraction]:
        w = [(t - c) / s for t, c, s in zip(x, self.shift, self.scale)]
        return [sum(map(mul, row, w)) for row in self._inverse_axes] if self.axes else w

    def in_z(self, p: Polynomial) -> Polynomial:
        """Rewrite a polynomial in x as one in z."""
        return _rotated(_stretched(_moved(p, self.shift, 1), self.scale, 1), self.axes)

    def in_x(self, p: Polynomial) -> Polynomial:
        """Rewrite a polynomial in z as one in x."""
        rotated = _rotated(p, self._inverse_axes if self.axes else ())
        return _moved(_stretched(rotated, self.scale, -1), self.shift, -1)


def _ranges(polynomials: Iterable[Polynomial], box: Box) -> Box:
    return box if is_empty(box) else [(-highest(-p, box), highest(p, box)) for p in polynomials]


def radius_of(box: Box) -> Vector:
    """Return bounds on the absolute values in a box, with room for round-off."""
    return 1.01 * np.abs(float_ends(box)).max(axis=0) + 1e-3


def _moved(p: Polynomial, shift: Sequence[Fraction], sign: int) -> Polynomial:
    return p.shifted({i: sign * shift[i] for i in p.variables if shift[i]})


def _stretched(p: Polynomial, scale: Sequence[Fraction], power: int) -> Polynomial:
    if not (factors := {i: scale[i] ** power for i in p.variables if scale[i] != 1}):
        return p
    terms = until_deadline(p.terms.items())
    return Polynomial(
        {w: math.prod((factors[i] for i in w if i in factors), start=c) for w, c in terms}
    )


def _rotated(p: Polynomial, axes: Sequence[Sequence[Fraction]]) -> Polynomial:
    images = {i: Polynomial({(j,): c for j, c in enumerate(row)}) for i, row in enumerate(axes)}
    return p.substitute(images) if images else p


class Scaled:
    """A problem in a scaling, with each polynomial divided by a unit that brings it near 1.

    The user's objective is offset + unit·(the scaled objective).
    """

    def __init__(self, original: Problem, scaling: Scaling, keep_constant: bool = False) -> None:
        scaling.require_invertible(original.count)
        moved = original.mapped(scaling.in_z)
        if not moved.divisor.degree and (c := moved.divisor[()]) > 0 and c != 1:
            moved = replace(
                moved, objective=moved.objective * (1 / c), divisor=ONE, floor=Fraction(1)
            )
        self.original, self.scaling = original, scaling
        self.offset = Fraction(0) if keep_constant or moved.divisor.degree else moved.objective[()]
        moved = replace(moved, objective=moved.objective - self.offset)
        self.unit = unit_of(moved.objective) / unit_of(moved.divisor)
        self.equality_units = [unit_of(h) for h in moved.equalities]
        self.inequality_units = [unit_of(g) for g in moved.inequalities]
        self.matrix_units = [
            max((unit_of(g) for row in G for g in row if g), default=Fraction(1))
            for G in moved.matrices
        ]
        self.problem = replace(
            moved.mapped(lambda p: p * (1 / unit_of(p))),
            floor=moved.floor / unit_of(moved.divisor),
            matrices=tuple(
                tuple(tuple(g * (1 / unit) for g in row) for row in G)
                for G, unit in zip(moved.matrices, self.matrix_units)
            ),
        )

    @cached_property
    def intervals(self) -> Box:
        """A box in z that contains the feasible set."""
        outer = proven_box(self.original)
        if is_empty(outer):
            return outer
        return self.scaling.box_in_z(outer) if is_bounded(outer) else proven_box(self.problem)

    @cached_property
    def box(self) -> tuple[Vector, Vector]:
        return float_ends(self.intervals)

    @cached_property
    def radius(self) -> Vector:
        """Bounds on |z| over the feasible set; infinite if unknown."""
        return radius_of(self.intervals)

    @property
    def is_empty(self) -> bool:
        return is_empty(self.intervals)

    @property
    def is_compact(self) -> bool:
        """Whether the feasible set is seen to be bounded."""
        return bool(np.isfinite(self.radius).all())

    def weight_unit(self, origin: Sequence[int]) -> Fraction:
        """Return the unit of a block's weight. Constraints that were derived have unit 1."""
        units = self.inequality_units + self.matrix_units
        return math.prod((units[k] for k in origin if k < len(units)), start=Fraction(1))

    @property
    def variation(self) -> Fraction:
        """About how much the user's objective varies where |z| <= 1."""
        return self.unit * (sum(abs(lower(c)) for c in self.problem.objective.terms.values()) or 1)

    def size_at(self, value: Fraction) -> Fraction:
        """Return what a tolerance is relative to: max(1, |value|), or less if f hardly varies."""
        return min(max(Fraction(1), abs(value)), self.variation)

    def to_user(self, value: float | Fraction) -> Fraction:
        """Return a value in the user's units. It is rounded down if the offset is irrational."""
        return lower(self.offset + self.unit * Fraction(value))

    def from_user(self, value: Fraction) -> float:
        return clipped_float(self.exact_from_user(value))

    def exact_from_user(self, value: Fraction) -> Any:
        return (value - self.offset) / self.unit


def bits_of(c: Number) -> float:
    near = lower(c)
    return math.log2(abs(near.numerator)) - math.log2(near.denominator)


def unit_of(p: Polynomial) -> Fraction:
    """Return the power of 2 nearest to the largest coefficient."""
    return Fraction(2) ** round(
        bits_of(max(map(abs, map(lower, p.terms.values())), default=Fraction(1)))
    )


def natural_scaling(problem: Problem) -> Scaling:
    """Map known bounds to about [-1, 1]; center and balance the other variables."""
    for p in problem.objective, problem.divisor, *problem.conditions:
        if any(abs(bits_of(c)) > MAX_BITS for c in p.terms.values()):
            raise LimitError("a coefficient lies outside 1e-120 to 1e120; change the units")
    low, high = enclosing_box(problem)
    boxed = np.flatnonzero(np.isfinite(low) & np.isfinite(high) & (low < high)).tolist()
    shift = [Fraction(0)] * problem.count
    known = {i: math.ceil(math.log2(high[i] - low[i]) - 1.3) for i in boxed}
    for i in boxed:
        shift[i] = Fraction((low[i] + high[i]) / 2)
    if len(boxed) < problem.count <= MAX_CENTERED_VARIABLES:
        centered = _center(problem, shift, set(range(problem.count)) - set(boxed))
        scales = 2 ** balance(_shifted(problem, centered), known).clip(-MAX_BITS, MAX_BITS)
        shift = [c if abs(c) > FAR * s else old for c, s, old in zip(centered, scales, shift)]
    return Scaling.rounded(shift, balance(_shifted(problem, shift), known))


def scaling_around(problem: Problem, x: Vector) -> Scaling:
    """Center on a point and balance there, whatever the bounds are."""
    return Scaling.rounded(x, balance(_shifted(problem, [Fraction(f"{c:.12g}") for c in x]), {}, 2))


def _shifted(problem: Problem, shift: Sequence[Fraction]) -> Problem:
    return problem.mapped(lambda p: _moved(p, shift, 1))


def _center(problem: Problem, start: Sequence[Fraction], pending: set[int]) -> list[Fraction]:
    """Shift so that the terms just below the top degree vanish, as in completing the square.

    A variable that the top degree lacks is settled by the next degree down.
    """
    shift = list(start)
    for drop in range(2 * problem.lowest_order):
        moved, variables = _shifted(problem, shift), sorted(pending)
        rows = []
        for p, least in [
            (moved.objective, 2),
            *((g, 1) for g in (moved.divisor, *moved.conditions)),
        ]:
            degree = p.degree - drop
            top = Polynomial({w: c for w, c in p.terms.items() if len(w) == degree >= least})
            slopes = [top.derivative(i) for i in variables]
            unit = unit_of(top)
            for word in until_deadline(sorted({word for slope in slopes for word in slope.terms})):
                rows.append([clipped_float(q.terms.get(word, 0) / unit) for q in [*slopes, p]])
        if rows:
            A, b = np.array(rows)[:, :-1], np.array(rows)[:, -1]
            sizes = np.abs(A).max(axis=0)
            step = np.linalg.lstsq(A / np.where(sizes > 0, sizes, 1), -b, rcond=1e-9)[0]
            for k in np.flatnonzero(sizes):
                far = clipped_float(Fraction(np.nan_to_num(step[k])) / Fraction(sizes[k]))
                shift[variables[k]] = Fraction(f"{far if abs(far) < 2.0**MAX_BITS else 0:.13g}")
                pending = pending - {variables[k]}
        if not pending:
            break
    return shift


def balance(
    problem: Problem, known: dict[int, int], least_degree: int = 1, unknowns: int = 0
) -> Vector:
    """Return the log₂ of scales under which each polynomial's terms are about equally large.

    This is a least-squares fit to the logarithms of the coefficients, with a level for each
    polynomial; `known` fixes some scales. Terms far below their level are dropped and the fit is
    repeated, but terms of the top degree stay, since they decide what happens far out. The last
    variables may be `unknowns`: of a family of terms that differ only in those, the largest stays.
    """
    n = problem.count
    varying = {w: c for w, c in problem.objective.terms.items() if len(w) >= least_degree}
    tables = [varying, *(g.terms for g in (*problem.constraints, *problem.minors(2)) if g)]
    if problem.divisor.degree:
        tables = [problem.objective.terms, problem.divisor.terms, *tables[1:]]
    bits = np.array([known.get(i, 0) for i in range(n)], dtype=float)
    heights: list[float] = []
    rows, columns, is_top, family = [], [], [], []
    families: dict[tuple[int, ...], int] = {}
    for k, terms in enumerate(tables):
        degree = max(map(len, terms), default=0)
        for word, c in terms.items():
            places = [n + k, *(i for i in word if i not in known)]
            rows += [len(heights)] * len(places)
            columns += places
            heights.append(bits_of(c) + sum(bits[i] for i in word))
            is_top.append(len(word) == degree)
            family.append(
                families.setdefault((k, *(i for i in word if i < n - unknowns)), len(families))
            )
    if len(known) == n or not heights:
        return bits
    A = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(heights), n + len(tables)))
    # Heavy columns for the levels make the least-norm solution leave undetermined scales at 1.
    A = A * np.append(np.ones(n), np.full(len(tables), 30.0))
    A, h, counts = sparse.csr_array(A), np.array(heights), np.ones(len(heights), dtype=bool)
    for _ in range(6):
        fit = lsqr(A[np.flatnonzero(counts)], -h[counts], atol=1e-9, btol=1e-9, iter_lim=300)[0]
        levels, peaks = np.where(counts, h + A @ fit, -np.inf), np.full(len(families), -np.inf)
        np.maximum.at(peaks, family, levels)
        is_vital = np.array(is_top) & (levels == peaks[family])
        depth = np.where(counts & ~is_vital, -levels, 0)
        if depth.max() < NEGLIGIBLE_BITS:
            break
        counts &= depth < 0.75 * depth.max()
    return bits + fit[:n]
