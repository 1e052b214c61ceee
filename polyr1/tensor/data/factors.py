"""A rank-1 tensor, together with the data that it fits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyr1.support.arrays import Array, Vector, norm, unit
from polyr1.tensor.data.partial import PartialTensor


def outer_at(factors: Sequence[Array], indices: Array) -> Array:
    """Return the entries of the factors' outer product at the given indices."""
    entries = (factor[column] for factor, column in zip(factors[1:], indices.T[1:]))
    return math.prod(entries, start=factors[0][indices[:, 0]])


@dataclass(frozen=True, eq=False)
class Fit:
    """One factor for each mode of a tensor that has no empty slice."""

    tensor: PartialTensor
    factors: Sequence[Vector]

    @cached_property
    def fitted(self) -> Vector:
        return outer_at(self.factors, self.tensor.indices)

    @cached_property
    def error(self) -> float:
        return norm(np.sqrt(self.tensor.weight_vector) * (self.tensor.values - self.fitted))

    @cached_property
    def data_norm(self) -> float:
        return norm(np.sqrt(self.tensor.weight_vector) * self.tensor.values)

    @property
    def relative_error(self) -> float:
        return self.error / self.data_norm if self.error else 0.0

    def normalized(self) -> Fit:
        """Return the same tensor, with all factors but the last of norm 1."""
        units = [unit(factor) for factor in self.factors[:-1]]
        size = math.prod(float(u @ factor) for u, factor in zip(units, self.factors))
        units = [u if u.any() else unit(np.ones(len(u))) for u in units]
        return Fit(self.tensor, [*units, size * self.factors[-1] + 0.0])
