"""What to do next: raise the order, take an exact route, or branch."""

from functools import cached_property
from typing import Any

from polyr1.errors import LimitError
from polyr1.moment.ansatz import dense_size
from polyr1.moment.plan import Plan
from polyr1.optimize.branching.products import is_quadratic
from polyr1.optimize.strategy.branching import Tree
from polyr1.optimize.strategy.exact_routes import ExactRoutes
from polyr1.optimize.strategy.ladder import Ladder, suits_direct_route
from polyr1.optimize.strategy.relaxing import relax
from polyr1.optimize.strategy.scouting import look_everywhere
from polyr1.support.options import more_time, option
from polyr1.support.resources import Deadline, OutOfTime

RUNGS_FIRST = 3  # relaxations that may run before the exact routes, if each is conclusive
QUICK = 0.15  # seconds; for a quadratic problem, branching is the better buy than a slower order
SLOW = 4  # and for other degrees, whose regions each need an SDP
MAX_BRANCHED_VARIABLES = 120
SEARCH_SHARE = 0.1  # of the time left, for local searches from random starts
FIRST_SHARE = 0.7  # of the time left, for branching before the order rises again


class Climb:
    """One pass up the ladder of relaxations. Each method returns what stopped it, if anything."""

    def __init__(self, ladder: Ladder, exact: ExactRoutes, bar: Any) -> None:
        self.search, self.ladder, self.exact, self.bar = ladder.search, ladder, exact, bar
        deadline = self.search.deadline
        self._early = deadline.within(deadline.remaining / 4)

    def at_order(self, order: int) -> str:
        """Solve that one relaxation."""
        relax(self.search, self.ladder.plan(order), lambda: self.search.deadline)
        if self.search.problem.integers:
            return self._out_of_time() or f"integers need branching; leave out {option('order')}"
        return self._out_of_time() or "a higher order may close the gap"

    def until_settled(self) -> str:
        """Solve ever stronger relaxations, with the other routes between them."""
        search, obstacle = self.search, "no order tried closes the gap"
        if self.exact.goes_first:
            self.exact.close_gap()
        for rung, plan in enumerate(self.ladder.rising(), 1):
            if rung > 1 and self._prefers_branching(plan) and search.is_first("branching"):
                self._branch(FIRST_SHARE)
            if rung > 1 and (search.evidence.is_settled or search.deadline.passed):
                break
            self._show(f"order {plan.order}, gap {search.gap:.2g}")
            try:
                is_conclusive = relax(search, plan, self._patience)
            except OutOfTime:
                raise
            except LimitError as error:
                obstacle, is_conclusive = f"order {plan.order} is out of reach: {error}", False
                if all(step.order < plan.order for step in search.history):
                    break
            if self._is_branching_next() and search.is_first("branching"):
                self._branch(FIRST_SHARE)
            is_due = not is_conclusive or rung >= RUNGS_FIRST or self._early.passed
            if is_due and not (self.ladder.tighten or search.evidence.is_settled):
                search.done.add("exact routes")
                self.exact.close_gap()
                if not search.best and search.is_first("look everywhere"):
                    look_everywhere(search, SEARCH_SHARE)
        if not (search.evidence.is_settled or search.deadline.passed):
            self.exact.close_gap()
            look_everywhere(search, SEARCH_SHARE)
            self._branch(1)
        return self._out_of_time() or obstacle

    @cached_property
    def _tree(self) -> Tree | None:
        problem = self.search.problem
        if problem.count > MAX_BRANCHED_VARIABLES:
            return None
        tree = Tree(self.search, self.ladder.plan(problem.lowest_order))
        return tree if tree.suits() else None

    def _prefers_branching(self, plan: Plan) -> bool:
        problem = self.search.problem
        if suits_direct_route(problem) and plan.order <= max(2, problem.lowest_order):
            return False
        seconds = self.search.solver.seconds(dense_size(problem.count, plan.order))
        is_slow = seconds > (QUICK if is_quadratic(problem) else SLOW) or bool(problem.integers)
        return is_slow and not self.ladder.tighten and self._tree is not None

    def _is_branching_next(self) -> bool:
        search = self.search
        if "branching" in search.done or search.evidence.is_settled or self.exact.will_close:
            return False
        return is_quadratic(search.problem) and self._prefers_branching(Plan(2))

    def _branch(self, share: float) -> None:
        deadline = self.search.deadline
        if not self.search.evidence.is_settled and self._tree:
            self._tree.grow(deadline.within(share * deadline.remaining), self._show)

    def _patience(self) -> Deadline:
        """Return how long a plan may be retried. Where another route waits, that is not long."""
        search, now = self.search, self._early.within(0)
        if search.evidence.is_settled:
            return now
        if self.ladder.tighten:  # the user's own choice of route gets its full turn
            return search.deadline
        if self._is_branching_next():
            return now
        if "exact routes" in search.done or not self.exact.may_close:
            return search.deadline
        return now if self.exact.will_close else self._early

    def _show(self, text: str) -> None:
        self.bar.set_postfix_str(text, refresh=False)
        self.bar.update()

    def _out_of_time(self) -> str:
        return f"time ran out; {more_time()}" * self.search.deadline.passed
