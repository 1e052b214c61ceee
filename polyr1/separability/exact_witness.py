"""An exact witness that a rational matrix is not separable over the reals."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from polyr1.errors import CertificateError
from polyr1.exact.certificate import Certificate
from polyr1.exact.rational_input import exact_bound
from polyr1.moment.spheres.exact_bounds import prove_on_spheres, written_on_spheres
from polyr1.moment.spheres.levels import Dims, Level, partial_transpose
from polyr1.sdp.solvers import Solver
from polyr1.separability.levels import level_witness
from polyr1.support.arrays import Matrix, norm
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, checkpoint

LEVELS = (2, 1), (1, 2), (2, 2), (3, 1), (1, 3), (3, 2), (2, 3)


def certify_witness(
    matrix: Matrix, given: Matrix, dims: Dims, found: Matrix, deadline: Deadline
) -> Certificate:
    """Round a witness, and prove that its form is nonnegative. `given` is the matrix, exactly."""
    (p, q), unit = dims, matrix / norm(matrix)
    G = np.frompyfunc(_exact_entry, 1, 1)(given)
    symbols = sympy.symbols(f"a1:{p + 1} b1:{q + 1}")
    for W, level, is_own_gram in _candidates(unit, dims, found, deadline):
        checkpoint()
        exact = _rounded(W, unit)
        if exact is None or not np.sum(exact * G) < 0:
            continue
        f, floats = level.form(exact), exact.astype(float)
        grams = [floats, (floats + partial_transpose(floats, level.dims)) / 2]
        for gram in grams if is_own_gram else [None]:
            if proof := prove_on_spheres(f, Fraction(0), level, gram, Solver(), deadline):
                rows, witness = ([[*map(str, row)] for row in M] for M in (G, exact))
                state = {"dims": [p, q], "matrix": rows, "witness": witness}
                parts = written_on_spheres(symbols, f, level, proof) | {"state": state}
                return Certificate.verified("not_separable", parts, symbols)
    raise CertificateError(f"no exact witness was found in the levels tried; {more_time()}")


def _exact_entry(entry: Any) -> Any:
    checkpoint()
    return exact_bound(entry)


def _candidates(
    G: Matrix, dims: Dims, W: Matrix, deadline: Deadline
) -> Iterator[tuple[Matrix, Level, bool]]:
    """Yield witnesses with a level for each, and whether the witness is its own Gram matrix."""
    yield W, Level(dims), True
    solver = Solver()
    for level in (Level(dims, s, t) for s, t in LEVELS):
        if solver.affords(level.size, deadline.remaining):
            yield W, level, False
            if (other := level_witness(G, level, solver, deadline)) is not None:
                yield other, level, False


def _rounded(W: Matrix, G: Matrix) -> Matrix | None:
    """Spend most of the margin on making the form strictly positive, and round to whole numbers."""
    margin = -float(np.sum(W * G)) / max(1.0, np.trace(G))
    if not margin > 0:
        return None
    stretched = ((W + W.T) / (2 * margin) + 0.75 * np.eye(len(W))) * 8 * len(W)
    return np.frompyfunc(lambda w: Fraction(round(w)), 1, 1)(stretched)
