"""A tensor spread out as a wide table: the user's own, or one with the last mode along the top."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from polyr1.errors import optional
from polyr1.support.arrays import Array, Matrix, Vector
from polyr1.tables.cells import TableCell
from polyr1.tables.entries import Grid
from polyr1.tables.values import Notation
from polyr1.tensor.data.partial import PartialTensor, library_of


class Spread:
    """A tensor as a wide table. `original` is the wide file or DataFrame it came from, if any."""

    def __init__(self, tensor: PartialTensor) -> None:
        self.tensor = tensor
        self.original: Any = tensor.source and tensor.source.original
        self._is_frame = library_of(self.original) == "pandas"

    @cached_property
    def grid(self) -> Grid:
        """The observed values, and where they stand."""
        if self.tensor.source is not None and self.tensor.source.grid is not None:
            return self.tensor.source.grid
        width = self.tensor.shape[-1]
        rows, places = self.tensor.all_indices()[::width, :-1], np.arange(width)
        values = self.tensor.to_array().reshape(-1, width)
        return Grid(values, np.arange(len(rows)), places, rows, places[:, None], Notation())

    @property
    def offset(self) -> int:
        """How many columns of labels `margins` puts before the grid's first place."""
        if not self._is_frame:
            return self.grid.row_indices.shape[1]
        index = self.original.index
        is_plain = index.nlevels == 1 and index.name is None and self.grid.places[0] > 0
        return 0 if is_plain and index.dtype.kind in "iu" else int(index.nlevels)

    def predictions(self, predict: Callable[[Array], Vector]) -> Matrix:
        """Return the grid with a prediction in each hole, and NaN elsewhere."""
        grid = self.grid
        i, j = np.nonzero(np.isnan(grid.values))
        filled = np.full(grid.values.shape, np.nan)
        filled[i, j] = predict(np.hstack([grid.row_indices[i], grid.column_indices[j]]))
        return filled

    @cached_property
    def margins(self) -> tuple[list[list[TableCell]], list[list[TableCell]]]:
        """The rows of headings, and the rows of the body with all that is not in the grid."""
        if not self._is_frame:
            left, (top,) = self.labels()
            blanks = [None] * len(top)
            return [[*self.tensor.names[:-1], *top]], [[*row, *blanks] for row in zip(*left)]
        frame, count = self.original, self.offset
        names = list(frame.index.names[:count])
        heads = [
            [*[None] * count, *frame.columns.get_level_values(k)]
            for k in range(frame.columns.nlevels)
        ]
        heads[-1][:count] = names
        left = [frame.index.get_level_values(k).tolist() for k in range(count)]
        cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        return heads, [[*(level[k] for level in left), *row] for k, row in enumerate(cells)]

    def to_pandas(self, predict: Callable[[Array], Vector]) -> Any:
        """Return the wide table as a DataFrame, with its holes filled."""
        pandas, grid, predictions = optional("pandas"), self.grid, self.predictions(predict)
        filled = np.where(np.isnan(grid.values), predictions, grid.values)
        if not self._is_frame:
            sides, count = self.labels(), grid.row_indices.shape[1]
            names = self.tensor.names[:count], self.tensor.names[count:]
            index, columns = (
                pandas.MultiIndex.from_arrays(side, names=called)
                if len(side) > 1
                else pandas.Index(side[0], name=called[0])
                for side, called in zip(sides, names)
            )
            return pandas.DataFrame(filled, index, columns)
        frame = self.original.copy()
        for j in np.flatnonzero(np.isfinite(predictions).any(axis=0)):
            column, is_new = frame.iloc[:, grid.places[j]], np.isfinite(predictions[:, j])
            if column.dtype.kind in "iuf":
                cells = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
            else:
                cells = column.to_numpy(dtype=object, copy=True)
            cells[grid.lines[is_new]] = predictions[is_new, j]
            frame.isetitem(int(grid.places[j]), cells)
        return frame

    def labels(self) -> tuple[list[list[Any]], list[list[Any]]]:
        """Return each level of labels on the left, and each level on top."""
        columns = [*self.grid.row_indices.T, *self.grid.column_indices.T]
        levels = [axis.at(column).tolist() for axis, column in zip(self.tensor.axes, columns)]
        count = self.grid.row_indices.shape[1]
        return levels[:count], levels[count:]
