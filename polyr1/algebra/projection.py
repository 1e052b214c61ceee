"""The projection of cylindrical algebraic decomposition (Collins, 1975; McCallum, 1988).

The real roots of some polynomials in their last variable move continuously with the others, and
keep their order, until two meet or one leaves for infinity. There a resultant or a coefficient
vanishes, and these have one variable fewer. In the end, polynomials in the first variable remain.
Between their roots, the zero sets cut space into cylindrical cells on which no sign changes.

McCallum's theorem fails where a polynomial vanishes for every value of its last variable. With up
to three variables that happens at finitely many points, and they lie over those roots.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any

from polyr1.algebra.flint_terms import Ring
from polyr1.algebra.irrational import rational_multiple
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.roots import Root, real_roots
from polyr1.errors import LimitError
from polyr1.support.resources import until_deadline

MAX_VARIABLES = 3
MAX_DEGREE = 16  # of a polynomial that enters a resultant, which cannot be interrupted
MAX_FACTORS = 40
MAX_BITS = 800_000  # of a resultant, by an estimate: under a second


def critical_roots(polynomials: Iterable[Polynomial], count: int) -> list[Root]:
    """Return the values of the first variable at which the pattern of signs may change.

    >>> x, y = Polynomial.variable(0), Polynomial.variable(1)
    >>> [str(root.low) for root in critical_roots([x**2 + y**2 - 25, y - 4], 2)]
    ['-5', '-3', '3', '5']
    """
    norms: list[Any] = [rational_multiple(p.terms, MAX_DEGREE) for p in polynomials if p.degree]
    if None in norms or count > MAX_VARIABLES or any(len(w) > MAX_DEGREE for p in norms for w in p):
        raise LimitError("the polynomials are beyond a cylindrical decomposition")
    ring = Ring(range(count))
    family = [*map(ring.element, norms)]
    for i in reversed(range(1, count)):
        family = [*until_deadline(_projected(_irreducible(family), i, ring))]
    return real_roots(*(Polynomial(ring.table(g)).in_one_variable() for g in family))


def _irreducible(family: list[Any]) -> list[Any]:
    """Return the distinct irreducible factors. So none of their resultants is 0."""
    return [*{b.repr(): b for g in until_deadline(family) for b, _ in g.factor()[1]}.values()]


def _projected(family: list[Any], i: int, ring: Ring) -> Iterator[Any]:
    """Eliminate variable i. The leading coefficient divides the resultant with the derivative."""
    moving = [g for g in family if g.degrees()[i]]
    if len(moving) > MAX_FACTORS or any(g.total_degree() > MAX_DEGREE for g in moving):
        raise LimitError("the projection has grown too large")
    yield from (g for g in family if not g.degrees()[i])
    yield from (_resultant(g, h, i) for g, h in combinations(moving, 2))
    for g in moving:
        yield _resultant(g, g.derivative(i), i)
        if i > 1 and not _coefficients(g, i, ring)[-1].is_constant():
            yield from filter(None, _coefficients(g, i, ring))


def _resultant(g: Any, h: Any, i: int) -> Any:
    m, n = int(g.total_degree()), int(h.total_degree())
    bits = max(c.p.bit_length() + c.q.bit_length() for c in (*g.coeffs(), *h.coeffs()))
    if (m * n) ** i / 16 ** (i - 1) * (m + n) * bits > MAX_BITS:
        raise LimitError("the projection has grown too large")
    return g.resultant(h, i)


def _coefficients(g: Any, i: int, ring: Ring) -> list[Any]:
    """Return those of the powers of variable i, the constant first."""
    terms = ring.table(g).items()
    return [
        ring.element({word[: len(word) - k]: c for word, c in terms if word.count(i) == k})
        for k in range(g.degrees()[i] + 1)
    ]
