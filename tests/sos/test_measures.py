import json
import math
import pickle

import pytest
import sympy
from sympy import Eq, Matrix, Rational, sqrt
from sympy.abc import t, u, x, y

from polyr1 import InputError, Measure, MomentRelaxation, minimize, plot, read_poema, solve_moments
from polyr1.cli import main
from tests.known import atoms


def with_moments(values, support=()):
    mu = Measure([x], support)
    return mu, [Eq(mu(x**k), value) for k, value in enumerate(values)]


@pytest.mark.parametrize("mean", [0, 1000])
def test_cantellis_inequality(mean):
    mu, nu, z = Measure([x], [x >= mean + 2]), Measure([x]), x - mean
    known = [Eq(mu(z**k) + nu(z**k), value) for k, value in enumerate([1, 0, 1])]
    result = solve_moments(known, maximize=mu(1))
    assert (result.status, result.bound, result.value) == ("optimal", pytest.approx(0.2), 0.2)
    assert result.atoms(mu, exact=True) == [(Rational(1, 5), {x: mean + 2})]
    assert result.atoms(nu) == [(0.8, {x: mean - 0.5})]
    assert result.expectation(2 * nu(z**3) + 1) == 0.8
    q = (2 * z + 1) ** 2 / 25
    dual = result.dual_polynomial(nu)
    assert all(abs((dual - q).subs(x, mean + k)) <= 1e-6 * mean for k in range(3))
    assert [sympy.expand(c.objective - dual) for c in result.certify()] == [-1, 0]
    assert len(plot.measure(result).axes[0].collections) == 2


def test_area_bounds_fall_toward_the_disks():
    disk, rest = Measure([x, y], [x**2 + y**2 <= 1]), Measure([x, y], [x**2 <= 4, y**2 <= 4])

    def bound(order):
        powers = [x**i * y**j for i in range(2 * order + 1) for j in range(2 * order + 1 - i)]
        split = [Eq(disk(p) + rest(p), p.integrate((x, -2, 2), (y, -2, 2))) for p in powers]
        return solve_moments(split, maximize=disk(1), order=order).bound

    assert 16 > bound(1) > bound(2) > math.pi


def test_time_bounds_rise_toward_the_least_time():
    path = Measure([x, y, u], [u**2 <= 1, x**2 <= 4, y**2 <= 4])

    def result(degree):
        tests = [x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)]
        change = [v.subs({x: 0, y: 0}) - v.subs({x: 1, y: 1}) for v in map(sympy.S, tests)]
        flow = [Eq(path(y * v.diff(x) + u * v.diff(y)), c) for v, c in zip(tests, change)]
        return solve_moments(flow, minimize=path(1), order=2)

    low, high = result(2), result(4)
    assert 1 < low.bound < high.bound < 1 + math.sqrt(6)
    assert len(high.duals) == 15 and high.expectation(path(1)) == pytest.approx(high.bound, 1e-5)


def test_gauss_quadrature_has_irrational_atoms():
    mu, known = with_moments([1, 0, 1, 0, 3, 0], [x**2 <= 9])
    result = solve_moments(known, minimize=mu(x**6))
    assert result.status == "optimal" and result.bound <= 9 <= result.value
    weights, points = zip(*((w, point[x]) for w, point in result.atoms(mu)))
    assert weights == pytest.approx([1 / 6, 2 / 3, 1 / 6], abs=1e-5)
    assert points == pytest.approx([-(3**0.5), 0, 3**0.5], abs=1e-4)
    exact = result.atoms(mu, exact=True)
    assert [sum(w * p[x] ** k for w, p in exact) for k in range(6)] == [1, 0, 1, 0, 3, 0]


def test_moments_that_belong_to_no_measure_are_not_called_feasible():
    """The moment matrix is semidefinite, but mass 1 at the origin has no fourth moment."""
    result = solve_moments(with_moments([1, 0, 0, 0, 1])[1])
    assert (result.status, result.value) == ("bound", None)


def test_flat_moments_give_atoms_to_tol():
    mu, known = with_moments([1, 0, 2, 0, 4])
    points = [point[x] for _, point in solve_moments(known).atoms(mu)]
    assert points == pytest.approx([-(2**0.5), 2**0.5])


@pytest.mark.parametrize(
    ("values", "low", "most"),
    [([1, 1 / 2, 1 / 3, 1 / 4], 0, 5 / 24), ([1, 1e-16, 1 / 3], -1, 2 / 9)],
)
def test_moments_given_as_floats(values, low, most):
    """Simpson's rule reaches the first, and atoms at -1/3 and 1 the second."""
    mu, known = with_moments(values, [x >= low, x <= 1])
    result = solve_moments(known, maximize=mu(x ** len(values)))
    assert (result.status, result.value) == ("optimal", pytest.approx(most, abs=1e-6))


def test_flat_moments_meet_an_inequality_with_slack():
    mu, known = with_moments([1, 0, 2, 0, 4])
    result = solve_moments([*known, mu(x) <= 5, Eq(t, mu(x**2))], order=2)
    assert [weight for weight, _ in result.atoms(mu)] == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("values", "support"), [([1, 0], [x**2 >= 1, x**2 <= 10**6]), ([1, 0, 1], [x**2 <= 10**6])]
)
def test_atoms_that_are_close_beside_their_support_stay_apart(values, support):
    mu, known = with_moments(values, support)
    result = solve_moments(known, minimize=mu(x ** (2 * len(values) - 2)))
    assert (result.status, result.atoms(mu)) == ("optimal", [(0.5, {x: -1}), (0.5, {x: 1})])


@pytest.mark.parametrize("number", [0, 7, 37, 48])
def test_reported_atoms_pass_the_grader(number):
    assert atoms.examine(atoms.problem(number), 20).verdict == "right"


def test_irrational_data_stays_exact():
    mu, known = with_moments([1, sqrt(2)], [x**2 <= 4])
    result = solve_moments(known, maximize=mu(x**2))
    exact = [((2 - sqrt(2)) / 4, {x: -2}), ((2 + sqrt(2)) / 4, {x: 2})]
    assert (result.status, result.atoms(mu, exact=True)) == ("optimal", exact)
    known = with_moments([1, sqrt(2), 2 - Rational(1, 10**90)])[1]
    assert solve_moments(known, order=1).status != "optimal"


def test_atoms_list_the_variables_as_the_measure_does():
    mu = Measure([y, x], [Eq(x, 6), Eq(y, 1)])
    result = solve_moments([Eq(mu(1), 1)], maximize=mu(x))
    assert list(result.atoms(mu)[0][1].items()) == [(y, 1), (x, 6)]
    assert "1 at (y=1, x=6)" in str(result)


def test_infeasible_and_unbounded():
    result = solve_moments(with_moments([1, 2, 3.999])[1])
    assert (result.status, result.bound, result.duals) == ("infeasible", math.inf, [])
    (certificate,) = result.certify()
    coefficients = sympy.Poly(certificate.objective, x).all_coeffs()
    assert sum(c * m for c, m in zip(coefficients, [Rational("3.999"), 2, 1])) < 0
    mu = Measure([x], [x**2 <= 1])
    assert solve_moments([Eq(mu(x), 1)], maximize=mu(1)).status == "unbounded"


def test_duals_are_rates_of_change():
    mu = Measure([x], [x >= 0, x <= 4])

    def result(mass, mean, square):
        known = [Eq(mu(1), mass), mu(x) >= mean, mu(x**2) <= square]
        return solve_moments(known, maximize=mu(x**3 - 9 * x))

    given, step = [1, 1, 2], Rational(1, 1000)
    base = result(*given)
    assert sum(d * b for d, b in zip(base.duals, given)) == pytest.approx(base.bound)
    for k, dual in enumerate(base.duals):
        moved = result(*(b + step * int(i == k) for i, b in enumerate(given)))
        assert (moved.bound - base.bound) / step == pytest.approx(dual, abs=0.02)


def test_matrices_and_unknown_numbers():
    mu = Measure([x], [x**2 <= 4])
    result = solve_moments([Eq(mu(1), 1), Matrix([[mu(x), t], [t, 1]])], maximize=t)
    assert result.status == "optimal" and result.value <= sqrt(2) <= result.bound
    assert result.expectation(t) == pytest.approx(2**0.5) and result.duals[1].shape == (2, 2)
    problem = result.to_picos()
    problem.solve(solver="cvxopt")
    assert problem.value == pytest.approx(2**0.5, abs=1e-5)


def test_integrals_are_linear_and_tell_measures_apart():
    mu, other = Measure([x, y], name="mu"), Measure([x, y], name="mu")
    assert mu((x + y) ** 2) - mu(x**2 + y**2) == 2 * mu(x * y) != 2 * other(x * y)
    assert mu(sqrt(2) * x + 0.1) == sqrt(2) * mu(x) + mu(1) / 10
    assert pickle.loads(pickle.dumps(mu(x))) == mu(x)
    assert sympy.latex(mu(x**2)) == r"\int x^{2}\,d\mu"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mu: mu(y), "not a variable"),
        (lambda mu: mu(1 / x), "not a polynomial"),
        (lambda mu: Measure([x], [x <= t]), "support holds t"),
        (lambda mu: solve_moments([Eq(mu(x) * mu(1), 1)]), "a product of unknowns"),
        (lambda mu: solve_moments([mu(x) > 1]), "strict"),
        (lambda mu: solve_moments([mu(1) == 1]), "already evaluated"),
        (lambda mu: solve_moments([Eq(mu(1), 1), x >= 0]), "outside an integral"),
        (lambda mu: solve_moments([Eq(mu(1), 1)]).atoms(Measure([x])), "not a measure of this"),
        (lambda mu: minimize(mu(x)), "solve_moments"),
        (lambda mu: solve_moments([Eq(mu(1), sympy.Symbol("w", complex=True))]), "real"),
        (lambda mu: solve_moments([]), "no integral"),
        (lambda mu: MomentRelaxation(x**2, moments=[1, 0]), "must map polynomials"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(Measure([x]))


def test_a_textbook_relaxation_shows_its_duals():
    """E[x⁴] >= 2c·E[x²] - c², at c = 2, and each unit of E[x] <= 1 costs 3."""
    relaxation = MomentRelaxation(x**4 - 3 * x, moments={x**2: 2}, moment_constraints=[x <= 1])
    solution = relaxation.solve()
    assert solution.bound == pytest.approx(1, abs=1e-5)
    expected = {1: -7, x**2: 4, 1 - x >= 0: 3}
    assert solution.duals == pytest.approx(expected, abs=1e-3)
    assert solution.dual_polynomial.subs(x, 2) == pytest.approx(6, abs=1e-2)
    assert MomentRelaxation(x**2 - 2 * x + 7).solve().duals == pytest.approx({1: 6})


def poema(folder, *parts, count=2):
    constraints = [{"set": where, "moments": {"terms": terms}} for where, terms in parts]
    record = {"type": "moment", "nvar": 1, "variables": ["x"], "nms": count}
    (path := folder / "tail.json").write_text(json.dumps(record | {"constraints": constraints}))
    return path


TAIL = [
    (" sup ", [[1, 1]]),
    (" >= 0 ", [[1, 1, [1]], [-2, 1]]),
    ("= 0 *", [[1, 1], [1, 2], [-1, 3]]),
    (" =0 *", [[1, 1, [1], [1]], [1, 2, [1]]]),
    ("<= 0 *", [[1.0, 1, [2]], [1.0, 2, [2]], [-1.0, 0]]),
]


def test_a_poema_moment_file(tmp_path, capsys):
    f, constraints, sense = read_poema(path := poema(tmp_path, *TAIL))
    assert sense == "max" and solve_moments(constraints, maximize=f).value == 0.2
    assert main(["minimize", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["atoms"]["mu1"] == [
        {"weight": 0.2, "point": {"x": 2}}
    ]
    assert main(["minimize", str(path), "--tighten"]) == 2


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ((">=0", [[1, 1, [1]], [1, 2]]), "one measure alone"),
        (("=0 *", [[1, 4]]), "a measure from 1 to 2"),
        (("=0 *", [[1, 3, [1]]]), "not among"),
        (("inf", [[1, 2]]), "more than one"),
        (("~0 *", [[1, 2]]), "set must be"),
        ((None, [[1, 2]]), "set must be"),
    ],
)
def test_bad_poema_moment_files(tmp_path, part, message):
    with pytest.raises(InputError, match=message):
        read_poema(poema(tmp_path, *TAIL, part))


def test_a_constant_that_is_counted_as_a_measure_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match='lower "nms"'):
        read_poema(poema(tmp_path, ("=0 *", [[1, 1], [-1, 2]])))
