"""Exact proofs: how close, how long, and how quickly checked.

Without an argument, the published problems and a dense quartic are proved. A JSON file may name
others, as a list of objects with `name`, `variables`, `objective`, `ge`, `eq` and `minimum`.
SymPy evaluates its text.
"""

import json
import random
import sys
from collections.abc import Iterator
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import sympy

from benchmarks.timing import header, row, timed
from polyr1 import Certificate, CertificateError, certify
from tests.published import PROBLEMS, of_kind

Case = tuple[str, Any, list[Any], Any]


def published() -> Iterator[Case]:
    for name in [*of_kind("plain"), "motzkin"]:
        p = PROBLEMS[name]
        if not isinstance(p.minimum, str):
            yield name, p.f, p.constraints, p.minimum


def dense_quartic(count: int = 10) -> Case:
    """Return a quartic with every term and small random coefficients, on the unit ball."""
    x, rng = sympy.symbols(f"x:{count}"), random.Random(0)
    words = (w for degree in range(5) for w in combinations_with_replacement(x, degree))
    sizes = [c for c in range(-5, 6) if c]
    f = sympy.Add(*(rng.choice(sizes) * sympy.Mul(*word) for word in words))
    return f"dense quartic, {count} variables", f, [sum(t**2 for t in x) <= 1], None


def from_file(path: str) -> Iterator[Case]:
    listed = json.loads(Path(path).read_text(encoding="utf-8"))
    for p in listed if isinstance(listed, list) else listed["problems"]:
        names = {name: sympy.Symbol(name) for name in p["variables"]}
        f, ge, eq = (
            sympy.sympify(p[key], names, rational=True) for key in ("objective", "ge", "eq")
        )
        yield p["name"], f, [g >= 0 for g in ge] + [sympy.Eq(h, 0) for h in eq], p["minimum"]


if __name__ == "__main__":
    columns = "below the minimum", "enclosure", "regions", "squares", "kB", "find (s)", "check (s)"
    header("problem", *columns)
    cases = from_file(sys.argv[1]) if sys.argv[1:] else [*published(), dense_quartic()]
    for name, f, constraints, minimum in cases:
        try:
            certificate, seconds = timed(certify, f, constraints)
        except CertificateError as error:
            row(name, str(error)[:60])
            continue
        document, ends = certificate.to_dict(), certificate.enclosure
        is_valid, checking = timed(lambda d=document: Certificate(d).verify())
        assert is_valid
        miss = "-" if minimum is None else float(minimum - certificate.bound) / max(1, abs(minimum))
        width = float(ends[1] - ends[0]) if ends else "-"
        sizes = len(certificate.regions), certificate.square_count, len(json.dumps(document)) / 1000
        row(name, miss, width, *sizes, seconds, checking)
