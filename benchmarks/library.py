"""`minimize` beside SCIP, on the kinds of problem that libraries such as MINLPLib hold.

By default the problems are generated. `--file` takes a JSON list of others, each with a `name`, an
`objective`, lists `ge` and `eq` of polynomials as text, and perhaps its `minimum`.
"""

import argparse
import json
import statistics
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import sympy
from sympy import Eq

from benchmarks.timing import header, row, timed
from polyr1 import minimize, parse_expression
from polyr1.algebra.from_sympy import read_problem
from tests.known.record import LEFT_OPEN


def _dot(rng, x, low, high):
    return sympy.Add(*(int(c) * t for c, t in zip(rng.integers(low, high, len(x)), x)))


def _between(x, low, high):
    return [side for t in x for side in (t >= low, t <= high)]


def concave(rng, n):
    x = sympy.symbols(f"x:{n}")
    f = _dot(rng, x, 0, 40) - _dot(rng, [t**2 for t in x], 1, 9)
    return f, [_dot(rng, x, 0, 10) <= 12 * n for _ in range(n // 2)] + _between(x, 0, 10)


def indefinite(rng, n):
    x = sympy.symbols(f"x:{n}")
    f = _dot(rng, x, -50, 50) + sympy.expand(sum(t * _dot(rng, x, -20, 21) for t in x))
    return f, _between(x, 0, 1)


def pooling(rng, n):
    """Blend n feeds in one pool, for two products with limits on their quality."""
    feed, out, direct = (sympy.symbols(f"{s}:{k}") for s, k in (("f", n), ("o", 2), ("d", 2)))
    q, quality = sympy.Symbol("q"), rng.permutation(n) + 1
    balance = [Eq(sum(feed), sum(out)), Eq(np.dot(quality, feed), q * sum(out))]
    limits = [q * o + 2 * d <= s * (o + d) for o, d, s in zip(out, direct, (2.5, 1.5))]
    demands = [o + d <= most for o, d, most in zip(out, direct, (100, 200))]
    f = np.dot(17 - 11 * (quality - 1) // (n - 1), feed) - 9 * out[0] - 15 * out[1]
    bounds = _between([*feed, *out, *direct], 0, 300) + _between([q], 1, n)
    return f + direct[0] - 5 * direct[1], balance + limits + demands + bounds


def bilevel(rng, n):
    """A follower's convex program, written by its optimality conditions."""
    x, y, w = (sympy.symbols(f"{s}:{n}") for s in "xyw")
    optimal = [Eq(a - b, _dot(rng, x, -3, 4) - 2) for a, b in zip(y, w)]
    optimal += [Eq(a * b, 0) for a, b in zip(y, w)] + [t >= 0 for t in y + w]
    return _dot(rng, x + y, -9, 10), optimal + _between(x, 0, 5)


def packing(rng, n):
    x, y, d = sympy.symbols(f"x:{n}"), sympy.symbols(f"y:{n}"), sympy.Symbol("d")
    apart = [(x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 >= d for i, j in combinations(range(n), 2)]
    return -d, apart + [a <= b for a, b in pairwise(x)] + _between(x + y, 0, 1)


def knapsack(rng, n):
    x = sympy.symbols(f"x:{n}", integer=True)
    f = _dot(rng, [a * b for a, b in combinations(x, 2)], -9, 6) + _dot(rng, x, -20, 0)
    return f, [_dot(rng, x, 3, 20) <= 12 * n, *_between(x, 0, 4)]


SIZES = {concave: (10, 20, 30), indefinite: (10, 20), pooling: (3, 6), bilevel: (4, 8)}
SIZES |= {packing: (4, 5), knapsack: (8, 14)}


def generated():
    for kind, sizes in SIZES.items():
        for n in sizes:
            yield f"{kind.__name__} {n}", *kind(np.random.default_rng(n), n), None


def from_file(path):
    records = json.loads(Path(path).read_text(encoding="utf-8"))
    for r in records["problems"] if isinstance(records, dict) else records:
        constraints = [parse_expression(g) >= 0 for g in r["ge"]]
        constraints += [Eq(parse_expression(h), 0) for h in r["eq"]]
        yield r["name"], parse_expression(r["objective"]), constraints, r.get("minimum")


def by_scip(f, constraints, seconds):
    """Return SCIP's optimum or None, and its seconds without those for building its model."""
    from pyscipopt import Model, quickprod, quicksum

    problem, model = read_problem(f, constraints), Model()
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": 1e-6, "limits/absgap": 1e-6})
    kinds = ["I" if i in problem.integers else "C" for i in range(problem.count)]
    *x, top = (model.addVar(vtype=kind, lb=None) for kind in [*kinds, "C"])

    def expression(p):
        return quicksum(float(c) * quickprod(x[i] for i in word) for word, c in p.terms.items())

    for g in problem.inequalities:
        model.addCons(expression(g) >= 0)
    for h in problem.equalities:
        model.addCons(expression(h) == 0)
    model.addCons(top >= expression(problem.objective))
    model.setObjective(top)
    _, spent = timed(model.optimize)
    return model.getObjVal() if model.getStatus() in ("optimal", "gaplimit") else None, spent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file")
    parser.add_argument("--seconds", type=float, default=15)
    a = parser.parse_args()
    minimize(sympy.Symbol("x") ** 2, solver="cvxopt")  # imports are not timed
    header("problem", "status", "value", "s", "SCIP's value", "SCIP (s)", "ratio")
    closed, theirs, wrong, late, lost, ratios = 0, 0, 0, 0, 0, []
    for name, f, constraints, known in from_file(a.file) if a.file else generated():
        ours, seconds = timed(minimize, f, constraints, time_limit=a.seconds, progress=False)
        value, peer = by_scip(f, constraints, a.seconds)
        is_closed, truth = ours.status == "optimal", value if known is None else known
        if truth is not None:  # SCIP's points may miss a constraint by 1e-6
            room = 1e-4 * max(1, abs(truth))
            wrong += ours.bound > truth + room or (is_closed and abs(ours.value - truth) > room)
        closed, theirs = closed + is_closed, theirs + (value is not None)
        lost += not is_closed and name not in LEFT_OPEN["library"]
        late += seconds > 1.2 * a.seconds + 1
        ratios += [seconds / peer] * (is_closed and value is not None)
        texts = [f"{v:.7g}" if v is not None else "-" for v in (ours.value, value)]
        row(name, ours.status, texts[0], seconds, texts[1], peer, seconds / peer)
    header("closed", "by SCIP", "false", "late", "lost", "median time over SCIP's")
    row(closed, theirs, wrong, late, lost, statistics.median(ratios))


if __name__ == "__main__":
    main()
