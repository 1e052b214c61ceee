"""Linear programs, by HiGHS. What it returns is a proposal, like any solver's answer."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from polyr1.support.arrays import Vector
from polyr1.support.resources import checkpoint, seconds_left

Range = tuple[Any, Any]  # lower and upper ends, each a number or a vector
FREE, NONNEGATIVE = (-np.inf, np.inf), (0, np.inf)

ACCURACY = 1e-9  # of the constraints and the reduced costs, for numbers near 1
LARGE = 20_000  # nonzeros, from which the interior-point method beats a cold simplex method


@dataclass(frozen=True, eq=False)
class Vertex:
    """An optimal x, a multiplier for each row, and the simplex basis.

    The multipliers are the rates at which the value moves with the rows' ends.
    """

    x: Vector
    multipliers: Vector
    basis: Any = None


def solve_linear(
    cost: Vector, A: Any, rows: Range, columns: Range = FREE, start: Vertex | None = None
) -> Vertex | None:
    """Minimize cost·x with Ax and x in their ranges. Return None if no optimum is found.

    The optimum of a similar program of the same shape is a good `start`.

    >>> vertex = solve_linear(np.ones(2), np.array([[1.0, 2.0]]), (4, np.inf), NONNEGATIVE)
    >>> vertex.x, vertex.multipliers
    (array([0., 2.]), array([0.5]))
    """
    checkpoint()
    A = sparse.csc_array(A, dtype=float)
    m, n = A.shape
    ends = [np.full(size, end, float) for size, pair in ((n, columns), (m, rows)) for end in pair]
    if not n:  # HiGHS does not look at the rows of an empty model
        is_feasible = (ends[2] <= 0).all() and (ends[3] >= 0).all()
        return Vertex(np.zeros(0), np.zeros(m)) if is_feasible else None
    if not (np.isfinite(A.data).all() and np.isfinite(cost).all()):
        return None
    is_warm = start is not None and (len(start.multipliers), len(start.x)) == A.shape
    highs = _configured(A, is_warm)
    matrix = A.indptr.astype(np.int32), A.indices.astype(np.int32), A.data
    highs.passModel(n, m, A.nnz, 1, 1, 0.0, cost, *ends, *matrix, np.zeros(n, dtype=np.int32))
    if start and start.basis and is_warm:
        highs.setBasis(start.basis)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = highs.getSolution()
    return Vertex(np.array(solution.col_value), np.array(solution.row_dual), highs.getBasis())


def _configured(A: sparse.csc_array, is_warm: bool) -> Any:
    highs = highspy.Highs()
    options: dict[str, Any] = {
        "output_flag": False,
        "solver": "ipm" if A.nnz > LARGE and not is_warm else "simplex",
        "primal_feasibility_tolerance": ACCURACY,
        "dual_feasibility_tolerance": ACCURACY,
        "simplex_iteration_limit": 20_000 + 10 * sum(A.shape),  # in case it cycles
        "time_limit": max(seconds_left(), 0.01),  # its interior-point method ignores a limit of 0
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs
