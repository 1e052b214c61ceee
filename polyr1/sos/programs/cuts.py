"""Lower bounds by cutting planes: the exchange method of semi-infinite programming.

At a point x of its set, a statement is a linear inequality p(x; u) >= 0 on the unknowns: a cut.
This proposes cuts that add up to the objective less a bound, and `verify/farkas.py` checks them.

Nonnegative least squares chooses among the cuts, and its residual shows which points to add.
That is done in floating point. The sum itself holds in rational arithmetic.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from polyr1.algebra.derivatives import Functions
from polyr1.algebra.irrational import lower
from polyr1.algebra.linear import Span
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.rationals import clipped_float
from polyr1.algebra.semi_infinite import CONSTANT, Affine, Linear
from polyr1.optimize.points.rational import Exact
from polyr1.sos.programs.asymptotics import limits_of
from polyr1.sos.programs.program import MARGIN, Statement
from polyr1.sos.programs.sampling import Sampler, StatementMoments
from polyr1.support.arrays import EPSILON, Matrix, Vector
from polyr1.support.resources import Deadline, checkpoint, until_deadline
from polyr1.verify.farkas import Cut

MET = 1e-11  # a relative residual below this, apart from round-off, is worth an exact try
EXACT_TRIES = 8  # each without the cuts that spoiled the last
EXCHANGES = 6  # rounds of new points
NEWTON_STEPS = 8
SAME_ATOM = 1e-2  # in scaled units; cuts this close stand for one point
SLACK = -1  # in place of a statement's number, for a cut that is a constant
POINTS_PER_UNKNOWN, LEAST_POINTS = 12, 120
MAX_ENTRIES = 3e6  # of the matrix of all cuts, which one uninterrupted call has to work through
MAX_WORK = 4e7  # entries, over all the fits and eliminations of one pool; some seconds


@dataclass(eq=False)
class _Column:
    """A statement at a point z, as a column of floats and, once it is needed, exactly."""

    statement: int
    z: Vector
    column: Vector
    exact: tuple[Exact, Linear] | None = None


class CuttingPlanes:
    """A growing pool of cuts of some statements. It finds nothing more after MAX_WORK.

    `margin` is the number of a further unknown >= 0, by which the strict statements hold at points.
    """

    def __init__(
        self, own: Sequence[Statement], has_limits: bool, seed: int, deadline: Deadline
    ) -> None:
        limits = [(k, *pair) for k, s in enumerate(own) if has_limits for pair in limits_of(s)]
        self._sources = [*((k, ()) for k in range(len(own))), *((k, w) for k, w, _ in limits)]
        self.margin = min([MARGIN, *(j for s in own for j in s.p.parts)]) - 1
        spare = {self.margin: -ONE}
        own = [replace(s, p=Affine.of(s.p.parts | spare)) if s.margins else s for s in own]
        statements = [*own, *(limit for _, _, limit in limits)]
        unknowns = sorted({j for s in own for j in s.p.parts} - {CONSTANT})
        self.statements, self.rows, self.deadline = statements, [CONSTANT, *unknowns], deadline
        rng = np.random.default_rng(seed)
        self._samplers = [Sampler(statement, rng, deadline) for statement in statements]
        self._functions = [
            Functions.of([s.p.parts.get(j, Polynomial()) for j in self.rows], s.count + s.side)
            for s in statements
        ]
        count = LEAST_POINTS + POINTS_PER_UNKNOWN * len(unknowns)
        self._spread = [sampler.spread(count) for sampler in self._samplers]
        self._work = 0
        self._likely: list[_Column] = []
        self._others = [cut for k, z in enumerate(self._spread) for cut in self._cuts(k, z)]

    def add_likely(self, values: Linear, moments: Mapping[int, StatementMoments]) -> None:
        """Add the points that some values of the unknowns, and a solver's moments, suggest."""
        for k, sampler in enumerate(self._samplers):
            if len(self._spread[k]) or k in moments:
                points = sampler.likely(values, moments.get(k), self._spread[k])
                self._likely += self._cuts(k, points)
                self._others += self._cuts(k, sampler.around(points))

    def cuts_for(
        self, objective: Linear, least: Any, exchanges: int = EXCHANGES
    ) -> list[Cut] | None:
        """Look for a bound of at least `least`, or for any. The likely points are tried first."""
        if not objective.keys() <= set(self.rows):
            return None
        slack = [self._slack(sign) for sign in ((1, -1) if least is None else (1,))]
        slack += [self._slack(1, self.margin)] if self.margin in self.rows else []
        goal = objective | {CONSTANT: objective.get(CONSTANT, Fraction(0)) - (least or 0)}
        residuals = [np.inf] * 2
        for step in range(1 + exchanges):
            pool = self._likely + self._others if step else self._likely
            if self._must_stop or len(pool) * len(self.rows) > MAX_ENTRIES:
                break
            weights, residual = self._sum_for(goal, pool + slack)
            if residual is not None and not step and (moved := self._moved(weights, goal)):
                exact, missed = self._sum_for(goal, moved + slack)
                weights, residual = (exact, None) if missed is None else (weights, residual)
            if residual is None:
                return [self._proposal(c, w) for c, w in weights.items() if c.statement != SLACK]
            residuals.append(float(np.linalg.norm(residual)))
            if not 0 < residuals[-1] < residuals[-3] / 2:
                break
            if step:
                self._exchange(list(weights), residual)
        return None

    @property
    def _must_stop(self) -> bool:
        return self._work > MAX_WORK or self.deadline.passed

    def _slack(self, sign: int, j: int = CONSTANT) -> _Column:
        """Return the margin, or a constant by which the bound may differ from that asked for."""
        column = sign * np.equal(self.rows, j).astype(float)
        return _Column(SLACK, np.zeros(0), column, ([], {j: Fraction(sign)}))

    def _cuts(self, k: int, points: Matrix) -> list[_Column]:
        with np.errstate(all="ignore"):
            columns = self._functions[k].at_each(points)
            sizes = np.linalg.norm(columns, axis=1)
        return [_Column(k, z, c) for z, c, size in zip(points, columns, sizes) if 0 < size < 1e150]

    def _exchange(self, used: list[_Column], residual: Vector) -> None:
        """Add points near those in use, and points that cut off the residual, read as unknowns."""
        direction = -residual / np.abs(residual).max()
        values = dict(zip(self.rows, map(Fraction, direction.tolist())))
        for k, sampler in enumerate(self._samplers):
            if not sampler.is_point and (len(self._spread[k]) or not self._sources[k][1]):
                near = np.reshape([c.z for c in used if c.statement == k], (-1, sampler.width))
                self._others += self._cuts(k, sampler.around(near))
                starts = np.vstack([near, self._spread[k]])
                self._others += self._cuts(k, sampler.likely(values, None, starts))

    def _moved(self, near: dict[_Column, float], goal: Linear) -> list[_Column]:
        """Move a fit's points by Newton's method until it is exact, and guess their fractions.

        Where only one measure has the goal as its moments, no neighbors can stand for its atoms.
        """
        atoms: list[_Column] = []
        for cut in near:
            others = (a.z for a in atoms if a.statement == cut.statement)
            if not any(np.abs(z - cut.z).max(initial=0) < SAME_ATOM for z in others):
                atoms.append(cut)
        moving = [a for a in atoms if len(a.z)]
        if not 0 < sum(1 + len(a.z) for a in moving) <= 2 * len(self.rows):
            return []
        fixed = [a for a in atoms if not len(a.z) and a.statement != SLACK]
        points, functions = [a.z for a in moving], [self._functions[a.statement] for a in moving]
        for _ in until_deadline(range(NEWTON_STEPS)):
            A = np.column_stack(
                [f(z) for f, z in zip(functions, points)]
                + [a.column for a in (*fixed, self._slack(1))]
            )
            if not np.isfinite(A).all():
                return []
            weights = np.linalg.lstsq(A, target := self._target(goal), rcond=None)[0]
            if np.linalg.norm(residual := target - A @ weights) < EPSILON:
                break
            slopes = [
                w * sparse.csr_array(f.jacobian(z)).toarray()
                for w, f, z in zip(weights, functions, points)
            ]
            step = np.linalg.lstsq(np.hstack([*slopes, A]), residual, rcond=None)[0]
            steps = np.split(step, np.cumsum([*map(len, points)]))
            points = [z + dz for z, dz in zip(points, steps)]
        if not np.linalg.norm(residual) < MET:
            return []
        simple = (
            (a.statement, self._samplers[a.statement].simple(z[None]))
            for a, z in zip(moving, points)
        )
        return [cut for k, z in simple for cut in self._cuts(k, z)] + fixed

    def _target(self, goal: Linear) -> Vector:
        size = lower(max(map(abs, goal.values()))) or Fraction(1)
        return np.array([clipped_float(goal.get(j, 0) / size) for j in self.rows])

    def _sum_for(
        self, goal: Linear, pool: list[_Column]
    ) -> tuple[dict[_Column, Any], Vector | None]:
        """Return exact weights for the goal; or else the closest ones, and their residual."""
        target = self._target(goal)
        for _ in range(EXACT_TRIES):
            near, residual = _nonnegative_fit(pool, target)
            self._work += len(pool) * len(self.rows)
            round_off = len(self.rows) * EPSILON * sum(near.values())
            if np.linalg.norm(residual) > MET + round_off or self._must_stop:
                break
            was_exact = all(cut.exact for cut in near)
            if not (faulty := [cut for cut in near if not self._is_made_exact(cut)]):
                used = list(near)
                columns = [cut.exact[1] for cut in used if cut.exact]
                self._work += len(columns) ** 2 * len(self.rows)
                weights = Span(columns, self.deadline).solve(goal)
                faulty = [used[i] for i, w in (weights or {}).items() if w < 0]
                if weights is not None and not faulty:
                    return {used[i]: w for i, w in weights.items()}, None
                if was_exact and not faulty:  # the error is below round-off, so force other cuts
                    faulty = used[-1:]
            pool = [cut for cut in pool if cut not in faulty]
        return near, residual

    def _is_made_exact(self, cut: _Column) -> bool:
        if cut.exact is None and (z := self._samplers[cut.statement].exact(cut.z)) is not None:
            form = self.statements[cut.statement].p.at_point(z)
            cut.exact = z, form
            cut.column = np.array([clipped_float(form.get(j, Fraction(0))) for j in self.rows])
        return cut.exact is not None and bool(cut.exact[1])

    def _proposal(self, column: _Column, weight: Any) -> Cut:
        """Return a cut in the user's units."""
        assert column.exact
        (k, powers), z = self._sources[column.statement], column.exact[0]
        s, scaling = self.statements[k], self.statements[k].scaled.scaling
        x = [c * scale for c, scale in zip(z, scaling.scale)] if powers else scaling.exact_x(z)
        return Cut(k, x, weight / s.unit, powers)


def _nonnegative_fit(pool: list[_Column], target: Vector) -> tuple[dict[_Column, float], Vector]:
    """Fit the target by nonnegative weights. Return those in use, heaviest first, and the rest."""
    checkpoint()
    if not pool:  # every point has proved faulty
        return {}, target
    A = np.column_stack([cut.column for cut in pool])
    A /= np.maximum(np.linalg.norm(A, axis=0), 1e-300)
    try:
        weights = nnls(A, target, maxiter=30 * len(target) + 100)[0]
    except (RuntimeError, np.linalg.LinAlgError):
        weights = np.zeros(len(pool))
    used = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    return {pool[i]: weights[i] for i in used}, target - A @ weights
