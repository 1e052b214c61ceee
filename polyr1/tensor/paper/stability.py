"""Stability to noise: the paper's matrix Z, and explicit constants for its Theorem 3.1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from scipy import sparse

from polyr1.algebra.polynomial import rationalized, substitution, to_expression
from polyr1.errors import InputError, LimitError
from polyr1.support.arrays import Array, Matrix, Vector, norm, real_array
from polyr1.support.display import Rows, bound_text, shape_text
from polyr1.support.resources import one_thread, require_memory
from polyr1.support.results import BaseResult
from polyr1.support.symbolic import (
    MAX_SIDE,
    AbridgedMatrix,
    require_numbers,
    symbol_names,
    symbols_in,
)
from polyr1.tensor.data.factors import outer_at
from polyr1.tensor.paper.grams import GramSearch, NoGram
from polyr1.verify.stability import StabilityConstants, UnitFactors, stability_constants

if TYPE_CHECKING:
    from polyr1.tensor.paper.model import CompletionModel

TRIALS = 3  # random values of the symbols, at which the rank is taken
MAX_SHOWN = 10_000_000  # printing and `to_dict` leave out what needs a matrix with more entries


@dataclass(frozen=True, eq=False, repr=False)
class Stability(BaseResult):
    """What noise on the observed entries of a⊗b⊗c can do to the minimizer of the model.

    Only the model's pattern and weights matter, not its values. A noise is measured by its
    weighted norm, as `Completion.error` is. Everything is computed on first use.
    """

    model: CompletionModel
    factors: Sequence[Array]

    @property
    def constant(self) -> float:
        """For every noise, ‖a*⊗b* ∓ a⊗b‖ <= constant·‖noise‖ at unit pairs; inf if not shown."""
        return math.inf if isinstance(self._shown, str) else self._shown.constant

    @property
    def radius(self) -> float:
        """A noise of smaller norm leaves the relaxation tight, with rank 1; 0.0 if not shown."""
        return 0.0 if isinstance(self._shown, str) else self._shown.radius

    @cached_property
    def matrix(self) -> Any:
        """The paper's Z: an array, or a SymPy matrix if the factors contain symbols."""
        rows, columns = self._shape
        if self._symbols and (rows - 2) * columns > MAX_SIDE**2:
            raise LimitError(f"Z, with {rows:,} rows, is past the symbolic limit; use numbers")
        require_memory(32 * rows * columns, f"Z, with {rows:,} rows,", "use fewer entries")
        s, t = np.array(list(self.model.entry_pairs()), dtype=int).reshape(-1, 2).T
        Z = np.vstack([self._gradients(s, t), self._normals])
        return AbridgedMatrix(Z.tolist()).applyfunc(sympy.factor_terms) if self._symbols else Z

    @cached_property
    def singular_values(self) -> Vector:
        """Those of Z, one for each column, largest first."""
        require_numbers(self._symbols, "Z holds")
        values = np.linalg.svd(np.vstack([self._condensed, self._normals]), compute_uv=False)
        return np.pad(values, (0, self._shape[1] - len(values)))

    @cached_property
    def rank(self) -> int:
        """Z's numerical rank, whatever the unit of the data; with symbols, at random values."""
        if symbols := sorted(self._symbols, key=str):
            trials = np.random.default_rng(0).uniform(0.1, 0.9, (TRIALS, len(symbols)))
            return max(self.subs(dict(zip(symbols, trial))).rank for trial in trials)
        peak = np.abs(self._condensed).max(initial=0.0) or 1.0
        return int(np.linalg.matrix_rank(np.vstack([self._condensed / peak, self._normals])))

    @property
    def smallest_singular_value(self) -> float:
        """Zero unless the columns of Z are independent."""
        return float(self.singular_values[-1])

    @property
    def status(self) -> str:
        """Either "full_rank" or "deficient_rank"; "undecided" with symbols.

        A finite `constant` proves full rank. Otherwise the numerical rank decides.
        """
        if self._symbols:
            return "undecided"
        is_full = not isinstance(self._shown, str) or self.rank == self._shape[1]
        return "full_rank" if is_full else "deficient_rank"

    @property
    def reason(self) -> str:
        """What was proved, or what the status leaves open."""
        if not isinstance(self._shown, str):
            return "stable: Z has full rank, and the minors have no other common zero, up to signs"
        if self._symbols:
            return "the rank may depend on the symbols; give them values with subs"
        if self.status == "deficient_rank":
            return "the paper's condition for stability fails, which does not show instability"
        return f"stability also needs the minors to have no other common zero, but {self._shown}"

    def subs(self, numbers: Any, value: Any = None) -> Stability:
        """Return the result with numbers in place of symbols."""
        images = substitution(numbers, value)
        if not self._symbols:
            return self
        factors = [[entry.xreplace(images) for entry in factor] for factor in self.factors]
        if not all(x.free_symbols or x.evalf().is_real for factor in factors for x in factor):
            raise InputError("Z is not finite and real at these values")
        return self.model.stability(*factors)

    @cached_property
    def _shown(self) -> StabilityConstants | str:
        """The constants, from B itself or else from another Gram matrix, or why there are none."""
        if self._symbols:
            return "the factors contain symbols"
        tensor, (a, b, c) = self.model.tensor, self.factors
        unit = UnitFactors.of([a, b, c[tensor.support[2]]])
        places = np.column_stack([tensor.indices[:, :2], tensor.on_support(tensor.indices)[:, 2]])
        values = outer_at([unit.a, unit.b, unit.c], places)
        try:
            search = GramSearch(self.model, values, unit.exponent, unit)
        except NoGram as error:
            return str(error)
        with one_thread():
            found = (stability_constants(search.data, gram) for gram in search.grams())
            return next(filter(None, found), "no Gram matrix was found that shows it")

    @cached_property
    def _symbols(self) -> frozenset[sympy.Symbol]:
        return symbols_in(x for v in self.factors if v.dtype == object for x in v)

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return self.model.minor_count + 2, sum(self.model.tensor.shape[:2])

    @cached_property
    def _point(self) -> tuple[Array, Array, Array]:
        """The factors, with a and b of norm 1."""
        a, b, c = self.factors
        sizes = [sympy.sqrt(v @ v) if self._symbols else norm(v) for v in (a, b)]
        return a / sizes[0], b / sizes[1], c * sizes[0] * sizes[1]

    @property
    def _normals(self) -> Array:
        """The last two rows of Z."""
        a, b, _ = self._point
        return np.block([[a, np.zeros_like(b)], [np.zeros_like(a), b]])

    def _gradients(self, s: Array, t: Array) -> Array:
        """Return the rows of Z for these pairs of entries, each pair in one slice."""
        (a, b, c), (i, j, k) = self._point, self.model.tensor.indices.T
        w = self.model.tensor.weight_vector
        roots = np.frompyfunc(sympy.sqrt, 1, 1)(_exact(w)) if self._symbols else np.sqrt(w)
        sizes = (sympy.sqrt(2) if self._symbols else math.sqrt(2)) * c[k[s]] * roots[s] * roots[t]
        Z, rows = np.zeros((len(s), self._shape[1]), dtype=a.dtype), np.arange(len(s))
        for one, other, sign in (s, t, 1), (t, s, -1):
            size = sign * sizes * a[i[one]] * b[j[one]]
            # Where the two entries share an index, their terms in its column cancel.
            Z[rows, i[other]] = np.where(i[s] == i[t], 0, size * b[j[other]])
            Z[rows, len(a) + j[other]] = np.where(j[s] == j[t], 0, size * a[i[other]])
        return Z

    @cached_property
    def _condensed(self) -> Matrix:
        """A matrix with the singular values of Z's other rows, and only one row for each entry.

        By Lagrange's identity a slice with data v adds ‖v‖²·YᵀPY to ZᵀZ, where P projects off v.
        The rows that pair each entry with the slice's largest one, vₚ, are vₚ·Y up to a term in v.
        """
        tensor, (a, b, _) = self.model.tensor, self._point
        require_memory(32 * len(tensor) * self._shape[1], "the rank of Z", "use fewer entries")
        (i, j, _), k = tensor.indices.T, tensor.on_support(tensor.indices)[:, 2]
        v, entries = np.sqrt(tensor.weight_vector) * a[i] * b[j], np.arange(len(tensor))
        pivots = np.lexsort((np.abs(v), k))[np.cumsum(np.bincount(k)) - 1][k]
        v = np.divide(v, v[pivots], out=np.ones(len(v)), where=v[pivots] != 0)
        lengths = np.sqrt(np.bincount(k, v**2))[k]
        Y, U = self._gradients(pivots, entries), sparse.csr_array((v / lengths, (entries, k)))
        return lengths[:, None] * (Y - U @ (U.T @ Y))

    @property
    def _is_small(self) -> bool:
        return not self._symbols and len(self.model.tensor) * self._shape[1] <= MAX_SHOWN

    def _fields(self) -> dict[str, Any]:
        fields = self._named("constant", "radius")
        if math.prod(self._shape) <= MAX_SHOWN:
            fields |= self._named("matrix")
        return fields | (self._named("rank", "singular_values") if self._is_small else {})

    def _headline(self) -> str:
        start = f"Stability matrix Z, {shape_text(self._shape)}"
        if self._symbols:
            return f"{start}, in the symbols {symbol_names(self._symbols)}"
        if self.status == "full_rank":
            return f"{start}, of full rank {self._shape[1]}"
        return f"{start}, of deficient rank {self.rank}"

    def _rows(self) -> Rows:
        smallest = f"{self.smallest_singular_value:.6g}" if self._is_small else ""
        rows = [("smallest singular value", smallest)]
        if not isinstance(self._shown, str):
            constant, radius = (
                bound_text(self.constant, "max", 4),
                bound_text(self.radius, "min", 4),
            )
            rows.append(("constant", f"a*b moves by at most {constant} times the noise's norm"))
            rows.append(("radius", f"tight, with rank 1, for any noise of norm below {radius}"))
        return [*rows, ("reason", self.reason)]


def checked_factors(factors: Sequence[Any], shape: tuple[int, ...]) -> list[Array]:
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
