import json
import math

import numpy as np
import pytest
import sympy

from benchmarks.stability import FAMILIES, Case, attack
from polyr1 import CompletionModel, InputError, PartialTensor, complete, examples, load_completion


def whole(factors):
    return math.prod(np.ix_(*factors))


@pytest.mark.parametrize("family", FAMILIES)
def test_aimed_noise_breaks_no_claim(family):
    ratios = np.array([attack(family, seed) for seed in (1, 2, 3)])
    assert (np.nanmin(ratios, axis=0) >= 1).all()


def test_the_attack_sees_a_relaxation_that_is_not_tight():
    choi = examples.choi()
    case = Case(choi.indices, np.ones(len(choi)), [np.ones(3), np.ones(3), np.zeros(7)])
    assert not case.is_tight(choi.values)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_singular_values_are_those_of_z(family):
    for seed in range(5):
        case = Case.drawn(family, np.random.default_rng(seed))
        z = CompletionModel(case.tensor(case.sample(case.factors))).stability(*case.factors)
        expected = np.linalg.svd(np.pad(z.matrix, ((0, 8), (0, 0))), compute_uv=False)
        assert z.singular_values == pytest.approx(expected, abs=1e-12 * expected[0])


def test_a_regular_pattern_gets_constants_from_another_gram_matrix():
    tensor, i = examples.sin_cos_sin(), np.arange(1, 11)
    factors = np.sin(i), np.cos(i), np.sin(i)
    z, c = CompletionModel(tensor).stability(*factors), complete(tensor, method="relaxation")
    noise = np.linalg.norm(tensor.values - whole(factors)[tuple(tensor.indices.T)])
    assert z.constant < 30 and z.radius > noise and z.reason.startswith("stable")
    assert np.linalg.norm(c.to_array() - whole(factors)) < c.recovery_bound(noise) < 300 * noise


def test_a_second_completion_leaves_nothing_shown():
    c = complete(examples.two_completions(), method="relaxation")
    z = CompletionModel(c.tensor).stability(*c.factors)
    assert (z.constant, z.radius, z.status) == (math.inf, 0.0, "full_rank")
    assert "no Gram matrix" in z.reason and c.recovery_bound(0) == math.inf


@pytest.mark.filterwarnings("error")
def test_the_zero_tensor_shows_nothing():
    z = CompletionModel(examples.rank_one()).stability([1, 2, 3], [1, 2, 3, 4], [0, 0, 0])
    assert (z.constant, z.radius, z.status) == (math.inf, 0.0, "deficient_rank")


def test_an_unobserved_fiber_is_a_common_zero_but_other_modes_still_bound_the_tensor():
    X = np.ones((3, 3, 3))
    X[0, 0] = np.nan
    c = complete(X, method="relaxation")
    z = CompletionModel(c.tensor).stability(*np.ones((3, 3)))
    assert (z.constant, z.radius) == (math.inf, 0.0) and "fiber" in str(z)
    assert 0.01 < c.recovery_bound(0.01) < 0.1


@pytest.mark.parametrize("mode", range(3))
def test_an_empty_slice_can_be_anything(mode):
    X = np.ones((3, 3, 3))
    np.moveaxis(X, mode, 0)[1] = np.nan
    c = complete(X, method="relaxation")
    z = CompletionModel(c.tensor).stability([1, 1, 1], [1, 1, 1], [1, 1e30, 1])
    assert c.recovery_bound(0.01) == math.inf and (z.constant < 1) == (mode == 2)


def test_a_slice_seen_only_where_a_factor_is_zero_can_be_anything():
    X = whole([[1.0, 0], [1, 1], [1, 1]])
    X[0, :, 1] = np.nan
    assert complete(X).recovery_bound(0) == complete(0 * X).recovery_bound(0) == math.inf


@pytest.mark.parametrize(("unit", "weight"), [(1e-300, 1), (1e300, 1), (1e-100, 1e200), (3, 1e-9)])
def test_units_scale_the_answers(unit, weight):
    truth = examples.random_instance((4, 4, 4), 0.9)
    T, (a, b, c), size = truth.tensor, truth.factors, unit * math.sqrt(weight)
    scaled = PartialTensor(T.indices, T.values * unit, weights=np.full(len(T), weight))
    z, other = CompletionModel(T).stability(a, b, c), CompletionModel(scaled)
    found = other.stability(a * 1e-200, b * 1e200, c * unit)
    assert (found.constant * size, found.radius / size) == pytest.approx((z.constant, z.radius))
    expected = complete(T).recovery_bound(0.02)
    assert complete(scaled).recovery_bound(0.02 * size) / unit == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("shape", [(6, 5), (1, 1, 3), (3, 4, 2, 3), (50, 50, 50)])
def test_any_order_and_a_large_tensor(shape):
    truth = examples.random_instance(shape, 0.3 if shape[0] == 50 else 0.9)
    c = complete(truth.tensor)
    distance = np.linalg.norm(c.to_array() - whole(truth.factors))
    assert distance <= c.recovery_bound(truth.noise_norm) < 20 * truth.noise_norm


def test_a_large_tensor_needs_no_z():
    truth = examples.random_instance((50, 50, 50), 0.3)
    z = CompletionModel(truth.tensor).stability(*truth.factors)
    assert "full rank 100" in str(z) and z.radius > 1 and "matrix" not in vars(z)
    assert json.loads(json.dumps(z.to_dict()))["constant"] == z.constant < 1


def test_printed_constants_are_rounded_outward():
    z = CompletionModel(examples.rank_one()).stability([1, 2, 1], [2, -1, 4, 4], [10, 10, 15])
    constant, radius = (str(z).split(word)[1].split()[0] for word in ("at most", "norm below"))
    assert z.constant <= float(constant) < 1.001 * z.constant
    assert z.radius >= float(radius) > 0.999 * z.radius


def test_symbols_show_nothing_until_they_have_values():
    t = sympy.Symbol("t")
    model = CompletionModel(PartialTensor.from_array([[[t], [1]], [[1], [1]]]))
    z = model.stability([1, t], [1, 1], [1 / t])
    assert (z.constant, z.radius) == (math.inf, 0.0)
    assert z.subs(t, 2).constant == model.stability([1, 2], [1, 1], [0.5]).constant < math.inf
    with pytest.raises(InputError, match="finite"):
        z.subs(t, 0)


def test_a_robust_completion_is_bounded_from_the_entries_kept():
    X = whole([np.arange(1.0, 7)] * 3)
    spoiled = X + 1e-3 * np.random.default_rng(0).normal(size=X.shape)
    spoiled[2, 3, 4] *= 10
    c = complete(spoiled, loss="robust")
    assert np.linalg.norm(c.to_array() - X) < c.recovery_bound(0.02) < 0.2


def test_a_loaded_completion_gives_the_same_bound(tmp_path):
    c = complete(examples.rank_one(), method="relaxation")
    c.save(tmp_path / "c.json")
    assert load_completion(tmp_path / "c.json").recovery_bound(1) == c.recovery_bound(1) < 12
    assert c.recovery_bound(sympy.Rational(1, 2)) < 6 and c.recovery_bound(math.inf) == math.inf


@pytest.mark.parametrize("noise", [-1, math.nan, "1", None, [1, 2], 1j, sympy.Symbol("t")])
def test_a_bad_noise_is_refused(noise):
    with pytest.raises(InputError, match="noise"):
        complete(examples.rank_one()).recovery_bound(noise)
