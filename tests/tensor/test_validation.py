import json

import numpy as np
import pytest

from polyr1 import PartialTensor, complete
from polyr1.errors import InputError
from polyr1.tensor.validation import folds, plain_guesses


def product(shape, rng, spread=1.0):
    vectors = [rng.lognormal(0, spread, n) for n in shape]
    return np.prod(np.meshgrid(*vectors, indexing="ij"), axis=0)


def held(X, rng, level=0.95):
    """Hide two fifths of X. Return those values, and whether their intervals hold them."""
    is_seen = rng.random(X.shape) < 0.6
    low, high = complete(PartialTensor.from_array(X, is_seen)).interval(
        np.argwhere(~is_seen), level
    )
    return X[~is_seen], (low <= X[~is_seen]) & (X[~is_seen] <= high)


def test_intervals_hold_small_and_large_values_when_the_noise_grows():
    rng = np.random.default_rng(0)
    values, holds = held(product((60, 50), rng, 0.6) * rng.lognormal(0, 0.1, (60, 50)), rng)
    for third in np.array_split(holds[np.argsort(values)], 3):
        assert 0.9 < third.mean() < 0.985


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_intervals_take_in_the_misfit(level):
    rng = np.random.default_rng(1)
    X = product((12, 14, 16), rng, 0.5) + product((12, 14, 16), rng, 0.5)
    assert held(X, rng, level)[1].mean() == pytest.approx(level, abs=0.04)


def test_a_noisy_column_gets_wider_intervals():
    rng = np.random.default_rng(2)
    X = 10 + rng.normal(size=(80, 6)) * [1, 0.1, 0.1, 0.1, 0.1, 0.1]
    low, high = complete(X).interval([[0, 0], [0, 1]])
    assert high[0] - low[0] > 2.5 * (high[1] - low[1])


def test_normal_noise_gives_the_textbook_width():
    rng = np.random.default_rng(3)
    c = complete(product((50, 50), rng, 0.2) + 0.01 * rng.normal(size=(50, 50)))
    low, high = c.interval((3, 4))
    assert (high - low) / 2 == pytest.approx(
        1.96 * np.hypot(0.01, c.standard_error((3, 4))), rel=0.1
    )
    assert c.cross_validate().error == pytest.approx(0.0102, rel=0.05)
    assert np.all(np.diff([c.interval((3, 4), p)[1] for p in (0.1, 0.9, 0.999, 1 - 1e-6)]) > 0)


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_exact_data_has_narrow_intervals_and_undetermined_entries_none(unit):
    X = unit * np.outer([1.0, 2, 3, 4, np.nan], [1, 3, 5, 7])
    X[0, 1] = np.nan
    c = complete(X)
    low, high = c.interval([[0, 1], [4, 0]])
    assert low[0] <= 3 * unit <= high[0] < low[0] * (1 + 1e-9)
    assert np.isnan([low[1], high[1]]).all()
    assert c.cross_validate().suits
    assert "predicted exactly" in str(c)


def test_without_spare_entries_nothing_is_claimed():
    c = complete(np.array([[1, 2], [3, np.nan]]))
    assert np.isnan(c.interval((1, 1))).all()
    assert (c.cross_validate().count, c.cross_validate().suits) == (0, None)


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, np.nan, "0.9", None, True])
def test_a_bad_level_is_refused(level):
    with pytest.raises(InputError, match="between 0 and 1"):
        complete(np.ones((2, 2))).interval((0, 0), level)


def test_the_error_is_that_of_fresh_fits_to_each_fold():
    rng = np.random.default_rng(4)
    X = product((6, 7), rng) + 0.1 * rng.normal(size=(6, 7))
    indices = np.argwhere(X)[rng.integers(42, size=90)]
    weights = rng.uniform(1, 5, 90)
    T = PartialTensor(indices, X[tuple(indices.T)] + 0.01 * rng.normal(size=90), weights=weights)
    misses = np.full(90, np.nan)
    for hidden in folds(T):
        assert not {*map(tuple, indices[hidden])} & {*map(tuple, indices[~hidden])}
        misses[hidden] = complete(T.subset(~hidden)).predict(indices[hidden]) - T.values[hidden]
    expected = np.sqrt(np.average(misses**2, weights=weights))
    assert complete(T).cross_validate().error == pytest.approx(expected, rel=1e-4)


def test_the_plain_guesses_are_means():
    X = np.array([[1.0, 2, 6], [3, 8, 4]])
    guesses = plain_guesses(PartialTensor.from_array(X), np.array([[1, 2]]))
    assert guesses[0] == pytest.approx([4, 5, 5, 5 + 5 - 4])


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda rng: product((12, 9), rng) * rng.normal(1, 0.02, (12, 9)), ""),
        (lambda rng: np.add.outer(rng.normal(size=12), rng.normal(size=9)), "worse than row and"),
        (lambda rng: rng.normal(50, 1, (30, 30)), "no better than the overall mean"),
        (lambda rng: rng.normal(size=(30, 2)) @ rng.normal(size=(2, 30)), "misses held-out"),
    ],
)
def test_a_model_that_does_not_suit_the_data_says_so(make, reason):
    c = complete(make(np.random.default_rng(5)))
    assert ("does not suit the data" in str(c)) == bool(reason)
    fields = json.loads(json.dumps(c.to_dict()))["cross_validation"]
    assert fields["suits"] == (not reason)
    assert reason in fields["reason"]


def test_a_large_tensor_is_validated_only_on_request():
    rng = np.random.default_rng(6)
    c = complete(product((30, 30, 30), rng, 0.3) + 0.01 * rng.normal(size=(30, 30, 30)))
    assert "call cross_validate()" in str(c)
    assert c.cross_validate().error == pytest.approx(0.01, rel=0.05)
    assert "against" in str(c)


def test_a_poor_fit_is_flagged_where_nothing_can_be_held_out():
    c = complete(np.array([[5.0, 1], [1, -3]]))
    assert c.optimal and "misses the observed entries by 52% of their size" in str(c)
