"""Choosing minors and their Lagrange multipliers, for the bound of `by_minors.py`.

A poor choice gives a poor bound, never a false one.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations, islice

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, cg, eigsh

from polyr1.errors import LimitError
from polyr1.sdp.program import Program
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Array, Vector, distinct_rows
from polyr1.support.resources import Deadline
from polyr1.tensor.bounds.by_minors import MinorStep, absolute, half_matrix, times
from polyr1.tensor.data.pattern import Pattern
from polyr1.tensor.fitting.local import normal_solver

DAMPINGS = 0.1, 1e-3, 1.0, 4.0  # in units of the typical residual
LOADS = 0.98, 0.8, 0.5  # the most that the least eigenvalue of H may lie below 0
REWEIGHTINGS = 4
LARGE = 80.0  # in units of the typical residual
MAX_QUICK_SIDE, MAX_CHOLESKY_SIDE = 600, 7_000
MAX_SDP_ENTRIES = 300
MAX_EXPLICIT_MINORS = 150_000  # beyond this, the normal equations are not formed
MAX_PRODUCTS = 3e8  # of a minor with a vector, in solving them


class Lagrangian:
    """The dual function of λ, in entries scaled by the roots of their weights; e = v - x*."""

    def __init__(self, pattern: Pattern, minors: Array, x: Vector) -> None:
        self.minors, self.root = minors, np.sqrt(pattern.weights)
        self.x, self.e = self.root * x, self.root * (pattern.values - x)
        self.noise = float(np.sqrt(np.mean(self.e**2))) + 1e-100
        products = self.root[minors[:, ::2]] * self.root[minors[:, 1::2]]
        self.sizes = np.minimum(*products.T)
        self.signs = self.sizes[:, None] / products * [1, -1]  # at (p, q) and at (r, s)
        self.products_left = MAX_PRODUCTS

    def steps(self) -> Iterator[MinorStep]:
        """Yield steps from damped least-norm solutions of Hx* = e, the most promising first."""
        is_explicit, even = len(self.minors) <= MAX_EXPLICIT_MINORS, np.ones(len(self.minors))
        first = self._least_norm(even, DAMPINGS[0]) if is_explicit else self._iterated(None)
        if len(self.e) <= MAX_QUICK_SIDE:
            yield from self._factored(first)
            for damping in DAMPINGS[1:]:
                yield from self._factored(self._least_norm(even, damping))
            return
        guess, (scales, loads) = first, self._dominance(first)
        needed = max(MAX_PRODUCTS / 3, 100 * len(self.minors))  # a solve cut short does harm
        for _ in range(REWEIGHTINGS):
            if not loads.max() > LOADS[0] or self.products_left < needed:
                break
            # Reweighting approaches the least Σ|λ|, which is what diagonal dominance asks for.
            costs = (np.abs(self.signs) * scales[self.minors].reshape(-1, 2, 2).prod(axis=2)).sum(1)
            ease = (np.abs(guess) + 0.1 * np.abs(guess).mean()) / (costs + 0.1 * costs.mean())
            ease /= np.median(ease)
            guess = self._least_norm(ease, DAMPINGS[0]) if is_explicit else self._iterated(ease)
            scales, loads = self._dominance(guess)
        yield from self._dominated(guess, scales, loads)
        if loads.max() > LOADS[0] and len(self.e) <= MAX_CHOLESKY_SIDE:
            yield from self._factored(first)
        for damping in DAMPINGS[1:3] if is_explicit else ():
            guess = self._least_norm(even, damping)
            yield from self._dominated(guess, *self._dominance(guess))

    def solved_steps(self, solver: Solver) -> Iterator[MinorStep]:
        """Yield steps from the best λ: minimize t subject to [[t, gᵀ], [g, I + H]] ⪰ 0.

        Here g = e - Hx*, so t is what the bound falls short of the fit's squared error.
        """
        if len(self.e) > MAX_SDP_ENTRIES:
            raise LimitError(
                f"the SDP bound is for up to {MAX_SDP_ENTRIES} entries, not {len(self.e):,}"
            )
        pull, count = self._pull(), len(self.minors)
        size, side = np.linalg.norm(self.e), len(self.e) + 1
        # The variables are 1, t, and each λ in a unit that keeps its two effects below 1.
        units = 1 / np.maximum(1, abs(pull).sum(axis=0) / size)
        inner, minor = np.arange(1, side), 2 + np.repeat(np.arange(count), 4)
        border = (
            np.r_[inner, 1 + self.minors.ravel()],
            np.r_[0 * inner, minor],
            np.r_[self.e, -self._pulls(float).ravel()] / size,
        )
        inside = (1 + self.minors) * side + 1 + self.minors[:, [1, 0, 3, 2]]
        parts = [
            border,
            (side * border[0], *border[1:]),
            (np.r_[0, inner * (side + 1)], np.r_[1, 0 * inner], np.ones(side)),
            (inside.ravel(), minor, np.repeat(self.signs, 2)),
        ]
        places, variables, data = map(np.concatenate, zip(*parts))
        entries = sparse.csr_array(
            (data * np.r_[1, 1, units][variables], (places, variables)), (side**2, count + 2)
        )
        first, second = np.eye(2, count + 2)
        program = Program(second, (side,), entries, sparse.csr_array([first]), np.ones(1))
        if (y := solver.solve(program, Deadline()).y) is not None:
            for room in 1e-7, 1e-5, 1e-3, 0.1:
                yield self._step(y[2:] * units * (1 - room), room / 2)

    def _pulls(self, dtype: type) -> Array:
        """Return what a unit of each λ adds to Hx* at its four entries."""
        data: Array = self.x.astype(dtype)[self.minors[:, [1, 0, 3, 2]]].reshape(-1, 2, 2)
        data *= self.signs[:, :, None]
        return data.reshape(-1, 4)

    def _pull(self, pulls: Array | None = None) -> sparse.csc_array:
        """Return the matrix that takes λ to Hx*."""
        data = (self._pulls(float) if pulls is None else pulls).ravel()
        pointers = np.arange(0, self.minors.size + 1, 4, dtype=self.minors.dtype)
        rows = self.minors.flatten()  # a copy, since SciPy sorts its indices in place
        return sparse.csc_array((data, rows, pointers), (len(self.e), len(self.minors)))

    def _least_norm(self, ease: Vector, damping: float) -> Vector:
        """Minimize Σλ²/ease plus the damped square of Hx* - e."""
        pull = self._pull(self._pulls(float) * np.sqrt(ease)[:, None] / self.noise)
        normal = pull @ pull.T
        ridge = sparse.diags_array(damping**2 + 1e-13 * normal.diagonal())
        solve = normal_solver(normal + ridge, 1e-5, max_dense_side=1500)
        return np.sqrt(ease) * (pull.T @ solve(self.e / self.noise))

    def _iterated(self, ease: Vector | None) -> Vector:
        """Do `_least_norm` by conjugate gradients in single precision, enough for a guess."""
        pulls = self._pulls(np.float32) / np.float32(self.noise)
        ease = _even_ease(pulls) if ease is None else ease
        pulls *= np.sqrt(ease)[:, None]
        pull, shape = self._pull(pulls), (len(self.e),) * 2
        push, diagonal = pull.T, np.bincount(pull.indices, pull.data**2, len(self.e))
        inverse = (1 / (diagonal + 1e-20)).astype(np.float32)

        def product(z: Vector) -> Vector:
            self.products_left -= len(self.minors)
            return pull @ (push @ z)

        z = cg(
            LinearOperator(shape, product, dtype=np.float32),
            (self.e / self.noise * (diagonal > 0)).astype(np.float32),
            rtol=7e-4,
            maxiter=int(np.clip(self.products_left / len(self.minors), 1, 300)),
            M=LinearOperator(shape, lambda z: inverse * z, dtype=np.float32),
        )[0]
        return np.sqrt(ease) * (push @ z).astype(float)

    def _dominance(self, guess: Vector) -> tuple[Vector, Vector]:
        """Return positive scales s, near the Perron vector of |H|, and the loads |H|s / s."""
        sizes, scales = absolute(self._half(guess)), np.ones(len(self.e))
        sums = times(sizes, scales)
        for _ in range(12):
            if (sums / scales).max() <= LOADS[1]:
                break
            scales = sums + 0.3 * scales
            scales = np.maximum(scales / scales.max(), 1e-6)
            sums = times(sizes, scales)
        return scales, sums / scales

    def _dominated(self, guess: Vector, scales: Vector, loads: Vector) -> Iterator[MinorStep]:
        """Shrink λ where it has to be shrunk for I + H to be diagonally dominant."""
        if (load := loads.max()) <= LOADS[0]:
            yield self._step(guess, (1 - load) * 0.999, scales)
        elif np.isfinite(load):
            yield self._step(guess * np.minimum(1, 0.9 / loads[self.minors].max(1)), 0.099, scales)

    def _factored(self, guess: Vector) -> Iterator[MinorStep]:
        """Shrink λ as far as it takes to make I + H definite, and then a little further."""
        if not np.isfinite(guess).all():
            return
        U = self._half(guess)
        H = sparse.csr_array(U + U.T)
        if (load := abs(H).sum(axis=1).max()) > LOADS[-1]:
            load = _negative_depth(H)
        elif (dominant := self._dominance(guess))[1].max() <= LOADS[-1]:
            yield from self._dominated(guess, *dominant)
            return
        for limit in LOADS:
            yield self._step(guess * min(1.0, limit / load), (1 - min(load, limit)) * 0.99)
            if load <= LOADS[1]:
                return

    def _step(self, guess: Vector, margin: float, scales: Vector | None = None) -> MinorStep:
        """Minimize the Lagrangian for these multipliers, and return to the unscaled entries."""
        U = self._half(guess)
        convex = LinearOperator(U.shape, lambda z: z + times(U, z), dtype=float)
        enough = 1e-4 * np.sqrt(margin) * np.linalg.norm(self.e)
        move = cg(convex, self.e - times(U, self.x), rtol=0, atol=enough, maxiter=2000)[0]
        center, scales = (self.x + move) / self.root, None if scales is None else scales / self.root
        return MinorStep(self.minors, guess * self.sizes, center, margin, scales)

    def _half(self, guess: Vector) -> sparse.coo_array:
        U = half_matrix(self.minors, guess, len(self.e))
        U.data *= np.abs(self.signs).ravel()
        return U


def _even_ease(pulls: Array) -> Vector:
    """Return a preconditioner: weights under which conjugate gradients converge fast.

    They give the columns one length, and hold back the few minors whose entries are all large.
    """
    least = reduce(np.minimum, np.abs(pulls).T)
    large = max(LARGE, float(np.quantile(least[::16], 0.8)))
    return 1 / ((np.einsum("ij,ij->i", pulls, pulls) + 10) * (1 + (least / large) ** 2))


def _negative_depth(H: sparse.csr_array) -> float:
    """Estimate how far the least eigenvalue lies below 0."""
    if H.shape[0] <= MAX_QUICK_SIDE:
        return max(1e-3, -float(np.linalg.eigvalsh(H.toarray())[0]))
    try:
        return -1.001 * float(eigsh(H, 1, which="SA", v0=np.ones(H.shape[0]), tol=1e-4)[0][0])
    except ArpackError:
        return float(abs(H).sum(axis=1).max())


# ---- The 2×2 minors of the flattenings whose four entries were all observed ----

PER_ENTRY = 20
AT_LEAST, AT_MOST = 100_000, 3_000_000
MAX_TO_SIFT = 500_000  # a minor that two flattenings share does no harm, and finding it takes time
MAX_FLATTENINGS = 40
WEDGES_PER_SPAN = 8


def observed_minors(pattern: Pattern) -> Array:
    """Return rows (p, q, r, s) of entries with xₚx_q = xᵣxₛ for every rank-1 tensor x.

    Where there are more than some tens for each entry, they are sampled.
    """
    order, rng = pattern.order, np.random.default_rng(0)
    splits = (
        rows
        for size in range(1, order // 2 + 1)
        for rows in combinations(range(order), size)
        if 2 * size < order or 0 in rows
    )
    flattenings = list(islice(splits, MAX_FLATTENINGS))
    budget = int(np.clip(PER_ENTRY * len(pattern.values), AT_LEAST, AT_MOST)) // len(flattenings)
    minors = np.vstack([_in_flattening(pattern, modes, budget, rng) for modes in flattenings])
    if len(minors) > MAX_TO_SIFT:
        return minors
    minors = np.sort(minors.reshape(-1, 2, 2), axis=2)
    swap = minors[:, 0, 0] > minors[:, 1, 0]
    minors[swap] = minors[swap, ::-1]
    return distinct_rows(minors.reshape(-1, 4))[0]


def _in_flattening(
    pattern: Pattern, modes: tuple[int, ...], budget: int, rng: np.random.Generator
) -> Array:
    """Return observed 2×2 minors of the flattening whose rows are indexed by these modes.

    Call two entries of one column a wedge. Two wedges on the same pair of rows make a minor.
    """
    others = [mode for mode in range(pattern.order) if mode not in modes]
    rows, columns = sorted((_numbered(pattern, side) for side in (modes, others)), key=np.max)
    height = int(rows.max()) + 1
    rows = rng.permutation(height)[rows]
    # Wedges on nearby rows find partners, but wedges on far rows link the entries better.
    reach = 1 + budget // (WEDGES_PER_SPAN * height)
    one, other = _pairs_within(columns, rows + rng.integers(reach, size=len(rows)), budget)
    is_upper = rows[one] < rows[other]
    upper, lower = np.where(is_upper, one, other), np.where(is_upper, other, one)
    span = rows[upper] * height + rows[lower]
    one, other = _pairs_within(span, rng.integers(2**16, size=len(span)), budget)
    return np.column_stack([upper[one], lower[other], upper[other], lower[one]]).astype(np.int32)


def _numbered(pattern: Pattern, modes: Sequence[int]) -> Array:
    """Return a small number for each entry's indices in some modes."""
    sides, places = [pattern.shape[m] for m in modes], pattern.edges[list(modes)]
    if math.prod(sides) > len(pattern.values):
        return distinct_rows(places.T)[1]
    return np.asarray(
        np.ravel_multi_index(tuple(places - pattern.starts[list(modes), None]), sides)
    )


def _pairs_within(groups: Array, rank: Array, budget: int) -> tuple[Array, Array]:
    """Return pairs from the same group, those nearest in rank first, until the budget is spent."""
    order = np.argsort(groups * (rank.max(initial=0) + 1) + rank)
    groups, firsts, seconds = groups[order], [order[:0]], [order[:0]]
    places, distance = np.arange(len(order)), 0
    while len(places) and budget > len(places) // 4:
        distance += 1
        places = places[places + distance < len(order)]
        places = places[groups[places] == groups[places + distance]]
        firsts.append(order[places])
        seconds.append(order[places + distance])
        budget -= len(places)
    return np.concatenate(firsts), np.concatenate(seconds)
