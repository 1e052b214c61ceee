"""Least squares in all the terms of a low-rank fit together, and its linearization."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from polyr1.support.arrays import EPSILON, Array, Matrix, Vector, distinct_rows, norm
from polyr1.tensor.data.factors import Fit, outer_at
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.fitting.local import gauss_newton

RIDGES = 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-6  # relative to the mean slice
SWEEPS = 4  # for each ridge
MAX_STEPS = 60
CONVERGED = 2e-9  # the relative fall of the squared error at which a fit is final
MAX_EXCHANGES = 8  # pivoting steps, which change the unknowns that are held at zero

Factors = list[Matrix]  # for each mode, a row for each slice and a column for each term


class JointFit:
    """Least squares on a tensor without empty slices, in units where the values are near 1."""

    def __init__(
        self,
        tensor: PartialTensor,
        nonnegative: bool = False,
        must_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self.tensor, self.unit = tensor, float(np.abs(tensor.values).max()) or 1.0
        self.roots = np.sqrt(tensor.weight_vector / tensor.weight_vector.max())
        self.target = self.roots * tensor.values / self.unit
        self.nonnegative, self.must_stop = nonnegative, must_stop

    def scaled(self, matrices: Sequence[Matrix]) -> Factors:
        """Convert factors from the data's units to those of this fit."""
        return balanced([*matrices[:-1], matrices[-1] / self.unit])

    def unscaled(self, factors: Factors) -> Factors:
        """Return the terms in the data's units, largest first, and normalized."""
        *others, last = by_size(factors)
        return normalized(self.tensor, [*others, last * self.unit])

    def allowed(self, factors: Factors) -> Factors:
        """Return the factors, or their absolute values if the fit is nonnegative."""
        return [*map(np.abs, factors)] if self.nonnegative else factors

    def error(self, factors: Factors) -> float:
        """Return the relative error; infinite if the factors have run away."""
        share = norm(self.residuals(factors)) / (norm(self.target) or 1)
        return float(np.nan_to_num(share, nan=np.inf))

    def annealed(self, factors: Factors) -> Factors:
        """Run alternating least squares with a shrinking ridge penalty, for the sparse slices."""
        rank = factors[0].shape[1]
        for ridge in np.repeat(RIDGES, SWEEPS):
            if self.must_stop():
                break
            factors = balanced(factors)
            for mode, unfolding in enumerate(self.unfoldings):
                grams = self.grams(factors, mode)
                size = np.einsum("nrr->", grams) / (len(grams) * rank) or 1.0
                rhs = unfolding.sums(self.roots * self.target, factors[:mode] + factors[mode + 1 :])
                grams += ridge * size * np.eye(rank)
                factors[mode] = solve_rows(grams, rhs, self.nonnegative)
        return factors

    def grams(self, factors: Factors, mode: int) -> Array:
        """Return the block of JᵀJ for each slice of a mode."""
        others, rank = factors[:mode] + factors[mode + 1 :], factors[0].shape[1]
        squares = [(M[:, :, None] * M[:, None, :]).reshape(len(M), -1) for M in others]
        return self.unfoldings[mode].sums(self.roots**2, squares).reshape(-1, rank, rank)

    def converged(self, factors: Factors, fall: float = CONVERGED) -> Factors:
        """Return the local least-squares fit that Gauss-Newton steps reach."""
        start, stop = balanced(factors), self.must_stop
        return gauss_newton(self, start, steps=MAX_STEPS, damping=1e-3, converged=fall, stop=stop)

    def scales(self, diagonal: Vector) -> Vector:
        return np.full(len(diagonal), diagonal.mean() or 1.0)

    def moved(self, factors: Factors, step: Vector) -> Factors:
        stacked = np.vstack(factors) + step.reshape(-1, factors[0].shape[1])
        stacked = stacked.clip(0) if self.nonnegative else stacked
        return balanced(np.split(stacked, np.cumsum(self.tensor.shape)[:-1]))

    def jacobian(self, factors: Factors) -> sparse.csr_array:
        """Return the weighted gradients of the observed entries, by the unknowns that may move."""
        J = gradients(factors, self.tensor.indices)
        J.data *= np.repeat(self.roots, np.diff(J.indptr))
        if self.nonnegative:
            may_move = (np.vstack(factors).ravel() > 0) | (J.T @ self.residuals(factors) > 0)
            J.data *= may_move[J.indices]
        return J

    def residuals(self, factors: Factors) -> Vector:
        return self.target - self.roots * outer_at(factors, self.tensor.indices).sum(axis=1)

    @cached_property
    def unfoldings(self) -> list["Unfolding"]:
        return [Unfolding(self.tensor, mode) for mode in range(self.tensor.order)]


class Unfolding:
    """The observed entries as a sparse matrix: a row for each slice, a column for each fiber."""

    def __init__(self, tensor: PartialTensor, mode: int) -> None:
        slices = tensor.indices[:, mode]
        self._fibers, places = distinct_rows(np.delete(tensor.indices, mode, axis=1))
        self._order = np.argsort(slices, kind="stable")
        ends = np.cumsum([0, *np.bincount(slices)])
        self._matrix = sparse.csr_array((np.ones(len(slices)), places[self._order], ends))

    def sums(self, numbers: Vector, others: Sequence[Matrix]) -> Matrix:
        """Put `numbers` at the entries, and multiply by the Khatri-Rao product of `others`."""
        self._matrix.data = numbers[self._order]
        return self._matrix @ outer_at(others, self._fibers)


def solve_rows(A: Array, b: Matrix, nonnegative: bool) -> Matrix:
    """Minimize xᵀAx/2 - bᵀx for each definite A and its row of b, over all x or those >= 0.

    The nonnegative problem is solved by block principal pivoting.
    """
    x, is_free = np.linalg.solve(A, b[..., None]), np.ones((*b.shape, 1), dtype=bool)
    for _ in range(MAX_EXCHANGES if nonnegative else 0):
        should_be_free = np.where(is_free, x >= 0, A @ x < b[..., None])
        if (should_be_free == is_free).all():
            break
        is_free = should_be_free
        held = np.where(is_free & is_free.transpose(0, 2, 1), A, np.eye(b.shape[1]))
        x = np.linalg.solve(held, b[..., None] * is_free)
    return x[..., 0].clip(0) if nonnegative else x[..., 0]


def gradients(factors: Sequence[Matrix], indices: Array) -> sparse.csr_array:
    """Return a row for each entry, with its derivatives by the stacked factors."""
    rank, starts = factors[0].shape[1], np.cumsum([0, *map(len, factors)])
    data = np.hstack([others_at(factors, indices, mode) for mode in range(len(factors))])
    columns = ((indices + starts[:-1]) * rank)[:, :, None] + np.arange(rank)
    pointers = np.arange(len(indices) + 1) * data.shape[1]
    shape = len(indices), starts[-1] * rank
    return sparse.csr_array((data.ravel(), columns.ravel(), pointers), shape=shape)


def balanced(factors: Sequence[Matrix]) -> Factors:
    """Give all the factors of each term the same norm."""
    norms = np.array([np.linalg.norm(M, axis=0) for M in factors])
    common = np.prod(norms ** (1 / len(factors)), axis=0)
    return [M * common / np.where(size > 0, size, 1) for M, size in zip(factors, norms)]


def normalized(tensor: PartialTensor, factors: Factors) -> Factors:
    """Move the size of each term into its last factor."""
    terms = [Fit(tensor, term).normalized().factors for term in zip(*(M.T for M in factors))]
    return [np.column_stack(vectors) for vectors in zip(*terms)]


def by_size(factors: Factors) -> Factors:
    """Balance the terms, and put the largest first."""
    factors = balanced(factors)
    order = np.argsort(-np.linalg.norm(factors[0], axis=0), kind="stable")
    return [M[:, order] for M in factors]


def others_at(factors: Sequence[Matrix], indices: Array, mode: int) -> Matrix:
    """Return each entry's derivatives by its own row of one factor."""
    kept = [m for m in range(len(factors)) if m != mode]
    return outer_at([factors[m] for m in kept], indices[:, kept])


# ---- Rescaling the slices, which keeps the rank but changes how much each error counts ----

SMALLEST = 1e-60  # the least unit, relative to its mode's largest, so that no product underflows
LEVELING_SWEEPS = 8  # over the modes, which bring the sizes of the slices close enough
AMPLE = 5  # entries in the average slice, from which to learn its unit
UNLIKE = 0.1  # the gain in log-likelihood for each entry that separate units have to bring
NARROWEST = 1e-5  # the least spread, relative to the slice's mean, whose square is not round-off


class Rescaled(JointFit):
    """Least squares on the entries, each divided by the `scales` of its slices."""

    def __init__(
        self,
        tensor: PartialTensor,
        scales: Sequence[Vector],
        nonnegative: bool = False,
        must_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self._scales = [(s / s.max()).clip(SMALLEST) for s in scales]
        values = tensor.values / outer_at(self._scales, tensor.indices)
        super().__init__(tensor.with_values(values), nonnegative, must_stop)

    @property
    def varied_mode(self) -> int | None:
        """The first mode whose slices have different units, if there is one."""
        return next((mode for mode, s in enumerate(self._scales) if s.min() < 1), None)

    def units(self, indices: Array) -> Vector:
        """Return what a value of 1 stands for at each index."""
        return self.unit * outer_at(self._scales, indices)

    def adopted(self, factors: Factors, source: JointFit) -> Factors:
        """Convert factors from the units of another fit to those of this one."""
        return self.scaled(source.unscaled(factors))

    def scaled(self, matrices: Sequence[Matrix]) -> Factors:
        return super().scaled([M / s[:, None] for M, s in zip(matrices, self._scales)])

    def unscaled(self, factors: Factors) -> Factors:
        return super().unscaled([M * s[:, None] for M, s in zip(factors, self._scales)])


def leveling(tensor: PartialTensor) -> list[Vector]:
    """Return scales under which all slices have about the same size, so that none is overlooked."""
    is_sized = tensor.values != 0
    columns, logs = tensor.indices[is_sized].T, np.log(np.abs(tensor.values[is_sized]))
    shifts = [np.zeros(n) for n in tensor.shape]
    modes = [*range(tensor.order)]
    for mode in modes * LEVELING_SWEEPS:  # geometric means first: they cross many decades at once
        shift = _means(logs, columns[mode], tensor.shape[mode])
        shifts[mode], logs = shifts[mode] + shift, logs - shift[columns[mode]]
    for mode in modes * LEVELING_SWEEPS:
        squares = _means(np.exp(2 * logs.clip(max=300)), columns[mode], tensor.shape[mode])
        shift = np.log(np.where(squares > 0, squares, 1)) / 2
        shifts[mode], logs = shifts[mode] + shift, logs - shift[columns[mode]]
    return [np.exp(shift - shift.max()) for shift in shifts]


def spreads(tensor: PartialTensor, mode: int | None) -> list[Vector]:
    """Return scales that give each slice of one mode the same spread; None leaves all alone."""
    scales = [np.ones(n) for n in tensor.shape]
    if mode is not None and tensor.values.any():
        values, column = tensor.values / np.abs(tensor.values).max(), tensor.indices[:, mode]
        centers = _means(values, column, tensor.shape[mode])
        s = np.sqrt(_means((values - centers[column]) ** 2, column, len(centers)))
        sizes = np.abs(centers)
        is_constant = s <= len(values) * EPSILON * sizes
        s = np.where(is_constant, sizes, np.maximum(s, NARROWEST * sizes))
        scales[mode] = np.where(s > 0, s, s[s > 0].min())
    return scales


def plausible_scales(tensor: PartialTensor) -> list[list[Vector]]:
    """Return the scales under which the noise may be uniform.

    One choice is no scaling. If the slices of some mode differ much in spread, as columns in
    different units do, the other choice standardizes those slices.
    """
    choices = [spreads(tensor, m) for m, n in enumerate(tensor.shape) if len(tensor) >= AMPLE * n]
    logs = [np.log(outer_at(scales, tensor.indices)) for scales in choices]
    unlike = [
        k for k, x in enumerate(logs) if np.log(np.mean(np.exp(2 * x))) / 2 > x.mean() + UNLIKE
    ]
    best = sorted(unlike, key=lambda k: logs[k].mean())[:1]
    return [spreads(tensor, None), *(choices[k] for k in best)]


def _means(values: Vector, column: Array, count: int) -> Vector:
    return np.bincount(column, values, count) / np.bincount(column, minlength=count).clip(1)


# ---- What the Jacobian says: which entries are determined, and how accurately ----

MAX_ANALYZED = 3_000  # factor entries, for the dense analysis
NULL = 1e-11  # an eigenvalue of JᵀJ below this share of the largest is a free direction
STILL = 1e-6  # an entry that changes less than this along the free directions is fixed
CHUNK = 2_000


class Linearized:
    """The dense analysis of JᵀJ, for factors in the units of `joint`."""

    def __init__(self, joint: JointFit, factors: Factors) -> None:
        self.joint, self.factors = joint, factors

    @property
    def unknowns(self) -> int:
        """How many independent numbers the observations fix."""
        total, free = self._generic[1].shape
        return int(total - free)

    def determined(self, indices: Array) -> Array:
        """Return whether the pattern fixes each entry near a generic tensor of this rank."""
        factors, free = self._generic
        probes = free @ np.random.default_rng(0).normal(size=(free.shape[1], 2))
        return _norms(factors, indices, probes) < STILL

    def gains(self, indices: Array) -> Vector:
        """Return the standard error of each entry, for noise of size 1 in the heaviest entry."""
        return _norms(self.factors, indices, self._covariance_root)

    @cached_property
    def _generic(self) -> tuple[Factors, Matrix]:
        """Random factors, and the directions from them that change no observed entry."""
        rng = np.random.default_rng(0)
        factors = [
            rng.choice([-1, 1], M.shape) * rng.uniform(0.5, 1.5, M.shape) for M in self.factors
        ]
        J = gradients(factors, self.joint.tensor.indices)
        values, vectors = np.linalg.eigh((J.T @ J).toarray())
        return factors, vectors[:, values <= NULL * values[-1]]

    @cached_property
    def _covariance_root(self) -> Matrix:
        J = gradients(self.factors, self.joint.tensor.indices) * self.joint.roots[:, None]
        (values, vectors), free = np.linalg.eigh((J.T @ J).toarray()), self._generic[1].shape[1]
        return vectors[:, free:] / np.sqrt(np.maximum(values[free:], NULL * values[-1] or 1))


def slice_gains(joint: JointFit, factors: Factors, indices: Array) -> Vector:
    """Return `Linearized.gains` as if the slices were fitted one by one, at any size."""
    squares = np.zeros(len(indices))
    for mode in range(len(factors)):
        grams = joint.grams(factors, mode)
        ridge = NULL * (np.einsum("nrr->nr", grams).max() or 1.0) * np.eye(grams.shape[1])
        inverses, slopes = np.linalg.inv(grams + ridge), others_at(factors, indices, mode)
        for term, slope in enumerate(slopes.T):
            squares += slope * np.sum(inverses[indices[:, mode], term] * slopes, axis=1)
    return np.sqrt(squares.clip(0))


def _norms(factors: Sequence[Matrix], indices: Array, M: Matrix) -> Vector:
    """Return ‖gᵀM‖ for the gradient g of each entry."""
    chunks = (indices[start : start + CHUNK] for start in range(0, len(indices), CHUNK))
    return np.concatenate(
        [np.zeros(0), *(np.linalg.norm(gradients(factors, c) @ M, axis=1) for c in chunks)]
    )
