"""The clock only stops a search: neither its speed nor the time limit changes a step."""

import time
from types import SimpleNamespace

import pytest
import sympy
from sympy.abc import x, y

from polyr1 import minimize
from polyr1.optimize import certify, schedule
from polyr1.support import resources
from polyr1.support.resources import Deadline
from polyr1.support.rounds import in_rounds, take_steps
from tests.known import problem
from tests.published import PROBLEMS

V = sympy.symbols("v:8")
KNAPSACK = (
    sum((40 - k) * t - 50 * t**2 for k, t in enumerate(V)),
    [sum((k + 3) * t for k, t in enumerate(V)) <= 20, *(t >= 0 for t in V), *(t <= 1 for t in V)],
)
CASES = {
    "branching": KNAPSACK,
    "a denominator": (PROBLEMS["motzkin"].f, []),
    "a ratio": ((x**2 - y) / (2 + x * y), [x**2 + y**2 <= 1]),
    "several routes": (problem(10).f, problem(10).constraints),
}


def trace(result):
    return [(s.order, s.variant, s.solver, s.bound, s.value) for s in result.history], result.point


@pytest.mark.parametrize("name", CASES)
def test_a_slow_machine_and_a_long_limit_take_the_same_steps(name, monkeypatch):
    usual = minimize(*CASES[name], time_limit=40)
    assert usual.status == "optimal"
    assert trace(minimize(*CASES[name], time_limit=4000)) == trace(usual)
    monkeypatch.setattr(resources, "time", SimpleNamespace(monotonic=lambda: 50 * time.monotonic()))
    assert trace(minimize(*CASES[name], time_limit=2000)) == trace(usual)


def test_a_certificate_does_not_depend_on_the_time_limit():
    result = minimize(*KNAPSACK)
    assert result.certify(time_limit=40).to_dict() == result.certify(time_limit=4000).to_dict()


def test_a_proof_by_cases_starts_from_the_splits_of_the_search(monkeypatch):
    monkeypatch.setattr(certify, "HEAD_START", 0)
    n, m = sympy.symbols("n m", integer=True)
    result = minimize(
        (7 * n - 3 * m - 11) ** 2 + x * y * n, [*(t**2 <= 400 for t in (n, m)), x**2 + y**2 <= 1]
    )
    assert result.splits
    assert result.splits[()].written() in result.certify().to_dict()["regions"]


def test_work_is_shared_by_weight():
    spent = {"light": 0, "heavy": 0}

    def endless(name):
        while True:
            yield 1
            spent[name] += 1

    steps = in_rounds([(endless("light"), 1), (endless("heavy"), 4)])
    assert take_steps(steps, lambda: False, Deadline(), most=1000) == 1000
    assert 2 <= spent["heavy"] / spent["light"] <= 8


def test_a_route_that_does_not_accept_takes_no_step(monkeypatch):
    monkeypatch.setattr(schedule.BranchAndBound, "steps", None)
    assert minimize(*KNAPSACK, order=1).status == "bound"
