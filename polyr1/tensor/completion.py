"""The result of a rank-1 completion: the fit, and what is known about it."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from polyr1.biquadratic.solution import FormSolution
from polyr1.exact.certificate import Certificate
from polyr1.exact.rational_input import exact_bound
from polyr1.moment.spheres import in_time
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Array, Vector
from polyr1.support.display import (
    Report,
    Rows,
    abridged,
    bound_text,
    counted,
    shortened,
    vector_text,
)
from polyr1.support.options import worded
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, one_thread
from polyr1.tensor.bounds.error_bound import ErrorBound, error_bound, meets
from polyr1.tensor.bounds.prover import certify_fit
from polyr1.tensor.data.factors import Fit, outer_at
from polyr1.tensor.data.indices import queried_indices
from polyr1.tensor.data.observations import written_observations
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.data.pattern import Pattern
from polyr1.tensor.fitting.divergence import diverging_edges
from polyr1.tensor.fitting.local import refined, refitted
from polyr1.tensor.paper.model import CompletionModel
from polyr1.tensor.paper.recovery import Recovery
from polyr1.tensor.paper.retrieval import Retrieval
from polyr1.tensor.predictions import Filled
from polyr1.tensor.robust import few_entries_dominate
from polyr1.tensor.uncertainty import Sensitivity, is_far_from_rank_one
from polyr1.tensor.uniqueness import Freedom

MAX_LISTED_ALTERNATIVES = 15
SAVED_FIELDS = "level route bound value pairs spectral_pairs reason solved_matrix solved_gram"


@dataclass(frozen=True, eq=False, repr=False)
class Completion(Filled):
    """A rank-1 tensor fitted to observed entries. All but the fit is computed on first use.

    Attributes:
        tensor: The observed entries.
        method: "auto" or "relaxation".
        relaxation: The biquadratic form's solution, for method="relaxation"; else None.
        set_aside: For loss="robust", whether each observation is an outlier; else None. Then
            `error`, `error_bound`, `optimal`, `noise` and `certify` concern the `kept` ones.
    """

    tensor: PartialTensor
    fit: Fit
    method: str = "auto"
    relaxation: FormSolution | None = None
    retrieval: Retrieval | None = None
    bound_solver: Solver | None = None
    set_aside: Array | None = None

    @property
    def loss(self) -> str:
        """Either "squared", or "robust" if gross errors were looked for."""
        return "squared" if self.set_aside is None else "robust"

    @cached_property
    def factors(self) -> tuple[Vector, ...]:
        """One vector a mode; all but the last have norm 1. An empty slice has the entry 0."""
        return self.tensor.spread(self.fit.factors)

    @property
    def error(self) -> float:
        """The paper's err-abs: the norm of the (weighted) residuals on the observed entries."""
        return self.fit.error

    @property
    def relative_error(self) -> float:
        """The paper's err-rel: `error` over the norm of the observed entries."""
        return self.fit.relative_error

    def determined(self, indices: Any) -> Any:
        """Return whether the observations fix each entry."""
        edges, shape = self._edges(indices)
        return self._freedom.determined(edges).reshape(shape)[()]

    @property
    def diverges(self) -> bool:
        """Whether there is no best fit to reach: the error keeps falling as the factors grow."""
        return bool(self._vanishing.any())

    @property
    def uniqueness(self) -> str:
        """Whether the completions with this fit are "unique", "finite" or "infinite"."""
        return self._freedom.uniqueness

    @property
    def undetermined_count(self) -> int:
        """How many entries are undetermined; for huge sparse patterns, a lower bound on that."""
        return self._freedom.undetermined_count[0]

    @cached_property
    def alternatives(self) -> Alternatives[Completion]:
        """The other completions where they are finitely many, or the model's other minimizers."""
        others = (
            [fit for fit in self.retrieval.fits if fit is not self.fit] if self.retrieval else []
        )
        if self.uniqueness != "finite" or len(others) >= 2 ** len(self._freedom.sign_flips) - 1:
            return Alternatives(len(others), lambda k: replace(self, fit=others[k]))
        flips = self._freedom.sign_flips

        def flipped(k: int) -> Completion:
            chosen = [(k + 1) >> bit & 1 == 1 for bit in range(len(flips))]
            u = self._u * np.where(np.logical_xor.reduce(flips[chosen]), -1, 1)
            return replace(self, fit=Fit(self.fit.tensor, self._pattern.split(u)).normalized())

        return Alternatives(2 ** len(flips) - 1, flipped)

    @cached_property
    def bound_evidence(self) -> ErrorBound:
        """Which routes gave `error_bound`, with the minors and their multipliers."""
        with one_thread(), np.errstate(all="ignore"):
            u = refined(self._pattern, self._u)
            return error_bound(self.fit, self._pattern, u, self.tensor.support, self.bound_solver)

    @property
    def error_bound(self) -> float:
        """No rank-1 tensor has a smaller error. It is 0.0 if nothing is known."""
        return min(self.bound_evidence.bound, self.error)

    @property
    def optimal(self) -> bool:
        """Whether `error_bound` meets `error`, which proves this the best least-squares fit."""
        return not self.diverges and (meets(self.fit, 0.0) or meets(self.fit, self.error_bound))

    @property
    def status(self) -> str:
        """One of "optimal", "diverges" and "unproven". Like `optimal`, it computes the bound."""
        if self.diverges:
            return "diverges"
        return "optimal" if self.optimal else "unproven"

    def certify(self, bound: Any = None, *, time_limit: float = DEFAULT_SECONDS) -> Certificate:
        """Prove in rational arithmetic that no rank-1 tensor has a squared error below a bound.

        By default the bound lies just below `error_bound` squared. It may be weaker for a large
        fit that is not `optimal`. The certificate contains the observations, and its `enclosure`
        is a pair of rationals around the least squared error.
        """
        wanted, stated = exact_bound(bound), written_observations(self.kept)
        with in_time(Deadline(time_limit)):
            return certify_fit(stated, self._pattern, self.bound_evidence, wanted)

    def recovery_bound(self, noise: float) -> float:
        """Return how far from this one a rank-1 tensor within `noise` of the data can be.

        `noise` is a norm over the (kept) observations, weighted like `error`. The result bounds the
        Frobenius norm over all entries, observed or not. It is inf if no bound is shown.
        """
        return self._recovery.bound(noise)

    def with_sdp_bound(self, solver: str = "auto") -> Completion:
        """Return this completion with the best multipliers, from an SDP. For small problems."""
        tightened = replace(self, bound_solver=Solver.named(solver))
        _ = tightened.bound_evidence
        return tightened

    @property
    def noise(self) -> float:
        """The estimated standard deviation at weight 1; NaN if no degree of freedom is left."""
        spare = len(self._data) - len(self._freedom.parameters)
        return self.error / math.sqrt(spare) if spare > 0 else math.nan

    def standard_error(self, indices: Any) -> Any:
        """Return the standard error of each prediction, to first order; NaN if undetermined."""
        edges, shape = self._edges(indices)
        gains = self._sensitivity.gains(edges) / math.sqrt(self._pattern.weight_unit)
        errors = np.where(self._freedom.determined(edges), self.noise * gains, np.nan)
        return errors.reshape(shape)[()]

    @cached_property
    def far_from_rank_one(self) -> bool:
        """Whether the residuals are too large, or have too much structure, to be noise."""
        return is_far_from_rank_one(self._pattern, self._u)

    @cached_property
    def suspects_outliers(self) -> bool:
        """Whether a few entries cause most of the error, so that loss="robust" is worth a try."""
        is_plain = self.set_aside is None and self.relaxation is None
        return is_plain and few_entries_dominate(self.fit)

    @property
    def reason(self) -> str:
        """Why there is no best fit, or what is wrong with the biquadratic model's minimizers."""
        notes = self.retrieval and self.retrieval.reason, self.diverges and _divergence_text(self)
        return " ".join(note for note in notes if note)

    @property
    def model_optimum(self) -> bool | None:
        """Whether the factors are a proven minimizer of the biquadratic model, if it was used."""
        return self.retrieval.is_optimum if self.retrieval else None

    @property
    def singular_pairs(self) -> list[bool]:
        """For each of `relaxation.pairs`, whether it is singular and so gives no completion."""
        return self.retrieval.singular if self.retrieval else []

    @property
    def singular(self) -> bool:
        """Whether any of `relaxation.pairs` is singular."""
        return any(self.singular_pairs)

    @property
    def unobserved_fibers(self) -> list[tuple[int, int]]:
        """The first thousand pairs (i, j) with no entry (i, j, k). Each is a zero of f."""
        return CompletionModel(self.tensor).unobserved_fibers()

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON types."""
        names = (
            "status method error relative_error error_bound optimal uniqueness undetermined_count "
            "noise diverges far_from_rank_one suspects_outliers reason model_optimum singular loss"
        )
        others = self.alternatives[:MAX_LISTED_ALTERNATIVES]
        return self._named(*names.split()) | {
            **self._common_fields(),
            "outliers": self.outliers.tolist(),
            "factors": [factor.tolist() for factor in self.factors],
            "alternatives": [[factor.tolist() for factor in other.factors] for other in others],
            "relaxation": self.relaxation and self.relaxation.to_dict(),
        }

    @property
    def _matrices(self) -> list[Array]:
        return [factor[:, None] for factor in self.fit.factors]

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern.of(self.fit.tensor)

    @cached_property
    def _u(self) -> Vector:
        return self._pattern.join(list(self.fit.factors))

    @cached_property
    def _vanishing(self) -> Array:
        with one_thread():
            return diverging_edges(self._pattern, self._u)

    @cached_property
    def _freedom(self) -> Freedom:
        return Freedom(self._pattern, self._u, self.tensor.shape, self._vanishing)

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery(self.fit, self.tensor.shape)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self._pattern, self._u, self._freedom.parameters)

    def _edges(self, indices: Any) -> tuple[Array, tuple[int, ...]]:
        """Return the nodes of the entries, and the shape that an answer about them has."""
        rows, shape = queried_indices(indices, self.tensor.shape)
        places = self.tensor.on_support(rows)
        return np.where(places < 0, self._pattern.size, places + self._pattern.starts).T, shape

    @property
    def _data(self) -> PartialTensor:
        return self.fit.tensor

    def _gains(self, places: Array) -> Vector:
        typical = np.median(self._data.weight_vector) / self._pattern.weight_unit
        return math.sqrt(typical) * self._sensitivity.quick_gains((places + self._pattern.starts).T)

    def _refit(self, part: PartialTensor, places: Array) -> tuple[Vector, Vector]:
        other = Completion(part, refitted(self.fit, part))
        shift = outer_at(self.fit.factors, places) - outer_at(self._least_squares.factors, places)
        return other.predict(places) + shift, other._gains(places)

    @cached_property
    def _least_squares(self) -> Fit:
        """The nearest least-squares fit. Cross-validation refits it, not the slow relaxation."""
        return refitted(self.fit, self._data) if self.relaxation else self.fit

    @property
    def _validates_quickly(self) -> bool:
        return super()._validates_quickly and not self.relaxation

    def _record(self) -> dict[str, Any]:
        solver = self.bound_solver and self.bound_solver.name
        record: dict[str, Any]
        record = {"method": self.method, "factors": self.fit.factors, "bound_solver": solver}
        record["set_aside"] = None if self.set_aside is None else np.flatnonzero(self.set_aside)
        if self.relaxation is None or self.retrieval is None:
            return record
        relaxation = {name: getattr(self.relaxation, name) for name in SAVED_FIELDS.split()} | {
            "decided": self.relaxation.decided and self.relaxation.decided.to_dict(),
            "fits": [fit.factors for fit in self.retrieval.fits],
            "is_optimum": self.retrieval.is_optimum,
            "singular": self.retrieval.singular,
            "note": self.retrieval.reason,
        }
        return record | {"relaxation": relaxation}

    def _headline(self) -> str:
        return f"Rank-1 {self._subject()}"

    def _rows(self) -> Rows:
        return _printed_rows(self)


T = TypeVar("T")


class Alternatives(Report, Sequence[T]):
    """The other completions, built on demand. `total` may be 2ᵏ, beyond what len() allows."""

    def __init__(self, total: int, build: Callable[[int], T]) -> None:
        self.total, self._build = total, build

    def __len__(self) -> int:
        return self.total

    def __bool__(self) -> bool:
        return self.total > 0

    def __iter__(self) -> Iterator[T]:
        return map(self._build, range(self.total))

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self._build(k) for k in range(self.total)[place]]
        return self._build(range(self.total)[operator.index(place)])

    def __eq__(self, other: object) -> bool:
        return other is self or (self.total == 0 and other in ([], ()))

    def _headline(self) -> str:
        return counted(self.total, "alternative completion")


# ---- Printing ----


MAX_ENTRIES_TO_PRINT_BOUND = 3_000  # printing computes the bound only where that is quick
MAX_LISTED_OUTLIERS = 10


def _printed_rows(c: Completion) -> Rows:
    noise = "" if math.isnan(c.noise) else f"; noise about {c.noise:.3g}"
    more = worded("complete_low_rank", "--rank 2")
    robust = worded("loss='robust'", "--robust")
    few = f"a few entries cause most of the error; if they may be mistakes, try {robust}"
    far = f"the residuals show that the data is far from rank 1; try {more}"
    advice = [few] if c.suspects_outliers else []
    if c.far_from_rank_one:
        advice.append(far)
    return [
        *((f"factor {shortened(x, 20)}", _factor_text(c, m)) for m, x in enumerate(c.tensor.names)),
        ("outliers", _outliers_text(c)),
        ("error", f"{c.error:.6g} (relative {c.relative_error:.3g}){_scope(c)}{noise}"),
        ("relaxation", c.relaxation.verdict()) if c.relaxation else ("bound", _bound_text(c)),
        ("uniqueness", _uniqueness_text(c)),
        ("note", c.reason),
        *c._validation_rows("" if advice else f"try {more}"),
        ("warning", ". Otherwise ".join(advice)),
        *c._source_rows(),
    ]


def _factor_text(c: Completion, mode: int) -> str:
    factor = c.fit.factors[mode]
    empty = c.tensor.shape[mode] - len(factor)
    labels, text = c.tensor.labels[mode], vector_text(factor)
    if isinstance(labels, tuple):
        used = c.tensor.support[mode][:6]
        pairs = [f"{shortened(labels[i], 20)}: {v:.4g}" for i, v in zip(used, factor)]
        text = abridged(pairs, total=len(factor))
    return text + (f", without {counted(empty, 'empty slice')}" if empty else "")


def _bound_text(c: Completion) -> str:
    if len(c.tensor) > MAX_ENTRIES_TO_PRINT_BOUND and "bound_evidence" not in vars(c):
        return "not yet computed; " + worded("ask for error_bound or optimal", "add --bound")
    verdict = "optimal" if c.optimal else "not proven optimal"
    verdict = "no best fit" if c.diverges else verdict
    bound = bound_text(c.error_bound, digits=6)
    return f"{verdict}: no rank-1 tensor has an error below {bound}{_scope(c)}"


def _scope(c: Completion) -> str:
    return f" on the {len(c._data):,} entries kept" if len(c.outliers) else ""


def _outliers_text(c: Completion) -> str:
    if c.set_aside is None:
        return ""
    indices, values = c.outliers, c.tensor.values[c.set_aside]
    fitted = c.predict(indices, "fit")
    worst = np.argsort(-np.abs(values - fitted))[:MAX_LISTED_OUTLIERS]
    texts = [
        f"{c.tensor.describe(indices[k])} is {values[k]:.6g} for about {fitted[k]:.4g}"
        for k in worst
    ]
    listed = abridged(texts, MAX_LISTED_OUTLIERS, len(values))
    return f"{len(values):,} set aside: {listed}" if texts else "none found"


def _divergence_text(c: Completion) -> str:
    places = c._pattern.indices[c._vanishing]
    entries = [[used[i] for used, i in zip(c.tensor.support, row)] for row in places[:3]]
    return (
        "The factors diverge, so this is no best fit. The error keeps falling as the fit at "
        f"{abridged([*map(c.tensor.describe, entries)], total=len(places))} nears 0, for "
        "which some unobserved entries must grow without limit. Those are not predicted."
    )


def _uniqueness_text(c: Completion) -> str:
    if c.uniqueness == "unique":
        return "unique"
    count, is_exact = c._freedom.undetermined_count
    many = f", {c.alternatives.total + 1:,} completions" if c.uniqueness == "finite" else ""
    entries = ("" if is_exact else "at least ") + counted(count, "entry", "entries")
    return f"{c.uniqueness}{many}; {entries} undetermined, given as NaN"
