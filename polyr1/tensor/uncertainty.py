"""Standard errors by the delta method, and a test of whether the residuals look like noise."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from polyr1.errors import LimitError
from polyr1.support.arrays import Array, Matrix, Vector
from polyr1.support.options import worded
from polyr1.tensor.data.pattern import Pattern, incidence, slopes
from polyr1.tensor.fitting.joint import JointFit
from polyr1.tensor.fitting.local import alternate, normal_solver
from polyr1.tensor.fitting.starts import annealed

MAX_COVARIANCE_ENTRIES = 36_000_000
MAX_SEPARATE_SOLVES = 2_000
RIDGE = 1e-14
NEAR = 0.05  # below this relative error, the data is near rank 1 whatever the residuals look like
FAR = 0.6  # and above this one, it is far
FEW_ENTRIES = 1_000
NOISE_DROP = 6  # in variance; a second term that only fits noise stays well below this


class Sensitivity:
    """The linearized fit: a prediction with gradient g has the variance σ²·gᵀ(JᵀJ)⁻¹g."""

    def __init__(self, pattern: Pattern, u: Vector, parameters: Array) -> None:
        self.u, self.parameters = np.append(u, 0.0), parameters
        J = pattern.jacobian(u)[:, parameters]
        diagonal = (J * J).sum(axis=0)
        self.normal = J.T @ J + sparse.diags_array(np.where(diagonal > 0, RIDGE * diagonal, 1))
        modes = pattern.modes[parameters]
        self.is_long = modes == np.bincount(modes, minlength=1).argmax()
        self.is_dense = np.sum(~self.is_long) * len(parameters) <= MAX_COVARIANCE_ENTRIES

    @cached_property
    def _covariance(self) -> tuple[Vector, Matrix]:
        """The diagonal of (JᵀJ)⁻¹, and its columns outside the longest mode; both end in zeros.

        Within one mode JᵀJ is diagonal, so only its Schur complement has to be inverted.
        """
        long, rest = np.flatnonzero(self.is_long), np.flatnonzero(~self.is_long)
        sizes = np.sqrt(self.normal.diagonal())
        N = sparse.csr_array(self.normal / sizes / sizes[:, None])
        B = N[long][:, rest]
        columns, diagonal = np.zeros((len(sizes), len(rest))), np.ones(len(sizes))
        columns[rest] = np.linalg.inv((N[rest][:, rest] - B.T @ B).toarray())
        columns[long] = -(B @ columns[rest])
        diagonal[rest] = columns[rest].diagonal()
        diagonal[long] -= (B * columns[long]).sum(axis=1)
        columns /= np.outer(sizes, sizes[rest])
        return np.pad(diagonal / sizes**2, (0, 1)), np.pad(columns, (0, 1))

    def gains(self, edges: Array) -> Vector:
        """Return the standard error of each entry for noise of size 1."""
        g = slopes(self.u, edges)
        if self.is_dense:
            diagonal, columns = self._covariance
            row, column = np.full((2, len(self.u)), -1)
            row[self.parameters] = np.arange(len(self.parameters))
            column[self.parameters[~self.is_long]] = np.arange(np.sum(~self.is_long))
            variances = np.sum(g**2 * diagonal[row[edges]], axis=0)
            for (s, i), (t, j) in combinations(zip(g, edges), 2):
                either = np.where(
                    column[j] < 0, columns[row[j], column[i]], columns[row[i], column[j]]
                )
                variances += 2 * s * t * either
        elif edges.shape[1] <= MAX_SEPARATE_SOLVES:
            solve = normal_solver(self.normal, 1e-8)
            rows = incidence(edges, len(self.u), g)[:, self.parameters]
            dense = (rows[[k]].toarray()[0] for k in range(edges.shape[1]))
            variances = np.array([row @ solve(row) for row in dense])
        else:
            raise LimitError(
                "with several very long modes, standard errors come at most "
                f"{MAX_SEPARATE_SOLVES:,} at a time; name fewer entries"
                + worded("", " with --at or --entries")
            )
        return np.sqrt(np.maximum(variances, 0))

    def quick_gains(self, edges: Array) -> Vector:
        """Return `gains`, or where those are slow, what they would be for a diagonal JᵀJ."""
        if self.is_dense:
            return self.gains(edges)
        variances = np.zeros(len(self.u))
        variances[self.parameters] = 1 / self.normal.diagonal()
        return np.sqrt(np.sum(slopes(self.u, edges) ** 2 * variances[edges], axis=0))


def is_far_from_rank_one(pattern: Pattern, u: Vector) -> bool:
    """Return whether the residuals are large, or contain a second term that noise would not.

    The same residuals with random signs show how much of mere noise a second term can explain.
    """
    residuals = pattern.values - pattern.fitted(u)
    total = pattern.weights @ residuals**2
    if not total > NEAR**2 * (energy := pattern.energy):
        return False

    def unexplained(values: Vector) -> float:
        rest = replace(pattern, values=values)
        with np.errstate(all="ignore"):
            return float(rest.squared_errors(alternate(rest, annealed(rest), 5)).sum() / total)

    if total > FAR**2 * energy or _two_terms_fit_far_better(pattern, u, total / energy):
        return True
    signs = np.random.default_rng(0).choice([-1, 1], (3, len(residuals)))
    chance = min(unexplained(flip * residuals) for flip in signs)
    return 1 - unexplained(residuals) > 0.05 + min(2 * (1 - chance), 1 - chance / 3)


def _two_terms_fit_far_better(pattern: Pattern, u: Vector, share: float) -> bool:
    """Compare the noise at ranks 1 and 2. In a small table, fitting the residuals misses a term."""
    count, unknowns = len(pattern.values), pattern.size - pattern.order + 1
    if not 2 * unknowns + max(10, unknowns) <= count <= FEW_ENTRIES:
        return False
    joint, rng = JointFit(pattern.as_tensor()), np.random.default_rng(0)
    start = [
        np.column_stack([v, 0.1 * rng.normal(size=len(v))]) for v in np.split(u, pattern.starts[1:])
    ]
    with np.errstate(all="ignore"):
        error = joint.error(joint.converged(start))
    return share / (count - unknowns) > NOISE_DROP * error**2 / (count - 2 * unknowns)
