"""Reading Excel workbooks."""

import io
import posixpath
import re
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time
from typing import Any
from xml.etree import ElementTree

import numpy as np

from polyr1.errors import InputError, LimitError, optional
from polyr1.support.display import abridged
from polyr1.support.files import open_archive, reading
from polyr1.support.options import option
from polyr1.support.resources import quiet
from polyr1.tables.cells import NUMBER, TableCell, kind_of
from polyr1.tables.table import MAX_CELLS, MERGED, UNCOMPUTED, Sheet

MAX_ROWS = 1_048_576  # Excel's own limit
FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >/]")
MERGE_TAG = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+[0-9]+:[A-Z]+[0-9]+)")
ESCAPED = re.compile(r"_x(FFF[EF]|000D)_")  # how a workbook spells what XML cannot hold

Unusable = dict[tuple[int, int], str]


def read_xlsx(data: bytes, name: str | None) -> tuple[Sheet, str]:
    """Return the named sheet, or the only one that contains a table, and its name."""
    openpyxl, archive = optional("openpyxl", "xlsx"), open_archive(data)
    unusable: Unusable = {}
    with reading(".xlsx workbook"):
        with quiet():
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            name = _chosen(book.worksheets, name)
            rows = [[*map(_cell, row)] for row in _values(book[name])]
        parts = part_names(archive, name)
        xml = archive.read(parts["sheet"])
        if FORMULA_TAG.search(xml):
            is_stale = re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(parts["book"]))
            unusable = dict.fromkeys(_uncomputed(xml, bool(is_stale)), UNCOMPUTED)
        for line, place in unusable:
            rows[line - 1][place] = "#N/A"
        for reference in MERGE_TAG.findall(xml):
            unusable |= _unmerge(rows, *openpyxl.utils.range_boundaries(reference.decode()))
    kept = [(line, row) for line, row in enumerate(rows, start=1) if any(c != "" for c in row)]
    sheet = Sheet.of([row for _, row in kept], [line for line, _ in kept])
    lengths = np.full(len(kept), len(sheet.columns))  # a workbook has no short rows
    return replace(sheet, lengths=lengths, unusable=unusable), name


def part_names(archive: zipfile.ZipFile, name: str) -> dict[str, str]:
    """Return where the "book", its "styles" and the named "sheet" lie in a workbook's archive."""

    def links(part: str) -> list[tuple[dict[str, str], str]]:
        folder, file = posixpath.split(part)
        root = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", file + ".rels")))
        paths = (posixpath.join("/", folder, link.attrib["Target"]) for link in root)
        return [(link.attrib, posixpath.normpath(path)[1:]) for link, path in zip(root, paths)]

    book = next(path for link, path in links("") if link["Type"].endswith("/officeDocument"))
    sheets = ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
    own = next(sheet for sheet in sheets if sheet.get("name") == name)
    key = next(value for attribute, value in own.items() if attribute.endswith("}id"))
    parts = {"book": book}
    for link, path in links(book):
        if link["Id"] == key or link["Type"].endswith("/styles"):
            parts["sheet" if link["Id"] == key else "styles"] = path
    return parts


def _chosen(sheets: Sequence[Any], name: str | None) -> str:
    names = [sheet.title for sheet in sheets]
    if name is None:
        tables = [sheet.title for sheet in sheets if len(sheets) == 1 or _holds_table(sheet)]
        if len(tables) <= 1:
            return str((tables or names)[0])
    elif name in names:
        return name
    listed = abridged([*map(repr, names)])
    raise InputError(f"choose among its sheets {listed} with {option('sheet')}")


def _holds_table(sheet: Any) -> bool:
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sum(sum(cell is not None for cell in row) > 2 for row in rows) > 1


def _values(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs write wrong ones
    cells = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True)):
        if count >= MAX_ROWS or (cells := cells + len(row)) > MAX_CELLS:
            raise LimitError(f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        yield row


def _cell(value: Any) -> TableCell:
    if type(value) in (int, float):
        return value
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    text = ESCAPED.sub(lambda code: chr(int(code[1], 16)), "" if value is None else str(value))
    return unicodedata.normalize("NFC", text.strip())


def _uncomputed(xml: bytes, is_stale: bool) -> Iterator[tuple[int, int]]:
    """Yield the line and column of each formula that no program has computed.

    Some writers store no result. Others store 0, and ask for the workbook to be computed anew.
    """
    to_place, line = optional("openpyxl.utils", "xlsx").coordinate_to_tuple, 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.endswith("}row"):
            line, column = int(row.get("r", line + 1)), 0
            for cell in row:
                column = to_place(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                result = cell.findtext("{*}v") or ""
                is_unset = (not result and cell.get("t") != "str") or (is_stale and result == "0")
                if is_unset and cell.find("{*}f") is not None:
                    yield line, column - 1
            row.clear()


def _unmerge(rows: list[list[TableCell]], left: int, top: int, right: int, bottom: int) -> Unusable:
    """Repeat a merged label on each of its rows. A heading spans to the right by itself."""
    if top > len(rows) or left > len(rows[top - 1]) or (cell := rows[top - 1][left - 1]) == "":
        return {}
    for row in rows[top:bottom]:
        if any(each != "" for each in row):
            row += [""] * (left - len(row))
            row[left - 1] = cell
    return {(top, left - 1): MERGED} if kind_of(cell) == NUMBER else {}
