"""Mutation testing: break each condition of some files in turn, and list what no test notices.

    python -m benchmarks.mutation polyr1/verify/rays.py --tests tests/verify/test_rays.py

The tests are collected once. Each mutant then runs in a forked process, which swaps the code of one
function and runs the tests that reach the changed statement, the quickest first. No file changes.
It needs `os.fork`, and does not reach code that runs only on import.
"""

import argparse
import ast
import gc
import multiprocessing
import os
import resource
import signal
import sys
import time
from collections import defaultdict
from copy import deepcopy
from pathlib import Path
from types import CodeType, FunctionType

import pytest

PAIRS = ("min", "max"), ("minimum", "maximum"), ("any", "all"), ("lower", "upper")
OPPOSITE = dict(pair[::way] for pair in (*PAIRS, ("floor", "ceil")) for way in (1, -1))
BOUNDARY = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}
MAX_BYTES = 3 * 2**30


def replacements(node):
    """Yield the pairs (a part of the node, what a mutant has in its place)."""
    match node:
        case ast.If(test) | ast.IfExp(test):
            yield from ((test, ast.Constant(value)) for value in (False, True))
        case ast.comprehension(ifs=tests):
            yield from ((test, ast.Constant(True)) for test in tests)
        case ast.Expr(ast.Call()) | ast.AugAssign():
            yield node, ast.Pass()
        case ast.BoolOp(op, values):
            yield from ((value, ast.Constant(isinstance(op, ast.And))) for value in values)
        case ast.BinOp(left, ast.Add() | ast.Mult() | ast.BitAnd() | ast.BitOr(), right):
            yield from ((node, left), (node, right))
        case ast.BinOp(left, ast.Sub() | ast.Div()):
            yield node, left
        case ast.Compare(left, ops, others):
            for k, op in enumerate(ops):
                if new := BOUNDARY.get(type(op)):
                    yield node, ast.Compare(left, [*ops[:k], new(), *ops[k + 1 :]], others)
            if len(ops) == 2:
                yield node, ast.Compare(left, ops[:1], others[:1])
                yield node, ast.Compare(others[0], ops[1:], others[1:])
        case ast.keyword("strict", ast.Constant(True)):
            yield node.value, ast.Constant(False)
        case ast.Call(ast.Name("abs") | ast.Attribute(attr="abs"), [argument]):
            yield node, argument
        case ast.Call(ast.Name(name)) if name in OPPOSITE:
            yield node.func, ast.Name(OPPOSITE[name], ast.Load())
        case ast.Call(ast.Attribute(owner, name)) if name in OPPOSITE:
            yield node.func, ast.Attribute(owner, OPPOSITE[name], ast.Load())


def mutants(path):
    """Yield a top-level definition, the lines of a statement in it, and a change there."""

    def walk(node, statement):
        statement = node if isinstance(node, ast.stmt) else statement
        for old, new in replacements(node):
            yield range(statement.lineno, statement.end_lineno + 1), old, new
        for field, value in ast.iter_fields(node):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST) and field not in ("annotation", "returns"):
                    yield from walk(child, statement)

    for top in ast.parse(Path(path).read_text(encoding="utf-8")).body:
        if isinstance(top, ast.FunctionDef | ast.ClassDef):
            yield from ((top, *mutant) for mutant in walk(top, top))


def install(code, functions):
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            for function in functions[inner.co_filename, inner.co_firstlineno, inner.co_name]:
                function.__code__ = inner
            install(inner, functions)


def report(line):
    print(line, file=sys.__stdout__, flush=True)


def passes(item):
    before = item.session.testsfailed
    item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
    return item.session.testsfailed == before


class Mutation:
    """A plugin that takes the place of pytest's loop over the tests."""

    def __init__(self, paths, only):
        self.paths, self.only, self.functions = paths, only, defaultdict(list)

    def traced(self, items):
        """Return each test's time, number and lines. Caches must not fill in the parent."""

        def trace(frame, event, argument):
            if frame.f_code.co_filename in self.paths:
                lines.add((frame.f_code.co_filename, frame.f_lineno))
                return trace

        found = []
        for k, item in enumerate(items):
            lines, start = set(), time.process_time()
            sys.settrace(trace)
            if not passes(item):
                report(f"{item.nodeid} fails without any mutation")
            found.append((time.process_time() - start, k, lines))
        return sorted(found)

    def survives(self, path, top, old, new, tests):
        module = ast.Module([deepcopy(top, {id(old): new})], [])
        code = compile(ast.fix_missing_locations(module), path, "exec")
        if child := os.fork():
            return os.waitpid(child, 0)[1] == 0
        try:
            resource.setrlimit(resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES))
            install(code, self.functions)
            for seconds, item in tests:
                signal.setitimer(signal.ITIMER_PROF, 0.5 + 3 * seconds)  # ends an endless loop
                item.repr_failure = str  # a traceback would take longer than the test
                if not passes(item):
                    os._exit(1)
            os._exit(0)
        finally:
            os._exit(1)

    def pytest_report_teststatus(self):
        return "", "", ""  # no dots

    def pytest_runtestloop(self, session):
        for each in gc.get_objects():
            if isinstance(each, FunctionType) and (code := each.__code__).co_filename in self.paths:
                self.functions[code.co_filename, code.co_firstlineno, code.co_name].append(each)
        gc.freeze()
        receiver, sender = multiprocessing.Pipe(duplex=False)
        fork = multiprocessing.get_context("fork")
        fork.Process(target=lambda: sender.send(self.traced(session.items))).start()
        sender.close()
        runs = receiver.recv()
        every, same = [(seconds, session.items[k]) for seconds, k, _ in runs], ast.Pass()
        assert self.survives("", same, same, same, every), "the tests must pass, in any order"
        for path in self.paths:
            outcomes = []
            for top, lines, old, new in mutants(path):
                name = f"{Path(path).name}:{old.lineno}: {ast.unparse(old)} -> {ast.unparse(new)}"
                if self.only is None or name.partition(" ")[2] in self.only:
                    places = {(path, line) for line in lines}
                    tests = [test for test, run in zip(every, runs) if run[2] & places]
                    outcomes.append(self.survives(path, top, old, new, tests))
                    if outcomes[-1]:
                        report(name if tests else f"{name} (not reached)")
            report(f"{Path(path).name}: {sum(outcomes)} of {len(outcomes)} survive")
        return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sources", nargs="+", type=os.path.abspath)
    parser.add_argument("--tests", nargs="+", default=["tests/verify"])
    parser.add_argument("--again", type=Path, help="an earlier output, to try only its survivors")
    options = parser.parse_args()
    plugin = Mutation(options.sources, options.again and options.again.read_text(encoding="utf-8"))
    sys.exit(pytest.main(["-q", "--capture=sys", "--assert=plain", *options.tests], [plugin]))
