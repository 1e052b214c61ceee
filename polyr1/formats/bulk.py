"""Splitting the regular middle of a large text with PyArrow.

Only the splitting differs from that of a small file. Wherever PyArrow might split otherwise than
the `csv` module, this gives up, and the whole text goes row by row.
"""

import csv
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from polyr1.support.arrays import Array, Vector
from polyr1.tables.cells import (
    EMPTY,
    MAY_BE_VALUE,
    NUMBER,
    PLAIN,
    TEXT,
    Column,
    TableCell,
    plain_number,
)
from polyr1.tables.table import Sheet, require_cells

Rows = list[tuple[int, list[str]]]  # each with its line
WHITE_SPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))  # what str.strip removes
SAMPLE = 200_000  # bytes, by which to guess whether a column's cells repeat
FEW = 50  # cells, for which Python is quicker than a call to PyArrow
MANY = 2_000  # cells, for which a pass of PyArrow is quicker than Python
BLOCK = 2**22  # bytes that one thread splits


def with_bulk(above: Rows, text: str, first_line: int, below: Rows, delimiter: str) -> Sheet | None:
    """Return the sheet of some rows, a text of whole lines, and more rows; or None."""
    if (middle := _parsed(text, delimiter)) is None:
        return None
    count, width = len(middle), middle.num_columns
    lines: list[Any] = [[k for k, _ in above], np.arange(first_line, first_line + count)]
    lines += [[first_line + count - 1 + k for k, _ in below]]
    lengths: list[Any] = [[len(row) for _, row in above], np.full(count, width)]
    lengths += [[len(row) for _, row in below]]
    all_lines, all_lengths = (
        np.concatenate(each, dtype=np.int64, casting="unsafe") for each in (lines, lengths)
    )
    require_cells(int(all_lines[-1]), len(all_lines) * int(all_lengths.max()))

    columns = []
    for m in range(all_lengths.max()):
        top, foot = ([row[m] if m < len(row) else "" for _, row in rows] for rows in (above, below))
        bulk = middle.column(m) if m < width else pa.chunked_array([pa.repeat("", count)])
        if (column := _column(top, bulk, foot)) is None:
            return None
        columns.append(column)
    sheet = Sheet(columns, all_lines, all_lengths, delimiter)
    if delimiter == " " and (sheet.kinds[len(above) :][:count, :width] == EMPTY).any():
        return None  # a run of spaces is one delimiter
    if (is_used := sheet.kinds.max(axis=1) != EMPTY).all():
        return sheet
    rows = np.flatnonzero(is_used)
    return Sheet([c.take(rows) for c in columns], all_lines[rows], all_lengths[rows], delimiter)


def _parsed(text: str, delimiter: str) -> Any:
    """Return the PyArrow table of a text in which each line is one row of one width, or None."""
    has_quotes = '"' in text
    if not delimiter.isascii() or (has_quotes and (delimiter == " " or ' "' in text)):
        return None
    if delimiter == " " and (
        not text.isascii() or any(c in text for c in "\t\v\f\x1c\x1d\x1e\x1f")
    ):
        return None

    def read(data: bytes, types: dict[str, Any]) -> Any:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=[*types], block_size=BLOCK),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=types, check_utf8=False),
        )

    try:
        data = text.encode()
        start = data[: data.find(b"\n", SAMPLE) + 1 or None]
        first = next(
            filter(None, csv.reader(start.decode().splitlines(), delimiter=delimiter)), [""]
        )
        types = {str(m): pa.string() for m in range(len(first))}
        for name, sample in zip(types, read(start, types).columns):
            if 4 * len(sample.unique()) < len(sample):
                types[name] = pa.dictionary(pa.int32(), pa.string())
        # A cell that is left open would swallow this last row.
        table = read(
            data + delimiter.join("x" * len(first)).encode() if has_quotes else data, types
        )
    except (pa.ArrowException, csv.Error, UnicodeError):
        return None
    if not has_quotes:
        return table
    is_line_by_line = len(table) == text.count("\n") + 1 and text.count("\r") == text.count("\r\n")
    return table[:-1] if is_line_by_line else None


def _column(top: list[str], bulk: Any, foot: list[str]) -> Column | None:
    """Return a column from its three parts, unless a cell is too long for the `csv` module."""
    is_coded = pa.types.is_dictionary(bulk.type)
    bulk = bulk.unify_dictionaries() if is_coded else bulk
    texts = bulk.chunk(0).dictionary if is_coded else bulk
    if pc.max(pc.binary_length(texts)).as_py() >= csv.field_size_limit():
        return None
    if not is_coded:
        edges = pa.array(top, pa.string()), pa.array(foot, pa.string())
        return _ArrowColumn(pa.chunked_array([edges[0], *bulk.chunks, edges[1]]))
    cells, codes = _coded(pa.chunked_array([texts, pa.array(top + foot, pa.string())]))
    inner = [codes[chunk.indices.to_numpy()] for chunk in bulk.chunks]
    outer = np.split(codes[len(texts) :], [len(top)])
    return Column(cells, np.concatenate([outer[0], *inner, outer[1]]))


def _coded(texts: Any) -> tuple[list[TableCell], Array]:
    encoded = pc.utf8_trim(texts, WHITE_SPACE).combine_chunks().dictionary_encode()
    cells = encoded.dictionary.to_numpy(zero_copy_only=False).tolist()
    return cells, encoded.indices.to_numpy().astype(np.int64)


def _plain(texts: Any, mark: str) -> Vector:
    """Return the `plain_number` of each text in one chunk."""
    if len(texts) <= FEW:
        return np.array([plain_number(text.strip(), mark) for text in texts.to_pylist()])
    digits = texts
    if mark == ",":  # swapping the marks in the bytes is many times quicker than replacing
        *buffers, data = texts.buffers()
        swapped = pa.py_buffer(bytes(data or b"").translate(bytes.maketrans(b",.", b".,")))
        digits = pa.Array.from_buffers(
            texts.type, len(texts), [*buffers, swapped], offset=texts.offset
        )
    try:
        is_empty = pc.binary_length(digits).to_numpy() == 0
        given = digits.filter(pa.array(~is_empty)) if is_empty.any() else digits
        # A cast is slow to fail, so try a few first.
        numbers = [each.cast(pa.float64()) for each in (given[:9], given)][1]
        (spread := np.full(len(texts), np.nan))[~is_empty] = numbers.to_numpy()
        if not np.isinf(spread).any():
            return spread
    except pa.ArrowInvalid:
        pass
    digits = pc.utf8_trim(digits, WHITE_SPACE)
    is_plain = pc.match_substring_regex(digits, f"^(?:{PLAIN['.']})$")
    return pc.if_else(is_plain, digits, None).cast(pa.float64()).to_numpy(zero_copy_only=False)


class _ArrowColumn(Column):
    """Cells that hardly repeat. PyArrow converts the plain numbers, and Python sees the rest."""

    def __init__(self, texts: Any, plain: dict[str, Vector] | None = None) -> None:
        self._texts, self._plain = texts, plain or {}

    def __getitem__(self, row: int) -> TableCell:
        return self._texts[int(row)].as_py().strip()

    def _take(self, rows: Array | slice) -> Column:
        texts = self._texts[rows] if isinstance(rows, slice) else self._texts.take(rows)
        return _ArrowColumn(texts, {mark: numbers[rows] for mark, numbers in self._plain.items()})

    def rows_like(self, row: int) -> Array:
        return np.flatnonzero(pc.equal(self._stripped, self[row]).to_numpy())

    def rows_starting(self, start: str) -> Array:
        return np.flatnonzero(pc.starts_with(self._stripped, start).to_numpy())

    @cached_property
    def coded(self) -> tuple[list[TableCell], Array]:
        return _coded(self._texts)

    def occurring_numbers(self) -> Vector:
        return self.rough[self.kinds == NUMBER]

    def plain(self, mark: str) -> Vector:
        if mark not in self._plain:
            parts = [_plain(chunk, mark) for chunk in self._texts.chunks if len(chunk)]
            self._plain[mark] = np.concatenate([np.zeros(0), *parts])
        return self._plain[mark]

    @cached_property
    def rough(self) -> Vector:
        return self._judged[0]

    @cached_property
    def kinds(self) -> Array:
        return self._judged[1]

    @cached_property
    def _stripped(self) -> Any:
        return pc.utf8_trim(self._texts, WHITE_SPACE)

    @cached_property
    def _judged(self) -> tuple[Vector, Array]:
        """Each row's rough number and its kind."""
        has_commas = any(
            "," in cell for cell in self._texts[len(self._texts) // 2 :][:9].to_pylist()
        )
        numbers = self.plain("," if has_commas else ".").copy()
        kinds = np.full(len(numbers), NUMBER, dtype=np.int8)
        rows = np.flatnonzero(np.isnan(numbers))
        kinds[rows], rest = TEXT, self._texts.take(rows)
        if len(rows) > MANY:
            rest = pc.utf8_trim(rest, WHITE_SPACE)
            is_open = pc.match_substring_regex(rest, f"^(?:{MAY_BE_VALUE})$")
            rows, rest = rows[is_open.to_numpy()], rest.filter(is_open)
        is_large = len(rows) > MANY
        others = Column(*_coded(rest)) if is_large else Column.of(map(str.strip, rest.to_pylist()))
        numbers[rows], kinds[rows] = others.rough, others.kinds
        return numbers, kinds
