"""The name of each mode of a tensor, and the labels or numbers of its slices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polyr1.errors import InputError
from polyr1.support.arrays import Array
from polyr1.support.display import abridged, shortened


@dataclass(frozen=True)
class Axis:
    """A mode's name, and a label for each slice. A `range` is a plain numbering."""

    name: str
    labels: Sequence[Any]

    @classmethod
    def of(cls, name: str, seen: Sequence[Any]) -> Axis:
        """Return the axis for the distinct values of a column, in the order of their appearance.

        Whole numbers are positions, from 0 if that occurs and else from 1, unless most slices
        would then be empty, as with years. Other numbers are labels in rising order.
        """
        if not all(isinstance(v, int | float) and not isinstance(v, bool) for v in seen):
            return cls(name, tuple(seen))
        numbers = sorted(int(v) if v == v // 1 and abs(v) < 2**53 else v for v in seen)
        is_whole = all(isinstance(v, int) for v in numbers) and numbers[0] >= 0
        if is_whole and numbers[-1] <= 2 * len(numbers) + 2:
            return cls(name, range(min(numbers[0], 1), numbers[-1] + 1))
        return cls(name, tuple(numbers))

    @classmethod
    def in_order(cls, name: str, seen: Sequence[Any]) -> Axis:
        """Return the axis for the labels along a side of a wide table, in the table's order."""
        if set(map(type, seen)) == {str}:
            return cls(name, tuple(dict.fromkeys(seen)))
        whole = (
            int(v) if isinstance(v, float) and v % 1 == 0 and abs(v) < 2**53 else v for v in seen
        )
        labels = tuple(dict.fromkeys(whole))
        for first in 0, 1:
            numbering = range(first, first + len(labels))
            if labels == tuple(numbering) and all(type(v) is int for v in labels):
                return cls(name, numbering)
        return cls(name, labels)

    def place(self, label: Any) -> int:
        """Return the index of a label."""
        if isinstance(self.labels, range):
            if (
                isinstance(label, int | float | np.integer)
                and label % 1 == 0
                and int(label) in self.labels
            ):
                return int(label) - self.labels.start
        elif label in self._places:
            return self._places[label]
        known = abridged(
            [shortened(repr(each), 20) for each in self.labels[:6]], total=len(self.labels)
        )
        raise InputError(f"{self.name} has no label {shortened(repr(label))}; it has {known}")

    def at(self, indices: Array) -> Array:
        """Return the labels at the given indices."""
        if isinstance(self.labels, range):
            return indices + self.labels.start
        return np.fromiter(self.labels, dtype=object, count=len(self.labels))[indices]

    @cached_property
    def _places(self) -> dict[Any, int]:
        """Each label's index, also under the text that it prints as."""
        places = list(enumerate(self.labels))
        return {str(label): i for i, label in places} | {label: i for i, label in places}


def default_name(mode: int, order: int) -> str:
    """Return i, j, k, l for low orders, and i1, i2, ... for the others."""
    return "ijkl"[mode] if order <= 4 else f"i{mode + 1}"


def checked_axes(shape: Sequence[int], labels: Any, names: Any, may_grow: bool) -> tuple[Axis, ...]:
    """Return the axes for a user's labels and names, either of which may be None.

    If the shape was only inferred from the entries, the labels may name further slices.
    """
    try:
        return _axes(shape, labels, names, may_grow)
    except TypeError:
        raise InputError(
            "labels must hold a list of texts or numbers for each mode, and names a text"
        ) from None


def _axes(shape: Sequence[int], labels: Any, names: Any, may_grow: bool) -> tuple[Axis, ...]:
    order = len(shape)
    labels = [None] * order if labels is None else list(labels)
    names = [default_name(mode, order) for mode in range(order)] if names is None else list(names)
    if (len(labels), len(names)) != (order, order):
        raise InputError(f"labels and names need one item for each of the {order} modes")
    axes = []
    for size, name, given in zip(shape, names, labels):
        listed = range(size) if given is None else given
        is_plain = isinstance(listed, tuple) and set(map(type, listed)) <= {str, int}
        if not is_plain and not (isinstance(listed, range) and listed.step == 1):
            listed = tuple(
                v.item() if isinstance(v, np.number | np.str_ | np.bool_) else v for v in listed
            )
        size = max(size, len(listed)) if may_grow else size
        if len(listed) != size or (isinstance(listed, tuple) and len(set(listed)) < size):
            raise InputError(f"the mode {name} needs {size} distinct labels")
        axes.append(Axis(str(name), listed))
    return tuple(axes)
