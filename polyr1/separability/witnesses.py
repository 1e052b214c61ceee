"""Seeking witnesses, the evidence against separability, and proving them exactly."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.factored import Dims
from polyr1.algebra.forms import NormalizedForm, partial_transpose
from polyr1.errors import CertificateError
from polyr1.exact.certificate import Certificate
from polyr1.exact.identity import written_problem
from polyr1.exact.rational_input import exact_bound
from polyr1.moment.builder import Relaxation, build_relaxation
from polyr1.moment.levels import Level
from polyr1.moment.spheres import prove_on_spheres
from polyr1.sdp.presolve import presolve
from polyr1.sdp.solvers import Solver
from polyr1.separability.history import HierarchyStep, monomial_labels, pair_names
from polyr1.support.arrays import Matrix, Vector, norm
from polyr1.support.options import more_time
from polyr1.support.resources import (
    DEFAULT_SECONDS,
    Deadline,
    checkpoint,
    require_time,
    spectrum_seconds,
)
from polyr1.verify.forms import RelaxedForm
from polyr1.verify.separability import (
    TOLERANCE,
    BlockPositive,
    above_its_bound,
    inner,
    square,
    vanishing_form,
)

LEVELS = (2, 1), (1, 2), (2, 2), (3, 1), (1, 3), (3, 2), (2, 3), (3, 3)


def linear_witness(G: Matrix, dims: Dims) -> tuple[BlockPositive, str] | None:
    """Return a witness and its reason if G, of norm 1, clearly fails G = Gᴳ ⪰ 0.

    This is the real form of the partial transpose criterion of Peres and the Horodeckis (1996),
    which over the complex numbers asks only for Gᴳ ⪰ 0.
    """
    if np.linalg.norm((skew := vanishing_form(G, dims)).W) > 2 * TOLERANCE:
        return skew, "G differs from its partial transpose"
    require_time(spectrum_seconds(len(G)))
    values, vectors = np.linalg.eigh(G)
    if values[0] < -TOLERANCE:
        return square(vectors[:, 0], dims), "G has a negative eigenvalue"
    return None


def level_witness(
    G: Matrix,
    level: Level,
    solver: Solver,
    deadline: Deadline,
    steps: list[HierarchyStep] | None = None,
) -> BlockPositive | None:
    """Return the W that is least on G, among those whose form this level shows nonnegative.

    This is the real form of the symmetric extensions of Doherty, Parrilo and Spedalieri.
    """
    if (found := solve_extension(G, level, solver, deadline, steps)) is None:
        return None
    W, (gram,) = found
    f = NormalizedForm(W, level.dims)
    least, _ = RelaxedForm(f, level).checked_gram(gram / f.scale, 0.0)
    return above_its_bound(f, least) if np.isfinite(least.value) else None


def solve_extension(
    G: Matrix, level: Level, solver: Solver, deadline: Deadline, steps: list[HierarchyStep] | None
) -> tuple[Matrix, list[Matrix]] | None:
    """Seek moments of this level whose marginal is G. A separable G has them at every level.

    The SDP finds the least multiple of the identity that G needs in order to extend, by fixing
    the traceless part of the marginal and minimizing its trace. Its dual solution, a matrix W and
    the Gram matrices of W's form, is returned. The solve is recorded in `steps`.
    """
    identity = np.eye(len(G))
    entries = [E - np.trace(E) / len(G) * identity for E in level.entry_matrices()]
    given = []
    for E in entries:
        checkpoint()
        given.append((level.form(E) * level.lift, inner(E, G)))
    relaxation = build_relaxation(level.norms(level.s, level.t), level.blocks, given)
    checkpoint()
    presolved = presolve(relaxation.program)
    answer = solver.solve(presolved.program, deadline)
    if steps is not None:
        y = None if answer.y is None else presolved.expansion @ answer.y
        steps.append(_extension_step(G, level, relaxation, y))
    if answer.grams is None or answer.multipliers is None:
        return None
    W = identity - np.tensordot(presolved.multipliers(answer.grams, answer.multipliers), entries, 1)
    return W, answer.grams


def _extension_step(
    G: Matrix, level: Level, relaxation: Relaxation, y: Vector | None
) -> HierarchyStep:
    name = "symmetric extension", (level.s, level.t), level.size.sides
    if y is None:
        return HierarchyStep.of(*name, "not solved")
    extends = relaxation.program.cost @ y <= (1 + TOLERANCE) * np.trace(G).real
    M = level.moment_matrix(relaxation, y)
    labels = monomial_labels(level.basis, pair_names(level.dims))
    return HierarchyStep.of(*name, "extends" if extends else "does not extend", [M], [labels])


def certify_witness(
    matrix: Matrix, given: Matrix, dims: Dims, found: Matrix, deadline: Deadline
) -> Certificate:
    """Round a witness, and prove that its form is nonnegative. `given` is the matrix, exactly."""
    (p, q), unit = dims, matrix / norm(matrix)
    G = np.frompyfunc(_exact_entry, 1, 1)(given)
    symbols = sympy.symbols(f"a1:{p + 1} b1:{q + 1}")
    for W, level in _candidates(unit, dims, found, deadline):
        checkpoint()
        exact = _rounded(W, unit)
        if exact is None or not np.sum(exact * G) < 0:
            continue
        f, floats = level.form(exact), exact.astype(float)
        grams = [floats, (floats + partial_transpose(floats, level.dims)) / 2]
        for gram in grams if level == Level(dims) else [None]:
            if proof := prove_on_spheres(f, Fraction(0), level, gram, deadline):
                rows, witness = ([[*map(str, row)] for row in M] for M in (G, exact))
                state = {"dims": [p, q], "matrix": rows, "witness": witness}
                parts = written_problem(symbols, f, [], level.spheres) | proof.written()
                return Certificate.verified("not_separable", parts | {"state": state}, symbols)
    raise CertificateError(f"no exact witness was found in the levels tried; {more_time()}")


def _exact_entry(entry: Any) -> Any:
    checkpoint()
    return exact_bound(entry)


def _candidates(
    G: Matrix, dims: Dims, W: Matrix, deadline: Deadline
) -> Iterator[tuple[Matrix, Level]]:
    """Yield witnesses with a level for each at which to try it. Costly levels come last."""
    yield W, Level(dims)
    solver, levels = Solver(), [Level(dims, s, t) for s, t in LEVELS]
    for level in sorted(levels, key=lambda level: max(solver.seconds(level.size), DEFAULT_SECONDS)):
        if not solver.affords(level.size, deadline.remaining):
            return
        yield W, level
        if (other := level_witness(G, level, solver, deadline)) is not None:
            yield other.W, level


def _rounded(W: Matrix, G: Matrix) -> Matrix | None:
    """Spend most of the margin on making the form strictly positive, and round to whole numbers."""
    margin = -float(np.sum(W * G)) / max(1.0, np.trace(G))
    if not margin > 0:
        return None
    stretched = ((W + W.T) / (2 * margin) + 0.75 * np.eye(len(W))) * 8 * len(W)
    return np.frompyfunc(lambda w: Fraction(round(w)), 1, 1)(stretched)
