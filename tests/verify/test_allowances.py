"""Each allowance of `algebra/round_off.py`, on data for which it is the one that matters."""

import math
from fractions import Fraction

import numpy as np
import pytest

from polyr1.algebra import round_off
from polyr1.algebra.linear import complete_squares
from polyr1.algebra.round_off import (
    accurate_gram,
    below,
    cholesky,
    cholesky_error,
    eigenvalue_floor,
    is_definite,
    raised,
    root_above,
    second_eigenvalue_floor,
    shifted_root,
)

exact = np.frompyfunc(Fraction, 1, 1)


def is_semidefinite(M):
    return complete_squares(dict(np.ndenumerate(M)), len(M)) is not None


def is_within(error, M):
    """Return whether the spectral norm of an exact, symmetric matrix is at most the error."""
    room = np.diag([Fraction(error)] * len(M))
    return is_semidefinite(room - M) and is_semidefinite(room + M)


def test_single_numbers_are_rounded_outward():
    assert below(1.0) < 1 and below(math.nan) == -math.inf
    assert raised(np.eye(1), 1e-30)[0, 0] > 1 and raised(np.eye(1), 2.0)[0, 0] > 3


def test_cholesky_s_error_is_at_least_the_theorem_s():
    assert all(
        cholesky_error(n) >= (n + 1) * 2.0**-53 / (1 - 2 * (n + 1) * 2.0**-53) for n in (1, 999)
    )


def test_a_singular_matrix_that_fools_cholesky_is_not_definite():
    rng = np.random.default_rng(0)
    singular = (X @ X.T for X in rng.integers(-99, 99, (30, 4, 3)).astype(float))
    fooling = [Q for Q in singular if cholesky(Q) is not None]
    assert fooling and not any(is_definite(Q * size) for Q in fooling for size in (1, 2.0**600))


@pytest.mark.parametrize("size", [1e-170, 1e-160, 1.0, 1e100])
def test_a_gram_matrix_is_within_its_allowance(size):
    rng = np.random.default_rng(0)
    for X in rng.uniform(size=(3, 2)), rng.uniform(-1, 1e-9, (2, 400)), np.full((1, 300), -0.7):
        G, error = accurate_gram(X := X * size)
        assert is_within(error, exact(G) - exact(X) @ exact(X).T)


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_a_factor_s_error_is_measured_however_poor_it_is(noise, monkeypatch):
    def poor(A):
        return None if (L := cholesky(A)) is None else L * (1 + noise)

    monkeypatch.setattr(round_off, "cholesky", poor)
    for X in np.random.default_rng(0).normal(size=(6, 3, 2)):
        L, error = shifted_root(A := X @ X.T, 0.1)
        assert is_within(error, exact(A) + np.diag([Fraction(0.1)] * 3) - exact(L) @ exact(L).T)
        assert is_semidefinite(exact(A) - np.diag([Fraction(eigenvalue_floor(A))] * 3))


def test_the_floor_needs_no_factor():
    assert eigenvalue_floor(np.diag([-1e9, 2.0]), np.array([1.0, 2.0])) <= -1e9


def test_the_floor_allows_for_a_factor_that_hides_a_negative_eigenvalue(monkeypatch):
    monkeypatch.setattr(round_off, "cholesky", lambda A: np.eye(len(A)))
    assert eigenvalue_floor(np.diag([-3.0, 1.0]), np.array([0.0, 1.0])) <= -3


def test_a_shift_that_is_lost_beside_the_largest_entry_counts(monkeypatch):
    monkeypatch.setattr(round_off, "accurate_gram", lambda L: (L @ L.T, 0.0))
    assert shifted_root(np.diag([2.0**80, 3.0]), 1.0)[1] >= 1
    monkeypatch.setattr(round_off, "accurate_gram", lambda L: (L @ L.T, 7.0))
    assert shifted_root(np.eye(1), 3.0)[1] >= 7


def test_the_shift_of_the_diagonal_grows_with_the_trace():
    nearly_singular = np.eye(50)
    nearly_singular[0, 1] = nearly_singular[1, 0] = 1 - 10 * cholesky_error(50)
    assert not is_definite(nearly_singular)


def test_the_low_bits_of_a_gram_matrix_have_an_allowance_of_their_own():
    """Here the leading bits are those of one entry, and all the others are low."""
    X = np.append(1.0, np.full(2**14 - 1, 2.0**-20))[None]
    G, error = accurate_gram(X)
    roundings = round_off.PANEL + 2**14 // round_off.PANEL  # in a panel, and from panel to panel
    low, twice = 2.0**-20 * math.sqrt(round_off.PANEL - 1), 2  # their norms in the first panel
    assert error > 2.0**-52 * (G[0, 0] + roundings * low * twice)


def test_a_root_that_falls_short_is_not_returned(monkeypatch):
    monkeypatch.setattr(round_off, "cholesky", lambda A: cholesky(A) * (1 - 1e-9))
    assert root_above(np.eye(2)) is None


def test_a_matrix_that_overflows_has_no_factor():
    assert not is_definite(np.array([[1e-300, 1e300], [1e300, 1e-300]]))
    assert cholesky(np.array([[math.inf]])) is None
    assert shifted_root(-np.eye(1), 0.5) == (None, math.inf)
    assert eigenvalue_floor(np.array([[1, 0], [0, math.nan]])) == -math.inf


@pytest.mark.parametrize("hint", [[0, 1, 2], [0, 1.5, 2], [0, 5, 9], [-9, 1.2, 2]])
@pytest.mark.parametrize("v", [[1, 0, 0], [0, 1, 0], [1, 1, 1], [0, 0, 0]])
def test_the_second_eigenvalue_s_floor_rests_on_no_hint(hint, v):
    floor = second_eigenvalue_floor(np.diag([0.0, 1, 2]), np.array(hint), np.array(v, dtype=float))
    assert floor <= 1 and (floor > 0.9 or (hint, v) != ([0, 1, 2], [1, 0, 0]))


@pytest.mark.parametrize(
    ("corner", "hint"),
    [(-1, [0, 1, 2**60]), (2**60, [9, 10, 13]), (-9, [-(2**60), -(2**60), 256 - 2**60])],
)
def test_the_second_eigenvalue_s_floor_allows_for_the_lifted_matrix(corner, hint, monkeypatch):
    lifted = []
    monkeypatch.setattr(round_off, "is_definite", lambda A: lifted.append(A) or True)
    floor = second_eigenvalue_floor(np.diag([corner, 1.0]), np.array(hint, float), np.eye(2)[0])
    assert corner + hint[-1] - hint[0] - Fraction(floor) >= Fraction(lifted[0][0, 0])
