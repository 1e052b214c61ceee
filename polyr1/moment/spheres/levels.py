"""Relaxations of forms on two spheres, ‖a‖ = ‖b‖ = 1.

Level (s, t) has as its basis the monomials of degree s in a and t in b. Level (1, 1) has the
basis a⊗b, and its moment matrix is the G[y] of Nie, Tang and Zhou.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Words
from polyr1.algebra.polynomial import Polynomial
from polyr1.errors import InputError, LimitError
from polyr1.moment.builder import Block, Relaxation, build_relaxation
from polyr1.sdp.solvers import Size
from polyr1.support.arrays import EPSILON, Matrix, Vector, distinct_rows, real_array, whole_numbers
from polyr1.support.display import shape_text

Dims = tuple[int, int]

SYMMETRY_TOLERANCE = 1e-9  # relative; more than round-off means that another matrix was meant
IMAGINARY_ROUND_OFF = 64 * EPSILON  # relative; what a product of complex matrices may leave
EXTREME = 1e290  # within this factor of 1, neither overflow nor underflow touches a proof


def real_entries(matrix: Any, name: str) -> Any:
    """Return a matrix without its complex type, or name an entry that is not real."""
    try:
        given = np.asarray(matrix)
        Z = given.astype(complex) if given.dtype.kind in "cO" else None
    except (TypeError, ValueError, OverflowError):
        return matrix  # `real_array` says what is wrong with it
    if Z is None:
        return given
    is_real = np.abs(Z.imag) <= IMAGINARY_ROUND_OFF * np.abs(np.nan_to_num(Z.real)).max(initial=0)
    if not is_real.all():
        place = np.argwhere(~is_real)[0].tolist()
        raise InputError(
            f"{name}{place} is the complex number {Z[tuple(place)]:g}; polyr1 works over the "
            "reals, and takes real symmetric matrices only"
        )
    if given.dtype.kind == "c":
        return given.real
    return np.frompyfunc(lambda z: z.real if isinstance(z, complex) else z, 1, 1)(given)


def bipartite_matrix(matrix: Any, dims: Any, name: str) -> tuple[Matrix, Dims]:
    """Check a user's symmetric matrix whose rows are the pairs (i, j), as in `np.kron`."""
    p, q = whole_numbers(dims, "dims", 2)
    M = real_array(matrix, name)
    if M.shape != (p * q, p * q):
        raise InputError(f"dims {(p, q)} need a {p * q}x{p * q} {name}, not {shape_text(M.shape)}")
    if not np.isfinite(M).all():
        i, j = np.argwhere(~np.isfinite(M))[0]
        raise InputError(f"{name}[{i}, {j}] is {M[i, j]}; every entry must be finite")
    if not 1 / EXTREME < np.abs(M).max() < EXTREME and any(np.asarray(matrix).flat):
        raise LimitError(
            f"the largest entry of {name} must lie between {1 / EXTREME:g} and {EXTREME:g}; "
            "change its unit"
        )
    skew = np.abs(M - M.T)
    if skew.max() > SYMMETRY_TOLERANCE * np.abs(M).max():
        i, j = np.unravel_index(skew.argmax(), M.shape)
        raise InputError(
            f"{name} is not symmetric: [{i}, {j}] is {M[i, j]:g} but [{j}, {i}] is {M[j, i]:g}"
        )
    return M / 2 + M.T / 2, (p, q)


def partial_transpose(M: Matrix, dims: Dims) -> Matrix:
    """Transpose each q×q block of M. This leaves the form (a⊗b)ᵀM(a⊗b) as it is."""
    p, q = dims
    return M.reshape(p, q, p, q).transpose(0, 3, 2, 1).reshape(M.shape)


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

    def relaxation(self, B: Matrix) -> Relaxation:
        """Build this level's relaxation of the least value of (a⊗b)ᵀB(a⊗b)."""
        objective = self.form(B) if self.s == self.t == 1 else self.form(B) * self.lift
        return build_relaxation(objective, [Block(self.basis)], [(self.norms(self.s, self.t), 1.0)])

    def marginal(self, relaxation: Relaxation, y: Vector) -> Matrix:
        """Return G[y] = L((a⊗b)(a⊗b)ᵀ) for this level's moments."""
        lifted = relaxation.matrix(y, self.entry_words, self.lift.words) @ self.lift.coefficients
        return lifted.reshape(2 * (self.dims[0] * self.dims[1],))
