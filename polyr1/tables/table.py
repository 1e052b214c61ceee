"""A file's sheet of cells, the table in it, and the tests by which a column counts as labels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from polyr1.errors import InputError, LimitError
from polyr1.support.arrays import Array, Vector, distinct_rows
from polyr1.support.display import shortened
from polyr1.tables import words
from polyr1.tables.cells import (
    EMPTY,
    MISSING,
    NUMBER,
    TEXT,
    Column,
    TableCell,
    as_slice,
    label_of,
    text_of,
)

MAX_ROWS = 10_000_000
MAX_CELLS = 60_000_000
DISTINCT = 0.8  # a column with a larger share of distinct cells hardly repeats
UNCOMPUTED = "a formula has no stored result; open and save the workbook once"
MERGED = "a number is merged over several cells; give it one cell, or each cell its own"
MAX_MARKS = 10**8  # up to so many combinations, an array of flags is quicker than sorting
DENSE = 0.5  # labels form a grid only if more than this share of their combinations occurs
SIZE_RANGE = 30  # neighboring rows or columns of values seldom differ by a larger factor


def require_cells(rows: int, cells: int) -> None:
    """Refuse a table by its size."""
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise LimitError(f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def error_at(line: int, message: str) -> InputError:
    return InputError(f"line {line}: {message}")


@dataclass(frozen=True)
class Sheet:
    """A file's cells, without its blank rows.

    Attributes:
        lines, lengths: Each row's number in the file, and how many cells it has there.
        delimiter: What separates the cells of a text. It hints at the decimal mark.
        unusable: Cells that must not be used, by their line and column, with the reason.
    """

    columns: list[Column]
    lines: Array
    lengths: Array
    delimiter: str = ""
    unusable: dict[tuple[int, int], str] = field(default_factory=dict)

    @classmethod
    def of(
        cls, rows: Sequence[Sequence[TableCell]], lines: Sequence[int], delimiter: str = ""
    ) -> Sheet:
        lengths = np.array([*map(len, rows)], dtype=np.int64)
        require_cells(len(rows), len(rows) * int(lengths.max(initial=0)))
        columns = [*map(Column.of, zip_longest(*rows, fillvalue=""))]
        return cls(columns, np.array(lines, dtype=np.int64), lengths, delimiter)

    def row(self, k: int) -> list[TableCell]:
        """Return the cells of a row, with empty ones after its end."""
        return [column[k] for column in self.columns]

    @cached_property
    def kinds(self) -> Array:
        """The kind of each cell."""
        return np.array([column.kinds for column in self.columns]).T

    def texts(self) -> list[tuple[int, list[str]]]:
        """Return each row's line, and its own cells as text."""
        rows = enumerate(zip(self.lines.tolist(), self.lengths))
        return [(line, [*map(str, self.row(k)[:length])]) for k, (line, length) in rows]


@dataclass(frozen=True, eq=False)
class Field:
    """A column of a table's body, its place in the sheet, and its cell in each header row."""

    place: int
    heads: tuple[TableCell, ...]
    column: Column

    @cached_property
    def name(self) -> str:
        """The lowest heading that is not empty."""
        return next((text_of(cell) for cell in self.heads[::-1] if cell != ""), "")

    @property
    def title(self) -> str:
        """The column's name in a message."""
        return f'column "{shortened(self.name, 30)}"' if self.name else f"column {self.place + 1}"

    @cached_property
    def counts(self) -> Array:
        """How many cells there are of each kind."""
        return np.array([np.count_nonzero(self.column.kinds == kind) for kind in range(4)])

    @property
    def is_numeric(self) -> bool:
        return bool(self.counts[NUMBER] >= self.counts[TEXT])

    @property
    def gaps(self) -> int:
        """The number of empty or missing cells. In a column of text, "NA" is a label."""
        return int(self.counts[EMPTY] + (self.counts[MISSING] if self.is_numeric else 0))

    @cached_property
    def numbers(self) -> Vector:
        rough = self.column.rough
        return rough if self.counts[NUMBER] == len(rough) else rough[self.column.kinds == NUMBER]

    @cached_property
    def variety(self) -> int:
        """The number of distinct labels or numbers."""
        if (
            self.is_numeric
            and np.abs(numbers := self.column.occurring_numbers()).max(initial=0) < 2**53
        ):
            return len(np.unique(numbers)) + int(self.counts[TEXT] > 0)
        return len(self.column.coded[0]) - int(self.counts[EMPTY] > 0)

    @property
    def hardly_repeats(self) -> bool:
        return bool(self.variety > DISTINCT * (self.counts.sum() - self.gaps))

    @cached_property
    def is_whole(self) -> bool:
        return bool(((numbers := self.column.occurring_numbers()) == np.floor(numbers)).all())

    @property
    def is_counting(self) -> bool:
        """Whether each number is one more than the last."""
        return len(self.numbers) > 1 and self.is_whole and words.is_run(self.numbers)

    def take(self, rows: Array | slice) -> Field:
        return replace(self, column=self.column.take(rows))


@dataclass(frozen=True)
class Table:
    """The body of a table, under its headings.

    Attributes:
        lines, lengths, delimiter, unusable: As in `Sheet`.
        left_out: What stood in the table and is not data.
        level_names: What the header rows are called, where the table says so.
        is_typed: Whether it is a DataFrame, whose labels stay as they are.
        index_width: How many of the first fields are known to be labels.
    """

    fields: list[Field]
    lines: Array
    lengths: Array
    delimiter: str = ""
    unusable: dict[tuple[int, int], str] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()
    level_names: tuple[str, ...] = ()
    is_typed: bool = False
    index_width: int = 0

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def depth(self) -> int:
        """The number of header rows."""
        return len(self.fields[0].heads)

    def error_at(self, row: int, message: str) -> InputError:
        return InputError(f"{'row' if self.is_typed else 'line'} {self.lines[row]}: {message}")

    def take(self, rows: Array) -> Table:
        """Return the table with only the given rows, which rise."""
        kept = as_slice(rows)
        fields = [each.take(kept) for each in self.fields]
        return replace(self, fields=fields, lines=self.lines[kept], lengths=self.lengths[kept])

    def require_usable(self, rows: Array, labels: Sequence[Field], values: Sequence[Field]) -> None:
        """Refuse an unusable cell among the given rows and fields. Merged labels are allowed."""
        if self.unusable:
            lines = set(self.lines[rows].tolist())
            is_value = {each.place: each in values for each in (*labels, *values)}
            for (line, place), reason in self.unusable.items():
                if line in lines and place in is_value and (is_value[place] or reason != MERGED):
                    raise error_at(line, reason)


def combinations(levels: Sequence[Column]) -> int:
    """Return how many distinct rows of labels there are."""
    sizes, codes = [len(each.coded[0]) for each in levels], [each.coded[1] for each in levels]
    if len(levels) < 2:
        return math.prod(sizes)
    if math.prod(sizes) > min(MAX_MARKS, 100 * len(codes[0])) or len(sizes) > 30:
        return len(distinct_rows(np.column_stack(codes))[0])
    is_seen = np.zeros(sizes, dtype=bool)
    is_seen[tuple(codes)] = True
    return int(np.count_nonzero(is_seen))


def form_a_grid(fields: Sequence[Field], rows: int) -> bool:
    """Return whether two or more fields are crossed factors: most combinations occur, each once."""
    sizes = [each.variety for each in fields]
    if sum(size > 1 for size in sizes) < 2 or not DENSE * math.prod(sizes) < rows:
        return False
    if rows > math.prod(size + 1 for size in sizes) or rows == max(sizes):
        return False
    return combinations([each.column for each in fields]) == rows


def carried_down(levels: Sequence[Column], always: bool = False) -> list[Column]:
    """Fill each outer label forward into the blanks below it, if the table gives it just once.

    That is how merged cells and pivot tables look. A label never carries past a new outer one.
    """
    result = list(levels)
    if all((level.kinds != EMPTY).all() for level in levels[:-1]):
        return result
    is_start = np.zeros(len(levels[0].kinds) if levels else 0, dtype=bool)
    for m, level in enumerate(levels[:-1]):
        codes = level.coded[1]
        is_given = level.kinds != EMPTY
        is_twice = (codes[1:] == codes[:-1]) & is_given[1:] & ~is_start[1:]
        if not is_given.all() and (always or not is_twice.any()):
            rows = np.arange(len(codes))
            result[m] = level.take(np.maximum.accumulate(rows * (is_given | is_start)))
        codes = result[m].coded[1]
        is_start[1:] |= codes[1:] != codes[:-1]
    return result


def labels_of(level: Column, is_typed: bool, decimal: str | None) -> tuple[list[Any], Array]:
    """Return the label of each distinct cell, and the code of each row.

    The labels of a file are numbers if all of them are, and else text.
    """
    distinct, codes = level.coded
    if is_typed:
        return distinct, codes
    labels = []
    for cell in distinct:
        if isinstance(label := label_of(cell, decimal), str):
            is_plain = set(map(type, distinct)) == {str} and "'" not in "".join(distinct)
            return distinct if is_plain else [*map(text_of, distinct)], codes
        labels.append(label)
    return labels, codes


def is_row_number(field: Field, rows: int) -> bool:
    """Return whether a field is headed like an ID, and differs in every row that it fills."""
    if not field.heads or not words.matches(words.ROW_NUMBER, field.name):
        return False
    stray_texts = field.counts[TEXT] if field.is_numeric else 0
    return bool(field.variety >= rows - field.gaps - stray_texts > 0)


def are_proportional(u: Vector, v: Vector, tolerance: float) -> bool:
    """Return whether u/v is nearly constant, as it is for two rows or columns of rank-1 data."""
    with np.errstate(all="ignore"):
        ratios = u / v
        ratios = ratios[np.isfinite(ratios)]
        return len(ratios) > 1 and bool(np.ptp(ratios) < tolerance * abs(np.median(ratios)))


def are_alike(u: Vector, v: Vector, tolerance: float) -> bool:
    """Return whether two rows or columns are proportional, and of like size too."""
    is_seen = np.isfinite(u) & np.isfinite(v)
    small, large = sorted(np.abs(each[is_seen]).max(initial=0) for each in (u, v))
    return are_proportional(u, v, tolerance) and large / SIZE_RANGE < small


def is_label_named(field: Field) -> bool:
    """Return whether a field's heading is one that labels have, such as "year" or "i"."""
    if field.name.lower() in ("l", "m", "n"):  # as likely a size or a count
        return are_positions([field])
    return words.matches(words.LABEL, field.name) or words.matches(words.POSITION, field.name)


def are_positions(fields: Sequence[Field], exactly: bool = False) -> bool:
    """Return whether the numbers are indices from 0 or 1, with few skipped and one typo at most.

    With `exactly`, none may be skipped, and there is no typo.
    """
    for each in fields:
        numbers = each.numbers[(each.numbers % 1 == 0) & (each.numbers >= 0)]
        if not len(numbers) or len(numbers) < each.counts[NUMBER] - (0 if exactly else 1):
            return False
        if numbers.max() > (each.variety if exactly else 2 * each.variety + 2):
            return False
    return bool(fields)
