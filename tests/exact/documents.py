"""Small certificates, written out in full. Nothing here needs more than the checker."""

import json
from pathlib import Path

from polyr1.exact import check

FORMAT = {"format": "polyr1-certificate", "claim": "lower_bound"}


def stored(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text(encoding="utf-8"))


def poly(one=0, **terms):
    """Write 3x²y - 1 as poly(-1, xxy=3)."""
    terms[""] = one
    return [[str(a), [*map("xyz".index, word)]] for word, a in terms.items() if a]


ONE, X, Y, XX = poly(1), poly(x=1), poly(y=1), poly(xx=1)


def texts(numbers):
    return [texts(a) if isinstance(a, list | tuple) else str(a) for a in numbers]


def square(p=ONE, weight=1, factors=()):
    return {"weight": str(weight), "polynomial": p, "factors": list(factors)}


def on_matrix(vector, weight=1, factors=()):
    return {"weight": str(weight), "matrix": 0, "vector": vector, "factors": list(factors)}


def leaf(*squares, multiples=(), denominator=ONE, **more):
    multiples = [{"polynomial": q, "equality": k} for q, k in multiples]
    return {"denominator": denominator, "squares": [*squares], "multiples": multiples, **more}


def problem(objective, bound, **more):
    empty = {"version": 2, "variables": ["x", "y"], "inequalities": [], "equalities": []}
    return FORMAT | empty | {"objective": objective, "bound": str(bound)} | more


def identity(objective, bound, *squares, multiples=(), **more):
    return problem(objective, bound, **leaf(*squares, multiples=multiples) | more)


def observed(kind, entries, bound, shape=None, weights=None, **more):
    """Return a file of version 3 on the pairs (index, value)."""
    indices, values = zip(*entries)
    shape = shape or [max(column) + 1 for column in zip(*indices)]
    o = {"shape": shape, "indices": [*map(list, indices)], "values": texts(values)}
    o |= {"weights": texts(weights)} if weights else {}
    return FORMAT | {"version": 3, "kind": kind, "observations": o, "bound": str(bound)} | more


def fit(rows, bound, *steps, **more):
    """Return a proof about the squared error on a full matrix."""
    entries = [((i, j), v) for i, row in enumerate(rows) for j, v in enumerate(row)]
    return observed("least_squares", entries, bound, steps=[*steps], **more)


END, SIGNS = {"rule": "end"}, {"rule": "signs"}


def split(entry, at):
    return {"rule": "split", "entry": entry, "at": str(at)}


def minors(rows, center, margin, scales=None):
    rows = [[*row[:4], str(row[4])] for row in rows]
    step = {"rule": "minors", "minors": rows, "center": texts(center), "margin": str(margin)}
    return step | ({"scales": texts(scales)} if scales else {})


def logarithms(factors, free, kept, opposed=(), probes=(), walls=()):
    """Return a step whose `free` is {node: {pin: share}}."""
    step = {"rule": "logarithms", "factors": texts(factors), "kept": [*kept]}
    step |= {"free": [[i, [[j, str(a)] for j, a in move.items()]] for i, move in free.items()]}
    walls = [[e, *texts(rest)] for e, *rest in walls]
    return step | {"opposed": [*opposed], "probes": [*probes], "walls": walls}


def verdict(document, algebra=None):
    """Return "proved", or the kind of the refusal with its message."""
    try:
        check.check(check.parse(document), algebra)
    except (check.Invalid, check.Malformed) as error:
        return f"{type(error).__name__}: {error}"
    return "proved"


def places(node):
    """Yield every (container, key) of a JSON value."""
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])
