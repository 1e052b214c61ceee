"""How well a fit predicts: k-fold cross-validation, and prediction intervals.

Some entries are hidden, the rest are fitted, and the errors on the hidden ones are recorded. Those
errors are compared with the errors of simple means, and they calibrate the intervals.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import stdtrit

from polyr1.errors import InputError
from polyr1.support.arrays import EPSILON, Array, Matrix, Vector, distinct_rows, norm
from polyr1.support.display import Rows, counted, shortened
from polyr1.support.resources import one_thread
from polyr1.support.results import BaseResult
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.data.pattern import Ordering

FOLDS = 10  # a fit to nine tenths of the data predicts almost as well as the fit to all of it
ENOUGH = 2_000  # hidden entries, which fix a 95% quantile to within half a percent of coverage
MAX_HIDDEN = 50_000  # in one fold

Refit = Callable[[PartialTensor, Array], tuple[Vector, Vector]]


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Observed entries, each with its prediction by a fit that did not see it.

    Attributes:
        gains: The standard error of each prediction, over that of the noise.
        guesses: A column for each of `plain_guesses`, from the same part of the data.
    """

    indices: Array
    values: Vector
    weights: Vector
    predictions: Vector
    gains: Vector
    guesses: Matrix

    def __len__(self) -> int:
        return len(self.values)

    @property
    def residuals(self) -> Vector:
        return self.values - self.predictions


def held_out(data: PartialTensor, refit: Refit) -> HeldOut:
    """Predict each fold from the others. Entries that those leave undetermined are dropped."""
    predictions, gains = np.full((2, len(data)), np.nan)
    guesses = np.zeros((len(data), data.order + 2))
    with one_thread(), np.errstate(all="ignore"):
        for is_hidden in folds(data):
            part, places = data.subset(~is_hidden), data.indices[is_hidden]
            predictions[is_hidden], gains[is_hidden] = refit(part, places)
            guesses[is_hidden] = plain_guesses(part, places)
            if np.isfinite(predictions).sum() >= ENOUGH:
                break
    is_known = np.isfinite(predictions) & np.isfinite(gains)
    columns = data.indices, data.values, data.weight_vector, predictions, gains, guesses
    return HeldOut(*(column[is_known] for column in columns))


def folds(data: PartialTensor) -> Iterator[Array]:
    """Yield which entries to hide in turn. No slice is ever left empty.

    Repeats of one entry are hidden together, since a missing entry has no repeat either.
    """
    cells, cell = distinct_rows(Ordering(data).indices)
    count = max(FOLDS, len(cells) // MAX_HIDDEN)
    fold = np.random.default_rng(0).permutation(len(cells))[cell] % count
    for k in range(count):
        is_hidden = fold == k
        for column, size in zip(data.indices.T, data.shape):
            is_hidden &= np.bincount(column[~is_hidden], minlength=size)[column] > 0
        if is_hidden.any():
            yield is_hidden


# ---- Baselines: what means of the observed entries would predict ----

SWEEPS = 5  # enough for the effects of the slices to settle, unless the pattern is a thin chain


def plain_guesses(data: PartialTensor, places: Array) -> Matrix:
    """Return columns: the overall mean, the slice's mean in each mode, and a sum of such means."""
    unit, weights = np.abs(data.values).max() or 1.0, data.weight_vector / data.weight_vector.max()
    columns = list(data.indices.T)
    masses = [np.bincount(column, weights) for column in columns]

    def means(values: Vector, mode: int) -> Vector:
        return np.bincount(columns[mode], weights * values) / masses[mode]

    left = data.values / unit
    overall = np.full(len(places), np.average(left, weights=weights))
    by_mode = [means(left, mode)[places[:, mode]] for mode in range(data.order)]
    additive = np.zeros(len(places))
    for mode in [*range(data.order)] * SWEEPS:
        effects = means(left, mode)
        left -= effects[columns[mode]]
        additive += effects[places[:, mode]]
    return unit * np.column_stack([overall, *by_mode, additive])


# ---- Whether the model suits the data ----

MIN_JUDGED = 10  # held-out entries; fewer say too little about a model
EXACT = 1e-9  # an error that is round-off, beside the largest entry of each slice it lies in
SLIGHT = 1e-3  # of the overall mean's error; more is not exact, however large a common offset is
LARGE = 1 / 3  # a relative error at which predictions have not even one right digit
WORSE = 1.2  # times the baseline's error; two equally good methods seldom differ by more
NO_BETTER = 0.95  # times the error of the overall mean
UNSUITED = "the model does not suit the data: "


def misfit(relative_error: float) -> str:
    """Return a warning if the fit misses even the entries that it has seen, or nothing."""
    missed = f"it misses the observed entries by {relative_error:.0%} of their size"
    return UNSUITED + missed if relative_error > LARGE else ""


def _is_round_off(held: HeldOut) -> bool:
    """Return whether each error is round-off within its slices; for zero slices, overall."""
    sizes, misses = np.abs(held.values), np.abs(held.residuals)
    for column in held.indices.T:
        peaks = np.zeros(column.max() + 1)
        np.maximum.at(peaks, column, sizes)
        if (misses > EXACT * np.where(peaks > 0, peaks, sizes.max())[column]).any():
            return False
    return True


@dataclass(frozen=True, repr=False)
class CrossValidation(BaseResult):
    """How well observed entries are predicted by fits that did not see them.

    Attributes:
        count: How many entries were hidden and predicted. If none could be, the errors are NaN.
        error: The root mean square of their errors, with the weights if there are any.
        relative_error: `error` over the root mean square of those entries.
        baseline: The plain guess that did best: the overall mean, the means of the slices of one
            mode, or row and column means added up.
        baseline_error, mean_error: The same error for that guess, and for the overall mean.
        exact: Whether every error is round-off, also in the rows and columns of small values.
    """

    count: int
    error: float
    relative_error: float
    baseline: str
    baseline_error: float
    mean_error: float
    exact: bool = False

    @classmethod
    def of(cls, held: HeldOut, modes: Sequence[str]) -> CrossValidation:
        """Sum up the held-out entries of a tensor whose modes have these names."""
        by_mode = [f"the means by {shortened(name, 20)}" for name in modes]
        names = ["the overall mean", *by_mode, "row and column means"]  # of the `plain_guesses`
        if not len(held):
            return cls(0, math.nan, math.nan, names[0], math.nan, math.nan)
        roots = np.sqrt(held.weights / held.weights.max())

        def size(values: Vector) -> float:
            return norm(roots / norm(roots) * values)

        error, plain = size(held.residuals), [size(held.values - g) for g in held.guesses.T]
        relative, best = error / (size(held.values) or error or 1.0), int(np.argmin(plain))
        is_slight = error <= SLIGHT * plain[0] or relative <= EPSILON / SLIGHT
        exact = is_slight and _is_round_off(held)
        return cls(len(held), error, relative, names[best], plain[best], plain[0], exact)

    @property
    def suits(self) -> bool | None:
        """Whether the model predicts usefully; None if too few entries could be held out."""
        return None if self.count < MIN_JUDGED else not self.reason

    @property
    def reason(self) -> str:
        """Why the model does not suit the data, or nothing."""
        if self.count < MIN_JUDGED or self.exact:
            return ""
        if self.error > WORSE * self.baseline_error:
            return f"it predicts worse than {self.baseline}"
        if self.error > NO_BETTER * self.mean_error:
            return "it predicts no better than the overall mean"
        if self.relative_error > LARGE:
            return f"it misses held-out entries by {self.relative_error:.0%} of their size"
        return ""

    @property
    def status(self) -> str:
        """`suits` in a word: "suits", "unsuited", or "undecided" for too few held-out entries."""
        return {True: "suits", False: "unsuited", None: "undecided"}[self.suits]

    def _fields(self) -> dict[str, Any]:
        return asdict(self) | {"suits": self.suits}

    def summary(self) -> str:
        """Return the errors in one line."""
        if not self.count:
            return "no entry can be predicted from the others"
        if self.exact:
            return "entries are predicted exactly from the others"
        return (
            f"error {self.error:.3g} an entry (relative {self.relative_error:.2g}), "
            f"against {self.baseline_error:.3g} for {self.baseline}"
        )

    def warning(self) -> str:
        """Return the plain statement that the model does not suit the data, or nothing."""
        return self.reason and UNSUITED + self.reason

    def _headline(self) -> str:
        return f"Cross-validation on {counted(self.count, 'entry', 'entries')}"

    def _rows(self) -> Rows:
        return [("held out", self.summary()), ("warning", self.warning())]


# ---- Prediction intervals ----

POWERS = 0.25, 0.5, 0.75, 1.0  # of the value, in the size of the noise; 0.5 suits counts
FLOORS = 1.0, 0.2, 0.04  # of the typical value: below this, the noise levels off
POOLS = 30, 10  # how many average entries a slice's own errors are pooled with
EVIDENT = 2.0  # the gain in log-likelihood that each refinement of the sizes has to bring
CAUTION = 0.4  # standard errors of the level that are added to it, since few scores fix it poorly
TAIL = 4  # degrees of freedom of the Student tail assumed past the largest held-out error
ROUND_OFF = 1e-12  # of a prediction; no interval is narrower


def checked_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"the level must lie between 0 and 1, such as 0.95, not {level!r}")
    return float(level)


class Calibration:
    """Cross-conformal prediction (Vovk, 2015), with errors normalized by a model of their size.

    That size varies with the value, the gain and the slice. The held-out errors, each divided by
    its modeled size, are the scores, and a quantile of them sets the width of an interval. So a
    poor model of the sizes costs sharpness, and not coverage.
    """

    def __init__(self, held: HeldOut, data: PartialTensor) -> None:
        self.typical = float(np.sum(np.abs(held.predictions) / len(held))) or 1.0
        misses = np.abs(held.residuals) / np.hypot(1, held.gains) / self.typical + EPSILON**2
        self.power, self.floor = max(
            [(0.0, 1.0), *product(POWERS, FLOORS)],
            key=lambda law: (
                _likelihood(misses, self._growth(held.predictions, *law)) - EVIDENT * (law[0] > 0)
            ),
        )
        scores = misses / self._growth(held.predictions, self.power, self.floor)
        self.slice_sizes = {}
        for mode in Ordering(data).modes:
            self.slice_sizes[mode], scores = _by_slice(
                scores, held.indices[:, mode], data.shape[mode]
            )
        self.scores = np.sort(scores)

    def half_widths(self, places: Array, values: Vector, gains: Vector, level: float) -> Vector:
        """Return how far from these predictions a new measurement stays, with that probability."""
        sizes = self._growth(values, self.power, self.floor) * np.hypot(1, gains)
        for mode, slice_sizes in self.slice_sizes.items():
            sizes *= slice_sizes[places[:, mode]]
        return np.maximum(self._quantile(level) * sizes * self.typical, ROUND_OFF * np.abs(values))

    def _growth(self, values: Vector, power: float, floor: float) -> Vector:
        return np.hypot(floor, values / self.typical) ** power

    def _quantile(self, level: float) -> float:
        """Return a quantile of the n scores. A new one falls in each of their n + 1 gaps alike."""
        n = len(self.scores)
        level += CAUTION * min(1 - level, math.sqrt(level * (1 - level) / n))
        if level * (n + 1) <= n:
            return float(np.interp(level * (n + 1), np.arange(n + 1), np.append(0, self.scores)))
        wanted, reached = stdtrit(min(n, TAIL), (1 + np.array([level, n / (n + 1)])) / 2)
        return float(self.scores[-1] * wanted / reached)


def _likelihood(misses: Vector, sizes: Vector) -> float:
    """Return the log-likelihood of Laplace errors whose sizes are in these proportions."""
    return float(-np.log(sizes).sum() - len(misses) * np.log(np.mean(misses / sizes)))


def _by_slice(scores: Vector, column: Array, count: int) -> tuple[Vector, Vector]:
    """Return the relative size of the errors in each slice, and the scores divided by it.

    Each score is divided by what the others in its slice say, as a new one will be.
    """
    shares = scores / scores.mean()
    sums, counts = np.bincount(column, shares, count), np.bincount(column, minlength=count)

    def from_others(pool: int) -> Vector:
        return (sums[column] - shares + pool) / (counts[column] - 1 + pool)

    pool = max(POOLS, key=lambda pool: _likelihood(scores, from_others(pool)))
    if _likelihood(scores, from_others(pool)) < _likelihood(scores, np.ones(len(scores))) + EVIDENT:
        return np.ones(count), scores
    return (sums + pool) / (counts + pool), scores / from_others(pool)
