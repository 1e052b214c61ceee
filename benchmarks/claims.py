"""Count the right, open and false answers on problems whose answers are known by construction.

The first families are for `minimize` and its kin, and `python -m tests.known NUMBER --solve` shows
one of them. The others are for `solve_sos` and `solve_moments`. The exit code is 1 if any answer is
false, any call crashes, or a problem of `tests/known/record.py` is no longer solved.
"""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count, islice
from multiprocessing import get_context
from queue import SimpleQueue

import sympy

import polyr1
from benchmarks.timing import header, row
from tests.known import FAMILIES, Examination, examine, family_of, problem, programs
from tests.known.record import SOLVED

TIME_LIMIT = 3
LATE = 1.2 * TIME_LIMIT + 1
HUNG = 10 * TIME_LIMIT
EVERY_FAMILY = [*FAMILIES, *programs.FAMILIES]
VERDICTS = "right", "open", "false", "crash"


def serve(connection):
    """Examine the problems whose numbers arrive."""
    x = sympy.Symbol("x")
    polyr1.minimize(x**4 - x, [x >= 0], progress=False)  # imports are not timed
    connection.send("ready")
    for family, number in iter(connection.recv, None):
        if family in programs.FAMILIES:
            connection.send(programs.examine(programs.program(number), TIME_LIMIT))
        else:
            connection.send(examine(problem(number), TIME_LIMIT))


class Worker:
    """An interpreter of its own, which is replaced when it dies or hangs."""

    process = None

    def start(self):
        context = get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(theirs,))
        self.process.start()
        theirs.close()
        self.connection.recv()

    def stop(self):
        """End the interpreter, and return its exit code."""
        process, self.process = self.process, None
        if process is None:
            return None
        with suppress(OSError):
            self.connection.send(None)
        process.join(2)
        process.kill()
        process.join()
        return process.exitcode

    def examine(self, number):
        if self.process is None:
            self.start()
        try:
            self.connection.send(number)
            if self.connection.poll(HUNG):
                return self.connection.recv()
        except (EOFError, OSError):
            return Examination("crash", f"exit code {self.stop()}", "aborted", 0.0)
        self.stop()
        return Examination("crash", f"cut off after {HUNG} s", "hung", float(HUNG))


def examinations(numbers, jobs):
    """Yield each number with its examination, in order."""
    workers, idle = [Worker() for _ in range(jobs)], SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(number):
        worker = idle.get()
        try:
            return number, worker.examine(number)
        finally:
            idle.put(worker)

    try:
        with ThreadPoolExecutor(jobs) as threads:
            yield from threads.map(run, numbers)
    finally:
        for worker in workers:
            worker.stop()


def tally(name, results):
    counts = [sum(r.verdict == verdict for r in results) for verdict in VERDICTS]
    late, seconds = sum(r.seconds > LATE for r in results), sum(r.seconds for r in results)
    row(name, len(results), *counts, late, f"{seconds:.1f}")


def read_arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.claims", description=__doc__)
    parser.add_argument("--count", type=int, default=2000, help="how many problems (2000)")
    parser.add_argument("--programs", type=int, default=600, help="and with unknowns (600)")
    parser.add_argument("--start", type=int, default=0, help="the first number (0)")
    names = "only this family, which may be repeated: " + ", ".join(EVERY_FAMILY)
    parser.add_argument(
        "--family", action="append", choices=EVERY_FAMILY, metavar="NAME", help=names
    )
    parser.add_argument("--jobs", type=int, default=1, help="how many worker processes (1)")
    parser.add_argument("--verbose", action="store_true", help="list what is not right, or late")
    return parser.parse_args()


def main():
    arguments = read_arguments()
    results = {name: [] for name in arguments.family or EVERY_FAMILY}
    kinds = (
        (FAMILIES, family_of, arguments.count),
        (programs.FAMILIES, programs.family_of, arguments.programs),
    )
    tasks = []
    for families, named, many in kinds:
        numbered = ((named(k), k) for k in count(arguments.start) if named(k) in results)
        tasks += islice(numbered, many if results.keys() & families.keys() else 0)
    lost = []
    for (family, number), r in examinations(tasks, arguments.jobs):
        if (
            r.verdict != "right"
            and number in SOLVED["claims" if family in FAMILIES else "programs"]
        ):
            lost.append(f"{family} {number}")
        results[family].append(r)
        if arguments.verbose and (r.verdict != "right" or r.seconds > LATE):
            cells = number, family, r.verdict, f"[{r.status}]", f"{r.seconds:.1f} s"
            print(*cells, r.why, flush=True)
    results = {name: group for name, group in results.items() if group}
    header("family", "problems", *VERDICTS, "late", "s")
    for name, group in results.items():
        tally(name, group)
    everything = [r for group in results.values() for r in group]
    tally("all", everything)
    print("\nSolved before, and not now:", ", ".join(lost) or "none")
    return int(bool(lost) or any(r.verdict in ("false", "crash") for r in everything))


if __name__ == "__main__":
    sys.exit(main())
