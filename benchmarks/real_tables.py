"""Predictions on real tables, beside TensorLy, row and column means, and `IterativeImputer`.

Each table loses 30% and then 60% of its entries. Errors on those are root mean squares, as shares
of the error of the overall mean. Name "tuned", "unseen" or "mixed" to run only those tables.
"""

import sys
import warnings
from collections import defaultdict
from statistics import geometric_mean, median

import numpy as np
import tensorly
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from tensorly.decomposition import parafac

from benchmarks.public_tables import MIXED, TUNED, UNSEEN, split
from benchmarks.timing import header, row, timed
from polyr1 import PartialTensor, complete, complete_low_rank
from polyr1.tensor.validation import plain_guesses

SHARES = 0.3, 0.6
OURS = {
    "rank 1": complete,
    "rank 2": lambda tensor: complete_low_rank(tensor, 2),
    "rank 5": lambda tensor: complete_low_rank(tensor, 5),
    "auto": lambda tensor: complete_low_rank(tensor, "auto"),
}


def by_tensorly(tensor, hidden, rank):
    """The holes start at the mean. A random start predicts better than its default one."""
    X = tensor.to_array()
    filled, mask = np.where(np.isnan(X), np.nanmean(X), X), 1.0 * ~np.isnan(X)
    fit = parafac(filled, rank, init="random", mask=mask, random_state=0)
    return tensorly.cp_to_tensor(fit)[tuple(hidden.T)]


def by_means(tensor, hidden):
    return plain_guesses(tensor.compact, tensor.on_support(hidden))[:, -1]


def by_imputer(tensor, hidden):
    """The longest mode gives the samples, and all the others the features."""
    longest = int(np.argmax(tensor.shape))
    X = np.moveaxis(tensor.to_array(), longest, 0)
    imputer = IterativeImputer(random_state=0, keep_empty_features=True)
    filled = imputer.fit_transform(X.reshape(len(X), -1)).reshape(X.shape)
    return np.moveaxis(filled, 0, longest)[tuple(hidden.T)]


PEERS = {
    "TensorLy 2": lambda *task: by_tensorly(*task, 2),
    "TensorLy 5": lambda *task: by_tensorly(*task, 5),
    "means": by_means,
    "imputer": by_imputer,
}


def run(table, share, seed):
    """Return each method's error and time, and how many hidden values our intervals hold."""
    tensor, hidden, truth = split(table, share, seed)
    mean = tensor.values.mean()
    guesses, seconds, held = {}, {}, {}
    for name, method in OURS.items():
        fit, seconds[name] = timed(method, tensor)
        guesses[name], (low, high) = fit.predict(hidden), fit.interval(hidden)
        held[name] = ((low <= truth) & (truth <= high))[~np.isnan(low)]
    for name, method in PEERS.items():
        try:
            guesses[name], seconds[name] = timed(method, tensor, hidden)
        except np.linalg.LinAlgError:
            guesses[name], seconds[name] = np.full(len(truth), np.nan), np.nan
    errors = {
        name: np.linalg.norm(np.where(np.isnan(g), mean, g) - truth) / np.linalg.norm(mean - truth)
        for name, g in guesses.items()
    }
    return errors, seconds, held


def report(tables, seed):
    runs, coverage = [], defaultdict(list)
    header("table", *OURS, *PEERS, *(f"{name} holds" for name in OURS))
    for name, load in tables.items():
        table = load()
        runs += (own := [run(table, share, seed) for share in SHARES])
        errors = [geometric_mean(r[0][method] for r in own) for method in OURS | PEERS]
        for method in OURS:
            coverage[method].append(np.concatenate([r[2][method] for r in own]).mean())
        row(name, *(f"{e:.2f}" for e in errors), *(f"{coverage[m][-1]:.0%}" for m in OURS))

    header("method", "error", "over 1.5", "median s", "intervals hold", "tables in 90 to 98%")
    for method in OURS | PEERS:
        errors, shares = np.array([r[0][method] for r in runs]), np.array(coverage[method])
        holds = ["", ""]
        if len(shares):
            span = f"{shares.mean():.1%} ({shares.min():.0%} to {shares.max():.0%})"
            holds = [span, f"{np.sum(abs(shares - 0.94) < 0.045)} of {len(shares)}"]
        seconds = median(r[1][method] for r in runs)
        row(method, geometric_mean(errors), np.sum(errors > 1.5), seconds, *holds)

    header("ours", "peer", f"of {len(runs)} runs, ahead by 10%", "behind by 10%")
    pairs = ("rank 2", "TensorLy 2"), ("rank 5", "TensorLy 5"), *(("auto", peer) for peer in PEERS)
    for ours, peer in pairs:
        ratios = np.array([r[0][ours] / r[0][peer] for r in runs])
        row(ours, peer, np.sum(ratios < 1 / 1.1), np.sum(ratios > 1.1))


def noise():
    """Rank 10 on 12,000 uniform entries of a cube of side 50."""
    rng = np.random.default_rng(0)
    indices = np.transpose(np.unravel_index(rng.choice(50**3, 12_000, replace=False), (50,) * 3))
    tensor = PartialTensor(indices, rng.random(12_000))
    header("rank 10 on noise, s", "TensorLy, s")
    row(timed(complete_low_rank, tensor, 10)[1], timed(by_tensorly, tensor, indices, 10)[1])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sets = {"tuned": TUNED, "unseen": UNSEEN, "mixed": MIXED}
    for chosen in sys.argv[1:] or sets:
        report(sets[chosen], seed=0)
    noise()
