"""Solving the compact relaxation from a local minimizer, without forming G.

The dual asks for S = B - γI + N ⪰ 0, where N changes sign under the partial transpose ᴳ and so
adds nothing to the form. At a local minimizer x = a⊗b with value γ, put r = Bx - γx,
M = rxᵀ + xrᵀ and N = Mᴳ - M. Then Sx = 0. If S ⪰ 0 too, xxᵀ and (γ, S) are an optimal
primal-dual pair. If S has other eigenvalues near or below 0, `lift.py` tries to raise them. In any
case γ + λmin(S) is a bound, which the gate verifies.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyr1.algebra.correction import Correction
from polyr1.algebra.factored import Pair
from polyr1.algebra.forms import NormalizedForm, partial_transpose
from polyr1.biquadratic.gram import gram_of
from polyr1.biquadratic.lift import lifts
from polyr1.biquadratic.local import nearest_pair
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.resources import OutOfTime
from polyr1.verify.evidence import Bound
from polyr1.verify.forms import (
    GramBound,
    UnitPair,
    by_eigenvalue,
    by_gershgorin,
    meets,
    verified_pair,
)
from polyr1.verify.tightness import IsolatedMinimizer, isolated_minimizer


@dataclass(frozen=True, eq=False)
class DirectDual:
    """A correction N, and what the gate has made of it, if anything."""

    pair: UnitPair
    N: Correction
    found: GramBound | None

    @cached_property
    def bound(self) -> Bound:
        plain = by_gershgorin(self.pair.subject)
        return max(self.found or plain, plain, key=lambda each: each.value)

    @cached_property
    def isolated(self) -> IsolatedMinimizer | None:
        return self.found and isolated_minimizer(self.found, self.pair)

    @property
    def is_met(self) -> bool:
        return meets(self.pair.value, self.bound.value)

    @property
    def merit(self) -> tuple[bool, bool, float]:
        return self.is_met, bool(self.isolated), self.found.value if self.found else -np.inf


def aligned_dual(pair: UnitPair) -> DirectDual:
    """Try to prove that a local minimizer is the only global one, with lifts while they help."""
    gram, N = gram_of(pair.subject), Correction.at(pair.subject.factored, *pair.pair)
    best, attempts = DirectDual(pair, N, gram.verified(N, pair.value)), lifts(gram, N, pair.value)
    with suppress(OutOfTime):
        while not (best.is_met and best.isolated) and (lifted := next(attempts, None)):
            dual = DirectDual(pair, lifted, gram.verified(lifted, pair.value))
            best = max(best, dual, key=lambda each: each.merit)
    return best


def best_dual(dual: DirectDual) -> DirectDual:
    """If the pair does not meet its bound, give it up and just seek a good bound.

    What keeps the bound down is the lowest eigenvector of B + N. If that is near another pair, the
    correction there raises it. Neither has a lift, which would make a certificate long to check.
    """
    if dual.is_met:
        return dual
    pair, gram = dual.pair, gram_of(dual.pair.subject)
    N = Correction.at(gram.B, *pair.pair)
    least, lowest = gram.least(N, pair.value)
    other = Correction.at(gram.B, *nearest_pair(lowest))
    if (higher := gram.least(other, pair.value)[0]) > least:
        N, least = other, higher
    settled = DirectDual(pair, N, gram.verified(N, least))
    return max(dual, settled, key=lambda each: each.merit)


def best_correction(f: NormalizedForm, pair: Pair) -> Correction:
    """Find again the N behind a solution's bound. Solutions do not keep it."""
    return best_dual(aligned_dual(verified_pair(f, *pair))).N


def aligned(B: Matrix, a: Vector, b: Vector) -> Matrix:
    """Return B + N with no lift, for any dense matrix B of the form."""
    x = np.kron(a, b)
    M = np.outer(B @ x - (x @ B @ x) * x, x)
    return B + (partial_transpose(M + M.T, (len(a), len(b))) - (M + M.T))


def aligned_gram(B: Matrix, a: Vector, b: Vector) -> tuple[float, Matrix]:
    """Return γ and S in the same way."""
    x = np.kron(a, b)
    gamma = float(x @ B @ x)
    return gamma, aligned(B, a, b) - gamma * np.eye(len(B))


def isolated_by_gram(gram: Matrix, pair: UnitPair) -> IsolatedMinimizer | None:
    """Try to prove exact tightness from a solver's Gram matrix at level (1, 1)."""
    f = pair.subject
    M = (f.matrix - aligned(gram, *pair.pair)) / 2
    return isolated_minimizer(by_eigenvalue(f, M, np.kron(*pair.pair)), pair)
