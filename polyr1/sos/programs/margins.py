"""Strict inequalities, as closed ones with further unknowns.

To show p > 0 on a set where some g are strictly positive, find margins m >= 0, not all zero, with

    p >= m₀ + Σ mᵢ·gᵢ.

The margins of each statement add up to at least MARGIN, so values count only if that is positive.
With all margins at zero this says p >= 0, so a bound or a refutation also holds for p > 0.
"""

from collections.abc import Iterator
from fractions import Fraction

from polyr1.algebra.polynomial import ONE
from polyr1.algebra.problem import Problem
from polyr1.sos.programs.linear import MARGIN, Affine, Linear


def with_margins(p: Affine, domain: Problem, fresh: Iterator[int]) -> tuple[Affine, list[Linear]]:
    """Return p less its margins, and the forms in them that must be nonnegative."""
    one = Fraction(1)
    if not domain.strict:
        return Affine.of(p.parts | {MARGIN: -ONE}), []
    parts = {j: -g for g, j in zip((ONE, *domain.strict), fresh, strict=False)}
    total = dict.fromkeys(parts, one) | {MARGIN: -one}
    return Affine.of(p.parts | parts), [total, *({j: one} for j in parts)]


def constant_margin(p: Affine, values: Linear) -> Fraction:
    """Return m₀, which is 0 for an inequality that is not strict."""
    flat = (j for j, part in p.parts.items() if j <= MARGIN and not part.degree)
    return -Fraction(p.at_values({j: values.get(j, Fraction(0)) for j in flat})[()])
