"""Completion by a sum of rank-1 terms (a CP decomposition): the call and its result.

The fits are local ones, found in `fitting/higher_rank.py`. Nothing here is proven optimal.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polyr1.errors import InputError
from polyr1.support.arrays import Array, Matrix, Vector, norm, one_of, whole_number
from polyr1.support.display import Rows, abridged, counted, shortened
from polyr1.support.options import more_time, option, worded
from polyr1.support.progress import progress_bar
from polyr1.support.resources import Deadline, memory_limit, one_thread, require_memory
from polyr1.tensor.complete import METHODS, as_partial, complete
from polyr1.tensor.completion import Completion
from polyr1.tensor.data.factors import Fit, outer_at
from polyr1.tensor.data.indices import queried_indices
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.data.pattern import Ordering, Pattern
from polyr1.tensor.fitting.higher_rank import (
    NOISELESS,
    RANKS,
    STALLED,
    Clock,
    LowRankSearch,
    exact_term,
    least_squares,
    refitted,
    settled,
    unknowns,
    with_best_rank,
)
from polyr1.tensor.fitting.joint import (
    MAX_ANALYZED,
    JointFit,
    Linearized,
    Rescaled,
    leveling,
    normalized,
    plausible_scales,
    slice_gains,
)
from polyr1.tensor.fitting.local import alternate
from polyr1.tensor.fitting.posterior import Posterior
from polyr1.tensor.predictions import Filled

INSIGNIFICANT = 0.05  # a fall in the squared error, in variances of the noise
RUNAWAY = 10  # times the largest observation; a larger prediction needs a small standard error


def complete_low_rank(
    tensor: Any,
    rank: int | str,
    refine: bool = True,
    *,
    regularize: bool = True,
    nonnegative: bool = False,
    method: str = "auto",
    solver: str = "auto",
    time_limit: float | None = None,
    progress: bool = True,
    seed: int = 0,
) -> LowRankCompletion:
    """Fit a sum of at most `rank` rank-1 terms to the observed entries.

    The fit is regularized as far as the data calls for, so that it predicts well. Data that has
    exactly such a rank is fitted exactly. No global optimality is claimed.

    Args:
        rank: The most terms to use, or "auto" to choose their number from the data.
        refine: False gives the paper's greedy method: each term is a rank-1 completion of what
            the earlier ones leave, until one fails to lower the error.
        regularize: False gives plain least squares, which overfits small tables.
        nonnegative: Keep every factor, and so every prediction, at or above zero.
        method, solver: How each greedy term is found, as in `complete`. Plain least squares starts
            from those terms; the regularized fit does not use them.
        time_limit: Seconds, after which the best fit so far is returned and `timed_out` is set.
        progress: Show a bar in a terminal or a notebook, once the fit takes a while.

    >>> X = np.add.outer([1.0, 2, 3, 4], [10, 20, 30, 40])
    >>> X[3, 3] = np.nan
    >>> fit = complete_low_rank(X, "auto")
    >>> print(fit.rank, fit.predict((3, 3)).round(6))
    2 44.0
    """
    tensor, deadline = as_partial(tensor), Deadline(time_limit)
    one_of(method, "method", METHODS)
    _check_choices(rank, refine, regularize, nonnegative)
    ranks = _ranks(tensor.compact, rank, refine)

    def fit_one(rest: PartialTensor) -> Fit:
        return complete(rest, method, solver=solver, seed=seed).fit

    with progress_bar("fitting", enabled=progress) as bar:
        clock = Clock(deadline, bar)
        search = LowRankSearch(tensor.compact, fit_one, bool(nonnegative), clock, seed)
        if not (refine and tensor.values.any()):
            matrices, is_regularized = search.greedy(ranks[0]), False
        elif regularize:
            matrices, is_regularized = _regularized(search, ranks, seed)
        else:
            matrices, is_regularized = _plain(search, ranks[0]), False
    is_plain = refine and not is_regularized
    return LowRankCompletion(
        tensor,
        matrices,
        method,
        bool(refine),
        regularized=is_regularized,
        nonnegative=bool(nonnegative),
        timed_out=clock.has_run_out,
        ceiling=RUNAWAY * search.joint.unit if is_plain else math.inf,
    )


def _regularized(search: LowRankSearch, ranks: list[int], seed: int) -> tuple[list[Matrix], bool]:
    """Return the matrices of the fit, and whether the data needed regularizing."""
    joint, ordering = search.joint, Ordering(search.tensor)
    with one_thread(), np.errstate(all="ignore"):
        if (exact := exact_term(joint)) is not None:
            return exact, False
        ordered = LowRankSearch(
            ordering.tensor, search.fit_one, joint.nonnegative, search.clock, seed
        )
        best = with_best_rank(ordered, ranks)
        return normalized(search.tensor, ordering.restored(best.factors)), not best.is_exact


def _plain(search: LowRankSearch, rank: int) -> list[Matrix]:
    joint, greedy = search.joint, search.greedy(rank)
    if greedy[0].shape[1] == 1 and not joint.nonnegative:
        return greedy
    with one_thread(), np.errstate(all="ignore"):
        fall = INSIGNIFICANT / len(joint.tensor)
        return joint.unscaled(least_squares(search, joint, joint.scaled(greedy), fall))


def _check_choices(rank: Any, refine: bool, regularize: bool, nonnegative: bool) -> None:
    greedy = option("refine", False)
    if isinstance(rank, str):
        if rank != "auto":
            raise InputError(f"rank must be a whole number or 'auto', not {rank!r}")
        if not (refine and regularize):
            other = option("regularize", False) if refine else greedy
            auto = worded("rank='auto'", "--rank auto")
            raise InputError(f"{auto} needs the regularized fit; with {other}, give a number")
    if nonnegative and not refine:
        raise InputError(f"greedy terms have both signs; leave out {greedy} for nonnegative ones")


def _ranks(tensor: PartialTensor, rank: Any, refine: bool) -> list[int]:
    """Return the ranks to try, in rising order."""
    highest = math.prod(sorted(tensor.shape)[:-1])  # no tensor of this shape has a higher rank
    if isinstance(rank, str):
        ranks = sorted({min(r, highest) for r in RANKS})
        ranks = [r for r in ranks if r == 1 or _memory(tensor, r) <= memory_limit()]
    else:
        ranks = [min(whole_number(rank, "rank"), highest if refine else rank)]
    size = _memory(tensor, ranks[0])
    require_memory(size, f"a fit of rank {ranks[0]:,}", "lower the rank")
    return ranks


def _memory(tensor: PartialTensor, rank: int) -> int:
    """Return the bytes for the Jacobian, and for a square matrix on each slice and each fiber."""
    fibers = min(len(tensor), math.prod(sorted(tensor.shape)[1:]))
    return 60 * len(tensor) * rank * tensor.order + 24 * (2 * sum(tensor.shape) + fibers) * rank**2


# ---- The result ----

MAX_COUNTED = 10**5  # entries, for printing how many are undetermined
CANCELING = 100  # times the data's norm: terms that large are canceling one another
BOUNDLESS = 1e4  # times the ceiling; past this, even a standard error is lost to round-off
REFIT_SWEEPS = 30


@dataclass(frozen=True, eq=False, repr=False)
class LowRankCompletion(Filled):
    """A sum of rank-1 terms fitted to observed entries.

    A regularized fit predicts every entry whose slices are observed and linked by observations.
    For any other fit, an entry counts as determined if the pattern fixes it near a generic tensor
    of this rank. Past 3,000 factor entries only the number of observations in its slices is
    checked, and standard errors are NaN.

    Attributes:
        regularized: False for greedy terms, for plain least squares, and for an exact fit.
        timed_out: Whether `time_limit` cut the fit short.
        ceiling: A larger prediction is given only if it is over twice its standard error.
    """

    tensor: PartialTensor
    matrices: Sequence[Matrix]
    method: str
    refined: bool
    regularized: bool = False
    nonnegative: bool = False
    timed_out: bool = False
    ceiling: float = math.inf

    @property
    def rank(self) -> int:
        """The number of terms, which may be less than was asked for."""
        return int(self.matrices[0].shape[1])

    @cached_property
    def terms(self) -> list[tuple[Vector, ...]]:
        """The factors of each term, scaled as in `Completion.factors`."""
        return list(zip(*(M.T for M in self.tensor.spread(self.matrices))))

    @cached_property
    def error(self) -> float:
        """The norm of the (weighted) residuals on the observed entries."""
        return norm(np.sqrt(self.tensor.weight_vector) * self.residuals)

    @property
    def relative_error(self) -> float:
        """`error` over the norm of the observed entries."""
        data_norm = norm(np.sqrt(self.tensor.weight_vector) * self.tensor.values)
        return self.error / data_norm if self.error else 0.0

    @property
    def noise(self) -> float:
        """The estimated standard deviation at weight 1; NaN if no degree of freedom is left."""
        if self.regularized:
            return norm(self._noises) / math.sqrt(len(self.tensor))
        used = unknowns(self.tensor.compact.shape, self.rank)
        spare = len(self.tensor) - (self._linearized.unknowns if self._is_small else used)
        return self.error / math.sqrt(spare) if spare > 0 else math.nan

    @cached_property
    def diverges(self) -> bool:
        """Whether plain least squares shows signs of having no best fit at this rank.

        Its terms then grow and cancel, or predictions run away. Those are given as NaN.
        """
        if self._rank_one or self.ceiling == math.inf:
            return bool(self._rank_one and self._rank_one.diverges)
        terms = outer_at(self._linearized.factors, self.tensor.compact.indices)
        size = norm(self._joint.roots[:, None] * terms)
        if self.tensor.order > 2 and size > CANCELING * norm(self._joint.target):
            return True
        peaks = [
            np.abs(M).max(axis=1).argsort()[-int(MAX_COUNTED ** (1 / len(self.matrices))) :]
            for M in self.matrices
        ]
        places = np.stack(np.meshgrid(*peaks), axis=-1).reshape(-1, len(peaks))
        return bool((self._is_fixed(places) & self._runs_away(places)).any())

    @property
    def status(self) -> str:
        """Either "unproven" or "diverges". A low-rank fit is never shown to be optimal."""
        return "diverges" if self.diverges else "unproven"

    @property
    def reason(self) -> str:
        """Why the fit may not be the best one."""
        return "; ".join(self._warnings()) or "the search is local, so a better fit may exist"

    def determined(self, indices: Any) -> Any:
        """Return whether the observations fix each entry."""
        rows, shape = queried_indices(indices, self.tensor.shape)
        places = self.tensor.on_support(rows)
        is_known: Array = np.all(places >= 0, axis=1)
        is_known[is_known] = self._is_fixed(places[is_known]) & ~self._runs_away(places[is_known])
        return is_known.reshape(shape)[()]

    def standard_error(self, indices: Any) -> Any:
        """Return the standard error of each prediction, to first order; NaN if undetermined."""
        rows, shape = queried_indices(indices, self.tensor.shape)
        errors = self._standard_errors(self.tensor.on_support(rows).clip(0))
        return np.where(self.determined(rows), errors, np.nan).reshape(shape)[()]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON types."""
        names = (
            "status reason method refined regularized nonnegative timed_out diverges rank error "
            "relative_error noise"
        )
        terms = [[factor.tolist() for factor in term] for term in self.terms]
        return self._named(*names.split()) | self._common_fields() | {"terms": terms}

    @property
    def _matrices(self) -> Sequence[Matrix]:
        return self.matrices

    @property
    def _is_small(self) -> bool:
        return sum(M.size for M in self.matrices) <= MAX_ANALYZED

    @cached_property
    def _rank_one(self) -> Completion | None:
        """A single least-squares term as a `Completion`, whose analysis is exact; else None."""
        if self.rank > 1 or self.ceiling == math.inf or self.nonnegative:
            return None
        data = self.tensor.compact
        return Completion(data, Fit(data, [M[:, 0] for M in self.matrices]))

    @cached_property
    def _joint(self) -> JointFit:
        return JointFit(self.tensor.compact, self.nonnegative)

    @cached_property
    def _is_exact(self) -> bool:
        level = Rescaled(self.tensor.compact, leveling(self.tensor.compact))
        return level.error(level.scaled(self.matrices)) <= NOISELESS

    @cached_property
    def _linearized(self) -> Linearized:
        return Linearized(self._joint, self._joint.scaled(self.matrices))

    @cached_property
    def _posterior(self) -> Posterior:
        """The posterior around the fit. Units are not saved, so the likeliest are chosen again."""
        data = self.tensor.compact
        joints = [Rescaled(data, scales, self.nonnegative) for scales in plausible_scales(data)]
        posteriors = [Posterior.around(joint, joint.scaled(self.matrices)) for joint in joints]
        return max(posteriors, key=lambda posterior: posterior.evidence)

    @property
    def _noises(self) -> Vector:
        """The standard deviation of each observation of a regularized fit, at weight 1."""
        data, posterior = self.tensor.compact, self._posterior
        variances = data.weight_vector * posterior.noise / posterior.weights
        return posterior.joint.units(data.indices) * np.sqrt(variances)

    def _is_fixed(self, places: Array) -> Array:
        data = self.tensor.compact
        if self.regularized:
            return _are_linked(data, places)
        if self._rank_one:
            return self._rank_one.determined(places)
        if self._is_small:
            return self._linearized.determined(places)
        counts = [np.bincount(seen)[column] for seen, column in zip(data.indices.T, places.T)]
        return (np.min(counts, axis=0) >= self.rank) | ~np.isnan(data.measured(places))

    def _runs_away(self, places: Array) -> Array:
        if self._rank_one or self.ceiling == math.inf:
            return np.zeros(len(places), dtype=bool)
        sizes = np.abs(outer_at(self.matrices, places).sum(axis=1))
        is_wild = sizes > self.ceiling
        if is_wild.any():
            is_wild[is_wild] = ~(2 * self._standard_errors(places[is_wild]) < sizes[is_wild])
        return is_wild | (sizes > BOUNDLESS * self.ceiling)

    def _standard_errors(self, places: Array) -> Vector:
        if self.regularized:
            return self._posterior.standard_errors(places)
        if not (self._is_small and self.refined):
            return np.full(len(places), np.nan)
        unit = self.noise / math.sqrt(self.tensor.weight_vector.max())
        return unit * self._linearized.gains(places)

    def _gains(self, places: Array) -> Vector:
        if self.regularized:
            return self._posterior.gains(places, self._posterior)
        typical = math.sqrt(np.median(self._joint.roots**2))
        return typical * slice_gains(self._joint, self._linearized.factors, places)

    def _refit(self, part: PartialTensor, places: Array) -> tuple[Vector, Vector]:
        if self.regularized:
            posterior = refitted(self._posterior, part)
            values = np.where(_are_linked(part, places), posterior.predictions(places), np.nan)
            return values, self._posterior.gains(places, posterior)
        joint = JointFit(part, self.nonnegative)
        start = joint.scaled(self.matrices)
        if not self.refined:
            matrices = _greedy_again(part, self.matrices)
        elif self._is_exact:
            matrices = joint.unscaled(joint.converged(start, STALLED))
        else:  # the ridge makes the start forget the hidden entries
            rng = np.random.default_rng(0)
            matrices = joint.unscaled(settled(joint, joint.annealed(start), STALLED, rng))
        other = replace(self, tensor=part, matrices=matrices, ceiling=math.inf)
        return other.predict(places), other._gains(places)

    def _record(self) -> dict[str, Any]:
        names = "method", "matrices", "refined", "regularized", "nonnegative", "timed_out"
        ceiling = self.ceiling if self.ceiling < math.inf else None
        return self._named(*names) | {"ceiling": ceiling}

    def _headline(self) -> str:
        return f"Rank-{self.rank} {self._subject()}"

    def _rows(self) -> Rows:
        sizes = [f"{norm(column):.6g}" for column in self.matrices[-1].T]
        return [
            ("term norms", abridged(sizes)),
            ("error", f"{self.error:.6g} (relative {self.relative_error:.3g}){self._noise_text()}"),
            ("fit", self._fit_text()),
            ("undetermined", self._undetermined_text()),
            *self._validation_rows("" if self.regularized or self.diverges else self._advice),
            *(("warning", text) for text in self._warnings()),
            *self._source_rows(),
        ]

    @property
    def _advice(self) -> str:
        return f"leave out {option('regularize' if self.refined else 'refine', False)}"

    def _warnings(self) -> Iterator[str]:
        if self.diverges:
            cause = "the terms grow without settling, so least squares may have no best fit"
            yield f"{cause}; {self._advice}"
        if self.timed_out:
            yield f"time ran out before the fit settled; {more_time()}"

    def _noise_text(self) -> str:
        if self.regularized and (mode := self._posterior.joint.varied_mode) is not None:
            name = shortened(self.tensor.names[mode], 20)
            return f"; noise from {self._noises.min():.3g} to {self._noises.max():.3g}, by {name}"
        return "" if math.isnan(self.noise) else f"; noise about {self.noise:.3g}"

    def _fit_text(self) -> str:
        kind = "jointly refined" if self.refined else "greedy"
        if self.regularized:
            kind = "regularized"
        if self.nonnegative:
            kind += ", nonnegative"
        return f"{kind}; not proven optimal"

    def _undetermined_text(self) -> str:
        if math.prod(self.tensor.shape) > MAX_COUNTED:
            return ""
        count = int(np.sum(~self.determined(self.tensor.all_indices())))
        return f"{counted(count, 'entry', 'entries')}, given as NaN" if count else ""


def _are_linked(tensor: PartialTensor, indices: Array) -> Array:
    """Return whether a chain of observations joins all the slices of each entry."""
    pattern = Pattern.of(tensor)
    parts = pattern.components[indices + pattern.starts]
    return (parts == parts[:, :1]).all(axis=1)


def _greedy_again(tensor: PartialTensor, matrices: Sequence[Matrix]) -> list[Matrix]:
    """Fit each term in turn to what the earlier ones leave, starting from the given one."""
    terms = []
    for term in zip(*(M.T for M in matrices)):
        pattern = Pattern.of(tensor)
        terms.append(pattern.split(alternate(pattern, pattern.join([*term]), REFIT_SWEEPS)))
        tensor = tensor.with_values(tensor.values - outer_at(terms[-1], tensor.indices))
    return [np.column_stack(vectors) for vectors in zip(*terms)]
