"""Looking for a form's other minimizers, once one is known. Nothing here shows a list complete."""

from collections.abc import Sequence

import numpy as np

from polyr1.algebra.factored import Dims, Pair
from polyr1.algebra.forms import NormalizedForm
from polyr1.biquadratic.local import derivatives, descend, nearest_pair
from polyr1.support.arrays import Matrix, unit

FAINT = 1e-4  # an eigenvalue of G[y*] that may still belong to a minimizer
STARTS_PER_RANK, MAX_STARTS = 10, 60
MAX_ORDER = 300  # of the dense matrices with which a continuum is looked for
FLAT = 1e-7  # a curvature this small may be 0
STEP = 0.3  # along a flat direction; a minimizer that is only degenerate draws the pair back


def starts_in_range(G: Matrix, dims: Dims) -> list[Pair]:
    """Round random vectors of G[y*]'s range. If p* = f*, that contains a⊗b for each minimizer."""
    spectrum, vectors = np.linalg.eigh(G)
    if (rank := int(np.sum(spectrum > FAINT))) < 2:
        return []
    weights = np.random.default_rng(0).normal(size=(min(STARTS_PER_RANK * rank, MAX_STARTS), rank))
    return [nearest_pair((vectors[:, -rank:] @ w).reshape(dims)) for w in weights]


def further_along(f: NormalizedForm, minimizers: Sequence[Pair]) -> Pair | None:
    """Step along a direction in which f has no curvature. Return a minimizer there, if one is."""
    if sum(f.dims) > MAX_ORDER or f.factored.order > MAX_ORDER:
        return None
    B, rng = f.narrowed(), np.random.default_rng(0)
    for a, b in minimizers[:4]:
        curvatures, directions = np.linalg.eigh(derivatives(B, a, b, value := B.value(a, b))[1])
        if (flat := directions[:, curvatures < FLAT]).size:
            step = STEP * unit(flat @ rng.normal(size=flat.shape[1]))
            u, v = descend(B, unit(a + step[: len(a)]), unit(b + step[len(a) :]))
            distance = np.arccos(min(1.0, abs((a @ u) * (b @ v))))
            if B.value(u, v) < value + B.round_off and STEP / 3 < distance < 2 * STEP:
                return u, v
    return None
