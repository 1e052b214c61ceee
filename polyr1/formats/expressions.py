"""Polynomials, ratios and constraints from text. Nothing in the text is ever run.

sum     = product { ("+" | "-") product }
product = signed { [ "*" | "/" ] signed }
signed  = { "+" | "-" } atom [ ("^" | "**") signed | superscript ]
atom    = number | name | "(" sum ")"

The * may be left out only where nothing else can be meant, as in 2x, x²y and (x + 1)(x - 1).
"""

import re
from collections.abc import Collection, Container, Iterable, Sequence
from fractions import Fraction
from itertools import chain, pairwise
from typing import Any

import sympy

from polyr1.algebra.polynomial import MAX_DEGREE, ONE, Polynomial
from polyr1.errors import InputError, LimitError
from polyr1.support.display import abridged, shortened

MAX_LENGTH = 200_000
MAX_NESTING = 60
MAX_PRODUCTS = 300_000  # pairs of terms, over the whole expansion: a second or two
MAX_DIGITS = 300
MAX_RUN_TOGETHER = 60  # characters; a longer name is not checked for a forgotten *
RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)"
    rf"|(?P<raised>[⁺⁻]?[{RAISED}]+)|(?P<name>[^\W\d_{RAISED}][^\W{RAISED}]*)|\*\*|[<>=!]=|\S"
)
LOWERED = str.maketrans(RAISED + "⁺⁻", "0123456789+-")
ONE_VARIABLE = re.compile(r".[0-9]*|._\w+")  # a longer name, as in 2xy, may be several
FUNCTIONS = re.compile("(?i)sqrt|cbrt|√|exp|log(2|10)?|ln|abs|(a|arc)?(sin|cos|tan)h?")
SPELLINGS = {"**": "^", "−": "-", "·": "*", "×": "*", "≤": "<=", "≥": ">=", "==": "="}
RELATIONS = {"<=": sympy.Le, ">=": sympy.Ge, "=": sympy.Eq, "<": sympy.Lt, ">": sympy.Gt}

Ratio = tuple[Polynomial, Polynomial]


def parse_expression(text: str) -> sympy.Expr:
    """Read a polynomial or a ratio of two. Decimals are exact.

    >>> parse_expression("(x - 0.5)^2 / (1 + y**2)")
    (x**2 - x + 1/4)/(y**2 + 1)
    """
    return _with_domain(text)[0]


def _with_domain(text: str) -> tuple[sympy.Expr, list[Any]]:
    parser = _Parser(text)
    p, q = parser.sum()
    parser.expect("", "an operator such as *")
    refuse_run_together(parser.names)
    return parser.expression(p) / parser.expression(q), parser.domain()


def parse_constraints(text: str) -> list[Any]:
    """Read a relation between polynomials or ratios, or a chain of them such as 0 < x <= 1."""
    parser = _Parser(text)
    sides, signs = [parser.sum()], []
    while parser.token in RELATIONS:
        signs.append(parser.advance())
        sides.append(parser.sum())
    parser.expect("" if signs else "=", "an operator such as *, or one of <=, >=, <, > and =")
    refuse_run_together(parser.names)
    differences = [
        parser.expression(p * s - r * q) / parser.expression(q * s)
        for (p, q), (r, s) in pairwise(sides)
    ]
    relations = [RELATIONS[sign](g, 0, evaluate=False) for sign, g in zip(signs, differences)]
    return relations + parser.domain()


def parse_problem(objective: str, constraints: Iterable[str]) -> tuple[sympy.Expr, list[Any]]:
    """Read an objective and its constraints, which share their names."""
    texts = [objective, *constraints]
    f, domain = _with_domain(objective)
    relations = [*chain(*map(parse_constraints, texts[1:])), *domain]
    refuse_run_together([name for text in texts for name in _names(text)])
    return f, relations


def parse_further_constraints(texts: Sequence[str], problem: Iterable[Any]) -> list[Any]:
    """Read constraints to add to a problem in SymPy. The problem's own names are not checked."""
    relations = [*chain(*map(parse_constraints, texts))]
    taken = {str(x): x for part in problem for x in part.free_symbols} if texts else {}
    refuse_run_together([n for text in texts for n in _names(text) if n not in taken], taken)
    own = {sympy.Symbol(name): x for name, x in taken.items()}  # they may be integers
    return [r.func(r.lhs.xreplace(own), 0, evaluate=False) for r in relations]


def refuse_run_together(names: Collection[str], beside: Iterable[str] = ()) -> None:
    """Refuse a name that is other names side by side, since their product may have been meant.

    >>> refuse_run_together(["x1", "x2", "x12", "c", "cost"])
    """
    known = {*names, *beside}
    lengths = sorted({len(name) for name in known}, reverse=True)
    for name in dict.fromkeys(names):
        if factors := _factors(name, known, lengths):
            word, product = shortened(name), shortened("*".join(factors))
            raise InputError(
                f'the name "{word}" is ambiguous beside {abridged([*dict.fromkeys(factors)])}; '
                f"for the product write {product}, or else give the variable another name"
            )


def _factors(name: str, known: Container[str], lengths: list[int]) -> list[str]:
    """Return two or more known names that spell this one, or none."""
    spelled: dict[int, list[str]] = {0: []}
    for start in range(len(name) if len(name) <= MAX_RUN_TOGETHER else 0):
        for end in (start + n for n in lengths if start in spelled and n < len(name)):
            if end <= len(name) and name[start:end] in known:
                spelled.setdefault(end, [*spelled[start], name[start:end]])
    return spelled.get(len(name), [])


def _names(text: str) -> list[str]:
    return [match["name"] for match in TOKEN.finditer(text) if match["name"]]


def exact_decimal(text: str) -> Fraction:
    """Return a decimal number as a fraction, unless it is absurdly long."""
    exponent = text.lower().partition("e")[2]
    if len(text) > MAX_DIGITS or abs(int(exponent or 0)) > MAX_DIGITS:
        raise LimitError(
            f"the number {shortened(text, 20)} is past the limit of {MAX_DIGITS} digits"
        )
    return Fraction(text)


class _Parser:
    """A recursive-descent parser for the grammar above. Each rule returns a `Ratio`."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"expected text, not a {type(text).__name__}")
        if len(text) > MAX_LENGTH:
            raise LimitError(f"the expression is past the limit of {MAX_LENGTH:,} characters")
        self.text, self.matches = text, TOKEN.finditer(text)
        self.match = next(self.matches, None)
        self.names: dict[str, int] = {}
        self.divisors: list[Polynomial] = []
        self.depth = self.products = 0
        self.previous = ""

    @property
    def token(self) -> str:
        return SPELLINGS.get(self.match[0], self.match[0]) if self.match else ""

    def advance(self) -> str:
        self.previous, self.match = self.token, next(self.matches, None)
        return self.previous

    def expect(self, token: str, what: str) -> None:
        if self.token != token:
            if self.match and self.match["name"]:
                name = self.token
                names = dict.fromkeys(_names(self.text))
                factors = _factors(name, names, sorted({*map(len, names)}, reverse=True))
                product = "*".join([self.previous, *(factors or [name])])
                what += f"; for a product, write {shortened(product)}"
            raise self._error(f"expected {what}")
        self.advance()

    def expression(self, p: Polynomial) -> sympy.Expr:
        return p.to_sympy([sympy.Symbol(name) for name in self.names])

    def domain(self) -> list[Any]:
        """Return q ≠ 0 for each divisor q. The ratio alone may not show it, as for 1/(1/x)."""
        divisors = dict.fromkeys(q for q in self.divisors if q.degree)
        return [sympy.Ne(self.expression(q), 0, evaluate=False) for q in divisors]

    def sum(self) -> Ratio:
        numerators: dict[Polynomial, list[Polynomial]] = {}
        while not numerators or self.token in ("+", "-"):
            p, q = self._product()
            numerators.setdefault(q, []).append(p)
        top, bottom = Polynomial(), ONE
        for q, parts in numerators.items():
            top = self._times(top, q) + self._times(Polynomial.sum(parts), bottom)
            bottom = self._times(bottom, q)
        return top, bottom

    def _product(self) -> Ratio:
        p, q = self._signed()
        is_divided = False
        while self.token in ("*", "/") or self._is_juxtaposed():
            if self.token in ("*", "/"):
                is_divided = self.advance() == "/"
            elif is_divided:
                raise self._error("it is unclear what the divisor is; write * or parentheses")
            r, s = self._inverse(self._signed()) if is_divided else self._signed()
            p, q = self._times(p, r), self._times(q, s)
        return p, q

    def _is_juxtaposed(self) -> bool:
        """Return whether a factor follows with no operator; never after a name, as in sin x."""
        if not self.match or _names(self.previous):
            return False
        is_variable = self.match["name"] and ONE_VARIABLE.fullmatch(self.token)
        is_call = FUNCTIONS.fullmatch(self.token) and self.text[self.match.end() :][:1] == "("
        return bool(self.token in ("(", "√") or is_variable or is_call)

    def _signed(self) -> Ratio:
        self.depth, sign = self.depth + 1, 1
        if self.depth > MAX_NESTING:
            raise LimitError(f"the expression is nested past the limit of {MAX_NESTING} levels")
        while self.token in ("+", "-"):
            sign = -sign if self.advance() == "-" else sign
        p, q = self._atom()
        if self.token == "^":
            self.advance()
            p, q = self._power((p, q), self._signed())
        elif self.match and self.match["raised"]:
            exponent = exact_decimal(self.advance().translate(LOWERED))
            p, q = self._power((p, q), (Polynomial.constant(exponent), ONE))
        self.depth -= 1
        return p * sign, q

    def _atom(self) -> Ratio:
        if self.match and self.match["number"]:
            return Polynomial.constant(exact_decimal(self.advance())), ONE
        if self.token == "√":
            raise self._function_error(self.advance())
        if self.match and self.match["name"]:
            if not (name := self.token).isidentifier() or any(
                map(str.isnumeric, re.sub("[0-9]", "", name))
            ):
                raise self._error("a name may hold only letters, the digits 0 to 9, and _")
            self.advance()
            if self.token == "(":
                raise self._function_error(name)
            return Polynomial.variable(self.names.setdefault(name, len(self.names))), ONE
        self.expect("(", "a number, a name or (")
        ratio = self.sum()
        self.expect(")", "an operator such as *, or )")
        return ratio

    def _function_error(self, name: str) -> InputError:
        """Say why a name before its argument cannot be read."""
        if not FUNCTIONS.fullmatch(name):
            name = shortened(name, 20)
            return self._error(
                f"{name}(...) reads as a function; for a product, write {name}*(...)"
            )
        argument = self.match.start() if self.match else len(self.text)
        if not re.match(r"[0-9.]|\([-+*/^0-9. ]*\)", self.text[argument:]):
            return self._error(f"{name}(...) is not a polynomial, and text may hold no functions")
        return self._error(
            f"{name} of a number is a valid coefficient, but text holds rational numbers only; "
            "write a decimal, name a root by a variable as in r^2 = 2 with r >= 0, or give the "
            "problem in SymPy"
        )

    def _power(self, base: Ratio, exponent: Ratio) -> Ratio:
        n, divisor = exponent
        if n.degree or divisor.degree or n[()].denominator != 1:
            raise self._error("an exponent must be a whole number")
        if abs(n[()]) > MAX_DEGREE:
            raise LimitError(f"an exponent is past the limit of {MAX_DEGREE}")
        (r, s), p, q = self._inverse(base) if n[()] < 0 else base, ONE, ONE
        for _ in range(abs(int(n[()]))):
            p, q = self._times(p, r), self._times(q, s)
        return p, q

    def _inverse(self, ratio: Ratio) -> Ratio:
        p, q = ratio
        if not p:
            raise self._error("it divides by zero")
        self.divisors.append(p)
        return (q, p) if p.degree else (q * (1 / p[()]), ONE)

    def _times(self, p: Polynomial, q: Polynomial) -> Polynomial:
        if p is ONE and q is ONE:
            return ONE
        self.products += len(p.terms) * len(q.terms) * (1 + (p.degree + q.degree) // 20)
        if self.products > MAX_PRODUCTS:
            raise LimitError(f"the expression expands past the limit of {MAX_PRODUCTS:,} terms")
        product = p * q
        if any(
            max(abs(c.numerator), c.denominator).bit_length() > 7 * MAX_DIGITS
            for c in product.terms.values()
        ):
            raise LimitError(f"a coefficient grows past the limit of {2 * MAX_DIGITS} digits")
        return product

    def _error(self, message: str) -> InputError:
        where = (
            f'at "{shortened(self.token, 20)}" (character {self.match.start() + 1})'
            if self.match
            else "at the end"
        )
        return InputError(f'"{shortened(self.text.strip(), 60)}", {where}: {message}')
