"""Finding the table among a file's rows: its title, headings, units, body and footnotes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from polyr1.errors import InputError
from polyr1.support.arrays import Array, Vector
from polyr1.support.display import shortened
from polyr1.support.options import option
from polyr1.tables import words
from polyr1.tables.cells import EMPTY, MISSING, NUMBER, TEXT, Column, TableCell, as_slice, text_of
from polyr1.tables.entries import ADDED_COLUMNS, OUTLIER_NOTE
from polyr1.tables.table import Field, Sheet, Table, are_alike, error_at

MAX_FOOTER = 30  # rows below the last entry
MIN_PROSE = 4  # words, for a lone cell at the foot to be a sentence rather than a label
MAX_PREAMBLE = 100  # rows above the first entry
SAMPLE = 20_000  # rows, by which to tell the columns of numbers from those of text
SHORT_SHEET = 8  # among so few, a label need not recur


def find_table(sheet: Sheet, has_header: bool | None, names: Sequence[str] | None = None) -> Table:
    """Return the table's body and its headings. `names` are headings that it is known to have."""
    if not len(sheet.lines):
        raise InputError("there are no observed entries")
    sheet = _without_added_columns(sheet)
    kinds = sheet.kinds
    end = footer_start(sheet.columns, kinds, sheet.lines)
    is_comment = _comments(sheet, kinds)
    finder = _HeaderFinder(sheet, kinds[:end], is_comment[:end])
    header = finder.header(has_header) if names is None else finder.header_with(names)

    is_skipped = is_comment | _repeats(sheet, kinds, header.rows)
    rows = header.body + np.flatnonzero(~is_skipped[header.body : end])
    if not len(rows):
        raise error_at(sheet.lines[end - 1], "there are no entries below the header")
    heads, body = _aligned([*map(sheet.row, header.rows)], sheet, header.rows, rows), as_slice(rows)
    fields = [
        Field(m, tuple(head[m] for head in heads), column.take(body))
        for m, column in enumerate(sheet.columns)
    ]
    level_names: tuple[str, ...] = ()
    if header.index_names is not None:
        fields, level_names = _with_index_names(fields, sheet.row(header.index_names))
    left_out = [f"the units on line {sheet.lines[k]}" for k in header.units]
    left_out += [describe_footer(sheet.row(end))] if end < len(kinds) else []
    table = Table(fields, sheet.lines[body], sheet.lengths[body], sheet.delimiter, sheet.unusable)
    fields = _in_use(table) if names is None else fields
    return replace(table, fields=fields, left_out=tuple(left_out), level_names=level_names)


def footer_start(columns: Sequence[Column], kinds: Array, lines: Array) -> int:
    """Return the first row of the notes at the foot, or the number of rows."""
    end = len(kinds)
    for k in range(len(kinds) - 1, max(0, len(kinds) - 1 - MAX_FOOTER), -1):
        filled = np.flatnonzero(kinds[k] != EMPTY)
        if not len(filled):
            continue
        first, has_values = str(columns[filled[0]][k]), np.isin(kinds[k], (NUMBER, MISSING)).any()
        is_caption = words.matches(words.CAPTION, first)
        is_below_text = kinds[k - 1, filled[-1]] != NUMBER
        has_one_number = (kinds[k] == NUMBER).sum() < 2 and k == end - 1
        if is_caption and ":" in first and (is_below_text or has_one_number):
            end = k  # its commas may have split it, as in "Source: Box, Jenkins, 1976"
        elif has_values:
            break
        elif is_caption or _is_prose(columns[filled[0]], k, kinds, lines):
            end = k
    return end if (kinds[: min(end, SAMPLE)] == NUMBER).any() else len(kinds)


def describe_footer(row: Sequence[TableCell]) -> str:
    return f'the note "{shortened(next(cell for cell in row if cell != ""), 30)}"'


def _is_prose(column: Column, k: int, kinds: Array, lines: Array) -> bool:
    """Return whether a row without numbers is a note, and not a labelled row of holes."""
    above = [len(str(column[j]).split()) for j in range(max(1, k - 20), k) if NUMBER in kinds[j]]
    is_long = len(str(column[k]).split()) >= max(MIN_PROSE, 2 + max(above, default=0))
    is_alone = (kinds[k] != EMPTY).sum() == 1
    is_apart = lines[k] - lines[k - 1] > max(1, lines[k - 1] - lines[max(0, k - 2)])
    return is_long or bool(is_alone and (is_apart or column.kinds[k - 1] == NUMBER))


def _without_added_columns(sheet: Sheet) -> Sheet:
    """Drop the columns that polyr1 added, if the table is its own output."""
    last, m = sheet.columns[-1], len(sheet.columns) - 1
    noted = last.rows_starting(OUTLIER_NOTE)
    if m > 1 and len(noted) and np.count_nonzero(last.kinds != EMPTY) <= len(noted) + 1:
        return replace(sheet, columns=sheet.columns[:m], lengths=np.minimum(sheet.lengths, m))
    added = list(ADDED_COLUMNS[:3])
    for k in np.flatnonzero((sheet.kinds[:MAX_PREAMBLE] == TEXT).sum(axis=1) > 2).tolist():
        row = sheet.row(k)
        if added[0] in row[2:] and row[(m := row.index(added[0], 2)) : m + 3] == added:
            return replace(sheet, columns=sheet.columns[:m], lengths=np.minimum(sheet.lengths, m))
    return sheet


def _comments(sheet: Sheet, kinds: Array) -> Array:
    """Return which rows begin with # and are no entries."""
    is_comment, rows = np.zeros(len(kinds), dtype=bool), sheet.columns[0].rows_starting("#")
    if len(rows):
        width, own = np.bincount(sheet.lengths).argmax(), kinds[rows]
        is_entry = (sheet.lengths[rows] >= width) & (own[:, width - 1] != TEXT)
        is_entry = (is_entry | ((own == NUMBER).sum(axis=1) > 1)) & ((own != EMPTY).sum(axis=1) > 1)
        is_comment[rows] = ~is_entry | [sheet.columns[0][k] == "#" for k in rows.tolist()]
    return is_comment


def _repeats(sheet: Sheet, kinds: Array, heads: Sequence[int]) -> Array:
    """Return which rows repeat a row of the header, as on each page of a report."""
    is_repeat = np.zeros(len(kinds), dtype=bool)
    for head in heads:
        row = sheet.row(head)
        if (kinds[head] != NUMBER).any():
            for k in sheet.columns[0].rows_like(head).tolist():
                is_repeat[k] |= (kinds[k] == kinds[head]).all() and sheet.row(k) == row
    return is_repeat


def _aligned(
    heads: list[list[TableCell]], sheet: Sheet, head_rows: Sequence[int], rows: Array
) -> list[list[TableCell]]:
    """Return the header rows with each heading over its own column."""
    if len(heads) != 1:
        return heads
    head, length = heads[0], sheet.lengths[head_rows[0]]
    width = np.bincount(sheet.lengths[rows[:SAMPLE]]).argmax()
    if head[0] == "#" and length == width + 1:
        return [[*head[1:], ""]]
    if length < width and (sheet.columns[width - 1].kinds[rows] == NUMBER).any():
        if length + 1 < width or len(sheet.columns[0].take(rows).coded[0]) < len(rows):
            why = "the row has more cells than the header; are decimal commas left unquoted?"
            raise error_at(sheet.lines[rows[np.argmax(sheet.lengths[rows] > length)]], why)
        return [["", *head[:-1]]]  # R leaves out the heading of its row names
    return [[head[0].removeprefix("# ") if isinstance(head[0], str) else head[0], *head[1:]]]


def _with_index_names(
    fields: list[Field], row: list[TableCell]
) -> tuple[list[Field], tuple[str, ...]]:
    """Apply the row in which pandas names the label columns. The corner names the header rows."""
    last = max(m for m, cell in enumerate(row) if cell != "")
    blank = ("",) * (len(fields[0].heads) - 1)
    named = [replace(each, heads=(*blank, row[each.place])) for each in fields[: last + 1]]
    return named + fields[last + 1 :], tuple(map(text_of, fields[last].heads))


def _in_use(table: Table) -> list[Field]:
    """Drop the empty columns, and refuse a stray number to the right of the table."""
    filled = [len(table) - each.counts[EMPTY] for each in table.fields]
    least = len(table) / 2 if table.depth else min(2, len(table) - 1)
    is_used = [bool(each.name) or n >= max(1, least) for each, n in zip(table.fields, filled)]
    if not table.depth and len(table) < 5 and np.ptp(table.lengths):
        is_used = [n > 0 for n in filled]  # a few short rows leave no edge to go by
    if not any(is_used):
        raise table.error_at(0, "expected labels and numbers")
    inside = np.flatnonzero(is_used)
    for each in table.fields[inside[-1] + 1 :]:
        if each.counts[NUMBER]:
            row = int(np.argmax(each.column.kinds == NUMBER))
            count = sum(other.column.kinds[row] != EMPTY for other in table.fields)
            raise table.error_at(
                row,
                f"expected {len(inside)} cells, as in the other rows, not {count}; "
                f"{option('columns')} picks the columns by name",
            )
    return [
        each
        for m, each in enumerate(table.fields)
        if filled[m] or each.name or (not table.depth and inside[0] < m < inside[-1])
    ]


@dataclass(frozen=True)
class Header:
    """The rows of headings, the first row of the body, and the other rows between them."""

    rows: list[int]
    body: int
    units: list[int] = field(default_factory=list)
    index_names: int | None = None


def are_units(cells: Sequence[TableCell]) -> bool:
    """Return whether the cells above some values name their units."""
    given = [cell for cell in cells if cell != ""]
    return bool(given) and all(words.matches(words.UNIT, cell) for cell in given)


class _HeaderFinder:
    """Tells the first rows of a sheet apart, by comparing them with the columns below.

    `span` lists the table's columns. `left` is the first of them, `rest` are the others, and
    `values` are the numeric ones in `rest`. Rows are called k, and columns m.
    """

    def __init__(self, sheet: Sheet, kinds: Array, is_comment: Array) -> None:
        self.end, kinds, is_comment = len(kinds), kinds[:SAMPLE], is_comment[:SAMPLE]
        self.sheet, self.kinds, self.is_comment = sheet, kinds, is_comment
        self.filled = kinds != EMPTY
        self.counts = self.filled.sum(axis=1)
        is_full = (self.counts >= min(2, self.counts.max())) & ~is_comment
        is_number = (kinds == NUMBER) & is_full[:, None]
        is_below = np.arange(len(kinds))[:, None] > is_number.argmax(axis=0)
        texts = ((kinds == TEXT) & is_below & is_full[:, None]).sum(axis=0)
        self.is_numeric = is_number.any(axis=0) & (is_number.sum(axis=0) >= texts)
        uses = self.filled[is_full | ~is_full.any()].sum(axis=0)
        self.span = np.flatnonzero((uses >= min(2, is_full.sum() - 1)) & (uses > 0))
        if not len(self.span):
            self.span = np.flatnonzero(self.filled.any(axis=0))
        self.left, self.rest = self.span[0], self.span[1:]
        self.values = self.rest[self.is_numeric[self.rest]]

    def header(self, has_header: bool | None) -> Header:
        """Return the header, which may have no rows."""
        start = self._next_entry(self._first_wide_row())
        if start is None:
            hint = f"{option('columns')} picks the columns by name"
            line = self.sheet.lines[min(1, len(self.kinds) - 1)]
            raise error_at(line, f"expected labels and numbers; {hint}")
        if has_header is False:
            return Header([], start)
        header = self._above(start)
        while not self._is_complete(header) and (below := self._next_entry(start + 1)) is not None:
            is_told = has_header and not header.rows
            if not (is_told or self._has_numbers_as_headings(start, below)):
                break
            header, start = self._above(below, known=start), below
        return header

    def header_with(self, names: Sequence[str]) -> Header:
        """Return the first row that has the given headings."""
        for k in range(min(len(self.kinds), MAX_PREAMBLE)):
            row = [*map(str, self.sheet.row(k))]
            if set(names) <= set(row):
                has_units = k + 1 < len(self.kinds) and self._is_units_row(k + 1)
                return Header([k], k + 2, [k + 1]) if has_units else Header([k], k + 1)
        raise InputError(f"no header has all of the columns {', '.join(map(repr, names))}")

    def _first_wide_row(self) -> int:
        """Skip lines such as "Version, 3" that stand above a far wider header."""
        k = int(np.argmax(self.counts[:MAX_PREAMBLE] > 2))
        is_heading = self.counts[k] >= len(self.span) - 1 and (
            not self._is_entry(k) or words.are_years(self._numbers(k, self.rest))
        )
        is_data = self.counts[:k] == 2
        is_data &= (self.kinds[:k, self.left] == NUMBER) | ~self.filled[:k, self.left]
        return k if is_heading and not is_data.any() else 0

    def _next_entry(self, start: int) -> int | None:
        return next(filter(self._is_entry, range(start, min(len(self.kinds), MAX_PREAMBLE))), None)

    def _is_entry(self, k: int) -> bool:
        """Return whether a row looks like data, even faulty. Numbers as headings do too."""
        if self.is_comment[k] or self.counts[k] < min(2, len(self.span)):
            return False
        _, missing, numbers, texts = np.bincount(self.kinds[k, self.is_numeric], minlength=4)
        if numbers >= texts > 0 or (numbers + missing > 0 and not texts):
            return self._is_wide_enough(k) or self._is_in_line(k)
        labels = self.span[:-1]
        recurring = sum(self._recurs(k, m) for m in labels[:40])
        return recurring >= max(1, len(labels)) and NUMBER in self.kinds[k + 1 :]

    def _is_wide_enough(self, k: int) -> bool:
        return bool(self.counts[k] >= len(self.span) - 1 or self.counts[k] > 2)

    def _is_in_line(self, k: int) -> bool:
        """Return whether a short row has numbers and text where the rows below have them."""
        return bool(((self.kinds[k] == TEXT) <= ~self.is_numeric).all()) and (
            self.counts[:k].max(initial=0) > self.counts[k] or TEXT not in self.kinds[k]
        )

    def _recurs(self, k: int, m: int) -> bool:
        """Return whether another row has the same cell, and is no mere copy of this one."""
        if not self.filled[k, m]:
            return False
        others = (j for j in self.sheet.columns[m].rows_like(k)[:20].tolist() if k != j < self.end)
        return any(self.sheet.row(j) != self.sheet.row(k) for j in others)

    def _above(self, start: int, known: int | None = None) -> Header:
        """Return the header for a first entry. `known` is a row that is known to be part of it."""
        above = range(start - 1, -1 if known is None else known - 1, -1)
        lowest = next((k for k in above if k == known or self._is_heading(k)), None)
        if lowest is None:
            return Header([], start)
        body, units = lowest + 1, []
        if lowest and lowest != known and self._is_units_row(lowest):
            lowest, units = lowest - 1, [lowest]
        elif body < start and self._is_units_row(body):
            body, units = body + 1, [body]
        rows = [lowest]
        while rows[0] and not self._is_complete(Header(rows, body)):
            if not self.filled[rows[0] - 1, self.rest].any() or self.is_comment[rows[0] - 1]:
                break
            rows.insert(0, rows[0] - 1)
        is_names = body < start and self._names_labels(body)
        if is_names and len(rows) == 1 and (is_names := self._names_values(lowest - 1)):
            rows.insert(0, lowest - 1)
        return Header(rows, body + 1, units, body) if is_names else Header(rows, body, units)

    def _is_heading(self, k: int) -> bool:
        over = self.filled[k, self.values if len(self.values) else self.span[-1:]]
        if self.counts[k] >= max(2, len(self.span) - 1) and over.any():
            return True
        return bool(over.mean() > 0.5 and (self.counts[k] > 1 or not self.filled[k, self.left]))

    def _is_complete(self, header: Header) -> bool:
        """Return whether the header gives each column of numbers a heading of its own."""
        rows = [self.sheet.row(k) for k in header.rows]
        for row in rows[:-1]:  # an upper heading spans the blanks to its right
            for m in range(1, len(row)):
                row[m] = row[m - 1] if row[m] == "" else row[m]
        headings = [tuple(row[m] for row in rows) for m in self.values]
        if len(rows) == 1 and not self.filled[header.rows[0], self.values].all():
            named = np.flatnonzero(self.filled[header.rows[0]])
            headings = [each for each, m in zip(headings, self.values) if m >= named[0]]
            return len(set(headings)) == len(headings) and ("",) not in headings
        return bool(rows) and len(set(headings)) == len(headings)

    def _is_units_row(self, k: int) -> bool:
        row, over = self.sheet.row(k), self.values if len(self.values) else self.span[-1:]
        if not self._is_heading(k - 1) or self.counts[k - 1] < self.counts[k]:
            return False
        if NUMBER in self.kinds[k] or self._recurs(k, self.left):
            return False
        given = [row[m] for m in over if self.kinds[k, m] == TEXT]
        is_named = words.folded(row[self.left]).rstrip(":") in ("unit", "units")
        has_no_labels = self.kinds[k, self.left] in (EMPTY, MISSING)
        has_no_labels &= self._is_complete(Header([k - 1], k))
        is_same = len(over) > 1 and len(given) == len(over) and len(set(given)) == 1
        is_same &= self._is_complete(Header([k - 1], k)) and not words.matches(
            words.CAPTION, row[0]
        )
        return bool(given) and (is_named or has_no_labels or is_same or are_units(given))

    def _names_labels(self, k: int) -> bool:
        """Return whether a row has text over the label columns only, and none of it is a label."""
        places = np.flatnonzero(self.filled[k])
        return bool((self.kinds[k, places] == TEXT).all()) and not any(
            self._recurs(k, m) for m in places.tolist()
        )

    def _names_values(self, k: int) -> bool:
        """Return whether a row names all the values at once, as pandas does above a pivot table."""
        cells = {self.sheet.columns[m][k] for m in self.span} - {""} if k >= 0 else set()
        is_sectioned = np.count_nonzero(~self.filled[k + 1 :, self.values].any(axis=1)) > 1
        return len(cells) == 1 and not self.filled[k, self.left] and not is_sectioned

    def _numbers(self, k: int, places: Array) -> Vector:
        numbers = np.array([self.sheet.columns[m].rough[k] for m in places])
        return numbers[~np.isnan(numbers)]

    def _has_numbers_as_headings(self, k: int, below: int) -> bool:
        """Return whether a row such as "month, 2023, 2024" is a header, or refuse if unsure."""
        numbers = self._numbers(k, self.values)
        kind, kind_below = self.kinds[k, self.left], self.kinds[below, self.left]
        row, next_row = ([c.rough[j] for c in self.sheet.columns] for j in (k, below))
        # Values often grow with their headings, so numbers in order have to match closely.
        tolerance = 0.02 if words.is_ordered(numbers) else 0.2
        is_like_data = are_alike(np.array(row), np.array(next_row), tolerance)
        are_years = words.are_years(numbers) and not words.are_years(
            self._numbers(below, self.rest)
        )
        if kind == NUMBER:
            return self._numbers_columns(k, below) or (
                are_years and words.are_years(self._numbers(k, self.span))
            )
        if kind == MISSING or self._recurs(k, self.left) or MISSING in self.kinds[k]:
            return False
        if are_years or (
            kind == EMPTY and kind_below == TEXT and not self._is_entry_without_label(k)
        ):
            return True
        if kind == EMPTY:  # above a column of numbers: the corner, or a hole in a bare matrix
            if len(numbers) and words.is_run(numbers) and numbers[0] == 0:
                return True
            if TEXT in self.kinds[k] and not self._is_entry_without_label(k):
                return True  # it heads labels after row numbers
            if not words.is_ordered(numbers):
                return self._is_periodic(numbers)
            side = self.sheet.columns[self.left].rough[below : len(self.kinds)]
            if words.are_years(side[:3]):
                return True
            if is_like_data:
                return False
            if len(side) > 3 and side[0] in (0, 1) and words.is_run(side):
                return True
            return (words.is_run(numbers) and numbers[0] == 1) or self._refuse_to_guess(k)
        if len(self.values) > 1 or not self._is_first_repeated():
            return self._names_wide_columns(k, below, numbers, is_like_data)
        # As in "site, month, 2024".
        if any(self._recurs(k, m) for m in self.span[:-1]):
            return False
        return NUMBER in self.kinds[below, self.span[:-1]] or (
            len(self.kinds) > SHORT_SHEET and self._refuse_to_guess(k)
        )

    def _names_wide_columns(self, k: int, below: int, numbers: Vector, is_like_data: bool) -> bool:
        """Return whether the numbers after a text in row k head the columns of a wide table."""
        corner, label = (self.sheet.columns[self.left][j] for j in (k, below))
        if words.matches(words.LABEL, corner) and not words.series([corner, label]):
            return True
        if self._is_periodic(numbers) and k and self.filled[k - 1, self.rest].any():
            return True
        if len(set(numbers)) < len(numbers) or not self.filled[k, self.values].all():
            return False
        if words.period(label):
            return not words.period(corner)
        if self.is_numeric[self.left]:
            return not all(self._recurs(k, m) for m in self.span[1:-1][:40]) or len(numbers) < 2
        if words.series([corner, label]) or len(numbers) < 2 or self._is_first_repeated():
            return False
        if words.is_run(numbers) and numbers[0] in (0, 1) and not is_like_data:
            return True
        return False if is_like_data and not words.is_run(numbers) else self._refuse_to_guess(k)

    def _is_first_repeated(self) -> bool:
        codes = self.sheet.columns[self.left].coded[1][: len(self.kinds)]
        return bool(np.bincount(codes[self.filled[:, self.left]]).max() > 1)

    def _is_entry_without_label(self, k: int) -> bool:
        """Return whether a row that lacks its first label is an entry all the same."""
        return any(self.kinds[k, m] == TEXT and self._recurs(k, m) for m in self.rest[:40])

    @staticmethod
    def _is_periodic(numbers: Vector) -> bool:
        """Return whether numbers run as 1, 2, 1, 2 or as 1, 1, 2, 2, like a level of headings."""
        distinct = np.array(list(dict.fromkeys(numbers.tolist())))
        times = len(numbers) // max(1, len(distinct))
        patterns = np.tile(distinct, times), np.repeat(distinct, times)
        return min(times, len(distinct)) > 1 and any(np.array_equal(numbers, p) for p in patterns)

    def _numbers_columns(self, k: int, below: int) -> bool:
        """Return whether a row is 0, 1, 2, ..., as pandas heads unnamed columns."""
        cells = [str(self.sheet.columns[m][k]) for m in self.span]
        if len(cells) < 3 or cells != [*map(str, range(len(cells)))]:
            return False
        last = self.sheet.columns[self.span[-1]]
        values = [last[j] for j in range(below, min(len(self.kinds), 1000))]
        return all("." in str(value) for value in values if value != "") or self._refuse_to_guess(k)

    def _refuse_to_guess(self, k: int) -> NoReturn:
        choice = f"{option('header', True)} or {option('header', False)}"
        raise error_at(
            self.sheet.lines[k], f"this may be an entry or a header; say which: {choice}"
        )
