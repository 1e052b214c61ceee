"""Filling the holes of a user's own file, and changing nothing else in it."""

from __future__ import annotations

import codecs
import csv
import io
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.dom import minidom

from polyr1.errors import optional
from polyr1.formats.sheets import Label, Outlier, Predicted, escaped
from polyr1.formats.text import WIDE_MARKS, decode, decoded, records, split
from polyr1.formats.xlsx import part_names, read_xlsx
from polyr1.support.files import open_archive
from polyr1.tables.cells import TableCell, label_of
from polyr1.tables.entries import Grid
from polyr1.tables.table import Sheet
from polyr1.tables.values import Notation

Changes = dict[int, dict[int, Predicted | Outlier | str]]  # by line and column
QUOTED = r'"(?:[^"]|"")*"'
BYTE_ORDER_MARKS = WIDE_MARKS | {codecs.BOM_UTF8: "utf-8"}


@dataclass(frozen=True)
class Original:
    """A file's content and how it was split. `sheet` names the sheet of a workbook."""

    data: bytes
    encoding: str | None
    delimiter: str
    sheet: str | None

    def refill(self, grid: Grid, changes: Changes, path: Path) -> bool:
        """Write a changed copy, if the path's ending asks for the same format."""
        suffix = path.suffix.lower()
        if self.sheet is not None:
            return suffix == ".xlsx" and refill_workbook(self.data, self.sheet, changes, path)
        delimiters = {".csv": ",;|", ".tsv": "\t", ".txt": self.delimiter}
        if self.delimiter not in delimiters.get(suffix, ""):
            return False
        refill_text(self.data, self.encoding, self.delimiter, changes, grid.notation, path)
        return True

    def rows(self, grid: Grid) -> list[list[TableCell]]:
        """Return the rows for another format. The row on line n is the nth."""
        sheet = self._split()
        rows: list[list[TableCell]] = [[] for _ in range(sheet.lines[-1])]
        for k, line in enumerate(sheet.lines.tolist()):
            rows[line - 1] = [Label(label_of(cell, grid.notation.mark)) for cell in sheet.row(k)]
        return rows

    def margin(self, grid: Grid) -> tuple[int | None, int]:
        """Return the line of the headings, if there is one, and the first column not in use."""
        sheet = self._split()
        is_above = (sheet.lines < grid.lines.min()) & (sheet.lengths >= grid.places.max())
        return max(sheet.lines[is_above].tolist(), default=None), len(sheet.columns)

    def _split(self) -> Sheet:
        if self.sheet is not None:
            return read_xlsx(self.data, self.sheet)[0]
        return split(decode(self.data, self.encoding), self.delimiter)


def refill_text(
    data: bytes, encoding: str | None, delimiter: str, new: Changes, notation: Notation, path: Path
) -> None:
    """Write a text again, in its own encoding. All but the changed cells is copied as it is."""
    text, encoding = decoded(data, encoding)
    lines, parts = io.StringIO(text, newline="").readlines(), []
    for first, last, cells in records(text, delimiter):
        own = "".join(lines[first - 1 : last])
        safe = (escaped(cell, values_too=False) for cell in cells)
        changes = {place: cell for place, cell in enumerate(safe) if cell != cells[place]}
        changes |= {
            place: cell if isinstance(cell, str) else notation.written(cell)
            for place, cell in new.get(first, {}).items()
            if not isinstance(cell, Outlier)
        }
        parts.append(_with_cells(own, changes, delimiter) if changes else own)
    mark = next((mark for mark in BYTE_ORDER_MARKS if data.startswith(mark)), b"")
    path.write_bytes(mark + "".join(parts).encode(BYTE_ORDER_MARKS.get(mark, encoding)))


def _with_cells(row: str, changes: dict[int, str], delimiter: str) -> str:
    """Return a row's text with some cells replaced, and longer if it lacks them."""
    body, mark = row.rstrip("\r\n"), re.escape(delimiter)
    pattern = rf"({mark} *)((?:{QUOTED})?[^{mark}]*)"
    if delimiter == " ":
        pattern = rf"(\s*)({QUOTED}\S*|\S+)"
    # With the delimiter in front, an empty first cell is found like any other.
    pairs = re.findall(pattern, delimiter + body)
    rest = (delimiter + body)[sum(len(gap + cell) for gap, cell in pairs) :]
    pairs += [(delimiter, "")] * (max(changes) + 1 - len(pairs))
    for place, cell in changes.items():
        csv.writer(file := io.StringIO(), delimiter=delimiter).writerow([cell])
        pairs[place] = pairs[place][0], file.getvalue()[:-2]
    return "".join(map("".join, pairs))[1:] + rest + row[len(body) :]


def refill_workbook(data: bytes, name: str, new: Changes, path: Path) -> bool:
    """Write a workbook again with holes and outliers marked, or return False if that fails.

    It fails where a hole has a formula, or the XML omits the cells' addresses or styles.
    The sheet's XML is edited, because openpyxl would drop charts and the results of formulas.
    """
    archive = open_archive(data)
    parts = part_names(archive, name)
    if "styles" not in parts:
        return False
    documents = {part: minidom.parseString(archive.read(parts[part])) for part in parts}
    styles = _Styles(documents["styles"])
    rows = _children(documents["sheet"], "row")
    if not styles.is_whole or not all(row.hasAttribute("r") for row in rows):
        return False
    for row in rows:
        line = int(row.getAttribute("r"))
        if line in new and not _fill_row(row, line, new[line], styles):
            return False
    if _children(documents["sheet"], "f"):  # totals and the like now have more to add
        for settings in _children(documents["book"], "calcPr"):
            settings.setAttribute("fullCalcOnLoad", "1")
    edited = {parts[part]: each.toxml("UTF-8") for part, each in documents.items()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as copy:
        for member in dict.fromkeys(archive.namelist()):
            copy.writestr(member, edited.get(member) or archive.read(member))
    return True


def _fill_row(row: Any, line: int, numbers: dict[int, Any], styles: _Styles) -> bool:
    utils, listed = optional("openpyxl.utils", "xlsx"), _children(row, "c")
    if not all(cell.hasAttribute("r") for cell in listed):
        return False
    cells = {utils.coordinate_to_tuple(cell.getAttribute("r"))[1] - 1: cell for cell in listed}
    with_numbers = [m for m, cell in cells.items() if cell.getAttribute("t") in ("", "n") and m]
    for place, number in numbers.items():
        old = cells.get(place)
        if isinstance(number, Outlier) and old is not None:
            old.setAttribute("s", styles.marked(old.getAttribute("s"), number.color))
            continue
        if old is not None and _children(old, "f"):
            return False
        # A cell that was never formatted takes after the nearest number.
        nearest = min(with_numbers, key=lambda m: abs(m - place), default=None)
        model = old if old is not None and old.hasAttribute("s") else cells.get(nearest)
        cell = _element(row, "c", r=f"{utils.get_column_letter(place + 1)}{line}")
        style = model.getAttribute("s") if model else ""
        cell.setAttribute("s", styles.marked(style, number.color))
        cell.appendChild(value := _element(row, "v"))
        value.appendChild(row.ownerDocument.createTextNode(repr(number)))
        row.insertBefore(cell, cells.get(min((m for m in cells if m > place), default=None)))
        if old is not None:
            row.removeChild(old)
        cells[place] = cell
    if row.hasAttribute("spans"):
        row.removeAttribute("spans")
    return True


class _Styles:
    """A workbook's cell formats, to which marked copies are added."""

    def __init__(self, document: Any) -> None:
        self.lists = [*_children(document, "fills"), *_children(document, "cellXfs")]
        self.is_whole = len(self.lists) == 2 and bool(_children(self.lists[1], "xf"))
        self.fills: dict[str, str] = {}
        self.copies: dict[tuple[str, str], str] = {}

    def marked(self, style: str, color: str) -> str:
        """Return the number of a format like the given one, in this color."""
        if color not in self.fills:
            fill = _element(self.lists[0], "fill")
            fill.appendChild(pattern := _element(fill, "patternFill", patternType="solid"))
            pattern.appendChild(_element(fill, "fgColor", rgb=color))
            self.fills[color] = self._append(self.lists[0], fill)
        if (style, color) not in self.copies:
            formats = _children(self.lists[1], "xf")
            is_known = style.isdecimal() and int(style) < len(formats)
            copy = formats[int(style) if is_known else 0].cloneNode(True)
            copy.setAttribute("fillId", self.fills[color])
            copy.setAttribute("applyFill", "1")
            self.copies[style, color] = self._append(self.lists[1], copy)
        return self.copies[style, color]

    @staticmethod
    def _append(parent: Any, child: Any) -> str:
        parent.appendChild(child)
        count = len(_children(parent, child.localName))
        parent.setAttribute("count", str(count))
        return str(count - 1)


def _children(node: Any, name: str) -> list[Any]:
    return list(node.getElementsByTagNameNS("*", name))


def _element(sibling: Any, name: str, **attributes: str) -> Any:
    """Return a new element in the namespace of another."""
    tag = f"{sibling.prefix}:{name}" if sibling.prefix else name
    element = sibling.ownerDocument.createElementNS(sibling.namespaceURI, tag)
    for key, value in attributes.items():
        element.setAttribute(key, value)
    return element
