"""Count the right, open and false answers on problems whose answers are known by construction.

The problems come in numbered series, and `python -m tests.known SERIES NUMBER --solve` shows one of
them. The exit code is 1 if any answer is false, any call crashes, or a problem of
`tests/known/record.py` is no longer solved.
"""

import argparse
import json
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from queue import SimpleQueue

import sympy

import polyr1
from benchmarks.timing import header, row
from tests.known import SERIES, Examination
from tests.known.record import SOLVED

EVERY_FAMILY = [family for series in SERIES.values() for family in series.families]
VERDICTS = "right", "open", "false", "crash"


def serve(connection):
    """Examine the problems whose numbers arrive."""
    x = sympy.Symbol("x")
    polyr1.minimize(x**4 - x, [x >= 0], progress=False)  # imports are not timed
    connection.send("ready")
    for name, number, time_limit in iter(connection.recv, None):
        connection.send(SERIES[name].examine(number, time_limit))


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

    def examine(self, name, number, time_limit):
        if self.process is None:
            self.start()
        hung = max(30.0, 10 * time_limit)
        try:
            self.connection.send((name, number, time_limit))
            if self.connection.poll(hung):
                return self.connection.recv()
        except (EOFError, OSError):
            return Examination("crash", f"exit code {self.stop()}", "aborted", 0.0)
        self.stop()
        return Examination("crash", f"cut off after {hung:g} s", "hung", hung)


def examinations(tasks, time_limit, jobs):
    """Yield each pair of a series and a number with its examination, as soon as that ends."""
    workers, idle = [Worker() for _ in range(jobs)], SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(task):
        worker = idle.get()
        try:
            return task, worker.examine(*task, time_limit)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(jobs)
    try:
        for future in as_completed([threads.submit(run, task) for task in tasks]):
            yield future.result()
    finally:
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.stop()


def family_of(task):
    name, number = task
    return SERIES[name].family_of(number)


def read_log(path):
    """Return the examinations in a log. A last line that was cut short is removed from it."""
    if path is None or not path.exists():
        return {}
    text = path.read_bytes()
    whole = text[: text.rfind(b"\n") + 1]
    lines = [json.loads(line) for line in whole.splitlines()]
    if whole and whole != text:
        path.write_bytes(whole)
    return {
        (line["series"], line["number"]): Examination(*(line[key] for key in Examination._fields))
        for line in lines
    }


def write_log(path, task, examination):
    line = {"series": task[0], "number": task[1], "family": family_of(task)} | examination._asdict()
    with path.open("a", encoding="utf-8") as log:
        print(json.dumps(line), file=log)


def read_arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.claims", description=__doc__)
    add = parser.add_argument
    sizes = ", ".join(f"{name} {series.size}" for name, series in SERIES.items())
    add("--series", action="append", choices=SERIES, help="only this one; may be repeated")
    add("--start", type=int, default=0, help="the first number in each series (0)")
    add("--count", type=int, help=f"how many numbers in each series ({sizes})")
    names = "of those, only this family; may be repeated: " + ", ".join(EVERY_FAMILY)
    add("--family", action="append", choices=EVERY_FAMILY, metavar="NAME", help=names)
    add("--time-limit", type=float, default=3, help="the seconds for each call (3)")
    add("--log", type=Path, metavar="FILE", help="add a JSON line for each problem not yet in it")
    add("--jobs", type=int, default=1, help="how many worker processes (1)")
    add("--verbose", action="store_true", help="list what is not right, or late")
    return parser.parse_args()


def chosen(arguments):
    """Return the pairs of a series and a number to run."""
    start, count = arguments.start, arguments.count
    return [
        (name, number)
        for name, series in SERIES.items()
        if name in (arguments.series or SERIES)
        for number in range(start, start + (series.size if count is None else count))
        if series.family_of(number) in (arguments.family or series.families)
    ]


def tabulate(results, late):
    """Print a row for each family, for each series, and for all."""

    def tally(label, group):
        if group:
            counts = [sum(r.verdict == verdict for r in group) for verdict in VERDICTS]
            seconds = [r.seconds for r in group]
            row(label, len(group), *counts, sum(s > late for s in seconds), f"{sum(seconds):.1f}")

    header("family", "problems", *VERDICTS, "late", "s")
    for name, series in SERIES.items():
        own = [(family_of(task), r) for task, r in results.items() if task[0] == name]
        for family in series.families:
            tally(family, [r for its_family, r in own if its_family == family])
        tally(f"all of {name}", [r for _, r in own])
    tally("all", list(results.values()))


def main():
    arguments = read_arguments()
    tasks, late = chosen(arguments), 1.2 * arguments.time_limit + 1
    done = read_log(arguments.log)
    waiting = [task for task in tasks if task not in done]
    for task, r in examinations(waiting, arguments.time_limit, arguments.jobs):
        done[task] = r
        if arguments.log:
            write_log(arguments.log, task, r)
        if arguments.verbose and (r.verdict != "right" or r.seconds > late):
            cells = *task, family_of(task), r.verdict, f"[{r.status}]", f"{r.seconds:.1f} s"
            print(*cells, r.why, flush=True)
    results = {task: done[task] for task in tasks}
    tabulate(results, late)
    lost = [
        f"{name} {number}"
        for (name, number), r in results.items()
        if r.verdict != "right" and number in SOLVED.get(name, ())
    ]
    print("\nSolved before, and not now:", ", ".join(lost) or "none")
    return int(bool(lost) or any(r.verdict in ("false", "crash") for r in results.values()))


if __name__ == "__main__":
    sys.exit(main())
