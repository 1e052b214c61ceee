"""Problems on measures with awkward supports, and a grader that integrates the reported atoms."""

import math
import random
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import sympy
from sympy import Mul, Rational, S

import polyr1
from tests.known import examiner
from tests.known.arithmetic import SIGNS, evaluate, holds, sign
from tests.known.grader import Grade, slack
from tests.known.pieces import decades, norm2, on_unit_sphere, random_polynomial, small
from tests.known.stated import exact, relation, wrong_gap, wrong_numbers, wrong_point

x, y = sympy.symbols("x y")
ONE = S.One


@dataclass(frozen=True)
class Moments:
    """Minimize a sum of integrals. Integrands and atoms are listed by measure.

    Attributes:
        conditions: Triples of integrands, a relation's sign, and a right side.
        atoms: The pairs (weight, point) of optimal measures, or None if there are no measures.
    """

    symbols: tuple
    supports: list
    conditions: list
    objective: list
    atoms: list | None

    @property
    def optimum(self):
        return math.inf if self.atoms is None else sum(terms(self.objective, self.atoms))

    def __str__(self):
        lines = [f"minimize the integrals of {self.objective}", f"  on {self.supports}"]
        lines += [f"  {integrands} {op} {right}" for integrands, op, right in self.conditions]
        return "\n".join([*lines, f"answer: {self.optimum}, at {self.atoms}"])


def terms(integrands, atoms):
    """Return what each atom adds to a sum of integrals."""
    return [
        evaluate(weight) * evaluate(p, {v: evaluate(c) for v, c in point.items()})
        for p, listed in zip(integrands, atoms)
        for weight, point in listed
    ]


def line(rng):
    """Return a plain coordinate in terms of x, and the map from its values to points."""
    scale, shift = S(rng.choice([1, 1, -1, 5, Rational(1, 10)])), rng.choice([0, 0, small(rng)])
    return scale * x + shift, lambda u: {x: (u - shift) / scale}


def with_mean(u, mean):
    return [([ONE], "==", ONE), ([u], "==", mean)]


def split(mean, a, b, back):
    """Return the probability measure on a and b that has this mean."""
    return [((b - mean) / (b - a), back(a)), ((mean - a) / (b - a), back(b))]


def gap_in_the_support(rng):
    """The mean lies in a gap, so a convex function is least with the mass on the gap's two ends."""
    (u, back), width = line(rng), decades(rng, -2, 1)
    a, b, far = -width * abs(small(rng)), width, 10 ** rng.randint(2, 4)
    mean = a + (b - a) * Rational(rng.randint(1, 9), 10)
    support = [relation((u - a) * (u - b), ">=")]
    support += rng.choice([[], [relation(u**2, "<=", far**2)], [relation(u, "<=", far)]])
    f = rng.choice([u**2, (u - 1) ** 2, u**4 + u**2])
    return Moments((x,), [support], with_mean(u, mean), [f], [split(mean, a, b, back)])


def wide_support(rng):
    """A light atom at the far end carries a high moment, or else all the mass stays near 0."""
    (u, back), mean, far = line(rng), abs(small(rng)), decades(rng, 1, 5)
    ends = [relation(u, ">="), relation(u, "<=", far)]
    support, conditions = rng.choice([ends, [relation(u * (far - u), ">=")]]), with_mean(u, mean)
    if rng.random() < 0.5:
        f = -(u ** rng.choice([2, 3]))
        return Moments((x,), [support], conditions, [f], [split(mean, S.Zero, far, back)])
    top = mean * rng.randint(2, 3)  # u·(u - top)² >= 0 shows that these atoms are best
    conditions.append(([u**2], rng.choice(["==", ">="]), mean * top))
    return Moments((x,), [support], conditions, [u**3], [split(mean, S.Zero, top, back)])


def finite_support(rng):
    """A few points, of which two are close. With two conditions, some optimum has two atoms."""
    (u, back), gap = line(rng), decades(rng, -3, 0) / 2
    roots = [S.Zero, gap, *map(S, rng.sample([-20, -3, -1, 1, 2, 50], rng.randint(1, 2)))]
    mean, f = rng.choice([gap / 3, gap / 2, small(rng)]), random_polynomial(rng, [u], 3, 1)
    measures = [[split(mean, a, b, back)] for a, b in product(roots, roots) if a <= mean <= b > a]
    best = min(measures, key=lambda atoms: sum(terms([f], atoms)), default=None)
    support = [relation(Mul(*(u - r for r in roots)), "==")]
    return Moments((x,), [support], with_mean(u, mean), [f], best)


def hole_in_the_plane(rng):
    """The mean lies in the hole of a ring, or between two disks."""
    u, p, inner = (x, y), on_unit_sphere(rng, 2), abs(small(rng))
    height, mean = p[0] * x + p[1] * y, inner * Rational(rng.randint(-4, 4), 5)
    if rng.random() < 0.5:
        outer = inner * rng.choice([2, 30, 1000])
        f, support = (
            norm2(u),
            [relation(norm2(u), ">=", inner**2), relation(norm2(u), "<=", outer**2)],
        )
    else:
        left, right = (norm2(u, [side * (inner + 1) * c for c in p]) - 1 for side in (-1, 1))
        f, support = rng.choice([height**2, norm2(u)]), [relation(left * right, "<=")]
    conditions = [([ONE], "==", ONE), *(([v], "==", mean * c) for v, c in zip(u, p))]
    atoms = split(mean, -inner, inner, lambda s: {x: s * p[0], y: s * p[1]})
    return Moments(u, [support], conditions, [f], [atoms])


def markov(rng):
    """Markov's inequality: a variable that is never negative reaches k with a chance of mean/k."""
    (u, back), mean = line(rng), abs(small(rng))
    k = mean * (1 + decades(rng, -2, 3))
    tail = [relation(u, ">=", k), *rng.choice([[], [relation(u, "<=", 1000 * k)]])]
    conditions = [([ONE, ONE], "==", ONE), ([u, u], rng.choice(["==", "<="]), mean)]
    low, high = split(mean, S.Zero, k, back)
    return Moments((x,), [tail, [relation(u, ">=")]], conditions, [-ONE, S.Zero], [[high], [low]])


FAMILIES = {
    family.__name__: family
    for family in (gap_in_the_support, wide_support, finite_support, hole_in_the_plane, markov)
}


def family_of(number):
    return list(FAMILIES)[number % len(FAMILIES)]


def problem(number):
    """Return the problem of this number, always the same."""
    return FAMILIES[family_of(number)](random.Random(f"atoms {number}"))


def solve(known, time_limit=3):
    measures = [
        polyr1.Measure(known.symbols, support, name=f"mu{k}")
        for k, support in enumerate(known.supports)
    ]

    def integral(integrands):
        return sum(mu(p) for mu, p in zip(measures, integrands))

    conditions = [relation(integral(ps), op, right) for ps, op, right in known.conditions]
    options = {"time_limit": time_limit, "progress": False}
    return polyr1.solve_moments(conditions, minimize=integral(known.objective), **options)


def examine(known, time_limit=3):
    return examiner.examine(known, time_limit, solve, grade)


def grade(known, result):
    """Return "false" if any claim is wrong, "right" if the problem is settled, else "open"."""
    status = "infeasible" if known.atoms is None else "optimal"
    if result.status not in (status, "bound", "undecided"):
        return Grade("false", f"{result.status}, but the answer is {status}")
    for lie in (*wrong_numbers(known.optimum, 1, result), *wrong_gap(result)):
        return Grade("false", lie)
    if result.status == "optimal":
        measures = sorted(result.measures, key=lambda mu: mu.name)
        rounded = [result.atoms(mu) for mu in measures]
        rational = [result.atoms(mu, exact=True) for mu in measures]
        for lie in (
            *_wrong_floats(known, rounded, result.value),
            *wrong_rationals(known, rational),
        ):
            return Grade("false", lie)
    return Grade("right") if result.status == status else Grade("open", result.reason)


def _wrong_floats(known, atoms, value):
    """Floats meet a condition to within the tolerance, relative to the terms that it adds up."""
    for support, listed in zip(known.supports, atoms):
        for weight, point in listed:
            if not 0 < weight < math.inf:
                yield f"an atom has the weight {weight}"
                return
            if lie := wrong_point(known.symbols, support, point):
                yield f"an atom is outside the support: {lie}"
                return
    atoms = [[(Fraction(w), exact(point)) for w, point in listed] for listed in atoms]
    for integrands, op, right in [*known.conditions, (known.objective, "==", Fraction(value))]:
        parts = terms(integrands, atoms)
        error = sum(parts) - evaluate(right)
        if sign(error) not in SIGNS[op] and abs(error) > 2 * slack(sum(map(abs, parts))):
            yield f"the atoms miss {integrands} {op} {float(right)!r} by {float(error):.2g}"


def wrong_rationals(known, atoms):
    for support, listed in zip(known.supports, atoms):
        for weight, point in listed:
            at = {v: evaluate(c) for v, c in point.items()}
            if weight < 0 or not all(holds(g, at) for g in support):
                yield f"the exact atom {weight} at {point} is negative or outside the support"
    for integrands, op, right in known.conditions:
        if sign(sum(terms(integrands, atoms)) - evaluate(right)) not in SIGNS[op]:
            yield f"the exact atoms miss {integrands} {op} {right}"
