"""What every completed tensor offers: predictions, tables, and other libraries' objects."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from polyr1.errors import InputError, optional
from polyr1.support.arrays import Array, Matrix, Vector, one_of
from polyr1.support.display import Rows, counted, shape_text
from polyr1.support.files import PathLike
from polyr1.support.options import is_command, worded
from polyr1.support.results import BaseResult
from polyr1.tables.entries import ADDED_COLUMNS
from polyr1.tensor.data.factors import outer_at
from polyr1.tensor.data.indices import queried_indices
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.storage import save_completion
from polyr1.tensor.validation import (
    MIN_JUDGED,
    Calibration,
    CrossValidation,
    HeldOut,
    checked_level,
    held_out,
    misfit,
)
from polyr1.tensor.wide_table import Spread

MAX_QUICK_ENTRIES = 20_000  # printing a completion cross-validates it up to this size
MAX_QUICK_SLICES = 1_000


class Filled(BaseResult):
    """The base of all completions: a sum of rank-1 terms, fitted to the observed `tensor`."""

    tensor: PartialTensor
    set_aside: Array | None = None

    @property
    def outliers(self) -> Array:
        """Rows of indices of the observations that a robust fit set aside."""
        return self.tensor.indices[slice(0) if self.set_aside is None else self.set_aside]

    @cached_property
    def kept(self) -> PartialTensor:
        """The observations that were fitted: all but the `outliers`."""
        return self.tensor if self.set_aside is None else self.tensor.subset(~self.set_aside)

    def is_outlier(self, indices: Any) -> Any:
        """Return whether an observation of each entry was set aside."""
        rows, shape = queried_indices(indices, self.tensor.shape)
        flags = np.zeros(len(rows), dtype=bool)
        if self.set_aside is not None and self.set_aside.any():
            flags = ~np.isnan(self.tensor.subset(self.set_aside).measured(rows))
        return flags.reshape(shape)[()]

    @property
    def _matrices(self) -> Sequence[Matrix]:
        """For each mode, a row for each slice with an entry and a column for each term."""
        raise NotImplementedError

    @property
    def relative_error(self) -> float:
        """The norm of the residuals over that of the observed entries."""
        raise NotImplementedError

    def determined(self, indices: Any) -> Any:
        """Return whether the observations fix each entry."""
        raise NotImplementedError

    def standard_error(self, indices: Any) -> Any:
        """Return the standard error of each prediction, to first order; NaN if undetermined."""
        raise NotImplementedError

    def predict(self, indices: Any, undetermined: str = "nan") -> Any:
        """Return the completed entries at rows of indices, or the one entry at one index.

        An entry that the observations do not fix is NaN. With `undetermined="fit"` it is this
        fit's value, which is one choice among others. `tensor.locate` turns labels into indices.
        """
        one_of(undetermined, "undetermined", ("nan", "fit"))
        rows, shape = queried_indices(indices, self.tensor.shape)
        values = outer_at(self._padded, self.tensor.on_support(rows)).sum(axis=1)
        if undetermined == "nan":
            values[~self.determined(rows)] = np.nan
        return values.reshape(shape)[()]

    def interval(self, indices: Any, level: float = 0.95) -> tuple[Any, Any]:
        """Return (low, high), between which a new measurement falls with probability `level`.

        The widths come from the errors on held-out entries, so they take in the noise, its growth
        with the value, and the model's misfit. Both ends are NaN where the entry is undetermined,
        and everywhere if no observed entry can be predicted from the others.
        """
        level = checked_level(level)
        rows, shape = queried_indices(indices, self.tensor.shape)
        values, widths = self.predict(rows), np.full(len(rows), np.nan)
        if (is_known := np.isfinite(values)).any() and len(self._held_out):
            places = self.tensor.on_support(rows[is_known])
            widths[is_known] = self._calibration.half_widths(
                places, values[is_known], self._gains(places), level
            )
        return (values - widths).reshape(shape)[()], (values + widths).reshape(shape)[()]

    def cross_validate(self) -> CrossValidation:
        """Return the error on entries hidden from the fit, beside that of a plain guess.

        A tenth of the entries is hidden at a time. Once computed, it is part of the printed result.
        """
        return CrossValidation.of(self._held_out, self.tensor.names)

    def to_array(self, undetermined: str = "nan") -> Array:
        """Return the whole completed tensor, with undetermined entries as in `predict`."""
        return self.predict(self.tensor.all_indices(), undetermined).reshape(self.tensor.shape)

    @property
    def residuals(self) -> Vector:
        """The observed values less the fitted ones."""
        return self.tensor.values - self.predict(self.tensor.indices, "fit")

    def table(self, indices: Any = None, *, level: float = 0.95) -> list[tuple[str, Array]]:
        """Return named columns for all entries or the given ones.

        They are the labels, the completed value, its `standard_error`, the `status` ("observed",
        "outlier", "predicted" or "undetermined"), the mean `measured` value where there is one,
        `filled`, and the ends `interval_low` and `interval_high` of `interval` at this level.
        `filled` is the measurement where one was kept, and the prediction elsewhere.
        """
        tensor = self.tensor
        rows = (
            tensor.all_indices() if indices is None else queried_indices(indices, tensor.shape)[0]
        )
        values, measured = self.predict(rows), tensor.measured(rows)
        trusted = self.kept.measured(rows) if len(self.outliers) else measured
        status = np.array(["predicted", "undetermined", "observed", "outlier"], dtype=object)
        kinds = np.where(np.isnan(measured), np.isnan(values), 2 + self.is_outlier(rows))
        filled = np.where(np.isnan(trusted), values, trusted)
        extras = self.standard_error(rows), status[kinds], measured, filled
        labels = [(axis.name, axis.at(column)) for axis, column in zip(tensor.axes, rows.T)]
        added = zip(ADDED_COLUMNS, (*extras, *self.interval(rows, level)))
        return [*labels, (tensor.value_name, values), *added]

    def to_pandas(self, indices: Any = None, *, layout: str = "long", level: float = 0.95) -> Any:
        """Return `table` as a DataFrame, or with layout="wide" the wide table with holes filled.

        That is the user's own, if the tensor came from one. Otherwise the last mode runs along the
        top. Observed cells stay as they were.
        """
        if one_of(layout, "layout", ("long", "wide")) == "wide":
            if indices is not None:
                raise InputError("a wide table holds all the entries, so it takes no indices")
            return Spread(self.tensor).to_pandas(self.predict)
        names, columns = zip(*self.table(indices, level=level))
        frame = optional("pandas").DataFrame(dict(enumerate(columns)))
        return frame.set_axis(names, axis=1).infer_objects()

    def to_xarray(self) -> Any:
        """Return the whole completed tensor as a labelled DataArray."""
        return self.tensor.labelled(self.to_array())

    def to_tensorly(self) -> Any:
        """Return the fit as a TensorLy CPTensor, which cannot mark undetermined entries."""
        factors = list(self.tensor.spread(self._matrices))
        return optional("tensorly").cp_tensor.CPTensor((np.ones(factors[0].shape[1]), factors))

    def to_pyttb(self) -> Any:
        """Return the fit as a pyttb ktensor, which cannot mark undetermined entries."""
        return optional("pyttb").ktensor(list(self.tensor.spread(self._matrices)))

    def save(self, path: PathLike) -> None:
        """Write the observations and the fit as JSON, for `load_completion`."""
        save_completion(path, self.tensor, self._record())

    def _record(self) -> dict[str, Any]:
        """Return the fields of a saved completion that describe the fit."""
        raise NotImplementedError

    def _gains(self, places: Array) -> Vector:
        """Return the gains at indices of `_data`: standard errors in units of the noise."""
        raise NotImplementedError

    def _refit(self, part: PartialTensor, places: Array) -> tuple[Vector, Vector]:
        """Fit a part of `_data` with no empty slice. Return its predictions and `_gains`."""
        raise NotImplementedError

    @property
    def _data(self) -> PartialTensor:
        """The entries that were fitted, without the empty slices."""
        return self.tensor.compact

    @cached_property
    def _held_out(self) -> HeldOut:
        return held_out(self._data, self._refit)

    @cached_property
    def _calibration(self) -> Calibration:
        return Calibration(self._held_out, self._data)

    @property
    def _validates_quickly(self) -> bool:
        return len(self._data) <= MAX_QUICK_ENTRIES and sum(self._data.shape) <= MAX_QUICK_SLICES

    @property
    def _validation(self) -> CrossValidation | None:
        """The cross-validation, if it was computed, or is quick and has enough entries."""
        is_due = self._validates_quickly and len(self._data) >= MIN_JUDGED
        return self.cross_validate() if is_due or "_held_out" in vars(self) else None

    def _validation_rows(self, advice: str) -> Rows:
        """Return the printed lines, with advice for a model that does not suit the data."""
        summary, warning = "", misfit(self.relative_error)
        if validation := self._validation:
            summary = validation.summary()
            if validation.suits is not None:
                warning = validation.warning()
        elif len(self._data) >= MIN_JUDGED:
            summary = "not yet computed; " + worded("call cross_validate()", "add --cross-validate")
        return [("held out", summary), ("warning", warning and f"{warning}; {advice}".rstrip("; "))]

    def _common_fields(self) -> dict[str, Any]:
        validation = self._validation
        return self.tensor.description() | {"cross_validation": validation and validation.to_dict()}

    @cached_property
    def _padded(self) -> list[Matrix]:
        """The matrices with a last row of zeros, which stands for every empty slice."""
        return [np.pad(M, ((0, 1), (0, 0))) for M in self._matrices]

    def _source_rows(self) -> Rows:
        """Return the lines on what the table left out, except where the command prints them."""
        return [] if is_command() else self.tensor.source_rows()

    def _subject(self) -> str:
        entries = counted(len(self.tensor), "entry", "entries")
        return f"completion of a {shape_text(self.tensor.shape)} tensor from {entries}"
