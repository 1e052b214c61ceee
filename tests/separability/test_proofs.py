"""Exact atoms, added up again by SymPy."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

from polyr1 import CertificateError, check_separability, examples


def whole_mixture(dims, count, seed=0):
    rng = np.random.default_rng(seed)
    X = np.array([np.kron(*(rng.integers(-5, 6, n) for n in dims)) for _ in range(count)])
    return X.T @ X


def assert_exact(G, dims, **options):
    total = sympy.zeros(len(G))
    for weight, a, b in check_separability(G, dims, **options).certify().atoms:
        x = sympy.kronecker_product(a, b)
        assert weight > 0
        total += weight * (x * x.H).expand()
    return total


@pytest.mark.parametrize(
    ("G", "dims"),
    [
        (whole_mixture((3, 3), 4), (3, 3)),
        (whole_mixture((4, 3), 5).astype(object) * Fraction(1, 7**40), (4, 3)),
        (whole_mixture((2, 3), 30), (2, 3)),
        (np.diag([1, 2, 0, 3]), (2, 2)),
        (np.kron([[2, 1, 3], [1, 1, 2], [3, 2, 5]], [[2, 1], [1, 3]]), (3, 2)),
        (np.zeros((4, 4), dtype=int), (2, 2)),
    ],
)
def test_rational_atoms_add_up_to_the_matrix(G, dims):
    assert assert_exact(G, dims) == sympy.Matrix(G)


def test_floats_inside_the_cone():
    G = examples.random_mixture((2, 3), 20)
    assert np.array(assert_exact(G, (2, 3)), dtype=float) == pytest.approx(G, abs=1e-14)


def test_a_matrix_just_outside_has_no_proof():
    tiny, G = Fraction(1, 10**30), whole_mixture((3, 3), 3).astype(object)
    skewed = np.eye(9, dtype=object)
    skewed[0, 4] = skewed[4, 0] = tiny
    for outside, why in (G - tiny * np.eye(9, dtype=object), "boundary"), (skewed, "symmetry"):
        with pytest.raises(CertificateError, match=why):
            check_separability(outside, (3, 3)).certify()
