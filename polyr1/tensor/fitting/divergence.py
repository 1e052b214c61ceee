"""Least squares without a minimizer: the error keeps falling as the factors diverge.

In [[0, 1], [1, ?]] the error falls toward 0 as the missing entry grows, and never gets there. In
general, multiplying each node by exp(-τ·h) multiplies each entry by exp(-τ·Σh), with the sum over
its nodes. An escape is an h whose sums are 0 on most observed entries and positive on the rest,
where 0 would fit no worse. As τ grows those entries vanish, though none of their nodes need do so.
A linear program finds h. An entry is called firm if it is fitted well, and else faded.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from polyr1.errors import LimitError
from polyr1.sdp.linear import solve_linear
from polyr1.support.arrays import EPSILON, Array, Vector
from polyr1.tensor.data.pattern import Pattern, incidence
from polyr1.tensor.fitting.local import refined
from polyr1.tensor.fitting.modular import ModularSystem, first_edges, spread_signs, within_reach
from polyr1.tensor.fitting.starts import ROUND_OFF, additive_solver

FADED = 0.1, 1e-4, 0.0  # an entry fitted below this share of its value may be on its way to 0
NO_GAIN = 1e-12  # a share of some entries' sum of squares; a fit that explains less is as good as 0
LOOSE = 1e-7  # a sum of h above this is not round-off
SAMPLE = 30  # edges for each node, which suffice to show that a dense pattern has no escape
MAX_GROWTH = 300  # the logarithm of the most that any entry is made to grow
ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Escape:
    """A direction h, the edges that vanish along it, and the nodes of the firm edges."""

    direction: Vector
    vanishing: Array
    is_live: Array


def diverging_edges(pattern: Pattern, u: Vector) -> Array:
    """Return which observed entries the fit can only approach, by letting its factors diverge."""
    with np.errstate(all="ignore"):
        escape = find_escape(pattern, u)
        if escape is None or way_back(pattern, u, escape) is not None:
            return np.zeros(len(pattern.values), dtype=bool)
        return escape.vanishing


def settled(pattern: Pattern, u: Vector) -> tuple[Vector, bool]:
    """Return a fit at least as good as u, and whether it diverges.

    If u has an escape, the result is a better finite fit, or else lies close to the limit.
    """
    followed = np.zeros(0, dtype=bool)
    for _ in range(ROUNDS):
        if (escape := find_escape(pattern, u)) is None:
            break
        if (back := way_back(pattern, u, escape)) is not None:
            u = refined(pattern, back)
        elif np.array_equal(escape.vanishing, followed):
            return u, True
        else:
            u, followed = _near_limit(pattern, u, escape), escape.vanishing
    return u, False


def find_escape(pattern: Pattern, u: Vector) -> Escape | None:
    """Return an escape whose limit fits no worse than u does, if one is found."""
    fitted, edges = pattern.fitted(u), pattern.edges
    shares = fitted / pattern.values
    for faded in FADED:
        is_firm = (faded < shares) & (shares < 2)  # elsewhere 0 would do about as well, or better
        is_live = np.bincount(edges.compress(is_firm, axis=1).ravel(), minlength=pattern.size) > 0
        is_whole = is_live.take(edges).all(axis=0)
        if (h := _widest_direction(pattern, is_firm, is_whole & ~is_firm)) is None:
            if is_whole.all():  # then a stricter share only adds constraints
                break
            continue
        vanishing = is_whole & (h[edges].sum(axis=0) > 1 / 2)
        if not _gains(pattern, vanishing | ~is_whole, fitted[vanishing | ~is_whole]) > NO_GAIN:
            return Escape(h, vanishing, is_live)
    return None


def way_back(pattern: Pattern, u: Vector, escape: Escape) -> Vector | None:
    """Return finite factors that fit better than the limit along the escape, or None.

    They are sought on the escape's own curve, with any signs that keep the lasting entries.
    """
    lost, edges = escape.vanishing, pattern.edges[:, escape.vanishing]
    if not (peak := np.abs(pattern.values[lost]).max()):
        return None
    signs = _sign_changes(pattern, escape)
    x, rates = u[edges].prod(axis=0) * signs[:, edges].prod(axis=1), escape.direction[edges].sum(0)
    times = np.max(np.log(np.abs(x[0]) / peak) / rates) + np.arange(-1, 20, 0.5)
    gains = np.nan_to_num([_gains(pattern, lost, x * np.exp(-t * rates)) for t in times], nan=-1)
    when, which = np.unravel_index(gains.argmax(), gains.shape)
    if not gains[when, which] > NO_GAIN:
        return None
    return u * escape.is_live * signs[which] * np.exp(-times[when] * escape.direction)


def _gains(pattern: Pattern, chosen: Array, x: Array) -> Array:
    """Return the share of the chosen entries' energy that each row of fitted values explains."""
    v, w = pattern.values[chosen], pattern.weights[chosen]
    peak = np.abs(v).max()
    return (x / peak * (2 * v - x) / peak) @ w / (w @ (v / peak) ** 2)


def _sign_changes(pattern: Pattern, escape: Escape) -> Array:
    """Return rows of signs for the nodes that leave the lasting entries alone; first, no change."""
    is_lasting = escape.is_live[pattern.edges].all(axis=0) & ~escape.vanishing
    try:
        signatures = ModularSystem(pattern.edges[:, is_lasting], pattern.size, 2).signatures
    except LimitError:
        return np.ones((1, pattern.size))
    flips = np.unpackbits(signatures.view(np.uint8), axis=1).T
    return np.vstack([np.ones(pattern.size), 1.0 - 2 * flips])


def _near_limit(pattern: Pattern, u: Vector, escape: Escape) -> Vector:
    """Refit the entries that do not vanish, and follow h until the others are negligible."""
    h, edges = escape.direction, pattern.edges[:, escape.vanishing]
    is_lasting = escape.is_live[pattern.edges].all(axis=0) & ~escape.vanishing
    limit = refined(replace(pattern, weights=pattern.weights * is_lasting), u * escape.is_live)
    negligible = EPSILON * np.abs(pattern.values[pattern.values != 0]).min()
    time = np.max(np.log(np.abs(limit[edges].prod(axis=0)) / negligible) / h[edges].sum(axis=0))
    room = min(MAX_GROWTH, np.log(np.finfo(float).max / pattern.unit) / 2)
    growth = np.maximum.reduceat(np.abs(h), pattern.starts).sum()
    limit *= np.exp(-np.clip(time, 0, room / growth) * h)
    before, after = (pattern.squared_errors(x).sum() for x in (u, limit))
    return limit if after <= before * (1 + NO_GAIN) + ROUND_OFF**2 * pattern.energy else u


def _widest_direction(pattern: Pattern, is_firm: Array, is_faded: Array) -> Vector | None:
    """Return an h whose sums are 0 on firm edges, and 0 or at least 1 on faded ones.

    It makes as many of those positive as any can. If that is none, the result is None.
    """
    if not is_faded.any():
        return None
    firm, faded = (pattern.edges.compress(mask, axis=1) for mask in (is_firm, is_faded))
    sample = firm[:, :: 1 + firm.shape[1] // (SAMPLE * pattern.size)]
    rigid = spread_signs(sample, np.zeros(sample.shape[1]), pattern.modes)
    if rigid is not None and within_reach(firm, rigid != 0).take(faded).all():
        return None
    solve = additive_solver(firm, pattern.size, np.ones(firm.shape[1]))
    h = np.random.default_rng(0).normal(size=pattern.size)
    for _ in range(2):  # what is left of a random h moves every edge that the firm ones leave loose
        h -= solve(h[firm].sum(axis=0))
    loose = faded[:, np.abs(h[faded].sum(axis=0)) > LOOSE]
    if not loose.size:
        return None
    used = first_edges(firm, np.ones(firm.shape[1], dtype=bool))  # the rest are added if violated
    while (found := _program(firm[:, used], loose, pattern.size)) is not None:
        broken = np.setdiff1d(np.flatnonzero(np.abs(found[firm].sum(0)) > LOOSE), used)
        if not len(broken):
            return found
        used = np.append(used, broken[: pattern.size])
    return None


def _program(firm: Array, loose: Array, size: int) -> Vector | None:
    """Maximize Σs over 0 <= s <= 1, where h sums to 0 on `firm` and to s or more on `loose`."""
    count, one = loose.shape[1], np.ones(1)
    slacks = sparse.hstack([-incidence(loose, size, one), sparse.eye_array(count)])
    A = sparse.vstack([slacks, incidence(firm, size + count, one)])
    rows = np.repeat([-np.inf, 0], [count, firm.shape[1]]), 0
    columns = np.repeat([-np.inf, 0], [size, count]), np.repeat([np.inf, 1], [size, count])
    best = solve_linear(np.repeat([0.0, -1.0], [size, count]), A, rows, columns)
    return best.x[:size] if best and best.x[size:].sum() > 1 / 2 else None
