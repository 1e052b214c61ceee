import numpy as np
import pytest
from scipy.optimize import least_squares

from polyr1 import InputError, LimitError, PartialTensor, complete, examples

T = np.einsum("i,j,k", [1.0, 2], [1, 3], [1, 5])
FEW = {(0, 0, 0): 1, (1, 0, 0): 2, (0, 1, 0): 3, (0, 0, 1): 5}


@pytest.mark.parametrize(
    ("shape", "entries", "noise"),
    [
        ((11, 11, 11), 160, 0.01),
        ((20, 20, 20), 240, 0.01),
        ((100, 100, 100), 2000, 0.1),
        ((200, 30, 8), 2500, 0.01),
        ((400, 400, 400), 12000, 0.01),
        ((30,) * 4, 1500, 0.01),
        ((10,) * 6, 1500, 0.01),
        ((60, 80), 700, 0.01),
    ],
)
def test_random_patterns_are_fitted_to_the_noise(shape, entries, noise):
    for seed in range(3):
        instance = examples.random_instance(shape, entries=entries, noise=noise, seed=seed)
        assert complete(instance.tensor).error <= instance.noise_norm


@pytest.mark.parametrize(
    "is_observed",
    [
        lambda i, j, k: (i + j + k) % 3 == 0,
        lambda i, j, k: (i + 2 * j + 3 * k) % 7 == 0,
        lambda i, j, k: (abs(i - j) <= 1) & (abs(j - k) <= 1),
        lambda i, j, k: (i == 3) * 1 + (j == 4) + (k == 5) >= 2,
        lambda i, j, k: (i // 10 == j // 10) & (j // 10 == k // 10),
    ],
    ids=["lattice", "sparse lattice", "band", "cross", "blocks"],
)
@pytest.mark.parametrize("noise", [0, 1e-2])
def test_regular_patterns(is_observed, noise):
    mask = is_observed(*np.indices((30, 30, 30)))
    for rng in map(np.random.default_rng, range(4)):
        errors = noise * rng.normal(size=mask.shape) * mask
        X = np.einsum("i,j,k", *rng.normal(size=(3, 30))) + errors
        assert complete(PartialTensor.from_array(X, mask)).error <= np.linalg.norm(errors) + 1e-9


def test_a_long_chain_costs_what_its_entries_cost():
    n, rng = 20_000, np.random.default_rng(0)
    a, b = rng.uniform(1, 2, (2, n)) * rng.choice([-1, 1], (2, n))
    i, j = np.r_[:n, : n - 1], np.r_[:n, 1:n]
    c = complete(PartialTensor(np.c_[i, j], a[i] * b[j]))
    assert c.uniqueness == "unique" and c.predict((0, n - 1)) == pytest.approx(a[0] * b[-1])


def test_published_errors():
    assert complete(examples.rank_one()).error == pytest.approx(0.296254, abs=1e-6)
    assert complete(examples.singular_minimizers()).error == pytest.approx(0.008338, abs=1e-6)


def test_weights_and_repeats_agree_with_scipy():
    rng = np.random.default_rng(0)
    truth, indices, w = (
        rng.uniform(1, 2, (3, 4)),
        rng.integers(0, 4, (80, 3)),
        rng.uniform(1, 50, 80),
    )

    def model(u):
        return u.reshape(3, 4)[range(3), indices].prod(axis=1)

    values = model(truth) + 0.2 * rng.normal(size=80)
    peer = least_squares(lambda u: np.sqrt(w) * (model(u) - values), truth.ravel(), ftol=1e-14)
    c = complete(PartialTensor(indices, values, weights=w))
    assert c.error == pytest.approx(np.linalg.norm(peer.fun), rel=1e-10) and c.optimal
    variances = (
        np.diag(peer.jac @ np.linalg.pinv(peer.jac, rcond=1e-6)) / w * c.error**2 / (80 - 10)
    )
    assert c.standard_error(indices) == pytest.approx(np.sqrt(variances), rel=1e-4)


@pytest.mark.parametrize("hidden", [np.nan, 0, -100, 1000])
def test_a_masked_value_does_not_leak(hidden):
    X = np.where(T == 30, hidden, T)
    assert complete(PartialTensor.from_array(X, T != 30)).predict((1, 1, 1)) == pytest.approx(30)


def test_few_entries_in_a_small_and_a_huge_shape():
    c = complete(PartialTensor.from_dict(FEW))
    assert c.uniqueness == "unique" and c.to_array() == pytest.approx(T)
    c = complete(PartialTensor.from_dict(FEW, (65536,) * 3))
    assert c.predict([[1, 1, 1], [2, 0, 0]]) == pytest.approx([30, np.nan], nan_ok=True)
    assert f"{65536**3 - 8:,} entries undetermined" in str(c)
    with pytest.raises(LimitError, match="predict"):
        c.to_array()


def test_repeats_are_averaged_and_zeros_count():
    c = complete(PartialTensor([[0, 0, 0], [0, 0, 0], [1, 0, 0], [0, 1, 0]], [1, 3, 0, 4]))
    assert c.to_array()[:, :, 0] == pytest.approx(np.array([[2, 4], [0, 0]]))
    assert c.error == pytest.approx(2**0.5) and c.optimal
    assert complete(np.zeros((2, 2))).to_array().tolist() == [[0, 0], [0, 0]]


@pytest.mark.parametrize("unit", [1e-100, 1e100, 1e-250, 1e250])
def test_units(unit):
    tensor = examples.rank_one()
    c, d = complete(tensor), complete(tensor.with_values(unit * tensor.values))
    assert d.factors[0] == pytest.approx(c.factors[0])
    assert d.to_array() / unit == pytest.approx(c.to_array())
    assert d.error_bound / unit == pytest.approx(c.error_bound) and d.optimal
    assert d.standard_error((1, 1, 2)) / unit == pytest.approx(c.standard_error((1, 1, 2)))


def test_two_standard_errors_cover_the_truth():
    covered, noises, everywhere = [], [], np.argwhere(np.ones((8, 8, 8)))
    for seed in range(40):
        instance = examples.random_instance((8, 8, 8), 0.4, 0.02, seed=seed)
        c = complete(instance.tensor)
        miss = c.predict(everywhere) - np.einsum("i,j,k", *instance.factors).ravel()
        covered.append(np.mean(np.abs(miss) <= 2 * c.standard_error(everywhere)))
        noises.append(c.noise)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)
    assert np.mean(noises) == pytest.approx(0.02, rel=0.03)


def test_the_warning_tells_a_second_term_from_noise():
    noisy = examples.random_instance((12, 12, 12), 0.4, 0.15).tensor
    clean = examples.random_instance((12, 12, 12), 0.4, 0.0).tensor
    second = np.random.default_rng(5).normal(size=(3, 12))[range(3), clean.indices].prod(axis=1)
    assert "far from rank 1" not in str(complete(noisy))
    assert "far from rank 1" in str(complete(clean.with_values(clean.values + 0.2 * second)))


def test_bad_arguments():
    with pytest.raises(InputError, match="order 2"):
        complete(np.ones(3))
    with pytest.raises(InputError, match="'relaxation'"):
        complete(T, "sdp")
    with pytest.raises(InputError, match="outside"):
        complete(T).predict([[0, 0, 2]])


def test_standard_errors_with_one_long_mode_match_a_sparse_solve(monkeypatch):
    tensor = examples.random_instance((4, 7000, 3), 0.5).tensor
    everywhere = tensor.all_indices()
    errors = complete(tensor).standard_error(everywhere)
    monkeypatch.setattr("polyr1.tensor.uncertainty.MAX_COVARIANCE_ENTRIES", 0)
    np.testing.assert_allclose(
        complete(tensor).standard_error(everywhere[::4001]), errors[::4001], rtol=1e-5
    )
