"""A proof by cases: split the feasible set until each region has an identity of its own."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import is_finite
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import content, decimal_below
from polyr1.algebra.scaling import Scaled, natural_scaling
from polyr1.exact.identity import Empty, Node, Proof, ProofByCases, Split, Square
from polyr1.moment.plan import BoundProducts, Plan, QuotientBasis
from polyr1.moment.positivstellensatz import Prover
from polyr1.optimize.branching.splits import chosen_split
from polyr1.optimize.proof.cell import Cell
from polyr1.optimize.proof.leaves import MAX_SDP_COST, Combinations, Estimate
from polyr1.sdp.linear import ACCURACY
from polyr1.sdp.solvers import Solver
from polyr1.support.resources import Deadline
from polyr1.verify.tree import Path, Splits

MAX_DEGREE = 8  # of a product; higher ones are ill-conditioned, and matter little in a small box
MARGIN = Fraction(1, 1000)  # of a variable's scale: the case beyond a derived end must be empty
WORTHWHILE = 0.1  # squares that close less of a region's gap are not tried in its parts


@dataclass(frozen=True)
class Lemma:
    """A fact for later regions to use: a split whose first case is settled at once by `leaf`."""

    split: Split
    leaf: Proof | Empty


def proof_by_cases(
    problem: Problem, bounds: Sequence[Fraction], splits: Splits, solver: Solver, deadline: Deadline
) -> Generator[float, None, ProofByCases | Proof | None]:
    """Prove the least of the bounds, or a better one if the same regions happen to reach it.

    A region that needs a split takes the one that branch and bound made there, if there is one.
    """
    least = min(bounds)
    if step := lattice_step(problem):
        least += (problem.objective[()] - least) % step
    bounds = [least, *(b for b in bounds if b > least and not step and not problem.divisor.degree)]
    nodes = yield from _CaseSearch(problem, least, max(bounds) - least, solver, deadline).grown(
        splits
    )
    if nodes is None:
        return None
    spare = min((node.bound for node in nodes if isinstance(node, Proof)), default=math.inf)
    bound = max(b for b in bounds if b - least <= spare)
    nodes = [node.lowered(bound - least) if isinstance(node, Proof) else node for node in nodes]
    if isinstance(root := nodes[0], Empty) and not problem.objective and bound > 0:
        root = root.proof.times(bound)
    return replace(root, bound=bound) if isinstance(root, Proof) else ProofByCases(bound, nodes)


class _CaseSearch:
    """Splits until each region shows f - bound >= 0, or f - bound >= `surplus` at no extra cost."""

    def __init__(
        self,
        problem: Problem,
        bound: Fraction,
        surplus: Fraction,
        solver: Solver,
        deadline: Deadline,
    ) -> None:
        self.problem, self.bound, self.surplus = problem, bound, surplus
        self.solver, self.deadline = solver, deadline
        self.excess = problem.objective - problem.divisor * bound
        is_linear = max(p.degree for p in (self.excess, *problem.constraints)) <= 1
        self.degree = 1 if is_linear else min(2 * problem.lowest_order, MAX_DEGREE)
        self.nodes: list[Node] = []

    def grown(self, splits: Splits) -> Generator[float, None, list[Node] | None]:
        """Return the nodes in the order of the format, or None if some region stays open."""
        root = Cell(self.problem, natural_scaling(self.problem).scale)
        if leaf := self._settled(root, with_squares=True)[0]:
            return [leaf]
        pending: list[tuple[Cell, bool, Path]] = [(self._prepared(root), True, ())]
        while pending:
            cell, with_squares, path = pending.pop()
            leaf, terms, estimate, with_squares = self._settled(cell, with_squares)
            yield terms.cost
            if leaf:
                self.nodes.append(leaf)
            elif self._is_refuted(cell, estimate):
                return None
            elif (boxed := self._boxed(cell, _curved_variables(terms))) is not cell:
                pending.append((boxed, with_squares, path))
            elif split := splits.get(path) or chosen_split(cell.region, terms.relaxed(estimate)):
                self.nodes.append(split)
                parts = cell.parts(split)
                pending += [(parts[case], with_squares, (*path, case)) for case in (1, 0)]
            else:
                return None
        return self.nodes

    def _settled(
        self, cell: Cell, with_squares: bool
    ) -> tuple[Proof | Empty | None, Combinations, Estimate, bool]:
        """Return a leaf if there is one, what guides a split, and whether squares still help."""
        terms = Combinations(cell, self.excess, self.degree)
        estimate = terms.estimate()
        if leaf := self._leaf(terms, estimate):
            return leaf, terms, estimate, with_squares
        if with_squares and (proposal := terms.proposed_squares(self.solver, self.deadline)):
            better, squares = proposal
            if better.bound > 0:
                richer = Combinations(cell, self.excess, self.degree, squares)
                leaf = self._leaf(richer, richer.estimate())
            with_squares = better.bound > (1 - WORTHWHILE) * estimate.bound
            estimate = better if with_squares and better.moments else estimate
            is_unboxed = not cell.is_boxed(tuple(_curved_variables(terms)))
            if not leaf and better.bound > 0 and is_unboxed:
                leaf = by_squares(cell, self.excess, self.solver, self.deadline)
        if not leaf and self.problem.matrices:
            leaf = by_squares(cell, self.excess, self.solver, self.deadline)
        return leaf, terms, estimate, with_squares

    def _leaf(self, terms: Combinations, estimate: Estimate) -> Proof | Empty | None:
        if estimate.bound < -ACCURACY:
            return None
        if estimate.bound < self.surplus / terms.unit - ACCURACY:
            self.surplus = Fraction(0)
        proof = terms.proof(estimate, self.surplus, self.deadline)
        if proof is None or proof.bound < 0:
            return None
        return Empty(proof) if estimate.bound == math.inf else proof

    def _is_refuted(self, cell: Cell, estimate: Estimate) -> bool:
        """Return whether the mean is a feasible point below the bound, so that no split helps."""
        means = ((estimate.moments or {}).get((i,), 0) for i in range(self.problem.count))
        x = cell.scaling.exact_x([Fraction(z).limit_denominator(10**6) for z in means])
        return bool(self.excess(x) < 0) and self.problem.is_feasible(x)

    def _prepared(self, cell: Cell) -> Cell:
        """Add what every region can use: ends for the variables, and what integers imply."""
        cell = self._boxed(cell, everything := range(self.problem.count))
        if step := lattice_step(self.problem):
            cell = self._using(cell, below_by_a_step(cell, self.excess, step))
        elif self.excess.degree and not cell.is_boxed(tuple(cell.variables)):
            ceiling = max(abs(self.bound), Fraction(1))
            cell = self._using(cell, below_a_ceiling(cell, self.excess, ceiling))
        cell = self._boxed(cell, everything)
        for i in sorted(self.problem.integers) if self.degree > 1 else ():
            if i in cell.upper_sides and cell.scaling.scale[i] == 1 == cell.box[i][0].denominator:
                cell = self._using(cell, no_value_between(cell, i))
        return cell

    def _boxed(self, cell: Cell, variables: Iterable[int]) -> Cell:
        """Derive the ends that these variables lack, and whole ends for the integers."""
        for i in variables:
            for sign in 1, -1:
                end = cell.box[i][sign < 0]
                is_missing = not is_finite(end) or (i in self.problem.integers and end % 1)
                if is_missing and i in cell.variables:
                    lemma = derived_end(cell, i, sign, self.degree, self.solver, self.deadline)
                    cell = self._using(cell, lemma) if lemma else cell
        return cell

    def _using(self, cell: Cell, lemma: Lemma) -> Cell:
        self.nodes += [lemma.split, lemma.leaf]
        return cell.parts(lemma.split)[1]


def _curved_variables(terms: Combinations) -> list[int]:
    return sorted({i for word in terms.curved for i in word})


def lattice_step(problem: Problem) -> Fraction | None:
    """Return the number by whose multiples the objective changes, if it has only integers."""
    f = problem.objective
    if f.degree and f.variables <= problem.integers and problem.divisor == ONE:
        return content(c for word, c in f.terms.items() if word)
    return None


def below_by_a_step(cell: Cell, excess: Polynomial, step: Fraction) -> Lemma:
    """An excess that is a multiple of the step is nonnegative, or else at most -step."""
    case = Square(step, (ONE,), (len(cell.problem.inequalities),))
    return Lemma(Split("integer", (excess * (1 / step),)), Proof(Fraction(0), [case], []))


def below_a_ceiling(cell: Cell, excess: Polynomial, ceiling: Fraction) -> Lemma:
    """Set aside the points with a high objective. Those that remain may well be bounded."""
    case = Square(Fraction(1), (ONE,), (len(cell.problem.inequalities),))
    return Lemma(Split("sign", (excess - ceiling,)), Proof(ceiling, [case], []))


def no_value_between(cell: Cell, i: int) -> Lemma:
    """For a whole number u, u² - u >= 0, since -3/4 = (u - 1/2)² + (u - u² - 1)."""
    u, weight = Polynomial.variable(i) - cell.box[i][0], Fraction(4, 3)
    case = Square(weight, (ONE,), (len(cell.problem.inequalities),))
    proof = Proof(Fraction(1), [Square(weight, (u - Fraction(1, 2),)), case], [])
    return Lemma(Split("integer", (u - u * u - 1,)), Empty(proof))


def derived_end(
    cell: Cell, i: int, sign: int, degree: int, solver: Solver, deadline: Deadline
) -> Lemma | None:
    """Bound sign·xᵢ from below, by an identity of at most this degree."""
    x, margin = Polynomial.variable(i) * sign, MARGIN * cell.units[i]
    if (proof := _bounded(cell, i, sign, degree, solver, deadline)) is None:
        return None
    if i in cell.problem.integers:
        kind, beyond = "integer", Fraction(math.ceil(proof.bound) - 1)
    else:
        kind, beyond = "sign", decimal_below(proof.bound, margin)
    case = Square(Fraction(1), (ONE,), (len(cell.problem.inequalities),))
    both = replace(proof, bound=proof.bound - beyond, squares=[*proof.squares, case])
    return Lemma(Split(kind, (-x + beyond,)), Empty(both.times(1 / both.bound)))


def by_squares(cell: Cell, p: Polynomial, solver: Solver, deadline: Deadline) -> Proof | None:
    """Prove p >= 0 by one identity of the lowest order, which needs no box."""
    problem = replace(cell.problem, objective=p, divisor=ONE, integers=frozenset(), strict=())
    plan = Plan(problem.lowest_order, (BoundProducts(), QuotientBasis()))
    prover = Prover(Scaled(problem, natural_scaling(problem)), plan, solver, deadline)
    return prover.prove(Fraction(0)) if prover.cost < MAX_SDP_COST else None


def _bounded(
    cell: Cell, i: int, sign: int, degree: int, solver: Solver, deadline: Deadline
) -> Proof | None:
    x = Polynomial.variable(i) * sign

    def by_products(degree: int) -> Proof | None:
        terms = Combinations(cell, x, degree)
        if not math.isfinite((estimate := terms.estimate()).bound):
            return None
        aim = Fraction(estimate.bound) * terms.unit - MARGIN * cell.units[i]
        return terms.proof(estimate, aim, deadline)

    if (proof := by_products(1)) or degree == 1:
        return proof
    # Interval arithmetic tells cheaply whether the costlier identities are worth a try.
    if not is_finite(end := sign * proven_box(cell.problem)[i][sign < 0]):
        return None
    if proof := by_products(degree):
        return proof
    end = decimal_below(end, cell.units[i] / 8)
    proof = by_squares(cell, x - end, solver, deadline)
    return proof and replace(proof, bound=end)
