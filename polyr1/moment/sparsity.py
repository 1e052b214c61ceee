"""Smaller blocks for sparse problems. Their bounds are valid, and may be weaker.

Correlative sparsity (Waki, Kim, Kojima and Muramatsu, 2006) keeps a block for each clique of
variables that occur together. Term sparsity (Wang, Magron and Lasserre, 2021) keeps one for each
clique of monomials whose products occur in the problem.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from heapq import heapify, heappop, heappush
from itertools import combinations, combinations_with_replacement

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Word
from polyr1.algebra.problem import Problem
from polyr1.moment.ansatz import Ansatz, Clique, Outline
from polyr1.moment.builder import Block, Vanishing
from polyr1.moment.plan import Transformation

MAX_LINEAR_SIDE = 60  # of a block of degree 1 that is kept only to suggest points


@dataclass(frozen=True)
class CorrelativeSparsity(Transformation):
    """Let each square use the variables of one clique only."""

    stage, label = 1, "correlative sparsity"

    def prepare(self, outline: Outline) -> Outline:
        return replace(outline, cliques=variable_cliques(outline.problem, outline.order))


@dataclass(frozen=True)
class TermSparsity(Transformation):
    """Split each block by the moments in use. Each step extends them, and so the blocks."""

    steps: int = 1
    stage = 3

    @property
    def label(self) -> str:
        return f"term sparsity (step {self.steps})"

    def apply(self, ansatz: Ansatz, problem: Problem) -> Ansatz:
        polynomials = ansatz.objective, ansatz.normalizer, *problem.conditions
        support = {word for p in polynomials for word in p.terms}
        pieces, support = term_blocks(ansatz.blocks, support, self.steps)
        bases = [[piece.basis for piece in listed] for listed in pieces]
        for block, origin, listed in zip(ansatz.blocks, ansatz.origins, bases):
            linear = block.basis[monomials.degrees(block.basis) <= 1]
            is_covered = any((monomials.degrees(v) <= 1).sum() == len(linear) for v in listed)
            if not origin and not is_covered and len(linear) <= MAX_LINEAR_SIDE:
                listed.append(linear)

        def used(condition: Vanishing) -> Vanishing:
            words = monomials.to_words(monomials.products(condition.multipliers, condition.h.words))
            hits = np.reshape([word in support for word in words], (-1, len(condition.h.terms)))
            return Vanishing(condition.h, condition.multipliers[hits.any(axis=1)])

        return replace(ansatz.with_bases(bases), vanishing=[*map(used, ansatz.vanishing)])


def chordal_cliques(count: int, groups: Iterable[Iterable[int]]) -> list[Clique]:
    """Return the largest cliques of a chordal graph in which each group is joined.

    Vertices are eliminated by least degree. Each clique meets all the earlier ones within one.

    >>> chordal_cliques(4, [(0, 1), (1, 2), (2, 3), (3, 0)])
    [(1, 2, 3), (0, 1, 3)]
    """
    neighbors: list[set[int]] = [set() for _ in range(count)]
    for group in map(set, groups):
        for i in group:
            neighbors[i] |= group - {i}
    queue = [(len(others), i) for i, others in enumerate(neighbors)]
    heapify(queue)
    later: dict[int, set[int]] = {}  # each vertex's neighbors when it was eliminated
    while queue:
        degree, i = heappop(queue)
        if i not in later and degree == len(neighbors[i]):
            later[i] = neighbors[i]
            for j in later[i]:
                neighbors[j] = (neighbors[j] | later[i]) - {i, j}
                heappush(queue, (len(neighbors[j]), j))

    cliques: list[set[int]] = []
    home: dict[int, set[int]] = {}
    step = {i: k for k, i in enumerate(later)}
    for i, others in reversed(later.items()):
        parent = home[min(others, key=step.__getitem__)] if others else None
        if parent != others:
            cliques.append(parent := set(others))
        home[i] = parent
        parent.add(i)
    return [tuple(sorted(clique)) for clique in cliques]


def variable_cliques(problem: Problem, order: int) -> list[Clique]:
    """Return cliques that contain each term of the objective, and each constraint that has room."""
    groups: list[Iterable[int]] = [*problem.objective.terms, *problem.divisor.terms]
    entries = [[g] for g in problem.constraints] + [[*sum(G, ())] for G in problem.matrices]
    for polynomials in entries:
        words = [word for g in polynomials for word in g.terms]
        # A constraint of the top degree has a constant multiplier, which joins nothing.
        is_top = max(map(len, words), default=0) > 2 * order - 2
        groups += words if is_top else [sum(words, ())]
    return chordal_cliques(problem.count, groups) or [()]


def term_blocks(
    blocks: Sequence[Block], support: set[Word], steps: int
) -> tuple[list[list[Block]], set[Word]]:
    """Split each block by the moments in use, which each step extends; return those too."""
    support = support | {_joined(u, u) for block in blocks for u in monomials.to_words(block.basis)}
    for _ in range(steps):
        pieces = [_split(block, support) for block in blocks]
        for piece in (piece for listed in pieces for piece in listed):
            pairs = combinations_with_replacement(monomials.to_words(piece.basis), 2)
            shifts = _weight_words(piece)
            support |= {_joined(u, v, w) for u, v in pairs for w in shifts}
    return pieces, support


def _split(block: Block, support: set[Word]) -> list[Block]:
    words, shifts = monomials.to_words(block.basis), _weight_words(block)
    edges = [
        (i, j)
        for (i, u), (j, v) in combinations(enumerate(words), 2)
        if any(_joined(u, v, w) in support for w in shifts)
    ]
    cliques = sorted(chordal_cliques(len(words), edges))
    return [replace(block, basis=block.basis[list(clique)]) for clique in cliques]


def _weight_words(block: Block) -> set[Word]:
    return {word for row in block.weight for g in row for word in g.terms}


def _joined(*words: Word) -> Word:
    return tuple(sorted(sum(words, ())))
