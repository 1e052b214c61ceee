"""Nie and Zhang's test on the range: its reach, its history, and the paper's step 3."""

import json

import numpy as np
import pytest

from polyr1 import (
    CompletionModel,
    InputError,
    check_separability,
    complete,
    examples,
    load_completion,
    plot,
)
from polyr1.cli import main
from polyr1.sdp.solvers import Solver
from polyr1.separability.faces import RangeFaces
from polyr1.separability.on_range import RangeTest
from polyr1.support.resources import Deadline
from tests.separability.test_decide import TILES, checked
from tests.separability.test_faces import mixed, random_terms


@pytest.mark.parametrize(
    ("n", "rank", "side"), [(3, 5, 6), (4, 4, 4), (4, 10, 19), (5, 14, 14), (25, 25, 25)]
)
def test_a_mixture_is_flat_at_order_two(n, rank, side):
    verdict = checked(examples.random_mixture((n, n), rank, seed=7), (n, n), method="nie-zhang")
    (step,) = verdict.history
    assert (verdict.status, len(verdict.atoms)) == ("separable", rank)
    assert (step.order, step.sides, step.ranks, step.outcome) == (2, (side,), (rank, rank), "flat")


@pytest.mark.parametrize(("dims", "terms"), [((2, 2), 9), ((3, 3), 7), ((1, 3), 3)])
def test_a_range_with_a_continuum_of_product_vectors(dims, terms):
    verdict = checked(examples.random_mixture(dims, terms), dims, method="nie-zhang")
    assert verdict.status == "separable" and verdict.route.startswith("nie-zhang, order")


@pytest.mark.parametrize(("dims", "rank", "side"), [((2, 3), 4, 7), ((5, 5), 9, 9)])
def test_complex_mixtures(dims, rank, side):
    G = mixed(*random_terms(dims, rank, complex))
    verdict = check_separability(G, dims, "nie-zhang")
    rebuilt = sum(w * mixed([a], [b]) for w, a, b in verdict.atoms)
    assert np.linalg.norm(rebuilt - G) < 1e-6 * np.linalg.norm(G)
    assert (verdict.history[0].sides, verdict.history[0].ranks) == ((side,), (rank, rank))


def test_tiles_has_no_complex_product_vector_either():
    verdict = check_separability(TILES, (3, 3), "nie-zhang", field="complex")
    assert verdict.history[0].outcome == "infeasible" and verdict.shows_entanglement


def test_noise_in_the_kernel_is_not_taken_for_rank():
    G, E = examples.random_mixture((4, 4), 10), np.random.default_rng(0).normal(size=(16, 16))
    verdict = checked(G + 1e-9 * (E + E.T), (4, 4), method="nie-zhang")
    assert (verdict.status, verdict.history[0].sides) == ("separable", (19,))


def test_auto_takes_the_range_where_fitting_is_out_of_reach():
    assert checked(examples.random_mixture((17, 16), 20), (17, 16)).route == "nie-zhang, order 2"


def test_an_infeasible_order_on_a_full_face_leads_to_a_witness():
    verdict = checked(TILES + np.eye(9) / 900, (3, 3), method="nie-zhang")
    assert verdict.status == "not_separable"
    assert [step.outcome for step in verdict.history] == ["infeasible", "does not extend"]


@pytest.mark.parametrize(("rank", "order", "way"), [(4, 2, "by_linear_algebra"), (5, 3, "by_sdp")])
def test_the_matrices_hold_the_moments_of_their_labels(rank, order, way):
    faces = RangeFaces(examples.random_mixture((3, 3), rank), (3, 3))
    test = RangeTest(faces, Solver("cvxopt"), Deadline(), np.random.default_rng(0))
    step, (a, b) = getattr(test, way)(order)
    z = np.array([faces.U @ np.kron(u, v) for u, v in zip(a, b)])
    weights = np.sum(z**2, axis=1)
    names = {f"z{s + 1}": column / np.sqrt(weights) for s, column in enumerate(z.T)}
    assert len(step.matrices) == order
    for M, labels in zip(step.matrices, step.labels):
        values = np.array([eval(label, names) for label in labels])
        assert np.abs((values * weights) @ values.T - M).max() < 1e-7


def test_the_history_prints_converts_and_plots():
    verdict = check_separability(TILES, (3, 3), "nie-zhang")
    assert str(verdict.history).splitlines()[:2] == [
        "method               order   sides  ranks  outcome",
        "nie-zhang            2       1      -      infeasible",
    ]
    assert verdict.history._repr_html_().count("<tr>") == 3
    last = json.loads(json.dumps(verdict.to_dict()))["history"][-1]
    assert (last["order"], last["sides"], last["outcome"]) == ([2, 1], [18], "does not extend")
    assert plot.moment_matrix(verdict.history[1]).axes[0].get_yticklabels()[0].get_text() == "a₁²b₁"
    with pytest.raises(InputError, match=r"infeasible.* no moment matrix"):
        plot.moment_matrix(verdict.history[0])


def test_the_textbook_form_decides_both_ways():
    flat = checked(examples.random_mixture((2, 2), 2), (2, 2), method="nie-zhang-textbook")
    assert (flat.route, flat.history[0].ranks) == ("nie-zhang-textbook, order 3", (1, 2, 2, 2))
    assert flat.history[0].labels[1] == ["1", "a1", "a2", "b1", "b2"]
    refuted = checked(TILES, (3, 3), method="nie-zhang-textbook")
    assert (refuted.status, refuted.history[0].outcome) == ("not_separable", "infeasible")


@pytest.mark.parametrize(
    ("example", "status", "is_tight"),
    [
        (examples.two_completions, "separable", True),
        (examples.singular_minimizers, "separable", True),
        (examples.choi, "not_separable", False),
    ],
)
def test_step_three_to_the_letter(example, status, is_tight):
    solution = CompletionModel(example()).form.relax(separability="nie-zhang")
    verdict = solution.separability
    assert (verdict.status, verdict.route, solution.tight) == (
        status,
        "nie-zhang, order 2",
        is_tight,
    )
    assert np.allclose(verdict.matrix, solution.raw_matrix, rtol=0, atol=1e-15)
    if is_tight:  # each of the paper's two minimizers is an atom
        overlaps = [[abs(a @ u * (b @ v)) for _, a, b in verdict.atoms] for u, v in solution.pairs]
        assert np.max(overlaps, axis=1) == pytest.approx([1, 1], abs=1e-6)


def test_rank_one_needs_the_sdp_but_no_test():
    solution = CompletionModel(examples.rank_one()).form.relax(separability="nie-zhang")
    assert solution.route != "direct" and (solution.rank, solution.decided) == (1, None)


def test_a_saved_completion_keeps_the_history(tmp_path, capsys):
    first, second = tmp_path / "first.json", tmp_path / "second.json"
    complete(examples.two_completions()).save(first)
    flags = "--method", "relaxation", "--separability", "nie-zhang", "--save", str(second)
    assert main(["complete", str(first), *flags]) == 0
    history = load_completion(second).relaxation.separability.history
    assert history[0].ranks == (2, 2) and str(history) in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"separability": "nie-zhang"}, "method='relaxation' only"),
        ({"method": "relaxation", "separability": "fast"}, "separability must be one of"),
        ({"method": "relaxation", "separability": "nie-zhang", "solver": "direct"}, "leave out"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(InputError, match=message):
        complete(examples.two_completions(), **keywords)
