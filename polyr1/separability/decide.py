"""Deciding separability: the cheap routes first, and each verdict with its evidence."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain, count
from typing import Any

import numpy as np

from polyr1.errors import LimitError
from polyr1.moment.ansatz import dense_size
from polyr1.moment.spheres.effort import product_seconds, require_time, spectrum_seconds
from polyr1.moment.spheres.levels import Dims, Level, bipartite_matrix, real_entries
from polyr1.sdp.solvers import Size, Solver
from polyr1.separability.atoms import MAX_UNKNOWNS, AtomFit, as_atoms, merged
from polyr1.separability.criteria import Terms, closed_forms, linear_witness
from polyr1.separability.filtering import Filtered
from polyr1.separability.levels import level_witness
from polyr1.separability.nie_zhang import (
    FIRST_ORDER,
    flat_terms,
    nie_zhang_relaxation,
    refuting_witness,
)
from polyr1.separability.verdict import TOLERANCE, Verdict, by_atoms, by_witness, mixture
from polyr1.support.arrays import Matrix, norm, one_of
from polyr1.support.options import more_time
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, OutOfTime, one_thread

MAX_SIDE = 2_500
MAX_FIT_SIDE = 256
MAX_LEVEL_SIDE = 64
MAX_ORDER = 6
PROMISING = 1e-2  # terms that miss by more than this share are not worth polishing

Trials = Iterator[Verdict | None]


def check_separability(
    G: Any,
    dims: Sequence[int],
    method: str = "auto",
    *,
    solver: str = "auto",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
) -> Verdict:
    """Decide whether G = Σ weight·(aaᵀ)⊗(bbᵀ) for real a and b of the given dimensions.

    This is separability over the reals. A quantum state can fail it without being entangled; the
    verdict's `shows_entanglement` and `reason` say whether more was shown.

    Args:
        G: A real symmetric matrix whose row i·dims[1] + j belongs to aᵢbⱼ, as in `np.kron`.
        method: "auto" tries the linear criteria, closed forms, fitting, the levels, and then the
            hierarchy of Nie and Zhang. "nie-zhang" tries the criteria and that hierarchy alone.
        time_limit: Seconds, 60 by default, after which the verdict is "undecided".

    >>> verdict = check_separability(np.kron([[2, 1], [1, 2]], np.eye(3)), (2, 3))
    >>> verdict.status, len(verdict.atoms)
    ('separable', 6)
    """
    one_of(method, "method", ("auto", "nie-zhang"))
    deadline = Deadline(DEFAULT_SECONDS if time_limit is None else time_limit)
    G = real_entries(G, "G")
    matrix, sides = bipartite_matrix(G, dims, "G")
    if len(matrix) > MAX_SIDE:
        raise LimitError(f"G has side {len(matrix):,}, past the limit of {MAX_SIDE:,}")
    routes = _Routes(matrix, sides, Solver.named(solver, solver_options), deadline, seed)
    with one_thread(), suppress(OutOfTime), deadline.enforced():
        later = routes.all_cheap_ones() if method == "auto" else []
        for verdict in chain(routes.criteria(), later, routes.nie_zhang()):
            if verdict:
                return replace(verdict, given=np.array(G))
    reason = (
        "no atoms and no witness over the reals were found within the limits of time and size; "
        + more_time()
    )
    return Verdict(matrix, sides, "undecided", "", reason)


class _Routes:
    """Each route yields a checked verdict, or None, for each thing that it tries."""

    def __init__(
        self, G: Matrix, dims: Dims, solver: Solver, deadline: Deadline, seed: int
    ) -> None:
        self.G, self.dims, self.solver, self.deadline, self.seed = G, dims, solver, deadline, seed
        self.unit_G, self.rng = G / (norm(G) or 1.0), np.random.default_rng(seed)
        self._tried: set[Level] = set()

    @cached_property
    def support(self) -> Filtered:
        require_time(self.deadline, product_seconds(2 * len(self.G) ** 3))
        return Filtered.on_support(self.unit_G, self.dims)

    @cached_property
    def balanced(self) -> Filtered:
        return self.support.balanced()

    def criteria(self) -> Trials:
        if not self.G.any():
            yield by_atoms(self.G, self.dims, [], "linear criteria")
        if found := linear_witness(self.unit_G, self.dims, self.deadline):
            W, why = found
            yield by_witness(self.G, self.dims, W, "linear criteria", why, self.deadline)

    def all_cheap_ones(self) -> Trials:
        for terms in self._closed_forms(self.unit_G, self.dims):
            yield self._accept(terms, "closed form")
        for terms in self._closed_forms(self.support.matrix, self.support.dims):
            yield self._accept(self.support.original_terms(terms), "closed form")
        yield from self.fits(self.support, [1, 2])
        if len(self.G) > MAX_FIT_SIDE and len(self.support.matrix) > MAX_LEVEL_SIDE:
            return
        yield from self.levels([(2, 1), (1, 2)], share=0.1)
        yield from self.fits(self.balanced, [2, 3, 4])
        yield from self.levels([(2, 1), (1, 2), (2, 2), (3, 1), (1, 3)], share=0.2)
        yield from self.fits(self.support, [3, 4, 6, 2])
        yield from self.levels([(3, 2), (2, 3), (3, 3)], share=0.3)

    def fits(self, filtered: Filtered, multiples: Sequence[int]) -> Trials:
        """Fit some multiples of the rank in terms. Spare terms smooth the way to the optimum."""
        if len(self.G) > MAX_FIT_SIDE:
            return
        fit = AtomFit(filtered.matrix, filtered.dims)
        for terms in (multiple * fit.rank for multiple in multiples):
            if terms * sum(filtered.dims) <= MAX_UNKNOWNS and not self.deadline.passed:
                found = fit.from_random(terms, self.rng, self.deadline)
                yield self._polish(filtered.original_terms(found), "fitting atoms")

    def levels(self, levels: Sequence[tuple[int, int]], share: float) -> Trials:
        for s, t in levels:
            level, G = Level(self.balanced.dims, s, t), self.balanced.matrix
            if (
                level not in self._tried
                and len(G) <= MAX_LEVEL_SIDE
                and self._affords(level.size, share)
            ):
                self._tried.add(level)
                W = level_witness(G, level, self.solver, self.deadline)
                yield self._refute(
                    self.balanced, W, f"level {(s, t)}", "G does not extend to this level"
                )

    def nie_zhang(self) -> Trials:
        G, dims = self.support.matrix, self.support.dims
        solver = Solver("cvxopt") if self.solver.name == "auto" else self.solver
        for order in count(FIRST_ORDER):
            if order > MAX_ORDER or not self._affords(dense_size(sum(dims), order), 1.0, solver):
                return
            attempt, route = (
                nie_zhang_relaxation(G, dims, order, self.seed),
                f"nie-zhang, order {order}",
            )
            attempt.solve(solver, solver.name, self.deadline)
            W = refuting_witness(attempt, dims)
            yield self._refute(self.support, W, route, "no measure has these moments")
            for terms in flat_terms(attempt, dims, self.seed):
                yield self._polish(self.support.original_terms(terms), route)

    def _closed_forms(self, G: Matrix, dims: Dims) -> list[Terms]:
        require_time(self.deadline, 4 * spectrum_seconds(max(dims)))
        return closed_forms(G, dims)

    def _affords(self, size: Size, share: float, solver: Solver | None = None) -> bool:
        return (solver or self.solver).affords(size, share * self.deadline.remaining)

    def _refute(self, filtered: Filtered, W: Matrix | None, route: str, why: str) -> Verdict | None:
        """Accept a witness unless its margin is within the errors that G may carry."""
        if W is None or np.sum(W * filtered.matrix) > -TOLERANCE * norm(W) * norm(filtered.matrix):
            return None
        return by_witness(
            self.G, self.dims, filtered.original_witness(W), route, why, self.deadline
        )

    def _polish(self, terms: Terms, route: str) -> Verdict | None:
        """Polish against G itself, with split atoms joined if that still fits."""
        if norm(mixture(as_atoms(terms), len(self.G)) - self.unit_G) > PROMISING:
            return None
        fit = AtomFit(self.unit_G, self.dims)
        polished = (fit.polish(start, self.deadline) for start in (merged(terms), terms))
        return next(filter(None, (self._accept(each, route) for each in polished)), None)

    def _accept(self, terms: Terms, route: str) -> Verdict | None:
        require_time(self.deadline, product_seconds(len(terms[0]) * len(self.G) ** 2))
        size = norm(self.G)
        atoms = [(weight * size, a, b) for weight, a, b in as_atoms(terms)]
        return by_atoms(self.G, self.dims, atoms, route)
