"""Each of the checker's conditions on a state, and a file that breaks it."""

import re

import pytest
from sympy import I, Matrix, kronecker_product

from polyr1 import Certificate
from polyr1.exact import check
from tests.exact.documents import FORMAT, texts, verdict


def pairs(entries):
    return [texts(z.as_real_imag()) for z in Matrix(entries)]


def state(claim, G, field="complex", dims=(2, 2), **proof):
    rows = [pairs(row) if field == "complex" else texts(row) for row in Matrix(G).tolist()]
    stated = {"version": 4, "kind": "state", "claim": claim, "field": field, "dims": [*dims]}
    return FORMAT | stated | {"matrix": rows} | proof


def projector(a, b):
    x = kronecker_product(Matrix(a), Matrix(b))
    return (x * x.H).expand()


def atoms(G, *triples):
    return state("separable", G, atoms=[[str(w), pairs(a), pairs(b)] for w, a, b in triples])


PRODUCT = projector([1, I], [2, 1 - I])
SWAP = Matrix([[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
SINGLET = Matrix.eye(4) - SWAP
TURN = Matrix.diag(1, I, 1, I)
# The variables a1, a2, b1, b2 are 0 to 3, and their conjugates 4 to 7. The swap's form is |b*a|².
INNER = [["1", [0, 6]], ["1", [1, 7]]]


def witness(G=SINGLET, W=SWAP, squares=(("1", INNER, []),), margin=0, level=(1, 1)):
    proof = {"witness": [*map(pairs, W.tolist())], "squares": [*map(list, squares)]}
    return state("not_separable", G, level=[*level], margin=str(margin), **proof)


def filters(A, B):
    return {"filters": [[*map(pairs, Matrix(F).tolist())] for F in (A, B)]}


def times(k):
    return "1", [[c, [k, *word]] for c, word in INNER], []


def hidden(A, B):
    """Return a state that the filters take to the singlet."""
    K = kronecker_product(A.pinv(), B.pinv()).expand()
    return (K * SINGLET * K.H).expand()


WIDE, SKEW = Matrix([[1, I, 0], [0, 2, 1 + I]]) / 3, Matrix([[0, 2 - I], [I, 1]]) / 5

PROOFS = [
    atoms(3 * PRODUCT, (1, [1, I], [2, 1 - I]), (2, [I, -1], [2, 1 - I])),
    atoms(Matrix.zeros(4), (0, [1, 0], [1, 0])),
    state("separable", [[2, 4], [4, 8]], "real", (1, 2), atoms=[["2", ["1"], ["1", "2"]]]),
    witness(),
    witness(TURN * SINGLET * TURN.H, TURN * SWAP * TURN.H, [("1", INNER[:1], [["1", [1, 7]]])]),
    witness(squares=[times(0), times(1)], level=(2, 1)),
    witness(squares=[times(2), times(7)], level=(1, 2)),
    witness(W=SWAP + Matrix.eye(4) / 25, squares=[("101/100", INNER, [])], margin="1/25"),
    witness(TURN * SINGLET * TURN.H) | filters(Matrix.eye(2), [[1, 0], [0, -I]]),
    witness(Matrix.diag(SINGLET, 1, 1))
    | {"dims": [3, 2]}
    | filters(Matrix.eye(2, 3), Matrix.eye(2)),
    witness(hidden(WIDE, SKEW)) | {"dims": [3, 2]} | filters(WIDE * 10**200, SKEW),
]

WRONG = [
    ("atoms miss G", atoms(PRODUCT, (2, [1, I], [2, 1 - I]))),
    ("atoms miss G", atoms(PRODUCT, (1, [1, -I], [2, 1 + I]))),
    ("atoms miss G", atoms(PRODUCT, (1, [1, I], [2, 1 + I]))),
    ("weight is negative", atoms(-PRODUCT, (-1, [1, I], [2, 1 - I]))),
    ("weight is negative", witness(Matrix.eye(4), -SWAP, [("-1", INNER, [])])),
    ("more than the margin", witness(squares=[])),
    ("more than the margin", witness(squares=[times(0)], level=(2, 1))),
    ("more than the margin", witness(Matrix.eye(4), -Matrix.eye(4), [], margin=-1)),
    ("more than the margin", witness(Matrix.eye(4), -Matrix.eye(4), [], margin=4)),
    (
        "more than the margin",
        witness(W=SWAP + Matrix.eye(4) / 26, squares=[("101/100", INNER, [])], margin="1/26"),
    ),
    ("not negative on the matrix", witness(PRODUCT)),
    (
        "not negative on",
        witness(TURN * SINGLET * TURN.H) | filters(Matrix.eye(2), [[1, 0], [0, I]]),
    ),
    ("not negative on", witness() | filters([[1, 0], [0, 0]], Matrix.eye(2))),
    ("not negative on the matrix", witness(Matrix.diag(0, 1, 0, 0))),
]

MALFORMED = [
    ("is not known", witness() | {"field": "real"}),
    ("is not known", witness() | {"claim": "tight"}),
    ("is not known", PROOFS[0] | {"field": "quaternion"}),
    ("dimension is 0", PROOFS[1] | {"dims": [0, 2], "matrix": []}),
    ("level is 0", witness(level=(0, 1))),
    ("no rows", witness() | filters([], Matrix.eye(2))),
    ("in place of 2", witness() | filters(Matrix.eye(2, 3), Matrix.eye(2))),
    ("is unknown", PROOFS[0] | filters(Matrix.eye(2), Matrix.eye(2))),
    ("names no variable", witness(squares=[times(8)])),
    ("the kind must be", PROOFS[0] | {"version": 3}),
]


@pytest.mark.parametrize("document", PROOFS)
def test_proofs(document):
    assert verdict(document) == "proved"
    c = Certificate(document)
    assert f"is {c.claim.replace('_', ' ')} over the {document['field']}" in str(c)
    assert c.to_latex() and c._repr_latex_() and not c.squares and c.enclosure is None


@pytest.mark.parametrize(("fault", "document"), WRONG)
def test_wrong_proofs(fault, document):
    assert re.match(f"Invalid: .*{fault}", verdict(document))


@pytest.mark.parametrize(("fault", "document"), MALFORMED)
def test_malformed_documents(fault, document):
    assert re.match(f"Malformed: .*{fault}", verdict(document))


@pytest.mark.parametrize(("A", "B"), [(WIDE, SKEW), (SKEW, WIDE), (WIDE.T, WIDE)])
def test_filters_act_as_their_kronecker_product(A, B):
    def read(M):
        return [[tuple(map(check.number, z)) for z in pairs(row)] for row in M.tolist()]

    K = kronecker_product(A, B)
    G = Matrix(K.cols, K.cols, lambda i, j: (i + I * j**2) / (1 + j))
    found = check.filtered(read(G), read(A), read(B), algebra=check.Algebra())
    assert found == read((K * G * K.H).expand())
