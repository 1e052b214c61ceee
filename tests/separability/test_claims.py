"""What a verdict may say: over the reals, about entanglement, and only with a true witness."""

import json
from fractions import Fraction

import numpy as np
import pytest
import sympy

from polyr1 import InputError, check_separability, examples
from polyr1.exact import check
from polyr1.sdp.program import Solution
from polyr1.separability.nie_zhang import nie_zhang_relaxation, refuting_witness
from tests.known.mixtures import least_value
from tests.separability.test_decide import TILES, werner

WERNER = sympy.Matrix([[2, 0, 0, 0], [0, 3, -1, 0], [0, -1, 3, 0], [0, 0, 0, 2]]) / 10
exact = np.frompyfunc(Fraction, 1, 1)


@pytest.mark.parametrize(
    ("G", "dims", "seconds"), [(np.eye(4), (2, 2), 9), (WERNER, (2, 2), 9), (TILES, (3, 3), 1e-6)]
)
def test_every_verdict_is_over_the_reals(G, dims, seconds):
    v = check_separability(G, dims, time_limit=seconds)
    for text in str(v).splitlines()[0], v._repr_html_(), json.dumps(v.to_dict()["reason"]):
        assert "over the reals" in text


@pytest.mark.parametrize(
    ("G", "dims", "is_entangled"),
    [
        (WERNER, (2, 2), False),
        (werner(0.5), (2, 2), False),  # Werner (1989): entangled exactly above 1/2
        (werner(0.501), (2, 2), True),
        (np.diag([1, 1, 1, -1]), (2, 2), False),
        (TILES, (3, 3), True),
    ],
)
def test_entanglement_is_claimed_only_where_it_is_shown(G, dims, is_entangled):
    v = check_separability(G, dims)
    assert (v.status, v.shows_entanglement) == ("not_separable", is_entangled)
    assert ("does not show quantum entanglement" in v.reason) != is_entangled


@pytest.mark.parametrize("seed", range(10))
def test_a_mixture_of_complex_products_is_never_called_entangled(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 1 + seed, 3, 2)) @ [1, 1j]
    X = np.einsum("ri,rj->rij", a, b).reshape(-1, 9)
    v = check_separability((X.T @ X.conj()).real * 10.0 ** (40 * seed - 200), (3, 3))
    assert (v.status, v.shows_entanglement) == ("not_separable", False)


@pytest.mark.parametrize(
    ("G", "dims", "remark"),
    [
        (WERNER, (2, 2), "does not show quantum entanglement"),
        (examples.tiles(), (3, 3), "not separable over the complex numbers"),
    ],
)
def test_certificates_are_over_the_reals(G, dims, remark):
    c = check_separability(G, dims).certify()
    for text in c.statement, str(c), c.to_latex(), check.statement(check.parse(c.to_dict())):
        assert "not separable over the reals" in text and remark in text


def test_complex_types():
    assert check_separability(np.eye(4, dtype=complex) / 4, (2, 2)).status == "separable"
    assert check_separability(np.array(WERNER, dtype=complex), (2, 2)).certify().verify()
    H = sympy.Matrix(4, 4, lambda i, j: 9 * (i == j) + sympy.I * (i - j))
    for G in H, np.array(H, dtype=complex):
        with pytest.raises(InputError, match=r"G\[0, 1\] is the complex number .* field='complex'"):
            check_separability(G, (2, 2), field="real")


@pytest.mark.parametrize("seed", range(6))
def test_a_badly_scaled_exact_mixture_is_never_refuted(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(-3, 4, (2, 3 + seed, 3)) * 10 ** rng.integers(0, 4, (2, 1, 3))
    X = np.einsum("ri,rj->rij", a, b).reshape(-1, 9).astype(object)
    G = X.T @ X * Fraction(7) ** (100 * seed - 250)
    assert check_separability(G, (3, 3), time_limit=1).status != "not_separable"


def test_a_false_certificate_of_infeasibility_gives_no_false_witness():
    attempt = nie_zhang_relaxation(np.eye(4) / 4, (2, 2), 3, seed=0)
    program = attempt.presolved.program
    for size in 0, -1:
        grams = [size * np.eye(n) for n in program.sides]
        attempt.answer = Solution("liar", "infeasible", None, grams, program.rhs)
        form = refuting_witness(attempt, (2, 2))
        assert form is None or least_value(form.W, (2, 2)) >= 0
