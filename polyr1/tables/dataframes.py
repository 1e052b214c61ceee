"""pandas DataFrames as tables. pandas itself is not imported here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyr1.errors import InputError
from polyr1.support.options import option
from polyr1.tables.axes import default_name
from polyr1.tables.cells import EMPTY, NUMBER, TEXT, Column, NumberColumn
from polyr1.tables.entries import ADDED_COLUMNS, Choices, Entries
from polyr1.tables.headers import are_units, describe_footer, footer_start
from polyr1.tables.layout import read_table
from polyr1.tables.long import find_roles, named_fields, read_long
from polyr1.tables.table import Field, Table, is_label_named
from polyr1.tables.totals import without_totals


def read_frame(
    frame: Any,
    choices: Choices,
    value: Any = None,
    index: Sequence[Any] | None = None,
    weights: Any = None,
) -> Entries:
    """Return the entries of a DataFrame or a Series. The last three arguments name columns."""
    is_long = frame.ndim == 1 or any(each is not None for each in (value, index, weights))
    if is_long and choices.layout == "wide":
        raise InputError("a wide table is a DataFrame, and takes no value=, index= or weights=")
    if frame.ndim == 1:
        frame = frame.to_frame(value := "value" if frame.name is None else frame.name)
    if not frame.size:
        raise InputError("there are no observed entries; a tensor needs at least one")
    table = _table(frame, is_long or choices.layout == "long")
    choices = choices.among([[each.name for each in table.fields]])
    if weights is not None:
        (unused,) = named_fields(table, [str(weights)])
        table = replace(table, fields=[each for each in table.fields if each is not unused])
    if index is not None:
        names = [*map(str, [index] if isinstance(index, str) else index)]
        rest = [each.name for each in table.fields if each.name not in names]
        if value is None and not rest:
            raise InputError("a long table needs a value column beside its index columns")
        choices = replace(choices, columns=[*names, rest[-1] if value is None else str(value)])
    elif value is not None:
        core = without_totals(table)
        roles = find_roles(core, *named_fields(core, [str(value)]))
        if roles.unsure:
            sure = [key.name for key in roles.keys if key not in roles.unsure]
            raise InputError(
                f"{roles.unsure[0].title} may be an index or a further measurement; name the "
                f"index columns, as in {option('index', sure)}"
            )
        return _in_frame(read_long(table, roles, choices), table, frame)
    layout = "long" if is_long else choices.layout
    return _in_frame(read_table(table, replace(choices, layout=layout)), table, frame)


def _in_frame(entries: Entries, table: Table, frame: Any) -> Entries:
    """Count rows as the frame does, and keep a wide frame so that it can be given back."""
    source = replace(entries.source, original=frame.copy() if entries.source.grid else None)
    return replace(entries, rows=table.lines[entries.rows], source=source)


def _table(frame: Any, is_long: bool) -> Table:
    """Return the frame as a table. The index comes first, and the columns keep their places."""
    depth, width = frame.columns.nlevels, frame.shape[1]
    heads = [each if depth > 1 else (each,) for each in frame.columns.tolist()]
    while width > 3 and heads[width - 1][0] in ADDED_COLUMNS:  # a table that polyr1 filled
        if frame.dtypes.iloc[: width - 1].map(lambda dtype: dtype.kind != "f").all():
            break
        width -= 1
    fields = [Field(m, _heads(heads[m]), _column(frame.iloc[:, m])) for m in range(width)]
    levels = _index_fields(frame, fields, is_long)
    count = len(frame)
    table = Table(
        levels + fields,
        np.arange(count),
        np.full(count, width),
        level_names=tuple("" if name is None else str(name) for name in frame.columns.names),
        is_typed=True,
        index_width=len(levels),
    )
    return _without_captions(table)


def _heads(cells: Sequence[Any]) -> tuple[Any, ...]:
    """Blank the headings that pandas made up or left empty."""
    is_blank = (c is None or c != c or str(c).startswith("Unnamed: ") for c in cells)
    return tuple("" if blank else cell for cell, blank in zip(cells, is_blank))


def _index_fields(frame: Any, fields: list[Field], is_long: bool) -> list[Field]:
    """Return the levels of the index, unless it only numbers the rows of a long table."""
    index, blank = frame.index, ("",) * (frame.columns.nlevels - 1)
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        is_matrix = all(isinstance(each.heads[-1], int) for each in fields) and len(fields) > 1
        is_matrix &= any(f.gaps or not f.is_whole or f.hardly_repeats for f in fields[:-1])
        are_values = all(each.is_numeric and not is_label_named(each) for each in fields)
        has_own_labels = index.is_unique and index.min() >= len(index) and are_values
        if is_long or not (is_matrix or has_own_labels):
            return []
    names = [
        (default_name(k, index.nlevels) if index.nlevels > 1 and frame.shape[1] == 1 else "")
        if name is None
        else name
        for k, name in enumerate(index.names)
    ]
    return [
        Field(k - index.nlevels, (*blank, name), _column(index.get_level_values(k)))
        for k, name in enumerate(names)
    ]


def _column(series: Any) -> Column:
    if series.dtype.kind == "f":
        return NumberColumn(series.to_numpy(dtype=float, na_value=np.nan))
    is_sorted = series.dtype == "category"
    try:
        codes, distinct = series.factorize(sort=is_sorted)
    except TypeError:
        raise InputError(f"the column {series.name!r} holds lists or other containers") from None
    cells = distinct.tolist()
    return Column([*cells, ""], np.where(codes < 0, len(cells), codes), is_sorted)


def _without_captions(table: Table) -> Table:
    """Drop a row of units and a source line, which pandas reads from a file as data."""
    columns = [each.column for each in table.fields]
    kinds = np.column_stack([column.kinds for column in columns])
    end = footer_start(columns, kinds, table.lines)
    left_out = [describe_footer([column[end] for column in columns])] if end < len(table) else []
    over = [
        each.column[0] for each in table.fields if each.is_numeric and each.column.kinds[0] == TEXT
    ]
    has_units = NUMBER not in kinds[0] and bool(over) and (are_units(over) or kinds[0, 0] == EMPTY)
    if has_units:
        left_out.append("the units in row 0")
    rows = np.arange(1 if has_units else 0, end)
    rows = rows[(kinds[rows, table.index_width :] != EMPTY).any(axis=1) | (kinds[rows, 0] != EMPTY)]
    if all(each.is_numeric for each in table.fields) and not left_out:
        return table  # in a bare matrix, an empty row is a row of holes
    return replace(table.take(rows) if len(rows) < len(table) else table, left_out=tuple(left_out))
