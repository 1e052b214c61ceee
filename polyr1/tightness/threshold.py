"""Where a family of relaxations stops being tight, by bisection on exact verdicts."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from polyr1.algebra.polynomial import to_expression, to_fraction, to_number
from polyr1.errors import InputError
from polyr1.support.arrays import positive_number
from polyr1.support.display import Rows, number_text, shortened
from polyr1.support.options import more_time
from polyr1.support.resources import Deadline
from polyr1.support.results import BaseResult
from polyr1.support.symbolic import symbol_names
from polyr1.tightness.verdict import Tightness

PROBES = Fraction(1, 2), Fraction(1, 4), Fraction(3, 4)  # the middle may be too close to call


@dataclass(frozen=True, eq=False, repr=False)
class Threshold(BaseResult):
    """Two values of a parameter, with a verdict at each.

    Attributes:
        status: "found" if one verdict is "tight" and the other "not_tight". Then tightness is lost
            between the two. It may also change elsewhere. Otherwise the status is "undecided".
        interval: The two values, as Rationals in rising order.
        verdicts: The `Tightness` at each, whose `certify()` gives its proof.
    """

    symbol: sympy.Symbol
    interval: tuple[sympy.Rational, sympy.Rational]
    verdicts: tuple[Tightness, Tightness]
    reason: str

    @property
    def status(self) -> str:
        return "found" if _differ(*self.verdicts) else "undecided"

    def _fields(self) -> dict[str, Any]:
        return {"interval": self.interval, "verdicts": [each.to_dict() for each in self.verdicts]}

    def _headline(self) -> str:
        low, high = (number_text(Fraction(str(end))) for end in self.interval)
        change = (
            "tightness changes" if self.status == "found" else "no change of tightness was shown"
        )
        return f"{self.status}: {change} between {self.symbol} = {low} and {high}"

    def _rows(self) -> Rows:
        ends = zip(self.interval, self.verdicts)
        rows = [(f"at {shortened(end)}", each.status.replace("_", " ")) for end, each in ends]
        return [*rows, ("reason", self.reason)]


def threshold(
    verdict_at: Callable[[sympy.Rational], Tightness],
    symbol: sympy.Symbol,
    low: Any,
    high: Any,
    tol: float,
    deadline: Deadline,
) -> Threshold:
    ends = [_rational(low, "low"), _rational(high, "high")]
    if not ends[0] < ends[1]:
        raise InputError("low must be below high")
    width, verdicts = positive_number(tol, "tol") * (ends[1] - ends[0]), [*map(verdict_at, ends)]
    reason = "" if _differ(*verdicts) else "bisection needs a tight end and one that is not"
    while not reason and ends[1] - ends[0] > width:
        for probe in (ends[0] + to_number(share) * (ends[1] - ends[0]) for share in PROBES):
            if not deadline.passed and (verdict := verdict_at(probe)).status != "undecided":
                side = int(verdict.status == verdicts[1].status)
                ends[side], verdicts[side] = probe, verdict
                break
        else:
            reason = "the values in between are undecided"
    if deadline.passed and reason:
        reason = f"time ran out; {more_time()}"
    return Threshold(symbol, (ends[0], ends[1]), (verdicts[0], verdicts[1]), reason)


def require_only_symbol(symbol: Any, symbols: frozenset[sympy.Symbol]) -> None:
    if not isinstance(symbol, sympy.Symbol) or symbols != {symbol}:
        held = f"holds {symbol_names(symbols)}" if symbols else "holds no symbol"
        raise InputError(
            f"the parameter {shortened(symbol)} must be the model's only symbol, and the model "
            f"{held}; subs() gives numbers to others"
        )


def _differ(*verdicts: Tightness) -> bool:
    return {each.status for each in verdicts} == {"tight", "not_tight"}


def _rational(end: Any, name: str) -> sympy.Rational:
    number = to_expression(end, name)
    if not number.is_Number or not number.is_finite:
        raise InputError(f"{name} must be a rational number, not {shortened(number)}")
    return to_number(to_fraction(number))
