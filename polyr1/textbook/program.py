"""A relaxation in exact numbers and parameters, and how its parts are typeset."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Word, Words
from polyr1.algebra.polynomial import Polynomial, to_number
from polyr1.errors import LimitError
from polyr1.moment.builder import Block, Vanishing
from polyr1.support.display import Report
from polyr1.support.symbolic import MAX_SHOWN, array_rows, escaped_latex

MAX_WHOLE_DIGITS = 12  # of a fraction; a longer one is shown as a decimal
SHOWN_DIGITS = 6
LONG_TERM = 18  # characters of LaTeX; fewer such terms go on a line
NEXT_LINE = r" \\ & \quad {} "


@dataclass(frozen=True, eq=False)
class SymbolicProgram:
    """Minimize L(objective) subject to the blocks, L(p) = value for each given pair, and L(hu) = 0.

    These are the builder's arguments, but any coefficient may be an expression in parameters.

    Attributes:
        mass: The place of the mass among the given values, unless it is free.
    """

    objective: Polynomial
    given: Sequence[tuple[Polynomial, sympy.Expr]]
    blocks: Sequence[Block]
    vanishing: Sequence[Vanishing] = ()
    mass: int | None = 0

    def equations(self) -> Iterator[tuple[Polynomial, Word, sympy.Expr]]:
        """Yield the p, u and value of each equation L(p·u) = value, in the builder's order."""
        for p, value in self.given:
            yield p, (), value
        for condition in self.vanishing:
            for u in monomials.to_words(condition.multipliers):
                yield condition.h, u, sympy.S.Zero

    @property
    def equation_count(self) -> int:
        return len(self.given) + sum(len(each.multipliers) for each in self.vanishing)


@dataclass(frozen=True)
class Layout:
    """How much of a program is shown.

    Attributes:
        side: The rows of a matrix.
        width: The terms on a line.
        count: The equations, the matrices, and the lines of a sum.
    """

    side: int
    width: int
    count: int

    def sum(self, p: Polynomial, name: Callable[[Word], Any], lines: int = 1) -> str:
        """Typeset a polynomial in graded order, with `name(word)` in place of each monomial."""
        words = sorted(p.terms, key=lambda word: (len(word), word))
        terms = [_term(to_number(p[word]), name(word)) for word in words[: self.width * lines]]
        is_long = sum(map(len, terms)) > LONG_TERM * len(terms)
        width = max(2, 2 * self.width // 3) if is_long and lines > 1 else self.width
        del terms[width * lines :]
        if len(words) > len(terms):
            terms[-1] = r"+ \cdots"
        elif len(terms) > 1 and not words[0] and terms[0][0] == "-" != terms[1][0]:
            terms.append(terms.pop(0))  # x - 1 reads better than -1 + x
        rows = (" ".join(terms[at : at + width]) for at in range(0, len(terms), width))
        return NEXT_LINE.join(rows).removeprefix("+ ") or "0"

    def wrapped(self, parts: Sequence[tuple[str, int]]) -> str:
        """Join the parts of a formula, each with its number of terms, and break the lines."""
        text, used = "", 0
        for part, terms in parts:
            is_full = used > 0 and used + terms > 3 * self.width // 2
            text += (NEXT_LINE if is_full else " ") + part
            used = terms if is_full else used + terms
        return text

    def matrix(self, side: int, terms: int, entry: Callable[[int, int, "Layout"], str]) -> str:
        """Typeset a square matrix whose entries have so many terms. Only those shown are made."""
        shown = min(side, self.side, max(3, 2 * self.width // max(terms, 1)))
        narrow = Layout(self.side, max(2, 2 * self.width // shown), 1)
        rows = array_rows((side, side), shown, lambda i, j: entry(i, j, narrow))
        table = rf"\left[\begin{{array}}{{{'c' * len(rows)}}}" + r"\\ ".join(rows)
        size = rf"_{{{side} \times {side}}}" if shown < side else ""
        return table + r"\end{array}\right]" + size

    def vector(self, basis: Words, name: Callable[[Word], Any]) -> str:
        """Typeset a list of monomials."""
        shown = [escaped_latex(name(word)) for word in monomials.to_words(basis[: self.side])]
        if len(basis) > len(shown):
            shown[-1] = r"\dots"
        return rf"\left({', '.join(shown)}\right)"

    def rest(self, total: int, noun: str) -> list[str]:
        """Return the line that counts what is left out, if anything is."""
        return [rf"\text{{and {total - self.count:,} more {noun}}}"] if total > self.count else []


LAYOUTS = Layout(10, 8, 10), Layout(7, 8, 8), Layout(5, 6, 4), Layout(3, 4, 2)


class Typeset(Report):
    """A program that prints as a few lines, and that Jupyter shows as mathematics."""

    def _lines(self, layout: Layout) -> tuple[str, str, list[str]]:
        """Return "minimize" or "maximize", the objective, and the constraints."""
        raise NotImplementedError

    def _repr_latex_(self) -> str | None:
        with suppress(LimitError):  # the plain lines remain
            for layout in LAYOUTS:
                sense, objective, constraints = self._lines(layout)
                body = rf"\text{{{sense}}} \quad & {objective} \\ \text{{subject to}} \quad & "
                body += r" \\[3pt] & ".join(constraints)
                if len(body) <= MAX_SHOWN:
                    return rf"$\displaystyle \begin{{aligned}} {body} \end{{aligned}}$"
        return None

    def _repr_html_(self) -> Any:
        return None  # Jupyter would prefer HTML to the mathematics


def number_latex(c: sympy.Expr) -> str:
    """Typeset a coefficient. A long fraction becomes a decimal."""
    long = (r for r in c.atoms(sympy.Number) if r.is_Float or _digits(r) > MAX_WHOLE_DIGITS)
    return escaped_latex(c.xreplace({r: r.evalf(SHOWN_DIGITS) for r in long}))


def _digits(r: sympy.Rational) -> float:
    return 0.3 * (int(r.p).bit_length() + int(r.q).bit_length())


def _term(c: sympy.Expr, name: sympy.Expr) -> str:
    """Typeset a term of a sum, with its sign in front."""
    sign, c = ("- ", -c) if not c.is_Add and c.could_extract_minus_sign() else ("+ ", c)
    factor = rf"\left({number_latex(c)}\right)" if c.is_Add else number_latex(c)
    if name == 1:
        return sign + factor
    return sign + ("" if c == 1 else factor + r"\,") + escaped_latex(name)
