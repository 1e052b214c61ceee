import re
from fractions import Fraction

import numpy as np
import picos
import pytest
import sympy
from IPython.core.formatters import DisplayFormatter
from sympy import Eq, Matrix, Rational, Symbol, symbols
from sympy.abc import s, t, x, y, z

from polyr1 import (
    BiquadraticForm,
    CompletionModel,
    InputError,
    LimitError,
    MomentRelaxation,
    PartialTensor,
    minimize,
)
from polyr1.sdp import solvers
from polyr1.sdp.program import Solution
from tests.textbook.test_lasserre import sdpa_optimum

A, B = symbols("a1:4"), symbols("b1:4")
CHOI = BiquadraticForm.from_sympy(
    sum(
        A[i] ** 2 * B[i] ** 2
        + 2 * A[i] ** 2 * B[i - 2] ** 2
        - 2 * A[i] * A[i - 1] * B[i] * B[i - 1]
        for i in range(3)
    ),
    A,
    B,
)
CHAIN = x**4 + y**4 + z**4 - 3 * x * y + y * z - z**2
BALL = x**2 + y**2 + z**2


def random_form(dims):
    G = np.random.default_rng(0).integers(-5, 6, size=(dims[0] * dims[1],) * 2)
    return BiquadraticForm(G + G.T, dims)


RELAXATIONS = {
    "free": lambda: MomentRelaxation(x**4 - 3 * x**2 + x + 7),
    "inequalities": lambda: MomentRelaxation(x * y - x, [x**2 + y**2 <= 2, x + y >= 0.5], 2),
    "dependent equations": lambda: MomentRelaxation(
        x * y + x - y / 2, [Eq(x**2, 1), Eq(y**2, 1), Eq(x**2 + y**2, 2)], 2
    ),
    "matrix": lambda: MomentRelaxation(x + y, [Matrix([[1, x], [x, 1 - y**2]]), x**2 <= 4], 2),
    "moments": lambda: MomentRelaxation(
        x**4 - y,
        [x**2 + y**2 <= 9],
        moments={1: 2, x: Fraction(1, 3)},
        moment_constraints=[y <= 0.25, Eq(x**2, 1)],
    ),
    "free mass": lambda: MomentRelaxation(1 + x**4, [x**2 <= 4], moments={1: None, x**2: 3}),
    "correlative": lambda: MomentRelaxation(CHAIN, [Eq(x**2 + y**2, 1)], sparsity="correlative"),
    "term": lambda: MomentRelaxation(CHAIN, [BALL <= 2], sparsity="term"),
    "term and equality": lambda: MomentRelaxation(CHAIN, [Eq(BALL, 2)], sparsity="term"),
    "reductions": lambda: MomentRelaxation(x**4 * y**2 + y**2 - x**2 * y + 3, reductions=True),
    "form": lambda: random_form((2, 3)).as_relaxation(),
    "form at (2, 1)": lambda: random_form((2, 2)).as_relaxation((2, 1)),
}


def value_from_symbols(sense, objective, equations, matrices):
    """Solve the SDP that SymPy objects state, by way of nothing in polyr1."""
    sides = [e.lhs - e.rhs for e in equations]
    unknowns = sorted(sympy.Tuple(objective, *sides, *matrices).free_symbols, key=str)
    v = picos.RealVariable("v", len(unknowns))

    def affine(expressions):
        E, e = (np.array(M, float) for M in sympy.linear_eq_to_matrix(expressions, unknowns))
        return E, e.ravel()

    E, e = affine(sides)
    U, spectrum, _ = np.linalg.svd(E, full_matrices=False)
    U = U[:, spectrum > 1e-9]
    problem = picos.Problem()
    problem.set_objective(sense, picos.Constant(affine([objective])[0]) * v)
    problem.add_constraint(picos.Constant(U.T @ E) * v == (U.T @ e).tolist())
    for M in matrices:
        problem.add_constraint((picos.Constant(affine(list(M))[0]) * v).reshaped(M.shape) >> 0)
    return solved(problem)


def solved(problem):
    return problem.solve(solver="cvxopt", rel_ipm_opt_tol=1e-7, abs_ipm_opt_tol=1e-7).value


@pytest.mark.parametrize("name", RELAXATIONS)
def test_both_sides_have_one_value_as_symbols_and_in_picos(name):
    primal = RELAXATIONS[name]()
    dual, same = primal.dual(), pytest.approx(primal.solve("clarabel").bound, abs=2e-5)
    matrices = [primal.moment_matrix(), *primal.localizing_matrices()]
    assert value_from_symbols("min", primal.objective, primal.equations, matrices) == same
    assert solved(primal.to_picos()) == same
    problem = dual.to_picos()
    assert solved(problem) == same

    # The numbers that PICOS found, under the symbols' own names, satisfy the identity.
    numbers = {}
    for label, unknown in problem.variables.items():
        for (i, j), value in np.ndenumerate(np.array(unknown.value, ndmin=2)):
            suffix = {"Q": f"_{i}_{j}", "q": f"_{i}"}.get(label[0], "")
            numbers[Symbol(label + suffix)] = value
    assert float(dual.objective.xreplace(numbers)) == same
    rest = sympy.Poly((dual.identity.lhs - dual.identity.rhs).xreplace(numbers), *dual.variables)
    assert max(map(abs, rest.coeffs())) < 1e-5
    assert all(
        np.linalg.eigvalsh(np.array(Q.xreplace(numbers), float))[0] > -1e-6
        for Q in dual.gram_matrices
    )
    coefficients = sympy.Poly(dual.identity.rhs - dual.identity.lhs, *dual.variables).coeffs()
    assert {e.lhs - e.rhs for e in dual.equations} == set(coefficients)


def test_parameters_stay_symbolic_and_agree_with_numbers():
    def relaxation(t, s, **options):
        f, G = x**4 + t * x * y + y / s + sympy.sqrt(t), Matrix([[t, (t + 1) * x], [t * x + x, 4]])
        constraints = [sympy.And(x**2 + y**2 <= t**2, x >= -s), Eq(s * x, y**2), G]
        return MomentRelaxation(f, constraints, 2, moments={t * y: s / 8}, **options)

    general, numbers = relaxation(t, s, variables=[x, y]), {t: Rational(4), s: Rational(2)}
    direct, special = relaxation(*numbers.values()), general.subs(t, 4).subs({s: 2})
    assert general.parameters == (s, t) and general.subs(t, 4).parameters == (s,)
    y_40, y_11, y_01, y_00 = symbols("y_40 y_11 y_01 y_00")
    assert general.objective == y_40 + t * y_11 + y_01 / s + sympy.sqrt(t) * y_00
    assert general.objective.subs(numbers) == special.objective == direct.objective
    assert [e.subs(numbers) for e in general.equations] == special.equations == direct.equations
    assert [M.subs(numbers) for M in general.localizing_matrices()] == special.localizing_matrices()
    assert general.dual().identity.subs(numbers).expand() == special.dual().identity.expand()
    assert general.dual().subs(numbers).objective == direct.dual().objective
    assert special.solve().bound == pytest.approx(direct.solve().bound, abs=1e-7)


def test_what_parameters_assume_is_no_constraint_and_variables_keep_their_order():
    n, p = Symbol("n", integer=True), Symbol("p", positive=True)
    relaxation = MomentRelaxation(n * x**4 + p * y**2, variables=[y, x, z])
    assert relaxation.basis[:4] == [1, y, x, z] and not relaxation.localizing_matrices()
    assert str(relaxation.objective) == "n*y_040 + p*y_200"
    assert relaxation.subs({n: 0, p: 1}).order == 2
    assert MomentRelaxation(x**4 + t * x**2, order=2).variables == (t, x)
    swapped = MomentRelaxation((x - 1) ** 2 + (y - 5) ** 2, variables=[y, x]).solve()
    assert swapped.atoms()[0][1] == pytest.approx({x: 1, y: 5}, abs=1e-3)
    assert MomentRelaxation(x**2, [t >= 0], variables=x).subs(t, -1).solve().status == "infeasible"


@pytest.mark.parametrize("options", [{"reductions": True}, {"sparsity": "term"}])
def test_reductions_with_parameters(options):
    general = MomentRelaxation(x**4 + t * x**2 + y**2, [x**2 <= s], variables=[x, y], **options)
    assert general.moment_matrix()[0, 1] != Symbol("y_10")
    assert general.subs({t: -4, s: 1}).solve().bound == pytest.approx(-3, abs=1e-6)


@pytest.mark.parametrize(
    "relaxation",
    [
        MomentRelaxation(x**4 + t * x**2, variables=[x]),
        BiquadraticForm([[1, t], [t, 1]], (1, 2)).as_relaxation(),
        CompletionModel(PartialTensor([(0, 0, 0), (1, 0, 0)], [1, t])).form.as_relaxation(),
    ],
)
def test_numbers_are_asked_for_by_name(relaxation, tmp_path):
    assert relaxation.objective.has(t) and relaxation.dual().identity.has(t)
    assert re.search(r"parameters +t", str(relaxation))
    exports = relaxation.to_picos, relaxation.dual().to_picos
    for call in relaxation.solve, *exports, lambda: relaxation.write_sdpa(tmp_path / "p"):
        with pytest.raises(InputError, match="parameters t; give them numbers"):
            call()
    assert relaxation.subs(t, 2).objective == relaxation.objective.subs(t, 2)
    assert np.isfinite(relaxation.subs(t, 2).solve().bound)
    for images in {relaxation.variables[0]: 1}, {t: relaxation.variables[0]}:
        with pytest.raises(InputError, match="is a variable"):
            relaxation.subs(images)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MomentRelaxation(x, variables=[x, x]), "distinct SymPy symbols"),
        (lambda: MomentRelaxation(x, variables="x"), "distinct SymPy symbols"),
        (lambda: MomentRelaxation(x, variables=[]), "distinct SymPy symbols"),
        (lambda: MomentRelaxation(x**t, variables=[x]), r"x\*\*t is not a polynomial"),
        (lambda: MomentRelaxation(x, variables=[Symbol("x", real=True)]), "two different symbols"),
        (lambda: MomentRelaxation(x, moments={x: x}, variables=[x]), "must not depend"),
        (lambda: MomentRelaxation(x, moments={x: t}), "the moment of x"),
        (lambda: MomentRelaxation(x * Symbol("y_1"), variables=[x]).objective, "name of a moment"),
        (lambda: MomentRelaxation(x / t, variables=[x]).subs(t, 0), "zoo"),
        (lambda: CHOI.as_relaxation((0, 1)), "level"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_duals_unknowns_avoid_the_users_names():
    gamma, Q = symbols("gamma Q0_0_0")
    dual = MomentRelaxation(Q**2 + gamma, variables=[Q]).dual()
    assert dual.gamma != gamma and Q not in dual.gram_matrices[0]
    assert solved(dual.subs(gamma, 3).to_picos()) == pytest.approx(3, abs=1e-5)


def test_a_forms_object_has_all_that_a_moment_relaxation_has(tmp_path):
    relaxation, model = CHOI.as_relaxation(), MomentRelaxation(x**2)
    assert not [name for name in dir(model) if name[0] != "_" and not hasattr(relaxation, name)]
    G = CHOI.moment_matrix()
    assert relaxation.objective == (CHOI.exact_matrix() * G).trace()
    assert relaxation.equations == [Eq(G.trace(), 1)]
    relaxation.write_sdpa(tmp_path / "choi.dat-s")
    solution = relaxation.solve()
    assert (solution.status, solution.solver, solution.atoms()) == ("bound", "cvxopt", [])
    assert solution.bound == pytest.approx(CHOI.relax().bound, abs=1e-7)
    assert sdpa_optimum((tmp_path / "choi.dat-s").read_text()) == pytest.approx(solution.bound)


@pytest.mark.parametrize(
    ("form", "level", "solver"),
    [
        (random_form((2, 3)), (1, 1), "auto"),
        (random_form((2, 3)), (1, 1), "direct"),
        (random_form((3, 2)), (1, 2), "auto"),
        (BiquadraticForm(np.diag([1, 3, 2, 1]), (2, 2)), (2, 2), "auto"),
        (BiquadraticForm(np.eye(4), (2, 2)), (2, 1), "clarabel"),
        (CHOI, (1, 1), "auto"),
    ],
)
def test_a_forms_solution_solves_the_stated_program(form, level, solver):
    relaxation = form.as_relaxation(level)
    solution, v, G = relaxation.solve(solver), relaxation.basis, relaxation.moment_matrix()
    M = solution.moment_matrix()
    numbers = {G[i, j]: solution.moments[v[i] * v[j]] for i, j in np.ndindex(G.shape)}
    assert np.array(G.xreplace(numbers), float) == pytest.approx(M, abs=1e-7)
    assert np.linalg.eigvalsh(M)[0] > -1e-7
    assert solution.ranks[-1] == np.linalg.matrix_rank(M, 1e-6)
    same = pytest.approx(solution.bound, abs=1e-5)
    assert float(relaxation.objective.xreplace(numbers)) == same
    assert solution.expectation(form.to_sympy()) == same
    assert solution.expectation(2 + sum(a**2 for a in form.a)) == pytest.approx(3)
    for weight, point in solution.atoms():
        assert weight > 0 and float(form.to_sympy().xreplace(point)) == same
    left = relaxation.dual().identity.lhs.subs(Symbol("gamma"), solution.bound)
    rest = sympy.Poly(left - solution.sos_multipliers[0][0], *relaxation.variables)
    assert max(map(abs, rest.coeffs())) < 1e-7
    with pytest.raises(InputError, match="lacks"):
        solution.expectation(form.a[0])


def test_the_raw_matrix_stands_beside_the_cleaned_one():
    solution = random_form((2, 3)).as_relaxation().solve()
    raw, clean = (np.linalg.eigvalsh(M)[-2] for M in (solution.raw_matrix, solution.matrix))
    assert solution.solver == "cvxopt" and abs(clean) < 1e-14 < raw < 1e-6
    assert "raw G[y*]" in str(solution) and len(solution.atoms()) == 1
    assert random_form((2, 3)).relax("direct").raw_matrix is None


def test_picos_goes_first_and_other_solvers_stand_behind_it(monkeypatch):
    relaxations = MomentRelaxation(x + y, [x**2 + y**2 <= 2]), CHOI.as_relaxation()
    bounds = [relaxation.solve() for relaxation in relaxations]
    assert [each.solver for each in bounds] == ["cvxopt", "cvxopt"]
    call = solvers._call
    monkeypatch.setattr(
        solvers,
        "_call",
        lambda name, *rest: Solution(name, "failed") if name == "cvxopt" else call(name, *rest),
    )
    for relaxation, first in zip(relaxations, bounds):
        second = relaxation.solve()
        assert second.solver == "clarabel" and second.bound == pytest.approx(first.bound, abs=1e-6)


def test_going_through_picos_costs_no_digits():
    camel = 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
    relaxation = MomentRelaxation(camel)
    assert relaxation.solve().bound >= relaxation.solve("clarabel").bound - 2e-8


def test_minimize_adds_the_products_of_a_variables_bounds():
    curves = [y <= 2 * x**2 * (x - 2) ** 2 + 2, y <= 4 * (x - 1) ** 2 * (x - 3) ** 2]
    constraints = [*curves, x >= 0, x <= 3, y >= 0, y <= 4]
    products = [x * (3 - x) >= 0, y * (4 - y) >= 0]
    assert MomentRelaxation(-x - y, constraints, 2).solve().bound == pytest.approx(-7)
    stronger = MomentRelaxation(-x - y, constraints + products, 2).solve().bound
    assert minimize(-x - y, constraints, order=2).bound == pytest.approx(stronger)


def shown(thing):
    return DisplayFormatter().format(thing)[0]


def test_jupyter_shows_the_program():
    relaxation = MomentRelaxation(x**4 + t * x**2, [x**2 <= 1, Eq(x**3, x)], variables=[x])
    primal, dual = shown(relaxation), shown(relaxation.dual())
    assert set(primal) == set(dual) == {"text/plain", "text/latex"}
    for part in "minimize", r"t\,y_{2} + y_{4}", "y_{0} = 1", "y_{2} - y_{4}", r"\succeq 0":
        assert part in primal["text/latex"]
    for part in (
        "maximize",
        r"- \gamma = \sigma_{0}",
        r"\left(1 - x^{2}\right)",
        "Q_{1,0,1}",
        "q_{1,1}",
    ):
        assert part in dual["text/latex"]


def test_displays_escape_names():
    odd, function = Symbol(r"\input{f}$"), sympy.Function(r"\input")
    as_parameter = MomentRelaxation(odd * x**2, [x <= odd * function(t)], variables=[x])
    for relaxation in as_parameter, MomentRelaxation(odd**2, [Eq(odd, 1)]):
        dual = relaxation.dual()
        parts = relaxation.equations, *relaxation.localizing_matrices(), *dual.gram_matrices
        for thing in relaxation, dual, dual.equations, *parts:
            assert not re.search(r"\\input|[^\\]\$", shown(thing)["text/latex"][1:-1])


def test_large_programs_are_abridged():
    v = symbols("x1:13")
    cut = MomentRelaxation(sum(v) ** 2, [Eq(a**2, 1) for a in v], 2)
    assert "more equations" in cut._repr_latex_()
    for relaxation, side in (cut, 91), (random_form((10, 10)).as_relaxation(), 100):
        for latex in relaxation._repr_latex_(), relaxation.dual()._repr_latex_():
            assert len(latex) < 6100 and rf"{side} \times {side}" in latex
    huge = CHOI.as_relaxation((40, 40))
    assert set(shown(huge)) == set(shown(huge.dual())) == {"text/plain"}
    for call in huge.to_picos, lambda: huge.objective, huge.dual().to_picos:
        with pytest.raises(LimitError):
            call()
