"""Statements f(x) + ℓ(u) >= 0, whose unknowns stand only in the constant term.

Such a statement says min f + ℓ(u) >= 0, so all the routes of `minimize` serve it. With a minimizer
in place of x it is a cut, and with a certified bound in place of f it suffices.
"""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polyr1.algebra.scaling import Scaled, scaling_around
from polyr1.algebra.semi_infinite import CONSTANT, Linear, Requirement, unknowns_of, value_of
from polyr1.errors import CertificateError
from polyr1.optimize.certify import certify_outcome
from polyr1.optimize.outcome import outcome_of
from polyr1.optimize.points.rational import rational_point
from polyr1.optimize.routes.search import Search, Settings
from polyr1.optimize.schedule import searched
from polyr1.verify.points import verified_point
from polyr1.verify.squares import WrittenProof

WORK = 3  # that `minimize` gets for each statement
MAX_DENOMINATOR = 2**45  # of a fraction that a verified point is accurate enough to stand for


def is_minimization(stated: Requirement) -> bool:
    varying = (form for word, form in stated.p.coefficients.items() if word)
    return not stated.side and not any(map(unknowns_of, varying))


class Minimization:
    """One such statement, after a search. That stops where f + ℓ is within `slack` of 0 at u."""

    def __init__(
        self, stated: Requirement, settings: Settings, u: Linear | None, slack: Fraction
    ) -> None:
        self.stated, self.settings = stated, settings
        f, domain = stated.p.at_values({CONSTANT: Fraction(1)}), stated.domain
        statement = replace(domain.statement, objective=(f, domain.divisor), evident=None)
        self.problem = replace(domain, objective=f).stated_as(statement)
        enough = f[()] - stated.p.at_values(u)[()] + slack if u else -math.inf
        self._search = searched(self.problem, settings, WORK, lambda found: found.value <= enough)
        self.variation = self._search.evidence.variation
        # A linear inequality that implies the statement, and the proof of that.
        self.certified: tuple[Requirement, dict[str, Any]] | None = None

    @cached_property
    def x(self) -> Any:
        """An exact point of the set at which f is about least, or None."""
        if (best := self._search.best) is None:
            return None
        if best.guess.chart is None and verified_point(self.problem, replace(best.guess, level=())):
            return best.guess.center
        if self.problem.is_feasible(
            x := [c.limit_denominator(MAX_DENOMINATOR) for c in best.exact]
        ):
            return x
        is_modest = np.abs(best.x).max() < 1e100
        scaled = Scaled(self.problem, scaling_around(self.problem, best.x)) if is_modest else None
        return scaled and rational_point(scaled, best.x)

    @property
    def necessary(self) -> Requirement:
        """The statement at that point."""
        return self._linear(
            {CONSTANT: Fraction(1)} if self.x is None else self.stated.p.at_point(self.x)
        )

    def certify(self, work: float) -> bool:
        """Look for `certified` unless it is known, and return whether it is known now."""
        self.certified = self.certified or self._sufficient(work)
        return self.certified is not None

    def _sufficient(self, work: float) -> tuple[Requirement, dict[str, Any]] | None:
        if self._search.evidence.status not in ("optimal", "infeasible"):
            return None
        with suppress(CertificateError):
            settings = replace(self.settings, proof_work=work)
            proof = certify_outcome(
                outcome_of(self._widened or self._search), None, settings
            ).to_dict()
            if proof["claim"] == "infeasible":
                leaf = {key: proof.get(key) for key in ("denominator", "squares", "multiples")}
                nodes = [
                    n if "split" in n else n | {"empty": True} for n in proof.get("regions", [leaf])
                ]
                return self._linear({CONSTANT: Fraction(1)}), {"regions": nodes}
            form = self.stated.p.coefficients.get((), {}) | {CONSTANT: Fraction(proof["bound"])}
            return self._linear(form), proof
        return None

    def proof_at(self, values: Linear) -> WrittenProof:
        """Return the proof for f, read as one for f + ℓ(u)."""
        assert self.certified
        form = self.certified[0].p.coefficients.get((), {})
        return WrittenProof(value_of(form, values), self.certified[1])

    @cached_property
    def _widened(self) -> Search | None:
        """A search without the constraints, if none is active. Wide bounds spoil an identity."""
        problem, evidence = self.problem, self._search.evidence
        if self.x is None or problem.equalities or problem.matrices or problem.integers:
            return None
        if not problem.inequalities or not all(g(self.x) > 0 for g in problem.inequalities):
            return None
        free = searched(replace(problem, inequalities=(), strict=()), self.settings, WORK / 3)
        bound = free.evidence.bound
        is_same = bound and not bound.assumptions and evidence.value <= bound.value + evidence.slack
        return free if is_same and free.evidence.status == "optimal" else None

    def _linear(self, form: Linear) -> Requirement:
        linear = Requirement.linear({j: c for j, c in form.items() if c})
        return replace(linear, is_strict=self.stated.is_strict)
