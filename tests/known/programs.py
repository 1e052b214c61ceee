"""Programs with unknowns and problems on measures whose answers are known, and their grader."""

import math
import random
from dataclasses import dataclass, field
from itertools import count, product

import sympy
from sympy import Eq, Ge, Rational

import polyr1
from polyr1 import ForAll, Measure, generic_polynomial
from tests.known import examiner
from tests.known.generator import problem
from tests.known.grader import Grade
from tests.known.known import TOL, t
from tests.known.pieces import decades, norm2, random_polynomial, small


@dataclass(frozen=True)
class Program:
    """Minimize the objective. The optimum is inf if nothing is feasible, and -inf if unbounded.

    `points` are where the statements are tight or likely to fail. `conditions` are relations
    among the unknowns that the statements imply.
    """

    statements: list
    objective: sympy.Expr | None
    optimum: object
    points: list = field(default_factory=list)
    is_on_measures: bool = False
    conditions: list = field(default_factory=list)


def a_minimum(rng):
    """Return one of the problems for `minimize`, with a polynomial objective."""
    for number in count(rng.randrange(10**6)):
        known = problem(number)
        if known.call in ("minimize", "maximize") and known.f.is_polynomial():
            return known, known.sign * known.f, known.sign * known.optimum


def restated(rng):
    """The greatest t below a polynomial."""
    known, f, least = a_minimum(rng)
    statement = ForAll(known.symbols, Ge(f, t, evaluate=False), known.constraints)
    return Program([statement], -t, -least, [dict(zip(known.symbols, p)) for p in known.optimizers])


def restated_on_measures(rng):
    """The least mean of a polynomial."""
    known, f, least = a_minimum(rng)
    mu = Measure(known.symbols, known.constraints)
    return Program([Eq(mu(1), 1)], mu(f), least, is_on_measures=True)


def coordinates(rng, n):
    """Return symbols, plain coordinates in them, and the map from those back to the symbols."""
    symbols = sympy.symbols("x y z")[:n]
    scales = [decades(rng, -2, 2) if rng.random() < 0.5 else 1 for _ in symbols]
    shifts = [rng.choice([0, 0, small(rng), 10 * small(rng)]) for _ in symbols]
    plain = [x / s - c for x, s, c in zip(symbols, scales, shifts)]
    return (
        symbols,
        plain,
        lambda u: {x: s * (v + c) for x, s, v, c in zip(symbols, scales, u, shifts)},
    )


def complementary(rng):
    """Return a nonnegative polynomial, atoms at its zeros, and other polynomials of its degree."""
    symbols, u, back = coordinates(rng, rng.choice([1, 2, 2, 3]))
    zeros = [[small(rng) / 3 for _ in u] for _ in range(2)]
    where = rng.choice(
        [[], [norm2(u) <= 4], [g for v in u for g in (v <= 1, v >= -1)], [u[0] >= -1]]
    )
    parts = [
        random_polynomial(rng, u, rng.choice([2, 3, 4])) * decades(rng, -2, 2)
        for _ in range(rng.randint(1, 5))
    ]
    atoms = [(abs(small(rng)), back(z)) for z in zeros]
    return symbols, where, norm2(u, zeros[0]) * norm2(u, zeros[1]), atoms, parts


def integral(p, atoms):
    return sum(weight * p.xreplace(point) for weight, point in atoms)


def planted(rng):
    """Several unknowns. The atoms show that nothing beats the planted values."""
    symbols, where, f, atoms, parts = complementary(rng)
    unknowns, best = sympy.symbols(f"a:{len(parts)}"), [small(rng) for _ in parts]
    claim = Ge(f + sum((a - b) * p for a, b, p in zip(unknowns, best, parts)), 0, evaluate=False)
    objective = sum(a * integral(p, atoms) for a, p in zip(unknowns, parts))
    optimum = objective.xreplace(dict(zip(unknowns, best)))
    statements, points = [ForAll(symbols, claim, where)], [point for _, point in atoms]
    if rng.random() < 0.3:
        return Program([*statements, objective <= optimum - decades(rng, -5, 0)], None, math.inf)
    return Program(statements, objective, optimum, points)


def planted_on_measures(rng):
    """The dual of the above: f has no integral below 0, and the atoms give it 0."""
    symbols, where, f, atoms, parts = complementary(rng)
    mu, mixed = Measure(symbols, where), sum(small(rng) * p for p in parts)
    constraints = [Eq(mu(p), integral(p, atoms)) for p in [sympy.S.One, *parts]]
    if rng.random() < 0.3:
        too_low = mu(f + mixed) <= integral(mixed, atoms) - decades(rng, -5, 0)
        return Program([*constraints, too_low], None, math.inf, is_on_measures=True)
    return Program(constraints, mu(f + mixed), integral(mixed, atoms), is_on_measures=True)


def approximation(rng):
    """By Chebyshev's theorem, uⁿ is approximated on [-1, 1] to within 2^(1 - n) and no better."""
    (x,), (u,), back = coordinates(rng, 1)
    n, size = rng.randint(2, 7), decades(rng, -3, 3)
    error = size * u**n + random_polynomial(rng, [u], n - 1) - generic_polynomial([x], n - 1)
    where = rng.choice([[u**2 <= 1], [u >= -1, u <= 1]])
    points = [back([Rational(k, 8)]) for k in range(-8, 9)]
    return Program(
        [ForAll([x], s * error <= t, where) for s in (1, -1)], t, size / 2 ** (n - 1), points
    )


def stability(rng):
    """‖u‖² falls along this flow, unless one direction is made to grow at the equilibrium."""
    symbols, u, back = coordinates(rng, rng.choice([2, 2, 3]))
    turn, rate = (
        random_polynomial(rng, u, rng.choice([1, 2])),
        rng.choice([-1, -1, decades(rng, -3, 0)]),
    )
    field = [-v - v**3 for v in u]
    field[0] += turn * u[1] * u[0] + (rate + 1) * u[0]
    field[1] -= turn * u[0] ** 2
    V = generic_polynomial(symbols, rng.choice([2, 4]), "v")
    change = sum(V.diff(x) * f / v.diff(x) for x, v, f in zip(symbols, u, field))
    statements = [ForAll(symbols, norm2(u) <= V), ForAll(symbols, change <= -norm2(u))]
    points = [back([Rational(k, 100) for k in ks]) for ks in product([-1, 0, 2], repeat=len(u))]
    at_rest = Eq(V.xreplace(back([0] * len(u))), 0)
    return Program([*statements, at_rest], None, math.inf if rate > 0 else 0, points)


def eigenvalue(rng):
    """The least t with t·I - F ⪰ 0, where F's largest eigenvalue reaches a known peak."""
    symbols, u, back = coordinates(rng, rng.choice([1, 2]))
    side, peak, top = rng.choice([2, 3]), small(rng) * decades(rng, -2, 2), [small(rng) for _ in u]
    rows = [[random_polynomial(rng, u, 1) for _ in range(side)] for _ in range(side - 1)]
    R = sympy.Matrix(rows)
    F = (peak - norm2(u, top)) * sympy.eye(side) - R.T * R
    return Program([ForAll(symbols, t * sympy.eye(side) - F)], t, peak, [back(top)])


def tail(rng):
    """Cantelli's inequality: a tail k deviations out holds at most 1/(1 + k²)."""
    (x,), (u,), _ = coordinates(rng, 1)
    k = decades(rng, -1, 1)
    mu, nu = Measure([x], [u >= k]), Measure([x])
    constraints = [Eq(mu(u**j) + nu(u**j), value) for j, value in enumerate([1, 0, 1])]
    return Program(constraints, -mu(1), -1 / (1 + k**2), is_on_measures=True)


FAMILIES = {
    family.__name__: family
    for family in (
        restated,
        planted,
        approximation,
        stability,
        eigenvalue,
        restated_on_measures,
        planted_on_measures,
        tail,
    )
}


def family_of(number):
    return list(FAMILIES)[number % len(FAMILIES)]


def program(number):
    """Return the program of this number, always the same."""
    return FAMILIES[family_of(number)](random.Random(number))


def fault_of(known, result):
    """Return what is false in a result, if anything is."""
    optimum, status = known.optimum, result.status
    if status == "infeasible" and optimum != math.inf:
        return "it is feasible"
    if status == "unbounded" and optimum != -math.inf:
        return "it is bounded"
    if (
        math.isfinite(result.bound)
        and known.objective is not None
        and not Rational(result.bound) <= optimum
    ):
        return f"the bound {result.bound} is past the optimum {optimum}"
    if result.value is None:
        return "there is no value" if status in ("optimal", "feasible") else ""
    values = _exact_moments(known, result) if known.is_on_measures else result.values
    value = sympy.S(known.objective or 0).xreplace(values)
    if not value >= optimum or abs(value - result.value) > 1e-15 * abs(value):
        return f"the value {result.value} is not reached"
    if status == "optimal" and not value - optimum <= TOL * max(1, abs(value)):
        return f"the value {result.value} is not the optimum {optimum}"
    for condition in known.conditions:
        if not condition.func(*(side.xreplace(values) for side in condition.args)):
            return f"the statements need {condition}, which fails at {values}"
    for statement in known.statements:
        claim = getattr(statement, "claim", statement)
        for point in known.points or [{}]:
            at = claim.xreplace(values).xreplace(point)
            if not at.free_symbols and not (
                at.is_positive_semidefinite if at.is_Matrix else at.doit()
            ):
                return f"a statement fails at {point}"
    return ""


def _exact_moments(known, result):
    symbols = set().union(
        *(e.free_symbols for e in [*known.statements, sympy.S(known.objective or 0)])
    )
    atoms = {mu: result.atoms(mu, exact=True) for mu in result.measures}
    for mu, listed in atoms.items():
        assert all(w > 0 and all(g.xreplace(x).doit() for g in mu.support) for w, x in listed)
    return {m: sympy.S(integral(m.measure.monomial(m.word), atoms[m.measure])) for m in symbols}


def solve(known, time_limit=3):
    call = polyr1.solve_moments if known.is_on_measures else polyr1.solve_sos
    return call(known.statements, minimize=known.objective, time_limit=time_limit, progress=False)


def grade(known, result):
    if fault := fault_of(known, result):
        return Grade("false", fault)
    return Grade("open", result.reason) if result.reason else Grade("right")


def examine(known, time_limit=3):
    return examiner.examine(known, time_limit, solve, grade)
