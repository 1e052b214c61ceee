"""Exact lower bounds for a biquadratic form on its two spheres."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np

from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.scaling import unit_of
from polyr1.errors import CertificateError, LimitError
from polyr1.exact.identity import Proof, Square, written_problem
from polyr1.moment.ansatz import Ansatz
from polyr1.moment.builder import Block
from polyr1.moment.facial_reduction import exact_identity, rounded_terms
from polyr1.moment.spheres.effort import has_time, require_time
from polyr1.moment.spheres.levels import Level
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Matrix
from polyr1.support.resources import Deadline, OutOfTime, checkpoint, one_thread

MAX_SIDE = 300  # the checker's limit on products is reached a little above this


@contextmanager
def proving(level: Level, deadline: Deadline) -> Iterator[None]:
    """Hold the search for a proof at this level or above to the limits of size and time."""
    if (side := level.size.sides[0]) > MAX_SIDE:
        raise LimitError(f"the Gram matrix has side {side:,}; exact proofs go up to {MAX_SIDE}")
    with in_time(deadline):
        require_time(deadline, _rounding_seconds(level))
        yield


@contextmanager
def in_time(deadline: Deadline) -> Iterator[None]:
    """Hold the search for a proof to its deadline."""
    try:
        with one_thread(), deadline.enforced():
            yield
    except OutOfTime as error:
        raise CertificateError(f"no exact proof was found: {error}") from None


def _rounding_seconds(level: Level) -> float:
    """Estimate the time of rounding a Gram matrix once."""
    side = level.size.sides[0]
    return 1e-4 * side**2 + 3e-7 * side**3


def prove_on_spheres(
    f: Polynomial,
    bound: Fraction,
    level: Level,
    gram: Matrix | None,
    solver: Solver,
    deadline: Deadline,
    zeros: Sequence[Sequence[Fraction]] = (),
) -> Proof | None:
    """Prove f >= bound, by rounding a Gram matrix of f - bound at this level or by finding one."""
    if not has_time(deadline, _rounding_seconds(level)):
        return None
    target = (f - level.norms(1, 1) * bound) * level.lift
    unit = unit_of(target)
    ansatz = Ansatz(target * (1 / unit), ONE, [Block(level.basis)], [()], [])
    if gram is not None:
        terms = rounded_terms(ansatz, [gram / float(unit)], np.zeros(0), deadline)
    elif solver.affords(level.size, deadline.remaining):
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


def written_on_spheres(
    symbols: Sequence[Any], f: Polynomial, level: Level, proof: Proof
) -> dict[str, Any]:
    """Return the problem and the proof, as a certificate holds them."""
    return written_problem(symbols, f, [], level.spheres) | proof.written()
