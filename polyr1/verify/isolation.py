"""Showing that the minimizers found are all that there are.

First a bound confines every minimizer to small boxes around the known ones. Then each box is shown
to contain no other, by the second-order sufficient condition on an augmented Lagrangian M. Let
F = f - ceiling, which is at most 0 at every minimizer, and let

    M = F - Σ (λ·g - μ·g²),   with λ >= 0 and μ·g <= λ on the box; or any λ and μ for an equality.

Then M <= F at feasible points. If M grows like ‖d‖² from the center, it is positive outside a tiny
ball, and no minimizer lies there.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from polyr1.algebra.intervals import Box
from polyr1.algebra.linear import complete_squares
from polyr1.algebra.polynomial import ONE, Polynomial, require_exact
from polyr1.algebra.scaling import Scaled, Scaling, bits_of, unit_of
from polyr1.verify.evidence import AllMinimizers, Bound, Point
from polyr1.verify.optimality import tightened
from polyr1.verify.seal import SEAL, Verified

RESOLUTION = Fraction(1, 10**6)  # minimizers this close, in z and relative above 1 in x, are one


@dataclass(frozen=True, eq=False)
class Isolated(Verified):
    """No feasible point in a cube in z has f <= ceiling, but those that count as this point."""

    point: Point
    ceiling: Fraction
    cube: Box
    scaling: Scaling

    def contains(self, box: Box, scaling: Scaling) -> bool:
        """Return whether a box in the variables of another scaling lies in the cube."""
        if scaling.axes or self.scaling.axes:
            return False
        corners = (self.scaling.exact_z(scaling.exact_x(corner)) for corner in zip(*box))
        return all(a <= c <= b for corner in corners for (a, b), c in zip(self.cube, corner))


class Neighborhood:
    """A cube in z around a point, with F and the constraints in coordinates d that lie in ±1."""

    def __init__(self, scaled: Scaled, point: Point, ceiling: Fraction, radius: Fraction) -> None:
        require_exact(ceiling, radius)
        self._point, self._ceiling = point, ceiling
        problem, z = scaled.problem, scaled.scaling.exact_z(point.exact)
        if radius <= 0 or point.subject is not scaled.original:
            raise ValueError("the radius must be positive, and the point the problem's own")
        self._scaling, self.cube = scaled.scaling, [(c - radius, c + radius) for c in z]
        spans = zip(point.exact, scaled.scaling.box_in_x(self.cube))
        widest = max([radius, *((b - a) / 2 / max(1, abs(c)) for c, (a, b) in spans)])
        self._inner = RESOLUTION / widest  # the share of the cube that counts as the point
        onto = {i: Polynomial.variable(i) * radius + c for i, c in enumerate(z)}

        def zoomed(p: Polynomial) -> Polynomial:
            moved = p.substitute(onto)
            return moved * (1 / unit_of(moved))

        self.F = zoomed(problem.objective - problem.divisor * scaled.exact_from_user(ceiling))
        self.inequalities = [*map(zoomed, problem.inequalities)]
        self.equalities = [*map(zoomed, problem.equalities)]

    def isolated(self, multipliers: Mapping[int, tuple[Fraction, Fraction]]) -> Isolated | None:
        """Try M with a pair (λ, μ) for some constraints. The equalities are numbered last."""
        M, constraints = self.F, [*self.inequalities, *self.equalities]
        for k, (weight, stiffness) in multipliers.items():
            require_exact(weight, stiffness)
            size = sum(map(abs, (g := constraints[k]).terms.values()))
            if k < len(self.inequalities) and not 0 <= stiffness * size <= weight:
                return None
            M += g * g * stiffness - g * weight
        if self._inner < 1 and not _grows(M, self._inner, len(self.cube)):
            return None
        return Isolated(SEAL, self._point, self._ceiling, self.cube, self._scaling)


class Tilted:
    """The problem of minimizing F - t·P, for a polynomial P that is small only near some points.

    P is Σ ℓⱼ²·‖z - zⱼ‖², for r weights ℓⱼ that add up to 1. One |ℓⱼ| is at least 1/r, and then
    ‖z - zⱼ‖² <= r²·P. A minimizer meets the optimality conditions, so they may be added, and F may
    be multiplied by a power of 1 + ‖z‖².
    """

    def __init__(
        self,
        scaled: Scaled,
        points: Sequence[Point],
        weights: Sequence[Polynomial],
        t: Fraction,
        power: int,
        is_tightened: bool,
    ) -> None:
        require_exact(t, *weights)
        if t <= 0 or any(point.subject is not scaled.original for point in points):
            raise ValueError("the tilt must be positive, and the points the problem's own")
        self.outer, self.points, n = scaled, points, scaled.problem.count
        self.ceiling = min(point.value for point in points)
        centers = (scaled.scaling.exact_z(point.exact) for point in points)
        P = Polynomial.sum(
            p * p * Polynomial.sum((Polynomial.variable(i) - c) ** 2 for i, c in enumerate(z))
            for p, z in zip([*weights, ONE - Polynomial.sum(weights)], centers, strict=True)
        )
        self._t = t / unit_of(P)
        problem = (tightened(scaled) if is_tightened else None) or scaled.problem
        F = problem.objective - problem.divisor * scaled.exact_from_user(self.ceiling)
        objective = F * (Polynomial.squared_norm(range(n)) + 1) ** power - P * self._t
        problem = replace(problem, objective=objective, divisor=ONE, floor=Fraction(1))
        self.scaled = Scaled(problem, Scaling.identity(n), keep_constant=True)

    def all_minimizers(
        self, bound: Bound, isolate: Callable[[Neighborhood], Isolated | None]
    ) -> AllMinimizers | None:
        """At a minimizer t·P <= -bound, which puts it in the neighborhood of some point."""
        square = max(-bound.about(self.scaled.original) / self._t, RESOLUTION**3)
        radius = Fraction(2) ** (math.floor(bits_of(len(self.points) ** 2 * square) / 2 + 0.01) + 1)
        for point in self.points:
            around = Neighborhood(self.outer, point, self.ceiling, radius)
            if not (shown := isolate(around)) or shown.cube is not around.cube:
                return None
        return AllMinimizers(SEAL, self.outer.original, self.points)


def _grows(M: Polynomial, inner: Fraction, n: int) -> bool:
    """Return whether M > 0 at all d in [-1, 1]ⁿ with ‖d‖ > inner.

    There, each term that is not quadratic is at least a multiple of -‖d‖².
    """
    loss = sum(abs(c) for word, c in M.terms.items() if len(word) > 2)
    loss += sum(abs(M[(i,)]) for i in range(n)) / inner + max(0, -M[()]) / inner**2
    triangle = {word: c / 2 for word, c in M.terms.items() if len(word) == 2}
    triangle |= {(i, i): M[i, i] - loss for i in range(n)}
    return len(complete_squares(triangle, n) or ()) == n
