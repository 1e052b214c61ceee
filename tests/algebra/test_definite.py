"""Floating-point proofs of definiteness, against rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from polyr1.algebra.round_off import is_definite


def is_exactly_definite(Q):
    M = [[Fraction(entry) for entry in row] for row in Q]
    while M:
        (pivot, *row), *rest = M
        if pivot <= 0:
            return False
        M = [[a - r[0] * b / pivot for a, b in zip(r[1:], row)] for r in rest]
    return True


def nearly_singular(rng, least, decades):
    n = rng.integers(2, 7)
    X = rng.normal(size=(n, n - 1))
    sizes = 10.0 ** rng.uniform(-decades, decades, n)
    Q = (X @ X.T + least * np.eye(n)) * np.outer(sizes, sizes)
    return np.triu(Q) + np.triu(Q, 1).T


@pytest.mark.parametrize("decades", [0, 8, 140])
def test_no_indefinite_matrix_passes_though_plain_cholesky_is_fooled(decades):
    rng, fooled = np.random.default_rng(decades), 0
    for _ in range(300):
        Q = nearly_singular(rng, rng.normal() * 10.0 ** rng.uniform(-18, -14), decades)
        if not is_exactly_definite(Q):
            assert not is_definite(Q)
            try:
                fooled += np.linalg.cholesky(Q) is not None
            except np.linalg.LinAlgError:
                continue
    assert fooled


@pytest.mark.parametrize("decades", [0, 8, 140])
def test_a_small_margin_suffices_at_any_scaling(decades):
    rng = np.random.default_rng(decades)
    assert all(is_definite(nearly_singular(rng, 1e-12, decades)) for _ in range(100))


@pytest.mark.parametrize(
    ("Q", "expected"),
    [
        (np.zeros((0, 0)), True),
        ([[5e-324]], True),
        ([[1.7e308]], True),
        ([[0.0]], False),
        ([[-1.0]], False),
        ([[np.nan]], False),
        ([[np.inf]], False),
        ([[1, np.nan], [np.nan, 1]], False),
        ([[5e-324, 5e-324], [5e-324, 5e-324]], False),
        ([[1e-323, 5e-324], [5e-324, 1e-323]], True),
        ([[1e-300, 1e300], [1e300, 1e-300]], False),
        ([[1e300, 1e-300], [1e-300, 1e300]], True),
        ([[1, 9], [0, 1]], False),
    ],
)
def test_edges(Q, expected):
    assert is_definite(np.array(Q)) is expected
