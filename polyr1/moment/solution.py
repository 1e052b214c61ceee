"""A solved moment relaxation, in the user's own variables."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import chain, repeat
from math import comb
from typing import Any

import numpy as np
import sympy

from polyr1.algebra import monomials
from polyr1.algebra.monomials import PAD, Words
from polyr1.algebra.polynomial import ONE, Polynomial, PolynomialMatrix
from polyr1.algebra.problem import Problem, half_degree
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.errors import InputError
from polyr1.moment.ansatz import IN_EXPECTATION, Ansatz
from polyr1.moment.attempt import Attempt
from polyr1.moment.bounds import VerifiedBound
from polyr1.moment.builder import Block
from polyr1.moment.extraction import Truncations
from polyr1.moment.plan import Plan
from polyr1.moment.sparsity import CorrelativeSparsity
from polyr1.sdp.program import Solution
from polyr1.support.arrays import Matrix, Vector, whole_number
from polyr1.support.display import Rows, abridged, bound_text
from polyr1.support.options import more_time
from polyr1.support.resources import require_memory
from polyr1.support.results import BaseResult
from polyr1.verify.identity import Identity

FULL_ACCURACY = 1e-8  # what an interior-point solver reaches on a well-posed SDP


class MomentSolution(BaseResult):
    """The moments and the sums of squares of one relaxation.

    Attributes:
        status: "bound", "infeasible" (both checked), or "undecided".
        bound: A lower bound on the whole feasible set: -inf if none was shown, +inf if infeasible.
        unchecked_value: What the solver reported. It is no bound, and may be far off.
        assumptions: What the bound rests on besides the checks. Usually nothing.
        order: The relaxation's order.
    """

    def __init__(
        self,
        primal: Attempt,
        dual: Attempt,
        shown: VerifiedBound | None,
        labels: tuple[Sequence[Any], Sequence[Any]] = ((sympy.S.One,), ()),
    ) -> None:
        self._primal, self._dual, self._shown = primal, dual, shown
        self._labels = labels  # of the given values, and of the inequalities in expectation
        bound = -np.inf if shown is None else rounded_down(shown.value)
        self.plan = primal.plan
        self.scaling, self._problem = primal.scaled.scaling, primal.scaled.original
        self.bound, self.order, self.solver = bound, primal.plan.order, dual.answer.solver
        gamma = dual.gamma
        self.unchecked_value = None if gamma is None else clipped_float(dual.scaled.to_user(gamma))
        self.assumptions = [*shown.evidence.assumptions] if shown else []

    @classmethod
    def unsolved(cls, problem: Problem, plan: Plan) -> "MomentSolution":
        """Return the solution of a relaxation that there was no time to build."""
        empty = Problem(problem.symbols, Polynomial())
        ansatz = Ansatz(Polynomial(), ONE, [], [], [])
        attempt = Attempt(Scaled(empty, Scaling.identity(problem.count)), plan, ansatz)
        attempt.answer = Solution("", "failed", message=f"time ran out; {more_time()}")
        return cls(attempt, attempt, None)

    @property
    def status(self) -> str:
        return (
            "bound" if np.isfinite(self.bound) else "infeasible" if self.bound > 0 else "undecided"
        )

    @property
    def frame(self) -> Scaling:
        """Another name for `scaling`, the change of variables in which the SDP was solved."""
        return self.scaling

    @property
    def solver_value(self) -> float | None:
        """Another name for `unchecked_value`."""
        return self.unchecked_value

    @property
    def reason(self) -> str:
        """Why there is no bound, if there is none."""
        if self.status != "undecided":
            return ""
        if self._dual.answer.claim == "unbounded":
            return "this order gives no finite bound; raise it, or bound the variables"
        return self._dual.answer.message or "the solver's answer failed its check; try minimize()"

    def is_accurate(self, value: float | None = None) -> bool:
        """Whether the solver converged, and the bound meets a value, by default L(f), to 1e-8."""
        if self._shown is None or self._shown.identity is None:
            return False
        if self.status == "infeasible":
            return True
        if {self._primal.answer.claim, self._dual.answer.claim} != {"solved"}:
            return False
        gap = (self._expectation(self._problem.objective) if value is None else value) - self.bound
        unit = clipped_float(self._dual.scaled.unit)
        return gap <= FULL_ACCURACY * max(abs(self.bound), min(1.0, unit))

    def expectation(self, p: Any) -> float:
        """Return L(p), for any polynomial within the relaxation's degree."""
        value = self._expectation(self._problem.polynomial(p))
        if np.isnan(value):
            raise InputError(f"this relaxation of order {self.order} lacks some moments of {p}")
        return value

    @cached_property
    def moments(self) -> dict[sympy.Expr, float]:
        """The moment of each monomial."""
        symbols = self._problem.symbols
        terms = (Polynomial({w: 1}) for w in monomials.to_words(self._primal.relaxation.moments))
        return {p.to_sympy(symbols): y for p in terms if not np.isnan(y := self._expectation(p))}

    def basis(self, order: int | None = None) -> list[sympy.Expr]:
        """Return the monomials that label `moment_matrix(order)`."""
        t = self.order if order is None else whole_number(order, "order", 0)
        words = monomials.to_words(self._basis(t, range(self._problem.count)))
        return [self._expression(Polynomial({word: 1})) for word in words]

    def moment_matrix(self, order: int | None = None) -> Matrix:
        """Return the moment matrix of this or a lower order. NaN marks a pruned moment."""
        t = self.order if order is None else whole_number(order, "order", 0)
        if t > self.order:
            raise InputError(f"the relaxation has order {self.order}, so there is no M_{t}")
        self._require_moments()
        basis = self._basis(t, range(self._problem.count))
        T, M = _expansion(basis, basis, self.scaling.in_z), self._primal.moments(basis, basis)
        is_missing = (T != 0) @ np.isnan(M) @ (T != 0).T
        return np.where(is_missing, np.nan, T @ np.nan_to_num(M) @ T.T)

    @property
    def raw_matrix(self) -> Matrix:
        """The solver's moment matrix, in the user's variables. Nothing cleans `moment_matrix()`."""
        return self.moment_matrix()

    @cached_property
    def singular_values(self) -> list[Vector]:
        """Those of M₀, M₁, ..., in the scaled variables, where their gaps are meaningful."""
        return self._truncations.singular_values

    @property
    def ranks(self) -> list[int]:
        """The ranks of M₀, M₁, ..., each cut at the largest gap in its singular values."""
        return self._truncations.ranks

    @property
    def flat(self) -> bool:
        """Whether the rank stays level over as many orders as the constraints' degree demands."""
        step = max([1, *(half_degree(g) for g in self._problem.conditions)])
        least = max(step, self._problem.lowest_order)
        return any(self.ranks[t] == self.ranks[t - step] for t in range(least, len(self.ranks)))

    def atoms(self, seed: int = 0) -> list[tuple[float, dict[sympy.Symbol, float]]]:
        """Return the weights and unpolished points where the rank levels off; else nothing."""
        t = self._truncations.flat_order
        if t is None:
            return []
        weights, points = self._truncations.atoms(t, self.ranks[t], np.random.default_rng(seed))
        return [
            (float(weight), dict(zip(self._problem.symbols, self.scaling.to_x(z).tolist())))
            for weight, z in zip(weights, points)
        ]

    @cached_property
    def denominator(self) -> sympy.Expr:
        """The D of D·(f - bound) ≈ Σ σ·g + Σ q·h. Usually it is 1."""
        return self._expression(self.scaling.in_x(self._dual.ansatz.normalizer))

    @cached_property
    def gram_matrices(self) -> list[Matrix]:
        """The Gram matrix of each σ in `sos_multipliers`, on the monomials in graded order.

        With correlative sparsity, they are the monomials in one clique's variables.
        """
        return [Q for _, _, Q in self._squares]

    @cached_property
    def sos_multipliers(self) -> list[tuple[Any, Any]]:
        """The pairs (σ, g), with g = 1 first. For a matrix g, σ is one too, for trace(σ·g)."""
        pairs = []
        for G, v, Q in self._squares:
            words, n = monomials.products(v, v), len(G)
            parts = Q.reshape(n, len(v), n, len(v)).transpose(0, 2, 1, 3).reshape(n * n, -1)
            sigma = sympy.Matrix(
                n, n, [self._expression(Polynomial.from_arrays(words, c)) for c in parts]
            )
            g = sympy.Matrix([[*map(self._expression, row)] for row in G])
            pairs.append((sigma, g) if n > 1 else (sigma[0], g[0]))
        return pairs

    @cached_property
    def equality_multipliers(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """The pairs (q, h) of that identity."""
        scaled, conditions = self._dual.scaled, self._dual.relaxation.vanishing
        values, pairs = self._identity().multipliers, []
        at = len(values) - sum(len(condition.multipliers) for condition in conditions)
        for condition, unit in zip(conditions, chain(scaled.equality_units, repeat(Fraction(1)))):
            shifts = condition.multipliers
            q = Polynomial.from_arrays(shifts, values[at : at + len(shifts)]) * (scaled.unit / unit)
            h = self.scaling.in_x(condition.h * unit)
            pairs.append((self._expression(self.scaling.in_x(q)), self._expression(h)))
            at += len(shifts)
        return pairs

    @cached_property
    def duals(self) -> dict[Any, float]:
        """The multiplier of each given moment, and of each constraint in expectation.

        It is the rate at which the bound moves with the right side. A given moment's key is its
        polynomial, so 1 is that of the mass. A constraint's key has the form g >= 0 or Eq(h, 0).
        """
        scaled, identity = self._dual.scaled, self._identity()
        given, above = self._labels
        if self.status != "bound":
            raise InputError("there are no duals: the relaxation is infeasible")
        if self._dual.is_normalized:
            values = [clipped_float(scaled.to_user(identity.multipliers[0]))]
        else:
            values = (float(scaled.unit) * identity.multipliers[: len(given)]).tolist()
        ansatz = self._dual.ansatz
        blocks = zip(ansatz.origins, ansatz.blocks, identity.grams)
        rates = {b.weight[0][0]: Q[0, 0] for origin, b, Q in blocks if origin == IN_EXPECTATION}
        weights = (self.scaling.in_z(self._problem.polynomial(g.lhs)) for g in above)
        values += [float(scaled.unit * rates.get(g, 0.0)) for g in weights]
        return dict(zip([*given, *above], values))

    @cached_property
    def dual_polynomial(self) -> sympy.Expr:
        """Σ dual·polynomial. It lies below f on the feasible set, and its integral is the bound."""
        return sympy.Add(*(c * getattr(key, "lhs", key) for key, c in self.duals.items()))

    @cached_property
    def _squares(self) -> list[tuple[PolynomialMatrix, Words, Matrix]]:
        """Each weight with its basis and Gram matrix, in the user's variables and units."""
        scaled, ansatz = self._dual.scaled, self._dual.ansatz
        squares: dict[Any, tuple[PolynomialMatrix, Words, Matrix]] = {}

        def entry(origin: tuple[int, ...], block: Block) -> tuple[PolynomialMatrix, Words, Matrix]:
            is_local = self.plan.has(CorrelativeSparsity) and not self.scaling.axes
            variables = (
                set(block.basis.ravel().tolist()) - {PAD}
                if is_local
                else range(self._problem.count)
            )
            if (key := (origin, tuple(sorted(variables)))) not in squares:
                unit = scaled.weight_unit(origin)
                G = tuple(tuple(self.scaling.in_x(g * unit) for g in row) for row in block.weight)
                v = self._basis(self.order - max(half_degree(g) for row in G for g in row), key[1])
                squares[key] = G, v, np.zeros((len(G) * len(v),) * 2)
            return squares[key]

        for origin, block in zip(self._primal.ansatz.origins, self._primal.ansatz.blocks):
            if origin != IN_EXPECTATION:
                entry(origin, block)
        for origin, block, Q in zip(ansatz.origins, ansatz.blocks, self._identity().grams):
            if origin != IN_EXPECTATION:
                G, basis, gram = entry(origin, block)
                T = np.kron(np.eye(len(G)), _expansion(block.basis, basis, self.scaling.in_x))
                gram += float(scaled.unit / scaled.weight_unit(origin)) * T.T @ Q @ T
        return list(squares.values())

    def _expression(self, p: Polynomial) -> sympy.Expr:
        return p.to_sympy(self._problem.symbols)

    @cached_property
    def _truncations(self) -> Truncations:
        self._require_moments()
        return Truncations.of(self._primal.moments, range(self._problem.count), self.order)

    def _basis(self, degree: int, variables: Sequence[int]) -> Words:
        side = comb(len(variables) + degree, degree)
        require_memory(100 * side**2, f"a dense matrix of side {side:,}", "use expectation()")
        return monomials.up_to_degree(variables, degree)

    def _identity(self) -> Identity:
        if self._shown is None or self._shown.identity is None:
            why = (
                self.reason or "the solver's failed their check, and the bound is from exact roots"
            )
            raise InputError(f"there are no sums of squares: {why}")
        return self._shown.identity

    def _require_moments(self) -> None:
        if self._primal.y is None:
            raise InputError(f"there are no moments: {self.reason or 'the problem is infeasible'}")

    def _expectation(self, p: Polynomial) -> float:
        self._require_moments()
        q = self.scaling.in_z(p)
        return float(q.coefficients @ self._primal.moments(q.words, ONE.words)[:, 0])

    def _fields(self) -> dict[str, Any]:
        return self._named("bound", "unchecked_value", "order", "solver", "assumptions")

    def _headline(self) -> str:
        outcome = f"bound {bound_text(self.bound)}" if self.status == "bound" else self.status
        return f"Relaxation of order {self.order}: {outcome}"

    def _rows(self) -> Rows:
        rows = [("solver", self.solver), ("reason", self.reason)]
        rows += [("assumes", text) for text in self.assumptions]
        if self.status == "undecided" and self.unchecked_value is not None:
            rows.append(("unchecked", f"the solver reported {self.unchecked_value:.10g}"))
        if self._primal.y is not None:
            rows.append(("ranks", abridged(self.ranks, 12) + (" (flat)" if self.flat else "")))
        return rows


def _expansion(rows: Words, columns: Words, rewrite: Any) -> Matrix:
    """Return the coefficients, on `columns`, of each monomial in `rows` once it is rewritten."""
    place = {word: k for k, word in enumerate(monomials.to_words(columns))}
    T = np.zeros((len(rows), len(columns)))
    for r, word in enumerate(monomials.to_words(rows)):
        for image, c in rewrite(Polynomial({word: 1})).terms.items():
            T[r, place[image]] = c
    return T
