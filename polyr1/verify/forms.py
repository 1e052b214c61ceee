"""Evidence about a biquadratic form f = (a⊗b)ᵀB(a⊗b) on two unit spheres.

A pair shows that the minimum is at most its value. If f = xᵀAx at every x = a⊗b, then the least
eigenvalue of A is a bound, and the higher levels do the same on more monomials. All numbers are in
the unit of the normalized form, until `in_users_units`.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy

from polyr1.algebra.factored import Pair
from polyr1.algebra.forms import NormalizedForm, partial_transpose
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import rounded_down
from polyr1.algebra.round_off import below, eigenvalue_floor, second_eigenvalue_floor
from polyr1.moment.builder import Relaxation
from polyr1.moment.levels import Level
from polyr1.support.arrays import EPSILON, SAFETY, Matrix, Vector, norm
from polyr1.verify.evidence import Bound
from polyr1.verify.seal import SEAL, Verified

RELATIVE_GAP = 1e-6
ABSOLUTE_GAP = 1e-11  # of B's largest entry: f* can be 1e-9 of it, so 1e-6 would say nothing


def meets(value: float, bound: float, scale: float = 1.0) -> bool:
    """Return whether a value of the form meets a bound on it, which is what "optimal" means."""
    return value - bound <= RELATIVE_GAP * abs(value) + ABSOLUTE_GAP * scale


@dataclass(frozen=True, eq=False)
class UnitPair(Verified):
    """Vectors of norm 1 and the form's value at them, both up to round-off."""

    subject: NormalizedForm
    pair: Pair
    value: float

    @property
    def is_negative(self) -> bool:
        """Whether the user's form is negative at the pair, whatever the round-off."""
        if (f := self.subject).floor == 0:
            return False
        return self.value < -f.uncertainty - (len(f.matrix) + 4) * EPSILON * norm(f.matrix)


def verified_pair(f: NormalizedForm, a: Vector, b: Vector) -> UnitPair:
    for v, n in zip((a, b), f.dims):
        if v.shape != (n,) or not abs(v @ v - 1) <= (n + 4) * EPSILON:
            raise ValueError("the pair is off the spheres")
    return UnitPair(SEAL, f, (a, b), f.value(a, b))


def in_users_units(bound: Bound, pair: UnitPair) -> tuple[float, float]:
    """Scale a bound, rounding down, and a value, which round-off may have put below it."""
    f = pair.subject
    scaled = max(below(bound.value * f.scale), f.floor) if bound.about(f) else 0.0
    return min(scaled, pair.value * f.scale), pair.value * f.scale


def by_gershgorin(f: NormalizedForm) -> Bound:
    """Return the bound that needs no factorization. For a sum of squares it is 0."""
    if f.floor == 0:
        return Bound(SEAL, f, 0.0)
    sums = np.abs(f.matrix).sum(axis=1)
    least = (2 * np.maximum(f.diagonal(), 0) - sums).min()
    return Bound(SEAL, f, float(least - (len(sums) + 2) * EPSILON * sums.max() - f.uncertainty))


@dataclass(frozen=True, eq=False, kw_only=True)
class GramBound(Bound):
    """f - value·‖a⊗b‖² has a Gram matrix S ⪰ 0, with λ₂(S) >= second and ‖S‖ <= largest.

    It is B - value·I + N, with ‖N‖ <= added.
    """

    second: float
    largest: float
    added: float


def by_eigenvalue(f: NormalizedForm, M: Matrix, x: Vector) -> GramBound:
    """Bound f by the least eigenvalue of B + Mᴳ - M, for any M. x is a guess at its eigenvector.

    Rounding is symmetric in sign, so the Mᴳ - M that is computed adds exactly nothing to f.
    """
    M = (M + M.T) / 2
    A = f.matrix + (N := partial_transpose(M, f.dims) - M)
    spectrum, error = np.linalg.eigvalsh(A), EPSILON * norm(A) + f.uncertainty
    bound = below(eigenvalue_floor(A, spectrum) - error)
    second = below(below(second_eigenvalue_floor(A, spectrum, x) - error) - bound)
    largest = SAFETY * (norm(A) + error + abs(bound))
    return GramBound(SEAL, f, bound, second=second, largest=largest, added=SAFETY * norm(N))


@dataclass(frozen=True, eq=False)
class RelaxedForm:
    """A form at a level of its hierarchy."""

    f: NormalizedForm
    level: Level

    @cached_property
    def relaxation(self) -> Relaxation:
        return self.level.relaxation(self.f.matrix)

    def checked_gram(self, gram: Matrix, gamma: float) -> tuple[Bound, Matrix]:
        """Turn any guess at the dual point into a verified bound and its Gram matrix.

        On the spheres f - γ = vᵀQv + r, and vᵀDv = 1 for a positive diagonal D. So f is at least
        γ, plus the least generalized eigenvalue of (Q, D), less a bound on the residual r.
        """
        program, D = self.relaxation.program, self.level.multiplicities
        shares = program.residual([gram], np.array([gamma])) / program.entries.sum(axis=0)
        Q = gram + (program.entries @ shares).reshape(gram.shape)
        Q = (Q + Q.T) / 2
        sizes = np.sqrt(np.outer(D, D))
        least = eigenvalue_floor(Q / sizes) - 2 * EPSILON * norm(Q / sizes)
        error = self._residual_bound(Q, gamma, sizes) + self._coefficient_error + self.f.uncertainty
        bound = below(gamma + below(below(least) - error))
        return Bound(SEAL, self.f, bound), Q + np.diag((gamma - bound) * D)

    def _residual_bound(self, Q: Matrix, gamma: float, sizes: Matrix) -> float:
        """Bound |r| on the spheres, by writing it as vᵀRv and taking the norm of D^-½ R D^-½."""
        program = self.relaxation.program
        A, norms = program.entries, program.equations.toarray()[0]
        counts = A.sum(axis=0)
        terms = np.abs(program.cost) + A.T @ np.abs(Q).ravel() + abs(gamma) * norms
        r = np.abs(program.residual([Q], np.array([gamma]))) + (counts + 3) * EPSILON / 2 * terms
        return 2 * norm(A @ (r / (A.T @ sizes.ravel())))

    @property
    def _coefficient_error(self) -> float:
        """The rounding error in the objective. A coefficient sums up to s·t sums of 4 entries."""
        return (self.level.s * self.level.t + 5) * EPSILON * norm(self.f.matrix)


class HalfSpheres:
    """The problem of minimizing a form where Σa >= 0 and Σb >= 0. The signs of a and b are free."""

    def __init__(self, f: NormalizedForm) -> None:
        self._f, level = f, Level(f.dims)
        exact = np.vectorize(Fraction, [object])(f.matrix)
        self.problem = on_half_spheres(level.form(exact), level)

    def bound(self, bound: Bound) -> Bound:
        value = rounded_down(bound.about(self.problem))
        return Bound(SEAL, self._f, below(value - self._f.uncertainty))


def on_half_spheres(objective: Polynomial, level: Level) -> Problem:
    sums = tuple(Polynomial.sum(map(Polynomial.variable, side)) for side in (level.a, level.b))
    return Problem(sympy.symbols(f"x:{sum(level.dims)}"), objective, sums, level.spheres)
