"""Gram matrices for a known minimum, without an SDP solver.

If a relaxation is tight, f - min f has a Gram matrix Q ⪰ 0 with Qu = 0, where u lists the basis
monomials at any minimizer. Let P project away from those u, and write the equations for the
coefficients as 𝒜(Q) = b. We want a matrix in both of

    the cone {Q = PQP : Q ⪰ εP}    and    the plane {Q : 𝒜(Q) = b},

and reflect in each in turn (Douglas and Rachford). A step is one eigendecomposition. Two or three
digits suffice: the margin ε absorbs the rest, which is linear algebra.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from polyr1.algebra.round_off import is_definite
from polyr1.sdp.program import Program, flatten
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.resources import checkpoint

MARGIN = 1e-2  # the first ε, beside the typical eigenvalue
DECAY = 0.98  # of ε in each step, since the room that there is may be small
RETRY = 5  # steps from a correction that left the cone to the next
STRIDE = 1.7  # between 1 and 2; longer steps get inside the cone sooner
RIDGE = 1e-12  # lets dependent equalities be factored
RANK = 1e-9  # a direction that the minimizers span less than this is round-off
EXACT, SOLVED = 1e-12, 1e-9  # of b: the residual that is sought, and that is left to the check
CORRECTIONS = 15, 400  # steps of conjugate gradients: to see where they lead, and to get there


class Coefficients:
    """The equations 𝒜(Q) = b for f - γ, modulo the equalities, scaled so that 𝒜ᵀ is an isometry.

    Each basis monomial is divided by its typical size, which decides how fast the search is.
    """

    def __init__(self, program: Program, sizes: Sequence[Vector]) -> None:
        self.program = program
        self.weights = flatten([np.outer(1 / size, 1 / size) for size in sizes])
        A = sparse.diags_array(self.weights) @ program.entries
        # Each entry is one moment, so the columns are orthogonal. A moment that is in no
        # block occurs only in equalities.
        lengths = np.sqrt(A.multiply(A).sum(axis=0))
        self.scales = 1 / np.where(lengths > 0, lengths, lengths.max())
        self.A = sparse.csr_array(A * self.scales)
        self.is_free = program.rhs == 0
        E = sparse.csr_array(program.equations[self.is_free] * self.scales)
        self.norms = np.sqrt(E.multiply(E).sum(axis=1))
        self.E = sparse.csr_array(E / self.norms[:, None])
        normal = sparse.csc_matrix(self.E @ self.E.T + RIDGE * sparse.eye_array(E.shape[0]))
        self._solve = splu(normal).solve if E.shape[0] else np.copy

    def __call__(self, grams: Sequence[Matrix]) -> Vector:
        return self._reduced(self.A.T @ flatten(grams))

    def adjoint(self, y: Vector) -> list[Matrix]:
        checkpoint()
        return self.program.split(self.A @ y)

    def target(self, gamma: float) -> Vector:
        """Return b."""
        return self._reduced(self._excess(gamma))

    def dual_point(self, grams: Sequence[Matrix], gamma: float) -> tuple[list[Matrix], Vector]:
        """Return the program's own Gram matrices and multipliers."""
        free = self._multiples(self._excess(gamma) - self.A.T @ flatten(grams))
        multipliers = gamma * self.program.rhs
        multipliers[self.is_free] = free / self.norms
        blocks = self.program.split(self.weights * flatten(grams))
        return [(Q + Q.T) / 2 for Q in blocks], multipliers

    def _excess(self, gamma: float) -> Vector:
        program = self.program
        return self.scales * (program.cost - gamma * (program.equations.T @ program.rhs))

    def _reduced(self, coefficients: Vector) -> Vector:
        """Remove what multiples of the equalities can supply."""
        return coefficients - self.E.T @ self._multiples(coefficients)

    def _multiples(self, coefficients: Vector) -> Vector:
        """Fit the equalities by least squares. A second pass makes up for the ridge."""
        first = self._solve(self.E @ coefficients)
        return first + self._solve(self.E @ (coefficients - self.E.T @ first))


@dataclass(frozen=True, eq=False)
class Iterate:
    """Semidefinite Gram matrices, and whether they meet the equations."""

    grams: list[Matrix]
    is_solution: bool


class Face:
    """The Gram matrices of f - γ that vanish on the columns of one matrix for each block."""

    def __init__(self, equations: Coefficients, gamma: float, zeros: Sequence[Matrix]) -> None:
        self.equations, self.gamma, self.zeros = equations, gamma, zeros
        self.b = equations.target(gamma)
        self.size = float(np.linalg.norm(self.b)) or 1.0
        self.kernels = [_span(V) for V in zeros]
        self.P = [np.eye(len(U)) - U @ U.T for U in self.kernels]
        self.margin = MARGIN * self.size / np.sqrt(sum(map(len, self.P)))

    def iterates(self) -> Iterator[Iterate]:
        """Yield the points of the cone, without end. They approach the plane if the two meet."""
        X, due = self.equations.adjoint(self.b), 0
        for step in count():
            floors = [self.margin * DECAY**step * P for P in self.P]
            cone = [F + _positive_part(S - F) for S, F in zip(self._inside(X), floors)]
            if step >= due and self._is_interior(self._inside(self._on_plane(cone, self.b))):
                due = step + RETRY
                if grams := self._completed(cone):
                    yield Iterate(grams, True)
            yield Iterate(cone, False)
            plane = self._on_plane([2 * Q - S for Q, S in zip(cone, X)], self.b)
            X = [S + STRIDE * (R - Q) for S, R, Q in zip(X, plane, cone)]

    def residual(self, grams: list[Matrix]) -> Vector:
        return self.b - self.equations(grams)

    def separating_moments(self, grams: list[Matrix]) -> Vector:
        """Return the moments of a functional that nearly separates the cone from the plane.

        They are nonnegative on the cone and low on f, so they lean toward better points.
        """
        blocks = self._inside(self.equations.adjoint(-self.residual(grams)))
        return self.equations.scales * self.equations([*map(_positive_part, blocks)])

    def lifted(self, grams: list[Matrix], drop: float) -> tuple[list[Matrix], float]:
        """Lower γ, and spend that on the kernel, so that a solution becomes definite."""
        amount, b = drop / self._mass, self.equations.target(self.gamma - drop)
        raised = [Q + amount * (U @ U.T) for Q, U in zip(grams, self.kernels)]
        return self._on_plane(
            self._corrected(raised, b, self._tangent, CORRECTIONS[-1]), b
        ), self.gamma - drop

    def shifted(self, grams: list[Matrix]) -> tuple[list[Matrix], float]:
        """Meet the equations, and add the multiple of I that makes up for it, at a lower γ.

        The polynomial of I is constant on binary points and on a sphere, so there nothing is left.
        """
        plane = self._on_plane(grams, self.b)
        shift = max(0.0, *(-np.linalg.eigvalsh(Q)[0] for Q in plane))
        return [Q + shift * np.eye(len(Q)) for Q in plane], self.gamma - shift * self._mass

    @property
    def _mass(self) -> float:
        """‖u‖² at a minimizer."""
        return float(sum(V[:, 0] @ V[:, 0] for V in self.zeros))

    def _completed(self, grams: list[Matrix]) -> list[Matrix] | None:
        """Return the nearest matrices on the face that meet the equations, if they are definite."""
        for steps in CORRECTIONS:
            grams = self._corrected(grams, self.b, self._inside, steps)
            if not self._is_interior(grams):
                return None
        return grams if np.linalg.norm(self.residual(grams)) < SOLVED * self.size else None

    def _is_interior(self, grams: list[Matrix]) -> bool:
        whole = (Q + self.size * (U @ U.T) for Q, U in zip(grams, self.kernels))
        return all(is_definite((Q + Q.T) / 2) for Q in whole)

    def _corrected(
        self,
        grams: list[Matrix],
        b: Vector,
        allowed: Callable[[list[Matrix]], list[Matrix]],
        steps: int,
    ) -> list[Matrix]:
        """Meet 𝒜(Q) = b by the least change among those allowed, by conjugate gradients."""
        equations, residual = self.equations, b - self.equations(grams)

        def normal(y: Vector) -> Vector:
            # No change on the face moves the value or the slope at a minimizer, hence the ridge.
            return equations(allowed(equations.adjoint(y))) + RIDGE * y

        operator = LinearOperator((len(b),) * 2, normal, dtype=float)
        y = cg(operator, residual, rtol=0, atol=EXACT * self.size, maxiter=steps)[0]
        return [Q + change for Q, change in zip(grams, allowed(equations.adjoint(y)))]

    def _on_plane(self, grams: list[Matrix], b: Vector) -> list[Matrix]:
        changes = self.equations.adjoint(b - self.equations(grams))
        return [Q + change for Q, change in zip(grams, changes)]

    def _inside(self, blocks: list[Matrix]) -> list[Matrix]:
        """Return PSP for each block S."""
        halves = (S - U @ (U.T @ S) for S, U in zip(blocks, self.kernels))
        return [H - (H @ U) @ U.T for H, U in zip(halves, self.kernels)]

    def _tangent(self, blocks: list[Matrix]) -> list[Matrix]:
        """Return each block without its part on the kernel alone."""
        return [S - U @ (U.T @ S @ U) @ U.T for S, U in zip(blocks, self.kernels)]


def _positive_part(S: Matrix) -> Matrix:
    values, vectors = np.linalg.eigh(S)
    root = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return root @ root.T


def _span(V: Matrix) -> Matrix:
    """Return an orthonormal basis of the columns' span."""
    U, lengths, _ = np.linalg.svd(V, full_matrices=False)
    return U[:, lengths > RANK * lengths.max(initial=0)]
