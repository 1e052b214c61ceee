import highspy
import numpy as np
import pytest

from polyr1.sdp.linear import NONNEGATIVE, solve_linear
from polyr1.support import resources
from polyr1.support.resources import Deadline, OutOfTime


def test_highs_is_not_called_once_the_deadline_has_passed(monkeypatch):
    """Its interior-point method takes a limit of 0 for no limit."""
    monkeypatch.delattr(highspy, "Highs")
    monkeypatch.setattr(resources, "GRACE_SECONDS", -1)
    with pytest.raises(OutOfTime), Deadline(1e-12).enforced():
        solve_linear(np.ones(2), np.ones((1, 2)), (1, np.inf), NONNEGATIVE)
