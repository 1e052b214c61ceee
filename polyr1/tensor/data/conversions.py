"""To and from pandas, xarray, pyttb and TensorLy. Each library is imported on first use.

The functions that take `cls` or `self` are the methods of `PartialTensor` of the same name.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from polyr1.errors import InputError, optional
from polyr1.support.arrays import Array, distinct_rows
from polyr1.support.resources import require_memory
from polyr1.support.symbolic import require_numbers
from polyr1.tables.dataframes import read_frame
from polyr1.tables.entries import Choices, Entries

if TYPE_CHECKING:
    from polyr1.tensor.data.partial import PartialTensor


def library_of(thing: Any) -> str:
    """Return the name of the package that an object's class comes from."""
    return type(thing).__module__.partition(".")[0]


def from_pandas(
    cls: type[PartialTensor],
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
    return from_entries(cls, entries, weights)


def from_entries(cls: type[PartialTensor], entries: Entries, weights: Any = None) -> PartialTensor:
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


def from_xarray(cls: type[PartialTensor], array: Any) -> PartialTensor:
    """Take the entries of a DataArray that are not NaN, with its labels."""
    if library_of(array) != "xarray" or not hasattr(array, "dtype"):
        raise InputError("expected an xarray DataArray; from a Dataset, take one variable")
    labels = [array.indexes[d].tolist() if d in array.indexes else None for d in array.dims]
    name = str(array.name or "value")
    return cls.from_array(np.asarray(array), labels=labels, names=array.dims, value_name=name)


def from_pyttb(cls: type[PartialTensor], tensor: Any) -> PartialTensor:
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


def from_tensorly(cls: type[PartialTensor], tensor: Any, mask: Any = None) -> PartialTensor:
    """Take a tensor of any TensorLy back end, or a decomposition, and its mask."""
    to_numpy = optional("tensorly").to_numpy
    array = to_numpy(tensor.to_tensor() if hasattr(tensor, "to_tensor") else tensor)
    return cls.from_array(array, None if mask is None else to_numpy(mask))


def to_pandas(self: PartialTensor) -> Any:
    """Return the entries as a long DataFrame."""
    columns = [axis.at(column) for axis, column in zip(self.axes, self.indices.T)]
    values = self.exact_values if self.symbols else self.values
    frame = optional("pandas").DataFrame(dict(enumerate([*columns, values])))
    return frame.set_axis([*self.names, self.value_name], axis=1).infer_objects()


def to_xarray(self: PartialTensor) -> Any:
    """Return `to_array()` as a labelled DataArray."""
    return self.labelled(self.to_array())


def to_pyttb(self: PartialTensor) -> Any:
    """Return a sptensor that lists the observed entries, with the mean of repeats."""
    rows = distinct_rows(self.indices)[0]
    return optional("pyttb").sptensor(rows, self.measured(rows)[:, None], self.shape)


def to_tensorly(self: PartialTensor) -> tuple[Any, Any]:
    """Return the tensor and the mask that TensorLy's decompositions take."""
    require_numbers(self.symbols, "the entries hold")
    array, convert = self.to_array(), optional("tensorly").tensor
    return convert(np.nan_to_num(array)), convert(1.0 * ~np.isnan(array))


def labelled(self: PartialTensor, array: Array) -> Any:
    """Return an array of this shape as a DataArray with these labels."""
    coordinates = [(axis.name, list(axis.labels)) for axis in self.axes]
    return optional("xarray").DataArray(array, coordinates, name=self.value_name)
