"""Putinar's ansatz: the shape of the identity that proves a bound.

By Putinar's Positivstellensatz (1993), if f - γ is positive on a set {g >= 0, h = 0} whose
constraints show that it is bounded, then

    f - γ = σ₀ + Σ σ·g + Σ q·h,

with sums of squares σ and polynomials q. The right sides form the quadratic module of the
constraints. Limiting each term to the degree 2·order leaves finitely many unknown coefficients,
which an SDP can find. Its dual is Lasserre's moment relaxation of that order.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import comb, prod

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Words
from polyr1.algebra.polynomial import ONE, Polynomial, PolynomialMatrix
from polyr1.algebra.problem import Problem, half_degree
from polyr1.moment.builder import Block, Relaxation, Vanishing, build_relaxation
from polyr1.sdp.presolve import live_rows
from polyr1.sdp.program import Program
from polyr1.sdp.solvers import Size
from polyr1.support.arrays import Array, distinct_rows
from polyr1.verify.quadratic_module import Origin

Clique = tuple[int, ...]  # variables that may occur together in one square

IN_EXPECTATION = (-1,)  # the origin of a block that stands for a constraint on the moments
MAX_BASIS = 20_000  # monomials, before any reduction
SMALLER = "lower the order or use fewer variables"


@dataclass(frozen=True, eq=False)
class Outline:
    """What is decided about an ansatz before any monomial is listed.

    Attributes:
        products: The products of inequalities that get a sum of squares too.
        multiplier: A positive polynomial by which f - γ is multiplied.
    """

    problem: Problem
    order: int
    cliques: Sequence[Clique]
    products: Sequence[Origin] = ()
    multiplier: Polynomial = ONE


@dataclass(frozen=True, eq=False)
class Ansatz:
    """The identity objective - γ·normalizer = Σ σ·weight + Σ q·h, with σ, q and γ unknown.

    Each block lists the monomials of one σ, and each vanishing condition those of one q.

    Attributes:
        origins: For each block, the inequalities whose product is its weight. The matrix
            inequalities are numbered after the scalar ones.
        parity: Labels monomials. Where two labels differ, the moment of the product is 0.
    """

    objective: Polynomial
    normalizer: Polynomial
    blocks: Sequence[Block]
    origins: Sequence[Origin]
    vanishing: Sequence[Vanishing]
    cliques: Sequence[Clique] = ()
    parity: Callable[[Words], Array] | None = None

    @property
    def size(self) -> Size:
        """The size of the program, with the number of moments estimated."""
        sides = [block.side for block in self.blocks]
        return Size(sum(int(n**1.6) for n, o in zip(sides, self.origins) if not o), sides)

    def build(self, given: Sequence[tuple[Polynomial, float]] | None = None) -> Relaxation:
        """Build the relaxation, by default with L(normalizer) = 1."""
        self.size.require_memory("auto", SMALLER)
        given = [(self.normalizer, 1.0)] if given is None else given
        return build_relaxation(self.objective, self.blocks, given, self.vanishing)

    def with_bases(self, bases: Sequence[Sequence[Words]]) -> Ansatz:
        """Replace each block by blocks of the same weight, one for each of its new bases."""
        blocks = [Block(v, old.weight) for old, new in zip(self.blocks, bases) for v in new]
        origins = [origin for origin, new in zip(self.origins, bases) for _ in new]
        return replace(self, blocks=blocks, origins=origins)

    def pruned(
        self,
        given: Sequence[tuple[Polynomial, float]] | None = None,
        rule: Callable[[Program], list[Array]] = live_rows,
    ) -> Ansatz:
        """Drop the monomials whose rows vanish in every Gram matrix."""
        alive = rule(self.build(given).program)
        used = [rows.reshape(len(b.weight), -1).any(axis=0) for b, rows in zip(self.blocks, alive)]
        return self.with_bases([[b.basis[u]] if u.any() else [] for b, u in zip(self.blocks, used)])


def putinar_ansatz(outline: Outline) -> Ansatz:
    """Give each σ and each q all the monomials that the order leaves room for."""
    problem, order, cliques = outline.problem, outline.order, outline.cliques
    largest = dense_size(max(map(len, cliques)), order)
    # Symmetry may yet shrink the blocks, but reducing by equalities works on the whole basis.
    if largest.sides[0] > MAX_BASIS or problem.equalities:
        largest.require_memory("auto", SMALLER)
    containing = _cliques_containing(cliques)

    vanishing = []
    for h in problem.equalities:
        room = 2 * order - h.degree
        lists = [monomials.up_to_degree(clique, max(room, 0)) for clique in containing(h.variables)]
        shifts = distinct_rows(monomials.stack([ONE.words, *lists]))[0]
        vanishing.append(Vanishing(h, shifts if room >= 0 else shifts[:0]))

    blocks, origins = [], []
    for origin, weight in _weights(outline):
        entries = [g for row in weight for g in row]
        if (degree := order - max(map(half_degree, entries))) < 0:
            continue
        homes = containing(frozenset().union(*(g.variables for g in entries)))
        if origin:  # a constraint needs one clique, or none if its multiplier is a constant
            homes = homes[:1] if degree else [()]
        blocks += [Block(monomials.up_to_degree(clique, degree), weight) for clique in homes]
        origins += [origin] * len(homes)

    objective, normalizer = (p * outline.multiplier for p in (problem.objective, problem.divisor))
    return Ansatz(objective, normalizer, blocks, origins, vanishing, cliques)


def dense_size(count: int, order: int) -> Size:
    """Return the size of the textbook moment matrix in `count` variables."""
    return Size(comb(count + 2 * order, count), [comb(count + order, count)])


def _weights(outline: Outline) -> Iterator[tuple[Origin, PolynomialMatrix]]:
    """Yield 1, the inequalities, their products, and the matrix inequalities."""
    g = outline.problem.inequalities
    for origin in (), *((k,) for k in range(len(g))), *outline.products:
        yield origin, ((prod((g[k] for k in origin), start=ONE),),)
    for k, G in enumerate(outline.problem.matrices):
        yield (len(g) + k,), G


def _cliques_containing(cliques: Sequence[Clique]) -> Callable[[frozenset[int]], Sequence[Clique]]:
    """Return a function that lists the cliques that contain some variables."""
    around = defaultdict(list)
    for clique in cliques:
        for i in clique:
            around[i].append(clique)
    return lambda wanted: [
        clique for clique in (around[min(wanted)] if wanted else cliques) if wanted <= set(clique)
    ]
