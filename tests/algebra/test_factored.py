"""Long sums of products, against dense arithmetic."""

import numpy as np
import pytest
from scipy import sparse

from polyr1.algebra import factored


@pytest.mark.parametrize("holder", [np.asarray, sparse.csr_array])
def test_runs_are_short_and_hold_each_row_once(holder, monkeypatch):
    monkeypatch.setattr(factored, "RUN", 4)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(103, 5)) * (rng.random((103, 5)) < np.linspace(0, 1, 103)[:, None] ** 4)
    runs, weights = factored._runs(holder(X), 0, len(X)), rng.random((103, 1))
    assert [row for run in runs for row in range(len(X))[run]] == list(range(len(X)))
    assert max(np.count_nonzero(X[run], axis=0).max() for run in runs) <= 4
    assert len(runs) <= len(X) // 4 + 1
    assert np.allclose(factored._product_in_runs(holder(X), weights, len(X)), X.T @ (weights * X))
