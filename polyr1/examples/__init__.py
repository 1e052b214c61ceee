"""Named problems and seeded generators.

Read `tensors.py` first.
"""

from polyr1.examples.data import airline, picture, sales
from polyr1.examples.matrices import (
    chessboard,
    horodecki,
    horodecki_alpha,
    isotropic,
    random_mixture,
    tiles,
    werner,
)
from polyr1.examples.tensors import (
    Instance,
    choi,
    random_instance,
    rank_one,
    sin_cos_sin,
    singular_corner,
    singular_minimizers,
    two_completions,
)

__all__ = [
    "Instance",
    "airline",
    "chessboard",
    "choi",
    "horodecki",
    "horodecki_alpha",
    "isotropic",
    "picture",
    "random_instance",
    "random_mixture",
    "rank_one",
    "sales",
    "sin_cos_sin",
    "singular_corner",
    "singular_minimizers",
    "tiles",
    "two_completions",
    "werner",
]
