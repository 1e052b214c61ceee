"""A problem for `minimize` as a user would state it, exact changes to it, and its grader.

Points and rays are judged against the relations as written, with their strictness, their
denominators and their irrational numbers. That needs no known answer.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain

import sympy
from sympy import Rational, Rel, S

import polyr1
from tests.known import examiner
from tests.known.arithmetic import around, ends, evaluate, holds, is_strict, sign
from tests.known.grader import Grade, slack

LAST_DIGITS = Fraction(1, 10**10)  # a reported point is this near to a feasible one
SAME_POINT = Fraction(1, 10**4)  # and a listed solution this near to the optimizer it stands for
LARGE, LARGER = 10**30, 10**60  # the values of t at which a ray is tried
RAY_DIGITS = 600  # enough for terms of degree 8 to cancel there


@dataclass(frozen=True)
class Stated:
    """Minimize or maximize f. Points and curves are {symbol: SymPy expression}.

    Attributes:
        optimum: A rational, an Interval around an irrational, ±inf, or None if it is not known.
        optimizers: All of them, or a few of a continuum.
        curve: Where there is no optimizer: feasible for large t, with f tending to the optimum.
    """

    f: sympy.Expr
    constraints: list
    optimum: object = None
    optimizers: list | tuple = ()
    curve: dict | None = None
    sign: int = 1
    all_solutions: bool = False

    @property
    def symbols(self):
        return sorted(sympy.Tuple(self.f, *self.constraints).free_symbols, key=str)

    @property
    def call(self):
        return "minimize" if self.sign > 0 else "maximize"

    @property
    def status(self):
        """The true answer in a word."""
        if self.optimum in (math.inf, -math.inf):
            return "infeasible" if self.sign * self.optimum > 0 else "unbounded"
        return "optimal" if self.optimizers else "unattained"

    def __str__(self):
        integers = [x for x in self.symbols if x.is_integer]
        lines = [f"{self.call} {self.f}", *(f"  {relation}" for relation in self.constraints)]
        lines += [f"  integers: {integers}"] if integers else []
        lines += ["  all_solutions=True"] if self.all_solutions else []
        if self.optimum is not None:
            lines.append(f"answer: {self.status}, {float(self.optimum):.15g}")
        lines += [f"  at {point}" for point in self.optimizers]
        return "\n".join(lines + ([f"  along {self.curve}"] if self.curve else []))


def relation(left, op, right=0):
    """Write a relation that SymPy does not try to decide."""
    return Rel(S(left), S(right), op, evaluate=False)


def rewritten(problem, change):
    """Apply a function to the objective, and to each side of each constraint."""
    constraints = [relation(change(g.lhs), g.rel_op, change(g.rhs)) for g in problem.constraints]
    return replace(problem, f=change(problem.f), constraints=constraints)


def affine_change(rng, symbols):
    """Return the old variables in terms of the new, and the new in terms of the old.

    The first map has short decimals for coefficients, and both keep integers integers.
    """
    old, new = {}, {}
    for k, x in enumerate(symbols):
        if x.is_integer:
            scale, rest = rng.choice([1, -1]), S(rng.choice([0, 0, rng.randint(-20, 20)]))
        else:
            scale = Rational(rng.choice([10, 10, -10, 30, -20, 5, -4, 1, 100]), 10)
            rest = Rational(rng.choice([0, rng.randint(-30, 30), 10 * rng.randint(-9, 9)]), 10)
            if k and rng.random() < 0.25:
                rest += rng.choice([-2, -1, 1]) * symbols[k - 1]
        old[x], new[x] = scale * x + rest, (x - rest.xreplace(new)) / scale
    return old, new


def substituted(problem, old, new):
    """Change variables, in the answer too."""

    def moved(point):
        return {x: e.xreplace(point) for x, e in new.items()}

    return replace(
        rewritten(problem, lambda e: e.xreplace(old)),
        optimizers=[moved(point) for point in problem.optimizers],
        curve=problem.curve and moved(problem.curve),
    )


def solve(problem, time_limit=3):
    options = {"all_solutions": problem.all_solutions, "time_limit": time_limit, "progress": False}
    return getattr(polyr1, problem.call)(problem.f, list(problem.constraints), **options)


def examine(problem, time_limit=3):
    return examiner.examine(problem, time_limit, solve, grade)


def grade(problem, result):
    """Return "false" if any claim is wrong, "right" if the problem is settled, else "open"."""
    for lie in chain(wrong_witnesses(problem, result), _wrong_answers(problem, result)):
        return Grade("false", lie)
    status = problem.status
    if status == "unattained" and result.status == "bound":
        is_settled = abs(result.bound - float(problem.optimum)) <= slack(result.bound)
    else:
        is_settled = result.status == ("optimal" if status == "unattained" else status)
    if not is_settled:
        return Grade("open", f"{result.status}, where the answer is {status}")
    if problem.all_solutions and _missing(problem, result):
        return Grade("open", "an optimizer was not found")
    return Grade("right")


def _wrong_answers(problem, result):
    status = "optimal" if problem.status == "unattained" else problem.status
    if result.status not in (status, "bound", "undecided"):
        yield f"{result.status}, but the answer is {problem.status}"
    for step in [result, *result.history]:
        yield from wrong_numbers(problem.optimum, problem.sign, step)
    if result.exhaustive and (missing := _missing(problem, result)):
        yield f"exhaustive, but {missing[0]} is missing"


def wrong_numbers(optimum, sense, result):
    """Compare a bound with the optimum exactly, and a value to within the tolerance."""
    low, high = ends(sense * optimum)
    if not sense * result.bound <= high:
        yield f"the bound {result.bound!r} is past the optimum {float(optimum)!r}"
    if result.value is not None and not sense * result.value >= low - slack(result.value):
        yield f"the value {result.value!r} is better than the optimum {float(optimum)!r}"


def wrong_gap(result):
    if result.status == "optimal" and (
        result.value is None or not abs(result.value - result.bound) <= slack(result.value)
    ):
        yield f"optimal, but the value {result.value!r} does not meet the bound {result.bound!r}"


def _missing(problem, result):
    listed = [exact(solution) for solution in result.solutions]
    return [p for p in problem.optimizers if not any(is_near(p, q, SAME_POINT) for q in listed)]


def is_near(point, other, radius):
    box = around(other, radius)
    return not any(sign(side - evaluate(point[x])) for x, side in box.items())


def exact(point):
    return {x: Fraction(c) for x, c in point.items()}


def wrong_witnesses(problem, result):
    """Yield what is wrong with the points and the ray, whatever the answer may be."""
    yield from wrong_gap(result)
    if result.status == "optimal" and not result.solutions:
        yield "optimal without a solution"
    for point in [*filter(None, [result.point]), *result.solutions]:
        if lie := wrong_point(problem.symbols, problem.constraints, point):
            yield lie
        elif lie := _wrong_value(problem.f, exact(point), result.value):
            yield f"{lie} at {point}"
    if result.status == "unbounded" and (lie := _wrong_ray(problem, result.ray)):
        yield f"{lie} along the ray {result.ray}"


def wrong_point(symbols, constraints, floats):
    """Integers, strict relations and denominators are held to the very floats that were reported.

    The other relations must be able to hold within the last digits.
    """
    if not all(math.isfinite(floats.get(x, math.nan)) for x in symbols):
        return f"{floats} lacks a finite coordinate"
    point = exact(floats)
    if any(x.is_integer and c.denominator > 1 for x, c in point.items()):
        return f"{floats} has a fraction for an integer"
    box = around(point, LAST_DIGITS)
    for g in constraints:
        if holds(g, point):
            continue
        if is_strict(g) or has_pole(g, point) or not (has_pole(g, box) or holds(g, box)):
            return f"{g} fails at {floats}"
    return ""


def has_pole(e, point):
    try:
        for side in e.args if e.is_Relational else [e]:
            evaluate(side, point)
    except ZeroDivisionError:
        return True
    return False


def _wrong_value(f, point, value):
    if has_pole(f, point):
        return "f is undefined"
    if value is None or has_pole(f, box := around(point, LAST_DIGITS)):
        return ""
    low, high = ends(evaluate(f, box))
    return "" if low - slack(value) <= value <= high + slack(value) else f"f is not {value!r}"


def along(curve, time):
    """Return the point of a curve at this value of its parameter."""
    curve = {x: S(c) for x, c in curve.items()}
    decimals = {c: Rational(evaluate(c)) for e in curve.values() for c in e.atoms(sympy.Float)}
    times = {s: S(time) for c in curve.values() for s in c.free_symbols}
    return {x: evaluate(c.xreplace(decimals | times), digits=RAY_DIGITS) for x, c in curve.items()}


def _wrong_ray(problem, ray):
    if not ray or any(x not in ray for x in problem.symbols):
        return "a variable is missing"
    near, far = along(ray, LARGE), along(ray, LARGER)
    for point in far, along(ray, LARGER + 1):
        if any(x.is_integer and math.ceil(ends(c)[0]) > ends(c)[1] for x, c in point.items()):
            return "an integer is a fraction"
    for g in problem.constraints:
        if not holds(g, far, RAY_DIGITS):
            return f"{g} fails"
    try:
        fall = evaluate(problem.f, near, RAY_DIGITS) - evaluate(problem.f, far, RAY_DIGITS)
    except ZeroDivisionError:
        return "f is undefined"
    return "" if sign(problem.sign * fall - 1) > 0 else "f stays bounded or worsens"
