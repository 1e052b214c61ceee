"""Writing rows of cells as a new text file or workbook, in which text always stays text."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from polyr1.errors import InputError, optional
from polyr1.support.display import shortened
from polyr1.tables.cells import FORMULA, TEXT, TableCell, kind_of
from polyr1.tables.values import Notation

MAX_TEXT = 32_767  # Excel's limit for a cell
MAX_DIGITS = 15  # Excel keeps no more of a number
NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")


class Predicted(float):
    """A number that fills a hole. A workbook marks its cell."""

    color = "FFFFF2CC"  # a pale yellow


class Outlier(float):
    """A measurement that a robust fit set aside. A workbook marks its cell."""

    color = "FFF8CBAD"  # a pale red


class Label:
    """A label, which has to come back exactly even where it is a number."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __str__(self) -> str:
        return str(self.value)


def escaped(text: str, values_too: bool = True) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    is_risky = FORMULA.match(text.lstrip(" ")) and (
        values_too or (kind_of(text) == TEXT and not text.startswith("'"))
    )
    return "'" + text if is_risky else text


def write_csv(
    rows: Iterable[Sequence[TableCell]], path: Path, delimiter: str, is_ascii: bool
) -> None:
    """Write a text table. Excel needs a byte-order mark to see UTF-8."""

    def text(cell: TableCell) -> Any:
        if isinstance(cell, Predicted):
            return Notation().written(cell)
        if isinstance(cell, Outlier):
            return repr(float(cell)).removesuffix(".0")
        cell = cell.value if isinstance(cell, Label) else cell
        return cell if cell is None or isinstance(cell, int | float) else escaped(str(cell))

    encoding = "utf-8" if is_ascii else "utf-8-sig"
    with path.open("w", encoding=encoding, errors="backslashreplace", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([*map(text, row)] for row in rows)


def write_xlsx(rows: Iterable[Sequence[TableCell]], path: Path) -> None:
    """Write a workbook of one sheet."""
    openpyxl = optional("openpyxl", "xlsx")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("completion")
    fills = {k: openpyxl.styles.PatternFill("solid", fgColor=k.color) for k in (Predicted, Outlier)}

    def cell(value: TableCell) -> Any:
        if is_label := isinstance(value, Label):
            value = value.value
        if value is None or value == "":
            return None
        is_number = isinstance(value, int | float) and abs(value) < 1e308
        if is_number and (not is_label or float(f"{value:.{MAX_DIGITS}g}") == value):
            # openpyxl would round a float to 16 digits.
            made = openpyxl.cell.WriteOnlyCell(sheet, repr(value + 0))
            made.data_type = "n"
            if isinstance(value, Predicted | Outlier):
                made.fill = fills[type(value)]
            return value if isinstance(value, bool) else made
        text = NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        if len(text) > MAX_TEXT or openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.search(text):
            raise InputError(f"Excel cannot hold the label {shortened(repr(text))}; write .csv")
        made = openpyxl.cell.WriteOnlyCell(sheet, text)
        made.data_type = "s"
        return made

    try:
        for row in rows:
            sheet.append([*map(cell, row)])
    finally:
        book.save(path)
