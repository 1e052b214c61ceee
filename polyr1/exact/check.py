"""The checker for polyr1's certificates. It stands alone: run `python check.py FILE`.

A proof that p >= 0 wherever the constraints hold is an identity

    denominator · p = Σ weight · square² · (a product of inequalities) + Σ multiplier · equality

with nonnegative weights, and a denominator that is a positive constant plus even terms. This is a
Positivstellensatz certificate: Putinar's (1993) if each product has at most one inequality, and
Schmüdgen's (1991) otherwise. Their theorems say when one exists; that it suffices is plain.

A proof may also split the feasible set into cases, again and again, and give each region an
identity of its own: for p, or for -1 if the region is empty. `parse` reads a file within fixed
limits, `check` expands the identities in exact fractions, and `statement` says what follows.

A file of version 3 states the observed entries of a tensor in place of polynomials. Each of its
`KINDS` has a section below, which derives the problem from those entries. Version 4 adds to a
bound a verdict on a relaxation: that it is tight, or that it is not. Its kind "state" is for the
separability of a real or complex matrix.

Work and memory are counted before they are spent. `load` bounds the file, and `parse` is linear in
it. Any later loop that is not linear in the file first calls `Algebra.spend`, and any table that
can outgrow the file first calls `Algebra.hold`.

The exit code is 0 for a proof, 1 for a wrong proof, and 2 if there is no verdict.
"""

from __future__ import annotations

import io
import json
import re
import sys
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import deepcopy
from fractions import Fraction
from functools import partial, reduce
from itertools import chain, combinations, combinations_with_replacement, groupby, product, repeat
from math import comb, inf, isqrt, lcm, prod
from operator import mul
from types import SimpleNamespace
from typing import Any

MAX_BYTES = 50_000_000  # of the file, and of the variables' names in its statement
MAX_MARKS = 10_000_000  # commas, colons and opening brackets, each of which costs a Python object
MAX_DIGITS = 2_000  # of a numerator or denominator in the file; twice that along the way
MAX_DEGREE = 200
MAX_TERMS = 100_000  # of one polynomial, and the length of any list
MAX_WORK = 20_000_000  # products of two terms, with long numbers counting for more
MAX_MEMORY = 500_000_000  # bytes of one polynomial or matrix that the checker builds
TERM_BYTES, ENTRY_BYTES = 500, 100  # of a term, and of an integer in a matrix, without their digits
STEP_WORK = 10  # products that take as long as one step in fractions, for the rules of version 4
MAX_SIDE = 450  # of the matrices in a direct proof, and in a verdict on a relaxation
MAX_ORDER = 32
MAX_ITEMS = 1_000_000  # of a least-squares proof: its nodes, its numbers, and steps times entries
CLAIMS = "lower_bound", "upper_bound", "infeasible", "not_separable"
ABOUT_RELAXATIONS = "tight", "not_tight", "not_sos"  # the further claims of version 4
IDENTITY = "denominator squares multiples"  # the keys of an identity
OBSERVED = "format version kind claim observations bound"  # the keys of every file of version 3

Poly = dict[tuple[int, ...], Fraction]  # {(0, 0, 1): 3} is 3·x₀²·x₁
ONE: Poly = {(): Fraction(1)}
TWO = Fraction(2)


class Malformed(ValueError):
    """The file is not a certificate, or is past a limit."""


class PastLimit(Malformed):
    """The file may be a certificate, but is too large to check."""


class Invalid(ValueError):
    """The file is a certificate, and its proof is wrong."""


def need(condition: Any, message: str, error: type[ValueError] = Malformed) -> None:
    if not condition:
        raise error(message)


def limit(condition: Any, message: str) -> None:
    need(condition, message, PastLimit)


# ---- Checking ----


def check(c: SimpleNamespace, algebra: Algebra | None = None) -> None:
    """Raise Invalid unless the certificate proves its claim."""
    algebra = algebra or Algebra()
    (KINDS[c.kind].check if c.kind else check_polynomials)(c, algebra)
    if c.relaxation:
        VERDICTS[c.relaxation.rule](c.relaxation, c, algebra)


def check_polynomials(c: SimpleNamespace, algebra: Algebra) -> None:
    q = c.divisor.polynomial if c.divisor else ONE
    if c.divisor:
        need(c.divisor.bound > 0, "the divisor's bound is not positive", Invalid)
        check_regions(algebra.sum([(1, q), (-c.divisor.bound, ONE)]), c.divisor, c, algebra)
    sign = -1 if c.claim == "upper_bound" else 1
    if c.claim == "not_sos":
        is_negative = c.point is not None and c.value < 0
        need(is_negative or c.relaxation, "there is no negative value and no functional", Invalid)
    else:
        check_regions(algebra.sum([(sign, c.objective), (-sign * c.bound, q)]), c, c, algebra)
    if c.claim == "infeasible":
        need(not c.objective and c.bound > 0, "a refutation must prove 0 >= 1", Invalid)
    if c.claim == "not_separable":
        check_witness(c, algebra)
    if c.point is not None:
        at = algebra.at(c.point)
        need(all(at(g) >= 0 for g in c.inequalities), "the point breaks an inequality", Invalid)
        need(all(at(h) == 0 for h in c.equalities), "the point breaks an equality", Invalid)
        is_whole = all(c.point[i].denominator == 1 for i in c.integers)
        need(is_whole, "the point has a fraction for an integer variable", Invalid)
        for G in c.matrices:
            is_met = algebra.is_semidefinite([[at(g) for g in row] for row in G])
            need(is_met, "the point breaks a matrix inequality", Invalid)
        need(at(c.objective) == c.value * at(q), "the value at the point is wrong", Invalid)


def check_regions(p: Poly, proof: Any, c: SimpleNamespace, algebra: Algebra) -> None:
    """Each point of a region lies in one of its two cases, so the leaves cover the feasible set."""
    for node, region in walk(proof.regions, c):
        if node.split is None:
            check_nonnegative({(): Fraction(-1)} if node.empty else p, node, region, algebra)
        elif node.split == "integer":
            terms = node.polynomial.items()
            is_whole = all(a.denominator == 1 and c.integers.issuperset(w) for w, a in terms)
            need(is_whole, "an integer split is on something that may be a fraction", Invalid)
        elif node.split == "product":
            h = constraint(region.equalities, node.equality)
            need(algebra.times(*node.factors) == h, "an equality is not that product", Invalid)


def cases(node: Any) -> list[tuple[list[Poly], list[Poly]]]:
    """Return the inequalities and the equalities that each case of a split adds."""
    if node.split is None:
        return []
    if node.split == "product":  # p·q = 0, so p = 0 or q = 0
        return [([], [factor]) for factor in node.factors]
    g, gap = node.polynomial, int(node.split == "integer")  # g >= 0, or -g - gap >= 0
    opposite = {word: -a for word, a in (g | {(): g.get((), Fraction(0)) + gap}).items() if a}
    return [([g], []), ([opposite], [])]


def walk(nodes: list[Any], c: SimpleNamespace) -> Iterator[tuple[Any, SimpleNamespace]]:
    """Yield each node of a tree with its region, which is valid only until the next is yielded.

    A split is followed by the whole of its first case, and then by the whole of its second.
    """
    G, H = [*c.inequalities], [*c.equalities]
    region = SimpleNamespace(inequalities=G, equalities=H, matrices=c.matrices)
    pending: list[Any] = [(len(G), len(H), [], [])]  # how many constraints to keep, and what to add
    for node in nodes:
        need(pending, "a region belongs to no split", Invalid)
        m, n, inequalities, equalities = pending.pop()
        G[m:], H[n:] = inequalities, equalities
        yield node, region
        pending += [(len(G), len(H), *case) for case in reversed(cases(node))]
    need(not pending, "the regions do not cover the feasible set", Invalid)


def constraint(among: list[Poly], k: int) -> Poly:
    need(k < len(among), "an index names no constraint of its region", Invalid)
    return among[k]


def check_nonnegative(p: Poly, proof: Any, c: SimpleNamespace, algebra: Algebra) -> None:
    """Expand one identity, and confirm that it shows p >= 0 under the constraints of c."""
    need(not remainder(p, proof, c, algebra), "the two sides of the identity differ", Invalid)


def remainder(p: Poly, proof: Any, c: SimpleNamespace, algebra: Algebra) -> Poly:
    """Return the right side of an identity less its left."""
    D = proof.denominator
    is_positive = () in D and all(a > 0 and word[::2] == word[1::2] for word, a in D.items())
    need(is_positive, "the denominator is not a positive constant plus even terms", Invalid)
    groups = defaultdict(list)  # squares that multiply the same constraints are added up first
    for weight, vector, factors, matrix in proof.squares:
        need(weight >= 0, "a weight is negative", Invalid)
        algebra.spend(len(vector) ** 2, 1)
        groups[tuple(factors), matrix].append((weight, vector))

    def parts() -> Iterator[tuple[int, Poly]]:
        yield -1, algebra.times(D, p)
        for (factors, matrix), group in groups.items():
            if matrix is None:
                term = algebra.sum_of_products([(weight, u, u) for weight, (u,) in group])
            else:
                term = algebra.sum(matrix_terms(c.matrices[matrix], group, algebra))
            for k in factors:
                term = algebra.times(term, constraint(c.inequalities, k))
            yield 1, term
        for q, k in proof.multiples:
            yield 1, algebra.times(q, constraint(c.equalities, k))

    return algebra.sum(parts())


def matrix_terms(G: list[list[Poly]], vectors: list[Any], algebra: Algebra) -> Iterator[Any]:
    """Yield the parts of Σ weight·vᵀGv, one for each entry of G."""
    for i, j in product(range(len(G)), repeat=2):
        if pairs := [(weight, v[i], v[j]) for weight, v in vectors if v[i] and v[j]]:
            yield 1, algebra.times(algebra.sum_of_products(pairs), G[i][j])


def check_witness(c: SimpleNamespace, algebra: Algebra) -> None:
    """Were G separable over the reals, W's nonnegative form would make <W, G> >= 0."""
    (p, q), G, W = c.state.dims, c.state.matrix, c.state.witness
    rows = list(enumerate(product(range(p), range(p, p + q))))
    algebra.hold(len(rows) ** 2, TERM_BYTES)
    entries = [(W[i][j], G[i][j], u + v) for (i, u), (j, v) in product(rows, repeat=2)]
    form = algebra.sum((w, {tuple(sorted(word)): 1}) for w, _, word in entries)
    is_plain = c.equalities == spheres(p, q) and not (c.inequalities or c.matrices or c.divisor)
    is_plain = is_plain and not c.integers
    need(is_plain and c.objective == form and c.bound >= 0, "the proof is not of W", Invalid)
    inner = algebra.sum((w, {(): g}) for w, g, _ in entries).get((), 0)
    need(inner < 0, "the witness is not negative on the matrix", Invalid)


def spheres(p: int, q: int) -> list[Poly]:
    sides = range(p), range(p, p + q)
    return [{(): Fraction(-1)} | {(i, i): Fraction(1) for i in side} for side in sides]


class Algebra:
    """Exact arithmetic on polynomials, within a budget."""

    def __init__(self) -> None:
        self.work = 0

    def spend(self, count: int, *numbers: Fraction | int) -> None:
        """Count that many operations on numbers as long as the longest of these."""
        bits = longest(numbers)
        self.work += count * (1 + bits**2 // 10**6)
        limit(bits <= 13 * MAX_DIGITS, f"a number grows past the limit of {2 * MAX_DIGITS} digits")
        limit(self.work <= MAX_WORK, f"checking takes more than the limit of {MAX_WORK:,} products")

    def hold(self, count: int, size: int, bits: int = 0) -> None:
        """Make room for a table of that many items, each of `size` bytes and a number."""
        is_small = count * (size + bits // 8) <= MAX_MEMORY
        limit(is_small, f"a polynomial or matrix grows past the limit of {MAX_MEMORY:,} bytes")

    def denominator(self, numbers: list[Fraction]) -> int:
        """Return the least common denominator."""
        d = 1
        for a in numbers:
            if d % a.denominator:
                self.spend(1, d := lcm(d, a.denominator))
        return d

    def whole(self, numbers: list[Fraction]) -> tuple[list[int], int]:
        """Put numbers over one denominator, since integers multiply far faster than fractions."""
        self.spend(len(numbers), d := self.denominator(numbers))
        self.hold(len(numbers), ENTRY_BYTES, d.bit_length())
        return [a.numerator * (d // a.denominator) for a in numbers], d

    def sum(self, parts: Iterable[tuple[Any, Any]]) -> Poly:
        total: Poly = {}
        for weight, p in parts:
            for word, a in p.items():
                self.spend(1, new := total.get(word, 0) + Fraction(weight * a))
                self.hold(len(total) + 1, TERM_BYTES + 8 * len(word), longest([new]))
                total[word] = new
        return {word: a for word, a in total.items() if a}

    def times(self, p: Poly, q: Poly) -> Poly:
        numerators, d, _ = self.whole_product(p, q)
        return {word: Fraction(n, d) for word, n in numerators.items() if n}

    def sum_of_products(self, parts: list[tuple[Fraction, Poly, Poly]]) -> Poly:
        """Return Σ weight·p·q. The parts that share a denominator are added in integers."""

        def added(products: Iterable[Any]) -> dict[tuple[int, ...], int]:
            total: Any = defaultdict(int)
            for weight, numerators, _, size in products:
                self.spend(len(numerators), weight)
                self.hold(len(total) + len(numerators), size, longest([weight]))
                for word, n in numerators.items():
                    total[word] += weight.numerator * n
            return total

        parts = sorted(parts, key=lambda part: part[0].denominator)
        products = ((weight, *self.whole_product(p, q)) for weight, p, q in parts)
        groups = groupby(products, key=lambda part: part[0].denominator * part[2])
        return self.sum((Fraction(1, d), added(group)) for d, group in groups)

    def whole_product(self, p: Poly, q: Poly) -> tuple[dict[tuple[int, ...], int], int, int]:
        """Return p·q as whole coefficients, their denominator, and the bytes of a term."""
        degree = sum(max(map(len, r), default=0) for r in (p, q))
        limit(degree <= 2 * MAX_DEGREE, f"a product's degree is past the limit of {2 * MAX_DEGREE}")
        numerators, d = self.whole([*p.values(), *q.values()])
        P, Q = dict(zip(p, numerators)), dict(zip(q, numerators[len(p) :]))
        self.spend(len(P) * len(Q) * (1 + degree // 20), d, *numerators)
        size = TERM_BYTES + 8 * degree + longest([d, *numerators]) // 2
        total: dict[tuple[int, ...], int] = {}
        for u, m in P.items():
            self.hold(len(total) + len(Q), size)
            for v, n in Q.items():
                word = tuple(sorted(u + v))
                total[word] = total.get(word, 0) + m * n
        return total, d * d, size

    def at(self, x: list[Fraction]) -> Any:
        def term(word: tuple[int, ...]) -> Poly:
            value = Fraction(1)
            for i in word:
                self.spend(1, value := value * x[i])
            return {(): value}

        return lambda p: self.sum((a, term(word)) for word, a in p.items()).get((), Fraction(0))

    def is_semidefinite(self, M: list[list[Fraction]]) -> bool:
        while M:
            largest = [max(row, key=lambda a: longest([a])) for row in M]
            self.spend(len(M) ** 2, *largest)
            self.hold(len(M) ** 2, TERM_BYTES, longest(largest))
            (pivot, *row), *rest = M
            if pivot < 0 or (pivot == 0 and any(row)):
                return False
            M = [[a - r[0] * b / (pivot or 1) for a, b in zip(r[1:], row)] for r in rest]
        return True

    def is_definite(self, M: list[list[int]]) -> bool:
        """Return True only if the symmetric matrix with this lower triangle is positive definite.

        This is elimination in integers. Each step rounds each entry by less than 1, which moves
        the matrix by less than its side. So that much is first taken off the diagonal.
        """
        half = [row[-1].bit_length() // 2 for row in M]  # to bring the diagonal near 2^200
        M = [[a << 200 >> (e + f) for a, f in zip(row, half)] for row, e in zip(M, half)]
        while M:
            M = [[*row[:-1], row[-1] - len(M)] for row in M]
            if min(row[-1] for row in M) <= 0:
                return False
            *last, pivot = M.pop()
            self.spend(1, pivot)
            M = [[a - u * v // pivot for a, v in zip(row, last)] for row, u in zip(M, last)]
        return True


def longest(numbers: Iterable[Fraction | int]) -> int:
    """Return the most bits that one of the numbers has, above and below its line."""
    return max(a.numerator.bit_length() + a.denominator.bit_length() for a in numbers)


# ---- The kind "biquadratic": the model of Nie, Tang and Zhou ----


def check_biquadratic(c: SimpleNamespace, algebra: Algebra) -> None:
    """Confirm f >= bound on the two unit spheres, and the value at the point."""
    f = biquadratic_form(c.observations, algebra)
    if c.regions:
        excess = algebra.sum([(1, form_polynomial(f, algebra)), (-c.bound, ONE)])
        check_regions(excess, c, c, algebra)
    elif c.direct:
        check_direct(f, c.bound, c.direct, algebra)
    else:
        need(c.bound <= 0, "a bound above 0 needs a proof", Invalid)  # f is a sum of squares
    if c.point is not None:
        need(not any(map(algebra.at(c.point), c.equalities)), "the point is off a sphere", Invalid)
        need(form_value(f, c.point, algebra) == c.value, "the value at the point is wrong", Invalid)


def biquadratic_form(o: SimpleNamespace, algebra: Algebra) -> SimpleNamespace:
    """Return integers with unit·f = Σ d[i, j]·x[i, j]² - Σₖ (Σ V[k][i, j]·x[i, j])², for x = a⊗b.

    Each two entries s and t of a slice k add wₛwₜ(vₛxₜ - vₜxₛ)² to f. By Lagrange's identity, the
    slice adds (Σ wv²)(Σ wx²) - (Σ wvx)² in all.
    """
    (values, m), (weights, n) = algebra.whole(o.values), algebra.whole(o.weights)
    algebra.spend(len(values), (max(m, *map(abs, values)) * max(n, *weights)) ** 2)
    mass: Any = Counter()
    for (_, _, k), v, w in zip(o.indices, values, weights):
        mass[k] += w * v * v
    f = SimpleNamespace(p=o.shape[0], d=Counter(), V=defaultdict(Counter), unit=(m * n) ** 2)
    for (i, j, k), v, w in zip(o.indices, values, weights):
        f.d[i, j] += w * mass[k]
        f.V[k][i, j] += w * v
    return f


def form_polynomial(f: SimpleNamespace, algebra: Algebra) -> Poly:
    sums: list[Poly] = [{(i, f.p + j): v for (i, j), v in Vk.items()} for Vk in f.V.values()]
    work = sum(len(s) ** 2 for s in sums)
    limit(work <= MAX_WORK, f"expanding f is past the limit of {MAX_WORK:,} products")
    diagonal = {(i, i, f.p + j, f.p + j): d for (i, j), d in f.d.items()}
    squares = algebra.sum((1, algebra.times(s, s)) for s in sums)
    return algebra.sum([(Fraction(1, f.unit), diagonal), (Fraction(-1, f.unit), squares)])


def form_value(f: SimpleNamespace, point: list[Fraction], algebra: Algebra) -> Fraction:
    (a, m), (b, n) = algebra.whole(point[: f.p]), algebra.whole(point[f.p :])
    algebra.spend(sum(map(len, f.V.values())), max(1, *f.d.values()) * (m * n) ** 2)
    squares = sum(sum(v * a[i] * b[j] for (i, j), v in Vk.items()) ** 2 for Vk in f.V.values())
    diagonal = sum(d * (a[i] * b[j]) ** 2 for (i, j), d in f.d.items())
    return Fraction(diagonal - squares, f.unit * (m * n) ** 2)


def check_direct(f: SimpleNamespace, bound: Fraction, direct: Any, algebra: Algebra) -> None:
    fibers, columns = f.p * len(direct.beta), direct_columns(direct)
    side = f.p + len(direct.beta) + 1 + len(f.V) + len(columns)
    limit(side <= MAX_SIDE, f"a direct proof of side {side:,} is past the limit of {MAX_SIDE}")
    algebra.whole([weight for weight, _, _ in direct.products])
    largest = max((abs(a) for u, v in columns for a in u + v), default=1) ** 2
    diagonal = (max(f.d.values()) + abs(bound) * f.unit) * direct_denominator(f, direct)
    algebra.spend(fibers * (1 + len(columns)), direct.weight * f.unit, diagonal, largest)
    algebra.hold(fibers * len(columns), ENTRY_BYTES, largest.bit_length())
    D, W, C = gram_matrix(f, bound, direct)
    check_semidefinite(D, W, C, algebra)


def direct_columns(direct: SimpleNamespace) -> list[Any]:
    """Return the pairs (u, v) of the linear forms uᵀxv that the further products multiply."""
    return [*dict.fromkeys(form for _, *forms in direct.products for form in forms)]


def direct_denominator(f: SimpleNamespace, direct: SimpleNamespace) -> int:
    halves = (w * f.unit / 2 for w, _, _ in direct.products)
    return lcm(*(w.denominator for w in (direct.weight * f.unit, *halves)))


def gram_matrix(f: SimpleNamespace, bound: Fraction, direct: SimpleNamespace) -> Any:
    """Return D, W and C for which xᵀ(D + WCWᵀ)x is a positive multiple of f - bound·‖x‖².

    D is a diagonal, and W and C are lists of sparse rows. Wᵀx lists y = x·β, z = αᵀ·x, t = ⟨R, x⟩
    and the sums that f squares. At any x = a⊗b, both yᵀRz and t·αᵀy equal (aᵀRb)(αᵀa)(βᵀb). So any
    multiple of their difference may be added to f, whatever α, β and R are. Any further `products`
    of two linear forms uᵀxv are added too.
    """
    alpha, beta, R, p = direct.alpha, direct.beta, direct.R, f.p
    t, down = p + len(beta), direct_denominator(f, direct)
    up = int(direct.weight * f.unit * down)
    fibers = list(product(range(p), range(len(beta))))
    W = {(i, j): {i: beta[j], p + j: alpha[i], t: R[i][j]} for i, j in fibers}
    C: Any = [{} for _ in range(t + 1)]
    for i, j in fibers:
        C[i][p + j] = C[p + j][i] = up * R[i][j]
        C[i][t] = C[t][i] = -up * alpha[i]
    for Vk in f.V.values():
        for fiber, v in Vk.items():
            W[fiber][len(C)] = v
        C.append({len(C): -down})
    column = {}
    for u, v in direct_columns(direct):
        column[u, v] = len(C)
        for i, j in fibers:
            W[i, j][len(C)] = u[i] * v[j]
        C.append(Counter())
    for weight, *forms in direct.products:
        for one, other in forms, forms[::-1]:
            C[column[one]][column[other]] += int(weight * f.unit * down / 2)
    return [down * (f.d[fiber] - bound * f.unit) for fiber in fibers], [*W.values()], C


def check_semidefinite(D: list[Fraction], W: list[Any], C: list[Any], algebra: Algebra) -> None:
    """Confirm D + WCWᵀ ⪰ 0 by way of matrices of C's size.

    If K ≻ 0 and K ⪰ s·WᵀD⁻¹W, then D ⪰ s·WK⁻¹Wᵀ. So it is enough that s·K + KCK ≻ 0.
    """
    need(min(D) > 0, "the bound is not below the diagonal", Invalid)
    s, side = 2 ** (int(max(D)).bit_length() + 96), len(C)
    w, c = (max(abs(a) for row in M for a in row.values()) for M in (W, C))
    algebra.spend(sum(len(row) ** 2 for row in W) // 4, largest := int(s / min(D)) * w**2)
    algebra.spend(side**3 // 5, largest * c)
    K = [[0] * side for _ in C]
    for d, row in zip(D, W):
        algebra.spend(1, h := -(-s // d))  # s/d, rounded up
        for u, a in row.items():
            for v, b in row.items():
                K[u][v] += h * a * b
    for u in range(side):
        K[u][u] += (K[u][u] >> 80) + 1  # which makes K definite
    T = []
    for u, row in enumerate(K):
        algebra.spend(1, row[u])
        KC = [sum(a * row[v] for v, a in column.items()) for column in C]
        T.append([s * row[v] + sum(map(mul, KC, K[v])) for v in range(u + 1)])
    need(algebra.is_definite(T), "the Gram matrix is not seen to be semidefinite", Invalid)


def parse_biquadratic(d: Any, c: SimpleNamespace) -> None:
    proof = "direct" if "direct" in d else IDENTITY if "squares" in d else ""
    keys(d, f"{OBSERVED} {proof}", "point value")
    p, q, _ = items(c.observations.shape, 3)
    limit(p + q <= MAX_TERMS, f"a and b are past the limit of {MAX_TERMS:,} variables")
    c.names = [f"a{i + 1}" for i in range(p)] + [f"b{j + 1}" for j in range(q)]
    c.equalities, c.direct = spheres(p, q), None
    if proof == IDENTITY:
        c.regions = [leaf(d, c, [], c.equalities)]
    if proof == "direct":
        c.direct = parse_direct(d["direct"], c.observations, d["version"])
    parse_point(d, c)


def parse_direct(d: Any, o: SimpleNamespace, version: int = 4) -> SimpleNamespace:
    """A minor of the matrix of the z = uᵀxv vanishes at every a⊗b. It is two products."""
    p, q, _ = o.shape
    side = p + q + 1 + len({k for _, _, k in o.indices})
    limit(side <= MAX_SIDE, f"a direct proof of side {side:,} is past the limit of {MAX_SIDE}")
    keys(d, "weight alpha beta R", "left right minors" if version == 4 else "")
    alpha, beta = whole_vector(d["alpha"], p), whole_vector(d["beta"], q)
    R, products = [whole_vector(row, q) for row in items(d["R"], p)], []
    us = [whole_vector(u, p) for u in items(d.get("left", []))]
    vs = [whole_vector(v, q) for v in items(d.get("right", []))]
    for *places, weight in (items(row, 5) for row in items(d.get("minors", []), most=5_000)):
        u, v, u2, v2 = (each[index(k, each, "vector")] for k, each in zip(places, (us, vs) * 2))
        products += [(number(weight), (u, v), (u2, v2)), (-number(weight), (u, v2), (u2, v))]
    return SimpleNamespace(
        weight=number(d["weight"]), alpha=alpha, beta=beta, R=R, products=products
    )


def biquadratic_claim(c: SimpleNamespace) -> str:
    o = c.observations
    weights = "" if set(o.weights) == {1} else "w[i,j,k]*w[m,n,k]*"
    return (
        f"f(a, b) >= {c.bound} for all real unit vectors a and b, where f is the sum of "
        f"{weights}(A[i,j,k]*a[m]*b[n] - A[m,n,k]*a[i]*b[j])^2 over all pairs among {observed(o)} "
        "that share a slice k"
    )


# ---- The kind "least_squares": the squared error of every rank-1 tensor ----
#
# Suppose that some rank-1 tensor x has a squared error below the bound. Then so have those near it,
# and we may take x to have no entry at 0 or at the end of an interval. The steps confine x to ever
# smaller boxes, and split them, until each box is empty or has an error of at least the bound.


class Box:
    """Intervals for the distinct observed entries of x, with a least size for each."""

    def __init__(self, count: int, bound: Fraction) -> None:
        self.low: list[Any] = [-inf] * count
        self.high: list[Any] = [inf] * count
        self.least: list[Any] = [0] * count
        self.bound, self.is_refuted = bound, bound <= 0

    def restrict(self, e: int, low: Any = -inf, high: Any = inf, least: Any = 0) -> None:
        low, high, least = max(low, self.low[e]), min(high, self.high[e]), max(least, self.least[e])
        low, high = (
            max(low, least) if low >= -least else low,
            min(high, -least) if high <= least else high,
        )
        self.low[e], self.high[e], self.least[e] = low, high, max(least, low, -high)
        self.is_refuted |= low >= high

    def ends(self) -> list[Fraction]:
        """Return all finite numbers of the box."""
        return [a for a in self.low + self.high + self.least if not isinstance(a, float)]

    def narrow(self, floor: Fraction, squares: dict[int, tuple[Fraction, Fraction]]) -> None:
        """Use that the squared error is at least floor + Σ weight·(x[e] - center)²."""
        self.is_refuted |= floor >= self.bound
        for e, (weight, center) in () if self.is_refuted else squares.items():
            radius = root_above((self.bound - floor) / weight)
            self.restrict(e, center - radius, center + radius)


def check_least_squares(c: SimpleNamespace, algebra: Algebra) -> None:
    """Follow the steps. A split is followed by all of its first case, and then by its second."""
    unit = algebra.denominator(c.numbers)
    work = 30 * len(c.entries) * sum(s.rule != "end" for s in c.steps) + 6 * len(c.numbers)
    algebra.spend(work, (unit * max(abs(a.numerator) for a in c.numbers)) ** 2 // unit)
    o, sums = c.observations, {nodes: [0, 0, 0] for nodes in c.entries}
    for nodes, v, w in zip(c.observed_nodes, o.values, o.weights):
        sums[nodes] = [a + w * v**k for k, a in enumerate(sums[nodes])]
        algebra.spend(1, *sums[nodes])
    terms = [*sums.values()]  # an entry's squared error is Wx² - 2Sx + Q, for its (W, S, Q)
    if c.point is not None:
        need(squared_error(c, algebra) <= c.value, "the point's error is above the value", Invalid)

    boxes = [Box(len(terms), c.bound)]
    boxes[0].narrow(*completed_squares(dict(enumerate(terms))))
    for step in c.steps:
        need(boxes, "a step belongs to no case", Invalid)
        if step.rule == "end":
            need(boxes.pop().is_refuted, "the steps of a case do not reach the bound", Invalid)
            continue
        algebra.spend(4 * len(terms), *boxes[-1].ends())  # which may grow from step to step
        if step.rule == "split":
            boxes.append(deepcopy(boxes[-1]))
            boxes[-1].restrict(step.entry, high=step.at)
            boxes[-2].restrict(step.entry, low=step.at)
        elif not boxes[-1].is_refuted:
            RULES[step.rule](step, boxes[-1], c.entries, terms, algebra)
    need(not boxes, "the cases do not cover all tensors", Invalid)


def squared_error(c: SimpleNamespace, algebra: Algebra) -> Any:
    """Return the squared error of the tensor whose factors are the point."""
    rows = zip(c.observed_nodes, c.observations.values, c.observations.weights)
    squares = ((w, {(): (v - rank_one(c.point, nodes, algebra)) ** 2}) for nodes, v, w in rows)
    return algebra.sum(squares).get((), Fraction(0))


def by_signs(_: Any, box: Box, entries: list[Any], terms: Any, algebra: Algebra) -> None:
    """An entry's sign is the product of its factors' signs, so known signs imply others."""
    basis: dict[int, int] = {}  # equations modulo 2: bit i + 1 is node i, and bit 0 the sign
    cost = 1 + (width := max(map(max, entries))) // 3000
    algebra.spend(10 * cost * len(entries), 1)

    def reduced(nodes: Any) -> int:
        row, count = sum(2 << i for i in nodes), 0
        while row.bit_length() in basis:
            row, count = row ^ basis[row.bit_length()], count + 1
        algebra.spend(cost * count // 8, 1)
        return row

    for nodes, low, high in zip(entries, box.low, box.high):
        if (low >= 0 or high <= 0) and (row := reduced(nodes) ^ (high <= 0)) > 1:
            algebra.hold(len(basis) + 1, ENTRY_BYTES, width)
            basis[row.bit_length()] = row
    for e, nodes in enumerate(entries):
        if (row := reduced(nodes)) <= 1:
            box.restrict(e, *((-inf, 0) if row else (0, inf)))


def by_minors(step: Any, box: Box, entries: list[Any], terms: Any, algebra: Algebra) -> None:
    """Add xᵀHx, which is 0, to the error. If W + H ⪰ margin·W, the sum is convex."""
    multipliers, m = algebra.whole([row[4] for row in step.minors])
    H: Any = defaultdict(int)  # the upper triangle of m·H
    for (p, q, r, s, _), multiplier in zip(step.minors, multipliers):
        is_minor = sorted(entries[p] + entries[q]) == sorted(entries[r] + entries[s])
        need(is_minor, "four entries are not a minor", Invalid)
        H[min(p, q), max(p, q)] += multiplier
        H[min(r, s), max(r, s)] -= multiplier

    def times(matrix: Any, vector: list[Fraction]) -> list[Fraction]:
        (v, n), sums = algebra.whole(vector), [0] * len(vector)
        for (p, q), h in matrix.items():
            sums[p] += h * v[q]
            sums[q] += h * v[p]
        return [Fraction(total, m * n) for total in sums]

    z, Hz, room = step.center, times(H, step.center), [(1 - step.margin) * W for W, _, _ in terms]
    if step.scales:
        loads = times({place: abs(h) for place, h in H.items()}, step.scales)
        is_dominant = all(load <= a * s for load, a, s in zip(loads, room, step.scales))
        need(is_dominant, "the minors' matrix is not diagonally dominant", Invalid)
    else:
        energies(H | {(e, e): m * a for e, a in enumerate(room)}, len(z), [], algebra)
    floor, squares = Fraction(0), {}
    for e, (W, S, Q) in enumerate(terms):  # expand around z, and complete each square
        shift = (S - W * z[e] - Hz[e]) / (weight := step.margin * W)
        floor += below((W * z[e] - 2 * S + Hz[e]) * z[e] + Q - weight * shift**2)
        squares[e] = weight, z[e] + shift
    box.narrow(floor, squares)


def by_logarithms(step: Any, box: Box, entries: list[Any], terms: Any, algebra: Algebra) -> None:
    """Compare x with the positive rank-1 tensor y of the step's factors.

    Each t = log(|x[e]| / y[e]) is a sum of unknowns s, one for each node of the entry. A kept
    entry's error is at least a quadratic in its t, so their sum is at least floor - 2gᵀs + sᵀNs.
    """
    terms = dict(enumerate(terms))
    for e, (a, low, high) in step.walls.items():  # add a·(x - low)·(x - high), which is <= 0
        (W, S, Q), low, high = terms[e], min(low, box.low[e]), max(high, box.high[e])
        terms[e] = W + a, S + a * (low + high) / 2, Q + a * low * high
    place, y = {node: k for k, node in enumerate(step.free)}, {}
    for e in step.kept | step.probes:
        # Moving each s[i] by -Σ c·s[pin] changes no t, and makes s zero at the nodes not free.
        moves = ((1, step.free.get(i, {(i,): 1})) for i in entries[e])
        need(not algebra.sum(moves), "fixing the other nodes would change an entry", Invalid)
        y[e] = rank_one(step.factors, entries[e], algebra)
    rows = {e: sorted(place[i] for i in entries[e] if i in place) for e in y}

    g: Any = defaultdict(int)
    N: Any = defaultdict(int)
    floor = Fraction(0)
    for e in step.kept:
        (W, S, Q), is_opposed = terms.pop(e), e in step.opposed
        is_known = box.low[e] >= 0 if S < 0 else box.high[e] <= 0
        need(is_known or not is_opposed, "an entry's sign is not known to be opposed", Invalid)
        S = -abs(S) if is_opposed else abs(S)  # now the error is at least W|x|² - 2S|x| + Q
        floor += below((W * y[e] - 2 * S) * y[e] + Q)
        d = below(W * curvature(y[e], S / W - y[e], box.least[e], max(box.high[e], -box.low[e])))
        slope = (S - W * y[e]) * y[e]
        algebra.spend(len(rows[e]) ** 2, d, slope, *(g[i] for i in rows[e]))
        algebra.hold(len(N) + len(rows[e]) ** 2, TERM_BYTES, longest([d]))
        for k, i in enumerate(rows[e]):
            g[i] += slope
            for j in rows[e][k:]:
                N[i, j] += d
    columns = [g, *(dict.fromkeys(rows[e], 1) for e in step.probes)]
    fall, *leverages = energies(N, len(place), columns, algebra)
    rest, squares = completed_squares(terms)
    box.narrow(floor := floor + rest - fall, squares)
    for e, leverage in () if box.is_refuted else zip(step.probes, leverages):
        t = root_above(leverage) * (root_above(fall) + root_above(box.bound - floor))  # >= |t|
        if t < 8:
            shrink = below(below(1 - t / 8) ** 8)  # at most exp(-t)
            box.restrict(e, -y[e] / shrink, y[e] / shrink, y[e] * shrink)


def curvature(y: Fraction, r: Fraction, least: Fraction, most: Fraction) -> Fraction:
    """Return d with (y + r - x)² >= r² - 2yr·t + d·t² for least <= x <= most and t = log(x/y).

    The mean M = (x - y)/t lies between √(xy) and (x + y)/2. The best d is the least M² - r·q, for
    q = 2(M - y)/t. For x <= y we have M <= q <= 2M - M²/y, and otherwise y <= q <= M.
    """
    M = root_below(y * min(least, y))
    if r <= 0:
        return M * (M - r)
    M, beyond = max(M, r * y / (y + r)), max(y, min(r, y + most) / 2)
    return min(M * (M - r * (2 - M / y)), beyond * (beyond - r))


def energies(M: Any, side: int, columns: list[Any], algebra: Algebra) -> list[Fraction]:
    """Confirm M ≻ 0, from its upper triangle {(i, j): a}. Bound each column's bᵀM⁻¹b from above.

    This is a Cholesky factorization in integers, with the diagonal scaled to below 2¹¹⁸, and the
    columns as a border. It leaves a remainder of at most 2⁵⁹ in each place off the diagonal. What
    is first taken off the diagonal makes that remainder diagonally dominant.
    """
    shifts = [58 - exponent(M.get((i, i), 0)) // 2 for i in range(side)]
    for b in columns:
        shifts.append(116 - max((exponent(a) + shifts[i] for i, a in b.items()), default=0))
    algebra.hold(len(M) + sum(map(len, columns)), TERM_BYTES)
    border = {(i, k): a for k, b in enumerate(columns, side) for i, a in b.items()}
    rows: list[Any] = [defaultdict(int) for _ in range(side)]
    for (i, j), a in (M | border).items():
        algebra.spend(2, scaled := a * TWO ** (shifts[i] + shifts[j]) // 1)
        rows[i][j] = scaled
    squares, held = [2**59 * side] * len(shifts), sum(map(len, rows))
    for k in range(side):
        row, rows[k] = rows[k], None
        held -= len(row)
        need((pivot := row.pop(k, 0) - 2**59 * (side + 1)) > 0, "a matrix is not definite", Invalid)
        root = isqrt(pivot)
        line = [(j, a // root) for j, a in sorted(row.items())]
        inner = [(n, i, a) for n, (i, a) in enumerate(line) if i < side]
        work, factors = sum(len(line) - n for n, _, _ in inner), [1, *(a for _, a in line)]
        algebra.spend(1 + (work + len(line)) // 16, *factors)
        fill = sum(min(len(line) - n, len(shifts) - i - len(rows[i])) for n, i, _ in inner)
        algebra.hold(held + fill, ENTRY_BYTES, 2 * longest(factors))
        for i, a in line:
            squares[i] += a * a
        for n, i, a in inner:
            held -= len(row := rows[i])
            for j, b in line[n:]:
                row[j] -= a * b
            held += len(row)
    return [a / TWO ** (2 * shift) for a, shift in zip(squares[side:], shifts[side:])]


def completed_squares(terms: dict[int, Any]) -> tuple[Any, dict[int, Any]]:
    """Write Σ Wx² - 2Sx + Q as a floor, rounded down, plus Σ weight·(x - center)²."""
    floor = sum(below(Q - S * S / W) for W, S, Q in terms.values())
    return floor, {e: (W, S / W) for e, (W, S, _) in terms.items()}


def rank_one(factors: list[Fraction], nodes: Any, algebra: Algebra) -> Any:
    entry = Fraction(1)
    for i in nodes:
        algebra.spend(1, entry := entry * factors[i])
    return entry


def exponent(a: Any) -> int:
    """Return k with 2^(k - 1) < |a| < 2^(k + 1), unless a is 0."""
    return int(a.numerator.bit_length() - a.denominator.bit_length())


def below(a: Fraction) -> Fraction:
    """Round down to about 128 bits, so that long sums stay short."""
    k = max(0, 128 - exponent(a))
    return Fraction((a.numerator << k) // a.denominator, 1 << k)


def root_below(a: Fraction) -> Fraction:
    k = max(0, 64 - exponent(a) // 2)
    return Fraction(isqrt((a.numerator << 2 * k) // a.denominator), 1 << k)


def root_above(a: Fraction) -> Fraction:
    k = max(0, 64 - exponent(a) // 2)
    return Fraction(isqrt((a.numerator << 2 * k) // a.denominator) + (a > 0), 1 << k)


RULES = {"signs": by_signs, "minors": by_minors, "logarithms": by_logarithms}
STEP_KEYS = {
    "signs": "",
    "minors": "minors center margin",
    "logarithms": "factors free kept opposed probes walls",
    "split": "entry at",
    "end": "",
}


def parse_least_squares(d: Any, c: SimpleNamespace) -> None:
    """Number the observed slices, or nodes, and the distinct entries, both in rising order."""
    keys(d, f"{OBSERVED} steps", "point value")
    o = c.observations
    limit(len(o.shape) <= MAX_ORDER, f"the order is past the limit of {MAX_ORDER}")
    count = sum(len(set(column)) for column in zip(*o.indices))
    limit(count <= MAX_ITEMS, f"the observed slices are past the limit of {MAX_ITEMS:,}")
    slices = sorted({pair for row in o.indices for pair in enumerate(row)})
    nodes = {pair: k for k, pair in enumerate(slices)}
    c.names = [f"u{mode}_{i}" for mode, i in slices]
    c.observed_nodes = [tuple(nodes[pair] for pair in enumerate(row)) for row in o.indices]
    c.entries = sorted(set(c.observed_nodes))
    count = len(items(d["steps"])) * len(c.entries)
    limit(count <= MAX_ITEMS, f"steps times entries are past the limit of {MAX_ITEMS:,}")
    parse_point(d, c)
    c.numbers = [c.bound, *o.values, *o.weights, *(c.point or [])]
    c.steps = [parse_step(step, c) for step in d["steps"]]


def parse_step(d: Any, c: SimpleNamespace) -> SimpleNamespace:
    def real(text: Any) -> Fraction:
        c.numbers.append(a := number(text))
        limit(len(c.numbers) <= MAX_ITEMS, f"the numbers are past the limit of {MAX_ITEMS:,}")
        return a

    def positive(text: Any) -> Fraction:
        need((a := real(text)) > 0, "a number that must be positive is not")
        return a

    def entry(e: Any) -> Any:
        return index(e, c.entries, "entry")

    def rows(table: Any, width: int) -> Any:
        return (items(row, width) for row in items(table, most=MAX_ITEMS))

    need(isinstance(d, dict) and d.get("rule") in [*STEP_KEYS], "a step has no known rule")
    keys(d, f"rule {STEP_KEYS[d['rule']]}", "scales" if d["rule"] == "minors" else "")
    s, count = SimpleNamespace(rule=d["rule"]), len(c.entries)
    if s.rule == "split":
        s.entry, s.at = entry(d["entry"]), real(d["at"])
    if s.rule == "minors":
        s.minors = [(*map(entry, row[:4]), real(row[4])) for row in rows(d["minors"], 5)]
        s.center, s.margin = [*map(real, items(d["center"], count))], positive(d["margin"])
        s.scales = [*map(positive, items(d["scales"], count))] if "scales" in d else None
    if s.rule == "logarithms":
        s.factors = [*map(positive, items(d["factors"], len(c.names)))]
        s.kept, s.opposed, s.probes = (
            {*map(entry, items(d[key]))} for key in ("kept", "opposed", "probes")
        )
        s.walls = {entry(e): (positive(a), real(l), real(h)) for e, a, l, h in rows(d["walls"], 4)}
        s.free = {
            index(i, c.names, "node"): {
                (index(j, c.names, "node"),): real(a) for j, a in rows(move, 2)
            }
            for i, move in rows(d["free"], 2)
        }
    return s


def least_squares_claim(c: SimpleNamespace) -> str:
    weight = "" if set(c.observations.weights) == {1} else "w*"
    return (
        f"every real tensor X of rank at most 1 has a squared error of at least {c.bound}, "
        f"which is the sum of {weight}(A - X)^2 over {observed(c.observations)}"
    )


# ---- The kind "state": is G a sum of terms weight·(aa*)⊗(bb*)? ----
#
# A complex polynomial is held as a real one in the variable -1 too, which stands for i.

Complex = tuple[Fraction, Fraction]


def check_state(c: SimpleNamespace, algebra: Algebra) -> None:
    """Confirm the atoms, or a witness W: one with x*Wx >= 0 at all x = a⊗b, and Re⟨W, G⟩ < 0.

    The variables are a and b, and then their conjugates. On the unit spheres no monomial exceeds 1.
    So if x*Wx·‖a‖²ˢ⁻²‖b‖²ᵗ⁻² less margin·‖a‖²ˢ‖b‖²ᵗ is Σ weight·|p|² plus terms whose coefficients
    add up to at most the margin, then its real part is nonnegative.

    With filters A and B, W is a witness for (A⊗B)G(A⊗B)*, which is separable if G is.
    """
    p, n = c.sides[0], sum(c.sides)

    def reduced(f: Poly) -> Poly:  # i² = -1
        signs = ((a, word, word.count(-1)) for word, a in f.items())
        return algebra.sum(((-1) ** (k // 2), {word[k - k % 2 :]: a}) for a, word, k in signs)

    def conjugate(f: Poly) -> Poly:
        mirrored = ((a, sorted(i if i < 0 else (i + n) % (2 * n) for i in w)) for w, a in f.items())
        return {tuple(word): -a if -1 in word else a for a, word in mirrored}

    def linear(entries: list[Complex], words: Iterable[tuple[int, ...]]) -> Poly:
        pairs = zip(entries, words)
        return {u + w: a for z, w in pairs for a, u in zip(z, [(), (-1,)]) if a}

    def squares(terms: Iterable[tuple[Fraction, Poly]]) -> Poly:
        parts = [(weight, f, conjugate(f)) for weight, f in terms]
        need(all(weight >= 0 for weight, _, _ in parts), "a weight is negative", Invalid)
        return reduced(algebra.sum_of_products(parts))

    def form(M: list[list[Complex]]) -> Poly:  # x*Mx
        rows = product(range(n, n + p), range(n + p, 2 * n))
        words = (v + u for u, v in product(rows, product(range(p), range(p, n))))
        return linear([*chain(*M)], words)

    def along(u: list[Complex], v: list[Complex]) -> Poly:  # x*(u⊗v)
        left, right = linear(u, zip(range(n, n + p))), linear(v, zip(range(n + p, 2 * n)))
        return reduced(algebra.times(left, right))

    if c.claim == "separable":  # x*Gx = Σ weight·|x*(u⊗v)|², at complex x, says what G is
        algebra.hold(4 * len(c.atoms) * len(c.matrix), TERM_BYTES)
        total = squares((weight, along(u, v)) for weight, u, v in c.atoms)
        need(total == form(c.matrix), "the atoms miss G", Invalid)
        return
    A, B = (algebra.sum((1, {(i, n + i): 1}) for i in side) for side in (range(p), range(p, n)))
    lift = reduce(algebra.times, [A] * (c.level[0] - 1) + [B] * (c.level[1] - 1), ONE)
    excess = algebra.sum([(1, form(c.witness)), (-c.margin, algebra.times(A, B))])
    rest = algebra.sum([(1, algebra.times(excess, lift)), (-1, squares(c.squares))])
    is_near = total_size(rest, algebra) <= c.margin
    need(is_near, "the squares miss the witness's form by more than the margin", Invalid)
    G = filtered(c.matrix, *c.filters, algebra=algebra) if c.filters else c.matrix
    parts = zip(chain(*chain(*c.witness)), chain(*chain(*G)))
    inner = algebra.sum((w, {(): g}) for w, g in parts).get((), 0)
    need(inner < 0, "the witness is not negative on the matrix", Invalid)


def total_size(p: Poly, algebra: Algebra) -> Fraction:
    """Return Σ |coefficient|, which |p| does not exceed while no variable exceeds 1 in size."""
    return algebra.sum((1, {(): abs(a)}) for a in p.values()).get((), Fraction(0))


def filtered(G: Any, A: Any, B: Any, *, algebra: Algebra) -> list[list[Complex]]:
    """Return KGK* = K(KG*)* for K = A⊗B."""

    def times_adjoint(U: Any, V: Any) -> list[list[Complex]]:
        rows, columns = ([algebra.whole([*chain(*row)]) for row in M] for M in (U, V))
        largest = max(max(d, *map(abs, row)) for row, d in rows + columns)
        algebra.spend(len(U) * len(V) * (STEP_WORK + len(U[0])), largest**2)
        algebra.hold(len(U) * len(V), TERM_BYTES, 8 * largest.bit_length())
        return [[dot(u, v, m * n) for v, n in columns] for u, m in rows]

    def dot(u: list[int], v: list[int], d: int) -> Complex:  # Σ u·conj(v) / d
        imaginary = sum(map(mul, u[1::2], v[::2])) - sum(map(mul, u[::2], v[1::2]))
        return Fraction(sum(map(mul, u, v)), d), Fraction(imaginary, d)

    # The entries of A⊗B are those of the outer product of A and B, in another order.
    p, q = len(A[0]), len(B[0])
    outer = times_adjoint([[z] for z in chain(*A)], [[(x, -y)] for x, y in chain(*B)])
    K = [
        [outer[i * p + k][j * q + m] for k, m in product(range(p), range(q))]
        for i, j in product(range(len(A)), range(len(B)))
    ]
    return times_adjoint(K, times_adjoint(K, G))


def parse_state(d: Any, c: SimpleNamespace) -> None:
    """A complex number is a pair of numbers. Over the reals, only "separable" is of this kind."""

    def scalar(z: Any) -> Complex:
        if c.field == "real":
            return number(z), Fraction(0)
        real, imaginary = map(number, items(z, 2))
        return real, imaginary

    is_atoms = c.claim == "separable"
    proof, optional = ("atoms", "") if is_atoms else ("witness level margin squares", "filters")
    keys(d, f"format version kind claim field dims matrix {proof}", optional)
    c.kind, c.field, c.bound = "state", d["field"], Fraction(0)
    claims = ("separable", "real"), ("separable", "complex"), ("not_separable", "complex")
    need((c.claim, c.field) in claims, "the claim or the field is not known")
    c.dims = [index(n, range(MAX_TERMS), "dimension") for n in items(d["dims"], 2)]
    need(min(c.dims) > 0, "a dimension is 0")
    c.matrix = table(d["matrix"], prod(c.dims), scalar)
    filters = zip(items(d["filters"], 2), c.dims) if "filters" in d else ()
    c.filters = [[[*map(scalar, items(row, n))] for row in items(F)] for F, n in filters]
    c.sides = [*map(len, c.filters)] or c.dims
    need(min(c.sides) > 0, "a filter has no rows")
    if is_atoms:
        c.atoms = [
            (number(weight), *([*map(scalar, items(v, n))] for v, n in zip(vectors, c.dims)))
            for weight, *vectors in (items(atom, 3) for atom in items(d["atoms"]))
        ]
        return
    c.witness, c.margin = table(d["witness"], prod(c.sides), scalar), number(d["margin"])
    c.level = [index(k, range(MAX_DEGREE // 4), "level") for k in items(d["level"], 2)]
    need(min(c.level) > 0, "a level is 0")
    every: Any = range(2 * sum(c.sides))
    c.squares = []
    for weight, real, imaginary in (items(each, 3) for each in items(d["squares"])):
        turned = {(-1, *word): a for word, a in polynomial(imaginary, every).items()}
        c.squares.append((number(weight), polynomial(real, every) | turned))


def state_claim(c: SimpleNamespace) -> str:
    numbers = "the reals" if c.field == "real" else "the complex numbers"
    verdict = f"{c.claim.replace('_', ' ')} over {numbers} for dims {tuple(c.dims)}"
    return f"the matrix G in this certificate is {verdict}"


KINDS = {
    "state": SimpleNamespace(parse=parse_state, check=check_state, claim=state_claim),
    "biquadratic": SimpleNamespace(
        parse=parse_biquadratic, check=check_biquadratic, claim=biquadratic_claim
    ),
    "least_squares": SimpleNamespace(
        parse=parse_least_squares, check=check_least_squares, claim=least_squares_claim
    ),
}


# ---- Verdicts on a relaxation ----
#
# A relaxation has the value p* = inf L(F), over the linear functionals L with L(N) = 1 that are
# nonnegative on its squares and vanish on its multiples. For Lasserre's of some order, F = f and
# N = 1. For level (s, t) of a form, F and N are f and ‖a‖²‖b‖², each times ‖a‖²ˢ⁻²‖b‖²ᵗ⁻², and
# there are no constraints. Either way the minimum f* is the least value of F/N, and p* <= f*.


def relaxed(r: Any, c: SimpleNamespace, algebra: Algebra) -> tuple[Poly, Poly, SimpleNamespace]:
    """Return F, N and the constraints."""
    if not r.level:
        return c.objective, ONE, c
    f = c.objective if not c.kind else form_polynomial(form_of(c, algebra), algebra)
    A, B = ({word: a for word, a in h.items() if word} for h in c.equalities)
    lift = reduce(algebra.times, [A] * (r.level[0] - 1) + [B] * (r.level[1] - 1), ONE)
    free = SimpleNamespace(inequalities=[], equalities=[], matrices=[])
    return algebra.times(f, lift), reduce(algebra.times, [A, B], lift), free


def form_of(c: SimpleNamespace, algebra: Algebra) -> SimpleNamespace:
    return biquadratic_form(c.observations, algebra)


def by_moments(r: Any, c: SimpleNamespace, algebra: Algebra) -> None:
    """A feasible L with L(F) below a bound on f shows p* < f*."""
    F, N, problem = relaxed(r, c, algebra)
    L, every = functional(r.moments, algebra), range(-1, len(c.names))
    for G in [[ONE]], *([[g]] for g in problem.inequalities), *problem.matrices:
        if r.level:
            a = words(range(r.dims[0]), r.level[0], algebra)
            b = words(range(r.dims[0], len(c.names)), r.level[1], algebra)
        else:
            a, b = words(every, r.order - (degree([*chain(*G)], c) + 1) // 2, algebra), [()]
        check_moment_matrix(L, G, a, b, algebra)
    for h in problem.equalities:
        is_met = not any(L(h, u) for u in words(every, 2 * r.order - degree([h], c), algebra))
        need(is_met, "the moments break an equality", Invalid)
    need(L(N) == 1, "the moments are not normalized", Invalid)
    need(L(F) <= r.value < c.bound, "the moments' value is not below the bound", Invalid)


def by_functional(r: Any, c: SimpleNamespace, algebra: Algebra) -> None:
    """Were f a sum of squares, it would stay one, F, under a substitution, and L(F) >= 0.

    If u² is neither a term of F nor a product of two other monomials, no square can use u.
    """
    F, L = composed(c.objective, r.substitution, algebra), functional(r.moments, algebra)
    d = degree([F], c)
    basis, size = words(range(-1, len(c.names)), d // 2, algebra), inf
    while len(basis) < size:
        size = len(basis)
        algebra.spend(size**2 // 2 * (1 + d // 20), 1)
        algebra.hold(size**2 // 2, ENTRY_BYTES + 8 * d)
        used = {*F, *(tuple(sorted(u + v)) for u, v in combinations(basis, 2))}
        basis = [u for u in basis if tuple(sorted(u + u)) in used]
    check_moment_matrix(L, [[ONE]], basis, [()], algebra)
    need(L(F) < 0, "the functional is not negative on f", Invalid)


def functional(moments: Poly, algebra: Algebra) -> Any:
    """Return L, as a function of a polynomial and a monomial to multiply it by."""

    def L(p: Poly, u: tuple[int, ...] = ()) -> Any:
        algebra.spend(STEP_WORK * len(p), 1)
        terms = ((a, {(): moments.get(tuple(sorted(w + u)), 0)}) for w, a in p.items())
        return algebra.sum(terms).get((), Fraction(0))

    return L


def check_moment_matrix(L: Any, G: list[list[Poly]], a: Any, b: Any, algebra: Algebra) -> None:
    """Confirm L(vᵀGv) >= 0 if each monomial of v is one in a times one in b."""
    limit(len(G) * len(a) * len(b) <= MAX_SIDE, f"a side is past the limit of {MAX_SIDE}")
    rows = [(i, u + v) for i, u, v in product(range(len(G)), a, b)]
    algebra.spend(STEP_WORK * len(rows) ** 2, 1)
    M = [[L(G[i][j], u + v) for j, v in rows] for i, u in rows]
    check_matrix(M, "a moment or localizing matrix is not semidefinite", algebra)


def check_matrix(M: list[list[Fraction]], fault: str, algebra: Algebra) -> None:
    """Confirm M ⪰ 0. A singular matrix needs elimination in fractions, which is far slower."""
    if not is_above(M, 0, algebra):
        algebra.spend(STEP_WORK * len(M) ** 3 // 3, 1)
        need(algebra.is_semidefinite(M), fault, Invalid)


def words(variables: range, degree: int, algebra: Algebra) -> list[tuple[int, ...]]:
    """Return the monomials of a degree. The variable -1 stands for the number 1."""
    count = comb(len(variables) + degree - 1, degree)
    limit(count <= MAX_TERMS, f"the monomials are past the limit of {MAX_TERMS:,}")
    algebra.spend(count * (STEP_WORK + degree // 10), 1)
    return [w[w.count(-1) :] for w in combinations_with_replacement(variables, degree)]


def coefficients(p: Poly, n: int) -> dict[tuple[int, ...], Poly]:
    """Read p as a polynomial in the first n variables, with coefficients in the others."""
    parts: Any = defaultdict(dict)
    for word, a in p.items():
        parts[word[: (k := bisect_left(word, n))]][word[k:]] = a
    return parts


def composed(p: Poly, images: list[Poly], algebra: Algebra) -> Poly:
    """Substitute polynomials for the first variables."""
    algebra.spend(STEP_WORK * (1 + sum(map(len, p))), 1)
    parts = coefficients(p, len(images)).items()
    return algebra.sum((1, reduce(algebra.times, [images[i] for i in u], q)) for u, q in parts)


def by_zeros(r: Any, c: SimpleNamespace, algebra: Algebra) -> None:
    """An identity F - γN = Σ squares + Σ multiples shows p* >= γ, and a feasible zero of it f* = γ.

    The numbers may be irrational. So they are polynomials in unknowns t, and the identity and the
    zero are equations c + Jt + rest = 0. If JJᵀ ≻ (‖c + rest‖)² on the unit ball, then
    t ↦ -J⁺(c + rest) takes that ball into itself, and has a fixed point by Brouwer's theorem.
    """
    if not r.level:
        check_order(r, c)
    equations = []
    for p in filter(None, zero_conditions(r, c, algebra)):
        equations.append(p)
        limit(len(equations) <= MAX_SIDE, f"the equations are past the limit of {MAX_SIDE}")
        algebra.hold(sum(map(len, equations)), TERM_BYTES)
    columns, load = defaultdict(list), 0
    for k, p in enumerate(equations):
        J = {word: a for word, a in p.items() if len(word) == 1 and word[0] > len(c.names)}
        need(J, "the two sides of the identity differ, or a point is no zero of it", Invalid)
        unit = TWO ** (max(map(exponent, J.values())) - 100)  # each row is rounded to 100 bits
        for word, a in p.items():
            if word in J:
                columns[word].append((k, near := round(a / unit)))
                a -= near * unit
            load += abs(a) // unit + 1
    algebra.spend(sum(len(column) ** 2 for column in columns.values()) // 4, 1)
    M = [[0] * len(equations) for _ in equations]
    for column in columns.values():
        for (i, u), (j, v) in product(column, repeat=2):
            M[i][j] += u * v
    need(is_above(M, load**2, algebra), "the equations are not seen to have a solution", Invalid)


def zero_conditions(r: Any, c: SimpleNamespace, algebra: Algebra) -> Iterator[Poly]:
    """Yield the polynomials in s and t that must vanish, and confirm the zeros' inequalities.

    The variables are x, s, t₀, t₁, .... Which of several local minimizers is the best may be too
    close to call. So zero i has a square of its own with the weight tᵢ - s, where s is the least of
    those tᵢ. All other terms vanish at it, and one of the weights is 0.
    """
    (F, N, problem), n = relaxed(r, c, algebra), len(c.names)
    g, h, matrices = problem.inequalities, problem.equalities, problem.matrices
    left = [(1, F), (-1, algebra.times(r.gamma, N))]
    for i, z in enumerate(r.zeros):
        weight: Poly = {(n + 1 + i,): Fraction(1), (n,): Fraction(-1)}
        left.append((-1, reduce(algebra.times, [z.square, z.square], weight)))
    yield from coefficients(remainder(algebra.sum(left), r.identity, problem, algebra), n).values()
    roots = []  # a term is 0 where one of its factors is, or where its v or Gv is
    for _, v, factors, k in r.identity.squares:
        if k is not None:
            algebra.spend(STEP_WORK * len(v) ** 2, 1)
            v = [algebra.sum_of_products([*zip(repeat(Fraction(1)), e, v)]) for e in matrices[k]]
        roots.append((factors, v))
    for z in r.zeros:
        algebra.spend(len(roots) + STEP_WORK * len(matrices), 1)
        at = partial(composed, images=z.point, algebra=algebra)
        yield from map(at, [*h, *(g[k] for k in z.active)])
        yield from (at(other.square) for other in r.zeros if other is not z)
        yield from (at(p) for factors, v in roots if z.active.isdisjoint(factors) for p in v)
        for p in map(at, [N, *r.strict, *(g[k] for k in range(len(g)) if k not in z.active)]):
            is_positive = 2 * p.get((), 0) > total_size(p, algebra)
            need(is_positive, "a zero may break an inequality, or be the origin", Invalid)
        for G in matrices:
            M = [[constant(at(p)) for p in row] for row in G]
            check_matrix(M, "a zero breaks a matrix inequality", algebra)


def constant(p: Poly) -> Fraction:
    need(set(p) <= {()}, "a matrix depends on unknowns", Invalid)
    return p.get((), Fraction(0))


def check_order(r: Any, c: SimpleNamespace) -> None:
    """Confirm that each term of the identity belongs to Lasserre's relaxation."""
    g, h = ([degree([p], c) for p in each] for each in (c.inequalities, c.equalities))
    G = [degree([*chain(*M)], c) for M in c.matrices]
    degrees = [2 * degree([z.square], c) for z in r.zeros]
    degrees += [degree([q], c) + h[k] for q, k in r.identity.multiples]
    for _, v, factors, k in r.identity.squares:
        weights = [g[i] for i in factors] + ([] if k is None else [G[k]])
        need(len(weights) <= 1, "two constraints are multiplied", Invalid)
        degrees.append(2 * degree(v, c) + sum(weights))
    need(max(degrees, default=0) <= 2 * r.order, "a term is past the relaxation's order", Invalid)


def by_isolation(r: Any, c: SimpleNamespace, algebra: Algebra) -> None:
    """Confirm f + μ⟨x̃, x⟩² - (γ + μ)‖x‖² to be a sum of squares, for the unit x̃ along the pair.

    Then f - γ‖x‖² has a Gram matrix S ⪰ 0 whose second eigenvalue is at least μ, and whose trace Λ
    f gives. Let x be the true minimizer, with the value γ + δ and δ <= g = f(x̃) - γ. Its residual
    ρ = Sx - δx has ‖ρ‖² <= Λδ. With M = ρxᵀ + xρᵀ, the Gram matrix S - δI + Mᴳ - M has x in its
    kernel and a second eigenvalue of at least μ - δ - ‖ρ‖. If that is positive, p* = f*.
    """
    (a, b), (p, q) = r.pair, r.dims
    weight = r.margin / (size := sum(u * u for u in a) * sum(v * v for v in b))
    if r.direct:
        f = form_of(c, algebra)
        value, trace = form_value(f, [*a, *b], algebra), Fraction(sum(f.d.values()), f.unit)
        pinned = vars(r.direct) | {"products": [*r.direct.products, (weight, r.pair, r.pair)]}
        check_direct(f, r.bound + r.margin, SimpleNamespace(**pinned), algebra)
    else:
        F, N, free = relaxed(r, c, algebra)
        value = algebra.at([*a, *b])(F)
        diagonal = ((1, {(): e}) for word, e in F.items() if word[::2] == word[1::2])
        trace = algebra.sum(diagonal).get((), Fraction(0))
        left: Poly = {(i,): Fraction(u) for i, u in enumerate(a)}
        x = algebra.times(left, {(p + j,): Fraction(v) for j, v in enumerate(b)})
        terms = (1, F), (weight, algebra.times(x, x)), (-r.bound - r.margin, N)
        check_nonnegative(algebra.sum(terms), r.identity, free, algebra)
    g = value / size - r.bound
    is_isolated = r.margin > g and (r.margin - g) ** 2 > (trace - r.bound * p * q) * g
    need(is_isolated, "the second eigenvalue is too small for the gap", Invalid)


def by_exact_fit(r: Any, c: SimpleNamespace, algebra: Algebra) -> None:
    """The f of observations is a sum of squares, so a zero of it shows p* = f* = 0."""
    value = form_value(form_of(c, algebra), [*chain(*r.pair)], algebra)
    need(value == 0, "f is not 0 at the pair", Invalid)


def by_theorem(r: Any, c: SimpleNamespace, algebra: Algebra) -> None:
    """In a few cases every nonnegative polynomial is a sum of squares, and so is f - f*.

    They are forms with a side of at most 2 (Calderón, 1973), and with no constraints one variable,
    degree 2, and degree 4 in two variables (Hilbert, 1888).
    """
    if r.level:
        need(min(r.dims) <= 2, "Calderón's theorem needs a side of at most 2", Invalid)
        return
    n, d = len(c.names), degree([c.objective], c)
    need(not (c.inequalities or c.equalities or c.matrices), "there are constraints", Invalid)
    need(n == 1 or d <= 2 or (n, d) == (2, 4), "it is none of Hilbert's cases", Invalid)


def degree(polynomials: list[Poly], c: SimpleNamespace) -> int:
    """Return the highest degree in the problem's own variables."""
    return max((bisect_left(word, len(c.names)) for p in polynomials for word in p), default=0)


def is_above(M: list[list[Any]], floor: Any, algebra: Algebra) -> bool:
    """Return True only if M ≻ floor·I."""
    shifted = [a - floor * (i == j) for i, row in enumerate(M) for j, a in enumerate(row[: i + 1])]
    algebra.spend(len(M) ** 3 // 10, 1)
    entries = iter(algebra.whole(shifted)[0])
    return algebra.is_definite([[next(entries) for _ in range(i + 1)] for i in range(len(M))])


VERDICTS = {
    "moments": by_moments,
    "functional": by_functional,
    "zeros": by_zeros,
    "isolation": by_isolation,
    "exact_fit": by_exact_fit,
    "theorem": by_theorem,
}
VERDICT_KEYS = {
    "moments": "moments value",
    "zeros": "gamma zeros squares multiples strict",
    "isolation": "pair bound margin",
    "exact_fit": "pair",
    "theorem": "",
}


def parse_verdict(d: Any, c: SimpleNamespace) -> None:
    """Read a file of version 4. Without its `relaxation` and its claim, it is one of 2 or 3."""
    rest, claim = {key: part for key, part in d.items() if key != "relaxation"}, c.claim
    if claim == "not_sos":
        problem = "format version claim variables objective inequalities equalities"
        rest = keys(rest, problem, "matrices point value") | {"bound": "0", "regions": []}
    c.claim = "lower_bound"
    (parse_observed if "kind" in d else parse_polynomials)(rest, c)
    c.claim, r = claim, d.get("relaxation")
    if "relaxation" not in d and claim in ("lower_bound", "not_sos"):
        return
    need(isinstance(r, dict) and r.get("rule") in [*VERDICTS], "the relaxation has no known rule")
    proved = {"moments": "not_tight", "functional": "not_sos"}.get(r["rule"], "tight")
    need(claim == proved, "the claim is not the one that the rule proves")
    need(c.kind != "least_squares" and not c.divisor and not c.integers, "it has no relaxation")
    c.relaxation = (parse_functional if claim == "not_sos" else parse_relaxation)(r, c)


def parse_functional(d: Any, c: SimpleNamespace) -> SimpleNamespace:
    need(not (c.inequalities or c.equalities or c.matrices), "a functional allows no constraints")
    moments = polynomial(keys(d, "rule substitution moments")["moments"], c.names)
    images = [polynomial(p, c.names) for p in items(d["substitution"], len(c.names))]
    return SimpleNamespace(rule=d["rule"], substitution=images, moments=moments)


def parse_relaxation(d: Any, c: SimpleNamespace) -> SimpleNamespace:
    r = SimpleNamespace(rule=d["rule"], level=None, order=None, direct=None)
    proof = "" if r.rule != "isolation" else "direct" if "direct" in d and c.kind else "squares"
    is_form = "level" in d or c.kind or r.rule in ("isolation", "exact_fit")
    keys(d, f"rule {'level dims' if is_form else 'order'} {VERDICT_KEYS[r.rule]} {proof}")
    if is_form:
        r.level = [index(k, range(MAX_DEGREE // 4), "level") for k in items(d["level"], 2)]
        p, q = r.dims = [index(n, c.names, "dimension") for n in items(d["dims"], 2)]
        is_plain = c.equalities == spheres(p, q) and not (c.inequalities or c.matrices)
        is_plain = is_plain and p + q == len(c.names) and min(p, q, *r.level) > 0
        terms = [] if c.kind else c.objective
        need(is_plain and all(len(w) == 4 and w[1] < p <= w[2] for w in terms), "it is no form")
    else:
        r.order = index(d["order"], range(MAX_DEGREE // 2 + 1), "order")
        stated = [c.objective, *c.inequalities, *c.equalities, *chain(*chain(*c.matrices))]
        need(degree(stated, c) <= 2 * r.order, "the order is too low for the problem")
    if r.rule == "moments":
        r.moments, r.value = polynomial(d["moments"], c.names), number(d["value"])
    if "pair" in d:
        r.pair = tuple(map(whole_vector, items(d["pair"], 2), r.dims))
        need(all(map(any, r.pair)), "a vector of the pair is zero")
        need(c.kind or r.rule == "isolation", "an exact fit needs observations")
    if r.rule == "isolation":
        need(r.level == [1, 1], "the rule of isolation is for level (1, 1)")
        r.bound, r.margin = number(d["bound"]), number(d["margin"])
        r.direct = parse_direct(d["direct"], c.observations) if proof == "direct" else None
    every: Any = range(len(c.names) + (MAX_TERMS if r.rule == "zeros" else 0))
    if "squares" in d:
        identity = {"denominator": [["1", []]], "multiples": []} | d
        unknown = SimpleNamespace(names=every, matrices=c.matrices)
        r.identity = leaf(identity, unknown, c.inequalities, [] if is_form else c.equalities)
    if r.rule == "zeros":
        r.gamma, r.zeros = unknown_number(d["gamma"], every, c), []
        r.strict = [polynomial(g, c.names) for g in items(d["strict"])]
        for z in (keys(z, "point active square") for z in items(d["zeros"], most=MAX_SIDE)):
            point = [unknown_number(p, every, c) for p in items(z["point"], len(c.names))]
            active = {index(k, c.inequalities, "inequality") for k in items(z["active"])}
            own = polynomial(z["square"], every)
            r.zeros.append(SimpleNamespace(point=point, active=active, square=own))
        need(r.zeros, "there is no zero")
    return r


def unknown_number(terms: Any, every: Any, c: SimpleNamespace) -> Poly:
    need(not degree([p := polynomial(terms, every)], c), "a number depends on the variables")
    return p


def relaxation_name(c: SimpleNamespace) -> str:
    r = c.relaxation
    return "the relaxation of " + (f"level {tuple(r.level)}" if r.level else f"order {r.order}")


def verdict_claim(c: SimpleNamespace) -> str:
    r, name = c.relaxation, relaxation_name(c)
    if c.claim == "not_tight":
        return f"{name} is not tight: its value is at most {r.value}, but"
    if r.rule == "isolation":
        return f"{name} is tight, as are all higher ones, with one minimizer up to signs; and"
    least = "infimum" if r.rule == "theorem" and not r.level else "minimum"  # maybe not attained
    return f"{name} is tight: its value equals the {least}; and"


# ---- Reading ----


def load(path: Any) -> Any:
    """Return the JSON in a file."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        need(len(dict(pairs)) == len(pairs), "a key is repeated")
        return dict(pairs)

    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
        limit(len(data) <= MAX_BYTES, f"it is past the limit of {MAX_BYTES:,} bytes")
        marks = sum(map(data.count, b",:[{"))
        limit(marks <= MAX_MARKS, f"it is past the limit of {MAX_MARKS:,} commas and brackets")
        return json.loads(data, object_pairs_hook=unique)
    except (OSError, ValueError, RecursionError) as error:
        kind = type(error) if isinstance(error, Malformed) else Malformed
        raise kind(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def parse(d: Any) -> SimpleNamespace:
    """Turn a certificate's JSON into fractions and polynomials, or raise Malformed."""
    need(isinstance(d, dict) and d.get("format") == "polyr1-certificate", "it is no certificate")
    is_known = type(version := d.get("version")) is int and version in (1, 2, 3, 4)
    need(is_known, "its version is not 1, 2, 3 or 4; a newer polyr1 may read it")
    c = SimpleNamespace(claim=d.get("claim"), kind=None, divisor=None, point=None, state=None)
    c.names, c.integers, c.regions, c.relaxation = [], set(), [], None
    c.inequalities, c.equalities, c.matrices = [], [], []
    if version == 4:
        (parse_state if d.get("kind") == "state" else parse_verdict)(d, c)
    else:
        (parse_observed if version == 3 else parse_polynomials)(d, c)
    return c


def parse_observed(d: Any, c: SimpleNamespace) -> None:
    """Read a file of version 3."""
    is_known = d.get("kind") in ("biquadratic", "least_squares")
    need(is_known, "the kind must be one of biquadratic, least_squares")
    need(c.claim == "lower_bound", "the claim must be lower_bound")
    c.kind, c.observations = d["kind"], parse_observations(d.get("observations"))
    c.bound = number(d.get("bound"))
    KINDS[c.kind].parse(d, c)


def parse_observations(d: Any) -> SimpleNamespace:
    """Read a tensor's observed entries. An index may be repeated, and weights are 1 by default."""
    shape = items(keys(d, "shape indices values", "weights")["shape"])
    need(
        shape and all(type(n) is int and 0 < n < 2**63 for n in shape), "the shape is not of sizes"
    )
    rows = [items(row, len(shape)) for row in items(d["indices"])]
    indices = [tuple(index(i, range(n), "slice") for i, n in zip(row, shape)) for row in rows]
    values = [*map(number, items(d["values"], len(rows)))]
    weights = [*map(number, items(d.get("weights", ["1"] * len(rows)), len(rows)))]
    need(rows and min(weights) > 0, "there must be observations, with positive weights")
    return SimpleNamespace(shape=shape, indices=indices, values=values, weights=weights)


def parse_polynomials(d: Any, c: SimpleNamespace) -> None:
    """Read a file of version 1 or 2."""
    is_new, letters = d["version"] > 1, 0

    def proof_keys(d: Any) -> str:
        is_tree = is_new and isinstance(d, dict) and "regions" in d
        return "bound " + ("regions" if is_tree else IDENTITY)

    def poly(terms: Any) -> Poly:
        nonlocal letters  # the statement repeats a name in each term that has it
        p = polynomial(terms, c.names)
        letters += sum(lengths[i] for word in p for i in set(word))
        limit(letters <= MAX_BYTES, f"the statement is past the limit of {MAX_BYTES:,} bytes")
        return p

    def read_proof(d: Any) -> dict[str, Any]:
        nodes = [node(each, c) for each in items(d.get("regions", []))]
        regions = nodes if "regions" in d else [leaf(d, c, c.inequalities, c.equalities)]
        return {"bound": number(d["bound"]), "regions": regions}

    problem = "variables objective inequalities equalities"
    extras = "matrices divisor point value state" + (" integers" if is_new else "")
    keys(d, f"format version claim {problem} {proof_keys(d)}", extras)
    need(c.claim in CLAIMS, f"the claim must be one of {', '.join(CLAIMS)}")
    c.names = names = items(d["variables"])
    need(all(isinstance(name, str) for name in names), "a variable's name is not text")
    need(len(set(names)) == len(names), "two variables share a name")
    lengths = [len(ascii(name)) for name in names]
    c.objective, c.inequalities = poly(d["objective"]), [*map(poly, items(d["inequalities"]))]
    c.equalities = [*map(poly, items(d["equalities"]))]
    c.integers = {index(i, names, "variable") for i in items(d.get("integers", []))}
    c.matrices = [table(G, len(items(G)), poly) for G in items(d.get("matrices", []))]
    need(all([*map(list, zip(*G))] == G for G in c.matrices), "a matrix is not symmetric")
    vars(c).update(read_proof(d))
    if "divisor" in d:
        q = keys(d["divisor"], f"polynomial {proof_keys(d['divisor'])}")
        c.divisor = SimpleNamespace(polynomial=poly(q["polynomial"]), **read_proof(q))
    parse_point(d, c)
    if "state" in d or c.claim == "not_separable":
        state = keys(d.get("state"), "dims matrix witness")
        dims = [index(n, names, "dimension") for n in items(state["dims"], 2)]
        need(c.claim == "not_separable" and sum(dims) == len(names), "the state does not belong")
        G, W = (table(state[key], prod(dims), number) for key in ("matrix", "witness"))
        c.state = SimpleNamespace(dims=dims, matrix=G, witness=W)


def parse_point(d: Any, c: SimpleNamespace) -> None:
    if "point" in d or "value" in d:
        c.point = [*map(number, items(d.get("point"), len(c.names)))]
        c.value = number(d.get("value"))


def node(d: Any, c: SimpleNamespace) -> SimpleNamespace:
    places: Any = range(2 * MAX_TERMS)  # `check` sees which constraints the region has
    if not isinstance(d, dict) or "split" not in d:
        return leaf(keys(d, IDENTITY, "empty"), c, places, places)
    if d["split"] == "product":
        k = index(keys(d, "split equality factors")["equality"], places, "equality")
        factors = [polynomial(p, c.names) for p in items(d["factors"], 2)]
        return SimpleNamespace(split="product", equality=k, factors=factors)
    need(d["split"] in ("sign", "integer"), "a split must be sign, integer or product")
    g = polynomial(keys(d, "split polynomial")["polynomial"], c.names)
    return SimpleNamespace(split=d["split"], polynomial=g)


def leaf(d: Any, c: SimpleNamespace, inequalities: Any, equalities: Any) -> SimpleNamespace:
    need(all(isinstance(s, dict) for s in items(d["squares"])), "a square is not an object")
    squares = [square(s, c, inequalities) for s in d["squares"]]
    words = [[word for p in vector for word in p] for _, vector, _, _ in squares]
    work = sum(len(w) ** 2 * (1 + max(map(len, w), default=0) // 10) for w in words)
    limit(work <= MAX_WORK, f"the squares are past the limit of {MAX_WORK:,} products")
    multiples = [
        (polynomial(m["polynomial"], c.names), index(m["equality"], equalities, "equality"))
        for m in (keys(m, "polynomial equality") for m in items(d["multiples"]))
    ]
    D = polynomial(d["denominator"], c.names)
    need(isinstance(empty := d.get("empty", False), bool), "empty must be true or false")
    return SimpleNamespace(
        split=None, empty=empty, denominator=D, squares=squares, multiples=multiples
    )


def square(s: Any, c: SimpleNamespace, inequalities: Any) -> tuple[Any, ...]:
    keys(s, "weight factors " + ("matrix vector" if "matrix" in s else "polynomial"))
    k = index(s["matrix"], c.matrices, "matrix") if "matrix" in s else None
    vector = [s["polynomial"]] if k is None else items(s["vector"], len(c.matrices[k]))
    factors = [index(i, inequalities, "inequality") for i in items(s["factors"])]
    return number(s["weight"]), [polynomial(p, c.names) for p in vector], factors, k


def polynomial(terms: Any, names: list[str]) -> Poly:
    p = {}
    for a, word in (items(term, 2) for term in items(terms)):
        limit(len(items(word)) <= MAX_DEGREE, f"a degree is past the limit of {MAX_DEGREE}")
        p[tuple(sorted(index(i, names, "variable") for i in word))] = number(a)
    need(len(p) == len(terms) and all(p.values()), "a term is repeated or is zero")
    return p


def keys(record: Any, required: str, optional: str = "") -> Any:
    need(isinstance(record, dict), f"expected an object with the keys {required}")
    for key in (*required.split(), *record):
        need(key in record, f"the key {key!r} is missing")
        need(key in f"{required} {optional}".split(), f"the key {key!r:.40} is unknown")
    return record


def items(value: Any, count: int | None = None, most: int = MAX_TERMS) -> Any:
    need(isinstance(value, list), "a list is missing")
    limit(len(value) <= most, f"a list is past the limit of {most:,} items")
    need(count in (None, len(value)), f"a list has {len(value)} items in place of {count}")
    return value


def table(rows: Any, side: int, read: Any) -> list[list[Any]]:
    return [[read(entry) for entry in items(row, side)] for row in items(rows, side)]


def index(i: Any, among: Any, what: str) -> Any:
    need(type(i) is int and 0 <= i < len(among), f"an index names no {what} of the problem")
    return i


def number(text: Any) -> Fraction:
    is_fraction = isinstance(text, str) and re.fullmatch(r"-?[0-9]+(/[1-9][0-9]*)?", text)
    need(is_fraction, 'a number must be a fraction in quotes, such as "-3/4"')
    digits = max(map(len, text.split("/")))
    limit(digits <= MAX_DIGITS, f"a number is past the limit of {MAX_DIGITS} digits")
    return Fraction(*map(int, text.split("/")))


def integer(text: Any) -> int:
    need((a := number(text)).denominator == 1, "a whole number is missing")
    return a.numerator


def whole_vector(texts: Any, count: int) -> tuple[int, ...]:
    return tuple(map(integer, items(texts, count)))


# ---- Saying what was proved ----


def statement(c: SimpleNamespace) -> str:
    """Return the claim in words, in full."""
    return "; ".join(filter(None, (main_claim(c), remark(c))))


def remark(c: SimpleNamespace) -> str:
    """Return what the certificate shows, or does not show, beside its main claim."""
    if c.kind == "least_squares" and c.point is not None:
        return f"one of them has a squared error of at most {c.value}"
    if not c.state:
        return "" if c.point is None else f"the value {c.value} is reached at a feasible point"
    # If G equals its two partial transposes, the real parts of complex atoms are real atoms of G.
    (p, q), G = c.state.dims, c.state.matrix
    places = product(range(p), range(q), repeat=2)
    if all(
        G[i * q + k][j * q + m] == G[i * q + m][j * q + k] == G[j * q + k][i * q + m]
        for i, k, j, m in places
    ):
        return "as it equals its partial transpose, it is not separable over the complex numbers"
    return "this proof does not show quantum entanglement"


def observed(o: SimpleNamespace) -> str:
    shape = "x".join(map(str, o.shape))
    return f"the {len(o.values)} observations of the {shape} tensor A in this certificate"


def main_claim(c: SimpleNamespace) -> str:
    """Return the verdict on a relaxation, if there is one, and the bound or the refutation."""
    is_verdict = c.claim in ("tight", "not_tight")
    return f"{verdict_claim(c)} {plain_claim(c)}" if is_verdict else plain_claim(c)


def plain_claim(c: SimpleNamespace) -> str:
    if c.kind:
        return str(KINDS[c.kind].claim(c))
    names = [name if name.isidentifier() else ascii(name) for name in c.names]

    def text(p: Poly) -> str:
        terms = []
        for word in sorted(p, key=lambda word: (-len(word), word)):
            factors = [names[i] if k == 1 else f"{names[i]}^{k}" for i, k in Counter(word).items()]
            size = [] if abs(p[word]) == 1 and word else [str(abs(p[word]))]
            terms.append(("- " if p[word] < 0 else "+ ") + "*".join(size + factors))
        return re.sub(r"^- ", "-", " ".join(terms).removeprefix("+ ")) or "0"

    def rows(M: list[list[Any]], show: Any) -> str:
        return "[" + "; ".join(", ".join(map(show, row)) for row in M) + "]"

    if c.state:
        G, dims = rows(c.state.matrix, str), tuple(c.state.dims)
        return f"{G} is not separable over the reals for dims {dims}"
    constraints = [f"{text(g)} >= 0" for g in c.inequalities]
    constraints += [f"{text(h)} = 0" for h in c.equalities]
    constraints += [f"{rows(G, text)} is positive semidefinite" for G in c.matrices]
    reals = ", ".join(x for i, x in enumerate(names) if i not in c.integers)
    integers = ", ".join(names[i] for i in sorted(c.integers))
    kinds = [f"real {reals}"] if reals or not integers else []
    if integers:
        kinds.append(f"integer {integers}")
    where = " and ".join(kinds) + (" with " + " and ".join(constraints) if constraints else "")
    if c.claim == "infeasible":
        return f"there is no {where}"
    if c.claim == "not_sos":
        return f"{text(c.objective)} is not a sum of squares" + (
            f" on the {where}" if constraints else ""
        )
    f = f"({text(c.objective)})/({text(c.divisor.polynomial)})" if c.divisor else text(c.objective)
    claim = f"{f} {'<=' if c.claim == 'upper_bound' else '>='} {c.bound}"
    return claim + (f" for all {where}" if names or constraints else "")


def main(arguments: list[str]) -> int:
    """Check one file, say what it proves, and return the exit code."""
    try:
        need(len(arguments) == 1, "name one file")
        check(certificate := parse(load(arguments[0])))
        if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a variable's name
            sys.stdout.reconfigure(errors="backslashreplace")
        print("proved:", statement(certificate), flush=True)
        return 0
    except Invalid as error:
        code, message = 1, f"rejected: {error}"
    except Malformed as error:
        code, message = 2, f"rejected: {error}"
    except MemoryError:
        code, message = 2, "no verdict: memory ran out"
    except Exception as error:  # left alone, Python would exit with 1
        code, message = 2, f"no verdict: {error!r}"
    with suppress(Exception):
        print(message, file=sys.stderr)
    return code


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
