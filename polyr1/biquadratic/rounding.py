"""From a solver's G[y*] back to pairs of vectors."""

import numpy as np
from scipy.optimize import nnls

from polyr1.biquadratic.factored import Pair
from polyr1.biquadratic.local import chopped, nearest_pair
from polyr1.biquadratic.solution import RANK_TOLERANCE
from polyr1.moment.spheres.levels import Dims
from polyr1.separability.decide import check_separability
from polyr1.separability.verdict import Verdict
from polyr1.support.arrays import Matrix
from polyr1.support.resources import Deadline

MAX_DECOMPOSED_SIDE = 150
SECONDS_TO_DECOMPOSE = 10
MAX_EIGENVECTORS = 30
SOLVER_NOISE = 1e-2  # how much of G a solver may spend on pairs that nearly minimize f


def spectral_pairs(G: Matrix, dims: Dims) -> list[Pair]:
    """Round each eigenvector of G twice: by an SVD, and by the paper's first row and column."""
    spectrum, vectors = np.linalg.eigh(G)
    rank = min(MAX_EIGENVECTORS, max(1, int(np.sum(spectrum > RANK_TOLERANCE))))
    pairs = []
    for p in vectors.T[::-1][:rank]:
        P = chopped(p, RANK_TOLERANCE).reshape(dims)
        pairs.append(nearest_pair(P))
        if P[:, 0].any() and P[0].any():
            pairs.append((P[:, 0], P[0]))
    return [(chopped(a, RANK_TOLERANCE), chopped(b, RANK_TOLERANCE)) for a, b in pairs]


def decomposition(G: Matrix, dims: Dims, deadline: Deadline) -> Verdict | None:
    """Test a G of higher rank for separability, whose atoms would all be minimizers."""
    if len(G) > MAX_DECOMPOSED_SIDE or np.sum(np.linalg.eigvalsh(G) > RANK_TOLERANCE) < 2:
        return None
    return check_separability(
        G, dims, time_limit=deadline.within(SECONDS_TO_DECOMPOSE).remaining + 1e-3
    )


def purified(G: Matrix, minimizers: list[Pair]) -> Matrix | None:
    """Return the mixture of proven minimizers that G approximates, if there is one.

    It is an optimal G[y] in its own right, and free of the solver's error.
    """
    X = np.array([np.kron(a, b) for a, b in minimizers])
    weights, miss = nnls(np.einsum("ri,rj->ijr", X, X).reshape(G.size, -1), G.ravel())
    return (X.T * (weights / weights.sum())) @ X if miss < SOLVER_NOISE else None
