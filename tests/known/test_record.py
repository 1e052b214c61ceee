"""A seeded sample of the problems that were solved. Losing one fails the tests.

The time limits are generous, since the clock chooses no route. The published problems are all in
`tests/optimize`, and `benchmarks/claims.py` and `benchmarks/library.py` run the whole record.
"""

import random
from pathlib import Path

import pytest

from benchmarks import library
from polyr1 import minimize
from tests.known import examine, family_of, problem, programs, solve
from tests.known.record import LEFT_OPEN, SOLVED


def sample(numbers, family, each):
    """Draw so many from each family."""
    rng, groups = random.Random(0), {}
    for number in numbers:
        groups.setdefault(family(number), []).append(number)
    return [number for group in groups.values() for number in rng.sample(group, each)]


@pytest.mark.parametrize("number", sample(SOLVED["claims"], family_of, 3))
def test_a_problem_stays_solved(number):
    verdict, why, *_ = examine(problem(number), time_limit=60)
    assert verdict == "right", why


@pytest.mark.parametrize("number", sample(SOLVED["programs"], programs.family_of, 2))
def test_a_program_stays_solved(number):
    verdict, why, *_ = programs.examine(programs.program(number), time_limit=60)
    assert verdict == "right", why


@pytest.mark.parametrize("number", random.Random(0).sample(LEFT_OPEN["claims"], 8))
def test_an_open_problem_draws_no_false_claim(number):
    verdict, why, *_ = examine(problem(number), time_limit=1)
    assert verdict in ("right", "open"), why


LIBRARY = list(library.from_file(Path(__file__).parents[1] / "library_problems.json"))


@pytest.mark.parametrize("case", random.Random(0).sample(LIBRARY, 14), ids=lambda case: case[0])
def test_a_problem_of_minlplib_stays_solved(case):
    _, f, constraints, minimum = case
    result = minimize(f, constraints)
    assert result.status == "optimal"
    assert result.value == pytest.approx(minimum, rel=1e-4, abs=1e-4)


def test_minimizers_are_listed_after_elimination_whichever_route_gave_the_bound():
    known = problem(1689)
    result = solve(known, 60)
    assert result.exhaustive
    assert len(result.solutions) == len(known.optimizers) == 4


def test_moments_that_lead_to_no_bound_move_the_origin_before_the_order_rises():
    result = programs.solve(programs.program(422), 60)
    assert result.status == "infeasible"
    assert result.history[-1].order == 2
