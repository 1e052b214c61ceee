"""Reading the values of a table, all under one decimal mark and one unit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from polyr1.errors import InputError
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.display import shortened
from polyr1.support.options import option
from polyr1.tables.cells import DIGITS, NUMBER, TEXT, Column, amount, without_unit
from polyr1.tables.table import error_at

RowError = Callable[[int, str], InputError]  # makes the error for a row and a message
MANY_GROUPED = 3  # from so many cells like "1,234" in a comma-separated file on, it is 1234
SHOWN_DIGITS = 8
UNLIKE = "is not written like the other numbers"


@dataclass(frozen=True)
class Notation:
    """How a table writes its numbers: the decimal mark, and a unit before or after them."""

    mark: str = "."
    before: str = ""
    after: str = ""
    remarks: tuple[str, ...] = ()

    def written(self, number: float) -> str:
        """Return a number as the table would write it.

        >>> Notation(",", after=" %").written(-0.1125)
        '-11,25 %'
        """
        size = abs(number) * (100 if "%" in self.after else 1)
        digits = f"{float(f'{size:.{SHOWN_DIGITS}g}'):.15g}".replace(".", self.mark)
        return ("-" if number < 0 else "") + self.before + digits + self.after


def read_values(
    columns: Sequence[Column], refuse: RowError, decimal: str | None, delimiter: str
) -> tuple[Matrix, Notation]:
    """Return the columns' numbers, with NaN for the holes, and how they are written."""
    kinds = np.transpose([column.kinds for column in columns])
    if (kinds == TEXT).any():
        row, place = np.argwhere(kinds == TEXT)[0]
        cell = shortened(columns[place][row], 40)
        cause = "is not a number; leave the cell empty if it was not observed"
        raise refuse(row, f'the value "{cell}" {UNLIKE if DIGITS.fullmatch(cell) else cause}')
    usual = decimal or ("," if delimiter == ";" else ".")
    values, notation = np.transpose([c.plain(usual) for c in columns]), Notation(usual)
    if (np.isnan(values) & (kinds == NUMBER)).any():
        notation = _NumberTexts(columns, refuse).notation(usual, decimal, delimiter)
        values = np.column_stack([_amounts(column, notation.mark) for column in columns])
    if np.isinf(values).any():
        raise refuse(np.argwhere(np.isinf(values))[0, 0], "the value is too large for a float")
    return values, notation


def to_floats(
    cells: Sequence[str], lines: Sequence[int], decimal: str | None = None, delimiter: str = ""
) -> Vector:
    """Return a list of texts as numbers, with NaN for the missing ones."""

    def refuse(row: int, message: str) -> InputError:
        return error_at(lines[row], message)

    return read_values([Column.of(cells)], refuse, decimal, delimiter)[0][:, 0]


def _amounts(column: Column, mark: str) -> Vector:
    distinct, codes = column.coded
    numbers = [amount(cell, mark) if isinstance(cell, str) else cell for cell in distinct]
    return np.array(numbers, dtype=float)[codes]


class _NumberTexts:
    """The distinct numbers that are written as text, from which the notation is inferred."""

    def __init__(self, columns: Sequence[Column], refuse: RowError) -> None:
        self.refuse = refuse
        self.first_row: dict[str, int] = {}
        for column in columns:
            distinct, codes = column.coded
            rows = np.unique(codes, return_index=True)[1]
            for cell, row, kind in zip(distinct, rows.tolist(), column.kinds[rows].tolist()):
                if kind == NUMBER and isinstance(cell, str):
                    self.first_row[cell] = min(row, self.first_row.get(cell, row))
        self.texts = sorted(self.first_row, key=self.first_row.__getitem__)

    def notation(self, usual: str, decimal: str | None, delimiter: str) -> Notation:
        before, after = self._unit()
        other = "." if usual == "," else ","
        tried = decimal or usual + other
        misfits = {m: [text for text in self.texts if amount(text, m) is None] for m in tried}
        marks = [mark for mark, texts in misfits.items() if not texts]
        if not marks:
            raise self._refusal(min(misfits.values(), key=len)[0], UNLIKE)
        if len(marks) == 1:
            return Notation(marks[0], before, after)
        doubtful = [text for text in self.texts if other in without_unit(text)[1]]
        if not doubtful:
            return Notation(usual, before, after)
        if before.strip() in ("$", "£", "¥", "₹", "US$") and other == ",":
            return Notation(".", before, after)
        if delimiter == "," and len(doubtful) >= MANY_GROUPED:
            remark = (
                f'the comma in "{doubtful[0]}" is read as grouping thousands; '
                f"{option('decimal', ',')} makes it the decimal mark"
            )
            return Notation(".", before, after, (remark,))
        raise self.refuse(
            self.first_row[doubtful[0]],
            f'in "{doubtful[0]}", the "{other}" may mark decimals or thousands; name the '
            f"decimal mark with {option('decimal')}",
        )

    def _unit(self) -> tuple[str, str]:
        """Return the unit of all cells. Some may omit a currency, but none a percent sign."""
        units: dict[str, tuple[str, str, str]] = {}
        for text in self.texts:
            before, digits, after = without_unit(text.strip())
            if before or after or digits.strip("0.,"):
                units.setdefault((before + after).strip(), (text, before, after))
        named = [found for unit, found in units.items() if unit or "%" in units]
        if len(named) > 1:
            raise self._refusal(named[1][0], f'is in another unit than "{named[0][0]}"')
        return named[0][1:] if named else ("", "")

    def _refusal(self, text: str, cause: str) -> InputError:
        return self.refuse(self.first_row[text], f'the value "{shortened(text, 40)}" {cause}')
