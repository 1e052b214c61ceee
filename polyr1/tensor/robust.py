"""Finding the gross errors (outliers) among the observed entries of a rank-1 tensor.

The method is iteratively reweighted least squares, started from a median polish. Each observation
is compared with its leave-one-out prediction. A mixture model of noise and of common mistakes gives
the probability that it is sound, which sets its weight in the next fit. This only chooses entries,
and proves nothing about them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import betaln, boxcox1p, stdtr, stdtrit

from polyr1.support.arrays import Array, Matrix, Vector, distinct_rows
from polyr1.support.resources import one_thread
from polyr1.tensor.data.factors import Fit
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.data.pattern import Pattern, slopes
from polyr1.tensor.fitting.least_squares import best_fit, least_squares_fit
from polyr1.tensor.fitting.local import local_fit

MIN_ROUNDS, MAX_ROUNDS = 3, 15
STEPS = 4  # of Gauss-Newton, in a round
SETTLED = 0.02  # the change in the size of the noise at which the rounds end
AMPLE = 6  # observations for each unknown, at which the start from medians is enough
CLEARLY = 6  # the gain in log-likelihood by which another start has to beat the medians
CLIPPED = 3  # times the 95% quantile of the sizes, at which least squares clips the values
MAX_SHARE = 0.3  # if more observations disagree with the fit, it is the fit that is wrong
MIN_SPARE = 6  # observations beyond the unknowns; with fewer, any one might be the wrong one
FAINT = 1e-12  # the weight of a sure outlier, which keeps every slice in the fit
MAX_RANGE = 1e50  # times the typical value; larger values are clipped, so that nothing overflows


@dataclass(frozen=True)
class Screening:
    """Each observation's probability of being sound, and the log-likelihood of the mixture."""

    soundness: Vector
    likelihood: float


def gross_errors(tensor: PartialTensor, seed: int = 0, plain: Fit | None = None) -> Array:
    """Return which observations to set aside. No slice of the compact `tensor` is left empty.

    `plain` is the least-squares fit to all of them, if that is at hand.
    """
    if len(tensor) < sum(tensor.shape) - tensor.order + 1 + MIN_SPARE or not tensor.values.any():
        return np.zeros(len(tensor), dtype=bool)
    with one_thread(), np.errstate(all="ignore"):
        pattern = _unmerged(tensor)
        best = _screened(pattern, _median_start(pattern, seed))
        if len(tensor) < AMPLE * pattern.size and (plain or pattern.size <= MAX_SEARCHED):
            start = pattern.join([*plain.factors]) if plain else _clipped_fit(pattern, seed)
            if (rival := _screened(pattern, start)).likelihood > best.likelihood + CLEARLY:
                best = rival
    is_aside = _sparing_each_slice(pattern, best.soundness)
    return is_aside & (is_aside.mean() <= MAX_SHARE)


def _unmerged(tensor: PartialTensor) -> Pattern:
    """Return an edge for each observation, repeats too, in units of the median size."""
    unit = float(np.median(np.abs(tensor.values[tensor.values != 0])))
    edges = np.ascontiguousarray((tensor.indices + np.cumsum([0, *tensor.shape[:-1]])).T)
    values = np.clip(tensor.values / unit, -MAX_RANGE, MAX_RANGE)
    return Pattern(
        tensor.shape, edges, values, tensor.weight_vector / tensor.weight_vector.max(), unit
    )


def _clipped_fit(pattern: Pattern, seed: int) -> Vector:
    """Return least squares on clipped values: a better start than medians of few entries."""
    most = CLIPPED * np.quantile(np.abs(pattern.values), 0.95) or 1.0
    return best_fit(replace(pattern, values=pattern.values.clip(-most, most)), seed)


def _screened(pattern: Pattern, u: Vector) -> Screening:
    """Alternate between weighting the observations and refitting, from the factors u."""
    x = pattern.fitted(u)
    seen = Comparison(pattern.values, pattern.weights, x, x, np.ones(len(x)))
    mixture = Mixture.likeliest(seen, np.ones(len(x), dtype=bool), FIRST_SHARES)
    soundness, mixture = mixture.soundness(seen)
    for count in range(MAX_ROUNDS):
        noise, tail, was_sound = mixture.noise(seen), mixture.tail, soundness > 0.5
        trust = soundness * (tail + 1) / (tail + mixture.scores(seen) ** 2)
        targets = mixture.targets(seen)
        precisions = np.maximum(trust, FAINT / (1 + targets**2)) / noise**2
        weighted = replace(pattern, values=targets, weights=precisions)
        u = local_fit(weighted, u, STEPS)
        seen = _leave_one_out(pattern, weighted, noise, u)
        soundness, mixture = Mixture.likeliest(seen, was_sound, mixture.shares).soundness(seen)
        change = np.median(np.abs(np.log(mixture.noise(seen) / noise)))
        switched = np.mean(was_sound != (soundness > 0.5))
        if count >= MIN_ROUNDS and change < SETTLED and switched < SETTLED / 20:
            break
    return Screening(soundness, float(np.nan_to_num(mixture.likelihood(seen), nan=-np.inf)))


def _leave_one_out(pattern: Pattern, weighted: Pattern, noise: Vector, u: Vector) -> Comparison:
    """Predict each observation from the others, to first order and one slice at a time."""
    x, squares, precisions = pattern.fitted(u), slopes(u, pattern.edges) ** 2, weighted.weights
    masses = np.bincount(pattern.edges.ravel(), (precisions * squares).ravel())[pattern.edges]
    others = np.maximum(masses - precisions * squares, FAINT * masses) + 1e-290
    variances = (squares / others).sum(axis=0)
    predictions = x - (weighted.values - x) * precisions * variances
    inflation = np.sqrt(1 + variances / noise**2)
    return Comparison(pattern.values, pattern.weights, x, predictions, inflation)


def _sparing_each_slice(pattern: Pattern, soundness: Vector) -> Array:
    """Set aside what is probably an outlier, but leave each slice its likeliest observation."""
    is_aside = soundness < 0.5
    counts = np.bincount(pattern.edges[:, ~is_aside].ravel(), minlength=pattern.size)
    lonely = np.flatnonzero((counts[pattern.edges] == 0).any(axis=0))
    for entry in lonely[np.argsort(-soundness[lonely], kind="stable")]:
        if not counts[nodes := pattern.edges[:, entry]].all():
            is_aside[entry] = False
            counts[nodes] += 1
    return is_aside


# ---- The mixture model: noise, or one of the usual kinds of gross error ----

SLIPS = 1.0, -1.0, 10.0, 0.1  # what a value was multiplied by; the first is a sound measurement
MAX_UNIT = 1e4  # the factor by which a wrong unit may scale a value
FIRST_SHARES = np.array([0.95, 0.01, 0.01, 0.01, 0.01, 0.01])  # the slips, a unit, anything else
PRIOR_COUNT = 20  # measurements that those shares count for
GROWTHS = (0.0, 1.0), *product((0.5, 1.0), (1.0, 0.1, 1e-3))  # a power of the value, and a floor
TAILS = 3, 6, 30  # degrees of freedom of the noise
ROUND_OFF = 1e-7  # of a value; no noise is taken to be smaller
GROSS = 3.0  # in units of the noise; nothing nearer is an outlier, however it looks
HUGE = 5  # times the prediction and the typical value; a larger value is more readily set aside
MANY_ZEROS = 0.06  # the share of zeros from which the noise may not vanish with the value
NEAR_ZERO = 0.05  # of a prediction; noise that keeps the sign leaves a value above this
SURE = 2.0  # an inflation up to which a prediction's sign is trusted
TINY = 1e-300
MAX_SAMPLE = 2_000  # measurements, from which the law of the noise is chosen


@dataclass(frozen=True, eq=False)
class Comparison:
    """Measurements and their leave-one-out predictions, in units of the typical value.

    Attributes:
        fitted: The fit itself, from which the size of the noise follows.
        inflation: The standard deviation of a prediction's error, over that of the noise.
    """

    values: Vector
    weights: Vector
    fitted: Vector
    predictions: Vector
    inflation: Vector

    def part(self, chosen: Array) -> Comparison:
        return Comparison(*(column[chosen] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Student's t noise that may grow with the value, and the share of each kind of measurement.

    With `keeps_sign`, the noise never takes a value to zero or past it, as with amounts and prices.
    """

    size: float
    power: float
    floor: float
    tail: int
    shares: Vector
    keeps_sign: bool = False

    @classmethod
    def likeliest(cls, seen: Comparison, is_sound: Array, shares: Vector) -> Mixture:
        """Choose the law of the noise. Its size comes from the median of the sound errors."""
        sample = np.flatnonzero(seen.inflation < 1e3)
        if len(sample) > MAX_SAMPLE:
            sample = np.random.default_rng(0).choice(sample, MAX_SAMPLE, replace=False)
        seen, is_sound, mixtures = seen.part(sample), is_sound[sample], []
        # Many zeros would reward a law whose noise vanishes there, however ill it suits the rest.
        has_zeros = np.count_nonzero(seen.values == 0) > MANY_ZEROS * len(sample)
        for power, floor in (law for law in GROWTHS if law[1] == 1 or not has_zeros):
            misses = cls(1.0, power, floor, TAILS[0], shares).scores(seen)[is_sound]
            middle = float(np.median(np.abs(misses))) if len(misses) else 1.0
            mixtures += [cls(middle / stdtrit(n, 0.75), power, floor, n, shares) for n in TAILS]
        mixtures += [replace(each, keeps_sign=True) for each in mixtures if each.floor == 1]
        return max(mixtures, key=lambda mixture: mixture.likelihood(seen))

    def noise(self, seen: Comparison) -> Vector:
        """Return the size of the noise at each fitted value."""
        least = ROUND_OFF * (ROUND_OFF + np.abs(seen.fitted))
        return np.maximum(self.size * self._growth(seen.fitted) / np.sqrt(seen.weights), least)

    def scores(self, seen: Comparison) -> Vector:
        """Return the errors of the predictions, in units of their usual size."""
        errors = self._stabilized(seen.values) - self._stabilized(seen.predictions)
        return errors / self._spread(seen)

    def targets(self, seen: Comparison) -> Vector:
        """Return the working responses: the values with the Box-Cox transform linearized."""
        x = seen.fitted
        return x + (self._stabilized(seen.values) - self._stabilized(x)) * self._growth(x)

    def likelihood(self, seen: Comparison) -> float:
        return float(np.log(self._densities(seen).sum(axis=0)).sum())

    def soundness(self, seen: Comparison) -> tuple[Vector, Mixture]:
        """Return each measurement's probability of being sound, and updated shares: an EM step."""
        chances = self._densities(seen)
        chances[1:] *= (np.abs(self.scores(seen)) > GROSS) | (chances[0] <= TINY)
        # To keep a huge mistake costs far more than to lose a huge measurement.
        chances[1:] *= np.clip(
            np.abs(seen.values) / (HUGE * (1 + np.abs(seen.predictions))), 1, 100
        )
        chances /= chances.sum(axis=0)
        counts = chances.sum(axis=1) + PRIOR_COUNT * FIRST_SHARES
        return chances[0], replace(self, shares=counts / counts.sum())

    def _growth(self, values: Vector) -> Vector:
        return (self.floor + np.abs(values)) ** self.power

    def _stabilized(self, values: Vector) -> Vector:
        """Return the values after a Box-Cox transform that makes the noise's variance constant."""
        return (
            np.sign(values)
            * self.floor ** (1 - self.power)
            * boxcox1p(np.abs(values) / self.floor, 1 - self.power)
        )

    def _spread(self, seen: Comparison) -> Vector:
        """Return the usual size of a prediction's error, on that scale."""
        return self.noise(seen) * seen.inflation / self._growth(seen.fitted)

    def _densities(self, seen: Comparison) -> Matrix:
        """Return a row for each kind of measurement."""
        v, x, spread = seen.values, seen.predictions, self.noise(seen) * seen.inflation
        center, even = self._stabilized(x), self._spread(seen)
        slips = [
            _student(self._stabilized(v / k) - center, even, self.tail)
            / (abs(k) * self._growth(v / k))
            for k in SLIPS
        ]
        if self.keeps_sign:
            is_sure = seen.inflation < SURE
            room = np.abs(center - self._stabilized(NEAR_ZERO * x)) / even
            slips[0] *= np.where(is_sure, (v / x > NEAR_ZERO) / stdtr(self.tail, room), 1.0)
        is_rescaled = (v * x > 0) & (np.abs(np.log(np.abs(v / x))) < math.log(MAX_UNIT))
        unit = np.where(is_rescaled, 1 / (2 * math.log(MAX_UNIT) * (np.abs(v) + spread / 100)), 0)
        reach = np.abs(x) + GROSS * spread
        far = np.arcsinh((v - x) / reach)  # a logarithm, for a tail that outlasts all the others
        anything = _student(far, np.ones(len(v)), 1) / np.hypot(reach, v - x) + 1e20 * TINY
        return self.shares[:, None] * np.array([*slips, unit, anything]) + TINY


def _student(errors: Vector, scale: Vector, tail: int) -> Vector:
    peak = math.exp(-betaln(0.5, tail / 2)) / math.sqrt(tail)
    return peak / scale * (1 + (errors / scale) ** 2 / tail) ** (-(tail + 1) / 2)


# ---- A start that gross errors cannot move: medians for the sizes, votes for the signs ----

SWEEPS, VOTES, POWER_STEPS = 4, 12, 60
MAX_SEARCHED = 300  # nodes; among more, a search from many starts is slow and seldom helps
USUAL_SIGN = 0.15  # the pull of a mode's usual sign, as a share of a typical tally
DISSENT = 0.12  # the share of votes that gross errors can explain


def _median_start(pattern: Pattern, seed: int) -> Vector:
    """Return factors that agree with most entries, however wrong the others are."""
    sizes = _median_polish(pattern)
    return sizes * _voted_signs(pattern, pattern.fitted(sizes), seed)


def _median_polish(pattern: Pattern) -> Vector:
    """Tukey's median polish, on the logarithms. A zero counts as smaller than any other value."""
    sizes = np.abs(pattern.values)
    logarithms = np.log(np.maximum(sizes, sizes[sizes > 0].min() / 10))
    level, effects = np.median(logarithms), np.zeros(pattern.size)
    for mode in [*range(pattern.order)] * SWEEPS:
        nodes, span = pattern.edges[mode], pattern.spans[mode]
        left = logarithms - level - effects[pattern.edges].sum(axis=0) + effects[nodes]
        lower, upper = _middle_pair(left, nodes - span.start)
        # Of two entries that disagree, believe the one that makes their slice more ordinary.
        effects[span] = np.clip(np.median((lower + upper) / 2), lower, upper)
    return np.exp(effects + level / pattern.order)


def _middle_pair(values: Vector, groups: Array) -> tuple[Vector, Vector]:
    """Return the lower and the upper median of each group."""
    ranked, counts = values[np.lexsort((values, groups))], np.bincount(groups)
    starts = np.cumsum(counts) - counts
    return ranked[starts + (counts - 1) // 2], ranked[starts + counts // 2]


def _voted_signs(pattern: Pattern, sizes: Vector, seed: int) -> Vector:
    """Fit the signs alone. An entry that should be small has a small vote, as noise may flip it."""
    weights = np.clip(sizes / np.median(sizes), 0.03, 1) ** 2
    votes = replace(pattern, values=np.sign(pattern.values), weights=weights)

    def dissent(u: Vector) -> float:
        return float(np.average(votes.fitted(u) * votes.values < 0, weights=weights))

    best = _by_majority(votes, np.ones(pattern.size))
    if dissent(best) > DISSENT:
        best = min(best, _by_majority(votes, _from_shared_fibers(votes, seed)), key=dissent)
    if dissent(best) > DISSENT and pattern.size <= MAX_SEARCHED:
        best = min(best, _by_majority(votes, best_fit(votes, seed)), key=dissent)
    return best


def _by_majority(votes: Pattern, u: Vector) -> Vector:
    """Give each node the sign that its entries ask for. Sure nodes count for more.

    A near tie goes to the sign that most of the mode's nodes have.
    """
    u = u.copy()
    for mode in [*range(votes.order)] * VOTES:
        others = u[np.delete(votes.edges, mode, axis=0)].prod(axis=0)
        span = votes.spans[mode]
        tally = np.bincount(votes.edges[mode], votes.weights * votes.values * others)[span]
        u[span] = np.tanh(
            tally / (np.abs(tally).mean() or 1.0) + USUAL_SIGN * np.sign(tally).mean()
        )
    return np.where(u < 0, -1.0, 1.0)


def _from_shared_fibers(votes: Pattern, seed: int) -> Vector:
    """Two entries of one fiber tell whether their slices have the same sign.

    The power method pools these hints, for each mode apart.
    """
    u = np.random.default_rng(seed).normal(size=votes.size)
    signed = np.sqrt(votes.weights) * votes.values
    for mode, nodes in enumerate(votes.edges):
        fibers = distinct_rows(np.delete(votes.edges, mode, axis=0).T)[1]
        for _ in range(POWER_STEPS):
            hints = signed * u[nodes]
            from_others = np.bincount(fibers, hints)[fibers] - hints
            tally = np.bincount(nodes, signed * from_others)[span := votes.spans[mode]]
            u[span] = np.tanh(u[span] / 2 + tally / (np.abs(tally).mean() or 1.0) / 2)
    return u


# ---- Whether to suggest the robust loss ----

EXACT = 1e-9  # a relative error that is round-off
MAX_SCREENED = 20_000  # entries; past this, only the sizes of the residuals are looked at
FEW, MOST = 0.05, 0.85  # a share of those entries, and of the squared error
LEFT = 0.5  # the share of the squared error that may remain once the gross errors are gone


def few_entries_dominate(fit: Fit) -> bool:
    """Return whether a few entries cause most of a fit's error.

    A gross error drags the fit along, so its own residual may be small. Hence the screening.
    """
    tensor = fit.tensor
    if fit.relative_error == 0:
        return False
    if len(tensor) > MAX_SCREENED:
        shares = np.sort(tensor.weight_vector * ((tensor.values - fit.fitted) / fit.error) ** 2)
        return fit.relative_error > EXACT and bool(shares[-int(FEW * len(shares)) :].sum() > MOST)
    if np.allclose(fit.fitted, tensor.values, rtol=EXACT, atol=0):
        return False
    if not (is_aside := gross_errors(tensor, plain=fit)).any():
        return False
    return least_squares_fit(tensor.subset(~is_aside), 0).error < LEFT**0.5 * fit.error
