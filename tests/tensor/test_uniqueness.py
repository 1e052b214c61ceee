from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyr1 import PartialTensor, complete, examples


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from([(3, 3, 3), (3, 4, 4), (4, 5), (2, 2, 3, 3)]))
def test_against_brute_force(seed, shape):
    rng = np.random.default_rng(seed)
    everywhere = np.argwhere(np.ones(shape))
    rows = np.hstack([np.eye(n, dtype=int)[column] for n, column in zip(shape, everywhere.T)])
    seen = rng.choice(len(rows), rng.integers(4, 13), replace=False)
    truth = np.prod(
        (rng.uniform(1, 2, sum(shape)) * rng.choice([-1, 1], sum(shape))) ** rows, axis=1
    )
    c = complete(PartialTensor(everywhere[seen], truth[seen], shape))

    flips = np.array(list(product([0, 1], repeat=sum(shape)))) @ rows.T % 2
    flips = np.unique(flips[~flips[:, seen].any(axis=1)], axis=0)
    in_span = np.abs(rows - rows @ np.linalg.pinv(rows[seen]) @ rows[seen]).max(axis=1) < 1e-9
    fixed = in_span & ~flips.any(axis=0)
    assert c.determined(everywhere).tolist() == fixed.tolist()
    assert c.predict(everywhere) == pytest.approx(np.where(fixed, truth, np.nan), nan_ok=True)
    assert c.undetermined_count == np.sum(~fixed)
    assert c.uniqueness == ("unique" if fixed.all() else "finite" if in_span.all() else "infinite")
    assert len(c.alternatives) == (len(flips) - 1 if in_span.all() else 0)


def test_two_completions():
    c = complete(examples.two_completions())
    (other,) = c.alternatives
    assert c.uniqueness == "finite" and other.error < 1e-12
    differ = np.abs(c.to_array("fit") - other.to_array("fit")) > 1e-9
    assert np.array_equal(differ, np.isnan(c.to_array()))


def test_alternatives_are_lazy():
    block, copies = examples.two_completions(), 80
    # The copies share the slices 0, whose entry (0, 0, 0) ties their scales together.
    first = block.indices
    indices = np.vstack([np.where(first == [0, 2, 0], 0, first + 1 + 3 * k) for k in range(copies)])
    c = complete(PartialTensor(indices, np.ones(len(indices))).compact)
    assert c.uniqueness == "finite" and c.alternatives.total == 2**copies - 1
    last = c.alternatives[-1]
    assert last.error < 1e-9 and not np.allclose(last.factors[0], c.factors[0])


def test_two_components():
    c = complete(PartialTensor.from_dict({(0, 0, 0): 3, (1, 1, 1): 2}))
    assert c.uniqueness == "infinite" and "6 entries undetermined" in str(c)
    assert c.predict([[0, 1, 1], [1, 1, 1]]) == pytest.approx([np.nan, 2], nan_ok=True)
    assert np.isfinite(c.predict((0, 1, 1), undetermined="fit"))
    assert np.isnan(c.standard_error((0, 1, 1)))


def test_zeros_in_the_factors():
    X = np.einsum("i,j,k", [1, 0, 2.0], [1, 3, 0], [1, 5, 2])
    c = complete(np.where(np.random.default_rng(1).random(X.shape) < 0.75, X, np.nan))
    assert c.uniqueness == "unique" and c.to_array() == pytest.approx(X)
    # A zero at (1, 1) could come from row 1 or from column 1.
    c = complete(PartialTensor.from_dict({(0, 0): 2, (1, 1): 0}))
    assert c.to_array() == pytest.approx(np.array([[2, np.nan], [np.nan, 0]]), nan_ok=True)
    assert (c.uniqueness, c.undetermined_count) == ("infinite", 2)
