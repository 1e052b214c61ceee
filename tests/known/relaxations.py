"""Relaxations whose value p* and minimum f* are known by construction, and their grader."""

import random
from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Eq, Matrix, Rational, eye, oo, sqrt

import polyr1
from tests.known import examiner
from tests.known.grader import Grade


@dataclass(frozen=True)
class Relaxed:
    """`build` returns a form or a `MomentRelaxation`."""

    build: Callable
    value: sympy.Expr
    minimum: sympy.Expr

    def __str__(self):
        return f"{self.build()}\np* = {self.value}, f* = {self.minimum}"


def integers(rng, rows, columns):
    return Matrix(rows, columns, lambda i, j: rng.randint(-3, 3))


def reflection(rng, n):
    v = Matrix([rng.randint(1, 3) for _ in range(n)])
    return eye(n) - 2 * v * v.T / v.dot(v) if rng.random() < 0.7 else eye(n)


def as_form(rng, B, dims, value, minimum):
    """Reflect both spheres, and move and scale the form."""
    K = sympy.kronecker_product(*(reflection(rng, n) for n in dims))
    shift, scale = Rational(rng.randint(-9, 9), 7), Rational(10) ** rng.randint(-12, 12)
    B = (K * B * K + shift * eye(K.rows)) * scale
    ends = ((end + shift) * scale for end in (value, minimum))
    return Relaxed(lambda: polyr1.BiquadraticForm(B, dims), *ends)


def planted_pairs(rng):
    """Squares that vanish at one to three pairs."""
    dims = rng.randint(3, 4), 3
    pairs = (
        [Matrix([1, *integers(rng, n - 1, 1)]) for n in dims] for _ in range(rng.randint(1, 3))
    )
    P = Matrix.hstack(*Matrix([sympy.kronecker_product(*pair).T for pair in pairs]).nullspace())
    P *= integers(rng, P.cols, rng.choice([P.cols - 1, P.cols + 2]))
    return as_form(rng, P * P.T, dims, 0, 0)


def product_form(rng):
    """(aᵀAa)(bᵀBb) with definite A and B has the product of their least eigenvalues."""
    (A, a), (B, b) = (
        (sympy.diag(Matrix([[k, 1], [1, 2 * k]]), 9), (3 * k - sqrt(k * k + 4)) / 2)
        for k in (rng.randint(1, 4), rng.randint(1, 4))
    )
    return as_form(rng, sympy.kronecker_product(A, B), (3, 3), a * b, a * b)


def chois_form(rng):
    """Nie, Tang and Zhou's last example."""
    B = Matrix(polyr1.CompletionModel(polyr1.examples.choi()).form.exact_matrix())
    return as_form(rng, B, (3, 3), (8 - 2 * sqrt(7)) / 3, 1)


def as_problem(rng, f, constraints, order, value, minimum):
    """Move and scale each variable and the objective, which changes no order's tightness."""
    symbols = sorted(f.free_symbols, key=str)
    far = rng.choice([1, 1, 30])
    moved = {x: x * Rational(2) ** rng.randint(-3, 3) + far * rng.randint(-2, 2) for x in symbols}
    shift, scale = rng.randint(-9, 9), Rational(10) ** rng.randint(-3, 3)
    stated = ((f + shift) * scale).xreplace(moved), [g.xreplace(moved) for g in constraints]
    ends = ((end + shift) * scale for end in (value, minimum))
    return Relaxed(lambda: polyr1.MomentRelaxation(*stated, order), *ends)


def odd_cycle(rng):
    """Order 1 gives -n·cos(π/n) for signs on a cycle (Delorme and Poljak, 1993)."""
    n, order = rng.choice([(3, 1), (3, 2), (5, 1), (4, 1)])
    x = sympy.symbols(f"x:{n}")
    f, least = sum(x[i] * x[i - 1] for i in range(n)), 2 * (n % 2) - n
    value = -n * sympy.cos(sympy.pi / n) if n % 2 and order == 1 else least
    return as_problem(rng, f, [Eq(v**2, 1) for v in x], order, value, least)


def on_an_ellipse(rng):
    """One quadratic constraint leaves no gap, by the S-lemma."""
    (x, y), k, c = sympy.symbols("x y"), rng.randint(1, 9), rng.randint(1, 9)
    f, least = rng.choice([(x * y, -1 / (2 * sqrt(k))), (x + c * y, -sqrt(1 + Rational(c * c, k)))])
    g = rng.choice([sympy.Le, Eq])(x**2 + k * y**2, 1)
    return as_problem(rng, f, [g], rng.randint(1, 2), least, least)


def motzkin(rng):
    """No constant makes it a sum of squares."""
    x, y = sympy.symbols("x y")
    f = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2
    return as_problem(rng, f, [], 3, -oo, -1)


EVERY = planted_pairs, product_form, chois_form, odd_cycle, on_an_ellipse, motzkin
FAMILIES = {family.__name__: family for family in EVERY}


def problem(number):
    return EVERY[number % len(EVERY)](random.Random(f"relaxations {number}"))


def solve(known, time_limit=3):
    return known.build().tightness(time_limit=time_limit)


def examine(known, time_limit=3):
    return examiner.examine(known, time_limit, solve, grade)


def grade(known, result):
    gap = sympy.expand(known.minimum - known.value)
    for name, true in ("value", known.value), ("minimum", known.minimum), ("gap", gap):
        low, high = getattr(result, name)
        if not (low <= true and true <= high):
            return Grade("false", f"the {name} {true} is not between {low} and {high}")
    if result.status == "undecided":
        return Grade("open", result.reason)
    if (
        result.status != ("not_tight" if gap else "tight")
        or result.certify().claim != result.status
    ):
        return Grade("false", f"it is {result.status}, but the gap is {gap}")
    return Grade("right")
