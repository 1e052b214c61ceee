"""The observed entries in exact numbers, as a certificate states them."""

from fractions import Fraction
from typing import Any

from polyr1.algebra.polynomial import lasting_irrational, to_fraction
from polyr1.errors import LimitError
from polyr1.exact.check import MAX_TERMS
from polyr1.exact.rational_input import require_rational
from polyr1.support.arrays import Vector
from polyr1.tensor.data.partial import PartialTensor


def written_observations(tensor: PartialTensor) -> dict[str, Any]:
    """Return the entries in exact numbers. A float is the decimal that it prints as.

    >>> written_observations(PartialTensor([[0, 1], [2, 0]], [0.1, 3.0]))
    {'shape': [3, 2], 'indices': [[0, 1], [2, 0]], 'values': ['1/10', '3']}
    """
    if len(tensor) > MAX_TERMS:
        raise LimitError(f"a certificate holds up to {MAX_TERMS:,} entries, not {len(tensor):,}")
    values = _decimals(tensor.values)
    if tensor.is_exact:
        for value in tensor.exact_values:
            require_rational(lasting_irrational(value))
        values = [str(to_fraction(value.expand())) for value in tensor.exact_values]
    record = {"shape": list(tensor.shape), "indices": tensor.indices.tolist(), "values": values}
    return record | ({} if tensor.weights is None else {"weights": _decimals(tensor.weights)})


def _decimals(numbers: Vector) -> list[str]:
    return [str(Fraction(repr(number))) for number in numbers.tolist()]
