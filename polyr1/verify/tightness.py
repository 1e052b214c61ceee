"""Proof that the compact relaxation is exactly tight, though its optimum is irrational.

Lemma. Let S ⪰ 0 be a Gram matrix of f - γ‖a⊗b‖², with second eigenvalue at least μ and largest at
most Λ. Let f <= γ + g at some unit pair. If

    μ > g + √(Λg),

then p* = f*, G[y*] is unique and has rank 1, and the minimizer is unique up to signs.

Proof. Let x = a⊗b be a true minimizer, with value γ + δ, so 0 <= δ <= g. Put r = Sx - δx. Then
‖r‖² <= xᵀS²x <= Λδ. As x is stationary, r is orthogonal to every u⊗b and a⊗v. Put M = rxᵀ + xrᵀ.
It acts within the span of x and r, and Mᴳ within that of the u⊗b and a⊗v with u ⊥ a and v ⊥ b.
These are orthogonal, so N = Mᴳ - M has ‖N‖ = ‖r‖ and Nx = -r. Now S - δI + N is a Gram matrix of
f - f*‖a⊗b‖². It has x in its kernel, and by Weyl's inequality a second eigenvalue of at least
μ - δ - ‖r‖ > 0. So it is semidefinite, which gives p* = f*. Every optimal G[y] has its range in
that kernel, so it is xxᵀ. ∎
"""

import math
from dataclasses import dataclass

from polyr1.algebra.forms import NormalizedForm
from polyr1.exact.certificate import Certificate
from polyr1.support.arrays import EPSILON
from polyr1.verify.forms import GramBound, UnitPair
from polyr1.verify.seal import SEAL, Verified


@dataclass(frozen=True, eq=False)
class IsolatedMinimizer(Verified):
    """p* = f* exactly, G[y*] is unique and has rank 1, and one pair minimizes f, up to signs.

    Some Gram matrix S ⪰ 0 of f - bound·‖a⊗b‖² has a second eigenvalue of at least `margin`, and
    lies within `added` of B - bound·I. All are in the unit of the normalized form. If S has side 1,
    any margin will do.
    """

    subject: NormalizedForm
    bound: float
    margin: float
    added: float


def isolated_minimizer(gram: GramBound, pair: UnitPair) -> IsolatedMinimizer | None:
    """Apply the lemma. None means that its condition was not shown."""
    f = pair.subject
    gamma = gram.about(f)
    g = f.value_above(*pair.pair) - gamma
    if gram.second > (g + math.sqrt(gram.largest * g)) * (1 + 4 * EPSILON):
        return IsolatedMinimizer(SEAL, f, gamma, gram.second, gram.added)
    return None


def tightness_status(shown: IsolatedMinimizer | Certificate | None) -> str:
    """Return what the lemma or a certificate says about a relaxation."""
    if isinstance(shown, IsolatedMinimizer):
        return "tight"
    if shown and shown.claim in ("tight", "not_tight") and shown.verify():
        return shown.claim
    return "undecided"
