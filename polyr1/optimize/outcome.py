"""What a search ends with: the judged evidence as plain data, and advice."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import LARGEST, rounded_down
from polyr1.errors import LimitError
from polyr1.moment.solution import MomentSolution
from polyr1.optimize.points.edges import floats_inside
from polyr1.optimize.routes.search import Search, Step
from polyr1.support.display import abridged
from polyr1.support.options import option
from polyr1.support.resources import Deadline, OutOfTime
from polyr1.verify.evidence import Point
from polyr1.verify.optimality import tightened
from polyr1.verify.tree import Splits

SECONDS_FOR_ADVICE = 0.3  # to find multipliers; the time limit may already have passed


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """The fields of a `Result`, which describes them."""

    status: str
    bound: float
    value: float | None
    point: dict[sympy.Symbol, float] | None
    solutions: list[dict[sympy.Symbol, float]]
    exhaustive: bool
    order: int | None
    history: list[Step]
    reason: str
    assumptions: list[str]
    relaxation: MomentSolution | None
    ray: dict[sympy.Symbol, sympy.Expr] | None
    problem: Problem
    sense: str
    splits: Splits = field(default_factory=dict)

    @classmethod
    def undecided(cls, problem: Problem, reason: str) -> "Outcome":
        """Return the outcome of a search that could not begin."""
        blank: dict[str, Any] = dict.fromkeys(["value", "point", "order", "relaxation", "ray"])
        blank |= {"solutions": [], "history": [], "assumptions": []}
        blank |= {"bound": -math.inf, "exhaustive": False, "sense": "min"}
        return cls(status="undecided", reason=reason, problem=problem, **blank)


def outcome_of(search: Search) -> Outcome:
    """Return what the judge says, in floats that are rounded the safe way."""
    evidence, problem, best = search.evidence, search.problem, search.best
    bound, t = evidence.bound, sympy.Symbol("t", positive=True)
    relaxation = search.sources.get(bound, search.relaxation) if bound else search.relaxation

    if best and any(
        abs(c) > LARGEST for p in (best, *search.solutions) for c in (p.value, *p.exact)
    ):
        raise LimitError("the best point or its value is past 1e300; change the units")

    status = evidence.status_in_floats

    def named(point: Point) -> dict[Any, float]:
        return dict(zip(problem.symbols, floats_inside(problem, point.exact, point.x).tolist()))

    def place(point: Point) -> list[float]:
        return np.round((point.x - best.x) / search.points.scales, 5).tolist() if best else []

    return Outcome(
        status,
        rounded_down(bound.value) if bound else -math.inf,
        search.value,
        named(best) if best else None,
        [named(point) for point in sorted(_solutions(search), key=place) if status == "optimal"],
        evidence.is_exhaustive and status == "optimal",
        relaxation.order if relaxation else None,
        search.history,
        _reason(search),
        [*bound.assumptions] if bound else [],
        relaxation,
        evidence.ray
        and {x: p.to_sympy([t, 1 / t]) for x, p in zip(problem.symbols, evidence.ray.curve)},
        problem,
        "min",
        search.splits,
    )


def _solutions(search: Search) -> list[Point]:
    """Leave out those that only stand in for an excluded point, if there are true ones."""
    points, doubtful = search.solutions, search.stand_ins
    return [point for point in points if point not in doubtful] or points


def _reason(search: Search) -> str:
    if search.evidence.status != search.evidence.status_in_floats:
        return "the gap is closed as far as floats can show it; try a larger tol"
    if search.problem.floor < 0:
        return search.obstacle
    if search.evidence.is_settled:
        return _caveat(search) if search.evidence.status == "optimal" else ""
    advice = " or ".join(_advice(search))
    breakdown = search.last.answer.message if search.last else ""
    parts = [_state(search), breakdown, search.obstacle]
    if search.settings.tighten and search.last and not search.tightens:
        parts.append("tighten found no polynomial multipliers for these constraints")
    parts.append(advice and f"try {advice}")
    return "; ".join(dict.fromkeys(filter(None, parts)))


def _caveat(search: Search) -> str:
    """Return what an optimal result leaves open."""
    evidence = search.evidence
    if 0 < len(search.stand_ins) == len(search.solutions):
        return (
            "the optimum may not be attained; the point lies next to one that a strict "
            "inequality or a denominator excludes"
        )
    if search.settings.all_solutions and not evidence.is_exhaustive:
        return "the list was not shown complete; the optimizers may form a continuum"
    return ""


def _state(search: Search) -> str:
    evidence, best, last = search.evidence, search.best, search.last
    if not best and search.problem.strict:
        return "no feasible point was found, and the strict inequalities may leave none"
    if not best:
        return "no feasible point was found"
    if evidence.bound:
        return f"a gap of {search.gap:.3g} remains"
    is_met = (
        last is not None
        and last.answer.claim == "solved"
        and abs(last.scaled.to_user(last.gamma or 0) - best.value) < 10 * evidence.slack
    )
    if is_met:
        return "no bound passed its check, though the solver's unchecked one meets the best value"
    return "no bound passed its check"


def _advice(search: Search) -> Iterator[str]:
    """Yield only the changes that could help this problem."""
    if search.gap < 10**4 * search.evidence.slack:
        yield "a larger tol"
    if search.last is None or search.natural.is_compact:
        return
    radii = zip(search.problem.symbols, search.natural.radius)
    yield "bounds on " + abridged([str(x) for x, radius in radii if math.isinf(radius)])
    if search.best and not search.settings.tighten and _has_multipliers(search):
        yield option("tighten", True)


def _has_multipliers(search: Search) -> bool:
    with suppress(OutOfTime), Deadline(SECONDS_FOR_ADVICE).enforced():
        return tightened(search.natural) is not None
    return False
