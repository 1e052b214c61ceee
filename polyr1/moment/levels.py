"""The hierarchy of relaxations for a biquadratic form on two spheres, ‖a‖ = ‖b‖ = 1.

Level (s, t) has as its basis v the monomials of degree s in a and t in b. Its dual asks for the
largest γ that makes (f - γ‖a‖²‖b‖²)·‖a‖²ˢ⁻²‖b‖²ᵗ⁻² a sum of squares vᵀQv. Level (1, 1) is the
compact relaxation, which `biquadratic/relaxation.py` explains. Read as tests of separability, the
levels are the real form of the symmetric extensions in `hermitian.py`.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.factored import Dims
from polyr1.algebra.monomials import Words
from polyr1.algebra.polynomial import Polynomial
from polyr1.moment.builder import Block, Relaxation, build_relaxation
from polyr1.sdp.solvers import Size
from polyr1.support.arrays import Matrix, Vector, distinct_rows


@dataclass(frozen=True)
class Level:
    """The level (s, t) on spheres of the given dimensions. The variables are a, then b."""

    dims: Dims
    s: int = 1
    t: int = 1

    @property
    def a(self) -> range:
        return range(self.dims[0])

    @property
    def b(self) -> range:
        return range(self.dims[0], sum(self.dims))

    @property
    def size(self) -> Size:
        p, q = self.dims

        def count(s: int, t: int) -> int:
            return comb(p + s - 1, s) * comb(q + t - 1, t)

        return Size(count(2 * self.s, 2 * self.t), [count(self.s, self.t)])

    @cached_property
    def basis(self) -> Words:
        a, b = monomials.of_degree(self.a, self.s), monomials.of_degree(self.b, self.t)
        return monomials.products(a, b)

    @cached_property
    def blocks(self) -> list[Block]:
        return [Block(self.basis)]

    def norms(self, s: int, t: int) -> Polynomial:
        """Return ‖a‖²ˢ‖b‖²ᵗ, which is 1 on the spheres."""
        return Polynomial.squared_norm(self.a) ** s * Polynomial.squared_norm(self.b) ** t

    @property
    def spheres(self) -> tuple[Polynomial, Polynomial]:
        """The equalities ‖a‖² - 1 and ‖b‖² - 1."""
        return self.norms(1, 0) - 1, self.norms(0, 1) - 1

    @cached_property
    def multiplicities(self) -> Vector:
        """The diagonal D with ‖a‖²ˢ‖b‖²ᵗ = vᵀDv, for the basis v."""
        norms = self.norms(self.s, self.t)
        return np.array(
            [float(norms[tuple(sorted(2 * u))]) for u in monomials.to_words(self.basis)]
        )

    @cached_property
    def lift(self) -> Polynomial:
        """The factor that brings a biquadratic form to this level's degree."""
        return self.norms(self.s - 1, self.t - 1)

    @cached_property
    def entry_words(self) -> Words:
        """The monomials of (a⊗b)(a⊗b)ᵀ, row by row."""
        ab = Level(self.dims).basis
        return monomials.products(ab, ab)

    def entry_matrices(self) -> Matrix:
        """Return, for each moment of G[y], the matrix E with ⟨E, G[y]⟩ equal to it."""
        moment = distinct_rows(self.entry_words)[1]
        E = moment == np.arange(moment.max() + 1)[:, None]
        side = self.dims[0] * self.dims[1]
        return (E / E.sum(axis=1, keepdims=True)).reshape(-1, side, side)

    def form(self, B: Matrix) -> Polynomial:
        """Return (a⊗b)ᵀB(a⊗b)."""
        used = np.flatnonzero(B)
        return Polynomial.from_arrays(self.entry_words[used], B.ravel()[used])

    @property
    def seconds_to_build(self) -> float:
        """An estimate of the time that `relaxation` takes."""
        terms = (self.dims[0] * self.dims[1]) ** 2 * (1 + len(self.lift.terms))
        return 2e-6 * (terms + self.size.sides[0] ** 2)

    @property
    def seconds_to_round(self) -> float:
        """An estimate of the time to round one Gram matrix to rationals."""
        side = self.size.sides[0]
        return 1e-4 * side**2 + 3e-7 * side**3

    def relaxation(self, B: Matrix) -> Relaxation:
        """Build the SDP: minimize L(f·lift) subject to L(vvᵀ) ⪰ 0 and L(‖a‖²ˢ‖b‖²ᵗ) = 1."""
        objective = self.form(B) if self.s == self.t == 1 else self.form(B) * self.lift
        return build_relaxation(objective, self.blocks, [(self.norms(self.s, self.t), 1.0)])

    def moment_matrix(self, relaxation: Relaxation, y: Vector) -> Matrix:
        """Return L(vv*), for the basis v."""
        return relaxation.matrix(y, self.basis, self.basis)

    def marginal(self, relaxation: Relaxation, y: Vector) -> Matrix:
        """Return G[y] = L((a⊗b)(a⊗b)ᵀ) from this level's moments: their partial trace."""
        lifted = relaxation.matrix(y, self.entry_words, self.lift.words) @ self.lift.coefficients
        return lifted.reshape(2 * (self.dims[0] * self.dims[1],))
