from itertools import product

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from polyr1 import BiquadraticForm, CompletionModel, InputError, LimitError, examples
from polyr1.algebra.correction import Correction
from polyr1.biquadratic.direct import aligned_gram
from polyr1.biquadratic.local import descend, random_starts
from polyr1.verify.direct import by_low_rank

seeds = st.integers(0, 10**6)


def random_form(shape, density, noise, seed):
    return CompletionModel(examples.random_instance(shape, density, noise, seed=seed).tensor).form


def test_the_3x3_moment_matrix_is_the_papers():
    G = BiquadraticForm(np.eye(9), (3, 3)).moment_matrix()
    printed_row_6 = "y1213 y1223 y1233 y2213 y2223 y2233 y2313 y2323 y2333"
    assert " ".join(map(str, G[5, :])) == printed_row_6
    for (i, k), (j, l) in product(product(range(3), repeat=2), repeat=2):
        name = "y{}{}{}{}".format(*sorted([i + 1, j + 1]), *sorted([k + 1, l + 1]))
        assert G[3 * i + k, 3 * j + l].name == name


@pytest.mark.parametrize("solver", ["auto", "direct", "cvxopt", "scs", "clarabel"])
def test_primal_and_dual_of_rank_one_by_every_route(solver):
    form = CompletionModel(examples.rank_one()).form
    s = form.relax(solver)
    assert s.bound == pytest.approx(0.03603715, abs=1e-8)
    assert (s.tight, s.rank, s.route) == (True, 1, solver.replace("auto", "direct"))
    assert (s.status, s.reason) == ("optimal", "")
    assert np.sum(s.matrix * form.matrix) == pytest.approx(s.bound, rel=1e-6)
    symbols = sorted(form.moment_matrix().free_symbols, key=str)
    G = form.moment_matrix().subs(dict(zip(symbols, s.y)))
    assert np.array(G, dtype=float) == pytest.approx(s.matrix)
    assert np.linalg.eigvalsh(s.gram)[0] > -1e-10
    for a, b in random_starts(form.factored, 5, seed=1):
        x = np.kron(a, b)
        assert x @ s.gram @ x == pytest.approx(form(a, b) - s.gamma)


@pytest.mark.parametrize("solver", ["auto", "cvxopt", "scs"])
def test_choi_is_not_tight(solver):
    s = CompletionModel(examples.choi()).form.relax(solver)
    assert s.bound == pytest.approx((8 - 2 * 7**0.5) / 3, abs=1e-6)
    assert (s.tight, s.rank) == (False, 4)
    assert s.status == s.to_dict()["status"] == "bound" and "higher level" in s.reason


@pytest.mark.parametrize("solver", ["auto", "scs"])
def test_sin_cos_sin_has_rank_one(solver):
    s = CompletionModel(examples.sin_cos_sin()).form.relax(solver)
    assert (s.tight, s.rank) == (True, 1)
    truth = np.sin(np.arange(1, 11))
    assert abs(s.pairs[0][0] @ truth) == pytest.approx(np.linalg.norm(truth))


@given(seeds, st.sampled_from([1e-4, 1e-2, 1.0]))
def test_the_direct_route_agrees_with_cvxopt(seed, noise):
    form = random_form((4, 4, 5), 0.7, noise, seed)
    direct, auto, solved = (form.relax(solver) for solver in ("direct", "auto", "cvxopt"))
    same = pytest.approx(solved.bound, rel=1e-5, abs=1e-8 * form.scale)
    assert auto.bound == same
    assert direct.bound == same if direct.tight else direct.bound <= solved.bound


@given(seeds, st.sampled_from([0.01, 3.0]))
def test_the_structured_eigenvalue_test_agrees_with_the_dense_one(seed, noise):
    f = random_form((6, 7, 4), 0.9, noise, seed).normalized
    B = f.factored
    a, b = descend(B, *random_starts(B, 1, seed)[0])
    value, S = aligned_gram(B.dense(), a, b)
    exact = value + np.linalg.eigvalsh(S)[0]
    bound = by_low_rank(f, min(value, B.d.min() - 1e-14), Correction.at(B, a, b)).value
    assert bound <= exact + 1e-14
    assert (value - bound < 1e-11) == (value - exact < 1e-11)


@given(seeds)
def test_no_pair_lies_below_the_bound_of_an_indefinite_form(seed):
    M = np.random.default_rng(seed).normal(size=(6, 6))
    s = BiquadraticForm(M + M.T, (2, 3)).relax()
    circle = [np.kron([[np.cos(t)], [np.sin(t)]], np.eye(3)) for t in np.linspace(0, np.pi, 600)]
    least = min(np.linalg.eigvalsh(P.T @ (M + M.T) @ P)[0] for P in circle)
    assert s.tight
    assert least - 1e-3 < s.bound <= least


def test_many_slices_cost_no_more_than_the_side():
    s = random_form((3, 3, 20_000), 0.8, 1e-3, 0).relax()
    assert (s.tight, s.route) == (True, "direct")


def test_an_sdp_too_large_is_refused_before_it_is_built():
    form = random_form((150, 150, 3), 0.1, 0.1, 0)
    for solver in "scs", "cvxopt":
        with pytest.raises(LimitError, match="22500"):
            form.relax(solver)


def test_from_sympy():
    a, b = sympy.symbols("p q"), sympy.symbols("r s t")
    f = (a[0] * b[1] - 3 * a[1] * b[2]) ** 2
    assert BiquadraticForm.from_sympy(f, a, b)([1, 2], [3, 4, 5]) == pytest.approx(26**2)
    with pytest.raises(InputError, match=r"p\*\*4"):
        BiquadraticForm.from_sympy(f + a[0] ** 4, a, b)
