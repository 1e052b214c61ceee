"""Which relaxation to try next, in the light of what a search has found."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from polyr1.algebra.problem import Problem
from polyr1.moment.ansatz import dense_size
from polyr1.moment.optimality import OptimalityConditions, can_tighten
from polyr1.moment.plan import MAX_PRODUCT_FACTORS, Denominator, NewtonPolytope, PairProducts, Plan
from polyr1.moment.prover import standard_plan
from polyr1.moment.sparsity import CorrelativeSparsity, TermSparsity, variable_cliques
from polyr1.optimize.points.descent import is_binary, is_two_valued
from polyr1.optimize.strategy.search import Search
from polyr1.sdp.solvers import Size

SPARSITIES = "auto", "dense", "correlative", "term"
MAX_RAISES = 5  # above the lowest order; double precision gives out about there
MAX_RAISES_FOR_ALL = 3  # above the order that met the bound
LARGE_SECONDS = 0.5  # a dense relaxation that is expected to take longer counts as large
MAX_TERM_STEPS = 3
MAX_POWER = 3
SHARP = Fraction(1, 2**10)  # a denominator near ‖z‖², for forms that vanish at the center
MAX_DIRECT_SIDE = 1_000  # the direct route decomposes a matrix of this side some hundred times
DIRECT_SECONDS, DIRECT_SECONDS_PER_CUBE = 1.0, 3e-8  # its expected time, by the cube of that side
SECONDS_FOR_ALL = 8  # a solver's moments show every minimizer, which is worth this wait


def suits_direct_route(problem: Problem) -> bool:
    """Return whether local searches and then a certificate for their best point may close it.

    That takes binary variables, or else a smooth set with room to move in, and no inequality.
    """
    if problem.inequalities or problem.matrices or problem.strict or problem.divisor.degree:
        return False
    if dense_size(problem.count, max(2, problem.lowest_order)).sides[0] > MAX_DIRECT_SIDE:
        return False
    is_discrete = problem.integers or any(map(is_two_valued, problem.equalities))
    return is_binary(problem) if is_discrete else 2 * len(problem.equalities) < problem.count


class Ladder:
    """The plans for one problem, weakest first."""

    def __init__(self, search: Search, sparsity: str, tighten: bool) -> None:
        self.search, self.problem, self.sparsity = search, search.problem, sparsity
        search.wants_direct = self._wants_direct
        self.tighten = tighten and can_tighten(search.natural)

    def plan(self, order: int) -> Plan:
        """Return the first choice for an order."""
        wanted = {
            CorrelativeSparsity(): self._wants_cliques(order),
            TermSparsity(): self.sparsity == "term",
            OptimalityConditions(): self.tighten,
        }
        return standard_plan(order).plus(*(step for step in wanted if wanted[step]))

    def for_all(self) -> Iterator[Plan]:
        """Yield plans whose moments may be flat, and so show every minimizer."""
        plan = self.search.last.plan if self.search.last else self.plan(self.problem.lowest_order)
        # Pruning and sparsity drop the moments that a flat truncation needs.
        whole = plan.minus(NewtonPolytope, CorrelativeSparsity, TermSparsity)
        return (replace(whole, order=plan.order + k) for k in range(MAX_RAISES_FOR_ALL + 1))

    def rising(self) -> Iterator[Plan]:
        """Yield ever stronger plans, until the problem is settled."""
        for plan in self._stronger():
            yield plan
            if self.search.evidence.is_settled:
                return

    def _stronger(self) -> Iterator[Plan]:
        problem, search = self.problem, self.search
        for raised in range(MAX_RAISES + 1):
            plan, gap = self.plan(problem.lowest_order + raised), search.gap
            if not raised or problem.is_constrained or self.tighten:
                yield from self._denser(plan)
            if not raised or search.gap < gap * (0.99 if raised == 1 else 0.1):
                continue
            plan = plan.minus(OptimalityConditions)
            if self.tighten and not search.evidence.bound:
                yield plan
            if 2 <= len(problem.inequalities) <= MAX_PRODUCT_FACTORS:
                yield plan.plus(PairProducts())
            if raised <= MAX_POWER and (
                not plan.has(CorrelativeSparsity) or self._affords_dense(plan)
            ):
                plan = plan.plus(Denominator(raised)).minus(CorrelativeSparsity)
                if not search.natural.is_compact:
                    yield plan
                if search.evidence.bound:
                    yield plan.plus(Denominator(raised, SHARP))

    def _denser(self, plan: Plan) -> Iterator[Plan]:
        """Yield a plan, and then the less sparse ones of its order that the user allows."""
        yield plan
        for steps in range(2, MAX_TERM_STEPS + 1) if plan.has(TermSparsity) else ():
            yield plan.plus(TermSparsity(steps))
        if plan.has(CorrelativeSparsity) and self._affords_dense(plan):
            yield plan.minus(CorrelativeSparsity)

    def _affords_dense(self, plan: Plan) -> bool:
        seconds = self.search.solver.seconds(dense_size(self.problem.count, plan.order))
        return self.sparsity == "auto" and seconds < self.search.deadline.remaining / 10

    def _wants_cliques(self, order: int) -> bool:
        if self.sparsity in ("dense", "correlative"):
            return self.sparsity == "correlative"
        seconds = self.search.solver.seconds
        if (dense := seconds(dense_size(self.problem.count, order))) < LARGE_SECONDS:
            return False
        return seconds(self._sparse_size(order)) < dense / 2

    def _sparse_size(self, order: int) -> Size:
        sizes = [dense_size(len(clique), order) for clique in variable_cliques(self.problem, order)]
        return Size(sum(size.variables for size in sizes), [size.sides[0] for size in sizes])

    def _wants_direct(self, order: int) -> bool:
        """Return whether the user leaves the route open, and a solver is expected to be slower."""
        search, size = self.search, dense_size(self.problem.count, order)
        is_open = search.solver.name == "auto" and self.sparsity in ("auto", "dense")
        if not is_open or self.tighten or size.sides[0] > MAX_DIRECT_SIDE:
            return False
        direct = SECONDS_FOR_ALL if search.wants_all else DIRECT_SECONDS
        direct += DIRECT_SECONDS_PER_CUBE * size.sides[0] ** 3
        if search.solver.seconds(size) < direct or not suits_direct_route(self.problem):
            return False
        return self.sparsity == "dense" or search.solver.seconds(self._sparse_size(order)) > direct
