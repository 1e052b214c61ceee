"""Each result of a completion has a status that claims no more than was checked."""

import json

import numpy as np
import sympy

from polyr1 import Completion, CompletionModel, PartialTensor, complete, complete_low_rank
from polyr1.support.results import BaseResult
from polyr1.tensor.data.factors import Fit

TABLE = np.outer(np.arange(1.0, 7), np.arange(2.0, 7))


def status(result):
    fields = json.loads(json.dumps(result.to_dict()))
    assert isinstance(result, BaseResult)
    assert (fields["status"], fields["reason"]) == (result.status, result.reason)
    return result.status


def test_a_completion_is_optimal_only_if_its_bound_meets_its_error():
    best = complete(TABLE + np.eye(6, 5) / 10)
    poor = Completion(best.tensor, Fit(best.tensor, [np.ones(6), np.ones(5)]))
    assert (status(best), status(poor)) == ("optimal", "unproven")
    assert status(best.bound_evidence) == "bound" and not best.bound_evidence.reason
    assert status(complete([[0, 1], [1, np.nan]])) == "diverges"


def test_a_low_rank_fit_is_never_proven():
    assert status(fit := complete_low_rank(TABLE, 2)) == "unproven" and "local" in fit.reason
    noise = np.random.default_rng(0).normal(size=(20, 20))
    assert "time ran out" in complete_low_rank(noise, 3, time_limit=1e-9).reason


def test_cross_validation_needs_enough_entries_to_decide():
    noise = np.random.default_rng(1).normal(10, 1, (12, 12))
    found = [status(complete(X).cross_validate()) for X in (TABLE, noise, TABLE[:2, :2])]
    assert found == ["suits", "unsuited", "undecided"]


def test_the_status_of_z_is_about_its_rank():
    full = CompletionModel(PartialTensor.from_array(np.ones((2, 2, 1))))
    sparse = CompletionModel(PartialTensor.from_dict({(0, 0, 0): 1, (1, 1, 0): 1}))
    point = [1, 1], [1, 1], [1]
    assert status(z := full.stability(*point)) == "full_rank" and z.reason.startswith("stable")
    assert status(sparse.stability(*point)) == "deficient_rank"
    assert status(full.stability([1, sympy.Symbol("t")], *point[1:])) == "undecided"
