"""Families with integers, strict relations, `Ne`, poles, and irrational or float data.

Each takes a random source, and states a problem in plain coordinates. Its answer is planted, or
found among finitely many candidates. `problem` then adds variables and disguises it.
"""

import math
import random
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise, product

import sympy
from sympy import Add, Float, Mul, Rational, S, cbrt, pi, sqrt

from tests.known.arithmetic import ends, evaluate, holds, sign
from tests.known.known import polynomial, t
from tests.known.pieces import decades, norm2, on_unit_sphere, random_polynomial, small
from tests.known.stated import (
    Stated,
    affine_change,
    along,
    has_pole,
    relation,
    rewritten,
    substituted,
)

x, y, z = sympy.symbols("x y z")
k, m, n = sympy.symbols("k m n", integer=True)
SURDS = [sqrt(2), sqrt(3), sqrt(5) / 2, sqrt(7) - 1, (1 + sqrt(5)) / 2, sqrt(2) + sqrt(3)]
SURDS += [cbrt(2), cbrt(5), sqrt(1 + sqrt(2)), sqrt(2 + sqrt(3)), pi, pi / 4]
ALIASES = {  # the same numbers, in forms that SymPy leaves alone
    sqrt(2): sqrt(3 + 2 * sqrt(2)) - 1,
    sqrt(3): sqrt(4 + 2 * sqrt(3)) - 1,
    sqrt(2) + sqrt(3): sqrt(5 + 2 * sqrt(6)),
    sqrt(2 + sqrt(3)): (sqrt(6) + sqrt(2)) / 2,
}
FAMILIES = {}


def family(plant):
    FAMILIES[plant.__name__] = plant
    return plant


def surd(rng):
    return rng.choice(SURDS)


def decimal(rng):
    """Return a short decimal that no float equals."""
    return Rational(rng.choice([1, 3, 7, 9, 11, 13, 17, 23, 29]), 10)


def with_awkward_numbers(plant):
    """Register a family twice: with irrational numbers, and with floats."""
    FAMILIES[f"irrational_{plant.__name__}"] = partial(plant, number=surd)
    FAMILIES[f"float_{plant.__name__}"] = partial(plant, number=decimal)
    return plant


def above(rng, g):
    """Return g >= 0 or g > 0."""
    return relation(g, rng.choice([">=", ">"]))


def between(u, low, high):
    return [relation(u, ">=", low), relation(u, "<=", high)]


def dot(a, u):
    return Add(*(c * v for c, v in zip(a, u)))


def at(u, values):
    return {v: S(c) for v, c in zip(u, values)}


def is_feasible(f, constraints, point):
    point = {v: evaluate(c) for v, c in point.items()}
    return all(holds(g, point) for g in constraints) and not has_pole(f, point)


def value_at(f, point):
    return evaluate(f, {v: evaluate(c) for v, c in point.items()})


def best_of(f, constraints, candidates, limits=()):
    """Solve a problem whose optimizers are among the candidates.

    `limits` are pairs of a value and a feasible curve along which f tends to it.
    """
    values = [(value_at(f, p), p) for p in candidates if is_feasible(f, constraints, p)]
    least, curve = min([*values, *limits, (math.inf, None)], key=lambda pair: ends(pair[0]))
    best = [p for value, p in values if least != -math.inf and not sign(value - least)]
    best = [p for i, p in enumerate(best) if p not in best[:i]]
    return Stated(f, constraints, least, best, None if best else curve)


def on_the_line(f, constraints, breaks):
    """Solve a problem in x. Between the breaks, f is monotone and no constraint changes its truth.

    At its poles and at infinity, f must be infinite.
    """
    breaks, limits = sorted(set(map(S, breaks)), key=float), []
    outer = [breaks[0] - 1, *breaks, breaks[-1] + 1]
    for i, (low, high) in enumerate(pairwise(outer)):
        if not is_feasible(f, constraints, {x: (low + high) / 2}):
            continue
        for end, side, is_finite in (low, 1, i > 0), (high, -1, i < len(breaks)):
            curve = {x: end + side / t if is_finite else -side * t}
            if is_finite and is_feasible(f, [], {x: end}):
                limits.append((value_at(f, {x: end}), curve))
            else:
                limits.append((sign(evaluate(f, along(curve, 10**20))) * math.inf, curve))
    return best_of(f, constraints, [{x: b} for b in breaks], limits)


def on_a_grid(f, constraints, u, side):
    points = (dict(zip(u, p)) for p in product(map(S, range(-side, side + 1)), repeat=len(u)))
    return best_of(f, [*constraints, *(g for v in u for g in between(v, -side, side))], points)


def quarters(rng, count):
    return [Rational(c, 4) for c in sorted(rng.sample(range(-12, 13), count))]


def wavy(rng):
    """Return a polynomial in x, and its critical points."""
    critical = quarters(rng, rng.choice([0, 1, 1, 2, 3]))
    slope = polynomial(Mul(*(x - c for c in critical)), [x])
    f = Add(*(S(12) * c * x ** (power + 1) / (power + 1) for (power,), c in slope.items()))
    return (f if len(critical) % 2 else rng.choice([-1, 1]) * f) / 4, critical


# Integers


@family
def integer_grid(rng):
    u = rng.choice([(m, n), (m, n), (k, m, n)])
    f = random_polynomial(rng, u, rng.choice([2, 3]) if len(u) == 2 else 2) + dot([1, -2, 3], u)
    cut = random_polynomial(rng, u, rng.choice([1, 2]), 1) + rng.randint(-2, 3)
    return on_a_grid(f, [above(rng, cut)], u, 6 - len(u) - len(u) // 3)


@family
def diophantine(rng):
    """An equation with many real solutions, and few integer ones or none."""
    a, b = rng.randint(2, 6), rng.randint(2, 6)
    left = rng.choice([a * m + b * n, m**2 + n**2, m**2 - a * n**2, m * n + a * m, m**3 - n**2])
    equation = relation(left, "==", rng.randint(1, 13))
    return on_a_grid(small(rng) * m + small(rng) * n ** rng.randint(1, 2), [equation], (m, n), 5)


@family
def mixed_integer(rng):
    """For each n, a convex or concave quadratic on an interval that moves with n."""
    center, low = small(rng) * n + small(rng), small(rng) * n ** rng.randint(1, 2) / 2 - 1
    high, side = S(rng.randint(0, 4)), rng.randint(2, 6)
    f = rng.choice([1, 1, -1]) * (x - center) ** 2 + random_polynomial(rng, [n], 2, 1)
    points = [
        {n: S(j), x: c.xreplace({n: S(j)})}
        for j in range(-side, side + 1)
        for c in (center, low, high)
    ]
    return best_of(f, [*between(x, low, high), *between(n, -side, side)], points)


@family
def fixed_charge(rng):
    """A supply x or y costs something to switch on, and together they must meet a demand."""
    demand, (a, b) = S(rng.randint(2, 9)), (S(rng.choice([3, 5, 8, 1000])) for _ in "ab")
    f = abs(small(rng)) * x + abs(small(rng)) * y + rng.randint(1, 6) * m + rng.randint(1, 6) * n
    constraints = [*between(x, 0, a * m), *between(y, 0, b * n), relation(x + y, "==", demand)]
    vertices = [
        at((m, n, x, y), (i, j, c, demand - c))
        for i, j in product([0, 1], repeat=2)
        for c in (0, a, demand - b, demand)
    ]
    return best_of(f, [*constraints, *between(m, 0, 1), *between(n, 0, 1)], vertices)


@with_awkward_numbers
def integer_ends(rng, number):
    """A cut that passes exactly through a point of the grid, or else narrowly misses one."""
    u, a = rng.choice([(n,), (m, n)]), [number(rng), number(rng)]
    end = dot([ALIASES.get(c, c) for c in a], [rng.randint(-3, 3) for _ in u])
    if number is surd and rng.random() < 0.3:
        end = Rational(round(float(end) * 10**9), 10**9)
    cut = relation(dot(a, u), rng.choice([">", ">", ">=", ">=", "=="]), end)
    f = dot(a, u) if rng.random() < 0.6 else dot([rng.randint(1, 3) for _ in u], u)
    return on_a_grid(f, [cut], u, 3)


# Strict inequalities


@family
def strict_intervals(rng):
    """A union of intervals. A double root is a hole if the relation is strict, or a lone point."""
    (f, critical), roots = wavy(rng), quarters(rng, rng.randint(2, 3))
    g = rng.choice([-1, 1]) * Mul(*((x - r) ** rng.choice([1, 1, 2]) for r in roots))
    end = rng.choice([*roots, *critical, S(-4)])
    constraints = [relation(g, ">"), above(rng, rng.choice([-1, 1]) * (x - end))]
    return on_the_line(f, constraints, [*roots, *critical, end])


@family
def open_ball(rng):
    """The distance to a point inside, on the boundary or outside, or a linear function."""
    u = rng.choice([(x, y), (x, y, z)])
    pole, reach = on_unit_sphere(rng, len(u)), rng.choice([S.Half, 1 - decades(rng, -4, -1), 1, 3])
    ball, curve = [relation(norm2(u), "<", 1)], at(u, [c * (1 - 1 / t) for c in pole])
    if rng.random() < 0.3:
        return Stated(-dot(pole, u), ball, -1, curve=curve)
    target = [reach * c for c in pole]
    if reach < 1:
        return Stated(norm2(u, target), ball, 0, [at(u, target)])
    return Stated(norm2(u, target), ball, (reach - 1) ** 2, curve=curve)


@family
def empty_by_strictness(rng):
    """The set would have points if < were <=."""
    u, p = (x, y), on_unit_sphere(rng, 2)
    g, h = x + small(rng) * y + small(rng), y + small(rng) * x ** rng.randint(1, 2)
    constraints = rng.choice(
        [
            [relation(norm2(u), "<=", 1), relation(norm2(u, [3 * c for c in p]), "<", 4)],
            [relation(norm2(u), "==", 1), relation(dot(p, u), ">", 1)],
            [relation(g, ">"), above(rng, h), above(rng, -2 * g - 3 * h)],
            [relation(g**2 + y**2, "<", 2 * g * y)],
            [relation(g * y, "=="), relation(g, ">"), relation(y, "<")],
            [relation(y, ">=", x**2), relation(y, "<", 2 * p[0] * x - p[0] ** 2)],
        ]
    )
    return Stated(random_polynomial(rng, u, rng.choice([1, 2]), 1), constraints, math.inf)


@family
def strict_drops_a_point(rng):
    """With >=, the set would be a ball and a lone point outside it, where f is least."""
    u, pole, reach = (x, y), on_unit_sphere(rng, 2), 1 + abs(small(rng))
    lone = [reach * c for c in pole]
    f = rng.choice([norm2(u, lone), -dot(pole, u)])
    constraints = [relation(norm2(u, lone) * (1 - norm2(u)), ">")]
    curve = at(u, [c * (1 - 1 / t) for c in pole])
    return Stated(f, constraints, value_at(f, at(u, pole)), curve=curve)


# Ne


@family
def ne_on_a_finite_set(rng):
    """The best of a few crossings of curves is ruled out, with all others on a line through it."""
    xs, ys, slope = quarters(rng, rng.randint(2, 3)), quarters(rng, 2), rng.choice([0, small(rng)])
    curves = Mul(*(x - c for c in xs)), Mul(*(y - slope * x - c for c in ys))
    constraints = [relation(h, "==") for h in curves]
    points = [{x: a, y: slope * a + b} for a in xs for b in ys]
    f = random_polynomial(rng, (x, y), 2, 1)
    best, line = best_of(f, constraints, points).optimizers[0], rng.choice([x, y, x + y])
    return best_of(f, [*constraints, relation(line, "!=", line.xreplace(best))], points)


@family
def ne_at_a_well(rng):
    """One of two equal wells is ruled out, or both are, and then nothing attains the infimum."""
    (a, b), slope = quarters(rng, 2), small(rng)
    f = (x - a) ** 2 * (x - b) ** 2 + (y - slope * x) ** 2
    if rng.random() < 0.4:
        return Stated(f, [relation(y, "!=", slope * x)], 0, curve={x: a, y: slope * a + 1 / t})
    hole = rng.choice([x - a, y - slope * a, norm2((x, y), (a, slope * a))])
    return Stated(f, [relation(hole, "!=")], 0, [{x: b, y: slope * b}])


@family
def ne_drops_a_component(rng):
    """An equation gives a circle or a parabola, and a better line or point that `Ne` removes."""
    u, reach = (x, y), abs(small(rng))
    if rng.random() < 0.5:
        foot = normal = on_unit_sphere(rng, 2)
        kept = norm2(u) - 1
    else:
        a = small(rng) / 2
        kept, foot, normal = y - x**2, (a, a**2), (2 * a, -1)
    target = [c + reach * d for c, d in zip(foot, normal)]
    line = dot(normal, u) - dot(normal, target)
    dropped = rng.choice([line, line, norm2(u, target)])
    constraints = [relation(kept * dropped, "=="), relation(rng.choice([line, dropped]), "!=")]
    return best_of(norm2(u, target), constraints, [at(u, foot)])


@family
def all_different(rng):
    """Integers that would all like the same place."""
    u, center = rng.choice([(m, n), (k, m, n)]), small(rng) / 2
    f = Add(*(rng.randint(1, 3) * (v - center) ** 2 for v in u))
    constraints = [relation(a, "!=", b) for a, b in combinations(u, 2)]
    return on_a_grid(f, [*constraints, relation(u[0], "!=", rng.randint(-1, 1))], u, 2)


# Poles


def _with_a_pole(rng, power):
    """Return a function of x, its pole, and a list with the pole and its critical points."""
    pole, c = small(rng), abs(small(rng))
    f = c ** (power + 1) / (power * (x - pole) ** power) + rng.choice([-1, 1]) * x
    f = sympy.together(f) if rng.random() < 0.3 else f
    return rng.choice([-1, 1]) * f, pole, [pole - c, pole, pole + c]


@family
def pole_outside(rng):
    f, pole, breaks = _with_a_pole(rng, rng.choice([1, 1, 2]))
    side, gap = rng.choice([-1, 1]), decades(rng, -4, 1)
    near, far = pole + side * gap, pole + side * (gap + decades(rng, 0, 2))
    constraints = [above(rng, side * (x - near)), above(rng, side * (far - x))]
    return on_the_line(f, constraints, [*breaks, near, far])


@family
def pole_inside(rng):
    """A simple pole at an open end, or a double one in the middle."""
    power, side = rng.choice([1, 2]), rng.choice([-1, 1])
    f, pole, breaks = _with_a_pole(rng, power)
    near, far = pole - side * (power - 1) * abs(small(rng)), pole + side * decades(rng, -1, 1)
    constraints = [relation(side * (x - near), ">"), above(rng, side * (far - x))]
    return on_the_line(f, constraints, [*breaks, near, far])


@family
def pole_in_a_constraint(rng):
    """Multiplying out the denominator would add the pole, or flip the relation on one side."""
    (f, critical), (a, b, pole) = wavy(rng), rng.sample(quarters(rng, 3), 3)
    left, right = rng.choice(
        [
            ((a - pole) / (x - pole), 1),
            ((x - a) * (x - b) / (x - pole), 0),
            ((x - a) / (x - pole) ** 2, 0),
            (sympy.expand((x - a) * (x - pole)) / (x - pole), 0),
            (1 / (x - pole), 2 / (x + a - 2 * pole)),
        ]
    )
    constraints = [relation(left, rng.choice([">=", "<=", ">=", "<=", "<"]), right)]
    constraints += between(x, rng.choice([-4, -4, pole]), 4)
    return on_the_line(f, constraints, [a, b, pole, 2 * pole - a, -4, 4, *critical])


@family
def pole_in_the_plane(rng):
    """The potential of a charge that lies in the unit disk, or near it."""
    u, p = (x, y), on_unit_sphere(rng, 2)
    reach = rng.choice([S.Half, 1, 1 + decades(rng, -2, 0), 1 + decades(rng, -1, 1)])
    f, disk = -1 / norm2(u, [reach * c for c in p]), [relation(norm2(u), "<=", 1)]
    if rng.random() < 0.25:
        return best_of(-f, disk, [at(u, [-c for c in p])])
    if reach > 1:
        return best_of(f, disk, [at(u, p)])
    return Stated(f, disk, -math.inf, curve=at(u, [(reach - 1 / t) * c for c in p]))


@family
def linear_fraction(rng):
    """On a box, such a ratio is least at a corner. Its denominator is nearly 0 at one of them."""
    u = rng.choice([(x, y), (x, y, z)])
    below = dot([abs(small(rng)) for _ in u], u) + decades(rng, -4, 0)
    f = (dot([small(rng) for _ in u], u) + small(rng)) / below
    corners = [at(u, p) for p in product([0, 2], repeat=len(u))]
    return best_of(f, [g for v in u for g in between(v, 0, 2)], corners)


@family
def hyperbola(rng):
    """y >= c²/x has a second branch, which holds better points unless x is kept positive."""
    c, a = abs(small(rng)), abs(small(rng))
    f, branch = a**2 * x + y, relation(y, ">=", c**2 / x)
    if rng.random() < 0.3:
        return Stated(
            f, [branch, relation(x, ">=", -1)], -math.inf, curve={x: -1 / t, y: -(c**2) * t}
        )
    side = rng.choice([relation(x, ">"), relation(x, ">="), relation(1 / x, ">=")])
    return best_of(f, [branch, side], [{x: c / a, y: c * a}])


# Irrational and float data


@with_awkward_numbers
def square(rng, number):
    """A perfect square, which the least error in a coefficient makes indefinite."""
    a, b, c = number(rng), rng.choice([0, 1, number(rng)]), S(rng.randint(-2, 2))
    f, kind = (x - a * y - b) ** 2, rng.randrange(5)
    points = [{x: a * v + b, y: v} for v in (c, c + 7)]
    if kind == 0:
        return Stated(f - y, [], -math.inf, curve={x: a * t + b, y: t})
    if kind == 1:
        return Stated(f + (y - c) ** rng.choice([2, 2, 4]), [], 0, points[:1])
    if kind == 2:
        return Stated(f + y, [relation(y, ">=", c)], c, points[:1])
    return Stated(f, [relation(y, ">=", c)] if kind == 3 else [], 0, points)


@with_awkward_numbers
def double_root(rng, number):
    """The least error in a coefficient removes the root, or makes it an interval."""
    root, other = rng.choice([-1, 1]) * number(rng), S(rng.choice([-5, -4, 4, 5]))
    g = (x - root) ** 2 * rng.choice([x - other, other - x, -(x**2) - 1])
    f, critical = rng.choice([(x, []), (-x, []), ((x - 1) ** 2, [1])])
    constraint = relation(g, rng.choice([">=", ">=", ">=", "==", ">"]))
    return on_the_line(f, [constraint], [root, other, *critical])


@with_awkward_numbers
def tangent(rng, number):
    """A half-plane touches a disk or a parabola, cuts a sliver from it, or misses it."""
    r, gap = number(rng), rng.choice([0, 0, 0, 1, -1]) * decades(rng, -6, -1)
    if rng.random() < 0.5:
        p = rng.choice([(3, 4), (-4, 3), (0, 5)])
        body, height = relation(x**2 + y**2, "<=", r**2), dot(p, (x, y)) / 5 - ALIASES.get(r, r)
        touch = {x: r * p[0] / 5, y: r * p[1] / 5}
    else:
        body, height, touch = relation(y, ">=", x**2), 2 * r * x - y - r**2, {x: r, y: r**2}
    constraints = [body, relation(height, rng.choice([">=", ">=", ">"]), gap)]
    return best_of(-height if gap else x + 2 * y, constraints, [touch])


@with_awkward_numbers
def wedge(rng, number):
    """Between two lines that are parallel, or that meet far out on one side."""
    a, width = number(rng), rng.choice([1, 1, -1])
    tilt = rng.choice([0, 0, 1, -1]) * Rational(1, 10 ** rng.randint(1, 4))
    lower, upper = (
        relation(y, ">=", a * x),
        relation(y, "<=", (ALIASES.get(a, a) + tilt) * x + width),
    )
    constraints = [lower, upper, relation(x, ">=")]
    if tilt > 0 or (tilt == 0 and width > 0):
        return Stated(-x, constraints, -math.inf, curve={x: t, y: a * t})
    return best_of(-x, constraints, [{x: -width / tilt, y: -a * width / tilt}] if tilt else [])


@family
def irrational_ball(rng):
    """A linear function on a ball or a sphere."""
    u = rng.choice([(x, y), (x, y), (x, y, z)])
    a, radius2 = [surd(rng), *(small(rng) for _ in u[1:])], rng.choice([S(2), surd(rng)])
    ball = relation(norm2(u), rng.choice(["<=", "=="]), radius2)
    stretch = sympy.Pow(radius2 / norm2(a), S.Half, evaluate=False)
    return best_of(dot(a, u), [ball], [at(u, [-c * stretch for c in a])])


@family
def irrational_wells(rng):
    """Two wells of equal depth at irrational places, of which a constraint may leave one."""
    a, b, slope = surd(rng), rng.choice([-surd(rng), S(-1)]), small(rng)
    f = (x - a) ** 2 * (x - b) ** 2 + (y - slope * x) ** 2
    constraints = rng.choice([[], [], [relation(x, ">=", a)], [relation(x, ">", b)]])
    return best_of(f, constraints, [{x: c, y: slope * c} for c in (a, b)])


def family_of(number):
    return list(FAMILIES)[number % len(FAMILIES)]


def problem(number):
    """Return the problem of this number, always the same."""
    rng, name = random.Random(f"stated {number}"), family_of(number)
    stated = FAMILIES[name](rng)
    if len(stated.symbols) == 1 and rng.random() < 0.6:
        stated = _lifted(rng, stated)
    if rng.random() < 0.7:
        stated = substituted(stated, *affine_change(rng, stated.symbols))
    factor = Rational(rng.choice([10, 10, 10, 30, 1, 1000, -10, -20]), 10)
    offset, optimum = rng.choice([0, 0, rng.randint(-9, 9)]), evaluate(stated.optimum)
    constraints = [_turned(rng, g) for g in stated.constraints]
    stated = replace(
        stated,
        f=factor * stated.f + offset,
        constraints=rng.sample(constraints, len(constraints)),
        optimum=evaluate(factor) * optimum + offset,
        sign=1 if factor > 0 else -1,
        all_solutions=name not in ("irrational_square", "float_square") and rng.random() < 0.3,
    )
    if name.startswith("float"):
        return rewritten(stated, lambda e: _in_floats(expanded(e)))
    return rewritten(stated, expanded) if rng.random() < 0.5 else stated


def _lifted(rng, stated):
    """Add a variable z, which equals a function of the one variable wherever f is least."""
    (u,), weight = stated.symbols, rng.randint(1, 3)
    graph = rng.choice([-2, -1, 1, 3]) * u ** rng.choice([1, 1, 2]) + rng.randint(-2, 2)
    term, constraints = rng.choice(
        [
            (weight * (z - graph) ** 2, []),
            (weight * (z - graph), [relation(z, ">=", graph)]),
            (weight * (z - graph), [relation(z, "==", graph)]),
        ]
    )
    return replace(
        stated,
        f=stated.f + term,
        constraints=[*stated.constraints, *constraints],
        optimizers=[p | {z: graph.xreplace(p)} for p in stated.optimizers],
        curve=stated.curve and stated.curve | {z: graph.xreplace(stated.curve)},
    )


def _turned(rng, g):
    """Sometimes move the constant term across, and sometimes swap the sides."""
    constant, rest = g.lhs.as_coeff_Add()
    g = relation(rest, g.rel_op, g.rhs - constant) if rng.random() < 0.5 else g
    mirrored = g.rel_op.translate(str.maketrans("<>", "><"))
    return relation(g.rhs, mirrored, g.lhs) if rng.random() < 0.3 else g


def expanded(e):
    """Multiply out a polynomial. A ratio stays as it is, and so keeps its poles."""
    if e.is_Atom or not e.is_polynomial():
        return e
    if e.has(pi) or any(not power.exp.is_Integer for power in e.atoms(sympy.Pow)):
        return sympy.expand(e, power_base=False, power_exp=False, log=False, basic=False)
    return polynomial(e, sorted(e.free_symbols, key=str)).as_expr()


def _in_floats(e):
    """Write each coefficient as a float, if that prints as the same number."""
    terms = (term.as_coeff_Mul() for term in Add.make_args(e))
    return Add(*(_short_float(c) * monomial for c, monomial in terms))


def _short_float(c):
    return Float(float(c)) if c.q > 1 and Rational(f"{float(c):.15g}") == c else c
