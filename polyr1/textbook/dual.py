"""The dual of a relaxation: the largest γ for which f - γ has Putinar's form.

Each condition on the moments has an unknown here. A matrix L(g·vvᵀ) ⪰ 0 has a Gram matrix Q ⪰ 0,
the equations L(h·u) = 0 have the coefficients of a polynomial q, and the mass has γ:

    f - γ = Σ (vᵀQv)·g + Σ q·h.

Applying L to both sides gives L(f) >= γ, which is weak duality.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from itertools import count, product
from typing import TYPE_CHECKING, Any

import sympy

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import ONE, Polynomial, to_number
from polyr1.moment.builder import Block
from polyr1.support.display import Rows, abridged
from polyr1.support.symbolic import (
    AbridgedList,
    AbridgedMatrix,
    escaped_latex,
    require_symbolic_side,
    symbol_names,
)
from polyr1.textbook.program import Layout, Typeset

if TYPE_CHECKING:
    from polyr1.textbook.primal import PrimalRelaxation

MAX_INLINE_SIDE = 3  # a larger Gram matrix is shown on a line of its own


class DualRelaxation(Typeset):
    """The side of the sums of squares: maximize `objective` subject to `identity` and Q ⪰ 0.

    A given moment L(p) = c adds an unknown λ, with -λ·p in the identity and c·λ in the objective.

    Attributes:
        primal: The relaxation in the moments. Its `solve()` gives the numbers of both sides.

    >>> from polyr1 import MomentRelaxation
    >>> x = sympy.Symbol("x")
    >>> dual = MomentRelaxation(x**2 - 2 * x).dual()
    >>> print(dual.identity)
    Eq(-gamma + x**2 - 2*x, Q0_0_0 + 2*Q0_0_1*x + Q0_1_1*x**2)
    >>> round(dual.to_picos().solve(solver="cvxopt").value, 6)
    -1.0
    """

    def __init__(self, primal: PrimalRelaxation) -> None:
        self.primal, self.order = primal, primal.order
        self.variables, self.parameters = primal.variables, primal.parameters

    @cached_property
    def gamma(self) -> sympy.Symbol:
        """The multiplier of the mass, which is the bound unless moments are given."""
        return sympy.Symbol(self._letters["gamma"])

    @cached_property
    def objective(self) -> sympy.Expr:
        """What is maximized."""
        given = self.primal._displayed.given
        return sympy.Add(*(value * unknown for unknown, (_, value) in zip(self._duals, given)))

    @cached_property
    def identity(self) -> sympy.Eq:
        """The identity f - γ = Σ σ·g + Σ q·h, which must hold for all values of the variables."""
        program = self.primal._exact
        given = (
            unknown * self._expression(p) for unknown, (p, _) in zip(self._duals, program.given)
        )
        terms = [
            sigma.multiply_elementwise(g) if g.is_Matrix else [sigma * g]
            for sigma, g in self.sos_multipliers + self.equality_multipliers
        ]
        left = self._expression(program.objective) - sympy.Add(*given)
        return sympy.Eq(left, sympy.Add(*(t for each in terms for t in each)), evaluate=False)

    @cached_property
    def equations(self) -> list[sympy.Eq]:
        """The identity, one monomial at a time: linear equations in the unknowns."""
        program, parts = self.primal._exact, defaultdict(list)
        products: list[tuple[Polynomial, Word, sympy.Symbol]]
        products = [(p, (), unknown) for (p, _), unknown in zip(program.given, self._duals)]
        for block, Q in zip(program.blocks, self.gram_matrices):
            products += [(*block.entry(r, c), Q[r, c]) for r, c in product(range(Q.rows), repeat=2)]
        for k, condition in enumerate(program.vanishing):
            products += [(condition.h, u, c) for u, c in self._multiplier(k).terms.items()]
        for p, u, unknown in products:
            for word, c in p.terms.items():
                parts[tuple(sorted(word + u))].append(to_number(c) * unknown)
        f = program.objective
        return AbridgedList(
            sympy.Eq(sympy.Add(*parts[word]), to_number(f[word]), evaluate=False)
            for word in sorted({*parts, *f.terms}, key=lambda word: (len(word), word))
        )

    @cached_property
    def gram_matrices(self) -> list[sympy.Matrix]:
        """A symmetric matrix of unknowns for each block. Q1_0_2 is the entry [0, 2] of Q1."""
        matrices = []
        for k, basis in enumerate(self.bases):
            require_symbolic_side(len(basis))
            rows = range(len(basis))
            Q = AbridgedMatrix([[self._gram_entry(k, r, c) for c in rows] for r in rows])
            matrices.append(Q.labelled(basis))
        return matrices

    @cached_property
    def bases(self) -> list[list[sympy.Expr]]:
        """The monomials that label each Gram matrix. A matrix inequality repeats its list."""
        return [self.primal._labels([block]) for block in self.primal._displayed.blocks]

    @cached_property
    def sos_multipliers(self) -> list[tuple[Any, Any]]:
        """The pair (σ, g) of each Gram matrix. For a matrix g, σ is one too, for trace(σ·g)."""
        pairs = []
        for block, Q in zip(self.primal._displayed.blocks, self.gram_matrices):
            terms = defaultdict(list)
            for (r, (i, u)), (c, (j, v)) in product(enumerate(block.rows), repeat=2):
                terms[i, j].append(Q[r, c] * self.primal._monomial(u + v))
            g = sympy.Matrix([[*map(self._expression, row)] for row in block.weight])
            sigma = sympy.Matrix(*g.shape, [sympy.Add(*terms[at]) for at in sorted(terms)])
            pairs.append((sigma, g) if g.rows > 1 else (sigma[0], g[0]))
        return pairs

    @cached_property
    def equality_multipliers(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """The pair (q, h) of each equality. q1_0, q1_1, ... are the coefficients of the first q."""
        return [
            (self._expression(self._multiplier(k)), self._expression(condition.h))
            for k, condition in enumerate(self.primal._displayed.vanishing)
        ]

    def subs(self, numbers: Any, value: Any = None) -> DualRelaxation:
        """Return the dual with numbers for its parameters: `subs({t: 1})` or `subs(t, 1)`."""
        return self.primal.subs(numbers, value).dual()

    def to_picos(self) -> Any:
        """Return the PICOS problem, in the variables gamma, Q0, Q1, ... and q1, q2, ..."""
        from polyr1.sdp.picos import dual_to_picos

        numbers = self.primal._program
        lengths = (len(condition.multipliers) for condition in self.primal._displayed.vanishing)
        vectors = {unknown.name: 1 for unknown in self._duals}
        vectors |= {f"{self._letters['q']}{k + 1}": n for k, n in enumerate(lengths) if n}
        return dual_to_picos(numbers, self._letters["Q"], vectors)

    @cached_property
    def _letters(self) -> dict[str, str]:
        """The name of each kind of unknown. It takes a hat where a user's symbol has that name."""
        taken = {x.name.rstrip("0123456789_") for x in (*self.variables, *self.parameters)}

        def free(name: str) -> str:
            return free(name + "hat") if name in taken else name

        return {name: free(name) for name in ("gamma", "lambda", "sigma", "Q", "q", "v")}

    @cached_property
    def _duals(self) -> list[sympy.Symbol]:
        """The multiplier of each given value."""
        program = self.primal._displayed
        names = (f"{self._letters['lambda']}{k}" for k in count(1))
        return [
            self.gamma if k == program.mass else sympy.Symbol(next(names))
            for k in range(len(program.given))
        ]

    def _gram_entry(self, k: int, r: int, c: int) -> sympy.Symbol:
        return sympy.Symbol(f"{self._letters['Q']}{k}_{min(r, c)}_{max(r, c)}")

    def _multiplier(self, k: int) -> Polynomial:
        words = monomials.to_words(self.primal._displayed.vanishing[k].multipliers)
        name = f"{self._letters['q']}{k + 1}"
        return Polynomial({u: sympy.Symbol(f"{name}_{i}") for i, u in enumerate(words)})

    def _expression(self, p: Polynomial) -> sympy.Expr:
        return p.to_sympy(self.variables)

    def _lines(self, layout: Layout) -> tuple[str, str, list[str]]:
        program, monomial = self.primal._displayed, self.primal._monomial
        blocks, vanishing = program.blocks[: layout.count], program.vanishing[: layout.count]

        def named(letter: str, k: int) -> str:
            return escaped_latex(sympy.Symbol(f"{self._letters[letter]}{k}"))

        def times(unknown: str, p: Polynomial) -> tuple[str, int]:
            """Typeset a product, and count its terms."""
            factor = "" if p == ONE else rf" \cdot \left({layout.sum(p, monomial)}\right)"
            return unknown + factor, 1 + min(len(p.terms), layout.width)

        def weighted(k: int, block: Block) -> tuple[str, int]:
            if len(G := block.weight) == 1:
                return times(named("sigma", k), G[0][0])
            terms = max(len(g.terms) for row in G for g in row)
            matrix = layout.matrix(len(G), terms, lambda i, j, to: to.sum(G[i][j], monomial))
            return rf"\left\langle {named('sigma', k)}, {matrix} \right\rangle", len(G) * terms

        def square(k: int, block: Block) -> str:
            sigma, Q, v = named("sigma", k), named("Q", k), named("v", k)
            if block.side == 1 and not monomials.degrees(block.basis)[0]:
                return rf"{sigma} = {escaped_latex(self._gram_entry(k, 0, 0))} \ge 0"
            basis = layout.vector(block.basis, monomial) + r"^\top"
            if len(block.weight) > 1:
                basis = rf"I_{{{len(block.weight)}}} \otimes {basis}"
            entries = layout.matrix(
                block.side, 1, lambda r, c, _: escaped_latex(self._gram_entry(k, r, c))
            )
            gap = r", \quad " if block.side <= MAX_INLINE_SIDE else r" \\[3pt] & "
            return rf"{sigma} = {v}^\top {Q} {v}, \quad {v} = {basis}{gap}{Q} = {entries} \succeq 0"

        given = [times(escaped_latex(y), p) for y, (p, _) in zip(self._duals, program.given)]
        right = [weighted(k, block) for k, block in enumerate(blocks)]
        right += [times(named("q", k + 1), each.h) for k, each in enumerate(vanishing)]
        left = layout.sum(program.objective, monomial, layout.count // 2)
        if len(given) > layout.count:
            given[layout.count :] = [(r"\cdots", 1)]
        if len(right) < len(program.blocks) + len(program.vanishing):
            right.append((r"\cdots", 1))
        terms = [(left, len(program.objective.terms))]
        terms += [("- " + text, n) for text, n in given]
        terms += [("+ " + text if k else "= " + text, n) for k, (text, n) in enumerate(right)]
        constraints = [
            layout.wrapped(terms if right else [*terms, ("= 0", 1)]),
            *(square(k, block) for k, block in enumerate(blocks)),
            *layout.rest(len(program.blocks), "sums of squares"),
            *(
                f"{named('q', k + 1)} = {layout.sum(self._multiplier(k), monomial)}"
                for k in range(len(vanishing))
            ),
            *layout.rest(len(program.vanishing), "multipliers"),
        ]
        values = Polynomial({(k,): value for k, (_, value) in enumerate(program.given)})
        return "maximize", layout.sum(values, lambda word: self._duals[word[0]], 2), constraints

    def _headline(self) -> str:
        primal = self.primal._headline()
        return f"Dual of the {primal[0].lower()}{primal[1:]}"

    def _rows(self) -> Rows:
        return [
            ("Gram sides", abridged(self.primal._sides, 10)),
            ("parameters", symbol_names(self.parameters)),
        ]
