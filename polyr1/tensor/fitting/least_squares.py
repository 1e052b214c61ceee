"""The best rank-1 least-squares fit that a multistart local search finds."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from polyr1.support.arrays import Vector
from polyr1.support.resources import one_thread
from polyr1.tensor.data.factors import Fit
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.data.pattern import Pattern
from polyr1.tensor.fitting.divergence import settled
from polyr1.tensor.fitting.local import alternate, refined, swept_to_the_end
from polyr1.tensor.fitting.starts import (
    ROUND_OFF,
    annealed,
    is_fitted_exactly,
    largest_entries,
    signed,
    signs_of,
    sizes_from_logarithms,
)

SWEEPS = 20
EXACT = 1e-20  # a relative squared error that no other start can usefully beat
TIE = 1e-10  # relative; ties go to the earlier start, as only the first fits tiny entries well
RIVAL = 1.5  # a start within this factor of the best squared error is refined too
AMPLE = 25  # entries for each unknown, from which a close fit is taken without further starts
CLOSE = 0.1  # the relative squared error of a close fit
RANDOM_STARTS = 6
CHALLENGERS, FINALISTS = 60, 3  # further starts against a diverging fit, and those refined
MAX_CHALLENGED = 200  # nodes; among more, a random start is too unlikely to be near a good fit


def least_squares_fit(tensor: PartialTensor, seed: int) -> Fit:
    """Return the best fit that is found to a tensor without empty slices."""
    pattern = Pattern.of(tensor)
    with one_thread():
        return Fit(tensor, pattern.split(best_fit(pattern, seed)))


def best_fit(pattern: Pattern, seed: int) -> Vector:
    """Return the joined factors of the best fit that is found."""
    with np.errstate(all="ignore"):
        if _is_ample(pattern) and (u := quick_fit(pattern)) is not None:
            return u
        return _balanced(pattern, general_fit(pattern, seed))


def _is_ample(pattern: Pattern) -> bool:
    return len(pattern.values) >= AMPLE * pattern.size


def quick_fit(pattern: Pattern) -> Vector | None:
    """Fit a well-sampled tensor by alternating least squares alone; None if the fit is poor."""
    trusted = largest_entries(pattern)
    start = signs_of(pattern, trusted)
    if start is None or (u := swept_to_the_end(pattern, start)) is None:
        return None
    fitted = pattern.fitted(u)
    if pattern.values[fitted == 0].any():  # two zero nodes make a saddle that sweeps never leave
        return None
    squares = pattern.weights * (pattern.values - fitted) ** 2
    # If only the small entries have errors, those may come from unfinished sweeps, not from noise.
    is_noise = squares[trusted].mean() > max(squares.mean() / 100, ROUND_OFF**2)
    is_close = is_noise and squares.sum() <= CLOSE * pattern.energy
    return u if is_close or is_fitted_exactly(pattern, u).all() else None


def general_fit(pattern: Pattern, seed: int) -> Vector:
    """Solve exact data by its signs and logarithms, whatever its range, and else search."""
    sizes = sizes_from_logarithms(pattern)
    first = signed(pattern, sizes)
    if first is not None and is_fitted_exactly(pattern, first)[pattern.values != 0].all():
        u = settled(pattern, first)[0]  # observed zeros may be met only in the limit
        if pattern.squared_errors(u).sum() <= EXACT * pattern.energy:
            return u
    starts = chain([first], _further_starts(pattern, sizes, seed))
    u, is_limit = settled(pattern, _best_of(pattern, starts))
    return _challenged(pattern, u, seed) if is_limit and pattern.size <= MAX_CHALLENGED else u


def _challenged(pattern: Pattern, u: Vector, seed: int) -> Vector:
    """Try many random starts, before a diverging fit is accepted as the best."""

    def error(fit: Vector) -> float:
        return float(pattern.squared_errors(fit).sum())

    starts = np.random.default_rng(seed).standard_cauchy((CHALLENGERS, pattern.size))
    fits = sorted((alternate(pattern, start, SWEEPS) for start in starts), key=error)
    for fit in fits[:FINALISTS]:
        rival = settled(pattern, refined(pattern, fit))[0] if error(fit) < RIVAL * error(u) else u
        u = rival if error(rival) < (1 - TIE) * error(u) else u
    return u


def _best_of(pattern: Pattern, starts: Iterator[Vector | None]) -> Vector:
    """Refine each promising start, and keep the best fit on each component of the pattern."""
    best = np.zeros(pattern.size)
    errors = pattern.squared_errors(best)
    for count, start in enumerate(starts):
        if start is None:
            continue
        u = alternate(pattern, start, SWEEPS)
        if count == 0 or (pattern.squared_errors(u) < RIVAL * errors).any():
            u = refined(pattern, u)
        mine = pattern.squared_errors(u)
        best = np.where((is_better := mine < (1 - TIE) * errors)[pattern.components], u, best)
        errors = np.where(is_better, mine, errors)
        share = errors.sum() / (pattern.energy or 1.0)
        if share <= (CLOSE if _is_ample(pattern) else EXACT) or (count >= 1 and share <= CLOSE**2):
            break
    return refined(pattern, best) if len(errors) > 1 else best


def _further_starts(pattern: Pattern, sizes: Vector, seed: int) -> Iterator[Vector | None]:
    """Yield annealed starts, in turn with signs that trust the entries in a random order."""
    yield annealed(pattern)
    rng = np.random.default_rng(seed)
    for count in range(RANDOM_STARTS):
        if count % 2:
            yield annealed(pattern, rng)
        else:
            shaken = np.abs(pattern.values) * rng.lognormal(size=len(pattern.values))
            yield signed(pattern, sizes, np.sqrt(pattern.weights) * shaken)


def _balanced(pattern: Pattern, u: Vector) -> Vector:
    """Give all factors the same largest entry within each component, so that none overflows."""
    peaks = np.zeros((pattern.components.max() + 1, pattern.order))
    np.maximum.at(peaks, (pattern.components, pattern.modes), np.abs(u))
    common = np.prod(peaks ** (1 / pattern.order), axis=1, keepdims=True)
    ratios = np.divide(common, peaks, out=0 * peaks, where=peaks > 0)
    return u * ratios[pattern.components, pattern.modes]
