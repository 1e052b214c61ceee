from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
import sympy

from polyr1 import PartialTensor, complete
from polyr1.tensor.bounds.box import EntryBox
from polyr1.tensor.bounds.by_logarithms import curvatures
from polyr1.tensor.bounds.normal import Gauge
from polyr1.tensor.completion import Completion
from polyr1.tensor.data.factors import Fit
from polyr1.tensor.data.pattern import Pattern
from tests.tensor.bounds.hostile import hostile, misjudged, multistart


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 7])
def test_no_rank_one_tensor_lies_below_the_bound_or_outside_the_boxes(seed):
    errors, entries = multistart(tensor := hostile(seed), 24, steps=40)
    assert complete(tensor).bound_evidence.bound <= errors.min()
    assert misjudged(tensor, entries, rivals=1) == 0


def test_the_curvature_holds_on_the_whole_interval():
    rng = np.random.default_rng(0)
    x, v = rng.lognormal(size=300), rng.lognormal(0, 2, 300) * rng.choice([-1, 0, 1, 1, 1], 300)
    least, most = np.sort(x * rng.lognormal(0, 2, (2, 300)), axis=0)
    with localcontext() as context:
        context.prec = 40
        for row in zip(x, v - x, curvatures(x, v - x, least, most), least, most):
            for y in map(Decimal, np.geomspace(*row[3:], 9)):
                a, r, d = map(Decimal, row[:3])
                t = (y / a).ln()
                assert (a + r - y) ** 2 >= r**2 - 2 * a * r * t + d * t**2


@pytest.mark.parametrize("seed", range(6))
def test_the_gauge_spans_what_the_row_space_holds(seed):
    rng = np.random.default_rng(seed)
    pattern = Pattern.of(PartialTensor(np.argwhere(np.ones((4, 4, 3))), np.ones(48)))
    chosen = np.sort(rng.choice(48, 7, replace=False))
    gauge = Gauge.of(pattern, chosen, rng.lognormal(0, 5, 11))
    A = np.eye(11, dtype=int)[pattern.edges].sum(axis=0)
    kernel = np.array(sympy.Matrix.hstack(*sympy.Matrix(A[chosen]).nullspace()), dtype=float)
    assert np.array_equal(gauge.spans, np.abs(A @ kernel).max(axis=1) < 1e-9)
    assert gauge.is_free.sum() == 11 - kernel.shape[1]


@pytest.mark.parametrize("seed", range(6))
def test_implied_signs_are_those_that_all_sign_patterns_share(seed):
    rng = np.random.default_rng(seed)
    pattern = Pattern.of(PartialTensor(np.argwhere(np.ones((3, 3, 3))), np.ones(27)))
    every = (1 - 2 * (np.arange(512)[:, None] >> np.arange(9) & 1))[:, pattern.edges].prod(axis=1)
    known = every[rng.integers(512)] * (rng.random(27) < 0.25)
    box = EntryBox(1.0, -1.0 * (known <= 0), 1.0 * (known >= 0), np.zeros(27))
    shared = np.trunc(every[(every * known >= 0).all(axis=1)].mean(axis=0))
    assert np.array_equal(box.with_implied_signs(pattern).signs, shared)


def test_round_off_in_a_large_entry_does_not_excuse_a_poor_fit_to_small_ones():
    tensor = PartialTensor.from_dict({(0, 0): 1e14, (0, 1): 1e7, (1, 0): 1e7, (2, 2): 3})
    poor = Completion(tensor, Fit(tensor, [np.array([1e7, 1, 1]), np.array([1e7, 1, 1])]))
    assert poor.error == 2 and not poor.optimal


def test_repeats_that_differ_in_their_last_digit_get_no_bound_above_their_scatter():
    values = 0.7 + np.random.default_rng(0).integers(3, size=500) * 2.0**-53
    c = complete(PartialTensor([[0, 0]] * 500, values))
    mean = sum(map(Fraction, values)) / 500
    assert c.bound_evidence.bound**2 <= sum((Fraction(v) - mean) ** 2 for v in values)
    assert c.optimal
