"""The checker's rules on observed entries, each against a calculation of its own."""

import math
import random
import re
from fractions import Fraction as Q
from itertools import combinations, product
from operator import mul

import pytest

from polyr1.exact import check
from tests.exact.documents import (
    END,
    SIGNS,
    fit,
    leaf,
    logarithms,
    minors,
    observed,
    split,
    square,
    stored,
    texts,
    verdict,
)

INF = math.inf


def dot(u, v):
    return sum(map(mul, u, v))


def energy(M, b):
    """Return bᵀM⁻¹b, by exact elimination."""
    rows, total = [[*map(Q, row), Q(a)] for row, a in zip(M, b)], 0
    while rows:
        (pivot, *row), *rest = rows
        total += row[-1] ** 2 / pivot
        rows = [[a - r[0] * c / pivot for a, c in zip(r[1:], row)] for r in rest]
    return total


def gram(rng, side, rank, size):
    X = [[rng.randint(-size, size) * 1000**i for _ in range(rank)] for i in range(side)]
    return [[dot(u, v) for v in X] for u in X]


# ---- Arithmetic ----


def test_roundings_are_close_and_on_the_safe_side():
    for a in (Q(n, 7) * Q(10) ** k for n in (0, 2, 28) for k in (-90, 0, 90)):
        slack = a / 2**60
        assert a - slack <= check.root_below(a) ** 2 <= a <= check.root_above(a) ** 2 <= a + slack
        assert a - slack <= check.below(a) <= a and -a - slack <= check.below(-a) <= -a


def test_energies_are_upper_bounds_and_singular_matrices_fail():
    rng = random.Random(0)
    for side in [*range(1, 6)] * 4:
        b = [Q(rng.randint(1, 99), 7) for _ in range(side)]

        def bound(M, side=side, b=b):
            upper = {(i, j): Q(M[i][j]) for j in range(side) for i in range(j + 1)}
            return check.energies(upper, side, [dict(enumerate(b))], check.Algebra())[0]

        M = gram(rng, side, side + 1, 99)
        assert energy(M, b) <= bound(M) < energy(M, b) * (1 + Q(1, 10**9))
        with pytest.raises(check.Invalid, match="not definite"):
            bound(gram(rng, side, side - 1, 99))


@pytest.mark.parametrize("side", [1, 2, 30])
def test_energies_take_off_the_diagonal_all_that_rounding_may_cost(side):
    """A diagonal of 1 is scaled to 2¹¹⁶, and loses 2⁵⁹ for each place in its row, and one more."""
    M = {(i, i): Q(1) for i in range(side)}
    (found,) = check.energies(M, side, [{0: Q(1)}], check.Algebra())
    assert (found - 1) * 2**57 >= 2 * side + 1


def test_definiteness_in_integers_is_sharp_and_safe():
    rng = random.Random(0)
    for side, shift in product([*range(1, 6)] * 4, (-1, 0, 1)):
        M = gram(rng, side, side - 1, 10**9)
        lower = [[*row[:i], row[i] + shift] for i, row in enumerate(M)]
        assert check.Algebra().is_definite(lower) == (shift > 0)


# ---- The kind "biquadratic" ----

ENTRIES = [((0, 0, 0), Q(1, 2)), ((0, 1, 0), 2), ((1, 2, 0), -3), ((1, 0, 1), 5), ((0, 2, 1), 7)]
WEIGHTS = [1, Q(2, 3), 3, 1, 2]
POINT = [Q(3, 5), Q(-4, 5), Q(2, 7), Q(3, 7), Q(6, 7)]


def f(x):
    """Return the model's form at a matrix x, from its definition."""
    pairs = combinations(zip(ENTRIES, WEIGHTS), 2)
    return sum(
        w * z * (u * x[t[0]][t[1]] - v * x[s[0]][s[1]]) ** 2
        for ((s, u), w), ((t, v), z) in pairs
        if s[2] == t[2]
    )


def model(bound, **more):
    return observed("biquadratic", ENTRIES, bound, weights=WEIGHTS, **more)


def test_the_form_is_that_of_the_definition():
    value = f([[a * b for b in POINT[2:]] for a in POINT[:2]])
    assert verdict(model(0, point=texts(POINT), value=str(value))) == "proved"
    for wrong in value - 1, value + 1:
        assert "value" in verdict(model(0, point=texts(POINT), value=str(wrong)))
    assert "sphere" in verdict(model(0, point=["0"] * 5, value="0"))
    assert "needs a proof" in verdict(model("1/1000")) and verdict(model(-1)) == "proved"
    form = check.biquadratic_form(check.parse(model(0)).observations, algebra := check.Algebra())
    assert algebra.at(POINT)(check.form_polynomial(form, algebra)) == value


def test_a_model_with_an_identity():
    def document(bound):  # f = (a₀b₁ - 2a₀b₀)² >= -1
        proof = leaf(square([["1", [0, 2]], ["-2", [0, 1]]]), square())
        return observed("biquadratic", [((0, 0, 0), 1), ((0, 1, 0), 2)], bound, **proof)

    assert verdict(document(-1)) == "proved" and "sides" in verdict(document(1))
    assert check.parse(document(0)).names == ["a1", "b1", "b2"]
    assert check.parse(model(0)).names == ["a1", "a2", "b1", "b2", "b3"]


def test_the_gram_matrix_gives_the_form_at_any_pair():
    direct = {"weight": "5/7", "alpha": ["2", "3"], "beta": ["5", "-7", "4"]}
    c = check.parse(model("3/11", direct=direct | {"R": texts([[1, 8, -2], [6, 3, 9]])}))
    form = check.biquadratic_form(c.observations, check.Algebra())
    D, W, C = check.gram_matrix(form, c.bound, c.direct)
    x = [a * b for a in (2, -3) for b in (5, 7, 11)]
    y = [sum(row.get(u, 0) * a for row, a in zip(W, x)) for u in range(len(C))]
    value = dot(D, map(mul, x, x))
    value += sum(a * y[u] * y[v] for u, row in enumerate(C) for v, a in row.items())
    assert value == 7 * form.unit * (f([x[:3], x[3:]]) - c.bound * dot(x, x))
    assert all(C[v][u] == a for u, row in enumerate(C) for v, a in row.items())


def test_semidefiniteness_is_sharp_and_safe():
    """D - wwᵀ is semidefinite just if wᵀD⁻¹w <= 1."""

    def is_shown(D):
        W, C = [{0: 1, 1: 2}, {0: 2}, {0: 3, 1: 6}], [{0: -1}, {1: 0}, {}]
        try:
            check.check_semidefinite(D, W, C, check.Algebra())
        except check.Invalid:
            return False
        return True

    for shift in Q(1, 10**20), Q(-1, 10**20), Q(-1, 10**60):
        assert is_shown([Q(3), Q(12), 27 + shift]) == (shift > 0)
    assert not is_shown([Q(99), Q(99), Q(0)]) and not is_shown([Q(99), Q(99), Q(-99)])


def test_a_direct_proof_holds_up_to_its_value():
    d = stored("version3")
    assert verdict(d) == "proved" and "semidefinite" in verdict(d | {"bound": d["value"]})


# ---- The kind "least_squares" ----

ROWS, TERM_WEIGHTS = [[Q(31, 10), 6], [Q(19, 10), Q(9, 2)]], [2, 1, 3, Q(1, 2)]
VALUES = [*ROWS[0], *ROWS[1]]
FREE = {1: {0: 1}, 2: {0: -1}, 3: {0: -1}}  # the first row's factor is held fixed


def box_of(ends, bound):
    box = check.Box(len(ends), Q(bound))
    for e, (low, high) in enumerate(ends):
        box.restrict(e, Q(low), Q(high))
    return box


def after(step, box, values=VALUES):
    """Apply one step to a box, on the 2x2 matrix of the values."""
    c = check.parse(fit([values[:2], values[2:]], box.bound, step))
    terms = [[Q(w) * v**k for k in range(3)] for v, w in zip(values, TERM_WEIGHTS)]
    check.RULES[step["rule"]](c.steps[0], box, c.entries, terms, check.Algebra())
    return box


def ends_of(box):
    return pytest.approx([*map(float, box.low + box.high)], rel=1e-12)


@pytest.mark.parametrize(
    ("given", "ends"),
    [
        ((-5, 7, 0), (-5, 7, 0)),
        ((-5, 7, 2), (-5, 7, 2)),
        ((-2, 7, 2), (2, 7, 2)),
        ((-1, 7, 2), (2, 7, 2)),
        ((-5, 2, 2), (-5, -2, 2)),
        ((3, 7, 2), (3, 7, 3)),
        ((-5, -3, 2), (-5, -3, 3)),
        ((-1, 1, 2), None),
        ((3, 3, 0), None),
    ],
)
def test_a_box_leaves_out_the_small_entries(given, ends):
    box = check.Box(1, Q(1, 2))
    assert (box.low, box.high, box.least) == ([-INF], [INF], [0])
    box.restrict(0, *given)
    box.restrict(0)
    assert box.is_refuted == (ends is None)
    assert ends in (None, (*box.low, *box.high, *box.least))


def test_repeats_bound_the_error_by_their_scatter():
    def document(bound, **more):  # the weighted mean is 4, with a squared error of 2·9 + 3·4
        entries = [((0, 0), 1), ((0, 0), 6), ((0, 1), 5)]
        return observed("least_squares", entries, bound, None, [2, 3, 1], steps=[END], **more)

    assert verdict(document(30)) == "proved" and "do not reach" in verdict(document("30001/1000"))
    point = {"point": ["2", "2", "1"]}
    assert verdict(document(0, **point, value="39")) == "proved"
    assert "above the value" in verdict(document(0, **point, value="38999/1000"))


CROSSED = [[2, 3], [3, -2]]  # an error below 4 keeps all four signs, as no rank-1 matrix does
NARROW = [[9, 9], [9, -1]]  # here the last sign is open for errors above 1


@pytest.mark.parametrize(
    ("fault", "document"),
    [
        ("proved", fit(CROSSED, 3, SIGNS, END)),
        ("proved", fit(CROSSED, 0, split(0, 1), SIGNS, END, END)),
        ("proved", fit(CROSSED, 0, minors([(0, 1, 2, 3, 1)], VALUES, 1), END)),
        ("proved", fit(CROSSED, 3, split(0, 0), END, SIGNS, END)),
        ("proved", fit(CROSSED, 3, split(0, 4), SIGNS, END, END)),
        ("proved", fit(NARROW, "1/2", SIGNS, END)),
        ("proved", stored("least_squares")),
        ("do not reach", fit(CROSSED, 3, split(0, 0), SIGNS, END, END)),
        ("do not reach", fit(CROSSED, 3, split(0, 4), END, SIGNS, END)),
        ("do not reach", fit(NARROW, 2, SIGNS, END)),
        ("do not reach", fit([[2, -3], [3, -2]], 3, SIGNS, END)),
        ("do not cover", fit(CROSSED, 3, split(0, 0), END)),
        ("no case", fit(CROSSED, 0, END, END)),
        ("not a minor", fit(ROWS, 1, minors([(0, 1, 2, 3, 0)], VALUES, 1), END)),
        ("not definite", fit(ROWS, 1, minors([(0, 3, 1, 2, "1/2")], VALUES, "1/2"), END)),
        ("do not reach", fit(ROWS, 1, minors([(0, 3, 1, 2, "49/100")], VALUES, "1/2"), END)),
        ("do not reach", fit(ROWS, 1, minors([(0, 3, 1, 2, "1/2")], VALUES, "1/2", [3] * 4), END)),
        ("dominant", fit(ROWS, 1, minors([(0, 3, 1, 2, "1/2")], VALUES, "1/2", [3, 3, 3, 4]), END)),
        ("dominant", fit(ROWS, 1, minors([(0, 3, 1, 2, "1/2")], VALUES, "1/2", [3, 4, 3, 3]), END)),
        ("would change", fit(ROWS, 1, logarithms([1] * 4, {2: {}}, [0]), END)),
        ("would change", fit(ROWS, 1, logarithms([1] * 4, {2: {0: -1}}, [0], probes=[3]), END)),
        ("opposed", fit(ROWS, 1, logarithms([1] * 4, FREE, range(4), [0]), END)),
        ("opposed", fit(CROSSED, 1, logarithms([1] * 4, FREE, range(4), [3]), END)),
        ("not definite", fit(ROWS, 1, logarithms([1, 1, 3, 6], FREE, [0, 1]), END)),
    ],
)
def test_steps(fault, document):
    assert re.match(fault if fault == "proved" else f"Invalid: .*{fault}", verdict(document))


def test_signs_imply_what_all_signs_of_factors_agree_on():
    entries = [(i, 2 + j) for i in range(2) for j in range(3)]
    patterns = {tuple(s[i] * s[j] for i, j in entries) for s in product((1, -1), repeat=5)}
    interval = {1: (0, Q(1, 2)), -1: (Q(-1, 2), 0), 0: (Q(-1, 2), Q(1, 2))}
    for known in random.Random(0).sample([*product((1, -1, 0), repeat=6)], 40):
        fitting = [p for p in patterns if all(a in (0, b) for a, b in zip(known, p))]
        box = box_of([interval[a] for a in known], 1)
        check.by_signs(None, box, entries, None, check.Algebra())
        assert box.is_refuted == (not fitting)
        implied = [interval[int(sum(signs) / len(signs))] for signs in zip(*fitting)]
        assert not fitting or [*zip(box.low, box.high)] == implied


@pytest.mark.parametrize("scales", [None, [1, 1, Q(2, 3), Q(3, 2)]])
def test_minors_give_the_ball_of_a_convex_quadratic(scales):
    multiplier, margin, z = Q(1, 10), Q(3, 4), [Q(3), Q(31, 5), Q(2), Q(13, 3)]

    def error(x):
        minor = x[0] * x[3] - x[1] * x[2]
        return dot(TERM_WEIGHTS, ((a - v) ** 2 for a, v in zip(x, VALUES))) + 2 * multiplier * minor

    moved = [[[a + h * (k == e) for k, a in enumerate(z)] for h in (1, -1)] for e in range(4)]
    slopes = [(error(up) - error(down)) / 2 for up, down in moved]
    weights = [margin * w for w in TERM_WEIGHTS]
    floor = error(z) - sum(g * g / (4 * w) for g, w in zip(slopes, weights))
    rows = [(3, 0, 2, 1, multiplier / 4), (0, 3, 1, 2, multiplier * 3 / 4)]
    box = after(minors(rows, z, margin, scales), box_of([(-99, 99)] * 4, 2))
    assert ends_of(box) == [
        a - g / (2 * w) + side * math.sqrt((2 - floor) / w)
        for side in (-1, 1)
        for a, g, w in zip(z, slopes, weights)
    ]


def test_curvature_is_a_lower_bound():
    shifts = -5, Q(-1, 2), 0, Q(1, 10), Q(1, 2), 1, 7, 30
    for r, (least, most) in product(map(Q, shifts), [(0, 40), (Q(4, 3), 4), (4, 9), (3, 3)]):
        y, d = 3, check.curvature(Q(3), r, Q(least), Q(most))
        grid = [float(least) + (most - least + 0.01) * (k / 40) ** 3 + 1e-3 for k in range(41)]
        pairs = [(x, math.log(x / y)) for x in grid if x <= most]
        assert all((y + r - x) ** 2 >= r * r - 2 * y * r * t + d * t * t - 1e-9 for x, t in pairs)


@pytest.mark.parametrize(
    ("y", "r", "least", "most", "d"),
    [
        (4, -3, 1, 9, 2 * (2 + 3)),  # M = √(4·1)
        (4, 0, 9, 9, 4 * 4),
        (4, Q(1, 2), 1, 9, 2 * 2 - Q(1, 2) * (2 * 2 - 1)),  # q = 2M - M²/y
        (6, 3, 0, 9, 2 * 2 - 3 * (2 * 2 - Q(4, 6))),  # M = ry/(y + r) is the worst
        (4, 20, 4, 99, 10 * (10 - 20)),  # M = r/2 is the worst
        (4, 20, 4, 8, 6 * (6 - 20)),  # M <= (y + most)/2
    ],
)
def test_curvature_by_hand(y, r, least, most, d):
    assert check.curvature(*map(Q, (y, r, least, most))) == d


@pytest.mark.parametrize(
    ("signs", "opposed", "kept", "wall"),
    [
        ((1, 1, 1, 1), [], [0, 1, 2, 3], None),
        ((1, -1, -1, 1), [], [0, 1, 2], (3, 2, 4, 5)),
        ((1, -1, -1, 1), [], [0, 1, 2], (3, Q(1, 9), -9, 20)),
        ((1, 1, 1, Q(-1, 99)), [3], [0, 1, 2, 3], None),
        ((-1, -1, -1, Q(1, 99)), [3], [0, 1, 2, 3], None),
    ],
)
def test_logarithms_give_the_ellipsoid_of_a_convex_quadratic(signs, opposed, kept, wall):
    values, factors, bound = (
        [Q(s * v) for s, v in zip(signs, VALUES)],
        [2, Q(7, 5), Q(3, 2), Q(31, 10)],
        11,
    )
    y = [Q(a * b) for a in factors[:2] for b in factors[2:]]
    ends = [sorted((v / 2, 3 * v)) for v in values]
    if opposed:
        ends[3] = sorted((0, -500 * values[3]))
    box, w, v, floor = box_of(ends, bound), [*TERM_WEIGHTS], [*values], 0
    if wall:  # w(x - v)² + a(x - low)(x - high), as one square and a constant
        a, low, high = wall[1], min(wall[2], ends[3][0]), max(wall[3], ends[3][1])
        w[3], v[3] = w[3] + a, (w[3] * v[3] + a * (low + high) / 2) / (w[3] + a)
        floor = TERM_WEIGHTS[3] * (v[3] - values[3]) ** 2 + a * (v[3] - low) * (v[3] - high)
    rows = [[0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1]]
    r = {e: abs(v[e]) * (-1 if e in opposed else 1) - y[e] for e in kept}
    d = {e: check.curvature(y[e], r[e], *sorted(map(abs, ends[e]))) for e in kept}
    g = [sum(w[e] * y[e] * r[e] * rows[e][i] for e in kept) for i in range(3)]
    N = [
        [sum(w[e] * d[e] * rows[e][i] * rows[e][j] for e in kept) for j in range(3)]
        for i in range(3)
    ]
    room = bound - floor - sum(w[e] * r[e] ** 2 for e in kept) + energy(N, g)
    if wall:
        radius = math.sqrt(room / w[3])
        ends[3] = max(ends[3][0], v[3] - radius), min(ends[3][1], v[3] + radius)
    t = math.sqrt(energy(N, rows[1])) * (math.sqrt(energy(N, g)) + math.sqrt(room))
    small, large = (y[1] * (1 - t / 8) ** k for k in (8, -8))
    low, high = sorted(map(abs, ends[1]))
    ends[1] = sorted(math.copysign(a, values[1]) for a in (max(low, small), min(high, large)))
    step = logarithms(factors, FREE, kept, opposed, [1], [wall] if wall else [])
    assert ends_of(after(step, box, values)) == [*(a for a, _ in ends), *(b for _, b in ends)]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_probe_keeps_every_value_with_a_small_error(sign):
    """The error 2·(|x| - 3)² is below 1 for 2.3 <= |x| <= 3.7, wherever y is."""
    for y, (low, high) in product([Q(5, 2), 3, 4], [(2, 4), (1, 99)]):
        box = box_of([sorted((sign * low, sign * high))] * 4, 1)
        after(logarithms([y, 1, 1, 1], {2: {0: -1}}, [0], probes=[0]), box, [3 * sign] * 4)
        assert not box.is_refuted and box.least[0] < 2.3 < 3.7 < max(box.high[0], -box.low[0])


def test_curvature_is_taken_over_the_whole_interval(monkeypatch):
    calls = []
    monkeypatch.setattr(check, "curvature", lambda *given: calls.append(given) or Q(1))
    box = box_of([(-9, 2), (-2, 9)] * 2, 999)
    after(logarithms([1] * 4, {2: {0: -1}, 3: {0: -1}}, [0, 1]), box, [-5, 5, 1, 1])
    assert calls == [(1, 4, 0, 9)] * 2


def test_a_probe_s_least_size_follows_its_entry_s():
    box = box_of([(Q(1, 99), 1)] * 4, Q(1, 1000))
    after(logarithms([Q(1, 9), 1, 1, 1], {2: {0: -1}}, [0], probes=[0]), box, [Q(1, 9)] * 4)
    assert not box.is_refuted and Q(1, 99) < box.least[0] < Q(1, 9)


def test_a_probe_with_much_room_narrows_nothing():
    for t in 8, 9, 24:  # with y at the values, and least = y, the error is at least (y·t)²
        box = box_of([(1, 10**30)] * 4, 2 * t * t)
        after(logarithms([1] * 4, {2: {0: -1}}, [0], probes=[0]), box, [1] * 4)
        assert (box.low[0], box.high[0]) == (1, 10**30)
