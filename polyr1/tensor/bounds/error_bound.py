"""The bound in the user's units, the evidence for it, and when it makes a fit optimal."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import EPSILON, Array, Vector, distinct_rows, norm
from polyr1.support.display import Rows, bound_text, counted
from polyr1.support.results import BaseResult
from polyr1.tensor.bounds.box import EntryBox
from polyr1.tensor.bounds.by_logarithms import LogarithmStep
from polyr1.tensor.bounds.by_minors import MinorStep, half_matrix
from polyr1.tensor.bounds.search import BoundNode, BoundSearch
from polyr1.tensor.data.factors import Fit
from polyr1.tensor.data.pattern import Pattern

RELATIVE_GAP = 1e-6
ABSOLUTE_GAP = 1e-12  # of the data's norm: an error this small may be round-off
UNDERFLOW = 1e-150  # of the largest value; the square of anything smaller underflows


@dataclass(frozen=True, eq=False, repr=False)
class ErrorBound(BaseResult):
    """The evidence for a bound on the error.

    Attributes:
        bound: No rank-1 tensor has a smaller error.
        indices: The distinct observed entries, which the other fields number.
        minors: Rows (p, q, r, s) with x[p]·x[q] = x[r]·x[s] for every rank-1 tensor x. There are
            none if that route did not serve.
        multipliers: One λ for each minor.
        proof, u: For the prover: the steps, and the factors around which they were taken.
    """

    bound: float
    indices: Array
    minors: Array
    multipliers: Vector
    proof: BoundNode
    u: Vector

    @property
    def status(self) -> str:
        """Always "bound". Whether it meets a fit's error is for `Completion.optimal` to say."""
        return "bound"

    @property
    def reason(self) -> str:
        """Why a higher bound may hold, or nothing."""
        if self.proof.is_closed:
            return ""
        return "the search ended with a gap, so a higher bound may hold"

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """H, with λ at (p, q) and -λ at (r, s), symmetrically.

        With the entries' weights added to its diagonal (or I, without weights) it is definite.
        """
        half = sparse.csr_array(half_matrix(self.minors, self.multipliers, len(self.indices)))
        return sparse.csr_array(half + half.T)

    @property
    def routes(self) -> tuple[str, ...]:
        """Which of "minors", "logarithms" and "branching" served."""
        served = len(self.minors), self._kept, self.proof.parts
        return tuple(
            name for name, did in zip(("minors", "logarithms", "branching"), served) if did
        )

    @property
    def _kept(self) -> int:
        steps = [step for region in self.proof.walk() for step in region.steps]
        return max((len(s.kept) for s in steps if isinstance(s, LogarithmStep)), default=0)

    def _fields(self) -> dict[str, Any]:
        return self._named("bound", "routes")

    def _headline(self) -> str:
        return f"No rank-1 tensor has an error below {bound_text(self.bound, digits=8)}"

    def _rows(self) -> Rows:
        entries = counted(len(self.indices), "entry", "entries")
        texts = {
            "minors": f"{counted(len(self.minors), 'minor')} on {entries}",
            "logarithms": f"those of {self._kept:,} of the {entries}",
            "branching": counted(sum(not region.parts for region in self.proof.walk()), "case"),
        }
        plain = "the scatter of repeated measurements" if self.bound else "a norm is never negative"
        return [(route, texts[route]) for route in self.routes] or [("from", plain)]


def meets(fit: Fit, bound: float) -> bool:
    """Return whether a fit's error meets a bound, but for round-off.

    Round-off in large entries does not excuse a poor fit to small ones. So the error must also
    meet the bound when each residual is reduced by only a small share of its own entry.
    """
    if not fit.error * (1 - RELATIVE_GAP) <= bound + ABSOLUTE_GAP * fit.data_norm < np.inf:
        return False
    sizes = np.abs(fit.tensor.values)
    sizes = np.maximum(sizes, sizes[sizes > 0].min(initial=sizes.max()))  # 0 counts as the least
    rest = np.maximum(0, np.abs(fit.tensor.values - fit.fitted) - RELATIVE_GAP * sizes)
    return norm(np.sqrt(fit.tensor.weight_vector) * rest) * (1 - RELATIVE_GAP) <= bound


def error_bound(
    fit: Fit, pattern: Pattern, u: Vector, support: tuple[Array, ...], solver: Solver | None = None
) -> ErrorBound:
    """Bound the error around the least-squares factors u; a solver may choose the multipliers."""
    proof = BoundNode(EntryBox.around(pattern, 0.0))
    if not meets(fit, _in_users_units(fit, pattern, 0.0)):
        search = BoundSearch(pattern, u)
        if 0 < search.box.ceiling < np.inf:
            proof = search.run()
            if solver and not proof.is_closed:
                proof = max(proof, search.run(solver), key=lambda region: region.bound)
    steps = [step for step in proof.steps if isinstance(step, MinorStep)]
    return ErrorBound(
        _in_users_units(fit, pattern, proof.bound),
        np.column_stack([used[place] for used, place in zip(support, pattern.indices.T)]),
        steps[-1].minors if steps else np.zeros((0, 4), dtype=int),
        steps[-1].multipliers * pattern.weight_unit if steps else np.zeros(0),
        proof,
        u,
    )


def _in_users_units(fit: Fit, pattern: Pattern, squared: float) -> float:
    """Turn a bound on the pattern's squared error into one on the tensor's error.

    Scaling the data and merging its repeats rounds it. An error is a norm, so it moves no further
    than the values do.
    """
    count, repeats = len(fit.tensor), 1
    if count > len(pattern.values):
        repeats = int(np.bincount(distinct_rows(fit.tensor.indices)[1]).max())
    size = np.sqrt(pattern.weights @ pattern.values**2 + pattern.scatter)
    bound = np.sqrt(squared + pattern.scatter) * (1 - EPSILON * (count + 16))
    bound -= 2 * EPSILON * (repeats + 4) * size + UNDERFLOW * count
    return max(0.0, float(pattern.unit * (np.sqrt(pattern.weight_unit) * bound)))
