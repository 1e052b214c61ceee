"""SymPy objects that Jupyter abridges when they are large, and checks for leftover symbols."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter

from polyr1.errors import InputError, LimitError
from polyr1.support.display import abridged, shortened

MAX_SIDE = 400
MAX_SHOWN = 6_000  # characters, of the text and the LaTeX together
SHOWN_SIDES = 12, 7, 4, 2
MAX_WHOLE_TERMS = 100
SHOWN_TERMS = 30, 12, 4, 1


def verbatim_latex(name: str) -> str:
    """Typeset a name letter by letter, so that it can run no command."""
    escapes = {"\\": r"\backslash{}", " ": r"\ ", **{c: "\\" + c for c in "{}_#%&$"}}
    plain = re.compile(r"[A-Za-z0-9.,()\[\]]")
    letters = (c if plain.match(c) else escapes.get(c, f"|U{ord(c):04X}|") for c in name)
    return r"\mathrm{" + "".join(letters) + "}"


class _EscapingPrinter(LatexPrinter):
    """SymPy's printer copies the names of symbols and functions into its LaTeX."""

    def _print_Symbol(self, expr: Any, style: str = "plain") -> str:
        if not re.fullmatch(r"\w+", name := expr.name):
            return verbatim_latex(name)
        if indexed := re.fullmatch(r"([A-Za-z]+)_?([0-9]+(_[0-9]+)+)", name):
            name = indexed[1] + "_" + indexed[2].replace("_", ",")
        return str(super()._print_Symbol(sympy.Symbol(name), style))

    def _hprint_Function(self, func: str) -> str:
        is_plain = re.fullmatch(r"\w+", func)
        return str(super()._hprint_Function(func)) if is_plain else verbatim_latex(func)


def escaped_latex(expression: Any) -> str:
    r"""Typeset an expression. A name that is not plain is text, and can run no command.

    >>> escaped_latex(sympy.Symbol("y_1_10") + sympy.Symbol("$"))
    '\\mathrm{\\$} + y_{1,10}'
    """
    return str(_EscapingPrinter().doprint(expression))


def array_rows(shape: tuple[int, int], side: int, entry: Callable[[int, int], str]) -> list[str]:
    """Typeset the rows of a matrix. Past `side`, only the first rows and columns and the last."""

    def cell(i: int | None, j: int | None) -> str:
        if i is None or j is None:
            return r"\ddots" if i == j else r"\vdots" if i is None else r"\cdots"
        return entry(i, j)

    rows, columns = (_shown_places(n, side) for n in shape)
    return [" & ".join(cell(i, j) for j in columns) for i in rows]


def _shown_places(count: int, most: int) -> Sequence[int | None]:
    return range(count) if count <= most else [*range(most - 1), None, count - 1]


class Abridged:
    """An object of which Jupyter shows the first of its views that is short enough."""

    __slots__ = ()

    def _views(self) -> Iterator[tuple[str, str]]:
        """Yield ever shorter pairs of text and LaTeX."""
        raise NotImplementedError

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        for text, latex in self._views():
            if len(text) + len(latex) <= MAX_SHOWN:
                return {"text/plain": text, "text/latex": rf"$\displaystyle {latex}$"}
        return {"text/plain": shortened(text, MAX_SHOWN // 2)}

    def _repr_latex_(self) -> str | None:
        return self._repr_mimebundle_().get("text/latex")

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(self._repr_mimebundle_()["text/plain"])


class AbridgedMatrix(Abridged, sympy.MutableDenseMatrix):
    """An ordinary matrix, of which Jupyter shows only the first rows and columns and the last."""

    _labels: Sequence[sympy.Expr] = ()

    def labelled(self, monomials: Iterable[sympy.Expr]) -> "AbridgedMatrix":
        """Have Jupyter show a monomial beside each row and above each column."""
        self._labels = tuple(monomials)
        return self

    def _views(self) -> Iterator[tuple[str, str]]:
        for side in SHOWN_SIDES:
            if max(self.shape) <= side:
                yield repr(sympy.Matrix(self)), self._typeset(side)
            elif side < SHOWN_SIDES[0]:
                size = rf"_{{{self.rows} \times {self.cols}}}"
                yield f"<a {self.rows}x{self.cols} Matrix>", self._typeset(side) + size

    def _typeset(self, side: int) -> str:
        rows, columns = (_shown_places(n, side) for n in self.shape)

        def label(k: int | None, gap: str) -> str:
            return gap if k is None else _label_latex(self._labels[k])

        lines = array_rows(self.shape, side, lambda i, j: escaped_latex(self[i, j]))
        layout, head = "c" * len(columns), ""
        if self._labels and self.shape == (len(self._labels),) * 2:
            lines = [label(i, r"\vdots") + " & " + line for i, line in zip(rows, lines)]
            head = "".join(" & " + label(j, r"\cdots") for j in columns) + r"\\ \hline "
            layout = "c|" + layout
        table = rf"\begin{{array}}{{{layout}}}" + head + r"\\ ".join(lines) + r"\end{array}"
        return table if head else rf"\left[{table}\right]"


def _label_latex(monomial: sympy.Expr) -> str:
    """Typeset a monomial. A name that is not plain could be a command, and is left out."""
    is_plain = all(re.fullmatch(r"\w+", x.name) for x in monomial.atoms(sympy.Symbol))
    return escaped_latex(monomial) if is_plain else r"\cdot"


class AbridgedList(Abridged, list[sympy.Expr]):
    """An ordinary list of expressions, of which Jupyter shows only the first few."""

    def _views(self) -> Iterator[tuple[str, str]]:
        for count in SHOWN_TERMS:
            lines = [*map(escaped_latex, self[:count])]
            if len(self) > count:
                lines.append(rf"\text{{and {len(self) - count:,} more}}")
            column = r"\left[\begin{matrix}" + r"\\".join(lines) + r"\end{matrix}\right]"
            yield f"[{abridged(self, count)}]", column


class AbridgedSum(Abridged, sympy.Add):
    """An ordinary sum, of which Jupyter shows only a few terms. It equals the plain sum."""

    __slots__ = ()
    func = sympy.Add  # so that whatever is computed from it is plain

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, sympy.Add) and self.args == other.args

    def __ne__(self, other: Any) -> bool:
        return not self == other

    __hash__ = sympy.Add.__hash__

    def _views(self) -> Iterator[tuple[str, str]]:
        for count in SHOWN_TERMS:
            head, rest = sympy.Add(*self.args[:count]), len(self.args) - count
            text, latex = str(head), escaped_latex(head)
            if rest > 0:
                text += f" + ... ({rest:,} more terms)"
                latex += rf" + \cdots \text{{ ({rest:,} more terms)}}"
            yield text, latex


AbridgedSum.__name__ = "Add"  # SymPy hashes, sorts and prints an expression by its class's name


def abridged_sum(expression: sympy.Expr) -> sympy.Expr:
    """Return the expression, as a sum that Jupyter abridges if it is long."""
    if not expression.is_Add:
        return expression
    is_short = len(expression.args) <= MAX_WHOLE_TERMS and len(str(expression)) <= MAX_SHOWN / 3
    return expression if is_short else AbridgedSum(*expression.args, evaluate=False)


def require_symbolic_side(side: int) -> None:
    """Refuse a matrix that SymPy would take too long to build."""
    if side > MAX_SIDE:
        raise LimitError(f"the matrix has side {side:,}; the symbolic limit is {MAX_SIDE}")


def symbols_in(things: Iterable[Any]) -> frozenset[sympy.Symbol]:
    """Return the symbols of those things that are SymPy expressions."""
    return frozenset(s for x in things if isinstance(x, sympy.Expr) for s in x.free_symbols)


def symbol_names(symbols: Iterable[sympy.Symbol]) -> str:
    return abridged(sorted(map(str, symbols)))


def require_numbers(symbols: frozenset[sympy.Symbol], holder: str) -> None:
    """Refuse to compute with symbols. `holder` starts the message, as in "the tensor has"."""
    if symbols:
        raise InputError(
            f"{holder} the symbols {symbol_names(symbols)}; give them numbers with subs()"
        )
