"""A bound that needs no minors: the logarithms of a rank-1 tensor's sizes lie in a subspace.

Compare a rival's sizes y with those of a positive rank-1 tensor x. Then t = log(y/x) is As for
some s, where A has a row of ones at each entry's nodes. With r = v - x, each entry has

    (v - y)² >= r² - 2xr·t + d·t²,

for a curvature d that depends on how small the box lets y be. Summing over some kept entries, the
squared error is at least ‖r‖² - 2gᵀs + sᵀNs, with g = Aᵀ(xr) and N = Aᵀ·diag(d)·A. At the best fit
to the kept entries g vanishes. So if N is definite, no rival does better on them than that fit.
Each rival's s then also lies in an ellipsoid, which narrows the box of any entry that they span.
"""

from dataclasses import dataclass, replace

import numpy as np

from polyr1.support.arrays import EPSILON, Array, Vector
from polyr1.tensor.bounds.box import OUTWARD, BoxBound, EntryBox, perturbation_error
from polyr1.tensor.bounds.normal import Gauge, Normal, factoring_error
from polyr1.tensor.data.pattern import Pattern, incidence

MAX_LOGARITHM = 150  # of an entry's partial products, so that nothing underflows
MAX_NEWTON_STEPS = 30
MAX_PROBE_WORK, MAX_PROBE_CELLS = 4e7, 4e6
DROPS = 0.1, 0.3, 0.6, 1.0, 1.0, 1.0  # the share of concave entries dropped after each failure


@dataclass(frozen=True, eq=False)
class LogarithmStep:
    """What a checker needs to repeat the argument. Without a gauge, no entry is kept."""

    box: EntryBox  # the intervals that the penalties refer to
    penalties: Vector
    kept: Array
    probes: Array  # the entries that the ellipsoid narrows
    factors: Vector  # of x
    gauge: Gauge | None


def curvatures(x: Vector, r: Vector, least: Vector, most: Vector) -> Vector:
    """Return d with (v - y)² >= r² - 2xr·t + d·t² for least <= y <= most, where t = log(y/x).

    The logarithmic mean M = (y - x)/t lies between √(xy) and (x + y)/2. The best d is the least
    M² - r·q, with q = 2(M - x)/t. For y <= x we have M <= q <= 2M - M²/x, and else x <= q <= M.

    >>> x, least = np.ones(3), np.array([0.0, 0.25, 1.0])
    >>> curvatures(x, np.array([-0.5, 0.0, 0.25]), least, 2 * x).round(6)
    array([0.  , 0.25, 0.75])
    """
    excess = np.maximum(r, 0)
    below = np.maximum(np.sqrt(x * np.minimum(least, x)), excess * x / (x + excess))
    above = np.maximum(x, np.minimum(r, x + most) / 2)
    gain = below**2 * (1 + excess / x) + (excess - r) * below
    return np.minimum(
        gain / OUTWARD - 2 * excess * below * OUTWARD,
        np.where(r > 0, above**2 / OUTWARD - r * above * OUTWARD, np.inf),
    )


def verified_bound(pattern: Pattern, step: LogarithmStep) -> BoxBound | None:
    """Return the bound that a step gives, with all round-off counted, or None if it gives none."""
    box = step.box
    penalized, constant = box.penalized(pattern, step.penalties)
    if not np.isfinite(constant):
        return None
    if step.gauge is None:
        return BoxBound(constant, box.narrowed(constant, penalized.values, penalized.weights))
    kept, probes, is_free = step.kept, step.probes, step.gauge.is_free
    is_tame = np.abs(np.log(step.factors))[pattern.edges].sum(axis=0) < MAX_LOGARITHM
    if not (is_tame & step.gauge.spans)[np.r_[kept, probes]].all():
        return None
    edges, v, w = pattern.edges[:, kept], sizes_of(penalized, box)[kept], penalized.weights[kept]
    x = step.factors[edges].prod(axis=0)
    r = v - x
    d = w * curvatures(x, r, box.least[kept], box.most[kept])

    masses, error = _at_nodes(pattern, edges, np.abs(d)) + 1e-290, factoring_error(pattern, len(d))
    if (factor := Normal.of(pattern, kept, d, is_free).factored(2 * error * masses)) is None:
        return None
    # Now N ⪰ LLᵀ + error·masses. The first part absorbs g, and the second g's round-off.
    g = _at_nodes(pattern, edges, w * x * r)
    rounding_error = (
        EPSILON * (len(d) + pattern.order + 4) * _at_nodes(pattern, edges, np.abs(w * x * r))
    )
    rows = incidence(pattern.edges[:, probes], pattern.size, np.ones(1)).toarray()
    energies = factor.energies(np.column_stack([g, rows.T])) * (OUTWARD + 4 * error)
    fall = energies[0] + 2 * ((rounding_error / np.sqrt(error * masses))[is_free] ** 2).sum()
    # r is exact for values that differ from v in their last digits.
    shift_error = perturbation_error(
        w, EPSILON * (pattern.order + 1) * (x + np.abs(v)), box.ceiling - constant
    )
    bound = float(constant + w @ r**2 * (1 - EPSILON * (len(d) + 8)) - fall - shift_error)
    if not np.isfinite(bound):
        return None

    firmness, sizes = penalized.weights.copy(), pattern.fitted(step.factors)[probes]
    firmness[kept] = 0
    t = np.sqrt(energies[1:]) * (np.sqrt(fall) + np.sqrt(max(0.0, box.ceiling - bound)))
    growth = OUTWARD / np.maximum(0, 1 - t * OUTWARD / 8) ** 8  # at least exp(t), and rational
    least, most = np.full((2, len(firmness)), np.nan)
    least[probes], most[probes] = sizes / growth, sizes * growth
    return BoxBound(
        bound, box.narrowed(bound, penalized.values, firmness).within(-most, most, least)
    )


def sizes_of(pattern: Pattern, box: EntryBox) -> Vector:
    """Return v such that each entry's error is at least (v - |x|)²."""
    return np.where(box.signs == 0, np.abs(pattern.values), box.signs * pattern.values)


def by_logarithms(
    pattern: Pattern, box: EntryBox, u: Vector, penalties: Vector
) -> tuple[LogarithmStep, BoxBound]:
    """Drop entries until N is definite, and return that step. Its fits start from the factors u."""
    penalized, outside = box.penalized(pattern, penalties)[0], box.distance_penalties(pattern)
    sizes = replace(penalized, values=sizes_of(penalized, box))
    v, w, none = sizes.values, sizes.weights, np.zeros(0, dtype=int)
    u = np.where((u != 0) & np.isfinite(u), np.abs(u), 1.0)
    is_firm, is_kept = (box.least > 0) & (v > 0), np.ones(len(w), dtype=bool)
    for drop in DROPS:
        firm = np.flatnonzero(is_firm)
        masses = _at_nodes(pattern, pattern.edges[:, firm], (w * v**2)[firm])
        if (gauge := Gauge.of(pattern, firm, masses)) is None:
            break
        is_kept &= gauge.spans
        kept = np.flatnonzero(is_kept)
        x = pattern.fitted(factors := _fitted(sizes, kept, gauge.is_free, u))
        probes = _loosest(pattern, gauge, np.minimum(box.least / x, x / box.most))
        step = LogarithmStep(
            box, np.where(is_kept, penalties, outside), kept, probes, factors, gauge
        )
        if finding := verified_bound(pattern, step):
            return step, finding
        d = np.nan_to_num(w * curvatures(x, v - x, box.least, box.most)) * is_kept
        support = _at_nodes(pattern, pattern.edges, np.maximum(d, 0)) + 1e-290
        harm = -d * (1 / support)[pattern.edges].sum(axis=0)
        if not (harm > 0).any():
            break
        is_kept &= harm < np.quantile(harm[harm > 0], 1 - drop)
        is_firm &= is_kept & ((d > 0) | (drop < 1))
    step = LogarithmStep(box, outside, none, none, u, None)
    return step, verified_bound(pattern, step) or BoxBound(0.0, box)


def _loosest(pattern: Pattern, gauge: Gauge, tightness: Vector) -> Array:
    """Return the spanned entries with the widest boxes, as many as a checker can afford."""
    loose = np.flatnonzero(gauge.spans & (tightness < 0.9))
    dense_side = pattern.size - max(pattern.shape)
    most = int(min(MAX_PROBE_WORK / dense_side**2, MAX_PROBE_CELLS / pattern.size))
    return loose[np.argsort(tightness[loose], kind="stable")[:most]]


def _fitted(sizes: Pattern, kept: Array, is_free: Array, u: Vector) -> Vector:
    """Fit positive factors to the kept entries, by Newton's method on their logarithms."""
    edges, v, w = sizes.edges[:, kept], sizes.values[kept], sizes.weights[kept]
    x = u[edges].prod(axis=0)
    for _ in range(MAX_NEWTON_STEPS):
        error, g = w @ (v - x) ** 2, _at_nodes(sizes, edges, w * x * (v - x))
        ridge = -1e-13 * _at_nodes(sizes, edges, w * x**2)
        hessians = w * x * (2 * x - v), w * x * np.maximum(x, 2 * x - v)
        factors = (Normal.of(sizes, kept, d, is_free).factored(ridge) for d in hessians)
        if (factor := next(filter(None, factors), None)) is None:
            break
        step = factor.solve(g)
        if not g @ step > 1e-22 * error:
            break
        is_last = g @ step < 1e-11 * error  # past this, the error's round-off hides its fall
        for length in min(1.0, 2 / np.abs(step).max()) * 0.25 ** np.arange(6):
            moved = u * np.exp(length * step)
            x = moved[edges].prod(axis=0)
            if is_last or w @ (v - x) ** 2 < error:
                break
        else:
            break
        u = moved
        if is_last:
            break
    return u


def _at_nodes(pattern: Pattern, edges: Array, terms: Vector) -> Vector:
    """Return Aᵀ·terms."""
    return np.sum([np.bincount(nodes, terms, pattern.size) for nodes in edges], axis=0, dtype=float)
