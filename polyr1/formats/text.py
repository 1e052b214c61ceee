"""From a text file's bytes to a sheet of cells, guessing the encoding and the delimiter."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from polyr1.errors import InputError
from polyr1.support.options import option
from polyr1.support.resources import require_memory
from polyr1.tables.cells import DIGITS, TEXT, kind_of
from polyr1.tables.table import MAX_CELLS, Sheet, error_at, require_cells

SAMPLE_LINES = 300
BULK_CHARACTERS = 300_000  # from here on, loading PyArrow pays
EDGE_LINES = 30  # at either end of a large file, where titles and notes stand
# The byte-order marks of the encodings that take several bytes for every character.
WIDE_MARKS = {
    "\ufeff".encode(name): name for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
}
SEPARATOR = re.compile(r'"?sep=(.)"?(?=[\r\n])')  # Excel's way to declare the delimiter
# A run of accented letters, or a character of UTF-8, shows that Windows-1252 is the wrong guess.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return a file's text, with accents in their composed form."""
    return unicodedata.normalize("NFC", decoded(data, encoding)[0])


def decoded(data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return a file's text and its encoding: Unicode where it shows itself, else Windows-1252."""
    guesses = [name for mark, name in WIDE_MARKS.items() if data.startswith(mark)]
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if not guesses and max(even, odd) > len(data[:400]) / 5:
        guesses = ["utf-16-be" if even > odd else "utf-16-le"]
    for name in [encoding] if encoding else guesses or ["utf-8", "cp1252"]:
        try:
            text = data.decode(name).replace("\ufeff", "").rstrip("\0\x1a")
        except (UnicodeError, LookupError):
            continue
        if name == "cp1252" and not encoding and (odd_bytes := NOT_WESTERN.search(data)):
            line = 1 + data.count(b"\n", 0, odd_bytes.start())
            raise error_at(
                line, f"this is neither UTF-8 nor Western text; give {option('encoding')}"
            )
        if "\0" not in text:
            return text, name
    raise InputError(f"it is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}")


def require_size(text: str, delimiter: str = " ") -> None:
    """Refuse a text with too many rows or cells, before it is split."""
    rows, cells = text.count("\n") or text.count("\r"), text.count(delimiter)
    require_cells(rows, cells)
    require_memory(200 * rows + 70 * cells, "reading it", "save it as .npz")


def split(text: str, delimiter: str | None = None) -> Sheet:
    """Split a text at the delimiter that makes the most regular table of it."""
    if declared := SEPARATOR.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"the delimiter must be one character, not {delimiter!r}")
    sample = "".join(islice(io.StringIO(text[:200_000], newline=""), SAMPLE_LINES))
    delimiter = delimiter or max("\t;|, ", key=lambda each: _regularity(sample, each))
    if len(text) > MAX_CELLS or text.isspace():  # any other is quickly split, and checked then
        require_size(text, delimiter)
    return _in_bulk(text, delimiter) or _row_by_row(text, delimiter)


def _row_by_row(text: str, delimiter: str) -> Sheet:
    require_size(text, delimiter)
    numbered = list(_rows(text, delimiter))
    return Sheet.of([row for _, row in numbered], [line for line, _ in numbered], delimiter)


def _in_bulk(text: str, delimiter: str) -> Sheet | None:
    """Return the same sheet as `_row_by_row`, with the middle of a large text left to PyArrow."""
    start, end = 0, len(text)
    for _ in range(EDGE_LINES):
        start, end = text.find("\n", start) + 1 or len(text), max(0, text.rfind("\n", 0, end))
    if end - start < BULK_CHARACTERS:
        return None
    head, tail = text[:start], text[end + 1 :]
    try:
        # A cell that the head leaves open would swallow this last row.
        *above, (first_line, last) = _rows(head + "end", delimiter)
        below = list(_rows(tail, delimiter))
    except InputError:
        return None
    if last != ["end"]:
        return None
    from polyr1.formats.bulk import with_bulk  # only now is PyArrow loaded

    return with_bulk(above, text[start : end + 1], first_line, below, delimiter)


def records(text: str, delimiter: str) -> Iterator[tuple[int, int, list[str]]]:
    """Yield the first and the last line of each row, and its cells."""
    file = io.StringIO(text, newline="")
    source = (" ".join(line.split()) for line in file) if delimiter == " " else file
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            yield line, reader.line_num, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise error_at(line, f"{error}; is a quotation mark left open?") from None


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    for line, _, row in records(text, delimiter):
        if any(cells := [cell.strip() for cell in row]):
            yield line, cells


def _regularity(sample: str, delimiter: str) -> tuple[float, int]:
    """Score a delimiter by the share of regular rows with a number; break ties by their cells."""
    try:
        rows = [row for _, row in _rows(sample, delimiter)] if delimiter in sample else []
    except InputError:
        return 0, 0
    # With the wrong delimiter, the right one is left inside the cells.
    plausible = [row for row in rows if len(row) > 1 and any(map(_is_value, row))]
    width, count = (Counter(map(len, plausible)).most_common(1) or [(0, 0)])[0]
    is_clean = not any(mark in cell for row in plausible[-3:] for cell in row for mark in "\t;")
    if is_clean and delimiter != " ":  # a wide table may have short rows
        width, count = max(map(len, plausible), default=0), len(plausible)
    return count >= len(rows) / 2 > 0 or count / (1 + len(rows)), (width > 2) + is_clean


def _is_value(cell: str) -> bool:
    return DIGITS.fullmatch(cell) is not None or kind_of(cell) != TEXT
