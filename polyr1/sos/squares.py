"""What `sum_of_squares` returns: the squares, their Gram matrix, and their exact proof."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.from_sympy import UNREAD
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial, to_number
from polyr1.algebra.problem import Problem
from polyr1.algebra.rotation import likely_scalings
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.errors import CertificateError, InputError
from polyr1.exact.certificate import Certificate
from polyr1.exact.identity import Proof, Square
from polyr1.exact.rational_input import require_rational
from polyr1.moment.plan import Plan
from polyr1.moment.positivstellensatz import Prover
from polyr1.moment.symmetry import SignBlocks
from polyr1.sdp.solvers import Solver
from polyr1.sos.functional import Functional, functional_of
from polyr1.support.display import Rows, abridged, counted, shortened
from polyr1.support.options import more_time
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, OutOfTime, one_thread
from polyr1.support.results import BaseResult
from polyr1.support.symbolic import AbridgedMatrix, require_symbolic_side
from polyr1.verify.squares import Positivity, SeparatingFunctional, verified_identity

WeightedSquare = tuple[sympy.Expr, sympy.Expr, sympy.Expr]  # (w, p, g) stands for w·p²·g


@dataclass(frozen=True, eq=False, repr=False)
class SumOfSquares(BaseResult):
    """The answer to whether f is a sum of squares.

    Attributes:
        status: "sos", "not_sos" or "undecided".
        squares: Expressions w·p² whose sum is f; exactly, unless `reason` says otherwise. With
            `where=`, some are times constraints. For a matrix, they are matrices w·p·pᵀ.
        multiples: Pairs (q, h) for the equalities h = 0 in `where=`. Each q·h joins the sum.
        reason: The evidence against, or why the question is open.
        hint: Another call that may be what you meant.
    """

    problem: Problem
    status: str
    reason: str
    squares: list[Any] = field(default_factory=list)
    multiples: list[tuple[Any, sympy.Expr]] = field(default_factory=list)
    hint: str = ""
    _terms: Sequence[WeightedSquare] = ()
    _vector: Sequence[sympy.Symbol] = ()  # for a matrix F, the terms are those of vᵀFv
    _proof: object = None  # what the gate has sealed, such as a separating functional

    def as_expr(self) -> Any:
        """Return the sum of the squares and the multiples."""
        parts = [*self.squares, *(q * h for q, h in self.multiples)]
        return sum(parts, sympy.zeros(len(self._vector))) if self._vector else sympy.Add(*parts)

    @cached_property
    def basis(self) -> Any:
        """The monomials b, in graded order, with f = bᵀ·gram·b. For a matrix f, b is a matrix.

        With `where=`, that sum contains only the squares that no constraint multiplies.
        """
        n, words = len(self._symbols), self._rows_of_gram[0]
        in_x = (tuple(i for i in word if i < n) for word in words)
        plain = [Polynomial({word: 1}).to_sympy(self._symbols) for word in in_x]
        if not self._vector:
            return plain
        shape = len(words), len(self._vector)
        return AbridgedMatrix(*shape, lambda r, c: plain[r] if words[r][-1] == n + c else 0)

    @cached_property
    def gram(self) -> sympy.Matrix:
        """The positive semidefinite Gram matrix on `basis`. It is exact if the squares are."""
        words, rows = self._rows_of_gram
        require_symbolic_side(len(words))
        place, G = {w: k for k, w in enumerate(words)}, np.zeros((len(words),) * 2, dtype=object)
        for weight, row in rows:
            at, c = [place[w] for w in row], np.array([*row.values()], dtype=object)
            G[np.ix_(at, at)] += np.outer(c * weight, c)
        return AbridgedMatrix(len(words), len(words), lambda r, c: sympy.S.One * G[r, c])

    @cached_property
    def functional(self) -> Functional | None:
        """For "not_sos", a linear functional that is negative on f and on no sum of squares."""
        if self.status != "not_sos":
            return None
        return functional_of(self.problem, self._proof, Deadline(DEFAULT_SECONDS))

    def certify(self, *, time_limit: float = DEFAULT_SECONDS) -> Certificate:
        """Prove the status in rational arithmetic. For a matrix F, the proof is about vᵀFv."""
        require_rational(self.problem.irrational)
        if self.status == "not_sos":
            return functional_of(self.problem, self._proof, Deadline(time_limit)).certificate()
        if isinstance(self._proof, Positivity) and self._proof.certificate:
            return self._proof.certificate
        if self.problem.is_constrained:
            raise CertificateError(self.reason)
        return _required_squares(self.problem, Deadline(time_limit))

    @property
    def _symbols(self) -> list[sympy.Symbol]:
        return [x for x in self.problem.symbols if x not in self._vector]

    @cached_property
    def _rows_of_gram(self) -> tuple[list[Word], list[tuple[sympy.Expr, dict[Word, sympy.Expr]]]]:
        if self.status != "sos":
            raise InputError(
                f"there is no Gram matrix, as the status is {self.status}: {self.reason}"
            )
        n, symbols = len(self._symbols), (*self._symbols, *self._vector, sympy.Dummy())
        rows, degree_in_v = [], 1 if self._vector else 0
        for w, p, _ in (term for term in self._terms if term[2] == 1):
            terms = sympy.Poly(p, *symbols).terms()
            row = {tuple(i for i, k in enumerate(e) for _ in range(k)): c for e, c in terms}
            # Numerical squares of vᵀFv have round-off in the terms that are not linear in v.
            row = {u: c for u, c in row.items() if sum(i >= n for i in u) == degree_in_v}
            rows.append((w, row))
        words = {word for _, row in rows for word in row}
        return sorted(words, key=lambda u: (u[-1:] if self._vector else (), len(u), u)), rows

    def _fields(self) -> dict[str, Any]:
        return self._named("squares", "multiples", "hint")

    def _headline(self) -> str:
        if self.status != "sos":
            return self.status
        return f"sos: {counted(len(self.squares), 'square')}"

    def _rows(self) -> Rows:
        labels = "vᵀFv" if self._vector else "", "", "", ""
        shown = [(label, shortened(w * p**2 * g)) for label, (w, p, g) in zip(labels, self._terms)]
        if isinstance(self._proof, SeparatingFunctional) and self.functional:
            moments = [
                f"L({u}) = {shortened(y, 20)}" for u, y in self.functional.moments.items() if y
            ]
            shown.append(("functional", abridged(moments)))
        return [*shown, ("reason", self.reason), ("hint", self.hint)]


def added_up(
    shown: Positivity,
    reason: str,
    terms: Sequence[WeightedSquare],
    vector: Sequence[sympy.Symbol],
) -> SumOfSquares:
    """Return the answer "sos", from the terms of f or of vᵀFv."""
    problem, symbols = shown.subject, shown.subject.symbols
    squares = [_shaped(w * p**2 * g, vector) for w, p, g in terms]
    pairs = zip(shown.proof.multiples if isinstance(shown.proof, Proof) else (), problem.equalities)
    multiples = [(_shaped(q.to_sympy(symbols), vector), h.to_sympy(symbols)) for q, h in pairs if q]
    return SumOfSquares(problem, "sos", reason, squares, multiples, "", terms, vector, shown)


def terms_of(shown: Positivity) -> Sequence[WeightedSquare]:
    """Return the squares of an exact identity."""
    if shown.certificate or not isinstance(shown.proof, Proof):
        return shown.certificate.squares if shown.certificate else []
    problem, symbols = shown.subject, shown.subject.symbols

    def term(s: Square) -> WeightedSquare:
        g = sympy.Mul(*(problem.inequalities[k].to_sympy(symbols) for k in s.factors))
        v = sympy.Matrix([p.to_sympy(symbols) for p in s.vector])
        if s.matrix is None:
            return to_number(s.weight), v[0], g
        G = sympy.Matrix([[p.to_sympy(symbols) for p in row] for row in problem.matrices[s.matrix]])
        return to_number(s.weight), sympy.S.One, g * v.dot(G * v)

    return [*map(term, shown.proof.squares)]


def as_term(square: sympy.Expr) -> WeightedSquare:
    """Write a positive number times even powers as w·p²·1."""
    factors = sympy.Mul.make_args(square)
    root = sympy.Mul(*(g.base ** (g.exp // 2) for g in factors if not g.is_number))
    return sympy.Mul(*(g for g in factors if g.is_number)), root, sympy.S.One


def _shaped(term: sympy.Expr, vector: Sequence[sympy.Symbol]) -> Any:
    """Return a term of f as it is, and one of vᵀFv as its matrix."""
    if not vector:
        return term
    return (sympy.hessian(term, vector) / 2).xreplace(dict.fromkeys(vector, sympy.S.Zero))


def _required_squares(problem: Problem, deadline: Deadline) -> Certificate:
    """Return rational squares, or raise an error that says why none were found."""
    with suppress(OutOfTime), deadline.enforced():
        found = None if problem is UNREAD else rational_squares(problem, Solver(), deadline)
        if found and found.certificate:
            return found.certificate
    if deadline.passed or problem is UNREAD:
        raise CertificateError(f"no rational squares were found: time ran out; {more_time()}")
    raise CertificateError(
        "no rational squares were found, as f lies on the boundary of the sums of squares; "
        "certify(f) proves a bound just below 0"
    )


def rational_squares(
    problem: Problem, solver: Solver, deadline: Deadline, scalings: Sequence[Scaling] = ()
) -> Positivity | None:
    """Round a Gram matrix to rationals (Peyrl and Parrilo, 2008), and certify its squares."""
    plan = Plan(problem.lowest_order, (SignBlocks(),))
    usual = [*likely_scalings(problem), Scaling.identity(problem.count)]
    for scaling in dict.fromkeys(scalings or usual):
        prover = Prover(Scaled(problem, scaling), plan, solver, deadline)
        with one_thread():
            if proof := prover.prove(Fraction(0)):
                return verified_identity(problem, proof)
    return None
