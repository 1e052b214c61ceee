"""Deciding whether a table is long or wide, from the table as a whole."""

import math
from dataclasses import replace

from polyr1.errors import InputError
from polyr1.support.display import shape_text
from polyr1.support.options import option
from polyr1.tables import words
from polyr1.tables.cells import MISSING
from polyr1.tables.entries import Choices, Entries
from polyr1.tables.long import (
    FEW_ROWS,
    Roles,
    find_roles,
    is_anonymous,
    named_fields,
    named_roles,
    read_long,
)
from polyr1.tables.table import (
    DISTINCT,
    Field,
    Table,
    are_positions,
    combinations,
    form_a_grid,
    is_label_named,
    is_row_number,
)
from polyr1.tables.totals import has_total_column, without_totals
from polyr1.tables.wide import read_wide

LONG, WIDE, EITHER = {"long"}, {"wide"}, {"long", "wide"}
HIGH_ORDER = 6  # small whole numbers in so many columns are as likely ratings as positions


def read_table(table: Table, choices: Choices) -> Entries:
    """Return a table's entries under its one plausible reading, or refuse and show the others."""
    layout = "wide" if choices.row_labels is not None else choices.layout
    if choices.columns is not None:
        if layout != "wide":
            return read_long(table, named_roles(table, choices.columns), choices)
        table = replace(table, fields=named_fields(table, choices.columns), index_width=0)
    if layout == "wide" or (layout == "auto" and _is_plainly_wide(table)):
        return read_wide(table, choices)
    if table.depth > 1:
        raise InputError(f"a table with {table.depth} rows of headings is wide, and not long")
    roles = find_roles(core := without_totals(table))
    plausible = _plausible(core, roles) if layout == "auto" else LONG
    if plausible == WIDE:
        return read_wide(table, choices)
    if plausible == LONG and roles.is_clear:
        return read_long(table, roles, choices)
    is_offered = layout == "auto" and not roles.is_clear and _names_its_rows(core)
    raise ambiguity(table, roles, choices, "wide" in plausible or is_offered)


def _names_its_rows(table: Table) -> bool:
    """Return whether a column of names, which hardly repeat, stands beside numbers alone."""
    first, *others = table.fields
    return not first.is_numeric and first.hardly_repeats and all(f.is_numeric for f in others)


def _is_plainly_wide(table: Table) -> bool:
    """Return whether the headings take several rows, are months or such, or end in their total."""
    names = [each.name for each in table.fields]
    periods = sum(bool(words.period(name)) for name in names)
    is_numbering = is_anonymous(table.fields) and not any(map(words.period, names))
    numbers = sum(name.lstrip("-").replace(".", "", 1).isdecimal() for name in names)
    is_series = periods > 1 or (numbers > 1 and not is_numbering)
    return table.depth > 1 or is_series or has_total_column(table)


def _plausible(table: Table, roles: Roles) -> set[str]:
    """Return the layouts that are consistent with the cells. There may be none, or both."""
    rows, keys, first = len(table), roles.keys, table.fields[0]
    used = [*keys, *roles.values]
    numeric = [each for each in used if each.is_numeric]
    if len(numeric) < 2 or rows < 2:
        return LONG if len(keys) < 2 or rows <= FEW_ROWS or _repeat(keys, rows) else set()
    if table.depth and len(keys) > 1 and all(words.matches(words.POSITION, k.name) for k in keys):
        return LONG
    if len(keys) < 2:
        is_vector = len(used) == 2 and (is_label_named(used[0]) or are_positions(keys))
        return LONG if is_vector and first in used and not words.series(_names(used)) else WIDE
    if len(roles.values) > 1:
        if not _cross(keys, rows) or len(words.series(_names(roles.values))) > 1:
            return WIDE if roles.values[0].place > keys[0].place or not _cross(keys, rows) else LONG
        if any(table.level_names):  # pandas names the headings of a pivot table
            return WIDE
        return EITHER if roles.values[0].place > keys[-1].place else LONG

    is_matrix = all(each.is_numeric and not is_label_named(each) for each in used)
    if first not in used and is_matrix and not (first.is_numeric or is_row_number(first, rows)):
        return EITHER if form_a_grid(keys, rows) else WIDE  # its first column names the rows
    if not is_matrix:
        if _cross(keys, rows) or (rows < 4 and all(map(_is_label, keys))):
            return LONG
        varieties = [key.variety for key in keys if _is_label(key)]
        if varieties and max(varieties) == 1 and len(varieties) == len(keys) - 1:
            return LONG  # a single slice: as a wide table, every row would have the same label
        is_wide = len(varieties) < len(keys)
        return WIDE if is_wide else LONG if _repeat(keys, rows) else set()
    return _plausible_among_numbers(keys, roles.values[0], rows)


def _plausible_among_numbers(keys: list[Field], value: Field, rows: int) -> set[str]:
    """Tell a list of indices and values from a matrix, where no heading helps."""
    gaps = sum(key.gaps for key in keys)
    are_whole = all(key.is_whole for key in keys)
    if gaps > max(1, rows / 10) or any(key.counts[MISSING] for key in keys):
        return WIDE
    if any(key.hardly_repeats and not key.is_whole for key in keys):
        return WIDE
    if are_whole and not value.is_whole and not gaps:
        return LONG  # in a matrix, fractions would not keep to the last column
    if not _cross(keys, rows):
        is_tiny = are_positions(keys, exactly=True) and not value.gaps and not gaps
        return LONG if is_tiny or (_repeat(keys, rows) and are_positions(keys)) else WIDE
    if are_positions(keys):
        is_alike = len(keys) >= HIGH_ORDER and are_positions([value])
        return EITHER if is_alike and math.prod(k.variety for k in keys) > 100 * rows else LONG
    unknowns = sum(key.variety for key in keys) - len(keys) + 1
    return LONG if rows >= unknowns or not value.is_whole else EITHER


def _names(fields: list[Field]) -> list[str]:
    return [each.name for each in fields]


def _is_label(key: Field) -> bool:
    return not key.is_numeric or is_label_named(key)


def _repeat(keys: list[Field], rows: int) -> bool:
    """Return whether labels repeat. A reading in which hardly any does is no tensor."""
    return sum(key.variety for key in keys) <= DISTINCT * sum(rows - key.gaps for key in keys)


def _cross(keys: list[Field], rows: int) -> bool:
    """Return whether labels repeat and are crossed: more combinations occur than in one column."""
    most = max(key.variety for key in keys)
    if not _repeat(keys, rows) or most == rows:
        return False
    first_rows = [key.column.take(slice(2 * most)) for key in keys[:8]]
    return combinations(first_rows) > most or combinations([k.column for k in keys[:8]]) > most


def ambiguity(table: Table, roles: Roles, choices: Choices, may_be_wide: bool) -> InputError:
    """Return the refusal that shows each reading, with the option that picks it."""
    order = shape_text(key.variety for key in roles.keys)
    readings = [f"as a long table, a {order} tensor ({option('layout', 'long')})"]
    if not roles.is_clear:
        readings = [f"as a long table of {each}" for each in roles.choices()]
    elif not may_be_wide:
        return InputError(
            "hardly any label repeats, so the rows say nothing of each other; "
            f"{option('layout', 'long')} reads them all the same"
        )
    if may_be_wide:
        try:
            axes = read_wide(table, replace(choices, layout="wide")).axes
            shape = shape_text(len(axis.labels) for axis in axes)
            readings.append(f"as a wide table, a {shape} tensor ({option('layout', 'wide')})")
        except InputError:
            readings.append(f"as a wide table ({option('layout', 'wide')})")
    return InputError("it can be read " + "; or ".join(readings))
