"""Writing a completed tensor."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from polyr1.errors import InputError, LimitError
from polyr1.formats.parquet import write_parquet
from polyr1.formats.refill import Changes, Original
from polyr1.formats.sheets import Label, Outlier, Predicted, write_csv, write_xlsx
from polyr1.formats.tns import write_tns
from polyr1.formats.xlsx import MAX_ROWS
from polyr1.support.arrays import Array, one_of
from polyr1.support.files import PathLike, atomic, checked_path
from polyr1.support.options import worded
from polyr1.tables.cells import TableCell
from polyr1.tables.entries import LAYOUTS, OUTLIER_HEADING, OUTLIER_NOTE
from polyr1.tensor.data.indices import queried_indices
from polyr1.tensor.predictions import Filled
from polyr1.tensor.wide_table import Spread

SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".npy", ".tns"
MAX_COLUMNS = 16_384  # Excel's own limit
CHUNK = 50_000


def write_completion(
    completion: Filled,
    path: PathLike,
    indices: Any = None,
    *,
    layout: str = "auto",
    level: float = 0.95,
) -> None:
    """Write all the completed entries, or those at the given indices, atomically.

    A wide table comes back as it was, with its holes filled. In a workbook those cells are marked,
    and so are outliers. A text file names the outliers in a further column.
    A long table (.csv, .tsv, .txt, .xlsx, .parquet) has the columns of `completion.table()`. A .npy
    array has NaN for what is undetermined or not asked for, and a .tns file leaves those out.

    Args:
        layout: "long" or "wide". By default it is that of the table that was read, and long for
            any other input or for chosen entries.
        level: Of the intervals in a long table.
    """
    suffix = output_suffix(path)
    is_wide = one_of(layout, "layout", LAYOUTS) == "wide" or (
        layout == "auto" and was_wide(completion) and indices is None
    )
    if is_wide and indices is not None:
        raise InputError("a wide table holds all the entries; write chosen ones as a long table")
    with atomic(path) as scratch:
        if suffix in (".npy", ".tns"):
            _write_array(completion, _chosen(completion, indices), scratch, suffix)
        elif suffix == ".parquet":
            frame = completion.to_pandas(indices, layout="wide" if is_wide else "long", level=level)
            write_parquet(frame, scratch)
        elif is_wide:
            _write_wide(completion, scratch, suffix)
        else:
            rows = _chosen(completion, indices)
            table = _long_rows(completion, rows, level)
            _write_rows(completion, table, (len(rows), 0), scratch, suffix)


def was_wide(completion: Filled) -> bool:
    """Return whether the observations were read from a wide table."""
    source = completion.tensor.source
    return source is not None and source.layout == "wide"


def output_suffix(path: PathLike) -> str:
    """Return the ending of an output's name, if it is one that can be written."""
    if (suffix := checked_path(path).suffix.lower()) not in SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(SUFFIXES)}")
    return suffix


def _chosen(completion: Filled, indices: Any) -> Array:
    tensor = completion.tensor
    return tensor.all_indices() if indices is None else queried_indices(indices, tensor.shape)[0]


def _write_array(completion: Filled, rows: Array, path: Path, suffix: str) -> None:
    tensor = completion.tensor
    if suffix == ".tns":
        rows = rows[completion.determined(rows)]
        write_tns(tensor.shape, rows, completion.predict(rows), path)
        return
    array = np.full(len(tensor.all_indices()), np.nan).reshape(tensor.shape)
    array[tuple(rows.T)] = completion.predict(rows)
    with path.open("wb") as file:
        np.save(file, array)


def _write_wide(completion: Filled, path: Path, suffix: str) -> None:
    filling = _Filling(completion, with_notes=suffix != ".xlsx")
    grid, original = filling.grid, filling.original
    if not (isinstance(original, Original) and original.refill(grid, filling.changes, path)):
        _write_rows(completion, filling.rows(), (grid.lines.max(), grid.places.max()), path, suffix)


def _write_rows(
    completion: Filled,
    rows: Iterable[list[TableCell]],
    size: tuple[int, int],
    path: Path,
    suffix: str,
) -> None:
    if suffix == ".xlsx":
        if size[0] >= MAX_ROWS or size[1] >= MAX_COLUMNS:
            fewer = worded("fewer entries", "fewer entries, with --at or --entries")
            raise LimitError(f"the table is past Excel's limit of size; write .csv, or {fewer}")
        write_xlsx(rows, path)
        return
    tensor = completion.tensor
    labels = (label for L in tensor.labels if isinstance(L, tuple) for label in L)
    is_ascii = all(str(word).isascii() for word in (*tensor.names, tensor.value_name, *labels))
    write_csv(rows, path, "," if suffix == ".csv" else "\t", is_ascii)


def _long_rows(completion: Filled, indices: Array, level: float) -> Iterator[list[TableCell]]:
    """Yield the header and then each entry."""
    names, columns = zip(*completion.table(indices, level=level))
    order = completion.tensor.order
    yield list(names)
    for start in range(0, len(indices), CHUNK):
        for row in zip(*(column[start : start + CHUNK].tolist() for column in columns)):
            yield [*map(Label, row[:order]), *map(_cell, row[order:])]


def _cell(value: Any) -> TableCell:
    if value != value:
        return None
    return str(value) if value in (math.inf, -math.inf) else value


class _Filling(Spread):
    """What changes in a wide table: its holes are filled, and its outliers are flagged.

    A text file has no colors, so there `with_notes` names the outliers in a further column.
    """

    def __init__(self, completion: Filled, with_notes: bool) -> None:
        super().__init__(completion.tensor)
        self.completion, self.with_notes = completion, with_notes

    @cached_property
    def changes(self) -> Changes:
        """The new cells, by their line and column in the written table."""
        lines, places = (each.tolist() for each in self._positions)
        predictions = self.predictions(self.completion.predict)
        changes: Changes = defaultdict(dict)
        for i, j in np.argwhere(np.isfinite(predictions)):
            changes[lines[i]][places[j]] = Predicted(predictions[i, j])
        for i, j in np.argwhere(self._is_outlier):
            changes[lines[i]][places[j]] = Outlier(self.grid.values[i, j])
        if self.with_notes and self._is_outlier.any():
            top, margin = self._notes_place
            headings = [" ".join(map(str, labels)) for labels in zip(*self.labels()[1])]
            for i in np.flatnonzero(self._is_outlier.any(axis=1)):
                names = (headings[j] for j in np.flatnonzero(self._is_outlier[i]))
                changes[lines[i]][margin] = OUTLIER_NOTE + " and ".join(names)
            if top is not None:
                changes[top][margin] = OUTLIER_HEADING
        return dict(changes)

    def rows(self) -> list[list[TableCell]]:
        """Return the whole table, for a file that is written anew."""
        if isinstance(self.original, Original):
            table = self.original.rows(self.grid)
        else:
            table = [[*map(Label, row)] for part in self.margins for row in part]
        lines, places = self._positions
        for line, values in zip(lines, self.grid.values.tolist()):
            for place, value in zip(places, values):
                table[line - 1][place] = _measurement(value)
        for line, cells in self.changes.items():
            table[line - 1] += [None] * (max(cells) + 1 - len(table[line - 1]))
            for place, cell in cells.items():
                table[line - 1][place] = cell
        return table

    @property
    def _positions(self) -> tuple[Array, Array]:
        """The line, from 1, of each row of the grid, and the place of each of its columns."""
        if isinstance(self.original, Original):
            return self.grid.lines, self.grid.places
        return self.grid.lines + len(self.margins[0]) + 1, self.grid.places + self.offset

    @property
    def _notes_place(self) -> tuple[int | None, int]:
        """The line of the headings, if there is one, and the first column not in use."""
        if isinstance(self.original, Original):
            return self.original.margin(self.grid)
        heads = self.margins[0]
        return len(heads), len(heads[-1])

    @cached_property
    def _is_outlier(self) -> Array:
        """Whether each cell was set aside. Repeats of an entry are told apart by their values."""
        grid, completion = self.grid, self.completion
        flags = np.zeros(grid.values.shape, dtype=bool)
        if completion.set_aside is not None:
            i, j = np.nonzero(~np.isnan(grid.values))
            flags[i, j] = completion.is_outlier(
                np.hstack([grid.row_indices[i], grid.column_indices[j]])
            )
            if len(i) > self.tensor.distinct_count:
                flags &= np.isin(grid.values, self.tensor.values[completion.set_aside])
        return flags


def _measurement(value: float) -> TableCell:
    if value != value:
        return None
    return int(value) if value % 1 == 0 and abs(value) < 2**53 else value
