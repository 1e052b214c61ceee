"""Finding totals, subtotals and averages. A label suggests one, and the arithmetic confirms it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from polyr1.support.arrays import EPSILON, Array, Matrix, distinct_rows
from polyr1.support.display import abridged, shortened
from polyr1.tables import words
from polyr1.tables.cells import EMPTY, TEXT, Column, TableCell
from polyr1.tables.table import Table, is_label_named

ROUNDING = 0.01  # relative to the parts: a published total and its parts are rounded separately
NESTING = 3  # a half-year reaches back past two quarters' subtotals
MAX_PERIODS = 2_000  # labels, among which to look for quarters between months
SAMPLE = 200  # rows, by which to tell that a column sums up the others
PLAIN, STATISTIC, PERHAPS, SURELY = range(4)  # how much a label sounds like a total


@dataclass(frozen=True)
class Totals:
    """Which rows are totals, their labels, and the labels like "total" that do not add up."""

    rows: Array
    labels: list[str]
    doubtful: list[str]

    @property
    def left_out(self) -> list[str]:
        return [f"totals ({_listed(self.labels)})"] if self.labels else []

    @property
    def remarks(self) -> list[str]:
        return [
            f"{_listed([label])} is not the sum of the others, so it is kept as data"
            if sounds_like_total(label)
            else f"{_listed([label])} may be computed from the others, but is kept as data"
            for label in [*dict.fromkeys(self.doubtful)][:4]
        ]


def sounds_like_total(cell: TableCell) -> bool:
    return words.matches(words.SUM, cell) or words.matches(words.SUMMARY, cell)


def without_totals(table: Table) -> Table:
    """Return the table without the rows that may be totals, which would confuse other guesses."""
    levels = [each.column for each in table.fields if each.counts[TEXT]]
    if (
        not levels
        or not (is_total := np.any([_total_hints(level) for level in levels], axis=0)).any()
    ):
        return table
    return table.take(np.flatnonzero(~is_total)) if np.sum(~is_total) > 1 else table


def has_total_column(table: Table) -> bool:
    """Return whether a column sums up several others, which must then be of one kind."""
    if not any(sounds_like_total(each.name) for each in table.fields):
        return False
    fields = [each for each in table.fields if each.is_numeric and not is_label_named(each)]
    fields = [each for each in fields if not words.matches(words.ROW_NUMBER, each.name)]
    if len(fields) < 3:
        return False
    values = np.array([each.column.rough[:SAMPLE] for each in fields])
    totals = find_totals([Column.of(each.name for each in fields)], values)
    return bool(totals.labels and np.count_nonzero(~totals.rows) > 1)


def find_totals(levels: Sequence[Column], values: Matrix, keep: bool = False) -> Totals:
    """Find the rows that sum up others. Each row has a label on each level, and some values.

    A label is judged on all its cells together. One that can be checked nowhere, since holes stand
    among all its parts, counts as a total only if it says so outright. A median, a share or the
    like is not checked, and goes with the totals that it stands among.
    """
    found = Totals(np.zeros(len(values), dtype=bool), [], [])
    if keep or not levels:
        return found
    hints = np.transpose([_total_hints(level) for level in levels])
    is_candidate = hints.max(axis=1) > PLAIN
    rows = np.flatnonzero(is_candidate)
    if not len(rows):
        return found
    codes = np.column_stack([level.coded[1] for level in levels])
    blank = np.column_stack([level.kinds == EMPTY for level in levels])
    # A total may have a row number or a code of its own, which none of its parts share.
    is_own = np.transpose([~np.isin(each[rows], each[~is_candidate]) for each in codes.T])
    spans, span_of = distinct_rows((((hints > PLAIN) | blank)[rows] | is_own).astype(np.int64))
    votes = np.zeros((len(values), 2))
    for k, span in enumerate(spans.astype(bool)):
        own = rows[span_of == k]
        votes[own] = _votes(codes, values, is_candidate, span, own)
    if is_candidate[-1] and votes[-1, 0] <= votes[-1, 1]:
        # A grand total has no outer label of its own, so it seems to belong to the last group.
        (grand,) = _votes(codes, values, is_candidate, np.ones(len(levels), bool), rows[-1:])
        votes[-1] = grand if grand[0] > grand[1] else votes[-1]

    level_of = hints[rows].argmax(axis=1)
    labels, label_of = distinct_rows(np.column_stack([level_of, codes[rows, level_of]]))
    agree, disagree = (np.bincount(label_of, each) for each in votes[rows].T)
    is_sure, is_statistic = (
        np.bincount(label_of, hints[rows].max(axis=1) == hint) > 0 for hint in (SURELY, STATISTIC)
    )
    is_total = (agree >= disagree) & (is_sure | (agree > 0)) & ~is_statistic
    is_total |= is_statistic & np.isin(labels[:, 0], labels[is_total, 0])
    found.rows[rows] = is_total[label_of]
    for (level, code), verdict in zip(labels, is_total):
        (found.labels if verdict else found.doubtful).append(str(levels[level].coded[0][code]))
    return found


def _total_hints(level: Column) -> Array:
    """Return how much each row's label sounds like a total."""
    if not (level.kinds == TEXT).any():
        return np.zeros(len(level.kinds), dtype=np.int8)
    labels, codes = level.coded
    count = len(labels)
    hints = np.full(count, PLAIN, dtype=np.int8)
    # Amid other labels, "average" is a grade between poor and good.
    for k in (0, -2, -1) if count > 3 else (0, -1):
        hints[k] = PERHAPS if words.matches(words.SUMMARY, labels[k]) else PLAIN
    for k in range(count - 1, 1, -1):  # a block of summaries at the end
        if words.matches(words.STATISTIC, labels[k]):
            hints[k] = STATISTIC
        elif words.matches(words.SUMMARY, labels[k]):
            hints[k] = PERHAPS
        else:  # above a total, "Max" is one of its parts
            break
    periods = [*map(words.period, labels)] if count <= MAX_PERIODS else []
    if "month" in periods or "quarter" in periods:
        hints[[words.matches(words.HALF, label) for label in labels]] = PERHAPS
        hints[np.equal(periods, "quarter") & ("month" in periods)] = PERHAPS
    hints[words.sums_among(labels)] = SURELY
    is_mixed = hints.any() and not hints.all()
    return hints[codes] if is_mixed else np.zeros(len(codes), dtype=np.int8)


def _votes(codes: Array, values: Matrix, is_candidate: Array, span: Array, own: Array) -> Array:
    """For rows that would sum over the levels in `span`, count the cells that agree and differ."""
    group = distinct_rows(codes[:, ~span])[1]
    order = np.argsort(group, kind="stable")
    at = np.argsort(order)[own]
    parts = np.where(is_candidate[order, None], np.nan, values[order])
    unit = np.nanmax(np.abs(values), initial=0) or 1.0
    seen, parts, total = ~np.isnan(parts), np.nan_to_num(parts / unit), values[own] / unit
    holes = ~seen & ~is_candidate[order, None]
    running = [
        np.cumsum(np.pad(each, ((1, 0), (0, 0))), axis=0)
        for each in (parts, np.abs(parts), seen, holes)
    ]
    full = math.prod(len(np.unique(column)) for column in codes[~is_candidate][:, span].T)

    agrees, is_open = np.zeros((2, *total.shape), dtype=bool)
    for k, (start, end) in enumerate(_stretches(group[order], is_candidate[order], at)):
        sums, sizes, counts, gaps = (each[end] - each[start] for each in running)
        slack = ROUNDING * sizes + 8 * EPSILON * running[1][end]
        is_near = [abs(total * times - sums) <= slack for times in (1, counts)]
        agrees |= (counts > 0) & (is_near[0] | is_near[1])
        is_partial = (gaps > 0) | (k == 0) & (counts < full)
        is_open |= gaps > 0 if parts.min() < 0 else is_partial & (total >= sums)
    disagrees = ~agrees & ~is_open & ~np.isnan(total)
    return np.column_stack([agrees.sum(axis=1), disagrees.sum(axis=1)])


def _stretches(group: Array, is_candidate: Array, at: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the rows that a total may cover: its whole group, or those up to another total."""
    first, last = (np.searchsorted(group, group[at], side) for side in ("left", "right"))
    yield first, last
    stops = np.concatenate([np.zeros(NESTING, int), np.flatnonzero(is_candidate), [len(group)]])
    k = NESTING + np.searchsorted(stops[NESTING:], at)
    yield at, np.minimum(last, stops[k + 1])
    for back in range(1, NESTING + 1):
        yield np.maximum(first, stops[k - back]), at


def _listed(labels: list[str]) -> str:
    return abridged([f'"{shortened(label, 30)}"' for label in dict.fromkeys(labels)], 4)
