"""Long tables: a row for each observation, with its labels and its value.

`find_roles` decides which columns are labels (the keys), which is the value, and which are
neither. `read_long` then reads the entries.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from polyr1.errors import InputError
from polyr1.support.arrays import Array
from polyr1.support.display import shortened
from polyr1.support.options import option
from polyr1.tables import words
from polyr1.tables.axes import Axis, default_name
from polyr1.tables.cells import EMPTY, NUMBER, as_slice, label_of
from polyr1.tables.entries import Choices, Entries, Source
from polyr1.tables.table import (
    DISTINCT,
    Field,
    Table,
    carried_down,
    combinations,
    form_a_grid,
    is_label_named,
    is_row_number,
    labels_of,
)
from polyr1.tables.totals import find_totals, sounds_like_total
from polyr1.tables.values import read_values

FEW_ROWS = 4  # among so few, labels may all differ by chance
SAMPLE = slice(5_000)  # rows, by which to see quickly that a column contains no labels


def read_long(table: Table, roles: Roles, choices: Choices) -> Entries:
    """Return the entries of a table whose columns have the given roles."""
    whole = {each.place: each for each in table.fields}  # the roles may have seen fewer rows
    keys, value = [whole[key.place] for key in roles.keys], whole[roles.values[0].place]
    if not keys:
        raise InputError("each row needs its labels and then the value")
    _require_whole_rows(table, [*keys, value])
    values, notation = read_values([value.column], table.error_at, choices.decimal, table.delimiter)
    levels, remarks = [key.column for key in keys], [*roles.remarks, *notation.remarks]
    has_blanks = any(key.counts[EMPTY] for key in keys)
    if has_blanks and combinations(filled := carried_down(levels)) == len(table):
        levels = filled
    totals = find_totals(levels, values, choices.keep_totals)

    rows = np.flatnonzero(~totals.rows)
    table.require_usable(rows, keys, [value])
    keys = [replace(key, column=level) for key, level in zip(keys, levels)]
    body = replace(table, fields=keys)
    body = body.take(rows) if totals.labels else body
    _require_labels(body)
    names = [key.name or default_name(m, len(keys)) for m, key in enumerate(keys)]
    axes, places = zip(*(_axis(*pair, body, choices) for pair in zip(names, body.fields)))
    seen = ~np.isnan(values[as_slice(rows), 0])
    left_out = [*totals.left_out, *roles.left_out, *table.left_out]
    source = Source("long", int(np.sum(~seen)), left_out, remarks + totals.remarks)
    kept = as_slice(np.flatnonzero(seen))
    indices, rows = np.transpose([column[kept] for column in places]), rows[kept]
    return Entries(indices, values[as_slice(rows), 0], rows, axes, value.name or "value", source)


def _require_whole_rows(table: Table, fields: Sequence[Field]) -> None:
    if (is_short := table.lengths <= max(each.place for each in fields)).any():
        row = int(is_short.argmax())
        count = sum(each.column.kinds[row] != EMPTY for each in table.fields)
        raise table.error_at(
            row, f"expected {len(table.fields)} cells, as in the other rows, not {count}"
        )


def _require_labels(body: Table) -> None:
    is_empty = np.transpose([key.column.kinds == EMPTY for key in body.fields])
    if is_empty.any():
        row, m = np.argwhere(is_empty)[0]
        message = f"index column {m + 1} is empty; fill it in or remove the row"
        if all(key.is_numeric for key in body.fields):
            message += f", or for a matrix use {option('layout', 'wide')}"
        raise body.error_at(row, message)


def _axis(name: str, key: Field, table: Table, choices: Choices) -> tuple[Axis, Array]:
    """Return a column's axis and each row's place on it."""
    labels, codes = labels_of(key.column, table.is_typed, choices.decimal)
    if not table.is_typed:
        _refuse_typos(name, key, table, choices)
    axis = Axis.of(name, list(dict.fromkeys(labels)))
    places = [axis.place(label) for label in labels]
    return axis, np.array(places, dtype=np.min_scalar_type(len(axis.labels))).take(codes)


def _refuse_typos(name: str, key: Field, table: Table, choices: Choices) -> None:
    """Refuse a lone label that looks like a typo, and measurements in place of labels."""
    cells, codes = key.column.coded
    uses = np.bincount(codes)

    def refusal(k: int, why: str) -> InputError:
        what = f'the index "{shortened(cells[k], 40)}" in column {shortened(name, 40)}'
        return table.error_at(int(np.argmax(codes == k)), f"{what} {why}")

    labels = [label_of(cell, choices.decimal) for cell in cells]
    odd = [k for k, v in enumerate(labels) if isinstance(v, str) or v % 1 or v < 0]
    is_lone = len(odd) == 1 < len(cells) and uses[odd[0]] == 1 < len(codes) - 2
    if is_lone and not (choices.keep_totals and sounds_like_total(cells[odd[0]])):
        raise refusal(odd[0], "is unlike the others, which are whole numbers from 0 or 1")
    if any(isinstance(v, str) for v in labels):
        texts = [*map(str, cells)]
        common = {_spelling(text): text for text, n in zip(texts, uses) if n > 2 and len(text) > 1}
        for k in np.flatnonzero(uses == 1).tolist():
            if usual := common.get(_spelling(texts[k])):
                raise refusal(k, f'looks like "{shortened(usual, 40)}"; spell them alike, or apart')
    elif odd and (not table.depth or (not key.is_whole and len(cells) > DISTINCT * len(codes))):
        why = "is no position; a row has one value only, and numbers as labels need a header"
        raise refusal(odd[0], why)


def _spelling(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


@dataclass(frozen=True)
class Roles:
    """The label columns and the columns that could be the value.

    `unsure` are label columns that are redundant beside the others, so they may be notes.
    """

    keys: list[Field]
    values: list[Field]
    left_out: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    unsure: list[Field] = field(default_factory=list)

    @property
    def is_clear(self) -> bool:
        return len(self.values) == 1 and not self.unsure

    def choices(self) -> list[str]:
        """Return each way to settle the roles, with its option."""
        sure = [key for key in self.keys if key not in self.unsure]
        return [
            f"{value.name} by {', '.join(key.name for key in keys)} "
            f"({option('columns', [each.name for each in (*keys, value)])})"
            for value in self.values[:4]
            for keys in ([sure, self.keys] if self.unsure else [sure])
        ]


def named_roles(table: Table, names: Sequence[str]) -> Roles:
    """Return the roles that the user gave: the label columns, and last the value."""
    *keys, value = named_fields(table, names)
    others = [each for each in table.fields if each.name and each not in (*keys, value)]
    return Roles(keys, [value], [each.title for each in others])


def named_fields(table: Table, names: Sequence[str]) -> list[Field]:
    by_name = {str(cell): each for each in table.fields[::-1] for cell in (*each.heads, each.name)}
    for name in names:
        if name not in by_name:
            raise InputError(f"the table has no column {name!r}")
        if names.count(name) > 1:
            raise InputError(f"{option('columns')} names {name!r} twice")
    return [by_name[name] for name in names]


def is_anonymous(fields: Sequence[Field]) -> bool:
    """Return whether all headings but the last are absent or generic, like i, j, k or V1, V2."""
    names = [each.name for each in fields[:-1] if each.name]
    return any(
        all(words.matches(p, name) for name in names) for p in (words.POSITION, words.AUTOMATIC)
    )


def find_roles(table: Table, value: Field | None = None) -> Roles:
    """Give each column its likely role. `value` is the value's column, if the user named it."""
    fields, left_out = _without_ids_and_notes(table, value)
    numeric = [each for each in fields if each.is_numeric]
    if not numeric and value is None:
        return Roles(fields[:-1], fields[-1:], left_out)
    if value is None and not numeric[-1].counts[NUMBER] and numeric[-1] is fields[-1]:
        raise InputError(f"the last column, {numeric[-1].name!r}, has a heading and no values")
    if is_anonymous(fields) and value is None and numeric[-1] is fields[-1]:
        return Roles(fields[:-1], fields[-1:], left_out)

    values = _measurements(fields, len(table), value)
    keys = [each for each in fields if each not in values]
    redundant = _redundant(keys, len(table))
    factors = [each for each in redundant if values and _is_factor(each, values[0])]
    redundant = [each for each in redundant if each not in factors]
    if value is None:
        values += [each for each in redundant if each.is_numeric and not is_label_named(each)]
    values = sorted(values, key=lambda each: each.place) or numeric[-1:]
    if value is not None and len(values) > 1:
        left_out, values = left_out + [v.title for v in values if v is not value], [value]
    notes = [k for k in redundant if k.place > values[-1].place > keys[0].place and k not in values]
    keys = [each for each in keys if each not in (*values, *notes)]
    nested = {key: outer for key in keys if (outer := _determined_by(key, keys, len(table)))}
    remarks = [f"{key.title} follows from {outer.title}" for key, outer in nested.items()]
    remarks += [
        f"{key.title} follows from the other labels" for key in factors if key not in nested
    ]
    unsure = [key for key in redundant if key in keys and key not in nested and key.variety > 1]
    return Roles(keys, values, left_out + [each.title for each in notes], remarks, unsure)


def _without_ids_and_notes(table: Table, value: Field | None) -> tuple[list[Field], list[str]]:
    """Drop row numbers, IDs and notes."""
    fields, left_out, rows = list(table.fields), [], len(table)
    while len(fields) > 2 and not fields[-1].counts[NUMBER] and fields[-1] is not value:
        if (table.lengths > fields[-1].place).any():
            break
        fields.pop()  # a heading past the end of every row
    for each in list(fields):
        others = [other for other in fields if other is not each]
        if each is value or len(others) < 2 or not any(o.counts[NUMBER] for o in others):
            continue
        if _is_identifier(each, others, rows):
            left_out.append(f"the row numbers or IDs in {each.title}")
        elif _is_note(each, others, rows):
            left_out.append(f"the notes in {each.title}")
        else:
            continue
        fields.remove(each)
    return fields, left_out


def _is_identifier(each: Field, others: list[Field], rows: int) -> bool:
    is_last = each.place > others[-1].place
    if each.name and is_row_number(each, rows):
        return len(others) > 2 or (rows > FEW_ROWS and not others[0].hardly_repeats)
    if len(others) < 3 or each.gaps or (is_last and each.is_numeric):
        return False
    if each.variety < rows or words.matches(words.POSITION, each.name):
        return False
    if not each.is_numeric:
        return rows > FEW_ROWS or form_a_grid(others[:-1], rows)
    if each.heads and not each.name:
        return each.is_whole
    if each.is_counting and rows > FEW_ROWS and not others[0].hardly_repeats:
        return each.place < others[0].place and (bool(each.name) or each.numbers[0] < 2)
    is_code = each.is_whole and is_label_named(each) and rows > FEW_ROWS
    return is_code and form_a_grid(others[:-1], rows)


def _is_note(each: Field, others: list[Field], rows: int) -> bool:
    is_named = words.matches(words.NOTE, each.name)
    if each.is_numeric and not (is_named and each.gaps == rows):
        return False
    is_after_values = any(other.is_numeric and other.place < each.place for other in others[1:])
    is_after_values &= not any(other.is_numeric and other.place > each.place for other in others)
    if each.gaps:
        is_outer_label = each.column.kinds[0] != EMPTY and each.place < others[-2].place
        is_sparse = each.gaps > rows / 2 and not is_outer_label
        return is_named or is_after_values or is_sparse
    if is_after_values and each.hardly_repeats and len(others) > 2:
        return True
    last_numeric = [other for other in others if other.is_numeric][-1:]
    keys = [other.column for other in others if other not in last_numeric]
    return is_named and len(keys) > 1 and combinations([*keys, each.column]) == combinations(keys)


def _measurements(fields: list[Field], rows: int, value: Field | None) -> list[Field]:
    """Return the numeric columns that cannot be labels, and the last unless it must be a label."""
    if value is None and (lone := _beside_a_grid(fields, rows)):
        return lone
    found = [] if value is None else [value]
    for each in fields:
        if each is fields[-1] and each.is_numeric and not found and not is_label_named(each):
            return [each]
        if each is not value and each.is_numeric and not is_label_named(each):
            is_varied = each.hardly_repeats and (rows >= FEW_ROWS or not each.is_whole)
            is_outer = each is fields[0] and each.column.kinds[0] != EMPTY
            is_carried = is_outer and each.gaps > 0  # its blanks may repeat the label above
            if (is_varied or each.gaps > rows / 10) and not is_carried:
                found.append(each)
    last = fields[-1]
    if value is None and last.is_numeric and last not in found:
        keys = [each for each in fields if each not in found]
        is_key = bool(found) and (is_label_named(last) or form_a_grid(keys, rows))
        is_key &= not form_a_grid(keys[:-1], rows) or is_label_named(last)
        is_key |= is_label_named(last) and any(
            each.is_numeric and not is_label_named(each) for each in _redundant(keys, rows)
        )
        if not is_key:
            found.append(last)
    return found


def _beside_a_grid(fields: list[Field], rows: int) -> list[Field]:
    """Return the most varied column, if it is not the last and all the others form a grid."""
    last = fields[-1]
    if rows <= FEW_ROWS or not last.is_numeric or last.gaps or last.take(SAMPLE).hardly_repeats:
        return []
    most = max(fields, key=lambda each: each.variety)
    if not most.is_numeric or is_label_named(most) or most.variety <= last.variety:
        return []
    is_beside = form_a_grid([each for each in fields if each is not most], rows)
    return [most] if is_beside and (most.gaps or not form_a_grid(fields[:-1], rows)) else []


def _is_factor(key: Field, value: Field) -> bool:
    """Return whether a column before the value is balanced: each label occurs equally often."""
    uses = np.bincount(key.column.coded[1])
    return key.place < value.place and len(uses) > 1 and FEW_ROWS <= uses.min() == uses.max()


def _redundant(keys: list[Field], rows: int) -> list[Field]:
    """Return the columns without which the labels still form a grid.

    In a Latin square that is true of every column, and all of them are labels.
    """
    if len(keys) < 3 or rows < FEW_ROWS:
        return []
    keys_down = [replace(k, column=c) for k, c in zip(keys, carried_down([k.column for k in keys]))]
    grid = list(range(len(keys)))
    suspects = sorted(grid, key=lambda m: (is_label_named(keys[m]), not keys[m].is_numeric, -m))
    alone = [m for m in suspects if form_a_grid(keys_down[:m] + keys_down[m + 1 :], rows)]
    if len(alone) == len(keys) and (rows > FEW_ROWS or not keys[suspects[0]].is_numeric):
        return []
    for count in range(1, len(keys) - 1):  # several further measurements hide each other
        if not alone and form_a_grid([keys_down[m] for m in suspects[count:]], rows):
            return [keys[m] for m in sorted(suspects[:count])]
    for m in alone:
        if form_a_grid([keys_down[k] for k in grid if k != m], rows):
            grid.remove(m)
    is_constant_year = [key.variety == 1 and is_label_named(key) for key in keys]
    return [key for m, key in enumerate(keys) if m not in grid and not is_constant_year[m]]


def _may_follow(key: Field, other: Field) -> bool:
    """Return whether the first rows allow `key` to be a function of `other`."""
    pairs = set(zip(*(each.column.coded[1][:1000].tolist() for each in (key, other))))
    return len(pairs) == len({second for _, second in pairs})


def _determined_by(key: Field, keys: list[Field], rows: int) -> Field | None:
    """Return a column of which this one is a function, as a shop determines its region."""
    for other in keys:
        is_finer = (other.variety, -other.place) > (key.variety, -key.place)
        is_possible = is_finer and key.variety > 1 and rows >= 2 * other.variety and not key.gaps
        if (
            is_possible
            and _may_follow(key, other)
            and combinations([key.column, other.column]) == other.variety
        ):
            return other
    return None
