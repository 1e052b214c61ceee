"""Is a polynomial a sum of squares?"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise, product
from typing import Any

import sympy

from polyr1.algebra.from_sympy import (
    UNREAD,
    listed_constraints,
    read_in_time,
    unread_reason,
    variables_of,
)
from polyr1.algebra.polynomial import to_expression
from polyr1.algebra.problem import Problem
from polyr1.algebra.roots import real_roots, value_at
from polyr1.errors import InputError
from polyr1.optimize.hierarchy import Settings, solve
from polyr1.sdp.solvers import Solver
from polyr1.sos.for_all import ForAll
from polyr1.sos.gram import NUMERICAL, Finding, by_gram_matrix, negative_at
from polyr1.sos.programs import search
from polyr1.sos.programs.findings import Findings
from polyr1.sos.programs.linear import CONSTANT
from polyr1.sos.rational import rational_squares
from polyr1.sos.reading import entries_of, read_program, vector_symbols
from polyr1.sos.result import SosResult
from polyr1.sos.squares import SumOfSquares, added_up, as_term
from polyr1.support.display import abridged
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline, OutOfTime, one_thread

SECONDS_FOR_EXACT = 5
MAX_TO_FACTOR = 10  # terms
SECONDS_FOR_POINT = 3  # to look for a point at which f is negative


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
        settings = search.Settings.checked(
            order, 1e-6, time_limit, solver, solver_options, seed, True
        )
        return _on_set(f, constraints, replace(settings, has_denominators=False))
    if order is not None:
        raise InputError("order applies only with where=; otherwise the degree of f settles it")
    choice, deadline = Solver.named(solver, solver_options), Deadline(time_limit)
    form, vector = _as_form(f)
    if (problem := read_in_time(form, (), deadline, is_identity=True)) is None:
        return SumOfSquares(UNREAD, "undecided", unread_reason())
    if problem.divisor.degree:
        raise InputError("sum_of_squares needs a polynomial; certify(f, bound=0) takes a ratio")
    answer = _answer(form, problem, choice, deadline, seed)
    if answer.status == "sos":
        return added_up(problem, answer.reason, [*map(as_term, answer.squares)], vector)
    is_refuted = answer.status == "not_sos"
    if vector:
        reason = "the form vᵀFv of the matrix F is no sum of squares: " * is_refuted + answer.reason
        return SumOfSquares(problem, answer.status, reason)
    return SumOfSquares(problem, answer.status, answer.reason, hint=_hint(problem) * is_refuted)


def _as_form(f: Any) -> tuple[sympy.Expr, tuple[sympy.Symbol, ...]]:
    """Return f itself, or vᵀFv and v for a matrix F."""
    if not isinstance(f, sympy.MatrixBase):
        return to_expression(f, "the objective"), ()
    F = sympy.Matrix(entries_of(f, "f"))
    if any(sympy.expand(F[i, j] - F[j, i]) != 0 for i in range(F.rows) for j in range(i)):
        raise InputError("f is a matrix, so it must be symmetric")
    v = vector_symbols(F.rows, variables_of(F))
    return sympy.Add(*(v[i] * v[j] * F[i, j] for i, j in product(range(F.rows), repeat=2))), v


def _on_set(f: Any, constraints: list[Any], settings: search.Settings) -> SumOfSquares:
    """Ask the search for programs with unknowns, with no unknown."""
    is_matrix = isinstance(f, sympy.MatrixBase)
    claim = f if is_matrix else sympy.Ge(to_expression(f, "f"), 0, evaluate=False)
    symbols = variables_of(
        sympy.Tuple(*g) if g.is_Matrix else g
        for g in (claim, *constraints)
        if hasattr(g, "free_symbols")
    )
    stated = None
    with suppress(OutOfTime), settings.deadline.enforced():
        stated = read_program(ForAll(symbols, claim, constraints), sympy.S.Zero)
    if stated is None:
        return SumOfSquares(UNREAD, "undecided", unread_reason())
    search.solve(stated.program, settings, findings := Findings(stated.program, Fraction(0)))
    result = SosResult(stated, findings, "min")
    assumed = [f"it is assumed that {text}" for text in result.assumptions]
    statement = stated.program.statements[0]
    f = statement.p.at_values({CONSTANT: Fraction(1)})
    problem = replace(statement.scaled.original, objective=f, irrational=stated.irrational)
    if findings.refutation:
        return SumOfSquares(
            problem, "not_sos", "; ".join(["it is negative somewhere on the set", *assumed])
        )
    if findings.best is None:
        return SumOfSquares(problem, "undecided", result.reason)
    proof, vector = findings.best.certificates[0], problem.symbols[len(symbols) :]
    return added_up(problem, "".join(assumed), proof.squares, vector, proof)


def _answer(
    f: sympy.Expr, problem: Problem, solver: Solver, deadline: Deadline, seed: int
) -> Finding:
    if not problem.objective:
        return Finding("sos", "")
    if problem.objective.degree % 2:
        return Finding("not_sos", "its degree is odd")
    answer = Finding("undecided", f"time ran out; {more_time()}")
    with one_thread(), suppress(OutOfTime), deadline.enforced():
        for found in _findings(problem, solver, deadline, seed):
            answer = found
    if answer.status == "undecided" and (squares := _evident_squares(f, problem)):
        return Finding("sos", "", squares)
    return answer


def _hint(problem: Problem) -> str:
    """Point out symbols that enter only linearly. They may have been meant as unknowns."""
    words = problem.objective.terms
    linear = {i for i in range(problem.count) if all(word.count(i) <= 1 for word in words)}
    if (
        not linear
        or len(linear) == problem.count
        or any(len(linear.intersection(w)) > 1 for w in words)
    ):
        return ""
    names = abridged([problem.symbols[i] for i in sorted(linear)])
    return f"every symbol is a variable here; to choose a value for {names}, use solve_sos"


def _findings(problem: Problem, solver: Solver, deadline: Deadline, seed: int) -> Iterator[Finding]:
    """Yield ever better answers."""
    yield (found := by_gram_matrix(problem, solver, deadline, seed))
    if found.status == "undecided":
        share = deadline.within(min(SECONDS_FOR_POINT, deadline.remaining / 2))
        least = solve(problem, solver, share, Settings(seed=seed))
        if least.point and (reason := negative_at(problem, [*least.point.values()])):
            yield (found := Finding("not_sos", reason))
        elif least.ray and not least.assumptions:
            yield (found := Finding("not_sos", "it falls without limit along a curve"))
    if found.status == "not_sos" or problem.irrational is not None:
        return
    if found.status == "undecided" and found.squares and _is_nonnegative_on_a_line(problem):
        yield Finding("sos", NUMERICAL, found.squares)
    if certificate := rational_squares(problem, solver, deadline.within(SECONDS_FOR_EXACT)):
        yield Finding("sos", "", [w * p**2 for w, p, _ in certificate.squares])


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
