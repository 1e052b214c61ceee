"""Each of the checker's conditions on a verdict about a relaxation, and a file that breaks it."""

import re
from fractions import Fraction

import pytest
import sympy
from sympy import Rational
from sympy.abc import s, t, u, v, w, x, y, z

from polyr1 import Certificate
from polyr1.exact import check
from tests.exact.documents import FORMAT, observed, stored, texts, verdict

a1, a2, a3, b1, b2, b3 = sympy.symbols("a1:4 b1:4")


class Writer:
    """Writes SymPy polynomials in some variables, and then in the unknowns s, t, u, v and w."""

    def __init__(self, *variables):
        self.variables = variables

    def __call__(self, p):
        terms = sympy.Poly(p, *self.variables, s, t, u, v, w).terms()
        return [[str(c), [i for i, k in enumerate(e) for _ in range(k)]] for e, c in terms if c]

    def squares(self, *terms):
        """Each term is p, or (p, its weight, its factors...). A list p is for the matrix."""
        found = []
        for p, weight, *factors in (e if isinstance(e, tuple) else (e, 1) for e in terms):
            is_vector = isinstance(p, list)
            root = (
                {"matrix": 0, "vector": [*map(self, p)]} if is_vector else {"polynomial": self(p)}
            )
            found.append({"weight": str(weight), "factors": factors} | root)
        return found

    def identity(self, squares, multiples):
        pairs = [{"polynomial": self(q), "equality": k} for k, q in enumerate(multiples)]
        return {"squares": self.squares(*squares), "multiples": pairs}

    def problem(self, f, ge=(), eq=(), matrix=None):
        stated = FORMAT | {"version": 4, "variables": [*map(str, self.variables)]}
        stated |= {"objective": self(f), "inequalities": [*map(self, ge)]}
        stated |= {"equalities": [*map(self, eq)]}
        return stated | ({"matrices": [[[*map(self, row)] for row in matrix]]} if matrix else {})

    def bound(self, f, bound, squares, ge=(), eq=(), multiples=(), matrix=None):
        proof = {"bound": str(bound), "denominator": self(1)} | self.identity(squares, multiples)
        return self.problem(f, ge, eq, matrix) | proof

    def zero(self, *point, active=(), square=0):
        return {"point": [*map(self, point)], "active": [*active], "square": self(square)}

    def zeros(self, gamma, zeros, squares, multiples=(), strict=(), **more):
        section = {"rule": "zeros", "gamma": self(gamma), "zeros": zeros}
        return section | {"strict": [*map(self, strict)]} | self.identity(squares, multiples) | more


def claimed(claim, document, section, **changes):
    return document | {"version": 4, "claim": claim, "relaxation": section | changes}


X, XY, XYZ = Writer(x), Writer(x, y), Writer(x, y, z)
AB, AB3 = Writer(a1, a2, b1, b2), Writer(a1, a2, a3, b1, b2, b3)
A, B = a1**2 + a2**2, b1**2 + b2**2
NEAR = Rational(141, 100)  # to √2
LEVEL = {"level": [1, 1], "dims": [2, 2]}


def gap(moments, value, document=None, order=1):
    """-x² >= -1 on [0, 1], where order 1 leaves the second moment free."""
    document = document or X.bound(-(x**2), -1, [(1, 1, 1), (1, 1, 0, 1)], ge=[x, 1 - x])
    section = {"rule": "moments", "order": order, "moments": X(moments), "value": str(value)}
    return claimed("not_tight", document, section)


# 1 + x = (1 + x)²/2 + (1 - x²)/2
ON_SIGNS = X.bound(x, -1, [(1 + x, "1/2")], eq=[x**2 - 1], multiples=[-Rational(1, 2)])
ON_MATRIX = X.bound(x, -1, [([1, 1], "1/2")], matrix=[[1, x], [x, 1]])
SPHERES = {"eq": [A - 1, B - 1]}
DIAGONAL = AB.bound(  # a1²b1² has the value 1, and the other coordinate pairs 9
    9 * A * B - 8 * (a1 * b1) ** 2,
    1,
    [(p, 8) for p in (a1 * b2, a2 * b1, a2 * b2)],
    multiples=[B, 1],
    **SPHERES,
)
CUBE = AB3.bound(0, 0, [], eq=[A + a3**2 - 1, B + b3**2 - 1])


def on_form(moments, value, level=(1, 1)):
    section = {"rule": "moments", "moments": AB(moments), "value": str(value)}
    return claimed("not_tight", DIAGONAL, section | LEVEL, level=[*level])


def root(point=NEAR + t / 50, squares=(x**2 - 2,), gamma=0, order=2, **more):
    """(x² - 2)² is 0 at √2."""
    section = X.zeros(gamma, [X.zero(point)], squares, order=order, **more)
    return claimed("tight", X.bound((x**2 - 2) ** 2, 0, [x**2 - 2]), section)


def corner(zero, squares=((1, 1, 0),), gamma=0, order=1):
    """x >= 0 on [0, 1]."""
    document = X.bound(x, 0, [(1, 1, 0)], ge=[x, 1 - x])
    return claimed("tight", document, X.zeros(gamma, [zero], squares, order=order))


def with_zero(document, point, squares, multiples=(), order=1):
    return claimed("tight", document, X.zeros(-1, [X.zero(point)], squares, multiples, order=order))


X11, X12, X21, X22 = (a * b for a in (a1, a2) for b in (b1, b2))
COUPLED = AB.bound(  # the same, less 2·x₁₂x₂₂, which adds nothing to the trace
    9 * A * B - 8 * X11**2 - 2 * X12 * X22,
    0,
    [X11, (X12, 8), (X21, 9), (X22, 8), X12 - X22],
    **SPHERES,
)


def coupled(margin):
    """With γ = 1/2, the margin must exceed 1/2 + √13."""
    room = Rational(17, 2) - Rational(margin)
    squares = [(X11, "1/2"), (X12, room - 1), (X21, room), (X22, room - 1), X12 - X22]
    return COUPLED | {
        "claim": "tight",
        "relaxation": isolated("1/2", margin, squares=squares)["relaxation"],
    }


def isolated(bound="9/10", margin=7, pair=((1, 0), (1, 0)), squares=None, **changes):
    gamma = Rational(bound)
    rest = [(p, 9 - gamma - Rational(margin)) for p in (a1 * b2, a2 * b1, a2 * b2)]
    section = {"rule": "isolation", "pair": texts(pair), "bound": str(bound), "margin": str(margin)}
    section |= {"squares": AB.squares(*(squares or [(a1 * b1, 1 - gamma), *rest]))}
    return claimed("tight", DIAGONAL, section | LEVEL, **changes)


# One slice with the entries 1, 0, 0, 0 gives f = x₁₂² + x₂₁² + x₂₂².
MODEL = observed("biquadratic", [((i, j, 0), int(i == j == 0)) for i in (0, 1) for j in (0, 1)], 0)
PLAIN = {"weight": "0", "alpha": ["1", "0"], "beta": ["1", "0"], "R": texts([[0, 0], [0, 0]])}
UNIT_VECTORS = texts([[1, 0], [0, 1]])


def direct(bound="-1/100", margin="1/2", **more):
    section = {"rule": "isolation", "pair": texts([[2, 0], [3, 0]]), "bound": bound}
    return claimed("tight", MODEL, section | LEVEL, margin=margin, direct=PLAIN | more)


def lifted(weight, row=(0, 0, 1, 1)):
    return direct(left=UNIT_VECTORS, right=UNIT_VECTORS, minors=[[*row, str(weight)]])


def fit(pair, document=MODEL):
    return claimed("tight", document, {"rule": "exact_fit", "pair": texts(pair)} | LEVEL)


def theorem(document, **section):
    return claimed("tight", document, {"rule": "theorem"} | section)


LIFTED = lifted("1/1000")["relaxation"]["direct"]
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
NEGATIVE = X.problem(x - 1, ge=[x]) | {"claim": "not_sos"}


def separated(f=MOTZKIN, moments=1 + (x * y) ** 2, images=(x, y), **constraints):
    section = {"rule": "functional", "substitution": [*map(XY, images)], "moments": XY(moments)}
    return claimed("not_sos", XY.problem(f, **constraints), section)


FREE_Y = XY.bound(-(y**2), -1, [(1, 1, 1), (1, 1, 0, 1)], ge=[y, 1 - y], eq=[x - 1])
X_SQUARED = X.bound(x**2, 0, [x]) | {"claim": "tight"}
ULP = Rational(1, 2**100)  # the equations are rounded to this

PROOFS = {
    "moments on an equality": claimed(
        "not_tight", FREE_Y, gap(1, -2)["relaxation"], moments=XY(1 + x + x**2 + 2 * y**2)
    ),
    "a level in b": claimed(
        "tight",
        DIAGONAL,
        AB.zeros(1, [AB.zero(1, 0, 1, 0)], [(p * b, 8) for p in (X12, X21, X22) for b in (b1, b2)]),
        level=[1, 2],
        dims=[2, 2],
    ),
    "just enough margin": coupled("411/100"),
    "squares for a model": claimed("tight", MODEL, isolated("0", 1, squares=[0])["relaxation"]),
    "Calderon, 2 by 4": theorem(
        AB3.bound(0, 0, [], eq=[A - 1, a3**2 + B + b3**2 - 1]), level=[1, 1], dims=[2, 4]
    ),
    "the highest order": theorem(X.bound(0, 0, []), order=100),
    "a gap": gap(1 + x / 2 + 2 * x**2, -2),
    "singular moments": gap(1 + 0 * x + 2 * x**2, "-3/2"),
    "an irrational zero": root(),
    "a strict inequality": root(strict=[x]),
    "an active inequality": corner(X.zero(0, active=[0])),
    "an equality": with_zero(ON_SIGNS, -1, [(1 + x, "1/2")], [-Rational(1, 2)]),
    "a matrix": with_zero(ON_MATRIX, -1, [([1, 1], "1/2")]),
    "a form's zero": claimed(
        "tight",
        DIAGONAL,
        AB.zeros(
            1,
            [AB.zero(2, 0, 3, 0)],
            [(p * a, 8) for p in (a1 * b2, a2 * b1, a2 * b2) for a in (a1, a2)],
        ),
        level=[2, 1],
        dims=[2, 2],
    ),
    "isolation": isolated(),
    "a longer pair": isolated(pair=((2, 0), (-3, 0))),
    "direct isolation": direct(),
    "a small lift": lifted("1/1000"),
    "an exact fit": fit([[5, 0], [1, 0]]),
    "Calderon": theorem(DIAGONAL, **LEVEL),
    "one variable": theorem(X.bound(x**6, 0, [x**3]), order=3),
    "degree 2": theorem(XYZ.bound(x**2, 0, [x]), order=1),
    "a quartic in the plane": theorem(XY.bound(x**4, 0, [x**2]), order=2),
    "Motzkin": separated(),
    "Motzkin, shifted": separated(MOTZKIN.subs(x, x - 1), images=(x + 1, y)),
    "a negative value": NEGATIVE | {"point": ["0"], "value": "-1"},
    "a bound alone": MODEL | {"version": 4},
    "a lifted bound": MODEL | {"version": 4, "bound": "-1", "direct": LIFTED},
}

WRONG = [
    ("too small for the gap", coupled("41/10")),
    ("too small for the gap", isolated("-1", 10)),
    ("not semidefinite", separated((x**3 - 2 * x**2 - 2 * x) ** 2, x**5)),
    ("not seen to have", root(1 + ULP * 9 / 10 + (1 + ULP * 6 / 10) * t, [x], order=1) | X_SQUARED),
    ("sides of the identity differ", gap(1 + x / 2 + 2 * x**2, -2) | {"bound": "-1/2"}),
    ("not semidefinite", gap(1 + x / 2 - 2 * x**2, -2)),
    ("not semidefinite", gap(1 + 2 * x + 5 * x**2, -5)),
    ("not semidefinite", gap(1 + x / 2 + 2 * x**2 + x**3 + 9 * x**4, -2, order=2)),
    ("not semidefinite", gap(1 - 2 * x + 4 * x**2, -2, ON_MATRIX)),
    ("not semidefinite", on_form(2 * (a1 * b1) ** 2 - (a2 * b2) ** 2, -7)),
    ("not semidefinite", on_form((2 * a1**4 - a2**4) * b1**2, -7, (2, 1))),
    ("not semidefinite", on_form((2 * b1**4 - b2**4) * a1**2, -7, (1, 2))),
    ("break an equality", gap(1 - 2 * x + 4 * x**2, -2, ON_SIGNS)),
    ("break an equality", gap(1 + x**2 + 2 * x**4, 0, ON_SIGNS, order=2)),
    ("not normalized", gap(2 + 2 * x + 2 * x**2, -2)),
    ("not normalized", on_form((a1 * b1) ** 2 / 2, "1/2")),
    ("not below the bound", gap(1 + x / 2 + x**2, -1)),
    ("not below the bound", gap(1 + x / 2 + x**2, -2)),
    ("not below the bound", on_form((a1 * b1) ** 2, "1/2")),
    ("not seen to have a solution", root(NEAR + t / 500)),
    ("not seen to have a solution", root(NEAR + t / 50 + s / 50)),
    ("not seen to have a solution", root(NEAR + t / 50 + u**2 / 50)),
    ("not seen to have a solution", root(squares=[(x**2 - 2, "1/2")] * 2)),
    ("no zero of it", root(NEAR)),
    ("no zero of it", root(NEAR + s / 50)),
    ("identity differ", root(gamma=1)),
    ("identity differ", root(squares=[(x**2 - 2, 2)])),
    ("weight is negative", root(squares=[(x**2 - 2, 2), (x**2 - 2, -1)])),
    ("may break an inequality", root(strict=[x - Rational(7, 5)])),
    ("may break an inequality", root(strict=[-x])),
    ("may break an inequality", corner(X.zero(0), [(0, 1, 0)])),
    ("no zero of it", corner(X.zero(Rational(1, 2)))),
    ("no zero of it", corner(X.zero(Rational(1, 2), active=[0]))),
    ("no zero of it", corner(X.zero(1, active=[1]))),
    ("are multiplied", corner(X.zero(0, active=[0]), [(x, 1), (1, 1, 0, 1)])),
    ("past the relaxation's order", corner(X.zero(0, active=[0]), [(1, 1, 0), (x, 0, 0)])),
    ("past the relaxation's order", corner(X.zero(0, active=[0], square=x**2))),
    ("past the relaxation's order", with_zero(ON_SIGNS, -1, [], [x])),
    ("past the relaxation's order", with_zero(ON_MATRIX, -1, [([x, 1], 1)])),
    ("are multiplied", with_zero(ON_MATRIX | {"inequalities": [X(1)]}, -1, [([1, 1], 1, 0)])),
    ("no zero of it", with_zero(ON_SIGNS, 1, [(1 + x, "1/2")], [-Rational(1, 2)])),
    ("no zero of it", with_zero(ON_MATRIX, 0, [([1, 1], "1/2")])),
    ("breaks a matrix", with_zero(ON_MATRIX, -2, [([1, 1], "1/2")])),
    ("depends on unknowns", with_zero(ON_MATRIX, t - 1, [([1, 1], "1/2")])),
    (
        "no zero of it",  # the point is off the equality, whose multiple is 0
        claimed(
            "tight",
            X.bound(x**2, 0, [x], eq=[x - 1]),
            X.zeros(0, [X.zero(0)], [x], order=1),
        ),
    ),
    (
        "be the origin",
        claimed("tight", DIAGONAL, AB.zeros(0, [AB.zero(0, 0, 0, 0)], []), **LEVEL),
    ),
    ("too small for the gap", isolated("-1/2")),
    ("too small for the gap", isolated("9/10", 1)),
    ("too small for the gap", isolated("1", 0)),
    ("too small for the gap", isolated("99/100", -1)),
    ("too small for the gap", direct("-1/10")),
    ("identity differ", isolated(pair=((0, 1), (1, 0)))),
    ("weight is negative", isolated(margin=9)),
    ("not seen to be semidefinite", direct("1/100")),
    ("not seen to be semidefinite", lifted(1)),
    ("not below the diagonal", direct(margin="2")),
    ("not 0 at the pair", fit([[1, 1], [1, 0]])),
    ("side of at most 2", theorem(CUBE, level=[1, 1], dims=[3, 3])),
    ("there are constraints", theorem(ON_SIGNS, order=1)),
    ("there are constraints", theorem(ON_MATRIX, order=1)),
    ("there are constraints", theorem(X.bound(x**2, 0, [x], ge=[x]), order=1)),
    ("none of Hilbert's", theorem(XY.bound(x**6, 0, [x**3]), order=3)),
    ("none of Hilbert's", theorem(XYZ.bound(x**4, 0, [x**2]), order=2)),
    ("not negative on f", separated(moments=3 + (x * y) ** 2)),
    ("not negative on f", separated(images=(0, 0))),
    ("not semidefinite", separated(moments=-1)),
    ("not semidefinite", separated((x**2 - y**2) ** 2 + 2 * x**2 * y**2, -(x**4))),
    ("not semidefinite", separated(x**4 - 2 * x**2 * y**2 + y**4, (x * y) ** 2)),
    ("not semidefinite", separated((x**2 - 2 * x - 2) ** 2, x**3 + x**4)),
    ("no negative value", NEGATIVE),
    ("no negative value", NEGATIVE | {"point": ["1"], "value": "0"}),
    ("breaks an inequality", NEGATIVE | {"point": ["-1"], "value": "-2"}),
]

MALFORMED = [
    ("names no equality", claimed("tight", DIAGONAL, AB.zeros(1, [], [], [1]), **LEVEL)),
    ("no known rule", root() | {"relaxation": {"rule": "trust"}}),
    ("no known rule", root() | {"relaxation": []}),
    ("no known rule", MODEL | {"version": 4, "claim": "tight"}),
    ("not the one that the rule proves", root() | {"claim": "not_tight"}),
    ("not the one that the rule proves", root() | {"claim": "lower_bound"}),
    ("not the one that the rule proves", gap(1, 0) | {"claim": "tight"}),
    ("'bound' is unknown", separated() | {"bound": "1"}),
    ("allows no constraints", separated(ge=[x])),
    ("allows no constraints", separated(eq=[x])),
    ("allows no constraints", separated(matrix=[[x]])),
    ("no relaxation", root() | {"integers": [0]}),
    ("no relaxation", root() | {"divisor": {"polynomial": X(1), "bound": "1", "regions": []}}),
    ("no relaxation", theorem(MODEL | {"kind": "least_squares", "steps": []}, **LEVEL)),
    ("order is too low", root(order=1)),
    ("order is too low", theorem(X.bound(0, 0, [], ge=[x**3]), order=1)),
    ("order is too low", theorem(X.bound(0, 0, [], eq=[x**3]), order=1)),
    ("order is too low", theorem(X.bound(0, 0, [], matrix=[[x**3]]), order=1)),
    ("'level' is missing", theorem(MODEL, order=2)),
    ("'level' is missing", claimed("tight", DIAGONAL, {"rule": "exact_fit", "order": 2})),
    ("no form", theorem(DIAGONAL, level=[0, 1], dims=[2, 2])),
    ("no form", theorem(DIAGONAL, level=[1, 1], dims=[1, 3])),
    (
        "no form",
        theorem(DIAGONAL | {"equalities": [AB(A - 1), AB(B - 2)], "multiples": []}, **LEVEL),
    ),
    ("no form", theorem(DIAGONAL | {"inequalities": [AB(a1)]}, **LEVEL)),
    ("no form", theorem(DIAGONAL | {"matrices": [[[AB(a1)]]]}, **LEVEL)),
    ("no form", theorem(DIAGONAL | {"variables": [*"abcde"]}, **LEVEL)),
    *(
        ("no form", theorem(DIAGONAL | {"objective": AB(f)}, **LEVEL))
        for f in (a1**3 * b1, a1 * b1**3, a1**2 * b1**4)
    ),
    ("needs observations", fit([[1, 0], [1, 0]], DIAGONAL)),
    ("pair is zero", fit([[1, 0], [0, 0]])),
    ("for level", isolated(level=[2, 1])),
    ("'direct' is unknown", isolated(direct=PLAIN)),
    ("depends on the variables", root(gamma=x)),
    ("depends on the variables", root(x)),
    ("no zero", claimed("tight", root(), root()["relaxation"], zeros=[])),
    ("'left' is unknown", PROOFS["a lifted bound"] | {"version": 3}),
    ("names no vector", lifted(1, (0, 0, 2, 1))),
    ("names no variable", isolated(squares=[t])),
]


@pytest.mark.parametrize("name", PROOFS)
def test_proofs(name):
    assert verdict(PROOFS[name]) == "proved"
    certificate = Certificate(PROOFS[name])
    assert str(certificate).startswith("proved") and certificate.to_latex()


@pytest.mark.parametrize(("fault", "document"), WRONG)
def test_wrong_proofs(fault, document):
    assert re.match(f"Invalid: .*{fault}", verdict(document))


@pytest.mark.parametrize(("fault", "document"), MALFORMED)
def test_malformed_documents(fault, document):
    assert re.match(f"Malformed: .*{fault}", verdict(document))


def test_the_gram_matrix_is_the_one_that_the_manual_states():
    V, R = sympy.Matrix([[1, 2, 0], [3, -1, 4]]) / 3, sympy.Matrix([[2, 3, 5], [7, -4, 6]])
    alpha, beta, M = sympy.Matrix([2, 3]), sympy.Matrix([5, -2, 7]), sympy.Matrix(2, 3, range(1, 7))
    data = {"weight": "5/7", "alpha": texts(alpha), "beta": texts(beta), "R": texts(R.tolist())}
    data |= {"left": UNIT_VECTORS, "right": texts([[1, 0, 0], [0, 0, 1]])}
    data |= {"minors": [[0, 0, 1, 1, "1/33"]]}
    entries = [((i, j, 0), V[i, j]) for i in range(2) for j in range(3)]
    c = check.parse(observed("biquadratic", entries, 0, direct=data, version=4))
    f = check.biquadratic_form(c.observations, check.Algebra())
    D, W, C = check.gram_matrix(f, Fraction(1, 5), c.direct)
    sums = [sum(row.get(k, 0) * e for row, e in zip(W, M)) for k in range(len(C))]
    value = sum(d * e**2 for d, e in zip(D, M))
    value += sum(a * sums[i] * sums[j] for i, row in enumerate(C) for j, a in row.items())

    def dot(P, Q):
        return (P.T * Q).trace()

    expected = (dot(V, V) - Rational(1, 5)) * dot(M, M) - dot(V, M) ** 2
    vanishing = dot(M * beta, R * M.T * alpha) - dot(R, M) * dot(alpha, M * beta)
    expected += Rational(10, 7) * vanishing + M[:, [0, 2]].det() / 33
    assert value == expected * 9 * 7 * 22


def test_a_floor_is_taken_off_the_diagonal_alone():
    above = [check.is_above([[6, 4], [4, 6]], floor, check.Algebra()) for floor in (1, 2, 4)]
    assert above == [True, False, False]


@pytest.mark.parametrize(
    "document",
    [
        gap(1, 0, XYZ.bound(0, 0, []), order=13),
        gap(1, 0, XYZ.bound(0, 0, []), order=9),  # a singular one
        gap(1, 0, XYZ.bound(0, 0, []), order=100),
        separated(sum(x**i * y**j for i in range(0, 62, 2) for j in range(0, 62 - i, 2))),
        claimed(
            "tight",
            XY.bound(0, 0, []),
            XY.zeros(0, [XY.zero(0, 0)], [t * ((x + y + 1) ** 15)], order=15),
        ),
    ],
)
def test_large_matrices_are_refused(document):
    assert re.match("PastLimit: .* the limit", verdict(document))


def test_statements():
    said = {name: check.statement(check.parse(document)) for name, document in PROOFS.items()}
    assert said["a gap"].startswith("the relaxation of order 1 is not tight")
    assert "its value is at most -2, but -x^2 >= -1" in said["a gap"]
    assert "level (2, 1) is tight" in said["a form's zero"]
    assert "the infimum" in said["a quartic in the plane"]
    assert "the minimum" in said["Calderon"] and "the minimum" in said["an equality"]
    assert "one minimizer" in said["isolation"] and "one minimizer" not in said["Calderon"]
    assert "x - 1 is not a sum of squares on the real x with x >= 0" in said["a negative value"]


def test_a_stored_file_of_version_4():
    certificate = Certificate(stored("version4"))
    assert certificate.verify() and certificate.claim == "tight"
    assert certificate.bound < -sympy.sqrt(2) / 4 <= certificate.enclosure[1]


def test_the_squares_of_tied_minimizers_are_checked():
    """The stored file has two minimizers. No part of the proof about them can go."""
    for change in (
        lambda r: r["zeros"].pop(),
        lambda r: r["zeros"][0].update(square=[]),
        lambda r: r["zeros"][0].update(point=r["zeros"][1]["point"]),
        lambda r: r["zeros"][0].update(active=[]),
        lambda r: r.update(gamma=[term for term in r["gamma"] if not term[1]]),
    ):
        document = stored("version4")
        change(document["relaxation"])
        assert verdict(document).startswith("Invalid")
