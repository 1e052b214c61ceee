"""How results print, in a terminal and in Jupyter."""

import math
import re
import sys
from collections.abc import Iterable, Sequence
from decimal import (
    MAX_EMAX,
    MIN_EMIN,
    ROUND_CEILING,
    ROUND_FLOOR,
    ROUND_HALF_EVEN,
    Context,
    Decimal,
)
from fractions import Fraction
from html import escape
from typing import Any

Rows = list[tuple[str, str]]

# A whole number, a decimal, or a fraction that is no part of a power, as 2/3 is in x**2/3.
NUMBER = re.compile(r"((?<![^\s(\[-])\d+/(?=[1-9])|(?<![\w.]))\d+(\.\d+)?(e[+-]?\d+)?", re.ASCII)
MAX_NUMBER_LENGTH = 16


class Report:
    """A result that prints as a headline and a few labelled lines."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _rows(self) -> Rows:
        return []

    def __repr__(self) -> str:
        rows = [(printable(label), text) for label, text in self._rows() if text]
        width = max((len(label) for label, _ in rows), default=0)
        lines = [f"  {label:<{width}}  {text}" for label, text in rows]
        return "\n".join(printable(line) for line in [self._headline(), *lines])

    def _repr_html_(self) -> str:
        style = "text-align:left;vertical-align:top"
        rows = "".join(
            f'<tr><th style="{style};white-space:nowrap">{escape(label)}</th>'
            f'<td style="{style}">{escape(text)}</td></tr>'
            for label, text in self._rows()
            if text
        )
        # The two classes keep MathJax from reading a user's dollar signs as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<b>{escape(self._headline())}</b><table>{rows}</table></div>"
        )


def printable(text: str) -> str:
    """Spell out control characters, which could steer a terminal, and those its encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def bound_text(bound: Any, sense: str = "min", digits: int = 10) -> str:
    """Round a bound on a minimum down, and one on a maximum up, so that it stays a bound.

    >>> bound_text(2 / 3, "min", 3), bound_text(2.11e-7, "max", 2), bound_text(-(10**400))
    ('0.666', '2.2e-07', '-1e+400')
    """
    return number_text(bound, digits, ROUND_FLOOR if sense == "min" else ROUND_CEILING)


def number_text(number: Any, digits: int = 10, rounding: str = ROUND_HALF_EVEN) -> str:
    """Print a float or a rational of any size in the style of the format "g"."""
    if isinstance(number, float) and not math.isfinite(number):
        return str(number)
    exact, context = Fraction(number), Context(digits, rounding, MIN_EMIN, MAX_EMAX, traps=[])
    rounded = context.normalize(context.divide(int(exact.numerator), int(exact.denominator)))
    power = rounded.adjusted()
    if -4 <= power < digits:
        return f"{rounded:f}"
    return f"{context.scaleb(rounded, -power):f}e{power:+03d}"


def abridged(items: Sequence[Any], most: int = 6, total: int | None = None) -> str:
    """Join the first few items, and count the rest.

    >>> abridged(range(10), most=3)
    '0, 1, 2 and 7 more'
    """
    shown = items[:most]
    rest = (len(items) if total is None else total) - len(shown)
    return ", ".join(map(str, shown)) + (f" and {rest:,} more" if rest else "")


def shortened(thing: Any, most: int = 80) -> str:
    """Return the start of a text that may be long. A number is rounded or left out, never cut.

    >>> shortened(f"x/{3 * 10**45} + 123456*y + z", 20)
    'x/3e+45 + ...'
    """
    try:
        text = str(thing)
    except ValueError:  # Python prints no integer of over 4,300 digits
        is_number = hasattr(thing, "denominator")
        return number_text(thing) if is_number else "an expression with a very long number"
    if len(text) > most:
        text = NUMBER.sub(_rounded, text)
    if len(text) <= most:
        return text
    end = most - 3
    cut = (found.start() for found in NUMBER.finditer(text) if found.start() < end <= found.end())
    return text[: next(cut, end)] + "..."


def _rounded(number: re.Match[str]) -> str:
    if len(number[0]) <= MAX_NUMBER_LENGTH or "e" in number[0]:
        return number[0]
    context = Context(10, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[])
    top, _, bottom = number[0].partition("/")
    return number_text(context.divide(Decimal(top), Decimal(bottom or 1)))


def vector_text(vector: Any) -> str:
    """Print a vector to six digits, abridged. Complex entries are taken to be about 1 at most."""
    shown = (
        complex(round(v.real, 9), round(v.imag, 9)) + 0 if isinstance(v, complex) else v
        for v in vector[:8]
    )
    return "(" + abridged([f"{v:.6g}" for v in shown], 8, len(vector)) + ")"


def shape_text(shape: Iterable[int]) -> str:
    """Print a shape as 3x4x3."""
    return "x".join(map(str, shape))


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Print a count with its noun: 1 entry, 2 entries."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
