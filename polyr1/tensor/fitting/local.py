"""Local least squares: alternating least squares, finished by damped Gauss-Newton steps.

A sweep fits each factor once, with the others held fixed.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import islice
from typing import Protocol, TypeVar

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import cg, splu

from polyr1.support.arrays import EPSILON, Vector
from polyr1.tensor.data.factors import Fit
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.data.pattern import Pattern

MAX_STEPS = 100
CONVERGED = 1e-12  # the relative fall of the squared error at which a fit is final
PROGRESSING = 0.02  # and the one below which further sweeps are not worth their time
SETTLING = 3  # plain sweeps, before over-relaxation begins
OVERSHOOT = 0.2  # successive over-relaxation, which about halves the number of sweeps
SLOW = 0.8  # if the falls shrink by no more than this factor, Gauss-Newton steps do better
CANCELED = 1e-10  # of the data's energy: a smaller error is lost in a difference of sums


def sweeps_from(
    pattern: Pattern, u: Vector, ridge: float = 0.0, overshoot: float = 0.0
) -> Iterator[tuple[Vector, float, float]]:
    """Fit each factor in turn, with the others held fixed, again and again.

    Each sweep yields the factors, and the squared error and its decrease without over-relaxation.
    The ridge, relative to the mean slice, keeps weakly observed entries from running away.
    """
    u, w, v = u.copy(), pattern.weights, pattern.values
    at_edges, is_weighted = [u.take(nodes) for nodes in pattern.edges], bool((w != 1).any())
    while True:
        fall = 0.0
        for mode, (nodes, span) in enumerate(zip(pattern.edges, pattern.spans)):
            others = reduce(np.multiply, at_edges[:mode] + at_edges[mode + 1 :])
            weighted = w * others if is_weighted else others
            mass = np.bincount(nodes, weighted * others, span.stop)[span]
            overlap = np.bincount(nodes, weighted * v, span.stop)[span]
            if ridge:
                mass += ridge * mass.mean()
            best = np.divide(overlap, mass, out=u[span].copy(), where=mass > 0)
            fall += mass @ (best - u[span]) ** 2
            u[span] = best + overshoot * (best - u[span])
            at_edges[mode] = u.take(nodes)
        error = pattern.energy - overlap @ best
        if error < CANCELED * pattern.energy:
            error = w @ (v - others * at_edges[-1]) ** 2
        yield u, float(error), fall


def alternate(pattern: Pattern, u: Vector, sweeps: int, ridge: float = 0.0) -> Vector:
    """Run alternating least squares for at most this many sweeps, while they make progress."""
    fit, previous = u, np.inf
    for fit, error, _ in islice(sweeps_from(pattern, u, ridge), sweeps):
        if not ridge and not error < (1 - PROGRESSING) * previous:
            return fit
        previous = error
    return fit


def swept_to_the_end(pattern: Pattern, u: Vector) -> Vector | None:
    """Return the local fit if sweeps alone reach it quickly, as on a well-sampled tensor."""
    floor, previous = (8 * EPSILON) ** 2 * pattern.energy, np.inf
    sweeps = sweeps_from(pattern, alternate(pattern, u, SETTLING), overshoot=OVERSHOOT)
    for fit, error, fall in sweeps:
        if fall <= CONVERGED * error + floor:
            return fit
        if not fall < SLOW * previous:
            break
        previous = fall
    return None


def refined(pattern: Pattern, u: Vector, steps: int = MAX_STEPS) -> Vector:
    """Return the local least-squares fit that Gauss-Newton steps reach from u."""
    return gauss_newton(RankOneFit(pattern), u, steps=steps, damping=1e-4, converged=CONVERGED)


def local_fit(pattern: Pattern, u: Vector, steps: int = MAX_STEPS) -> Vector:
    """Return the local fit from u: by sweeps if they converge quickly, else by Gauss-Newton."""
    swept = swept_to_the_end(pattern, u)
    return refined(pattern, u, steps) if swept is None else swept


def refitted(fit: Fit, data: PartialTensor) -> Fit:
    """Return the local least-squares fit to similar data of the same shape."""
    pattern = Pattern.of(data)
    return Fit(data, pattern.split(local_fit(pattern, pattern.join(list(fit.factors)))))


class RankOneFit:
    """Least squares in the stacked factors u."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, self.roots = pattern, np.sqrt(pattern.weights)
        self.target = self.roots * pattern.values

    def residuals(self, u: Vector) -> Vector:
        return self.roots * (self.pattern.values - self.pattern.fitted(u))

    def jacobian(self, u: Vector) -> sparse.csr_array:
        return self.pattern.jacobian(u)

    def scales(self, diagonal: Vector) -> Vector:
        return np.where(diagonal > 0, diagonal, 1.0)

    def moved(self, u: Vector, step: Vector) -> Vector:
        """Take the step and then one sweep, which corrects for the curvature of the model."""
        return alternate(self.pattern, u + step, 1)


# ---- Damped Gauss-Newton steps (Levenberg-Marquardt), for a fit of any rank ----

MAX_DAMPING, MIN_DAMPING = 1e6, 1e-12

State = TypeVar("State")


class LeastSquares(Protocol[State]):
    """A nonlinear least-squares problem, with the weights already in its residuals."""

    target: Vector

    def residuals(self, x: State, /) -> Vector:
        """Return the target less the fitted values."""

    def jacobian(self, x: State, /) -> sparse.csr_array:
        """Return the derivatives of the fitted values."""

    def scales(self, diagonal: Vector, /) -> Vector:
        """Return how strongly to damp each unknown, given the diagonal of JᵀJ."""

    def moved(self, x: State, step: Vector, /) -> State:
        """Return the point that a step leads to."""


def gauss_newton(
    problem: LeastSquares[State],
    x: State,
    *,
    steps: int,
    damping: float,
    converged: float,
    stop: Callable[[], bool] = lambda: False,
) -> State:
    """Take steps until the squared error falls by less than the share `converged`."""
    floor = (4 * EPSILON) ** 2 * (problem.target @ problem.target)
    r = problem.residuals(x)
    for _ in range(steps):
        if not floor < (error := r @ r) < np.inf or stop():
            break
        J = problem.jacobian(x)
        normal, gradient = J.T @ J, J.T @ r
        ridge = sparse.diags_array(problem.scales(normal.diagonal()))
        while True:
            step = normal_solver(normal + damping * ridge, 1e-4)(gradient)
            if not gradient @ step > converged * error / 100 or damping > MAX_DAMPING:
                return x
            r = problem.residuals(trial := problem.moved(x, step))
            if r @ r < error:
                break
            damping *= 10
        x, damping = trial, max(damping / 10, MIN_DAMPING)
        if error - r @ r < converged * error:
            break
    return x


# ---- Sparse normal equations ----

MAX_DENSE_SIDE = 800
MAX_ENVELOPE_FLOPS = 3e8


def normal_solver(
    A: sparse.csr_array, accuracy: float, max_dense_side: int = MAX_DENSE_SIDE
) -> Callable[[Vector], Vector]:
    """Return a solver for the positive definite A.

    Small and banded matrices are factored. The others are well connected, which is when
    conjugate gradients converge fast.
    """
    scale = 1 / np.sqrt(A.diagonal())
    A = sparse.csr_array(A * scale * scale[:, None])
    solve: Callable[[Vector], Vector]
    if A.shape[0] <= max_dense_side:
        factors = linalg.lu_factor(A.toarray(), overwrite_a=True, check_finite=False)
        solve = partial(linalg.lu_solve, factors, check_finite=False)
    elif _envelope_flops(A) <= MAX_ENVELOPE_FLOPS:
        solve = splu(sparse.csc_matrix(A), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve
    else:

        def solve(b: Vector) -> Vector:
            return cg(A, b, rtol=accuracy, maxiter=int(-60 * np.log10(accuracy)))[0]

    return lambda b: scale * solve(scale * b)


def _envelope_flops(A: sparse.csr_array) -> float:
    place = np.argsort(reverse_cuthill_mckee(sparse.csr_matrix(A), symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[A.indices], A.indptr[:-1])
    return float(np.sum(widths.astype(float) ** 2))
