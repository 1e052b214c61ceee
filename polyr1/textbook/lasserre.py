"""The textbook moment relaxation, open for teaching."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from polyr1.algebra import monomials
from polyr1.algebra.from_sympy import read_problem, read_relations
from polyr1.algebra.intervals import is_finite
from polyr1.algebra.polynomial import ONE, Polynomial, to_expression
from polyr1.algebra.problem import Problem, half_degree
from polyr1.algebra.rotation import likely_scalings
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.errors import InputError
from polyr1.moment.ansatz import IN_EXPECTATION, SMALLER, Ansatz, dense_size
from polyr1.moment.attempt import Attempt
from polyr1.moment.bounds import VerifiedBound, refutation, verified_bound
from polyr1.moment.builder import Block, Relaxation
from polyr1.moment.exact_bounds import bound_by_rounding, refutation_by_rounding
from polyr1.moment.plan import NewtonPolytope, Plan, QuotientBasis, Transformation, checked_order
from polyr1.moment.solution import MomentSolution
from polyr1.moment.sparsity import CorrelativeSparsity, TermSparsity
from polyr1.moment.symmetry import SignBlocks
from polyr1.sdp.sdpa import sdpa_text
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import one_of, real_array
from polyr1.support.display import Report, Rows, abridged
from polyr1.support.files import PathLike, write_text
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, OutOfTime, one_thread
from polyr1.support.symbolic import AbridgedMatrix, require_symbolic_side
from polyr1.tightness.lasserre import lasserre_tightness
from polyr1.tightness.verdict import Tightness
from polyr1.verify.evidence import Bound
from polyr1.verify.reductions import eliminated
from polyr1.verify.univariate import infimum, is_univariate

MAX_REDUCED_VARIABLES = 12


class MomentRelaxation(Report):
    """Lasserre's relaxation of one order, with nothing added.

    It minimizes L(f) over functionals L with L(1) = 1, a positive semidefinite moment matrix, a
    positive semidefinite localizing matrix for each g >= 0, and L(h·u) = 0 for each h = 0.
    It treats g > 0 as g >= 0, and clears the denominators in constraints.

    Args:
        moments: Given values {polynomial: L(polynomial)}, such as a truncated moment sequence.
            The key 1 sets the mass, and {1: None} leaves it free.
        moment_constraints: Relations that hold in expectation: x**2 <= 1 means L(1 - x²) >= 0.
        reductions: Apply the Newton polytope and the sign symmetries, which keep the bound.
        sparsity: "dense", "correlative" or "term". The matrices become block diagonal.

    >>> x = sympy.Symbol("x")
    >>> relaxation = MomentRelaxation(x**4 - 2 * x**2, order=2)
    >>> relaxation.moment_matrix()
    Matrix([
    [y_0, y_1, y_2],
    [y_1, y_2, y_3],
    [y_2, y_3, y_4]])
    >>> solution = relaxation.solve()
    >>> round(solution.bound, 6), solution.ranks
    (-1.0, [1, 2, 2])
    """

    def __init__(
        self,
        f: Any,
        constraints: Any = (),
        order: int | None = None,
        *,
        moments: Mapping[Any, float | None] | None = None,
        moment_constraints: Any = (),
        reductions: bool = False,
        sparsity: str = "dense",
    ) -> None:
        if not isinstance(moments, Mapping | None):
            raise InputError("moments must map polynomials to their means, as in {x: 0, x**2: 1}")
        known = {
            to_expression(p, "a key of moments"): v for p, v in {1: 1, **(moments or {})}.items()
        }
        above, level = read_relations(moment_constraints)
        self._problem = problem = read_problem(f, constraints, [*known, *above, *level])
        self._above = [problem.polynomial(g) for g in above]
        self._given = [(problem.polynomial(h), 0.0) for h in level] + [
            (problem.polynomial(p), _finite(value, p))
            for p, value in known.items()
            if value is not None
        ]
        self._labels = (
            [sympy.Eq(h, 0, evaluate=False) for h in level]
            + [p for p, value in known.items() if value is not None],
            [sympy.Ge(g, 0, evaluate=False) for g in above],
        )
        extra = [half_degree(p) for p in [*self._above, *(p for p, _ in self._given)]]
        self.order = checked_order(order, max([problem.lowest_order, *extra]))
        self.variables = problem.symbols
        if problem.divisor.degree:
            raise InputError(
                "MomentRelaxation needs a polynomial objective; minimize takes a ratio"
            )
        if problem.integers:
            names = abridged([str(problem.symbols[i]) for i in sorted(problem.integers)])
            raise InputError(
                f"MomentRelaxation needs real symbols in place of the integer {names}; state "
                "their values as in Eq(x**2, x), or use minimize"
            )
        is_dense = one_of(sparsity, "sparsity", ("dense", "correlative", "term")) == "dense"
        if (reductions or not is_dense) and (self._above or self._given != [(ONE, 1.0)]):
            raise InputError("reductions and sparsity cannot be combined with given moments")
        sparse: dict[str, list[Transformation]] = {
            "dense": [],
            "correlative": [CorrelativeSparsity()],
            "term": [TermSparsity()],
        }
        exact = [SignBlocks(), NewtonPolytope()] if reductions else []
        self._plan = Plan(self.order, (*exact, *sparse[sparsity]))
        if is_dense and not reductions:
            dense_size(problem.count, self.order).require_memory("auto", SMALLER)

    @cached_property
    def basis(self) -> list[sympy.Expr]:
        """The monomials that label the moment matrix."""
        return self._monomials(())

    def moment_matrix(self) -> sympy.Matrix:
        """Return M(y). The moment y_21 stands for x²y, with the variables in natural order."""
        return self._symbolic(())

    def localizing_matrices(self) -> list[sympy.Matrix]:
        """Return the localizing matrix of each inequality."""
        return [self._symbolic(k) for k in dict.fromkeys(self._shown.origins) if k]

    def to_picos(self) -> Any:
        """Return the PICOS problem, in a vector y of all moments in graded order."""
        from polyr1.sdp.picos import with_independent_equations

        return with_independent_equations(self._built.program)

    def write_sdpa(self, path: PathLike) -> None:
        """Write a sparse SDPA file whose optimal value is this relaxation's."""
        write_text(path, sdpa_text(self._built.program))

    def solve(
        self,
        solver: str = "auto",
        *,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> MomentSolution:
        """Solve, in scaled variables, and check the bound."""
        choice, deadline = Solver.named(solver, solver_options), Deadline(time_limit)
        is_plain = self._given == [(ONE, 1.0)]
        tried: list[MomentSolution] = []
        with one_thread(), suppress(OutOfTime), deadline.enforced():
            scalings = likely_scalings(self._problem) if is_plain else []
            for scaling in dict.fromkeys([*scalings, Scaling.identity(self._problem.count)]):
                scaled = Scaled(self._problem, scaling, keep_constant=not is_plain)
                for solution in self._solutions(scaled, is_plain, choice, deadline):
                    tried.append(solution)
                    if solution.status != "undecided" or deadline.passed:
                        return solution
        return tried[0] if tried else MomentSolution.unsolved(self._problem, self._plan)

    def tightness(self, time_limit: float | None = None) -> Tightness:
        """Decide whether this order's value p* is exactly the minimum, in 60 s by default."""
        deadline = Deadline(DEFAULT_SECONDS if time_limit is None else time_limit)
        is_plain = not self._above and self._given == [(ONE, 1.0)]
        if not is_plain or self._plan.has(CorrelativeSparsity, TermSparsity):
            raise InputError("tightness is decided for the dense relaxation, with no given moments")
        bound = self.solve(time_limit=deadline.remaining + 1e-9).bound
        return lasserre_tightness(self._problem, self.order, bound, deadline)

    def _solutions(
        self, scaled: Scaled, is_plain: bool, solver: Solver, deadline: Deadline
    ) -> Iterator[MomentSolution]:
        """Take the moments from the whole SDP, and the bound from its better-posed pruned twin."""
        plan = self._plan.plus(QuotientBasis()).minus(NewtonPolytope)
        given = None if is_plain else self._given
        whole = self._ansatz(scaled.problem, plan, scaled.scaling)
        pruned = whole.pruned(given)
        primal = Attempt(scaled, plan, whole, given)
        is_same = [b.side for b in pruned.blocks] == [b.side for b in whole.blocks]
        dual = primal if is_same or not pruned.blocks else Attempt(scaled, plan, pruned, given)
        for k, name in enumerate(solver.candidates(primal.size)):
            for attempt in dict.fromkeys([dual, primal]):
                attempt.solve(solver, name, deadline)
            shown = verified_bound(dual, deadline) or refutation(dual, deadline)
            if is_plain and not self._above and (exact := _exact_value(scaled, self._plan)):
                shown = VerifiedBound(exact, shown.identity if shown else None)
            yield MomentSolution(primal, dual, shown, self._labels)
            if not k and not self._above:
                shown = bound_by_rounding(dual, solver, deadline) or refutation_by_rounding(
                    dual, solver, deadline
                )
                yield MomentSolution(primal, dual, shown, self._labels)
            if dual.answer.claim == "unbounded":
                break

    def _ansatz(self, problem: Problem, plan: Plan, scaling: Scaling) -> Ansatz:
        ansatz = plan.ansatz(problem)
        scalars = [Block(ONE.words, ((scaling.in_z(g),),)) for g in self._above]
        return replace(
            ansatz,
            blocks=[*ansatz.blocks, *scalars],
            origins=[*ansatz.origins, *[IN_EXPECTATION] * len(scalars)],
        )

    @cached_property
    def _shown(self) -> Ansatz:
        return self._ansatz(self._problem, self._plan, Scaling.identity(self._problem.count))

    @cached_property
    def _built(self) -> Relaxation:
        return self._shown.build(self._given)

    def _symbolic(self, origin: tuple[int, ...]) -> sympy.Matrix:
        places = [k for k, each in enumerate(self._shown.origins) if each == origin]
        require_symbolic_side(sum(self._built.blocks[k].side for k in places))
        matrix = sympy.diag(*(self._built.symbolic(k, self._symbols) for k in places))
        return AbridgedMatrix(matrix).labelled(self._monomials(origin))

    def _monomials(self, origin: tuple[int, ...]) -> list[sympy.Expr]:
        """Return the monomial of each row. A matrix inequality repeats the list."""
        return [
            Polynomial({word: 1}).to_sympy(self.variables)
            for each, block in zip(self._shown.origins, self._shown.blocks)
            if each == origin
            for word in monomials.to_words(block.basis) * len(block.weight)
        ]

    @cached_property
    def _symbols(self) -> list[sympy.Symbol]:
        glue, variables = "" if self.order < 5 else "_", range(self._problem.count)
        return [
            sympy.Symbol("y_" + glue.join(str(word.count(i)) for i in variables))
            for word in monomials.to_words(self._built.moments)
        ]

    def _headline(self) -> str:
        return f"Moment relaxation of order {self.order} in {abridged(self.variables)}"

    def _rows(self) -> Rows:
        program = self._built.program
        return [
            ("moments", f"{len(program.cost):,}"),
            ("block sides", abridged(program.sides, 10)),
            ("equations", f"{len(program.rhs):,}"),
        ]


def _exact_value(scaled: Scaled, plan: Plan) -> Bound | None:
    """Return the relaxation's value if completing squares leaves one free variable.

    A nonnegative polynomial in one variable is a sum of squares, so the value is its minimum.
    """
    problem = scaled.original
    is_dense = (
        not plan.has(CorrelativeSparsity, TermSparsity) and problem.count <= MAX_REDUCED_VARIABLES
    )
    if problem.is_constrained or not is_dense:
        return None
    reduction = eliminated(problem, scaled.scaling)
    if not is_univariate(reduced := reduction.parts[0].problem):
        return None
    bound = reduction.bound([infimum(reduced).bound])
    return bound if is_finite(bound.value) else None


def _finite(value: Any, p: sympy.Expr) -> float:
    number = real_array(value, f"the moment of {p}")
    if number.shape or not np.isfinite(number):
        raise InputError(f"the moment of {p} must be a finite number, not {value!r}")
    return float(number)
