"""The biquadratic model of Nie, Tang and Zhou, for tensors of order 3."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.factored import Factored
from polyr1.algebra.forms import NormalizedSquares
from polyr1.algebra.polynomial import rationalized, to_number
from polyr1.biquadratic.form import BiquadraticForm
from polyr1.biquadratic.origin import Images, Origin
from polyr1.errors import CertificateError, InputError, LimitError
from polyr1.support.arrays import Array, Vector
from polyr1.support.display import Report, Rows, abridged, counted, shape_text
from polyr1.support.options import option
from polyr1.support.symbolic import AbridgedList, abridged_sum, symbol_names
from polyr1.tensor.data.observations import written_observations
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.paper.stability import Stability, checked_factors

MAX_SYMBOLIC_MINORS = 200_000
MAX_SYMBOLIC_PRODUCTS = 2 * MAX_SYMBOLIC_MINORS
MAX_MAGNITUDE = 1e140  # f contains the squares of the data, which must fit in a float
SINGULAR = 1e-9  # entries of a unit a⊗b below this count as zero


class CompletionModel(Report):
    """Φ and f = Σφ², whose minimizer over two unit spheres gives the factors a and b.

    Two entries s and t of one slice give φ = Aₛ·aᵢ(t)bⱼ(t) - Aₜ·aᵢ(s)bⱼ(s), which vanishes if the
    data has rank 1. With weights, φ is multiplied by √(wₛwₜ).

    >>> model = CompletionModel(PartialTensor.from_dict({(0, 0, 0): 1, (1, 1, 0): 2}))
    >>> model.phi
    [-2*a1*b1 + a2*b2]
    >>> model.f
    4*a1**2*b1**2 - 4*a1*a2*b1*b2 + a2**2*b2**2
    """

    def __init__(self, tensor: PartialTensor) -> None:
        if not isinstance(tensor, PartialTensor):
            raise InputError("the model needs a PartialTensor; see PartialTensor.from_array")
        if tensor.order != 3:
            raise InputError(
                f"the biquadratic model is for order 3, and this tensor has order {tensor.order}; "
                f"use {option('method', 'auto')}"
            )
        self.tensor = tensor

    @cached_property
    def a(self) -> tuple[sympy.Symbol, ...]:
        """The symbols a1, a2, ..., numbered from 1 as in the paper."""
        return self._symbols("a", self.tensor.shape[0])

    @cached_property
    def b(self) -> tuple[sympy.Symbol, ...]:
        """The symbols b1, b2, ..."""
        return self._symbols("b", self.tensor.shape[1])

    @cached_property
    def phi(self) -> list[sympy.Expr]:
        """The polynomials Φ, slice by slice, in the order of the entries."""
        return AbridgedList(p * u + q * v for p, u, q, v in self._minors())

    @cached_property
    def f(self) -> sympy.Expr:
        """The sum of the squares of Φ, with its terms collected."""
        terms = defaultdict(list)
        for p, u, q, v in self._minors():
            terms[u * u].append(p * p)
            terms[u * v].append(2 * p * q)
            terms[v * v].append(q * q)
        return abridged_sum(sympy.Add(*(_tidy_sum(parts) * x for x, parts in terms.items())))

    @cached_property
    def form(self) -> BiquadraticForm:
        """f as a form, built in time proportional to the number of entries. It may contain symbols.

        With vₖ the data of slice k and Dₖ its pattern, Lagrange's identity gives
        B = Σₖ (‖vₖ‖²Dₖ - vₖvₖᵀ).
        """
        dims = self.tensor.shape[0], self.tensor.shape[1]
        form = BiquadraticForm.from_origin(_FromEntries(self), dims, self.tensor.symbols)
        if not self.tensor.symbols:
            form.normalized = NormalizedSquares(*self._factored())
        return form

    def _factored(self) -> tuple[Factored, float]:
        """Return B in a unit that brings its entries near 1, and that unit."""
        tensor, w = self.tensor, self.tensor.weight_vector
        peak, heaviest = float(np.abs(tensor.values).max()) or 1.0, float(w.max())
        if not 1 / MAX_MAGNITUDE < peak * heaviest < MAX_MAGNITUDE:
            raise LimitError(f"values of size {peak * heaviest:.3g} overflow f; change their unit")
        if tensor.shape[0] * tensor.shape[1] >= 2**63:
            raise LimitError("the model needs fewer than 2**63 fibers; use T.compact")
        i, j, _ = tensor.indices.T
        k = tensor.compact.indices[:, 2]
        values, w = tensor.values / peak, w / heaviest
        mass = w * np.bincount(k, w * values**2)[k]
        size = float(
            np.bincount(np.unique(i * tensor.shape[1] + j, return_inverse=True)[1], mass).max()
        )
        size = size or 1.0
        dims, columns = (tensor.shape[0], tensor.shape[1]), tensor.compact.shape[2]
        factored = Factored(dims, columns, i, j, k, w * values / np.sqrt(size), mass / size)
        return factored, size * (peak * heaviest) ** 2

    def subs(self, numbers: Any, value: Any = None) -> CompletionModel:
        """Return the model with numbers for the data's symbols: `subs({t: 1})` or `subs(t, 1)`."""
        return CompletionModel(self.tensor.subs(numbers, value))

    def unobserved_fibers(self, most: int = 1000) -> list[tuple[int, int]]:
        """Return the first pairs (i, j) with no observed entry (i, j, k)."""
        if self.tensor.symbols:
            ones = self.tensor.with_values(np.ones(len(self.tensor)))
            return CompletionModel(ones).unobserved_fibers(most)
        return [divmod(row, self.tensor.shape[1]) for row in self.form.factored.empty_rows(most)]

    def stability(self, a: Any, b: Any, c: Any) -> Stability:
        """Return how stable the minimizer is to noise on these entries of the tensor a⊗b⊗c.

        The result has the matrix Z, after scaling a and b to norm 1, and explicit constants.
        The factors may contain symbols, and Z is then a SymPy matrix.
        """
        return Stability(self, checked_factors((a, b, c), self.tensor.shape))

    @property
    def minor_count(self) -> int:
        """The number of polynomials in Φ."""
        sizes = np.unique(self.tensor.indices[:, 2], return_counts=True)[1]
        return int(sizes @ (sizes - 1)) // 2

    def entry_pairs(self) -> Iterator[tuple[int, int]]:
        """Yield the places of the two entries that give each polynomial of Φ."""
        slices = defaultdict(list)
        for entry, k in enumerate(self.tensor.indices[:, 2].tolist()):
            slices[k].append(entry)
        for k in sorted(slices):
            yield from combinations(slices[k], 2)

    def _minors(self) -> Iterator[tuple[sympy.Expr, ...]]:
        """Yield each φ = p·u + q·v as its coefficients and monomials."""
        if self.minor_count > MAX_SYMBOLIC_MINORS:
            raise LimitError(
                f"Φ has {self.minor_count:,} polynomials, past the symbolic limit of "
                f"{MAX_SYMBOLIC_MINORS:,}; use model.form"
            )
        A, weights = self.tensor.exact_values, self.tensor.weight_vector.tolist()
        w = [sympy.sqrt(rationalized(to_number(w))) for w in weights]
        x = [self.a[i] * self.b[j] for i, j, _ in self.tensor.indices.tolist()]
        for s, t in self.entry_pairs():
            yield w[s] * w[t] * A[s], x[t], -w[s] * w[t] * A[t], x[s]

    def _symbols(self, letter: str, count: int) -> tuple[sympy.Symbol, ...]:
        if count > MAX_SYMBOLIC_MINORS:
            raise LimitError(f"{count:,} symbols are past the symbolic limit; use T.compact")
        symbols = sympy.symbols(f"{letter}1:{count + 1}")
        if clash := self.tensor.symbols & set(symbols):
            raise InputError(
                f"the model uses the symbol {min(map(str, clash))}; rename it in the data"
            )
        return symbols

    def _headline(self) -> str:
        return f"Biquadratic model of a {shape_text(self.tensor.shape)} tensor"

    def _rows(self) -> Rows:
        side = self.tensor.shape[0] * self.tensor.shape[1]
        rows = [("Phi", f"{self.minor_count:,} polynomials"), ("G[y]", f"side {side:,}")]
        return [*rows, ("symbols", symbol_names(self.tensor.symbols))]


@dataclass(frozen=True, eq=False)
class _FromEntries(Origin):
    """The exact side of a model's form. Each float is read as a decimal before it is squared."""

    model: CompletionModel

    def matrix(self, form: BiquadraticForm) -> Array:
        tensor, q = self.model.tensor, form.dims[1]
        slices, parts = defaultdict(list), defaultdict(list)
        for (i, j, k), v, w in zip(tensor.indices.tolist(), self._values, tensor.weight_vector):
            slices[k].append((i * q + j, v, rationalized(to_number(w))))
        if (count := sum(len(entries) ** 2 for entries in slices.values())) > MAX_SYMBOLIC_PRODUCTS:
            raise LimitError(f"B sums {count:,} products, past the symbolic limit; use .matrix")
        for entries in slices.values():
            mass = sympy.Add(*(w * v**2 for _, v, w in entries))
            for row, _, w in entries:
                parts[row, row].append(w * mass)
            for (row, u, w), (column, v, z) in product(entries, repeat=2):
                if row <= column:
                    parts[row, column].append(-w * z * u * v)
        B = np.full((form.dims[0] * q,) * 2, sympy.S.Zero)
        for (row, column), terms in parts.items():
            B[row, column] = B[column, row] = _tidy_sum(terms)
        return B

    def expression(self, form: BiquadraticForm) -> sympy.Expr:
        return CompletionModel(self.model.tensor.with_values(self._values)).f

    def substituted(self, form: BiquadraticForm, images: Images) -> BiquadraticForm:
        return self.model.subs(images).form

    def observations(self) -> dict[str, Any]:
        try:
            return written_observations(self.model.tensor)
        except CertificateError:  # irrational entries, which may still give a rational f
            return {}

    def flaw(self) -> str:
        if not (fibers := unobserved_in_words(self.model)):
            return ""
        return f"the minimum is 0 whatever the data, as no entry is observed in {fibers}"

    @property
    def _values(self) -> list[sympy.Expr]:
        return [rationalized(value) for value in self.model.tensor.exact_values]


def unobserved_in_words(model: CompletionModel) -> str:
    """Count the fibers without an entry, and name the first few. The text is empty if none is."""
    if not (count := model.form.factored.empty_row_count):
        return ""
    fibers = abridged([*map(model.tensor.describe, model.unobserved_fibers(6))], total=count)
    return f"{counted(count, 'fiber')}: {fibers}"


def _tidy_sum(parts: list[sympy.Expr]) -> sympy.Expr:
    total = sympy.Add(*parts)
    return total if total.is_Number else total.expand()


def slice_scales(tensor: PartialTensor, a: Vector, b: Vector) -> Vector:
    """Return the c that brings a⊗b⊗c closest to the observed entries, for unit a and b.

    Each c[k] is a least-squares fit of its own. It is NaN where a⊗b vanishes on all of slice k,
    which makes the pair singular.

    >>> tensor = PartialTensor.from_dict({(0, 0, 0): 3, (1, 0, 0): 4})
    >>> slice_scales(tensor, np.array([0.6, 0.8]), np.array([1.0]))
    array([5.])
    """
    (i, j, k), w = tensor.indices.T, tensor.weight_vector
    ab = a[i] * b[j]
    overlap = np.bincount(k, w * ab * tensor.values, tensor.shape[2])
    mass = np.bincount(k, w * ab**2, tensor.shape[2])
    is_seen = np.bincount(k, np.abs(ab) > SINGULAR, tensor.shape[2]) > 0
    return np.divide(overlap, mass, out=np.full_like(mass, np.nan), where=is_seen)
