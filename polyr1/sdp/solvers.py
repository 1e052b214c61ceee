"""Choosing a solver by size and structure, and running it."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from polyr1.errors import InputError, Polyr1Error
from polyr1.sdp import child
from polyr1.sdp.conic import scs_stride, solve_clarabel, solve_scs
from polyr1.sdp.program import Program, Solution
from polyr1.support.display import abridged
from polyr1.support.options import more_time, option
from polyr1.support.resources import LONGEST_WAIT, Deadline, OutOfTime, memory_limit, require_memory

BYTES_PER_ENTRY = 400  # to build one entry of a block, and for SCS to work on it
CAUTION = 3  # a busy or slow machine takes this many times the estimates
PATIENCE_SECONDS = 15  # Ctrl-C should never wait longer for a solver's step to end
QICS_COMPILATION_SECONDS = 3
UNPACED = {"dualize", "cvxopt_kktsolver", "qics_params"}  # options that replace our way of stopping


@dataclass(frozen=True)
class Size:
    """The size of a program, known before it is built."""

    variables: int
    sides: Sequence[int]

    @classmethod
    def of(cls, program: Program) -> "Size":
        return cls(len(program.cost) + len(program.rhs), program.sides)

    def memory(self, solver: str) -> float:
        """Estimate the bytes that building and solving take."""
        entries = BYTES_PER_ENTRY * sum(n**2 for n in self.sides)
        if solver in ("scs", "auto"):
            return entries
        if solver == "clarabel":
            return entries + 12 * sum(n**4 for n in self.sides)
        return entries + 40 * self.variables**2

    def seconds(self, solver: str) -> float:
        """Estimate the time of a solve. Only the ratios and the rough size matter."""
        m, n = float(self.variables), np.array(self.sides, dtype=float)
        if solver == "clarabel":
            return float(np.sum(1e-4 + 2e-7 * n**4 + 6e-11 * n**6))
        if solver == "scs":
            return float(5 + np.sum(1e-2 + 2e-4 * n**2 + 1e-6 * n**3))
        schur = np.sum(np.minimum(m, n**2) * (1e-7 * n**2 + 1e-9 * n**3))
        dense = float(0.03 + 0.015 * len(n) + 4e-10 * m**3 + schur)
        return 3 + dense / 2 if solver == "qics" else dense

    def first_step(self, solver: str) -> float:
        """Estimate the seconds until an interior-point method can first be stopped."""
        step = self.seconds(solver) / 8
        if solver == "clarabel":
            return step + 7e-11 * self.variables**3  # its factors may fill in
        modeling = sum(1e-3 + 2e-6 * n**2 for n in self.sides)
        return step + modeling + (QICS_COMPILATION_SECONDS if solver == "qics" else 0)

    def require_memory(self, solver: str, remedy: str) -> None:
        """Refuse a program that the solver has no room for."""
        sides = abridged(sorted(self.sides, reverse=True), most=3)
        what = f"an SDP with {self.variables:,} variables and blocks of side {sides}"
        require_memory(self.memory(solver), what, remedy)


@dataclass(frozen=True)
class Solver:
    """A user's choice of solver: a name or "auto", and that solver's own options."""

    name: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def named(cls, name: Any, options: Any = None) -> "Solver":
        """Check a user's choice."""
        if not isinstance(name, str) or not isinstance(options or {}, Mapping):
            raise InputError("solver must be a name such as 'cvxopt', and solver_options a dict")
        name = name.lower()
        if name == "auto" and options:
            raise InputError("solver_options belong to one solver; name it with solver=")
        if name not in ("auto", "scs", "clarabel"):
            from polyr1.sdp.picos import require_solver

            require_solver(name)
        return cls(name, dict(options or {}))

    def candidates(self, size: Size) -> list[str]:
        """Return the solvers to try, fastest first, without those that are far slower."""
        if self.name != "auto":
            return [self.name]
        names = ["cvxopt", "clarabel", "scs"] + (["qics"] if find_spec("qics") else [])
        fitting = [name for name in names if size.memory(name) <= memory_limit()] or ["scs"]
        ranked = sorted(fitting, key=size.seconds)
        return [name for name in ranked if size.seconds(name) < 2 + 5 * size.seconds(ranked[0])]

    def seconds(self, size: Size) -> float:
        """Estimate the time that the first candidate takes."""
        return size.seconds(self.candidates(size)[0])

    def affords(self, size: Size, seconds: float) -> bool:
        """Return whether the first candidate fits in memory, and is expected to end in time."""
        name = self.candidates(size)[0]
        return size.memory(name) <= memory_limit() and size.seconds(name) < seconds

    def solve(self, program: Program, deadline: Deadline) -> Solution:
        """Solve with the first candidate that does not break down."""
        for name in self.candidates(Size.of(program)):
            solution = self.run(name, program, deadline)
            if solution.claim != "failed" or deadline.passed:
                break
        return solution

    def run(self, name: str, program: Program, deadline: Deadline) -> Solution:
        """Run one solver until about the deadline, and return its last iterate.

        A breakdown, or too little time for any iterate, comes back as the claim "failed".
        """
        Size.of(program).require_memory(
            name, f"use {option('solver', 'scs')} or a smaller relaxation"
        )
        if deadline.passed:
            return _out_of_time(name)
        if self._needs_child(name, program, deadline) and child.is_possible(self.options):
            try:
                return child.run(name, program, self.options, deadline)
            except OutOfTime:
                return _out_of_time(name)
            except OSError:  # this system starts no processes
                pass
        return run_here(name, program, self.options, deadline)

    def _needs_child(self, name: str, program: Program, deadline: Deadline) -> bool:
        """Return whether the solver might not stop in time, or would disturb other threads."""
        # SCS replaces the handler of Ctrl-C, and Numba may abort when two threads call it.
        if name in ("scs", "qics") and threading.current_thread() is not threading.main_thread():
            return True
        if name == "scs":
            return CAUTION * (scs_stride(program) + _scs_fill(program)) > child.SLACK_SECONDS
        is_paced = name in ("clarabel", "cvxopt", "qics") and not UNPACED & self.options.keys()
        if not is_paced and deadline.remaining < LONGEST_WAIT:
            return True
        allowed = min(deadline.remaining + child.SLACK_SECONDS, PATIENCE_SECONDS)
        return CAUTION * Size.of(program).first_step(name) > allowed


def run_here(
    name: str, program: Program, options: Mapping[str, Any], deadline: Deadline
) -> Solution:
    """Run one solver in this process."""
    try:
        with deadline.enforced():
            return _finite_parts(_call(name, program, options, deadline))
    except OutOfTime:
        return _out_of_time(name)
    except (KeyboardInterrupt, SystemExit, Polyr1Error):
        raise
    except BaseException as error:  # Clarabel's panics do not derive from Exception
        if deadline.passed:
            return _out_of_time(name)
        return Solution(name, "failed", message=f"{name} broke down: {error}")


def _call(name: str, program: Program, options: Mapping[str, Any], deadline: Deadline) -> Solution:
    if name in ("scs", "clarabel"):
        return (solve_scs if name == "scs" else solve_clarabel)(program, options, deadline)
    from polyr1.sdp.picos import solve_picos

    return solve_picos(program, name, options, deadline)


def _scs_fill(program: Program) -> float:
    """Estimate the seconds to factor densely for the variables that share a row with another."""
    shared = [A[np.diff(A.indptr) > 1].indices for A in (program.entries, program.equations)]
    return 1e-10 * len(np.unique(np.concatenate(shared))) ** 3


def _out_of_time(name: str) -> Solution:
    return Solution(
        name, "failed", message=f"time ran out before {name} had a point; {more_time()}"
    )


def _finite_parts(solution: Solution) -> Solution:
    """Drop the primal or dual point if it contains NaN, or if the solver's claim rules it out."""
    y, grams, multipliers = solution.y, solution.grams, solution.multipliers
    if y is None or solution.claim in ("infeasible", "unbounded") or not np.isfinite(y).all():
        solution = replace(solution, y=None)
    dual = [*(grams or []), multipliers]
    if solution.claim == "unbounded" or not all(
        p is not None and np.isfinite(p).all() for p in dual
    ):
        solution = replace(solution, grams=None, multipliers=None)
    if solution.y is None and solution.grams is None and solution.claim != "unbounded":
        return replace(solution, claim="failed", message=f"{solution.solver} returned no point")
    return solution
