"""What each command does. `complete` has a file of its own."""

import json
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from typing import Any

import numpy as np

import polyr1
from polyr1.cli.completing import complete as complete
from polyr1.cli.output import certify_if_asked, check_outputs, show
from polyr1.errors import InputError
from polyr1.plot import canvas
from polyr1.support.display import printable


def minimize(a: Namespace) -> int:
    from polyr1.formats.expressions import parse_further_constraints, parse_problem

    is_file = a.problem.lower().endswith((".json", ".json.gz"))
    check_outputs([a.problem] * is_file, a.certificate, plot=a.plot)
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
            show(best, a)
        raise
    show(result, a)
    if a.plot:
        figure, axes = canvas.panels(1 + (result.problem.count in (1, 2)), size=(5.2, 4.2))
        polyr1.plot.bounds(result, ax=axes[0])
        for ax in axes[1:]:
            polyr1.plot.problem(result, ax=ax)
        canvas.save(figure, a.plot)
    return certify_if_asked(result, a)


def _on_measures(f: Any, constraints: list[Any], is_maximum: bool, a: Namespace) -> int:
    """Solve a POEMA file of the type "moment"."""
    flags = "subject_to", "all_solutions", "tighten", "certificate"
    if given := [flag for flag in flags if getattr(a, flag)] + ["sparsity"] * (
        a.sparsity != "auto"
    ):
        raise InputError(f"--{given[0].replace('_', '-')} does not apply to a problem on measures")
    settings = {name: getattr(a, name) for name in ("order", "tol", "time_limit", "solver")}
    with redirect_stdout(sys.stderr):
        result = polyr1.solve_moments(
            constraints, **{"maximize" if is_maximum else "minimize": f}, **settings
        )
    show(result, a)
    if a.plot:
        canvas.save(polyr1.plot.bounds(result), a.plot)
    return 0


def separable(a: Namespace) -> int:
    from polyr1.formats.read import read_matrix

    check_outputs([a.file], a.certificate, plot=a.plot)
    matrix = read_matrix(a.file, a.decimal, a.variable)
    verdict = polyr1.check_separability(matrix, a.dims, a.method, time_limit=a.time_limit)
    show(verdict, a)
    if a.plot:
        canvas.save(polyr1.plot.moment_matrix(verdict), a.plot)
    return certify_if_asked(verdict, a)


def verify(a: Namespace) -> int:
    certificate = polyr1.load_certificate(a.file)
    fault, statement = certificate.fault, certificate.statement
    if a.json:
        fields = {"valid": not fault, "claim": certificate.claim, "bound": str(certificate.bound)}
        regions = 1 if certificate.kind else len(certificate.regions)
        fields |= {"statement": statement, "fault": fault, "regions": regions}
        fields |= {"kind": certificate.kind} if certificate.kind else {}
        print(json.dumps(fields))
    else:
        print(f"NOT proved: {fault}" if fault else f"proved: {statement}")
    return 1 if fault else 0


def inpaint(a: Namespace) -> int:
    from polyr1.formats.inpainting import picture_and_mask
    from polyr1.formats.pictures import (
        require_image_suffix,
        require_writable,
        write_image,
    )

    check_outputs([a.file, a.mask], a.out, plot=a.plot)
    require_image_suffix(a.out)
    picture, seen = picture_and_mask(a.file, a.mask)
    require_writable(picture, a.out, seen)
    filled = polyr1.inpaint(picture, a.mask, a.method, rank=a.rank, block=a.block, n_jobs=a.jobs)
    write_image(filled, a.out)
    if a.plot:
        canvas.save(polyr1.plot.images(picture, a.mask, filled), a.plot)
    count = int(np.sum(~seen.all(axis=2)))
    fields = {"out": a.out, "shape": picture.shape, "filled_pixels": count}
    print(json.dumps(fields) if a.json else printable(f"filled {count:,} pixels into {a.out}"))
    return 0
