"""The compact relaxation of Nie, Tang and Zhou, and their algorithm for its minimizers.

The problem is f* = min f(a, b) over ‖a‖ = ‖b‖ = 1, where f = (a⊗b)ᵀB(a⊗b) = ⟨B, (aaᵀ)⊗(bbᵀ)⟩.
Write a moment y_ijkl for each product aᵢaⱼbₖbₗ. This turns (aaᵀ)⊗(bbᵀ) into a matrix G[y] that is
linear in y. Of all that is true of (aaᵀ)⊗(bbᵀ), keep only the trace and the semidefiniteness:

    p* = min ⟨B, G[y]⟩    subject to    trace G[y] = 1,  G[y] ⪰ 0.

Every pair gives a feasible y, so p* <= f*. The dual is a problem on sums of squares:

    max γ    subject to    f - γ‖a‖²‖b‖² = (a⊗b)ᵀS(a⊗b),  S ⪰ 0.

Both have interior points, so both attain p*. For a and b of lengths m and n, G[y] has side mn.
The first of Lasserre's relaxations that applies has side (m + n + 1)(m + n + 2)/2.

If the optimal G[y*] is separable, Σ λ·(aaᵀ)⊗(bbᵀ) with λ > 0, then p* is a mean of values of f.
None of these is below p*, so all equal it: p* = f*, and every (a, b) in the sum is a minimizer.
Rank 1 is the simplest such case. So the algorithm is:

1. Solve the SDP.
2. If G[y*] has rank 1, its eigenvector is a⊗b.
3. If not, test it for separability by Nie and Zhang's hierarchy, and take the atoms.
4. Failing that, round each eigenvector to a pair, which need not be optimal.

`solve_relaxation` takes these steps. It then polishes the pairs and verifies the dual, so that no
claim rests on the solver. Step 3 tries cheaper tests first, unless `separability` names a method.
`Level` builds the SDP: level (1, 1) is this one, and higher ones are stronger.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import nnls

from polyr1.algebra.factored import Dims, Pair
from polyr1.algebra.forms import NormalizedForm
from polyr1.biquadratic.direct import aligned_gram, isolated_by_gram
from polyr1.biquadratic.local import chopped, descend_each, distinct, nearest_pair
from polyr1.biquadratic.minimizers import starts_in_range
from polyr1.biquadratic.solution import RANK_TOLERANCE, FormSolution
from polyr1.moment.levels import Level
from polyr1.sdp.refine import refine_dual
from polyr1.sdp.solvers import Solver
from polyr1.separability.decide import SeparabilityRoutes
from polyr1.separability.verdict import Verdict
from polyr1.support.arrays import Matrix
from polyr1.support.options import more_time
from polyr1.support.resources import (
    DEFAULT_SECONDS,
    GRACE_SECONDS,
    Deadline,
    OutOfTime,
    seconds_left,
    spectrum_seconds,
)
from polyr1.verify.evidence import Bound
from polyr1.verify.forms import ABSOLUTE_GAP, RelaxedForm, UnitPair, meets, verified_pair

if TYPE_CHECKING:
    from polyr1.biquadratic.form import BiquadraticForm

MAX_DECOMPOSED_SIDE = 150
MAX_EIGENVECTORS = 30
SECONDS_TO_DECOMPOSE = 10  # of estimated work on step 3
SECONDS_FOR_ALL_MINIMIZERS = 2  # the same, and on an SDP, when one minimizer is already proved
GAP_NOISE = 1e-5  # of B's largest entry: a gap this small may be the solver's error alone
NEARLY_TIGHT = 1e-3  # of the same: with such a gap, more starts may find the other minimizers
MATRIX_NOISE = 1e-2  # how much of G a solver may spend on pairs that nearly minimize f


class NotSolved(Exception):
    """The SDP gave no solution. The message says why."""


def solve_relaxation(
    form: BiquadraticForm,
    level: Level,
    solver: Solver,
    deadline: Deadline,
    earlier: FormSolution | None = None,
    separability: str = "auto",
) -> FormSolution:
    """Return the verified bound of one level, and the best of its pairs and the earlier ones."""
    checking = 8 * spectrum_seconds(level.size.sides[0]) + level.seconds_to_build / 4
    if level.seconds_to_build + checking > seconds_left():
        raise NotSolved(f"time ran out for the SDP; {more_time()}")
    f = form.normalized
    factored, relaxed = f.narrowed(), RelaxedForm(f, level)

    # Step 1
    program = relaxed.relaxation.program
    answer = solver.solve(program, deadline.within(deadline.remaining - checking))
    if answer.y is None or answer.grams is None or answer.multipliers is None:
        raise NotSolved(answer.message or f"{answer.solver} found no solution")
    G = level.marginal(relaxed.relaxation, answer.y)

    # Steps 2 to 4
    budget = SECONDS_FOR_ALL_MINIMIZERS if earlier and earlier.tight else SECONDS_TO_DECOMPOSE
    rounded = spectral_pairs(G, f.dims)
    verdict = decomposition(G, f.dims, separability, budget, deadline)
    is_literal = verdict is not None and separability != "auto"  # then G and its verdict are kept
    atoms = [(a, b) for _, a, b in verdict.atoms] if verdict else []
    starts = atoms if atoms and is_literal else atoms + rounded
    found = descend_each(factored, distinct(starts)) + (earlier.pairs if earlier else [])
    if not atoms and best_pairs(f, found)[0].value - answer.multipliers[0] < NEARLY_TIGHT:
        found += descend_each(factored, distinct(starts_in_range(G, f.dims)))
    pairs = best_pairs(f, found)

    guess = answer.grams[0], answer.multipliers[0]
    bound, gram = verified_dual(relaxed, guess, pairs[0], deadline)
    solution = FormSolution.of(form, level, answer.solver, bound, pairs)
    tight, isolated = solution.tight, earlier.isolated if earlier else None
    if not isolated and len(pairs) == 1 and level.s == level.t == 1:
        isolated = isolated_by_gram(gram, pairs[0]) or isolated_by_gram(answer.grams[0], pairs[0])
    clean = purified(G, solution.pairs) if tight and not is_literal and seconds_left() > 0 else None
    if tight:
        reason = ""
    elif answer.claim != "solved":
        reason = f"{answer.solver} stopped early, so the bound may lie below p*"
    elif pairs[0].value - bound.value < GAP_NOISE and not _has_time_to_refine(relaxed, deadline):
        reason = f"time ran out for refining the bound; {more_time()}"
    else:
        reason = "no pair found meets the bound; a higher level may close the gap"
    return replace(
        solution,
        spectral_pairs=() if tight else tuple(rounded),
        reason=reason,
        solved_matrix=G if clean is None else clean,
        raw_matrix=G,
        raw_moments=answer.y,
        solved_gram=gram * f.scale,
        decided=verdict if clean is None else None,
        isolated=isolated,
    )


def spectral_pairs(G: Matrix, dims: Dims) -> list[Pair]:
    """Steps 2 and 4: reshape each eigenvector of G to a matrix, and approximate that by abᵀ.

    The paper takes its first column and row. Its leading singular vectors are tried too.
    """
    spectrum, vectors = np.linalg.eigh(G)
    rank = min(MAX_EIGENVECTORS, max(1, int(np.sum(spectrum > RANK_TOLERANCE))))
    pairs = []
    for p in vectors.T[::-1][:rank]:
        P = chopped(p, RANK_TOLERANCE).reshape(dims)
        pairs.append(nearest_pair(P))
        if P[:, 0].any() and P[0].any():
            pairs.append((P[:, 0], P[0]))
    return [(chopped(a, RANK_TOLERANCE), chopped(b, RANK_TOLERANCE)) for a, b in pairs]


def decomposition(
    G: Matrix, dims: Dims, method: str, budget: float, deadline: Deadline
) -> Verdict | None:
    """Step 3: test a G of rank above 1. Only "auto" keeps to a budget of estimated seconds."""
    if method != "auto":
        budget, deadline = np.inf, deadline.within(DEFAULT_SECONDS)
    elif len(G) > MAX_DECOMPOSED_SIDE:
        return None
    if np.sum(np.linalg.eigvalsh(G) > RANK_TOLERANCE) < 2:
        return None
    routes = SeparabilityRoutes((G + G.T) / 2, dims, Solver(), deadline, budget=budget)
    return routes.decide(routes.of_method(method))


def best_pairs(f: NormalizedForm, pairs: Sequence[Pair]) -> list[UnitPair]:
    """Return the distinct pairs that share the least value, the best first."""
    ranked = sorted((verified_pair(f, *pair) for pair in pairs), key=lambda each: each.value)
    kept = distinct(each.pair for each in ranked if meets(each.value, ranked[0].value))
    return [each for each in ranked if any(each.pair is pair for pair in kept)]


def verified_dual(
    relaxed: RelaxedForm, guess: tuple[Matrix, float], best: UnitPair, deadline: Deadline
) -> tuple[Bound, Matrix]:
    """Verify the solver's (S, γ) and some improvements of it. Return the best bound with its S."""
    bound, gram = relaxed.checked_gram(*guess)
    duals = [(bound, gram)]
    if relaxed.level.s == relaxed.level.t == 1:
        # S + γI is another matrix of the same form, so the direct route's correction applies.
        gamma, aligned = aligned_gram(gram + bound.value * np.eye(len(gram)), *best.pair)
        duals += [relaxed.checked_gram(aligned, gamma), relaxed.checked_gram(relaxed.f.matrix, 0.0)]
    is_met = any(meets(best.value, each.value) for each, _ in duals)
    if (
        best.value - bound.value < GAP_NOISE
        and not is_met
        and _has_time_to_refine(relaxed, deadline)
    ):
        target = np.array([best.value - ABSOLUTE_GAP / 4])
        with suppress(OutOfTime):
            grams, _ = refine_dual(relaxed.relaxation.program, [gram], target, deadline)
            duals.append(relaxed.checked_gram(grams[0], target[0]))
    return max(duals, key=lambda dual: dual[0].value)


def _has_time_to_refine(relaxed: RelaxedForm, deadline: Deadline) -> bool:
    return spectrum_seconds(relaxed.level.size.variables) / 2 < deadline.remaining + GRACE_SECONDS


def purified(G: Matrix, minimizers: list[Pair]) -> Matrix | None:
    """Return the mixture of proven minimizers that G approximates, if there is one.

    It is an optimal G[y] in its own right, and free of the solver's error.
    """
    X = np.array([np.kron(a, b) for a, b in minimizers])
    weights, miss = nnls(np.einsum("ri,rj->ijr", X, X).reshape(G.size, -1), G.ravel())
    return (X.T * (weights / weights.sum())) @ X if miss < MATRIX_NOISE else None
