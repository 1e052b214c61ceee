"""The paper's matrix Z, whose rank bears on whether a minimizer is stable to noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.polynomial import rationalized, substitution, to_expression
from polyr1.errors import InputError, LimitError
from polyr1.support.arrays import Array, Vector, real_array
from polyr1.support.display import Rows, shape_text
from polyr1.support.resources import require_memory
from polyr1.support.results import BaseResult
from polyr1.support.symbolic import (
    MAX_SIDE,
    AbridgedMatrix,
    require_numbers,
    symbol_names,
    symbols_in,
)
from polyr1.tensor.data.partial import PartialTensor

TRIALS = 3  # random values of the symbols, at which the rank is taken


@dataclass(frozen=True, eq=False, repr=False)
class Stability(BaseResult):
    """The paper's matrix Z at a point.

    Full column rank makes the minimizer stable to noise, provided that the minors of the exact
    data have no other common zero on the spheres, up to signs. That proviso is not checked.

    Attributes:
        matrix: An array, or a SymPy matrix if the point contains symbols.
    """

    matrix: Any

    @cached_property
    def singular_values(self) -> Vector:
        """One for each column, largest first."""
        require_numbers(self._symbols, "Z holds")
        values = np.linalg.svd(self.matrix, compute_uv=False)
        return np.pad(values, (0, self.matrix.shape[1] - len(values)))

    @cached_property
    def rank(self) -> int:
        """The numerical rank, whatever the unit of the data; with symbols, at random values."""
        if symbols := sorted(self._symbols, key=str):
            trials = np.random.default_rng(0).uniform(0.1, 0.9, (TRIALS, len(symbols)))
            return max(self.subs(dict(zip(symbols, trial))).rank for trial in trials)
        minors, spheres = self.matrix[:-2], self.matrix[-2:]
        peak = np.abs(minors).max(initial=0.0) or 1.0
        return int(np.linalg.matrix_rank(np.vstack([minors / peak, spheres])))

    @property
    def smallest_singular_value(self) -> float:
        """Zero unless the columns are independent."""
        return float(self.singular_values[-1])

    @property
    def status(self) -> str:
        """By the numerical rank, "full_rank" or "deficient_rank"; "undecided" with symbols."""
        if self._symbols:
            return "undecided"
        return "full_rank" if self.rank == self.matrix.shape[1] else "deficient_rank"

    @property
    def reason(self) -> str:
        """What the status leaves open."""
        if self._symbols:
            return "the rank may depend on the symbols; give them values with subs"
        if self.rank < self.matrix.shape[1]:
            return "the paper's condition for stability fails, which does not show instability"
        return "stability also needs the minors to have no other common zero, which is not checked"

    def subs(self, numbers: Any, value: Any = None) -> Stability:
        """Return Z with numbers in place of symbols."""
        images = substitution(numbers, value)
        if not self._symbols:
            return self
        Z = self.matrix.xreplace(images)
        if Z.free_symbols:
            return Stability(Z)
        if not all(entry.evalf().is_real for entry in Z):
            raise InputError("Z is not finite and real at these values")
        return Stability(real_array(Z.tolist(), "Z"))

    @cached_property
    def _symbols(self) -> frozenset[sympy.Symbol]:
        return frozenset(getattr(self.matrix, "free_symbols", ()))

    def _fields(self) -> dict[str, Any]:
        return (
            self._named("matrix")
            if self._symbols
            else self._named("matrix", "rank", "singular_values")
        )

    def _headline(self) -> str:
        shape = shape_text(self.matrix.shape)
        if self._symbols:
            return f"Stability matrix Z, {shape}, in the symbols {symbol_names(self._symbols)}"
        verdict = "full" if self.rank == self.matrix.shape[1] else "deficient"
        return f"Stability matrix Z, {shape}, of {verdict} rank {self.rank}"

    def _rows(self) -> Rows:
        if self._symbols:
            return []
        return [("smallest singular value", f"{self.smallest_singular_value:.6g}")]


def stability_at(
    tensor: PartialTensor, factors: Sequence[Any], pairs: Any, count: int
) -> Stability:
    """Return Z, with a row for each of the `count` pairs of entries that share a slice."""
    a, b, c = _checked_factors(factors, tensor.shape)
    is_symbolic, n = a.dtype == object, len(a)
    if is_symbolic and count * (n + len(b)) > MAX_SIDE**2:
        raise LimitError(f"Z, with {count:,} rows, is past the symbolic limit; use numbers")
    require_memory(32 * count * (n + len(b)), f"Z, with {count:,} rows,", "use fewer entries")
    root: Any = np.frompyfunc(sympy.sqrt, 1, 1) if is_symbolic else np.sqrt
    w = _exact(tensor.weight_vector) if is_symbolic else tensor.weight_vector
    sizes = root(a @ a), root(b @ b)
    a, b, c = a / sizes[0], b / sizes[1], c * sizes[0] * sizes[1]

    s, t = np.array(list(pairs), dtype=int).reshape(-1, 2).T
    i, j, k = tensor.indices.T
    Z, rows = np.zeros((count + 2, n + len(b)), dtype=a.dtype), np.arange(count)
    for one, other, sign in (s, t, 1), (t, s, -1):
        size = sign * root(2 * w[s] * w[t]) * c[k[s]] * a[i[one]] * b[j[one]]
        # Where the two entries share an index, their terms in its column cancel.
        Z[rows, i[other]] = np.where(i[s] == i[t], 0, size * b[j[other]])
        Z[rows, n + j[other]] = np.where(j[s] == j[t], 0, size * a[i[other]])
    Z[-2, :n], Z[-1, n:] = a, b
    return Stability(AbridgedMatrix(Z.tolist()).applyfunc(sympy.factor_terms) if is_symbolic else Z)


def _checked_factors(factors: Sequence[Any], shape: tuple[int, ...]) -> list[Array]:
    """Return the factors as floats, or as SymPy expressions if any contains a symbol."""
    given = [list(v) if isinstance(v, sympy.MatrixBase) else v for v in factors]
    cells = [np.array(v, dtype=object) for v in given]
    is_symbolic = any(symbols_in(v.flat) for v in cells)
    a, b, c = cells if is_symbolic else [real_array(v, "each factor") for v in given]
    if (a.shape, b.shape, c.shape) != tuple((n,) for n in shape):
        raise InputError(f"a, b and c must be vectors of lengths {shape}")
    numbers = [x for v in (a, b, c) for x in v if not symbols_in([x])]
    if not (
        (a != 0).any() and (b != 0).any() and np.isfinite(real_array(numbers, "a factor")).all()
    ):
        raise InputError("a, b and c must be finite, and a and b not zero")
    return [*map(_exact, cells)] if is_symbolic else [a, b, c]


def _exact(vector: Array) -> Array:
    return np.array([rationalized(to_expression(x, "each factor")) for x in vector])
