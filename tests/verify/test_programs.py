"""Forged values, cuts and atoms. Each is right but for the one condition that rejects it."""

import math
from dataclasses import replace
from fractions import Fraction as F

import pytest
import sympy
from sympy import Eq, Matrix, Ne, sqrt
from sympy.abc import a, b, t, x, y

from polyr1 import ForAll, Measure
from polyr1.algebra.irrational import upper
from polyr1.algebra.polynomial import ONE, Polynomial, exact_number
from polyr1.algebra.semi_infinite import CONSTANT
from polyr1.exact.identity import Proof, Square
from polyr1.sos.measures import dual_of
from polyr1.sos.statements import read_program
from polyr1.verify.farkas import (
    Cut,
    FarkasCertificate,
    implied_equations,
    verified_bound,
    verified_refutation,
)
from polyr1.verify.programs import (
    ProgramEvidence,
    ProposedValues,
    verified_atoms,
    verified_values,
)

X, TOL = Polynomial.variable(0), F(1, 10**6)


def program(*statements, objective=0):
    return read_program(list(statements), sympy.S(objective)).program


def known(stated, *curves, origin=0):
    origins = [[F(origin)] * r.domain.count for r in stated.requirements]
    return implied_equations(stated, origins, curves)


def cut(k, point, weight=1, powers=()):
    return Cut(k, [*map(F, point)], F(weight), powers)


def values(stated, numbers, *proofs, constant=1, margins=()):
    u = {CONSTANT: F(constant)} | dict(enumerate(map(F, numbers)))
    return verified_values(stated, ProposedValues(u, proofs, [margins] * len(proofs)))


def proof(bound, *squares):
    return Proof(F(bound), [Square(F(w), (p,), factors) for w, p, factors in squares], [])


def test_values_need_an_identity_and_the_equations():
    stated = program(ForAll(x, x**2 + a >= 0), Eq(b, 2), objective=a + b)
    square = 1, X, ()
    found = values(stated, [1, 2], proof(1, square), proof(0))
    assert found.value == 3 and found.identities[0].certificate.objective == x**2 + 1
    assert not values(stated, [1, 2], proof(0, square), proof(0))
    assert not values(stated, [1, 3], proof(1, square), proof(1))
    assert not values(stated, [-1, 2], proof(-1, square), proof(0))


def test_the_constant_is_one_or_zero():
    stated = program(a >= 1)
    assert values(stated, [1], proof(0)) and values(stated, [1], proof(1), constant=0)
    assert not values(stated, [F(1, 2)], proof(0), constant=F(1, 2))


def test_a_strict_inequality_needs_a_margin_but_a_direction_does_not():
    stated = program(a > 0)
    assert values(stated, [1], proof(1)) and not values(stated, [0], proof(0))
    assert values(stated, [0], proof(0), constant=0)


def test_margins_multiply_the_strict_constraints():
    stated = program(ForAll(x, a * x > 0, [x > 0]))
    assert values(stated, [1], proof(0), margins=[F(1)])
    assert not values(stated, [0], proof(0), margins=[F(1)])
    assert not values(stated, [-1], proof(0), margins=[F(-1)])
    assert not values(program(a > 0), [0], proof(0), margins=[F(1)])


def test_cuts_must_add_up_to_the_objective():
    given = known(program(ForAll(x, t >= x, [x <= 2]), objective=t))
    assert verified_bound(given, [cut(0, [2])]).bound == 2
    assert not verified_bound(given, [cut(0, [2], F(1, 2))])
    assert not verified_bound(given, [cut(0, [2], 2), cut(0, [0], -1)])
    assert not verified_bound(given, [cut(0, [3])])


@pytest.mark.parametrize(
    "where",
    [[x < 2], [Ne(x, 2)], [(x - 2) / (x**2 - 4) >= 0], [x <= sqrt(4 - sympy.S(10) ** -200)]],
)
def test_a_cut_lies_in_the_set_as_it_was_written(where):
    given = known(program(ForAll(x, t >= x, where), objective=t))
    assert verified_bound(given, [cut(0, [1])]) and not verified_bound(given, [cut(0, [2])])
    given = known(program(ForAll(x, Matrix([[t - x, 0], [0, 1]]), where), objective=t))
    assert verified_bound(given, [cut(0, [1, 1, 0])])
    assert not verified_bound(given, [cut(0, [2, 1, 0])])


@pytest.mark.parametrize(
    ("statements", "is_refuted"),
    [
        ([a >= 1, a <= 0], True),
        ([a >= 0, a <= 0], False),
        ([a > 0, a <= 0], True),
        ([a > 0, a <= 1], False),
        ([a >= 1, b <= 0], False),
    ],
)
def test_a_refutation_is_a_contradiction(statements, is_refuted):
    found = verified_refutation(known(program(*statements)), [cut(0, []), cut(1, [])])
    assert (found and found.bound) == (math.inf if is_refuted else None)


def test_a_refutation_needs_valid_cuts_with_weight():
    given = known(program(a > 0, ForAll(x, x >= 0, [x >= 0])))
    assert not verified_refutation(given, [cut(0, [], 0)])
    assert not verified_refutation(given, [cut(1, [-1])])
    assert not verified_refutation(given)


def test_equations_count_in_a_sum_of_cuts():
    assert verified_refutation(known(program(Eq(a, 1), Eq(a, 2)))).bound == math.inf
    assert verified_bound(known(program(Eq(a, 1), objective=3 * a)), []).bound == 3


def test_a_curve_stays_in_the_set():
    far = [cut(0, [1], powers=[1])]
    assert verified_refutation(known(program(ForAll(x, a >= x**2))), far)
    assert not verified_refutation(known(program(ForAll(x, a >= x**2, [x <= 9]))), far)


def test_a_curve_runs_to_its_origin():
    stated = program(ForAll(x, a * (x - 5) >= x - 5, [x >= 5, x <= 6]), objective=a)
    near = [cut(0, [1], powers=[-1])]
    assert verified_bound(known(stated, origin=5), near).bound == 1
    assert not verified_bound(known(stated, origin=0), near)


def test_a_curve_may_move_its_variables_at_different_rates():
    stated = program(
        ForAll([x, y], a * y >= y, [y >= 0, y <= 2 * x**2, x**2 <= 2 * y]), objective=a
    )
    for sign in 1, -1:
        assert verified_bound(known(stated), [cut(0, [1, 1], powers=[sign, 2 * sign])]).bound == 1
        assert not verified_bound(known(stated), [cut(0, [1, 1], powers=[sign, sign])])


def test_a_cut_at_infinity_is_not_strict():
    given = known(program(ForAll(x, a * x**2 + 1 > 0), a <= 0))
    assert not verified_refutation(given, [cut(0, [1], powers=[1]), cut(1, [])])


n = sympy.Symbol("n", integer=True)


@pytest.mark.parametrize(
    ("statement", "powers", "count"),
    [
        (ForAll(x, a * x**3 + b * x**2 + 1 >= 0), [1], 1),
        (ForAll([x, y], a * x * y + 1 >= 0), [1, 1], 1),
        (ForAll([x, y], a * x**3 + b * y**3 + 1 >= 0), [1, 1], 2),
        (ForAll([x, y], a * x * y + b * x**2 + y**2 >= 0), [1, 1], 0),
        (ForAll(x, a * x**4 + b * x**3 + 1 >= 0), [1], 0),
        (ForAll(x, a * x**3 + 1 >= 0, [x >= 0]), [1], 0),
        (ForAll(x, a * x**3 + 1 >= 0, [Matrix([[x]])]), [1], 0),
        (ForAll(n, n**2 + a * n >= 0), [-1], 0),
    ],
)
def test_only_an_odd_form_on_the_whole_space_vanishes(statement, powers, count):
    assert len(known(program(statement), (0, powers)).forms) == count


def test_a_forced_equation_uncovers_the_next_form():
    given = known(program(ForAll(x, a * x**3 + b >= x**2)), (0, [1]))
    assert verified_refutation(given, [cut(0, [1], powers=[1])])


def measures(constraints, objective):
    return dual_of(constraints, sympy.S(objective)).program


def test_atoms_lie_in_the_support_and_meet_the_moments():
    mu = Measure([x], [x**2 >= 1])
    dual = measures([Eq(mu(1), 1), Eq(mu(x), 0)], mu(x**2))

    def accepts(value, *atoms):
        return bool(verified_atoms(dual, [cut(0, [p], w) for w, p in atoms], -F(value), TOL))

    half = F(1, 2)
    assert accepts(1, (half, -1), (half + TOL / 2, 1))
    assert accepts(10**8 + 1, (half, -(10**4)), (half, 10**4))
    assert not accepts(1, (half, -1), (half, 1), (0, 2))
    assert not accepts(0, (1, 0))
    assert not accepts(1, (1, 1))
    assert not accepts(2, (half, -1), (half, 1))
    assert not accepts(1, (half, -1), (1, 1), (-half, 1))


def test_it_is_the_floats_of_atoms_that_meet_the_moments():
    mu, far = Measure([x]), 10**20
    dual = measures([Eq(mu(x), 1)], 0)
    assert not verified_atoms(dual, [cut(0, [far + 1]), cut(0, [-far])], F(0), TOL)
    dual = measures([Eq(mu(x), far + 1)], 0)
    assert verified_atoms(dual, [cut(0, [far + 1])], F(0), TOL)


def judged(stated, *pieces, tol=TOL, on_measures=False):
    evidence = ProgramEvidence(stated, tol, on_measures)
    for piece in pieces:
        evidence.add(piece)
    return evidence


def test_the_statuses_of_a_program():
    stated = program(ForAll(x, 3 * t >= x, [x <= 1]), objective=t)
    low, high = (verified_bound(known(stated), [cut(0, [p], F(1, 3))]) for p in (0, 1))
    best, poor = (values(stated, [u], proof(3 * u - 1, (1, ONE, (0,)))) for u in (F(1, 3), 1))
    step = values(stated, [1], proof(3), constant=0)
    assert judged(stated, None, high).status == "undecided"
    assert judged(stated, low, best, step).status == judged(stated, high, poor).status == "feasible"
    assert not judged(stated, best).is_settled
    assert judged(stated, low, high, low, poor, best, poor).status_in_floats == "optimal"
    assert judged(stated, high, best, tol=F(1, 10**30)).status_in_floats == "feasible"
    assert judged(stated, high, best, on_measures=True).status_in_floats == "optimal"
    assert judged(stated, high, best, tol=F(0), on_measures=True).status_in_floats == "bound"
    assert judged(stated, best, on_measures=True).status == "bound"


@pytest.mark.parametrize("least", [10**9, -(10**9), sqrt(2) / 10**9])
def test_the_gap_is_relative_above_one(least):
    stated, exact = program(a >= least, objective=a), exact_number(sympy.S(least))
    bound, slack = verified_bound(known(stated), [cut(0, [])]), TOL * max(1, abs(exact))
    for gap, status in (slack / 2, "optimal"), (slack * 2, "feasible"):
        proposal = ProposedValues({CONSTANT: 1, 0: exact + gap}, [Proof(gap, [], [])], [()])
        evidence = judged(stated, bound, verified_values(stated, proposal))
        assert evidence.status == evidence.status_in_floats == status


def test_an_irrational_gap_is_rounded_outward():
    stated, root = program(a >= sqrt(2), objective=a), exact_number(sqrt(2))
    bound = verified_bound(known(stated), [cut(0, [])])
    for value in root + F(1, 10**100), upper(root):
        proposal = ProposedValues({CONSTANT: 1, 0: value}, [Proof(value - root, [], [])], [()])
        assert (
            judged(stated, bound, verified_values(stated, proposal), tol=F(0)).status == "feasible"
        )


def test_a_measure_is_judged_by_the_float_of_its_value():
    stated = program(3 * t >= -1, objective=t)
    pieces = (
        values(stated, [F(-1, 3)], proof(0)),
        verified_bound(known(stated), [cut(0, [], F(1, 3))]),
    )
    assert judged(stated, *pieces, tol=F(0), on_measures=True).status_in_floats == "optimal"


def test_without_an_objective_success_is_feasible():
    stated = program(a >= 1)
    evidence = judged(stated, values(stated, [1], proof(0)), verified_bound(known(stated), []))
    assert evidence.status == "feasible" and evidence.is_settled
    assert not judged(stated).is_settled and judged(stated).status_in_floats == "undecided"


def test_a_ray_needs_a_start():
    stated = program(a <= 0, objective=a)
    start, step = (values(stated, [-1], proof(1), constant=c) for c in (1, 0))
    assert judged(stated, step).status == "undecided"
    assert judged(stated, step, start).status == "unbounded"
    assert judged(stated, values(stated, [0], proof(0), constant=0), start).status == "feasible"
    assert judged(stated, step, on_measures=True).status == "infeasible"


def test_a_ray_of_measures_needs_a_start():
    stated = program(a >= 1, a <= 0, objective=a)
    start = verified_bound(known(stated), [cut(0, [])])
    step = verified_refutation(known(stated), [cut(0, []), cut(1, [])])
    assert judged(stated, step).status == "infeasible"
    assert judged(stated, step, on_measures=True).status == "undecided"
    assert judged(stated, step, start, on_measures=True).status == "unbounded"


def test_measures_have_no_atoms_at_infinity_and_meet_every_constraint():
    stated = program(ForAll(x, a * x**2 >= x**2 - 1), a >= 1, objective=a)
    solved = program(Eq(a, 1), objective=a)
    mixed = [cut(0, [1], F(1, 2), [1]), cut(1, [], F(1, 2))]
    for subject, cuts in (stated, mixed), (solved, []):
        assert judged(subject, verified_bound(known(subject), cuts)).lower.bound == 1
        with pytest.raises(ValueError, match="infinity"):
            judged(subject, verified_bound(known(subject), cuts), on_measures=True)


def test_evidence_cannot_be_forged_or_moved():
    stated = program(a >= 1, objective=a)
    bound = verified_bound(known(stated), [cut(0, [])])
    with pytest.raises(TypeError, match="can create"):
        FarkasCertificate(None, stated, 5, [], True)
    with pytest.raises((ValueError, TypeError), match="seal"):
        replace(bound, bound=5)
    with pytest.raises(ValueError, match="no evidence"):
        judged(program(a >= 0, objective=a), bound)
    with pytest.raises(ValueError, match="no evidence"):
        judged(stated, type("Forged", (), {"subject": stated, "bound": 5})())
