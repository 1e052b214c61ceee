"""Each of the checker's conditions on polynomials and files, and a document that breaks it."""

import io
import json
import re
from contextlib import redirect_stderr, redirect_stdout

import pytest

from polyr1.exact import check
from tests.exact.documents import (
    END,
    ONE,
    XX,
    X,
    Y,
    fit,
    identity,
    leaf,
    logarithms,
    minors,
    observed,
    on_matrix,
    poly,
    problem,
    square,
    stored,
    texts,
    verdict,
)

SQUARE = identity(XX, 0, square(X))
PRODUCT = identity(poly(xy=6), 0, square(ONE, 3, [0, 1]), inequalities=[X, poly(y=2)])
ON_A_LINE = identity(X, 1, multiples=[(poly("1/2"), 0)], equalities=[poly(-2, x=2)])
MATRIX = identity(
    poly(2, x=-4, y=2), 0, on_matrix([ONE, poly(-1)], 2), matrices=[[[ONE, X], [X, Y]]]
)
EMPTY = identity([], 1, square(factors=[0]), inequalities=[poly(-1)], claim="infeasible")
DIVISOR = {"polynomial": poly(1, xx=1), "bound": "1", **leaf(square(X))}
RATIO = identity(poly(2, xx=3), 2, square(X), divisor=DIVISOR)
SIGN = {"split": "sign", "polynomial": X}
CASES = problem(XX, 0, regions=[SIGN, leaf(square(factors=[0, 0])), leaf(square(factors=[0, 0]))])
WITNESS = identity(
    poly(xxyy=1),
    0,
    square(poly(xy=1)),
    claim="not_separable",
    equalities=[poly(-1, xx=1), poly(-1, yy=1)],
    state={"dims": [1, 1], "matrix": [["-1/2"]], "witness": [["1"]]},
)


def at(document, point, value):
    return document | {"point": texts(point), "value": str(value)}


def without(document, key):
    return {name: part for name, part in document.items() if name != key}


def state(**change):
    return WITNESS | {"state": WITNESS["state"] | change}


def no_gap(g, objective, **more):
    """Prove g·(g + 1) >= 0 by an integer split."""
    case = leaf(square(factors=[0, 0]), square(factors=[0]))
    return problem(
        objective, 0, regions=[{"split": "integer", "polynomial": g}, case, case], **more
    )


def factored(h):
    """Prove xy >= 0 where h = 0, as x = 0 or y = 0."""
    split = {"split": "product", "equality": 0, "factors": [X, Y]}
    regions = [split, leaf(multiples=[(Y, 1)]), leaf(multiples=[(X, 1)])]
    return problem(poly(xy=1), 0, equalities=[h], regions=regions)


def constant_matrix(rows):
    return at(SQUARE, [0, 0], 0) | {"matrices": [[[poly(a) for a in row] for row in rows]]}


def two_by_three(matrix):
    """Return the witness of (a₀b₁ - a₁b₂)², whose rows are numbered 3i + k."""
    v = [0, 1, 0, 0, 0, -1]
    state = {
        "dims": [2, 3],
        "matrix": texts(matrix),
        "witness": texts([[a * b for a in v] for b in v]),
    }
    f = [["1", [0, 0, 3, 3]], ["-2", [0, 1, 3, 4]], ["1", [1, 1, 4, 4]]]
    spheres = [[["-1", []], *(["1", [i, i]] for i in side)] for side in ((0, 1), (2, 3, 4))]
    root = square([["1", [0, 3]], ["-1", [1, 4]]])
    more = {"variables": [*"abcde"], "equalities": spheres, "state": state}
    return identity(f, 0, root, claim="not_separable", **more)


def ones_at(*places):
    return [[int((i, j) in places) for j in range(6)] for i in range(6)]


PROOFS = {
    "a square": SQUARE,
    "version 1": SQUARE | {"version": 1},
    "a zero weight": identity(XX, 0, square(X), square(Y, 0)),
    "weights": identity(XX, 0, square(X, "1/2"), square(poly(x="1/2"), "3/2"), square(X, "1/8")),
    "a denominator": identity(XX, 0, square(X), square(XX, "1/2"), denominator=poly(1, xx="1/2")),
    "an upper bound": identity(poly(3, xx=-1), 3, square(X), claim="upper_bound"),
    "a product": at(PRODUCT, [0, "1/2"], 0),
    "an equality": at(ON_A_LINE, [1, 5], 1),
    "a matrix": at(MATRIX, [2, 4], 2),
    "a singular matrix": constant_matrix([[0, 0, 0], [0, 4, 2], [0, 2, 1]]),
    "a matrix of side 3": constant_matrix([[2, 2, 4], [2, 3, 5], [4, 5, 9]]),
    "a refutation": EMPTY,
    "a ratio": at(RATIO, [2, 0], "14/5"),
    "cases": CASES,
    "an empty case": problem(
        X,
        0,
        inequalities=[poly(-1, x=1)],
        regions=[
            SIGN,
            leaf(square(factors=[1])),
            leaf(square(factors=[0]), square(factors=[1]), empty=True),
        ],
    ),
    "integers": at(no_gap(X, poly(xx=1, x=1), integers=[0]), [2, "1/2"], 6),
    "factors": factored(poly(xy=1)),
    "a witness": WITNESS,
    "a larger witness": two_by_three(ones_at((1, 5), (5, 1))),
    "version 1, stored": stored("version1"),
    "version 2, stored": stored("version2"),
}


@pytest.mark.parametrize("name", PROOFS)
def test_proofs(name):
    assert verdict(PROOFS[name]) == "proved"


WRONG = [
    ("sides", SQUARE | {"bound": "1/1000"}),
    ("sides", SQUARE | {"claim": "upper_bound"}),
    ("weight", identity(poly(xx="-1/2"), 0, square(X, "-1/2"))),
    ("denominator", identity(X, 0, denominator=[])),
    ("denominator", identity(XX, 0, square(XX), denominator=XX)),
    ("denominator", identity(poly(xx=-1), 0, square(X, "1/2"), denominator=poly("-1/2"))),
    ("denominator", identity([], 0, denominator=poly(1, x=1))),
    ("denominator", identity([], 0, denominator=poly(1, xy=1))),
    ("denominator", identity([], 0, denominator=poly(1, xxxy=1))),
    ("refutation", identity([], 0, claim="infeasible")),
    ("refutation", identity(poly(1, xx=1), 1, square(X), claim="infeasible")),
    ("not positive", RATIO | {"divisor": DIVISOR | {"bound": "0"} | leaf(square(X), square())}),
    ("sides", RATIO | {"divisor": DIVISOR | {"bound": "2"}}),
    ("an inequality", at(PRODUCT, ["-1/2", 0], 0)),
    ("an equality", at(ON_A_LINE, [2, 0], 2)),
    ("an equality", at(ON_A_LINE, [0, 0], 0)),
    ("a fraction for", at(SQUARE, ["1/2", 0], "1/4") | {"integers": [0]}),
    ("a matrix", at(MATRIX, [2, 3], 0)),
    ("a matrix", constant_matrix([["-1/2"]])),
    ("a matrix", constant_matrix([[0, 1], [1, 9]])),
    ("a matrix", constant_matrix([[2, 2, 4], [2, 3, 5], [4, 5, "89/10"]])),
    ("value", at(SQUARE, [2, 0], 3)),
    ("value", at(SQUARE, [2, 0], 5)),
    ("value", at(RATIO, [2, 0], 14)),
    ("do not cover", CASES | {"regions": CASES["regions"][:2]}),
    ("do not cover", CASES | {"regions": []}),
    ("no split", CASES | {"regions": [*CASES["regions"], leaf(square(X))]}),
    ("sides", problem(X, 0, regions=[SIGN, *[leaf(square(factors=[0]))] * 2])),
    (
        "its region",
        problem(X, 0, regions=[SIGN, leaf(square(factors=[0])), leaf(square(factors=[1]))]),
    ),
    ("sides", problem(XX, 0, regions=[leaf(square(X), empty=True)])),
    ("may be a fraction", no_gap(X, poly(xx=1, x=1), integers=[1])),
    ("may be a fraction", no_gap(poly(x="1/2"), poly(xx="1/4", x="1/2"), integers=[0])),
    ("may be a fraction", no_gap(poly("1/2", x=1), poly("3/4", x=2, xx=1), integers=[0])),
    ("not that product", factored(poly(1, xy=1))),
    ("not negative", state(matrix=[["0"]])),
    ("not negative", two_by_three(ones_at((1, 1), (1, 5)))),
    ("not of W", state(witness=[["2"]])),
    ("not of W", WITNESS | {"bound": "-1/2"} | leaf(square(poly(xy=1)), square(ONE, "1/2"))),
    ("not of W", WITNESS | {"equalities": [poly(-1, xx=1), Y]}),
    ("not of W", WITNESS | {"inequalities": [X]}),
    ("not of W", WITNESS | {"matrices": [[[X]]]}),
    ("not of W", WITNESS | {"divisor": DIVISOR}),
    ("not of W", WITNESS | {"integers": [0]}),
]


@pytest.mark.parametrize(("fault", "document"), WRONG)
def test_wrong_proofs(fault, document):
    assert re.match(f"Invalid: .*{fault}", verdict(document))


FIT = fit([[1, 2]], 0, END)
MODEL = observed("biquadratic", [((0, 0, 0), 1), ((0, 1, 0), 1)], 0)
DIRECT = {"weight": "1", "alpha": ["1"], "beta": ["1", "1"], "R": [["1", "1"]]}
STEP = logarithms([1, 1, 1], {}, [])


def data(**change):
    return FIT | {"observations": FIT["observations"] | change}


def step(record):
    return FIT | {"steps": [record, END]}


MALFORMED = [
    ("no certificate", []),
    ("no certificate", SQUARE | {"format": "other"}),
    *(("version", SQUARE | {"version": v}) for v in (0, 5, True, 1.0, "1")),
    ("claim", SQUARE | {"claim": "other"}),
    ("'bound' is missing", without(SQUARE, "bound")),
    ("'assuming' is unknown", SQUARE | {"assuming": "x is 1"}),
    ("'integers' is unknown", SQUARE | {"version": 1, "integers": [0]}),
    ("'denominator' is missing", CASES | {"version": 1}),
    ("not text", SQUARE | {"variables": ["x", 1]}),
    ("share a name", SQUARE | {"variables": ["x", "x"]}),
    ("list is missing", SQUARE | {"variables": "xy"}),
    *(("no variable", SQUARE | {"objective": [["1", [i]]]}) for i in (-1, 2, True)),
    ("no variable", SQUARE | {"integers": [2]}),
    ("repeated", SQUARE | {"objective": [["1", [0, 1]], ["1", [1, 0]]]}),
    ("zero", SQUARE | {"objective": [["0", []]]}),
    ("3 items in place of 2", SQUARE | {"objective": [["1", [], []]]}),
    *(("fraction", SQUARE | {"bound": a}) for a in (0, "1/0", "0.5", "1\n", "٣")),
    ("not an object", SQUARE | {"squares": [1]}),
    ("an object", SQUARE | {"multiples": [1]}),
    ("an object", SQUARE | {"divisor": 1}),
    ("an object", CASES | {"regions": [1]}),
    ("'note' is unknown", SQUARE | {"squares": [square(X) | {"note": 1}]}),
    ("no inequality", identity(X, 0, square(factors=[0]))),
    ("no equality", identity(X, 0, multiples=[(ONE, 0)])),
    ("no matrix", identity(X, 0, on_matrix([ONE]))),
    ("1 items in place of 2", MATRIX | {"squares": [on_matrix([ONE])]}),
    ("not symmetric", MATRIX | {"matrices": [[[ONE, X], [Y, Y]]]}),
    ("in place of 2", MATRIX | {"matrices": [[[ONE, X], [X]]]}),
    ("in place of 2", at(SQUARE, [0], 0)),
    ("list is missing", SQUARE | {"value": "0"}),
    ("fraction", SQUARE | {"point": ["0", "0"]}),
    ("true or false", CASES | {"regions": [leaf(empty=1)]}),
    ("a split must", CASES | {"regions": [SIGN | {"split": "other"}]}),
    ("an object", without(WITNESS, "state")),
    ("does not belong", WITNESS | {"claim": "lower_bound"}),
    ("does not belong", WITNESS | {"variables": [*"xyz"]}),
    (
        "does not belong",
        WITNESS | {"variables": [*"xyz"], "state": WITNESS["state"] | {"dims": [2, 2]}},
    ),
    ("kind", FIT | {"kind": "other"}),
    ("claim", FIT | {"claim": "upper_bound"}),
    ("'note' is unknown", FIT | {"note": 1}),
    *(("shape", data(shape=shape)) for shape in ([], [0, 2], [1, 2.0], [1, 2**63])),
    ("no slice", data(shape=[1, 1])),
    ("positive weights", data(weights=["1", "0"])),
    ("must be observations", data(indices=[], values=[])),
    ("known rule", step(1)),
    ("known rule", step({"rule": "trust"})),
    ("'scales' is unknown", step({"rule": "signs", "scales": []})),
    ("no entry", step(STEP | {"kept": [2]})),
    ("no node", step(logarithms([1, 1, 1], {3: {}}, []))),
    ("positive", step(logarithms([1, 0, 1], {}, []))),
    ("positive", step(logarithms([1, 1, 1], {}, [], walls=[(0, -1, 0, 1)]))),
    ("positive", step(minors([], [1, 1], 0))),
    ("positive", step(minors([], [1, 1], 1, [1, 0]))),
    ("'note' is unknown", MODEL | {"note": 1}),
    ("in place of 3", observed("biquadratic", [((0, 0), 1)], 0)),
    ("whole number", MODEL | {"direct": DIRECT | {"alpha": ["1/2"]}}),
]


@pytest.mark.parametrize(("fault", "document"), MALFORMED)
def test_malformed_documents(fault, document):
    assert re.match(f"Malformed: .*{fault}", verdict(document))


STATEMENTS = [
    (
        identity(poly(-1, xxy="-3/2", y=1, xy=-1), 2),
        "-3/2*x^2*y - x*y + y - 1 >= 2 for all real x, y",
    ),
    (identity(poly("1/2"), 1, variables=[], claim="upper_bound"), "1/2 <= 1"),
    (identity([], 0, variables=[], inequalities=[ONE]), "0 >= 0 for all real  with 1 >= 0"),
    (EMPTY | {"integers": [0, 1]}, "there is no integer x, y with -1 >= 0"),
    (ON_A_LINE | {"integers": [0]}, "x >= 1 for all real y and integer x with 2*x - 2 = 0"),
    (MATRIX, "-4*x + 2*y + 2 >= 0 for all real x, y with [1, x; x, y] is positive semidefinite"),
    (
        at(RATIO, [0, 0], 2) | {"variables": ["x >= 1"], "point": ["0"]},
        "(3*'x >= 1'^2 + 2)/('x >= 1'^2 + 1) >= 2 for all real 'x >= 1'; "
        "the value 2 is reached at a feasible point",
    ),
    (
        WITNESS,
        "[-1/2] is not separable over the reals for dims (1, 1); "
        "as it equals its partial transpose, it is not separable over the complex numbers",
    ),
]


@pytest.mark.parametrize(("document", "text"), STATEMENTS, ids=range(len(STATEMENTS)))
def test_statements(document, text):
    assert check.statement(check.parse(document)) == text


def test_statements_on_observations():
    def said(document):
        return check.statement(check.parse(document))

    assert said(FIT).endswith(
        " of (A - X)^2 over the 2 observations of the 1x2 tensor A in this certificate"
    )
    assert said(at(FIT, [1, 1, 1], 7)).endswith("; one of them has a squared error of at most 7")
    assert "w*(A - X)" in said(data(weights=["1", "2"])) and "w[" not in said(MODEL)
    assert "w[i,j,k]*" in said(stored("version3")) and "is reached" in said(stored("version3"))


def test_entanglement_is_claimed_only_if_both_partial_transposes_agree():
    def is_claimed(*places):
        return "complex" in check.remark(check.parse(two_by_three(ones_at(*places))))

    assert is_claimed((1, 5), (2, 4), (5, 1), (4, 2))
    assert not is_claimed((1, 5), (5, 1))
    assert not is_claimed((1, 5), (2, 4)) and not is_claimed((1, 5), (4, 2))


def run(path, content=None, out=None, err=None):
    """Return the exit code, and all that was printed, as on a console in Windows-1252."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    console = io.TextIOWrapper(raw := io.BytesIO(), "cp1252")
    with redirect_stdout(out or console), redirect_stderr(err or console):
        code = check.main([str(path)])
    console.flush()
    return code, raw.getvalue().decode("cp1252")


def test_exit_code_1_is_for_a_wrong_proof_alone(tmp_path):
    path = tmp_path / "proof.json"
    assert run(path) == (2, "rejected: cannot be read: No such file or directory\n")
    greek = SQUARE | {"variables": ["α", "é"]}
    assert run(path, greek) == (0, "proved: \\u03b1^2 >= 0 for all real \\u03b1, é\n")
    assert run(path, out=io.StringIO()) == (0, "")
    assert run(path, SQUARE | {"bound": "1"})[0] == 1
    repeated = json.dumps(SQUARE).encode()[:-1] + b', "bound": "0"}'
    for content in b"", b"\xff\x00", b"[" * 10**5, repeated, b"9" * 5000:
        code, message = run(path, content)
        assert code == 2 and message.startswith("rejected")
    path.write_text(json.dumps(SQUARE))
    assert check.main([]) == check.main([str(path)] * 2) == 2


def test_a_closed_pipe_is_no_verdict(tmp_path):
    class Closed(io.RawIOBase):
        is_broken = True

        def writable(self):
            return True

        def write(self, data):
            if self.is_broken:
                raise BrokenPipeError
            return len(data)

    pipe = io.TextIOWrapper(raw := Closed())
    assert run(tmp_path / "proof.json", SQUARE, pipe, io.BytesIO())[0] == 2
    raw.is_broken = False


@pytest.mark.parametrize("error", [MemoryError, RecursionError, ZeroDivisionError])
def test_a_crash_is_no_verdict(tmp_path, monkeypatch, error):
    def crash(*_):
        raise error

    monkeypatch.setattr(check, "check", crash)
    code, message = run(tmp_path / "proof.json", SQUARE)
    assert code == 2 and message.startswith("no verdict")
