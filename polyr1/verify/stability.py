"""How far noise can move the minimizer of a tensor's form. docs/stability.md has the full proofs.

Write x for a unit a⊗b, and xₖ for its values at the observed entries of slice k. Norms of data
carry the weights. The form of data A is f(x) = ‖L(A)x‖², where L is linear in A, and L(x⊗c)x = 0.
For a noise δ of norm η, Lagrange's identity gives

    ‖L(δ)x‖ <= η·maxₖ‖xₖ‖ <= η·√ω,

where ω is the largest total weight of one entry. At the given factors, κ is maxₖ‖xₖ‖².
Each sum of floats becomes a ball that contains its exact value, and the rest is ball arithmetic.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from flint import arb

from polyr1.algebra.forms import NormalizedSquares
from polyr1.algebra.round_off import UNDERFLOW, below
from polyr1.support.arrays import EPSILON, Vector, distinct_rows, norm
from polyr1.verify.forms import GramBound
from polyr1.verify.seal import SEAL, Verified
from polyr1.verify.tightness import IsolatedMinimizer

GramEvidence = GramBound | IsolatedMinimizer


@dataclass(frozen=True, eq=False)
class UnitFactors:
    """The tensor 2^exponent·a⊗b⊗c, where a and b have norm 1 up to round-off."""

    a: Vector
    b: Vector
    c: Vector
    exponent: int

    @classmethod
    def of(cls, factors: Sequence[Vector]) -> "UnitFactors":
        """Normalize factors of any size. The third and all later ones are merged into c."""
        exponents = [math.frexp(np.abs(v).max())[1] for v in factors]
        a, b, *rest = (np.ldexp(v, -exponent) for v, exponent in zip(factors, exponents))
        c = reduce(np.kron, rest) * (norm(a) * norm(b))
        return cls(a / norm(a), b / norm(b), c, sum(exponents))


@dataclass(frozen=True, eq=False)
class ScaledData:
    """Observations, their form f, and a rank-1 tensor whose c has an entry for each column of V.

    The user's values are 2^exponent times these, and the user's weights 4^weight_exponent times.
    """

    f: NormalizedSquares
    values: Vector
    weights: Vector
    exponent: int
    weight_exponent: int
    factors: UnitFactors

    @cached_property
    def slack(self) -> float:
        """A relative error that covers any one sum over the entries, and normalizing a and b."""
        return 2 * (len(self.values) + sum(self.f.dims) + 64) * EPSILON

    def ball(self, number: float) -> arb:
        """Enclose the exact value of a computed sum of nonnegative terms."""
        return arb(float(number), self.slack * float(number) + UNDERFLOW)

    @property
    def noise_unit(self) -> arb:
        return arb(2) ** (self.exponent + self.weight_exponent)

    @cached_property
    def c(self) -> Vector:
        return np.ldexp(self.factors.c, self.factors.exponent - self.exponent)

    @cached_property
    def x(self) -> Vector:
        return self.factors.a[self.f.factored.i] * self.factors.b[self.f.factored.j]

    @cached_property
    def masses(self) -> Vector:
        """‖xₖ‖² for each slice."""
        return np.bincount(self.f.factored.k, self.weights * self.x**2)

    @cached_property
    def root_kappa(self) -> arb:
        return _root(self.ball(self.masses.max()))

    @cached_property
    def root_omega(self) -> arb:
        entries = distinct_rows(np.column_stack([self.f.factored.rows, self.f.factored.k]))[1]
        return _root(self.ball(np.bincount(entries, self.weights).max()))

    @cached_property
    def residuals(self) -> Vector:
        return self.values - self.x * self.c[self.f.factored.k]

    @cached_property
    def round_off(self) -> arb:
        """A bound on the norm of the error in the values, the residuals and their projections."""
        sizes = np.abs(self.values) + np.abs(self.residuals)
        return self.ball(self.slack * norm(np.sqrt(self.weights) * sizes))


# ---- At noise-free factors ----


@dataclass(frozen=True, eq=False)
class StabilityConstants(Verified):
    """For data that is the rank-1 tensor plus any noise, in the user's units:

    every minimizer x* has ‖x* ∓ x‖ <= constant·‖noise‖, and if ‖noise‖ < radius, then p* = f*
    and G[y*] is unique and has rank 1. Without noise, ±x are the only common zeros of the minors.
    """

    constant: float
    radius: float


def stability_constants(data: ScaledData, gram: GramEvidence) -> StabilityConstants | None:
    """Carry the N of a Gram matrix over to the noise-free B, and correct it so that Nx = 0.

    For that B, the matrix B + N + gI is semidefinite, with g = drift - γ. As x is an exact zero of
    the form, the correction of `tightness.py` has the norm ‖Nx‖, and ‖Nx‖² <= ‖B + N + gI‖·g.
    """
    (gamma, second), added = _about(gram, data), arb(gram.added) * data.f.scale
    sigma, drift = _noise_free(data)
    g = drift - gamma
    correction = added.min(_root((sigma**2 + added + g) * g))
    return _constants(data, second - g - correction, sigma, added + correction)


def _noise_free(data: ScaledData) -> tuple[arb, arb]:
    """Bound ‖L‖ for the rank-1 tensor, and how far its B = LᵀL lies from that of the data."""
    B = data.f.factored
    sigma = _root((arb(float(B.d.max())) + B.uncertainty) * data.f.scale)
    misfit = data.ball(norm(np.sqrt(data.weights) * data.residuals)) + data.round_off
    e = data.root_omega * misfit
    return sigma + e, e * (2 * sigma + e)


def _constants(data: ScaledData, mu: arb, sigma: arb, added: arb) -> StabilityConstants | None:
    """Conclude from a Gram matrix B + N ⪰ μ(I - xxᵀ) with Nx = 0, ‖N‖ <= added and ‖B‖ <= σ².

    A minimizer x* at the angle θ to x has √μ·sin θ <= ‖L(A)x*‖ + ‖L(δ)x*‖ <= (√κ + √ω)η.
    The noisy form has a Gram matrix T with second eigenvalue (√μ - √ω·η)² or more, whose
    correction at x* has norm at most ‖Tx*‖ <= (σ + √ω·η)√κ·η + added·sin θ. It is tight while
    the first exceeds the second by more than f* <= κη², which is a quadratic condition on η.
    """
    if not mu > 0:
        return None
    k, w = data.root_kappa, data.root_omega
    slope = (k + w) / mu.sqrt()
    linear, quadratic = 2 * w * mu.sqrt() + k * sigma + added * slope, w**2 - k**2 - k * w
    radius = 2 * mu / (linear + _root(linear**2 - 4 * quadratic * mu))
    constant = _above(arb(2).sqrt() * slope / data.noise_unit)
    return StabilityConstants(SEAL, constant, max(0.0, -_above(-radius * data.noise_unit)))


# ---- From the data alone ----


def recovery_distance(data: ScaledData, gram: GramEvidence, noise: float) -> float:
    """Bound the distance from x⊗c to every rank-1 tensor x'⊗c' within `noise` of the data.

    Write x'⊗c' = (x + τu)⊗(c + Δ), with a unit u ⊥ x and τ = tan θ. The squared distance is
    ‖Δ‖² + τ²‖c + Δ‖². Projecting slice k of the noise δ and of the residual r on xₖ gives

        ‖xₖ‖·|Δₖ| <= τ√ω·(|cₖ| + |Δₖ|) + ‖δₖ‖ + |⟨rₖ, xₖ⟩| / ‖xₖ‖.
    """
    eta = data.ball(1) * noise / data.noise_unit + data.round_off
    sine, least = _sine(data, gram, eta), data.ball(data.masses.min()).sqrt()
    tangent = sine / (1 - sine**2).sqrt()
    spill = tangent * data.root_omega
    if not spill < least:
        return math.inf
    lengths = np.sqrt(data.masses)
    overlaps = np.bincount(data.f.factored.k, data.weights * data.residuals * data.x)
    misfit = data.ball(norm(overlaps / lengths)) + data.round_off
    shift = (spill * least * data.ball(norm(data.c / lengths)) + eta + misfit) / (least - spill)
    size = data.ball(norm(data.c))
    distance = _root(shift**2 + (tangent * (size + shift)) ** 2) + data.slack * size
    return _above(distance * arb(2) ** data.exponent)


def _sine(data: ScaledData, gram: GramEvidence, eta: arb) -> arb:
    """Bound sin θ, for the angle between x and x'. The result is NaN unless μ > 0.

    Any unit y = a⊗b has μ·sin² <= f(y) - γ for its angle to the first eigenvector of S, and sines
    obey the triangle inequality. Here f(x') <= η²·maxₖ‖x'ₖ‖², and ‖x'ₖ‖ <= √κ + √ω·sin θ,
    so each bound on the sine gives a better one.
    """
    gamma, mu = _about(gram, data)
    value = arb(data.f.value_above(data.factors.a, data.factors.b)) * data.f.scale
    sine = arb(1)
    for _ in range(4):
        reach = data.root_omega.min(data.root_kappa + data.root_omega * sine)
        sine = sine.min((_root(value - gamma) + _root((eta * reach) ** 2 - gamma)) / mu.sqrt())
    return sine


def _about(gram: GramEvidence, data: ScaledData) -> tuple[arb, arb]:
    """Return γ and μ, in the unit of the scaled data."""
    if gram.subject is not data.f:
        raise ValueError("the Gram matrix is that of another form")
    pair = (gram.value, gram.second) if isinstance(gram, GramBound) else (gram.bound, gram.margin)
    return arb(pair[0]) * data.f.scale, arb(pair[1]) * data.f.scale


def _root(number: arb) -> arb:
    """Return an upper bound on the square root of the number, or of 0 if that is larger."""
    return number.upper().max(arb(0)).upper().sqrt()


def _above(number: arb) -> float:
    """Return a float above the ball, which is inf for NaN."""
    return -below(-float(number.upper()))
