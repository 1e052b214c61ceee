"""What `sum_of_squares` returns: the squares, and their Gram matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.errors import CertificateError, InputError
from polyr1.exact.certificate import Certificate
from polyr1.exact.rational_input import require_rational
from polyr1.sos.rational import required_squares
from polyr1.support.display import Report, Rows, counted, shortened
from polyr1.support.resources import DEFAULT_SECONDS, Deadline
from polyr1.support.symbolic import ShownMatrix, require_symbolic_side

Term = tuple[sympy.Expr, sympy.Expr, sympy.Expr]  # (w, p, g) stands for w·p²·g


@dataclass(frozen=True, eq=False, repr=False)
class SumOfSquares(Report):
    """The answer to whether f is a sum of squares.

    Attributes:
        status: "sos", "not_sos" or "undecided".
        squares: Expressions w·p² whose sum is f; exactly, unless `reason` says otherwise. With
            `where=`, some are times constraints. For a matrix, they are matrices w·p·pᵀ.
        multiples: Pairs (q, h) for the equalities h = 0 in `where=`. Each q·h joins the sum.
        reason: The evidence against, or why the question is open.
        hint: Another call that may be what you meant.
    """

    problem: Problem
    status: str
    reason: str
    squares: list[Any] = field(default_factory=list)
    multiples: list[tuple[Any, sympy.Expr]] = field(default_factory=list)
    hint: str = ""
    _terms: Sequence[Term] = ()
    _vector: Sequence[sympy.Symbol] = ()  # for a matrix F, the terms are those of vᵀFv
    _proof: Certificate | None = None

    def as_expr(self) -> Any:
        """Return the sum of the squares and the multiples."""
        parts = [*self.squares, *(q * h for q, h in self.multiples)]
        return sum(parts, sympy.zeros(len(self._vector))) if self._vector else sympy.Add(*parts)

    @cached_property
    def basis(self) -> Any:
        """The monomials b, in graded order, with f = bᵀ·gram·b. For a matrix f, b is a matrix.

        With `where=`, that sum holds only the squares that no constraint multiplies.
        """
        n, words = len(self._symbols), self._rows_of_gram[0]
        plain = [
            Polynomial({tuple(i for i in w if i < n): 1}).to_sympy(self._symbols) for w in words
        ]
        if not self._vector:
            return plain
        return ShownMatrix(
            len(words), len(self._vector), lambda r, c: plain[r] * int(words[r][-1] == n + c)
        )

    @cached_property
    def gram(self) -> sympy.Matrix:
        """The positive semidefinite Gram matrix on `basis`. It is exact if the squares are."""
        words, rows = self._rows_of_gram
        require_symbolic_side(len(words))
        place, G = {w: k for k, w in enumerate(words)}, np.zeros((len(words),) * 2, dtype=object)
        for weight, row in rows:
            at, c = [place[w] for w in row], np.array([*row.values()], dtype=object)
            G[np.ix_(at, at)] += np.outer(c * weight, c)
        return ShownMatrix(len(words), len(words), lambda r, c: sympy.S.One * G[r, c])

    def certify(self, *, time_limit: float = DEFAULT_SECONDS) -> Certificate:
        """Return an exact proof that f is a sum of squares; for a matrix F, that vᵀFv is."""
        require_rational(self.problem.irrational)
        if self.status == "not_sos":
            raise CertificateError(
                f"f is no sum of squares: {self.reason}; certify(f) also tries denominators"
            )
        if self.problem.is_constrained and self._proof is None:
            raise CertificateError(self.reason)
        return self._proof or required_squares(self.problem, Deadline(time_limit))

    @property
    def _symbols(self) -> list[sympy.Symbol]:
        return [x for x in self.problem.symbols if x not in self._vector]

    @cached_property
    def _rows_of_gram(self) -> tuple[list[Word], list[tuple[sympy.Expr, dict[Word, sympy.Expr]]]]:
        if self.status != "sos":
            raise InputError(
                f"there is no Gram matrix, as the status is {self.status}: {self.reason}"
            )
        n, symbols = len(self._symbols), (*self._symbols, *self._vector, sympy.Dummy())
        rows = []
        for w, p, _ in (term for term in self._terms if term[2] == 1):
            terms = sympy.Poly(p, *symbols).terms()
            row = {tuple(i for i, k in enumerate(e) for _ in range(k)): c for e, c in terms}
            # Numerical squares of vᵀFv have round-off in the terms that are not linear in v.
            rows.append(
                (w, {u: c for u, c in row.items() if sum(i >= n for i in u) == bool(self._vector)})
            )
        words = {word for _, row in rows for word in row}
        return sorted(words, key=lambda u: (u[-1:] if self._vector else (), len(u), u)), rows

    def _headline(self) -> str:
        return (
            f"sos: {counted(len(self.squares), 'square')}" if self.status == "sos" else self.status
        )

    def _rows(self) -> Rows:
        label = "vᵀFv" * bool(self._vector)
        shown = [
            (label * (k == 0), shortened(w * p**2 * g))
            for k, (w, p, g) in enumerate(self._terms[:4])
        ]
        return [*shown, ("reason", self.reason), ("hint", self.hint)]


def added_up(
    problem: Problem,
    reason: str,
    terms: Sequence[Term],
    vector: Sequence[sympy.Symbol],
    proof: Certificate | None = None,
) -> SumOfSquares:
    """Return the answer "sos", from the terms of f or of vᵀFv."""
    squares = [_shaped(w * p**2 * g, vector) for w, p, g in terms]
    multiples = [(_shaped(q, vector), h) for q, h in (proof.multiples if proof else ())]
    return SumOfSquares(problem, "sos", reason, squares, multiples, "", terms, vector, proof)


def as_term(square: sympy.Expr) -> Term:
    """Take apart a positive number times even powers."""
    factors = sympy.Mul.make_args(square)
    root = sympy.Mul(*(g.base ** (g.exp // 2) for g in factors if not g.is_number))
    return sympy.Mul(*(g for g in factors if g.is_number)), root, sympy.S.One


def _shaped(term: sympy.Expr, vector: Sequence[sympy.Symbol]) -> Any:
    """Return a term of f as it is, and one of vᵀFv as its matrix."""
    if not vector:
        return term
    return (sympy.hessian(term, vector) / 2).xreplace(dict.fromkeys(vector, sympy.S.Zero))
