"""Polishing a candidate into a local minimizer."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from polyr1.algebra import monomials
from polyr1.algebra.derivatives import Functions, Ratio, Spectrum
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.scaling import Scaled
from polyr1.sdp.linear import solve_linear
from polyr1.sdp.presolve import independent_rows
from polyr1.support.arrays import EPSILON, Array, Vector
from polyr1.support.resources import Deadline, quiet

ACTIVE = 1e-7  # in scaled units, the distance within which a constraint counts as active
NEWTON_STEPS = 40
SPARE_CALLS, CALLS_PER_STEP = 50, 3  # of f; a sound step of SLSQP takes one or two
DIFFERENT = 0.1  # in scaled units, how far apart two points differ in a variable
STIFFNESSES = 10.0, 1e2, 1e3, 1e4, 1e5


class Polisher:
    """Local optimization on a scaled problem. It proposes points and promises nothing."""

    def __init__(self, scaled: Scaled) -> None:
        problem = scaled.problem
        self.scaled, self.n, self.box = scaled, problem.count, scaled.box
        self.f = Ratio(problem.objective, problem.divisor, self.n)
        self.spectra = [Spectrum(G, self.n) for G in problem.matrices]
        self.g = Functions.of(problem.constraints, self.n)
        self.identity = np.eye(self.n) if self.g.is_small else sparse.eye_array(self.n)
        self.is_equality = np.arange(self.g.count) >= len(problem.inequalities)
        self.is_separate = all(
            len(g.variables) == 1 and g.degree <= 2 for g in problem.inequalities
        )

    def polish(self, start: Vector, deadline: Deadline) -> list[Vector]:
        """Return points near a local minimizer, the most refined first."""
        if not np.isfinite(start).all():
            return []
        with quiet(), np.errstate(all="ignore"):
            rough = self._descend(start, deadline)
            rough = self._in_box(rough if np.isfinite(rough).all() else start)
            fine = rough if self.spectra else self._newton(rough)
            points = [self._restore(z) for z in (fine, start, rough)]
        return [z for z in points if np.isfinite(z).all()]

    def miss(self, z: Vector) -> float:
        """Return how far z is from meeting each constraint, to first order."""
        with np.errstate(all="ignore"):
            values, J, is_level = self._touching(z, 0.0)
            misses = np.where(is_level, np.abs(values), -values) / (abs(J).sum(axis=1) + ACTIVE)
        return float(np.nan_to_num(misses, nan=np.inf).max(initial=0))

    def active_inequalities(self, z: Vector) -> list[int]:
        rows = self._active(z, ACTIVE)[2]
        return rows[~self.is_equality[rows]].tolist()

    def inward(self, z: Vector) -> Vector:
        """Return a direction that enters the active inequalities and keeps the equalities."""
        _, J, is_level = self._touching(z, ACTIVE)
        J = J.toarray() if sparse.issparse(J) else J
        if not np.isfinite(J).all():
            return np.zeros(self.n)
        J = J / np.maximum(np.abs(J).sum(axis=1, keepdims=True), EPSILON)
        level, rising = J[is_level], J[~is_level]
        # Each inequality rises by its own amount up to 1, since some may be unable to.
        count = len(rising)
        A = np.block([[rising, -np.eye(count)], [level, np.zeros((len(level), count))]])
        rows = 0, np.where(np.arange(len(A)) < count, np.inf, 0)
        cost, lower, upper = np.repeat([[0, -1], [-10, 0], [10, 1]], [self.n, count], axis=1)
        if not count or not (vertex := solve_linear(1.0 * cost, A, rows, (lower, upper))):
            return np.zeros(self.n)
        return np.linalg.lstsq(J, J @ vertex.x[: self.n], rcond=None)[0]

    def _descend(self, z: Vector, deadline: Deadline) -> Vector:
        settings: dict[str, Any]
        if self.is_equality.sum() > self.n:  # SLSQP corrupts memory on these
            return self._penalized(z)
        if self.g.is_small or self.spectra:
            kinds = [("ineq", ~self.is_equality), ("eq", self._independent)]
            constraints = [
                {
                    "type": kind,
                    "fun": lambda z, rows=rows: self.g(z)[rows],
                    "jac": lambda z, rows=rows: self.g.slopes(z).reshape(-1, self.n)[rows],
                }
                for kind, rows in kinds
                if rows.any()
            ]
            constraints += [{"type": "ineq", "fun": s, "jac": s.jacobian} for s in self.spectra]
            return self._by_slsqp(z, constraints)
        if self.is_separate and not self.is_equality.any() and (self.box[0] <= self.box[1]).all():
            options = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 1000}
            settings = {
                "method": "L-BFGS-B",
                "bounds": optimize.Bounds(*self.box),
                "options": options,
            }
        else:
            upper = np.where(self.is_equality, 0, np.inf)
            settings = {
                "method": "trust-constr",
                "hess": self.f.hessian,
                "constraints": optimize.NonlinearConstraint(
                    self.g, 0 * self.is_equality, upper, self.g.jacobian, self.g.hessian
                ),
                "callback": lambda *_: deadline.passed,
                "options": {"maxiter": 200, "initial_barrier_parameter": 1e-5, "gtol": 1e-10},
            }
        try:
            return optimize.minimize(self.f, z, jac=self.f.gradient, **settings).x
        except (ValueError, np.linalg.LinAlgError):
            return z

    def _by_slsqp(self, z: Vector, constraints: list[dict[str, Any]]) -> Vector:
        """Give up once its line searches keep failing, as they do where no point is feasible."""
        path, calls = [z], itertools.count()

        def f(z: Vector) -> float:
            if next(calls) > SPARE_CALLS + CALLS_PER_STEP * len(path):
                raise ValueError("the search has stalled")
            return self.f(z)

        settings = {"jac": self.f.gradient, "constraints": constraints, "callback": path.append}
        options = {"ftol": 1e-14, "maxiter": 200}
        with suppress(ValueError, np.linalg.LinAlgError):
            return optimize.minimize(f, z, method="SLSQP", options=options, **settings).x
        return path[-1]

    @cached_property
    def _independent(self) -> Array:
        """Marks equalities whose gradients are independent at almost every point."""
        rows, generic = np.flatnonzero(self.is_equality), np.cos(np.arange(self.n) + 1.0)
        kept = independent_rows(sparse.csr_array(self.g.jacobian(generic)[rows]))
        return np.isin(np.arange(self.g.count), rows[kept])

    def _penalized(self, z: Vector) -> Vector:
        """Descend on an augmented Lagrangian, which takes any number of constraints."""
        weights, ceiling = np.zeros(self.g.count), np.where(self.is_equality, np.inf, 0)

        def merit(z: Vector, stiffness: float) -> tuple[float, Vector]:
            misses = np.minimum(self.g(z) - weights / stiffness, ceiling)
            slope = self.f.gradient(z) + stiffness * misses @ self.g.jacobian(z)
            return self.f(z) + stiffness * (misses @ misses) / 2, slope

        for stiffness in STIFFNESSES:
            z = optimize.minimize(merit, z, stiffness, "L-BFGS-B", True, options={"maxiter": 50}).x
            weights = -stiffness * np.minimum(self.g(z) - weights / stiffness, ceiling)
        return z

    def _in_box(self, z: Vector) -> Vector:
        return np.clip(z, *self.box) if (self.box[0] <= self.box[1]).all() else z

    def _active(self, z: Vector, margin: float) -> tuple[Vector, Any, Vector]:
        """Return the active constraints' values and gradients, and which they are."""
        values, J = self.g(z), self.g.jacobian(z)
        rows = np.flatnonzero(self.is_equality | (values < margin * abs(J).sum(axis=1)))
        return values[rows], J[rows], rows

    def _touching(self, z: Vector, margin: float) -> tuple[Vector, Any, Vector]:
        """Return `_active` with the matrix inequalities, and which of them must stay level."""
        values, J, rows = self._active(z, margin)
        is_level = self.is_equality[rows]
        for entries, slopes, is_diagonal in (s.active(z, ACTIVE) for s in self.spectra):
            values, is_level = np.append(values, entries), np.append(is_level, ~is_diagonal)
            J = (np.vstack if self.g.is_small else sparse.vstack)([J, slopes])
        return values, J, is_level

    def _newton(self, z: Vector) -> Vector:
        """Solve the first-order conditions on the active constraints, while the steps shrink."""
        _, J, rows = self._active(z, ACTIVE)
        weights, previous = np.zeros(self.g.count), np.inf
        weights[rows] = _solve(self.identity, J, self.f.gradient(z), np.zeros(len(rows)))[1]
        for _ in range(NEWTON_STEPS):
            H = self.f.hessian(z) - self.g.hessian(z, weights)
            J = self.g.jacobian(z)[rows]
            step, negated = _solve(H, J, -self.f.gradient(z), -self.g(z)[rows])
            size = np.abs(step).max()
            if not size < previous:
                break
            z, weights[rows], previous = z + step, -negated, size
            if size < 1e-12 * np.abs(z).max():
                break
        return z

    def _restore(self, z: Vector) -> Vector:
        """Project onto the violated constraints."""
        previous = np.inf
        for _ in range(NEWTON_STEPS if self.g.count or self.spectra else 0):
            values, J, _ = self._touching(z, 8 * EPSILON)
            sizes = abs(J).sum(axis=1)
            sizes = np.where(sizes > 0, sizes, 1.0)
            distance = np.abs(values / sizes).max(initial=0)
            if not 8 * EPSILON * max(1, np.abs(z).max()) < distance < 0.95 * previous:
                break
            z = z + _solve(self.identity, J / sizes[:, None], 0 * z, -values / sizes)[0]
            previous = distance
        return z


def _solve(H: Any, J: Any, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
    """Solve [[H, Jᵀ], [J, 0]], which may be singular."""
    n, rhs = len(top), np.concatenate([top, bottom])
    solution = np.full(len(rhs), np.nan)
    if isinstance(H, np.ndarray):
        K = np.zeros((len(rhs),) * 2)
        K[:n, :n], K[n:, :n], K[:n, n:] = H, J, J.T
        if np.isfinite(K).all() and np.isfinite(rhs).all():
            solution = np.linalg.lstsq(K, rhs, rcond=1e-14)[0]
    else:
        ridge = sparse.diags_array(np.where(np.arange(len(rhs)) < n, 1e-12, -1e-12))
        with suppress(RuntimeError):
            matrix = sparse.csc_matrix(sparse.bmat([[H, J.T], [J, None]]) + ridge)
            solution = splu(matrix).solve(rhs)
    return solution[:n], solution[n:]


def crossover(f: Polynomial, cliques: Sequence[Sequence[int]], points: Sequence[Vector]) -> Vector:
    """Return the first point, with each stretch replaced on which another has a lower f.

    A stretch is a connected set of variables on which two points differ. No term of f meets two
    stretches, so each is judged alone.
    """
    best = points[0]
    owners = np.repeat(np.arange(len(cliques)), [*map(len, cliques)])
    members = sparse.csc_array((np.ones(len(owners)), (owners, np.concatenate(cliques))))
    for other in points[1:]:
        differs = np.flatnonzero(np.abs(other - best) > DIFFERENT)
        count, labels = connected_components(members[:, differs].T @ members[:, differs])
        stretch = np.zeros(len(best) + 1, dtype=int)  # 0 is for the variables that stay
        stretch[differs] = labels + 1
        mixed = np.where(stretch[:-1] > 0, other, best)
        change = monomials.evaluate(f.words, mixed) - monomials.evaluate(f.words, best)
        gains = np.bincount(
            stretch[f.words].max(axis=1, initial=0), f.coefficients * change, count + 1
        )
        best = np.where(gains[stretch[:-1]] < 0, mixed, best)
    return best
