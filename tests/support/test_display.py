import io
import math
from contextlib import redirect_stdout
from decimal import Decimal
from fractions import Fraction

import pytest
import sympy
from sympy.abc import x, y

from polyr1.optimize.routes.search import Step
from polyr1.support.display import Report, bound_text, number_text, shortened

FLOATS = [s * m * 10.0**k for s in (1, -1) for m in (0, 1, 2 / 3, 9.9996) for k in range(-7, 13, 3)]


def test_a_printed_bound_is_a_bound_and_loses_only_its_last_digit():
    for a in *FLOATS, Fraction(-(10**400), 3), Fraction(2, 3 * 10**5000), sympy.Rational(1, 3):
        low, high = (Fraction(Decimal(bound_text(a, sense, 4))) for sense in ("min", "max"))
        assert low <= Fraction(a) <= high <= low + abs(Fraction(a)) / 1000
    assert bound_text(Fraction(1, 5)) == bound_text(Fraction(1, 5), "max") == "0.2"
    assert bound_text(-math.inf) == "-inf"


def test_numbers_print_as_floats_do():
    assert all(number_text(a, n) == f"{a + 0.0:.{n}g}" for a in FLOATS for n in (2, 4, 10))


@pytest.mark.parametrize(("sense", "text"), [("min", "0.6666666666;"), ("max", "0.6666666667;")])
def test_a_step_rounds_to_its_safe_side(sense, text):
    assert text in repr(Step(1, 2 / 3, None, "scs", (2,), 2, 0.0, sense=sense))


@pytest.mark.parametrize(
    ("thing", "text"),
    [
        (Fraction(415229, 625 * 10**90), "6.643664e-88"),
        (-(10**400), "-1e+400"),
        (x**2 / 10**90 - 7 * 10**90 * y, "x**2/1e+90 - 7e+90*y"),
        ("a" * 24 + " 12345 + b", "a" * 24 + " ..."),
        ("x" + "1" * 40, "x" + "1" * 26 + "..."),
        (Fraction(1, 10**20), "1/100000000000000000000"),
    ],
    ids=range(6),
)
def test_no_number_is_cut_in_its_digits(thing, text):
    assert shortened(thing, 30) == text


def test_a_number_too_long_for_python_to_print():
    assert shortened(sympy.Integer(10**5000)) == "1e+5000"
    assert len(shortened(10**5000 * x)) < 80


@pytest.mark.parametrize(("encoding", "text"), [("cp1252", r"é \u03b1"), ("utf-8", "é α")])
def test_a_result_prints_in_any_encoding(encoding, text):
    class Greek(Report):
        def _headline(self):
            return "é α"

        def _rows(self):
            return [("vᵀFv", "1"), ("b", "2")]

    with redirect_stdout(io.TextIOWrapper(raw := io.BytesIO(), encoding)) as out:
        print(Greek(), flush=True)
        headline, first, second = raw.getvalue().decode(out.encoding).splitlines()
    assert headline == text and len(first) == len(second)
