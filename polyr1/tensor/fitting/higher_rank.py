"""Fitting a sum of rank-1 terms: greedily, by plain least squares, or regularized.

The regularized fit is the default. It is exact where the data has such a rank, and otherwise it is
the fit of `posterior.py` with the highest evidence (marginal likelihood).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polyr1.support.resources import Deadline
from polyr1.tensor.data.factors import Fit
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.data.pattern import Pattern
from polyr1.tensor.fitting.joint import (
    MAX_ANALYZED,
    Factors,
    JointFit,
    Linearized,
    Rescaled,
    balanced,
    by_size,
    leveling,
    plausible_scales,
    spreads,
)
from polyr1.tensor.fitting.posterior import Posterior
from polyr1.tensor.fitting.starts import is_fitted_exactly, signed, sizes_from_logarithms

EXACT = 1e-12  # a relative error, or a fall in it, that is round-off


class Clock:
    """Counts the steps of a fit on a progress bar, and tells it when the time is up."""

    def __init__(self, deadline: Deadline, bar: Any) -> None:
        self._deadline, self._bar = deadline, bar
        self.has_run_out = False

    def must_stop(self) -> bool:
        """Count a step, and return whether the time is up."""
        self._bar.update()
        self.has_run_out = self._deadline.passed
        return self.has_run_out


class LowRankSearch:
    """What the fits to a compact tensor share. `fit_one` completes a tensor at rank 1."""

    def __init__(
        self,
        tensor: PartialTensor,
        fit_one: Callable[[PartialTensor], Fit],
        nonnegative: bool,
        clock: Clock,
        seed: int,
    ) -> None:
        self.tensor, self.fit_one, self.clock = tensor, fit_one, clock
        self.joint = JointFit(tensor, nonnegative, clock.must_stop)
        self.rng = np.random.default_rng(seed)

    @cached_property
    def rescalings(self) -> list[Rescaled]:
        """`joint` in each system of units in which the noise may be uniform."""
        options = self.joint.nonnegative, self.clock.must_stop
        return [Rescaled(self.tensor, scales, *options) for scales in plausible_scales(self.tensor)]

    @cached_property
    def level(self) -> Rescaled:
        """`joint` with all slices scaled to about one size. Exactness is judged in these units."""
        options = self.joint.nonnegative, self.clock.must_stop
        return Rescaled(self.tensor, leveling(self.tensor), *options)

    def greedy(self, rank: int) -> Factors:
        """Return the paper's terms: each completes what the earlier ones leave, while it helps."""
        fits = [self.fit_one(self.tensor)]
        noise = EXACT * fits[0].data_norm
        while len(fits) < rank and fits[-1].error > noise and not self.clock.must_stop():
            fit = self.fit_one(self.tensor.with_values(fits[-1].tensor.values - fits[-1].fitted))
            if not fit.error < fits[-1].error - noise:
                break
            fits.append(fit)
        return [np.column_stack(vectors) for vectors in zip(*(f.factors for f in fits))]


# ---- Plain least squares, from several starts ----

FAINT = 1e-6  # of the largest term
RANDOM_STARTS = 2


def least_squares(
    search: LowRankSearch, joint: JointFit, start: Factors, converged: float
) -> Factors:
    """Return the best fit from the given start and from random ones, without needless terms.

    A fit is final once a step lowers its squared error by less than the share `converged`.
    """
    start = balanced(joint.allowed(start))
    best = settled(joint, joint.annealed(start), converged, search.rng)
    for _ in range(RANDOM_STARTS if start[0].shape[1] > 1 else 0):
        if joint.error(best) > EXACT and not search.clock.has_run_out:
            other = joint.annealed(random_terms(joint, start[0].shape[1], search.rng))
            if joint.error(other) < joint.error(best):
                best = settled(joint, other, converged, search.rng)
    if not joint.error(best) <= joint.error(start):
        best = by_size(joint.converged(start, converged))
    return without_spare_terms(joint, best)


def random_terms(joint: JointFit, rank: int, rng: np.random.Generator) -> Factors:
    return joint.allowed([rng.normal(size=(n, rank)) for n in joint.tensor.shape])


def without_spare_terms(joint: JointFit, factors: Factors) -> Factors:
    """Drop the terms that an exact fit does not need. They would make predictions arbitrary."""
    while factors[0].shape[1] > 1 and joint.error(factors) < math.sqrt(EXACT):
        fewer = joint.converged([M[:, :-1] for M in by_size(factors)])
        if joint.error(fewer) > max(EXACT, joint.error(factors)):
            break
        factors = fewer
    return by_size(factors)


def settled(
    joint: JointFit, factors: Factors, converged: float, rng: np.random.Generator
) -> Factors:
    """Run to a local minimum. Terms that the ridge shrank to 0 restart from the residuals."""
    rank, factors = factors[0].shape[1], by_size(factors)
    sizes = np.linalg.norm(factors[0], axis=0) ** len(factors)
    count = max(1, np.sum(sizes > FAINT * sizes[0]))
    factors = joint.converged([M[:, :count] for M in factors], converged)
    for _ in range(rank - count):
        if not EXACT < joint.error(factors) < np.inf or joint.must_stop():
            break
        rest = JointFit(joint.tensor.with_values(joint.residuals(factors) / joint.roots))
        term = rest.unscaled(rest.annealed(random_terms(joint, 1, rng)))
        more = joint.allowed([*map(np.column_stack, zip(factors, term))])
        factors = min(factors, joint.converged(more, converged), key=joint.error)
    return by_size(factors)


# ---- The regularized fit ----

ROUNDS = 12
REFIT_ROUNDS = 3
CHEAP = 1e4  # entries times the squared rank, up to which a Gauss-Newton step takes milliseconds
HASTY = 0.2  # the largest share by which a costly step has to lower the squared error
FIRST_NOISE = 3e-3  # of the data's variance; a low guess lets every term grow before any fades
FIRST_SIZE = 0.4  # of the random terms' factors, beside the constant term's
STALLED = 2e-3  # a relative decrease of the squared error too slow to end in an exact fit
NOISELESS = 1e-6  # a relative error that leaves nothing to regularize
UNTESTED = 0.25  # the share of entries of leverage 1 at which an exact fit may be an accident
CLEARLY = 0.1  # evidence for each entry, by which another start has to beat the constant one
TINY = 10  # entries; so few are too few to learn a prior from
RANKS = 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 32
PATIENCE = 2  # ranks that may fail to help before the search ends


@dataclass(frozen=True)
class LowRankFit:
    """Factors in the data's units. An exact fit has no posterior, and infinite evidence."""

    factors: Factors
    posterior: Posterior | None = None

    @classmethod
    def of(cls, posterior: Posterior) -> "LowRankFit":
        return cls(posterior.joint.unscaled(posterior.means), posterior)

    @property
    def evidence(self) -> float:
        return self.posterior.evidence if self.posterior else math.inf

    @property
    def is_exact(self) -> bool:
        return self.posterior is None


def exact_term(joint: JointFit) -> Factors | None:
    """Return the factors, in the data's units, if the data is exactly of rank 1; else None."""
    pattern = Pattern.of(joint.tensor)
    u = signed(pattern, sizes_from_logarithms(pattern))
    count = len(pattern.values)
    is_ample = count <= TINY or count > unknowns(pattern.shape, 1)
    if u is None or pattern.scatter or not is_ample or not is_fitted_exactly(pattern, u).all():
        return None
    term = [factor[:, None] for factor in Fit(joint.tensor, pattern.split(u)).normalized().factors]
    return None if joint.nonnegative and any((M < 0).any() for M in term) else term


def regularized(search: LowRankSearch, rank: int, may_interpolate: bool = True) -> LowRankFit:
    """Return an exact fit if one is found, and else the posterior with the highest evidence.

    It starts from a constant tensor, which suits most tables, and from a least-squares fit.
    """
    tensor, joints = search.tensor, search.rescalings
    best = max((_from_constant(j, rank, search.rng) for j in joints), key=lambda p: p.evidence)
    may_be_loose = may_interpolate and (tensor.distinct_count <= TINY or tensor.density == 1)
    testable = _testable_rank(tensor, rank, may_be_loose)
    if testable and not search.clock.has_run_out:
        level = search.level
        trial = _polished(level, best, testable)
        if level.error(trial) > NOISELESS:
            start = random_terms(level, testable, search.rng)
            trial = least_squares(search, level, start, _fall(tensor, testable))
        if level.error(trial) > NOISELESS:
            rivals = (Posterior(j, j.adopted(trial, level)).settled(ROUNDS) for j in joints)
            rival = max(rivals, key=lambda p: p.evidence)
            if _clearly_beats(rival, best):
                best, trial = rival, _polished(level, rival, testable)
        if level.error(trial) <= NOISELESS:
            exact = without_spare_terms(level, level.converged(trial))
            factors = level.unscaled(exact)
            is_met = search.joint.error(search.joint.scaled(factors)) <= NOISELESS
            if is_met and (may_be_loose or _is_overdetermined(level, exact)):
                return LowRankFit(factors)
    return LowRankFit.of(best)


def refitted(whole: Posterior, part: PartialTensor) -> Posterior:
    """Fit a part of the data afresh."""
    joint = Rescaled(part, spreads(part, whole.joint.varied_mode), whole.joint.nonnegative)
    rival = Posterior(joint, joint.adopted(whole.means, whole.joint)).settled(REFIT_ROUNDS)
    fresh = _from_constant(joint, whole.rank, np.random.default_rng(0))
    return rival if _clearly_beats(rival, fresh) else fresh


def with_best_rank(search: LowRankSearch, ranks: Sequence[int]) -> LowRankFit:
    """Raise the rank until the evidence stops growing."""
    best, failures = regularized(search, ranks[0]), 0
    for rank in ranks[1:]:
        if best.is_exact or failures == PATIENCE or search.clock.must_stop():
            break
        other = regularized(search, rank, may_interpolate=False)
        is_better = other.evidence > best.evidence
        has_grown = is_better and other.factors[0].shape[1] > best.factors[0].shape[1]
        best, failures = other if is_better else best, 0 if has_grown else failures + 1
    return LowRankFit.of(_pruned(best.posterior)) if best.posterior and len(ranks) > 1 else best


def unknowns(shape: Sequence[int], rank: int) -> int:
    """Return an upper bound on the dimension of the tensors of this shape and rank."""
    sides = [n for n in shape if n > 1]
    if len(sides) == 2:
        rank = min(rank, *sides)
        return rank * (sum(sides) - rank)
    return min(rank * (sum(sides) - len(sides) + 1), math.prod(sides))


def _testable_rank(tensor: PartialTensor, rank: int, may_interpolate: bool) -> int:
    """Return the highest rank at which an exact fit would mean something; 0 if there is none.

    With no entry to spare, noise too is fitted exactly.
    """
    most = tensor.distinct_count if may_interpolate else tensor.distinct_count - 1
    fitting = [r for r in range(1, rank + 1) if unknowns(tensor.shape, r) <= most]
    return max(fitting, default=1 if may_interpolate else 0)


def _is_overdetermined(level: Rescaled, exact: Factors) -> bool:
    """Return whether most entries of well-observed slices could have contradicted an exact fit.

    One of leverage 1 would have been met whatever its value. Counting unknowns does not show this:
    a column that is the sum of others gives entries to spare, but they test only that sum.
    """
    if sum(M.size for M in exact) > MAX_ANALYZED:
        return True
    indices, rank = level.tensor.indices, exact[0].shape[1]
    is_ample = np.min([np.bincount(column)[column] for column in indices.T], axis=0) > rank
    leverages = (level.roots * Linearized(level, exact).gains(indices))[is_ample] ** 2
    return bool(np.sum(leverages > 1 - NOISELESS) <= UNTESTED * len(leverages))


def _from_constant(joint: Rescaled, rank: int, rng: np.random.Generator) -> Posterior:
    tensor, values = joint.tensor, joint.tensor.values / joint.unit
    size = (np.mean(values**2) or 1.0) ** (0.5 / tensor.order)
    start = [
        size * np.column_stack([np.ones(n), FIRST_SIZE * rng.normal(size=(n, rank - 1))])
        for n in tensor.shape
    ]
    start[-1] *= -1 if values.sum() < 0 else 1
    noise = FIRST_NOISE * float(np.var(values) * np.mean(joint.roots**2))
    return Posterior(joint, joint.allowed(start), noise).settled(ROUNDS)


def _pruned(best: Posterior) -> Posterior:
    """Drop the faintest terms while that raises the evidence."""
    while best.rank > 1 and not best.joint.must_stop():
        fewer = Posterior(best.joint, [M[:, :-1] for M in by_size(best.means)]).settled(ROUNDS)
        if fewer.evidence < best.evidence:
            break
        best = fewer
    return best


def _clearly_beats(rival: Posterior, best: Posterior) -> bool:
    return rival.evidence > best.evidence + CLEARLY * len(best.joint.tensor)


def _polished(level: Rescaled, posterior: Posterior, most: int) -> Factors:
    """Take Gauss-Newton steps from the largest terms, to see whether the fit becomes exact."""
    start = [M[:, :most] for M in by_size(level.adopted(posterior.means, posterior.joint))]
    return level.converged(start, _fall(level.tensor, start[0].shape[1]))


def _fall(tensor: PartialTensor, rank: int) -> float:
    """Return the share by which a step has to lower the squared error: more, if it is costly."""
    return min(STALLED * max(1, len(tensor) * rank**2 / CHEAP) ** 2, HASTY)
