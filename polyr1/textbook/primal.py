"""What every relaxation offers as an object: its program in SymPy, its exports and its dual."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from itertools import islice
from typing import Any

import sympy

from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial, substitution, to_number
from polyr1.errors import InputError
from polyr1.moment.builder import Block
from polyr1.sdp.program import Program
from polyr1.sdp.sdpa import sdpa_text
from polyr1.sdp.solvers import Size, Solver
from polyr1.support.files import PathLike, write_text
from polyr1.support.symbolic import (
    AbridgedList,
    AbridgedMatrix,
    abridged_sum,
    require_symbolic_side,
    symbol_names,
)
from polyr1.textbook.dual import DualRelaxation
from polyr1.textbook.program import Layout, SymbolicProgram, Typeset, number_latex

SECONDS_FOR_PICOS = 10  # the estimated time that `solve` spends on preferring PICOS


class PrimalRelaxation(Typeset):
    """A semidefinite program in the moments y.

    Attributes:
        variables: The symbols whose monomials have moments.
        parameters: The other symbols. Solving and exporting need numbers, which `subs` gives.
        order: The degree of the monomials in the last row of the moment matrix.
    """

    variables: tuple[sympy.Symbol, ...]
    parameters: tuple[sympy.Symbol, ...]
    order: int

    @cached_property
    def objective(self) -> sympy.Expr:
        """What is minimized, as a linear expression in the moments."""
        return abridged_sum(self._mean(self._exact.objective))

    @cached_property
    def equations(self) -> list[sympy.Eq]:
        """The linear equations in the moments."""
        return AbridgedList(
            sympy.Eq(self._mean(p, u), value, evaluate=False)
            for p, u, value in self._exact.equations()
        )

    def dual(self) -> DualRelaxation:
        """Return the dual program, which looks for sums of squares."""
        return DualRelaxation(self)

    def to_picos(self) -> Any:
        """Return the PICOS problem, in a vector y of all moments in graded order."""
        from polyr1.sdp.picos import with_independent_equations

        return with_independent_equations(self._program)

    def write_sdpa(self, path: PathLike) -> None:
        """Write a sparse SDPA file whose optimal value is this relaxation's."""
        write_text(path, sdpa_text(self._program))

    # What each kind of relaxation supplies

    def subs(self, numbers: Any, value: Any = None) -> "PrimalRelaxation":
        raise NotImplementedError

    @property
    def _exact(self) -> SymbolicProgram:
        raise NotImplementedError

    @property
    def _displayed(self) -> SymbolicProgram:
        return self._exact

    @property
    def _program(self) -> Program:
        raise NotImplementedError

    @property
    def _sides(self) -> Sequence[int]:
        raise NotImplementedError

    def _symbol(self, word: Word) -> sympy.Symbol:
        """Return the symbol for the moment of a monomial."""
        raise NotImplementedError

    # What they share

    def _require_numbers(self) -> None:
        if self.parameters:
            raise InputError(
                f"the relaxation has the parameters {symbol_names(self.parameters)}; "
                "give them numbers with subs()"
            )

    @staticmethod
    def _suits_picos(size: Size) -> bool:
        """Whether CVXOPT, the solver that comes with PICOS, should have the first try."""
        return "cvxopt" in Solver().candidates(size) and Solver("cvxopt").affords(
            size, SECONDS_FOR_PICOS
        )

    def _images(self, numbers: Any, value: Any) -> Mapping[sympy.Symbol, sympy.Expr]:
        """Check the arguments of `subs`."""
        images = substitution(numbers, value)
        for x in self.variables:
            if x in images or any(image.has(x) for image in images.values()):
                raise InputError(
                    f"{x} is a variable, and subs() takes parameters only; "
                    "those are the symbols that are not among the variables"
                )
        return images

    def _moment(self, word: Word, shift: Word = ()) -> sympy.Symbol:
        y = self._symbol(tuple(sorted(word + shift)))
        if y.name in self._parameter_names:
            raise InputError(f"the parameter {y} has the name of a moment; rename it")
        return y

    @cached_property
    def _parameter_names(self) -> set[str]:
        return {t.name for t in self.parameters}

    def _mean(self, p: Polynomial, shift: Word = ()) -> sympy.Expr:
        """Return L(p·u), for the monomial u with this word."""
        return sympy.Add(*(to_number(c) * self._moment(w, shift) for w, c in p.terms.items()))

    def _monomial(self, word: Word) -> sympy.Expr:
        return sympy.Mul(*(self.variables[i] for i in word))

    def _labels(self, blocks: Sequence[Block]) -> list[sympy.Expr]:
        """Return the monomial of each row. A matrix inequality repeats the list."""
        return [self._monomial(u) for block in blocks for _, u in block.rows]

    def _matrix(self, blocks: Sequence[Block]) -> sympy.Matrix:
        """Return the blocks along one diagonal."""
        require_symbolic_side(sum(block.side for block in blocks))
        mean = cache(self._mean)
        parts = (
            sympy.Matrix([[mean(*b.entry(r, c)) for c in range(b.side)] for r in range(b.side)])
            for b in blocks
        )
        return AbridgedMatrix(sympy.diag(*parts)).labelled(self._labels(blocks))

    def _lines(self, layout: Layout) -> tuple[str, str, list[str]]:
        program = self._displayed

        def mean(p: Polynomial, u: Word, layout: Layout = layout, lines: int = 1) -> str:
            return layout.sum(p, partial(self._moment, shift=u), lines)

        def condition(block: Block) -> str:
            if block.side == 1:
                return mean(*block.entry(0, 0), lines=2) + r" \ge 0"
            terms = max(len(g.terms) for row in block.weight for g in row)
            matrix = layout.matrix(block.side, terms, lambda r, c, to: mean(*block.entry(r, c), to))
            return matrix + r" \succeq 0"

        equations = islice(program.equations(), layout.count)
        constraints = [
            *(f"{mean(p, u, lines=2)} = {number_latex(value)}" for p, u, value in equations),
            *layout.rest(program.equation_count, "equations"),
            *map(condition, program.blocks[: layout.count]),
            *layout.rest(len(program.blocks), "matrices"),
        ]
        return "minimize", mean(program.objective, (), lines=layout.count // 2), constraints
