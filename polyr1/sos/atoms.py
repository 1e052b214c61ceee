"""The atoms that a problem on measures reports. They are proposed here, and the gate checks them.

Exact atoms stand for an irrational point by a few rational neighbors, so these are merged.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from polyr1.algebra.polynomial import ONE
from polyr1.algebra.rationals import clipped_float
from polyr1.moment.extraction import Truncations
from polyr1.sos.programs.program import Statement
from polyr1.sos.programs.relaxation import ProgramMoments
from polyr1.sos.programs.sampling import exact_point
from polyr1.sos.programs.search import Findings
from polyr1.support.arrays import Vector
from polyr1.verify.farkas import Cut
from polyr1.verify.programs import verified_atoms

Weighted = tuple[float, Vector]  # a weight, and a point in scaled variables

REACHES = 5e-3, 5e-4, 5e-5, 0  # merging atoms this close moves the moments by about its square
FARTHEST = 10  # reaches, for an atom so light that merging it moves them no more than that
SLIGHT = 1e-6  # an atom is left out if it has a smaller share than this of every moment


def reported_atoms(findings: Findings) -> Sequence[Cut]:
    """Return the fewest atoms that the gate accepts for the optimum, or else for the bound."""
    evidence, moments = findings.evidence, findings.moments
    program, tol, best, farkas = evidence.program, evidence.tol, evidence.best, evidence.lower
    if evidence.status == "optimal" and farkas and findings.joint:
        for reach in REACHES:
            merged = _merged_cuts(farkas.cuts, findings.joint.program.statements, reach)
            if shown := verified_atoms(program, [*merged], farkas.bound, tol):
                return shown.atoms
        return farkas.cuts
    if evidence.status == "bound" and best and moments and not moments.joint.plan.denominator.power:
        shown = verified_atoms(program, [*_flat_atoms(moments)], best.value, tol)
        return shown.atoms if shown else []
    return []


def _merged_cuts(
    cuts: Sequence[Cut], statements: Sequence[Statement], reach: float
) -> Iterator[Cut]:
    for k, s in enumerate(statements):
        own = sorted((cut for cut in cuts if cut.requirement == k), key=lambda cut: -cut.weight)
        if not s.count or not own:
            yield from own
            continue
        places = ([*map(clipped_float, s.scaled.scaling.exact_z(cut.x))] for cut in own)
        atoms = [(clipped_float(cut.weight), np.array(z)) for cut, z in zip(own, places)]
        for group in _groups(atoms, reach, s.p.support.degree):
            weight = sum((own[i].weight for i in group), Fraction(0))
            mean = sum(atoms[i][0] * atoms[i][1] for i in group) / clipped_float(weight)
            x = exact_point(s, np.asarray(mean)) if group[1:] else None
            yield Cut(k, x or own[group[0]].x, weight)


def _groups(atoms: Sequence[Weighted], reach: float, degree: int) -> list[list[int]]:
    """Group the neighbors, given the heaviest first, and drop the negligible groups."""
    groups: list[list[int]] = []
    for i, atom in enumerate(atoms):
        home = next((group for group in groups if _absorbs(atoms[group[0]], atom, reach)), None)
        if home is None:
            groups.append(home := [])
        home.append(i)
    weights = np.array([sum(atoms[i][0] for i in group) for group in groups])
    sizes = np.array([np.abs(atoms[group[0]][1] - atoms[0][1]).max() for group in groups])
    tops = weights * (1 + sizes) ** degree
    counts = (weights > SLIGHT * weights.sum()) | (tops > 100 * SLIGHT * tops.sum())
    return [group for group, is_kept in zip(groups, counts) if is_kept]


def _absorbs(heavy: Weighted, light: Weighted, reach: float) -> bool:
    distance = np.abs(heavy[1] - light[1]).max()
    return bool(distance <= FARTHEST * reach and light[0] * distance**2 <= heavy[0] * reach**2)


def _flat_atoms(moments: ProgramMoments) -> Iterator[Cut]:
    """Extract the atoms of flat moments. Those of the other statements are the slack."""
    for k, own in moments.by_statement.items():
        s, mass = moments.joint.program.statements[k], moments.integral(k, ONE)
        if s.count:
            truncations = Truncations.of(own.moments, range(s.count), own.order)
            if (t := truncations.flat_order) is None:
                continue
            weights, points = truncations.atoms(t, truncations.ranks[t], np.random.default_rng(0))
        else:
            weights, vectors = np.linalg.eigh(own.masses)
            points = vectors.T[:, : s.side]
        for weight, z in zip((mass * weights / weights.sum()).tolist(), points):
            if 0 < weight < np.inf and (x := exact_point(s, z)) is not None:
                yield Cut(k, x, Fraction(weight))
