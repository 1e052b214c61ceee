"""Monomials as words: x₀²x₃ is (0, 0, 3).

A list of monomials is an integer array with one sorted word a row, padded on the left with -1.
Its size follows the degree and not the number of variables, multiplication is concatenation,
and sorting the rows gives the graded order of the textbooks: 1, x₀, x₁, x₀², x₀x₁, ...
"""

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from polyr1.support.arrays import Array, Vector

Word: TypeAlias = tuple[int, ...]
Words: TypeAlias = Array

PAD = -1
_ONE = np.ones(1)  # the value of the padding


def from_words(words: Iterable[Word]) -> Words:
    """Return the array of the given words."""
    listed = list(words)
    width = max(map(len, listed), default=0)
    padded = [(PAD,) * (width - len(word)) + word for word in listed]
    return np.array(padded, dtype=np.int32).reshape(len(listed), width)


def to_words(monomials: Words) -> list[Word]:
    """Return the rows as tuples, without padding."""
    return [tuple(row[row.count(PAD) :]) for row in monomials.tolist()]


def of_degree(variables: Iterable[int], degree: int) -> Words:
    """Return the monomials of exactly this degree in these variables."""
    return from_words(combinations_with_replacement(sorted(variables), degree))


def up_to_degree(variables: Iterable[int], degree: int) -> Words:
    """Return the monomials of at most this degree, in graded order.

    >>> to_words(up_to_degree([0, 1], 2))
    [(), (0,), (1,), (0, 0), (0, 1), (1, 1)]
    """
    return of_degree([PAD, *variables], degree)


def products(left: Words, right: Words) -> Words:
    """Return every product of a left and a right monomial, in the order of `np.kron`."""
    pairs = np.hstack([np.repeat(left, len(right), axis=0), np.tile(right, (len(left), 1))])
    pairs.sort(axis=1)
    return pairs


def stack(lists: Sequence[Words]) -> Words:
    """Join lists of monomials of different widths."""
    width = max(part.shape[1] for part in lists)
    joined = np.full((sum(map(len, lists)), width), PAD, dtype=np.int32)
    start = 0
    for part in lists:
        joined[start : start + len(part), width - part.shape[1] :] = part
        start += len(part)
    return joined


def degrees(monomials: Words) -> Array:
    """Return the degree of each monomial."""
    return np.count_nonzero(monomials != PAD, axis=1)


def evaluate(monomials: Words, point: Vector) -> Vector:
    """Return the value of each monomial at a point."""
    return np.multiply.reduce(np.concatenate([point, _ONE]).take(monomials.T), axis=0)
