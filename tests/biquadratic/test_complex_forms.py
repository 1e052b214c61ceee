"""Forms over complex unit vectors, on maps and witnesses whose minima are known."""

from copy import deepcopy

import numpy as np
import pytest

from polyr1 import BiquadraticForm, InputError, check_separability, examples
from tests.known.states import gaussian, least_value


def choi(X, c):
    """Cho, Kye and Lee (1992): positive exactly for c >= 0, and not decomposable for small c."""
    return np.diag((2 + c) * X.diagonal() + np.roll(X.diagonal(), -1)) - X


@pytest.mark.parametrize(
    ("linear_map", "size", "least", "level", "sign"),
    [
        (lambda X: X.T, 2, 0, (1, 1), True),
        (lambda X: (np.trace(X) * np.eye(2) - X) / 3, 2, 0, (1, 1), True),
        (lambda X: X - X.T, 2, -1, (1, 1), False),  # over the reals it is zero
        (lambda X: choi(X, -0.03), 3, -0.01, (2, 1), False),
        (lambda X: choi(X, 0) + np.trace(X) * np.eye(3) / 1000, 3, 0.001, (2, 1), True),
    ],
)
def test_maps(linear_map, size, least, level, sign):
    s = BiquadraticForm.from_map(linear_map, size, field="complex").minimize()
    assert (s.status, s.level, s.nonnegative) == ("optimal", level, sign)
    assert s.bound <= least == pytest.approx(s.value, abs=1e-9)
    for a, b in s.pairs:
        assert b.conj() @ linear_map(np.outer(a, a.conj())) @ b == pytest.approx(least, abs=1e-6)


def test_chois_map_is_not_decomposable():
    s = BiquadraticForm.from_map(lambda X: choi(X, 0), 3, field="complex").relax()
    assert (s.status, s.nonnegative) == ("bound", None) and "higher level" in s.reason
    assert s.bound == pytest.approx(1 - 2 / np.sqrt(3), abs=1e-6)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_a_random_form(unit):
    H = gaussian(rng := np.random.default_rng(0), 6, 6)
    form = BiquadraticForm((H + H.conj().T) * unit, (2, 3), field="complex")
    s, a, b = form.minimize(), gaussian(rng, 2), gaussian(rng, 3)
    assert s.tight and s.value == pytest.approx(
        least_value(H + H.conj().T, (2, 3)) * unit, rel=1e-9, abs=0
    )
    assert form(*s.pairs[0]) == pytest.approx(s.value, rel=1e-9, abs=0) and "optimal" in str(s)
    parts = (np.append(v.real, v.imag) for v in (a, b))
    assert form.real_form(*parts) == pytest.approx(form(a, b), rel=1e-9, abs=0)
    assert form.minimize(time_limit=1e-6).bound <= s.value


def test_a_witness_is_nonnegative():
    W = check_separability(examples.horodecki(0.5, (2, 4)), (2, 4), field="complex").witness
    assert BiquadraticForm(W, (2, 4), field="complex").minimize().nonnegative


@pytest.mark.parametrize("field", ["real", "complex"])
def test_a_form_can_be_copied(field):
    form = deepcopy(BiquadraticForm(np.diag([3, 1, 2, 4]), (2, 2), field))
    assert (form.field, form.minimize().value) == (field, pytest.approx(1))


def test_refusals():
    with pytest.raises(InputError, match="field='complex'"):
        BiquadraticForm([[1, 1j], [-1j, 1]], (1, 2))
    with pytest.raises(InputError, match="not Hermitian"):
        BiquadraticForm.from_map(lambda X: 1j * X, 2, field="complex")
