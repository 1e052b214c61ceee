"""A Hermitian form in a⊗b, to be minimized over two complex unit spheres.

It is a real biquadratic form in the real and imaginary parts of a and b, and the gate checks its
pairs as such. Its bounds come from the complex levels, which are far smaller than that form's.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.factored import Dims, Pair
from polyr1.algebra.forms import NormalizedHermitian, partial_transpose, realified
from polyr1.algebra.polynomial import to_expression
from polyr1.biquadratic.local import SAME_PAIR
from polyr1.biquadratic.maps import MAP_ROUNDINGS
from polyr1.biquadratic.relaxation import GAP_NOISE
from polyr1.biquadratic.routes import MAX_LEVEL
from polyr1.biquadratic.solution import SECONDS_FOR_A_SIGN
from polyr1.errors import InputError, LimitError
from polyr1.moment.hermitian import ComplexLevel, embedding, gram_root
from polyr1.sdp.refine import refine_dual
from polyr1.sdp.solvers import Solver
from polyr1.separability.bipartite import bipartite_matrix, complex_array
from polyr1.support.arrays import EPSILON, Matrix, unit, whole_numbers
from polyr1.support.display import Report, Rows, bound_text, vector_text
from polyr1.support.options import more_time
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, OutOfTime, one_thread
from polyr1.support.results import BaseResult
from polyr1.verify.evidence import Bound
from polyr1.verify.forms import ABSOLUTE_GAP, UnitPair, in_users_units, meets, verified_pair
from polyr1.verify.hermitian import by_squares

MAX_SIDE = 256
STARTS = 24
MAX_SWEEPS = 500


class HermitianForm(Report):
    """The form f(a, b) = (a⊗b)*H(a⊗b), as `BiquadraticForm(H, dims, field="complex")` makes it.

    `real_type` makes a real form of a matrix and dims. `is_rounded` says that H shows round-off.
    """

    field = "complex"

    def __init__(
        self, H: Any, dims: Sequence[int], real_type: Callable[..., Any], is_rounded: bool = False
    ) -> None:
        self.matrix, self.dims = bipartite_matrix(H, dims, "H", "complex")
        if len(self.matrix) > MAX_SIDE:
            raise LimitError(f"H has side {len(self.matrix):,}, past the limit of {MAX_SIDE}")
        self._cells, self._real_type = np.array(H, dtype=object), real_type
        self.is_rounded = is_rounded
        self.normalized = NormalizedHermitian(
            self.matrix, self.dims, MAP_ROUNDINGS if is_rounded else 4
        )

    @cached_property
    def real_form(self) -> Any:
        """The same function of (Re a, Im a) and (Re b, Im b), with all that a real form has."""

        def parts(z: Any) -> tuple[Any, Any]:
            if isinstance(z, sympy.Expr):
                return z.as_real_imag()
            return to_expression(z.real, "H"), to_expression(z.imag, "H")

        R, S = np.frompyfunc(parts, 1, 2)(self._cells)
        return self._real_type(realified(R, S, self.dims), self.normalized.dims)

    def __call__(self, a: Any, b: Any) -> float:
        """Return f(a, b)."""
        u, v = complex_array(a, "a"), complex_array(b, "b")
        if (u.shape, v.shape) != ((self.dims[0],), (self.dims[1],)):
            raise InputError(f"a and b must be vectors of lengths {self.dims}")
        return float(np.vdot(x := np.kron(u, v), self.matrix @ x).real)

    def relax(
        self,
        solver: str = "auto",
        level: Sequence[int] = (1, 1),
        *,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        seed: int = 0,
    ) -> HermitianSolution:
        """Solve one level. At (1, 1), the bound is the largest γ with H - γI = P + Qᴳ, P, Q ⪰ 0."""
        rows = ComplexLevel(self.dims, *whole_numbers(level, "level", 2))
        choice = Solver.named(solver, solver_options)
        rows.size.require_memory(choice.name, "use a lower level")
        return self._solve([rows], choice, Deadline(time_limit), seed)

    def minimize(
        self,
        solver: str = "auto",
        *,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        seed: int = 0,
    ) -> HermitianSolution:
        """Raise the level until the bound is met, or `time_limit` (60 s by default) is spent."""
        deadline = Deadline(DEFAULT_SECONDS if time_limit is None else time_limit)
        choice = Solver.named(solver, solver_options)
        levels = [ComplexLevel(self.dims, *st) for st in product(range(1, MAX_LEVEL + 1), repeat=2)]
        levels.sort(key=lambda level: (level.size.variables, level.t))
        return self._solve(levels, choice, deadline, seed)

    def _solve(
        self, levels: list[ComplexLevel], solver: Solver, deadline: Deadline, seed: int
    ) -> HermitianSolution:
        f, rng = self.normalized, np.random.default_rng(seed)
        with one_thread():
            pairs = _descend(f, np.eye(len(f.hermitian)), [], rng, deadline)
            bound = max(_by_eigenvalues(f), key=lambda each: each.value)
            best = HermitianSolution.of(self, ComplexLevel(self.dims), "direct", bound, pairs)
            with suppress(OutOfTime), deadline.enforced():
                for level in levels:
                    if best.tight or not solver.affords(level.size, deadline.remaining):
                        break
                    relaxation = level.relaxation(f.hermitian)
                    answer = solver.solve(relaxation.program, deadline)
                    if answer.y is None or answer.grams is None or answer.multipliers is None:
                        continue
                    pairs = _descend(f, level.marginal(relaxation, answer.y), pairs, rng, deadline)
                    gamma, target = answer.multipliers[0], pairs[0].value - ABSOLUTE_GAP / 4
                    bounds = [bound, by_squares(f, gamma, level, level.squares(answer.grams))]
                    if target - gamma < GAP_NOISE and not meets(pairs[0].value, bounds[1].value):
                        grams, _ = refine_dual(
                            relaxation.program, answer.grams, np.array([target]), deadline
                        )
                        bounds.append(by_squares(f, target, level, level.squares(grams)))
                    bound = max(bounds, key=lambda each: each.value)
                    best = HermitianSolution.of(self, level, answer.solver, bound, pairs)
        if best.tight:
            return best
        is_asked_level = levels == [ComplexLevel(self.dims, *best.level)] and best.route != "direct"
        remedy = "a higher level may close the gap" if is_asked_level else more_time()
        return replace(best, reason=f"no pair found meets the bound; {remedy}")

    def _headline(self) -> str:
        return f"Hermitian form on the unit spheres of C^{self.dims[0]} and C^{self.dims[1]}"


def _by_eigenvalues(f: NormalizedHermitian) -> Iterator[Bound]:
    """Yield the bounds that need no solver: the least eigenvalues of H and of Hᴳ."""
    level = ComplexLevel(f.complex_dims)
    for k, M in enumerate([f.hermitian, partial_transpose(f.hermitian, level.dims)]):
        least = np.linalg.eigvalsh(M)[0]
        squares = [(level.transposed_basis(0, k), gram_root(M - least * np.eye(len(M))))]
        yield by_squares(f, least, level, squares)


def _descend(
    f: NormalizedHermitian,
    G: Matrix,
    known: list[UnitPair],
    rng: np.random.Generator,
    deadline: Deadline,
) -> list[UnitPair]:
    """Minimize over a and b in turns, from the range of G, and return the best pairs."""
    dims: Dims = f.complex_dims
    T, X = f.hermitian.reshape(dims + dims), rng.normal(size=(STARTS, len(G), 2)) @ [1, 1j] @ G.T
    b, least = np.linalg.svd(X.reshape(-1, *dims))[2][:, 0], np.inf
    for _ in range(MAX_SWEEPS):
        a = np.linalg.eigh(np.einsum("rk,ikjr->rij", b.conj(), T @ b.T))[1][:, :, 0]
        values, vectors = np.linalg.eigh(
            np.einsum("ri,iklr->rkl", a.conj(), T.swapaxes(2, 3) @ a.T)
        )
        b, fall, least = vectors[:, :, 0], least - values[:, 0].sum(), values[:, 0].sum()
        if fall < STARTS * EPSILON or deadline.passed:
            break
    parts = (np.array([unit(np.append(v.real, v.imag)) for v in side]) for side in (a, b))
    ranked = sorted(
        known + [verified_pair(f, *pair) for pair in zip(*parts)], key=lambda p: p.value
    )
    return [each for each in ranked if meets(each.value, ranked[0].value)]


@dataclass(frozen=True, eq=False, repr=False)
class HermitianSolution(BaseResult):
    """A checked lower bound on a form over the two complex spheres, and the best pairs found.

    Attributes:
        bound: No pair of complex unit vectors has a smaller f.
        value: The least f found.
        pairs: Pairs (a, b) with that value, up to phases. If `tight`, they are minimizers.
        route: "direct", or the name of the SDP solver.
    """

    form: HermitianForm
    level: tuple[int, int]
    route: str
    bound: float
    value: float
    pairs: list[Pair]
    is_negative: bool  # whether f is negative at the first pair, whatever the round-off
    reason: str = ""

    @classmethod
    def of(
        cls,
        form: HermitianForm,
        level: ComplexLevel,
        route: str,
        bound: Bound,
        pairs: list[UnitPair],
    ) -> HermitianSolution:
        """Return the solution that verified evidence gives. The best pair comes first."""
        kept: list[Pair] = []
        for each in pairs:
            a, b = (unit(embedding(n) @ v) for n, v in zip(form.dims, each.pair))
            if all(abs(np.vdot(a, c) * np.vdot(b, d)) < 1 - SAME_PAIR**2 for c, d in kept):
                kept.append((a, b))
        numbers = in_users_units(bound, pairs[0])
        return cls(form, (level.s, level.t), route, *numbers, kept, pairs[0].is_negative)

    @property
    def tight(self) -> bool:
        """Whether `value` meets `bound` to a tolerance."""
        return meets(self.value, self.bound, self.form.normalized.scale)

    @property
    def status(self) -> str:
        """It is "optimal" if a pair meets the bound, and otherwise "bound"."""
        return "optimal" if self.tight else "bound"

    @cached_property
    def nonnegative(self) -> bool | None:
        """Whether f >= 0 everywhere; None if that is still open.

        A minimum within round-off of 0 is settled exactly on the real form, or stays open.
        """
        if self.bound >= 0 or self.is_negative:
            return bool(self.bound >= 0)
        if self.form.is_rounded or not meets(0.0, self.bound, self.form.normalized.scale):
            return None
        return self.form.real_form.relax(time_limit=SECONDS_FOR_A_SIGN).nonnegative

    def _fields(self) -> dict[str, Any]:
        return self._named("bound", "value", "tight", "route", "level", "pairs")

    def _headline(self) -> str:
        return (
            f"Complex relaxation of level {self.level}, {self.status}: "
            f"f >= {bound_text(self.bound, digits=8)}, best f {self.value:.8g}, route {self.route}"
        )

    def _rows(self) -> Rows:
        rows = [("pair", f"a = {vector_text(a)}, b = {vector_text(b)}") for a, b in self.pairs[:4]]
        return [*rows, ("reason", self.reason)]
