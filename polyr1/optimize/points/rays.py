"""Guessing curves x(t) = base + c·tʷ that stay feasible, and along which f falls for ever."""

from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain, product

import numpy as np

from polyr1.algebra.box import linear_system
from polyr1.algebra.polynomial import ONE, Polynomial, factors
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled, Scaling, unit_of
from polyr1.algebra.substitution import solved_for
from polyr1.errors import LimitError
from polyr1.optimize.points.local import Polisher
from polyr1.sdp.linear import NONNEGATIVE, solve_linear
from polyr1.support.arrays import Array, Vector
from polyr1.support.resources import Deadline
from polyr1.verify.evidence import Ray
from polyr1.verify.rays import verified_ray

Curve = list[Polynomial]  # each coordinate as a polynomial in t and 1/t, the variables 0 and 1

MAX_MATRIX_SIDE = 5  # a matrix inequality is checked by all its principal minors
MAX_FORM_VARIABLES, FORM_STARTS = 12, 3
FEW_VARIABLES, MAX_EDGES = 4, 8
WEIGHT_DRAWS, COEFFICIENT_DRAWS = 150, 48


def falling_curves(
    scaled: Scaled, feasible: Sequence[Vector], far: Sequence[Vector], seed: int
) -> Iterator[Ray | None]:
    """For each guess, yield the ray that the gate makes of it, or None."""
    problem, scaling = scaled.problem, scaled.scaling
    if (side := max(map(len, problem.matrices), default=0)) > MAX_MATRIX_SIDE:
        return
    problem = replace(
        problem, inequalities=(*problem.inequalities, *problem.minors(side)), matrices=()
    )
    bases = [np.zeros(problem.count), *(scaling.to_z(x) for x in feasible[:3])]
    directions = [scaling.to_z(x) for x in far[:6]]
    lift = [scaling.in_z(Polynomial.variable(i)) for i in range(problem.count)]

    def rays(curves: Iterator[Curve], solved: dict[int, Polynomial]) -> Iterator[Ray | None]:
        for curve in curves:
            images = dict(enumerate(curve))
            images |= {i: p.substitute(images) for i, p in solved.items()}
            if _falls(problem.objective.substitute(images)) or problem.divisor.degree:
                yield verified_ray(scaled.original, [p.substitute(images) for p in lift])
            else:
                yield None

    with suppress(LimitError):  # the substitutions may grow too large
        for reduced, solved in _reductions(problem) if problem.count <= FEW_VARIABLES else ():
            yield from filter(None, rays(_along_edges(reduced, bases[:2][-1], solved), solved))
            yield None
        for reduced, solved in _reductions(problem):
            directions = _steepest(reduced, seed) + directions
            guesses = _guesses(reduced, bases, directions, np.random.default_rng(seed))
            yield from rays(chain(_toward_poles(scaled, feasible), guesses), solved)


def _falls(f: Polynomial) -> bool:
    """Return whether some growing term is negative. That is quicker to see in z than in x."""
    return any(c < 0 and 2 * word.count(0) > len(word) for word, c in f.terms.items())


def _reductions(problem: Problem) -> Iterator[tuple[Problem, dict[int, Polynomial]]]:
    """Solve equalities for a variable; then also follow f's valleys, or a constraint's edge."""
    valleys = [problem.objective.derivative(i) for i in range(min(problem.count, 20))]
    edges = [*problem.inequalities[:MAX_EDGES]]
    if problem.count <= FEW_VARIABLES:
        edges = _pieces(problem.constraints)
    for extra in [], valleys, *([g] for g in edges):
        solved: dict[int, Polynomial] = {}
        for equation in (*problem.equalities, *extra):
            h = equation.substitute(solved)
            lone = [(i, p) for i in sorted(h.variables) if (p := solved_for(h, i)) is not None]
            if image := dict(lone[-1:]):
                solved = {i: p.substitute(image) for i, p in solved.items()} | image
        if solved or not extra:
            yield problem.mapped(lambda p, images=solved: p.substitute(images)), solved  # type: ignore[misc]


def _pieces(polynomials: Sequence[Polynomial]) -> list[Polynomial]:
    return [*dict.fromkeys(b for g in polynomials for b, _ in factors(g)[1])][:MAX_EDGES]


def _along_edges(problem: Problem, base: Vector, solved: Container[int]) -> Iterator[Curve]:
    """Yield the axes, lines into a pole b = 0, and hyperbolas a + b·xᵢ = 0, where b is linear."""
    start, t = _curve(base, 0 * base, 0 * base.astype(int), 1), [*map(Polynomial.variable, (0, 1))]

    def line(b: Polynomial, value: Polynomial) -> Curve:
        j = max(b.variables)
        moved = start[j] + (value - b.substitute(dict(enumerate(start)))) * (1 / b[(j,)])
        return [*start[:j], moved, *start[j + 1 :]]

    for sign in 1, -1:
        axes = (Polynomial.variable(i) for i in range(problem.count) if i not in solved)
        yield from (line(b, t[0] * sign) for b in axes)
        yield from (line(b, t[1] * sign) for b in _pieces([problem.divisor]) if b.degree == 1)
    for g, i in product(_pieces(problem.constraints), range(problem.count)):
        if (b := g.derivative(i)).degree == 1 and i not in b.variables:
            for sign, k in product((1, -1), (0, 1)):
                curve = line(b, t[k] * sign)
                a = (g - b * Polynomial.variable(i)).substitute(dict(enumerate(curve)))
                for inside in (0, 1, -1) if problem.strict else (0,):
                    on_edge = (t[1] ** 3 * inside - a) * t[1 - k] * sign
                    yield [*curve[:i], on_edge, *curve[i + 1 :]]


def _guesses(
    problem: Problem, bases: list[Vector], far: list[Vector], rng: np.random.Generator
) -> Iterator[Curve]:
    n = problem.count
    directions = [z / np.abs(z).max() for z in far if z.any()] + _recession_directions(problem)
    for direction, base, denominator in product(directions, bases, (1, 30, 10**6, 10**14)):
        yield _curve(base, direction, np.ones(n, dtype=int), denominator)
    for draw in range(WEIGHT_DRAWS):
        weights = (
            rng.choice([-2, -1, 0, 0, 1, 1, 1, 2, 2, 3, 4], n) if draw else np.ones(n, dtype=int)
        )
        sizes = rng.choice([0, 1, 1, 1, 1, 2, 0.5, 8, 0.125], (COEFFICIENT_DRAWS, n))
        sizes[: COEFFICIENT_DRAWS // 4] = 1
        c = sizes * rng.choice([-1, 1], sizes.shape)
        promising = _leading_signs(problem.objective, weights, c, least_power=1) < 0
        for k, g in enumerate(problem.constraints):
            if promising.any():
                signs = _leading_signs(g, weights, c)
                promising &= signs >= 0 if k < len(problem.inequalities) else signs == 0
        for coefficients in c[promising][:2]:
            yield _curve(np.zeros(n), coefficients, weights, 8)


def _toward_poles(scaled: Scaled, feasible: Sequence[Vector]) -> Iterator[Curve]:
    """Yield lines that run, as 1/t does, into the zero of the divisor next to the best point."""
    if scaled.problem.floor or not feasible:
        return
    polisher, n = Polisher(scaled), scaled.problem.count
    with np.errstate(all="ignore"):
        points = sorted(map(scaled.scaling.to_z, feasible), key=polisher.f)
    near = [*map(Fraction, scaled.scaling.to_x(points[0]).tolist())]
    simple = (np.array([float(c.limit_denominator(most)) for c in near]) for most in (100, 10**4))
    rounded = (np.round(points[0] * grid) / grid for grid in (1, 8, 1000, 10**6))
    for pole in *map(scaled.scaling.to_z, simple), *rounded:
        for direction in polisher.inward(pole), points[0] - pole, *(z - pole for z in points[-3:]):
            if direction.any():
                yield _curve(pole, direction / np.abs(direction).max(), np.full(n, -1), 30)


def _steepest(problem: Problem, seed: int) -> list[Vector]:
    """Return directions in which f's leading form is least and the constraints' forms allow."""
    n = problem.count
    if not 1 < n <= MAX_FORM_VARIABLES or problem.objective.degree < 2:
        return []
    forms = replace(problem, divisor=ONE).mapped(Polynomial.leading_form)
    forms = replace(forms, equalities=(*forms.equalities, Polynomial.squared_norm(range(n)) - 1))
    polisher = Polisher(Scaled(forms, Scaling.identity(n)))
    starts = np.random.default_rng(seed).normal(size=(FORM_STARTS, n))
    ends = [z for start in starts for z in polisher.polish(start, Deadline())[:1]]
    return [sign * z for z in ends if polisher.f(z) < 1e-12 for sign in (1, -1)]


def _recession_directions(problem: Problem) -> list[Vector]:
    """Return the direction that the linear constraints allow and f's linear part likes best."""
    A, _ = linear_system([g for g in problem.inequalities if g.degree == 1], problem.count)
    (slope,), _ = linear_system(
        [problem.objective * (1 / unit_of(problem.objective))], problem.count
    )
    vertex = solve_linear(slope, A, NONNEGATIVE, (-1, 1))
    return [vertex.x] if vertex and slope @ vertex.x < 0 else []


def _leading_signs(p: Polynomial, weights: Array, c: Array, least_power: float = -np.inf) -> Array:
    """Return the sign of p at c·tʷ for large t, for each row of c, in floating point."""
    powers = np.append(weights, 0)[p.words].sum(axis=1)
    terms = p.coefficients * np.c_[c, np.ones(len(c))][:, p.words].prod(axis=2)
    signs = np.zeros(len(c))
    for power in np.unique(powers[powers >= least_power]):
        part = terms[:, powers == power]
        total = part.sum(axis=1)
        signs = np.where(np.abs(total) > 1e-13 * np.abs(part).sum(axis=1), np.sign(total), signs)
    return signs


def _curve(base: Vector, c: Vector, weights: Array, denominator: int) -> Curve:
    def short(value: float, most: int) -> Fraction:
        return Fraction(float(value)).limit_denominator(most)

    return [
        Polynomial({(int(w < 0),) * abs(w): short(size, denominator)}) + ONE * short(start, 10**6)
        for start, size, w in zip(base, c, weights.tolist())
    ]
