"""The hierarchy of relaxations for a biquadratic form on two spheres, ‖a‖ = ‖b‖ = 1.

Level (s, t) has as its basis v the monomials of degree s in a and t in b. Its dual asks for the
largest γ that makes (f - γ‖a‖²‖b‖²)·‖a‖²ˢ⁻²‖b‖²ᵗ⁻² a sum of squares vᵀQv. Level (1, 1) is the
compact relaxation, which `biquadratic/relaxation.py` explains. Read as tests of separability, the
levels are symmetric extensions; see `separability/witnesses.py`.

`Level` builds the SDP, `RelaxedForm` verifies a dual point in floating point, and
`prove_on_spheres` in rationals.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import comb, inf

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Words
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.round_off import below, eigenvalue_floor
from polyr1.algebra.scaling import unit_of
from polyr1.errors import CertificateError, LimitError
from polyr1.exact.identity import Proof, Square
from polyr1.moment.ansatz import Ansatz
from polyr1.moment.builder import Block, Relaxation, build_relaxation
from polyr1.moment.facial_reduction import exact_identity, rounded_terms
from polyr1.sdp.solvers import Size, Solver
from polyr1.support.arrays import EPSILON, Matrix, Vector, distinct_rows, norm
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, OutOfTime, checkpoint, one_thread, seconds_left

Dims = tuple[int, int]

MAX_EXACT_SIDE = 300  # the checker's limit on products is reached a little above this
PRODUCT_SECONDS = 1e-10  # for each multiplication in a product of matrices, on one slow core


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

    @property
    def seconds_to_round(self) -> float:
        """An estimate of the time to round one Gram matrix to rationals."""
        side = self.size.sides[0]
        return 1e-4 * side**2 + 3e-7 * side**3

    def relaxation(self, B: Matrix) -> Relaxation:
        """Build the SDP: minimize L(f·lift) subject to L(vvᵀ) ⪰ 0 and L(‖a‖²ˢ‖b‖²ᵗ) = 1."""
        objective = self.form(B) if self.s == self.t == 1 else self.form(B) * self.lift
        return build_relaxation(objective, [Block(self.basis)], [(self.norms(self.s, self.t), 1.0)])

    def marginal(self, relaxation: Relaxation, y: Vector) -> Matrix:
        """Return G[y] = L((a⊗b)(a⊗b)ᵀ) from this level's moments: their partial trace."""
        lifted = relaxation.matrix(y, self.entry_words, self.lift.words) @ self.lift.coefficients
        return lifted.reshape(2 * (self.dims[0] * self.dims[1],))


@dataclass(frozen=True, eq=False)
class RelaxedForm:
    """The form (a⊗b)ᵀB(a⊗b) at a level. Bounds hold for all forms within `uncertainty` of it."""

    level: Level
    B: Matrix
    uncertainty: float = 0.0

    @cached_property
    def relaxation(self) -> Relaxation:
        return self.level.relaxation(self.B)

    def checked_gram(self, gram: Matrix, gamma: float) -> tuple[float, Matrix]:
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
        error = self._residual_bound(Q, gamma, sizes) + self._coefficient_error + self.uncertainty
        bound = below(gamma + below(below(least) - error))
        return bound, Q + np.diag((gamma - bound) * D)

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
        return (self.level.s * self.level.t + 5) * EPSILON * norm(self.B)


def prove_on_spheres(
    f: Polynomial,
    bound: Fraction,
    level: Level,
    gram: Matrix | None,
    deadline: Deadline,
    zeros: Sequence[Sequence[Fraction]] = (),
) -> Proof | None:
    """Prove f >= bound, by rounding a Gram matrix of f - bound at this level or by finding one.

    Known `zeros` of f - bound lie in the kernel of every Gram matrix, and guide facial reduction.
    """
    require_time(level.seconds_to_round)
    target = (f - level.norms(1, 1) * bound) * level.lift
    unit, solver = unit_of(target), Solver()
    ansatz = Ansatz(target * (1 / unit), ONE, [Block(level.basis)], [()], [])
    if gram is not None:
        terms = rounded_terms(ansatz, [gram / float(unit)], np.zeros(0), deadline)
    elif solver.affords(level.size, inf):
        require_time(solver.seconds(level.size))
        terms = exact_identity(ansatz, zeros, solver, deadline)
    else:
        return None
    if terms is None:
        return None
    checkpoint()
    # f - bound - target = bound·(AˢBᵗ - 1) - f·(Aˢ⁻¹Bᵗ⁻¹ - 1), with A = ‖a‖² and B = ‖b‖².
    whole, lift = _cofactors(level, level.s, level.t), _cofactors(level, level.s - 1, level.t - 1)
    multiples = [p * bound - f * q for p, q in zip(whole, lift)]
    return Proof(bound, [Square(w * unit, vector) for w, vector in terms[0][0]], multiples)


def _cofactors(level: Level, s: int, t: int) -> tuple[Polynomial, Polynomial]:
    """Return p and q with AˢBᵗ - 1 = p·(A - 1) + q·(B - 1)."""
    p = Polynomial.sum(level.norms(i, t) for i in range(s))
    return p, Polynomial.sum(level.norms(0, j) for j in range(t))


@contextmanager
def proving(level: Level, deadline: Deadline) -> Iterator[None]:
    """Refuse a level too large for an exact proof, and else search for one `in_time`."""
    if (side := level.size.sides[0]) > MAX_EXACT_SIDE:
        raise LimitError(
            f"the Gram matrix has side {side:,}; exact proofs go up to {MAX_EXACT_SIDE}"
        )
    with in_time(deadline):
        require_time(level.seconds_to_round)
        yield


@contextmanager
def in_time(deadline: Deadline) -> Iterator[None]:
    """Stop the search for a proof at its deadline, with a `CertificateError`."""
    try:
        with one_thread(), deadline.enforced():
            yield
    except OutOfTime as error:
        raise CertificateError(f"no exact proof was found: {error}") from None


def spectrum_seconds(side: int) -> float:
    """Estimate the time of an eigendecomposition, or of a verified bound on an eigenvalue."""
    return PRODUCT_SECONDS * 4 * side**3


def require_time(seconds: float) -> None:
    """Stop ahead of a step that cannot be interrupted and would pass the enforced deadline."""
    if seconds > seconds_left():
        raise OutOfTime(f"time ran out; {more_time()}")
