import math
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import pytest

from polyr1.verify.evidence import Bound
from polyr1.verify.judge import Evidence
from polyr1.verify.rays import verified_ray
from polyr1.verify.univariate import infimum
from tests.verify.forgery import X, granted, point_at, stated, x

TOL = Fraction(1, 1000)
LINE = stated(x)


def judged(values=(), bounds=(), tol=TOL, variation=10**9):
    evidence = Evidence(LINE, tol)
    evidence.variation = variation
    evidence.add(None, *(point_at(LINE, v) for v in values), *(granted(LINE, b) for b in bounds))
    return evidence


@pytest.mark.parametrize(
    ("values", "bounds", "status"),
    [
        ([], [], "undecided"),
        ([0], [-math.inf], "undecided"),
        ([], [0], "bound"),
        ([], [0, math.inf], "infeasible"),
        ([5, 0, 3], [-7, -TOL / 2, -2], "optimal"),
        ([0], [0], "optimal"),
        ([0], [-TOL * Fraction(101, 100)], "bound"),
        ([-1000], [-1001], "optimal"),
        ([-1000], [-1002], "bound"),
        ([0], [1], "undecided"),
        ([0], [math.inf, -1], "bound"),
    ],
)
def test_a_status_compares_the_best_point_with_the_best_bound(values, bounds, status):
    evidence = judged(values, bounds)
    assert evidence.status == evidence.status_in_floats == status
    assert evidence.is_settled == (status in ("optimal", "infeasible"))
    assert not evidence.is_exhaustive


def test_a_flat_objective_tightens_the_tolerance():
    assert judged([0], [-TOL / 2], variation=Fraction(1, 4)).status == "bound"
    assert judged().slack == TOL


def test_floats_cannot_meet_a_tolerance_below_round_off():
    evidence = judged([Fraction(1, 10)], [Fraction(1, 10)], tol=Fraction(1, 10**30))
    assert (evidence.status, evidence.status_in_floats) == ("optimal", "bound")


def test_a_ray_overrules_a_bound_that_rested_on_an_assumption():
    evidence = judged([0], [0])
    evidence.add(verified_ray(LINE, [-X]))
    assert (evidence.status, evidence.bound, evidence.ray.curve) == ("unbounded", None, [-X])


def test_exhaustive_needs_the_optimum_and_the_gate_s_own_list():
    found = infimum(problem := stated(x**2))
    listed, unlisted = Evidence(problem, TOL), Evidence(problem, TOL)
    listed.add(found.all_minimizers, *found.points)
    assert not listed.is_exhaustive
    listed.add(found.bound)
    unlisted.add(found.bound, *found.points, SimpleNamespace(subject=problem))
    assert listed.is_exhaustive and not unlisted.is_exhaustive


def test_evidence_about_another_problem_is_refused():
    for piece in point_at(other := stated(x), 0), granted(other, 0), granted(LINE.statement, 0):
        with pytest.raises(ValueError, match="another problem"):
            judged().add(piece)


@pytest.mark.parametrize("value", [0, math.inf])
def test_no_bound_counts_before_the_divisor_s_sign_is_shown(value):
    evidence = Evidence(ratio := stated(1 / x), TOL)
    evidence.add(point_at(ratio, -1))
    with pytest.raises(ValueError, match="another problem"):
        evidence.add(granted(ratio, value))
    Evidence(signed := stated(1 / x, x > 0, floor=0), TOL).add(granted(signed, 0))


def test_an_argument_uses_only_bounds_on_its_own_problem_that_assume_nothing():
    assert granted(LINE, 3).about(LINE) == 3
    for bound in granted(stated(x), 3), granted(LINE, 3, ("it is attained",)):
        with pytest.raises(ValueError, match="another problem"):
            bound.about(LINE)


def test_evidence_can_be_neither_made_nor_altered():
    with pytest.raises(TypeError, match="can create"):
        Bound(object(), LINE, 0)
    with pytest.raises((TypeError, ValueError), match="seal"):
        replace(granted(LINE, 0), value=1)
    with pytest.raises(AttributeError):
        granted(LINE, 0).value = 1
