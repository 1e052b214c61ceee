"""The tree of branch and bound (Land and Doig, 1960), which is searched lowest bound first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from typing import Any, Generic, TypeVar

from polyr1.exact.identity import Split

Part = TypeVar("Part")
Path = tuple[int, ...]  # the case, 0 or 1, that was taken at each split from the root down
Splits = dict[Path, Split]


@dataclass(frozen=True, order=True)
class Node(Generic[Part]):
    """A part of the feasible set, and a lower bound on f there."""

    bound: Any
    number: int
    part: Part = field(compare=False)
    path: Path = field(compare=False)


class Tree(Generic[Part]):
    """Open parts, and the least bound of the closed ones. Together they cover the root."""

    def __init__(self, bound: Any, root: Part) -> None:
        self.open, self.count = [Node(bound, 0, root, ())], 1
        self.closed: Any = math.inf

    @property
    def lowest(self) -> Node[Part]:
        return self.open[0]

    @property
    def least(self) -> Any:
        """The least bound of any part."""
        return min(self.closed, self.lowest.bound) if self.open else self.closed

    def _close(self, bound: Any) -> None:
        """Split the lowest node no further. It keeps its own bound if that is the better."""
        self.closed = min(self.closed, max(bound, heappop(self.open).bound))

    def _branch(self, parts: Sequence[tuple[Any, Part]]) -> None:
        """Replace the lowest node by parts that cover it, each with its bound."""
        parent = self.lowest
        for case, (bound, part) in enumerate(parts):
            self.count += 1
            path = (*parent.path, case) if len(parts) > 1 else parent.path
            heappush(self.open, Node(max(bound, parent.bound), self.count, part, path))
        heappop(self.open)  # the parent, which covers its parts if an interrupt comes before this
