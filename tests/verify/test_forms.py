"""Forged proposals about forms, and forms on which round-off alone would decide."""

from fractions import Fraction

import numpy as np
import pytest

from polyr1 import Certificate, CompletionModel, examples
from polyr1.algebra.forms import NormalizedForm, partial_transpose
from polyr1.moment.levels import Level
from polyr1.verify.evidence import Bound
from polyr1.verify.forms import (
    HalfSpheres,
    RelaxedForm,
    by_eigenvalue,
    by_gershgorin,
    in_users_units,
    meets,
    verified_pair,
)
from polyr1.verify.seal import SEAL
from polyr1.verify.tightness import IsolatedMinimizer, tightness_status
from tests.exact.documents import stored

exact = np.frompyfunc(Fraction, 1, 1)
E1, E2 = np.eye(2)
DIAGONAL = np.diag([0.5, 1, 1, 1])


def test_what_meets_a_bound():
    assert meets(1 + 9e-7, 1) and not meets(1 + 2e-6, 1)
    assert meets(-1, -1 - 9e-7) and not meets(-1, -1 - 2e-6)
    assert meets(9e-9, 0, 1000) and not meets(2e-8, 0, 1000)


@pytest.mark.parametrize("a", [E1 * 1.000001, E1 * 0.999999, E1 * np.nan, np.ones(1), np.eye(2)])
def test_a_pair_must_lie_on_the_spheres(a):
    f = NormalizedForm(DIAGONAL, (2, 2))
    for pair in (a, E1), (E1, a):
        with pytest.raises(ValueError, match="off the spheres"):
            verified_pair(f, *pair)


def test_round_off_makes_no_value_negative():
    rng, fooled = np.random.default_rng(0), 0
    for _ in range(20):
        M, (a, b) = rng.normal(size=(4, 4)), rng.normal(size=(2, 2))
        f = NormalizedForm(partial_transpose(M + M.T, (2, 2)) - (M + M.T), (2, 2), roundings=0)
        pair = verified_pair(f, a / np.hypot(*a), b / np.hypot(*b))
        fooled += pair.value < 0
        assert not pair.is_negative
    assert fooled


@pytest.mark.parametrize(("roundings", "is_negative"), [(0, True), (10**6, False)])
def test_the_uncertainty_of_the_data_counts(roundings, is_negative):
    f = NormalizedForm(np.diag([-1e-12, 1, 1, 1]), (2, 2), roundings)
    assert verified_pair(f, E1, E1).is_negative == is_negative
    halves, least = HalfSpheres(f), -1e-12 - f.uncertainty
    bounds = [
        by_gershgorin(f),
        by_eigenvalue(f, np.zeros((4, 4)), np.ones(4)),
        RelaxedForm(f, Level((2, 2))).checked_gram(f.matrix, 0.0)[0],
        halves.bound(Bound(SEAL, halves.problem, Fraction(-1e-12))),
    ]
    assert all(least - 1e-11 < bound.about(f) <= least for bound in bounds)


def test_gershgorins_bound_counts_its_round_off():
    rng = np.random.default_rng(0)
    for _ in range(50):
        M = -rng.uniform(size=(4, 4))
        f = NormalizedForm(M + M.T + rng.integers(2) * 2.5 * np.eye(4), (4, 1), roundings=0)
        least = exact(f.matrix).sum(axis=1).min()
        assert least - 1e-13 < by_gershgorin(f).value <= least


@pytest.mark.parametrize("size", [0, 1e-8, 1, 1e8, 1e16])
def test_any_correction_gives_a_valid_bound(size):
    rng, f = np.random.default_rng(0), NormalizedForm(DIAGONAL, (2, 2), roundings=0)
    for _ in range(20):
        assert by_eigenvalue(f, size * rng.normal(size=(4, 4)), np.ones(4)).value <= 0.5


@pytest.mark.parametrize("level", [(1, 1), (2, 1), (2, 2)])
@pytest.mark.parametrize("size", [0, 1e-8, 1, 1e8, 1e16, 1e100])
def test_any_guess_at_the_dual_gives_a_valid_bound(level, size):
    rng, level = np.random.default_rng(0), Level((2, 2), *level)
    relaxed = RelaxedForm(NormalizedForm(np.eye(4), (2, 2), roundings=0), level)
    D = np.diag(level.multiplicities)
    for _ in range(20):
        gamma = size * rng.normal()
        assert 1 - 1e-13 * (1 + size) < relaxed.checked_gram((1 - gamma) * D, gamma)[0].value <= 1
        assert relaxed.checked_gram(size * rng.normal(size=D.shape), gamma)[0].value <= 1


def test_a_bound_is_scaled_downward_and_belongs_to_its_form():
    for scale in np.random.default_rng(0).uniform(size=20):
        f = NormalizedForm(DIAGONAL * scale, (2, 2))
        bound, value = in_users_units(Bound(SEAL, f, 0.3), verified_pair(f, E2, E2))
        assert value == scale and 0.29 * scale < bound <= Fraction(0.3) * Fraction(scale)
    other = NormalizedForm(DIAGONAL, (2, 2))
    for bound in by_gershgorin(other), Bound(SEAL, other, 0.0):
        with pytest.raises(ValueError, match="another problem"):
            in_users_units(bound, verified_pair(f, E1, E1))
    with pytest.raises(ValueError, match="another problem"):
        HalfSpheres(f).bound(Bound(SEAL, HalfSpheres(other).problem, 0))


def test_a_bound_above_a_value_comes_down_to_it():
    f = NormalizedForm(6 * DIAGONAL, (2, 2))
    assert in_users_units(Bound(SEAL, f, 0.51), verified_pair(f, E1, E1)) == (3, 3)


def test_a_sum_of_squares_has_the_bound_zero():
    assert by_gershgorin(CompletionModel(examples.choi()).form.normalized).value == 0


def test_only_the_symmetric_part_of_a_correction_counts():
    f, M = NormalizedForm(DIAGONAL, (2, 2)), np.zeros((4, 4))
    M[3, 0] = 6
    found = by_eigenvalue(f, M, np.ones(4))
    N = partial_transpose(M + M.T, (2, 2)) / 2 - (M + M.T) / 2
    assert found.value == pytest.approx(np.linalg.eigvalsh(DIAGONAL + N)[0]) and found.added >= 6


@pytest.mark.parametrize("level", [(1, 1), (2, 2)])
def test_a_guess_is_moved_onto_the_identity(level):
    relaxed = RelaxedForm(NormalizedForm(DIAGONAL, (2, 2)), Level((2, 2), *level))
    guess = np.zeros((len(relaxed.level.multiplicities),) * 2)
    bound, Q = relaxed.checked_gram(guess, 3.0)
    assert np.abs(relaxed.relaxation.program.residual([Q], np.array([bound.value]))).max() < 1e-12
    assert 0 <= np.linalg.eigvalsh(Q)[0] < 1e-11


@pytest.mark.parametrize("sign", [1, -1])
def test_the_residual_is_bounded(sign):
    relaxed = RelaxedForm(NormalizedForm(DIAGONAL, (2, 2)), Level((2, 2)))
    exact_gram, sizes = DIAGONAL - 0.5 * np.eye(4), np.ones((4, 4))
    assert 0 < relaxed._residual_bound(exact_gram, 0.5, sizes) < 1e-13
    assert relaxed._residual_bound(exact_gram + sign * np.diag([1, 0, 0, 0]), 0.5, sizes) >= 1


def test_the_residual_and_the_coefficients_error_count(monkeypatch):
    monkeypatch.setattr(RelaxedForm, "_residual_bound", lambda *_: 0.25)
    monkeypatch.setattr(RelaxedForm, "_coefficient_error", 0.125)
    relaxed = RelaxedForm(NormalizedForm(DIAGONAL, (2, 2)), Level((2, 2)))
    assert relaxed.checked_gram(DIAGONAL, 0.0)[0].value == pytest.approx(0.125)


def test_only_a_checked_verdict_decides_tightness():
    document, f = stored("version4"), NormalizedForm(DIAGONAL, (2, 2))
    for shown in Certificate(document), IsolatedMinimizer(SEAL, f, 0.5, 0.4, 0.0):
        assert tightness_status(shown) == "tight"
    for shown in None, Certificate(stored("version2")), Certificate(document | {"bound": "9"}):
        assert tightness_status(shown) == "undecided"
