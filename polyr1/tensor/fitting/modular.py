"""The linear system with an equation Σ x[node] = rhs for each edge, modulo a prime.

Modulo 2 it governs the signs of the factors. Modulo a large prime it has the rank that it has
over the reals, where it governs their logarithms.
"""

from __future__ import annotations

from collections import defaultdict
from heapq import heappop, heappush

import numpy as np

from polyr1.errors import LimitError
from polyr1.support.arrays import Array, Vector
from polyr1.tensor.data.pattern import components

LARGE_PRIME = 2**31 - 1
MAX_TABLE_BYTES = 6e8
MAX_UNKNOWNS = 4_000  # in one component; eliminating them costs the cube of this


class ModularSystem:
    """Structured Gaussian elimination. Where equations conflict, the earliest ones are satisfied.

    Peeling writes every node in terms of a few guessed ones, and only those are eliminated.
    `signatures` are random vectors of the kernel. A row is in the row space if it is orthogonal
    to them, so they show at once which edges are still independent.
    """

    def __init__(
        self, edges: Array, size: int, prime: int, rhs: Array | None = None, spare_guesses: int = 0
    ) -> None:
        self.edges, self.size, self.prime = edges, size, prime
        self.dtype = np.uint8 if prime == 2 else np.int64
        self.rhs = np.zeros(edges.shape[1], self.dtype) if rhs is None else rhs.astype(self.dtype)
        self._rng = np.random.default_rng(0)
        in_core, self._leaf_steps = strip_leaves(edges, size)
        steps = peel(edges, in_core, spare_guesses)
        self._core_steps = [step for step in steps if step[1] != GUESSED]
        self._component = components(edges[:, in_core], size)
        self._guessed: dict[int, list[int]] = defaultdict(list)
        for node in (node for node, edge in steps if edge == GUESSED):
            self._guessed[self._component[node]].append(node)
        # For each component, the pivot columns with their rows; the last column is a constant.
        self._pivots: dict[int, list[tuple[int, Array]]] = defaultdict(list)

        table = self._table()
        self.signatures = self._random_solutions()
        while len(open_edges := np.flatnonzero(self.is_independent(edges))):
            by_component = defaultdict(list)
            for edge in open_edges[: 2 * sum(map(len, self._guessed.values())) + 50].tolist():
                by_component[self._component[edges[0, edge]]].append(edge)
            for component, batch in by_component.items():
                rows = table[edges[:, batch]].sum(axis=0, dtype=self.dtype)
                rows[:, -1] -= self.rhs[batch]
                self._eliminate(self._pivots[component], rows % prime)
            self.signatures = self._random_solutions()

    @property
    def free(self) -> Array:
        """The nodes whose values may be chosen at will. Their number is the nullity."""
        bound = [node for node, _ in self._core_steps + self._leaf_steps]
        bound += [self._guessed[c][k] for c, pivots in self._pivots.items() for k, _ in pivots]
        return np.setdiff1d(np.arange(self.size), bound)

    def is_independent(self, edges: Array) -> Array:
        """Return, for each given edge, whether its row lies outside the row space."""
        if self.prime == 2:
            return np.bitwise_xor.reduce(self.signatures[edges], axis=0).any(axis=1)
        return (self.signatures[edges].sum(axis=0) % self.prime).any(axis=1)

    def solve(self, choices: Array, homogeneous: bool = True) -> Array:
        """Return a solution for each column of values for the free nodes."""
        x = np.zeros((self.size, choices.shape[1]), self.dtype)
        x[self.free] = choices
        constant = np.full(choices.shape[1], not homogeneous, self.dtype)
        for component, pivots in self._pivots.items():
            nodes = np.array(self._guessed[component])
            for k, row in reversed(pivots):
                used = np.flatnonzero(row[: len(nodes)])
                terms = row[used, None] * x[nodes[used]] % self.prime
                x[nodes[k]] = (
                    -(terms.sum(axis=0, dtype=self.dtype) + row[-1] * constant) % self.prime
                )
        return self._propagate(x, self._core_steps + self._leaf_steps, constant)

    def _propagate(self, x: Array, steps: list[Definition], constant: Array) -> Array:
        for node, edge in steps:
            known = x[self.edges[:, edge]].sum(axis=0, dtype=self.dtype)
            x[node] = (self.rhs[edge] * constant - known) % self.prime
        return x

    def _table(self) -> Array:
        """Write each node of the core in terms of its component's guessed nodes and a constant."""
        width = 1 + max(map(len, self._guessed.values()), default=0)
        if width > MAX_UNKNOWNS or self.size * width * self.dtype().nbytes > MAX_TABLE_BYTES:
            raise LimitError(
                f"this pattern is so sparse that analyzing it takes {width:,} unknowns on "
                f"{self.size:,} factor entries, which is past the limit"
            )
        table = np.zeros((self.size, width), self.dtype)
        for nodes in self._guessed.values():
            table[nodes, np.arange(len(nodes))] = 1
        return self._propagate(table, self._core_steps, np.eye(1, width, width - 1, self.dtype)[0])

    def _eliminate(self, pivots: list[tuple[int, Array]], rows: Array) -> None:
        def clear(column: int, pivot: Array, block: Array) -> None:
            hit = np.flatnonzero(block[:, column])
            if self.prime == 2:
                block[hit] ^= pivot
            else:
                block[hit] = (block[hit] - block[hit, column, None] * pivot) % self.prime

        for column, pivot in pivots:
            clear(column, pivot, rows)
        for k, row in enumerate(rows):
            if len(nonzero := np.flatnonzero(row[:-1])):
                column = int(nonzero[-1])
                pivots.append((column, row * pow(int(row[column]), -1, self.prime) % self.prime))
                clear(column, pivots[-1][1], rows[k + 1 :])

    def _random_solutions(self) -> Array:
        """Return enough kernel vectors that an independent row seems dependent once in 2⁶⁰."""
        count = 64 if self.prime == 2 else 2
        x = self.solve(self._rng.integers(self.prime, size=(len(self.free), count)))
        return np.packbits(x, axis=1).view(np.int64) if self.prime == 2 else x


# ---- Peeling: an order in which the edges determine the nodes, one at a time ----

Definition = tuple[int, int]  # a node, and the edge that defines it
GUESSED = -1  # in place of an edge: the node becomes an unknown of the remaining equations

EDGES_PER_NODE = 12  # peeling looks only at this many of each node's first edges


def strip_leaves(edges: Array, size: int) -> tuple[Array, list[Definition]]:
    """Remove edges that have a node to themselves, repeatedly. They can always be satisfied last.

    Returns which edges remain, and the steps that satisfy the others afterward.
    """
    count = edges.shape[1]
    degree = np.bincount(edges.ravel(), minlength=size)
    total = np.bincount(edges.ravel(), np.tile(np.arange(count), len(edges)), size).astype(int)
    remains, steps = np.ones(count, dtype=bool), []
    leaves = np.flatnonzero(degree == 1).tolist()
    while leaves:
        if degree[node := leaves.pop()] == 1:
            edge = int(total[node])  # the sum of one edge's number
            remains[edge] = False
            steps.append((node, edge))
            for other in edges[:, edge].tolist():
                degree[other] -= 1
                total[other] -= edge
                if degree[other] == 1:
                    leaves.append(other)
    return remains, steps[::-1]


def peel(edges: Array, usable: Array, spare_guesses: int) -> list[Definition]:
    """Define each node by the earliest edge whose other nodes are known, or else guess one.

    A spare guess is spent whenever that lets an earlier edge be used instead.
    """
    chosen = first_edges(edges, usable)
    rows = edges[:, chosen].T.tolist()
    touching: dict[int, list[int]] = {}
    for e, row in enumerate(rows):
        for node in row:
            touching.setdefault(node, []).append(e)
    missing, steps = [len(edges)] * len(rows), []
    waiting: dict[int, list[int]] = {1: [], 2: []}  # heaps of the edges that miss 1 and 2 nodes

    def earliest(count: int) -> int | None:
        heap = waiting[count]
        while heap and missing[heap[0]] != count:
            heappop(heap)
        return heap[0] if heap else None

    for first in range(len(rows)):
        while missing[first]:
            if missing[first] == 1 or spare_guesses > 0:
                e = first
            else:
                e = next(e for e in (earliest(1), earliest(2), first) if e is not None)
            node = next(node for node in rows[e] if node in touching)
            steps.append((node, int(chosen[e]) if missing[e] == 1 else GUESSED))
            spare_guesses -= missing[e] > 1
            for other in touching.pop(node):
                missing[other] -= 1
                if missing[other] in waiting:
                    heappush(waiting[missing[other]], other)
    return steps


def first_edges(edges: Array, usable: Array) -> Array:
    """Return the usable edges that are among the first few of some node."""
    numbers = np.flatnonzero(usable)
    is_early = np.zeros(len(numbers), dtype=bool)
    for nodes in edges[:, numbers] if len(numbers) else ():
        order = np.argsort(nodes.astype(np.min_scalar_type(nodes.max())), kind="stable")
        ranked = nodes[order]
        is_early[order[:EDGES_PER_NODE]] = True
        is_early[order[EDGES_PER_NODE:][ranked[EDGES_PER_NODE:] != ranked[:-EDGES_PER_NODE]]] = True
    return numbers[is_early]


# ---- A shortcut modulo 2, for well-connected patterns ----

HUBS = 62  # bit 0 is the constant term, and a signed word has 62 more
MAX_WAVES = 30


def spread_signs(edges: Array, is_negative: Array, modes: Array) -> Vector | None:
    """Return signs for the nodes that the hubs reach, and 0 for the others.

    The signs of the best-connected nodes, the hubs, are the unknowns, with one bit of a word each.
    An edge with one node left open writes that node as a sum of hubs, modulo 2. The other edges
    then give equations in the hubs alone. This takes a few passes, where peeling takes a loop.

    The earliest edges are trusted most. The result is None unless the edges among the reached nodes
    fix every product of signs, and so every product of sizes too.

    >>> edges, modes = np.array([[0, 0, 1], [2, 3, 2]]), np.array([0, 0, 1, 1, 1])
    >>> signs = spread_signs(edges, np.array([False, True, True]), modes)
    >>> float(signs[1] * signs[3]), float(signs[4])
    (1.0, 0.0)
    """
    hubs, rhs = _hubs(edges, modes), is_negative.astype(np.int64)
    words, is_open = np.zeros(len(modes), dtype=np.int64), np.ones(len(modes), dtype=np.uint8)
    words[hubs], is_open[hubs] = 2 << np.arange(len(hubs), dtype=np.int64), 0
    for _ in range(MAX_WAVES):
        ready = np.flatnonzero(is_open.take(edges).sum(axis=0, dtype=np.uint8) == 1)
        if not len(ready):
            break
        nodes = edges[:, ready]
        settled, first = np.unique((nodes * is_open.take(nodes)).sum(axis=0), return_index=True)
        words[settled] = np.bitwise_xor.reduce(words[nodes[:, first]]) ^ rhs[ready[first]]
        is_open[settled] = 0
    is_inner = ~is_open.take(edges).any(axis=0)
    equations = (np.bitwise_xor.reduce(words.take(edges)) ^ rhs)[is_inner]
    # Changing the signs of two whole factors changes no entry, so order - 1 hubs stay free.
    if not len(hubs) or not _eliminate(equations, words, len(hubs) - len(edges) + 1):
        return None
    return np.where(is_open, 0.0, 1.0 - 2 * (words & 1))


def within_reach(edges: Array, is_reached: Array) -> Array:
    """Return which nodes are reached, or lie on an edge whose other nodes all are."""
    is_near = (~is_reached).take(edges).sum(axis=0, dtype=np.uint8) == 1
    result = is_reached.copy()
    result[edges.compress(is_near, axis=1)] = True
    return result


def _hubs(edges: Array, modes: Array) -> Array:
    """Return the nodes with the most edges, equally many of each mode."""
    degrees = np.bincount(edges.ravel(), minlength=len(modes))
    ranked = np.argsort(-degrees, kind="stable")[: np.count_nonzero(degrees)]
    most = HUBS // len(edges)
    return np.concatenate([ranked[modes[ranked] == mode][:most] for mode in range(len(edges))])


def _eliminate(equations: Array, words: Array, rank: int) -> bool:
    """Clear a hub from the words for each of the earliest independent equations, up to a rank."""
    pivots: dict[int, int] = {}
    for batch in np.split(equations, [8 * HUBS]):  # the first few are nearly always enough
        for bit, pivot in pivots.items():
            batch ^= (batch >> bit & 1) * pivot
        while len(pivots) < rank and len(batch := batch[batch > 1]):
            pivot = int(batch[0])
            pivots[bit := pivot.bit_length() - 1] = pivot
            batch ^= (batch >> bit & 1) * pivot
            words ^= (words >> bit & 1) * pivot
        if len(pivots) == rank:
            return True
    return False
