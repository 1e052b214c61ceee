"""Exact proofs about a state: rational atoms that add up to G, or a complex witness.

On the boundary of the separable cone the atoms must be rational themselves, and only their weights
are solved for. Inside it, G - δI is separable too. Its atoms are rounded, and what they leave of G
is diagonally dominant, which makes it a sum of simple atoms.

A witness's squares are only rounded. Part of its margin on G pays for what they then miss.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations, product
from typing import Any

import numpy as np
import sympy
from scipy import linalg
from sympy import QQ_I
from sympy.polys.matrices import DomainMatrix

from polyr1.algebra.factored import Dims
from polyr1.algebra.forms import partial_transpose
from polyr1.algebra.linear import Span
from polyr1.algebra.rationals import simple_fraction
from polyr1.errors import CertificateError, LimitError
from polyr1.exact.certificate import Certificate
from polyr1.exact.rational_input import exact_bound
from polyr1.separability.atoms import AtomFit, as_atoms
from polyr1.separability.entanglement import SquaredWitness
from polyr1.support.arrays import Array, Matrix, Vector, norm
from polyr1.support.resources import Deadline, checkpoint, until_deadline
from polyr1.verify.separability import Atom, inner, mixture

ExactAtom = tuple[Fraction, Array, Array]  # a weight, and vectors of Gaussian rationals

MAX_SIDE = 150
ACCURACIES = 1e-9, 1e-5  # to which a numerical atom may be known
SHIFTS = 0.1, 1e-3  # δ, as shares of G's least eigenvalue
BITS = 40


def certify_atoms(
    given: Array,
    dims: Dims,
    field: str,
    atoms: Sequence[Atom],
    deadline: Deadline,
) -> Certificate:
    """Prove that G is separable. `given` is G as the user gave it, and the atoms are numerical."""
    G = _exact_matrix(given, dims, field)
    found = _weighted(G, [*_simple_pairs(atoms)], deadline)
    if found is None:
        found = _weighted(G, [*product(*(_exact(np.eye(n)) for n in dims))], deadline)
    if found is None and (found := _inside_its_support(G, dims, field)) is None:
        raise CertificateError(
            "no rational atoms were found; G lies on or near the boundary of the separable cone, "
            "where they need not exist"
        )
    rows = [[str(w), _written(a, field), _written(b, field)] for w, a, b in found if w]
    return Certificate.verified("separable", _stated(G, dims, field) | {"atoms": rows}, ())


def certify_squares(given: Array, G: Matrix, dims: Dims, found: SquaredWitness) -> Certificate:
    """Prove that G is not separable over the complex numbers. `given` is G as the user gave it."""
    parts, level = _stated(_exact_matrix(given, dims, "complex"), dims, "complex"), found.level
    if found.filters:
        parts["filters"] = [_written(_exact(F / norm(F), bits=64)) for F in found.filters]
    K = np.kron(*found.filters) if found.filters else np.eye(len(G))
    filtered = K @ (G / norm(G)) @ K.conj().T
    margin = -0.75 * inner(found.W, filtered) / max(norm(filtered), np.trace(filtered).real)
    exact_margin = Fraction(f"{margin:.2g}")
    W = _exact((found.W + found.W.conj().T) / 2)
    W[np.diag_indices(len(W))] += _gaussian(exact_margin)
    parts |= {"witness": _written(W), "level": [level.s, level.t], "margin": str(exact_margin)}
    parts["squares"] = [*_rounded_squares(found, margin / 4)]
    return Certificate.verified("not_separable", parts, ())


def _rounded_squares(found: SquaredWitness, spare: float) -> Iterator[list[Any]]:
    """Yield squares in whole numbers, but for small ones that add up to at most `spare`."""
    count = sum(len(C) for _, C in found.squares)
    for words, C in found.squares:
        for row in np.rint(C[np.abs(C).sum(axis=1) ** 2 > spare / count] * 2**BITS):
            real, imaginary = (
                [[str(int(c)), word] for c, word in zip(part, words.tolist()) if c]
                for part in (row.real, row.imag)
            )
            yield [f"1/{4**BITS}", real, imaginary]


def _stated(G: Array, dims: Dims, field: str) -> dict[str, Any]:
    return {"kind": "state", "field": field, "dims": [*dims], "matrix": _written(G, field)}


def _written(array: Array, field: str = "complex") -> list[Any]:
    if array.ndim > 1:
        return [_written(row, field) for row in array]
    return [str(z.x) if field == "real" else [str(z.x), str(z.y)] for z in array]


def _exact_matrix(given: Array, dims: Dims, field: str) -> Array:
    """Return G in Gaussian rationals. Floats are averaged with the entries that they must equal."""
    if len(given) > MAX_SIDE:
        raise LimitError(f"exact proofs go up to a matrix of side {MAX_SIDE}, not {len(given):,}")

    def entry(z: Any) -> Any:
        checkpoint()
        parts = z.as_real_imag() if isinstance(z, sympy.Expr) else (z.real, z.imag)
        return _gaussian(*map(exact_bound, parts))

    G = np.frompyfunc(entry, 1, 1)(given)
    mean = (G + _conjugate(G).T) / 2
    mean = (mean + partial_transpose(mean, dims)) / 2 if field == "real" else mean
    if (mean != G).any() and not any(map(_is_inexact, given.flat)):
        raise CertificateError("in exact numbers, G lacks the symmetry of a separable matrix")
    return mean


def _is_inexact(z: Any) -> bool:
    is_symbolic = isinstance(z, sympy.Expr)
    return z.has(sympy.Float) if is_symbolic else isinstance(z, float | complex | np.inexact)


def _simple_pairs(atoms: Sequence[Atom]) -> Iterator[tuple[Array, Array]]:
    """Yield the atoms that lie along vectors of simple fractions."""

    def along(v: Vector) -> Array | None:
        ratios = (v / v[np.abs(v).argmax()]).astype(complex).tolist()
        for accuracy in ACCURACIES:
            parts = [[simple_fraction(c, accuracy) for c in (z.real, z.imag)] for z in ratios]
            if not any(None in each for each in parts):
                return np.array([_gaussian(*each) for each in parts])
        return None

    pairs = [(np.sqrt(weight) * a, b) for weight, a, b in atoms]
    for a, b in _triangular([*_triangular(pairs)]):
        if (u := along(a)) is not None and (v := along(b)) is not None:
            yield u, v


def _triangular(pairs: list[tuple[Vector, Vector]]) -> Iterator[tuple[Vector, Vector]]:
    """Atoms that share their b can be mixed at will. Choose the Cholesky factor of their Σ aa*.

    That is rational in direction if the sum is. The pairs are yielded as (b, a), with a of norm 1.
    """
    while pairs:
        b = pairs[0][1]
        is_same = [abs(np.vdot(b, other)) > 1 - ACCURACIES[0] for _, other in pairs]
        A = np.array([a for (a, _), same in zip(pairs, is_same) if same])
        R, order = linalg.qr(A, mode="r", pivoting=True)
        for a in R[:, np.argsort(order)]:
            if norm(a) > ACCURACIES[1] * norm(A):
                yield b * norm(a), a / norm(a)
        pairs = [pair for pair, same in zip(pairs, is_same) if not same]


def _weighted(G: Array, pairs: list[Any], deadline: Deadline) -> list[ExactAtom] | None:
    """Solve for the weights. Return None unless there are nonnegative ones."""

    def coordinates(M: Array) -> dict[Any, Fraction]:
        entries = enumerate(M[np.triu_indices(len(M))])
        return {(k, i): _fraction(c) for k, z in entries if z for i, c in enumerate((z.x, z.y))}

    columns = [coordinates(_projector(a, b)) for a, b in until_deadline(pairs)]
    weights = Span(columns, deadline).solve(coordinates(G))
    if weights is None or min(weights.values(), default=0) < 0:
        return None
    return [(weight, *pairs[k]) for k, weight in weights.items()]


def _inside_its_support(G: Array, dims: Dims, field: str) -> list[ExactAtom] | None:
    """Write G = (P⊗Q)·H·(P⊗Q)* for its smallest principal part H, and decompose H from inside."""
    T = G.reshape(dims + dims)
    (rows, P), (columns, Q) = (_range_of(np.trace(T, axis1=k, axis2=k + 2)) for k in (1, 0))
    smaller, side = (len(rows), len(columns)), len(rows) * len(columns)
    H = T[np.ix_(rows, columns, rows, columns)].reshape(side, side)
    near = np.frompyfunc(lambda z: complex(float(z.x), float(z.y)), 1, 1)(H).astype(complex)
    near = near.real if field == "real" else near
    least = np.linalg.eigvalsh(near)[0]
    for share in SHIFTS if least > 0 else ():
        atoms = [
            (Fraction(f"{weight:.13g}"), _exact(a), _exact(b))
            for weight, a, b in _fitted(near - share * least * np.eye(side), smaller)
        ]
        rest = H - sum(_projector(a, b) * _gaussian(w) for w, a, b in until_deadline(atoms))
        if (spare := dominant_atoms(rest, smaller, field)) is not None:
            return [(weight, P @ a, Q @ b) for weight, a, b in atoms + spare]
    return None


def _fitted(G: Matrix, dims: Dims) -> list[Atom]:
    """Fit atoms to a matrix of full rank, with more of them until they rebuild it."""
    size, rng = norm(G), np.random.default_rng(0)
    fit = AtomFit(G / size, dims, lambda seconds: True)
    for count in 2 * len(G), 4 * len(G):
        if norm(mixture(atoms := as_atoms(fit.from_random(count, rng)), len(G)) - G / size) < 1e-8:
            break
    return [(weight * size, a, b) for weight, a, b in atoms]


def _range_of(A: Array) -> tuple[list[int], Array]:
    """Return independent columns of a semidefinite A, and the P with A = P·(their part of A)·P*."""
    echelon, pivots = DomainMatrix(A.tolist(), A.shape, QQ_I).rref()
    return [*pivots], _conjugate(np.array(echelon.to_list()[: len(pivots)])).T


def dominant_atoms(E: Array, dims: Dims, field: str) -> list[ExactAtom] | None:
    """Write a matrix whose diagonal outweighs the rest as atoms with one or two entries a side.

    Each side has a basis of Hermitian matrices P⁺ - P⁻, with P⁺ + P⁻ diagonal and each P of rank
    at most 1. A product of two of them, plus that of their diagonals, is 2(P⁺⊗Q⁺ + P⁻⊗Q⁻).
    """
    T, diagonal, atoms = (
        E.reshape(dims + dims),
        np.array([_fraction(z.x) for z in E.diagonal()]),
        [],
    )
    for (H, us), (K, vs) in until_deadline(product(*(_hermitian_basis(n, field) for n in dims))):
        if len(H) == len(K) == 1:
            continue
        terms = (h * k * T[j, l, i, m] for (i, j, h), (m, l, k) in product(H, K))
        c = _fraction(sum(terms, QQ_I.zero).x) / (len(H) * len(K))
        for (sign, u), (other, v) in product(us, vs):
            if sign * other * c > 0:
                atoms.append((2 * abs(c) / (len(H) * len(K)), u, v))
        diagonal[[i * dims[1] + m for (i, _, _), (m, _, _) in product(H, K)]] -= abs(c)
    corners = product(*(_exact(np.eye(n)) for n in dims))
    return None if min(diagonal) < 0 else atoms + [(d, *pair) for d, pair in zip(diagonal, corners)]


def _hermitian_basis(n: int, field: str) -> list[tuple[list[Any], list[tuple[int, Array]]]]:
    """Return each matrix as its entries (i, j, value), and the signs and vectors of its P⁺, P⁻."""
    e, phases = _exact(np.eye(n)), [QQ_I(1), QQ_I(0, 1)][: 1 if field == "real" else 2]
    return [([(i, i, QQ_I.one)], [(1, e[i])]) for i in range(n)] + [
        ([(i, j, QQ_I.one / z), (j, i, z)], [(1, e[i] + e[j] * z), (-1, e[i] - e[j] * z)])
        for (i, j), z in product(combinations(range(n), 2), phases)
    ]


def _projector(a: Array, b: Array) -> Array:
    x = np.outer(a, b).ravel()
    return np.outer(x, _conjugate(x))


def _exact(array: Array, bits: int = BITS) -> Array:
    """Round floats of about 1 to Gaussian rationals."""

    def entry(z: complex) -> Any:
        return _gaussian(*(Fraction(round(c * 2**bits), 2**bits) for c in (z.real, z.imag)))

    return np.frompyfunc(entry, 1, 1)(array)


def _gaussian(*parts: Any) -> Any:
    return QQ_I(*(QQ_I.dom(c.numerator, c.denominator) for c in parts))


def _fraction(c: Any) -> Fraction:
    return Fraction(int(c.numerator), int(c.denominator))


def _conjugate(array: Array) -> Array:
    return np.frompyfunc(lambda z: QQ_I(z.x, -z.y), 1, 1)(array)
