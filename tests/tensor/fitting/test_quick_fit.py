"""The route for well-sampled tensors agrees with the general one, or steps aside."""

import numpy as np
import pytest

from polyr1 import PartialTensor, complete, examples
from polyr1.tensor.data.pattern import Pattern
from polyr1.tensor.fitting import least_squares
from polyr1.tensor.fitting.modular import spread_signs


@pytest.mark.parametrize(
    ("shape", "entries"), [((50, 50, 50), 6250), ((70, 90), 4500), ((12,) * 4, 3000)]
)
@pytest.mark.parametrize("noise", [0, 1e-7, 0.1])
def test_it_reaches_the_fit_of_the_general_route(shape, entries, noise):
    tensor = examples.random_instance(shape, entries=entries, noise=noise).tensor
    weights = np.random.default_rng(0).uniform(1, 3, entries)
    pattern = Pattern.of(PartialTensor(tensor.indices, tensor.values, weights=weights))
    quick, general = least_squares.quick_fit(pattern), least_squares.general_fit(pattern, 0)
    assert pattern.fitted(quick) == pytest.approx(pattern.fitted(general), abs=noise / 1e5 + 1e-13)


def test_hubs_fix_the_signs_exactly_when_elimination_would():
    outcomes = set()
    for rng in map(np.random.default_rng, range(60)):
        n, count = rng.choice([4, 40]), rng.integers(6, 25)
        edges = rng.integers(n, size=(3, count * n // 4)) + n * np.arange(3)[:, None]
        truth = rng.choice([-1, 1], 3 * n)
        signs = spread_signs(edges, truth[edges].prod(axis=0) < 0, np.repeat(range(3), n))
        outcomes.add(signs is None)
        if signs is not None:
            assert np.einsum("i,j,k", *(signs * truth).reshape(3, n)).min() >= 0
        elif n == 4:  # every node that has an edge is a hub
            tensor = PartialTensor(edges.T % n, np.ones(edges.shape[1])).compact
            assert complete(tensor).uniqueness != "unique"
    assert outcomes == {True, False}


def test_two_dense_blocks_with_one_faint_link():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(1, 2, (2, 120)) * rng.choice([-1, 1], (2, 120))
    a[60:], b[:60] = a[60:] / 1e2, b[:60] / 1e2
    seen = np.equal.outer(*[np.arange(120) < 60] * 2)
    seen[-1, 0] = True
    c = complete(PartialTensor.from_array(np.outer(a, b), seen))
    assert c.to_array() == pytest.approx(np.outer(a, b), rel=1e-6)
