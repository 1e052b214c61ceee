"""Forged atoms and witnesses."""

from fractions import Fraction

import numpy as np
import pytest

from polyr1.algebra.forms import NormalizedForm, partial_transpose
from polyr1.verify.forms import by_gershgorin
from polyr1.verify.separability import (
    above_its_bound,
    refutes_partial_transpose,
    square,
    vanishing_form,
    verified_atoms,
    verified_witness,
)

exact = np.frompyfunc(Fraction, 1, 1)
E1, E2 = np.eye(2)
BELL, SINGLET = np.array([1.0, 0, 0, 1]), np.array([0, 1.0, -1, 0])


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_atoms_must_rebuild_the_matrix(size):
    G = np.diag([1.0, 0, 0, 0]) * size
    assert verified_atoms(G, (2, 2), [(size * (1 + 9e-7), E1, E1)])
    for weight in 1 + 2e-6, 0, np.nan:
        assert not verified_atoms(G, (2, 2), [(size * weight, E1, E1)])


def test_atoms_must_have_positive_weights_and_the_right_dimensions():
    assert not verified_atoms(np.diag([1.0, 0, 0, -1]), (2, 2), [(1, E1, E1), (-1, E2, E2)])
    assert not verified_atoms(np.outer(BELL, BELL), (2, 2), [(1, BELL, np.ones(1))])


def test_a_witness_must_be_negative_beyond_round_off():
    form = square(np.kron(E1, E1), (2, 2))
    assert verified_witness(np.diag([-1e-9, 1, 1, 1]) * 1e-100, form)
    for G in np.diag([-1e-13, 1, 1, 1]) * 1e100, np.eye(4), np.zeros((4, 4)):
        assert not verified_witness(G, form)
    for entry in 0, np.inf, np.nan:
        assert not verified_witness(-np.eye(4), square(np.full(4, entry), (2, 2)))


def test_a_witness_is_nonnegative_as_it_is_stored():
    rng = np.random.default_rng(0)
    for _ in range(20):
        a, b, v = rng.integers(1, 9, 2), rng.integers(1, 9, 2), rng.integers(-9, 9, 4)
        x = np.kron(a, b)
        v = (v * (x @ x) - x * (x @ v)).astype(float)
        G = np.eye(4) - 2 * np.outer(v, v) / (v @ v)
        W = verified_witness(G, square(v, (2, 2))).W
        assert x @ exact(W) @ x >= 0 > np.sum(W * G)


def test_a_filtered_form_stays_nonnegative_at_its_zero():
    rng = np.random.default_rng(0)
    for _ in range(20):
        form = vanishing_form(rng.normal(size=(4, 4)), (2, 2))
        assert form.filtered(*rng.normal(size=(2, 2, 2))).W[0, 0] >= 0
    with pytest.raises(ValueError, match="dimensions"):
        form.filtered(np.eye(4), np.eye(1))


def test_a_form_is_raised_by_its_own_bound():
    f, other = (NormalizedForm(np.diag([least, 1, 1, 1]), (2, 2)) for least in (-0.5, 0.5))
    assert 0 <= above_its_bound(f, by_gershgorin(f)).W[0, 0] < 1e-13
    with pytest.raises(ValueError, match="another problem"):
        above_its_bound(f, by_gershgorin(other))


def test_what_shows_entanglement():
    G = np.outer(BELL, BELL)
    assert refutes_partial_transpose(G, (2, 2), SINGLET * 1e-9)
    assert not refutes_partial_transpose(G, (2, 2), BELL)
    assert not verified_witness(G, vanishing_form(G, (2, 2))).holds_for_complex_pairs
    both = G + partial_transpose(G, (2, 2))
    assert verified_witness(-both, square(BELL, (2, 2))).holds_for_complex_pairs
