"""Every numbered series of problems, under one way of addressing them."""

from collections.abc import Callable
from typing import NamedTuple

from tests.known import (
    atoms,
    examiner,
    families,
    generator,
    grader,
    maps,
    mixtures,
    programs,
    relaxations,
    stated,
    stated_families,
    states,
    strict_programs,
    twins,
)


class Series(NamedTuple):
    """The families take turns. A series has no end, and the benchmark runs the first `size`."""

    size: int
    families: dict
    problem: Callable
    solve: Callable
    grade: Callable
    examine_problem: Callable

    def family_of(self, number):
        return list(self.families)[number % len(self.families)]

    def examine(self, number, time_limit=3):
        return self.examine_problem(self.problem(number), time_limit)


def _judged_by(module):
    return module.solve, module.grade, module.examine


SERIES = {
    "claims": Series(
        2000, families.FAMILIES, generator.problem, examiner.solve, grader.grade, examiner.examine
    ),
    "programs": Series(600, programs.FAMILIES, programs.program, *_judged_by(programs)),
    "stated": Series(1500, stated_families.FAMILIES, stated_families.problem, *_judged_by(stated)),
    "maps": Series(150, maps.FAMILIES, maps.problem, *_judged_by(maps)),
    "atoms": Series(200, atoms.FAMILIES, atoms.problem, *_judged_by(atoms)),
    "strict": Series(150, strict_programs.FAMILIES, strict_programs.program, *_judged_by(programs)),
    "tightness": Series(120, relaxations.FAMILIES, relaxations.problem, *_judged_by(relaxations)),
    "states": Series(210, states.FAMILIES, states.problem, *_judged_by(states)),
    "separable": Series(360, mixtures.FAMILIES, mixtures.problem, *_judged_by(mixtures)),
    "twins": Series(400, twins.FAMILIES, twins.problem, *_judged_by(twins)),
}
