"""Forged Hermitian squares, and evidence of the wrong field."""

from fractions import Fraction

import numpy as np
import pytest

from polyr1.algebra.forms import NormalizedHermitian
from polyr1.moment.hermitian import ComplexLevel
from polyr1.verify.hermitian import above_its_squares, by_squares, remainder
from polyr1.verify.separability import square, vanishing_form, verified_atoms, verified_witness
from tests.known.states import gaussian, least_value

LEVEL, POINT = ComplexLevel((2, 2)), ComplexLevel((1, 1))


@pytest.mark.parametrize("level", [LEVEL, ComplexLevel((2, 2), 2, 1), ComplexLevel((2, 2), 1, 3)])
def test_any_squares_give_a_true_witness_and_bound(level):
    rng = np.random.default_rng(0)
    M = gaussian(rng, 4, 4)
    for H in M + M.conj().T, 1j * (M.real - M.real.T), -np.ones((4, 4), dtype=complex):
        squares = [(b.basis, gaussian(rng, 2, len(b.basis)) / 99) for b in level.blocks]
        assert least_value(above_its_squares(H, level, squares).W, (2, 2)) >= 0
        f = NormalizedHermitian(H, (2, 2))
        for gamma in -9, 0, 9:
            assert by_squares(f, gamma, level, squares).value <= least_value(f.hermitian, (2, 2))


def test_true_squares_leave_only_round_off():
    C = gaussian(np.random.default_rng(0), 3, 4)
    assert remainder(C.conj().T @ C, LEVEL, [(LEVEL.basis, C)]) < 1e-12
    assert remainder(C.conj().T @ C, LEVEL, [(LEVEL.basis, C.conj())]) > 1


def test_round_off_in_squares_and_in_their_sum_is_counted():
    rng = np.random.default_rng(0)
    long = np.full((5000, 1), 0.1)
    tiny = [np.ones((1, 1)), *[np.full((1, 1), 2.0**-28)] * 500]
    for roots in [long], tiny[1:] + tiny[:1], tiny, [rng.random((1, 1))], [np.full((1, 1), 1e-170)]:
        H = np.array([[sum((C.T @ C).item() for C in roots)]], dtype=complex)
        miss = Fraction(H.real.item()) - sum(Fraction(c) ** 2 for C in roots for c in C.flat)
        assert remainder(H, POINT, [(POINT.basis, C) for C in roots]) >= abs(miss)


def test_a_bound_allows_for_the_rounding_of_the_form():
    f = NormalizedHermitian(np.ones((1, 1), dtype=complex), (1, 1), roundings=10**6)
    assert 1 - 1e-8 < by_squares(f, 1.0, POINT, []).value < 1 - 1e-10


def test_squares_must_fit_the_level():
    with pytest.raises(ValueError, match="other degrees"):
        remainder(np.eye(4), LEVEL, [(np.array([[0, 1]]), np.ones((1, 1)))])
    with pytest.raises(ValueError, match="other dimensions"):
        by_squares(NormalizedHermitian(np.eye(4), (1, 4)), 0.0, LEVEL, [])


def test_evidence_must_be_of_the_field_of_the_matrix():
    werner = np.eye(4) - 0.4 * np.eye(4)[[0, 2, 1, 3]]  # separable, but not over the reals
    form = vanishing_form(werner, (2, 2))
    assert verified_witness(werner, form) and not verified_witness(werner + 0j, form)
    assert not verified_witness(werner + 0j, vanishing_form(werner + 0j, (2, 2)))
    assert not verified_witness(np.eye(4), square(np.full(4, 1j), (2, 2)))
    a = np.array([1, 1j]) / np.sqrt(2)
    atoms = [(1, a, a), (1, a.conj(), a.conj())]
    G = 2 * np.outer(x := np.kron(a, a), x.conj()).real
    assert verified_atoms(G + 0j, (2, 2), atoms) and not verified_atoms(G, (2, 2), atoms)


def test_a_filter_is_conjugated_on_one_side():
    rng = np.random.default_rng(0)
    form = above_its_squares(np.eye(4) + 0j, LEVEL, [(LEVEL.basis, np.eye(4))])
    K = np.kron(*(filters := gaussian(rng, 2, 2, 2)))
    assert np.allclose(form.filtered(*filters).W, K.conj().T @ K)


def test_small_squares_are_not_lost_in_the_sum():
    roots = [*[np.full((1, 1), 2.0**-8)] * 500, np.full((1, 1), 2.0**20)]
    assert (
        remainder(np.full((1, 1), 2.0**40), POINT, [(POINT.basis, C) for C in roots]) >= 500 / 2**16
    )


@pytest.mark.parametrize("size", [1e-100, 1e100])
def test_a_witness_is_hermitian_and_of_norm_about_one(size):
    skew = np.triu(np.ones((4, 4)), 1) * (1 + 1j) / 1000
    H = np.diag([1, 0, 0, 0]) + skew - skew.conj().T
    form = above_its_squares(H * size, LEVEL, [(LEVEL.basis, np.eye(1, 4) * size**0.5)])
    W = verified_witness(np.diag([-1, 1, 1, 1]) * size + 0j, form).W
    assert np.allclose(W, np.diag([1, 0, 0, 0]), atol=0.1) and not np.triu(W, 1).any()


def test_a_large_filter_keeps_a_form_nonnegative():
    rng = np.random.default_rng(0)
    for _ in range(20):
        form = vanishing_form(rng.normal(size=(4, 4)), (2, 2))
        assert (form.filtered(*1e6 * rng.normal(size=(2, 2, 2))).W.diagonal() >= 0).all()
