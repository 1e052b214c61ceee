"""Checks that need no known answer: two statements of one random problem must not contradict."""

import math
import random
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain

import sympy
from sympy import Rational, S

from tests.known import examiner, stated
from tests.known.arithmetic import around, ends, evaluate, holds, is_strict
from tests.known.examiner import Examination
from tests.known.grader import Grade
from tests.known.pieces import norm2, random_polynomial, small
from tests.known.stated import Stated, exact, is_near, relation, rewritten, wrong_witnesses
from tests.known.stated_families import above, between, expanded, surd

VALUE_DIGITS = 1e-9  # a value may be off by this much, as its point is in its last digits
TIE = 1e-12  # a point whose value is this close to an exhaustive list's belongs on the list,
APART = Fraction(1, 100)  # and is missing if it is this far from the list and from open boundaries


@dataclass(frozen=True)
class Twins:
    """`old` gives the first's variables in terms of the second's, and `new` is its inverse."""

    first: Stated
    second: Stated
    old: dict
    new: dict

    def __str__(self):
        return f"{self.first}\n\nand, with {self.old},\n\n{self.second}"


def random_problem(rng):
    """Mix polynomials, ratios, strict relations, `Ne`, integers and irrational numbers."""
    names = "xyz"[: rng.choice([1, 2, 2, 2, 2, 3])]
    u = [sympy.Symbol(s, integer=True) if rng.random() < 0.2 else sympy.Symbol(s) for s in names]
    constant = surd(rng) if rng.random() < 0.25 else S.One

    def polynomial(degree):
        if rng.random() < 0.3:  # a product, for degenerate sets and for ties
            return (rng.choice(u) - rng.randint(-1, 1)) * (u[0] + u[-1] - constant)
        return random_polynomial(rng, u, degree, 1) + rng.choice([0, constant * small(rng)])

    f, constraints = polynomial(rng.choice([1, 2, 2, 3])), []
    for x in u:
        low, high = rng.randint(-3, 0), rng.randint(1, 4)
        if x.is_integer:
            constraints += between(x, low, high)
        elif rng.random() < 0.75:
            constraints += [above(rng, x - low), relation(x, "<=", high)]
    if rng.random() < 0.15:
        f /= 1 + norm2(u[:2])
    elif rng.random() < 0.15:
        pole = S(rng.randint(-2, 1))
        f += small(rng) / (u[0] - pole)
        constraints.append(relation(u[0], ">", pole + rng.choice([0, Rational(1, 10), 1])))
    for op in rng.choices([">=", "<=", ">", "<", "==", "!="], k=rng.randint(1, 2)):
        right = small(rng) / (u[-1] - rng.randint(-1, 1)) if rng.random() < 0.15 else 0
        constraints.append(relation(polynomial(rng.choice([1, 2])), op, right))
    return Stated(f, constraints, sign=rng.choice([1, 1, -1]), all_solutions=rng.random() < 0.4)


def renamed(rng, first):
    """The new names sort the other way round."""
    new = {sympy.Symbol(s, **x.assumptions0): x for s, x in zip("cba", first.symbols)}
    old = {x: name for name, x in new.items()}
    return Twins(first, rewritten(first, lambda e: e.xreplace(old)), old, new)


def reordered(rng, first):
    """The constraints come in another order, and are multiplied out."""
    constraints = first.constraints[::-1]
    cut = rng.randrange(max(1, len(constraints) - 1))
    return _constrained(first, constraints[cut:] + constraints[:cut], expanded)


def affine(rng, first):
    old, new = stated.affine_change(rng, first.symbols)
    return Twins(first, rewritten(first, lambda e: expanded(e.xreplace(old))), old, new)


def redundant(rng, first):
    """One more constraint, which follows from another or holds everywhere."""
    g, x = rng.choice(first.constraints), rng.choice(first.symbols)
    gap, op = g.lhs - g.rhs, g.rel_op
    implied = [
        relation(3 * gap, op),
        relation((1 + x**2) * gap, op),
        relation(gap**2, ">" if is_strict(g) else "==" if op == "==" else ">="),
        relation(gap, "!=") if is_strict(g) else relation((x - 1) ** 2 * gap, op),
        relation(x**2 + 1, ">", x),
    ]
    return _constrained(first, [*first.constraints, rng.choice(implied)])


def _constrained(first, constraints, change=S):
    same = {x: x for x in first.symbols}
    return Twins(first, rewritten(replace(first, constraints=constraints), change), same, same)


FAMILIES = {family.__name__: family for family in (renamed, reordered, affine, redundant)}


def family_of(number):
    return list(FAMILIES)[number % len(FAMILIES)]


def problem(number):
    """Return the twins of this number, always the same."""
    rng = random.Random(f"twins {number}")
    while True:
        twins = FAMILIES[family_of(number)](rng, random_problem(rng))
        if len(twins.first.symbols) == len(twins.second.symbols):  # none has cancelled
            return twins


def solve(twins, time_limit=3):
    return [stated.solve(one, time_limit) for one in (twins.first, twins.second)]


def examine(twins, time_limit=3):
    """Each call has the whole time limit, and the slower one's time is reported."""
    results, calls = [], []

    def keep(_, result):
        results.append(result)
        return Grade("open")

    for one in twins.first, twins.second:
        calls.append(examiner.examine(one, time_limit, stated.solve, keep))
        if calls[-1].verdict != "open":
            return calls[-1]
    statuses = ", ".join(call.status for call in calls)
    return Examination(*grade(twins, results), statuses, max(call.seconds for call in calls))


def grade(twins, results):
    """Return "false" for a contradiction, "right" if both are settled alike, else "open"."""
    first, second = results
    for lie in chain(
        wrong_witnesses(twins.first, first),
        wrong_witnesses(twins.second, second),
        _contradictions(first, second, twins.second, twins.old),
        _contradictions(second, first, twins.first, twins.new),
    ):
        return Grade("false", lie)
    if first.status == second.status and first.status in ("optimal", "infeasible", "unbounded"):
        return Grade("right")
    return Grade("open", f"{first.status} and {second.status}")


def _contradictions(claim, witness, problem, change):
    """Hold one result's claims against the other's points, which solve `problem`."""
    sense, value = problem.sign, witness.value
    bound = max(sense * step.bound for step in [claim, *claim.history])
    if claim.status == "infeasible" and (witness.point or witness.status == "unbounded"):
        yield f"infeasible, but the twin has {witness.point or witness.ray}"
    if witness.status == "unbounded" and bound > -math.inf:
        yield f"the bound {sense * bound!r}, but the twin is unbounded"
    if value is not None and bound > sense * value + VALUE_DIGITS * max(1, abs(value)):
        yield f"the bound {sense * bound!r} is past the twin's value {value!r}"
    if claim.exhaustive and claim.status == "optimal":
        for solution in witness.solutions:
            if _belongs(problem, solution, claim.value):
                moved = {x: evaluate(e, exact(solution)) for x, e in change.items()}
                if not any(is_near(moved, exact(p), APART) for p in claim.solutions):
                    yield f"exhaustive, but the twin's {solution} is missing"


def _belongs(problem, solution, value):
    """Whether a solution is as good as this value, and does not just approach an infimum."""
    point = exact(solution)
    box = around(point, APART)
    worst = ends(problem.sign * evaluate(problem.f, point))[1]
    return (
        worst <= problem.sign * value + TIE * max(1, abs(value))
        and not any(stated.has_pole(e, box) for e in [problem.f, *problem.constraints])
        and all(holds(g, box) for g in problem.constraints)
        and max(map(abs, point.values())) < 1 / APART**2
    )
