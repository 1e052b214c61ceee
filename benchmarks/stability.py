"""Attempts to break `constant`, `radius` and `recovery_bound`, with noise aimed to do most harm.

    python -m benchmarks.stability [instances of each family]

The minimizer, its tightness and the farthest tensor are computed here, without polyr1. Each ratio
says by what factor a claim errs on the safe side, so a ratio below 1 would be a violation.
"""

import sys
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import cvxopt
import numpy as np
from scipy import linalg, optimize

from benchmarks.timing import header, row
from polyr1 import CompletionModel, PartialTensor, complete

FAMILIES = "full", "sparse", "weights and repeats", "zeros in the factors", "regular pattern"


def unit(v):
    return v / np.linalg.norm(v)


@dataclass
class Case:
    """A rank-1 tensor, and where it is observed. Data and noise are multiplied by √weight."""

    indices: np.ndarray
    weights: np.ndarray
    factors: list

    @classmethod
    def drawn(cls, family, rng):
        regular = family == "regular pattern"
        shape = (*rng.integers(4, 6, 2), 6) if regular else rng.integers(2, 5, 3)
        indices = np.argwhere(np.ones(shape))
        if regular:
            indices = indices[indices.sum(axis=1) % 3 == 0]
        elif family != "full":
            indices = indices[rng.random(len(indices)) < rng.uniform(0.6, 0.95)]
        factors = [rng.choice([-1, 1], n) * rng.lognormal(0, rng.uniform(0, 1), n) for n in shape]
        weights = np.ones(len(indices))
        if family == "weights and repeats":
            indices = np.vstack([indices, rng.permutation(indices)[:4]])
            weights = rng.lognormal(rng.normal(0, 3), 1, len(indices))
        if family == "zeros in the factors":
            for v in factors:
                v[1:] *= rng.random(len(v) - 1) < 0.7
        if len(np.unique(indices[:, 2])) == len(indices):  # no two entries share a slice
            return cls.drawn(family, rng)
        return cls(indices, weights, [unit(factors[0]), unit(factors[1]), factors[2]])

    @property
    def shape(self):
        return tuple(map(len, self.factors))

    def sample(self, factors):
        a, b, c = (v[index] for v, index in zip(factors, self.indices.T))
        return np.sqrt(self.weights) * a * b * c

    def tensor(self, data):
        return PartialTensor(self.indices, data / np.sqrt(self.weights), self.shape, self.weights)

    @cached_property
    def minors(self):
        """The array whose product with data is the matrix L of the minors, in x = a⊗b."""
        i, j, k = self.indices.T
        s, t = np.array([(s, t) for s, t in combinations(range(len(k)), 2) if k[s] == k[t]]).T
        L = np.zeros((len(s), self.shape[0] * self.shape[1], len(k)))
        for one, other, sign in (s, t, 1), (t, s, -1):
            columns = i[other] * self.shape[1] + j[other]
            L[np.arange(len(s)), columns, one] = sign * np.sqrt(self.weights[other])
        return L

    def minimizer(self, data):
        """Return B and the best pair, by alternating from the truth and from each coordinate."""
        L, (p, q, _) = self.minors @ data, self.shape
        B = L.T @ L
        T, b = B.reshape(p, q, p, q), np.vstack([self.factors[1], np.eye(q)])
        for _ in range(300):
            a = np.linalg.eigh(np.einsum("ijkl,sj,sl->sik", T, b, b))[1][:, :, 0]
            values, vectors = np.linalg.eigh(np.einsum("ijkl,si,sk->sjl", T, a, a))
            best, previous, b = values[:, 0].argmin(), b, vectors[:, :, 0]
            if np.abs(np.abs(b[best]) - np.abs(previous[best])).max() < 1e-10:
                break
        return B, a[best], b[best]

    def error(self, noise):
        x = np.kron(*self.minimizer(self.sample(self.factors) + noise)[1:])
        return min(np.linalg.norm(x - sign * np.kron(*self.factors[:2])) for sign in (1, -1))

    def directions(self):
        """Return the noise that moves the minimizer fastest, and that which lowers σ₂ fastest."""
        (a, b, _), L = self.factors, self.minors @ self.sample(self.factors)
        tangents = np.hstack([np.kron(linalg.null_space([a]), b[:, None]),
                              np.kron(a[:, None], linalg.null_space([b]))])  # fmt: skip
        linearized = np.linalg.pinv(L @ tangents) @ (np.kron(a, b) @ self.minors)
        spectrum, vectors = np.linalg.eigh(L.T @ L)
        u = vectors[:, np.argmax(spectrum > 1e-10 * spectrum[-1])]
        return np.linalg.svd(linearized)[2][0], -unit((L @ u) @ (u @ self.minors))

    def is_tight(self, noise):
        """Whether p* = f* with rank 1: by an explicit dual solution, or else by CVXOPT."""
        B, a, b = self.minimizer(self.sample(self.factors) + noise)
        B, x, (p, q, _) = B / (np.abs(B).max() or 1), np.kron(a, b), self.shape
        S = B - x @ B @ x * np.eye(p * q)
        M = np.outer(S @ x, x) + np.outer(x, S @ x)
        spectrum = np.linalg.eigvalsh(S - M + M.reshape(p, q, p, q).swapaxes(1, 3).reshape(M.shape))
        if spectrum[0] > -1e-13 and spectrum[1] > 1e-11:
            return True
        terms = [np.eye(p * q), *(np.kron(U, V) for U in skew_basis(p) for V in skew_basis(q))]
        answer = cvxopt.solvers.sdp(
            cvxopt.matrix(-np.eye(len(terms))[0]),
            Gs=[cvxopt.matrix(np.reshape(terms, (len(terms), -1)).T)],
            hs=[cvxopt.matrix(B)],
            options={"show_progress": False, "abstol": 1e-8},
        )
        return x @ B @ x - answer["x"][0] < 1e-6 and x @ np.array(answer["zs"][0]) @ x > 0.99


def skew_basis(n):
    return [np.outer(u, v) - np.outer(v, u) for u, v in combinations(np.eye(n), 2)]


def worst_gain(case, radius, rng, steps=12):
    """Return the largest error/‖noise‖ found, over all sizes and then by random ascent."""
    size, (fastest, weakest) = np.linalg.norm(case.sample(case.factors)), case.directions()
    noises = [t * fastest for t in (radius / 10, radius, -radius, size / 4, size)]
    noises += [size * (t * weakest + 0.1 * fastest) for t in (0.3, 0.7, 1)]

    def gain(noise):
        return case.error(noise) / np.linalg.norm(noise)

    best, noise = max(((gain(noise), noise) for noise in noises), key=lambda pair: pair[0])
    for _ in range(steps):
        trial = noise + 0.3 * np.linalg.norm(noise) * unit(rng.normal(size=len(noise)))
        if (value := gain(trial)) > best:
            best, noise = value, trial
    return best


def least_loss(case, radius, rng):
    """Return the norm of a noise that leaves no tight relaxation of rank 1.

    One is known: if all slices that observe the fiber (i, j) vanish, then (eᵢ, eⱼ) is a second
    zero of f. Just inside the radius, that noise is tried along with the two aimed directions.
    """
    (i, j, k), (a, b, _), clean = case.indices.T, case.factors, case.sample(case.factors)
    fibers = np.argwhere(np.abs(np.outer(a, b)) < 1 - 1e-9)
    noises = [-clean * np.isin(k, k[(i == p) & (j == q)]) for p, q in fibers]
    known, (fastest, weakest) = min(noises, key=np.linalg.norm), case.directions()
    aimed = [unit(known), weakest, fastest, -fastest]
    aimed += [unit(v + 0.5 * unit(rng.normal(size=len(v)))) for v in aimed]
    if all(case.is_tight(0.999 * radius * direction) for direction in aimed):
        return np.linalg.norm(known)
    return 0.999 * radius


def farthest(case, data, fit, noise, rng):
    """Return the largest distance found from the fit to a rank-1 tensor within the noise."""
    cuts, center = np.cumsum(case.shape)[:2], np.einsum("i,j,k", *fit)
    size = np.linalg.norm(center)

    def linearized(z):
        """Return the tensor's offset from the fit, its residuals, and the Jacobian of each."""
        a, b, c = np.split(z, cuts)
        A, B, C = np.split(np.eye(len(z)), cuts)
        J = np.einsum("is,j,k->ijks", A, b, c) + np.einsum("i,js,k->ijks", a, B, c)
        J = size * (J + np.einsum("i,j,ks->ijks", a, b, C))
        offset = size * np.einsum("i,j,k", a, b, c) - center
        seen = np.sqrt(case.weights)[:, None] * J[tuple(case.indices.T)]
        return offset.ravel(), size * case.sample([a, b, c]) - data, J.reshape(-1, len(z)), seen

    def lengths(z):
        return [np.linalg.norm(v) for v in linearized(z)[:2]]

    truth = np.concatenate([*case.factors[:2], case.factors[2] / size])
    inside = optimize.least_squares(lambda z: linearized(z)[1], truth, lambda z: linearized(z)[3]).x
    J, seen = linearized(inside)[2:]
    steps = np.linalg.pinv(seen, 1e-9)
    worst = noise * steps @ np.linalg.svd(J @ steps)[2][0]
    best = lengths(truth)[0]
    for start in worst, -worst, noise * steps @ unit(rng.normal(size=len(data))):
        reach, scale = np.linalg.norm(start), np.linalg.norm(J @ start) ** 2

        def objective(y, reach=reach, scale=scale):
            offset, _, J, _ = linearized(inside + reach * y)
            return -offset @ offset / scale, -2 * reach * offset @ J / scale

        def room(y, reach=reach):
            _, residuals, _, seen = linearized(inside + reach * y)
            shares = residuals / noise
            return 0.9999 - shares @ shares, -2 * reach / noise * shares @ seen

        limit = {"type": "ineq", "fun": lambda y: room(y)[0], "jac": lambda y: room(y)[1]}
        y = optimize.minimize(
            objective, start / reach / 2, jac=True, constraints=limit, options={"maxiter": 20}
        ).x
        distance, error = lengths(inside + reach * y)
        best = max(best, distance) if error <= noise else best
    return best


def attack(family, seed):
    """Return the three ratios for one instance. Each is NaN where polyr1 claims nothing."""
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    case, ratios = Case.drawn(family, rng), np.full(3, np.nan)
    clean = case.sample(case.factors)
    z = CompletionModel(case.tensor(clean)).stability(*case.factors)
    if z.radius:
        ratios[0] = z.constant / worst_gain(case, z.radius, rng)
        ratios[1] = least_loss(case, z.radius, rng) / z.radius
    direction = case.directions()[0] if z.radius and seed % 2 else unit(rng.normal(size=len(clean)))
    noise = np.linalg.norm(clean) * 10 ** rng.uniform(-4, -1)
    data = clean + noise * rng.uniform(0, 1) * direction
    c = complete(case.tensor(data), "relaxation" if seed % 3 else "auto")
    if (bound := c.recovery_bound(noise)) < np.inf:
        ratios[2] = bound / farthest(case, data, c.factors, noise, rng)
    return ratios


def summary(ratios):
    found = ratios[~np.isnan(ratios)]
    return f"{len(found)}: {found.min(initial=np.inf):.3g}, {np.median(found):.3g}"


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 600
    names = (f"{name} (claims: least, median)" for name in ("constant", "radius", "recovery_bound"))
    header("Family", "Instances", *names, "Violations")
    for family in FAMILIES:
        seeds = range(count // 6 if family == "regular pattern" else count)
        ratios = np.array([attack(family, seed) for seed in seeds])
        row(family, len(ratios), *map(summary, ratios.T), int((ratios < 1).sum()))
