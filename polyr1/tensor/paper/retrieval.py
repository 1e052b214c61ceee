"""The paper's completion algorithm, and what to do where its model fails."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyr1.algebra.factored import Pair
from polyr1.biquadratic.local import descend, descend_normalized, distinct, spectral_starts
from polyr1.biquadratic.solution import FormSolution
from polyr1.support.arrays import unit
from polyr1.support.display import counted
from polyr1.tensor.data.factors import Fit
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.paper.model import CompletionModel, slice_scales, unobserved_in_words
from polyr1.verify.forms import meets

STARTS = 4
USELESS = 3  # a pair is useless if another has a third of its error, or explains 3 times more
GOOD_FIT = 0.05  # below this relative error, a proven minimizer is taken without looking further


@dataclass(frozen=True, eq=False)
class Retrieval:
    """The completions that the model gives, best first, and how far to trust them."""

    fits: list[Fit]
    is_optimum: bool
    singular: list[bool]
    reason: str


def retrieve(model: CompletionModel, solution: FormSolution) -> Retrieval:
    """Give each pair its c, set the singular pairs aside, and fall back if none is of use."""
    data, (rows, columns, _) = model.tensor.compact, model.tensor.support

    def fits_of(pairs: Sequence[Pair]) -> list[Fit | None]:
        return [_fit(data, a[rows], b[columns]) for a, b in pairs]

    best_pairs = fits_of(solution.pairs)
    singular = [fit is None for fit in best_pairs]
    fits = _ranked(best_pairs + fits_of(solution.spectral_pairs))
    if not (fits and fits[0].relative_error < GOOD_FIT) and solution.other_minimizer:
        fits = _ranked([*fits, *fits_of([solution.other_minimizer])])
    notes = _faults(model, solution, singular)
    if not (fits and solution.tight and fits[0].relative_error < GOOD_FIT):
        local, normalized = _local_fits(data)
        if not fits or _is_useless(fits[0], local + normalized):
            if fits:
                error = fits[0].relative_error
                notes.append(
                    f"The model's best pair is useless: its relative error is {error:.2g}."
                )
            notes += _faint_fiber(model, solution.pairs[0])
            is_local = bool(local) and not _is_useless(local[0], normalized)
            fit = (local if is_local else normalized)[0]
            value = CompletionModel(data).form(*fit.factors[:2])
            is_optimum = solution.tight and meets(value, solution.bound, model.form.scale)
            origin = (
                "the best nonsingular local minimizer of f"
                if is_local
                else "the normalized model's fit, as f has no useful local minimizer"
            )
            verdict = "another optimum of the model" if is_optimum else "not the model's optimum"
            notes.append(
                f"This completion is {origin}; with f = {max(value, 0):.5g} it is {verdict}."
            )
            return Retrieval([fit], is_optimum, singular, " ".join(notes))
    if not solution.tight:
        notes.append("This completion is the spectral step's best fit, not the model's optimum.")
    return Retrieval(
        fits if solution.tight else fits[:1], solution.tight, singular, " ".join(notes)
    )


def _fit(data: PartialTensor, a: np.ndarray, b: np.ndarray) -> Fit | None:
    """Return a⊗b⊗c with the best c, or None if the pair is singular."""
    c = slice_scales(data, unit(a), unit(b))
    return None if np.isnan(c).any() else Fit(data, [unit(a), unit(b), c])


def _ranked(fits: Sequence[Fit | None]) -> list[Fit]:
    return sorted((fit for fit in fits if fit is not None), key=lambda fit: fit.error)


def _local_fits(data: PartialTensor) -> tuple[list[Fit], list[Fit]]:
    """Return the fits of f's nonsingular local minimizers, and of the starts that led to them."""
    B = CompletionModel(data).form.factored.narrowed()
    starts = distinct(descend_normalized(B, b) for _, b in spectral_starts(B, STARTS))
    local = _ranked([_fit(data, *descend(B, *start)) for start in starts])
    plain = [Fit(data, [a, b, np.nan_to_num(slice_scales(data, a, b))]) for a, b in starts]
    return local, _ranked(plain)


def _is_useless(fit: Fit, others: Sequence[Fit]) -> bool:
    mine, best = fit.relative_error, min(other.relative_error for other in others)
    return mine > USELESS * best + 1e-9 or USELESS * (1 - mine**2) < 1 - best**2


def _faults(model: CompletionModel, solution: FormSolution, singular: list[bool]) -> list[str]:
    """Say what is wrong with the model's minimizers."""
    notes = []
    if fibers := unobserved_in_words(model):
        notes.append(
            f"No entry is observed in {fibers}. "
            "So f is 0 at a coordinate pair, which says nothing about the data."
        )
    if not solution.tight:
        notes.append("No pair was found that meets the relaxation's bound.")
    if not fibers and solution.other_minimizer:
        notes.append("The minimizers of f seem to form a continuum.")
    if any(singular):
        what = counted(len(singular), "minimizer" if solution.tight else "best pair")
        share = "all" if all(singular) else sum(singular)
        which = f"{share} of the {what}" if len(singular) > 1 else f"the {what}"
        notes.append(f"Singular, as a*b vanishes on a whole slice: {which} found.")
    if empty := model.tensor.shape[2] - model.tensor.compact.shape[2]:
        notes.append(f"With {counted(empty, 'empty slice')}, every pair is singular for the paper.")
    return notes


def _faint_fiber(model: CompletionModel, pair: Pair) -> list[str]:
    """Name the fiber on which the best a⊗b is concentrated, if that is why the model fails."""
    a, b = np.abs(pair[0]), np.abs(pair[1])
    if model.form.factored.empty_row_count or (a.max() * b.max()) ** 2 < 0.5:
        return []
    fiber = model.tensor.describe((int(a.argmax()), int(b.argmax())))
    return [f"The best pair sits on the fiber {fiber}, which is seen only in faint slices."]
