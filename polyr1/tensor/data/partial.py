"""A tensor of which some entries were observed."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.polynomial import rationalized, substitution, to_expression, to_number
from polyr1.errors import InputError, optional
from polyr1.support.arrays import Array, Vector, checked_mask, distinct_rows, real_array
from polyr1.support.display import Report, Rows, abridged, counted, shape_text, shortened
from polyr1.support.options import worded
from polyr1.support.resources import require_memory
from polyr1.support.symbolic import require_numbers, symbols_in
from polyr1.tables.axes import checked_axes
from polyr1.tables.dataframes import read_frame
from polyr1.tables.entries import Choices, Entries, Source
from polyr1.tensor.data.indices import checked_indices, checked_shape


class PartialTensor(Report):
    """The observed entries of a tensor of any order. Its cost depends on their number alone.

    Args:
        indices: One row of indices, from 0, for each entry. A repeated row is a repeated
            measurement.
        values: The observed numbers. A zero is an observation. Integers, fractions and SymPy
            expressions are also kept exactly.
        shape: By default, just large enough for the indices.
        weights: Positive weights of the squared errors, such as 1 / variance.
        labels: For each mode, what its slices are called; by default 0, 1, 2, ...
        names, value_name: What the modes and the values are called.

    Attributes:
        source: For a tensor from a table, how that was understood: its `layout`, the number of
            `holes`, what was `left_out`, and `remarks`. Otherwise None.

    >>> PartialTensor([[0, 0, 0], [1, 0, 2]], [1.5, 3.0])
    Partial tensor of shape 2x1x3 with 2 entries (density 0.333)
      entries  (0, 0, 0): 1.5, (1, 0, 2): 3
    """

    source: Source | None = None

    def __init__(
        self,
        indices: Any,
        values: Any,
        shape: Sequence[int] | None = None,
        weights: Any = None,
        *,
        labels: Any = None,
        names: Any = None,
        value_name: str = "value",
    ) -> None:
        if not hasattr(indices, "__len__") or len(indices) == 0:
            raise InputError("there are no observed entries; a tensor needs at least one")
        rows = checked_indices(indices)
        if rows.shape[1] == 0:
            raise InputError("each entry needs at least one index")
        sizes = (rows.max(axis=0) + 1).tolist() if shape is None else shape
        self.axes = checked_axes(checked_shape(sizes, rows.shape[1]), labels, names, shape is None)
        self.shape = tuple(len(axis.labels) for axis in self.axes)
        is_inside = (rows.max(axis=0) < self.shape).all()
        self.indices = _frozen(
            np.asfortranarray(rows if is_inside else checked_indices(rows, self.shape))
        )
        self.value_name = str(value_name)
        self._given = self._checked_values(values)
        self.weights = None if weights is None else self._checked_weights(weights)
        if not self.symbols:
            self._require(np.isfinite(self.values), self.values, "value", "must be finite")

    @classmethod
    def from_array(cls, array: Any, mask: Any = None, **naming: Any) -> PartialTensor:
        """Take the entries that are not NaN, not masked, and True in `mask` if it is given.

        Entries may contain symbols. `naming` is as in the constructor.
        """
        if hasattr(array, "nnz") and not isinstance(array, np.ndarray):
            raise InputError(
                f"a {type(array).__name__} does not say whether its zeros were observed; pass "
                "PartialTensor(indices, values, shape), or a dense array with NaN for the holes"
            )
        cells = np.ma.getdata(array) if np.ma.isMaskedArray(array) else array
        data = real_array(_without_symbols(cells), "the array")
        observed = ~np.isnan(data)
        if np.ma.isMaskedArray(array):
            observed &= ~np.ma.getmaskarray(array)
        if mask is not None:
            observed &= checked_mask(mask, data.shape, "the mask", "the array")
        given = np.asarray(array)
        values = given if given.dtype.kind in "iuO" else data
        return cls(np.argwhere(observed), values[observed], data.shape, **naming)

    @classmethod
    def from_dict(
        cls, entries: Mapping[tuple[int, ...], Any], shape: Sequence[int] | None = None
    ) -> PartialTensor:
        """Take {index: value}. Exact values stay exact, and a value may contain symbols."""
        if not isinstance(entries, Mapping):
            raise InputError("from_dict needs a dict such as {(0, 1, 0): 2.5}")
        return cls(list(entries), list(entries.values()), shape)

    def to_array(self) -> Array:
        """Return the whole tensor, with NaN where it is unobserved and the mean of repeats.

        If the values contain symbols, it is an array of SymPy expressions.
        """
        if not self.symbols:
            return self.measured(self.all_indices()).reshape(self.shape)
        array, repeats = np.full(len(self.all_indices()), np.nan, dtype=object), defaultdict(list)
        places = np.ravel_multi_index(tuple(self.indices.T), self.shape).tolist()
        for place, value, weight in zip(places, self._given, self.weight_vector):
            repeats[place].append((value, rationalized(to_number(weight))))
        for place, pairs in repeats.items():
            mass = sum(weight for _, weight in pairs)
            array[place] = sum(value * (weight / mass) for value, weight in pairs)
        return array.reshape(self.shape)

    @property
    def labels(self) -> tuple[Sequence[Any], ...]:
        """For each mode, what its slices are called: labels, or a range of numbers."""
        return tuple(axis.labels for axis in self.axes)

    @property
    def names(self) -> tuple[str, ...]:
        """What the modes are called."""
        return tuple(axis.name for axis in self.axes)

    def locate(self, *labels: Any) -> tuple[int, ...]:
        """Return the index of the entry with these labels, one for each mode."""
        if len(labels) != self.order:
            raise InputError(f"an entry needs {self.order} labels, for {', '.join(self.names)}")
        return tuple(axis.place(label) for axis, label in zip(self.axes, labels))

    def describe(self, index: Sequence[int]) -> str:
        """Return an entry as its labels; a shorter index stands for a fiber."""
        labels = [shortened(axis.labels[i], 30) for axis, i in zip(self.axes, index)]
        return "(" + ", ".join(labels + [":"] * (self.order - len(labels))) + ")"

    def description(self) -> dict[str, Any]:
        """Return the shape, the names and the labels. A plain numbering is {"from": first}."""
        labels = [{"from": L.start} if isinstance(L, range) else list(L) for L in self.labels]
        return {"shape": list(self.shape), "names": list(self.names), "labels": labels}

    def measured(self, indices: Array) -> Vector:
        """Return the weighted mean of the observations at each index, or NaN."""
        place = distinct_rows(np.vstack([self.indices, indices]))[1]
        own, asked = place[: len(self)], place[len(self) :]
        mass = np.bincount(own, self.weight_vector, len(place))
        means = np.bincount(own, self.values * (self.weight_vector / mass[own]), len(place))
        return np.where(mass > 0, means, np.nan)[asked]

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def order(self) -> int:
        """The number of modes."""
        return len(self.shape)

    @cached_property
    def distinct_count(self) -> int:
        """How many entries were observed, once or more."""
        return len(distinct_rows(self.indices)[0])

    @property
    def density(self) -> float:
        """The share of the tensor's entries that were observed."""
        return self.distinct_count / math.prod(self.shape)

    @cached_property
    def symbols(self) -> frozenset[sympy.Symbol]:
        """The symbols that the values contain."""
        return symbols_in(self._given if self._given.dtype == object else ())

    @cached_property
    def values(self) -> Vector:
        """The observed values as floats."""
        require_numbers(self.symbols, "the entries hold")
        with np.errstate(over="ignore"):  # the constructor names a value that is too large
            return _frozen(self._given.astype(float))

    @property
    def is_exact(self) -> bool:
        """Whether the values were given as integers, fractions or SymPy numbers."""
        return self._given.dtype.kind != "f"

    @cached_property
    def exact_values(self) -> list[sympy.Expr]:
        """The observed values in SymPy, exact where they were given so."""
        return list(self._given) if self._given.dtype == object else [*map(to_number, self._given)]

    @property
    def weight_vector(self) -> Vector:
        """The weights, which are all 1 if none were given."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def subs(self, numbers: Any, value: Any = None) -> PartialTensor:
        """Return the tensor with numbers for its symbols: `subs({t: 1})` or `subs(t, 1)`."""
        images = substitution(numbers, value)
        return self.with_values([entry.xreplace(images) for entry in self.exact_values])

    def with_values(self, values: Any) -> PartialTensor:
        """Return a tensor with other values at the same entries."""
        return PartialTensor(self.indices, values, self.shape, self.weights, **self._naming)

    def subset(self, chosen: Array) -> PartialTensor:
        """Return a tensor of the same shape and labels, with the entries that a mask chooses."""
        weights = None if self.weights is None else self.weights[chosen]
        entries = self.indices[chosen], self._given[chosen]
        return PartialTensor(*entries, self.shape, weights, **self._naming)

    @property
    def _naming(self) -> dict[str, Any]:
        return {"labels": self.labels, "names": self.names, "value_name": self.value_name}

    @cached_property
    def support(self) -> tuple[Array, ...]:
        """For each mode, the indices of the slices that contain an entry."""
        return tuple(
            np.flatnonzero(np.bincount(column)) if n <= len(self) else np.unique(column)
            for column, n in zip(self.indices.T, self.shape)
        )

    def on_support(self, indices: Array) -> Array:
        """Renumber indices by their place in `support`, with -1 for an empty slice."""
        places = np.empty(indices.shape, dtype=np.int64, order="F")
        for mode, used in enumerate(self.support):
            place = np.minimum(np.searchsorted(used, indices[:, mode]), len(used) - 1)
            places[:, mode] = np.where(used[place] == indices[:, mode], place, -1)
        return places

    @cached_property
    def compact(self) -> PartialTensor:
        """The tensor without its empty slices."""
        if self.shape == tuple(map(len, self.support)):
            return self
        return PartialTensor(self.on_support(self.indices), self.values, weights=self.weights)

    def spread(self, factors: Sequence[Array]) -> tuple[Array, ...]:
        """Return factors of the compact tensor at full length, with zeros for empty slices."""
        size = 8 * sum(self.shape) * factors[0][:1].size
        require_memory(
            size,
            f"the factors of shape {shape_text(self.shape)}",
            worded("use predict()", "leave out --json"),
        )
        full = tuple(np.zeros((n, *part.shape[1:])) for n, part in zip(self.shape, factors))
        for factor, used, part in zip(full, self.support, factors):
            factor[used] = part
        return full

    def all_indices(self) -> Array:
        """Return the index of every entry of the shape, last index fastest."""
        size = 8 * (2 * self.order + 4) * math.prod(self.shape)
        what = f"an array of shape {shape_text(self.shape)}"
        how = worded("predict()", "--at or --entries")
        require_memory(size, what, f"name the entries that you need, with {how}")
        return np.indices(self.shape).reshape(self.order, -1).T

    def _checked_values(self, values: Any) -> Array:
        if np.ma.is_masked(values):
            raise InputError("some values are masked; leave those entries out, or use from_array")
        if isinstance(values, list | tuple) and not all(isinstance(v, float) for v in values):
            given = np.fromiter(values, dtype=object, count=len(values))
        else:
            given = np.array(values)
        if given.shape != (len(self),):
            raise InputError(f"{len(self)} indices need as many values, not shape {given.shape}")
        if given.dtype != object:
            return given if given.dtype.kind in "iu" else real_array(given, "values")
        for entry, value in enumerate(given):
            name = f"entry {entry} at {tuple(self.indices[entry].tolist())}: the value"
            given[entry] = number = to_expression(value, name)
            if not (isinstance(value, Real) or number.free_symbols or number.evalf().is_real):
                raise InputError(f"{name} {shortened(number)} is not a finite real number")
        return given

    def _checked_weights(self, weights: Any) -> Vector:
        checked = real_array(weights, "weights")
        if checked.shape != (len(self),):
            raise InputError(f"{len(self)} entries need as many weights, not shape {checked.shape}")
        self._require(np.isfinite(checked) & (checked > 0), checked, "weight", "must be positive")
        return _frozen(checked)

    def _require(self, is_valid: Array, numbers: Vector, noun: str, rule: str) -> None:
        if not is_valid.all():
            entry = int(np.argmin(is_valid))
            raise InputError(
                f"entry {entry} at {tuple(self.indices[entry].tolist())}: the {noun} "
                f"{numbers[entry]} {rule}; leave the entry out if it was not observed"
            )

    def _headline(self) -> str:
        count = counted(len(self), "entry", "entries")
        shape = shape_text(self.shape)
        return f"Partial tensor of shape {shape} with {count} (density {self.density:.3g})"

    def _rows(self) -> Rows:
        shown = self._given[:4] if self.symbols else [f"{v:.6g}" for v in self.values[:4]]
        entries = [f"{self.describe(i)}: {v}" for i, v in zip(self.indices, shown)]
        return [("entries", abridged(entries, total=len(self))), *self.source_rows()]

    def source_rows(self) -> Rows:
        """Return the printed lines on what was left out of the table, or was doubtful in it."""
        if self.source is None:
            return []
        left_out = "; ".join(self.source.left_out[:8])
        if len(self.source.left_out) > 8:
            left_out += "; ..."
        return [("left out", left_out), *(("remark", text) for text in self.source.remarks)]

    # ---- To and from pandas, xarray, pyttb and TensorLy, each imported on first use ----

    @classmethod
    def from_pandas(
        cls,
        table: Any,
        value: Any = None,
        index: Sequence[Any] | None = None,
        weights: Any = None,
        *,
        layout: str = "auto",
        columns: Sequence[Any] | None = None,
        row_labels: int | None = None,
        keep_totals: bool = False,
        decimal: str | None = None,
    ) -> PartialTensor:
        """Take a long or a wide DataFrame, or a Series with a MultiIndex.

        `value`, `index` and `weights` name the columns of a long table, where their roles are not
        plain. The other options are as in `read_tensor`.
        """
        if library_of(table) != "pandas" or not hasattr(table, "reset_index"):
            raise InputError(f"expected a pandas DataFrame or Series, not a {type(table).__name__}")
        choices = Choices.checked(layout, columns, row_labels, keep_totals, decimal)
        entries = read_frame(table, choices, value, index, weights)
        if weights is not None:
            given = table[weights] if weights in table else table.index.get_level_values(weights)
            weights = given.to_numpy()[entries.rows]
        return cls.from_entries(entries, weights)

    @classmethod
    def from_entries(cls, entries: Entries, weights: Any = None) -> PartialTensor:
        """Return the tensor whose entries were read from a table."""
        tensor = cls(
            entries.indices,
            entries.values,
            [len(axis.labels) for axis in entries.axes],
            weights,
            labels=[axis.labels for axis in entries.axes],
            names=[axis.name for axis in entries.axes],
            value_name=entries.value_name,
        )
        tensor.source = entries.source
        return tensor

    @classmethod
    def from_xarray(cls, array: Any) -> PartialTensor:
        """Take the entries of a DataArray that are not NaN, with its labels."""
        if library_of(array) != "xarray" or not hasattr(array, "dtype"):
            raise InputError("expected an xarray DataArray; from a Dataset, take one variable")
        labels = [array.indexes[d].tolist() if d in array.indexes else None for d in array.dims]
        name = str(array.name or "value")
        return cls.from_array(np.asarray(array), labels=labels, names=array.dims, value_name=name)

    @classmethod
    def from_pyttb(cls, tensor: Any) -> PartialTensor:
        """Take the listed entries of a sptensor, or those of another tensor that are not NaN."""
        if library_of(tensor) == "pyttb":
            for unfolded in "to_sptensor", "to_tensor":  # a sptenmat or a tenmat
                if hasattr(tensor, "tshape") and hasattr(tensor, unfolded):
                    tensor = getattr(tensor, unfolded)()
            if hasattr(tensor, "subs"):
                return cls(tensor.subs, tensor.vals.ravel(), tensor.shape)
            if hasattr(tensor, "full"):
                require_memory(80 * math.prod(tensor.shape), "the full tensor", "list its entries")
                return cls.from_array(tensor.full().data)
        raise InputError(f"expected a pyttb tensor, not a {type(tensor).__name__}")

    @classmethod
    def from_tensorly(cls, tensor: Any, mask: Any = None) -> PartialTensor:
        """Take a tensor of any TensorLy back end, or a decomposition, and its mask."""
        to_numpy = optional("tensorly").to_numpy
        array = to_numpy(tensor.to_tensor() if hasattr(tensor, "to_tensor") else tensor)
        return cls.from_array(array, None if mask is None else to_numpy(mask))

    def to_pandas(self) -> Any:
        """Return the entries as a long DataFrame."""
        columns = [axis.at(column) for axis, column in zip(self.axes, self.indices.T)]
        values = self.exact_values if self.symbols else self.values
        frame = optional("pandas").DataFrame(dict(enumerate([*columns, values])))
        return frame.set_axis([*self.names, self.value_name], axis=1).infer_objects()

    def to_xarray(self) -> Any:
        """Return `to_array()` as a labelled DataArray."""
        return self.labelled(self.to_array())

    def to_pyttb(self) -> Any:
        """Return a sptensor that lists the observed entries, with the mean of repeats."""
        rows = distinct_rows(self.indices)[0]
        return optional("pyttb").sptensor(rows, self.measured(rows)[:, None], self.shape)

    def to_tensorly(self) -> tuple[Any, Any]:
        """Return the tensor and the mask that TensorLy's decompositions take."""
        require_numbers(self.symbols, "the entries hold")
        array, convert = self.to_array(), optional("tensorly").tensor
        return convert(np.nan_to_num(array)), convert(1.0 * ~np.isnan(array))

    def labelled(self, array: Array) -> Any:
        """Return an array of this shape as a DataArray with these labels."""
        coordinates = [(axis.name, list(axis.labels)) for axis in self.axes]
        return optional("xarray").DataArray(array, coordinates, name=self.value_name)


def library_of(thing: Any) -> str:
    """Return the name of the package that an object's class comes from."""
    return type(thing).__module__.partition(".")[0]


def _without_symbols(array: Any) -> Any:
    """Return the array with 0 in place of each entry that contains a symbol."""
    if isinstance(array, np.ndarray) and array.dtype != object:
        return array
    try:
        cells = np.asarray(array)
    except (TypeError, ValueError):
        return array  # `real_array` says what is wrong with it
    if cells.dtype != object:
        return cells
    return np.frompyfunc(lambda cell: 0 if symbols_in([cell]) else cell, 1, 1)(cells)


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array
