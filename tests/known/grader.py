"""Judge a result by its public fields alone, in exact arithmetic."""

import math
from fractions import Fraction
from typing import NamedTuple

import sympy

from tests.known.known import TOL, Known, distance, polynomial, size

NEAR = 2 * TOL  # "within tol" leaves open the norm, and which of the two points sets the scale
TIGHT = 100 * TOL  # a lone relaxation or certificate is asked for no tolerance, so it gets more


class Grade(NamedTuple):
    """The verdict is "right", "open" or "false"."""

    verdict: str
    why: str = ""

    def __str__(self):
        return f"{self.verdict}: {self.why}" if self.why else self.verdict


def grade(known: Known, result) -> Grade:
    """Return "false" if any claim is wrong, "right" if the problem is settled, else "open"."""
    if known.call == "sum_of_squares":
        lies, gap = _wrong_status(known, result), result.status == "undecided" and "undecided"
    elif known.call in ("relaxation", "certify"):
        lies, gap = _wrong_bound(known, result.bound), _loose(known, result.bound, TIGHT)
    else:
        lies, gap = _wrong_claims(known, result), None
    if lie := next(lies, None):
        return Grade("false", lie)
    if known.call in ("minimize", "maximize"):
        gap = _unsettled(known, result)
    return Grade("open", gap) if gap else Grade("right")


def _wrong_claims(known, result):
    yield from _wrong_status(known, result)
    yield from _wrong_bound(known, result.bound)
    yield from _wrong_value(known, result.value)
    for k, step in enumerate(result.history):
        yield from (f"history[{k}]: {lie}" for lie in _wrong_bound(known, step.bound))
        yield from (f"history[{k}]: {lie}" for lie in _wrong_value(known, step.value))
    if result.point is not None:
        yield from _wrong_point(known, result.point, result.value, "point")
    if result.status == "optimal":
        yield from _wrong_optimum(known, result)
    for solution in result.solutions:
        yield from _wrong_point(known, solution, result.value, "solution")
    if result.exhaustive and (missing := _missing(known, result.solutions)):
        yield f"exhaustive, but {_text(missing[0])} is missing"
    if result.status == "unbounded":
        yield from _wrong_ray(known, result.ray)


def _unsettled(known, result):
    if known.status == "unattained" and result.status != "undecided":
        return _loose(known, result.bound, TOL) if result.status == "bound" else None
    if result.status != known.status:
        return f"{result.status}, where the answer is {known.status}"
    if known.options.get("all_solutions") and (missing := _missing(known, result.solutions)):
        return f"{len(missing)} of {len(known.optimizers)} optimizers not found"
    return None


def _wrong_status(known, result):
    allowed = {"optimal" if known.status == "unattained" else known.status, "bound", "undecided"}
    if result.status not in allowed:
        yield f"{result.status}, but the answer is {known.status}"


def _wrong_bound(known, bound):
    if not known.sign * _exact(bound) <= known.sign * known.optimum:
        excess = abs(float(_exact(bound) - known.optimum))
        yield f"bound {float(bound)!r} is {excess:.2g} past the optimum {float(known.optimum)!r}"


def _wrong_value(known, value):
    if value is None or known.status == "unbounded":
        return
    if known.status == "infeasible":
        yield f"value {value!r} on an empty set"
    elif not known.sign * (known.optimum - _exact(value)) <= slack(known.optimum, value):
        yield f"value {value!r} is better than the optimum {float(known.optimum)!r}"


def _wrong_optimum(known, result):
    value, bound = result.value, result.bound
    if value is None or not result.solutions:
        yield "optimal without a value and a solution"
    elif not abs(_exact(value) - known.optimum) <= slack(known.optimum, value):
        yield f"optimal at {value!r}, but the optimum is {float(known.optimum)!r}"
    elif not abs(_exact(value) - _exact(bound)) <= slack(value, bound):
        yield f"optimal, but the value {value!r} does not meet the bound {bound!r}"


def _wrong_point(known, values, value, name):
    if known.status == "infeasible":
        yield f"a {name} on an empty set"
    elif not all(math.isfinite(values.get(x, math.nan)) for x in known.symbols):
        yield f"the {name} {values} lacks a finite coordinate"
    elif is_far_from_feasible(known, point := _point(known, values)):
        yield f"the {name} {_text(point)} is not near the feasible set"
    elif not (actual := known.at(known.f, point)).is_Rational:
        yield f"f is undefined at the {name} {_text(point)}"
    elif value is not None:
        error = abs(_exact(actual) - _exact(value)) - slack(actual, value)
        if not (error <= 0 or error <= known.blur(point)):
            yield f"f is {float(actual)!r} at the {name} {_text(point)}, not {value!r}"


def _wrong_ray(known, ray):
    """A curve with floats or radicals in it is given the benefit of the doubt."""
    if not ray:
        yield "unbounded without a ray"
        return
    curve = [sympy.S(ray[x]) for x in known.symbols]
    parameters = list(set().union(*(c.free_symbols for c in curve))) or [sympy.Dummy()]
    try:
        if not any(c.has(sympy.Float) for c in curve):
            along = polynomial(known.sign * known.at(known.f, curve), parameters)
            if along.degree() < 1 or along.LC > 0:
                yield f"f stays bounded or worsens along the ray {ray}"
    except ValueError:
        return


def is_far_from_feasible(known, point):
    """Whether it can be shown that the box of radius NEAR around the point has no feasible point.

    Where the set is not finite, some constraint's Taylor series must keep the wrong sign there.
    """
    radius = NEAR * size(point)
    if known.feasible:
        return all(distance(point, p) > radius for p in known.feasible)
    box = [c + radius * x for c, x in zip(point, known.symbols)]
    signed = [sign * h for h in known.equalities for sign in (1, -1)]
    for g in [*known.inequalities, *known.implied, *signed]:
        series = polynomial(known.at(g, box), known.symbols)
        if sum(abs(c) if any(powers) else c for powers, c in series.items()) < 0:
            return True
    return False


def _missing(known, solutions):
    """Return the optimizers that have no solution. A solution stands for the nearest well."""
    if not known.optimizers:
        return []

    def plain(point):
        return [known.at(u, point) for u in known.plain]

    wells = {tuple(p): plain(p) for p in [*known.optimizers, *known.decoys]}
    found = [plain(_point(known, solution)) for solution in solutions]
    met = {min(wells, key=lambda p, u=u: distance(wells[p], u)) for u in found}
    return [p for p in known.optimizers if tuple(p) not in met]


def _loose(known, bound, tolerance):
    if abs(_exact(bound) - known.optimum) <= tolerance * max(1, abs(known.optimum)):
        return None
    return f"bound {float(bound):.9g} for the optimum {float(known.optimum):.9g}"


def slack(*values):
    """Return the tolerance, with room for a solver that compared in floats."""
    sizes = [abs(_exact(value)) for value in values if math.isfinite(value)]
    return TOL * max([1, *sizes]) * Fraction(1001, 1000)


def _exact(number):
    if isinstance(number, sympy.Rational):
        return Fraction(number.p, number.q)
    return Fraction(number) if math.isfinite(number) else float(number)


def _point(known, values):
    return tuple(sympy.Rational(_exact(values[x])) for x in known.symbols)


def _text(point):
    return "(" + ", ".join(f"{float(x):.9g}" for x in point) + ")"
