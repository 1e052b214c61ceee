"""Cells and columns. A cell contains nothing, a number in one of its many spellings, or text.

A cell is a `str` as it was typed, or the number or other object that its file stores. Columns are
dictionary-encoded, so that a million rows cost little more than their distinct cells.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from polyr1.support.arrays import Array, Vector

TableCell: TypeAlias = Any

EMPTY, MISSING, NUMBER, TEXT = range(4)  # the kinds of cell
MISSING_WORDS = {"na", "nan", "n/a", "#n/a", "<na>", "null", "none"}
MISSING_WORDS |= {"-", "--", "–", "—", "−", ".", "..", "...", "…", ":", "?"}

PLAIN = {m: rf"[-+]?([0-9]+[{m}]?[0-9]*|[{m}][0-9]+)([eE][-+]?[0-9]+)?" for m in ".,"}
DIGITS = re.compile(r"[-+−]?[.,]?[0-9][0-9.,'’ \xa0\u202f]*([eEdD][-+−]?[0-9]+)?")
GROUPED = {
    ".": re.compile(
        r"([0-9]*|[1-9][0-9]{0,2}([,' ][0-9]{3})+|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3})"
        r"(\.[0-9]*)?(e[-+]?[0-9]+)?"
    ),
    ",": re.compile(r"([0-9]*|[1-9][0-9]{0,2}([.' ][0-9]{3})+)(,[0-9]*)?(e[-+]?[0-9]+)?"),
}
ASCII = str.maketrans("−’\xa0\u202fEDd", "-'  eee")
CURRENCY = (
    r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪฿₴₫₦¢]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|SEK|NOK|DKK|PLN|BRL"
    r"|kr\.?|zł|Kč"
)
UNIT = re.compile(rf"^[-+−(]?(?P<before>(?:{CURRENCY})\s*)|(?P<after>\s?(?:{CURRENCY}|%))\)?$")
# A quick test that most labels fail, in a syntax that PyArrow shares.
MAY_BE_VALUE = rf"(?s).{{0,4}}|[^A-Za-z]*([eEdD][^A-Za-z]*)?|.*({CURRENCY}).*"
_PLAIN = {mark: re.compile(pattern) for mark, pattern in PLAIN.items()}
_MAY_BE_VALUE = re.compile(MAY_BE_VALUE)
FORMULA = re.compile(r"'*[-=+@\t\r]")  # text that a spreadsheet might run, if it begins so


def kind_of(cell: TableCell) -> int:
    """Return EMPTY, MISSING, NUMBER or TEXT."""
    if not isinstance(cell, str):
        return TEXT if math.isnan(rough_number(cell)) else NUMBER
    if not (text := cell.strip()):
        return EMPTY
    if text.lower() in MISSING_WORDS:
        return MISSING
    return TEXT if math.isnan(rough_number(text)) else NUMBER


def plain_number(cell: TableCell, mark: str) -> float:
    """Return the value of a number, or of text such as -1.5e3 with this decimal mark; else NaN."""
    if isinstance(cell, str):
        return float(cell.replace(",", ".")) if _PLAIN[mark].fullmatch(cell) else math.nan
    try:
        return math.nan if isinstance(cell, bytes | complex) else float(cell)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return math.nan


def rough_number(cell: TableCell) -> float:
    """Return a cell's number under the first decimal mark that fits. It only guides guesses."""
    if not math.isnan(number := plain_number(cell, ".")) or not isinstance(cell, str):
        return number
    if not _MAY_BE_VALUE.fullmatch(cell):
        return math.nan
    if not math.isnan(number := plain_number(cell, ",")):
        return number
    amounts = (amount(cell, mark) for mark in ".,")
    return next((each for each in amounts if each is not None), math.nan)


def bare_number(text: str, mark: str) -> float | None:
    """Return the value of digits that may be grouped, as in 1,234.5, or None if they do not fit."""
    digits = text.translate(ASCII)
    if not DIGITS.fullmatch(text) or not GROUPED[mark].fullmatch(digits.lstrip("+-")):
        return None
    return float(re.sub("[,' ]" if mark == "." else "[.' ]", "", digits).replace(",", "."))


def amount(text: str, mark: str) -> float | None:
    """Return a number that may have a currency, a percent sign, or an accountant's brackets.

    >>> amount("$1,120.00", "."), amount("(10,01 €)", ","), amount("11.2%", ".")
    (1120.0, -10.01, 0.112)
    """
    _, digits, after = without_unit(text.strip())
    if digits[:1] + digits[-1:] == "()":
        digits = "-" + digits[1:-1].strip()
    number = bare_number(digits, mark)
    if number is not None and "%" in after and math.isfinite(number):
        return float(f"{number / 100:.15g}")
    return number


def without_unit(text: str) -> tuple[str, str, str]:
    """Return the unit before a number, the rest, and the unit after it. One unit is empty."""
    if not (found := UNIT.search(text)):
        return "", text, ""
    start, end = found.span(found.lastgroup or 0)
    return found["before"] or "", text[:start] + text[end:], found["after"] or ""


def text_of(cell: TableCell) -> str:
    """Return a cell as text, without the apostrophe that keeps a spreadsheet from running it."""
    text = str(cell)
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def label_of(cell: TableCell, decimal: str | None = None) -> Any:
    """Return a label as a number if it is one. Codes such as 007 stay text."""
    if not isinstance(cell, str):
        return cell
    if re.fullmatch(r"-?(0|[1-9][0-9]{0,30})", cell):
        return int(cell)
    numbers = (bare_number(cell, mark) for mark in decimal or ".,")
    number = next((n for n in numbers if n is not None and math.isfinite(n)), None)
    is_code = re.match("0[0-9]", cell) or cell.isdecimal()
    return text_of(cell) if number is None or is_code else number


class Column:
    """A list of the distinct cells, and for each row a code: the index of its cell in that list.

    `is_sorted` says that the distinct cells have an order of their own, as categories do.
    """

    def __init__(
        self, distinct: Sequence[TableCell], codes: Array, is_sorted: bool = False
    ) -> None:
        self._distinct, self._codes, self._is_sorted = distinct, codes, is_sorted

    @staticmethod
    def of(cells: Iterable[TableCell]) -> Column:
        codes: dict[TableCell, int] = {}
        places = np.array([codes.setdefault(cell, len(codes)) for cell in cells], dtype=np.int64)
        return Column(list(codes), places)

    def __getitem__(self, row: int) -> TableCell:
        return self._distinct[self._codes[row]]

    def take(self, rows: Array | slice) -> Column:
        """Return the given rows. Their kinds and rough numbers are kept, if already computed."""
        if isinstance(rows, slice) and rows.indices(len(self.kinds)) == (0, len(self.kinds), 1):
            return self
        taken = self._take(rows)
        known = (name for name in ("kinds", "rough") if name in vars(self))
        vars(taken).update({name: vars(self)[name][rows] for name in known})
        return taken

    def _take(self, rows: Array | slice) -> Column:
        return Column(self._distinct, self._codes[rows], self._is_sorted)

    def rows_like(self, row: int) -> Array:
        """Return the rows that have the same cell as the given one."""
        return np.flatnonzero(self._codes == self._codes[row])

    def rows_starting(self, start: str) -> Array:
        """Return the rows whose text begins with `start`."""
        found = [k for k, cell in enumerate(self._distinct) if str(cell).startswith(start)]
        return np.flatnonzero(np.isin(self._codes, found) if found else [])

    @cached_property
    def coded(self) -> tuple[list[TableCell], Array]:
        """The distinct cells in the order of their appearance, and the code of each row."""
        count = len(self._codes)
        first = np.full(len(self._distinct), count)
        np.minimum.at(first, self._codes, np.arange(count))
        used = np.flatnonzero(first < count)
        used = used if self._is_sorted else used[np.argsort(first[used])]
        first[used] = np.arange(len(used))
        return [self._distinct[k] for k in used.tolist()], first[self._codes]

    def occurring_numbers(self) -> Vector:
        """Return every number that occurs in the column, perhaps with repeats."""
        numbers = np.array([*map(rough_number, self.coded[0])], dtype=float)
        return numbers[~np.isnan(numbers)]

    def plain(self, mark: str) -> Vector:
        """Return each row's `plain_number`."""
        return self._each(lambda cell: plain_number(cell, mark), float)

    @cached_property
    def rough(self) -> Vector:
        """Each row's `rough_number`."""
        return self._each(rough_number, float)

    @cached_property
    def kinds(self) -> Array:
        """Each row's `kind_of`."""
        return self._each(kind_of, np.int8)

    def _each(self, judge: Callable[[TableCell], Any], dtype: type) -> Array:
        return np.array([*map(judge, self._distinct)], dtype=dtype)[self._codes]


class NumberColumn(Column):
    """Floats, with NaN for the empty cells."""

    def __init__(self, numbers: Vector) -> None:
        self.rough = numbers
        self.kinds = np.where(np.isnan(numbers), EMPTY, NUMBER).astype(np.int8)

    def __getitem__(self, row: int) -> TableCell:
        return "" if np.isnan(self.rough[row]) else float(self.rough[row])

    def _take(self, rows: Array | slice) -> Column:
        return NumberColumn(self.rough[rows])

    @cached_property
    def coded(self) -> tuple[list[TableCell], Array]:
        numbers, codes = np.unique(self.rough, return_inverse=True)
        return Column([v if v == v else "" for v in numbers.tolist()], codes).coded

    def occurring_numbers(self) -> Vector:
        return self.rough[self.kinds == NUMBER]

    def plain(self, mark: str) -> Vector:
        return self.rough


def as_slice(rows: Array) -> Array | slice:
    """Return rising rows as a slice if they have no gap, since a slice costs nothing to take."""
    is_whole = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
    return slice(int(rows[0]), int(rows[-1]) + 1) if is_whole else rows
