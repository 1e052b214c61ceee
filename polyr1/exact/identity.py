"""A proof as it is found, and its written form. `docs/certificates.md` describes the format."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from polyr1.algebra.polynomial import ONE, Polynomial, PolynomialMatrix, PolynomialVector
from polyr1.algebra.rationals import content


def header(parts: dict[str, Any]) -> dict[str, Any]:
    """Return the format's name, and the lowest version that can express the parts."""
    if "bound" not in parts or "relaxation" in parts or "minors" in parts.get("direct", ()):
        return {"format": "polyr1-certificate", "version": 4}
    if "kind" in parts:
        return {"format": "polyr1-certificate", "version": 3}
    is_plain = not {"regions", "integers"} & {*parts, *parts.get("divisor", ())}
    return {"format": "polyr1-certificate", "version": 1 if is_plain else 2}


@dataclass(frozen=True)
class Square:
    """weight·p²·(the inequalities numbered in `factors`); with a matrix G, weight·pᵀGp."""

    weight: Fraction
    vector: PolynomialVector
    factors: tuple[int, ...] = ()
    matrix: int | None = None

    def written(self) -> dict[str, Any]:
        """Return the square with whole, coprime coefficients."""
        terms = [(len(w), [-i for i in w], c) for p in self.vector for w, c in p.terms.items()]
        size = content(c for _, _, c in terms) * (1 if max(terms)[2] > 0 else -1)
        vector = [written(p * (1 / size)) for p in self.vector]
        record = {"weight": str(self.weight * size**2), "factors": list(self.factors)}
        if self.matrix is None:
            return record | {"polynomial": vector[0]}
        return record | {"matrix": self.matrix, "vector": vector}


@dataclass(frozen=True)
class Proof:
    """A Positivstellensatz identity: denominator·(f - bound) = Σ squares + Σ multiples[k]·hₖ.

    The hₖ are the equalities.
    """

    bound: Fraction
    squares: Sequence[Square]
    multiples: Sequence[Polynomial]
    denominator: Polynomial = ONE

    @property
    def is_rational(self) -> bool:
        numbers = map(Polynomial.constant, (self.bound, *(s.weight for s in self.squares)))
        used = *numbers, *self.multiples, *(p for s in self.squares for p in s.vector)
        return all(p.irrational is None for p in used)

    def lowered(self, bound: Fraction) -> "Proof":
        """Return the proof of a weaker bound. The denominator's terms are squares already."""
        terms = self.denominator.terms.items() if bound < self.bound else ()
        spare = [
            Square((self.bound - bound) * c, (Polynomial({w[::2]: Fraction(1)}),)) for w, c in terms
        ]
        return replace(self, bound=bound, squares=[*self.squares, *spare])

    def times(self, c: Fraction) -> "Proof":
        """Return the proof for c·f, where c is positive."""
        squares = [replace(square, weight=square.weight * c) for square in self.squares]
        return Proof(self.bound * c, squares, [q * c for q in self.multiples], self.denominator)

    def written(self) -> dict[str, Any]:
        return {
            "bound": str(self.bound),
            "denominator": written(self.denominator),
            "squares": [square.written() for square in self.squares],
            "multiples": [
                {"polynomial": written(q), "equality": k} for k, q in enumerate(self.multiples) if q
            ],
        }


@dataclass(frozen=True)
class Split:
    """Two cases, of which one holds at each point of a region.

    For "sign" they are g >= 0 and -g >= 0. For "integer" they are g >= 0 and -g - 1 >= 0. For
    "product" they are p = 0 and q = 0, where p·q is the equality with that number.
    """

    kind: str
    polynomials: tuple[Polynomial, ...]
    equality: int | None = None

    @property
    def cases(self) -> tuple[Polynomial, ...]:
        """The constraint that each case adds."""
        g = self.polynomials[0]
        return self.polynomials if self.kind == "product" else (g, -g - int(self.kind == "integer"))

    def written(self) -> dict[str, Any]:
        parts = [written(p) for p in self.polynomials]
        if self.kind == "product":
            return {"split": self.kind, "equality": self.equality, "factors": parts}
        return {"split": self.kind, "polynomial": parts[0]}


@dataclass(frozen=True)
class Empty:
    """A region without a point. Its proof derives 0 >= 1, as in Farkas's lemma."""

    proof: Proof


Node = Split | Proof | Empty


@dataclass(frozen=True)
class ProofByCases:
    """A proof by cases. Each split is followed by all of its first case, then all of its second."""

    bound: Fraction
    nodes: Sequence[Node]

    def lowered(self, bound: Fraction) -> "ProofByCases":
        """Return the proof of a weaker bound."""
        fall = self.bound - bound
        nodes = [n.lowered(n.bound - fall) if isinstance(n, Proof) else n for n in self.nodes]
        return ProofByCases(bound, nodes)

    def written(self) -> dict[str, Any]:
        return {"bound": str(self.bound), "regions": [*map(_written_node, self.nodes)]}


def _written_node(node: Node) -> dict[str, Any]:
    if isinstance(node, Empty):
        return {"empty": True} | _written_node(node.proof)
    return {key: part for key, part in node.written().items() if key != "bound"}


def written(p: Polynomial) -> list[Any]:
    """Return a polynomial as [[coefficient, word], ...]."""
    return [[str(Fraction(p[word])), list(word)] for word in sorted(p.terms, key=len, reverse=True)]


def written_problem(
    symbols: Sequence[Any],
    objective: Polynomial,
    inequalities: Sequence[Polynomial],
    equalities: Sequence[Polynomial],
    matrices: Sequence[PolynomialMatrix] = (),
) -> dict[str, Any]:
    """Return the part of a certificate that states the problem."""
    uses = Counter(x.name for x in symbols)
    record = {
        "variables": [
            f"{x.name}#{i}" if uses[x.name] > 1 else x.name for i, x in enumerate(symbols)
        ],
        "objective": written(objective),
        "inequalities": [written(g) for g in inequalities],
        "equalities": [written(h) for h in equalities],
    }
    tables = [[[written(g) for g in row] for row in G] for G in matrices]
    return record | ({"matrices": tables} if tables else {})
