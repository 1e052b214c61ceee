"""Points of a statement's set at which to cut. They are guesses, which the gate checks."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from polyr1.algebra.derivatives import Functions
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.algebra.semi_infinite import Linear
from polyr1.moment.extraction import Moments, Truncations, gaussian_points
from polyr1.optimize.points.local import Polisher
from polyr1.optimize.points.rational import Exact, rational_point
from polyr1.sos.programs.program import Statement
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.resources import Deadline

RADII = 0.5, 1, 1, 1, 2, 4, 16, 2**8, 2**14, 2**22  # far points stand in for mass that escapes
STEPS = 2**-4, 2**-7, 2**-10, 2**-13  # to neighbors; their squares span the tolerances in use
GRID = 2**-32  # points are rounded to this, to keep their fractions short
INSIDE = 2**-27  # how far a point is moved past a boundary, so that the grid leaves it feasible
SWEEPS = 25  # of Newton steps over all constraints
STARTS, MAX_STARTS = 8, 30  # of local searches
ACCURACIES = 3e-5, 1e-8, 1e-12  # to which a solver, or a local search, may have located a point
KERNEL = 1e-4  # a relative eigenvalue below this counts as zero


@dataclass(frozen=True, eq=False)
class StatementMoments:
    """One statement's share of a moment solution: the moments of x up to an order, and L(vvᵀ)."""

    moments: Moments
    masses: Matrix
    order: int


class Sampler:
    """Draws points of a statement's set, in its scaling. A row is x and then v."""

    def __init__(self, statement: Statement, rng: np.random.Generator, deadline: Deadline) -> None:
        self.statement, self.rng, self.deadline = statement, rng, deadline
        self.n, self.width = statement.count, statement.count + statement.side
        self.is_point = not self.width

    def spread(self, count: int) -> Matrix:
        """Return points from all over the set, with short coordinates."""
        if self.is_point:
            return np.zeros((1, 0))
        z = np.round(self.rng.uniform(-64, 64, size=(count, self.width))) / 64
        z[:, : self.n] *= self.rng.choice(RADII, size=(count, 1))
        count = min(count // 4, 3 ** min(self.width, 9) * 2)
        corners = self.rng.integers(-1, 2, size=(count, self.width))
        return self.inside(np.vstack([z, corners]))

    def likely(self, values: Linear, solved: StatementMoments | None, spread: Matrix) -> Matrix:
        """Return the moments' atoms, and local minimizers of p at these values of the unknowns."""
        if self.is_point:
            return spread
        p = self.statement.p.at_values(values)
        atoms, starts = self._from_moments(solved) if solved and self.n else ([], [])
        if len(near := spread[np.abs(spread).max(axis=1) <= 4]):
            heights = Functions.of([p], self.width).at_each(near)[:, 0]
            starts += list(near[np.argsort(heights)[: STARTS // 2], : self.n])
        ends = self._polished(p, [*atoms, *starts]) if self.n else [np.zeros(0)]
        extended = [z for x in [*ends, *atoms] for z in self._with_v(p, x, solved)]
        points = np.reshape(extended, (-1, self.width))
        distinct = points[np.unique(points.round(9), axis=0, return_index=True)[1]]
        return np.unique(np.vstack([self.simple(points), self.inside(_on_grid(distinct))]), axis=0)

    def simple(self, points: Matrix) -> Matrix:
        """Return the points of the set with simple fractions that these may stand for."""
        near = [self._simple(z, accuracy) for z in points for accuracy in ACCURACIES]
        return self.inside(np.reshape(near, (-1, self.width)))

    def around(self, points: Matrix) -> Matrix:
        """Return neighbors of each point. A mixture of them can stand for any point nearby."""
        if self.is_point or not len(points):
            return points[:0]
        count = self.width if self.width > 1 else 0
        directions = np.eye(self.width), self.rng.integers(-4, 5, size=(count, self.width)) / 4
        moves = np.vstack([sign * h * d for d in directions for h in STEPS for sign in (1, -1)])
        moves = moves * np.maximum(1, np.abs(points).max(axis=1).round())[:, None, None]
        moved = np.where(moves == 0, points[:, None], _on_grid(points[:, None] + moves))
        return self.inside(moved.reshape(-1, self.width))

    def exact(self, z: Vector) -> Exact | None:
        """Return a rational point of the set at or next to z."""
        found = exact_point(self.statement, z)
        return None if found is None else self.statement.scaled.scaling.exact_z(found)

    def inside(self, points: Matrix) -> Matrix:
        """Move points onto the set by Newton steps, and drop those that do not get there."""
        domain, scaling = self.statement.domain, self.statement.scaled.scaling
        z = points.copy()
        with np.errstate(all="ignore"):
            for _ in range(SWEEPS):
                moved = [self._stepped(z, g, is_equality) for g, is_equality in self._constraints]
                if not any(moved):
                    break
            z = z if domain.equalities else np.where(z == points, z, _on_grid(z))
            for i in self.statement.scaled.original.integers:
                shift, scale = scaling.shifts[i], scaling.scales[i]
                z[:, i] = (np.round(shift + scale * z[:, i]) - shift) / scale
            is_in = np.asarray(np.isfinite(z).all(axis=1))
            for g, is_equality in self._constraints:
                heights = g.at_each(z)[:, 0]
                is_in &= np.abs(heights) < 1e-12 if is_equality else heights > -1e-15
            for G in domain.matrices:
                entries = Functions.of([g for row in G for g in row], self.width).at_each(z[is_in])
                least = np.linalg.eigvalsh(entries.reshape(-1, len(G), len(G)))[:, 0]
                is_in[is_in] = least > -1e-15
        return np.unique(z[is_in], axis=0)

    @cached_property
    def _constraints(self) -> list[tuple[Functions, bool]]:
        domain = self.statement.domain
        kinds = (domain.inequalities, False), (domain.equalities, True)
        return [(Functions.of([g], self.width), kind) for listed, kind in kinds for g in listed]

    def _stepped(self, z: Matrix, g: Functions, is_equality: bool) -> bool:
        """Move the points that miss a constraint toward it, in place. Return whether any did."""
        heights = g.at_each(z)[:, 0]
        off = np.abs(heights) > 1e-15 if is_equality else heights < -1e-15
        if off.any():
            slopes = g.slopes.at_each(z[off])
            lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
            past = 0 if is_equality else INSIDE
            z[off] += slopes / lengths * (past - heights[off, None] / lengths)
        return bool(off.any())

    def _from_moments(self, solved: StatementMoments) -> tuple[list[Vector], list[Vector]]:
        """Return the atoms of a flat truncation, and draws from a Gaussian with its moments."""
        if not np.trace(solved.masses) > 0:
            return [], []
        truncations = Truncations.of(solved.moments, range(self.n), solved.order)
        t = truncations.flat_order
        atoms = [] if t is None else list(truncations.atoms(t, truncations.ranks[t], self.rng)[1])
        count = 2 if atoms else min(STARTS + len(self.statement.p.parts), MAX_STARTS)
        return atoms, list(gaussian_points(solved.moments, [range(self.n)], count, self.rng))

    def _polished(self, p: Polynomial, starts: list[Vector]) -> list[Vector]:
        problem, side = self.statement.scaled.problem, self.statement.side
        sphere = (Polynomial.squared_norm(range(self.n, self.width)) - 1,) if side else ()
        problem = replace(problem, objective=p, equalities=problem.equalities + sphere, strict=())
        polisher = Polisher(Scaled(problem, Scaling.identity(self.width)))
        ends: list[Vector] = []
        for x in filter(_is_modest, starts):
            # Where p falls without limit, every further search would run away too.
            if not self.deadline.passed and all(map(_is_modest, ends)):
                ends += polisher.polish(next(iter(self._with_v(p, x, None))), self.deadline)[:1]
        return [z[: self.n] for z in filter(_is_modest, ends)]

    def _with_v(self, p: Polynomial, x: Vector, solved: StatementMoments | None) -> list[Vector]:
        """Extend x by the directions in which a matrix statement is tight, the tightest first."""
        if not self.statement.side:
            return [x]
        z = np.append(x, np.zeros(self.statement.side))
        P = Functions.of([p], self.width).hessian(z, np.ones(1))
        P = P if isinstance(P, np.ndarray) else P.toarray()
        heights, vectors = np.linalg.eigh(P[self.n :, self.n :])
        K = vectors[:, heights <= max(heights[0], 0) + KERNEL * max(1, heights[-1])]
        mixed = [] if K.shape[1] == 1 else list(self.rng.normal(size=(K.shape[1] ** 2, K.shape[1])))
        if solved and K.shape[1] > 1:
            mixed += list(np.linalg.eigh(K.T @ np.nan_to_num(solved.masses) @ K)[1].T)
        directions = [K[:, 0], *(K @ m for m in mixed)]
        return [np.append(x, v / v[np.abs(v).argmax()]) for v in directions]

    def _simple(self, z: Vector, accuracy: float) -> Vector:
        """Move each coordinate to a simple fraction in the user's units, if one is near."""
        scaling = self.statement.scaled.scaling
        x = scaling.to_x(z)
        simple = np.array([*map(_simplest, x.tolist(), accuracy * scaling.scales)], dtype=float)
        return np.where(np.isfinite(simple), scaling.to_z(np.nan_to_num(simple)), _on_grid(z))


def _simplest(x: float, error: float) -> Fraction | None:
    """Return a fraction within the error whose denominator is too small for chance."""
    near = Fraction(x).limit_denominator(max(1, int(error**-0.5 / 2))) if np.isfinite(x) else None
    return near if near is not None and abs(near - x) <= error else None


def exact_point(statement: Statement, z: Vector) -> Exact | None:
    """Return a rational point of the set at or next to z, in the user's variables."""
    scaled, scaling = statement.scaled, statement.scaled.scaling
    x = scaling.exact_x([Fraction(c) for c in z.tolist()])
    errors = (1e-14 * float(scale + abs(c)) for c, scale in zip(x, scaling.scale))
    tidy = [c if (near := _simplest(float(c), e)) is None else near for c, e in zip(x, errors)]
    return tidy if scaled.original.is_feasible(tidy) else rational_point(scaled, scaling.to_x(z))


def _on_grid(z: Matrix) -> Matrix:
    return np.round(z / GRID) * GRID


def _is_modest(z: Vector) -> bool:
    return bool(np.abs(z).max(initial=0) < RADII[-1])
