from fractions import Fraction

import numpy as np
import pytest
import sympy

from polyr1 import InputError, PartialTensor


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], []), "no observed entries"),
        (([[0, 0], [0, 1]], [1.0, np.inf]), r"entry 1 at \(0, 1\).*finite"),
        (([[0, 0]], [np.nan]), "leave the entry out"),
        (([[0, 0], [2, 0]], [1, 2], (2, 2)), r"entry 1.*\(2, 0\).*outside"),
        (([[0, -1]], [1]), "negative"),
        (([[0, 1.5]], [1]), r"\(0, 1.5\).*whole"),
        (([[0, np.inf]], [1]), "entry 0"),
        (([[0, 1], [1]], [1, 2]), "indices"),
        (([[0, 1]], [1, 2]), "as many values"),
        (([[0, 1]], ["1+1"]), "entry 0"),
        (([[0, 1]], [1j]), "real"),
        (([[0, 1]], [sympy.I]), "real"),
        (([[0, 1]], [10**400]), "finite"),
        (([[0, 1]], [1], (2, 2, 2)), "shape"),
        (([[0, 1]], [1], None, [0]), "weight"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        PartialTensor(*arguments)


def test_nan_masked_arrays_and_masks_all_mean_unobserved():
    X = np.ma.array([[1.0, np.nan], [np.inf, 0.0], [5.0, 6.0]], mask=[[0, 0], [1, 0], [0, 0]])
    T = PartialTensor.from_array(X, mask=[[1, 1], [1, 1], [0, 1]])
    assert (T.indices.tolist(), T.values.tolist()) == ([[0, 0], [1, 1], [2, 1]], [1, 0, 6])
    assert (T.shape, T.density) == ((3, 2), 0.5)


def test_exact_and_symbolic_values():
    t = sympy.Symbol("t")
    T = PartialTensor.from_dict({(0, 0): sympy.sqrt(3), (0, 1): Fraction(1, 3), (1, 1): t})
    assert T.exact_values == [sympy.sqrt(3), sympy.Rational(1, 3), t]
    with pytest.raises(InputError, match="subs"):
        _ = T.values
    assert T.subs({t: 2}).values == pytest.approx([3**0.5, 1 / 3, 2])


def test_cost_does_not_follow_the_shape():
    T = PartialTensor([[0, 5, 10**12 - 1]], [1.0], (10**12,) * 3)
    assert (T.compact.shape, T.density) == ((1, 1, 1), 1e-36)


def test_the_callers_arrays_are_copied():
    indices, values = np.array([[0, 1]]), np.array([2.0])
    T = PartialTensor(indices, values)
    indices[0, 0], values[0] = 7, 9
    assert (T.indices.tolist(), T.values.tolist()) == ([[0, 1]], [2])
