"""Sharing work among searches, by estimates of its cost and never by the clock.

A search is a generator. It yields the estimated cost of its next step, and takes that step when
it is resumed. Costs are in seconds of an ordinary core, but are computed from sizes alone. So the
same steps come in the same order on every machine, and a deadline only decides how many.
"""

import math
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass

from polyr1.support.resources import Deadline

Steps = Generator[float, None, None]

FIRST_ALLOWANCE = 0.01


@dataclass
class _Turn:
    """A search, and the allowance at which its next step is due."""

    steps: Steps
    weight: float
    cost: float = 0.0
    due: float = 0.0

    def advance(self) -> None:
        self.cost = next(self.steps, math.inf)
        self.due += self.cost / self.weight


def in_rounds(searches: Iterable[tuple[Steps, float]]) -> Steps:
    """Interleave weighted searches. In each round, each may spend its weight times an allowance.

    The allowance starts at 0, for the steps that are free, and then doubles from round to round.

    >>> def search(name, cost, count):
    ...     for _ in range(count):
    ...         yield cost
    ...         print(name, end="")
    >>> sum(in_rounds([(search("a", 2, 3), 1), (search("b", 1, 6), 1)]))
    bababbbab12.0
    """
    turns, allowance = [_Turn(*search) for search in searches], 0.0
    with ExitStack() as stack:
        for turn in turns:
            stack.enter_context(closing(turn.steps))
        while any(turn.due < math.inf for turn in turns):
            for turn in turns:
                while turn.due <= allowance:
                    yield turn.cost
                    turn.advance()
            allowance = max(2 * allowance, FIRST_ALLOWANCE)


def take_steps(
    steps: Steps, is_done: Callable[[], object], deadline: Deadline, most: float = math.inf
) -> float:
    """Take steps until the goal, the deadline or a limit on their cost. Return their cost."""
    spent = 0.0
    with closing(steps):
        for cost in steps:
            if is_done() or deadline.passed or spent + cost > most:
                break
            spent += cost
    return spent
