"""Branch and bound on the values of the observed entries.

The bounds by minors and by logarithms take turns, and each tightens the box that the other uses.
If a gap remains, the interval of one entry is split.

This file only chooses what to try. Every number that it records comes from a `verified_bound`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import Array, Vector
from polyr1.support.resources import checkpoint
from polyr1.tensor.bounds import by_minors
from polyr1.tensor.bounds.box import MAX_PENALTY, BoxBound, EntryBox
from polyr1.tensor.bounds.by_logarithms import LogarithmStep, by_logarithms
from polyr1.tensor.bounds.by_minors import MinorStep
from polyr1.tensor.bounds.multipliers import Lagrangian, observed_minors
from polyr1.tensor.data.pattern import Pattern

CLOSED = 1 - 1.5e-6  # of the ceiling; the errors, its square roots, then agree to 1e-6


class SignStep:
    """The step that fixes every sign that follows from the known ones."""


Step = MinorStep | LogarithmStep | SignStep


@dataclass(eq=False)
class BoundNode:
    """A node of the search tree: the rivals in a box, and the steps that narrowed it."""

    box: EntryBox
    shown: float = 0.0
    steps: list[Step] = field(default_factory=list)
    bounds: list[float] = field(default_factory=list)  # what was shown after each step
    split: tuple[int, float] | None = None
    parts: tuple[BoundNode, ...] = ()

    @property
    def bound(self) -> float:
        """No rank-1 tensor in the region has a smaller squared error."""
        if self.parts:
            return min(part.bound for part in self.parts)
        return self.box.ceiling if self.box.is_empty else min(self.shown, self.box.ceiling)

    @property
    def gap(self) -> float:
        return self.box.ceiling - self.bound

    @property
    def is_closed(self) -> bool:
        return self.bound >= CLOSED * self.box.ceiling

    def add(self, step: Step, finding: BoxBound) -> None:
        """Record a step, with what it showed from this region's box."""
        self.steps.append(step)
        self.box, self.shown = finding.box, max(self.shown, finding.bound)
        self.bounds.append(self.bound)

    def divide(self, entry: int, point: float) -> None:
        self.split = entry, point
        self.parts = tuple(BoundNode(box, self.shown) for box in self.box.halves(entry, point))

    def walk(self) -> Iterator[BoundNode]:
        """Yield this region, all of its first part, and then all of its second."""
        yield self
        for part in self.parts:
            yield from part.walk()


PROGRESS = 0.03  # of the gap: a step that gains less has stalled
MAX_ROUNDS = 12
FEW_ENTRIES, MANY_ENTRIES = 100, 200_000
MAX_BRANCHING_ENTRIES, MAX_SUSPECTS = 500, 24
MAX_SPLITS, PATIENCE = 40, 10


class BoundSearch:
    """The search around the factors u of a fit, whose squared error is the ceiling."""

    def __init__(self, pattern: Pattern, u: Vector) -> None:
        self.pattern, self.u, self.x = pattern, u, pattern.fitted(u)
        self.box = EntryBox.around(pattern, float(pattern.weights @ (pattern.values - self.x) ** 2))
        self.no_penalties = np.zeros(len(self.x))

    def run(self, solver: Solver | None = None) -> BoundNode:
        """Return the root of the search tree, which records every step of the proof."""
        if len(self.x) <= FEW_ENTRIES:  # the minors alone are the evidence easiest to check
            self.use_minors(plain := BoundNode(self.box))
            if plain.is_closed:
                return plain
        last = self.use_logarithms(root := BoundNode(self.box))
        if self.use_minors(root, solver):
            last = self.use_logarithms(root)
        if last and len(self.x) <= MAX_BRANCHING_ENTRIES:
            self.branch(root, last)
        return root

    # ---- The minors ----

    @cached_property
    def minors(self) -> Array:
        return observed_minors(self.pattern)

    def use_minors(self, region: BoundNode, solver: Solver | None = None) -> bool:
        """Add the steps with the narrowest box and the highest bound; return whether they help."""
        if region.is_closed or not len(self.minors):
            return False
        lagrangian = Lagrangian(self.pattern, self.minors, self.x)
        found = self._verified(region.box, lagrangian.steps())
        if solver and not any(self._closes(finding) for _, finding in found):
            found += self._verified(region.box, lagrangian.solved_steps(solver))
        if not found:
            return False
        highest = max(found, key=lambda pair: pair[1].bound)
        narrowest = min(found, key=lambda pair: (self.box.ceiling - pair[1].bound) / pair[0].margin)
        is_enough = narrowest is highest or self._closes(highest[1])
        chosen = [highest] if is_enough else [narrowest, highest]
        return sum(self._offer(region, step, finding) for step, finding in chosen) > 0

    def _verified(
        self, box: EntryBox, steps: Iterable[MinorStep]
    ) -> list[tuple[MinorStep, BoxBound]]:
        found = []
        for step in steps:
            checkpoint()
            if finding := by_minors.verified_bound(self.pattern, box, step):
                found.append((step, finding))
                if self._closes(finding):
                    break
        return found

    # ---- The logarithms ----

    def use_logarithms(self, region: BoundNode) -> LogarithmStep | None:
        """Bound by logarithms again and again while the box shrinks, and return the last step."""
        penalties, stalls, step = self.no_penalties, 0, None
        for _ in range(int(np.clip(5 * MANY_ENTRIES // len(penalties), 2, MAX_ROUNDS))):
            checkpoint()
            is_costly = len(penalties) > MANY_ENTRIES and (region.box.least > 0).mean() < 0.99
            if is_costly or stalls > 1 or self._use_signs(region).is_closed:
                break
            gap = region.gap
            step, finding = by_logarithms(self.pattern, region.box, self.u, penalties)
            is_useful = self._offer(region, step, finding)
            stalls = 0 if region.gap < (1 - PROGRESS) * gap else stalls + 1
            penalties = self._raised(region.box, step)
            if not (is_useful or penalties.any()):
                break
        return step

    def _raised(self, box: EntryBox, step: LogarithmStep) -> Vector:
        """Return penalties that push the entries of the step's fit back into the box."""
        w, kept, penalties = self.pattern.weights, step.kept, self.no_penalties.copy()
        signs = np.where(box.signs == 0, np.sign(box.low + box.high), box.signs)
        x = signs * self.pattern.fitted(step.factors)
        overshoot = np.abs(2 * x - box.low - box.high) / (box.high - box.low)
        penalties[kept] = ((w + step.penalties) * np.minimum(overshoot**1.5, 30) - w)[kept]
        return np.clip(np.nan_to_num(penalties), 0, MAX_PENALTY * w)

    def _use_signs(self, region: BoundNode) -> BoundNode:
        """Add the implied signs, unless they cannot differ from those of the data."""
        signs, v = region.box.signs, self.pattern.values
        is_plain = (self.x * v >= 0).all() and (signs * self.x >= 0).all()
        if not (region.is_closed or is_plain):
            box = region.box.with_implied_signs(self.pattern)
            if box.is_empty or (box.signs != signs).any():
                region.add(SignStep(), BoxBound(0.0, box))
        return region

    def _offer(self, region: BoundNode, step: Step, finding: BoxBound) -> bool:
        """Add the step if it raises the bound or narrows the box enough to be worth checking."""
        old, new = region.box, finding.box
        new = old.within(new.low, new.high, new.least)
        is_narrower = new.is_empty or (new.least * old.most > 1.05 * old.least * new.most).any()
        is_higher = self._closes(finding) or finding.bound > region.shown + 1e-4 * region.gap
        if is_narrower or is_higher:
            region.add(step, BoxBound(finding.bound, new))
        return bool(is_narrower or is_higher)

    def _closes(self, finding: BoxBound) -> bool:
        return finding.bound >= CLOSED * self.box.ceiling

    # ---- Branching ----

    def branch(self, root: BoundNode, last: LogarithmStep) -> None:
        """Split the region with the lowest bound again and again, if few entries cause the gap."""
        if (
            root.is_closed
            or np.count_nonzero(self._branching_scores(root.box, last)) > MAX_SUSPECTS
        ):
            return
        leaves, gaps = {root: last}, []
        for _ in range(MAX_SPLITS):
            region = min(leaves, key=lambda leaf: leaf.bound)
            gaps.append(region.gap)
            is_stuck = len(gaps) > PATIENCE and gaps[-1] > (1 - PROGRESS) * gaps[-PATIENCE]
            if region.is_closed or is_stuck:
                return
            last = leaves.pop(region)
            if not (scores := self._branching_scores(region.box, last)).any():
                return
            entry = int(np.argmax(scores))
            region.divide(entry, self._cut(region.box, entry))
            for part in region.parts:
                self._propagate(part, entry)
                leaves[part] = self.use_logarithms(part) or last

    def _branching_scores(self, box: EntryBox, last: LogarithmStep) -> Vector:
        """Estimate each entry's share of the gap, from being dropped, unsigned or penalized."""
        v, x, width = self.pattern.values, self.x, box.most - box.least
        scores = self.pattern.weights * np.abs(v - x) * width**2 / box.most
        is_counted = np.isin(np.arange(len(x)), last.kept) & ((box.signs != 0) | (x * v >= 0))
        scores = np.where(is_counted, last.penalties * (box.high - box.low) ** 2 / 12, scores)
        return np.where(scores > 1e-7 * box.ceiling, scores, 0)

    def _cut(self, box: EntryBox, entry: int) -> float:
        """Return a point that fixes the entry's sign, keeps it from 0, or halves its interval."""
        low, high, x = float(box.low[entry]), float(box.high[entry]), float(self.x[entry])
        is_open, room = low < 0 < high, (high - low) / 20
        is_crossed = is_open and x * self.pattern.values[entry] < 0
        if box.least[entry] == 0 and not is_crossed and low + room < x / 2 < high - room:
            return x / 2
        return 0.0 if is_open else (low + high) / 2

    def _propagate(self, region: BoundNode, entry: int) -> None:
        """Narrow the entries that depend on the one just split, by a steep penalty on it."""
        if self._use_signs(region).is_closed:
            return
        box, penalties = region.box, self.no_penalties.copy()
        steep = 8 * region.gap / (box.high[entry] - box.low[entry]) ** 2
        steep += box.distance_penalties(self.pattern)[entry]
        penalties[entry] = min(steep, MAX_PENALTY * self.pattern.weights[entry])
        self._offer(region, *by_logarithms(self.pattern, box, self.u, penalties))
