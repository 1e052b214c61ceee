"""Is a polynomial a sum of squares? One SDP decides it, by the Gram matrix method.

f is a sum of squares exactly if f = bᵀQb for a positive semidefinite Gram matrix Q, where b lists
the monomials in half the Newton polytope of f (Choi, Lam and Reznick, 1995). If it is not, a linear
functional separates f from the squares. In floating point, either answer needs a margin, so on the
boundary only rational squares or a negative value can decide.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np
import sympy

from polyr1.algebra import monomials
from polyr1.algebra.from_sympy import (
    UNREAD,
    listed_constraints,
    read_in_time,
    unread_reason,
    variables_of,
)
from polyr1.algebra.polynomial import Polynomial, to_expression
from polyr1.algebra.problem import Problem
from polyr1.algebra.roots import real_roots, value_at
from polyr1.algebra.rotation import likely_scalings
from polyr1.algebra.round_off import is_definite
from polyr1.algebra.scaling import Scaled, Scaling, balance
from polyr1.errors import InputError
from polyr1.moment.builder import Relaxation
from polyr1.moment.extraction import gaussian_points
from polyr1.moment.plan import NewtonPolytope, Plan
from polyr1.moment.symmetry import SignBlocks
from polyr1.optimize.points.feasible import Points
from polyr1.optimize.routes.search import Settings
from polyr1.optimize.schedule import solve
from polyr1.sdp.refine import refine_dual
from polyr1.sdp.solvers import Solver
from polyr1.sos.programs.evidence import ProgramEvidence
from polyr1.sos.programs.program import CONSTANT
from polyr1.sos.programs.search import ProgramSettings, checked_settings, search
from polyr1.sos.solve import SosResult
from polyr1.sos.squares import SumOfSquares, added_up, as_term, rational_squares
from polyr1.sos.statements import ForAll, entries_of, read_program, vector_symbols
from polyr1.support.arrays import EPSILON, Matrix, Vector
from polyr1.support.display import abridged
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, OutOfTime, one_thread
from polyr1.verify.identity import Identity, checked

MAX_SECONDS_FOR_EXACT = 5  # rational squares are sought if their SDP is estimated to take no longer
WORK_FOR_POINT = 2  # that `minimize` gets, to find where f is negative
MAX_TO_FACTOR = 10  # terms
NEGLIGIBLE = 1e-14  # a square this small beside the largest is round-off
NUMERICAL = "f is a sum of squares; those listed are numerical, and add up to it to round-off"


@dataclass(frozen=True)
class SosVerdict:
    """A status with its reason. If it is "undecided", the squares only come close to f."""

    status: str
    reason: str
    squares: list[sympy.Expr] = field(default_factory=list)


def sum_of_squares(
    f: Any,
    solver: Any = "auto",
    *,
    where: Any = (),
    order: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
) -> SumOfSquares:
    """Write f as a sum of squares of polynomials, or show that there is none.

    Args:
        f: A polynomial, or a symmetric `Matrix` of them, to be written as a sum of p·pᵀ.
        where: Constraints, as for `minimize`; they may also be the second argument. Then squares
            may be multiplied by the inequalities, and the equalities by anything.
        order: With `where`, half the degree that the terms may have. By default it rises.

    >>> from sympy.abc import x, y
    >>> result = sum_of_squares(x**2 + 2 * x * y + 2 * y**2)
    >>> result.status, result.basis, result.gram.tolist()
    ('sos', [x, y], [[1, 1], [1, 2]])
    >>> sum_of_squares(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1).status
    'not_sos'
    >>> sum_of_squares(x**3, where=[x >= 0]).squares
    [x**3]
    """
    if not isinstance(solver, str):
        if listed_constraints(where):
            raise InputError("the second argument is a solver's name, or else where; not both")
        solver, where = "auto", solver
    if constraints := listed_constraints(where):
        settings = checked_settings(order, 1e-6, time_limit, solver, solver_options, seed, True)
        return _on_set(f, constraints, replace(settings, has_denominators=False))
    if order is not None:
        raise InputError("order applies only with where=; otherwise the degree of f settles it")
    choice, deadline = Solver.named(solver, solver_options), Deadline(time_limit)
    form, vector = _as_form(f)
    if (problem := read_in_time(form, (), deadline, is_identity=True)) is None:
        return SumOfSquares(UNREAD, "undecided", unread_reason())
    if problem.divisor.degree:
        raise InputError("sum_of_squares needs a polynomial; certify(f, bound=0) takes a ratio")
    answer = _verdict(form, problem, choice, deadline, seed)
    if answer.status == "sos":
        return added_up(problem, answer.reason, [*map(as_term, answer.squares)], vector)
    reason, hint = answer.reason, ""
    if answer.status == "not_sos" and vector:
        reason = f"the form vᵀFv of the matrix F is no sum of squares: {reason}"
    elif answer.status == "not_sos":
        hint = _hint(problem)
    return SumOfSquares(problem, answer.status, reason, hint=hint)


def _as_form(f: Any) -> tuple[sympy.Expr, tuple[sympy.Symbol, ...]]:
    """Return f itself, or vᵀFv and v for a matrix F."""
    if not isinstance(f, sympy.MatrixBase):
        return to_expression(f, "the objective"), ()
    F = sympy.Matrix(entries_of(f, "f"))
    if any(sympy.expand(F[i, j] - F[j, i]) != 0 for i in range(F.rows) for j in range(i)):
        raise InputError("f is a matrix, so it must be symmetric")
    v = vector_symbols(F.rows, variables_of(F))
    return sympy.Add(*(v[i] * v[j] * F[i, j] for i, j in product(range(F.rows), repeat=2))), v


def _on_set(f: Any, constraints: list[Any], settings: ProgramSettings) -> SumOfSquares:
    """Look for Putinar's identity on a set, as for a program that happens to have no unknowns."""
    is_matrix = isinstance(f, sympy.MatrixBase)
    claim = f if is_matrix else sympy.Ge(to_expression(f, "f"), 0, evaluate=False)
    parts = (g for g in (claim, *constraints) if hasattr(g, "free_symbols"))
    symbols = variables_of(sympy.Tuple(*g) if g.is_Matrix else g for g in parts)
    stated = None
    with suppress(OutOfTime), settings.deadline.enforced():
        stated = read_program(ForAll(symbols, claim, constraints), sympy.S.Zero)
    if stated is None:
        return SumOfSquares(UNREAD, "undecided", unread_reason())
    evidence = ProgramEvidence(stated.program, Fraction(0))
    search(evidence, settings)
    result = SosResult(stated, evidence, "min")
    assumed = [f"it is assumed that {text}" for text in result.assumptions]
    statement = stated.program.statements[0]
    f = statement.p.at_values({CONSTANT: Fraction(1)})
    problem = replace(statement.scaled.original, objective=f)
    if evidence.refutation:
        reason = "; ".join(["it is negative somewhere on the set", *assumed])
        return SumOfSquares(problem, "not_sos", reason)
    if evidence.best is None:
        return SumOfSquares(problem, "undecided", result.reason)
    proof, vector = evidence.best.certificates[0], problem.symbols[len(symbols) :]
    return added_up(problem, "".join(assumed), proof.squares, vector, proof)


def _verdict(
    f: sympy.Expr, problem: Problem, solver: Solver, deadline: Deadline, seed: int
) -> SosVerdict:
    if not problem.objective:
        return SosVerdict("sos", "")
    if problem.objective.degree % 2:
        return SosVerdict("not_sos", "its degree is odd")
    answer = SosVerdict("undecided", f"time ran out; {more_time()}")
    with one_thread(), suppress(OutOfTime), deadline.enforced():
        for found in _verdicts(problem, solver, deadline, seed):
            answer = found
    if answer.status == "undecided" and (squares := _evident_squares(f, problem)):
        return SosVerdict("sos", "", squares)
    return answer


def _hint(problem: Problem) -> str:
    """Point out symbols that enter only linearly. They may have been meant as unknowns."""
    words = problem.objective.terms
    linear = {i for i in range(problem.count) if all(word.count(i) <= 1 for word in words)}
    has_product = any(len(linear.intersection(word)) > 1 for word in words)
    if has_product or not 0 < len(linear) < problem.count:
        return ""
    names = abridged([problem.symbols[i] for i in sorted(linear)])
    return f"every symbol is a variable here; to choose a value for {names}, use solve_sos"


def _verdicts(
    problem: Problem, solver: Solver, deadline: Deadline, seed: int
) -> Iterator[SosVerdict]:
    """Yield ever better verdicts, so that the last one stands if time runs out."""
    # After a shift, terms that should cancel would leave the rounding of irrational data behind.
    unshifted = Scaling.rounded([0] * problem.count, balance(problem, {}))
    scaling = likely_scalings(problem)[0] if problem.irrational is None else unshifted
    scaled = Scaled(problem, scaling, keep_constant=True)
    yield (found := _by_gram_matrix(scaled, solver, deadline, seed))
    if found.status == "not_sos":
        return
    if problem.irrational is None:
        if found.status == "undecided" and found.squares and _is_nonnegative_on_a_line(problem):
            yield (found := SosVerdict("sos", NUMERICAL, found.squares))
        plan = Plan(problem.lowest_order, (SignBlocks(), NewtonPolytope()))
        is_cheap = solver.seconds(plan.ansatz(scaled.problem).size) <= MAX_SECONDS_FOR_EXACT
        if is_cheap and (certificate := rational_squares(problem, solver, deadline)):
            yield (found := SosVerdict("sos", "", [w * p**2 for w, p, _ in certificate.squares]))
    if found.status == "undecided":
        least = solve(problem, Settings(solver, deadline, seed=seed), most=WORK_FOR_POINT)
        if least.point and (reason := _negative_at(problem, [*least.point.values()])):
            yield SosVerdict("not_sos", reason)
        elif least.ray and not least.assumptions:
            yield SosVerdict("not_sos", "it falls without limit along a curve")


def _is_nonnegative_on_a_line(problem: Problem) -> bool:
    """In one variable, f is a sum of squares if it is positive beside each of its roots."""
    if problem.count > 1:
        return False
    f = problem.objective.in_one_variable()
    roots = real_roots(f)
    between = [(a.high + b.low) / 2 for a, b in pairwise(roots)]
    return f[-1] > 0 and all(value_at(f, x) > 0 for x in between)


def _evident_squares(f: sympy.Expr, problem: Problem) -> list[sympy.Expr]:
    """Return f's own terms, or f as one square, if that is what it is."""
    if (squares := _as_written(f)) or len(problem.objective.terms) > MAX_TO_FACTOR:
        return squares
    roots = [p for p in f.atoms(sympy.Pow) if not p.free_symbols]
    is_simple = [p.exp for p in roots] == [sympy.S.Half]  # larger fields take SymPy too long
    try:
        return _as_written(sympy.factor(f, extension=True)) if is_simple else []
    except sympy.BasePolynomialError:
        return []


def _as_written(f: sympy.Expr) -> list[sympy.Expr]:
    """Return the terms of f if each is a positive number times even powers."""
    terms = list(sympy.Add.make_args(f))
    factors = (factor for term in terms for factor in sympy.Mul.make_args(term))
    is_plain = all(
        g.is_positive if g.is_number else g.is_Pow and g.exp.is_even and g.exp.is_positive
        for g in factors
    )
    return terms if is_plain else []


def _by_gram_matrix(scaled: Scaled, solver: Solver, deadline: Deadline, seed: int) -> SosVerdict:
    """Find the largest γ for which f - γ·Σu² is a sum of squares, over the possible monomials u."""
    problem, scaling = scaled.original, scaled.scaling
    ansatz = Plan(scaled.problem.lowest_order).ansatz(scaled.problem).pruned(given=[])
    words = [word for block in ansatz.blocks for word in monomials.to_words(block.basis)]
    trace = Polynomial({tuple(sorted(2 * word)): 1 for word in words})
    relaxation = ansatz.build([(trace, 1.0)])
    program = relaxation.program
    if len(np.unique(program.entries.indices)) < len(program.cost):
        reason = "one of its terms is no product of monomials from half its Newton polytope"
        return SosVerdict("not_sos", reason)

    answer = solver.solve(program, deadline)
    if answer.y is None or answer.grams is None or answer.multipliers is None:
        return SosVerdict("undecided", answer.message or "the solver found no solution")
    if reason := _negative_point(scaled, relaxation, answer.y, deadline, seed):
        return SosVerdict("not_sos", reason)
    if _separates(relaxation, answer.y):
        reason = "a linear functional that is positive on all squares is negative on it"
        return SosVerdict("not_sos", reason)

    start = [Q + max(answer.multipliers[0], 0) * np.eye(len(Q)) for Q in answer.grams]
    grams = [(Q + Q.T) / 2 for Q in refine_dual(program, start, np.zeros(1), deadline)[0]]
    identity, sizes = Identity(program, grams, np.zeros(1)), np.full(len(program.cost), np.inf)
    squares = [
        scaling.in_x(Polynomial.from_arrays(block.basis, row)).to_sympy(problem.symbols) ** 2
        for block, Q in zip(ansatz.blocks, grams)
        for row in _root(Q * float(scaled.unit))
    ]
    if (check := checked(identity, sizes, np.isinf(sizes))) and check.is_sound:
        return SosVerdict("sos", NUMERICAL, squares)
    reason = "it lies within round-off of the boundary of the sums of squares"
    return SosVerdict("undecided", reason, squares if identity.residual.max() < 1e-9 else [])


def _negative_at(problem: Problem, x: Sequence[float]) -> str:
    """Return the reason "it is negative at x" if exact arithmetic confirms it, and else ""."""
    f, exact = problem.objective, [Fraction(c) for c in x]
    if not f(exact) < 0:
        return ""
    where = abridged([f"{symbol} = {c!r}" for symbol, c in zip(problem.symbols, x)])
    return f"it is negative at {where or 'every point'}"


def _root(Q: Matrix) -> Matrix:
    """Return R with RᵀR = Q. Its rows are the coefficients of the squares, the largest first."""
    values, vectors = np.linalg.eigh(Q)
    kept = values > NEGLIGIBLE * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T[::-1]


def _negative_point(
    scaled: Scaled, relaxation: Relaxation, y: Vector, deadline: Deadline, seed: int
) -> str:
    """Look for a point at which f is negative, by local searches from the moment solution."""
    rng, n = np.random.default_rng(seed), scaled.problem.count
    points = Points(scaled.original, deadline)
    drawn = gaussian_points(partial(relaxation.matrix, y), [range(n)], 6, rng)
    points.search(scaled, [*drawn, *rng.normal(size=(4, n))])
    reasons = (_negative_at(scaled.original, point.x.tolist()) for point in reversed(points.found))
    return next(filter(None, reasons), "")


def _separates(relaxation: Relaxation, y: Vector) -> bool:
    """Check that the moments, moved toward a Gaussian's, are positive on squares and not on f."""
    program = relaxation.program
    gaussian = np.array([*map(_gaussian_moment, monomials.to_words(relaxation.moments))])
    mixed = y - program.cost @ y / (2 * np.abs(program.cost) @ gaussian + 1) * gaussian
    round_off = (len(y) + 2) * EPSILON * (np.abs(program.cost) @ np.abs(mixed))
    matrices = program.split(program.entries @ mixed)  # each entry is one moment, so this is exact
    return program.cost @ mixed < -round_off and all(map(is_definite, matrices))


def _gaussian_moment(word: monomials.Word) -> float:
    """Return the mean of a monomial in independent Gaussians of variance 1/3."""
    powers = [word.count(i) for i in set(word)]
    return prod(0 if k % 2 else prod(range(1, k, 2)) / 3 ** (k // 2) for k in powers)
