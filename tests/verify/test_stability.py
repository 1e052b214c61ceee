"""The gate's numbers against the formulas of docs/stability.md, computed from the minors."""

import math
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from flint import arb
from scipy.optimize import brentq

from benchmarks.stability import Case
from polyr1 import CompletionModel, PartialTensor
from polyr1.algebra.correction import Correction
from polyr1.tensor.paper.grams import GramSearch
from polyr1.verify import stability
from polyr1.verify.direct import by_low_rank
from polyr1.verify.forms import by_eigenvalue
from polyr1.verify.stability import UnitFactors, recovery_distance, stability_constants

UNIT, WEIGHT_UNIT, ROUND_OFF = 2.0**7, 4.0**3, 1e-4
norm = np.linalg.norm


def setting(misfit=1e-3, seed=0):
    """Return the gate's data, with an exaggerated round-off, and what is true of it."""
    rng = np.random.default_rng(seed)
    indices = np.argwhere(np.ones((4, 4, 4)))
    indices = np.vstack([indices[indices.sum(axis=1) % 5 > 0], indices[7:9]])
    w = np.append(rng.uniform(1, 1.9, len(indices) - 1), 1.9) * 0.9
    a, b, c = (rng.uniform(1, 2, n) for n in (4, 4, 4))
    case = Case(indices, w, [a / norm(a), b / norm(b), c * norm(a) * norm(b)])
    noise = misfit * rng.normal(size=len(w))
    values = (case.sample(case.factors) + noise) / np.sqrt(w)
    model = CompletionModel(PartialTensor(indices, UNIT * values, weights=WEIGHT_UNIT * w))
    search = GramSearch(model, values, 7, UnitFactors.of([3 * a, b / 6, 2 * UNIT * c]))
    vars(search.data)["round_off"] = arb(ROUND_OFF)
    x, k = case.sample([*case.factors[:2], np.ones(4)]), indices[:, 2]
    lengths = np.sqrt(np.bincount(k, x**2))
    omega = np.sqrt(np.bincount(np.ravel_multi_index(indices.T, case.shape), w).max())
    L = case.minors @ (np.sqrt(w) * values)
    d = np.bincount(indices[:, 0] * 4 + indices[:, 1], w * np.bincount(k, w * values**2)[k])
    e = omega * (norm(noise) + ROUND_OFF)
    return search, SimpleNamespace(
        c=case.factors[2], lengths=lengths, kappa=lengths.max(), omega=omega, B=L.T @ L,
        value=norm(L @ np.kron(*case.factors[:2])) ** 2, scale=search.data.f.scale,
        projected=norm(np.bincount(k, noise * x) / lengths), sigma=np.sqrt(d.max()) + e,
        drift=e * (2 * np.sqrt(d.max()) + e),
    )  # fmt: skip


def own_gram(data):
    x = np.kron(data.factors.a, data.factors.b)
    return by_eigenvalue(data.f, np.zeros_like(data.f.matrix), x)


def expected_constants(t, mu, added):
    slope = (t.kappa + t.omega) / math.sqrt(mu)

    def margin(eta):
        correction = (t.sigma + t.omega * eta) * t.kappa * eta + added * slope * eta
        return (math.sqrt(mu) - t.omega * eta) ** 2 - (t.kappa * eta) ** 2 - correction

    radius, unit = brentq(margin, 0, math.sqrt(mu) / t.omega), UNIT * math.sqrt(WEIGHT_UNIT)
    return pytest.approx((math.sqrt(2) * slope / unit, radius * unit), rel=1e-9)


@pytest.mark.parametrize("is_dense", [True, False])
def test_constants_from_b(is_dense, monkeypatch):
    monkeypatch.setattr("polyr1.tensor.paper.grams.MAX_DENSE_SIDE", 400 * is_dense)
    search, t = setting(0.1)
    found = stability_constants(search.data, gram := next(search.grams()))
    assert ("matrix" in vars(search.data.f)) == is_dense
    second = (gram.second + gram.value) * t.scale
    assert (0.98 if is_dense else 0.5) < second / np.linalg.eigvalsh(t.B)[1] < 1
    assert (found.constant, found.radius) == expected_constants(t, second - t.drift, 0)


def test_constants_from_another_gram_matrix():
    search, t = setting()
    _, gram = search.grams()
    vars(gram)["added"] = 0.5  # a weaker statement, and so a true one
    found, added = stability_constants(search.data, gram), 0.5 * t.scale
    g = t.drift - gram.bound * t.scale
    correction = math.sqrt((t.sigma**2 + added + g) * g)
    mu = gram.margin * t.scale - g - correction
    assert (found.constant, found.radius) == expected_constants(t, mu, added + correction)


def test_the_evidence_bounds_what_was_added_to_b():
    data, rng = setting()[0].data, np.random.default_rng(0)
    shapes = 4, 4, (4, 4), (4, 2), (4, 2), (4, 4)
    for small in 2, 5:  # the correction and the lift, each alone
        parts = [rng.normal(size=shape) * (n != small) for n, shape in enumerate(shapes)]
        N = Correction(*parts[:5], parts[5] + parts[5].T)
        for gram in by_low_rank(data.f, 0.0, N), by_eigenvalue(data.f, N.M, np.ones(16)):
            assert gram.added >= norm(N.dense(), 2)


def test_data_far_from_the_factors_shows_nothing():
    data = setting(3.0)[0].data
    assert stability_constants(data, own_gram(data)) is None


def test_a_slice_of_zeros_that_alone_observes_a_fiber_shows_nothing():
    tensor = PartialTensor([[0, 0, 0], [1, 0, 0], [2, 0, 1]], [1.0, 1, 0])
    factors = UnitFactors.of([np.ones(3), np.ones(1), np.array([1.0, 0])])
    data = GramSearch(CompletionModel(tensor), tensor.values, 0, factors).data
    assert stability_constants(data, own_gram(data)) is None
    assert recovery_distance(data, own_gram(data), 0.0) == math.inf


@pytest.mark.parametrize("is_own", [True, False])
@pytest.mark.parametrize("eta", [0.0, 0.1, 2.0])
def test_the_recovery_distance(is_own, eta):
    search, t = setting(0.01)
    gram = list(search.grams())[not is_own]
    gamma, mu = (gram.value, gram.second) if is_own else (gram.bound, gram.margin)
    found = recovery_distance(search.data, gram, eta * UNIT * math.sqrt(WEIGHT_UNIT))
    gamma, mu, eta, sine = gamma * t.scale, mu * t.scale, eta + ROUND_OFF, 1.0
    for _ in range(4):
        most = (eta * min(t.omega, t.kappa + t.omega * sine)) ** 2
        sine = math.sqrt((t.value - gamma) / mu) + math.sqrt(max(most - gamma, 0) / mu)
    tau, least = math.tan(math.asin(sine)), t.lengths.min()
    shift = tau * t.omega * norm(t.c / t.lengths) + (eta + t.projected + ROUND_OFF) / least
    shift /= 1 - tau * t.omega / least
    assert found == pytest.approx(UNIT * math.hypot(shift, tau * (norm(t.c) + shift)), rel=1e-6)


def test_the_distance_grows_with_the_noise_until_nothing_is_shown():
    data = setting()[0].data
    gram, noises = own_gram(data), [*np.geomspace(1e2, 1e6, 100), math.inf]
    distances = [recovery_distance(data, gram, noise) for noise in noises]
    assert distances == sorted(distances) and distances[0] < distances[-2] == math.inf


def test_factors_of_any_size_are_normalized():
    found = UnitFactors.of([np.array([-(2.0**900), 0])] * 2 + [np.ones(1), np.array([3.0, 0])])
    assert [*found.a, *np.ldexp(found.c, found.exponent - 1800)] == [-1, 0, 3, 0]


def test_a_gram_matrix_of_another_form_is_refused():
    with pytest.raises(ValueError, match="another form"):
        recovery_distance(setting()[0].data, own_gram(setting(seed=1)[0].data), 1.0)


def test_a_ball_contains_a_long_sum_and_what_underflowed():
    data, count = setting()[0].data, 10**5
    long = replace(data, values=np.full(count, 0.1))
    total = np.bincount(np.zeros(count, int), long.values)[0]
    assert total != 10_000 and long.ball(total).contains(arb(0.1) * count)
    assert long.ball(total).rad() < 1e-5
    assert data.ball(1e-200 * 1e-200).contains(arb(1e-200) ** 2)
    assert data.slack == 2 * (len(data.values) + 8 + 64) * np.finfo(float).eps


def test_round_off_covers_the_values_and_the_fit():
    data = replace(setting(3.0)[0].data)
    sizes = np.sqrt(data.weights) * (np.abs(data.values) + np.abs(data.residuals))
    assert float(data.round_off) / data.slack == pytest.approx(norm(sizes))


def test_normalizing_the_completion_is_paid_for():
    """With one entry the distance is the noise, and all beyond that is round-off."""
    tensor = PartialTensor([[0, 0, 0]], [3.0])
    factors = UnitFactors.of([np.ones(1), np.ones(1), tensor.values])
    data = GramSearch(CompletionModel(tensor), tensor.values, 0, factors).data
    vars(data).update(round_off=arb(0), slack=1e-6)
    assert recovery_distance(data, own_gram(data), 0.0) == pytest.approx(3e-6, rel=1e-3)
    assert recovery_distance(data, own_gram(data), 1.0) > 1 + 4.4e-6


def test_the_uncertainty_of_b_counts_in_its_norm():
    data = setting()[0].data
    before, data.f.factored.__dict__["uncertainty"] = stability._noise_free(data)[0], 3.0
    assert float(stability._noise_free(data)[0] / before) == pytest.approx(2, rel=1e-2)


def test_results_are_rounded_outward():
    assert Fraction(stability._above(arb(1) / 3)) > Fraction(1, 3)
    assert stability._above(arb(2) ** -2000) > 0 and stability._above(arb("nan")) == math.inf
    assert stability._root(arb(0, 4)) >= 2 and stability._root(arb(-1)) == 0
    data = replace(setting()[0].data, weight_exponent=-2000)
    found = stability_constants(data, own_gram(data))
    assert (found.constant, found.radius) == (math.inf, 0.0)
