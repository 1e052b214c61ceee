"""What to propose to the gate for a numerical point: which constraints hold with equality there."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import is_finite
from polyr1.algebra.linear import Span
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaling
from polyr1.optimize.points.local import Polisher
from polyr1.support.arrays import Vector
from polyr1.support.resources import Deadline
from polyr1.verify.evidence import Guess

NEARLY = 1e-6  # in scaled units; a guess that misses a constraint by more is not worth a check
SIMPLE, AT_END = 1e-9, 1e-7  # how near a coordinate is pinned to a simple fraction, or to a bound
INWARD_STEPS = 1e-14, 1e-11, 1e-8


def guesses_near(polisher: Polisher, z: Vector) -> Iterator[Guess]:
    """Try short decimals; then solve the active constraints; then step inside the inequalities."""
    scaling, problem = polisher.scaled.scaling, polisher.scaled.original
    x = scaling.exact_x([*map(Fraction, z.tolist())])
    digits = (6 - np.floor(np.log10(scaling.scales))).astype(int).tolist()
    yield Guess([round(c, d) for c, d in zip(x, digits)])

    def level_at(
        x: list[Fraction], pins: dict[int, Fraction], active: list[int]
    ) -> Iterator[Guess]:
        level = [*problem.equalities, *(problem.inequalities[k] for k in active)]
        for chosen in [pins, {}] if pins else [{}]:
            center = [chosen.get(i, c) for i, c in enumerate(x)]
            yield Guess(center, _independent(level, chosen), [*chosen], scaling.scales)

    active, pins = polisher.active_inequalities(z), _pins(problem, scaling, x)
    yield from level_at(x, pins, active)
    if active or problem.matrices:
        inward, J = polisher.inward(z), polisher.g.jacobian(z)
        rises = J @ inward > NEARLY * abs(J).sum(axis=1)
        ahead = scaling.exact_x([Fraction(c) + Fraction(d) for c, d in zip(z, inward)])
        still = {i: c for i, c in pins.items() if abs(ahead[i] - x[i]) < SIMPLE * scaling.scale[i]}
        for step in map(Fraction, INWARD_STEPS):
            moved = [a + step * (b - a) for a, b in zip(x, ahead)]
            yield from level_at(moved, still, [k for k in active if not rises[k]])


def _independent(level: list[Polynomial], pins: dict[int, Fraction]) -> list[Polynomial]:
    """Pin, and drop the polynomials that are exact combinations of the others."""
    images = {i: Polynomial.constant(c) for i, c in pins.items()}
    level = [
        *filter(None, (h.substitute(images) if h.variables & pins.keys() else h for h in level))
    ]
    return [level[k] for k in Span([h.terms for h in level], Deadline()).independent]


def _pins(problem: Problem, scaling: Scaling, x: list[Fraction]) -> dict[int, Fraction]:
    """Return exact values for the coordinates that lie at a bound or at a simple fraction."""
    pins = {}
    for i, (c, scale, box) in enumerate(zip(x, scaling.scale, proven_box(problem))):
        simple = c.limit_denominator(1000)
        near = [end for end in box if is_finite(end) and abs(end - c) < AT_END * scale]
        if abs(simple - c) < SIMPLE * min(scale, max(Fraction(1), abs(simple))):
            pins[i] = simple
        if near and not (i in pins and box[0] <= pins[i] <= box[1]):
            pins[i] = near[0]
    return pins
