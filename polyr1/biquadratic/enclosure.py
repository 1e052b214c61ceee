"""An exact enclosure of a form's minimum on the two spheres."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.polynomial import ONE, Polynomial, from_sympy, lasting_irrational
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import decimal_below, simple_fraction
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.biquadratic.factored import Pair
from polyr1.errors import CertificateError
from polyr1.exact.certificate import Certificate
from polyr1.exact.identity import written_problem
from polyr1.exact.rational_input import SIMPLE, exact_bound, require_rational
from polyr1.moment.spheres.exact_bounds import prove_on_spheres
from polyr1.moment.spheres.levels import Level
from polyr1.optimize.points.rational import rational_point, simple_point
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Matrix
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, checkpoint

BACK_OFFS = [Fraction(1, 10**k) for k in (12, 10, 8)]  # of B's largest entry
SECONDS_FOR_EXACT = 3  # to prove the minimum itself, before settling for just below it


@dataclass(frozen=True)
class Estimate:
    """What a relaxation found in floating point. The fields are those of a `FormSolution`."""

    level: Level
    scale: float
    bound: float
    value: float
    tight: bool
    pairs: list[Pair]
    gram: Matrix


def certify_form(
    expression: sympy.Expr,
    symbols: tuple[sympy.Symbol, ...],
    solution: Estimate,
    bound: Any,
    deadline: Deadline,
) -> Certificate:
    """Prove a bound at the solution's level, with a rational pair for the other side."""
    wanted = exact_bound(bound)
    require_rational(lasting_irrational(expression))
    checkpoint()
    f = from_sympy(expression, {x: i for i, x in enumerate(symbols)})
    problem = written_problem(symbols, f, [], solution.level.spheres)
    proof = proof_by_identity(f, symbols, solution, wanted, deadline)
    return Certificate.verified("lower_bound", problem | proof, symbols)


def proof_by_identity(
    f: Polynomial,
    symbols: tuple[sympy.Symbol, ...],
    solution: Estimate,
    wanted: Fraction | None,
    deadline: Deadline,
) -> dict[str, Any]:
    """Return a bound, its identity and a point, as a certificate holds them."""
    checkpoint()
    level, point = solution.level, rational_pair(symbols, solution.pairs[0])
    problem = Problem(symbols, f, (), level.spheres)
    pairs = [np.concatenate(pair) for pair in solution.pairs]
    simple = list(filter(None, (simple_point(problem, x) for x in pairs if not deadline.passed)))

    for target in _targets(solution) if wanted is None else [wanted]:
        # A bound below the numerical one leaves room in its Gram matrix. Others need a new one.
        room, proof = solution.bound - float(target), None
        if room > 0:
            gram = solution.gram + room * np.diag(level.multiplicities)
            proof = prove_on_spheres(f, target, level, gram, Solver(), deadline)
        if proof is None and (wanted is not None or simple_fraction(target, SIMPLE) == target):
            zeros = [x for x in simple if f(x) == target]
            limit = deadline.within(SECONDS_FOR_EXACT) if wanted is None else deadline
            proof = prove_on_spheres(f, target, level, None, Solver(), limit, zeros)
        if proof:
            reached = {"point": [*map(str, point)], "value": str(f(point))} if point else {}
            return proof.written() | reached
    raise CertificateError(
        f"no exact proof was found at level {level.s, level.t}, whose bound is "
        f"{solution.bound:.10g} (the best value is {solution.value:.10g}); try a weaker bound or "
        f"a higher level, or {more_time()}"
    )


def rational_pair(symbols: tuple[sympy.Symbol, ...], pair: Pair) -> list[Fraction] | None:
    """Return a rational point on the two spheres, near the pair."""
    problem = Problem(symbols, ONE, (), Level((len(pair[0]), len(pair[1]))).spheres)
    return rational_point(Scaled(problem, Scaling.identity(len(symbols))), np.concatenate(pair))


def exact_sign(
    expression: sympy.Expr,
    symbols: tuple[sympy.Symbol, ...],
    solution: Estimate,
    deadline: Deadline,
) -> bool:
    """Return False if f is negative at a pair, and True with a proof of f >= 0; or else raise."""
    require_rational(lasting_irrational(expression))
    f = from_sympy(expression, {x: i for i, x in enumerate(symbols)})
    for pair in solution.pairs:
        checkpoint()
        if f([*map(Fraction, np.concatenate(pair).tolist())]) < 0:
            return False
    return certify_form(expression, symbols, solution, 0, deadline).verify()


def _targets(solution: Estimate) -> Iterator[Fraction]:
    scale, simple = Fraction(solution.scale), simple_fraction(solution.value, SIMPLE)
    if solution.tight and simple is not None and abs(simple - solution.value) < SIMPLE * scale:
        yield simple
    yield from (decimal_below(Fraction(solution.bound), back * scale) for back in BACK_OFFS)
