"""Forms whose minimum is known by construction: no bound may pass it, by any amount."""

from fractions import Fraction

import numpy as np
import pytest
from sympy.abc import x, y

from polyr1 import (
    BiquadraticForm,
    CertificateError,
    CompletionModel,
    InputError,
    LimitError,
    PartialTensor,
    examples,
)
from polyr1.algebra.correction import Correction
from polyr1.algebra.forms import partial_transpose
from polyr1.support import resources
from polyr1.verify.direct import by_low_rank

exact = np.frompyfunc(Fraction, 1, 1)


def planted(seed, least, dims=(2, 3), disguise=0):
    """Return squares that vanish at a pair, plus least·I, plus a matrix whose form is zero."""
    rng, side = np.random.default_rng(seed), dims[0] * dims[1]
    x = np.kron(*(rng.integers(1, 6, n) for n in dims))
    P = rng.integers(-4, 5, (side, side)) @ ((x @ x) * np.eye(side, dtype=int) - np.outer(x, x))
    M = rng.integers(-9, 10, (side, side))
    N = partial_transpose(M + M.T, dims) - (M + M.T)
    squares = (P.T @ P).astype(object) * Fraction(1, int((P.T @ P).max()))
    return squares + least * np.eye(side, dtype=object) + disguise * N.astype(object)


@pytest.mark.parametrize("exponent", [-250, 0, 250])
@pytest.mark.parametrize("route", [("direct",), ("clarabel",), ("auto", (2, 1))])
def test_bounds_stay_below_the_planted_minimum(exponent, route):
    for seed, least in enumerate([Fraction(0), Fraction(1, 3), Fraction(-1, 10**13)] * 2):
        unit, disguise = Fraction(10) ** exponent, 10**9 * (seed > 2)
        s = BiquadraticForm(planted(seed, least, disguise=disguise) * unit, (2, 3)).relax(*route)
        assert Fraction(s.bound) <= least * unit
        assert s.tight or disguise or route == ("direct",)


@pytest.mark.parametrize("shape", [(3, 3, 2), (6, 7, 4), (2, 2, 2500), (48, 48, 2)])
@pytest.mark.parametrize("size", [1e-100, 1.0, 1e100])
def test_a_tensors_bound_stays_below_the_exact_value_of_its_pair(shape, size):
    data = examples.random_instance(shape, 1.0, 1e-4, seed=0).tensor
    tensor = PartialTensor(data.indices, data.values * size)
    s = CompletionModel(tensor).form.relax("direct")
    (a, b), (i, j, k) = map(exact, s.pairs[0]), tensor.indices.T
    A, x = (np.zeros((shape[0] * shape[1], shape[2]), dtype=object) for _ in range(2))
    A[i * shape[1] + j, k], x[i * shape[1] + j, k] = exact(tensor.values), a[i] * b[j]
    value = sum((A * A).sum(0) * (x * x).sum(0) - (A * x).sum(0) ** 2) / ((a @ a) * (b @ b))
    assert s.tight and 0 < Fraction(s.bound) <= value


@pytest.mark.parametrize("seed", range(10))
def test_the_low_rank_bound_of_exact_data_is_not_positive(seed):
    rng = np.random.default_rng(seed)
    a, b, c = (rng.integers(1, 9, n) * 2.0 ** rng.integers(-seed, 1, n) for n in (8, 9, 3))
    f = CompletionModel(PartialTensor.from_array(np.einsum("i,j,k", a, b, c))).form.normalized
    a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    assert -1e-11 < by_low_rank(f, 0.0, Correction.at(f.factored, a, b)).value <= 0


@pytest.mark.parametrize(
    ("least", "answers"),
    [
        (Fraction(1, 10**9), [True]),
        (0, [True]),
        (Fraction(-1, 10**40), [None, False]),
        (Fraction(-1, 10**18), [False]),
        (Fraction(-1, 10**12), [False]),
    ],
)
def test_nonnegative_has_no_tolerance(least, answers):
    assert BiquadraticForm(planted(0, least, (2, 2)), (2, 2)).relax().nonnegative in answers


def test_the_zero_form_is_nonnegative():
    assert BiquadraticForm(np.zeros((4, 4)), (2, 2)).relax().nonnegative is True


@pytest.mark.parametrize("size", [1e-320, 1e300, Fraction(1, 10**400)])
def test_extreme_units_are_refused(size):
    with pytest.raises(LimitError, match="unit"):
        BiquadraticForm(-size * np.eye(4, dtype=object), (2, 2))


def test_with_no_time_there_is_still_a_pair_and_a_bound(monkeypatch):
    form = BiquadraticForm(planted(0, Fraction(1, 3)), (2, 3))
    solved = form.relax()
    monkeypatch.setattr(resources, "GRACE_SECONDS", -1.0)
    for s in form.minimize(time_limit=1e-9), form.relax("scs", (2, 2), time_limit=1e-9):
        assert s.bound <= 1 / 3 < s.value == pytest.approx(form(*s.pairs[0]))
        assert "time ran out" in s.reason and np.linalg.eigvalsh(s.gram)[0] > -1e-12
    with pytest.raises(CertificateError, match="time ran out"):
        solved.certify(time_limit=1e-9)


@pytest.mark.parametrize(
    ("linear_map", "answers"),
    [
        (lambda X: X / 3, [True]),
        (lambda X: (np.trace(X) * np.eye(2) - X) * 22 / 7, [True]),
        (lambda X: X * np.pi, [True, None]),
        (lambda X: X / 17, [True, None]),
        (lambda X: X * np.pi - 1e-9 * np.trace(X) * np.eye(2), [False]),
    ],
)
def test_round_off_in_a_map_is_not_taken_as_data(linear_map, answers):
    assert BiquadraticForm.from_map(linear_map, 2).minimize().nonnegative in answers


def test_bad_maps_and_symbols_are_refused():
    with pytest.raises(LimitError, match="side 90,000"):
        BiquadraticForm.from_map(lambda X: X, 300)
    for linear_map in 3, np.trace, lambda X: X[:1], lambda X: np.eye(1 + int(X[1, 1] > 0)):
        with pytest.raises(InputError, match="the map must"):
            BiquadraticForm.from_map(linear_map, 2)
    with pytest.raises(InputError, match="lists of distinct"):
        BiquadraticForm.from_sympy(x**2 * y**2, x, y)
