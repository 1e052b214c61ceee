"""Feasible values of a program with unknowns, and the status that its evidence gives.

Values count if the equations hold exactly, and each requirement has Putinar's identity there. For
p > 0 it shows p >= m₀ + Σ mᵢ·gᵢ, with margins m >= 0 that are not all 0, where the set has gᵢ > 0.

A problem on measures is judged by its dual program (see `sos/measures.py`). Comparing coefficients
in objective - bound = Σ weight·p(x; u) says that the points x with those weights are measures that
meet the constraints, with the value -bound. Integrating the requirements gives weak duality.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from polyr1.algebra.irrational import lower, upper
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.algebra.semi_infinite import CONSTANT, Linear, SemiInfiniteProgram, value_of
from polyr1.exact.identity import Proof
from polyr1.verify.evidence import Guess
from polyr1.verify.farkas import Cut, FarkasCertificate
from polyr1.verify.judge import slack_of, status_of
from polyr1.verify.points import verified_point
from polyr1.verify.seal import SEAL, Verified
from polyr1.verify.squares import Positivity, WrittenProof, verified_identity


@dataclass(frozen=True, eq=False)
class ProposedValues:
    """Values, and for each requirement a proof whose bound is m₀, and the other margins."""

    values: Linear
    proofs: Sequence[Proof | WrittenProof]
    margins: Sequence[Sequence[Any]]


@dataclass(frozen=True, eq=False)
class FeasibleValues(Verified):
    """Values at which all holds. Without the constant 1, they are a recession direction."""

    subject: SemiInfiniteProgram
    values: Linear
    value: Any
    identities: Sequence[Positivity]


@dataclass(frozen=True, eq=False)
class Atoms(Verified):
    """Points of the supports with weights, whose floats meet the constraints to a tolerance."""

    subject: SemiInfiniteProgram
    atoms: Sequence[Cut]


def verified_values(program: SemiInfiniteProgram, found: ProposedValues) -> FeasibleValues | None:
    """Check proposed values against the program as the user wrote it."""
    values, is_point, identities = found.values, found.values.get(CONSTANT, 0), []
    if is_point not in (0, 1) or any(value_of(form, values) for form in program.equations):
        return None
    for k, r in enumerate(program.requirements):
        proof, pairs = found.proofs[k], list(zip(found.margins[k], r.domain.strict))
        margins = [proof.bound, *(c for c, _ in pairs)]
        if min(margins) < 0 or (is_point and r.is_strict and not any(margins)):
            return None
        f = r.p.at_values(values) - Polynomial.combination(pairs)
        if not (identity := verified_identity(replace(r.domain, objective=f), proof)):
            return None
        identities.append(identity)
    return FeasibleValues(SEAL, program, values, value_of(program.objective, values), identities)


def verified_atoms(
    program: SemiInfiniteProgram, atoms: Sequence[Cut], bound: Any, tol: Fraction
) -> Atoms | None:
    """Check that objective - bound = Σ weight·p(x; u) to tol, which is relative above 1."""
    wanted = program.objective | {CONSTANT: program.objective.get(CONSTANT, 0) - bound}
    errors, sizes = dict(wanted), program.objective | {CONSTANT: bound}
    for atom in atoms:
        r = program.requirements[atom.requirement]
        weight, *x = (Fraction(clipped_float(c)) for c in (atom.weight, *atom.x))
        if not (weight > 0 and verified_point(r.domain, Guess(atom.x))):
            return None
        errors |= {j: errors.get(j, 0) - weight * c for j, c in r.p.at_point(x).items()}
    is_met = all(abs(c) <= tol * max(1, abs(sizes.get(j, 0))) for j, c in errors.items())
    return Atoms(SEAL, program, tuple(atoms)) if is_met else None


class ProgramEvidence:
    """What has been shown about one program; or about the problem on measures, whose dual it is.

    Attributes:
        best: The feasible values with the least objective.
        ray: A recession direction along which the objective falls.
        lower: The greatest finite bound.
        refutation: The proof that no values are feasible.
        unit: About how much the objective varies. It can only tighten `tol`.
    """

    def __init__(self, program: SemiInfiniteProgram, tol: Fraction, on_measures: bool) -> None:
        self.program, self.tol, self.on_measures, self.unit = program, tol, on_measures, Fraction(1)
        self.best: FeasibleValues | None = None
        self.ray: FeasibleValues | None = None
        self.lower: FarkasCertificate | None = None
        self.refutation: FarkasCertificate | None = None

    def add(self, piece: FeasibleValues | FarkasCertificate | None) -> bool:
        """Keep a piece of evidence if it is the best of its kind. Return whether there is one."""
        if piece is None:
            return False
        if not isinstance(piece, Verified) or piece.subject is not self.program:
            raise ValueError("this is no evidence about the program")
        if isinstance(piece, FeasibleValues):
            if not piece.values.get(CONSTANT):
                self.ray = piece if piece.value < 0 else self.ray
            elif not self.best or piece.value < self.best.value:
                self.best = piece
        elif self.on_measures and not piece.is_atomic:
            raise ValueError("no measure has an atom at infinity")
        elif piece.bound == math.inf:
            self.refutation = piece
        elif not self.lower or piece.bound > self.lower.bound:
            self.lower = piece
        return True

    def slack_at(self, value: Any) -> Fraction:
        """Return the gap that the tolerance allows at this value of the objective."""
        return slack_of(self.tol, size := lower(abs(value)), max(self.unit, size))

    @property
    def ends(self) -> tuple[Any, Any]:
        """A value reached and a lower bound, for the user's minimum. They may be infinite."""
        value = -math.inf if self.best and self.ray else self.best.value if self.best else math.inf
        bound = math.inf if self.refutation else self.lower.bound if self.lower else -math.inf
        if self.on_measures:  # here a refutation is a ray of measures, and a ray refutes them
            return -bound if self.lower else math.inf, math.inf if self.ray else -value
        return value, bound

    @property
    def status(self) -> str:
        value, bound = upper(self.ends[0]), lower(self.ends[1])
        slack = self.slack_at(value) if abs(value) < math.inf else Fraction(0)
        status = status_of(value, bound if bound > -math.inf else None, slack, value == -math.inf)
        is_optimized = self.program.has_objective and status in ("optimal", "unbounded")
        if self.on_measures or is_optimized or status == "infeasible":
            return status
        return "feasible" if self.best else "undecided"

    @property
    def status_in_floats(self) -> str:
        """The status that the reported floats bear out. They cannot meet a tol below round-off."""
        if self.status != "optimal":
            return self.status
        value, bound = self.ends[0], rounded_down(lower(self.ends[1]))
        value = Fraction(clipped_float(value)) if self.on_measures else upper(value)
        is_met = value - self.tol * max(1, abs(value)) <= bound
        return "optimal" if is_met else "bound" if self.on_measures else "feasible"

    @property
    def is_settled(self) -> bool:
        if self.status == "feasible":
            return not self.program.has_objective
        return self.status not in ("undecided", "bound")
