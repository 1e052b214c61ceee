"""The record of the relaxations that a test of separability has solved."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.factored import Dims
from polyr1.algebra.monomials import Words
from polyr1.moment.extraction import numerical_rank
from polyr1.support.arrays import Matrix
from polyr1.support.display import Report, Rows, abridged, printable

COLUMNS = "method", "order", "sides", "ranks", "outcome"


@dataclass(frozen=True, eq=False, repr=False)
class HierarchyStep(Report):
    """One relaxation, and what came of it. Only the verdict is verified.

    Attributes:
        order: The order k of Nie and Zhang's test, or the level (s, t) of a symmetric extension.
        sides: The sides of the program's semidefinite blocks. On the range, that of the face.
        ranks: The numerical ranks of `matrices`.
        matrices: The moment matrices, by rising degree. An infeasible relaxation has none.
        labels: For each matrix, the monomials of its rows.
    """

    method: str
    order: int | tuple[int, ...]
    sides: tuple[int, ...]
    ranks: tuple[int, ...]
    outcome: str
    matrices: tuple[Matrix, ...] = ()
    labels: tuple[list[str], ...] = ()

    @classmethod
    def of(
        cls,
        method: str,
        order: int | tuple[int, ...],
        sides: Sequence[int],
        outcome: str,
        matrices: Sequence[Matrix] = (),
        labels: Sequence[list[str]] = (),
    ) -> HierarchyStep:
        """Return the step with these symmetric or Hermitian matrices, and their ranks."""
        ranks = tuple(map(rank_of, matrices))
        return cls(method, order, tuple(sides), ranks, outcome, tuple(matrices), tuple(labels))

    def to_dict(self) -> dict[str, Any]:
        """Return all but the matrices."""
        values = (getattr(self, name) for name in COLUMNS)
        return {name: [*v] if isinstance(v, tuple) else v for name, v in zip(COLUMNS, values)}

    def _headline(self) -> str:
        return f"{self.method}, order {self.order}: {self.outcome}"

    def _rows(self) -> Rows:
        return [("sides", abridged(self.sides)), ("ranks", abridged(self.ranks))]


class History(tuple[HierarchyStep, ...]):
    """The steps, in the order in which they were solved. It prints as a table."""

    def __repr__(self) -> str:
        if not self:
            return "no relaxation was solved"
        rows = self._table()
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        rows = (
            "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in row)
            for tag, row in zip(["th"] + ["td"] * len(self), self._table())
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'

    def _table(self) -> list[Sequence[str]]:
        rows = (
            (s.method, str(s.order), abridged(s.sides), abridged(s.ranks) or "-", s.outcome)
            for s in self
        )
        return [COLUMNS, *rows]


def rank_of(M: Matrix) -> int:
    """Return the numerical rank of a symmetric or Hermitian matrix."""
    return numerical_rank(np.sort(np.abs(np.linalg.eigvalsh(M)))[::-1])


def monomial_labels(basis: Words, names: Sequence[str]) -> list[str]:
    """Write each monomial in the given names of the variables.

    >>> monomial_labels(monomials.from_words([(), (0, 0, 2)]), pair_names((2, 2)))
    ['1', 'a1**2*b1']
    """
    return [
        "*".join(names[i] if k == 1 else f"{names[i]}**{k}" for i, k in Counter(u).items()) or "1"
        for u in monomials.to_words(basis)
    ]


def pair_names(dims: Dims) -> list[str]:
    """Return a1, a2, ..., b1, b2, ..."""
    return [f"{letter}{i + 1}" for letter, n in zip("ab", dims) for i in range(n)]
