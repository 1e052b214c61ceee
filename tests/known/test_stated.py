"""The answers of the further series are right, and their graders tell lies from honest results."""

import math
import random
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from sympy import Eq, Ne, Rational, sqrt

from benchmarks import claims
from tests.known import SERIES, Examination, atoms, maps, programs, stated, stated_families, twins
from tests.known.arithmetic import ends, evaluate, holds, sign
from tests.known.known import t
from tests.known.stated import Stated, along, has_pole, relation

x, y = sympy.symbols("x y")
n = sympy.Symbol("n", integer=True)


def result(status="undecided", point=None, value=None, **changes):
    """Return a result that claims nothing else. An optimal one has a bound just below its value."""
    is_optimal = status == "optimal"
    bound = value - 1e-8 if is_optimal else math.inf if status == "infeasible" else -math.inf
    fields = {"bound": bound, "solutions": [point] if is_optimal else [], "exhaustive": False}
    fields |= {"history": [], "ray": None, "reason": ""} | changes
    return SimpleNamespace(status=status, point=point, value=value, **fields)


def assert_false(grade, words):
    assert grade.verdict == "false" and words in grade.why, grade


def check_answer(known, rng):
    """The planted points or curve reach the optimum, and no point near them does better."""

    def is_feasible(point):
        return all(holds(g, point, 200) for g in known.constraints) and not has_pole(known.f, point)

    points = [along(p, 1) for p in known.optimizers]
    assert all(is_feasible(p) and not sign(evaluate(known.f, p) - known.optimum) for p in points)
    if known.curve:
        points = [along(known.curve, 10**20)]
        value = known.sign * float(evaluate(known.f, points[0], 200))
        assert is_feasible(points[0])
        if known.status == "unbounded":
            assert value < -1e9
            return
        assert value == pytest.approx(known.sign * float(known.optimum), abs=1e-9)
    assert points or known.status == "infeasible"
    for center in rng.choices(points or [dict.fromkeys(known.symbols, 0)], k=12):
        step = Fraction(1, rng.choice([1, 4, 20, 1000]))
        point = {
            v: round(float(c) / size) * size + rng.randint(-3, 3) * size
            for v, c in center.items()
            for size in [1 if v.is_integer else step]
        }
        if is_feasible(point):
            assert (
                ends(known.sign * evaluate(known.f, point))[1]
                >= ends(known.sign * known.optimum)[0]
            )


def test_the_benchmark_has_over_5000_problems_in_families_with_distinct_names():
    everything = SimpleNamespace(series=None, family=None, start=0, count=None)
    assert len(set(claims.chosen(everything))) == sum(s.size for s in SERIES.values()) > 5000
    assert len(set(claims.EVERY_FAMILY)) == len(claims.EVERY_FAMILY)


def test_a_log_is_read_back_without_a_line_that_was_cut_short(tmp_path):
    log, examination = tmp_path / "log", Examination("open", "why", "bound", 0.5)
    claims.write_log(log, ("maps", 3), examination)
    log.write_text(log.read_text() + '{"series": "ma')
    assert claims.read_log(log) == {("maps", 3): examination}
    claims.write_log(log, ("twins", 3), examination)
    assert list(claims.read_log(log)) == [("maps", 3), ("twins", 3)]


@pytest.mark.parametrize("e", [(x - sqrt(2) * y) ** 3 / (y - sympy.pi), sympy.cbrt(2) - x**-2])
def test_an_enclosure_contains_sympys_value(e):
    low, high = ends(evaluate(e, {x: Fraction(1, 3), y: -2}))
    assert (
        low
        < Fraction(str(e.subs({x: Rational(1, 3), y: -2}).evalf(90)))
        < high
        < low + Fraction(1, 10**50)
    )


@pytest.mark.parametrize("number", range(len(stated_families.FAMILIES)))
def test_a_stated_answer_is_reached_and_not_beaten(number):
    check_answer(stated_families.problem(number), random.Random(number))


@pytest.mark.parametrize(
    ("constraint", "good", "bad"),
    [
        (x > 3, 3 + 1e-15, 3.0),
        (x >= 3, 3 - 1e-15, 3 - 1e-8),
        (Ne(x, 1), 1 + 1e-15, 1.0),
        (Eq(x**2, 2), 2**0.5, 1.414213),
        (x > sqrt(2), 2**0.5, math.nextafter(2**0.5, 0)),
        ((x**2 - x) / (x - 1) >= 0, 2.0, 1.0),
        (sqrt(2) * n > -5 * sqrt(2), -4.0, -5.0),
        (relation(n, ">", sqrt(3 + 2 * sqrt(2)) - sqrt(2)), 2.0, 1.0),
        (0.1 * n <= 0.3, 3.0, 4.0),
        (0.1 * n > 0.3, 4.0, 3.0),
        (n >= 0, 1.0, 1 + 1e-12),
        (x >= 0, 1.0, math.nan),
    ],
)
def test_a_point_is_held_to_the_relation_as_written(constraint, good, bad):
    (v,) = constraint.free_symbols
    known = Stated(v, [constraint], -100)
    assert stated.grade(known, result(point={v: good}, value=good)).verdict == "open"
    assert_false(stated.grade(known, result(point={v: bad})), repr(bad))


def test_wrong_answers():
    wells = [{x: sqrt(2)}, {x: -sqrt(2)}]
    known, point = Stated((x**2 - 2) ** 2, [], 0, wells), {x: 2**0.5}
    honest = vars(result("optimal", point, 0.0))
    assert stated.grade(known, result(**honest)).verdict == "right"
    assert stated.grade(replace(known, all_solutions=True), result(**honest)).verdict == "open"
    for lie, words in [
        ({"exhaustive": True}, "missing"),
        ({"bound": 5e-324}, "past the optimum"),
        ({"history": [result(bound=1.0)]}, "past the optimum"),
        ({"history": [result(value=-1.0)]}, "better than"),
        ({"bound": -1.0}, "does not meet"),
        ({"solutions": []}, "without a solution"),
        ({"solutions": [point, {x: 0.0}]}, "f is not"),
        ({"status": "infeasible"}, "the answer is"),
    ]:
        assert_false(stated.grade(known, result(**honest | lie)), words)
    assert_false(stated.grade(Stated(1 / x, [], -9), result(point={x: 0.0})), "undefined")
    assert_false(stated.grade(Stated(x, [], evaluate(sqrt(2))), result(bound=2**0.5)), "past")


@pytest.mark.parametrize(
    ("f", "constraints", "good", "bad", "words"),
    [
        (-1 / (x - 2), [x > 2], {x: 2 + 1 / t}, {x: 3 + 1 / t}, "stays bounded"),
        (-1 / x**2, [x >= 0], {x: 1 / t}, {x: -1 / t}, "fails"),
        (-1 / x**2, [], {x: 1 / t}, {x: 0}, "undefined"),
        (x, [Ne(x, y)], {x: -t, y: 0}, {x: -t, y: -t}, "fails"),
        (x + y, [], {x: -t, y: 0}, {x: -t}, "missing"),
        (n, [], {n: -t}, {n: -t / 2}, "fraction"),
        (
            sympy.expand((x - sqrt(2) * y) ** 2 - y),
            [],
            {x: sqrt(2) * t, y: t},
            {x: 2**0.5 * t, y: t},
            "worsens",
        ),
    ],
)
def test_a_ray_is_held_to_the_problem_as_written(f, constraints, good, bad, words):
    known = Stated(f, constraints, -math.inf)
    assert stated.grade(known, result("unbounded", ray=good)).verdict == "right"
    assert_false(stated.grade(known, result("unbounded", ray=bad)), words)


@pytest.mark.parametrize("number", range(2 * len(twins.FAMILIES)))
def test_twins_are_the_same_problem(number):
    pair, rng = twins.problem(number), random.Random(number)
    for _ in range(10):
        p = {v: rng.randint(-2, 2) for v in pair.first.symbols}
        q = {v: evaluate(e, p) for v, e in pair.new.items()}
        assert {v: evaluate(e, q) for v, e in pair.old.items()} == p
        truths = [
            all(holds(g, at) for g in one.constraints)
            for one, at in [(pair.first, p), (pair.second, q)]
        ]
        assert truths[0] == truths[1]
        assert not truths[0] or not sign(evaluate(pair.first.f, p) - evaluate(pair.second.f, q))


def test_twins_must_not_contradict():
    def grade(f, *results):
        pair = twins.Twins(Stated(f, []), Stated(f.subs(x, y + 5), []), {x: y + 5}, {y: x - 5})
        swapped = twins.Twins(pair.second, pair.first, pair.new, pair.old)
        assert twins.grade(swapped, results[::-1]).verdict == twins.grade(pair, results).verdict
        return twins.grade(pair, results)

    f, whole = (x**2 - 1) ** 2, result("optimal", {x: 1.0}, 0.0, exhaustive=True)
    same, other = (result("optimal", {y: c}, 0.0) for c in (-4.0, -6.0))
    falling = result("unbounded", ray={y: -t})
    assert grade(f, whole, same).verdict == "right"
    assert grade(f, whole, result()).verdict == "open"
    assert_false(grade(f, whole, other), "missing")
    assert_false(grade(f, result("optimal", {x: 0.0}, 1.0), same), "past the twin's value")
    assert_false(grade(f, result("infeasible"), same), "infeasible")
    assert_false(grade(f, result(point={x: 0.0}, value=0.0), same), "f is not")
    assert_false(grade(x, result(bound=-1e300), falling), "unbounded")


@pytest.mark.parametrize("number", range(2 * len(maps.FAMILIES)))
def test_sampling_comes_near_a_maps_minimum_and_never_below(number):
    known, rng = maps.problem(number), np.random.default_rng(number)
    vectors = [a / np.linalg.norm(a) for a in rng.normal(size=(40, known.size))]
    values = [np.linalg.eigvalsh(known.apply(np.outer(a, a)))[0] for a in vectors]
    excess = (min(values) - float(known.minimum)) / np.abs(known.images(float)).max()
    assert -1e-12 < excess < 0.05


def test_lies_about_a_map():
    def grade(known, **changes):
        pairs, least = [tuple(np.eye(2))], float(known.minimum)
        honest = {"nonnegative": least >= 0, "bound": least - 1e-13, "pairs": pairs}
        return maps.grade(known, result("optimal", value=least, **honest | changes))

    third, whole = maps.Map(lambda X: X / 3, 2, Fraction(0)), maps.Map(lambda X: X, 2, Fraction(0))
    negative = maps.Map(lambda X: X - np.trace(X) * maps.identity(2) / 8, 2, Fraction(-1, 8))
    assert grade(third).verdict == grade(third, nonnegative=None).verdict == "right"
    assert (grade(negative).verdict, grade(whole, nonnegative=None).verdict) == ("right", "open")
    assert_false(grade(third, nonnegative=False), "nonnegative is False")
    assert_false(grade(negative, nonnegative=True), "nonnegative is True")
    assert_false(grade(whole, bound=1e-20), "past the minimum")
    assert_false(grade(whole, bound=-1.0), "no pair meets")
    assert_false(grade(whole, pairs=[(np.zeros(2), np.zeros(2))]), "unit vectors")
    assert_false(grade(whole, pairs=[(np.eye(2)[0], np.eye(2)[0])]), "the form is not")


@pytest.mark.parametrize("number", range(2 * len(atoms.FAMILIES)))
def test_planted_atoms_meet_their_conditions(number):
    known = atoms.problem(number)
    assert known.atoms is None or not list(atoms.wrong_rationals(known, known.atoms))


def test_lies_about_atoms():
    best = [(Rational(1, 2), {x: sympy.S(c)}) for c in (-1, 1)]
    known = atoms.Moments((x,), [[x**2 >= 1]], atoms.with_mean(x, 0), [x**2], [best])

    def grade(floats, rationals=best, value=1.0, status="optimal"):
        def listed(_, exact=False):
            return rationals if exact else [(w, {x: c}) for w, c in floats]

        measures = [SimpleNamespace(name="mu")]
        return atoms.grade(known, result(status, value=value, measures=measures, atoms=listed))

    honest = [(0.5, -1.0), (0.5, 1.0)]
    assert grade(honest).verdict == "right"
    assert_false(grade([(1.0, 0.0)]), "outside the support")
    assert_false(grade([(0.5001, -1.0), (0.4999, 1.0)]), "miss [x]")
    assert_false(grade([(0.5, -2.0), (0.5, 2.0)]), "miss [x**2]")
    assert_false(grade([*honest, (1.0, 2.0), (-1.0, 2.0)]), "weight")
    assert_false(grade(honest, [(1, {x: 0})]), "exact atom 1")
    assert_false(grade(honest, best[:1]), "exact atoms miss")
    assert_false(grade(honest, value=2.0), "past the optimum")
    assert_false(grade(honest, status="infeasible"), "the answer is")


def test_lies_about_a_strict_program():
    a = sympy.Symbol("a")
    known = programs.Program([], None, 0, conditions=[a > 0])

    def grade(known, value):
        return SERIES["strict"].grade(
            known, result("feasible", value=0, values={a: sympy.S(value)})
        )

    assert grade(known, 1).verdict == "right"
    assert_false(grade(known, 0), "need a > 0")
    assert_false(grade(replace(known, optimum=math.inf), 1), "not reached")
    assert_false(programs.grade(known, result("infeasible")), "it is feasible")
