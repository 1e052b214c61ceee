"""A solve in a process of its own, which can be stopped at any moment.

Only arrays of numbers and JSON pass between the two processes.
"""

import io
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from polyr1.errors import InputError
from polyr1.sdp.program import Program, Solution, flatten
from polyr1.support.resources import LONGEST_WAIT, Deadline, OutOfTime, python_command

SLACK_SECONDS = 0.25  # how long past its deadline a solver may take to hand in its last iterate
START = "from polyr1.sdp import child, solvers; child.serve(solvers.run_here)"

Runner = Callable[[str, Program, Mapping[str, Any], Deadline], Solution]


def is_possible(options: Mapping[str, Any]) -> bool:
    """Return whether there is an interpreter to start, and JSON can carry the options."""
    try:
        json.dumps(options, default=_plain)
    except (TypeError, ValueError):
        return False
    return python_command(START) is not None


def run(name: str, program: Program, options: Mapping[str, Any], deadline: Deadline) -> Solution:
    """Solve in a child, and kill it if it is late."""
    end = time.time() + deadline.remaining  # two processes need not share a monotonic clock
    task = {"name": name, "options": options, "end": end, "parent": os.getpid()}
    wait = deadline.remaining + SLACK_SECONDS
    try:
        child = subprocess.run(
            python_command(START) or [],
            input=_packed(task, **_arrays(program)),
            stdout=subprocess.PIPE,
            stderr=None if options else subprocess.DEVNULL,  # options may ask for a log
            timeout=wait if wait < LONGEST_WAIT else None,
        )
    except subprocess.TimeoutExpired:
        raise OutOfTime from None
    if child.returncode:
        message = f"{name} broke down: its process ended with the code {child.returncode}"
        return Solution(name, "failed", message=message)
    facts, arrays = _unpacked(child.stdout)
    if "refusal" in facts:
        raise InputError(facts["refusal"])
    grams = program.split(arrays["grams"]) if "grams" in arrays else None
    y, multipliers = arrays.get("y"), arrays.get("multipliers")
    return Solution(name, facts["claim"], y, grams, multipliers, facts["message"])


def serve(solve: Runner) -> None:
    """Answer the request on standard input."""
    facts, arrays = _unpacked(sys.stdin.buffer.read())
    threading.Thread(target=_die_with, args=[facts["parent"]], daemon=True).start()
    deadline = Deadline().within(facts["end"] - time.time())
    with open(os.dup(1), "wb") as out:
        os.dup2(2, 1)  # what a solver prints must not mix with the answer
        try:
            found = solve(facts["name"], _program(arrays), facts["options"], deadline)
            grams = None if found.grams is None else flatten(found.grams)
            facts = {"claim": found.claim, "message": found.message}
            out.write(_packed(facts, y=found.y, grams=grams, multipliers=found.multipliers))
        except InputError as error:
            out.write(_packed({"refusal": str(error)}))
    sys.stdout.flush()
    os._exit(0)  # an orderly exit would keep the parent waiting


def _die_with(parent: int) -> None:
    """Do not compute on for a parent that was killed. Only POSIX tells."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _arrays(program: Program) -> dict[str, Any]:
    rows = sparse.csr_array(sparse.vstack([program.entries, program.equations]))
    parts = {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
    return {"cost": program.cost, "sides": program.sides, "rhs": program.rhs, **parts}


def _program(arrays: Mapping[str, Any]) -> Program:
    cost, rhs, indptr = arrays["cost"], arrays["rhs"], arrays["indptr"]
    rows = sparse.csr_array(
        (arrays["data"], arrays["indices"], indptr), shape=(len(indptr) - 1, len(cost))
    )
    cut = rows.shape[0] - len(rhs)
    return Program(cost, tuple(arrays["sides"].tolist()), rows[:cut], rows[cut:], rhs)


def _packed(facts: Mapping[str, Any], **arrays: Any) -> bytes:
    present = {name: array for name, array in arrays.items() if array is not None}
    np.savez(file := io.BytesIO(), facts=json.dumps(facts, default=_plain), **present)
    return file.getvalue()


def _unpacked(data: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
    return json.loads(arrays.pop("facts").item()), arrays


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"JSON cannot hold {value!r}")
