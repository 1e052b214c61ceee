"""The options for reading a table, and the entries that are read from it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from polyr1.errors import InputError
from polyr1.support.arrays import Array, Matrix, Vector, one_of, whole_number
from polyr1.support.options import option
from polyr1.tables.axes import Axis
from polyr1.tables.values import Notation

LAYOUTS = "auto", "long", "wide"
# The columns that polyr1 adds after the values: to a long table, and to a wide one.
ADDED_COLUMNS = "standard_error", "status", "measured", "filled", "interval_low", "interval_high"
OUTLIER_HEADING, OUTLIER_NOTE = "outliers", "outlier in "


@dataclass(frozen=True)
class Choices:
    """The options of `read_tensor` that settle what a table leaves ambiguous."""

    layout: str = "auto"
    columns: Sequence[str] | None = None
    row_labels: int | None = None
    keep_totals: bool = False
    decimal: str | None = None

    @classmethod
    def checked(
        cls, layout: str, columns: Any, row_labels: Any, keep_totals: bool, decimal: str | None
    ) -> Choices:
        """Return a user's options, or raise an error that names the invalid one."""
        one_of(layout, "layout", LAYOUTS)
        if decimal is not None:
            one_of(decimal, "decimal", (".", ","))
        if row_labels is not None:
            whole_number(row_labels, option("row_labels").rstrip("="), 0)
            if layout == "long":
                raise InputError(f"{option('row_labels')} is for wide tables only")
        if columns is not None:
            is_one = isinstance(columns, str) or not isinstance(columns, Iterable)
            if not (columns := [*map(str, [columns] if is_one else columns)]):
                raise InputError(f"{option('columns')} names no column")
        return cls(layout, columns, row_labels, bool(keep_totals), decimal)

    def among(self, rows: Iterable[Sequence[Any]]) -> Choices:
        """Split each name in `columns` at its commas, unless a cell in the rows has that name."""
        if not any("," in name for name in self.columns or ()):
            return self
        known = {str(cell) for row in rows for cell in row}
        parts = ([name] if name in known else name.split(",") for name in self.columns or ())
        return replace(self, columns=[name.strip() for each in parts for name in each if name])


@dataclass(frozen=True, eq=False)
class Grid:
    """The values of a wide table, their lines and columns, and the entries that they stand for."""

    values: Matrix
    lines: Array
    places: Array
    row_indices: Array
    column_indices: Array
    notation: Notation


@dataclass(frozen=True, eq=False)
class Source:
    """How a table was understood.

    Attributes:
        layout: "long" or "wide".
        holes: How many of its value cells are empty.
        left_out: The totals, row numbers, notes and the like that were not taken as data.
        remarks: What was doubtful, and how it was taken.
    """

    layout: str
    holes: int
    left_out: list[str]
    remarks: list[str]
    grid: Grid | None = None
    original: Any = None  # the file or the DataFrame, so that it can be given back filled


@dataclass(frozen=True, eq=False)
class Entries:
    """The observed entries of a table, and the row of its body that each came from."""

    indices: Array
    values: Vector
    rows: Array
    axes: Sequence[Axis]
    value_name: str
    source: Source
