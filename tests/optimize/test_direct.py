"""The direct route, against brute force and against a solver."""

from itertools import combinations, product

import numpy as np
import pytest
import sympy
from scipy import sparse
from sympy import Add, Eq

from benchmarks import dense
from polyr1 import maximize, minimize
from polyr1.algebra.from_sympy import read_in_time
from polyr1.moment.douglas_rachford import Coefficients
from polyr1.optimize.routes import direct
from polyr1.sdp import presolve
from polyr1.support.resources import Deadline


@pytest.fixture
def eager(monkeypatch):
    """Take the route on problems that are small enough for a solver too."""
    monkeypatch.setattr(direct, "BASE_COST", 0)


def brute_force(f, constraints):
    """Return the minimum over binary points, and the minimizers."""
    x = sorted(f.free_symbols, key=lambda t: int(t.name[1:]))
    levels = sympy.solve(constraints[0])
    points = np.array(list(product(map(int, levels), repeat=len(x))))
    for h in constraints[len(x) :]:
        points = points[sympy.lambdify(x, h.lhs - h.rhs)(*points.T) == 0]
    values = sympy.lambdify(x, f)(*points.T)
    best = points[values < values.min() + 1e-9]
    return values.min(), [dict(zip(x, point)) for point in best.tolist()]


def solvers(result):
    return [step.solver for step in result.history]


@pytest.mark.parametrize(
    "kind",
    [dense.signs, dense.signs_without_linear_terms, dense.bits, dense.max_cut, dense.bisection],
)
def test_binary_quadratics_meet_brute_force(kind):
    f, constraints = dense.instance(kind, 12, seed=1)
    least, minimizers = brute_force(f, constraints)
    result = minimize(f, constraints, order=2, sparsity="dense")
    assert (result.status, solvers(result)) == ("optimal", ["direct"])
    assert result.value == pytest.approx(least)
    assert result.bound <= least
    assert len(result.solutions) == len(minimizers)
    assert all(point in minimizers for point in result.solutions)


def test_a_cubic_with_squares_on_two_other_values():
    x = sympy.symbols("x:10")
    f = dense.random_sum(dense.terms(x, [1, 2, 3]), np.random.default_rng(0))
    constraints = [Eq((t + 1) * (t - 2), 0) for t in x]
    result = maximize(f, constraints)
    assert (result.status, solvers(result)) == ("optimal", ["direct"])
    assert result.value == pytest.approx(-brute_force(-f, constraints)[0])


def on_two_surfaces(x, rng):
    f, constraints = dense.quartic_on_sphere(x, rng)
    return f, [*constraints, Eq(Add(*x), 1)]


def unconstrained_and_even(x, rng):
    return dense.random_sum(dense.terms(x, [2]), rng) + Add(*(t**4 for t in x)), []


@pytest.mark.parametrize(
    "kind",
    [
        dense.form_on_sphere,
        dense.quartic_on_sphere,
        dense.unconstrained_quartic,
        on_two_surfaces,
        unconstrained_and_even,
    ],
)
def test_continuous_problems_meet_a_named_solver(eager, kind):
    f, constraints = dense.instance(kind, 5, seed=0)
    ours, theirs = minimize(f, constraints), minimize(f, constraints, solver="clarabel")
    assert (ours.status, solvers(ours)) == ("optimal", ["direct"])
    assert "direct" not in solvers(theirs)
    assert ours.value == pytest.approx(theirs.value)
    assert ours.bound <= theirs.value
    assert len(ours.solutions) == len(theirs.solutions)


def test_the_obstacle_leads_from_a_wrong_point_to_the_minimizer(monkeypatch):
    f, constraints = dense.instance(dense.signs, 12, seed=0)
    least, first = brute_force(f, constraints)[0], []

    def from_the_worst_well(self):
        values, Z = self.descend(self.search.rng.normal(size=(12, 100)))
        is_found = self.search_from(Z[:, [values.argmax()]])
        first.append(self.search.value)
        return is_found

    monkeypatch.setattr(direct.Minimizers, "search_widely", from_the_worst_well)
    result = minimize(f, constraints, order=2)
    assert first[0] > least + 1
    assert (result.status, solvers(result)) == ("optimal", ["direct"])
    assert result.value == pytest.approx(least)


def test_a_wrong_point_is_never_certified(eager, monkeypatch):
    f, constraints = dense.instance(dense.signs, 7, seed=0)
    least = brute_force(f, constraints)[0]
    monkeypatch.setattr(direct, "FlipDescent", lambda problem: stuck(problem.objective))
    result = minimize(f, constraints, order=2)
    assert result.history[0].solver == "direct"
    assert result.history[0].bound <= least < result.history[0].value
    assert (result.status, result.value) == ("optimal", pytest.approx(least))


def stuck(f):
    return lambda starts: (np.array([float(f([1] * len(starts)))]), np.ones((len(starts), 1)))


def test_a_relaxation_that_is_not_tight_falls_back_to_a_solver(eager):
    x = sympy.symbols("x:5")  # the complete graph's cut needs order 3 (Laurent, 2003)
    f, constraints = Add(*(s * t for s, t in combinations(x, 2))), [Eq(t**2, 1) for t in x]
    result = minimize(f, constraints, order=2)
    assert (result.status, result.value) == ("bound", -2)
    assert solvers(result)[0] == "direct" != solvers(result)[1]
    assert result.history[0].bound <= -2.5
    assert result.bound == pytest.approx(-2.5)


@pytest.mark.parametrize("kind", [dense.signs, dense.unconstrained_quartic])
def test_the_check_catches_an_answer_that_claims_too_much(eager, monkeypatch, kind):
    f, constraints = dense.instance(kind, 5, seed=0)
    honest = Coefficients.dual_point
    monkeypatch.setattr(
        Coefficients, "dual_point", lambda self, grams, gamma: honest(self, grams, gamma + 0.01)
    )
    result = minimize(f, constraints, order=2)
    assert all(step.bound <= result.value for step in result.history)


def test_the_relaxation_and_the_proof_are_there(eager):
    f, constraints = dense.instance(dense.bits, 5, seed=0)
    result = minimize(f, constraints, order=2)
    relaxation = result.relaxation
    assert (relaxation.solver, relaxation.ranks) == ("direct", [1, 1, 1])
    assert relaxation.expectation(f) == pytest.approx(result.value)
    pairs = relaxation.sos_multipliers + relaxation.equality_multipliers
    rest = sympy.Poly(f - result.bound - Add(*(p * q for p, q in pairs)))
    assert max(map(abs, rest.coeffs())) < 1e-8
    assert float(result.certify().bound) == pytest.approx(result.value, abs=1e-5)


def test_small_problems_keep_their_solver():
    result = minimize(*dense.instance(dense.quartic_on_sphere, 3, seed=0))
    assert result.exhaustive
    assert "direct" not in solvers(result)


def test_which_problems_suit_the_route():
    x = sympy.symbols("x:50")
    binary = [Eq(t**2, t) for t in x]
    for count, constraints, suits in [
        (6, binary[:6], True),
        (6, [*binary[:6], Eq(x[0] + x[1], 1)], True),
        (6, [Eq(x[0] * x[1], 1)], True),
        (6, binary[:2], False),
        (6, [*binary[:6], x[0] >= x[1]], False),
        (50, binary, False),
    ]:
        problem = read_in_time(Add(*x[:count]), constraints, Deadline())
        assert direct.suits_direct_route(problem) == suits


def test_no_relaxation_follows_the_one_that_settles_the_problem():
    result = minimize(*dense.instance(dense.form_on_sphere, 10, seed=0))
    assert (result.status, solvers(result)) == ("optimal", ["direct"])


def test_rows_with_a_column_of_their_own_need_no_factorization(monkeypatch):
    monkeypatch.setattr(presolve, "QUICK_FLOPS", 0)
    E = np.array([[1.0, 1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 1, 1, 1], [0, 0, 2, 2, 2]])
    kept = presolve.independent_rows(sparse.csr_array(E))
    assert len(kept) == np.linalg.matrix_rank(E[kept]) == 3
