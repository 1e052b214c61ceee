"""Proofs in floating point that a matrix is positive definite."""

import numpy as np

from polyr1.support.arrays import EPSILON, Matrix

UNIT_ROUND_OFF = EPSILON / 2


def is_definite(Q: Matrix) -> bool:
    """Return True only if Q, taken as exact, is symmetric and positive definite.

    A Cholesky factorization of side n that runs to its end in floating point is the exact one of a
    matrix within about (n + 1)·u·trace of its input, for the unit round-off u. So we factor Q less
    that multiple of the identity (Rump, BIT 46, 2006). False means "not shown".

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
        # The three spare units cover division by way of a reciprocal, this line's own rounding,
        # and all underflow, which is some 300 decades below the trace.
        A.flat[:: len(A) + 1] -= (len(A) + 4) * UNIT_ROUND_OFF * A.trace()
        try:
            return bool(np.isfinite(np.linalg.cholesky(A)).all())
        except np.linalg.LinAlgError:
            return False
