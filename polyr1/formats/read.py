"""Reading tensors, matrices and lists of entries. `docs/files.md` describes the formats."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyr1.errors import InputError
from polyr1.formats.arrays import read_array
from polyr1.formats.matlab import mat_to_npz
from polyr1.formats.parquet import MAGIC, read_parquet
from polyr1.formats.refill import Original
from polyr1.formats.text import decode, split
from polyr1.formats.tns import TOOLBOX_KINDS, read_tns
from polyr1.formats.xlsx import read_xlsx
from polyr1.support.arrays import Array, Matrix
from polyr1.support.files import PathLike, checked_path, naming, read_bytes
from polyr1.support.options import option
from polyr1.tables.cells import DIGITS, label_of, text_of
from polyr1.tables.dataframes import read_frame
from polyr1.tables.entries import Choices, Entries
from polyr1.tables.headers import MAX_PREAMBLE, find_table
from polyr1.tables.layout import read_table
from polyr1.tables.table import UNCOMPUTED, Sheet, error_at
from polyr1.tables.values import to_floats
from polyr1.tensor.data.partial import PartialTensor

ARRAYS = ".npy", ".npz", ".mat"
OWN_LAYOUT = "has a layout of its own; leave out the options for wide tables"
SIZE = r"(?:\d[\d.,]{0,400}|[.,]\d{1,400})(?:[eE][+-]?\d{1,9})?"
UNIT = "(?:im|[ijIJ])"
IMAGINARY_UNIT = re.compile(rf"[\d+-][ *]?{UNIT}\b")
SPACED_SIGN = re.compile(rf" ([+-]) (?=(?:{SIZE}[ *]?)?{UNIT}\b)")  # as MATLAB prints 1 + 2i
COMPLEX = re.compile(
    rf"(\()?(?:(?P<real>[+-]?{SIZE}) ?(?=[+-]))?(?P<sign>\+-|[+-])? ?"
    rf"(?:(?P<size>{SIZE})[ *]?)?{UNIT}(?(1)\))"
)
TOOLBOX_START = re.compile(rf"\s*({'|'.join(TOOLBOX_KINDS)})\s*[\r\n]\s*\d+\s*[\r\n]")


def read_tensor(
    path: PathLike,
    *,
    layout: str = "auto",
    columns: Sequence[str] | None = None,
    row_labels: int | None = None,
    keep_totals: bool = False,
    header: bool | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    variable: str | None = None,
) -> PartialTensor:
    """Read observed entries from a table, a .tns file or an array, gzipped or not.

    A table (.csv, .tsv, .txt, .xlsx, .parquet) is long, with a row for each observation, or wide,
    with labels on the left and on top. An entry that a file does not list is unobserved, and not
    zero. The tensor keeps the labels in `labels`, and how the table was understood in `source`.

    The options settle what a file leaves ambiguous, and an error says when one is needed.

    Args:
        layout: "long" or "wide"; by default the table decides.
        columns: The headings of the index columns and then of the value. With layout="wide", the
            headings of the columns to use.
        row_labels: How many columns on the left of a wide table hold labels.
        keep_totals: Take totals and subtotals as data.
        header: Whether a table's first row names its columns.
        decimal: The decimal mark, "." or ",".
        sheet: The sheet of a workbook.
        variable: The array in a .npz or .mat file.
    """
    choices = Choices.checked(layout, columns, row_labels, keep_totals, decimal)
    data, suffix = read_bytes(path), _suffix(path)
    with naming(path):
        if suffix in ARRAYS:
            if row_labels is not None:
                raise InputError(f"an array {OWN_LAYOUT}")
            array, mask = _array(data, suffix, variable)
            if np.iscomplexobj(array):
                raise InputError("the array holds complex values, not real numbers")
            labels = [range(1, n + 1) for n in array.shape] if suffix == ".mat" else None
            return PartialTensor.from_array(array, mask, labels=labels)
        if suffix == ".parquet" or data[:4] == MAGIC == data[-4:]:
            return PartialTensor.from_entries(read_frame(read_parquet(data), choices))
        if (text := _text(data, encoding)) is None:
            cells, sheet = read_xlsx(data, sheet)
        elif suffix == ".tns" or TOOLBOX_START.match(text[:99]):
            if row_labels is not None or layout == "wide":
                raise InputError(f"a .tns file {OWN_LAYOUT}")
            return read_tns(text, decimal)
        else:
            cells, sheet = split(text, delimiter), None
        entries = _entries(cells, header, choices)
        original = Original(data, encoding, cells.delimiter, sheet) if entries.source.grid else None
        source = replace(entries.source, original=original)
        return PartialTensor.from_entries(replace(entries, source=source))


def _entries(cells: Sheet, header: bool | None, choices: Choices) -> Entries:
    try:
        choices = choices.among(map(cells.row, range(min(len(cells.lines), MAX_PREAMBLE))))
        entries = read_table(find_table(cells, header, choices.columns), choices)
        if not len(entries.values):
            raise InputError("there are no observed entries")
        return entries
    except InputError as error:
        lines = [line for (line, _), reason in cells.unusable.items() if reason == UNCOMPUTED]
        if lines and not str(error).startswith("line "):  # the likely cause of the confusion
            raise error_at(lines[0], UNCOMPUTED) from None
        raise


def read_matrix(path: PathLike, decimal: str | None = None, variable: str | None = None) -> Matrix:
    """Read a square matrix, real or complex, from an array file or a table of its rows."""
    data, suffix = read_bytes(path), _suffix(path)
    with naming(path):
        if suffix in ARRAYS:
            return _array(data, suffix, variable)[0]
        sheet = read_xlsx(data, None)[0] if (text := _text(data)) is None else _matrix_sheet(text)
        rows = [
            (line, [cell for cell in sheet.row(k) if cell != ""])
            for k, line in enumerate(sheet.lines.tolist())
        ]
        side = len(rows[-1][1]) if rows else 0
        # One column more than there are rows of numbers contains the rows' names.
        is_named = (
            side > 2 and len(rows) >= side - 1 and len(rows[-min(side, len(rows))][1]) != side
        )
        first = 1 if is_named else 0
        side -= first
        for line, row in rows[: max(0, len(rows) - side)]:
            above = [*map(str, row)]
            is_numbering = above == [*map(str, range(side))]  # as pandas heads the columns
            is_numeric = all(DIGITS.fullmatch(c) or IMAGINARY_UNIT.search(c) for c in above)
            if len(above) > 1 and is_numeric and not is_numbering:
                raise error_at(line, f"the matrix has more rows than its {side} columns")
        for line, row in rows[-side:]:
            if len(row) != first + side or len(rows) < side:
                raise error_at(line, f"expected {side} rows of {side} numbers")
        cells = [(cell, line) for line, row in rows[-side:] for cell in row[first:]]
        if not cells:
            raise InputError("there is no matrix in it")
        texts, lines = zip(*cells)
        real, imaginary = zip(*map(_complex_parts, texts))
        if not any(imaginary):
            return to_floats(texts, lines, decimal, sheet.delimiter).reshape(side, side)
        parts = [*real, *(part or "0" for part in imaginary)]
        R, S = to_floats(parts, 2 * lines, decimal, sheet.delimiter).reshape(2, side, side)
        return R + 1j * S


def _matrix_sheet(text: str) -> Sheet:
    """Split a matrix's text. With complex entries, its last line shows the delimiter."""
    if not IMAGINARY_UNIT.search(text):
        return split(text)
    last = text.strip().splitlines()[-1]
    return split(SPACED_SIGN.sub(r"\1", text), next((c for c in "\t;|," if c in last), " "))


def _complex_parts(cell: Any) -> tuple[Any, str]:
    """Split a cell into its real and imaginary parts. Any other cell stays as it is.

    >>> [_complex_parts(cell) for cell in ("(1e-3-0.2j)", "0,5 + 2i", "-i", "(2)")]
    [('1e-3', '-0.2'), ('0,5', '2'), ('0', '-1'), ('(2)', '')]
    """
    if not (
        match := isinstance(cell, str) and COMPLEX.fullmatch(cell.replace("\N{MINUS SIGN}", "-"))
    ):
        return cell, ""
    sign = "-" if (match["sign"] or "").count("-") else ""
    return match["real"] or "0", sign + (match["size"] or "1")


def read_entries(path: PathLike, tensor: PartialTensor) -> Array:
    """Read a table of labels, a row for each entry, and return the tensor's indices for them."""
    data, indices = read_bytes(path), []
    with naming(path):
        text = _text(data)
        sheets = (
            [read_xlsx(data, None)[0]] if text is None else (split(text, mark) for mark in ",;\t ")
        )
        sheet = max(sheets, key=lambda s: np.sum(s.lengths >= tensor.order))
        header = [name.lower() for name in tensor.names]
        for line, row in sheet.texts():
            try:
                indices.append(locate_cells(tensor, row[: tensor.order]))
            except InputError as error:
                is_header = [cell.lower() for cell in row[: tensor.order]] == header
                if not (is_header or (line == sheet.lines[0] and _names_nothing(tensor, row))):
                    raise error_at(line, str(error)) from None
        if not indices:
            raise InputError("it lists no entries")
    return np.array(indices)


def locate_cells(tensor: PartialTensor, cells: list[str]) -> tuple[int, ...]:
    """Return the index of the entry whose labels are written in the cells."""
    if len(cells) != tensor.order:
        raise InputError(f"an entry needs {tensor.order} labels, for {', '.join(tensor.names)}")
    return tuple(
        axis.place(text_of(cell) if isinstance(axis.labels[0], str) else label_of(cell))
        for axis, cell in zip(tensor.axes, cells)
    )


def _names_nothing(tensor: PartialTensor, row: list[str]) -> bool:
    return not any(
        DIGITS.fullmatch(cell) or (isinstance(labels, tuple) and cell in labels)
        for labels, cell in zip(tensor.labels, row)
    )


def _array(data: bytes, suffix: str, variable: str | None) -> tuple[Array, Array | None]:
    try:
        if suffix == ".mat":
            return read_array(mat_to_npz(data, variable), ".npz", None)
        return read_array(data, suffix, variable)
    except InputError as error:  # the process that reads .mat files does not know of flags
        raise InputError(str(error).replace("variable=", option("variable"))) from None


def _text(data: bytes, encoding: str | None = None) -> str | None:
    """Return a file's text, or None for a workbook."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or a locked Excel file; save it as .xlsx or .csv")
    return None if data.startswith(b"PK\x03\x04") else decode(data, encoding)


def _suffix(path: PathLike) -> str:
    return checked_path(str(path).lower().removesuffix(".gz")).suffix
