"""What a relaxation of a biquadratic form has shown."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from polyr1.algebra.factored import Pair
from polyr1.biquadratic.direct import best_correction
from polyr1.biquadratic.enclosure import certify_form, exact_sign
from polyr1.biquadratic.minimizers import further_along
from polyr1.errors import CertificateError, LimitError
from polyr1.exact.certificate import Certificate
from polyr1.exact.rational_input import exact_bound
from polyr1.moment.levels import Level
from polyr1.separability.decide import check_separability
from polyr1.separability.verdict import Verdict
from polyr1.support.arrays import Matrix, Vector, distinct_rows
from polyr1.support.display import Rows, bound_text, counted, vector_text
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, require_memory
from polyr1.support.results import BaseResult
from polyr1.verify.evidence import Bound
from polyr1.verify.forms import UnitPair, in_users_units, meets, verified_pair
from polyr1.verify.tightness import IsolatedMinimizer

if TYPE_CHECKING:
    from polyr1.biquadratic.form import BiquadraticForm

RANK_TOLERANCE = 1e-6  # the paper's, for a matrix of trace 1
SECONDS_FOR_A_SIGN = 10  # of exact arithmetic, where the minimum is within round-off of 0


@dataclass(frozen=True, eq=False, repr=False)
class FormSolution(BaseResult):
    """A checked lower bound on a form over the two spheres, and the best pairs found.

    Attributes:
        bound: No pair of unit vectors has a smaller f. It is p* once the relaxation is solved.
        value: The least f found.
        pairs: The pairs (a, b) with that value, up to signs. If `tight`, they are minimizers.
        route: "direct", or the name of the SDP solver.
        spectral_pairs: The unpolished pairs of the paper's spectral step, at rank above 1.
        reason: Why no pair meets the bound, or why the minimum says nothing about the data.
        isolated: The proof, if one was found, that p* = f* exactly and one pair minimizes f.
        raw_matrix: G[y*] as an SDP solver returned it, if one ran. `matrix` may be cleaned.
        raw_moments: That solver's y, with all the moments of this level.
    """

    form: BiquadraticForm
    level: tuple[int, int]
    route: str
    bound: float
    value: float
    pairs: list[Pair]
    spectral_pairs: tuple[Pair, ...] = ()
    reason: str = ""
    solved_matrix: Matrix | None = None
    solved_gram: Matrix | None = None
    decided: Verdict | None = None
    isolated: IsolatedMinimizer | None = None
    raw_matrix: Matrix | None = None
    raw_moments: Vector | None = None

    @classmethod
    def of(
        cls, form: BiquadraticForm, level: Level, route: str, bound: Bound, pairs: list[UnitPair]
    ) -> FormSolution:
        """Return the solution that verified evidence gives. The best pair comes first."""
        numbers = in_users_units(bound, pairs[0])
        return cls(form, (level.s, level.t), route, *numbers, [each.pair for each in pairs])

    @property
    def tight(self) -> bool:
        """Whether `value` meets `bound` to a tolerance. `form.tightness()` decides exactly."""
        return meets(self.value, self.bound, self.form.scale)

    @property
    def status(self) -> str:
        """It is "optimal" if a pair meets the bound, and otherwise "bound"."""
        return "optimal" if self.tight else "bound"

    @cached_property
    def matrix(self) -> Matrix:
        """G[y*]. On the direct route it is the mean of (aaᵀ)⊗(bbᵀ) over the pairs."""
        if self.solved_matrix is not None:
            return self.solved_matrix
        side = self.form.factored.side
        require_memory(8 * side**2, f"G[y*], of side {side:,},", "use .pairs instead")
        X = np.array([np.kron(a, b) for a, b in self.pairs])
        return X.T @ X / len(X)

    @cached_property
    def rank(self) -> int:
        """The number of eigenvalues of G[y*] above 1e-6."""
        if self.solved_matrix is not None:
            return int(np.sum(np.linalg.eigvalsh(self.matrix) > RANK_TOLERANCE))
        a, b = (np.array(vectors) for vectors in zip(*self.pairs))
        return int(np.sum(np.linalg.eigvalsh((a @ a.T) * (b @ b.T)) > RANK_TOLERANCE))

    @cached_property
    def separability(self) -> Verdict:
        """Whether G[y*] is separable over the reals, with the evidence."""
        return self.decided or check_separability(self.matrix, self.form.dims)

    @cached_property
    def other_minimizer(self) -> Pair | None:
        """A pair with the same value, if the minimizers seem to form a continuum."""
        is_open = self.tight and not self.isolated
        return further_along(self.form.normalized, self.pairs) if is_open else None

    @cached_property
    def nonnegative(self) -> bool | None:
        """Whether f >= 0 everywhere; None if that is still open.

        A minimum within round-off of 0 is settled in rational arithmetic, or stays open.
        """
        if self.bound >= 0:
            return True
        if verified_pair(self.form.normalized, *self.pairs[0]).is_negative:
            return False
        if self.form.origin.is_rounded or not meets(0.0, self.bound, self.form.scale):
            return None
        try:
            return exact_sign(self, Deadline(SECONDS_FOR_A_SIGN))
        except (CertificateError, LimitError):
            return None

    @cached_property
    def y(self) -> Vector:
        """The moments y*, ordered by (i, j, k, l) with i <= j and k <= l."""
        entries = self.matrix.ravel()
        _, moment = distinct_rows(Level(self.form.dims).entry_words)
        return np.bincount(moment, entries) / np.bincount(moment)

    @property
    def gamma(self) -> float:
        """The dual's γ, which is the bound."""
        return self.bound

    @cached_property
    def gram(self) -> Matrix:
        """The dual's Gram matrix S ⪰ 0: f - γ‖a⊗b‖² = (a⊗b)ᵀS(a⊗b), at level (1, 1)."""
        if self.solved_gram is not None:
            return self.solved_gram
        B = self.form.matrix
        if self.form.is_built_of_squares and self.bound == 0:
            return B
        N = best_correction(self.form.normalized, self.pairs[0]).dense() * self.form.scale
        best = max(B + N, B, key=lambda A: np.linalg.eigvalsh(A)[0])
        return best - self.bound * np.eye(len(B))

    def certify(self, bound: Any = None, *, time_limit: float = DEFAULT_SECONDS) -> Certificate:
        """Prove a bound at this level in rational arithmetic, by default just below `bound`.

        The certificate's `enclosure` is a rational interval around the minimum. For a completion
        model with rational data, it states the observed entries in place of f.
        """
        return certify_form(self, exact_bound(bound), Deadline(time_limit))

    def _fields(self) -> dict[str, Any]:
        tested = {"separability": self.decided.to_dict()} if self.decided else {}
        return self._named("bound", "value", "tight", "rank", "route", "level", "pairs") | tested

    def verdict(self) -> str:
        """Say in one line what was shown."""
        word = "tight" if self.isolated else self.status
        separable = f" ({self.decided.finding})" if self.decided else ""
        return (
            f"{word}: p* >= {bound_text(self.bound, digits=8)}, best f {self.value:.8g}, "
            f"rank {self.rank}{separable}, route {self.route}"
        )

    def _headline(self) -> str:
        return f"Relaxation of level {self.level}, {self.verdict()}"

    @property
    def _pairs_in_words(self) -> str:
        if not self.tight:
            return f"{counted(len(self.pairs), 'best pair')}, not shown to be optimal"
        if self.isolated:
            return "the only minimizer, up to signs"
        rest = "they seem to form a continuum" if self.other_minimizer else "there may be others"
        return f"{counted(len(self.pairs), 'minimizer')} found; {rest}"

    def _rows(self) -> Rows:
        rows = [("pairs", self._pairs_in_words)]
        rows += [("", f"a = {vector_text(a)}, b = {vector_text(b)}") for a, b in self.pairs[:4]]
        return [*rows, ("reason", self.reason)]
