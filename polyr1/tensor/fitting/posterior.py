"""Variational Bayes for a sum of rank-1 terms (compare Zhao, Zhang and Cichocki, 2015).

The entries of each column of each factor are taken as draws from one normal distribution, whose
mean and variance are learned. A slice with few observations therefore stays near the typical one,
and a term that only fits noise fades away. The variance of the noise is learned too, as a power of
the value's size.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from polyr1.support.arrays import Array, Matrix, Vector
from polyr1.tensor.data.factors import outer_at
from polyr1.tensor.fitting.joint import UNLIKE, Factors, Rescaled, balanced, solve_rows

POWERS = 0, 0.5, 1  # of the value, in the noise's variance; higher ones neglect the large values
EVIDENT = 2.0  # the gain in log-likelihood that one more learned number has to bring
ROUND = 10  # sweeps between updates of the noise's law, the terms and the evidence
WARM_UP = 3  # sweeps before the prior is first learned
STALLED = 2e-4  # the gain of a round in log-likelihood, for each entry, at which a fit is final
FADED = 1e-2  # a term's sum of squares, in variances of the noise, below which it is dropped
FLOOR = 1e-13  # relative variances below this are lost to round-off
CHUNK = 2_000_000  # numbers held at once


class Posterior:
    """A normal distribution for each row of each factor, in the units of `joint`."""

    def __init__(self, joint: Rescaled, means: Factors, noise: float | None = None) -> None:
        self.joint, self.means = joint, balanced(means)
        self.covariances = [np.zeros((*M.shape, self.rank)) for M in self.means]
        self.weights, self.power = joint.roots**2, 0.0
        self._least_noise = FLOOR * (np.mean(joint.target**2) or 1.0)
        if noise is None:
            noise = float(np.mean(joint.residuals(self.means) ** 2))
        self.noise = max(noise, self._least_noise)  # the variance of an entry of weight 1
        self.centers = [M.mean(axis=0) for M in self.means]
        self.spreads = [np.full(self.rank, np.mean(M**2) or 1.0) for M in self.means]

    @classmethod
    def around(cls, joint: Rescaled, means: Factors) -> Posterior:
        """Return the posterior that has these means, by learning all the rest."""
        posterior = cls(joint, means)
        for _ in range(2):
            for _ in range(ROUND // 2):
                posterior._sweep(moves=False)
            posterior._reweigh()
        return posterior

    @property
    def rank(self) -> int:
        return int(self.means[0].shape[1])

    @property
    def evidence(self) -> float:
        """The evidence lower bound (ELBO), less a penalty for each term and each unit."""
        joint, mode = self.joint, self.joint.varied_mode
        fit = np.sum(
            np.log(self.weights / self.noise) - 2 * np.log(joint.units(joint.tensor.indices))
        )
        narrowing = sum(
            np.linalg.slogdet(C / np.sqrt(np.outer(v, v)))[1].sum()
            for C, v in zip(self.covariances, self.spreads)
        )
        total = (fit + narrowing) / 2 - EVIDENT * self.rank * len(self.means)
        if mode is not None:
            total -= EVIDENT * joint.tensor.shape[mode] + UNLIKE * len(joint.tensor)
        return float(np.nan_to_num(total, nan=-np.inf))

    def settled(self, rounds: int) -> Posterior:
        """Update the factors, their priors and the noise in turn, while the evidence grows."""
        for _ in range(WARM_UP):
            self._sweep(learns=False)
        before = -np.inf
        for _ in range(rounds):
            for _ in range(ROUND):
                if self.joint.must_stop():
                    return self
                self._sweep()
            self._drop_faded_terms()
            self._reweigh()
            if (now := self.evidence) < before + STALLED * len(self.weights):
                break
            before = now
        return self

    def predictions(self, indices: Array) -> Vector:
        """Return the model's value at each index, in the data's units."""
        return self.joint.units(indices) * outer_at(self.means, indices).sum(axis=1)

    def variances(self, indices: Array) -> Vector:
        """Return the variance of the model's value at each index."""
        moments = [self._moments(mode) for mode in range(len(self.means))]
        pieces = np.array_split(indices, 1 + len(indices) * self.rank**2 // CHUNK)
        squares = np.concatenate([outer_at(moments, piece).sum(axis=1) for piece in pieces])
        return np.maximum(squares - outer_at(self.means, indices).sum(axis=1) ** 2, 0)

    def standard_errors(self, indices: Array) -> Vector:
        """Return the standard deviation of each prediction, in the data's units."""
        return self.joint.units(indices) * np.sqrt(self.variances(indices))

    def gains(self, indices: Array, fit: Posterior) -> Vector:
        """Return the standard errors of `fit`, in units of the noise that this posterior finds.

        Fits to parts of the same data can differ widely on the noise, so all use this one's.
        """
        units = self.joint.units(indices)
        sizes = self._sizes(fit.predictions(indices) / units) ** self.power
        noises = units * np.sqrt(self.noise * sizes / np.median(self.joint.roots**2))
        return fit.standard_errors(indices) / noises

    def _sweep(self, moves: bool = True, learns: bool = True) -> None:
        """Update each factor with the others held fixed, and then the noise."""
        weighted = self.weights * self._values
        for mode, unfolding in enumerate(self.joint.unfoldings):
            others = [m for m in range(len(self.means)) if m != mode]
            grams = unfolding.sums(self.weights, [self._moments(m) for m in others])
            grams = grams.reshape(-1, self.rank, self.rank)
            overlaps = unfolding.sums(weighted, [self.means[m] for m in others])
            precisions = grams / self.noise + np.diag(1 / self.spreads[mode])
            self.covariances[mode] = C = _inverses(precisions)
            if moves:
                pulls = overlaps / self.noise + self.centers[mode] / self.spreads[mode]
                self.means[mode] = (
                    solve_rows(precisions, pulls, nonnegative=True)
                    if self.joint.nonnegative
                    else (C @ pulls[..., None])[..., 0]
                )
            if learns:
                self._learn_prior(mode)
        if learns:
            squares = grams.ravel() @ self._moments(-1).ravel()
            missed = weighted @ self._values - 2 * np.vdot(overlaps, self.means[-1]) + squares
            self.noise = max(float(missed) / len(weighted), self._least_noise)

    def _learn_prior(self, mode: int) -> None:
        M = self.means[mode]
        self.centers[mode] = center = M.sum(axis=0) / len(M)
        scatter = ((M - center) ** 2).sum(axis=0) + np.einsum("nrr->r", self.covariances[mode])
        self.spreads[mode] = scatter / len(M) + FLOOR * center**2

    def _reweigh(self) -> None:
        """Choose how the noise grows with the value. It levels off below the typical size."""
        indices, given = self.joint.tensor.indices, self.joint.roots**2
        fitted = outer_at(self.means, indices).sum(axis=1)
        missed = (self._values - fitted) ** 2 + self.variances(indices) + self._least_noise
        sizes = self._sizes(fitted)

        def likelihood(power: float) -> float:
            weights = given / sizes**power
            return float(np.log(weights / (weights @ missed)).sum()) / 2 - EVIDENT * (power > 0)

        self.power = max(POWERS, key=likelihood)
        self.weights = given / sizes**self.power
        self.noise = float(np.mean(self.weights * missed))

    def _sizes(self, fitted: Vector) -> Vector:
        return 1 + np.abs(fitted) / (math.sqrt(np.mean(self._values**2)) or 1.0)

    def _drop_faded_terms(self) -> None:
        sizes = self.weights @ outer_at(self.means, self.joint.tensor.indices) ** 2
        kept = np.flatnonzero(
            (sizes > FADED * self.noise) | (np.arange(self.rank) == sizes.argmax())
        )
        self.means = [M[:, kept] for M in self.means]
        self.covariances = [C[:, kept][:, :, kept] for C in self.covariances]
        self.centers = [center[kept] for center in self.centers]
        self.spreads = [spread[kept] for spread in self.spreads]

    def _moments(self, mode: int) -> Matrix:
        """Return the expected outer product of each row with itself, flattened."""
        M = self.means[mode]
        return (self.covariances[mode] + M[:, :, None] * M[:, None, :]).reshape(len(M), -1)

    @cached_property
    def _values(self) -> Vector:
        return self.joint.tensor.values / self.joint.unit


def _inverses(matrices: Array) -> Array:
    """Invert semidefinite matrices, which round-off may have made singular."""
    return np.linalg.inv(matrices * (1 + FLOOR * np.eye(matrices.shape[1])))
