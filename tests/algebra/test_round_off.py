"""The error bounds, against rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from polyr1.algebra.round_off import accurate_gram, accurate_sums, eigenvalue_floor, root_above
from polyr1.exact.check import Algebra

exact = np.frompyfunc(Fraction, 1, 1)


def is_semidefinite(M):
    return Algebra().is_semidefinite(M.tolist())


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_no_eigenvalue_lies_below_the_floor(size):
    rng, fooled = np.random.default_rng(0), 0
    for _ in range(30):
        M = rng.normal(size=(5, 5)) * 10.0 ** rng.integers(-6, 1, (5, 5))
        A, identity = (M + M.T) * size, np.eye(5, dtype=int).astype(object)
        floor, guess = eigenvalue_floor(A), np.linalg.eigvalsh(A)[0]
        assert is_semidefinite(exact(A) - Fraction(floor) * identity)
        assert guess - floor < 1e-13 * np.abs(A).max()
        fooled += not is_semidefinite(exact(A) - Fraction(guess) * identity)
    assert fooled


def test_a_wrong_hint_costs_no_truth():
    assert eigenvalue_floor(np.diag([-1.0, 2.0]), np.array([1.0, 2.0])) <= -1
    assert eigenvalue_floor(np.array([[np.nan]])) == -np.inf


def test_long_products_and_sums_stay_accurate():
    X = np.random.default_rng(0).uniform(size=(2, 5000))
    G, error = accurate_gram(X)
    assert np.abs(exact(G) - exact(X) @ exact(X).T).max() <= error < 1e-15 * G.max()
    total = accurate_sums(np.zeros(10**6, dtype=int), np.full(10**6, 1e-6), 1)[0]
    assert abs(total - 1) < 1e-15


@pytest.mark.parametrize("triangle", [np.tril, np.triu])
def test_skipping_zeros_loses_no_term(triangle, monkeypatch):
    monkeypatch.setattr("polyr1.algebra.round_off.PANEL", 3)
    rng = np.random.default_rng(0)
    X = triangle(rng.normal(size=(11, 14)) * 10.0 ** rng.integers(-6, 1, (11, 14)))
    G, error = accurate_gram(X)
    difference = exact(G) - exact(X) @ exact(X).T
    assert (difference**2).sum() <= Fraction(error) ** 2 and error < 1e-15 * G.max()


def test_the_root_lies_above_a_singular_matrix():
    X = np.random.default_rng(0).normal(size=(6, 2))
    K = X @ X.T
    L = exact(root_above(K))
    assert is_semidefinite(L @ L.T - exact(K))
