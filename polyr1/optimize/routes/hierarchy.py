"""Lasserre's hierarchy as a route: ever stronger relaxations, each solved by `relaxing.py`.

The bounds rise with the order. On a set that its constraints show to be bounded, they tend to the
minimum (Lasserre, 2001), and usually reach it at a low order. Where they stall, products of the
constraints and denominators are tried as well.
"""

from collections.abc import Iterator
from fractions import Fraction

from polyr1.errors import LimitError
from polyr1.moment.plan import (
    MAX_PRODUCT_FACTORS,
    Denominator,
    OptimalityConditions,
    PairProducts,
    Plan,
)
from polyr1.moment.positivstellensatz import standard_plan
from polyr1.moment.sparsity import CorrelativeSparsity, TermSparsity
from polyr1.optimize.routes.direct import direct_cost, solve_directly, suits_direct_route
from polyr1.optimize.routes.exact import RealRoots
from polyr1.optimize.routes.relaxing import expected_cost, relax
from polyr1.optimize.routes.search import Route
from polyr1.support.options import option
from polyr1.support.resources import OutOfTime
from polyr1.support.rounds import Steps

SPARSITIES = "auto", "dense", "correlative", "term"
MAX_RAISES = 5  # above the lowest order; double precision gives out about there
MAX_TERM_STEPS = 3
MAX_POWER = 3  # of a denominator
SHARP = Fraction(1, 2**10)  # a denominator near ‖z‖², for forms that vanish at the center
MAX_ROOTS_DEGREE = 40  # past this, a problem that the real roots solve needs no relaxation
LARGE = 0.5  # a dense relaxation that costs more is worth making sparse
MAX_DENSE = 6  # and one that costs more than this is not tried after the sparse one


class Hierarchy(Route):
    """Solve relaxations of rising order, or the one order that the user gave."""

    @property
    def weight(self) -> float:
        """The optimality conditions are the user's own choice of route, and get their full turn."""
        return 1e4 if self.search.tightens else 1

    def accepts(self) -> bool:
        is_for_roots = (
            2 * self.problem.lowest_order > MAX_ROOTS_DEGREE and self.search.settings.order is None
        )
        return self.problem.count > 0 and not (is_for_roots and RealRoots(self.search).accepts())

    def steps(self) -> Steps:
        search, order = self.search, self.search.settings.order
        if order is not None:
            search.obstacle = "a higher order may close the gap"
            if self.problem.integers:
                search.obstacle = f"integers need branching; leave out {option('order')}"
            yield from self._solved(self.plan(order), goes_first=True)
            return
        search.obstacle = "no order tried closes the gap"
        for plan in self._plans():
            # Binary problems and spheres are usually closed at order 2, sooner than by branching.
            goes_first = not search.last or (plan.order <= 2 and suits_direct_route(self.problem))
            try:
                yield from self._solved(plan, goes_first)
            except LimitError as error:
                search.obstacle = f"order {plan.order} is out of reach: {error}"
                if isinstance(error, OutOfTime):
                    raise
                if all(step.order < plan.order for step in search.history):
                    return

    def plan(self, order: int) -> Plan:
        """Return the first choice for an order."""
        plan, sparsity = standard_plan(order), self.search.settings.sparsity
        dense, sparse = self._dense_cost(order), plan.plus(CorrelativeSparsity())
        is_large = sparsity != "dense" and dense >= LARGE
        if sparsity == "correlative" or (
            is_large and expected_cost(self.search, sparse) < dense / 2
        ):
            plan = sparse
        if sparsity == "term":
            plan = plan.plus(TermSparsity())
        return plan.plus(OptimalityConditions()) if self.search.tightens else plan

    def _solved(self, plan: Plan, goes_first: bool) -> Steps:
        if (cost := direct_cost(self.search, plan)) is not None:
            yield 0 if goes_first else cost
            solve_directly(self.search, plan)
            goes_first = False
        yield from relax(self.search, plan, goes_first)

    def _plans(self) -> Iterator[Plan]:
        problem, search = self.problem, self.search
        for raised in range(MAX_RAISES + 1):
            plan, gap = self.plan(problem.lowest_order + raised), search.gap
            # Without constraints, a higher order alone allows no further squares.
            if not raised or problem.is_constrained or search.tightens:
                yield from self._ever_denser(plan)
            if raised and not search.gap < gap * (0.99 if raised == 1 else 0.1):
                yield from self._strengthened(plan.minus(OptimalityConditions), raised)

    def _ever_denser(self, plan: Plan) -> Iterator[Plan]:
        """Yield a plan, and then the less sparse ones of its order that the user allows."""
        yield plan
        if plan.has(TermSparsity):
            yield from (plan.plus(TermSparsity(steps)) for steps in range(2, MAX_TERM_STEPS + 1))
        if plan.has(CorrelativeSparsity) and self._may_be_dense(plan):
            yield plan.minus(CorrelativeSparsity)

    def _strengthened(self, plan: Plan, power: int) -> Iterator[Plan]:
        search = self.search
        if search.tightens and not search.evidence.bound:
            yield plan
        if 2 <= len(self.problem.inequalities) <= MAX_PRODUCT_FACTORS:
            yield plan.plus(PairProducts())
        if power <= MAX_POWER and self._may_be_dense(plan):
            if not search.natural.is_compact:
                yield plan.minus(CorrelativeSparsity).plus(Denominator(power))
            if search.evidence.bound:
                yield plan.minus(CorrelativeSparsity).plus(Denominator(power, SHARP))

    def _may_be_dense(self, plan: Plan) -> bool:
        is_allowed = self.search.settings.sparsity == "auto"
        is_cheap = self._dense_cost(plan.order) < MAX_DENSE
        return not plan.has(CorrelativeSparsity) or (is_allowed and is_cheap)

    def _dense_cost(self, order: int) -> float:
        return expected_cost(self.search, Plan(order))
