"""Writing out the squares of a "biquadratic" certificate, which its file leaves implicit."""

from collections import defaultdict
from fractions import Fraction
from itertools import combinations, count, product
from math import comb, isqrt
from operator import mul
from types import SimpleNamespace
from typing import Any

from polyr1.algebra.linear import Squares
from polyr1.errors import LimitError
from polyr1.exact import check
from polyr1.exact.rounding import dominant_squares

MAX_SQUARES = 200_000


def expanded(c: SimpleNamespace) -> SimpleNamespace:
    """Return the identity of a checked certificate of the kind "biquadratic", as a parsed leaf."""
    p, q, _ = c.observations.shape
    squares, multiples = _minors(c) if c.direct is None else _gram_squares(c), []
    if c.direct is None:
        squares += [(-c.bound, check.ONE)] if c.bound else []
    elif c.bound:  # ‖a‖²‖b‖² - 1 = ‖b‖²(‖a‖² - 1) + (‖b‖² - 1)
        multiples = [({(j, j): c.bound for j in range(p, p + q)}, 0), ({(): c.bound}, 1)]
    terms: list[Any] = [(weight, [root], [], None) for weight, root in squares]
    return SimpleNamespace(
        split=None, empty=False, denominator=check.ONE, squares=terms, multiples=multiples
    )


def _minors(c: SimpleNamespace) -> list[Any]:
    """Return the weighted squares of 2×2 minors that define f."""
    o, slices = c.observations, defaultdict(list)
    for (i, j, k), value, weight in zip(o.indices, o.values, o.weights):
        slices[k].append(({(i, o.shape[0] + j): 1}, value, weight))
    _require_few(sum(comb(len(entries), 2) for entries in slices.values()))
    pairs = (pair for entries in slices.values() for pair in combinations(entries, 2))
    minors = [(w * z, check.Algebra().sum([(u, y), (-v, x)])) for (x, u, w), (y, v, z) in pairs]
    return [(weight, minor) for weight, minor in minors if minor]


def _gram_squares(c: SimpleNamespace) -> list[Any]:
    """Return squares that add up to f - bound·‖a⊗b‖²."""
    p, q, _ = c.observations.shape
    _require_few(comb(p * q + 1, 2))
    f = check.biquadratic_form(c.observations, check.Algebra())
    D, W, C = check.gram_matrix(f, c.bound, c.direct)
    unit, n = f.unit * check.direct_denominator(f, c.direct), c.bound.denominator
    S = []
    for r, (d, row) in enumerate(zip(D, W)):
        WC = [sum(a * column.get(u, 0) for u, a in row.items()) for column in C]
        S.append([n * sum(a * WC[u] for u, a in other.items()) for other in W[: r + 1]])
        S[r][r] += int(n * d)
    words = list(product(range(p), range(p, p + q)))
    # The checker has shown S to be definite, so some precision is enough.
    squares = next(filter(None, (_rounded_squares(S, 32 * 2**k) for k in count())))
    return [(w / (n * unit), {words[r]: a for r, a in root.items()}) for w, root in squares]


def _rounded_squares(S: list[list[int]], bits: int) -> Squares | None:
    """Write a lower triangle as the squares of a short Cholesky factor, and a dominant rest."""
    peak = max(row[-1] for row in S)
    step = Fraction(4) ** (peak.bit_length() // 2 - bits)
    margin, rest = 4 * len(S) << bits, {}
    L: list[list[int]] = []
    for r, row in enumerate(S):
        line: list[int] = []
        for s, entry in enumerate(row):
            left = entry / step - sum(map(mul, line, L[s] if s < r else line))
            if s == r and left < 2 * margin:
                return None
            line.append(left // L[s][s] if s < r else isqrt(int(left - margin)))
            rest[s, r] = step * (left - line[s] * (L[s][s] if s < r else line[s]))
        L.append(line)
    columns = [{r: Fraction(L[r][s]) for r in range(s, len(S)) if L[r][s]} for s in range(len(S))]
    spare = dominant_squares(rest, len(S))
    return None if spare is None else [(step, column) for column in columns] + spare


def _require_few(squares: int) -> None:
    if squares > MAX_SQUARES:
        raise LimitError(
            f"written out, this proof has {squares:,} squares, past the limit of {MAX_SQUARES:,}; "
            "verify() does without them"
        )
