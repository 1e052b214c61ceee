"""Atoms as people want to read them."""

from collections.abc import Sequence

import numpy as np

from polyr1.algebra.rationals import clipped_float
from polyr1.sos.programs.cuts import Atom
from polyr1.support.arrays import Vector

NEAR = 5e-3  # in scaled units; merging atoms this close moves the moments by about its square
FARTHEST = 10 * NEAR  # for an atom so light that merging it moves them no more than that
SLIGHT = 1e-6  # an atom is left out if it holds a smaller share than this of every moment


def merged(atoms: Sequence[Atom], scales: Vector, degree: int) -> list[tuple[float, Vector]]:
    """Join the neighbors that stand for one irrational point, and drop what hardly counts."""
    groups: list[list[tuple[float, Vector]]] = []
    for atom in sorted(atoms, key=lambda atom: -atom.weight):
        light = clipped_float(atom.weight), np.array([clipped_float(c) for c in atom.x])
        home = next((g for g in groups if _absorbs(g[0], light, scales)), None)
        if home is None:
            groups.append(home := [])
        home.append(light)
    joined = []
    for first, *rest in groups:
        weight = first[0] + sum(w for w, _ in rest)
        joined.append((weight, first[1] + sum(w / weight * (x - first[1]) for w, x in rest)))
    if not joined:
        return []
    weights = np.array([w for w, _ in joined])
    sizes = np.array([np.abs((x - joined[0][1]) / scales).max(initial=0) for _, x in joined])
    tops = weights * (1 + sizes) ** degree
    counts = (weights > SLIGHT * weights.sum()) | (tops > 100 * SLIGHT * tops.sum())
    return sorted(
        (pair for pair, kept in zip(joined, counts) if kept), key=lambda pair: tuple(pair[1])
    )


def _absorbs(heavy: tuple[float, Vector], light: tuple[float, Vector], scales: Vector) -> bool:
    distance = np.abs((heavy[1] - light[1]) / scales).max(initial=0)
    return bool(distance <= FARTHEST and light[0] * distance**2 <= heavy[0] * NEAR**2)
