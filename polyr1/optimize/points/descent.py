"""Many cheap local searches at once. Each column of a matrix Z is a point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from polyr1.algebra import monomials
from polyr1.algebra.derivatives import Functions
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.support.arrays import Array, Matrix, Vector, distinct_rows
from polyr1.support.resources import checkpoint

PENALTIES = 0.1, 0.4, 2, 10, 1000  # on linear equalities, rising so that early flips may cross them
MAX_STEPS = 150
PROJECTIONS = 30  # Newton steps onto the equalities, at most
FEASIBLE = 1e-9  # in scaled units
STATIONARY = 1e-4  # a slope this small, beside the first, leaves the rest to Newton's method
RUNAWAY = 1e4  # in scaled units; a search that gets here is falling without limit


class Batch:
    """Polynomials whose values and gradients at many points take one matrix product."""

    def __init__(self, polynomials: list[Polynomial], n: int) -> None:
        slopes = Functions.of(polynomials, n).slopes
        self.words, columns = distinct_rows(np.sort(slopes.words, axis=1)[:, 1:])
        # By Euler's identity, a term of degree d is z·gradient/d.
        shares = slopes.coefficients / (monomials.degrees(slopes.words) + 1)
        rows = np.append(slopes.owner, slopes.owner + slopes.count)
        table = sparse.csr_array(
            (np.append(slopes.coefficients, shares), (rows, np.tile(columns, 2))),
            shape=(2 * slopes.count, len(self.words)),
        )
        self.table = table.toarray() if 10 * table.nnz > np.prod(table.shape) else table
        self.constants = np.array([float(p[()]) for p in polynomials])

    def __call__(self, Z: Matrix) -> tuple[Matrix, Array]:
        """Return values[polynomial, point] and gradients[polynomial, variable, point]."""
        checkpoint()
        gradients, shares = (self.table @ powers(self.words, Z)).reshape(2, -1, *Z.shape)
        return self.constants[:, None] + (shares * Z).sum(axis=1), gradients


def powers(words: monomials.Words, Z: Matrix) -> Matrix:
    """Return the value of each monomial at each point."""
    values, padded = np.ones((len(words), Z.shape[1])), np.vstack([Z, np.ones(Z.shape[1])])
    for column in words.T:
        values *= padded[column]
    return values


def is_two_valued(h: Polynomial) -> bool:
    """Return whether h = 0 leaves one variable two values, as x² = 1 and x² = x do."""
    if h.degree != 2 or len(h.variables) != 1:
        return False
    c, b, a = h.in_one_variable()
    return b * b > 4 * a * c


def is_binary(problem: Problem) -> bool:
    """Return whether each variable has two values, and the other equalities are linear."""
    curved = [h for h in problem.equalities if h.degree > 1]
    held = {i for h in curved for i in h.variables}
    return len(held) == problem.count and all(map(is_two_valued, curved))


@dataclass(frozen=True, eq=False)
class FlipDescent:
    """Steepest descent on binary variables, one flip at a time."""

    problem: Problem

    def __call__(self, starts: Matrix) -> tuple[Vector, Matrix]:
        """Return the values and the points at which the feasible searches end."""
        low, high = self._levels
        Z = np.where(2 * starts > low + high, high, low)
        for penalty in PENALTIES if len(self._parts.constants) > 1 else [0]:
            Z = self._descend(Z, penalty)
        values = self._parts(Z)[0]
        is_feasible = (np.abs(values[1:]) < FEASIBLE).all(axis=0)
        return values[0, is_feasible], Z[:, is_feasible]

    def _descend(self, Z: Matrix, penalty: float) -> Matrix:
        moving, (low, high) = np.arange(Z.shape[1]), self._levels
        while len(moving):
            values, gradients = self._parts(Z[:, moving])
            flipped: Matrix = np.where(Z[:, moving] == low, high, low)
            changes = gradients * (flipped - Z[:, moving])  # exact, as no variable is squared
            misses = changes[1:] * (2 * values[1:, None] + changes[1:])
            rises = changes[0] + penalty * misses.sum(axis=0)
            falls = np.flatnonzero(rises.min(axis=0) < -FEASIBLE)
            best, moving = rises.argmin(axis=0)[falls], moving[falls]
            Z[best, moving] = flipped[best, falls]
        return Z

    @cached_property
    def _quadratics(self) -> dict[int, Polynomial]:
        return {min(h.variables): h for h in self.problem.equalities if h.degree == 2}

    @cached_property
    def _levels(self) -> Array:
        """A column of each variable's lower value, and one of its higher value."""
        rows = [self._quadratics[i].in_one_variable() for i in range(self.problem.count)]
        c, b, a = np.array(rows, dtype=float).T[:, :, None]
        return np.sort([(sign * np.sqrt(b * b - 4 * a * c) - b) / (2 * a) for sign in (1, -1)], 0)

    @cached_property
    def _parts(self) -> Batch:
        """The objective without squares of variables, and then the linear equalities."""
        pending, terms = list(self.problem.objective.terms.items()), []
        for word, c in pending:
            if (at := next((k for k in range(1, len(word)) if word[k - 1] == word[k]), 0)) == 0:
                terms.append((word, c))
                continue
            h, square = self._quadratics[word[at]], word[at - 1 : at + 1]
            for lower in h.terms.keys() - {square}:
                pending.append((word[: at - 1] + lower + word[at + 1 :], -c * h[lower] / h[square]))
        linear = [h for h in self.problem.equalities if h.degree < 2]
        return Batch([Polynomial(terms), *linear], self.problem.count)


class ProjectedDescent:
    """Gradient descent along the equalities, with the step lengths of Barzilai and Borwein."""

    def __init__(self, problem: Problem) -> None:
        self.f = Batch([problem.objective], problem.count)
        self.h = Batch(list(problem.equalities), problem.count) if problem.equalities else None

    def __call__(self, starts: Matrix) -> tuple[Vector, Matrix]:
        """Return the values and the points at which the feasible searches end."""
        with np.errstate(all="ignore"):
            Z, values, G = self._landed(starts)
            first = np.linalg.norm(G, axis=0)
            steps = 0.1 * np.linalg.norm(Z, axis=0) / first
            for _ in range(MAX_STEPS):
                is_steep = np.linalg.norm(G, axis=0) > STATIONARY * first
                k = np.flatnonzero(is_steep & (np.abs(Z).max(axis=0) < RUNAWAY))
                if not len(k):
                    break
                new_Z, new_values, new_G = self._landed(Z[:, k] - steps[k] * G[:, k])
                S, is_lower = new_Z - Z[:, k], new_values < values[k]
                secant = np.abs((S * S).sum(axis=0) / (S * (new_G - G[:, k])).sum(axis=0))
                steps[k] = np.where(is_lower, np.fmin(secant, 10 * steps[k]), steps[k] / 4)
                for old, new in (Z, new_Z), (values, new_values), (G, new_G):
                    old[..., k[is_lower]] = new[..., is_lower]
        return values[np.isfinite(values)], Z[:, np.isfinite(values)]

    def _landed(self, Z: Matrix) -> tuple[Matrix, Vector, Matrix]:
        """Return nearby feasible points, f there (infinite if none), and its tangent slope."""
        if self.h is None:
            (values,), (G,) = self.f(Z)
            return Z.copy(), values, G
        for _ in range(PROJECTIONS):
            misses, J = self.h(Z)
            if (is_feasible := np.abs(misses).max(axis=0) < FEASIBLE).all():
                break
            Z = Z - _shortest(J, misses)
        (values,), (G,) = self.f(Z)
        tangent = G - _shortest(J, (J * G).sum(axis=1))
        return Z.copy(), np.where(is_feasible, values, np.inf), tangent * is_feasible


def _shortest(J: Array, targets: Matrix) -> Matrix:
    """Return, at each point, the shortest d with Jd = target."""
    rows = np.nan_to_num(J.transpose(2, 0, 1)).clip(-1e100, 1e100)
    normal = rows @ rows.transpose(0, 2, 1)
    ridge = 1e-14 * (1 + normal.max(axis=(1, 2), keepdims=True)) * np.eye(len(J))
    return (J * np.linalg.solve(normal + ridge, targets.T[:, :, None]).transpose(1, 2, 0)).sum(0)
