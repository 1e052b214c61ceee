"""Rank-1 completion: the public call, which checks its arguments and chooses the method."""

from typing import Any

from polyr1.errors import InputError
from polyr1.support.arrays import one_of
from polyr1.support.options import option, worded
from polyr1.support.resources import one_thread
from polyr1.tensor.completion import Completion
from polyr1.tensor.data.partial import PartialTensor, library_of
from polyr1.tensor.fitting.least_squares import least_squares_fit
from polyr1.tensor.paper.model import CompletionModel
from polyr1.tensor.paper.retrieval import retrieve
from polyr1.tensor.robust import gross_errors

METHODS = "auto", "relaxation"
LOSSES = "squared", "robust"


def complete(
    tensor: Any,
    method: str = "auto",
    *,
    loss: str = "squared",
    solver: str = "auto",
    seed: int = 0,
    separability: str = "auto",
) -> Completion:
    """Complete a rank-1 tensor from noisy, partial entries.

    Args:
        tensor: A `PartialTensor`, an array with NaN for what was not observed, a long pandas
            table, an xarray DataArray or a pyttb tensor.
        method: "auto" gives the best least-squares fit, for any order and pattern. "relaxation"
            runs the two algorithms of Nie, Tang and Zhou, for order 3.
        loss: "robust" first sets gross errors aside, and lists them in `outliers`. The fit, its
            error and its bound are then those of the other entries.
        solver: The route to the relaxation, as in `BiquadraticForm.relax`.
        separability: "nie-zhang" takes the paper's step 3 to the letter, as it does there.

    >>> entries = {(0, 0, 0): 1, (1, 0, 0): 2, (0, 1, 0): 3, (0, 0, 1): 5}
    >>> completion = complete(PartialTensor.from_dict(entries))
    >>> print(completion.predict((1, 1, 1)).round(9), completion.uniqueness, completion.optimal)
    30.0 unique True
    """
    tensor = as_partial(tensor)
    is_robust = one_of(loss, "loss", LOSSES) == "robust"
    if one_of(method, "method", METHODS) == "relaxation":
        if is_robust:
            robust, paper = worded("loss='robust'", "--robust"), option("method", "relaxation")
            raise InputError(f"{robust} applies to least squares; leave out {paper}")
        model = CompletionModel(tensor)
        solution = model.form.relax(solver, seed=seed, separability=separability)
        with one_thread():
            retrieval = retrieve(model, solution)
        return Completion(tensor, retrieval.fits[0], method, solution, retrieval)
    if solver != "auto":
        raise InputError(f"a solver applies to {option('method', 'relaxation')} only")
    if separability != "auto":
        raise InputError(
            f"{option('separability')} applies to {option('method', 'relaxation')} only"
        )
    set_aside = gross_errors(tensor.compact, seed) if is_robust else None
    data = tensor.compact if set_aside is None else tensor.compact.subset(~set_aside)
    return Completion(tensor, least_squares_fit(data, seed).normalized(), set_aside=set_aside)


def as_partial(tensor: Any) -> PartialTensor:
    """Return a user's tensor or array as a `PartialTensor` of order 2 or more."""
    if not isinstance(tensor, PartialTensor):
        library = library_of(tensor)
        kind = library if library in ("pandas", "xarray", "pyttb", "tensorly") else "array"
        tensor = getattr(PartialTensor, f"from_{kind}")(tensor)
    if tensor.order < 2:
        raise InputError(
            "completion needs order 2 or more: a vector's entries say nothing of each other"
        )
    return tensor
