"""Evidence that a form is nonnegative at complex a and b: it is nearly a sum of Hermitian squares.

On the unit spheres, Re x*Hx equals Σ |p|² + Re r, where r is what the squares leave of
x*Hx·‖a‖²ˢ⁻²‖b‖²ᵗ⁻². If all monomials of r have the same degrees in a, b and their conjugates, their
squared moduli add up to at most 1. By Cauchy and Schwarz, |r| is then at most the Euclidean norm of
its coefficients.
"""

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.forms import NormalizedHermitian
from polyr1.algebra.round_off import UNDERFLOW, below, raised
from polyr1.moment.hermitian import ComplexLevel, Squares
from polyr1.support.arrays import EPSILON, SAFETY, Matrix, distinct_rows, norm
from polyr1.verify.evidence import Bound
from polyr1.verify.seal import SEAL
from polyr1.verify.separability import BlockPositive


def above_its_squares(H: Matrix, level: ComplexLevel, squares: Squares) -> BlockPositive:
    """Return H plus the multiple of I that makes up for what the squares miss."""
    return BlockPositive(SEAL, raised(H, remainder(H, level, squares)), level.dims, "complex")


def by_squares(
    f: NormalizedHermitian, gamma: float, level: ComplexLevel, squares: Squares
) -> Bound:
    """Turn any guess at squares for f - γ into a bound."""
    if f.complex_dims != level.dims:
        raise ValueError("the level has other dimensions")
    error = remainder(-raised(-f.hermitian, gamma), level, squares) + f.uncertainty
    return Bound(SEAL, f, below(gamma - error))


def remainder(H: Matrix, level: ComplexLevel, squares: Squares) -> float:
    """Bound |r| on the spheres, round-off included."""
    words = [monomials.products(level.entry_words, level.lift.words)]
    terms = [np.outer(H, level.lift.coefficients).ravel()]
    errors = [np.abs(terms[0])]  # in units of EPSILON
    for v, C in squares:
        words.append(monomials.products(level.conjugate(v), v))
        terms.append(-(C.conj().T @ C).ravel())
        errors.append((len(C) + 2) * (np.abs(C).T @ np.abs(C)).ravel())
    distinct, place = distinct_rows(monomials.stack(words))
    p, q = level.dims
    kinds = np.searchsorted(np.cumsum([0, p, q, p]), distinct, side="right")
    if (kinds != kinds[0]).any():
        raise ValueError("the squares have other degrees than the level")
    term = np.concatenate(terms)
    r = np.hypot(np.bincount(place, term.real), np.bincount(place, term.imag))
    error = np.concatenate(errors) + np.bincount(place)[place] * np.abs(term)
    return SAFETY * norm(r + EPSILON * np.bincount(place, error)) + UNDERFLOW
