"""Linear maps on symmetric matrices whose forms have a known minimum, and their grader.

A map is written in integers and divisions, so it runs on floats as a user's would, and on
fractions for the grader. Each family has the minimum 0, until a multiple of tr(X)·I moves it.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

import polyr1
from tests.known import examiner
from tests.known.grader import Grade

ROUND_OFF = 1e-13  # of the largest coefficient: what the map loses when it runs on floats


@dataclass(frozen=True)
class Map:
    """The least of bᵀΦ(aaᵀ)b over unit vectors is `minimum`."""

    apply: Callable
    size: int
    minimum: Fraction

    def images(self, number):
        """Return the map's values on a basis, computed in floats or in fractions."""
        e = np.array([[number(int(i == j)) for i in range(self.size)] for j in range(self.size)])
        pairs = [(u, v) for i, u in enumerate(e) for v in e[: i + 1]]
        return np.array([self.apply((np.outer(u, v) + np.outer(v, u)) / 2) for u, v in pairs])

    def __str__(self):
        order = "(E[i, j] + E[j, i])/2 for j <= i"
        return f"a map with these values on {order}:\n{self.images(float)}\nminimum: {self.minimum}"


def integers(rng, rows, columns, low, high):
    return np.array([[rng.randint(low, high) for _ in range(columns)] for _ in range(rows)])


def identity(side):
    return np.eye(side, dtype=int)


def kraus(rng):
    """A completely positive map, with bᵀKa = 0 for one pair and every K."""
    size, side = rng.randint(2, 4), rng.randint(2, 3)
    a, b = (np.array([1, *(rng.randint(-1, 1) for _ in range(k - 1))]) for k in (size, side))
    operators = [integers(rng, side, size, -2, 2) for _ in range(rng.randint(1, 5))]
    for K in operators:
        K[0, 0] -= b @ K @ a
    return (lambda X: sum(K @ X @ K.T for K in operators)), size


def reduction(rng):
    """tr(X)·I - X is positive by the Cauchy-Schwarz inequality, and not completely positive."""
    size = rng.randint(2, 5)
    return (lambda X: np.trace(X) * identity(size) - X), size


def choi(rng):
    """The maps of Cho, Kye and Lee with a + b + c = 3, 1 <= a <= 2 and bc >= (2 - a)².

    The form is 0 where both vectors are constant. Choi's own map gives no sum of squares.
    """
    a, b, c = rng.choice([(4, 2, 0), (4, 0, 2), (4, 1, 1), (3, 2, 1), (3, 1, 2), (2, 2, 2)])
    weights = np.array([[a, b, c], [c, a, b], [b, c, a]])
    return (lambda X: np.diag(weights @ np.diag(X)) / 2 - X), 3


def schur_multiplier(rng):
    """X ↦ A∘X for A ⪰ 0. The form is 0 where a and b have disjoint supports."""
    size = rng.randint(2, 4)
    R = integers(rng, rng.randint(1, size), size, -2, 2) + identity(size)[0] * 3
    return (lambda X: (R.T @ R) * X), size


FAMILIES = {family.__name__: family for family in (kraus, reduction, choi, schur_multiplier)}


def family_of(number):
    return list(FAMILIES)[number % len(FAMILIES)]


def problem(number):
    """Return the map of this number: reflected, moved off 0 and scaled, or else left alone."""
    rng = random.Random(f"maps {number}")
    plain, size = FAMILIES[family_of(number)](rng)
    v = integers(rng, 1, size, 1, 2)[0]
    length = int(v @ v) if rng.random() < 0.4 else 1
    H = length * identity(size) - 2 * np.outer(v, v) if length > 1 else identity(size)
    shift = Fraction(rng.choice([0, 0, 1, -1, -3]), 10 ** rng.randint(0, 7))
    scale = Fraction(rng.choice(["1", "1", "1", "1/3", "1/10", "22/7", "1000000", "1/30000"]))

    def apply(X):
        Y = plain(H @ X @ H / length**2)
        Y = Y + np.trace(X) * shift.numerator / shift.denominator * identity(len(Y))
        return Y * scale.numerator / scale.denominator

    return Map(apply, size, scale * shift)


def solve(known, time_limit=3):
    form = polyr1.BiquadraticForm.from_map(known.apply, known.size)
    return form.minimize(time_limit=time_limit)


def examine(known, time_limit=3):
    return examiner.examine(known, time_limit, solve, grade)


def grade(known, result):
    """Where floats round a map whose minimum is 0, its sign may rightly stay open."""
    images, answer = known.images(float), result.nonnegative
    noise, least = ROUND_OFF * np.abs(images).max(), float(known.minimum)
    is_rounded = (images.astype(object) != known.images(Fraction)).any()
    if answer is not None and answer != (known.minimum >= 0):
        return Grade("false", f"nonnegative is {answer}, but the minimum is {least!r}")
    if not result.bound <= (least + noise if is_rounded else known.minimum):
        return Grade("false", f"the bound {result.bound!r} is past the minimum {least!r}")
    allowed = 1e-6 * abs(result.value) + 1000 * noise
    for a, b in result.pairs:
        if not (abs(a @ a - 1) < 1e-9 and abs(b @ b - 1) < 1e-9):
            return Grade("false", f"{a} and {b} are not unit vectors")
        if not abs(b @ known.apply(np.outer(a, a)) @ b - result.value) <= allowed:
            return Grade("false", f"the form is not {result.value!r} at {a} and {b}")
    if result.status == "optimal" and not (result.pairs and result.value - result.bound <= allowed):
        return Grade("false", f"optimal, but no pair meets the bound {result.bound!r}")
    if answer is None and not (is_rounded and known.minimum == 0):
        return Grade("open", "the sign is open")
    return (
        Grade("right") if result.status == "optimal" else Grade("open", "no pair meets the bound")
    )
