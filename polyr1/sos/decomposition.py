"""Is a polynomial a sum of squares? One SDP decides it, by the Gram matrix method.

f is a sum of squares exactly if f = bᵀQb for a positive semidefinite Gram matrix Q, where b lists
the monomials in half the Newton polytope of f (Choi, Lam and Reznick, 1995). If it is not, a linear
functional separates f from the squares. In floating point, either answer needs a margin, so on the
boundary only rational squares or a negative value can decide. `verify/squares.py` checks each.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import product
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
from polyr1.algebra.polynomial import Polynomial, exact_number, to_expression
from polyr1.algebra.problem import Problem
from polyr1.algebra.rotation import likely_scalings, rotated_scaling
from polyr1.algebra.scaling import Scaled, Scaling, scaling_around
from polyr1.algebra.semi_infinite import CONSTANT
from polyr1.errors import InputError
from polyr1.exact.identity import Proof, Square
from polyr1.moment.ansatz import MAX_BASIS, SMALLER, dense_size
from polyr1.moment.builder import Block, Relaxation, build_relaxation
from polyr1.moment.extraction import gaussian_points
from polyr1.moment.plan import NewtonPolytope, Plan
from polyr1.moment.symmetry import SignBlocks
from polyr1.optimize.points.feasible import Points
from polyr1.optimize.routes.search import Settings
from polyr1.optimize.schedule import searched
from polyr1.sdp.refine import refine_dual
from polyr1.sdp.solvers import Size, Solver
from polyr1.sos.programs.search import Findings, ProgramSettings, checked_settings, search
from polyr1.sos.solve import SosResult
from polyr1.sos.squares import (
    SumOfSquares,
    WeightedSquare,
    added_up,
    as_term,
    rational_squares,
    terms_of,
)
from polyr1.sos.statements import ForAll, entries_of, read_program, vector_symbols
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.display import abridged
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, OutOfTime, one_thread
from polyr1.verify.evidence import Guess, Point, Ray
from polyr1.verify.identity import Identity
from polyr1.verify.points import verified_point
from polyr1.verify.programs import ProgramEvidence
from polyr1.verify.squares import (
    Positivity,
    SeparatingFunctional,
    nonnegative_on_a_line,
    possible_monomials,
    sos_status,
    verified_functional,
    verified_gram,
    verified_identity,
)

MAX_SECONDS_FOR_EXACT = 5  # rational squares are sought if their SDP is estimated to take no longer
WORK_FOR_POINT = 2  # that `minimize` gets, to find where f is negative
MAX_TO_FACTOR = 10  # terms, and degree
NEGLIGIBLE = 1e-14  # a square this small beside the largest is round-off
NUMERICAL = "f is a sum of squares; those listed are numerical, and add up to it to round-off"


@dataclass(frozen=True)
class SosVerdict:
    """Evidence with its reason. Without evidence, the squares only come close to f."""

    shown: Positivity | SeparatingFunctional | Point | Ray | None
    reason: str
    terms: Sequence[WeightedSquare] = ()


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
        return _on_set(f, constraints, replace(settings, is_one_identity=True))
    if order is not None:
        raise InputError("order applies only with where=; otherwise the degree of f settles it")
    choice, deadline = Solver.named(solver, solver_options), Deadline(time_limit)
    form, vector = _as_form(f)
    if (problem := read_in_time(form, (), deadline, is_identity=True)) is None:
        return SumOfSquares(UNREAD, "undecided", unread_reason())
    if problem.divisor.degree:
        raise InputError("sum_of_squares needs a polynomial; certify(f, bound=0) takes a ratio")
    answer = _verdict(form, problem, choice, deadline, seed)
    status, reason, hint = sos_status(problem, answer.shown), answer.reason, ""
    if status == "sos" and isinstance(answer.shown, Positivity):
        return added_up(answer.shown, reason, answer.terms, vector)
    if status == "not_sos" and vector:
        reason = f"the form vᵀFv of the matrix F is no sum of squares: {reason}"
    elif status == "not_sos":
        hint = _hint(problem)
    return SumOfSquares(problem, status, reason, hint=hint, _proof=answer.shown)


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
    findings = Findings(evidence := ProgramEvidence(stated.program, Fraction(0), on_measures=False))
    search(findings, settings)
    own = stated.program.requirements[0]
    problem = replace(own.domain, objective=own.p.at_values({CONSTANT: Fraction(1)}))
    if evidence.refutation:
        reason = "it is negative somewhere on the set"
        return SumOfSquares(problem, "not_sos", reason, _proof=evidence.refutation)
    if evidence.best and sos_status((shown := evidence.best.identities[0]).subject, shown) == "sos":
        return added_up(shown, "", terms_of(shown), problem.symbols[len(symbols) :])
    return SumOfSquares(problem, "undecided", SosResult(stated, findings, "min").reason)


def _verdict(
    f: sympy.Expr, problem: Problem, solver: Solver, deadline: Deadline, seed: int
) -> SosVerdict:
    if not problem.objective:
        return SosVerdict(verified_identity(problem, Proof(Fraction(0), [], [])), "")
    if problem.objective.degree % 2:
        unscaled = Scaled(problem, Scaling.identity(problem.count))
        return _by_term(unscaled, [*problem.objective.leading_form().terms], "its degree is odd")
    answer = SosVerdict(None, f"time ran out; {more_time()}")
    with one_thread(), suppress(OutOfTime), deadline.enforced():
        scaled = Scaled(problem, likely_scalings(problem)[0], keep_constant=True)
        answer = _evident_squares(f, problem) or answer
        for found in _verdicts(scaled, solver, deadline, seed):
            answer = found if found.shown or not answer.shown else answer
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
    scaled: Scaled, solver: Solver, deadline: Deadline, seed: int
) -> Iterator[SosVerdict]:
    """Yield ever better verdicts, so that the last one stands if time runs out."""
    problem = scaled.original
    yield (found := _by_gram_matrix(scaled, solver, deadline, seed))
    if sos_status(problem, found.shown) == "not_sos":
        return
    if not found.shown and found.terms and (shown := nonnegative_on_a_line(problem)):
        yield (found := SosVerdict(shown, NUMERICAL, found.terms))
    plan = Plan(problem.lowest_order, (SignBlocks(), NewtonPolytope()))
    is_wanted = problem.irrational is None or not found.shown
    is_cheap = solver.seconds(plan.ansatz(scaled.problem).size) <= MAX_SECONDS_FOR_EXACT
    if is_wanted and is_cheap and (shown := rational_squares(problem, solver, deadline)):
        yield (found := SosVerdict(shown, "", terms_of(shown)))
    if not found.shown:
        least = searched(problem, Settings(solver, deadline, seed=seed), WORK_FOR_POINT).evidence
        if negative := _negative_among(problem, least.points):
            yield negative
        elif least.ray:
            yield SosVerdict(least.ray, "it falls without limit along a curve")
        elif least.points and is_cheap:  # a far well may need a scaling of its own
            around = scaling_around(problem, least.points[0].x)
            scalings = [around, *filter(None, [rotated_scaling(Scaled(problem, around))])]
            if shown := rational_squares(problem, solver, deadline, scalings):
                yield SosVerdict(shown, "", terms_of(shown))


def _evident_squares(f: sympy.Expr, problem: Problem) -> SosVerdict | None:
    """Propose f's own terms, or f as one square."""
    if not (terms := [*map(as_term, _as_written(f) or _as_one_square(f, problem))]):
        return None
    squares = [Square(exact_number(w), (problem.polynomial(p),)) for w, p, _ in terms]
    shown = verified_identity(problem, Proof(Fraction(0), squares, []))
    return SosVerdict(shown, "", terms) if shown else None


def _as_one_square(f: sympy.Expr, problem: Problem) -> list[sympy.Expr]:
    if len(problem.objective.terms) > MAX_TO_FACTOR or problem.objective.degree > MAX_TO_FACTOR:
        return []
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
    if (size := dense_size(problem.count, problem.lowest_order)).sides[0] > MAX_BASIS:
        size.require_memory("auto", SMALLER)
    f = scaled.problem.objective
    words, apart = possible_monomials(f)
    if apart:
        reason = "one of its terms is no product of monomials from half its Newton polytope"
        return _by_term(scaled, apart, reason)
    fewest = Size(max(len(f.terms), len(words)), [len(words)])
    fewest.require_memory(solver.name, SMALLER)
    if not solver.affords(fewest, deadline.remaining):
        raise OutOfTime
    basis, trace = monomials.from_words(words), Polynomial({tuple(sorted(2 * u)): 1 for u in words})
    relaxation = build_relaxation(f, [Block(basis)], [(trace, 1.0)])
    program = relaxation.program

    answer = solver.solve(program, deadline)
    if answer.y is None or answer.grams is None or answer.multipliers is None:
        return SosVerdict(None, answer.message or "the solver found no solution")
    if negative := _negative_point(scaled, relaxation, answer.y, deadline, seed):
        return negative
    if functional := verified_functional(scaled, _toward_gaussian(relaxation, answer.y)):
        reason = "a linear functional that is positive on all squares is negative on it"
        return SosVerdict(functional, reason)

    start = answer.grams[0] + max(answer.multipliers[0], 0) * np.eye(len(basis))
    Q = refine_dual(program, [start], np.zeros(1), deadline)[0][0]
    Q = (Q + Q.T) / 2
    roots = (Polynomial.from_arrays(basis, row) for row in _root(Q * float(scaled.unit)))
    terms = [as_term(scaling.in_x(p).to_sympy(problem.symbols) ** 2) for p in roots]
    if shown := verified_gram(scaled, basis, Q):
        return SosVerdict(shown, NUMERICAL, terms)
    is_near = Identity(program, [Q], np.zeros(1)).residual.max() < 1e-9
    reason = "it lies within round-off of the boundary of the sums of squares"
    return SosVerdict(None, reason, terms if is_near else ())


def _by_term(scaled: Scaled, words: Sequence[monomials.Word], reason: str) -> SosVerdict:
    """Propose the functional that reads off a term which no square can give."""
    moment = -1.0 if scaled.problem.objective[words[0]] > 0 else 1.0
    return SosVerdict(verified_functional(scaled, {words[0]: moment}), reason)


def _negative_among(problem: Problem, points: Sequence[Point]) -> SosVerdict | None:
    """Name a point at whose very floats f is negative, if there is one."""
    for x in (point.x.tolist() for point in points):
        if (point := verified_point(problem, Guess([*map(Fraction, x)]))) and point.value < 0:
            where = abridged([f"{symbol} = {c!r}" for symbol, c in zip(problem.symbols, x)])
            return SosVerdict(point, f"it is negative at {where or 'every point'}")
    return None


def _root(Q: Matrix) -> Matrix:
    """Return R with RᵀR = Q. Its rows are the coefficients of the squares, the largest first."""
    values, vectors = np.linalg.eigh(Q)
    kept = values > NEGLIGIBLE * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T[::-1]


def _negative_point(
    scaled: Scaled, relaxation: Relaxation, y: Vector, deadline: Deadline, seed: int
) -> SosVerdict | None:
    """Look for a point at which f is negative, by local searches from the moment solution."""
    rng, n = np.random.default_rng(seed), scaled.problem.count
    points = Points(scaled.original, deadline)
    drawn = gaussian_points(partial(relaxation.matrix, y), [range(n)], 6, rng)
    points.search(scaled, [*drawn, *rng.normal(size=(4, n))])
    return _negative_among(scaled.original, points.found[::-1])


def _toward_gaussian(relaxation: Relaxation, y: Vector) -> dict[monomials.Word, float]:
    """Move the moments toward a Gaussian's, which makes them positive on all squares."""
    program, words = relaxation.program, monomials.to_words(relaxation.moments)
    gaussian = np.array([*map(_gaussian_moment, words)])
    mixed = y - program.cost @ y / (2 * np.abs(program.cost) @ gaussian + 1) * gaussian
    return dict(zip(words, np.nan_to_num(mixed).tolist()))


def _gaussian_moment(word: monomials.Word) -> float:
    """Return the mean of a monomial in independent Gaussians of variance 1/3."""
    powers = [word.count(i) for i in set(word)]
    return prod(0 if k % 2 else prod(range(1, k, 2)) / 3 ** (k // 2) for k in powers)
