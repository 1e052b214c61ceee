"""Exact linear algebra. Callers see Fractions, and FLINT does the arithmetic on rational data."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from heapq import heapify, heappop, heappush
from itertools import combinations_with_replacement
from typing import Any

from flint import fmpq, fmpq_mat

from polyr1.algebra.irrational import Irrational
from polyr1.algebra.rationals import from_flint, to_flint
from polyr1.support.resources import Deadline, checkpoint

Sparse = dict[Any, Any]
Squares = list[tuple[Fraction, Sparse]]  # Σ weight·(Σ c·basis[i])²
Rows = list[list[Fraction]]
_Column = dict[Any, Any]

# Elimination may shrink a column to this share of its size. It is then used only if no other
# serves, since it would need a large coefficient.
WEAK = Fraction(1, 1000)


class Span:
    """The span of sparse columns, by Gaussian elimination. Earlier columns are preferred.

    >>> span = Span([{"a": 1, "b": 1}, {"b": 2}], Deadline())
    >>> span.solve({"a": 1, "b": 2}), span.solve({"c": 1})
    ({1: Fraction(1, 2), 0: Fraction(1, 1)}, None)
    """

    def __init__(self, columns: Sequence[Mapping[Any, Any]], deadline: Deadline) -> None:
        self._place: dict[Any, int] = {}  # the step at which a row became a pivot
        self._steps: list[tuple[Any, _Column, int, _Column]] = []  # pivot, rest, number, used
        self._convert = _field_of(columns)
        rows, pending = len({row for column in columns for row in column}), range(len(columns))
        weak = [j for j in pending if not self._add(j, columns[j], WEAK, rows, deadline)]
        for j in weak:
            self._add(j, columns[j], Fraction(0), rows, deadline)

    @property
    def independent(self) -> list[int]:
        """The numbers of columns that are a basis of the span."""
        return sorted(step[2] for step in self._steps)

    def solve(self, rhs: Mapping[Any, Any]) -> Sparse | None:
        """Return {column: coefficient} for a combination that equals rhs, or None."""
        if self._convert is to_flint and (convert := _field_of([rhs])) is not to_flint:
            self._convert = convert
            self._steps = [(p, _fractions(a), j, _fractions(b)) for p, a, j, b in self._steps]
        rest, used = self._reduce(_entries(rhs, self._convert))
        if rest:
            return None
        solution = {}
        for step in reversed(range(len(self._steps))):
            if coefficient := used.get(step):
                _, _, j, earlier = self._steps[step]
                solution[j] = _plain(coefficient)
                for k, factor in earlier.items():
                    used[k] = used.get(k, 0) - coefficient * factor
        return solution

    def complement(self, count: int) -> list[Sparse]:
        """Return a basis of the vectors on the rows 0 to count - 1 that are orthogonal to all."""
        basis = []
        for free in (i for i in range(count) if i not in self._place):
            v = {free: self._convert(1)}
            for pivot, column, _, _ in reversed(self._steps):
                if inner := sum(a * v[i] for i, a in column.items() if i in v):
                    v[pivot] = -inner / column[pivot]
            basis.append(_fractions(v))
        return basis

    def _add(
        self, j: int, column: Mapping[Any, Any], least: Fraction, rows: int, deadline: Deadline
    ) -> bool:
        """Eliminate with a column. Return False if it is too weak, and has to wait."""
        if len(self._steps) == rows or deadline.passed:
            return True
        checkpoint()
        rest, used = self._reduce(entries := _entries(column, self._convert))
        if rest:
            # Among equal entries, the monomial of the highest degree wins.
            pivot = max(rest, key=lambda row: (abs(rest[row]), _length(row)))
            if abs(rest[pivot]) < self._convert(least) * max(map(abs, entries.values())):
                return False
            self._place[pivot] = len(self._steps)
            self._steps.append((pivot, rest, j, used))
        return True

    def _reduce(self, vector: _Column) -> tuple[_Column, _Column]:
        """Clear every pivot row; return the rest, and how much of each step that took."""
        rest, used = dict(vector), {}
        queue = [self._place[row] for row in rest if row in self._place]
        heapify(queue)
        while queue:
            pivot, column, _, _ = self._steps[step := heappop(queue)]
            if pivot not in rest:
                continue
            used[step] = factor = rest.pop(pivot) / column[pivot]
            for row, a in column.items():
                if row == pivot:
                    continue
                if row not in rest and row in self._place:
                    heappush(queue, self._place[row])
                if not (value := rest.pop(row, 0) - factor * a):
                    continue
                rest[row] = value
        return rest, used


def complete_squares(upper: Sparse, side: int) -> Squares | None:
    """Factor a symmetric matrix, given its upper triangle, as LDLᵀ; None unless semidefinite."""
    M, squares = _entries(upper, _field_of([upper])), []
    for j in reversed(range(side)):
        checkpoint()
        pivot, row = M.get((j, j), 0), {i: M[i, j] for i in range(j) if M.get((i, j))}
        if pivot < 0 or (pivot == 0 and row):
            return None
        if pivot:
            squares.append((_plain(1 / pivot), _fractions(row | {j: pivot})))
            for r, s in combinations_with_replacement(row, 2):
                M[r, s] = M.get((r, s), 0) - row[r] * row[s] / pivot
    return squares


def echelon_form(rows: Sequence[Sequence[Any]]) -> Rows:
    """Return the nonzero rows of the reduced row echelon form."""
    reduced, rank = _dense(rows).rref()
    return [[*map(from_flint, row)] for row in reduced.tolist()[:rank]]


def inverse(rows: Sequence[Sequence[Any]]) -> Rows:
    return [[*map(from_flint, row)] for row in _dense(rows).inv().tolist()]


def _dense(rows: Sequence[Sequence[Any]]) -> Any:
    return fmpq_mat([[*map(to_flint, row)] for row in rows])


def _field_of(vectors: Sequence[Mapping[Any, Any]]) -> Callable[[Any], Any]:
    """Return the conversion to the fastest kind of number that holds all the entries."""
    is_rational = not any(type(a) is Irrational for vector in vectors for a in vector.values())
    return to_flint if is_rational else _plain


def _plain(a: Any) -> Any:
    return from_flint(a) if type(a) is fmpq else a if type(a) is Irrational else Fraction(a)


def _entries(vector: Mapping[Any, Any], convert: Callable[[Any], Any]) -> _Column:
    return {place: convert(a) for place, a in vector.items() if a}


def _fractions(vector: _Column) -> Sparse:
    return _entries(vector, _plain)


def _length(row: Any) -> int:
    return len(row) if isinstance(row, tuple) else 0
