"""The two text formats named .tns: FROSTT's, and that of the Tensor Toolbox and pyttb."""

import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from polyr1.errors import InputError
from polyr1.formats.arrays import require_entries
from polyr1.formats.text import require_size
from polyr1.support.arrays import Array, Vector
from polyr1.support.display import shortened
from polyr1.tables.table import error_at
from polyr1.tables.values import to_floats
from polyr1.tensor.data.factors import outer_at
from polyr1.tensor.data.indices import MAX_INDEX, checked_shape
from polyr1.tensor.data.partial import PartialTensor

TOOLBOX_KINDS = "sptensor", "tensor", "ktensor", "matrix"


def read_tns(text: str, decimal: str | None) -> PartialTensor:
    """Read either format, which the first word tells apart."""
    require_size(text)
    rows, lines = [], []
    for number, line in enumerate(io.StringIO(text, newline=""), start=1):
        if row := line.partition("#")[0].split():
            rows.append(row)
            lines.append(number)
    if not rows:
        raise InputError("there are no observed entries")
    if rows[0][0].lower() in TOOLBOX_KINDS:
        return _toolbox(rows, lines, decimal)
    indices, values = _entries(rows, lines, len(rows[0]) - 1, decimal)
    firsts = np.minimum(indices.min(axis=0), 1)
    return _numbered(indices, values, firsts.tolist(), (indices.max(axis=0) + 1 - firsts).tolist())


def _toolbox(rows: list[list[str]], lines: list[int], decimal: str | None) -> PartialTensor:
    def header(k: int, count: int, what: str) -> list[int]:
        if k >= len(rows) or len(rows[k]) != count:
            raise error_at(lines[min(k, len(rows) - 1)], f"expected {what}")
        return _whole(rows[k], [lines[k]] * count).tolist()

    def numbers(first: int, last: int, count: int) -> Vector:
        cells = [
            (cell, line) for row, line in zip(rows[first:last], lines[first:last]) for cell in row
        ]
        if len(cells) != count:
            raise InputError(f"its header calls for {count:,} values, but there are {len(cells):,}")
        return to_floats([cell for cell, _ in cells], [line for _, line in cells], decimal)

    kind, (order,) = rows[0][0].lower(), header(1, 1, "the order")
    shape = checked_shape(header(2, order, f"the {order} sizes"), order)
    if kind == "sptensor":
        (count,) = header(3, 1, "the number of entries")
        if count != len(rows) - 4 or not count:
            raise error_at(
                lines[3], f"it announces {count:,} entries, and {len(rows) - 4:,} follow"
            )
        indices, values = _entries(rows[4:], lines[4:], order, decimal)
        if (is_outside := ((indices < 1) | (indices > shape)).any(axis=1)).any():
            raise error_at(
                lines[4 + is_outside.argmax()], f"the index lies outside {shape}, counted from 1"
            )
        return _numbered(indices, values, [1] * order, shape)

    require_entries(shape)
    if kind == "ktensor":
        (rank,) = header(3, 1, "the rank")
        require_entries((*shape, rank))
        starts = [k for k, row in enumerate(rows) if row[0].lower() == "matrix"]
        if len(starts) != order or not rank:
            raise InputError(
                f"a ktensor of order {order} needs as many matrices, and a rank above 0"
            )
        spans = zip(starts, [*starts[1:], len(rows)], shape)
        factors = [numbers(k + 3, end, n * rank).reshape(n, rank) for k, end, n in spans]
        everywhere = np.indices(shape).reshape(order, -1).T
        with np.errstate(all="ignore"):
            array = (outer_at(factors, everywhere) @ numbers(4, starts[0], rank)).reshape(shape)
    else:
        listed = numbers(3, len(rows), math.prod(shape))
        array = listed.reshape(shape, order="C" if kind == "matrix" else "F")
    return PartialTensor.from_array(array, labels=[range(1, n + 1) for n in shape])


def _entries(
    rows: list[list[str]], lines: list[int], order: int, decimal: str | None
) -> tuple[Array, Vector]:
    for row, line in zip(rows, lines):
        if len(row) != order + 1 or not order:
            raise error_at(
                line, f"expected {order or 'some'} indices and a value, split by white space"
            )
    indices = np.transpose([_whole([row[m] for row in rows], lines) for m in range(order)])
    return indices, to_floats([row[-1] for row in rows], lines, decimal)


def _whole(cells: Sequence[str], lines: Sequence[int]) -> Array:
    numbers = {}
    for cell in dict.fromkeys(cells):
        try:
            numbers[cell] = number = float(cell) if cell.isdecimal() else to_floats([cell], [0])[0]
        except InputError:
            number = -1
        if not (0 <= number < MAX_INDEX and number % 1 == 0):
            why = f'"{shortened(cell, 40)}" is not a whole number from 0 to 2**53'
            raise error_at(lines[cells.index(cell)], why)
    return np.fromiter(map(numbers.__getitem__, cells), float, len(cells)).astype(np.int64)


def _numbered(
    indices: Array, values: Vector, firsts: Sequence[int], shape: Sequence[int]
) -> PartialTensor:
    seen, labels = ~np.isnan(values), [range(k, k + n) for k, n in zip(firsts, shape)]
    return PartialTensor((indices - firsts)[seen], values[seen], shape, labels=labels)


def write_tns(shape: Sequence[int], indices: Array, values: Vector, path: Path) -> None:
    """Write a Tensor Toolbox `sptensor`, which counts from 1."""
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"sptensor\n{len(shape)}\n{' '.join(map(str, shape))}\n{len(values)}\n")
        for index, value in zip((indices + 1).tolist(), values.tolist()):
            file.write(f"{' '.join(map(str, index))} {value!r}\n")
