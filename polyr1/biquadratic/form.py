"""A biquadratic form, to be minimized over two unit spheres."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import sympy

from polyr1.algebra import monomials
from polyr1.algebra.factored import Dims, Factored
from polyr1.algebra.forms import NormalizedForm, NormalizedSquares
from polyr1.algebra.polynomial import substitution, to_expression
from polyr1.biquadratic.as_object import FormRelaxation, moment_symbol
from polyr1.biquadratic.hermitian import HermitianForm
from polyr1.biquadratic.maps import MAP_ROUNDINGS, map_matrix
from polyr1.biquadratic.origin import (
    FromExpression,
    FromMatrix,
    Origin,
    coefficients,
    symbolic_coefficients,
    symbolic_matrix,
)
from polyr1.biquadratic.routes import best_in_time, raise_level, relax
from polyr1.biquadratic.solution import FormSolution
from polyr1.biquadratic.tightness import form_tightness
from polyr1.errors import InputError
from polyr1.moment.levels import Level
from polyr1.sdp.solvers import Solver
from polyr1.separability.bipartite import FIELDS, bipartite_matrix, real_entries
from polyr1.separability.decide import METHODS
from polyr1.support.arrays import Matrix, one_of, real_array, whole_number, whole_numbers
from polyr1.support.display import Report, Rows
from polyr1.support.options import option
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, one_thread
from polyr1.support.symbolic import (
    AbridgedMatrix,
    abridged_sum,
    require_numbers,
    require_symbolic_side,
    symbol_names,
    symbols_in,
)
from polyr1.tightness.threshold import Threshold, require_only_symbol, threshold
from polyr1.tightness.verdict import Tightness


class BiquadraticForm(Report):
    """The form f(a, b) = (a⊗b)ᵀB(a⊗b), for a symmetric B and dims = (len(a), len(b)).

    B may contain `symbols`. Only solving needs numbers, and `subs` gives them.
    With `field="complex"`, B is Hermitian, a and b are complex, and a `HermitianForm` is returned.

    >>> form = BiquadraticForm(np.diag([3, 1, 2, 4]), (2, 2))
    >>> solution = form.relax()
    >>> round(solution.bound, 9), solution.tight
    (1.0, True)
    """

    dims: Dims
    symbols: frozenset[sympy.Symbol]
    field = "real"

    def __new__(cls, B: Any, dims: Sequence[int], field: str = "real") -> Any:
        is_real = one_of(field, "field", FIELDS) == "real"
        return super().__new__(cls) if is_real else HermitianForm(B, dims, cls)

    def __getnewargs__(self) -> tuple[None, Dims]:
        return None, self.dims  # for copying and pickling

    def __init__(self, B: Any, dims: Sequence[int], field: str = "real") -> None:
        B, self.is_built_of_squares = real_entries(B, "B"), False
        cells = np.array(B, dtype=getattr(B, "dtype", object))
        self.symbols = symbols_in(cells.flat if cells.dtype == object else ())
        if self.symbols:
            cells, self.dims = symbolic_matrix(cells, dims)
        else:
            self.matrix, self.dims = bipartite_matrix(B, dims, "B")
        self.origin: Origin = FromMatrix(cells)

    @classmethod
    def from_sympy(
        cls, f: sympy.Expr, a: Sequence[sympy.Symbol], b: Sequence[sympy.Symbol]
    ) -> BiquadraticForm:
        """Return the form of a polynomial that is quadratic in a and quadratic in b."""
        symbols = [*a, *b] if all(isinstance(v, Sized) for v in (a, b)) else [None]
        are_symbols = all(isinstance(s, sympy.Symbol) for s in symbols)
        if not are_symbols or len(set(symbols)) < len(symbols):
            raise InputError("a and b must be lists of distinct SymPy symbols")
        dims, f = (
            whole_numbers((len(a), len(b)), "the lengths of a and b", 2),
            to_expression(f, "f"),
        )
        is_symbolic = bool(f.free_symbols - set(symbols))
        form = cls((symbolic_coefficients if is_symbolic else coefficients)(f, a, b), dims)
        form.a, form.b = tuple(a), tuple(b)
        if not is_symbolic:  # B is rounded where f is irrational
            form.origin = FromExpression(partial(sympy.expand, f))
        return form

    @classmethod
    def from_map(cls, linear_map: Callable[[Matrix], Any], size: int, field: str = "real") -> Any:
        """Return bᵀΦ(aaᵀ)b for a linear map Φ on symmetric matrices of the given size.

        The map is positive exactly when this form is nonnegative. If the map's values show
        round-off, the sign of a minimum that near to 0 stays open. With `field="complex"`, the
        form is b*Φ(aa*)b, for a map on Hermitian matrices.

        >>> reduction = BiquadraticForm.from_map(lambda X: np.trace(X) * np.eye(3) - X, 3)
        >>> reduction.minimize().nonnegative
        True
        """
        size = whole_number(size, "size")
        B, is_rounded = map_matrix(linear_map, size, one_of(field, "field", FIELDS))
        if field == "complex":
            return HermitianForm(B, (size, len(B) // size), cls, is_rounded)
        form = cls(B, (size, len(B) // size))
        if is_rounded:
            form.origin = FromMatrix(B, is_rounded=True)
            form.normalized = NormalizedForm(form.matrix, form.dims, MAP_ROUNDINGS)
        return form

    @classmethod
    def from_squares(
        cls, factored: Factored, scale: float, expression: Callable[[], sympy.Expr]
    ) -> BiquadraticForm:
        """Return the form of `scale` times a factored matrix that is a sum of squares."""
        form = cls.from_origin(FromExpression(expression), factored.dims, frozenset())
        form.normalized = NormalizedSquares(factored, scale)
        return form

    @classmethod
    def from_origin(
        cls, origin: Origin, dims: Dims, symbols: frozenset[sympy.Symbol]
    ) -> BiquadraticForm:
        """Return a sum of squares. If it has no symbols, the caller must set `normalized`."""
        form = super().__new__(cls)
        form.origin, form.dims, form.symbols, form.is_built_of_squares = origin, dims, symbols, True
        return form

    @cached_property
    def normalized(self) -> NormalizedForm:
        """The form in floating point. Like `origin`, its exact side, this is for internal use."""
        return NormalizedForm(self.matrix, self.dims)

    @property
    def scale(self) -> float:
        """The size of B's largest entries."""
        return self.normalized.scale

    @cached_property
    def matrix(self) -> Matrix:
        """B as a dense array."""
        require_numbers(self.symbols, "the form holds")
        return self.scale * self.normalized.matrix

    @property
    def factored(self) -> Factored:
        """B / scale, in the shape diag(d) - VVᵀ."""
        return self.normalized.factored

    @cached_property
    def a(self) -> tuple[sympy.Symbol, ...]:
        """The symbols a1, a2, ..., numbered from 1 as in the paper."""
        return self._variables("a", self.dims[0])

    @cached_property
    def b(self) -> tuple[sympy.Symbol, ...]:
        """The symbols b1, b2, ..."""
        return self._variables("b", self.dims[1])

    def _variables(self, letter: str, count: int) -> tuple[sympy.Symbol, ...]:
        variables = sympy.symbols(f"{letter}1:{count + 1}")
        if clash := self.symbols & set(variables):
            raise InputError(f"the form uses the symbol {min(map(str, clash))}; rename it")
        return variables

    def __call__(self, a: Any, b: Any) -> float:
        """Return f(a, b)."""
        u, v = real_array(a, "a"), real_array(b, "b")
        if (u.shape, v.shape) != ((self.dims[0],), (self.dims[1],)):
            raise InputError(f"a and b must be vectors of lengths {self.dims}")
        return self.scale * self.factored.value(u, v)

    def exact_matrix(self) -> sympy.Matrix:
        """Return B in the data's own numbers and symbols. A float is the decimal it prints as.

        >>> t = sympy.Symbol("t")
        >>> BiquadraticForm([[0.1, t], [t, 2]], (1, 2)).exact_matrix()
        Matrix([
        [1/10, t],
        [   t, 2]])
        """
        require_symbolic_side(self.dims[0] * self.dims[1])
        return AbridgedMatrix(self.origin.matrix(self).tolist()).labelled(self.basis())

    def subs(self, numbers: Any, value: Any = None) -> BiquadraticForm:
        """Return the form with numbers for its symbols: `subs({t: 1})` or `subs(t, 1)`."""
        images = substitution(numbers, value)
        return self.origin.substituted(self, images) if self.symbols else self

    def moment_matrix(self, level: Sequence[int] = (1, 1)) -> sympy.Matrix:
        """Return G[y], in which y_ijkl stands for aᵢaⱼbₖbₗ, numbered from 1.

        At level (s, t), the rows are the monomials of degree s in a and t in b. A moment's name
        then lists the indices of a, an underscore, and those of b.

        >>> BiquadraticForm(np.eye(4), (2, 2)).moment_matrix()
        Matrix([
        [y1111, y1112, y1211, y1212],
        [y1112, y1122, y1212, y1222],
        [y1211, y1212, y2211, y2212],
        [y1212, y1222, y2212, y2222]])
        """
        labels, rows = self.basis(level), Level(self.dims, *whole_numbers(level, "level", 2))
        basis, moment = monomials.to_words(rows.basis), cache(partial(moment_symbol, rows))
        G = AbridgedMatrix([[moment(tuple(sorted(u + v))) for v in basis] for u in basis])
        return G.labelled(labels)

    def as_relaxation(self, level: Sequence[int] = (1, 1)) -> FormRelaxation:
        """Return the SDP of a level as an object, with all that a `MomentRelaxation` has."""
        return FormRelaxation(self, level)

    def basis(self, level: Sequence[int] = (1, 1)) -> list[sympy.Expr]:
        """Return the monomials that label G[y]. At level (1, 1) they are a⊗b, and label B too.

        >>> BiquadraticForm(np.eye(4), (2, 2)).basis()
        [a1*b1, a1*b2, a2*b1, a2*b2]
        """
        rows, variables = Level(self.dims, *whole_numbers(level, "level", 2)), (*self.a, *self.b)
        require_symbolic_side(max(rows.s + rows.t, *self.dims))
        require_symbolic_side(rows.size.sides[0])
        return [sympy.Mul(*(variables[i] for i in u)) for u in monomials.to_words(rows.basis)]

    def relax(
        self,
        solver: str = "auto",
        level: Sequence[int] = (1, 1),
        *,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        seed: int = 0,
        separability: str = "auto",
    ) -> FormSolution:
        """Solve the compact relaxation: minimize ⟨f, y⟩ with trace G[y] = 1 and G[y] ⪰ 0.

        `solver="auto"` tries the direct route, which never forms G, and then an SDP solver chosen
        by size. `"direct"` stops after the first; a solver's name goes straight to that solver.

        `separability="nie-zhang"` follows the paper to the letter. It always solves the SDP, tests
        a G[y*] of rank above 1 by that method of `check_separability` alone, and takes the atoms.
        The solution's `separability` is that verdict, with its `history`.
        """
        require_numbers(self.symbols, "the form holds")
        s, t = whole_numbers(level, "level", 2)
        if solver == "direct" and (s, t) != (1, 1):
            raise InputError("the direct route solves level (1, 1) only; use solver='auto'")
        if one_of(separability, "separability", METHODS) != "auto" and solver == "direct":
            test, direct = option("separability", separability), option("solver", solver)
            raise InputError(f"{test} tests the solution of the SDP; leave out {direct}")
        choice = None if solver == "direct" else Solver.named(solver, solver_options)
        deadline = Deadline(time_limit)
        route = relax(self, Level(self.dims, s, t), choice, deadline, seed, separability)
        return self._follow(route, deadline)

    def minimize(
        self,
        solver: str = "auto",
        *,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        seed: int = 0,
    ) -> FormSolution:
        """Raise the level until the bound is met, or `time_limit` (60 s by default) is spent."""
        require_numbers(self.symbols, "the form holds")
        deadline = Deadline(DEFAULT_SECONDS if time_limit is None else time_limit)
        choice = Solver.named(solver, solver_options)
        return self._follow(raise_level(self, choice, deadline, seed), deadline)

    def tightness(
        self, level: Sequence[int] = (1, 1), time_limit: float | None = None
    ) -> Tightness:
        """Decide whether a level's value p* is exactly the minimum f*, within 60 s by default.

        >>> BiquadraticForm(np.diag([3, 1, 2, 4]) + 0.1, (2, 2)).tightness().status
        'tight'
        """
        require_numbers(self.symbols, "the form holds")
        deadline = Deadline(DEFAULT_SECONDS if time_limit is None else time_limit)
        return form_tightness(self, Level(self.dims, *whole_numbers(level, "level", 2)), deadline)

    def tightness_threshold(
        self,
        symbol: sympy.Symbol,
        low: Any,
        high: Any,
        level: Sequence[int] = (1, 1),
        *,
        tol: float = 1e-3,
        time_limit: float | None = None,
    ) -> Threshold:
        """Find where tightness is lost, as the form's one symbol goes from `low` to `high`.

        The verdicts at the two ends must differ. Bisection then narrows the interval to `tol`
        times its length, with a proof on each side. It takes at most 60 s by default.
        """
        require_only_symbol(symbol, self.symbols)
        deadline = Deadline(DEFAULT_SECONDS if time_limit is None else time_limit)
        rows = Level(self.dims, *whole_numbers(level, "level", 2))
        return threshold(
            lambda t: form_tightness(self.subs(symbol, t), rows, deadline),
            symbol,
            low,
            high,
            tol,
            deadline,
        )

    def _follow(self, route: Iterator[FormSolution], deadline: Deadline) -> FormSolution:
        with one_thread():
            solution = best_in_time(self, route, deadline)
        if not (flaw := self.origin.flaw()):
            return solution
        return replace(solution, reason="; ".join(filter(None, (solution.reason, flaw))))

    def to_sympy(self) -> sympy.Expr:
        """Return f in the symbols `a` and `b`, exact where the input was."""
        return abridged_sum(self.origin.expression(self))

    def as_problem(self) -> tuple[sympy.Expr, list[sympy.Eq]]:
        """Return f and the two spheres, for `minimize(*form.as_problem())`."""
        return self.to_sympy(), [sympy.Eq(sum(x**2 for x in side), 1) for side in (self.a, self.b)]

    def _headline(self) -> str:
        return f"Biquadratic form on the unit spheres of R^{self.dims[0]} and R^{self.dims[1]}"

    def _rows(self) -> Rows:
        size = Level(self.dims).size
        G = f"side {size.sides[0]:,}, in {size.variables:,} moments"
        return [("G[y]", G), ("symbols", symbol_names(self.symbols))]
