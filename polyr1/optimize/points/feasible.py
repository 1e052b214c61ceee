"""From guesses to feasible points: polish each, and keep it only once it is verified."""

from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property

import numpy as np

from polyr1.algebra.box import enclosing_box
from polyr1.algebra.derivatives import MAX_DENSE_VARIABLES
from polyr1.algebra.irrational import lower
from polyr1.algebra.polynomial import values_at
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled, Scaling, scaling_around
from polyr1.algebra.substitution import fix
from polyr1.optimize.points.edges import inner_polisher
from polyr1.optimize.points.guesses import NEARLY, SIMPLE, guesses_near
from polyr1.optimize.points.local import Polisher
from polyr1.support.arrays import Vector
from polyr1.support.resources import Deadline
from polyr1.verify.evidence import Guess, Point
from polyr1.verify.judge import Evidence
from polyr1.verify.points import verified_point
from polyr1.verify.reductions import lifted_point

TIE = Fraction(1, 10**13)  # values this close, relatively, differ by round-off only
SAME_POINT = 1e-3  # in scaled units; moments do not resolve minimizers closer than this
SAME_ROOT = 1e-7
MAX_COORDINATE = 1e8  # in scaled units; a search that gets here has run off to infinity
FAR_RADII = 3, 30, 1000  # where else to start, when no box rules out distant minimizers
MARGINS = [Fraction(1, 1000**k) for k in range(1, 7)]  # in scaled units, from an excluded boundary


class Points:
    """Local searches on one problem. What they find is verified, and added to `evidence`.

    Attributes:
        scales: The units in which points are told apart.
        local_minima: Where searches ended that looked feasible, verified or not.
        runaways: Where those went that ended far out.
        rejections: How many guesses looked feasible and good, and could not be verified.
    """

    def __init__(self, problem: Problem, deadline: Deadline, tol: Fraction = Fraction(0)) -> None:
        self.problem, self.deadline, self.tol = problem, deadline, tol
        self.evidence = Evidence(problem, tol)
        self.found = self.evidence.points
        self.scales: Vector = np.ones(problem.count)
        self.local_minima: list[Vector] = []
        self.runaways: list[Vector] = []
        self.rejections = 0
        self.has_explored = self.has_maximized_slack = False
        self._polishers: dict[Scaling, Polisher] = {}
        self._excluded: set[object] = set()
        self._inner: dict[tuple[Scaling, Fraction], Polisher] = {}

    @property
    def best(self) -> Point | None:
        return self.found[0] if self.found else None

    @cached_property
    def cost(self) -> float:
        """An estimate for one local search."""
        problem, n = self.problem, min(self.problem.count, MAX_DENSE_VARIABLES)
        terms = sum(len(p.terms) for p in (problem.objective, *problem.conditions))
        return 0.008 + 2e-5 * (n * (n + len(problem.conditions)) + terms)

    def search(self, scaled: Scaled, starts: Iterable[Vector]) -> list[Vector | None]:
        """Polish each start, keep what is good and feasible, and return where each ended in z."""
        polish = self._polished_and_rounded if self.problem.integers else self._polished
        results: list[Vector | None] = []
        for start in starts:
            if not (self.deadline.passed and results):
                results.append(polish(scaled, start))
        return results

    def explore(self, scaled: Scaled, rng: np.random.Generator) -> None:
        """Search from random starts near and far, unless that has been done."""
        if not self.has_explored:
            self.has_explored, radii = True, [0.5] if scaled.is_compact else [0.5, *FAR_RADII]
            self.search(scaled, [r * rng.normal(size=self.problem.count) for r in radii])

    def search_near(self, x: Vector) -> None:
        """Search from a point in a scaling of its own, since it may lie far from every other."""
        if np.abs(x).max(initial=0) < 1e100:
            scaled = Scaled(self.problem, scaling_around(self.problem, x))
            self.search(scaled, [scaled.scaling.to_z(x)])

    def check(self, scaled: Scaled, z: Vector) -> None:
        """Keep a guess that needs no polishing, if it is good and feasible."""
        if self.problem.integers:
            self._complete(scaled, z)
        else:
            self._is_kept(scaled, z, value := _value(scaled, z), _tie(scaled, value))

    def check_rounded(self, x: Vector) -> None:
        """Keep the nearest point with short fractions, if one is exactly feasible."""
        for digits in range(3, 10):
            exact = [Fraction(c).limit_denominator(10**digits) for c in x.tolist()]
            if point := verified_point(self.problem, Guess(exact)):
                return self.evidence.add(point)

    def within(self, slack: Fraction) -> list[Point]:
        """Return the points whose values are within `slack` of the best."""
        return [point for point in self.found if point.value <= self.found[0].value + slack]

    def minimizers(self, slack: Fraction) -> list[Point]:
        """Return the distinct ones among those."""
        # The roots of a square system are isolated, and polishing finds them sharply.
        same = SAME_ROOT if len(self.problem.equalities) >= self.problem.count else SAME_POINT
        points, kept = self.within(slack), list[int]()
        X = np.array([point.x for point in points])
        for k, x in enumerate(X):
            if (np.max(np.abs(X[kept] - x) / self.scales, axis=1, initial=0) > same).all():
                kept.append(k)
        return [points[k] for k in kept]

    def polisher(self, scaled: Scaled) -> Polisher:
        if scaled.scaling not in self._polishers:
            self._polishers[scaled.scaling] = Polisher(scaled)
        return self._polishers[scaled.scaling]

    def _polished_and_rounded(self, scaled: Scaled, start: Vector) -> Vector | None:
        """Round the start, and the end of a search from it that takes the integers as real."""
        polisher = self.polisher(scaled)
        ends = [z for z in polisher.polish(start, self.deadline) if polisher.miss(z) < NEARLY][:1]
        guesses = {(*self._whole(scaled, z).values(),): z for z in (start, *ends) if _is_near(z)}
        for z in guesses.values():
            self._complete(scaled, z)
        return ends[0] if ends else None

    def _whole(self, scaled: Scaled, z: Vector) -> dict[int, Fraction]:
        """Return the nearest values in range for the integer variables."""
        low, high = enclosing_box(self.problem)
        x = np.clip(scaled.scaling.to_x(z), np.ceil(low), np.floor(high)).tolist()
        return {i: Fraction(round(x[i])) for i in sorted(self.problem.integers)}

    def _complete(self, scaled: Scaled, z: Vector) -> None:
        """Round the integers, fix them, and polish the other variables."""
        point = self._completion(scaled, z, self._whole(scaled, z))
        if point and all(point.exact != known.exact for known in self.found):
            self.evidence.add(point)

    def _completion(self, scaled: Scaled, z: Vector, whole: dict[int, Fraction]) -> Point | None:
        problem, scaling, x = self.problem, scaled.scaling, [*whole.values()]
        if not (free := [i for i in range(problem.count) if i not in whole]):
            return verified_point(problem, Guess(x))
        rest = fix(problem, whole)
        if not all(g.degree for g in rest.problem.constraints):  # the integers alone break one
            return None
        part = Scaling(tuple(scaling.shift[i] for i in free), tuple(scaling.scale[i] for i in free))
        inner = Points(rest.problem, self.deadline, self.tol)
        inner.search(Scaled(rest.problem, part), [part.to_z(scaling.to_x(z)[free])])
        return inner.best and lifted_point(problem, rest, inner.best)

    def _polished(self, scaled: Scaled, start: Vector) -> Vector | None:
        scaling, polisher = scaled.scaling, self.polisher(scaled)
        if not scaled.problem.floor:  # a search that meets a pole is lost
            start = self._approach(scaled, start)
        ends = polisher.polish(start, self.deadline) if len(start) else [start]
        self.runaways += [scaling.to_x(z) for z in ends[-1:] if np.abs(z).max(initial=0) > 1e3]
        near = [z for z in ends if _is_near(z)]
        guesses = [(_value(scaled, z), z) for z in near if polisher.miss(z) < NEARLY]
        if not guesses:
            return None
        least = min(value for value, _ in guesses)
        tie = _tie(scaled, least)
        guesses.sort(key=lambda guess: max(guess[0], least + tie))
        self.local_minima.append(scaling.to_x(guesses[0][1]))
        for value, z in guesses:
            if self._is_kept(scaled, z, value, tie):
                break
        if scaled.problem.floor and self._is_excluded_and_better(scaled, guesses[0][1], least):
            self._approach(scaled, guesses[0][1])
        return guesses[0][1]

    def _is_excluded_and_better(self, scaled: Scaled, z: Vector, value: Fraction) -> bool:
        """Return whether a new guess is on an excluded boundary, and no known point is as good."""
        place = scaled.scaling, *np.round(z / SAME_POINT).tolist()
        if _depth(scaled, z) >= NEARLY or place in self._excluded:
            return False
        self._excluded.add(place)
        return not (self.best and self.best.value <= value + self._closeness(scaled, value))

    def _closeness(self, scaled: Scaled, value: Fraction) -> Fraction:
        return self.tol * scaled.size_at(value) / 100

    def _approach(self, scaled: Scaled, z: Vector) -> Vector:
        """Polish ever nearer to the excluded boundary, while that holds the search back."""
        previous = None
        for margin in MARGINS if len(z) else ():
            if not _is_near(end := self._inside(scaled, z, margin)):
                break
            z, value = end, _value(scaled, end)
            if self.polisher(scaled).miss(z) < NEARLY:
                self.check(scaled, z)
            is_level = previous is not None and abs(previous - value) < self._closeness(
                scaled, value
            )
            if is_level or _depth(scaled, z) > 2 * margin or self.deadline.passed:
                break
            previous = value
        return z

    def _inside(self, scaled: Scaled, z: Vector, margin: Fraction) -> Vector:
        """Polish with each strict inequality kept above a margin."""
        if (key := (scaled.scaling, margin)) not in self._inner:
            self._inner[key] = inner_polisher(scaled, margin)
        # A gradient may vanish on the boundary, as that of x·y > 0 does at 0.
        offset = float(margin) ** 0.5 * np.cos(np.arange(len(z)) / 3 + 1)
        return next(iter(self._inner[key].polish(z + offset, self.deadline)), z)

    def _is_kept(self, scaled: Scaled, z: Vector, value: Fraction, tie: Fraction) -> bool:
        """Verify and keep a guess. Return False if that was worth trying, and failed."""
        if not self._is_worth_verifying(scaled, z, value, tie):
            return True
        self.evidence.add(point := self._verified(scaled, z, value + tie))
        self.rejections += point is None
        return point is not None

    def _is_worth_verifying(
        self, scaled: Scaled, z: Vector, value: Fraction, tie: Fraction
    ) -> bool:
        if self.best is None:
            return True
        x, scales = scaled.scaling.to_x(z), scaled.scaling.scales
        return value <= self.best.value + self.tol * max(Fraction(1), abs(value)) and not any(
            p.value <= value + tie and (np.abs(p.x - x) <= SIMPLE * scales).all()
            for p in self.found
        )

    def _verified(self, scaled: Scaled, z: Vector, aim: Fraction) -> Point | None:
        """Return the first point next to z that is verified and meets the aim, or else the best."""
        points, offset = [], np.abs(scaled.scaling.to_x(z) / scaled.scaling.scales).max(initial=0)
        lost = int(
            2 * self.problem.lowest_order * np.log2(1 + offset)
        )  # bits, by cancellation in x
        with np.errstate(all="ignore"):
            for guess in guesses_near(self.polisher(scaled), z):
                if point := verified_point(self.problem, guess, min(100 + lost, 900)):
                    points.append(point)
                    if point.value <= aim:
                        break
        return min(points, key=lambda point: point.value, default=None)


def _exact(z: Vector) -> list[Fraction]:
    return [Fraction(c) for c in z.tolist()]


def _depth(scaled: Scaled, z: Vector) -> Fraction:
    """Return the least value among the strict inequalities, or 1 if there are none."""
    return min(values_at(scaled.problem.strict, _exact(z)), default=Fraction(1))


def _is_near(z: Vector) -> bool:
    return bool(np.abs(z).max(initial=0) < MAX_COORDINATE)


def _value(scaled: Scaled, z: Vector) -> Fraction:
    problem = scaled.problem
    p, q = values_at([problem.objective, problem.divisor], _exact(z))
    return scaled.to_user(lower(p / q)) if q > 0 else Fraction(10**300)


def _tie(scaled: Scaled, value: Fraction) -> Fraction:
    return TIE * min(scaled.unit, max(abs(value), Fraction(1)))
