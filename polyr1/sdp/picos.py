"""The back end for every solver that PICOS knows."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import cvxopt
import numpy as np
import picos
from scipy import sparse

from polyr1.errors import InputError, optional
from polyr1.sdp.kkt import sparse_kkt_solver
from polyr1.sdp.presolve import independent_rows, presolve
from polyr1.sdp.program import Program, Solution
from polyr1.support.resources import Deadline, OutOfTime, Pace, checkpoint, one_thread, quiet

MAX_ITERATIONS = 80  # interior-point methods that converge take 10 to 40; PICOS allows a million
CLAIMS = {"feasible": "solved", "infeasible": "infeasible", "unbounded": "unbounded"}

_cvxopt_turn = threading.Lock()


def require_solver(name: str) -> None:
    """Refuse a solver that PICOS does not know or cannot find."""
    if name == "qics":
        if not find_spec("qics"):  # an import would take a second
            optional("qics", extra="qics")
    elif name not in picos.solvers.all_solvers() or not _is_installed(name):
        known = sorted({*picos.available_solvers(), "auto", "clarabel", "scs"} - {"osqp"})
        raise InputError(f"the solver {name!r} is not installed; choose from {', '.join(known)}")


def _is_installed(name: str) -> bool:
    return bool(picos.solvers.get_solver(name).available())


def to_picos(program: Program) -> picos.Problem:
    """Return the program as a PICOS problem in one vector y: the blocks, then the equations."""
    y = picos.RealVariable("y", len(program.cost))
    problem = picos.Problem()
    problem.set_objective("min", _linear("f·y", (1, 1), {y: program.cost[None, :]}))
    for k, side in enumerate(program.sides):
        checkpoint()
        block = _linear(f"M{k}(y)", (side, side), {y: program.block(k)})
        problem.add_constraint(block >> 0 if side > 1 else block >= 0)
    if len(program.rhs):
        rhs = picos.Constant("e", program.rhs.tolist())
        problem.add_constraint(_linear("E·y", rhs.shape, {y: program.equations}) == rhs)
    return problem


def with_independent_equations(program: Program) -> picos.Problem:
    """Return the PICOS problem without the dependent equations, which CVXOPT refuses."""
    rows = presolve(program).independent
    return to_picos(replace(program, equations=program.equations[rows], rhs=program.rhs[rows]))


def dual_to_picos(program: Program, letter: str, vectors: Mapping[str, int]) -> picos.Problem:
    """Return the dual: maximize rhs·λ subject to Σ Aₖᵀ(Qₖ) + equationsᵀλ = cost and Qₖ ⪰ 0.

    The Gram matrices are named by the letter. `vectors` cuts λ into named parts of given lengths.
    """
    problem = picos.Problem()
    grams = [picos.SymmetricVariable(f"{letter}{k}", n) for k, n in enumerate(program.sides)]
    multipliers = [picos.RealVariable(name, n) for name, n in vectors.items()]
    for Q in grams:
        problem.add_constraint(Q >> 0 if Q.shape[0] > 1 else Q >= 0)
    unknowns = [*multipliers, *grams]
    ends = np.cumsum([0, *(x.dim for x in unknowns)])

    def linear(name: str, matrix: Any) -> Any:
        A = sparse.csc_array(matrix)
        parts = {x: A[:, at:end] for x, at, end in zip(unknowns, ends, ends[1:])}
        return _linear(name, (A.shape[0], 1), parts)

    # PICOS packs a symmetric matrix as the conic form does. CVXOPT refuses dependent equations,
    # and unknowns that nothing determines, so the multiplier of a dependent equation is set to 0.
    count, packing = len(program.rhs), program.conic_form(upper=False)[2]
    A = sparse.csr_array(sparse.vstack([program.equations, packing @ program.entries]).T)
    is_spare = np.zeros(ends[-1], dtype=bool)
    is_spare[np.setdiff1d(np.arange(count), presolve(program).independent)] = True
    A = sparse.csr_array(A @ sparse.diags_array(1.0 - is_spare))
    A.eliminate_zeros()
    rows = independent_rows(sparse.csr_array(sparse.hstack([A, program.cost[:, None]])))
    if len(rows):
        f = picos.Constant("f", program.cost[rows].tolist())
        problem.add_constraint(linear("coefficients", A[rows]) == f)
    if is_spare.any():
        spare = sparse.eye_array(ends[-1], format="csr")[np.flatnonzero(is_spare)]
        problem.add_constraint(linear("spare multipliers", spare) == 0)
    values = np.pad(program.rhs, (0, ends[-1] - count))
    problem.set_objective("max", linear("bound", values[None, :]))
    return problem


def _linear(name: str, shape: tuple[int, int], parts: Mapping[Any, Any]) -> Any:
    """Return Σ A·x over the pairs {x: A}. PICOS's own product takes the time of a dense matrix."""
    matrices = {x: sparse.coo_array(A) for x, A in parts.items()}
    coefficients = {
        x: cvxopt.spmatrix(A.data.tolist(), A.row.tolist(), A.col.tolist(), A.shape, "d")
        for x, A in matrices.items()
    }
    return picos.expressions.AffineExpression(name, shape, coefficients)


def solve_picos(
    program: Program, name: str, options: Mapping[str, Any], deadline: Deadline
) -> Solution:
    """Solve through PICOS, whose option names apply."""
    problem, pace = to_picos(program), Pace(deadline)
    settings: dict[str, Any] = {"solver": name, "max_iterations": MAX_ITERATIONS}
    with one_thread(), quiet(), np.errstate(all="ignore"), ExitStack() as turn:
        if name == "cvxopt":
            if not options.get("dualize"):
                # CVXOPT has read its options by its first linear system, so the lock ends there.
                settings["cvxopt_kktsolver"] = _after(turn.close, sparse_kkt_solver(program, pace))
            settings["cvxopt_kktreg"] = None
            turn.enter_context(_cvxopt_options_kept(deadline))
        elif name == "qics":
            settings["qics_params"] = {"max_time": _PacedLimit(pace)}
        if name != "cvxopt" and math.isfinite(deadline.remaining):
            settings["timelimit"] = math.ceil(deadline.remaining)
        try:
            problem.options.update(**{**settings, **options})
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"PICOS refuses the options {dict(options)}: {error}") from None
        try:
            result = problem.solve(primals=None, duals=None, apply_solution=False)
        except ValueError:
            if pace.has_stopped:  # before its first iterate, CVXOPT reports a wrong rank
                raise OutOfTime from None
            raise
    return _solution(program, name, problem, result)


@contextmanager
def _cvxopt_options_kept(deadline: Deadline) -> Iterator[None]:
    """Let one thread at a time have CVXOPT's global options, which PICOS overwrites."""
    while not _cvxopt_turn.acquire(timeout=0.05):
        if deadline.passed:
            raise OutOfTime
    saved = dict(cvxopt.solvers.options)
    try:
        yield
    finally:
        cvxopt.solvers.options.clear()
        cvxopt.solvers.options.update(saved)
        _cvxopt_turn.release()


def _after(first: Callable[[], None], function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def both(argument: Any) -> Any:
        first()
        return function(argument)

    return both


class _PacedLimit:
    """A `max_time` for QICS, which takes no callback but asks `elapsed >= max_time` each step."""

    def __init__(self, pace: Pace) -> None:
        self.pace = pace

    def __le__(self, elapsed: float) -> bool:
        return self.pace.must_stop()


def _solution(program: Program, name: str, problem: picos.Problem, result: Any) -> Solution:
    claim = CLAIMS.get(result.problemStatus, "stalled")
    primal = next(iter(result.primals.values()), None)
    y = None if primal is None else np.array(primal, dtype=float).ravel()
    duals = [result.duals.get(constraint) for constraint in problem.constraints.values()]
    if any(dual is None for dual in duals):
        return Solution(name, claim, y)
    arrays = [np.array(cvxopt.matrix(dual)) for dual in duals]
    grams = [Q.reshape(n, n) for Q, n in zip(arrays, program.sides)]
    multipliers = arrays[-1].ravel() if len(program.rhs) else np.zeros(0)
    return Solution(name, claim, y, [(Q + Q.T) / 2 for Q in grams], multipliers)
