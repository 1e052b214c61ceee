"""Proofs by cases, checked by brute force and by a second expansion."""

import time
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import sympy
from sympy import Eq, Rational
from sympy.abc import x, y, z

from polyr1 import Certificate, CertificateError, certify, load_certificate, maximize, minimize
from polyr1.algebra.from_sympy import read_problem
from polyr1.exact.identity import written_problem
from polyr1.optimize.proof.cases import proof_by_cases
from polyr1.sdp.solvers import Solver
from polyr1.support.resources import Deadline
from tests.exact.reexpand import assert_proves

m, n, k = sympy.symbols("m n k", integer=True)


def relations(ge, eq=()):
    return [g >= 0 for g in ge] + [Eq(h, 0) for h in eq]


def between(low, high, *variables):
    return [g for v in variables for g in (v - low, high - v)]


def by_cases(f, ge, eq, bound):
    """Return the certificate of the tree alone, with no single identity to fall back on."""
    p = read_problem(f, relations(ge, eq))
    steps = proof_by_cases(p, [Fraction(bound)], {}, Solver(), Deadline())
    with pytest.raises(StopIteration) as end, Deadline(20).enforced():
        while True:
            next(steps)
    proof = end.value.value
    stated = written_problem(p.symbols, p.objective, p.inequalities, p.equalities)
    return proof and Certificate.verified("lower_bound", stated | proof.written(), p.symbols)


@pytest.mark.parametrize(
    ("f", "ge", "eq", "minimum"),
    [
        (-x * y, [x, y, 3 - x - 2 * y], [], Fraction(-9, 8)),
        (x + y, [x, y, x * y - 1], [], 2),
        ((x - 1) ** 2 + (y - 2) ** 2, [], [3 * x * y], 1),
        (x * y + z, [], [x**2 - 1, y**2 - y, z**2 - 4], -3),
        (x * y * z, between(-1, 2, x, y, z), [x + y + z - 2], Fraction(-9, 4)),
        (x**3 - 3 * x * y**2, [1 - x**2 - y**2], [], -1),
        (x**12 - 12 * x, [], [], -11),
    ],
)
def test_a_tree_reaches_the_minimum_and_no_further(f, ge, eq, minimum):
    assert_proves(by_cases(f, ge, eq, minimum - Fraction(1, 10**5)), f, ge, eq)
    assert by_cases(f, ge, eq, minimum + Fraction(1, 100)) is None


@pytest.mark.parametrize(
    ("f", "ge", "eq"),
    [
        (3 * m + 2 * n - k, [20 - m**2 - n**2 - k**2], []),
        (-5 * m - 4 * n - 3 * k, [11 - 4 * m - 3 * n - 2 * k, *between(0, 2, m, n, k)], []),
        (m * n / 2 - n * k + m / 3, between(Rational(-5, 2), 3, m, n, k), [2 * m + 3 * n - k - 1]),
        ((m**2 - 2 * n**2 - 3) ** 2 + k * m, between(-3, 3, m, n) + between(0, 1, k), []),
    ],
)
def test_integer_minima_are_proved_exactly(f, ge, eq, tmp_path):
    points = (dict(zip((m, n, k), map(sympy.Integer, p))) for p in product(range(-4, 5), repeat=3))
    least = min(
        f.xreplace(p)
        for p in points
        if all(g.xreplace(p) >= 0 for g in ge) and not any(h.xreplace(p) for h in eq)
    )
    certificate = certify(f, relations(ge, eq))
    assert certificate.enclosure == (least, least)
    certificate.save(tmp_path / "proof.json")
    assert_proves(certificate, f, ge, eq)
    assert load_certificate(tmp_path / "proof.json").statement == certificate.statement


def test_integers_in_other_claims():
    ge = between(-4, 4, m, n)
    highest = maximize(2 * m * n - m, relations([*ge, 7 - 2 * m - 2 * n, m]))
    assert highest.certify().enclosure == (3, 3)
    for asked in Rational(7, 2), 10**6:
        assert_proves(weak := highest.certify(asked), 2 * m * n - m, [*ge, 7 - 2 * m - 2 * n, m])
        assert weak.bound == asked
    with pytest.raises(CertificateError, match="false"):
        highest.certify(Rational(29, 10))

    refutation = certify(m, relations(ge, [m**2 + n**2 - 3]))
    assert refutation.statement.startswith("there is no integer m, n with")
    assert_proves(refutation, 0 * m, ge, [m**2 + n**2 - 3])


def test_a_mixed_problem_keeps_its_integers_whole():
    f, ge = x + (n - Rational(7, 5)) ** 2, [n + 1 - x**2, *between(0, 5, n)]
    certificate = certify(f, relations(ge))
    assert_proves(certificate, f, ge)
    lower, upper = certificate.enclosure
    assert lower < Rational(9, 25) - sympy.sqrt(3) < upper < lower + 1e-5
    assert certificate.point[n] == 2 and "real x and integer n" in certificate.statement


def test_a_ratio_of_integers():
    certificate = certify((n**2 + 7) / (n + 1), relations(between(0, 9, n)))
    assert certificate.verify() and 0 <= Rational(11, 3) - certificate.bound < 1e-5


def test_one_identity_needs_no_integers():
    certificate = certify(m + n, relations(between(0, 3, m, n)))
    assert certificate.to_dict()["version"] == 1 and certificate.enclosure == (0, 0)


def test_an_excluded_point_is_not_called_feasible():
    certificate = certify(x + y, [x > 0, y >= 1])
    assert certificate.bound <= 1 and (certificate.point is None or certificate.point[x] > 0)


def test_wells_far_apart():
    f = x**2 * (x - 1) ** 2 * (x - 80) ** 2 - x
    certificate = minimize(f).certify()
    assert_proves(certificate, f)
    assert certificate.enclosure[1] - certificate.bound < 2e-4


def concave(count):
    """Return a concave quadratic on a cube with one corner cut off."""
    rng, v = np.random.default_rng(1), sympy.symbols(f"v:{count}")
    A = sympy.Matrix(rng.integers(-3, 4, (count, count))) * sympy.Matrix(v)
    return -A.dot(A), [*between(-1, 1, *v), 2 - sum(v)]


def test_a_branched_result():
    f, ge = concave(9)
    result = minimize(f, relations(ge))
    assert any(step.variant.startswith("branching") for step in result.history)
    certificate = result.certify()
    assert_proves(certificate, f, ge)
    assert certificate.denominator is not None  # one identity is within reach
    assert 0 <= certificate.enclosure[1] - certificate.bound <= 3e-6 * abs(result.value)


def test_the_time_limit():
    f, ge = concave(30)
    result, start = minimize(f, relations(ge), order=1), time.monotonic()
    with pytest.raises(CertificateError, match="time ran out"):
        result.certify(Rational(result.value) - 1, time_limit=1)
    assert time.monotonic() - start < 2.2
