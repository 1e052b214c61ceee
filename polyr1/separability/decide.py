"""Deciding separability: the cheap routes first, and each verdict with its evidence."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any, ClassVar

import numpy as np

from polyr1.algebra.factored import Dims
from polyr1.errors import InputError, LimitError
from polyr1.moment.ansatz import dense_size
from polyr1.moment.hermitian import ComplexLevel
from polyr1.moment.levels import Level
from polyr1.sdp.solvers import Solver
from polyr1.separability.atoms import (
    MAX_UNKNOWNS,
    AtomFit,
    as_atoms,
    closed_forms,
    merged,
)
from polyr1.separability.bipartite import (
    FIELDS,
    Filtered,
    Terms,
    bipartite_matrix,
    imaginary_places,
    real_entries,
)
from polyr1.separability.entanglement import (
    COMPLEX_SLOWNESS,
    SquaredWitness,
    negative_eigenvalue,
    realignment,
    symmetric_extension,
)
from polyr1.separability.faces import RangeFaces
from polyr1.separability.history import HierarchyStep, History
from polyr1.separability.nie_zhang import FIRST_ORDER, nie_zhang_order
from polyr1.separability.on_range import INFEASIBLE, RangeTest
from polyr1.separability.verdict import OVER, Verdict, by_atoms, by_witness
from polyr1.separability.witnesses import LEVELS, level_witness, linear_witness
from polyr1.support.arrays import Matrix, field_of, norm, one_of
from polyr1.support.options import more_time, option
from polyr1.support.resources import (
    DEFAULT_SECONDS,
    PRODUCT_SECONDS,
    Deadline,
    OutOfTime,
    one_thread,
    require_time,
    seconds_left,
    spectrum_seconds,
)
from polyr1.verify.hermitian import above_its_squares
from polyr1.verify.separability import (
    TOLERANCE,
    BlockPositive,
    inner,
    mixture,
    verified_atoms,
    verified_witness,
)

METHODS = "auto", "nie-zhang", "nie-zhang-textbook"
MAX_SIDE = 2_500
MAX_FIT_SIDE = 256
MAX_LEVEL_SIDE = 64
MAX_ORDER = 6
LEVEL_SECONDS = 6  # the estimated cost up to which a level comes before more fitting
RANGE_SECONDS = 12  # the estimated cost up to which a step on the range is taken
QUICK_SECONDS = 0.01  # the same, before any fitting of a matrix that is quick to fit
PROMISING = 1e-2  # terms that miss G by more than this share are not worth polishing
FILTERED_TOLERANCE = 1e-3  # atoms that miss by more after a local filter are not reported
NO_EXTENSION = "G has no symmetric extension (Doherty-Parrilo-Spedalieri) of level ({0.s}, {0.t})"

Trials = Iterator[Verdict | None]


def check_separability(
    G: Any,
    dims: Sequence[int],
    method: str = "auto",
    *,
    field: str | None = None,
    solver: str = "auto",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
) -> Verdict:
    """Decide whether G = Σ weight·(aa*)⊗(bb*) for some a and b of the given dimensions.

    For a quantum state, use `field="complex"`. It can fail to be separable over the reals without
    being entangled.

    Args:
        G: A symmetric or Hermitian matrix whose row i·dims[1] + j belongs to aᵢbⱼ, as in `np.kron`.
        method: "auto" tries the partial transpose criterion (Peres-Horodecki), closed forms,
            fitting, symmetric extensions (Doherty-Parrilo-Spedalieri), and the hierarchy of Nie
            and Zhang. "nie-zhang" tries only the first and the last, on the range of G.
            "nie-zhang-textbook" runs that hierarchy in a and b, as it was published.
        field: Whether a and b are "real" or "complex". By default, they are what G's entries are.
            For the complex field, "auto" has realignment, and leaves out the hierarchy's SDPs.
        time_limit: Seconds, 60 by default, after which the verdict is "undecided".

    >>> verdict = check_separability(np.kron([[2, 1], [1, 2]], np.eye(3)), (2, 3))
    >>> verdict.status, len(verdict.atoms)
    ('separable', 6)
    """
    one_of(method, "method", METHODS)
    deadline = Deadline(DEFAULT_SECONDS if time_limit is None else time_limit)
    if field is None:
        field = "complex" if imaginary_places(G) else "real"
    if one_of(field, "field", FIELDS) == "real":
        G = real_entries(G, "G")
    elif method == "nie-zhang-textbook":
        raise InputError(f"{option('method', method)} works over the reals only; use 'nie-zhang'")
    matrix, sides = bipartite_matrix(G, dims, "G", field)
    if len(matrix) > MAX_SIDE:
        raise LimitError(f"G has side {len(matrix):,}, past the limit of {MAX_SIDE:,}")
    kind = SeparabilityRoutes if field == "real" else ComplexRoutes
    routes = kind(matrix, sides, Solver.named(solver, solver_options), deadline, seed)
    verdict = routes.decide(routes.of_method(method))
    return replace(verdict, given=np.array(G))


@dataclass
class SeparabilityRoutes:
    """The routes for one matrix. Each yields a checked verdict, or None, for each thing it tries.

    Their order depends on estimates of cost alone. The search ends at the first step that would
    pass the deadline, or whose estimated seconds exceed what is left of the `budget`.
    """

    G: Matrix
    dims: Dims
    solver: Solver
    deadline: Deadline
    seed: int = 0
    budget: float = inf
    level_type: ClassVar[type[Level]] = Level

    def __post_init__(self) -> None:
        self.unit_G, self.rng = self.G / (norm(self.G) or 1.0), np.random.default_rng(self.seed)
        self._tried: set[Level] = set()
        self.steps: list[HierarchyStep] = []  # a route adds one for each relaxation that it solves

    def decide(self, trials: Trials) -> Verdict:
        """Return the first verdict of the linear criteria or of these trials."""
        with one_thread(), suppress(OutOfTime), self.deadline.enforced():
            if verdict := self.linear_criteria() or next(filter(None, trials), None):
                return replace(verdict, history=History(self.steps))
        reason = (
            f"no atoms and no witness {OVER[field_of(self.G)]} were found within the limits of "
            f"time and size; {more_time()}"
        )
        return Verdict(self.G, self.dims, "undecided", "", reason, history=History(self.steps))

    def of_method(self, method: str) -> Trials:
        """Return the trials of one of the `METHODS`."""
        trials = self.cheapest_first(), self.nie_zhang(), self.in_a_and_b()
        return trials[METHODS.index(method)]

    def cheapest_first(self) -> Trials:
        """Look for atoms and for a witness in turns, with more work in each turn."""
        for terms in closed_forms(self.unit_G, self.dims):
            yield self._accept(terms, "closed form")
        for terms in closed_forms(self.support.matrix, self.support.dims):
            yield self._accept(self.support.original_terms(terms), "closed form")
        seconds = min(QUICK_SECONDS + 1e-7 * len(self.G) ** 3, RANGE_SECONDS, self.budget / 10)
        yield from self.on_range(self.unfiltered, seconds, with_solver=False)
        yield from self.fits(self.support, [1, 2])
        if len(self.G) <= MAX_FIT_SIDE or len(self.support.matrix) <= MAX_LEVEL_SIDE:
            seconds = min(LEVEL_SECONDS, self.budget / 10)
            yield from self.extensions(LEVELS[:2], seconds)
            yield from self.fits(self.balanced, [2, 3, 4])
            yield from self.extensions(LEVELS[:5], 2 * seconds)
            yield from self.fits(self.support, [3, 4, 6, 2])
            yield from self.extensions(LEVELS[5:], 3 * seconds)
        yield from self.nie_zhang(after=LEVELS)

    @property
    def steady_solver(self) -> Solver:
        """Nie and Zhang's programs have hardly any interior, which CVXOPT copes with best."""
        return Solver("cvxopt") if self.solver.name == "auto" else self.solver

    @cached_property
    def unfiltered(self) -> Filtered:
        return Filtered(self.unit_G, np.eye(self.dims[0]), np.eye(self.dims[1]))

    @cached_property
    def support(self) -> Filtered:
        require_time(PRODUCT_SECONDS * 2 * len(self.G) ** 3)
        return Filtered.on_support(self.unit_G, self.dims)

    @cached_property
    def balanced(self) -> Filtered:
        return self.support.balanced()

    def linear_criteria(self) -> Verdict | None:
        if not self.G.any():
            return by_atoms(verified_atoms(self.G, self.dims, []), "linear criteria")
        if (found := linear_witness(self.unit_G, self.dims)) is None:
            return None
        W, why = found
        return by_witness(verified_witness(self.G, W), "linear criteria", why)

    def fits(self, filtered: Filtered, multiples: Sequence[int]) -> Trials:
        """Fit rank·multiple terms for each multiple. Spare terms help to escape local minima."""
        if len(self.G) > MAX_FIT_SIDE:
            return
        fit = AtomFit(filtered.matrix, filtered.dims, self._spend)
        for terms in (multiple * fit.rank for multiple in multiples):
            if terms * sum(filtered.dims) <= MAX_UNKNOWNS and self._spend(0):
                found = fit.from_random(terms, self.rng)
                yield self._polish(filtered.original_terms(found), "fitting atoms")

    def extensions(
        self, levels: Sequence[tuple[int, int]], seconds: float, route: str = ""
    ) -> Trials:
        """Seek a witness at each new level whose SDP is estimated to take less than `seconds`."""
        if len(self.support.matrix) > MAX_LEVEL_SIDE:
            return
        for s, t in levels:
            level = self.level_type(self.support.dims, s, t)
            is_due = level not in self._tried and self.solver.affords(level.size, seconds)
            if is_due and self._spend(self.solver.seconds(level.size)):
                self._tried.add(level)
                yield self._extend(level, route or f"level {(s, t)}")

    def _extend(self, level: Level, route: str) -> Verdict | None:
        W = level_witness(self.balanced.matrix, level, self.solver, self.deadline, self.steps)
        return self._refute(self.balanced, W, route, NO_EXTENSION.format(level))

    def nie_zhang(self, after: Sequence[tuple[int, int]] = ()) -> Trials:
        """Run Nie and Zhang's test on the range, again after a change of basis, and in a and b."""
        yield from self.on_range(self.unfiltered, RANGE_SECONDS)
        if len(self.G) <= MAX_FIT_SIDE:
            yield from self.on_range(self.balanced, RANGE_SECONDS)
        is_infeasible = any(step.outcome in INFEASIBLE for step in self.steps)
        yield from self.in_a_and_b(LEVELS if is_infeasible else after)

    def on_range(self, filtered: Filtered, seconds: float, with_solver: bool = True) -> Trials:
        """Try the orders whose steps each take less than `seconds`. Levels give the witness."""
        require_time(spectrum_seconds(len(self.G)))
        faces = RangeFaces(filtered.matrix, filtered.dims, lambda s: s < seconds and self._spend(s))
        test = RangeTest(faces, self.steady_solver, self.deadline, np.random.default_rng(self.seed))
        for step, found in test.orders(with_solver):
            self.steps.append(step)
            route = f"nie-zhang, order {step.order}"
            if found is not None:
                terms = filtered.original_terms(found)
                if not with_solver or len(self.G) > MAX_LEVEL_SIDE:
                    yield self._accept(terms, route)
                if len(self.G) <= MAX_FIT_SIDE:
                    yield self._polish(terms, route)
            elif with_solver and step.outcome in INFEASIBLE:
                # Bad scaling can feign infeasibility, so costly levels wait for the second run.
                share = 0.1 if filtered is self.unfiltered else 1
                yield from self.extensions(LEVELS, share * LEVEL_SECONDS, route)

    def in_a_and_b(self, after: Sequence[tuple[int, int]] = ()) -> Trials:
        """Try each order of the test as published, after those given levels that cost less."""
        G, dims, solver = self.support.matrix, self.support.dims, self.steady_solver
        after = sorted(after, key=lambda pair: self.solver.seconds(Level(dims, *pair).size))
        for order in range(FIRST_ORDER, MAX_ORDER + 1):
            size, route = dense_size(sum(dims), order), f"nie-zhang-textbook, order {order}"
            yield from self.extensions(after, solver.seconds(size))
            if not (solver.affords(size, inf) and self._spend(solver.seconds(size))):
                return
            step, W, decompositions = nie_zhang_order(
                G, dims, order, solver, self.deadline, self.seed
            )
            self.steps.append(step)
            yield self._refute(self.support, W, route, "no measure has these moments")
            for terms in decompositions:
                yield self._polish(self.support.original_terms(terms), route)

    def _spend(self, seconds: float) -> bool:
        """Charge a step to the budget, and return whether it may start. A refusal is final."""
        is_in_time = not self.deadline.passed and seconds < seconds_left()
        self.budget = self.budget - seconds if is_in_time else -inf
        return self.budget >= 0

    def _refute(
        self, filtered: Filtered, form: BlockPositive | None, route: str, why: str
    ) -> Verdict | None:
        """Propose a witness unless its margin is within the errors that G may carry."""
        G = filtered.matrix
        if form is None or inner(form.W, G) > -TOLERANCE * norm(form.W) * norm(G):
            return None
        witness = verified_witness(self.G, form.filtered(filtered.A, filtered.B))
        return by_witness(witness, route, why)

    def _polish(self, terms: Terms, route: str) -> Verdict | None:
        """Polish against G itself, first with the atoms that nearly coincide joined."""
        if norm(mixture(as_atoms(terms), len(self.G)) - self.unit_G) > PROMISING:
            return None
        fit = AtomFit(self.unit_G, self.dims, self._spend)
        polished = (fit.polish(start) for start in (merged(terms), terms))
        return next(filter(None, (self._accept(each, route) for each in polished)), None)

    def _accept(self, terms: Terms, route: str) -> Verdict | None:
        require_time(PRODUCT_SECONDS * len(terms[0]) * len(self.G) ** 2)
        size = norm(self.G)
        atoms = [(weight * size, a, b) for weight, a, b in as_atoms(terms)]
        return by_atoms(verified_atoms(self.G, self.dims, atoms), route)


class ComplexRoutes(SeparabilityRoutes):
    """The routes over the complex numbers. Atoms are sought as before, and witnesses as squares."""

    level_type = ComplexLevel

    def linear_criteria(self) -> Verdict | None:
        if not self.G.any():
            return super().linear_criteria()
        found = negative_eigenvalue(self.unit_G, self.dims, is_transposed=False)
        verdict = self._by_squares(None, found, "linear criteria", "G has a negative eigenvalue")
        return verdict or self._peres_horodecki(None)

    def cheapest_first(self) -> Trials:
        """Entanglement may hide within the atoms' tolerance, where a local filter magnifies it."""
        for verdict in self._in_turns():
            is_filtered = verdict and verdict.atoms and self._has_filter
            if verdict and is_filtered and (miss := self._miss_filtered(verdict)) > TOLERANCE:
                yield from self.extensions(LEVELS[:2], LEVEL_SECONDS)
                verdict = verdict if miss < FILTERED_TOLERANCE else None
            yield verdict

    @cached_property
    def _has_filter(self) -> bool:
        """Whether G is small enough to filter, and stays semidefinite with its noise stretched."""
        is_small = len(self.G) <= MAX_FIT_SIDE and len(self.support.matrix) <= MAX_LEVEL_SIDE
        return is_small and np.linalg.eigvalsh(self.balanced.matrix)[0] > -TOLERANCE

    def _miss_filtered(self, verdict: Verdict) -> float:
        F, size = self.balanced, norm(self.G)
        atoms = [(weight / size, F.A @ a, F.B @ b) for weight, a, b in verdict.atoms]
        return norm(mixture(atoms, len(F.matrix)) - F.matrix)

    def _in_turns(self) -> Trials:
        for terms in closed_forms(self.unit_G, self.dims):
            yield self._accept(terms, "closed form")
        if is_small := len(self.support.matrix) <= MAX_LEVEL_SIDE:
            yield self._realignment(self.support)
        if self._has_filter:
            yield self._peres_horodecki(self.balanced)
            yield self._realignment(self.balanced)
        yield self._on_range(QUICK_SECONDS if is_small else RANGE_SECONDS)
        yield from self.fits(self.support, [1, 2])
        if len(self.G) <= MAX_FIT_SIDE or is_small:
            yield from self.extensions(LEVELS[:2], LEVEL_SECONDS)
            yield from self.fits(self.balanced, [1, 2, 3])
            yield self._on_range(RANGE_SECONDS)
            yield from self.extensions(LEVELS, 2 * LEVEL_SECONDS)
            yield from self.fits(self.support, [3, 4, 1, 2, 6])
            levels = (ComplexLevel(self.support.dims, *pair) for pair in LEVELS)
            ranked = sorted(levels, key=lambda level: self.solver.seconds(level.size))
            yield from self.extensions([(level.s, level.t) for level in ranked], inf)

    def in_a_and_b(self, after: Sequence[tuple[int, int]] = ()) -> Trials:
        """That test is for real a and b, so only the levels are left."""
        yield from self.extensions(after, 2 * LEVEL_SECONDS)

    def _peres_horodecki(self, filtered: Filtered | None) -> Verdict | None:
        G, dims = (filtered.matrix, filtered.dims) if filtered else (self.unit_G, self.dims)
        found = negative_eigenvalue(G, dims, is_transposed=True)
        why = "the partial transpose of G has a negative eigenvalue"
        return self._by_squares(filtered, found, "Peres-Horodecki", why)

    def _realignment(self, filtered: Filtered) -> Verdict | None:
        found = realignment(filtered.matrix, filtered.dims)
        after = "" if filtered is self.support else " after a local filter"
        why = f"the realignment of G{after} has a trace norm above the trace"
        return self._by_squares(filtered, found, "realignment", why)

    def _on_range(self, seconds: float) -> Verdict | None:
        """Seek the product vectors in the range, by steps that each take less than `seconds`."""
        G, dims = self.support.matrix, self.support.dims
        require_time(COMPLEX_SLOWNESS * spectrum_seconds(len(G)))
        found = RangeFaces(G, dims, lambda s: s < seconds and self._spend(s)).atoms(self.rng)
        if found is None:
            return None
        terms, route = self.support.original_terms(found), "atoms on the range"
        polished = self._polish(terms, route) if len(self.G) <= MAX_FIT_SIDE else None
        return polished or self._accept(terms, route)

    def _extend(self, level: Any, route: str) -> Verdict | None:
        G, why = self.balanced.matrix, NO_EXTENSION.format(level)
        found = symmetric_extension(G, level, self.solver, self.deadline, self.steps)
        return self._by_squares(self.balanced, found, f"symmetric extension, {route}", why)

    def _by_squares(
        self, filtered: Filtered | None, found: SquaredWitness | None, route: str, why: str
    ) -> Verdict | None:
        if found is None:
            return None
        form = above_its_squares(found.W, found.level, found.squares)
        if filtered is None:
            verdict = by_witness(verified_witness(self.G, form), route, why)
        else:
            verdict = self._refute(filtered, form, route, why)
            found = replace(found, filters=(filtered.A, filtered.B))
        return verdict and replace(verdict, squares=found)
