import math

import cvxopt
import numpy as np
import pytest
import sympy
from sympy import Eq
from sympy.abc import x, y

from polyr1 import InputError, MomentRelaxation
from tests.published import PROBLEMS

BOUNDS = [(name, int(k), v) for name, p in PROBLEMS.items() for k, v in p.bounds_by_order.items()]


@pytest.mark.parametrize(("name", "order", "bound"), BOUNDS)
def test_published_bounds_by_order(name, order, bound):
    p = PROBLEMS[name]
    assert MomentRelaxation(p.f, p.constraints, order).solve().bound == pytest.approx(
        bound, rel=2e-5
    )


def test_symbolic_matrices():
    relaxation = MomentRelaxation(x, [x**2 + 2 * y <= 1], order=1)
    assert relaxation.basis == [1, x, y]
    assert str(relaxation.moment_matrix()[1, :]) == "Matrix([[y_10, y_20, y_11]])"
    assert str(relaxation.localizing_matrices()) == "[Matrix([[y_00 - 2*y_01 - y_20]])]"


def test_moments_and_multipliers_are_in_the_users_units():
    f, constraints = x + 2 * y, [(x - 30) ** 2 + y**2 <= 25, Eq(x - 27, -y)]
    s = MomentRelaxation(f, constraints, order=2).solve()
    (weight, point), *others = s.atoms()
    assert not others and s.flat and weight == pytest.approx(1)
    assert s.bound == pytest.approx(float(f.subs(point)), rel=1e-6)
    assert s.expectation(x * y**2) == pytest.approx(point[x] * point[y] ** 2, rel=1e-4)
    assert s.moments[x] == pytest.approx(s.moment_matrix(1)[0, 1])
    rest = f - s.bound - sum(a * b for a, b in s.sos_multipliers + s.equality_multipliers)
    assert max(map(abs, sympy.Poly(rest, x, y).coeffs())) < 1e-7
    assert all(np.linalg.eigvalsh(Q)[0] > -1e-9 for Q in s.gram_matrices)
    with pytest.raises(InputError, match="lacks"):
        s.expectation(x**5)


def test_round_off_does_not_pose_as_a_bound():
    motzkin = PROBLEMS["motzkin"].f
    for order in 3, 4, 5:
        assert MomentRelaxation(motzkin, order=order).solve().bound == -math.inf
        assert MomentRelaxation(x, [x >= 0, x**2 >= 1], order).solve().bound == pytest.approx(
            0, abs=1e-6
        )
    assert MomentRelaxation(-(x**2), [x >= -1, x <= 1], 1).solve().status == "undecided"


def test_constraints_on_moments():
    # Markov's inequality is attained: on [0, 4] with mean 1, the second moment is at most 4.
    box = [x * (4 - x) >= 0]
    assert MomentRelaxation(-(x**2), box, 2, moments={x: 1}).solve().bound == pytest.approx(-4)
    assert MomentRelaxation(
        x**2, box, 2, moment_constraints=[x >= 3]
    ).solve().bound == pytest.approx(9)
    assert MomentRelaxation(0, box, moments={x: 2, x**2: 3}).solve().status == "infeasible"
    atoms = MomentRelaxation(x**4, box, 3, moments={1: 2, x: 4, x**2: 10, x**3: 28}).solve().atoms()
    assert np.array(sorted((p[x], w) for w, p in atoms)) == pytest.approx(
        np.array([[1, 1], [3, 1]]), abs=1e-3
    )


def sdpa_optimum(text):
    _, _, sides, cost, *entries = (line.split() for line in text.splitlines())
    F = [np.zeros((len(cost) + 1, int(n), int(n))) for n in sides]
    for matrix, block, i, j, value in entries:
        target = F[int(block) - 1][int(matrix)]
        target[int(i) - 1, int(j) - 1] = target[int(j) - 1, int(i) - 1] = float(value)
    return cvxopt.solvers.sdp(
        cvxopt.matrix(np.array(cost, dtype=float)),
        Gs=[cvxopt.matrix(-block[1:].reshape(len(cost), -1).T) for block in F],
        hs=[cvxopt.matrix(-block[0]) for block in F],
        options={"show_progress": False},
    )["primal objective"]


@pytest.mark.parametrize(
    "name", ["lasserre2001_ex5_three_minimizers", "tssos_two_cliques", "ncpol_commutative"]
)
def test_sdpa_and_picos_give_the_same_bound(name, tmp_path):
    p = PROBLEMS[name]
    relaxation = MomentRelaxation(p.f, p.constraints, 2)
    relaxation.write_sdpa(tmp_path / "problem.dat-s")
    same = pytest.approx(relaxation.solve().bound, rel=1e-5)
    assert sdpa_optimum((tmp_path / "problem.dat-s").read_text()) == same
    assert relaxation.to_picos().solve(solver="cvxopt", rel_ipm_opt_tol=1e-6).value == same


def test_an_order_too_low():
    with pytest.raises(InputError, match="lowest is 2"):
        MomentRelaxation(x**4, order=1)
