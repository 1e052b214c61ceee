"""One problem from each family of the further series draws no false claim, and no crash.

An open answer passes, so a short time limit cannot fail these tests.
"""

import pytest

from tests.known import SERIES

SAMPLE = [
    pytest.param(name, number, id=family)
    for name in ("stated", "maps", "atoms", "strict", "twins", "tightness", "states", "separable")
    for number, family in enumerate(SERIES[name].families)
]


@pytest.mark.parametrize(("name", "number"), SAMPLE)
def test_a_family_draws_no_false_claim(name, number):
    verdict, why, *_ = SERIES[name].examine(number, time_limit=0.2)
    assert verdict in ("right", "open"), why
