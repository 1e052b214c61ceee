"""The SDP of a program with unknowns, its moment solution, and its rounding to rationals.

Each statement p >= 0 is replaced by p = σ₀ + Σ σ·g + Σ q·h, as in Putinar's Positivstellensatz.
To make these one identity for the one relaxation builder, each statement gets variables of its own,
and is a quadratic form in its own v. Then a sum of squares for their total splits into one for
each. The unknowns are free multipliers, like those of an equality constraint, and the objective's
unknown is the -γ of `minimize`. Nothing here is checked; `verify/programs.py` does that.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.irrational import lower
from polyr1.algebra.monomials import PAD, Words
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.rationals import backed_off, simple_fraction
from polyr1.algebra.semi_infinite import CONSTANT, Affine, Linear, unknowns_of
from polyr1.exact.identity import Proof
from polyr1.moment.ansatz import Ansatz, Origin
from polyr1.moment.builder import Block, Vanishing
from polyr1.moment.exact_bounds import OnFace
from polyr1.moment.extraction import Moments
from polyr1.moment.facial_reduction import Terms, exact_identity, whole_faces
from polyr1.moment.plan import (
    MAX_PRODUCT_FACTORS,
    BoundProducts,
    Denominator,
    PairProducts,
    Plan,
    QuotientBasis,
)
from polyr1.moment.positivstellensatz import in_user_variables, plain_denominator
from polyr1.moment.symmetry import SignSymmetry
from polyr1.sdp.diagonal import rows_off_diagonal_faces
from polyr1.sdp.presolve import by_linear_algebra, presolve
from polyr1.sdp.solvers import Size, Solver
from polyr1.sos.programs.program import SosProgram, Statement
from polyr1.sos.programs.rescaling import renumbered, side_by_side, starts_of
from polyr1.sos.programs.sampling import StatementMoments
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.resources import Deadline
from polyr1.verify.programs import ProposedValues

AT_ONE = {CONSTANT: Fraction(1)}
OFF_CENTER = 20  # standard deviations; moments this far from the origin have lost too many digits
FIRST_BACK_OFF = Fraction(1, 40)  # of the allowed gap, so that the second try can still close it
SOLVER_ACCURACY = 2e-7  # an optimum this close to a simple fraction is tried as that fraction
MAX_SECONDS_FOR_SIMPLE = 1  # but only if an SDP is estimated to take no longer than this
RUNAWAY = 1e5  # a scaled optimum past this suggests that there is none


class JointAnsatz:
    """The identity of a rescaled program at one order. `goal` is the objective's unknown."""

    def __init__(self, program: SosProgram, plan: Plan) -> None:
        self.program, self.plan, self._starts = program, plan, starts_of(program)
        self.goal = next(iter(unknowns_of(program.objective)), None)
        self.denominators: list[Polynomial] = []  # in the user's variables
        self._blocks: list[Block] = []
        self._origins: list[Origin] = []
        self._ideal: list[Vanishing] = []
        parts = defaultdict(list)
        for k, statement in enumerate(program.statements):
            for j, part in self._add(k, statement).parts.items():
                parts[j].append(self._lifted(k, part))
        self._total = Affine.of({j: Polynomial.sum(listed) for j, listed in parts.items()})
        self._symmetry = SignSymmetry.of(side_by_side(program))

    def whole(self, fixed: Linear, free: Sequence[int]) -> Ansatz:
        """Return the textbook ansatz, with some unknowns fixed and others free."""
        parts, zero = self._total.parts, Polynomial()
        normalizer = zero if self.goal is None else parts.get(self.goal, zero)
        vanishing = [*self._ideal, *(Vanishing(-parts.get(j, zero), ONE.words) for j in free)]
        objective = self._total.at_values(fixed)
        return Ansatz(objective, normalizer, self._blocks, self._origins, vanishing)

    def others(self, fixed: Linear) -> list[int]:
        """Return the unknowns that are not fixed, less those that a sign symmetry lets be zero."""
        unknowns = self.program.unknowns
        classes = self._symmetry.classes(self._starts[-1] + np.arange(len(unknowns))[:, None])
        even = (j for j, is_odd in zip(unknowns, classes) if not is_odd)
        return [j for j in even if j not in fixed and j in self._total.parts]

    def reduced(self, fixed: Linear, free: Sequence[int], is_optimized: bool = False) -> Ansatz:
        """Return the ansatz split by its sign symmetries, and after diagonal facial reduction."""
        whole, symmetry = self.whole(fixed, free), self._symmetry
        split = whole.with_bases([symmetry.split(block.basis) for block in whole.blocks])
        vanishing = [*map(symmetry.invariant, self._ideal), *whole.vanishing[len(self._ideal) :]]
        ansatz = replace(split, vanishing=vanishing)
        return ansatz.pruned(None if is_optimized else [], rows_off_diagonal_faces)

    def candidate(
        self, ansatz: Ansatz, terms: Terms, fixed: Linear, free: Sequence[int]
    ) -> ProposedValues:
        """Take an exact identity apart into the values and the statements' proofs."""
        multiples, proofs = iter(terms[1]), []
        constants = (q[()] for q in terms[1][len(self._ideal) :])
        values = self.program.users_values(fixed | dict(zip(free, constants)))
        margins = [[values.get(j, Fraction(0)) for j in s.margins] for s in self.program.statements]
        owners = [bisect_right(self._starts, block.basis[0, -1]) - 1 for block in ansatz.blocks]
        for k, s in enumerate(self.program.statements):
            own = [b for b, owner in enumerate(owners) if owner == k]
            lowered = partial(self._lowered, k)
            squares = [[(w, tuple(map(lowered, vector))) for w, vector in terms[0][b]] for b in own]
            ideal = [lowered(next(multiples)) for _ in s.domain.equalities]
            origins = [ansatz.origins[b] for b in own]
            parts = in_user_variables(s.scaled, origins, (squares, ideal), s.unit)
            bound = margins[k][0] if s.margins else Fraction(0)
            proofs.append(Proof(bound, *parts, self.denominators[k]))
        return ProposedValues(values, proofs, [m[1:] for m in margins])

    def moments(self, k: int, moments: Moments, rows: Words, columns: Words) -> Matrix:
        """Return L(rows·columnsᵀ) for one statement; for a matrix, with the trace taken."""
        lifted = partial(self._with_v, k)
        return np.sum([moments(lifted(rows, v), lifted(columns, v)) for v in self.v(k)[:, None]], 0)

    def v(self, k: int) -> Words:
        """Return the variables in which a statement is a quadratic form. A scalar one has one."""
        first = self._starts[k] + self.program.statements[k].count
        return np.arange(first, self._starts[k + 1], dtype=np.int32)[:, None]

    def to_picos(self, sign: int) -> Any:
        """Return the textbook SDP in the moments, whose value is `sign` times the objective's."""
        from polyr1.sdp.picos import with_independent_equations

        objective = self.program.objective
        ansatz = self.whole(AT_ONE, [j for j in self.program.unknowns if j != self.goal])
        relaxation = ansatz.build([] if self.goal is None else None)
        problem = with_independent_equations(relaxation.program)
        unit = 1.0 if self.goal is None else float(objective[self.goal])
        value = float(objective.get(CONSTANT, 0)) - unit * problem.objective.function
        problem.set_objective("max" if sign > 0 else "min", sign * value)
        return problem

    def _add(self, k: int, statement: Statement) -> Affine:
        """Add the σ and q of one statement, and return its polynomial times its denominator."""
        plan, scaling, v = self._plan_for(statement), statement.scaled.scaling, self.v(k)
        own = plan.minus(Denominator).ansatz(statement.domain)
        shifted = partial(renumbered, first=self._starts[k])
        for block in own.blocks:
            weight = tuple(tuple(map(shifted, row)) for row in block.weight)
            self._blocks.append(Block(self._with_v(k, block.basis, v), weight))
        self._origins += own.origins
        pairs = monomials.of_degree(v[:, 0].tolist(), 2)
        for c in own.vanishing:
            self._ideal.append(Vanishing(shifted(c.h), self._with_v(k, c.multipliers, pairs)))
        self.denominators.append(plain_denominator(scaling, plan, statement.count))
        in_z = scaling.in_z(self.denominators[-1])
        return statement.p.mapped(lambda p: p * in_z) if plan.denominator.power else statement.p

    def _plan_for(self, statement: Statement) -> Plan:
        """Use products of constraints if they are few, and a denominator where it can help."""
        plan, domain = self.plan, statement.domain
        # On the whole line, what is nonnegative is a sum of squares; this holds for matrices too.
        can_help = statement.count > (0 if domain.is_constrained else 1)
        if not can_help or statement.is_compact:
            plan = plan.minus(Denominator)
        if len(domain.inequalities) > MAX_PRODUCT_FACTORS:
            plan = plan.minus(PairProducts)
        return plan.plus(QuotientBasis())

    def _with_v(self, k: int, words: Words, v: Words) -> Words:
        return monomials.products(v, np.where(words == PAD, PAD, words + self._starts[k]))

    def _lifted(self, k: int, p: Polynomial) -> Polynomial:
        """Write a statement's polynomial in the joint variables. `_lowered` undoes that."""
        square = () if self.program.statements[k].side else (self._starts[k + 1] - 1,) * 2
        return Polynomial({w + square: c for w, c in renumbered(p, self._starts[k]).terms.items()})

    def _lowered(self, k: int, p: Polynomial) -> Polynomial:
        count = self.program.statements[k].scaled.problem.count
        terms = renumbered(p, -self._starts[k]).terms.items()
        return Polynomial((tuple(i for i in word if i < count), c) for word, c in terms)


def plans(program: SosProgram, first: int, last: int, has_denominators: bool) -> Iterator[Plan]:
    """Yield ever stronger plans. Those that could add nothing are left out."""
    free = [s for s in program.statements if s.count and not s.domain.is_constrained]
    constrained = [s for s in program.statements if s.count and s.domain.is_constrained]
    needs_denominator = has_denominators and any(s.count > 1 for s in free)
    may_need_one = has_denominators and not all(s.is_compact for s in constrained)
    for order in range(first, last + 1):
        rise = order - program.lowest_order
        plan = Plan(order, (BoundProducts(), PairProducts()) if rise else (BoundProducts(),))
        if order == first or constrained:
            yield plan
        if rise and (needs_denominator or may_need_one):
            yield plan.plus(Denominator(rise))


class ProgramMoments:
    """The moment solution of the textbook SDP. Its mass lies where the statements are tight.

    Unless it `is_optimized`, the SDP asks how little the statements can be made to fail.

    Attributes:
        values: The unknowns, from the SDP's dual solution.
        by_statement: The moments of each statement; empty if the solver found none.
    """

    def __init__(
        self, joint: JointAnsatz, is_optimized: bool, solver: Solver, deadline: Deadline
    ) -> None:
        self.joint, self._goal = joint, joint.goal if is_optimized else None
        free = [j for j in joint.program.unknowns if j != self._goal]
        ansatz = joint.whole(AT_ONE, free)
        if not is_optimized:
            plain = (b.basis for b, origin in zip(ansatz.blocks, ansatz.origins) if not origin)
            squares = (tuple(sorted(2 * u)) for basis in plain for u in monomials.to_words(basis))
            ansatz = replace(ansatz, normalizer=Polynomial(dict.fromkeys(squares, Fraction(1))))
        relaxation = ansatz.build()
        presolved = presolve(relaxation.program)
        answer = by_linear_algebra(presolved.program) or solver.solve(presolved.program, deadline)

        self.values = dict(AT_ONE)
        self.by_statement: dict[int, StatementMoments] = {}
        if answer.y is None:
            return
        L = partial(relaxation.matrix, presolved.expansion @ answer.y)
        for k in range(len(joint.program.statements)):
            own, masses = partial(joint.moments, k, L), L(joint.v(k), joint.v(k))
            self.by_statement[k] = StatementMoments(own, masses, joint.plan.order)
        if answer.grams is not None and answer.multipliers is not None:
            gamma, *rest = presolved.multipliers(answer.grams, answer.multipliers).tolist()
            self.values |= dict(zip(reversed(free), map(Fraction, reversed(rest))))
            if self._goal is not None:
                self.values[self._goal] = -Fraction(gamma)

    def better_centers(self, is_coarse: bool) -> dict[int, Vector]:
        """Return each statement's mean in the user's variables, if it is worth moving there.

        That is so if some mean lies far from the origin, or the scaling `is_coarse` for the gap.
        """
        centers, is_far = {}, False
        for k, own in self.by_statement.items():
            s = self.joint.program.statements[k]
            basis = monomials.up_to_degree(range(s.count), 1)
            M = own.moments(basis, basis)
            may_move = s.count and (is_coarse or not s.is_compact)
            if may_move and M[0, 0] > 1e-7 and np.isfinite(M).all():
                mean, square = M[0, 1:] / M[0, 0], M.diagonal()[1:] / M[0, 0]
                is_off = (mean**2 > OFF_CENTER**2 * (square - mean**2)) & (np.abs(mean) > 0.1)
                is_far |= bool(is_off.any())
                centers[k] = s.scaled.scaling.to_x(np.append(mean, np.zeros(s.side)))[: s.count]
        return centers if is_far or is_coarse else {}

    def integral(self, k: int, p: Polynomial) -> float:
        """Return L(p) for one statement, in the user's units. NaN if it lacks some moment."""
        s, objective = self.joint.program.statements[k], self.joint.program.objective
        q = s.scaled.scaling.in_z(p * self.joint.denominators[k])
        unit = Fraction(1) if self._goal is None else objective[self._goal]
        moments = self.by_statement[k].moments(q.words, ONE.words)[:, 0]
        return float(unit / s.unit) * float(q.coefficients @ moments)


def feasible(
    joint: JointAnsatz, fixed: Linear, solver: Solver, deadline: Deadline
) -> ProposedValues | None:
    """Find values of the other unknowns, with Gram matrices as far from singular as possible."""
    free = joint.others(fixed)
    ansatz = joint.reduced(fixed, free)
    is_strict = bool(joint.program.margins)  # short numbers could round a margin to 0
    terms = exact_identity(ansatz, [], solver, deadline, short=not is_strict)
    return terms and joint.candidate(ansatz, terms, fixed, free)


class SdpOptimum:
    """The SDP's optimum, and rational values near it, each with exact identities."""

    def __init__(self, joint: JointAnsatz, solver: Solver, deadline: Deadline) -> None:
        assert joint.goal is not None
        self.joint, self.goal, self.solver, self.deadline = joint, joint.goal, solver, deadline
        self.free = joint.others({self.goal: Fraction(0)})
        self.ansatz = joint.reduced(AT_ONE, self.free, is_optimized=True)
        self.whole = self.ansatz.build().program
        faces = whole_faces(self.ansatz)
        self.solved = OnFace.solved(self.ansatz, self.whole, faces, solver, deadline)

    @property
    def seems_unbounded(self) -> bool:
        return self.solved.answer.claim != "unbounded" and not self.solved.gamma < RUNAWAY

    def recession_direction(self) -> ProposedValues | None:
        """Find a step that lowers the objective, and meets the statements without constants."""
        return feasible(self.joint, {self.goal: Fraction(-1)}, self.solver, self.deadline)

    def candidates(self, gap: Fraction) -> Iterator[ProposedValues | None]:
        """Try the optimum if it is a simple fraction, and then back off from it by ever more.

        Facial reduction costs further SDPs, so it waits until the two nearest tries have failed.
        """
        if math.isfinite(self.solved.gamma):
            yield self._at_simple_value()
            tries = self._backed_off(self.solved, gap)
            yield from islice(tries, 2)
            on_face = OnFace.found(self.ansatz, self.whole, self.solver, self.deadline)
            if on_face and on_face.faces != self.solved.faces:
                yield from self._backed_off(on_face, gap)
            yield from tries
        if self.solved.answer.claim != "unbounded":
            yield feasible(self.joint, AT_ONE, self.solver, self.deadline)

    def value(self, solved: OnFace | None = None) -> Fraction:
        """Return the objective at a solver's unchecked optimum."""
        objective, gamma = self.joint.program.objective, (solved or self.solved).gamma
        return lower(objective.get(CONSTANT, 0) - objective[self.goal] * Fraction(gamma))

    def _at_simple_value(self) -> ProposedValues | None:
        if self.solver.seconds(Size.of(self.whole)) > MAX_SECONDS_FOR_SIMPLE:
            return None
        size = float(self.joint.program.objective[self.goal]) * max(1, abs(self.solved.gamma))
        if (simple := simple_fraction(self.value(), SOLVER_ACCURACY * size)) is None:
            return None
        return feasible(self.joint, self._fixed_at(simple), self.solver, self.deadline)

    def _backed_off(self, solved: OnFace, gap: Fraction) -> Iterator[ProposedValues | None]:
        for below in backed_off(-self.value(solved), FIRST_BACK_OFF * gap):
            fixed = self._fixed_at(-below)
            found = solved.terms(-fixed[self.goal])
            yield found and self.joint.candidate(self.ansatz, found[0], fixed, self.free)

    def _fixed_at(self, value: Fraction) -> Linear:
        objective = self.joint.program.objective
        return AT_ONE | {self.goal: (value - objective.get(CONSTANT, 0)) / objective[self.goal]}
