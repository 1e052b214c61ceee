"""The textbook moment relaxation, open for teaching."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from numbers import Rational
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.from_sympy import listed_constraints, read_problem, read_relations
from polyr1.algebra.intervals import is_finite
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import ONE, Polynomial, rationalized, to_expression
from polyr1.algebra.problem import Problem, half_degree
from polyr1.algebra.rotation import likely_scalings
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.errors import InputError
from polyr1.moment.ansatz import IN_EXPECTATION, SMALLER, Ansatz, dense_size
from polyr1.moment.attempt import Attempt
from polyr1.moment.bounds import VerifiedBound, refutation, verified_bound
from polyr1.moment.builder import Block
from polyr1.moment.exact_bounds import bound_by_rounding, refutation_by_rounding
from polyr1.moment.plan import NewtonPolytope, Plan, QuotientBasis, Transformation, checked_order
from polyr1.moment.solution import MomentSolution
from polyr1.moment.sparsity import CorrelativeSparsity, TermSparsity
from polyr1.moment.symmetry import SignBlocks
from polyr1.sdp.program import Program
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import one_of, real_array
from polyr1.support.display import Rows, abridged
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, OutOfTime, one_thread
from polyr1.support.symbolic import symbol_names
from polyr1.textbook.parameters import Parameters, changed
from polyr1.textbook.primal import PrimalRelaxation
from polyr1.textbook.program import SymbolicProgram
from polyr1.tightness.lasserre import lasserre_tightness
from polyr1.tightness.verdict import Tightness
from polyr1.verify.evidence import Bound
from polyr1.verify.reductions import eliminated
from polyr1.verify.univariate import infimum, is_univariate

MAX_REDUCED_VARIABLES = 12


class MomentRelaxation(PrimalRelaxation):
    """Lasserre's relaxation of one order, with nothing added.

    It minimizes L(f) over functionals L with L(1) = 1, a positive semidefinite moment matrix, a
    positive semidefinite localizing matrix for each g >= 0, and L(h·u) = 0 for each h = 0.
    It treats g > 0 as g >= 0, and clears the denominators in constraints.

    Args:
        variables: The variables, in this order. All other symbols are then parameters, which stay
            symbolic until `subs`. By default every symbol is a variable.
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
        variables: Sequence[sympy.Symbol] | None = None,
        moments: Mapping[Any, float | None] | None = None,
        moment_constraints: Any = (),
        reductions: bool = False,
        sparsity: str = "dense",
    ) -> None:
        if not isinstance(moments, Mapping | None):
            raise InputError("moments must map polynomials to their means, as in {x: 0, x**2: 1}")
        stated = f, listed_constraints(constraints), listed_constraints(moment_constraints)
        known = {
            to_expression(p, "a key of moments"): v for p, v in {1: 1, **(moments or {})}.items()
        }
        self._stated, self._known = stated, known
        self._options: dict[str, Any] = {"reductions": reductions, "sparsity": sparsity}
        problem = self._read(Parameters(variables))
        extra = [half_degree(p) for p in [*self._above, *(p for p, _ in self._values)]]
        self.order = checked_order(order, max([self._parametric.lowest_order, *extra]))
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
        if (reductions or not is_dense) and (self._above or self._values != [(ONE, 1)]):
            raise InputError("reductions and sparsity cannot be combined with given moments")
        sparse: dict[str, list[Transformation]] = {
            "dense": [],
            "correlative": [CorrelativeSparsity()],
            "term": [TermSparsity()],
        }
        exact = [SignBlocks(), NewtonPolytope()] if reductions else []
        self._plan = Plan(self.order, (*exact, *sparse[sparsity]))
        if self.parameters:  # which rows the Newton polytope removes depends on their signs
            self._plan = self._plan.minus(NewtonPolytope)
        if is_dense and not reductions:
            dense_size(len(self.variables), self.order).require_memory("auto", SMALLER)

    def _read(self, parameters: Parameters) -> Problem:
        """Convert the statement. Return the problem as read, with its parameters as variables."""
        f, constraints, in_mean = self._stated
        hidden = parameters.hidden
        if parameters.variables:
            f, constraints, in_mean = (changed(part, hidden) for part in self._stated)
        above, level = read_relations(in_mean)
        others = [*map(hidden, self._known), *above, *level]
        problem = read_problem(f, constraints, others, parameters.variables)

        def polynomial(p: sympy.Expr) -> Polynomial:
            return parameters.collected(problem.polynomial(p), problem)

        known = {p: value for p, value in self._known.items() if value is not None}
        self._above = [*map(polynomial, above)]
        self._values = [(polynomial(h), sympy.S.Zero) for h in level] + [
            (polynomial(hidden(p)), _moment_value(value, p, parameters))
            for p, value in known.items()
        ]
        self._mass = len(level) if sympy.S.One in known else None
        self._keys = (
            [sympy.Eq(h, 0, evaluate=False) for h in level] + [*known],
            [sympy.Ge(g, 0, evaluate=False) for g in above],
        )
        self._parametric = parameters.problem(problem)
        self.variables, self.parameters = self._parametric.symbols, parameters.symbols
        return problem

    @property
    def _problem(self) -> Problem:
        self._require_numbers()
        return self._parametric

    @cached_property
    def _given(self) -> list[tuple[Polynomial, float]]:
        self._require_numbers()
        return [(p, float(value)) for p, value in self._values]

    @cached_property
    def basis(self) -> list[sympy.Expr]:
        """The monomials that label the moment matrix."""
        return self._labels(self._blocks(()))

    def moment_matrix(self) -> sympy.Matrix:
        """Return M(y). The moment y_21 stands for x²y, with the variables in their order."""
        return self._matrix(self._blocks(()))

    def localizing_matrices(self) -> list[sympy.Matrix]:
        """Return the localizing matrix of each inequality."""
        return [self._matrix(self._blocks(k)) for k in dict.fromkeys(self._shown.origins) if k]

    def subs(self, numbers: Any, value: Any = None) -> "MomentRelaxation":
        """Return the relaxation with numbers for its parameters: `subs({t: 1})` or `subs(t, 1)`."""
        images = self._images(numbers, value)
        if not self.parameters:
            return self

        def substituted(thing: Any) -> Any:
            return changed(thing, lambda e: e.xreplace(images))

        f, constraints, in_mean = map(substituted, self._stated)
        moments = {substituted(p): substituted(mean) for p, mean in self._known.items()}
        if len(moments) < len(self._known):
            raise InputError("these values make two keys of moments equal; leave one of them out")
        return MomentRelaxation(
            f,
            constraints,
            self.order,
            variables=self.variables,
            moments=moments,
            moment_constraints=in_mean,
            **self._options,
        )

    def solve(
        self,
        solver: str = "auto",
        *,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> MomentSolution:
        """Solve, in scaled variables, and check the bound.

        `solver="auto"` goes through PICOS if the size allows. Unless that gives a verified bound
        with full accuracy, the other solvers have a turn too, and the better result counts.
        """
        self._require_numbers()
        choice, deadline = Solver.named(solver, solver_options), Deadline(time_limit)
        first, tried = None, []
        with one_thread(), suppress(OutOfTime), deadline.enforced():
            first = self._through_picos(deadline) if choice.name == "auto" else None
            if first and first.is_accurate():
                return first
            for solution in self._in_each_scaling(choice, deadline):
                tried.append(solution)
                if solution.status != "undecided" or deadline.passed:
                    break
        if tried and (last := tried[-1]).status != "undecided":
            return first if first and first.is_accurate(last.bound) else last
        if first and (first.status != "undecided" or not tried):
            return first
        return tried[0] if tried else MomentSolution.unsolved(self._problem, self._plan)

    def tightness(self, time_limit: float | None = None) -> Tightness:
        """Decide whether this order's value p* is exactly the minimum, in 60 s by default."""
        deadline = Deadline(DEFAULT_SECONDS if time_limit is None else time_limit)
        is_plain = not self._above and self._given == [(ONE, 1.0)]
        if not is_plain or self._plan.has(CorrelativeSparsity, TermSparsity):
            raise InputError("tightness is decided for the dense relaxation, with no given moments")
        bound = self.solve(time_limit=deadline.remaining + 1e-9).bound
        return lasserre_tightness(self._problem, self.order, bound, deadline)

    def _through_picos(self, deadline: Deadline) -> MomentSolution | None:
        """Give CVXOPT one try in at most half of the time, unless it goes first anyway."""
        size = self._plan.minus(NewtonPolytope).ansatz(self._problem).size
        if not self._suits_picos(size) or Solver().candidates(size)[0] == "cvxopt":
            return None
        half = deadline.within(deadline.remaining / 2)
        return next(self._in_each_scaling(Solver("cvxopt"), half))

    def _in_each_scaling(self, solver: Solver, deadline: Deadline) -> Iterator[MomentSolution]:
        is_plain = self._given == [(ONE, 1.0)]
        scalings = likely_scalings(self._problem) if is_plain else []
        for scaling in dict.fromkeys([*scalings, Scaling.identity(self._problem.count)]):
            scaled = Scaled(self._problem, scaling, keep_constant=not is_plain)
            yield from self._solutions(scaled, is_plain, solver, deadline)

    def _solutions(
        self, scaled: Scaled, is_plain: bool, solver: Solver, deadline: Deadline
    ) -> Iterator[MomentSolution]:
        """Take the moments from the whole SDP, and the bound from its better-posed pruned twin."""
        plan = self._plan.plus(QuotientBasis()).minus(NewtonPolytope)
        given = None if is_plain else self._given
        whole = _with_means(plan.ansatz(scaled.problem), [*map(scaled.scaling.in_z, self._above)])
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
            yield MomentSolution(primal, dual, shown, self._keys)
            if not k and not self._above:
                shown = bound_by_rounding(dual, solver, deadline) or refutation_by_rounding(
                    dual, solver, deadline
                )
                yield MomentSolution(primal, dual, shown, self._keys)
            if dual.answer.claim == "unbounded":
                break

    @cached_property
    def _shown(self) -> Ansatz:
        return _with_means(self._plan.ansatz(self._parametric), self._above)

    def _blocks(self, origin: tuple[int, ...]) -> list[Block]:
        return [b for each, b in zip(self._shown.origins, self._shown.blocks) if each == origin]

    @property
    def _exact(self) -> SymbolicProgram:
        ansatz = self._shown
        return SymbolicProgram(
            ansatz.objective, self._values, ansatz.blocks, ansatz.vanishing, self._mass
        )

    @cached_property
    def _program(self) -> Program:
        return self._shown.build(self._given).program

    @property
    def _sides(self) -> Sequence[int]:
        return self._shown.size.sides

    def _symbol(self, word: Word) -> sympy.Symbol:
        glue = "" if self.order < 5 else "_"
        return sympy.Symbol(
            "y_" + glue.join(str(word.count(i)) for i in range(len(self.variables)))
        )

    def _headline(self) -> str:
        return f"Moment relaxation of order {self.order} in {abridged(self.variables)}"

    def _rows(self) -> Rows:
        return [
            ("moments", "" if self.parameters else f"{len(self._program.cost):,}"),
            ("block sides", abridged(self._sides, 10)),
            ("equations", f"{self._exact.equation_count:,}"),
            ("parameters", symbol_names(self.parameters)),
        ]


def _with_means(ansatz: Ansatz, above: Sequence[Polynomial]) -> Ansatz:
    """Add a block of side 1 for each condition L(g) >= 0."""
    return replace(
        ansatz,
        blocks=[*ansatz.blocks, *(Block(ONE.words, ((g,),)) for g in above)],
        origins=[*ansatz.origins, *[IN_EXPECTATION] * len(above)],
    )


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


def _moment_value(value: Any, p: sympy.Expr, parameters: Parameters) -> sympy.Expr:
    """Check a given moment: a number, or an expression in the parameters."""
    if parameters.variables and isinstance(value, sympy.Expr) and value.free_symbols:
        if value.has(*parameters.variables):
            raise InputError(f"the moment of {p} must not depend on the variables, as {value} does")
        parameters.hidden(value)  # so that its parameters are listed
        return rationalized(value)
    number = real_array(value, f"the moment of {p}")
    if number.shape or not np.isfinite(number):
        raise InputError(f"the moment of {p} must be a finite number, not {value!r}")
    is_exact = isinstance(value, sympy.Expr | Rational) and not isinstance(value, bool)
    return rationalized(to_expression(value if is_exact else float(number), "a moment"))
