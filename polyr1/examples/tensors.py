"""The examples of Nie, Tang and Zhou, and random instances like theirs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import sympy

from polyr1.errors import InputError
from polyr1.support.arrays import Array, Vector, norm, one_of, positive_number, whole_number
from polyr1.support.display import Report, Rows, shape_text
from polyr1.support.resources import require_memory
from polyr1.tensor.data.factors import outer_at
from polyr1.tensor.data.indices import checked_shape
from polyr1.tensor.data.partial import PartialTensor


def _from_paper(entries: Mapping[int, Any]) -> PartialTensor:
    """Read the paper's notation, in which 341 is the entry (2, 3, 0)."""
    return PartialTensor.from_dict(
        {tuple(int(digit) - 1 for digit in str(key)): value for key, value in entries.items()}
    )


def rank_one() -> PartialTensor:
    """Return a 3×4×3 tensor for which G[y*] has rank 1. A₃₄₁ is 40.20, misprinted as 40.11."""
    return _from_paper({
        111: 20.06, 211: 40.02, 311: 20.15, 121: -10.01, 321: -10.03, 131: 40.35, 341: 40.2,
        212: 40.08, 312: 20.04, 112: 20.14, 122: -10.09, 322: -10.03, 222: -20.12, 142: 40.0,
        242: 80.57, 113: 30.03, 313: 30.18, 133: 60.41, 233: 121.13, 333: 60.52,
    })  # fmt: skip


def singular_minimizers() -> PartialTensor:
    """Return a 3×3×4 tensor with only singular minimizers. A₃₂₁ is 6.04, misprinted as 6.02."""
    return _from_paper({
        311: 3.03, 321: 6.04, 131: 3.02, 212: 1.52, 112: 0.76, 313: 0.76, 323: 1.53,
        123: 0.51, 233: 1.52, 333: 2.26, 134: 3.76,
    })  # fmt: skip


def two_completions() -> PartialTensor:
    """Return a 3×3×3 tensor with two exact completions."""
    return _from_paper({
        131: 4, 133: 4, 213: 1, 112: 4, 232: 16, 122: 4, 312: 2,
        211: 1, 322: 2, 333: 2, 331: 2, 221: 1, 223: 1,
    })  # fmt: skip


def choi() -> PartialTensor:
    """Return a 3×3×7 tensor whose f is ‖a⊗b‖² plus Choi's form, so that p* < f*."""
    root = sympy.sqrt(3)
    return _from_paper({
        111: 1, 221: 1, 331: 1, 115: 1, 116: 1, 117: 1, 122: 0,
        233: 0, 314: 0, 135: 0, 216: 0, 327: 0, 112: root, 113: root,
        114: root,
    })  # fmt: skip


def singular_corner() -> PartialTensor:
    """Return a 3×3×3 tensor seen only on [2]×[2]×[3], for which a = b = e₃ minimizes f."""
    corner = product(range(2), range(2), range(3))
    return PartialTensor.from_dict(dict.fromkeys(corner, 1 + 1e-6), (3, 3, 3))


def sin_cos_sin(
    noise: float = 1e-4, seed: int = 0, *, side: int = 10, modulus: int = 3
) -> PartialTensor:
    """Return sin(i)cos(j)sin(k) on [10]³ where 3 divides i + j + k, with the paper's noise.

    `side` and `modulus` replace the 10 and the 3.
    """
    side, modulus = whole_number(side, "side"), whole_number(modulus, "modulus")
    require_memory(side**3 * (16 + 100 // modulus), f"a tensor of side {side:,}", "lower the side")
    indices = np.argwhere(sum(np.ogrid[1 : side + 1, 1 : side + 1, 1 : side + 1]) % modulus == 0)
    i, j, k = indices.T + 1
    disturbance = 1 + noise * np.random.default_rng(seed).random(len(indices))
    return PartialTensor(indices, np.sin(i) * np.cos(j) * np.sin(k) * disturbance)


@dataclass(frozen=True, eq=False, repr=False)
class Instance(Report):
    """A random problem and its truth: the observed `tensor`, the true `factors`, the `noise`."""

    tensor: PartialTensor
    factors: Sequence[Vector]
    noise: Vector

    @property
    def noise_norm(self) -> float:
        """The error of the true tensor, which a least-squares fit must not exceed."""
        return norm(self.noise)

    def distance(self, factors: Sequence[Vector]) -> float:
        """Return the paper's err-nf: the relative distance from a rank-1 tensor to the truth."""
        along, across = 1.0, 0.0  # the component along the truth, and the orthogonal norm squared
        for mine, true in zip(factors, self.factors):
            share = float(mine @ true / (true @ true))
            rest = (norm(mine - share * true) / norm(true)) ** 2
            along, across = along * share, across * (share**2 + rest) + along**2 * rest
        return math.sqrt((along - 1) ** 2 + across)

    def _headline(self) -> str:
        return f"Random rank-1 instance of shape {shape_text(self.tensor.shape)}"

    def _rows(self) -> Rows:
        return [("entries", f"{len(self.tensor):,}"), ("noise", f"norm {self.noise_norm:.4g}")]


def random_instance(
    shape: Sequence[int],
    density: float | None = None,
    noise: float = 1e-3,
    *,
    entries: int | None = None,
    generator: str = "uniform",
    seed: int = 0,
) -> Instance:
    """Draw a noisy rank-1 tensor with Gaussian factors, given a density or a number of entries.

    `"uniform"` observes exactly that share of the entries, and adds Gaussian noise of deviation
    `noise`. `"paper"` follows the authors' scripts: all factors but the last have norm 1, each
    entry is kept with probability 1 - (1 - density)³ and multiplied by 1 + noise·U[0, 1].

    >>> len(random_instance((10, 10, 10), 0.25).tensor)
    250
    """
    is_paper = one_of(generator, "generator", ("uniform", "paper")) == "paper"
    sizes = checked_shape(shape, len(shape))
    total = math.prod(sizes)
    if (density is None) == (entries is None):
        raise InputError("give either density or entries")
    if density is not None and positive_number(density, "density") > 1:
        raise InputError(f"density must be at most 1, not {density}")
    rng = np.random.default_rng(seed)
    factors = [rng.normal(size=n) for n in sizes]
    if density is None:
        count = whole_number(entries, "entries")
    elif is_paper:
        count = int(rng.binomial(total, 1 - (1 - density) ** 3))
    else:
        count = math.ceil(round(total * density, 6))
    if not count <= total < 2**63:
        raise InputError(f"cannot draw {count:,} of the {total:,} entries of shape {sizes}")
    indices: Array = np.transpose(np.unravel_index(rng.choice(total, count, replace=False), sizes))
    if is_paper:
        factors = [factor / norm(factor) for factor in factors[:-1]] + factors[-1:]
    truth = outer_at(factors, indices)
    errors = noise * (truth * rng.random(count) if is_paper else rng.normal(size=count))
    return Instance(PartialTensor(indices, truth + errors, sizes), factors, errors)
