"""A separability verdict, from the gate's evidence."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyr1.algebra.factored import Dims
from polyr1.algebra.forms import partial_transpose
from polyr1.errors import CertificateError
from polyr1.exact.certificate import Certificate
from polyr1.moment.levels import Level
from polyr1.moment.spheres import in_time, proving
from polyr1.separability.entanglement import SquaredWitness
from polyr1.separability.history import History
from polyr1.separability.proofs import certify_atoms, certify_squares
from polyr1.separability.witnesses import certify_witness
from polyr1.support.arrays import Matrix, field_of, norm
from polyr1.support.display import Rows, counted, vector_text
from polyr1.support.options import option
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, seconds_left, spectrum_seconds
from polyr1.support.results import BaseResult
from polyr1.verify.separability import (
    TOLERANCE,
    Atom,
    VerifiedAtoms,
    Witness,
    inner,
    refutes_partial_transpose,
)

OVER = {"real": "over the reals", "complex": "over the complex numbers"}


@dataclass(frozen=True, eq=False, repr=False)
class Verdict(BaseResult):
    """Whether a matrix G is separable over its `field`, with the evidence.

    Attributes:
        status: "separable", "not_separable" or "undecided".
        route: The method that decided.
        atoms: Triples (weight, a, b) with unit a and b, and G = Σ weight·(aa*)⊗(bb*) to 1e-6.
        witness: A Hermitian W with (a⊗b)*W(a⊗b) >= 0 for all a and b, and ⟨W, G⟩ < 0.
        shows_entanglement: Whether G was shown to be a quantum state that is not separable over
            the complex numbers. False means that this was not shown.
        history: A step for each relaxation that was solved, with its moment matrices.
    """

    matrix: Matrix
    dims: Dims
    status: str
    route: str
    reason: str
    atoms: list[Atom] = dataclasses.field(default_factory=list)
    witness: Matrix | None = None
    given: Matrix | None = None  # G as the user gave it, with exact entries kept exact
    shows_entanglement: bool = False
    history: History = dataclasses.field(default_factory=History)
    squares: SquaredWitness | None = None  # what a complex witness's exact proof is rounded from

    @property
    def field(self) -> str:
        """The numbers that a and b may hold: "real" or "complex"."""
        return field_of(self.matrix)

    @property
    def finding(self) -> str:
        """The status in words."""
        words = "separability undecided" if self.status == "undecided" else self.status
        return f"{words.replace('_', ' ')} {OVER[self.field]}"

    def certify(self, *, time_limit: float = DEFAULT_SECONDS) -> Certificate:
        """Prove the verdict in rational arithmetic.

        "separable" has a proof if G has rational atoms, or lies inside the separable cone.
        """
        deadline, given = Deadline(time_limit), self.matrix if self.given is None else self.given
        if self.status == "separable":
            with in_time(deadline):
                return certify_atoms(given, self.dims, self.field, self.atoms, deadline)
        if self.squares is not None:
            with in_time(deadline):
                return certify_squares(given, self.matrix, self.dims, self.squares)
        if self.witness is None:
            raise CertificateError(f"there is no proof, as the verdict is {self.status!r}")
        with proving(Level(self.dims), deadline):
            return certify_witness(self.matrix, given, self.dims, self.witness, deadline)

    def _fields(self) -> dict[str, Any]:
        history = {"history": [step.to_dict() for step in self.history]}
        return self._named("field", "route", "atoms", "witness", "shows_entanglement") | history

    def _headline(self) -> str:
        return self.finding + (f" (route: {self.route})" if self.route else "")

    def _rows(self) -> Rows:
        atoms = [
            f"{w:.6g} at a = {vector_text(a)}, b = {vector_text(b)}" for w, a, b in self.atoms[:3]
        ]
        return [("reason", self.reason), *(("atom", text) for text in atoms)]


def by_atoms(shown: VerifiedAtoms | None, route: str) -> Verdict | None:
    """Return "separable", if atoms were verified."""
    if shown is None:
        return None
    count, atoms = counted(len(shown.atoms), "atom"), sorted(shown.atoms, key=lambda atom: -atom[0])
    over = OVER[field_of(shown.G)]
    reason = f"G is rebuilt {over} from {count}, to {shown.miss:.1e} of its norm"
    return Verdict(shown.G, shown.dims, "separable", route, reason, atoms)


def by_witness(shown: Witness | None, route: str, why: str) -> Verdict | None:
    """Return "not_separable", if a witness was verified."""
    if shown is None:
        return None
    G, W, (is_entangled, meaning) = shown.G, shown.W, _quantum_meaning(shown)
    reason = (
        f"{why}, so it is not separable {OVER[field_of(G)]}; the witness has "
        f"<W, G> = {inner(W, G):.3g}. {meaning}"
    )
    return Verdict(
        G, shown.dims, "not_separable", route, reason, witness=W, shows_entanglement=is_entangled
    )


def _quantum_meaning(shown: Witness) -> tuple[bool, str]:
    """Say whether G is also shown to be an entangled state."""
    G, not_shown = shown.G / norm(shown.G), "This does not show quantum entanglement"
    if 2 * spectrum_seconds(len(G)) > seconds_left():
        return False, f"{not_shown}, which there was no time to test."
    if np.linalg.eigvalsh(G)[0] < -TOLERANCE:
        return False, f"{not_shown}: G is not positive semidefinite, so it is no state."
    if field_of(G) == "complex":
        return True, "As a quantum state G is entangled."
    if shown.holds_for_complex_pairs:
        return True, "As a quantum state G is entangled: W + its partial transpose shows it."
    values, vectors = np.linalg.eigh(partial_transpose(G, shown.dims))
    if values[0] < -TOLERANCE and refutes_partial_transpose(G, shown.dims, vectors[:, 0]):
        return True, (
            "As a quantum state G is entangled: its partial transpose has a negative eigenvalue."
        )
    return False, (
        f"{not_shown}: G may still be separable over the complex numbers, which "
        f"{option('field', 'complex')} tests."
    )
