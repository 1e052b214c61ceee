"""Bounds and refutations for a program with unknowns u, by Farkas' lemma.

At a point x of its set, a requirement is a linear inequality p(x; u) >= 0: a cut. If the objective
less a number is a sum of cuts with positive weights, that number is a bound. If a sum of cuts is a
negative number, or is 0 although one of them is strict (Motzkin, 1936), no u is feasible.

Along a curve xᵢ = originᵢ + dᵢ·s^wᵢ, as s grows, p takes the sign of its initial form at d, unless
that is 0. So if the curve stays in the set, the initial form gives a cut too, which is not strict.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.semi_infinite import (
    CONSTANT,
    Affine,
    Linear,
    SemiInfiniteProgram,
    composed,
    solution_of,
    unknowns_of,
)
from polyr1.verify.evidence import Guess
from polyr1.verify.points import verified_point
from polyr1.verify.rays import is_eventually_feasible
from polyr1.verify.seal import SEAL, Verified


@dataclass(frozen=True, eq=False)
class Cut:
    """A proposal: a requirement at the point x, with a weight. With `powers`, x is a curve's d."""

    requirement: int
    x: Sequence[Any]
    weight: Any
    powers: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Equations(Verified):
    """Forms that are 0 at every feasible u. `origins` are those of each requirement's curves."""

    subject: SemiInfiniteProgram
    forms: Sequence[Linear]
    origins: Sequence[Sequence[Fraction]]

    @cached_property
    def solution(self) -> dict[int, Linear] | None:
        return solution_of(self.forms)

    @cached_property
    def centered(self) -> list[Affine]:
        """Each p about its origin, after the equations have eliminated some unknowns."""
        shifts = (partial(Polynomial.shifted, shift=dict(enumerate(x))) for x in self.origins)
        moved = (r.p.mapped(shift) for r, shift in zip(self.subject.requirements, shifts))
        return [p.substituted(partial(composed, images=self.solution or {})) for p in moved]


@dataclass(frozen=True, eq=False)
class FarkasCertificate(Verified):
    """No feasible u has an objective below `bound`. Infinity means that there is none.

    If it `is_atomic`, only points were used, and objective - bound = Σ weight·p(x; u) for all u.
    """

    subject: SemiInfiniteProgram
    bound: Any
    cuts: Sequence[Cut]
    is_atomic: bool


def implied_equations(
    program: SemiInfiniteProgram,
    origins: Sequence[Sequence[Fraction]] = (),
    curves: Sequence[tuple[int, Sequence[int]]] = (),
) -> Equations:
    """Return the stated equations, and those that some pairs (requirement, powers) force.

    On the whole space, each initial form is nonnegative. If it is also odd, it is zero.
    """
    known = Equations(SEAL, program, program.equations, origins)
    sets = [r.domain.statement for r in program.requirements]
    free = [(k, w) for k, w in curves if not (sets[k].relations or sets[k].matrices)]
    while known.solution is not None:
        initial = (known.centered[k].initial_form(w) for k, w in free if not sets[k].integers)
        if not (forced := [f for p in initial if _is_odd(p) for f in p.coefficients.values()]):
            break
        known = Equations(SEAL, program, [*known.forms, *forced], origins)
    return known


def verified_bound(known: Equations, cuts: Sequence[Cut]) -> FarkasCertificate | None:
    """Subtract the cuts from the objective. If only a number is left, that is a bound."""
    rest = _less_cuts(known, known.subject.objective, cuts)
    if rest is None or unknowns_of(rest):
        return None
    return _certificate(known, rest.get(CONSTANT, Fraction(0)), cuts)


def verified_refutation(known: Equations, cuts: Sequence[Cut] = ()) -> FarkasCertificate | None:
    """Return the bound infinity, if the equations and the cuts contradict each other."""
    if known.solution is None:
        return _certificate(known, math.inf, ())
    if (rest := _less_cuts(known, {}, cuts)) is None or unknowns_of(rest):
        return None
    points = (known.subject.requirements[cut.requirement] for cut in cuts if not cut.powers)
    is_absurd = rest[CONSTANT] > 0 if rest else any(r.is_strict for r in points)
    return _certificate(known, math.inf, cuts) if is_absurd else None


def _certificate(known: Equations, bound: Any, cuts: Sequence[Cut]) -> FarkasCertificate:
    is_atomic = not known.forms and not any(cut.powers for cut in cuts)
    return FarkasCertificate(SEAL, known.subject, bound, tuple(cuts), is_atomic)


def _less_cuts(known: Equations, form: Linear, cuts: Sequence[Cut]) -> Linear | None:
    """Return the form less the cuts, reduced by the equations; or None if some cut is invalid."""
    rest = defaultdict(Fraction, form)
    for cut in cuts:
        if not cut.weight > 0 or (p := _valid_at(known, cut)) is None:
            return None
        for j, c in p.at_point(cut.x).items():
            rest[j] -= cut.weight * c
    return composed({j: c for j, c in rest.items() if c}, known.solution or {})


def _valid_at(known: Equations, cut: Cut) -> Affine | None:
    """Return the polynomial that the cut evaluates, if its point or curve lies in the set."""
    k, stated = cut.requirement, known.subject.requirements[cut.requirement]
    if not cut.powers:
        return stated.p if verified_point(stated.domain, Guess(cut.x)) else None
    steps = (Polynomial({(int(w < 0),) * abs(w): d}) for d, w in zip(cut.x, cut.powers))
    is_inside = is_eventually_feasible(
        stated.domain, [*map(Polynomial.__add__, steps, known.origins[k])]
    )
    return known.centered[k].initial_form(cut.powers) if is_inside else None


def _is_odd(p: Affine) -> bool:
    """Return whether p changes sign when all its variables do, or when a single one does."""
    flips = [p.support.variables, *({i} for i in p.support.variables)]
    return any(all(sum(i in flip for i in w) % 2 for w in p.coefficients) for flip in flips)
