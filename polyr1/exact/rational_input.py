"""What an exact proof asks of its input: rational data and a rational bound."""

from fractions import Fraction
from typing import Any

import sympy

from polyr1.algebra.polynomial import irrational_part, to_expression, to_fraction
from polyr1.errors import CertificateError, InputError
from polyr1.support.display import shortened

SIMPLE = 1e-10  # an optimum this close to a simple fraction is tried as that fraction


def require_rational(irrational: sympy.Expr | None) -> None:
    """Refuse data with an irrational constant."""
    if irrational is not None:
        raise CertificateError(
            f"{shortened(irrational)} is not rational, and exact proofs need rational data; round "
            "it, or name it by a variable with its equation and sign, as in Eq(r**2, 2), r >= 0"
        )


def exact_bound(bound: Any) -> Fraction | None:
    """Return a user's bound as a fraction."""
    if bound is None:
        return None
    number = to_expression(bound, "bound")
    if number.free_symbols or not number.is_finite:
        raise InputError(f"bound must be a finite number, not {shortened(number)}")
    require_rational(irrational_part(number))
    return to_fraction(number)
