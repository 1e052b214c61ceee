"""A proof by cases: split the feasible set until each region has an identity of its own."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from polyr1.algebra.intervals import is_finite
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import natural_scaling
from polyr1.exact.identity import Empty, Node, Proof, Tree
from polyr1.optimize.proof import lemmas
from polyr1.optimize.proof.cell import Cell
from polyr1.optimize.proof.leaves import ACCURACY, Combinations, Estimate
from polyr1.optimize.proof.splits import chosen_split
from polyr1.sdp.solvers import Solver
from polyr1.support.resources import Deadline

MAX_DEGREE = 8  # of a product; higher ones are ill-conditioned, and matter little in a small box
WORTHWHILE = 0.1  # squares that close less of a region's gap are not tried in its parts


def proof_by_cases(
    problem: Problem, bounds: Sequence[Fraction], solver: Solver, deadline: Deadline
) -> Tree | Proof | None:
    """Prove the least of the bounds, or a better one if the same regions happen to reach it."""
    least = min(bounds)
    if step := lemmas.lattice_step(problem):
        least += (problem.objective[()] - least) % step
    bounds = [least, *(b for b in bounds if b > least and not step and not problem.divisor.degree)]
    nodes = _Grower(problem, least, max(bounds) - least, solver, deadline).grown()
    if nodes is None:
        return None
    spare = min((node.bound for node in nodes if isinstance(node, Proof)), default=math.inf)
    bound = max(b for b in bounds if b - least <= spare)
    nodes = [node.lowered(bound - least) if isinstance(node, Proof) else node for node in nodes]
    if isinstance(root := nodes[0], Empty) and not problem.objective and bound > 0:
        root = root.proof.times(bound)
    return replace(root, bound=bound) if isinstance(root, Proof) else Tree(bound, nodes)


class _Grower:
    """Grows a tree whose leaves show that the excess f - bound is nonnegative, or above `hope`."""

    def __init__(
        self, problem: Problem, bound: Fraction, hope: Fraction, solver: Solver, deadline: Deadline
    ) -> None:
        self.problem, self.bound, self.hope = problem, bound, hope
        self.solver, self.deadline = solver, deadline
        self.excess = problem.objective - problem.divisor * bound
        is_linear = max(p.degree for p in (self.excess, *problem.constraints)) <= 1
        self.degree = 1 if is_linear else min(2 * problem.lowest_order, MAX_DEGREE)
        self.nodes: list[Node] = []

    def grown(self) -> list[Node] | None:
        """Return the nodes in the order of the format, or None if some region stays open."""
        root = Cell(self.problem, natural_scaling(self.problem).scale)
        if leaf := self._settled(root, with_squares=True)[0]:
            return [leaf]
        pending = [(self._prepared(root), True)]
        while pending and not self.deadline.passed:
            cell, with_squares = pending.pop()
            leaf, terms, estimate, with_squares = self._settled(cell, with_squares)
            if leaf:
                self.nodes.append(leaf)
            elif self._is_refuted(cell, estimate):
                return None
            elif (boxed := self._boxed(cell, _curved_variables(terms))) is not cell:
                pending.append((boxed, with_squares))
            elif split := chosen_split(terms, estimate.moments):
                self.nodes.append(split)
                pending += [(part, with_squares) for part in reversed(cell.parts(split))]
            else:
                return None
        return None if pending else self.nodes

    def _settled(
        self, cell: Cell, with_squares: bool
    ) -> tuple[Proof | Empty | None, Combinations, Estimate, bool]:
        """Return a leaf if there is one, what guides a split, and whether squares still help."""
        terms = Combinations(cell, self.excess, self.degree)
        estimate = terms.estimate(self.deadline)
        if leaf := self._leaf(terms, estimate):
            return leaf, terms, estimate, with_squares
        if with_squares and (proposal := terms.proposed_squares(self.solver, self.deadline)):
            better, squares = proposal
            if better.bound > 0:
                richer = Combinations(cell, self.excess, self.degree, squares)
                leaf = self._leaf(richer, richer.estimate(self.deadline))
            with_squares = better.bound > (1 - WORTHWHILE) * estimate.bound
            estimate = better if with_squares and better.moments else estimate
            is_unboxed = not cell.is_boxed(tuple(_curved_variables(terms)))
            if not leaf and better.bound > 0 and is_unboxed:
                leaf = lemmas.by_squares(cell, self.excess, self.solver, self.deadline)
        if not leaf and self.problem.matrices:
            leaf = lemmas.by_squares(cell, self.excess, self.solver, self.deadline)
        return leaf, terms, estimate, with_squares

    def _leaf(self, terms: Combinations, estimate: Estimate) -> Proof | Empty | None:
        if estimate.bound < -ACCURACY:
            return None
        if estimate.bound < self.hope / terms.unit - ACCURACY:
            self.hope = Fraction(0)
        proof = terms.proof(estimate, self.hope, self.deadline)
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
        if step := lemmas.lattice_step(self.problem):
            cell = self._using(cell, lemmas.below_by_a_step(cell, self.excess, step))
        elif self.excess.degree and not cell.is_boxed(tuple(cell.variables)):
            ceiling = max(abs(self.bound), Fraction(1))
            cell = self._using(cell, lemmas.below_a_ceiling(cell, self.excess, ceiling))
        cell = self._boxed(cell, everything)
        for i in sorted(self.problem.integers) if self.degree > 1 else ():
            if i in cell.ceilings and cell.scaling.scale[i] == 1 == cell.box[i][0].denominator:
                cell = self._using(cell, lemmas.no_value_between(cell, i))
        return cell

    def _boxed(self, cell: Cell, variables: Iterable[int]) -> Cell:
        """Derive the ends that these variables lack, and whole ends for the integers."""
        for i in variables:
            for sign in 1, -1:
                end = cell.box[i][sign < 0]
                is_missing = not is_finite(end) or (i in self.problem.integers and end % 1)
                if is_missing and i in cell.variables:
                    lemma = lemmas.derived_end(
                        cell, i, sign, self.degree, self.solver, self.deadline
                    )
                    cell = self._using(cell, lemma) if lemma else cell
        return cell

    def _using(self, cell: Cell, lemma: lemmas.Lemma) -> Cell:
        self.nodes += [lemma.split, lemma.leaf]
        return cell.parts(lemma.split)[1]


def _curved_variables(terms: Combinations) -> list[int]:
    return sorted({i for word in terms.curved for i in word})
