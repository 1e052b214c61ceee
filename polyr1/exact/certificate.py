"""An exact proof, to inspect, verify, save and typeset."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Sequence
from copy import deepcopy
from fractions import Fraction
from functools import cached_property
from math import prod
from types import SimpleNamespace
from typing import Any, NamedTuple

import sympy

from polyr1.algebra.polynomial import Polynomial, to_number
from polyr1.errors import CertificateError, InputError, LimitError
from polyr1.exact import check
from polyr1.exact.expansion import expanded
from polyr1.exact.identity import header
from polyr1.exact.latex import (
    biquadratic_latex,
    certificate_latex,
    displayed,
    least_squares_latex,
    state_latex,
    verdict_in_words,
    verdict_latex,
)
from polyr1.support.display import Report, Rows, abridged, bound_text, counted, shortened
from polyr1.support.files import PathLike, checked_path, naming, write_text
from polyr1.support.resources import checkpoint
from polyr1.support.results import BaseResult
from polyr1.support.symbolic import AbridgedMatrix

Term = tuple[sympy.Rational, sympy.Expr, sympy.Expr]
MAX_EXACT_LENGTH = 60  # of a bound that a headline gives as a fraction


class SplitCase(NamedTuple):
    """What one case of a split adds to the case numbered `parent`. Case 0 adds nothing."""

    parent: int
    inequalities: list[check.Poly]
    equalities: list[check.Poly]


class Certificate(BaseResult):
    """A statement with its proof in rational arithmetic.

    For the claim "lower_bound", this identity holds:

        denominator * (objective - bound) == sum(w * p**2 * g) + sum(q * h)

    with (w, p, g) in `squares` and (q, h) in `multiples`. The right side is nonnegative at every
    feasible point, as in the Positivstellensatz of Putinar (1993), or of Schmüdgen (1991) if g is
    a product of inequalities. For "upper_bound" the left side has bound - objective. For
    "infeasible" the objective is 0 and the bound is 1. For "not_separable" the objective is the
    form of `witness`, on two spheres, and the claim is over the reals.

    A proof by cases has one such identity for each of its `regions`. Then `squares` and
    `multiples` list the terms of all regions in turn, and `denominator` is None.

    A certificate with a `kind` states the observed entries of a tensor, from which the checker
    derives the problem. For "biquadratic", the identity is written out only when you ask for it.
    For "least_squares", the proof is a list of steps, so there are no regions and no squares.

    The claims "tight" and "not_tight" add a verdict on a relaxation to the proof of a lower bound,
    and the attributes describe that bound. "not_sos" has no bound and no squares.

    Attributes:
        claim: "lower_bound", "upper_bound", "infeasible", "not_separable", "tight", "not_tight",
            "not_sos" or "separable".
        kind: "least_squares" for the squared error of rank-1 tensors on observed entries,
            "biquadratic" for the paper's model of them, "state" for a matrix with its atoms or its
            complex witness, and None for polynomials.
        variables: The symbols.
        integers: Those of them that the statement takes to be whole numbers.
        bound: A SymPy Rational.
    """

    def __init__(self, document: Any, symbols: Sequence[sympy.Symbol] | None = None) -> None:
        self._document, self._parsed = document, refusing(check.parse, document)
        self.claim: str = self._parsed.claim
        self.kind: str | None = self._parsed.kind
        names, whole = enumerate(self._parsed.names), self._parsed.integers
        self.variables = tuple(
            symbols
            or (sympy.Symbol(x, integer=True) if i in whole else sympy.Symbol(x) for i, x in names)
        )
        self.integers = tuple(self.variables[i] for i in sorted(whole))
        self._expressions: dict[Polynomial, sympy.Expr] = {}
        self._leaves = [node for node in self._parsed.regions if node.split is None]
        self._is_split = "regions" in document
        self.bound = to_number(self._parsed.bound)

    @classmethod
    def verified(cls, claim: str, parts: dict[str, Any], symbols: Sequence[Any]) -> Certificate:
        """Return a new certificate, once the checker has accepted it."""
        certificate = cls(header(parts) | {"claim": claim} | parts, symbols)
        if not certificate.verify():
            raise CertificateError(f"the proof that was found is wrong: {certificate.fault}")
        return certificate

    def verify(self) -> bool:
        """Return whether the checker accepts the proof. If not, `fault` says why."""
        return not self.fault

    @property
    def status(self) -> str:
        """It is "proved" if the checker accepts the proof, and "invalid" if not."""
        return "invalid" if self.fault else "proved"

    @property
    def reason(self) -> str:
        """Another name for `fault`."""
        return self.fault

    @cached_property
    def fault(self) -> str:
        """What is wrong with the proof; empty if nothing is."""
        try:
            refusing(check.check, self._parsed, _InterruptibleAlgebra())
        except check.Invalid as error:
            return str(error)
        return ""

    @property
    def statement(self) -> str:
        """The claim in words."""
        return check.statement(self._parsed)

    @cached_property
    def objective(self) -> sympy.Expr:
        """The function that is bounded."""
        if self.kind == "biquadratic":
            f = refusing(check.biquadratic_form, self._parsed.observations, check.Algebra())
            return self._expression(refusing(check.form_polynomial, f, check.Algebra()))
        if self.kind == "least_squares":
            fitted = (
                sympy.Mul(*(self.variables[i] for i in e)) for e in self._parsed.observed_nodes
            )
            return sympy.Add(*(w * (v - x) ** 2 for (_, v, w), x in zip(self.observations, fitted)))
        if self.kind == "state":
            return sympy.S.Zero
        return self._expression(self._parsed.objective) / self._divisor

    @property
    def observations(self) -> list[tuple[tuple[int, ...], sympy.Rational, sympy.Rational]]:
        """The triples (index, value, weight) that a certificate with a `kind` speaks of."""
        if self.kind in (None, "state"):
            return []
        o = self._parsed.observations
        return list(zip(o.indices, map(to_number, o.values), map(to_number, o.weights)))

    @cached_property
    def constraints(self) -> list[Any]:
        """Where the bound holds: relations, and matrices that are positive semidefinite."""
        return [
            *(sympy.Ge(g, 0, evaluate=False) for g in self._inequalities),
            *(sympy.Eq(self._expression(h), 0, evaluate=False) for h in self._parsed.equalities),
            *self._matrices,
        ]

    @cached_property
    def regions(self) -> list[Region]:
        """The regions that cover the feasible set, each with its identity. Often there is one.

        Each has `conditions`, `is_empty`, `denominator`, `squares` and `multiples`. A proof by
        cases that fails `verify()` has none.
        """
        if self.kind == "least_squares" or ((self._is_split or self.kind) and not self.verify()):
            return []
        is_implicit = self.kind == "biquadratic" and not self._leaves
        nodes = [expanded(self._parsed)] if is_implicit else self._parsed.regions
        return self._regions(nodes, self._parsed)

    def _regions(self, nodes: list[SimpleNamespace], problem: SimpleNamespace) -> list[Region]:
        """Return the leaves of a checked tree. They share its cases, so memory stays linear."""
        cases, pending, regions = [SplitCase(0, [], [])], [0], []
        for node in nodes:
            k = pending.pop()
            if node.split is None:
                regions.append(Region(node, cases, k, problem, self._expression))
            for added in reversed(check.cases(node)):
                pending.append(len(cases))
                cases.append(SplitCase(k, *added))
        return regions

    @cached_property
    def denominator(self) -> sympy.Expr | None:
        """A positive constant plus even terms; for a ratio p/q, times q, which is proved > 0."""
        return None if self._is_split or not self.regions else self.regions[0].denominator

    @cached_property
    def squares(self) -> list[Term]:
        """Triples (w, p, g): g is 1, a product of inequalities, or vᵀGv for a matrix G ⪰ 0."""
        return [square for region in self.regions for square in region.squares]

    @property
    def square_count(self) -> int:
        """The length of `squares`, without building it."""
        return sum(region.square_count for region in self.regions)

    def square(self, k: int) -> Term:
        """Return `squares[k]` alone."""
        k, regions = range(self.square_count)[k], iter(self.regions)
        while k >= (region := next(regions)).square_count:
            k -= region.square_count
        return region.square(k)

    @cached_property
    def multiples(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """Pairs (q, h), where h = 0 is a constraint."""
        return [pair for region in self.regions for pair in region.multiples]

    @property
    def point(self) -> dict[sympy.Symbol, sympy.Rational] | None:
        """A rational feasible point near the optimum, if one was found."""
        point = self._parsed.point
        return None if point is None else dict(zip(self.variables, map(to_number, point)))

    @property
    def enclosure(self) -> tuple[sympy.Rational, sympy.Rational] | None:
        """Rationals with lower <= optimum <= upper: the bound, and the value at `point`.

        It is None if there is no point, or if the proof fails `verify()`.
        """
        if (exact := self._exact_minimum) is not None and self.verify():
            return exact, exact
        if self._parsed.point is None or self.claim == "not_sos" or not self.verify():
            return None
        ends = self.bound, to_number(self._parsed.value)
        return ends[::-1] if self.claim == "upper_bound" else ends

    @property
    def _exact_minimum(self) -> sympy.Rational | None:
        if (r := self._parsed.relaxation) and r.rule == "zeros" and set(r.gamma) <= {()}:
            return to_number(r.gamma.get((), 0))
        return sympy.S.Zero if r and r.rule == "exact_fit" else None

    @property
    def relaxation_value(self) -> sympy.Rational | None:
        """For "not_tight", a number below `bound` that the relaxation's value does not exceed."""
        return to_number(self._parsed.relaxation.value) if self.claim == "not_tight" else None

    @property
    def witness(self) -> sympy.Matrix | None:
        """For "not_separable", the rational W with a nonnegative form and ⟨W, G⟩ < 0."""
        if self.kind == "state" and self.claim == "not_separable":
            c = self._parsed
            adjoints = [[[(x, -y) for x, y in column] for column in zip(*F)] for F in c.filters]
            W = (
                check.filtered(c.witness, *adjoints, algebra=check.Algebra())
                if adjoints
                else c.witness
            )
            return AbridgedMatrix([*map(_complex, W)])
        state = self._parsed.state
        return state and AbridgedMatrix([[*map(to_number, row)] for row in state.witness])

    @property
    def atoms(self) -> list[tuple[sympy.Rational, sympy.Matrix, sympy.Matrix]]:
        """For "separable", triples (weight, a, b) with G = Σ weight·(aa*)⊗(bb*) exactly."""
        atoms = self._parsed.atoms if self.claim == "separable" else []
        return [(to_number(w), *(sympy.Matrix(_complex(v)) for v in pair)) for w, *pair in atoms]

    def to_dict(self) -> dict[str, Any]:
        """Return what `save` writes."""
        return deepcopy(self._document)

    def save(self, path: PathLike) -> None:
        """Write the problem and its proof as JSON, for `load_certificate` and `polyr1 verify`."""
        lines = (f"{json.dumps(key)}: {json.dumps(v)}" for key, v in self._document.items())
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    def to_latex(self) -> str:
        """Return the statement and the whole proof, for a document that uses amsmath."""
        return displayed(self._latex(abridge=False))

    def _repr_latex_(self) -> str:
        return "$\\displaystyle " + self._latex(abridge=True) + "$"

    def _latex(self, abridge: bool) -> str:
        if self.kind == "state" and self.verify():
            return state_latex(self, self._parsed, abridge)
        if self.claim in check.ABOUT_RELAXATIONS and self.verify():
            bound = None if self.claim == "not_sos" else self._bound_latex(abridge)
            return verdict_latex(self, self._parsed, bound, abridge)
        return self._bound_latex(abridge)

    def _bound_latex(self, abridge: bool) -> str:
        if self.kind == "biquadratic" and not self._leaves and self.verify():
            return biquadratic_latex(self._parsed)
        if self.kind == "least_squares" and self.verify():
            return least_squares_latex(self._parsed, self._proof_in_words)
        c, positive = self._parsed, None
        if c.divisor and self.verify():
            plain = SimpleNamespace(**vars(c) | {"divisor": None})
            regions = self._regions(c.divisor.regions, plain)
            positive = self._divisor, to_number(c.divisor.bound), regions
        return certificate_latex(self, c, positive, abridge)

    def _repr_html_(self) -> Any:
        return None  # Jupyter would prefer HTML to the mathematics

    @cached_property
    def _inequalities(self) -> list[sympy.Expr]:
        return [self._expression(g) for g in self._parsed.inequalities]

    @cached_property
    def _matrices(self) -> list[sympy.Matrix]:
        tables = self._parsed.matrices
        return [sympy.Matrix([[*map(self._expression, row)] for row in G]) for G in tables]

    @property
    def _divisor(self) -> sympy.Expr:
        divisor = self._parsed.divisor
        return self._expression(divisor.polynomial) if divisor else sympy.S.One

    def _expression(self, terms: check.Poly) -> sympy.Expr:
        if (p := Polynomial(terms)) not in self._expressions:  # constraints recur in many terms
            self._expressions[p] = p.to_sympy(self.variables)
        return self._expressions[p]

    def _headline(self) -> str:
        bound = str(self.bound)
        if len(bound) > MAX_EXACT_LENGTH:
            bound = self._decimal_bound
        brief = {
            "lower_bound": f"f >= {bound}",
            "upper_bound": f"f <= {bound}",
            "not_sos": "f is not a sum of squares",
            "not_separable": "not separable over the reals",
        }
        claim = check.main_claim(self._parsed)
        if self.claim in ("tight", "not_tight"):
            claim = f"{check.relaxation_name(self._parsed)} is {self.claim.replace('_', ' ')}"
        elif self.kind == "biquadratic":
            claim = f"f >= {bound} on the unit spheres; see .statement"
        elif self.kind == "least_squares":
            claim = f"no rank-1 tensor has a squared error below {bound}"
        elif len(claim) > 200:
            claim = brief.get(self.claim, self.claim) + "; see .statement"
        return f"{'NOT proved' if self.fault else 'proved'}: {claim}"

    @property
    def _decimal_bound(self) -> str:
        return bound_text(self._parsed.bound, "max" if self.claim == "upper_bound" else "min", 15)

    def _rows(self) -> Rows:
        if self.fault:
            return [("fault", self.fault)]
        rows = []
        if self.kind == "state":
            c = self._parsed
            terms = counted(len(c.atoms), "atom") if self.claim == "separable" else ""
            return [
                ("proof", terms or f"a witness, with {counted(len(c.squares), 'Hermitian square')}")
            ]
        if self.claim == "not_sos":
            return [("proof", verdict_in_words(self._parsed))]
        if self.claim.endswith(("bound", "tight")):
            rows.append(("bound", self._decimal_bound))
        if self.claim == "not_separable":
            rows.append(("note", check.remark(self._parsed)))
        elif self.enclosure:
            width = bound_text(self.enclosure[1] - self.enclosure[0], "max", 2)
            rows.append(("optimum", "equal to it" if width == "0" else f"within {width} of it"))
        if self._is_split:
            empty = sum(leaf.empty for leaf in self._leaves)
            rows.append(("cases", f"{counted(len(self._leaves), 'region')}, {empty} empty"))
        if self.kind:
            rows.insert(0, ("data", check.observed(self._parsed.observations)))
        verdict = verdict_in_words(self._parsed) if self._parsed.relaxation else ""
        return [*rows, ("proof", self._proof_in_words), ("verdict", verdict)]

    @property
    def _proof_in_words(self) -> str:
        if self.kind == "least_squares":
            counts = Counter(step.rule for step in self._parsed.steps)
            steps = [
                f"{counted(counts[rule], 'step')} by {rule}" for rule in check.RULES if counts[rule]
            ]
            if counts["end"] > 1:
                steps.append(f"in {counts['end']:,} cases")
            return ", ".join(steps) or "each entry's own least error"
        if self._leaves or self.kind != "biquadratic":
            return _size_in_words(self._leaves)
        p, q, _ = self._parsed.observations.shape
        gram = f"a Gram matrix of side {p * q:,}, held as a diagonal and a term of low rank"
        return gram if self._parsed.direct else "f is a sum of squares by its definition"


class Region(Report):
    """The feasible points that meet some `conditions`, and the identity that holds there.

    The identity is that of a `Certificate`, and may use the conditions as constraints. If
    `is_empty`, its left side is -denominator.
    """

    def __init__(
        self,
        leaf: SimpleNamespace,
        cases: list[SplitCase],
        number: int,
        problem: SimpleNamespace,
        expression: Callable[[check.Poly], sympy.Expr],
    ) -> None:
        self._leaf, self._problem, self._expression = leaf, problem, expression
        self._cases, self._number = cases, number
        self.is_empty: bool = leaf.empty

    def _added(self, kind: str) -> list[check.Poly]:
        """Return the "inequalities" or the "equalities" that the splits above this region add."""
        added, k = [], self._number
        while k:
            added += getattr(self._cases[k], kind)
            k = self._cases[k].parent
        return added[::-1]

    def _constraint(self, kind: str, k: int) -> sympy.Expr:
        own = getattr(self._problem, kind)
        return self._expression(own[k] if k < len(own) else self._added(kind)[k - len(own)])

    @cached_property
    def conditions(self) -> list[Any]:
        """The relations that the splits add to the problem's constraints."""
        return [
            *(
                sympy.Ge(self._expression(g), 0, evaluate=False)
                for g in self._added("inequalities")
            ),
            *(sympy.Eq(self._expression(h), 0, evaluate=False) for h in self._added("equalities")),
        ]

    @cached_property
    def denominator(self) -> sympy.Expr:
        """A positive constant plus even terms; for a ratio p/q, times q unless `is_empty`."""
        D, divisor = self._expression(self._leaf.denominator), self._problem.divisor
        return D * self._expression(divisor.polynomial) if divisor and not self.is_empty else D

    @cached_property
    def squares(self) -> list[Term]:
        """Triples (w, p, g), for the terms w·p²·g."""
        return [self.square(k) for k in range(self.square_count)]

    @property
    def square_count(self) -> int:
        """The length of `squares`, without building it."""
        return len(self._leaf.squares)

    def square(self, k: int) -> Term:
        """Return `squares[k]` alone."""
        weight, vector, factors, matrix = self._leaf.squares[k]
        g = prod((self._constraint("inequalities", i) for i in factors), start=sympy.S.One)
        if matrix is None:
            return to_number(weight), self._expression(vector[0]), g
        G = sympy.Matrix([[*map(self._expression, row)] for row in self._problem.matrices[matrix]])
        v = sympy.Matrix([self._expression(p) for p in vector])
        return to_number(weight), sympy.S.One, g * v.dot(G * v)

    @cached_property
    def multiples(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """Pairs (q, h), where h = 0 is a constraint or a condition."""
        pairs = self._leaf.multiples
        return [(self._expression(q), self._constraint("equalities", k)) for q, k in pairs]

    def _headline(self) -> str:
        where = abridged([shortened(condition) for condition in self.conditions])
        verdict = "no point is feasible" if self.is_empty else "the bound holds"
        return verdict + (f" where {where}" if where else "")

    def _rows(self) -> Rows:
        return [("proof", _size_in_words([self._leaf]))]


def _complex(entries: list[check.Complex]) -> list[sympy.Expr]:
    return [to_number(real) + sympy.I * to_number(imaginary) for real, imaginary in entries]


def _size_in_words(leaves: list[SimpleNamespace]) -> str:
    """Count the terms of some identities."""
    size = counted(sum(len(leaf.squares) for leaf in leaves), "square")
    if multiples := sum(len(leaf.multiples) for leaf in leaves):
        size += f" and {counted(multiples, 'multiple')} of an equality"
    return size


def load_certificate(path: PathLike) -> Certificate:
    """Read a saved certificate. Its `verify()` says whether the proof is right."""
    file = checked_path(path)
    with naming(path):
        certificate = Certificate(refusing(check.load, file))
        certificate.verify()
    return certificate


class _InterruptibleAlgebra(check.Algebra):
    """The checker's arithmetic, which gives way to an enforced deadline."""

    def spend(self, count: int, *numbers: Fraction | int) -> None:
        checkpoint()
        super().spend(count, *numbers)


def refusing(step: Any, *arguments: Any) -> Any:
    """Call a function of the checker, and turn its refusal of a file into polyr1's exceptions."""
    try:
        return step(*arguments)
    except check.PastLimit as error:
        raise LimitError(str(error)) from None
    except MemoryError:
        raise LimitError("memory ran out in reading or checking the certificate") from None
    except check.Malformed as error:
        raise InputError(str(error)) from None
