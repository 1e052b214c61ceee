"""What each command but `verify` does. Its function takes the parsed arguments, `a`."""

import csv
import inspect
import json
import math
import os
import sys
from argparse import Namespace
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np

import polyr1
from polyr1.errors import CertificateError, InputError, LimitError
from polyr1.formats.expressions import parse_further_constraints, parse_problem
from polyr1.formats.inpainting import picture_and_mask
from polyr1.formats.pictures import require_image_suffix, require_writable, write_image
from polyr1.formats.read import locate_cells, read_entries, read_matrix, read_tensor
from polyr1.formats.write import output_suffix, was_wide
from polyr1.support.display import counted, printable, shortened
from polyr1.support.options import option
from polyr1.support.resources import DEFAULT_SECONDS
from polyr1.tensor.data.partial import PartialTensor
from polyr1.tensor.validation import checked_level

READING = [*inspect.signature(read_tensor).parameters][1:]  # each option has a flag of its name
QUICK_BOUND = 100_000  # entries, up to which the global bound takes seconds
MAX_LISTED_HOLES = 20


def minimize(a: Namespace) -> int:
    is_file = a.problem.lower().endswith((".json", ".json.gz"))
    _check_outputs([a.problem] if is_file else [], a.certificate, plot=a.plot)
    if is_file:
        f, constraints, sense = polyr1.read_poema(a.problem)
        if any(hasattr(x, "measure") for e in (f, *constraints) for x in e.free_symbols):
            return _on_measures(f, constraints, a.maximize or sense == "max", a)
        constraints += parse_further_constraints(a.subject_to, [f, *constraints])
    else:
        (f, constraints), sense = parse_problem(a.problem, a.subject_to), "min"
    optimize = polyr1.maximize if a.maximize or sense == "max" else polyr1.minimize
    settings = a.order, a.tol, a.time_limit, a.solver, a.all_solutions, a.tighten
    try:
        with redirect_stdout(sys.stderr):  # SCS prints a line when it is interrupted
            result = optimize(f, constraints, *settings, sparsity=a.sparsity)
    except KeyboardInterrupt as interrupt:
        if (best := getattr(interrupt, "result", None)) is not None:
            _show(best, a)
        raise
    _show(result, a)
    if a.plot:
        count = 2 if result.problem.count in (1, 2) else 1
        figure, axes = polyr1.plot.panels(count, size=(5.2, 4.2))
        polyr1.plot.bounds(result, ax=axes[0])
        for ax in axes[1:]:
            polyr1.plot.problem(result, ax=ax)
        polyr1.plot.save(figure, a.plot)
    return _certify_if_asked(result, a)


def _on_measures(f: Any, constraints: list[Any], is_maximum: bool, a: Namespace) -> int:
    """Solve a POEMA file of the type "moment"."""
    is_given = vars(a) | {"sparsity": a.sparsity != "auto"}
    for flag in "subject_to", "all_solutions", "tighten", "certificate", "sparsity":
        if is_given[flag]:
            raise InputError(f"{option(flag)} does not apply to a problem on measures")
    settings = {name: getattr(a, name) for name in ("order", "tol", "time_limit", "solver")}
    with redirect_stdout(sys.stderr):
        result = polyr1.solve_moments(
            constraints, **{"maximize" if is_maximum else "minimize": f}, **settings
        )
    _show(result, a)
    if a.plot:
        polyr1.plot.save(polyr1.plot.bounds(result), a.plot)
    return 0


def separable(a: Namespace) -> int:
    _check_outputs([a.file], a.certificate, plot=a.plot)
    matrix = read_matrix(a.file, a.decimal, a.variable)
    verdict = polyr1.check_separability(
        matrix, a.dims, a.method, field=a.field, time_limit=a.time_limit
    )
    _show(verdict, a)
    if verdict.history and not a.json:
        print(verdict.history)
    if a.plot:
        polyr1.plot.save(polyr1.plot.moment_matrix(verdict), a.plot)
    return _certify_if_asked(verdict, a)


def inpaint(a: Namespace) -> int:
    _check_outputs([a.file, a.mask], a.out, plot=a.plot)
    require_image_suffix(a.out)
    picture, seen = picture_and_mask(a.file, a.mask)
    require_writable(picture, a.out, seen)
    filled = polyr1.inpaint(picture, a.mask, a.method, rank=a.rank, block=a.block, n_jobs=a.jobs)
    write_image(filled, a.out)
    if a.plot:
        polyr1.plot.save(polyr1.plot.images(picture, a.mask, filled), a.plot)
    count = int(np.sum(~seen.all(axis=2)))
    fields = {"out": a.out, "shape": picture.shape, "filled_pixels": count}
    print(json.dumps(fields) if a.json else printable(f"filled {count:,} pixels into {a.out}"))
    return 0


def complete(a: Namespace) -> int:
    _check_outputs([a.file, a.entries], a.out, a.save, a.certificate, plot=a.plot)
    checked_level(a.level)
    if a.out:
        output_suffix(a.out)
    saved = polyr1.load_completion(a.file) if a.file.lower().endswith(".json") else None
    is_kept = saved and a.rank is None and a.method == "auto" and not (a.robust or a.nonnegative)
    is_low_rank = a.rank not in (None, 1) or a.nonnegative
    if is_kept:
        is_low_rank = not isinstance(saved, polyr1.Completion)
    for flag in "certificate", "robust":
        if getattr(a, flag) and is_low_rank:
            remedy = "leave out --nonnegative" if a.nonnegative else "use --rank 1"
            raise InputError(f"--{flag} is for the least-squares fit of rank 1 only; {remedy}")
    if a.separability != "auto" and (is_low_rank or a.method != "relaxation"):
        raise InputError("--separability is for --method relaxation at rank 1 only")
    tensor = saved.tensor if saved else read_tensor(a.file, **{k: getattr(a, k) for k in READING})
    asked = [locate_cells(tensor, [cell.strip() for cell in row]) for row in csv.reader(a.at or [])]
    asked += read_entries(a.entries, tensor).tolist() if a.entries else []
    if not a.json:
        print(_understanding(tensor), flush=True)

    result = saved if is_kept else _fitted(tensor, is_low_rank, a)
    _prepare(result, a)
    _write_outputs(result, asked, a)  # first, since a reader of our output may stop early
    _report(result, asked, a)
    solution = getattr(result, "relaxation", None)
    if solution and solution.decided and a.separability != "auto" and not a.json:
        print(f"G[y*] is {solution.decided}", solution.decided.history, sep="\n")
    if a.certificate and solution:
        verdict = solution.form.tightness(time_limit=a.time_limit)
        if not a.json:
            print(verdict)
        with suppress(CertificateError, LimitError):
            return _certify_if_asked(verdict, a)
        result = solution  # the verdict has no proof, but the bound may have one
    return _certify_if_asked(result, a)


def _fitted(tensor: Any, is_low_rank: bool, a: Namespace) -> Any:
    if not is_low_rank:
        loss = "robust" if a.robust else "squared"
        return polyr1.complete(
            tensor, a.method, loss=loss, solver=a.solver, separability=a.separability
        )
    return polyr1.complete_low_rank(
        tensor,
        1 if a.rank is None else a.rank,
        not a.no_refine,
        regularize=not a.no_regularize,
        nonnegative=a.nonnegative,
        method=a.method,
        solver=a.solver,
        time_limit=a.time_limit,
    )


def _prepare(result: Any, a: Namespace) -> None:
    """Compute the bound and the cross-validation, which a result prints only if it has them."""
    is_quick = result.method == "auto" and len(result.tensor) <= QUICK_BOUND
    if isinstance(result, polyr1.Completion) and (a.bound or is_quick):
        _ = result.bound_evidence
    if a.cross_validate:
        result.cross_validate()


def _write_outputs(result: Any, asked: list[Any], a: Namespace) -> None:
    if a.save:
        result.save(a.save)
    if a.out:
        polyr1.write_completion(result, a.out, asked or None, layout=a.out_layout, level=a.level)
    if a.plot:
        figure, (left, right) = polyr1.plot.panels(2)
        polyr1.plot.pattern(result.tensor, ax=left)
        polyr1.plot.fit(result, ax=right)
        polyr1.plot.save(figure, a.plot)


def _report(result: Any, asked: list[Any], a: Namespace) -> None:
    """Print the result, and the entries that were asked for, or else a table's few holes."""
    listed = ([] if a.out else asked) if asked or a.json else _few_holes(result.tensor)
    names, columns = zip(*result.table(listed, level=a.level)) if listed else ((), ())
    entries = list(zip(*(column.tolist() for column in columns)))
    more = {"entries": [dict(zip(names, entry)) for entry in entries]} if entries else {}
    _show(result, a, more | _source_fields(result.tensor))
    if a.json:
        return
    for *labels, value, error, status, _, _, low, high in entries:
        digits = 8 if asked else 6
        text = "" if math.isnan(value) else f"{value:.{digits}g}"
        text += "" if math.isnan(error) else f" +- {float(f'{error:.2g}'):g}"
        text += f" ({status})"
        if not math.isnan(low):
            text += f"; {100 * a.level:g}% of new measurements in {low:.5g} to {high:.5g}"
        print(printable(f"{', '.join(map(str, labels))}: {text}"))
    if a.out:
        lacks_intervals = was_wide(result) and a.out_layout != "long" and not (asked or entries)
        hint = "; a table with --out-layout long holds the intervals too" if lacks_intervals else ""
        print(printable(f"Wrote {a.out}{hint}"))


def _few_holes(tensor: Any) -> list[Any]:
    if tensor.source is None or math.prod(tensor.shape) - tensor.distinct_count > MAX_LISTED_HOLES:
        return []
    indices = tensor.all_indices()
    return [row for row, v in zip(indices.tolist(), tensor.measured(indices)) if math.isnan(v)]


def _understanding(tensor: PartialTensor) -> str:
    """Return the layout, the modes and their sizes, the value, the holes, and what was left out."""
    source, size = tensor.source, math.prod(tensor.shape)
    modes = " x ".join(
        f"{shortened(name, 30)} ({n:,})" for name, n in zip(tensor.names, tensor.shape)
    )
    what = f"a {source.layout} table" if source else "a tensor"
    value = ""
    if source and source.layout == "long":
        value = f', with the value "{shortened(tensor.value_name, 30)}"'
    holes = source.holes if source and source.grid else size - tensor.distinct_count
    lines = [f"Read {what}: {modes}{value}; {len(tensor):,} observed, {counted(holes, 'hole')}."]
    lines += [f"{label.capitalize()}: {text}." for label, text in tensor.source_rows() if text]
    return "\n".join(map(printable, lines))


def _source_fields(tensor: PartialTensor) -> dict[str, Any]:
    """Return the same for `--json`, where the input was a table."""
    if tensor.source is None:
        return {}
    names = "layout", "holes", "left_out", "remarks"
    fields = {name: getattr(tensor.source, name) for name in names}
    return {"value_name": tensor.value_name, "source": fields}


def _certify_if_asked(result: Any, a: Namespace) -> int:
    if a.certificate:
        certificate = result.certify(time_limit=a.time_limit or DEFAULT_SECONDS)
        certificate.save(a.certificate)
        if not a.json:
            print(certificate)
    return 0


def _check_outputs(inputs: list[str | None], *outputs: str | None, plot: str | None) -> None:
    """Before any work, refuse an output that cannot be written or would replace a file in use."""
    if plot:
        polyr1.plot.canvas.require_suffix(plot)
    taken = [*filter(None, inputs)]
    for name in filter(None, (*outputs, plot)):
        for other in taken:
            both_exist = os.path.exists(name) and os.path.exists(other)
            if os.path.realpath(name) == os.path.realpath(other) or (
                both_exist and os.path.samefile(name, other)
            ):
                raise InputError(f"{name}: this would overwrite {other}; choose another name")
        if not os.path.isdir(Path(name).parent):
            raise InputError(f"{name}: its folder does not exist")
        taken.append(name)


def _show(result: Any, a: Namespace, more: dict[str, Any] | None = None) -> None:
    print(json.dumps(_strict(result.to_dict() | (more or {})), default=str) if a.json else result)


def _strict(value: Any) -> Any:
    """Replace NaN and the infinities, which JSON lacks, by null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
