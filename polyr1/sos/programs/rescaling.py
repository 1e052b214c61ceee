"""Exact changes of variables and unknowns that bring a program's numbers near 1."""

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, zip_longest

import numpy as np
import sympy
from scipy.optimize import least_squares

from polyr1.algebra.box import enclosing_box
from polyr1.algebra.derivatives import Functions
from polyr1.algebra.linear import Span
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import (
    MAX_BITS,
    Scaled,
    Scaling,
    balance,
    bits_of,
    natural_scaling,
    unit_of,
)
from polyr1.algebra.semi_infinite import CONSTANT, Linear, composed, solved_for, unknowns_of
from polyr1.errors import LimitError
from polyr1.sos.programs.program import SosProgram, Statement
from polyr1.support.arrays import Vector
from polyr1.support.resources import Deadline, until_deadline

Shift = tuple[Fraction, ...]
NamedPoint = dict[sympy.Symbol, Fraction]
ZERO_STARTS = 3  # of the local search for a common zero
MAX_ELIMINATION = 2e6  # polynomials times their terms, for the linear algebra that precedes it


def rescaled(
    program: SosProgram, centers: Mapping[int, Vector], spreads: Mapping[int, Vector] | None = None
) -> SosProgram:
    """Shift and scale a program without equations. Its objective becomes a single unknown.

    `centers` gives some statements a new origin. Their scales then ignore the bounds of their sets,
    and are the `spreads` where those are given and positive.
    """
    _require_floats(program)
    statements = program.statements
    zeros: list[NamedPoint] = [{}]
    shifts = [_shift(s, zeros, centers.get(k)) for k, s in enumerate(statements)]
    unscaled = (Scaling(c, (Fraction(1),) * len(c)) for c in shifts)
    program = replace(program, statements=tuple(map(_in_scaling, statements, unscaled)))
    program = _with_own_objective(_rebased(program))
    scalings, sizes = _balanced(program, centers, spreads or {})
    program = program.substituted({j: {j: size} for j, size in sizes.items()})
    return replace(program, statements=tuple(map(_in_scaling, program.statements, scalings)))


def renumbered(p: Polynomial, first: int) -> Polynomial:
    """Number a polynomial's variables from `first`."""
    return Polynomial({tuple(i + first for i in word): c for word, c in p.terms.items()})


def starts_of(program: SosProgram) -> list[int]:
    """Number the variables of all statements in turn, each with a v. Return where each starts."""
    return np.cumsum([0, *(s.count + max(s.side, 1) for s in program.statements)]).tolist()


def side_by_side(program: SosProgram) -> Problem:
    """Return the program as one problem in all variables, and then all unknowns."""
    starts = starts_of(program)
    place = {CONSTANT: ()} | {j: (starts[-1] + k,) for k, j in enumerate(program.unknowns)}
    sets, claims = [], []
    for s, first in zip(program.statements, starts):
        sets.append(s.domain.mapped(partial(renumbered, first=first)))
        parts = ((place[j], renumbered(p, first).terms) for j, p in s.p.parts.items())
        claims.append(Polynomial({w + u: c for u, terms in parts for w, c in terms.items()}))
    return Problem(
        (sympy.Dummy(),) * (starts[-1] + len(program.unknowns)),
        Polynomial({place[j]: c for j, c in program.objective.items()}),
        (*claims, *(g for each in sets for g in each.inequalities)),
        tuple(h for each in sets for h in each.equalities),
        matrices=tuple(G for each in sets for G in each.matrices),
    )


def _require_floats(program: SosProgram) -> None:
    forms = [program.objective, *(f for s in program.statements for f in s.p.coefficients.values())]
    if any(abs(bits_of(c)) > MAX_BITS for form in forms for c in form.values()):
        raise LimitError("a coefficient lies outside 1e-120 to 1e120; change the units")


def _in_scaling(statement: Statement, scaling: Scaling) -> Statement:
    """Move a statement to a scaling that differs from its present one by a shift or by a scale."""
    old, scaled = statement.scaled.scaling, Scaled(statement.scaled.original, scaling)
    step = Scaling(
        tuple(a - b for a, b in zip(scaling.shift, old.shift)),
        tuple(a / b for a, b in zip(scaled.scaling.scale, old.scale)),
    )
    p = statement.p.mapped(step.in_z)
    unit = max(map(unit_of, p.parts.values()), default=Fraction(1))
    p = p.mapped(lambda q: q * (1 / unit))
    return replace(statement, scaled=scaled, p=p, unit=statement.unit * unit)


def _shift(statement: Statement, zeros: list[NamedPoint], center: Vector | None) -> Shift:
    """Choose the origin: a point at which p is zero whatever the unknowns are, or else a center.

    Such a zero makes every Gram matrix singular. At the origin it only removes monomials, so facial
    reduction is exact. It is added to `zeros`, since other statements may well vanish there too.
    """
    n, original = statement.count, statement.scaled.original
    if not n:
        return statement.scaled.scaling.shift
    for zero in () if statement.side else chain(zeros, _common_zeros(statement)):
        point = [zero.get(x, Fraction(0)) for x in original.symbols]
        if not any(p(point) for p in statement.p.parts.values()) and original.is_feasible(point):
            zeros.append(zero)
            return tuple(point)
    if center is not None:
        return (*(Fraction(f"{x:.9g}") for x in center), *[Fraction(0)] * statement.side)
    known = Polynomial() if statement.side else statement.p.parts.get(CONSTANT, Polynomial())
    return natural_scaling(replace(original, objective=known)).shift


def _common_zeros(statement: Statement) -> Iterator[NamedPoint]:
    """Guess points at which every part of p vanishes, such as an equilibrium."""
    parts, symbols = list(statement.p.parts.values()), statement.scaled.original.symbols
    if len(parts) < 2 or not all(p.degree for p in parts):
        return
    if len(parts) * sum(len(p.terms) for p in parts) <= MAX_ELIMINATION:
        # If xᵢ - c is a combination of the parts, then xᵢ is c there.
        span = Span([ONE.terms, *(p.terms for p in parts)], Deadline())
        yield {x: (span.solve({(i,): 1}) or {}).get(0, Fraction(0)) for i, x in enumerate(symbols)}
    functions = Functions.of([p * (1 / unit_of(p)) for p in parts], len(symbols))
    for x in until_deadline(np.random.default_rng(0).normal(size=(ZERO_STARTS, len(symbols)))):
        fit = least_squares(functions, x, functions.jacobian, gtol=1e-15, max_nfev=40)
        yield dict(zip(symbols, (Fraction(c).limit_denominator(1000) for c in fit.x.tolist())))


def _rebased(program: SosProgram) -> SosProgram:
    """Let the coefficients of shifted statements be the unknowns, and absorb constant terms.

    Far from the origin the powers of x are nearly dependent, and so would the unknowns be.
    """
    quantified = (s for s in program.statements if s.count)
    listed = ((s.p.coefficients, any(s.scaled.scaling.shift)) for s in quantified)
    rows = [form for p, is_moved in listed for word, form in p.items() if is_moved or not word]
    pending, images = set(program.unknowns), dict[int, Linear]()
    while rows := [form for form in until_deadline(rows) if not pending.isdisjoint(form)]:
        form = min(rows, key=lambda form: (len(pending.intersection(form)), len(form)))
        j = max(pending.intersection(form), key=lambda k: (abs(form[k]), k))
        image = {j: solved_for(form, j) | {j: Fraction(1)}}
        compose = partial(composed, images=image)
        rows = [*map(compose, rows)]
        images = {k: compose(other) for k, other in images.items()} | image
        pending.remove(j)
    return program.substituted(images)


def _with_own_objective(program: SosProgram) -> SosProgram:
    """Make the objective a multiple of one unknown, plus a constant."""
    if len(varying := unknowns_of(program.objective)) < 2:
        return program
    sizes = _balanced(program, (), {})[1]
    j = max(varying, key=lambda k: abs(program.objective[k] * sizes[k]))
    form = {k: program.objective[k] for k in varying}
    return program.substituted({j: solved_for(form, j) | {j: Fraction(1)}})


def _balanced(
    program: SosProgram, centered: Container[int], spreads: Mapping[int, Vector]
) -> tuple[list[Scaling], Linear]:
    """Return scalings and sizes of unknowns, under which each statement's terms are of one size."""
    starts, known = starts_of(program), dict[int, int]()
    for k, (s, first) in enumerate(zip(program.statements, starts)):
        reach = spreads.get(k, np.zeros(0))
        if s.count and k not in centered:
            reach = np.abs(enclosing_box(s.scaled.original) - s.scaled.scaling.shifts).max(axis=0)
        boxed = np.flatnonzero((reach > 0) & (reach < math.inf)).tolist()
        known |= {first + i: math.ceil(math.log2(reach[i]) - 0.3) for i in boxed}
    # A bound such as t <= 1e9 is ignored where a quantified statement shows the size of t.
    sized = {j for s in program.statements if s.count and CONSTANT in s.p.parts for j in s.p.parts}
    whole = side_by_side(program)
    is_loose = [not s.count and s.p.parts.keys() <= sized for s in program.statements]
    kept = (g for g, skipped in zip_longest(whole.inequalities, is_loose) if not skipped)
    bits = balance(replace(whole, inequalities=tuple(kept)), known, unknowns=len(program.unknowns))
    scales = [Fraction(2) ** int(b) for b in bits.clip(-MAX_BITS, MAX_BITS).round()]
    scalings = [
        Scaling(s.scaled.scaling.shift, tuple(scales[first : first + s.count + s.side]))
        for s, first in zip(program.statements, starts)
    ]
    sizes = dict(zip(program.unknowns, scales[starts[-1] :]))
    falling = [j for j in unknowns_of(program.objective) if program.objective[j] < 0]
    return scalings, sizes | {j: -sizes[j] for j in falling}
