import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from sympy import Eq, Matrix, Rational
from sympy.abc import x, y, z

from polyr1 import CertificateError, InputError, MomentRelaxation, certify, maximize, minimize
from polyr1.algebra.from_sympy import read_problem
from polyr1.moment.sparsity import chordal_cliques
from polyr1.verify.optimality import multiplier_expressions
from tests import chained
from tests.exact.reexpand import assert_proves
from tests.published import PROBLEMS, of_kind


@pytest.mark.parametrize("name", of_kind("not_sos", "needs_multipliers"))
def test_hard_published_problems(name):
    p = PROBLEMS[name]
    tighten = p.kind == "needs_multipliers"
    result = minimize(p.f, p.constraints, tighten=tighten, time_limit=200)
    assert result.status == "optimal"
    assert result.value == pytest.approx(p.minimum, rel=1e-8, abs=1e-8)
    best = max(result.history, key=lambda step: step.bound)
    assert result.bound <= p.minimum and bool(result.assumptions) == tighten
    assert bool(result.assumptions) == ("optimality conditions" in str(best))


@pytest.mark.parametrize(
    ("f", "ge", "minimum"), [(PROBLEMS["motzkin"].f, [], 0), (x, [x, x**2 - 1], 1)]
)
def test_proofs_with_a_denominator(f, ge, minimum):
    certificate = certify(f, [g >= 0 for g in ge])
    assert certificate.bound == minimum and certificate.denominator != 1
    assert_proves(certificate, f, ge)


def test_round_off_does_not_pose_as_a_textbook_bound():
    assert MomentRelaxation(PROBLEMS["motzkin"].f, order=4).solve().bound == -np.inf
    assert MomentRelaxation(x, [x >= 0, x**2 >= 1], order=5).solve().bound <= 1e-9


def test_tightening_says_what_it_assumes():
    result = minimize((x * y - 1) ** 2 + x**2, tighten=True, time_limit=10)
    assert result.bound <= 0 or "attained" in result.assumptions[0]
    assert not minimize(x + y, [x**2 + y**2 <= 1], tighten=True).assumptions
    assert minimize(x**3 - 3 * x, tighten=True).status == "unbounded"
    assert minimize(x, [x * y >= 1, x >= 0], tighten=True, time_limit=5).status != "infeasible"
    assert minimize(x, [x >= 1, x <= 0], tighten=True).status == "infeasible"
    # At the cusp there are no multipliers, so the conditions must not be added.
    cusp = minimize(x, [Eq(x**3, y**2)], tighten=True, time_limit=5)
    assert cusp.bound <= 0 and not cusp.assumptions


def test_multipliers_on_the_sphere():
    problem = read_problem(x**3 * y + y, [Eq(x**2 + y**2, 1)])
    (multiplier,) = multiplier_expressions(problem)
    assert multiplier.to_sympy(problem.symbols) == 2 * x**3 * y + y / 2


def random_sparse_problem(seed):
    rng, v = np.random.default_rng(seed), sympy.symbols("v:4")
    f = sum(s**4 for s in v)
    for _ in range(5):
        k = rng.integers(3)
        powers = rng.multinomial(rng.integers(2, 4), [0.5, 0.5]).tolist()
        f += int(rng.integers(-4, 5)) * v[k] ** powers[0] * v[k + 1] ** powers[1]
    options = v[0] ** 2 + v[1] ** 2 <= 1, v[1] * v[2] >= -1, Eq(v[2] ** 2 + v[3] ** 2, 2)
    return f, [g for g in options if rng.random() < 0.4]


@given(st.integers(0, 10**6))
def test_reductions_keep_the_bound_and_sparsity_never_raises_it(seed):
    f, constraints = random_sparse_problem(seed)

    def bound(**keywords):
        return MomentRelaxation(f, constraints, 2, **keywords).solve().bound

    dense = bound()
    noise = 1e-4 * (1 + abs(dense))
    assert np.isfinite(dense) and abs(bound(reductions=True) - dense) < noise
    assert -np.inf < bound(sparsity="correlative") < dense + noise
    assert bound(sparsity="term", reductions=True) < dense + noise


@given(st.lists(st.sets(st.integers(0, 9), max_size=3), max_size=14))
def test_cliques_cover_the_groups_with_running_intersections(groups):
    cliques = [set(clique) for clique in chordal_cliques(10, groups)]
    assert all(any(group <= clique for clique in cliques) for group in groups)
    assert not any(a < b for a in cliques for b in cliques)
    for k in range(1, len(cliques)):
        shared = cliques[k] & set().union(*cliques[:k])
        assert any(shared <= earlier for earlier in cliques[:k])


def test_symmetry_shrinks_blocks_and_keeps_all_minimizers():
    result = minimize((x**2 - 1) ** 2 + (y**2 - 4) ** 2 + (z - x * y) ** 2, all_solutions=True)
    assert len(result.solutions) == 4 and result.exhaustive
    assert max(result.history[0].blocks) < 5


@pytest.mark.parametrize("chain", [chained.broyden, chained.rosenbrock, chained.frustrated_wells])
def test_chains(chain):
    f = chain(50)
    result = minimize(f, tol=1e-4)
    assert result.status == "optimal" and max(result.history[0].blocks) <= 10
    assert float(f.xreplace(result.solutions[0])) == pytest.approx(result.value, abs=1e-9)
    assert result.value == pytest.approx(chained.minimum(chain, 50), abs=1e-3)


@pytest.mark.parametrize("sparsity", ["correlative", "term"])
def test_sparse_results_are_certified(sparsity):
    p = PROBLEMS["tssos_two_cliques"]
    result = minimize(p.f, p.constraints, sparsity=sparsity)
    assert result.status == "optimal" and result.value == pytest.approx(p.minimum)
    assert "sparsity" in result.history[0].variant
    assert_proves(result.certify(), p.f, p.ge, p.eq)
    solution = result.relaxation
    pairs = solution.sos_multipliers + solution.equality_multipliers
    rest = sympy.expand(p.f - result.bound - sum(a * b for a, b in pairs))
    assert max(map(abs, sympy.Poly(rest, *p.symbols).coeffs())) < 1e-8


def test_a_rayleigh_quotient_is_a_generalized_eigenvalue():
    A, B = Matrix([[2, -1, 3], [-1, 0, 1], [3, 1, 5]]), Matrix([[4, 1, 0], [1, 3, 1], [0, 1, 2]])
    v = Matrix([1, x, y])
    f = v.dot(A * v) / v.dot(B * v)
    least, _, most = linalg.eigvalsh(np.array(A, float), np.array(B, float))
    results = minimize(f), maximize(f)
    assert [r.status for r in results] == ["optimal"] * 2
    assert [r.value for r in results] == pytest.approx([least, most])
    for result, value in zip(results, (least, most)):
        certificate = result.certify()
        assert certificate.enclosure[0] <= value + 1e-12 <= certificate.enclosure[1] + 2e-12
    certificate = results[0].certify()
    total = sum(w * p**2 * g for w, p, g in certificate.squares)
    assert sympy.cancel(certificate.denominator * (f - certificate.bound) - total) == 0


def test_the_sign_of_a_denominator_is_checked():
    assert minimize(x + 1 / x, [x >= Rational(1, 10)]).value == pytest.approx(2)
    negative = minimize(x + 4 / x, [x >= -8, x <= -1])
    assert (negative.status, negative.value) == ("optimal", -8.5)
    assert negative.certify().bound == -Rational(17, 2)
    assert minimize(1 / x, [x >= 1, x <= 0]).status == "infeasible"
    assert minimize(x**3 / (1 + x**2)).status == "unbounded"
    assert minimize(x**2 / (1 + x**2) - 5).value == -5
    for constraints in [], [x**2 <= 1]:
        with pytest.raises(InputError, match="denominator x"):
            minimize(1 / x, constraints)


def test_a_matrix_inequality_against_a_grid():
    # The example of Henrion and Lasserre (2006), with a tilt.
    G = Matrix([[1 - 4 * x * y, x], [x, 4 - x**2 - y**2]])
    result = minimize(-(x**2) - y**2 + x + y / 3, [G])
    u, v = np.meshgrid(*[np.linspace(-2, 2, 2001)] * 2)
    a, d = 1 - 4 * u * v, 4 - u**2 - v**2
    least = (-(u**2) - v**2 + u + v / 3)[(a >= 0) & (d >= 0) & (a * d >= u**2)].min()
    assert result.status == "optimal" and 0 <= least - result.value < 3e-3
    certificate = result.certify()
    total = sum(w * p**2 * g for w, p, g in certificate.squares)
    assert sympy.expand(certificate.objective - certificate.bound - total) == 0
    assert certificate.enclosure[1] - certificate.enclosure[0] < 1e-4


def test_matrix_inequalities_with_a_repeated_eigenvalue_or_no_optimum():
    elliptope = Matrix([[1, x, y], [x, 1, z], [y, z, 1]])
    assert maximize(x + y + z, [elliptope]).value == pytest.approx(3)
    result = minimize(x + y + z, [elliptope])
    assert (result.status, round(result.value, 7)) == ("optimal", -1.5)
    assert minimize(x, [elliptope, x >= 2]).status == "infeasible"
    assert minimize(-x, [Matrix([[x, 1], [1, y]])]).status == "unbounded"
    with pytest.raises(InputError, match="symmetric"):
        minimize(x, [Matrix([[1, x], [y, 1]])])


def test_a_bound_that_rests_on_an_assumption_is_not_certified():
    result = minimize(x**2 * y**2 + (x * y - 1) ** 2 + x**2, tighten=True, time_limit=5)
    with pytest.raises(CertificateError):
        result.certify(bound=0.9, time_limit=5)
