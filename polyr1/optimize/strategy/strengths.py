"""How strong a relaxation the regions of a quadratic problem get. Each strength costs more."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from polyr1.optimize.branching.products import Products
from polyr1.optimize.branching.quadratic import by_linear_program, semidefinite_cuts
from polyr1.optimize.branching.region import Region, Relaxed, factors_of
from polyr1.optimize.strategy.search import Search
from polyr1.support.arrays import Matrix

SIDES, ALL, SEMIDEFINITE = range(
    3
)  # products of the box's sides; all products; a moment matrix too
GAINS = {ALL: 2.0, SEMIDEFINITE: 4.0}  # by which a strength must shrink a gap, to be kept
CHEAP, MAX_NONZEROS = 6_000, 150_000  # of the linear program with all products
FEW, MAX_SEMIDEFINITE_VARIABLES = 12, 32
SECOND_TRIAL, PATIENCE = 12, 150  # regions, after which the strengths are compared anew


class Strengths:
    """Relaxes regions at the strength that has been worth its time."""

    def __init__(
        self, search: Search, cutoff: Callable[[], Any], look_from: Callable[[Relaxed], None]
    ) -> None:
        self.search, self._cutoff, self._look_from = search, cutoff, look_from
        self._strength, self._count = SIDES, 0

    def relaxed(self, region: Region) -> Relaxed:
        """Try the strengths in turn. Now and then try them all, to compare them."""
        self._count += 1
        products, found = Products(region), {}
        is_trial = self._count in (1, SECOND_TRIAL) or self._count % PATIENCE == 0
        strengths = self._affordable(products)
        for strength in (
            strengths
            if is_trial
            else [strengths[0], *(s for s in strengths[1:] if s <= self._strength)]
        ):
            found[strength] = relaxed = self._at(strength, products)
            self._look_from(relaxed)
            if relaxed.bound >= self._cutoff():
                break
        if is_trial and len(found) > 1:
            bounds = {strength: each.bound for strength, each in found.items()}
            self._strength = _worthwhile(bounds, self.search.evidence.value)
        return max(found.values(), key=lambda each: each.bound)

    def _affordable(self, products: Products) -> list[int]:
        region, size = products.region, products.full_size
        if not len(products.curved):
            return [SIDES]
        if not region.is_bounded.all():  # each row in use is then checked in exact arithmetic
            is_split = any(map(factors_of, region.problem.equalities))
            return [SIDES] if is_split or size > CHEAP else [SIDES, ALL]
        most = FEW if self._count < SECOND_TRIAL else MAX_SEMIDEFINITE_VARIABLES
        linear = [SIDES] * (size > CHEAP) + [ALL] * (size <= MAX_NONZEROS)
        return linear + [SEMIDEFINITE] * bool(np.count_nonzero(region.scaling.scales) <= most)

    def _at(self, strength: int, products: Products) -> Relaxed:
        search, is_full = self.search, strength > SIDES and products.full_size <= MAX_NONZEROS
        if strength < SEMIDEFINITE:
            return by_linear_program(
                products.system(is_full, self._tangents(products)), search.deadline
            )
        guess = semidefinite_cuts(products.system(is_full), search.solver, search.deadline)
        if guess is None:
            return Relaxed(-math.inf)
        self._look_from(guess[1])
        bound = by_linear_program(products.system(is_full, guess[0]), search.deadline).bound
        return replace(guess[1], bound=bound)

    def _tangents(self, products: Products) -> Matrix | None:
        """Return zᵢ less its value at the best point, for each variable whose square occurs."""
        if (best := self.search.best) is None:
            return None
        scaling, (i, j) = (
            products.region.scaling,
            (each[products.curved] for each in products.pairs),
        )
        squared = i[i == j] - 1
        cuts = np.eye(products.side)[squared + 1]
        cuts[:, 0] = (scaling.shifts - best.x)[squared] / scaling.scales[squared]
        return cuts[np.abs(cuts[:, 0]) < 1]


def _worthwhile(bounds: dict[int, Any], value: Any) -> int:
    """Return the last strength that shrinks the gap by enough to pay for itself."""
    strength = min(bounds)
    for k, bound in bounds.items():
        if bound > bounds[strength]:
            is_unknown = math.inf in (value, -bounds[strength], bound)
            if is_unknown or value - bounds[strength] > GAINS[k] * (value - bound):
                strength = k
    return strength
