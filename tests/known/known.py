"""A problem together with its answer."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product

import sympy

from tests.known.arithmetic import evaluate

TOL = Fraction(1, 10**6)  # the default of `minimize`
ROUND_OFF = Fraction(1, 2**50)  # a few units in the last place of a double
t = sympy.Symbol("t")


@dataclass(frozen=True)
class Known:
    """A problem and its answer. Points are tuples of Rationals, in the order of `symbols`.

    Attributes:
        optimum: A Fraction, or ±inf for an empty set or an unbounded objective.
        inequalities: Expressions that are >= 0.
        equalities: Expressions that are 0.
        optimizers: All of them.
        call: "minimize", "maximize", "relaxation", "sum_of_squares" or "certify".
        options: Keywords for that call.
        constraints: The inequalities and equalities as the solver gets them.
        decoys: Points in other wells, which do not stand in for an optimizer.
        feasible: The whole feasible set, if it is finite.
        implied: Expressions that are >= 0 on the feasible set. The solver is not told.
        curve: Where there is no optimizer: feasible for t >= 1, with f tending to the optimum.
        is_sos: For "sum_of_squares", where `optimum` may be None.
        plain: The coordinates in which the answer was planted, as expressions in the symbols.
    """

    symbols: tuple
    f: sympy.Expr
    optimum: Fraction | float | None
    optimizers: tuple = ()
    inequalities: tuple = ()
    equalities: tuple = ()
    call: str = "minimize"
    options: dict = field(default_factory=dict)
    constraints: tuple = ()
    decoys: tuple = ()
    feasible: tuple = ()
    implied: tuple = ()
    curve: tuple = ()
    is_sos: bool | None = None
    plain: tuple = ()
    number: int = 0
    family: str = ""

    @property
    def sign(self):
        """The factor that turns the problem into a minimization."""
        return -1 if self.call == "maximize" else 1

    @property
    def status(self):
        """The true answer in a word."""
        if self.call == "sum_of_squares":
            return "sos" if self.is_sos else "not_sos"
        if abs(self.optimum) == math.inf:
            return "infeasible" if self.sign * self.optimum > 0 else "unbounded"
        return "optimal" if self.optimizers else "unattained"

    def at(self, expression, point):
        """Evaluate exactly."""
        return expression.xreplace(dict(zip(self.symbols, point)))

    def blur(self, point):
        """Return how much f moves when the point is rounded to doubles."""
        point = [evaluate(x) for x in point]
        corners = product(*({x * (1 - ROUND_OFF), x * (1 + ROUND_OFF)} for x in point))
        value, *moved = (evaluate(self.f, dict(zip(self.symbols, p))) for p in [point, *corners])
        return max(abs(other - value) for other in moved)

    def __str__(self):
        lines = [f"problem {self.number}, {self.family}: {self.call} {self.options or ''}".strip()]
        lines += [f"  f = {self.f}", *(f"  {relation}" for relation in self.constraints)]
        lines.append(f"answer: {self.status}")
        if isinstance(self.optimum, Fraction):
            lines.append(f"  optimum {self.optimum} = {float(self.optimum):.15g}")
        lines += [f"  at {point} = {tuple(map(float, point))}" for point in self.optimizers]
        if self.curve:
            lines.append(f"  along {self.curve}")
        return "\n".join(lines)


def size(point):
    """Return the length to which a point's tolerance is relative."""
    return max(1, *map(abs, point))


def distance(p, q):
    return max(abs(a - b) for a, b in zip(p, q))


def polynomial(expression, symbols):
    """Expand in rational arithmetic, far more quickly than `sympy.expand`."""
    return sympy.ring(symbols, sympy.QQ)[0](expression)
