"""Quantum states whose separability is known, beside toqito's `is_separable`.

It is the last part of `benchmarks.separability`, and also runs by itself. Its argument is then the
number of random mixtures at each rank.
"""

import sys
import warnings
from collections import Counter
from functools import partial
from importlib.util import find_spec
from itertools import product
from multiprocessing import TimeoutError, get_context

import numpy as np

from benchmarks.timing import header, row, timed
from polyr1 import examples
from tests.known.states import State, grade, solve

STEP = 0.02
PEER_SECONDS = 20


def noisy(G, share):
    return (1 - share) * np.array(G, dtype=float) + share * np.eye(9) / 9


def around(family, threshold, dims, is_separable_below=True):
    """Return the states on both sides of a threshold."""
    return [
        State(family(threshold + s), dims, (s < 0) == is_separable_below) for s in (-STEP, STEP)
    ]


def families(seeds):
    for name, family in ("Werner", examples.werner), ("Isotropic", examples.isotropic):
        yield name, [s for n in (2, 3, 4) for s in around(partial(family, n), 1 / n, (n, n))]
    for dims in (3, 3), (2, 4):
        values = 0, STEP, 0.5, 1 - STEP, 1
        states = [State(examples.horodecki(a, dims), dims, a in (0, 1)) for a in values]
        yield "Horodecki {}x{}".format(*dims), states
    values = [alpha + s for alpha in (3, 4) for s in (-STEP, STEP)]
    yield "Horodecki's alpha", [State(examples.horodecki_alpha(a), (3, 3), a < 3) for a in values]
    # These two thresholds have no closed form. Bisection gave them, with evidence on each side.
    for name, G, noise in (
        ("Tiles", examples.tiles(), 0.135),
        ("Chessboard", examples.chessboard(), 0.021),
    ):
        yield (
            name,
            [State(noisy(G, 0), (3, 3), False), *around(partial(noisy, G), noise, (3, 3), False)],
        )
    for p, q in (2, 2), (2, 3), (2, 4), (3, 3), (3, 4), (4, 4):
        cases = product(range(1, p * q + 1), range(seeds))
        mixtures = (examples.random_mixture((p, q), *case, "complex") for case in cases)
        yield f"Mixtures {p}x{q}", [State(G, (p, q), True) for G in mixtures]


def ask_toqito(state):
    """Return "right", "open" or "false", and the seconds."""
    from toqito.state_props import is_separable

    warnings.simplefilter("ignore")
    try:
        answer, seconds = timed(is_separable, state.G, list(state.dims))
    except Exception:
        return "open", 0.0
    is_yes, reason = answer if isinstance(answer, tuple) else (answer, "")
    if reason.startswith("inconclusive"):
        return "open", seconds
    return "right" if is_yes == state.is_separable else "false", seconds


def peer_answers(states):
    """Ask in another process, which is replaced when it takes too long."""
    waiting = states[::-1]
    while waiting:
        with get_context("spawn").Pool(1) as pool:
            pool.apply(ask_toqito, [State(np.eye(4) / 4, (2, 2), True)])  # imports are not timed
            try:
                while waiting:
                    yield pool.apply_async(ask_toqito, [waiting.pop()]).get(PEER_SECONDS)
            except TimeoutError:
                yield "cut off", PEER_SECONDS


def tally(answers):
    verdicts, seconds = zip(*answers)
    counts = Counter(verdicts)
    text = " / ".join(str(counts[word]) for word in ("right", "open", "false"))
    return text + (f", and {counts['cut off']} cut off" if counts["cut off"] else ""), sum(seconds)


def our_answer(state):
    verdict, seconds = timed(solve, state, 60)
    return grade(state, verdict)[0], seconds


def main(seeds=1):
    if not (has_peer := find_spec("toqito") is not None):
        print("\ntoqito is not installed, so its columns are left out.")
    columns = "right / open / false", "s", "toqito: right / open / false", "s"
    header("states", *columns[: 4 if has_peer else 2])
    for name, states in families(seeds):
        row(
            name,
            *tally(map(our_answer, states)),
            *(tally(peer_answers(states)) if has_peer else ()),
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
