"""Opening a saved completion. `storage.py` writes the format."""

import json
import math
import re
from dataclasses import replace
from datetime import date, datetime
from fractions import Fraction
from typing import Any

import numpy as np

from polyr1.biquadratic.solution import FormSolution
from polyr1.errors import InputError, LimitError
from polyr1.sdp.solvers import Solver
from polyr1.separability.history import HierarchyStep, History
from polyr1.separability.verdict import Verdict
from polyr1.support.arrays import Array, one_of, real_array, whole_numbers
from polyr1.support.files import PathLike, read_bytes
from polyr1.tensor.complete import METHODS, as_partial
from polyr1.tensor.completion import Completion
from polyr1.tensor.data.factors import Fit
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.low_rank import LowRankCompletion
from polyr1.tensor.paper.model import CompletionModel
from polyr1.tensor.paper.retrieval import Retrieval
from polyr1.tensor.storage import FORMAT, VERSION

# The keys that version 1 lacks, with the values that its fits had.
ADDED_IN_VERSION_2: dict[str, Any] = {
    "set_aside": None,
    "regularized": False,
    "nonnegative": False,
    "timed_out": False,
    "ceiling": None,
}


def load_completion(path: PathLike) -> Completion | LowRankCompletion:
    """Read a completion that `save` wrote.

    Its error, error bound and uniqueness are computed anew. The results of the biquadratic
    relaxation, if it was used, are as they were saved.
    """
    data = read_bytes(path)
    try:
        record = json.loads(data)
        if not isinstance(record, dict) or record.get("format") != FORMAT:
            raise InputError(f'it lacks "format": "{FORMAT}"')
        return _completion(_upgraded(record))
    except LimitError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: cannot be read as a saved completion: {cause}") from None


def _upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """Return the record as the current version would have written it."""
    version = record["version"]
    if isinstance(version, bool) or version not in range(1, VERSION + 1):
        raise InputError(f"its version is not from 1 to {VERSION}; a newer polyr1 may read it")
    return record | ADDED_IN_VERSION_2 if version == 1 else record


def _tensor(r: dict[str, Any]) -> PartialTensor:
    def label(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return (
            date.fromisoformat(value["date"])
            if "date" in value
            else datetime.fromisoformat(value["datetime"])
        )

    def number(v: Any) -> Any:
        return Fraction(v) if isinstance(v, str) and re.fullmatch(r"-?\d+(/\d+)?", v) else v

    labels = [
        range(L["from"], L["from"] + size) if isinstance(L, dict) else [*map(label, L)]
        for L, size in zip(r["labels"], r["shape"])
    ]
    values = [*map(number, r["values"])]
    names = {"names": r["names"], "value_name": r["value_name"]}
    return as_partial(
        PartialTensor(r["indices"], values, r["shape"], r["weights"], labels=labels, **names)
    )


def _completion(record: dict[str, Any]) -> Completion | LowRankCompletion:
    tensor, method = _tensor(record["tensor"]), one_of(record["method"], "method", METHODS)
    sides = tensor.compact.shape
    if "matrices" in record:
        return _low_rank(tensor, method, record)

    set_aside = None if "relaxation" in record else _set_aside(tensor, record["set_aside"])
    data = tensor.compact if set_aside is None else tensor.compact.subset(~set_aside)

    def fit(factors: Any) -> Fit:
        return Fit(data, _arrays(factors, [(n,) for n in sides]))

    solver = Solver.named(record["bound_solver"]) if record["bound_solver"] else None
    if (r := record.get("relaxation")) is None:
        return Completion(tensor, fit(record["factors"]), method, None, None, solver, set_aside)
    fits = [*map(fit, r["fits"])]
    retrieval = Retrieval(fits, bool(r["is_optimum"]), [*map(bool, r["singular"])], str(r["note"]))
    factors = record["factors"]  # `alternatives` knows the completion's own fit by its identity
    own = fits[r["fits"].index(factors)] if factors in r["fits"] else fit(factors)
    return Completion(tensor, own, method, _solution(tensor, r), retrieval, solver)


def _set_aside(tensor: PartialTensor, places: Any) -> Array | None:
    if places is None:
        return None
    if not isinstance(places, list) or not all(
        type(k) is int and 0 <= k < len(tensor) for k in places
    ):
        raise InputError('"set_aside" must list places among the observations')
    is_aside = np.isin(np.arange(len(tensor)), places)
    if tensor.subset(~is_aside).compact.shape != tensor.compact.shape:
        raise InputError('"set_aside" leaves a slice without an observation')
    return is_aside


def _low_rank(tensor: PartialTensor, method: str, r: dict[str, Any]) -> LowRankCompletion:
    rank = max(1, len(r["matrices"][0][0]))
    matrices = _arrays(r["matrices"], [(n, rank) for n in tensor.compact.shape])
    flags = {key: _flag(r, key) for key in ("refined", "regularized", "nonnegative", "timed_out")}
    if flags["nonnegative"] and any((M < 0).any() for M in matrices):
        raise InputError('"nonnegative" is true, but a factor is negative')
    ceiling = math.inf if r["ceiling"] is None else r["ceiling"]
    if type(ceiling) not in (int, float) or not ceiling > 0:
        raise InputError('"ceiling" must be a positive number or null')
    return LowRankCompletion(tensor, matrices, method, **flags, ceiling=float(ceiling))


def _flag(record: dict[str, Any], key: str) -> bool:
    if not isinstance(flag := record[key], bool):
        raise InputError(f'"{key}" must be true or false')
    return flag


def _solution(tensor: PartialTensor, r: dict[str, Any]) -> FormSolution:
    form = CompletionModel(tensor).form
    (p, q), (s, t) = form.dims, whole_numbers(r["level"], "level", 2)

    def pair(vectors: Any) -> tuple[Array, Array]:
        a, b = _arrays(vectors, [(p,), (q,)])
        return a, b

    def square(rows: Any) -> Any:
        return None if rows is None else _arrays([rows], [(p * q, p * q)])[0]

    matrix, verdict = square(r["solved_matrix"]), None
    if (d := r["decided"]) is not None:
        atoms = [(float(weight), *pair(vectors)) for weight, *vectors in d["atoms"]]
        texts = str(d["status"]), str(d["route"]), str(d["reason"])
        verdict = Verdict(matrix, (p, q), *texts, atoms, square(d["witness"]))
        verdict = replace(verdict, shows_entanglement=d.get("shows_entanglement") is True)
        verdict = replace(verdict, history=History(map(_step, d.get("history", []))))
    return FormSolution(
        form,
        (s, t),
        str(r["route"]),
        float(r["bound"]),
        float(r["value"]),
        [pair(r["pairs"][0]), *map(pair, r["pairs"][1:])],
        tuple(map(pair, r["spectral_pairs"])),
        str(r["reason"]),
        matrix,
        square(r["solved_gram"]),
        verdict,
    )


def _step(r: dict[str, Any]) -> HierarchyStep:
    order = tuple(map(int, r["order"])) if isinstance(r["order"], list) else int(r["order"])
    sides, ranks = (tuple(map(int, r[key])) for key in ("sides", "ranks"))
    return HierarchyStep(str(r["method"]), order, sides, ranks, str(r["outcome"]))


def _arrays(lists: Any, shapes: list[tuple[int, ...]]) -> list[Array]:
    arrays = [real_array(each, "a factor") for each in lists]
    if [a.shape for a in arrays] != shapes or not all(np.isfinite(a).all() for a in arrays):
        raise InputError("its factors do not fit its tensor")
    return arrays
