"""Exact proofs that a biquadratic form is at least some number on two spheres."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from math import inf

import numpy as np

from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.scaling import unit_of
from polyr1.errors import CertificateError, LimitError
from polyr1.exact.identity import Proof, Square
from polyr1.moment.ansatz import Ansatz
from polyr1.moment.builder import Block
from polyr1.moment.facial_reduction import exact_identity, rounded_terms
from polyr1.moment.levels import Level
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Matrix
from polyr1.support.resources import (
    Deadline,
    OutOfTime,
    checkpoint,
    one_thread,
    require_time,
)

MAX_EXACT_SIDE = 300  # the checker's limit on products is reached a little above this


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
