"""Patterns on which the direct route needs its lift, and forms on which it only has a bound."""

import numpy as np
import pytest

from polyr1 import Certificate, CompletionModel, InputError, LimitError, PartialTensor, examples
from polyr1.algebra.correction import Correction
from polyr1.biquadratic.gram import DenseGram, LowRankGram

PATTERNS = {
    "mod 3": lambda i, j, k: (i + j + k) % 3 == 0,
    "mod 5": lambda i, j, k: (i + 2 * j - k) % 5 == 0,
    "mod 11": lambda i, j, k: (i + j + k) % 11 == 0,
    "band": lambda i, j, k: abs(i + j - 2 * k) < 3,
    "checkerboard": lambda i, j, k: (i // 4 + j // 4 + k // 4) % 3 == 0,
}


def patterned(name, shape, noise):
    rng, indices = np.random.default_rng(0), np.argwhere(PATTERNS[name](*np.indices(shape)))
    a, b, c = (rng.normal(size=n) for n in shape)
    i, j, k = indices.T
    values = a[i] * b[j] * c[k] * (1 + noise * rng.random(len(i)))
    return CompletionModel(PartialTensor(indices, values)).form, a / np.linalg.norm(a)


@pytest.mark.parametrize("noise", [0, 1e-4, 1e-2])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_regular_pattern_is_exactly_tight(name, noise):
    form, a = patterned(name, (24, 23, 24), noise)
    s = form.relax("direct")
    assert s.tight and s.isolated and abs(s.pairs[0][0] @ a) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "tensor",
    [
        examples.sin_cos_sin(),
        examples.random_instance((4, 4, 4), 0.7, 1, seed=0).tensor,
        examples.sin_cos_sin(side=3),
    ],
)
def test_the_lifted_gram_matrix_is_the_solutions(tensor):
    form = CompletionModel(tensor).form
    s = form.relax("direct")
    assert s.tight and s.isolated
    spectrum = np.linalg.eigvalsh(s.gram) / form.scale
    assert spectrum[0] > -1e-14 and spectrum[1] >= s.isolated.margin - 1e-11
    a, b = (np.random.default_rng(0).normal(size=n) for n in form.dims)
    x = np.kron(a, b)
    assert x @ s.gram @ x == pytest.approx(form(a, b) - s.bound * (x @ x))


def test_the_lift_agrees_with_a_solver():
    form = CompletionModel(examples.random_instance((4, 4, 4), 0.7, 1, seed=0).tensor).form
    solved = form.relax("cvxopt")
    assert form.relax("direct").bound == pytest.approx(solved.bound) and solved.isolated


def test_a_lift_has_an_exact_certificate():
    s = CompletionModel(examples.sin_cos_sin(side=15, modulus=5)).form.relax()
    certificate = s.certify()
    document, (lower, upper) = certificate.to_dict(), certificate.enclosure
    assert Certificate(document).verify() and 0 < upper - lower < 1e-8 * upper
    document["direct"]["minors"] = []
    assert not Certificate(document).verify()


def test_faint_fibers_leave_a_useful_bound():
    rng = np.random.default_rng(1)
    a, b, c = (rng.normal(size=n) for n in (24, 24, 12))
    i, j = np.divmod(np.arange(2 * 24 * 24) // 2, 24)
    k = rng.random((24 * 24, 12)).argsort()[:, :2].ravel()
    values = a[i] * b[j] * c[k] + rng.normal(0, 0.8, len(k))
    form = CompletionModel(PartialTensor(np.column_stack([i, j, k]), values)).form
    s = form.relax("direct")
    assert not s.tight and s.bound > 1.1 * np.linalg.eigvalsh(form.matrix)[0]
    assert 0 <= np.linalg.eigvalsh(s.gram)[0] < 1e-6 * s.value
    assert s.certify().enclosure[0] == pytest.approx(s.bound)


def test_both_shapes_of_the_gram_matrix_agree():
    f, rng = patterned("mod 3", (6, 7, 5), 0.5)[0].normalized, np.random.default_rng(0)
    a, b, R, left, right, H = map(
        rng.normal, [0] * 6, [0.1] * 6, [6, 7, (6, 7), (6, 2), (7, 3), (6, 6)]
    )
    N, Y = Correction(a, b, R, left, right, H), rng.normal(size=(4, 6, 7))
    A, rows = f.matrix + N.dense(), Y.reshape(4, -1)
    assert DenseGram(f).on(N, Y) == pytest.approx(rows @ A @ rows.T)
    spectrum, Y = LowRankGram(f).lowest(N, 0.0, 3)
    rows = Y.reshape(3, -1)
    assert rows @ A == pytest.approx(spectrum[:, None] * rows * f.factored.d.ravel(), abs=1e-7)


def test_the_examples_keywords_are_checked():
    assert len(examples.sin_cos_sin(side=10, modulus=5)) == 200
    for bad in {"side": 0}, {"modulus": 0}, {"side": 2.5}, {"side": 1, "modulus": 2}:
        with pytest.raises(InputError):
            examples.sin_cos_sin(**bad)
    with pytest.raises(LimitError, match="side"):
        examples.sin_cos_sin(side=10**5)
