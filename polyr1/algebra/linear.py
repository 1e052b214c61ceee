"""Sparse linear algebra in exact arithmetic."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from heapq import heapify, heappop, heappush
from itertools import combinations_with_replacement
from typing import Any

from polyr1.support.resources import Deadline, checkpoint

Sparse = dict[Any, Fraction]
Squares = list[tuple[Fraction, Sparse]]  # Σ weight·(Σ c·basis[i])²

WEAK = Fraction(1, 1000)  # a column that shrinks to this share is used only if no other serves


class Span:
    """The span of sparse columns, in echelon form. Earlier columns are preferred.

    >>> span = Span([{"a": 1, "b": 1}, {"b": 2}], Deadline())
    >>> span.solve({"a": 1, "b": 2}), span.solve({"c": 1})
    ({1: Fraction(1, 2), 0: Fraction(1, 1)}, None)
    """

    def __init__(self, columns: Sequence[Mapping[Any, Any]], deadline: Deadline) -> None:
        self._place: dict[Any, int] = {}  # the step at which a row became a pivot
        self._steps: list[tuple[Any, Sparse, int, Sparse]] = []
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
        rest, used = self._reduce(rhs)
        if rest:
            return None
        solution = {}
        for step in reversed(range(len(self._steps))):
            if coefficient := used.get(step):
                _, _, j, earlier = self._steps[step]
                solution[j] = coefficient
                for k, factor in earlier.items():
                    used[k] = used.get(k, 0) - coefficient * factor
        return solution

    def complement(self, count: int) -> list[Sparse]:
        """Return a basis of the vectors on the rows 0 to count - 1 that are orthogonal to all."""
        basis = []
        for free in (i for i in range(count) if i not in self._place):
            v = {free: Fraction(1)}
            for pivot, column, _, _ in reversed(self._steps):
                if inner := sum(a * v[i] for i, a in column.items() if i in v):
                    v[pivot] = -inner / column[pivot]
            basis.append(v)
        return basis

    def _add(
        self, j: int, column: Mapping[Any, Any], least: Fraction, rows: int, deadline: Deadline
    ) -> bool:
        """Take a column in, unless it is too weak; return whether it is dealt with."""
        if len(self._steps) == rows or deadline.passed:
            return True
        checkpoint()
        rest, used = self._reduce(column)
        if rest:
            # Among equal entries, the monomial of the highest degree wins.
            pivot = max(rest, key=lambda row: (abs(rest[row]), _length(row)))
            if abs(rest[pivot]) < least * max(map(abs, column.values())):
                return False
            self._place[pivot] = len(self._steps)
            self._steps.append((pivot, rest, j, used))
        return True

    def _reduce(self, vector: Mapping[Any, Any]) -> tuple[Sparse, Sparse]:
        """Clear every pivot row; return the rest, and how much of each step that took."""
        rest, used = {row: Fraction(a) for row, a in vector.items() if a}, {}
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
    M, squares = dict(upper), []
    for j in reversed(range(side)):
        checkpoint()
        pivot, row = M.get((j, j), Fraction(0)), {i: M[i, j] for i in range(j) if M.get((i, j))}
        if pivot < 0 or (pivot == 0 and row):
            return None
        if pivot:
            squares.append((1 / pivot, row | {j: pivot}))
            for r, s in combinations_with_replacement(row, 2):
                M[r, s] = M.get((r, s), 0) - row[r] * row[s] / pivot
    return squares


def _length(row: Any) -> int:
    return len(row) if isinstance(row, tuple) else 0
