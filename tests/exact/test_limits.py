"""The checker counts its work and its memory before it spends them."""

import json
import tracemalloc
from pathlib import Path

import pytest
from sympy.abc import t, u, x, y

from polyr1.exact import check
from tests.exact import test_states as states
from tests.exact import test_verdicts as verdicts
from tests.exact.documents import (
    END,
    ONE,
    SIGNS,
    XX,
    X,
    fit,
    identity,
    leaf,
    logarithms,
    minors,
    observed,
    on_matrix,
    poly,
    problem,
    split,
    square,
    stored,
    texts,
    verdict,
)
from tests.exact.test_conditions import DIRECT, MODEL, PROOFS, SQUARE

LONG = f"{10**700 + 1}/{10**700}"


def linear(variables):
    return [["1", [i]] for i in variables]


def names(count):
    return [f"x{i}" for i in range(count)]


def power(degree):
    return [["1", [0] * degree]]


def product_split(count):
    factors = [linear(range(count)), linear(range(count, 2 * count))]
    node = {"split": "product", "equality": 0, "factors": factors}
    return problem([], 0, variables=names(2 * count), equalities=[X], regions=[node])


def hub_first(count):
    """Eliminating a row's node of a 2 x count matrix first joins all of its columns."""
    free = {1: {0: 1}} | {2 + j: {0: -1} for j in range(count)}
    step = logarithms([1] * (count + 2), free, range(2 * count))
    return fit([[1] * count] * 2, "1/100", step, END)


def zero_vectors(count, side):
    return identity([], 0, *[on_matrix([[]] * side)] * count, matrices=[[[[]] * side] * side])


TWO_EQUATIONS = verdicts.claimed(
    "tight",
    verdicts.XY.bound(x**2 + y**2, 0, [x, y]),
    verdicts.XY.zeros(0, [verdicts.XY.zero(t / 3 + u / 7, u)], [x, y], order=1),
)


@pytest.mark.parametrize(
    ("name", "amount", "document"),
    [
        ("MAX_DIGITS", 5, identity(poly(12345), 0, square(ONE, 12345))),
        ("MAX_DIGITS", 5, identity(poly("1/12345"), "1/12345")),
        ("MAX_DEGREE", 4, identity(power(4), 0, square(XX))),
        ("MAX_TERMS", 6, observed("biquadratic", [((2, 2, 0), 1)], 0)),
        ("MAX_BYTES", 14, SQUARE | {"variables": ["abcde", "y"], "equalities": [X]}),
        ("MAX_SIDE", 5, MODEL | {"bound": "-9", "direct": DIRECT}),
        ("MAX_SIDE", 7, verdicts.direct()),
        ("MAX_SIDE", 2, verdicts.PROOFS["a gap"]),
        ("MAX_SIDE", 4, verdicts.PROOFS["Motzkin"]),
        ("MAX_TERMS", 10, verdicts.PROOFS["Motzkin"]),
        ("MAX_SIDE", 2, TWO_EQUATIONS),
        ("MAX_ORDER", 3, observed("least_squares", [((0, 0, 0), 1)], 0, steps=[END])),
        ("MAX_ITEMS", 4, observed("least_squares", [((0, 0, 0, 0), 1)], 0, steps=[END])),
        ("MAX_ITEMS", 6, fit([[1, 2]], 0, SIGNS, SIGNS, END)),
        ("MAX_ITEMS", 8, fit([[1, 2]], 0, minors([], [1, 2], 1), END)),
    ],
)
def test_a_limit_is_exact_and_its_message_states_it(monkeypatch, name, amount, document):
    monkeypatch.setattr(check, name, amount)
    assert verdict(document) == "proved"
    monkeypatch.setattr(check, name, amount - 1)
    assert verdict(document).startswith("PastLimit") and f"of {amount - 1}" in verdict(document)


@pytest.mark.parametrize(("name", "amount"), [("MAX_BYTES", 16), ("MAX_MARKS", 5)])
def test_a_file_is_measured_before_it_is_decoded(tmp_path, monkeypatch, name, amount):
    (path := tmp_path / "a.json").write_text('{"a": [1, 2, 3]}')
    monkeypatch.setattr(check, name, amount)
    assert check.load(path) == {"a": [1, 2, 3]}
    monkeypatch.setattr(check, name, amount - 1)
    monkeypatch.setattr(json, "loads", None)
    with pytest.raises(check.PastLimit, match=f"limit of {amount - 1}"):
        check.load(path)


@pytest.mark.parametrize(
    ("side", "document"),
    [
        (4, verdicts.on_form(0, 0)),
        (4, verdicts.gap(1, 0, verdicts.ON_MATRIX, order=2)),
        (11, verdicts.lifted(0)),
    ],
)
def test_a_side_counts_all_rows(monkeypatch, side, document):
    for most in side, side - 1:
        monkeypatch.setattr(check, "MAX_SIDE", most)
        assert verdict(document).startswith("PastLimit") == (most < side)


def test_a_large_direct_proof_is_refused_before_it_is_read():
    document = observed("biquadratic", [((0, 0, 0), 1)], 0, [200, 249, 1], direct={})
    assert "side 451 is past" in verdict(document)


def test_a_list_has_a_limit():
    assert check.items([0] * 100_000)
    with pytest.raises(check.PastLimit, match="100,000 items"):
        check.items([0] * 100_001)


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "certificate_format.md").read_text("utf-8")
    limits = [value for name, value in vars(check).items() if name.startswith("MAX_")]
    assert limits and all(f"| {value:,} |" in page for value in limits)


def test_degrees_and_numbers_may_only_double():
    algebra = check.Algebra()
    assert algebra.times({(0,) * 200: 1}, {(0,) * 200: 1}) == {(0,) * 400: 1}
    with pytest.raises(check.PastLimit, match="limit of 400"):
        algebra.times({(0,) * 200: 1}, {(0,) * 201: 1})
    algebra.spend(1, 2**25998)
    with pytest.raises(check.PastLimit, match="4000 digits"):
        algebra.spend(1, 2**25999)


def test_costly_squares_are_refused_before_any_is_expanded(monkeypatch):
    short = identity([], 0, square(linear(range(30))), variables=names(30))
    high = identity([], 0, square([["1", [i] * 10] for i in range(30)]), variables=names(30))
    model = observed("biquadratic", [((0, j, 0), 1) for j in range(30)], 0, **leaf())
    for document, work in (short, 900), (high, 1800), (model, 900):
        for most in work, work - 1:
            monkeypatch.setattr(check, "MAX_WORK", most)
            is_early = "checking takes" not in verdict(document)
            assert verdict(document).startswith("PastLimit") and is_early == (most < work)


def test_products_of_zeros_are_counted(monkeypatch):
    algebra = check.Algebra()
    assert verdict(zero_vectors(20, 10), algebra) == "proved"
    assert 20 * 10**2 <= algebra.work < 21 * 10**2
    monkeypatch.setattr(check, "MAX_WORK", algebra.work)
    assert verdict(zero_vectors(20, 10)) == "proved"
    assert "checking takes" in verdict(zero_vectors(21, 10))


@pytest.mark.parametrize("document", [product_split(150), hub_first(150)], ids=["split", "hub"])
def test_memory_is_refused_before_it_is_taken(monkeypatch, document):
    monkeypatch.setattr(check, "MAX_MEMORY", 500_000)
    c = check.parse(document)
    tracemalloc.start()
    try:
        with pytest.raises(check.PastLimit, match="500,000 bytes"):
            check.check(c)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def test_numbers_that_grow_from_step_to_step_are_counted(monkeypatch):
    """Each wall's center is a mean of the last ends, so its denominator is ever longer."""
    step = logarithms([1, 1], {}, [], walls=[(0, "1/1000003", "1/3", "1/3")])
    monkeypatch.setattr(check, "MAX_DIGITS", 100)
    assert "do not reach" in verdict(fit([[1]], 1, split(0, "1/2"), *[step] * 20, END))
    assert "a number grows" in verdict(fit([[1]], 1, split(0, "1/2"), *[step] * 40, END))


def test_memory_counts_the_digits_of_numbers():
    check.Algebra().hold(1, check.MAX_MEMORY - 1, 8)
    with pytest.raises(check.PastLimit):
        check.Algebra().hold(1, check.MAX_MEMORY - 1, 16)


def test_both_ends_of_a_box_are_counted():
    (box := check.Box(1, 1)).restrict(0, -3, 5, 2)
    assert box.ends() == [-3, 5, 2]


def test_the_reductions_among_signs_are_counted():
    def work(count):  # each entry of a path is reduced by all the earlier ones
        entries, box = [(0, 1), *((k, k + 1) for k in range(1, count))], check.Box(count + 40, 1)
        for e in range(count):
            box.restrict(e, 1, 2)
        check.by_signs(None, box, entries + [(0, count)] * 40, None, algebra := check.Algebra())
        return algebra.work - 10 * (count + 40)

    assert (work(80), work(3000)) == (40 * 80 // 8, 10 * 3040 + 40 * 2 * 3000 // 8)


class Ledger(check.Algebra):
    """Adds up all the memory that was asked for."""

    memory = 0

    def hold(self, count, size, bits=0):
        self.memory += count * (size + bits // 8)


GRID = [[1, 2, 3], [2, 4, 7], [3, 5, 9]]
ALL_FREE = {1: {0: 1}, 2: {0: 1}} | {j: {0: -1} for j in (3, 4, 5)}
EACH_RULE = [
    SIGNS,
    minors([(0, 4, 1, 3, "1/9")], [a for row in GRID for a in row], "1/2"),
    logarithms([1, 2, 3, LONG, 2, 3], ALL_FREE, range(9), probes=[0, 4, 8]),
]
ON_A_CIRCLE = [f"{2 * 10**199}/{10**398 + 1}", f"{10**398 - 1}/{10**398 + 1}"]
ONE_MINOR = {"right": verdicts.UNIT_VECTORS, "minors": [[0, 0, 1, 1, "1/7"]]}
COSTLY = {
    "version 2": stored("version2"),
    "version 3": stored("version3"),
    "a matrix": PROOFS["a matrix"] | {"point": [LONG, "2"], "value": "0"},
    "a witness": PROOFS["a larger witness"],
    "a high degree": identity(power(40), 0, square([[LONG, [0] * 20]], LONG)),
    "a long bound": MODEL | {"bound": f"-{LONG}", "direct": DIRECT | {"weight": "1/99"}},
    "a long weight": MODEL | {"direct": DIRECT | {"weight": LONG}},
    "a long point": observed(
        "biquadratic", [((0, 1, 0), 0)], 0, point=texts([1, *ON_A_CIRCLE]), value="0"
    ),
    "long values": observed("biquadratic", [((0, 0, 0), LONG)], 0, weights=[10**99]),
    "each rule": fit(GRID, "9/10", *EACH_RULE, END, point=["2"] * 6, value="999"),
    "a hub": hub_first(12),
    "version 4": stored("version4"),
    "moments": verdicts.gap(sum(x**k for k in range(11)), 0, verdicts.ON_SIGNS, order=5),
    "a functional": verdicts.separated(verdicts.MOTZKIN.subs(x, x**5), 1 + x**10 * y**2),
    "a zero of a matrix": verdicts.PROOFS["a matrix"],
    "isolation": verdicts.isolated(),
    "a long lift": verdicts.direct(left=texts([[-(10**300), 1], [0, 1]]), **ONE_MINOR),
    "a long right side": verdicts.direct(
        left=verdicts.UNIT_VECTORS, **ONE_MINOR | {"right": texts([[1, 10**300], [0, 1]])}
    ),
    "a long diagonal": observed(
        "biquadratic",
        [((0, 0, 0), "1/" + "7" * 200), ((1, 1, 1), 10**200)],
        -(10**400),
        direct=verdicts.PLAIN | {"weight": "1/" + "3" * 300},
    ),
    "many equations": TWO_EQUATIONS,
    "atoms": states.PROOFS[0],
    "filters": next(each for each in states.PROOFS if str(10**200) in str(each)),
}
COUNTS = {  # work and memory
    "version 2": (322, 287_446),
    "version 3": (220, 8_609),
    "a matrix": (397, 44_713),
    "a witness": (104, 305_288),
    "a high degree": (398, 16_098),
    "a long bound": (95, 400),
    "a long weight": (215, 400),
    "a long point": (108, 6_152),
    "long values": (42, 490),
    "each rule": (55_320, 88_355),
    "a hub": (1_570, 290_025),
    "version 4": (1_793, 5_559_156),
    "moments": (2_015, 103_497),
    "a functional": (49_324, 6_316_644),
    "a zero of a matrix": (353, 64_431),
    "isolation": (177, 149_966),
    "a long lift": (1_892, 9_283),
    "a long right side": (1_892, 9_283),
    "a long diagonal": (1_210, 566),
    "many equations": (123, 33_781),
    "atoms": (276, 1_097_442),
    "filters": (2_182, 198_782),
}


@pytest.mark.parametrize("name", COSTLY)
def test_the_counts_stay_as_they_are(name):
    """A higher count could refuse a stored file, and a lower one lets work or memory go unseen."""
    ledger = Ledger()
    assert not verdict(COSTLY[name], ledger).startswith(("Malformed", "PastLimit"))
    assert (ledger.work, ledger.memory) == COUNTS[name]
