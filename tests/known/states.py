"""Quantum states that are separable or entangled by construction, and their grader."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import unitary_group

import polyr1
from polyr1 import examples
from tests.known import examiner
from tests.known.grader import Grade


@dataclass(frozen=True)
class State:
    G: np.ndarray
    dims: tuple
    is_separable: bool

    def __str__(self):
        return f"{self.G}\ndims {self.dims}, {'separable' if self.is_separable else 'entangled'}"


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def disguised(rng, G, dims, is_separable):
    """Pad each side, apply local unitaries and filters, swap the sides and change the unit."""
    stretch, maps = rng.choice([1, 1, 3, 10]), []
    for n in dims:
        U, V = (unitary_group.rvs(k, random_state=rng) for k in (n + (rng.random() < 0.2), n))
        maps.append(U[:, :n] * stretch ** rng.random(n) @ V)
    K, (p, q) = np.kron(*maps), map(len, maps)
    G = K @ np.array(G, dtype=complex) @ K.conj().T * 10.0 ** rng.choice([0, 0, -250, -9, 9, 250])
    if rng.random() < 0.5:
        return State(G, (p, q), is_separable)
    return State(G.reshape(p, q, p, q).transpose(1, 0, 3, 2).reshape(G.shape), (q, p), is_separable)


def offset(rng):
    """How far a state lies outside its threshold. Half of them lie inside."""
    return rng.choice([-1, 1]) * rng.choice([0.05, 0.02, 1e-3])


def werner_state(rng):
    n, step = rng.integers(2, 5), offset(rng)
    return disguised(rng, examples.werner(n, 1 / n + step), (n, n), step < 0)


def isotropic_state(rng):
    n, step = rng.integers(2, 5), offset(rng)
    return disguised(rng, examples.isotropic(n, 1 / n + step), (n, n), step < 0)


def horodecki_state(rng):
    a, dims = (
        rng.choice([0, 0.02, 0.98, 1, *rng.uniform(0.02, 0.98, 3)]),
        [(3, 3), (2, 4)][rng.integers(2)],
    )
    return disguised(rng, examples.horodecki(a, dims), dims, a in (0, 1))


def alpha_state(rng):
    alpha = rng.choice([3, 3, 4]) + offset(rng)
    return disguised(rng, examples.horodecki_alpha(alpha), (3, 3), alpha < 3)


def tiles_state(rng):
    """Noise of 0.1 still fails realignment, and 0.9 lies in the ball of Gurvits and Barnum."""
    noise = rng.choice([0, 0.05, 0.1, 0.9])
    G = (1 - noise) * np.array(examples.tiles(), dtype=float) + noise * np.eye(9) / 9
    return disguised(rng, G, (3, 3), noise > 0.5)


def complex_mixture(rng):
    p, q = map(int, rng.integers(2, 5, 2))
    X = [np.kron(gaussian(rng, p), gaussian(rng, q)) for _ in range(rng.integers(1, p * q + 4))]
    return disguised(rng, sum(np.outer(x, x.conj()) for x in X), (p, q), True)


def entangled_kernel(rng):
    """Add a little of a Bell state to products whose partial transposes all miss the singlet."""
    X = [np.kron(a, a.conj()) for a in gaussian(rng, rng.integers(1, 6), 2)]
    G, bell = sum(np.outer(x, x.conj()) for x in X), np.eye(2).ravel()
    return disguised(
        rng, G / np.trace(G) + rng.choice([1e-2, 1e-4]) * np.outer(bell, bell), (2, 2), False
    )


EVERY = (
    werner_state,
    isotropic_state,
    horodecki_state,
    alpha_state,
    tiles_state,
    complex_mixture,
    entangled_kernel,
)
FAMILIES = {family.__name__: family for family in EVERY}


def problem(number):
    return EVERY[number % len(EVERY)](np.random.default_rng(number))


def solve(known, time_limit=3):
    return polyr1.check_separability(known.G, known.dims, field="complex", time_limit=time_limit)


def examine(known, time_limit=3):
    return examiner.examine(known, time_limit, solve, grade)


def least_value(W, dims):
    """Minimize a form over complex unit vectors, by alternating eigenvectors from many starts."""
    T, b = W.reshape(*dims, *dims), gaussian(np.random.default_rng(0), 40, dims[1])
    for _ in range(40):
        a = np.linalg.eigh(np.einsum("ikjl,rk,rl->rij", T, b.conj(), b))[1][:, :, 0]
        values, vectors = np.linalg.eigh(np.einsum("ikjl,ri,rj->rkl", T, a.conj(), a))
        b = vectors[:, :, 0]
    return values[:, 0].min()


def grade(known, result):
    if result.status == "undecided":
        return Grade("open", result.reason)
    if (result.status == "separable") != known.is_separable:
        return Grade("false", f"it is {result.status}, by {result.route}")
    size = np.abs(known.G).max()
    G, W = known.G / size, result.witness
    if known.is_separable:
        X = np.array([np.sqrt(w / size) * np.kron(a, b) for w, a, b in result.atoms])
        holds = np.linalg.norm(X.T @ X.conj() - G) <= 1e-6 * np.linalg.norm(G)
    else:
        holds = np.array_equal(W, W.conj().T) and np.trace(W @ G).real < 0 <= least_value(
            W, known.dims
        )
        holds = holds and result.shows_entanglement and result.certify().claim == "not_separable"
    return Grade("right") if holds else Grade("false", f"the evidence of {result.route} fails")
