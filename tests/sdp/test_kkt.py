"""The Schur complement, against its definition."""

import numpy as np
import pytest
from scipy import sparse

from polyr1.sdp import kkt


@pytest.mark.parametrize("used", [0, 3, 9, 12])
@pytest.mark.parametrize("density", [0.05, 1])
@pytest.mark.parametrize("side", [1, 6])
def test_the_schur_complement_is_the_matrix_of_traces(used, density, side, monkeypatch):
    monkeypatch.setattr(kkt, "CHUNK_ENTRIES", 100)
    rng, shape = np.random.default_rng(0), (12, side, side)
    A = rng.normal(size=shape) * (rng.uniform(size=shape) < density)
    A[rng.permutation(12)[used:]] = 0
    A, P, H = A + A.transpose(0, 2, 1), rng.normal(size=(side, side)), np.zeros((12, 12))
    P = P @ P.T
    kkt._Block(sparse.csr_array(A.reshape(12, -1).T), side).add_schur_complement(H, P)
    assert np.allclose(H, np.einsum("iab,bc,jcd,da->ij", A, P, A, P))
