"""Evidence that f is a sum of squares, on a set too, and evidence that it is none.

f = bᵀQb with Q semidefinite can only use the monomials b of `possible_monomials`. So a linear
functional L with L(bbᵀ) semidefinite and L(f) < 0 shows that there is no such Q. So does a point at
which f is negative, or a ray. An affine change of variables keeps sums of squares as they are.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Word, Words
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.roots import real_roots, value_at
from polyr1.algebra.round_off import is_definite
from polyr1.algebra.scaling import Scaled
from polyr1.errors import CertificateError
from polyr1.exact.certificate import Certificate
from polyr1.exact.identity import Proof, written_problem
from polyr1.moment.builder import Block, build_relaxation
from polyr1.support.arrays import Matrix
from polyr1.support.resources import until_deadline
from polyr1.verify.evidence import Point, Ray
from polyr1.verify.identity import Identity, checked
from polyr1.verify.quadratic_module import LEAST
from polyr1.verify.seal import SEAL, Verified


@dataclass(frozen=True, eq=False)
class WrittenProof:
    """A proposal: a bound, and a proof in the certificate format, which may be by cases."""

    bound: Fraction
    parts: Mapping[str, Any]

    def written(self) -> dict[str, Any]:
        keys = ["regions"] if "regions" in self.parts else ["denominator", "squares", "multiples"]
        return {key: self.parts[key] for key in keys} | {"bound": str(self.bound)}


@dataclass(frozen=True, eq=False)
class Positivity(Verified):
    """The subject's objective is at least the bound of `proof`; without one, a sum of squares."""

    subject: Problem
    proof: Proof | WrittenProof | None = None
    certificate: Certificate | None = None


@dataclass(frozen=True, eq=False)
class SeparatingFunctional(Verified):
    """L, by its moments in scaled variables. Those that are left out are 0."""

    subject: Problem
    scaled: Scaled
    moments: Mapping[Word, float]


def sos_status(problem: Problem, shown: object) -> str:
    """Return what a piece of evidence says about whether the objective is a sum of squares."""
    if not isinstance(shown, Positivity | SeparatingFunctional | Point | Ray):
        return "undecided"
    if shown.subject is not problem:
        raise ValueError("the evidence speaks of another problem")
    if isinstance(shown, Positivity):
        proof = shown.proof
        is_plain = isinstance(proof, Proof) and proof.denominator == ONE and proof.bound >= 0
        return "sos" if is_plain or proof is None else "undecided"
    return "undecided" if isinstance(shown, Point) and shown.value >= 0 else "not_sos"


def verified_identity(problem: Problem, proof: Proof | WrittenProof) -> Positivity | None:
    """Check an exact identity. The stand-alone checker does, unless a number is irrational."""
    f, g, h, G = problem.objective, problem.inequalities, problem.equalities, problem.matrices
    if isinstance(proof, WrittenProof) or (problem.irrational is None and proof.is_rational):
        parts = written_problem(problem.symbols, f, g, h, G) | proof.written()
        parts |= {"integers": sorted(problem.integers)} if "regions" in parts else {}
        try:
            certificate = Certificate.verified("lower_bound", parts, problem.symbols)
        except CertificateError:
            return None
        return Positivity(SEAL, problem, proof, certificate)
    D = proof.denominator
    is_positive = D[()] > 0 and all(c > 0 and w[::2] == w[1::2] for w, c in D.terms.items())
    if not is_positive or any(s.weight < 0 for s in proof.squares):
        return None
    terms = [q * each for q, each in zip(proof.multiples, h)]
    for s in proof.squares:
        rows = zip(s.vector, ((ONE,),) if s.matrix is None else G[s.matrix], strict=True)
        form = Polynomial.sum(u * v * c for u, row in rows for v, c in zip(s.vector, row))
        terms.append(math.prod((g[k] for k in s.factors), start=form * s.weight))
    is_equal = not Polynomial.sum(terms) - D * (f - proof.bound)
    return Positivity(SEAL, problem, proof) if is_equal else None


def verified_gram(scaled: Scaled, basis: Words, Q: Matrix) -> Positivity | None:
    """Check that a floating-point Gram matrix stays semidefinite when it is made exact."""
    f = _whole_objective(scaled)
    program = build_relaxation(f, [Block(basis)], []).program
    sizes = np.full(len(program.cost), np.inf)
    check = checked(Identity(program, [Q], np.zeros(0)), sizes, np.isinf(sizes))
    is_sound = check and check.is_sound and (np.abs(f.coefficients) >= LEAST).all()
    return Positivity(SEAL, scaled.original) if is_sound else None


def nonnegative_on_a_line(problem: Problem) -> Positivity | None:
    """In one variable, f is a sum of squares if it is positive beside each of its roots."""
    if problem.count > 1 or problem.irrational is not None or problem.objective.degree % 2:
        return None
    f = problem.objective.in_one_variable()
    between = [(a.high + b.low) / 2 for a, b in pairwise(real_roots(f))]
    is_positive = f[-1] > 0 and all(value_at(f, x) > 0 for x in between)
    return Positivity(SEAL, problem) if is_positive else None


def verified_functional(scaled: Scaled, L: Mapping[Word, float]) -> SeparatingFunctional | None:
    """Check that L is negative on f, and is nonnegative on each square that f could contain."""
    f = _whole_objective(scaled)
    if scaled.original.is_constrained or not sum(f[w] * Fraction(y) for w, y in L.items()) < 0:
        return None
    if any(len(word) <= f.degree // 2 * 2 for word in L):  # else L(bbᵀ) is plainly 0
        basis, apart = possible_monomials(f)
        rows = ([L.get(tuple(sorted(u + v)), 0.0) for v in basis] for u in until_deadline(basis))
        if not L.keys() <= set(apart) and not is_definite(np.array([*rows], ndmin=2)):
            return None
    return SeparatingFunctional(SEAL, scaled.original, scaled, dict(L))


def possible_monomials(f: Polynomial) -> tuple[list[Word], list[Word]]:
    """Return the monomials that squares adding up to f can use, and f's terms that they miss.

    Leading forms of squares cannot cancel, which bounds the degree. If u² is neither a term of f
    nor another product, then Q is 0 on the diagonal at u, and so in that whole row.
    """

    def code(word: Word) -> int:  # the exponents as digits, so that products are sums
        return sum((f.degree + 1) ** i for i in word)

    words = monomials.to_words(monomials.up_to_degree(f.variables, f.degree // 2))
    basis, uses = {code(word): word for word in words}, Counter(map(code, f.terms))
    for u in until_deadline(basis):
        uses.update([u + v for v in basis])
    while lone := [u for u in basis if uses[2 * u] == 1]:
        for u in until_deadline(lone):
            del basis[u]
            uses.subtract([2 * u, *2 * [u + v for v in basis]])
    return [*basis.values()], [word for word in f.terms if uses[code(word)] == 1]


def _whole_objective(scaled: Scaled) -> Any:
    """Return a positive multiple of f, in the scaled variables."""
    return scaled.problem.objective + scaled.offset / scaled.unit
