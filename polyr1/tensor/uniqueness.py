"""Identifiability: which entries the observations fix, and how many completions there are.

This concerns the rank-1 tensors that agree with the fit on the observed entries. Where no factor
entry is zero, they differ by solutions of two linear systems: one in the logarithms, over the
reals, and one in the signs, modulo 2. An entry is determined if its row lies in the row space of
both. Where the factors diverge, this concerns their limit, in which some observed entries have
vanished and no longer give an equation.
"""

import math
from functools import cached_property

import numpy as np

from polyr1.support.arrays import Array, Vector, distinct_rows
from polyr1.tensor.data.pattern import Pattern, components
from polyr1.tensor.fitting.modular import LARGE_PRIME, ModularSystem

VANISHED = 1e-9  # a fitted entry below this share of its observation is zero
MAX_COUNTING = 3_000_000


class Freedom:
    """The completions that agree with a fit. A node is live (nonzero), zero, or unknown."""

    def __init__(
        self, pattern: Pattern, u: Vector, shape: tuple[int, ...], vanishing: Array
    ) -> None:
        self.pattern, self.shape, self.vanishing = pattern, shape, pattern.edges[:, vanishing]
        fitted = np.abs(pattern.fitted(u))
        shows = (pattern.values != 0) & (fitted > VANISHED * np.abs(pattern.values)) & ~vanishing
        # The last node stands for every empty slice.
        self.is_live = np.bincount(pattern.edges[:, shows].ravel(), minlength=pattern.size + 1) > 0
        dead = ~self.is_live[pattern.edges]
        alone = pattern.edges[dead & (dead.sum(axis=0) == 1)]
        self.is_zero = np.bincount(alone, minlength=pattern.size + 1) > 0
        largest_first = np.argsort(-fitted)
        is_whole = (dead.sum(axis=0) == 0) & ~vanishing
        self.live_edges = pattern.edges[:, largest_first[is_whole[largest_first]]]
        self.signs = ModularSystem(self.live_edges, pattern.size + 1, 2)

    @cached_property
    def _component(self) -> Array:
        return components(self.live_edges, self.pattern.size + 1)

    @cached_property
    def _gauge(self) -> int:
        """The dimension of the rescalings that change no entry within a component."""
        return (self.pattern.order - 1) * len(np.unique(self._component[self.is_live]))

    def _excess(self, system: ModularSystem) -> int:
        """Return the dimension of a system's kernel, beyond the rescalings that change no entry."""
        return int(self.is_live[system.free].sum()) - self._gauge

    @cached_property
    def logarithms(self) -> ModularSystem:
        """The system over the reals, or the one modulo 2 where that already has full rank."""
        if self._excess(self.signs) == 0 and not self.vanishing.size:
            return self.signs
        return ModularSystem(self.live_edges, self.pattern.size + 1, LARGE_PRIME)

    @cached_property
    def parameters(self) -> Array:
        """A largest set of nodes whose columns in the Jacobian are independent."""
        is_parameter = self.is_live.copy()
        is_parameter[self.logarithms.free] = False
        return np.flatnonzero(is_parameter | self.is_zero)

    @cached_property
    def uniqueness(self) -> str:
        if len(self.pattern.values) == math.prod(self.shape):
            return "unique"
        is_settled = (self.is_live | self.is_zero).sum() == sum(self.shape)
        if not is_settled or self._gauge != self.pattern.order - 1 or self._excess(self.logarithms):
            return "infinite"
        return "finite" if self._excess(self.signs) else "unique"

    def determined(self, edges: Array) -> Array:
        """Return whether each entry, given by its nodes, is the same in every completion."""
        is_live = self.is_live[edges].all(axis=0)
        is_loose = self.signs.is_independent(edges) | self.logarithms.is_independent(edges)
        is_fixed = self.is_zero[edges].any(axis=0) | (is_live & ~is_loose)
        if self.vanishing.size:  # a fixed multiple of a vanishing entry vanishes too
            ours, theirs = (
                self.logarithms.signatures[e].sum(axis=0) % LARGE_PRIME
                for e in (edges, self.vanishing)
            )
            is_fixed |= is_live & _is_among(ours, theirs)
        rest = np.flatnonzero(~is_fixed & ~is_live)
        for modes, nodes in self._unexplained if len(rest) else ():
            is_fixed[rest] |= _is_among(edges[modes][:, rest].T, nodes)
        return is_fixed

    @cached_property
    def _unexplained(self) -> list[tuple[Array, Array]]:
        """For each observed zero that no known zero node explains, the nodes of which one is zero.

        These sets are grouped by the modes that they lie in.
        An entry whose nodes include a whole set is zero. Any other can be made nonzero, by letting
        only the nodes outside it vanish.
        """
        edges = self.pattern.edges
        edges = edges[:, ~self.is_live[edges].all(axis=0) & ~self.is_zero[edges].any(axis=0)]
        kinds, kind = distinct_rows((~self.is_live[edges]).T.astype(int))
        return [
            (modes, distinct_rows(edges[modes][:, kind == k].T)[0])
            for k, modes in enumerate(map(np.flatnonzero, kinds))
        ]

    @cached_property
    def undetermined_count(self) -> tuple[int, bool]:
        """The number of undetermined entries, and whether it is exact or only a lower bound."""
        if self.uniqueness == "unique":
            return 0, True
        zeros = np.bincount(self.pattern.modes[self.is_zero[:-1]], minlength=self.pattern.order)
        sides = [n - z for n, z in zip(self.shape, zeros.tolist())]
        is_rigid = not (self._excess(self.signs) or self.vanishing.size)
        count = None if is_rigid else self._count_live_determined()
        forced, is_exact = self._count_forced_zeros(sides)
        is_exact = is_exact and (is_rigid or count is not None)
        if count is None:
            live = np.flatnonzero(self.is_live)
            groups = 0 * live if self.vanishing.size else self._component[live]
            sizes = np.zeros((self._component.max() + 1, self.pattern.order), dtype=int)
            np.add.at(sizes, (groups, self.pattern.modes[live]), 1)
            count = sum(map(math.prod, sizes.tolist()))
        return max(0 if is_exact else 1, math.prod(sides) - count - forced), is_exact

    def _count_forced_zeros(self, sides: list[int]) -> tuple[int, bool]:
        """Count the entries that only an unexplained set makes zero. An inexact count is high."""
        is_open = ~(self.is_live | self.is_zero)[:-1]
        nodes = [np.flatnonzero(is_open & (self.pattern.modes == m)) for m in range(len(sides))]
        if len(self._unexplained) < 2 or math.prod(len(x) + 1 for x in nodes) > MAX_COUNTING:
            total = sum(
                len(sets) * math.prod(n for m, n in enumerate(sides) if m not in modes)
                for modes, sets in self._unexplained
            )
            return total, len(self._unexplained) < 2
        # All other slices of a mode are alike here, so the node of an empty slice stands for them.
        tuples = np.indices([len(x) + 1 for x in nodes]).reshape(len(nodes), -1)
        edges = np.array([np.append(x, self.pattern.size)[t] for x, t in zip(nodes, tuples)])
        sizes = [np.array([1] * len(x) + [n - len(x)], dtype=object) for x, n in zip(nodes, sides)]
        tuples = tuples[:, self.determined(edges)]
        return int(np.sum(math.prod(size[t] for size, t in zip(sizes, tuples)))), True

    def _count_live_determined(self) -> int | None:
        """Count the tuples of live nodes whose signatures cancel, by classes of equal signature."""
        labels = np.hstack([self.signs.signatures, self.logarithms.signatures])
        firsts, sizes = [], []
        for mode in range(self.pattern.order):
            nodes = np.flatnonzero(self.is_live[:-1] & (self.pattern.modes == mode))
            place = distinct_rows(labels[nodes])[1]
            _, first, counts = np.unique(place, return_index=True, return_counts=True)
            firsts.append(nodes[first])
            sizes.append(counts.astype(object))
        if math.prod(map(len, firsts)) > MAX_COUNTING:
            return None
        tuples = np.indices(tuple(map(len, firsts))).reshape(len(firsts), -1)
        tuples = tuples[:, self.determined(np.array([f[t] for f, t in zip(firsts, tuples)]))]
        return int(np.sum(math.prod(size[t] for size, t in zip(sizes, tuples))))

    @cached_property
    def sign_flips(self) -> Array:
        """Independent sign changes of the nodes, a row each, that give another completion."""
        pattern = self.pattern
        basis: dict[int, Array] = {}
        choices = np.eye(len(self.signs.free))[:, self.is_live[self.signs.free]]
        for flips in self.signs.solve(choices)[:-1].T:
            for mode in range(1, pattern.order):  # negating two whole factors changes nothing
                if flips[np.argmax(self.is_live[:-1] & (pattern.modes == mode))]:
                    flips = flips ^ (np.isin(pattern.modes, (0, mode)) & self.is_live[:-1])
            while flips.any() and int(flips.argmax()) in basis:
                flips = flips ^ basis[int(flips.argmax())]
            if flips.any():
                basis[int(flips.argmax())] = flips
        return np.array(list(basis.values()), dtype=bool).reshape(len(basis), pattern.size)


def _is_among(rows: Array, others: Array) -> Array:
    place = distinct_rows(np.vstack([rows, others]))[1]
    return np.isin(place[: len(rows)], place[len(rows) :])
