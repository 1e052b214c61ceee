"""Wide tables: labels on the left and on top, and a value where each row meets each column.

A level is one column of labels on the left, or one row of headings. Each gives a mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyr1.errors import InputError
from polyr1.support.arrays import Array
from polyr1.support.display import abridged, counted, shortened
from polyr1.support.options import option
from polyr1.tables import words
from polyr1.tables.axes import Axis
from polyr1.tables.cells import EMPTY, NUMBER, TEXT, Column, as_slice
from polyr1.tables.entries import Choices, Entries, Grid, Source
from polyr1.tables.table import (
    Field,
    Table,
    are_alike,
    are_proportional,
    carried_down,
    combinations,
    form_a_grid,
    is_label_named,
    is_row_number,
    labels_of,
)
from polyr1.tables.totals import find_totals, sounds_like_total, without_totals
from polyr1.tables.values import read_values

NOWHERE = -(2**31)  # the place of a level that is no column of the table


@dataclass(frozen=True)
class _Margin:
    """The labels along one side: an axis for each level, and the index of each row or column."""

    axes: list[Axis]
    indices: Array
    left_out: list[str]
    remarks: list[str]


def read_wide(table: Table, choices: Choices) -> Entries:
    """Return the entries of a wide table."""
    if (count := choices.row_labels) is None:
        count = _label_count(without_totals(table := _with_labels_first(table)))
    fields, asides = _value_fields(table.fields[count:], choices)
    if not fields:
        raise InputError("there is no column of values beside the row labels")
    columns = [each.column for each in fields]
    values, notation = read_values(columns, table.error_at, choices.decimal, table.delimiter)
    if table.delimiter == " " and choices.layout != "wide":
        _require_placed_cells(table, fields)
    left, rows = _row_levels(table, table.fields[:count], values)
    top = _column_levels(table, fields)

    values = values[as_slice(rows)]
    across = find_totals([each.column for each in top], values.T, choices.keep_totals)
    places = np.flatnonzero(~across.rows)
    values = values[:, as_slice(places)]
    down = find_totals([each.column for each in left], values, choices.keep_totals)
    rows, kept = rows[~down.rows], as_slice(np.flatnonzero(~down.rows))
    fields, values = [fields[m] for m in places], values[kept]
    table.require_usable(rows, table.fields[:count], fields)
    side = _margin([each.take(kept) for each in left], table.take(rows), choices)
    head = _margin([each.take(places) for each in top], table, choices, fields)

    i, j = np.nonzero(~np.isnan(values))
    places = np.array([each.place for each in fields])
    source = Source(
        "wide",
        values.size - len(i),
        [*dict.fromkeys(down.left_out + across.left_out), *side.left_out, *asides, *table.left_out],
        [*down.remarks, *across.remarks, *side.remarks, *head.remarks, *notation.remarks],
        Grid(values, table.lines[rows], places, side.indices, head.indices, notation),
    )
    indices = np.hstack([side.indices[i], head.indices[j]])
    return Entries(indices, values[i, j], rows[i], side.axes + head.axes, "value", source)


def _require_placed_cells(table: Table, fields: list[Field]) -> None:
    """Refuse a short row in a space-separated file, where a blank cell shifts those after it."""
    is_short = (fields[0].place < table.lengths) & (table.lengths <= fields[-1].place)
    if is_short.any():
        raise table.error_at(
            int(is_short.argmax()),
            "the row is short, and spaces do not show which cells are empty; write NA in each "
            f"hole, or take the last cells as the holes with {option('layout', 'wide')}",
        )


def _row_levels(table: Table, fields: list[Field], values: Array) -> tuple[list[Field], Array]:
    """Return the levels of the rows' labels, on the rows that are not mere section headings."""
    rows = np.arange(len(table))
    if not fields:
        return [], rows
    levels = _carried(fields)
    is_bare = np.isnan(values).all(axis=1)
    is_heading = is_bare & np.all([f.column.kinds == EMPTY for f in fields[1:]], axis=0)
    is_heading &= fields[0].column.kinds != EMPTY
    if len(fields) == 1 and is_heading[0] and not is_heading.all():
        rest = np.flatnonzero(~is_heading)
        sections = fields[0].column.take(np.maximum.accumulate(rows * is_heading))
        if combinations([levels[0].take(rest)]) < len(rest):
            return [Field(NOWHERE, ("group",), sections).take(rest), fields[0].take(rest)], rest
    is_blank = is_bare & (fields[-1].column.kinds == EMPTY)
    rows = np.flatnonzero(~is_blank)
    return [replace(f, column=level).take(as_slice(rows)) for f, level in zip(fields, levels)], rows


def _column_levels(table: Table, fields: list[Field]) -> list[Field]:
    """Return the header rows, each as a column of labels."""
    levels = [Column.of(each.heads[k] for each in fields) for k in range(table.depth)]
    names = table.level_names or ("",) * table.depth
    if table.depth == 1 and "\\" in table.fields[0].name:  # a corner such as year\month
        names = (table.fields[0].name.partition("\\")[2].strip(),)
    return [
        Field(NOWHERE, (name,), level) for name, level in zip(names, carried_down(levels, True))
    ]


def _margin(
    levels: list[Field], table: Table, choices: Choices, fields: Sequence[Field] = ()
) -> _Margin:
    """Return the axes of the rows, or of the given columns. Redundant levels are left out."""
    side, count = ("column", len(fields)) if fields else ("row", len(table))
    if not levels:
        return _Margin([Axis(side, range(1, count + 1))], np.arange(count)[:, None], [], [])
    kept = _needed(levels, count)
    for level in kept:
        if level.counts[EMPTY]:
            k = int(np.argmax(level.column.kinds == EMPTY))
            if fields:
                raise InputError(f"column {fields[k].place + 1} has values and no heading")
            raise table.error_at(k, f"the label in {level.title} is empty; fill it in")
    axes: list[Axis] = []
    indices = []
    for level in kept:
        labels, codes = labels_of(level.column, table.is_typed, choices.decimal)
        name = level.name.partition("\\")[0].strip() or _name_for(labels, side)
        taken = sum(axis.name.partition(" ")[0] == name for axis in axes)
        axes.append(axis := Axis.in_order(f"{name} {taken + 1}" if taken else name, labels))
        if len(axis.labels) < len(labels):  # two spellings of one number
            codes = np.array([axis.place(label) for label in labels])[codes]
        indices.append(codes)
    remarks, places = [], np.column_stack(indices)
    if (distinct := combinations([level.column for level in kept])) < count:
        remarks = [f"{counted(count - distinct, side)} with repeated labels, taken as repeats"]
        if choices.layout != "wide":  # as likely a typo, a long table, or a second table
            k = np.setdiff1d(np.arange(count), np.unique(places, return_index=True, axis=0)[1])[0]
            label = abridged([shortened(axis.labels[i], 30) for axis, i in zip(axes, places[k])])
            why = (
                f'an earlier {side} is also labeled "{label}"; keep one table in a file, or take '
                f"such {side}s as repeated measurements with {option('layout', 'wide')}"
            )
            if fields:
                raise InputError(f"column {fields[k].place + 1}: {why}")
            raise table.error_at(k, why)
    left_out = [f"the extra labels in {level.title}" for level in levels if level not in kept]
    return _Margin(axes, places, left_out, remarks)


def _needed(levels: list[Field], count: int) -> list[Field]:
    """Drop the levels that tell no two rows apart, the likeliest IDs and attributes first."""

    def suspicion(level: Field) -> tuple[Any, ...]:
        others = [other for other in levels if other is not level]
        is_id = level.variety == count and (
            form_a_grid(others, count) or (level.place != NOWHERE and is_row_number(level, count))
        )
        is_measure = level.is_numeric and level.place != NOWHERE and not is_label_named(level)
        return not level.gaps, not is_id, not is_measure, level.variety, -level.place

    kept = list(levels)
    for level in sorted(levels, key=suspicion) if len(levels) > 1 else []:
        others = [other.column for other in kept if other is not level]
        if others and combinations(others) == combinations([*others, level.column]):
            kept.remove(level)
    return kept


def _name_for(labels: list[Any], side: str) -> str:
    periods = {words.period(label) for label in labels[:50]}
    return (periods.pop() if len(periods) == 1 else "") or side


def _with_labels_first(table: Table) -> Table:
    """Move columns of labels to the left, if the table begins with months or the like instead."""
    family = words.series([each.name for each in table.fields])
    if table.depth != 1 or table.index_width or 0 not in family or not table.fields[0].is_numeric:
        return table
    labels = [
        each
        for m, each in enumerate(table.fields)
        if m not in family and not each.gaps and not words.matches(words.NOTE, each.name)
        if not each.is_numeric or words.matches(words.LABEL, each.name)
        if not sounds_like_total(each.name) or words.are_years(each.numbers)
    ]
    return replace(table, fields=labels + [each for each in table.fields if each not in labels])


def _label_count(table: Table) -> int:
    """Return how many columns on the left are labels, or refuse if that is not clear."""
    fields = table.fields
    family = words.series([each.name for each in fields])
    family = [m for m in family if fields[m].is_numeric or words.period(fields[m].name)]
    numeric = [m for m, each in enumerate(fields) if each.is_numeric and each.counts[NUMBER]]
    edge = family[0] if len(family) > 1 else max(numeric, default=0)
    texts = [m for m in range(edge) if _is_text(fields[m]) or not (m or fields[m].is_numeric)]
    # Text amid the values is a note, but one column of ranks or numbers may come before the names.
    is_named = 1 in texts and not fields[1].gaps and not words.matches(words.NOTE, fields[1].name)
    leading = (0, 1) if is_named else (0,)
    texts = [m for m in texts if m in leading or not _is_note(fields[m]) or m - 1 in texts]
    count = max(table.index_width, 1 + max(texts, default=-1))
    while len(fields) - count > (2 if count else 1) and _is_label_column(table, count, family):
        count += 1
    return count


def _is_label_column(table: Table, m: int, family: list[int]) -> bool:
    """Return whether the next column of numbers contains labels too."""
    field, rows = table.fields[m], len(table)
    first = table.fields[0]
    is_first = m == 0 or (m == 1 and not first.name and first.is_counting and first.numbers[0] < 2)
    are_rows_named = not is_first and combinations(_carried(table.fields[:m])) == rows
    if table.depth and (not field.name or is_row_number(field, rows)):
        return True
    is_named = words.matches(words.LABEL, field.name) and not (field.gaps and are_rows_named)
    is_total = sounds_like_total(field.name) and not is_named
    if table.depth > 1:  # over a column of values, each header row has a label of its own
        is_corner = all(cell in ("", field.heads[-1]) for cell in field.heads)
        return (is_corner and not is_total) or (
            m == 0 and (is_named or words.are_years(field.numbers))
        )
    if m in family or is_total:
        return False
    is_scale = (
        is_first and words.matches(words.SCALE, field.name) and words.is_ordered(field.numbers)
    )
    if is_named or (is_scale and not field.gaps):
        return True
    if len(family) > 1 and m < family[0]:
        return bool(words.period(table.fields[family[0]].name)) or not are_rows_named
    if are_rows_named or field.gaps:
        return False
    neighbor = table.fields[m + 1]
    if words.are_years(field.numbers) and not words.are_years(neighbor.numbers):
        return True
    if m > 0:
        return form_a_grid(table.fields[: m + 1], rows)
    if field.hardly_repeats or not table.depth:
        return _is_first_column_labels(table)
    return any(form_a_grid(table.fields[:k], rows) for k in range(2, min(5, len(table.fields) - 1)))


def _is_first_column_labels(table: Table) -> bool:
    """Return whether a first column of numbers is labels, where its heading does not tell."""
    field, others = table.fields[0], table.fields[1:]

    def follows_the_others(tolerance: float) -> bool:
        numbers = field.column.rough
        return any(are_proportional(numbers, o.column.rough, tolerance) for o in others[:20])

    if not table.depth:  # a bare matrix, unless its rows are plainly numbered
        is_numbered = field.is_counting and field.numbers[0] in (0, 1) and len(table) > 3
        return is_numbered and not follows_the_others(0.1)
    steps = np.diff(field.numbers)
    is_regular = len(steps) > 1 and np.allclose(steps, steps[0])
    if is_regular and not follows_the_others(0.1):
        return True
    is_alike = any(are_alike(field.column.rough, each.column.rough, 0.5) for each in others[:20])
    if not words.is_ordered(field.numbers) and (is_alike or not field.is_whole):
        return False
    raise InputError(
        f"{field.title} may hold the rows' labels or values; say which: "
        f"{option('row_labels', 1)} or {option('row_labels', 0)}"
    )


def _is_note(field: Field) -> bool:
    if words.period(field.name) and not words.matches(words.NOTE, field.name):
        return False
    is_blank = not field.counts[NUMBER] and (
        not field.name or words.matches(words.NOTE, field.name)
    )
    return _is_text(field) or bool(is_blank and field.heads)


def _is_text(field: Field) -> bool:
    """Return whether a column contains text, and not numbers beside one mark such as "n.a."."""
    if field.is_numeric or not field.counts[NUMBER]:
        return not field.is_numeric
    marks = field.column.take(np.flatnonzero(field.column.kinds == TEXT)).coded[0]
    return len(marks) > 1 or is_label_named(field) or words.matches(words.NOTE, field.name)


def _value_fields(fields: list[Field], choices: Choices) -> tuple[list[Field], list[str]]:
    """Return the columns of values, and a description of each column that is left out."""
    left_out = [f"the notes in {each.title}" for each in fields if _is_note(each)]
    fields = [each for each in fields if not _is_note(each)]
    periods = [m for m, each in enumerate(fields) if words.period(each.name)]
    is_calendar = choices.columns is None and len(periods) > max(1, len(fields) / 2)
    if periods and words.period(fields[periods[0]].name) in ("month", "weekday"):
        periods = [*range(periods[0], periods[-1] + 1)]  # some may be in an unknown language
    within = set(periods)
    others = [
        each
        for m, each in enumerate(fields)
        if (is_calendar and m not in within and not _may_be_total(each))
        or (each.name and words.matches(words.ROW_NUMBER, each.name) and choices.columns is None)
    ]
    return [f for f in fields if f not in others], left_out + [each.title for each in others]


def _may_be_total(field: Field) -> bool:
    return any(sounds_like_total(cell) or words.matches(words.HALF, cell) for cell in field.heads)


def _carried(fields: Sequence[Field]) -> list[Column]:
    return carried_down([each.column for each in fields])
