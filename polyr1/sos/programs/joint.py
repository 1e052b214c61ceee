"""All statements of a program as one identity, for the one relaxation builder.

Each statement gets variables of its own, and is a quadratic form in its own v. Then a sum of
squares for their total falls into one for each. The unknowns are free multipliers, like those of
an equality constraint, and the objective's unknown is the -γ of `minimize`.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import PAD, Words
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.exact.identity import Proof
from polyr1.moment.ansatz import Ansatz
from polyr1.moment.builder import Block, Relaxation, Vanishing
from polyr1.moment.facial_reduction import Terms
from polyr1.moment.plan import (
    MAX_PRODUCT_FACTORS,
    BoundProducts,
    Denominator,
    PairProducts,
    Plan,
    QuotientBasis,
)
from polyr1.moment.prover import in_user_variables, plain_denominator
from polyr1.moment.symmetry import SignSymmetry
from polyr1.sdp.diagonal import rows_off_diagonal_faces
from polyr1.sos.programs.framing import renumbered, side_by_side, starts_of
from polyr1.sos.programs.linear import CONSTANT, Affine, Linear, unknowns_of
from polyr1.sos.programs.program import SosProgram, Statement
from polyr1.support.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Candidate:
    """Values of the unknowns, and for each statement a proof in the user's variables. Unchecked."""

    values: Linear
    proofs: list[Proof]


class Joint:
    """The ansatzes of a framed program at one order."""

    def __init__(self, program: SosProgram, plan: Plan) -> None:
        self.program, self.plan, self._starts = program, plan, starts_of(program)
        self.goal = next(iter(unknowns_of(program.objective)), None)
        self.denominators: list[Polynomial] = []  # in the user's variables
        self._blocks: list[tuple[Block, tuple[int, ...]]] = []
        self._ideal: list[Vanishing] = []
        parts = defaultdict(list)
        for k, statement in enumerate(program.statements):
            for j, part in self._add(k, statement).parts.items():
                parts[j].append(self._lifted(k, part))
        self._total = Affine.of({j: Polynomial.sum(listed) for j, listed in parts.items()})
        self._symmetry = SignSymmetry.of(side_by_side(program))

    def whole(self, fixed: Linear, free: Sequence[int]) -> Ansatz:
        """Return the textbook ansatz, with some unknowns fixed and others free."""
        part = self._total.parts.get
        return Ansatz(
            self._total.at_values(fixed),
            Polynomial() if self.goal is None else part(self.goal, Polynomial()),
            [block for block, _ in self._blocks],
            [origin for _, origin in self._blocks],
            [*self._ideal, *(Vanishing(-part(j, Polynomial()), ONE.words) for j in free)],
        )

    def others(self, fixed: Linear) -> list[int]:
        """Return the unknowns that are not fixed, less those that symmetry lets be zero."""
        classes = self._symmetry.classes(
            self._starts[-1] + np.arange(len(self.program.unknowns))[:, None]
        )
        pairs = zip(self.program.unknowns, classes)
        return [
            j for j, is_odd in pairs if not is_odd and j not in fixed and j in self._total.parts
        ]

    def pruned(self, fixed: Linear, free: Sequence[int], is_optimized: bool = False) -> Ansatz:
        """Return the ansatz split by its sign symmetries, without the rows that must vanish."""
        whole, symmetry = self.whole(fixed, free), self._symmetry
        split = [
            (Block(b, block.weight), origin)
            for block, origin in self._blocks
            for b in symmetry.split(block.basis)
        ]
        even = [
            replace(
                v,
                multipliers=v.multipliers[
                    symmetry.classes(v.multipliers) == symmetry.classes(v.h.words)[0]
                ],
            )
            for v in self._ideal
        ]
        ansatz = replace(
            whole,
            blocks=[block for block, _ in split],
            origins=[origin for _, origin in split],
            vanishing=[*even, *whole.vanishing[len(even) :]],
        )
        return ansatz.pruned(None if is_optimized else [], rows_off_diagonal_faces)

    def candidate(
        self, ansatz: Ansatz, terms: Terms, fixed: Linear, free: Sequence[int]
    ) -> Candidate:
        """Take an exact identity apart into the values and the statements' proofs."""
        multiples, proofs = iter(terms[1]), []
        owners = [bisect_right(self._starts, block.basis[0, -1]) - 1 for block in ansatz.blocks]
        for k, s in enumerate(self.program.statements):
            own, lower = (
                [b for b, owner in enumerate(owners) if owner == k],
                partial(self._lowered, k),
            )
            squares = [[(w, tuple(map(lower, vector))) for w, vector in terms[0][b]] for b in own]
            ideal = [lower(next(multiples)) for _ in s.domain.equalities]
            parts = in_user_variables(
                s.scaled, [ansatz.origins[b] for b in own], (squares, ideal), s.unit
            )
            proofs.append(Proof(Fraction(0), *parts, self.denominators[k]))
        values = fixed | {j: q[()] for j, q in zip(free, multiples)}
        return Candidate(self.program.users_values(values), proofs)

    def moments(
        self, k: int, relaxation: Relaxation, y: Vector, rows: Words, columns: Words
    ) -> Matrix:
        """Return L(rows·columnsᵀ) for one statement; for a matrix, with the trace taken."""
        sides = [self._with_v(k, words, v[None]) for v in self._v(k) for words in (rows, columns)]
        return np.sum(
            [relaxation.matrix(y, *pair) for pair in zip(sides[::2], sides[1::2])], axis=0
        )

    def masses(self, k: int, relaxation: Relaxation, y: Vector) -> Matrix:
        """Return L(vvᵀ) for one statement."""
        return relaxation.matrix(y, self._v(k), self._v(k))

    def to_picos(self, sign: int) -> Any:
        """Return the textbook SDP in the moments, whose value is `sign` times the objective's."""
        from polyr1.sdp.picos import with_independent_equations

        free, objective = (
            [j for j in self.program.unknowns if j != self.goal],
            self.program.objective,
        )
        ansatz = self.whole({CONSTANT: Fraction(1)}, free)
        problem = with_independent_equations(
            ansatz.build([] if self.goal is None else None).program
        )
        unit = 1.0 if self.goal is None else float(objective[self.goal])
        value = float(objective.get(CONSTANT, 0)) - unit * problem.objective.function
        problem.set_objective("max" if sign > 0 else "min", sign * value)
        return problem

    def _add(self, k: int, statement: Statement) -> Affine:
        """Lay out one statement, and return its polynomial times its denominator."""
        plan, scaling, v = self._plan_for(statement), statement.scaled.scaling, self._v(k)
        own = plan.minus(Denominator).ansatz(statement.domain)
        shifted = partial(renumbered, first=self._starts[k])
        for block, origin in zip(own.blocks, own.origins):
            weight = tuple(tuple(map(shifted, row)) for row in block.weight)
            self._blocks.append((Block(self._with_v(k, block.basis, v), weight), origin))
        pairs = monomials.of_degree(v[:, 0].tolist(), 2)
        self._ideal += [
            Vanishing(shifted(c.h), self._with_v(k, c.multipliers, pairs)) for c in own.vanishing
        ]
        self.denominators.append(plain_denominator(scaling, plan, statement.count))
        in_z = scaling.in_z(self.denominators[-1])
        return statement.p.mapped(lambda p: p * in_z) if plan.denominator.power else statement.p

    def _plan_for(self, statement: Statement) -> Plan:
        """Use products of constraints if they are few, and a denominator where it can help."""
        plan, domain = self.plan, statement.domain
        is_few = len(domain.inequalities) <= MAX_PRODUCT_FACTORS
        # On the whole line, what is nonnegative is a sum of squares; this holds for matrices too.
        can_help = (
            plan.denominator.power
            and statement.count > (not domain.is_constrained)
            and not statement.is_compact
        )
        plan = plan if is_few else plan.minus(PairProducts)
        return (plan if can_help else plan.minus(Denominator)).plus(QuotientBasis())

    def _v(self, k: int) -> Words:
        first = self._starts[k] + self.program.statements[k].count
        return np.arange(first, self._starts[k + 1], dtype=np.int32)[:, None]

    def _with_v(self, k: int, words: Words, v: Words) -> Words:
        return monomials.products(v, np.where(words == PAD, PAD, words + self._starts[k]))

    def _lifted(self, k: int, p: Polynomial) -> Polynomial:
        square = () if self.program.statements[k].side else (self._starts[k + 1] - 1,) * 2
        return Polynomial({w + square: c for w, c in renumbered(p, self._starts[k]).terms.items()})

    def _lowered(self, k: int, p: Polynomial) -> Polynomial:
        count = self.program.statements[k].scaled.problem.count
        terms = renumbered(p, -self._starts[k]).terms.items()
        return Polynomial((tuple(i for i in word if i < count), c) for word, c in terms)


def plans(program: SosProgram, first: int, last: int, has_denominators: bool) -> Iterator[Plan]:
    """Yield ever stronger plans. Those that could add nothing are left out."""
    free = [s for s in program.statements if s.count and not s.domain.is_constrained]
    held = [s for s in program.statements if s.count and s.domain.is_constrained]
    needs_denominator = has_denominators and any(s.count > 1 for s in free)
    may_need_one = has_denominators and not all(s.is_compact for s in held)
    for order in range(first, last + 1):
        rise = order - program.lowest_order
        plan = Plan(order, (BoundProducts(), PairProducts()) if rise else (BoundProducts(),))
        if order == first or held:
            yield plan
        if rise and (needs_denominator or may_need_one):
            yield plan.plus(Denominator(rise))
