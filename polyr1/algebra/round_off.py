"""Proofs in floating point that a matrix is definite, and products that bound their own errors.

Every test here rests on one argument. If a Cholesky factorization of A - t·I runs to its end, then

    A - t·I = LLᵀ + E,  and so  A ⪰ (t - ‖E‖)·I,

whatever L is, for the spectral norm. It remains to bound the error E, and there are two ways.

- Beforehand: ‖E‖ is at most `cholesky_error` times the trace (Rump, BIT 46, 2006). That costs
  nothing, and serves where only the sign matters: in `is_definite`, and for factoring by blocks.
- Afterwards: `shifted_root` computes E. That costs a matrix product, and is sharper by up to
  the square of the side. It serves where t is the answer: in `eigenvalue_floor` and `root_above`.

A sum of n products, added in any order, errs by at most about n·u times the sum of their absolute
values, for the unit round-off u. The second way charges EPSILON = 2u in its place, which also pays
for the rounding of the bounds themselves.
"""

import math

import numpy as np

from polyr1.support.arrays import EPSILON, Array, Matrix, Vector, norm

UNIT_ROUND_OFF = EPSILON / 2
UNDERFLOW = 1e-290  # more than underflow can take from any matrix that fits in memory
SUM_GRID = 2.0**-48  # multiples of this add up exactly while they stay below 32
PANEL = 384  # columns at a time: few enough to follow a triangle, and enough for a fast product


def below(number: float) -> float:
    """Return a float that lies below whatever was rounded to this number."""
    return -math.inf if math.isnan(number) else math.nextafter(number, -math.inf)


def accurate_sums(groups: Array, terms: Vector, count: int) -> Vector:
    """Add nonnegative terms by group. Sums of about 1 or less err by a few EPSILON at most."""
    high = np.rint(terms / SUM_GRID) * SUM_GRID
    return np.bincount(groups, high, count) + np.bincount(groups, terms - high, count)


def accurate_gram(X: Matrix) -> tuple[Matrix, float]:
    """Return XXᵀ, and a bound on its error that hardly grows with the length of the rows.

    The leading bits of X multiply without any rounding (Ozaki, Ogita, Oishi and Rump, 2012).
    """
    length = X.shape[1]
    bits = (52 - length.bit_length()) // 2
    grid = 2.0 ** (math.frexp(max(np.abs(X).max(), UNDERFLOW))[1] - bits)
    exact, rest, norms = np.zeros((len(X),) * 2), np.zeros((len(X),) * 2), []
    for panel in np.split(X, range(PANEL, length, PANEL), axis=1):
        top = panel.any(axis=1).argmax()  # the zeros above a triangle take no work
        high = np.rint(panel[top:] / grid) * grid
        low, twice = panel[top:] - high, panel[top:] + high
        exact[top:, top:] += high @ high.T
        rest[top:, top:] += low @ twice.T
        norms.append(norm(low) * norm(twice))
    G, rest = exact, rest + rest.T
    G += rest / 2
    return G, EPSILON * (norm(G) + _panel_depth(length) * sum(norms)) + UNDERFLOW


def _panel_depth(length: int) -> int:
    """Return the most roundings that a term meets, in its panel and in adding up the panels."""
    return min(length, PANEL) + length // PANEL + 2


def cholesky(A: Matrix) -> Matrix | None:
    """Return L with LLᵀ ≈ A, or None if the factorization does not run to its end."""
    try:
        L = np.linalg.cholesky(A)
    except np.linalg.LinAlgError:
        return None
    return L if np.isfinite(L).all() else None


def cholesky_error(side: int) -> float:
    """Bound ‖A - LLᵀ‖ / trace(A) for any computed Cholesky factor L, in any order of summation.

    The theorem gives about (side + 1)·u. Three spare units cover division by way of a reciprocal,
    the rounding of a shift, and all underflow, if the trace is not far below 1.
    """
    return (side + 4) * UNIT_ROUND_OFF


def is_definite(Q: Matrix) -> bool:
    """Return True only if Q, taken as exact, is symmetric and positive definite.

    False means "not shown".

    >>> is_definite(np.diag([1e-300, 1e300])), is_definite(np.ones((2, 2)))
    (True, False)
    """
    Q = np.asarray(Q, dtype=float)
    if not (np.isfinite(Q).all() and (Q.diagonal() > 0).all() and np.array_equal(Q, Q.T)):
        return False
    halves = np.frexp(Q.diagonal())[1] // 2
    with np.errstate(all="ignore"):
        # Powers of 2 bring the diagonal into [1/2, 2), and round nothing unless they underflow.
        A = np.ldexp(Q, -np.add.outer(halves, halves))
        A.flat[:: len(A) + 1] -= cholesky_error(len(A)) * A.trace()
        return cholesky(A) is not None


def shifted_root(A: Matrix, shift: float) -> tuple[Matrix | None, float]:
    """Return a Cholesky factor L of A + shift·I, and a bound on ‖A + shift·I - LLᵀ‖."""
    diagonal = A.diagonal() + shift
    if (L := cholesky(_with_diagonal(A, diagonal))) is None:
        return None, math.inf
    miss, error = accurate_gram(L)
    miss -= _with_diagonal(A, diagonal)  # not kept meanwhile, as A may fill much of the memory
    return L, 2 * norm(miss) + error + EPSILON * float(diagonal.max())


def eigenvalue_floor(A: Matrix, spectrum: Vector | None = None) -> float:
    """Return a number that no eigenvalue of the symmetric A lies below.

    The computed spectrum is only a hint for the shift t.

    >>> -1 - 1e-13 < eigenvalue_floor(np.array([[0.0, 1.0], [1.0, 0.0]])) < -1
    True
    """
    if not np.isfinite(A).all():
        return -math.inf
    spectrum = np.linalg.eigvalsh(A) if spectrum is None else spectrum
    room = 8 * EPSILON * float(np.abs(spectrum).max()) + UNDERFLOW
    for growth in 1, 8, 64, 4096:
        t = float(spectrum[0]) - growth * room
        if (error := shifted_root(A, -t)[1]) < math.inf:
            return below(t - error)
    return -2 * norm(A) - UNDERFLOW


def second_eigenvalue_floor(A: Matrix, spectrum: Vector, v: Vector) -> float:
    """Return a number that at most one eigenvalue of the symmetric A lies below.

    A term of rank 1 lifts the least eigenvalue no higher than the second (Weyl). The computed
    spectrum and v, a guess at the first eigenvector, are only hints.

    >>> 1.9 < second_eigenvalue_floor(np.diag([1.0, 2.0]), np.array([1, 2]), np.eye(2)[0]) < 2
    True
    """
    if len(A) == 1:
        return math.inf
    t = float(spectrum[1] - (spectrum[1] - spectrum[0]) / 64)
    v = v * (math.sqrt(spectrum[-1] - spectrum[0]) / (norm(v) or 1.0))
    lifted = A + np.outer(v, v)
    lifted.flat[:: len(A) + 1] -= t
    if not is_definite(lifted):
        return -math.inf
    return below(t - 2 * EPSILON * (norm(A) + float(v @ v) + abs(t)))


def root_above(K: Matrix) -> Matrix | None:
    """Return L with LLᵀ ⪰ K, for a semidefinite K whose diagonal is about 1."""
    likely_error = EPSILON * (32 + 8 * norm(K) + _panel_depth(len(K)) * len(K) ** 1.5 / 2**19)
    for growth in 1, 16, 4096:
        shift = growth * likely_error
        L, error = shifted_root(K, shift)
        if error <= shift:
            return L
    return None


def raised(W: Matrix, amount: float) -> Matrix:
    """Return W + amount·I, with the diagonal rounded up."""
    return _with_diagonal(W, np.nextafter(W.diagonal().real + amount, np.inf))


def _with_diagonal(A: Matrix, diagonal: Vector) -> Matrix:
    result = A.astype(np.result_type(A, float))
    np.fill_diagonal(result, diagonal)
    return result
