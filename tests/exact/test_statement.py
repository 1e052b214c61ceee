"""A certificate shows no more than it proves, whatever its names are."""

from fractions import Fraction

import pytest
import sympy
from sympy.abc import x

from polyr1 import Certificate, InputError, LimitError, certify
from tests.exact.documents import ONE, X, identity, poly, square


def test_a_rejected_proof_encloses_nothing():
    certificate = certify(x**2 + 4, [x >= 1])
    assert certificate.enclosure == (5, 5)
    forged = Certificate(certificate.to_dict() | {"bound": "6", "point": ["3"], "value": "13"})
    assert not forged.verify() and forged.enclosure is None


def test_a_name_does_not_cut_the_headline():
    v = sympy.Symbol("; the value ")
    headline = str(certify(v**2, [v >= 1])).splitlines()[0]
    assert headline.endswith("with '; the value ' - 1 >= 0")


def test_a_key_does_not_choose_the_error():
    document = certify(x**2).to_dict()
    with pytest.raises(InputError, match="unknown"):
        Certificate(document | {"the limit": 1})
    with pytest.raises(LimitError, match="digits"):
        Certificate(document | {"bound": "1" * 3000})


@pytest.mark.parametrize(("claim", "sign"), [("lower_bound", 1), ("upper_bound", -1)])
def test_bounds_and_widths_print_outward(claim, sign):
    def shown(bound, width=0):
        optimum = sign * (bound + width)
        f, squares = poly(optimum, xx=sign), [square(X), square(ONE, width)]
        more = {"claim": claim, "point": ["0", "0"], "value": str(optimum)}
        certificate = Certificate(identity(f, sign * bound, *squares, **more))
        return str(certificate) + certificate._repr_latex_()

    text = shown(Fraction(2, 3 * 10**250), Fraction(211, 10**9))
    assert "within 2.2e-07" in text and "..." not in text
    assert text.count("6.66666666666666e-251") == 2 and r"6.666666666 \cdot 10^{-251}" in text
    assert "1e+400" in shown(-(10**400)) and "inf" not in shown(-(10**400))
