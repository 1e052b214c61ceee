from itertools import pairwise

import numpy as np
import pytest

from polyr1 import CompletionModel, InputError, check_separability, examples
from polyr1.separability import decide
from polyr1.separability.history import HierarchyStep
from tests.known.mixtures import least_value

TILES = np.array(examples.tiles(), dtype=float)


def optimum(example, **keywords):
    return CompletionModel(example()).form.relax(**keywords).matrix


def werner(alpha):
    swap = np.eye(4)[[0, 2, 1, 3]]
    return (np.eye(4) - alpha * swap) / (4 - 2 * alpha)


def horodecki(a):
    G = a * np.eye(9)
    G[np.ix_([0, 4, 8], [0, 4, 8])] = a
    G[np.ix_([6, 8], [6, 8])] = (
        np.array([[1 + a, np.sqrt(1 - a * a)], [np.sqrt(1 - a * a), 1 + a]]) / 2
    )
    return G / np.trace(G)


def checked(G, dims, **keywords):
    G, verdict = np.array(G, dtype=float), check_separability(G, dims, **keywords)
    if verdict.status == "separable":
        rebuilt = sum(w * np.kron(np.outer(a, a), np.outer(b, b)) for w, a, b in verdict.atoms)
        assert np.linalg.norm(rebuilt - G) <= 1e-6 * np.linalg.norm(G)
        for w, a, b in verdict.atoms:
            assert w > 0 and [a @ a, b @ b] == pytest.approx([1, 1])
    elif verdict.status == "not_separable":
        W = verdict.witness
        assert np.array_equal(W, W.T) and np.sum(W * G) < 0 <= least_value(W, dims)
    return verdict


@pytest.mark.parametrize(
    ("G", "dims"),
    [
        (np.eye(4), (2, 2)),
        (np.eye(9) / 9, (3, 3)),
        (np.zeros((6, 6)), (2, 3)),
        (np.kron(np.eye(3) / 3, np.diag([1, 0, 0])), (3, 3)),
        ((TILES + np.eye(9) / 9) / 2, (3, 3)),
        (1e100 * examples.random_mixture((3, 3), 2), (3, 3)),
        (examples.random_mixture((1, 3), 2), (1, 3)),
        (examples.random_mixture((2, 3), 9), (2, 3)),
        (examples.random_mixture((7, 2), 9), (7, 2)),
        (examples.random_mixture((3, 3), 5), (3, 3)),
        (examples.random_mixture((4, 4), 12), (4, 4)),
        (examples.random_mixture((5, 5), 10), (5, 5)),
        (examples.random_mixture((8, 8), 6), (8, 8)),
    ],
)
def test_separable(G, dims):
    assert checked(G, dims).status == "separable"


@pytest.mark.parametrize(
    ("G", "dims"),
    [
        ([[2, 0, 0, 1], [0, 2, -1, 0], [0, -1, 2, 0], [1, 0, 0, 2]], (2, 2)),
        (werner(0.4), (2, 2)),
        (werner(0.8), (2, 2)),
        (horodecki(0.5), (3, 3)),
        (np.diag([1, 1, 1, -1e-3]), (2, 2)),
        (-np.eye(4), (2, 2)),
        (TILES, (3, 3)),
        (TILES * 1e-100, (3, 3)),
    ],
)
def test_not_separable(G, dims):
    assert checked(G, dims).status == "not_separable"


@pytest.mark.parametrize("dims", [(3, 3), (4, 5)])
@pytest.mark.parametrize("seed", range(4))
def test_tiles_survives_padding_and_a_change_of_basis(seed, dims):
    rng = np.random.default_rng(seed)
    maps = [np.linalg.qr(rng.normal(size=(n, 3)))[0] * rng.uniform(0.3, 3, 3) for n in dims]
    K = np.kron(*(M @ np.linalg.qr(rng.normal(size=(3, 3)))[0] for M in maps))
    assert checked(K @ TILES @ K.T, dims).status == "not_separable"


@pytest.mark.parametrize(
    ("make", "status"),
    [
        (lambda: optimum(examples.two_completions), "separable"),
        (lambda: optimum(examples.singular_minimizers), "separable"),
        (lambda: examples.random_mixture((3, 3), 3), "separable"),
        (
            lambda: (
                examples.random_mixture((3, 3), 2, 1) + 1e-8 * np.cos(np.outer(*[range(9)] * 2))
            ),
            "separable",
        ),
        (lambda: optimum(examples.choi), "not_separable"),
        (lambda: TILES, "not_separable"),
    ],
)
def test_nie_zhang_alone(make, status):
    verdict = checked(make(), (3, 3), method="nie-zhang")
    assert (verdict.status, verdict.route) == (status, "nie-zhang, order 2")


def test_a_sweep_from_tiles_to_the_identity_is_monotone():
    order = ["not_separable", "undecided", "separable"]
    shares = [0, 0.05, 0.1, 0.12, 0.13, 0.14, 0.16, 0.3, 1]
    verdicts = [checked((1 - t) * TILES + t * np.eye(9) / 9, (3, 3), time_limit=3) for t in shares]
    ranks = [order.index(verdict.status) for verdict in verdicts]
    assert ranks == sorted(ranks) and (ranks[0], ranks[-1]) == (0, 2)


def test_less_time_only_cuts_the_list_of_steps_short(monkeypatch):
    steps, stub = [], HierarchyStep.of("none", 3, [], "not solved")
    monkeypatch.setattr(decide, "level_witness", lambda G, level, *_: steps.append(level))
    monkeypatch.setattr(
        decide, "nie_zhang_order", lambda G, dims, k, *_: (stub, steps.append(k), [])
    )
    runs = []
    for seconds in 2, 60, 10**6:
        assert check_separability(TILES, (3, 3), time_limit=seconds).status == "undecided"
        runs.append(steps.copy())
        steps.clear()
    for shorter, longer in pairwise(runs):
        assert len(shorter) < len(longer) and shorter == longer[: len(shorter)]


def test_out_of_time_is_undecided():
    assert check_separability(TILES, (3, 3), time_limit=1e-6).status == "undecided"


def test_bad_input():
    with pytest.raises(InputError, match="not symmetric"):
        check_separability(np.triu(np.ones((4, 4))), (2, 2))
    with pytest.raises(InputError, match="6x6"):
        check_separability(np.eye(4), (2, 3))
