"""The search for a Gram matrix of a tensor's form whose second eigenvalue is positive."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from polyr1.algebra.correction import Correction
from polyr1.algebra.factored import MAX_ORDER
from polyr1.algebra.forms import NormalizedSquares
from polyr1.algebra.round_off import UNDERFLOW
from polyr1.errors import LimitError
from polyr1.support.arrays import Vector
from polyr1.tensor.data.partial import PartialTensor
from polyr1.verify.direct import by_low_rank
from polyr1.verify.forms import by_eigenvalue
from polyr1.verify.stability import GramEvidence, ScaledData, UnitFactors

if TYPE_CHECKING:
    from polyr1.tensor.paper.model import CompletionModel

MAX_DENSE_SIDE = 400  # up to here a dense B is quick, and it gives a sharper second eigenvalue
MAX_SDP_SIDE = 64  # up to here the SDP is quick


class NoGram(Exception):
    """No Gram matrix can be sought. The message says why."""


class GramSearch:
    """The model for other values, which are 2^exponent times smaller than the user's."""

    def __init__(
        self, model: CompletionModel, values: Vector, exponent: int, factors: UnitFactors
    ) -> None:
        tensor = model.tensor
        weight_exponent = math.frexp(tensor.weight_vector.max())[1] // 2
        weights = np.ldexp(tensor.weight_vector, -2 * weight_exponent)
        if weights.min() < UNDERFLOW:
            raise NoGram("the weights span too many decades")
        try:
            scaled = PartialTensor(tensor.indices, values, tensor.shape, weights)
            self._form = type(model)(scaled).form
        except LimitError as error:
            raise NoGram("the form is past the range of double precision") from error
        f, B = self._form.normalized, self._form.factored
        assert isinstance(f, NormalizedSquares)
        if B.empty_row_count:
            raise NoGram("each fiber without an entry gives one")
        if B.order > MAX_ORDER:
            raise NoGram(f"the test needs matrices of side {B.order:,}, past {MAX_ORDER:,}")
        self.data = ScaledData(f, values, weights, exponent, weight_exponent, factors)

    def grams(self) -> Iterator[GramEvidence]:
        """Yield the evidence for B itself, and then for the dual of the relaxation."""
        f, a, b = self.data.f, self.data.factors.a, self.data.factors.b
        B = f.factored
        if B.side <= max(MAX_DENSE_SIDE, B.order + 1):
            yield by_eigenvalue(f, np.zeros_like(f.matrix), np.kron(a, b))
        elif own := by_low_rank(f, 0.0, replace(Correction.at(B, a, b), R=np.zeros(f.dims))):
            yield own
        if not B.d.all():  # a fiber that only zero slices observe is a zero of f
            return
        if dual := self._form.relax("auto" if B.side <= MAX_SDP_SIDE else "direct").isolated:
            yield dual
