"""The pattern of the observed entries, as a hypergraph.

It has a node for each entry of each factor. The observed entry (i, j, k) is the edge that joins the
nodes of a[i], b[j] and c[k]. For a matrix, this is the bipartite graph of its rows and columns.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from polyr1.support.arrays import Array, Matrix, Vector, distinct_rows
from polyr1.tensor.data.partial import PartialTensor


@dataclass(frozen=True, eq=False)
class Pattern:
    """The distinct entries, divided by `unit`, with their weights, divided by `weight_unit`.

    All factors are joined into one vector u, so the rank-1 tensor's entry e is the product of
    u[edges[:, e]]. Repeated measurements are merged into their weighted mean.
    """

    shape: tuple[int, ...]
    edges: Array
    values: Vector
    weights: Vector
    unit: float = 1.0
    weight_unit: float = 1.0
    scatter: float = 0.0  # the squared error that repeated measurements leave to any fit

    @classmethod
    def of(cls, tensor: PartialTensor) -> Pattern:
        unit = float(np.abs(tensor.values).max()) or 1.0
        heaviest = float(tensor.weight_vector.max())
        v, w = tensor.values / unit, tensor.weight_vector / heaviest
        indices, place = distinct_rows(tensor.indices)
        weights = np.bincount(place, w)
        values = np.bincount(place, w / weights[place] * v)
        edges = np.ascontiguousarray((indices + np.cumsum([0, *tensor.shape[:-1]])).T)
        scatter = float(w @ (v - values[place]) ** 2)
        return cls(tensor.shape, edges, values, weights, unit, heaviest, scatter)

    @property
    def order(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return sum(self.shape)

    @cached_property
    def starts(self) -> Array:
        """Where each factor starts in u."""
        return np.cumsum([0, *self.shape[:-1]])

    @cached_property
    def spans(self) -> list[slice]:
        """The part of u that each factor is."""
        return [slice(start, start + n) for start, n in zip(self.starts.tolist(), self.shape)]

    @property
    def indices(self) -> Array:
        """A row of indices for each edge."""
        return self.edges.T - self.starts

    def as_tensor(self) -> PartialTensor:
        """Return the distinct entries, in this pattern's units."""
        return PartialTensor(self.indices, self.values, weights=self.weights)

    @cached_property
    def energy(self) -> float:
        """The squared error of the zero tensor."""
        return float(self.weights @ self.values**2)

    @cached_property
    def modes(self) -> Array:
        """The mode of each node."""
        return np.repeat(np.arange(self.order), self.shape)

    @cached_property
    def components(self) -> Array:
        return components(self.edges, self.size)

    def split(self, u: Vector) -> list[Vector]:
        """Return the factors, in the data's unit."""
        *first, last = np.split(u, self.starts[1:])
        return [*first, last * self.unit]

    def join(self, factors: list[Vector]) -> Vector:
        return np.concatenate([*factors[:-1], factors[-1] / self.unit])

    def fitted(self, u: Vector) -> Vector:
        return u.take(self.edges).prod(axis=0)

    def squared_errors(self, u: Vector) -> Vector:
        """Return the squared error on each component; infinite where u has overflowed."""
        squares = self.weights * (self.values - self.fitted(u)) ** 2
        count = self.components.max() + 1
        totals = (
            np.bincount(self.components[self.edges[0]], squares)
            if count > 1
            else squares.sum(keepdims=True)
        )
        return np.where(np.isnan(totals), np.inf, totals)

    def jacobian(self, u: Vector) -> sparse.csr_array:
        """Return the derivative of the weighted entries by u."""
        return incidence(self.edges, self.size, np.sqrt(self.weights) * slopes(u, self.edges))


def slopes(u: Vector, edges: Array) -> Array:
    """Return each entry's derivative by each of its nodes: the product of the other nodes."""
    values = u[edges]
    result = np.ones_like(values)
    np.cumprod(values[:-1], axis=0, out=result[1:])
    result[:-1] *= np.cumprod(values[:0:-1], axis=0)[::-1]
    return result


def incidence(edges: Array, size: int, entries: Array) -> sparse.csr_array:
    """Return the matrix with a row for each edge, and the given entries at its nodes."""
    order, count = edges.shape
    data = np.broadcast_to(entries, edges.shape).T.ravel()
    return sparse.csr_array((data, edges.T.ravel(), order * np.arange(count + 1)), (count, size))


def components(edges: Array, size: int) -> Array:
    """Return the number of each node's connected component."""
    heads, tails = np.tile(edges[0], len(edges) - 1), edges[1:].ravel()
    graph = sparse.coo_array((np.ones(len(heads), dtype=bool), (heads, tails)), (size, size))
    return connected_components(graph, directed=False)[1]


class Ordering:
    """Sorts the modes and slices by their values, so that a table's layout changes no fit.

    The tensor has no empty slice. `restored` puts a fit to the sorted tensor back in order.
    """

    def __init__(self, tensor: PartialTensor) -> None:
        self.places, keys = zip(*(_ranked(column, tensor.values) for column in tensor.indices.T))
        self.modes = sorted(range(tensor.order), key=lambda mode: keys[mode])
        self.indices = np.column_stack([self.places[m][tensor.indices[:, m]] for m in self.modes])
        self._given = tensor

    @cached_property
    def tensor(self) -> PartialTensor:
        order, given = np.lexsort(self.indices.T[::-1]), self._given
        return PartialTensor(
            self.indices[order], given.values[order], None, given.weight_vector[order]
        )

    def restored(self, matrices: list[Matrix]) -> list[Matrix]:
        return [matrices[self.modes.index(m)][places] for m, places in enumerate(self.places)]


def _ranked(slices: Array, values: Array) -> tuple[Array, tuple[int, list[float]]]:
    """Return each slice's place by its largest and least value, and a key for the whole mode."""
    highs, lows = np.full((2, slices.max() + 1), [[-np.inf], [np.inf]])
    np.maximum.at(highs, slices, values)
    np.minimum.at(lows, slices, values)
    order = np.lexsort((lows, highs))
    return np.argsort(order), (-len(order), highs[order].tolist())
