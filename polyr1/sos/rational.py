"""Rational squares that add up to a polynomial."""

from contextlib import suppress
from fractions import Fraction

from polyr1.algebra.from_sympy import UNREAD
from polyr1.algebra.problem import Problem
from polyr1.algebra.rotation import likely_scalings
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.errors import CertificateError
from polyr1.exact.certificate import Certificate
from polyr1.exact.identity import written_problem
from polyr1.moment.plan import Plan
from polyr1.moment.prover import Prover
from polyr1.moment.symmetry import SignBlocks
from polyr1.sdp.solvers import Solver
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, OutOfTime, one_thread


def required_squares(problem: Problem, deadline: Deadline) -> Certificate:
    """Return the proof, or say why there is none."""
    with suppress(OutOfTime), deadline.enforced():
        if problem is not UNREAD and (found := rational_squares(problem, Solver(), deadline)):
            return found
    if deadline.passed or problem is UNREAD:
        raise CertificateError(f"no rational squares were found: time ran out; {more_time()}")
    raise CertificateError(
        "no rational squares were found, as f lies on the boundary of the sums of squares; "
        "certify(f) proves a bound just below 0"
    )


def rational_squares(problem: Problem, solver: Solver, deadline: Deadline) -> Certificate | None:
    """Look for rational squares."""
    for scaling in dict.fromkeys([*likely_scalings(problem), Scaling.identity(problem.count)]):
        prover = Prover(
            Scaled(problem, scaling), Plan(problem.lowest_order, (SignBlocks(),)), solver, deadline
        )
        with one_thread():
            if proof := prover.prove(Fraction(0)):
                parts = written_problem(problem.symbols, problem.objective, [], [])
                return Certificate.verified("lower_bound", parts | proof.written(), problem.symbols)
    return None
