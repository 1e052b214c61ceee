"""How far the true tensor can be from a completion, given only a limit on the noise.

A rank-1 tensor of any order is one of order 3: keep two modes, and merge the others. A matrix gets
a third mode of size 1. Each choice of the two modes gives a model and a bound, and the least wins.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from polyr1.errors import InputError
from polyr1.support.arrays import Vector, distinct_rows, real_array
from polyr1.support.display import shortened
from polyr1.support.resources import one_thread
from polyr1.tensor.data.factors import Fit
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.paper.grams import GramSearch, NoGram
from polyr1.tensor.paper.model import CompletionModel
from polyr1.verify.stability import GramEvidence, ScaledData, UnitFactors, recovery_distance


class Recovery:
    """The Gram matrices for a fit to a tensor of this shape. They serve every level of noise."""

    def __init__(self, fit: Fit, shape: Sequence[int]) -> None:
        self._fit, self._shape = fit, tuple(shape)

    def bound(self, noise: Any) -> float:
        level = real_array(noise, "noise")
        if level.shape or not level >= 0:
            raise InputError(f"noise must be a norm, one number >= 0, not {shortened(noise)}")
        with np.errstate(all="ignore"):
            bounds = [recovery_distance(*gram, float(level)) for gram in self._grams]
        return min(bounds, default=math.inf)

    @cached_property
    def _grams(self) -> list[tuple[ScaledData, GramEvidence]]:
        grams = []
        with one_thread():
            for model, factors in self._models():
                exponent = math.frexp(np.abs(model.tensor.values).max())[1]
                values = np.ldexp(model.tensor.values, -exponent)
                with suppress(NoGram):
                    search = GramSearch(model, values, exponent, UnitFactors.of(factors))
                    grams += [(search.data, gram) for gram in search.grams()]
        return grams

    def _models(self) -> Iterator[tuple[CompletionModel, list[Vector]]]:
        """Yield each model of order 3 that has an entry in every slice, and the fit's factors."""
        data, shape, factors = self._fit.tensor, self._shape, list(self._fit.factors)
        indices = data.indices
        if data.shape != shape or not all(v.any() and np.isfinite(v).all() for v in factors):
            return
        if data.order == 2:
            indices, shape = np.pad(indices, ((0, 0), (0, 1))), (*shape, 1)
            factors.append(np.ones(1))
        for kept in map(list, combinations(range(len(shape)), 2)):
            merged = [mode for mode in range(len(shape)) if mode not in kept]
            slices, k = distinct_rows(indices[:, merged])
            if len(slices) == math.prod(shape[mode] for mode in merged):
                sizes = shape[kept[0]], shape[kept[1]], len(slices)
                places = np.column_stack([indices[:, kept], k])
                tensor = PartialTensor(places, data.values, sizes, data.weights)
                yield CompletionModel(tensor), [factors[mode] for mode in kept + merged]
