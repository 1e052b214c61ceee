"""A separability verdict, and the checks that it has to pass."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polyr1.errors import CertificateError
from polyr1.exact.certificate import Certificate
from polyr1.moment.spheres import Dims, Level, proving, spectrum_seconds
from polyr1.separability.atoms import TOLERANCE, Atom, mixture
from polyr1.separability.bipartite import partial_transpose
from polyr1.separability.witnesses import certify_witness
from polyr1.support.arrays import Matrix, norm
from polyr1.support.display import Rows, counted, vector_text
from polyr1.support.resources import DEFAULT_SECONDS, Deadline, seconds_left
from polyr1.support.results import BaseResult

ROUND_OFF = 1e-12  # of side·‖W‖‖G‖: thousands of times the error in ⟨W, G⟩, reading G included


@dataclass(frozen=True, eq=False, repr=False)
class Verdict(BaseResult):
    """Whether a matrix G is separable over the reals, with the evidence.

    Attributes:
        status: "separable", "not_separable" or "undecided".
        route: The method that decided.
        atoms: Triples (weight, a, b) with unit a and b, and G = Σ weight·(aaᵀ)⊗(bbᵀ) to 1e-6.
        witness: A symmetric W with (a⊗b)ᵀW(a⊗b) >= 0 for all a and b, and ⟨W, G⟩ < 0.
        shows_entanglement: Whether G, as a quantum state, was shown not to be separable over the
            complex numbers either. False means that this was not shown.
    """

    matrix: Matrix
    dims: Dims
    status: str
    route: str
    reason: str
    atoms: list[Atom] = field(default_factory=list)
    witness: Matrix | None = None
    given: Matrix | None = None  # G as the user gave it, with exact entries kept exact
    shows_entanglement: bool = False

    @property
    def finding(self) -> str:
        """The status in words."""
        words = "separability undecided" if self.status == "undecided" else self.status
        return f"{words.replace('_', ' ')} over the reals"

    def certify(self, *, time_limit: float = DEFAULT_SECONDS) -> Certificate:
        """Prove in rational arithmetic that G is not separable over the reals."""
        deadline, given = Deadline(time_limit), self.matrix if self.given is None else self.given
        if self.witness is None:
            raise CertificateError(
                f"only 'not_separable' has an exact proof; this is {self.status!r}"
            )
        with proving(Level(self.dims), deadline):
            return certify_witness(self.matrix, given, self.dims, self.witness, deadline)

    def _fields(self) -> dict[str, Any]:
        return self._named("route", "atoms", "witness", "shows_entanglement")

    def _headline(self) -> str:
        return self.finding + (f" (route: {self.route})" if self.route else "")

    def _rows(self) -> Rows:
        atoms = [
            f"{w:.6g} at a = {vector_text(a)}, b = {vector_text(b)}" for w, a, b in self.atoms[:3]
        ]
        return [("reason", self.reason), *(("atom", text) for text in atoms)]


def by_atoms(G: Matrix, dims: Dims, atoms: list[Atom], route: str) -> Verdict | None:
    """Return "separable" if the atoms rebuild G."""
    miss = norm(mixture(atoms, len(G)) - G) / (norm(G) or 1.0)
    if not miss <= TOLERANCE:
        return None
    reason = (
        f"G is rebuilt over the reals from {counted(len(atoms), 'atom')}, to {miss:.1e} of its norm"
    )
    return Verdict(G, dims, "separable", route, reason, sorted(atoms, key=lambda atom: -atom[0]))


def by_witness(G: Matrix, dims: Dims, W: Matrix, route: str, why: str) -> Verdict | None:
    """Return "not_separable" if W is negative on G.

    The route must have shown that W's form is nonnegative, up to one rounding of each entry.
    """
    if not 0 < (size := norm(W + W.T)) < np.inf:
        return None
    W, G1 = (W + W.T) / size, G / norm(G)
    if not _is_negative_on(W, G1):
        return None
    # Spend a sixteenth of the margin on the diagonal: over 250 EPSILON, more than W was rounded by.
    W = W - _inner(W, G1) / (16 * max(1.0, np.trace(G1))) * np.eye(len(G))
    is_entangled, meaning = _quantum_meaning(G1, dims, W)
    reason = (
        f"{why}, so it is not separable over the reals; the witness has "
        f"<W, G> = {_inner(W, G):.3g}. {meaning}"
    )
    return Verdict(
        G, dims, "not_separable", route, reason, witness=W, shows_entanglement=is_entangled
    )


def _quantum_meaning(G: Matrix, dims: Dims, W: Matrix) -> tuple[bool, str]:
    """Say whether G, of norm 1, is also shown to be an entangled state."""
    not_shown = "This does not show quantum entanglement"
    if 2 * spectrum_seconds(len(G)) > seconds_left():
        return False, f"{not_shown}, which there was no time to test."
    if np.linalg.eigvalsh(G)[0] < -TOLERANCE:
        return False, f"{not_shown}: G is not positive semidefinite, so it is no state."
    # W + Wᴳ sees only the real parts of aa* and bb*, so it is nonnegative for complex a and b too.
    if _is_negative_on((W + partial_transpose(W, dims)) / 2, G):
        return True, "As a quantum state G is entangled: W + its partial transpose shows it."
    transposed = partial_transpose(G, dims)  # for the criterion of Peres and the Horodeckis
    v = np.linalg.eigh(transposed)[1][:, 0]
    if _inner(np.outer(v, v), transposed) < -TOLERANCE:
        return True, (
            "As a quantum state G is entangled: its partial transpose has a negative eigenvalue."
        )
    return False, f"{not_shown}: G may still be separable over the complex numbers."


def _is_negative_on(W: Matrix, G: Matrix) -> bool:
    """Return whether ⟨W, G⟩ < 0 beyond round-off, for norms of about 1 or less."""
    return _inner(W, G) < -ROUND_OFF * len(G)


def _inner(W: Matrix, G: Matrix) -> float:
    return float((W * G).sum(axis=0).sum())
