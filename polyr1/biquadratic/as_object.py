"""A level of a form's hierarchy as an object, and its solution in terms of moments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from scipy.optimize import nnls

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial, from_sympy, to_expression
from polyr1.biquadratic.solution import RANK_TOLERANCE, FormSolution
from polyr1.errors import InputError
from polyr1.moment.builder import Block
from polyr1.moment.levels import Level
from polyr1.sdp.program import Program
from polyr1.support.arrays import Matrix, Vector, distinct_rows, whole_numbers
from polyr1.support.display import Rows, vector_text
from polyr1.support.resources import Deadline
from polyr1.support.symbolic import require_symbolic_side, symbol_names
from polyr1.textbook.primal import PrimalRelaxation
from polyr1.textbook.program import SymbolicProgram
from polyr1.tightness.verdict import Tightness
from polyr1.verify.forms import meets

if TYPE_CHECKING:
    from polyr1.biquadratic.form import BiquadraticForm

MAX_EXACTLY_SHOWN = 36  # the side of B; past it, exact coefficients would keep Jupyter waiting
SMALLER = "use form.relax(), whose direct route never forms the SDP"


def moment_symbol(level: Level, word: Word) -> sympy.Symbol:
    """Return y_ijkl for aᵢaⱼbₖbₗ. At higher levels, an underscore parts the indices of a and b."""
    (p, q), s = level.dims, level.s
    glue = "" if max(p, q) < 10 else "_"
    a = glue.join(str(i + 1) for i in word[: 2 * s])
    b = glue.join(str(j - p + 1) for j in word[2 * s :])
    return sympy.Symbol(f"y{glue}{a}{glue if s == level.t == 1 else '_'}{b}")


class FormRelaxation(PrimalRelaxation):
    """The compact relaxation of a form: minimize ⟨B, G[y]⟩ with trace G[y] = 1 and G[y] ⪰ 0.

    At level (s, t), f is multiplied by ‖a‖²ˢ⁻²‖b‖²ᵗ⁻², and ‖a‖²ˢ‖b‖²ᵗ has the moment 1. The
    `order` is s + t, the `variables` are a and b, and the `parameters` are the form's symbols.

    >>> from polyr1 import BiquadraticForm
    >>> relaxation = BiquadraticForm(np.diag([3, 1, 2, 4]), (2, 2)).as_relaxation()
    >>> relaxation.objective, relaxation.equations
    (3*y1111 + y1122 + 2*y2211 + 4*y2222, [Eq(y1111 + y1122 + y2211 + y2222, 1)])
    >>> solution = relaxation.solve()
    >>> round(solution.bound, 6), solution.ranks, solution.solver
    (1.0, [1, 1], 'cvxopt')
    """

    def __init__(self, form: BiquadraticForm, level: Sequence[int] = (1, 1)) -> None:
        s, t = whole_numbers(level, "level", 2)
        self.form, self.level, self.order = form, (s, t), s + t
        self._level = Level(form.dims, s, t)
        self.variables = (*form.a, *form.b)
        self.parameters = tuple(sorted(form.symbols, key=str))

    @cached_property
    def basis(self) -> list[sympy.Expr]:
        """The monomials that label G[y]."""
        return self.form.basis(self.level)

    def moment_matrix(self) -> sympy.Matrix:
        """Return G[y], in which y_ijkl stands for aᵢaⱼbₖbₗ, numbered from 1."""
        return self.form.moment_matrix(self.level)

    def localizing_matrices(self) -> list[sympy.Matrix]:
        """Return an empty list: the spheres are no inequalities."""
        return []

    def subs(self, numbers: Any, value: Any = None) -> FormRelaxation:
        """Return the relaxation with numbers for its parameters: `subs({t: 1})` or `subs(t, 1)`."""
        return FormRelaxation(self.form.subs(self._images(numbers, value)), self.level)

    def solve(
        self,
        solver: str = "auto",
        *,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        seed: int = 0,
    ) -> FormMoments:
        """Solve, and check the bound.

        `solver="auto"` goes through PICOS if the size allows. Unless a pair then meets the bound,
        `form.relax` has a turn too, and the better result counts.
        """
        self._require_numbers()
        deadline = Deadline(time_limit)

        def relaxed(name: str, share: float) -> FormSolution:
            seconds = time_limit and deadline.within(share * deadline.remaining).remaining + 1e-9
            return self.form.relax(
                name, self.level, solver_options=solver_options, time_limit=seconds, seed=seed
            )

        if solver != "auto" or solver_options or not self._suits_picos(self._level.size):
            return FormMoments.extending(relaxed(solver, 1))
        best = relaxed("cvxopt", 1 / 2)
        if best.status != "optimal":
            other = relaxed("auto", 1)
            if other.status == "optimal" or not meets(other.bound, best.bound, self.form.scale):
                best = other
        return FormMoments.extending(best)

    def tightness(self, time_limit: float | None = None) -> Tightness:
        """Decide whether this level's value p* is exactly the minimum, in 60 s by default."""
        self._require_numbers()
        return self.form.tightness(self.level, time_limit=time_limit)

    @cached_property
    def _exact(self) -> SymbolicProgram:
        require_symbolic_side(max(self.order, *self._sides))
        B = np.array(self.form.exact_matrix().tolist())
        return self._with_objective(self._level.form(B))

    @cached_property
    def _displayed(self) -> SymbolicProgram:
        require_symbolic_side(max(self.order, *self._sides))
        if self.parameters or self.form.dims[0] * self.form.dims[1] <= MAX_EXACTLY_SHOWN:
            return self._exact
        return self._with_objective(self._level.form(self.form.matrix))

    def _with_objective(self, f: Polynomial) -> SymbolicProgram:
        level = self._level
        mass = level.norms(*self.level), sympy.S.One
        return SymbolicProgram(f * level.lift, [mass], [Block(level.basis)])

    @cached_property
    def _program(self) -> Program:
        self._require_numbers()
        self._level.size.require_memory("auto", SMALLER)
        return self._level.relaxation(self.form.matrix).program

    @property
    def _sides(self) -> Sequence[int]:
        return self._level.size.sides

    def _symbol(self, word: Word) -> sympy.Symbol:
        return moment_symbol(self._level, word)

    def _headline(self) -> str:
        p, q = self.form.dims
        return f"Relaxation of level {self.level} of a form on the unit spheres of R^{p} and R^{q}"

    def _rows(self) -> Rows:
        return [
            ("moments", f"{self._level.size.variables:,}"),
            ("block sides", f"{self._sides[0]:,}"),
            ("equations", "1"),
            ("parameters", symbol_names(self.parameters)),
        ]


class FormMoments(FormSolution):
    """A `FormSolution` that also answers to the names of a solved `MomentRelaxation`.

    The moments are those behind `matrix`, which is cleaned if it is a mixture of minimizers.
    `raw_matrix` is G[y*] as the solver returned it.
    """

    assumptions: Sequence[str] = ()
    equality_multipliers: Sequence[tuple[sympy.Expr, sympy.Expr]] = ()

    @classmethod
    def extending(cls, solution: FormSolution) -> FormMoments:
        return cls(**{field.name: getattr(solution, field.name) for field in fields(solution)})

    @property
    def order(self) -> int:
        """The sum s + t of the level."""
        return sum(self.level)

    @property
    def solver(self) -> str:
        """Another name for `route`."""
        return self.route

    @property
    def unchecked_value(self) -> float | None:
        """The objective at the solver's own moments. It is no bound."""
        return (
            None if self.raw_matrix is None else float(np.vdot(self.form.matrix, self.raw_matrix))
        )

    @cached_property
    def moments(self) -> dict[sympy.Expr, float]:
        """The moment of each monomial of degree 2s in a and 2t in b."""
        return {self._expression(Polynomial({word: 1})): y for word, y in self._moments.items()}

    def expectation(self, p: Any) -> float:
        """Return L(p). Each term must have an even degree up to 2s in a, and up to 2t in b."""
        index = {x: i for i, x in enumerate((*self.form.a, *self.form.b))}
        terms = from_sympy(to_expression(p, "the polynomial"), index).terms
        value = sum(float(c) * self._mean(word) for word, c in terms.items())
        if np.isnan(value):
            raise InputError(f"this relaxation of level {self.level} lacks some moments of {p}")
        return float(value)

    def basis(self, level: Sequence[int] | None = None) -> list[sympy.Expr]:
        """Return the monomials that label `moment_matrix(level)`."""
        return self.form.basis(self.level if level is None else level)

    def moment_matrix(self, level: Sequence[int] | None = None) -> Matrix:
        """Return the moment matrix of this or a lower level. At (1, 1) it is `matrix`."""
        s, t = self.level if level is None else whole_numbers(level, "level", 2)
        if s > self.level[0] or t > self.level[1]:
            raise InputError(f"the relaxation has level {self.level}, so it lacks level {(s, t)}")
        if s == t == 1:
            return self.matrix
        basis = Level(self.form.dims, s, t).basis
        words, places = distinct_rows(monomials.products(basis, basis))
        means = np.array([*map(self._mean, monomials.to_words(words))])
        return means[places].reshape(len(basis), -1)

    @cached_property
    def singular_values(self) -> list[Vector]:
        """Those of the moment matrices at the levels (0, 0), (1, 1), (2, 2), ... up to this one."""
        s, t = self.level
        matrices = (self.moment_matrix((min(k, s), min(k, t))) for k in range(1, max(s, t) + 1))
        return [np.ones(1), *(np.linalg.svd(M, compute_uv=False, hermitian=True) for M in matrices)]

    @property
    def ranks(self) -> list[int]:
        """The ranks of the same matrices. The second is `rank`."""
        higher = self.singular_values[2:] if self.level != (1, 1) else []
        return [1, self.rank, *(int(np.sum(values > RANK_TOLERANCE)) for values in higher)]

    def atoms(self, seed: int = 0) -> list[tuple[float, dict[sympy.Symbol, float]]]:
        """Return the weights and the pairs if G[y*] is a mixture of `pairs`; else nothing."""
        if self._weights is None or self.status != "optimal":
            return []
        variables = *self.form.a, *self.form.b
        return [
            (float(weight), dict(zip(variables, np.concatenate(pair).tolist())))
            for weight, pair in zip(self._weights, self.pairs)
            if weight > 0
        ]

    @property
    def gram_matrices(self) -> list[Matrix]:
        """The one Gram matrix, `gram`, in a list."""
        return [self.gram]

    @cached_property
    def sos_multipliers(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """The one pair (σ, 1), with σ = (f - bound·‖a‖²‖b‖²)·‖a‖²ˢ⁻²‖b‖²ᵗ⁻²."""
        v = self._level.basis
        sigma = Polynomial.from_arrays(monomials.products(v, v), self.gram.ravel())
        return [(self._expression(sigma), sympy.S.One)]

    @cached_property
    def _level(self) -> Level:
        return Level(self.form.dims, *self.level)

    @cached_property
    def _weights(self) -> Vector | None:
        """The weights with which the pairs add up to `matrix`, if they do."""
        if self.solved_matrix is None:
            return np.full(len(self.pairs), 1 / len(self.pairs))
        X = np.array([np.kron(a, b) for a, b in self.pairs])
        weights, miss = nnls(np.einsum("ri,rj->ijr", X, X).reshape(-1, len(X)), self.matrix.ravel())
        return weights if miss < RANK_TOLERANCE else None

    @cached_property
    def _moments(self) -> dict[Word, float]:
        self._level.size.require_memory("auto", "use .pairs instead")
        words = Level(self.form.dims, *(2 * degree for degree in self.level)).basis
        if self._weights is None:
            y = self.y if self.level == (1, 1) else self.raw_moments
        else:
            y = self._weights @ [np.concatenate(pair)[words].prod(axis=1) for pair in self.pairs]
        return dict(zip(monomials.to_words(words), np.asarray(y).tolist()))

    def _mean(self, word: Word) -> float:
        """Return a monomial's moment, or NaN. The factors ‖a‖² and ‖b‖² raise it to this level."""
        in_a = sum(i < self.form.dims[0] for i in word)
        s, t = 2 * self.level[0] - in_a, 2 * self.level[1] - (len(word) - in_a)
        if min(s, t) < 0 or s % 2 or t % 2:
            return np.nan
        lift = self._level.norms(s // 2, t // 2).terms
        return sum(float(c) * self._moments[tuple(sorted(word + u))] for u, c in lift.items())

    def _expression(self, p: Polynomial) -> sympy.Expr:
        return p.to_sympy((*self.form.a, *self.form.b))

    def _rows(self) -> Rows:
        if self.raw_matrix is None:
            return super()._rows()
        spectrum = vector_text(np.linalg.eigvalsh(self.raw_matrix)[::-1].tolist())
        change = np.abs(self.raw_matrix - self.matrix).max()
        cleaning = f"changed the entries by up to {change:.1e}" if change else ""
        return [*super()._rows(), ("raw G[y*]", f"eigenvalues {spectrum}"), ("cleaning", cleaning)]
