"""Small tensors that are meant to mislead a bound, and a multistart that owes nothing to polyr1."""

import numpy as np

from polyr1 import PartialTensor
from polyr1.tensor.bounds.box import EntryBox
from polyr1.tensor.bounds.search import BoundSearch
from polyr1.tensor.data.pattern import Pattern

KINDS = "positive", "signed", "zeros", "decades", "outliers", "faint", "noise", "counts"
SMALL_COUNTS = np.array(
    [[9, np.nan, 3, np.nan], [np.nan, 6, 4, np.nan], [np.nan, 5, np.nan, 4], [4, np.nan, np.nan, 9]]
)


def hostile(seed):
    """Return a tensor of order 2 to 4. Some have weights, repeats or an extreme unit."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    order = rng.integers(2, 5)
    shape = rng.integers(2, (8, 5, 4)[order - 2], order)
    indices = rng.integers(0, shape, (int(shape.sum() * rng.uniform(1.2, 3)), order))
    if rng.random() < 0.6:
        indices = np.unique(indices, axis=0)
    count, spread = len(indices), 3.0 if kind == "decades" else 0.7
    factors = [rng.lognormal(0, spread, n) for n in shape]
    if kind not in ("positive", "counts"):
        factors = [factor * rng.choice([-1, 1], len(factor)) for factor in factors]
    if kind in ("zeros", "faint"):
        factors[0][0] *= 0.02 * (kind == "faint")
    values = np.prod([factor[i] for factor, i in zip(factors, indices.T)], axis=0)
    noise = 10 ** rng.uniform(-3, -0.3) * rng.normal(size=count)
    values = values * (1 + noise) if kind in ("positive", "decades") else values + noise
    if kind == "zeros":
        values[rng.random(count) < 0.15] = 0
    if kind == "outliers":
        values[rng.integers(count, size=2)] *= rng.choice([-1, 0.1, 5], 2)
    if kind == "noise":
        values = rng.normal(size=count)
    if kind == "counts":
        values = rng.poisson(3 * np.abs(values)).astype(float)
    weights = 10 ** rng.uniform(-2, 2, count) if rng.random() < 0.4 else None
    unit = 10.0 ** rng.choice([0, 0, 0, -60, 60])
    return PartialTensor(indices, values * unit, shape.tolist(), weights)


def multistart(tensor, starts, steps=60):
    """Run Levenberg-Marquardt from many starts at once. Return each error, and the entries."""
    rng, unit = np.random.default_rng(0), np.abs(tensor.values).max() or 1.0
    root, v = np.sqrt(tensor.weight_vector), tensor.values / unit
    nodes, size = tensor.indices + np.cumsum([0, *tensor.shape[:-1]]), sum(tensor.shape)
    u = rng.normal(size=(starts, size)) * rng.lognormal(0, 1, (starts, size))
    u[::4] = np.abs(u[::4])

    def residuals(u):
        return root * (v - u[:, nodes].prod(axis=2))

    damping = np.ones(starts)
    for _ in range(steps):
        J, r = np.zeros((starts, len(v), size)), residuals(u)
        for mode, column in enumerate(nodes.T):
            J[:, np.arange(len(v)), column] = root * u[:, np.delete(nodes, mode, 1)].prod(axis=2)
        normal = J.transpose(0, 2, 1) @ J
        diagonal = np.einsum("sii->si", normal)
        diagonal += damping[:, None] * diagonal + 1e-100
        trial = u + np.linalg.solve(normal, J.transpose(0, 2, 1) @ r[:, :, None])[:, :, 0]
        with np.errstate(all="ignore"):
            is_better = (residuals(trial) ** 2).sum(axis=1) < (r**2).sum(axis=1)
        u[is_better] = trial[is_better]
        damping = np.clip(np.where(is_better, damping / 5, damping * 5), 1e-11, 1e6)
    return unit * np.linalg.norm(residuals(u), axis=1), unit * u[:, nodes].prod(axis=2)


def misjudged(tensor, entries, rivals=3):
    """Count the rank-1 tensors that the search wrongly rules out, when it starts from poor fits.

    The ceiling is set above the error of a local minimum, so that true rivals exist. Each must lie
    in the box of a leaf whose bound it respects.
    """
    pattern = Pattern.of(tensor.compact)
    x = entries[:, np.unique(tensor.indices, axis=0, return_index=True)[1]] / pattern.unit
    squares, wrong = (pattern.weights * (pattern.values - x) ** 2).sum(axis=1), 0
    levels = np.unique(np.round(np.log(squares + 1e-18), 2), return_index=True)[1][:rivals]
    for start in levels[squares[levels] > 1e-18]:
        A = np.zeros((x.shape[1], pattern.size))
        A[np.arange(len(A)), pattern.edges] = 1
        sizes = np.exp(np.linalg.lstsq(A, np.log(np.abs(x[start]) + 1e-30), rcond=None)[0])
        search = BoundSearch(pattern, sizes)
        search.x, search.box = x[start], EntryBox.around(pattern, 1.1 * squares[start])
        with np.errstate(all="ignore"):
            leaves = [region for region in search.run().walk() if not region.parts]
        for rival, square in zip(x, squares):
            wrong += square < squares[start] * 1.099 and not any(
                leaf.bound <= square * (1 + 1e-9) and _holds(leaf.box, rival) for leaf in leaves
            )
    return int(wrong)


def _holds(box, x):
    room = 1e-13 * np.abs(x)
    return ((box.low <= x + room) & (x - room <= box.high) & (box.least <= abs(x) + room)).all()
