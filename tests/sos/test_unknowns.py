import io
import json
import math

import numpy as np
import pytest
import sympy
from sympy import Eq, Matrix, Rational, sqrt
from sympy.abc import a, b, t, x, y

from polyr1 import (
    CertificateError,
    ForAll,
    InputError,
    LimitError,
    generic_polynomial,
    plot,
    solve_sos,
    sum_of_squares,
)
from polyr1.sos.programs import search
from tests.known import programs

QUARTIC = ForAll([x], x**4 + t * x**2 + 1 >= 0)
FIELD = [-y - 3 * x**2 / 2 - x**3 / 2, 3 * x - y]


def along(field, V):
    return field[0] * V.diff(x) + field[1] * V.diff(y)


def proved(statements, **keywords):
    """Solve, and expand each certificate with SymPy against the statement as it was written."""
    solution = solve_sos(statements, **keywords)
    quantified = [s for s in statements if isinstance(s, ForAll)]
    assert all(value.is_Rational for value in solution.values.values())
    assert all(s.subs(solution.values) for s in statements if isinstance(s, sympy.Rel))
    for statement, c in zip(quantified, solution.certify(), strict=True):
        claim = statement.subs(solution.values).claim
        if claim.is_Matrix:
            v = Matrix(c.variables[-claim.rows :])
            f = (v.T * claim * v)[0]
        else:
            f = sympy.nsimplify(claim.gts - claim.lts, rational=True)
        terms = [w * p**2 * g for w, p, g in c.squares] + [q * h for q, h in c.multiples]
        ring = sympy.ring(c.variables, sympy.QQ)[0]
        assert ring(c.denominator * (f - c.bound)) == sum(map(ring, terms), ring.zero)
        assert c.bound >= 0 and all(w >= 0 for w, _, _ in c.squares)
        assert len(c.constraints) == len(statement.where)
    return solution


def test_the_least_t():
    solution = proved([QUARTIC], minimize=t)
    assert (solution.status, solution.values, solution.value) == ("optimal", {t: -2}, -2)


@pytest.mark.parametrize(("low", "n"), [(-1, 4), (100, 6)])
def test_the_best_approximation_is_chebyshevs(low, n):
    p, where = generic_polynomial([x], n - 1), [x >= low, x <= low + 2]
    solution = proved([ForAll(x, s * (x**n - p) <= t, where) for s in (1, -1)], minimize=t)
    assert (solution.status, solution.value) == ("optimal", Rational(2, 2**n))
    error = (x**n - p).subs(solution.values) * 2 ** (n - 1)
    assert sympy.expand(error - sympy.chebyshevt(n, x - low - 1)) == 0


@pytest.mark.parametrize("rest", [(0, 0), (3, Rational(-1, 3))])
def test_a_lyapunov_function_has_its_forced_cancellations(rest):
    moved = {x: x - rest[0], y: y - rest[1]}
    field, size = [f.subs(moved) for f in FIELD], (x**2 + y**2).subs(moved)
    V, at_rest = generic_polynomial([x, y], 4, "v"), dict(zip((x, y), rest))
    statements = [ForAll([x, y], size <= V), ForAll([x, y], along(field, V) <= -size)]
    solution = proved([*statements, Eq(V.subs(at_rest), 0)])
    assert solution.status == "feasible"
    assert [V.diff(v).subs(solution.values).subs(at_rest) for v in (x, y)] == [0, 0]


def test_a_region_of_attraction_is_sharp_for_its_function():
    field, V = [-y, x + (x**2 - 1) * y], 3 * x**2 / 2 - x * y + y**2
    m = generic_polynomial([x, y], 2, "m")
    solution = proved(
        [ForAll([x, y], (x**2 + y**2) * (V - t) + m * along(field, V) >= 0)], maximize=t
    )
    grid = np.meshgrid(*[np.linspace(-2, 2, 800)] * 2)
    height, change = (sympy.lambdify((x, y), f)(*grid) for f in (V, along(field, V)))
    assert 0 <= height[change >= 0].min() - solution.value < 0.01
    figure = plot.flow(field, [x, y], [(-3, 3), (-3, 3)], {"proved": solution.value >= V}, V)
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == ["proved"]


def test_a_barrier():
    B, field = generic_polynomial([x, y], 4, "b"), [y, -x + x**3 / 3 - y]
    start, unsafe = (x - 1.5) ** 2 + y**2 <= 0.25, (x + 1) ** 2 + (y + 1) ** 2 <= 0.16
    sides = [ForAll([x, y], B <= -1, [start]), ForAll([x, y], B >= 1, [unsafe])]
    assert proved([*sides, ForAll([x, y], along(field, B) <= 0)]).status == "feasible"


@pytest.mark.parametrize(
    ("statements", "least"),
    [
        ([Matrix([[t, 1], [1, t - 1]])], (1 + sqrt(5)) / 2),
        ([ForAll(x, Matrix([[t, x], [x, t + 1]]), [x**2 <= 1])], (sqrt(5) - 1) / 2),
        ([ForAll([x, y], x + 2 * y <= t, [Eq(x**2 + y**2, 1)])], sqrt(5)),
        ([ForAll([x, y], x + y <= t, [Matrix([[1 + x, y], [y, 1 - x]])])], sqrt(2)),
        ([ForAll([x, y], x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + t >= 0)], 1),
        ([ForAll(x, t * x**2 + 1 >= x**2)], 1),
        ([ForAll(x, t * x**2 >= x**2 - x**4)], 1),
        ([ForAll(x, x**2 - 2 * x + t > 0)], 1),
        ([ForAll(x, t * 1e-9 + x**2 >= 3e4 * x)], 225 * 10**15),
        ([ForAll(x, t >= 10**8 + x - x**2), t <= 10**15], 10**8 + Rational(1, 4)),
        ([t >= a, a >= 2 * b, Eq(b, 0.1)], Rational(1, 5)),
    ],
)
def test_known_optima(statements, least):
    solution = proved(statements, minimize=t)
    assert solution.status == "optimal"
    assert Rational(solution.bound) <= least <= solution.value <= least + 1e-6 * max(1, least)


@pytest.mark.parametrize(
    "statements",
    [
        [QUARTIC, t <= -2.001],
        [ForAll(x, a - x**2 >= 0)],
        [ForAll(x, a * x**3 - x**2 + b >= 0)],
        [Eq(a + b, 1), Eq(2 * a + 2 * b, 3)],
        [Matrix([[a, 2], [2, b]]), a + b <= 3.9],
        [ForAll(x, Eq(a * x, x**2))],
        [ForAll(x, a * x**2 >= 0), sympy.Symbol("n", negative=True) >= a, a >= 1],
    ],
)
def test_infeasible(statements):
    solution = solve_sos(statements)
    assert (solution.status, solution.values, solution.bound) == ("infeasible", {}, math.inf)
    with pytest.raises(CertificateError, match="nothing to certify"):
        solution.certify()


def test_no_certificate_at_one_order_is_not_infeasible():
    motzkin = ForAll([x, y], x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + t >= 0)
    solution = solve_sos([motzkin], minimize=t, order=3)
    assert (
        solution.status == "undecided" and "no certificate was found at order 3" in solution.reason
    )


def test_the_best_of_one_order_is_not_optimal():
    z = sympy.Symbol("z")
    cut = ForAll([x, y, z], x * y + y * z + x * z >= t, [Eq(v**2, 1) for v in (x, y, z)])
    low, high = proved([cut], maximize=t, order=1), proved([cut], maximize=t)
    assert (low.status, 2 * low.value, high.status, high.value) == ("feasible", -3, "optimal", -1)


def test_a_strict_inequality_is_not_met_on_its_boundary():
    assert solve_sos([ForAll(x, a * x**2 > 0)]).status == "infeasible"
    assert solve_sos([a > 0, a <= 0]).status == "infeasible"
    assert solve_sos([ForAll(x, a * x > 0, [x > 0]), a <= 0]).status == "infeasible"
    p = sympy.Symbol("p", positive=True)
    least = solve_sos([p <= 1], minimize=p)
    assert 0 < least.value < 1e-6 and "the minimum is about" in str(least)


def test_a_strict_inequality_may_fade_where_its_set_does():
    solution = solve_sos([ForAll([x, y], a * x**2 + b * y**2 > 0, [x**2 + y**2 > 0])])
    assert solution.status == "feasible" and min(solution.values.values()) > 0
    assert solve_sos([ForAll(x, a - x**3 > 0, [x < 1]), a <= 1]).values == {a: 1}


@pytest.mark.parametrize(
    "statement",
    [
        ForAll(x, a * x**2 > 0, [x > 0]),
        ForAll([x, y], a * x * y > 0, [x > 0, y > 0]),
        ForAll([x, y], a * ((x * y - 1) ** 2 + x**2) > 0),
        ForAll(x, a * (x - 1) > 0, [x**2 * (x - 1) > 0]),
    ],
)
def test_what_holds_by_no_margin_is_not_infeasible(statement):
    """Each holds at a = 1."""
    assert solve_sos([statement, a >= 0, a <= 1], order=2).status in ("feasible", "undecided")


def test_generic_polynomials_share_unknowns_only_by_name():
    assert generic_polynomial([x], 1) != generic_polynomial([x], 1)
    assert generic_polynomial([x], 1, "p") == generic_polynomial([x], 1, "p")


def test_whole_variables_give_no_cuts_between_the_integers():
    n = sympy.Symbol("n", integer=True)
    solution = solve_sos([ForAll(n, n**2 - n >= t, [n**2 <= 4])], maximize=t, order=1)
    assert solution.status == "feasible" and solution.bound >= 0


def test_unbounded_comes_with_a_ray():
    solution = proved([QUARTIC, Eq(a, 2 * t)], maximize=a)
    assert solution.status == "unbounded" and solution.ray[a] == 2 * solution.ray[t] > 0


def test_an_identity_fixes_coefficients():
    p = generic_polynomial(x, 2)
    solution = solve_sos([ForAll(x, Eq(p.diff(x) + p, x**2))])
    assert p.subs(solution.values) == x**2 - 2 * x + 2


def test_irrational_data_stays_exact():
    solution = solve_sos(
        [ForAll(x, x**2 + t >= sqrt(3) * x), Eq(sqrt(2) * a, 2 * b), Eq(a, sqrt(2) * b)], minimize=t
    )
    assert (solution.status, solution.value, solution.assumptions) == (
        "optimal",
        Rational(3, 4),
        [],
    )
    with pytest.raises(CertificateError, match="not rational"):
        solution.certify()


@pytest.mark.parametrize(
    ("statements", "least"),
    [
        ([ForAll([x, y], (x - sympy.pi * y) ** 2 + t >= 0)], 0),
        ([ForAll(x, x <= t, [x**2 <= sympy.pi])], sqrt(sympy.pi)),
        ([ForAll([x, y], x + y <= t, [Eq(y, sqrt(2) * x), x**2 <= 1])], 1 + sqrt(2)),
        ([Eq(sqrt(2) * t, 1)], 1 / sqrt(2)),
    ],
)
def test_irrational_optima(statements, least):
    solution = solve_sos(statements, minimize=t)
    assert solution.status == "optimal"
    assert Rational(solution.bound) <= least <= solution.value <= least + 3e-6


def test_the_last_digits_of_irrational_data_count():
    assert solve_sos([a >= sqrt(2), a <= sqrt(2)]).values == {a: sqrt(2)}
    assert solve_sos([a > sqrt(2), a <= sqrt(2)]).status == "infeasible"
    barely = ForAll([x, y], (x - sqrt(2) * y) ** 2 + t >= y**2 / 10**100)
    assert solve_sos([barely], order=1).status in ("infeasible", "undecided")


def test_a_tolerance_below_round_off_is_not_met():
    solution = solve_sos([3 * t >= 1], minimize=t, tol=1e-30)
    assert solution.status == "feasible" and "round-off" in solution.reason
    with pytest.raises(InputError, match="tol"):
        solve_sos([3 * t >= 1], minimize=t, tol=10**400)


def test_minimize_serves_a_statement_with_unknowns_in_its_constant_term():
    n = sympy.Symbol("n", integer=True)
    solution = solve_sos([ForAll(n, n**2 - n >= a + b, [n**2 <= 100]), b >= 1], maximize=a)
    assert (solution.status, solution.value) == ("optimal", -1)
    assert solution.certify()[0].verify()


@pytest.mark.parametrize("number", [46, 57])
def test_the_atoms_of_a_unique_measure_are_found_exactly(number):
    assert programs.examine(programs.program(number), 20).verdict == "right"


def test_the_picos_problem_has_the_same_value():
    problem = solve_sos([QUARTIC], maximize=5 - 3 * t).to_picos()
    problem.solve(solver="cvxopt")
    assert problem.value == pytest.approx(11, abs=1e-5)


def test_results_print_and_plot():
    solution = solve_sos([QUARTIC], maximize=-t)
    assert json.loads(json.dumps(solution.to_dict()))["values"] == {"t": "-2"}
    assert plot.bounds(solution).axes[0].lines[0].get_ydata() == pytest.approx([2])
    odd = sympy.Symbol(r"<b>\input")
    assert "<b>\\" not in solve_sos([odd >= 1], minimize=odd)._repr_html_()
    assert "\\input" not in ForAll(x, odd * x**2 >= 0, [x >= 1])._repr_latex_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve_sos([ForAll(x, a * b * x**2 >= 1)]), r"a\*b, a product of unknowns.*bisect"),
        (lambda: solve_sos([QUARTIC], minimize=t**2), r"objective holds t\*\*2"),
        (lambda: ForAll(x, x >= 0, [x <= t]), "where= holds t"),
        (lambda: ForAll(x, x**2 + t), "must be a SymPy relation"),
        (lambda: ForAll(x, x == t), "already evaluated"),
        (lambda: ForAll("x", x >= t), "must be symbols"),
        (lambda: solve_sos([QUARTIC, x <= t]), "only another statement quantifies"),
        (lambda: solve_sos([QUARTIC], minimize=t, maximize=t), "not both"),
        (lambda: solve_sos([QUARTIC], order=1), "the lowest is 2"),
        (lambda: solve_sos([Matrix([[a, 1], [2, b]])]), "symmetric"),
        (lambda: solve_sos([ForAll(x, sympy.sin(x) <= t)]), "not a polynomial"),
        (lambda: solve_sos([sympy.Symbol("n", integer=True) >= 1]), "whole"),
        (lambda: solve_sos(["t >= 1"]), "no ForAll"),
        (lambda: solve_sos([]), "no statements"),
        (lambda: solve_sos([ForAll(x, x**2 >= t, [abs(x) >= 3])]), "square it"),
        (lambda: solve_sos([ForAll(x, x**2 >= t, [(x >= 3) | (x <= -3)])]), "is an Or"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_limits():
    many = sympy.symbols("x:40")
    with pytest.raises(LimitError, match="GB of memory"):
        solve_sos([ForAll(many, sum(v**8 for v in many) >= t)], maximize=t)
    with pytest.raises(LimitError, match="coefficients"):
        generic_polynomial(many, 8)
    late = solve_sos([ForAll(many[:12], sum(many[:12]) ** 6 >= t)], maximize=t, time_limit=0.05)
    assert late.status == "undecided" and "time ran out" in late.reason


def test_an_interrupt_holds_the_best_so_far(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(search, "ProgramMoments", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve_sos([QUARTIC], minimize=t)
    assert (caught.value.result.status, caught.value.result.value) == ("feasible", -2)


@pytest.mark.parametrize(
    "number", [n for n in range(16) if "restated" not in programs.family_of(n)]
)
def test_generated_programs(number):
    assert programs.examine(programs.program(number), 20).verdict == "right"


def test_the_grader_sees_false_claims():
    solution = solve_sos([QUARTIC], minimize=t)
    for optimum in -3, -1, math.inf:
        assert programs.fault_of(programs.Program([QUARTIC], t, optimum), solution)
    stricter = ForAll(x, x**4 + t * x**2 >= 0)
    assert "fails" in programs.fault_of(programs.Program([stricter], t, -2, [{x: 1}]), solution)


@pytest.mark.parametrize(
    "f",
    [
        2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4,
        (x - sqrt(2) * y) ** 2,
        Matrix([[x**2 - 2 * x + 2, x], [x, x**2]]),
        Matrix([[2, 1], [1, 1 + y**2]]),
    ],
)
def test_the_gram_matrix_gives_f(f):
    result, F = sum_of_squares(f), f if f.is_Matrix else Matrix([f])
    basis = Matrix(result.basis)
    assert (basis.T * result.gram * basis - F).expand().is_zero_matrix
    assert result.gram.is_positive_semidefinite
    assert sympy.expand(result.as_expr() - f) == 0 * f


@pytest.mark.parametrize(
    ("f", "where"),
    [
        (1 - x * y, [x**2 + y**2 <= 2]),
        (2 - x - y, [Eq(x**2 + y**2, 1)]),
        (Matrix([[1, x], [x, 1]]), [x**2 <= 1]),
        (Matrix([[2, x], [x, 1 + y]]), [Eq(x**2 + y**2, 1), y >= 0]),
    ],
)
def test_squares_on_a_set(f, where):
    result = sum_of_squares(f, where)
    assert result.status == "sos" and result.certify().verify()
    assert sympy.expand(result.as_expr() - f) == 0 * f


def test_irrational_squares_are_exact():
    f = sympy.expand((x - sympy.pi * y) ** 2)
    assert sympy.simplify(sum_of_squares(f).as_expr() - f) == 0
    assert sum_of_squares(f - y**2 / 10**90).status == "not_sos"
    assert sympy.expand(sum_of_squares(sqrt(2) - x, [x**2 <= 1]).as_expr()) == sqrt(2) - x


def test_a_matrix_sum_of_squares_prints_in_any_encoding(monkeypatch):
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert b"sos" in repr(sum_of_squares(Matrix([[1 + x**2, x], [x, 1]]))).encode("cp1252")


def test_what_is_no_sum_of_squares():
    z = sympy.Symbol("z")
    choi = Matrix(
        [
            [x**2 + 2 * y**2, -x * y, -x * z],
            [-x * y, y**2 + 2 * z**2, -y * z],
            [-x * z, -y * z, z**2 + 2 * x**2],
        ]
    )
    assert sum_of_squares(choi).status == "not_sos"
    assert sum_of_squares(0.99 - x * y, where=[x**2 + y**2 <= 2]).status == "not_sos"
    assert sum_of_squares(x, where=[x**3 >= 0], order=2).status == "undecided"
    assert "value for a, use solve_sos" in repr(sum_of_squares(a + x**2))
    with pytest.raises(InputError, match="symmetric"):
        sum_of_squares(Matrix([[1, x], [0, 1]]))


def test_a_bound_from_no_points_at_all():
    assert programs.examine(programs.program(472), 1.5).verdict in ("right", "open")
