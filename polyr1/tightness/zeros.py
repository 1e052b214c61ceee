"""Proofs that a relaxation is tight: an identity for a bound γ, and a feasible point where f = γ.

If the minimizer is rational, both are written down as they are. If not, every number gets an
unknown correction t. The identity and the point are then polynomial equations in t. Newton's method
solves them to many digits, and the checker shows that a true solution lies within the last digits.
That works where the minimizers are finitely many and nondegenerate.

Two local minimizers may have values that agree to every digit. So each gets a square ℓ² that is 1
at it and 0 at the others, with the weight f(point) - γ. The checker's `zero_conditions` says how
these weights stay nonnegative, with the least of them 0.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import linalg

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Words
from polyr1.algebra.polynomial import Polynomial, values_at
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled, bits_of, unit_of
from polyr1.exact import check
from polyr1.exact.identity import Proof, Square, written
from polyr1.moment.ansatz import Ansatz
from polyr1.sdp.program import Solution
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.resources import until_deadline

ACTIVE = 1e-6  # a scaled inequality this near to 0 is taken to be 0 at the true minimizer
NOISE = 1e-8  # of the largest: an eigenvalue of a Gram matrix, or of a Jacobian, that counts as 0
RADII = 50, 130  # the unknowns range over 2^-radius; the second is for ill-conditioned equations
MAX_STEPS = 30

Section = dict[str, Any]  # a certificate's `relaxation`, without its order or level


def rational_zero(problem: Problem, proof: Proof, x: Sequence[Fraction]) -> Section:
    """Return the proof by an exact identity, and a rational point at which f meets its bound."""
    active = [k for k, g in enumerate(problem.inequalities) if not g(x)]
    zero = {"point": [written(Polynomial.constant(c)) for c in x], "active": active, "square": []}
    return _section(problem, Polynomial.constant(proof.bound), [zero], proof)


def irrational_zero(problem: Problem, proof: Proof, x: Vector) -> Section | None:
    """Return the same for a point near x. This serves for a continuum, too."""
    n, g = problem.count, problem.inequalities
    active = [k for k in range(len(g)) if g[k](x) < ACTIVE * unit_of(g[k])]
    vanishing = [s.vector[0] for s in proof.squares if not set(s.factors) & set(active)]
    vanishing += [*problem.equalities, *(g[k] for k in active)]
    rho, bits = Fraction(1, 2 ** RADII[0]), 2 * RADII[0] + 40
    start = [Fraction(round(c * 2**60), 2**60) for c in x.tolist()]
    if problem.matrices or not vanishing or (z := _newton(vanishing, start, bits)) is None:
        return None
    point = [written(Polynomial.variable(n + 2 + i) * rho + c) for i, c in enumerate(z)]
    zero = {"point": point, "active": active, "square": []}
    return _section(problem, Polynomial.constant(proof.bound), [zero], proof)


def _section(problem: Problem, gamma: Polynomial, zeros: list[Any], proof: Proof) -> Section:
    identity = {
        key: part for key, part in proof.written().items() if key in ("squares", "multiples")
    }
    strict = [*map(written, problem.strict)]
    return {"rule": "zeros", "gamma": written(gamma), "zeros": zeros, "strict": strict} | identity


def irrational_zeros(
    scaled: Scaled, ansatz: Ansatz, dual: Solution, minimizers: Sequence[Vector]
) -> Iterator[Section]:
    """Yield proofs to check, from a solver's identity and all the minimizers."""
    is_small = (
        len(ansatz.build().moments) + len(minimizers) * sum(ansatz.size.sides) <= check.MAX_SIDE
    )
    if scaled.problem.matrices or not is_small or dual.y is None:
        return
    system = IdentityWithUnknowns(scaled, [*map(scaled.scaling.to_z, minimizers)])
    if system.start_from(ansatz, dual):
        for radius in RADII:
            if (section := system.solved(radius)) is None:
                return
            yield section


@dataclass
class IdentityWithUnknowns:
    """F - γN = Σ (tᵢ - s)·ℓᵢ² + Σ p²·g + Σ q·h, in the variables z, s, t₀, t₁, ...."""

    scaled: Scaled
    starts: Sequence[Vector]
    squares: list[tuple[tuple[int, ...], Polynomial]] = field(default_factory=list)
    multiples: list[Polynomial] = field(default_factory=list)
    ties: list[Polynomial] = field(default_factory=list)  # the ℓ

    def __post_init__(self) -> None:
        problem = self.scaled.problem
        self.n, self.count = problem.count, problem.count + 1 + len(self.starts)
        self.s = Polynomial.variable(self.n)
        self.weights = [
            Polynomial.variable(self.n + 1 + i) - self.s for i in range(len(self.starts))
        ]
        self.points = [[*map(self._unknown, z)] for z in self.starts]
        inequalities = list(enumerate(problem.inequalities))
        self.active = [{k for k, g in inequalities if g(z) < ACTIVE} for z in self.starts]

    def _unknown(self, start: float) -> Polynomial:
        self.count += 1
        return Polynomial.variable(self.count - 1) + Fraction(round(start * 2**60), 2**60)

    def _polynomial(self, basis: Words, start: Vector) -> Polynomial:
        terms = zip(monomials.to_words(basis), start.tolist())
        return Polynomial.sum(Polynomial({u: Fraction(1)}) * self._unknown(c) for u, c in terms)

    def start_from(self, ansatz: Ansatz, dual: Solution) -> bool:
        """Factor each Gram matrix into squares that vanish at the points. Return if that works."""
        assert dual.grams is not None and dual.multipliers is not None
        self.gamma, at = self.s + Fraction(float(dual.multipliers[0])), 1
        for condition in ansatz.vanishing:
            start = dual.multipliers[at : (at := at + len(condition.multipliers))]
            self.multiples.append(self._polynomial(condition.multipliers, start))
        least = NOISE * max(1.0, *(np.abs(Q).max() for Q in dual.grams))
        for origin, block, Q in zip(ansatz.origins, ansatz.blocks, dual.grams):
            zeros = [z for z, active in zip(self.starts, self.active) if not active & {*origin}]
            K = np.reshape([monomials.evaluate(block.basis, z) for z in zeros], (-1, block.side))
            pivots = (
                linalg.qr(K, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(K, 1e-6)]
                if zeros
                else []
            )
            for used, row in _triangular_root(Q, K, np.array(pivots, dtype=int), least):
                self.squares.append((origin, self._polynomial(block.basis[used], row)))
            if not origin and len(pivots) == len(zeros):
                sizes = np.sqrt([float(ansatz.normalizer(z)) for z in zeros])
                rows = np.linalg.solve(K[:, pivots], np.diag(sizes)).T
                self.ties = [self._polynomial(block.basis[pivots], row) for row in rows]
        return bool(self.ties)

    def equations(self) -> list[Polynomial]:
        """Compare the identity's coefficients, and ask that its terms vanish at the points."""
        problem, g = self.scaled.problem, self.scaled.problem.inequalities
        terms = [math.prod((g[k] for k in origin), start=p * p) for origin, p in self.squares]
        terms += [q * h for q, h in zip(self.multiples, problem.equalities)]
        terms += [l * l * weight for l, weight in zip(self.ties, self.weights)]
        miss = Polynomial.sum(terms) + problem.divisor * self.gamma - problem.objective
        equations = [*map(Polynomial, check.coefficients(miss.terms, self.n).values())]
        for point, active, own in zip(self.points, self.active, self.ties):
            vanishing = [p for origin, p in self.squares if not active & {*origin}]
            vanishing += [*problem.equalities, *(g[k] for k in active)]
            vanishing += [l * l - problem.divisor if l is own else l for l in self.ties]
            equations += [p.substitute(dict(enumerate(point))) for p in vanishing]
        return equations

    def solved(self, radius: int) -> Section | None:
        """Solve the equations, and again with s one radius higher, to see how the rest follows."""
        unit = self.scaled.unit * unit_of(self.scaled.original.divisor)
        radius += round(bits_of(unit) - radius) % 2  # which makes unit·ρ a square
        rho, equations, bits = Fraction(1, 2**radius), self.equations(), 2 * radius + 40
        if (
            first := _newton([*equations, self.weights[0]], [Fraction(0)] * self.count, bits)
        ) is None:
            return None
        least = min(self.weights, key=lambda weight: weight(first))
        if (t := _newton([*equations, least], first, bits)) is None:
            return None
        if (higher := _newton([*equations, self.s - (t[self.n] + rho)], t, bits)) is None:
            return None
        images = {
            j: Polynomial.variable(j) * rho + self.s * (higher[j] - t[j]) + t[j]
            for j in range(self.n + 1, self.count)
        }
        images[self.n] = self.s * rho + t[self.n]
        return self._written(images, values_at(self.weights, t), rho, unit)

    def _written(
        self, images: dict[int, Polynomial], weights: list[Fraction], rho: Fraction, unit: Fraction
    ) -> Section:
        """Write the solution in the user's variables. A clear loser's ℓ² is an ordinary square."""
        scaled, scaling = self.scaled, self.scaled.scaling
        images |= {i: scaling.in_x(Polynomial.variable(i)) for i in range(self.n)}
        is_tied = [weight**2 < rho**3 for weight in weights]
        for place, i in enumerate(sorted(range(len(weights)), key=lambda i: not is_tied[i])):
            images[self.n + 1 + i] = (
                Polynomial.variable(self.n + 1 + place) * rho + images[self.n][()]
            )
        squares = [
            Square(unit / scaled.weight_unit(origin), (p.substitute(images),), origin)
            for origin, p in self.squares
        ]
        zeros, root = [], Fraction(2) ** round(bits_of(unit * rho) / 2)
        for i, l in enumerate(l.substitute(images) for l in self.ties):
            if is_tied[i]:
                x = zip(self.points[i], scaling.scale, scaling.shift)
                point = [written(z.substitute(images) * scale + shift) for z, scale, shift in x]
                zeros.append(
                    {"point": point, "active": sorted(self.active[i]), "square": written(l * root)}
                )
            else:
                growth = self.weights[i].substitute(images) * Fraction(float(1 / (2 * weights[i])))
                squares.append(Square(unit * weights[i], (l * (growth + 1),)))
        multiples = [
            q.substitute(images) * (unit / u) for q, u in zip(self.multiples, scaled.equality_units)
        ]
        gamma = self.gamma.substitute(images) * scaled.unit + scaled.offset
        return _section(scaled.original, gamma, zeros, Proof(Fraction(0), squares, multiples))


def _triangular_root(
    Q: Matrix, K: Matrix, pivots: Any, least: float
) -> Iterator[tuple[Any, Vector]]:
    """Yield the places and entries of ever shorter rows r, with Σ rrᵀ ≈ Q and Kr = 0."""
    others = np.setdiff1d(np.arange(len(Q)), pivots)
    values, vectors = np.linalg.eigh(Q[np.ix_(others, others)])
    if (kept := values > least).any():
        R, order = linalg.qr((vectors[:, kept] * np.sqrt(values[kept])).T, mode="r", pivoting=True)
        rest = (
            -np.linalg.pinv(K[:, pivots]) @ K[:, others[order]] @ R.T if len(pivots) else R[:, :0].T
        )
        for i, row in enumerate(R):
            yield np.append(others[order[i:]], pivots), np.append(row[i:], rest[:, i])


def _newton(equations: list[Polynomial], t: list[Fraction], bits: int) -> list[Fraction] | None:
    """Solve to so many bits, with exact residuals and a Jacobian in floats."""
    by_length = defaultdict(list)
    for k, p in enumerate(equations):
        for word, c in p.terms.items():
            by_length[len(word)].append((k, float(c), *word))
    tables, previous = [np.array(rows) for rows in by_length.values()], math.inf
    for _ in until_deadline(range(MAX_STEPS)):
        misses = np.array([float(miss * 2**bits) for miss in values_at(equations, t)])
        if (size := np.abs(misses).max()) < 2**20:
            return t
        if previous < size < 2.0 ** (bits - 30) or size > 2.0**bits:  # it stalls, or diverges
            return None
        J, near, previous = np.zeros((len(equations), len(t))), np.array(t, dtype=float), size / 2
        for table in tables:
            rows, words = table[:, 0].astype(int), table[:, 2:].astype(int)
            for place, column in enumerate(words.T):
                others = near[np.delete(words, place, axis=1)].prod(axis=1)
                np.add.at(J, (rows, column), table[:, 1] * others)
        step = linalg.lstsq(J, misses, cond=1e-13, lapack_driver="gelsy")[0]
        t = [a - Fraction(round(change), 2**bits) for a, change in zip(t, step.tolist())]
    return None
