import numpy as np
import pytest
import sympy
from sympy import Eq, Rational
from sympy.abc import x, y, z

from polyr1 import (
    BiquadraticForm,
    CertificateError,
    CompletionModel,
    InputError,
    certify,
    check_separability,
    examples,
    maximize,
    minimize,
    sum_of_squares,
)
from tests.exact.reexpand import assert_proves
from tests.published import PROBLEMS, of_kind

RATIONAL = [
    name
    for name in of_kind("plain")
    if not isinstance(PROBLEMS[name].minimum, str) and "icosahedral" not in name
]


@pytest.mark.parametrize("name", RATIONAL)
def test_published_problems(name):
    p = PROBLEMS[name]
    certificate, size = certify(p.f, p.constraints), max(1, abs(p.minimum))
    assert_proves(certificate, p.f, p.ge, p.eq)
    assert certificate.denominator is not None  # one identity, and no proof by cases
    assert -1e-14 * size <= p.minimum - certificate.bound <= 1e-4 * size
    if not p.eq:
        assert certificate.enclosure[1] - certificate.enclosure[0] <= 1e-4 * size


@pytest.mark.parametrize(
    ("f", "ge", "eq", "minimum"),
    [
        (x**4 - 4 * x**3 - 2 * x**2 + 12 * x + 3, [], [], -6),
        ((x**2 - 2) ** 2 + Rational(1, 3), [], [], Rational(1, 3)),
        ((7 * x - 3) ** 2 + (x * y - 1) ** 4, [], [], 0),
        ((x - y) ** 6 + (x + y) ** 2, [], [], 0),
        (x - y, [], [x**2 - x, y**2 - y], -1),
        (3 * x + 4 * y, [], [x**2 + y**2 - 1], -5),
        ((x - 0.1) ** 2 + 0.3, [], [], Rational(3, 10)),
        ((1 + x * y) ** 2 - x * y + (1 - y) ** 2, [1 - x, 1 + x, 1 - y, 1 + y], [], Rational(3, 4)),
        (0 * x + 5, [], [], 5),
    ],
)
def test_a_rational_minimum_is_proved_exactly(f, ge, eq, minimum):
    constraints = [g >= 0 for g in ge] + [Eq(h, 0) for h in eq]
    for certificate in certify(f, constraints), certify(f, constraints, bound=minimum):
        assert certificate.bound == minimum
        assert_proves(certificate, f, ge, eq)


@pytest.mark.parametrize(
    ("f", "ge", "eq"),
    [
        (x + 2 * y, [], [x**2 + y**2 - 2]),
        (x * y + z, [], [x**2 + y**2 + z**2 - 3, x + y - 2 * z]),
        (x + y, [1 - x**2 - 2 * y**2, x + Rational(1, 3)], []),
        (x**2 + 2 * y**2, [], [x * y - 1]),
    ],
)
def test_enclosures(f, ge, eq):
    certificate = certify(f, [g >= 0 for g in ge] + [Eq(h, 0) for h in eq])
    assert_proves(certificate, f, ge, eq)
    lower, upper = certificate.enclosure
    assert 0 <= upper - lower < 1e-5


def test_results_certify_themselves():
    certificate = maximize(x + y, [x**2 + y**2 <= 1]).certify()
    lower, upper = certificate.enclosure
    assert lower <= sympy.sqrt(2) <= upper == certificate.bound < lower + 1e-5
    assert_proves(certificate, x + y, [1 - x**2 - y**2])
    for weak in -1, -(10**400):
        assert_proves(certificate := minimize(x**2 - x).certify(bound=weak), x**2 - x)
        assert certificate.bound == weak
    assert certify((x - sympy.sqrt(2)) * (x + sympy.sqrt(2))).bound == -2
    f = 2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4
    squares = sum_of_squares(f)
    assert sympy.expand(squares.as_expr() - f) == 0
    assert squares.certify().bound == 0
    assert_proves(squares.certify(), f)


@pytest.mark.parametrize(
    ("ge", "eq"),
    [
        ([], [x**2 + 1]),
        ([], [x - 1, x - 2]),
        ([1 - x**2 - y**2, x * y - 1], []),
        (PROBLEMS["sparsepop_infeasible_lp"].ge, []),
    ],
)
def test_refutations(ge, eq):
    certificate = certify(x, [g >= 0 for g in ge] + [Eq(h, 0) for h in eq])
    assert (certificate.claim, certificate.bound) == ("infeasible", 1)
    assert_proves(certificate, 0 * x, ge, eq)


@pytest.mark.parametrize(
    ("f", "bound", "error", "message"),
    [
        ((x**2 - 1) ** 2 - Rational(1, 10**10), 0, CertificateError, "false"),
        ((x**2 - 1) ** 2 - 10**-10, 0, CertificateError, "false"),
        ((x**2 - 2) ** 2 - Rational(1, 10**60), 0, CertificateError, "no exact proof"),
        (x**2 + sympy.sqrt(2), None, CertificateError, r"sqrt\(2\) is not rational"),
        (x**2, -sympy.pi, CertificateError, "pi is not rational"),
        (x**3, None, CertificateError, "unbounded"),
        (x**2, "0", InputError, "bound"),
        (x**2, float("nan"), InputError, "finite"),
    ],
)
def test_refusals(f, bound, error, message):
    with pytest.raises(error, match=message):
        certify(f, bound=bound)


def assert_proves_form(certificate, form):
    f, spheres = form.as_problem()
    assert_proves(certificate, f, eq=[sphere.lhs - 1 for sphere in spheres])


def test_the_papers_rank_one_example_is_enclosed():
    form = CompletionModel(examples.rank_one()).form
    certificate = form.relax().certify()
    lower, upper = certificate.enclosure
    assert abs(lower - 0.03603715) < 1e-6 and 0 < upper - lower < 1e-6
    assert_proves_form(certificate, form)


def test_chois_gap_closes_at_a_higher_level():
    form = CompletionModel(examples.choi()).form
    assert 0.9028 < form.relax().certify().bound < (8 - 2 * sympy.sqrt(7)) / 3
    with pytest.raises(CertificateError, match="higher level"):
        form.relax().certify(bound=0.9999)
    certificate = form.relax(level=(2, 1)).certify()
    assert 0.9999 < certificate.bound <= 1 == certificate.enclosure[1]
    assert_proves_form(certificate, form)


def test_a_form_of_floats():
    R = np.random.default_rng(0).normal(size=(12, 12))
    form = BiquadraticForm(R + R.T, (3, 4))
    assert_proves_form(form.minimize().certify(), form)


def stretched_tiles():
    K = sympy.Matrix(np.kron([[3, 1, 0], [0, 1, 0], [1, 0, 9]], [[1, 0, 0], [2, 5, 0], [0, 0, 1]]))
    return K * examples.tiles() * K.T


@pytest.mark.parametrize(
    ("G", "dims"),
    [
        (examples.tiles(), (3, 3)),
        (stretched_tiles(), (3, 3)),
        (sympy.Matrix([[2, 0, 0, 1], [0, 2, -1, 0], [0, -1, 2, 0], [1, 0, 0, 2]]), (2, 2)),
        (np.diag([1, 1, 1, 1, 1, -0.001]), (2, 3)),
    ],
)
def test_exact_witnesses(G, dims):
    certificate = check_separability(G, dims).certify()
    a, b = certificate.variables[: dims[0]], certificate.variables[dims[0] :]
    ab, W = sympy.Matrix([u * v for u in a for v in b]), certificate.witness
    assert (W * sympy.Matrix(G)).trace() < 0 == certificate.bound
    assert_proves(certificate, ab.dot(W * ab), eq=[sum(u**2 for u in v) - 1 for v in (a, b)])


def test_an_undecided_verdict_has_no_proof():
    with pytest.raises(CertificateError, match="undecided"):
        check_separability(examples.tiles(), (3, 3), time_limit=1e-9).certify()
