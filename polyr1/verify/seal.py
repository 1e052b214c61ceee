"""What makes evidence: only the functions of this package can create it.

Each kind of evidence is a frozen class whose constructor asks for `SEAL`. No other package imports
that, which `tests/test_layers.py` checks, and `dataclasses.replace` cannot supply it. So whoever
holds a piece of evidence knows that its check has passed.
"""

from dataclasses import InitVar, dataclass
from typing import Literal

SEAL = object()


@dataclass(frozen=True, eq=False)
class Verified:
    """The base of all evidence."""

    seal: InitVar[object]

    def __bool__(self) -> Literal[True]:
        return True

    def __post_init__(self, seal: object) -> None:
        if seal is not SEAL:
            raise TypeError(f"only polyr1.verify can create a {type(self).__name__}")
