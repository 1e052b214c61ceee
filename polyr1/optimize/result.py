"""What `minimize` and `maximize` return."""

from dataclasses import dataclass
from typing import Any

import sympy

from polyr1.exact.certificate import Certificate
from polyr1.optimize.certify import certify_outcome
from polyr1.optimize.outcome import Outcome
from polyr1.optimize.routes.search import NO_SOLVER, Settings
from polyr1.sdp.solvers import Solver
from polyr1.support.display import Rows, abridged, bound_text, counted, shortened
from polyr1.support.resources import DEFAULT_SECONDS, Deadline
from polyr1.support.results import BaseResult


@dataclass(frozen=True, eq=False, repr=False)
class Result(Outcome, BaseResult):
    """The outcome of a polynomial problem. It claims only what was checked.

    Attributes:
        status: "optimal", "bound", "infeasible", "unbounded" or "undecided".
        bound: No feasible point, anywhere, is better. It is infinite if no bound is known.
        value: f at the best feasible point found, or None.
        point: That point, whether or not it is optimal. It is feasible, up to its last digits.
        solutions: The optimizers found, as {symbol: value}; empty unless optimal.
        exhaustive: Whether it was shown that there are no others.
        order: The order of the relaxation that gave the bound, or else of the last one.
        history: Every relaxation that was solved, and every bound from another route.
        reason: Why the problem is not settled, and what to try.
        assumptions: What the claim rests on besides the checks. Usually nothing.
        relaxation: The moments and sums of squares of the relaxation with that order.
        ray: If unbounded, a curve {symbol: expression in t} that is feasible for large t.
        splits: Those that branch and bound made, from which `certify` starts.
    """

    def certify(self, bound: Any = None, *, time_limit: float = DEFAULT_SECONDS) -> Certificate:
        """Prove the bound, or infeasibility, in rational arithmetic. See `polyr1.certify`."""
        return certify_outcome(self, bound, Settings(Solver(), Deadline(time_limit)))

    def _fields(self) -> dict[str, Any]:
        names = "bound", "value", "exhaustive", "order", "assumptions", "point", "solutions"
        return self._named(*names, "ray", "history")

    def _headline(self) -> str:
        if self.status == "optimal":
            return f"optimal: the {self.sense}imum is {self.value:.10g}"
        if self.status == "bound":
            side = "least" if self.sense == "min" else "most"
            return f"bound: the {self.sense}imum is at {side} {bound_text(self.bound, self.sense)}"
        return self.status

    def _source(self) -> str:
        if exact := [s for s in self.history if s.solver == NO_SOLVER and s.bound == self.bound]:
            return f", by {exact[0].variant}"
        return f", at order {self.order}" if self.order else ""

    def _rows(self) -> Rows:
        rows = []
        if self.status == "optimal":
            claim = "and no others" if self.exhaustive else "there may be others"
            rows.append(("bound", bound_text(self.bound, self.sense) + self._source()))
            rows.append(("solutions", f"{counted(len(self.solutions), 'point')}, {claim}"))
            rows += [("", _point_text(point)) for point in self.solutions[:4]]
        elif self.ray:
            curve = abridged([f"{x} = {shortened(p, 40)}" for x, p in self.ray.items()])
            rows.append(("along", f"{curve}, as t grows"))
        elif self.point is not None:
            rows.append(("best value", f"{self.value:.10g} at {_point_text(self.point)}"))
        return [*rows, ("reason", self.reason), *(("assumes", text) for text in self.assumptions)]


def _point_text(point: dict[sympy.Symbol, float]) -> str:
    return abridged([f"{x} = {value:.8g}" for x, value in point.items()])
