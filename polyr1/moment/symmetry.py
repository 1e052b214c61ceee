"""Sign symmetries: flips of some variables' signs that leave a problem as it is.

Averaging over them loses nothing. It makes every moment that changes sign vanish, so each matrix
falls into one block for each way in which a monomial can respond to the flips.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_, xor

import numpy as np

from polyr1.algebra.monomials import Word, Words
from polyr1.algebra.problem import Problem
from polyr1.moment.ansatz import Ansatz
from polyr1.moment.builder import Vanishing
from polyr1.moment.plan import Transformation
from polyr1.support.arrays import Array


@dataclass(frozen=True)
class SignBlocks(Transformation):
    """Split the blocks by the problem's sign symmetries (Löfberg, 2009)."""

    stage = 2

    def apply(self, ansatz: Ansatz, problem: Problem) -> Ansatz:
        symmetry = SignSymmetry.of(problem)
        split = ansatz.with_bases([symmetry.split(block.basis) for block in ansatz.blocks])
        vanishing = [*map(symmetry.invariant, ansatz.vanishing)]
        return replace(split, vanishing=vanishing, parity=symmetry.classes)


class SignSymmetry:
    """The flips that fix the given monomials. A parity is a bit for each variable.

    >>> SignSymmetry(2, [(0, 1)]).classes(np.array([[-1, 0], [-1, 1], [0, 1]])).tolist()
    [1, 1, 0]
    """

    def __init__(self, count: int, fixed: Iterable[Word]) -> None:
        echelon: dict[int, int] = {}  # parities over GF(2), by their leading bit
        for parity in {reduce(xor, (1 << i for i in word), 0) for word in fixed}:
            while parity.bit_length() in echelon:
                parity ^= echelon[parity.bit_length()]
            if parity:
                echelon[parity.bit_length()] = parity
        codes: list[int] = []
        for i in range(count):
            row = echelon.get(i + 1)
            lower = (codes[j] for j in _bits(row ^ (1 << i))) if row else [1 << i]
            codes.append(reduce(xor, lower, 0))
        self._codes = np.array([*codes, 0], dtype=object)

    @classmethod
    def of(cls, problem: Problem) -> "SignSymmetry":
        """Return a problem's symmetries. An equality may change its sign."""
        entries = (g for G in problem.matrices for row in G for g in row)
        polynomials = problem.objective, problem.divisor, *problem.inequalities, *entries
        fixed = [word for p in polynomials for word in p.terms]
        fixed += [word + next(iter(h.terms)) for h in problem.equalities for word in h.terms]
        return cls(problem.count, fixed)

    def classes(self, monomials: Words) -> Array:
        """Return a label for each monomial's response to the flips; 0 if it has none."""
        if not self._codes.any():
            return np.zeros(len(monomials), dtype=int)
        return np.bitwise_xor.reduce(self._codes[monomials], axis=1, initial=0)

    @property
    def flips(self) -> list[Array]:
        """Vectors of signs that generate the symmetries."""
        bits = _bits(reduce(or_, self._codes, 0))
        return [np.where(self._codes[:-1] >> bit & 1, -1, 1) for bit in bits]

    def invariant(self, condition: Vanishing) -> Vanishing:
        """Keep the multiples of an equality that no flip changes. The others have the moment 0."""
        is_kept = self.classes(condition.multipliers) == self.classes(condition.h.words)[0]
        return Vanishing(condition.h, condition.multipliers[is_kept])

    def split(self, basis: Words) -> list[Words]:
        """Return the basis, cut into its classes."""
        labels = self.classes(basis)
        return [basis[labels == label] for label in dict.fromkeys(labels.tolist())]


def _bits(number: int) -> Iterable[int]:
    while number:
        yield (top := number.bit_length() - 1)
        number ^= 1 << top
