"""The checked evidence about a program with unknowns, and the status that follows from it.

Values count once the stand-alone checker has accepted each statement, as the user gave it.
"""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction

from polyr1.errors import CertificateError
from polyr1.exact.certificate import Certificate
from polyr1.exact.identity import Proof, written_problem
from polyr1.optimize.routes.search import Step
from polyr1.sos.programs.cuts import FarkasCertificate
from polyr1.sos.programs.program import CONSTANT, MARGIN, Linear, SosProgram, Statement, value_of
from polyr1.sos.programs.relaxation import JointAnsatz, ProgramMoments, ProposedValues
from polyr1.verify.judge import slack_of, status_of


@dataclass(frozen=True, eq=False)
class CertifiedValues:
    """Values at which every equation and statement holds, and a certificate for each statement.

    Where `values` lacks the constant 1, it is a recession direction: feasible values stay feasible
    however often it is added.
    """

    values: Linear
    value: Fraction
    certificates: list[Certificate]


def checked(stated: SosProgram, candidate: ProposedValues | None) -> CertifiedValues | None:
    """Check proposed values against the program that the user stated."""
    if candidate is None:
        return None
    values = candidate.values
    for form in stated.equations:
        size = sum(abs(c * values.get(j, 0)) for j, c in form.items())
        if abs(value_of(form, values)) > stated.round_off * size:
            return None
    try:
        pairs = zip(stated.statements, candidate.proofs, strict=True)
        certificates = [_certificate(statement, proof, values) for statement, proof in pairs]
    except CertificateError:
        return None
    return CertifiedValues(values, value_of(stated.objective, values), certificates)


def _certificate(statement: Statement, proof: Proof, values: Linear) -> Certificate:
    """Certify a statement. A strict one was kept as p - m₀ >= 0, and is certified as p >= m₀."""
    domain, p = statement.scaled.original, statement.p.at_values(values)
    margins = (j for j, part in statement.p.parts.items() if j <= MARGIN and not part.degree)
    margin = -Fraction(statement.p.at_values({j: values[j] for j in margins if j in values})[()])
    conditions = domain.inequalities, domain.equalities, domain.matrices
    parts = written_problem(domain.symbols, p + margin, *conditions)
    written = replace(proof, bound=margin).written()
    return Certificate.verified("lower_bound", parts | written, domain.symbols)


@dataclass(eq=False)
class ProgramEvidence:
    """What has been shown about a program.

    Attributes:
        best: The feasible values with the least objective.
        ray: A recession direction along which the objective falls.
        lower: The greatest lower bound.
        refutation: The proof that no values are feasible.
        unit: About how much the objective varies.
        joint: The ansatz that gave `best`, or else the last one.
        moments: The last moment solution at an optimum. It is unchecked.
        obstacle: What ended the search before the program was settled.
    """

    stated: SosProgram
    tol: Fraction
    best: CertifiedValues | None = None
    ray: CertifiedValues | None = None
    lower: FarkasCertificate | None = None
    refutation: FarkasCertificate | None = None
    unit: Fraction = Fraction(1)
    joint: JointAnsatz | None = None
    moments: ProgramMoments | None = None
    history: list[Step] = field(default_factory=list)
    obstacle: str = ""

    allows_asymptotics = True  # a bound may rest on cuts at infinity

    def add_values(self, proved: CertifiedValues | None, joint: JointAnsatz) -> bool:
        """Keep values if they are the best. Return whether they meet the strict inequalities."""
        if proved is None or proved.values.get(CONSTANT) != 1:
            return False
        if MARGIN in self.stated.unknowns and not proved.values.get(MARGIN, 0) > 0:
            return False
        if self.best is None or proved.value < self.best.value:
            self.best, self.joint = proved, joint
        return True

    def add_ray(self, proved: CertifiedValues | None) -> None:
        if proved and proved.value < 0 and not proved.values.get(CONSTANT):
            self.ray = proved

    def add_bound(self, found: FarkasCertificate | None) -> bool:
        if found and (self.lower is None or found.bound > self.lower.bound):
            self.lower = found
        return found is not None

    def slack_at(self, value: Fraction) -> Fraction:
        """Return the gap that the tolerance allows at this value of the objective."""
        return slack_of(self.tol, value, max(self.unit, abs(value)))

    @property
    def slack(self) -> Fraction:
        return self.slack_at(self.best.value if self.best else Fraction(0))

    @property
    def status(self) -> str:
        value = self.best.value if self.best else math.inf
        bound = math.inf if self.refutation else self.lower.bound if self.lower else None
        status = status_of(value, bound, self.slack, bool(self.best and self.ray))
        is_optimized = self.stated.has_objective and status in ("optimal", "unbounded")
        if status == "infeasible" or is_optimized:
            return status
        return "feasible" if self.best else "undecided"

    @property
    def is_settled(self) -> bool:
        unsettled = ("undecided", "feasible") if self.stated.has_objective else ("undecided",)
        return self.status not in unsettled

    @property
    def order(self) -> int | None:
        """The order that gave the best values, or else the last."""
        return self.joint.plan.order if self.joint else None


class MeasureEvidence(ProgramEvidence):
    """The same evidence, read for the problem on measures whose dual the program is.

    There, feasible values are bounds, the atoms of a Farkas certificate are feasible measures, and
    the objective has the other sign.
    """

    allows_asymptotics = False  # no measure has an atom at infinity

    @property
    def status(self) -> str:
        value = -self.lower.bound if self.lower else math.inf
        bound = math.inf if self.ray else -self.best.value if self.best else None
        return status_of(value, bound, self.slack, bool(self.lower and self.refutation))

    @property
    def is_settled(self) -> bool:
        return self.status not in ("undecided", "bound")
