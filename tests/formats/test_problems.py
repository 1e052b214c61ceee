import json

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.abc import x, y

from polyr1 import (
    InputError,
    LimitError,
    Polyr1Error,
    maximize,
    minimize,
    parse_constraints,
    parse_expression,
    read_poema,
)
from polyr1.formats.expressions import parse_further_constraints, parse_problem

PAIRS = st.recursive(
    st.sampled_from([("x", x), ("y", y), ("3", sympy.S(3)), ("0.25", sympy.S(1) / 4)]),
    lambda inner: st.one_of(
        st.builds(lambda a, b: (f"({a[0]} - {b[0]})", a[1] - b[1]), inner, inner),
        st.builds(lambda a, b: (f"({a[0]}*-{b[0]})", -a[1] * b[1]), inner, inner),
        st.builds(lambda a, b: (f"({a[0]}/(1+{b[0]}^2))", a[1] / (1 + b[1] ** 2)), inner, inner),
    ),
    max_leaves=6,
)


@settings(max_examples=60)
@given(PAIRS)
def test_the_parser_agrees_with_sympy(pair):
    assert sympy.cancel(parse_expression(pair[0]) - pair[1]) == 0


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("2x - 3 y", 2 * x - 3 * y),
        ("-x² + 2x³y¹⁰", -(x**2) + 2 * x**3 * y**10),
        ("x^2y", x**2 * y),
        ("2(x + 1)(x - 1)²y", 2 * (x + 1) * (x - 1) ** 2 * y),
        ("x⁻¹ + y/2*3x", 1 / x + 3 * x * y / 2),
        ("1e2x", 100 * x),
    ],
)
def test_products_and_powers_as_on_paper(text, meaning):
    assert sympy.cancel(parse_expression(text) - meaning) == 0


def test_precedence_and_chains():
    assert parse_expression("-x^2 + 2^3^2/4/2 - x**-1*x + 1e-2").equals(
        63 - x**2 + sympy.S(1) / 100
    )
    assert parse_expression("E + I") == sympy.Symbol("E") + sympy.Symbol("I")
    assert [g.gts - g.lts for g in parse_constraints("0 <= x ≤ y")] == [x, y - x]


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("__import__('os')", InputError, "character 1"),
        ("x.real", InputError, "operator"),
        ("sin(x)", InputError, "not a polynomial"),
        ("sin x", InputError, "operator"),
        ("2 3", InputError, "operator"),
        ("x^2 - 2xy", InputError, r"2\*xy"),
        ("1/2x", InputError, "divisor"),
        ("1/(x+1)(x+2)", InputError, "divisor"),
        ("x(y+1)", InputError, r"x\*\("),
        ("x½", InputError, "letters"),
        ("x²^2", InputError, "operator"),
        ("x⁹⁹⁹", LimitError, "exponent"),
        ("x^2 - sqrt(2)*x", InputError, "valid coefficient.*rational numbers only"),
        ("2sqrt(1/3)", InputError, "rational numbers only"),
        ("3√2", InputError, "rational numbers only"),
        ("sqrt(2*x)", InputError, "not a polynomial"),
        ("x^0.5", InputError, "whole"),
        ("x^y", InputError, "whole"),
        ("1/(x-x)", InputError, "zero"),
        ("", InputError, "at the end"),
        ("9^9^9", LimitError, "exponent"),
        ("(9^200)^200", LimitError, "digits"),
        ("1e999999999", LimitError, "digits"),
        ("(x^200)^2", LimitError, "degree"),
        ("(a+b+c+d+e+f+g+h)^40", LimitError, "terms"),
        ("(" * 5000, LimitError, "nested"),
    ],
)
def test_refusals(text, error, message):
    with pytest.raises(error, match=message):
        parse_expression(text)


@settings(max_examples=500)
@given(
    st.lists(st.sampled_from([*"xy1209.e+-*/^()<=> _,'²⁻√é٣\0", "**", "<="]), max_size=14).map(
        "".join
    )
)
def test_any_text_is_parsed_or_refused(text):
    for parse in parse_expression, parse_constraints:
        try:
            assert parse(text) is not None
        except Polyr1Error as error:
            assert str(error)


POEMA = {
    "type": "polynomial",
    "nvar": 2,
    "variables": ["x", "y"],
    "objective": {"set": "sup", "polynomial": {"terms": [[0.1], [1, [1, 1]]]}},
    "constraints": [
        {"set": "[-1, 2]", "polynomial": {"terms": [[1, [1], [1]]]}},
        {"set": "=0", "polynomial": {"terms": [[1, [2], [2]], [-9]]}},
    ],
}


def test_poema(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(POEMA))
    f, constraints, sense = read_poema(path)
    assert (f, sense) == (x * y + sympy.S(1) / 10, "max")
    assert maximize(f, constraints).solutions == [{x: 2, y: 3}]
    path.write_text(
        json.dumps({"type": "polynomial", "nvar": 2, "constraints": POEMA["constraints"]})
    )
    assert read_poema(path)[0] == 0


@settings(max_examples=300)
@given(
    st.integers(0, 300),
    st.integers(0, 4),
    st.sampled_from(["", "-", "9e99", "[]", '"', "null", "NaN"]),
)
def test_damaged_poema_files_are_read_or_refused(tmp_path_factory, at, count, piece):
    text, path = json.dumps(POEMA), tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(text[:at] + piece + text[at + count :])
    try:
        assert read_poema(path)[2] in ("min", "max")
    except Polyr1Error as error:
        assert "damaged.json" in str(error)


def poema(folder, **fields):
    (path := folder / "p.json").write_text(json.dumps(POEMA | fields))
    return read_poema(path)


def objective(**fields):
    return {"set": "sup", "polynomial": POEMA["objective"]["polynomial"] | fields}


def test_integer_variables_are_shared_with_further_constraints(tmp_path):
    f, constraints, _ = poema(tmp_path, vartypes=["Real", "Int"])
    whole = sympy.Symbol("y", integer=True)
    assert f.free_symbols == {x, whole}
    assert parse_further_constraints(["y < 2.5"], [f, *constraints])[0].free_symbols == {whole}


def test_strict_inequalities_and_ratios_in_text():
    assert [g.gts - g.lts for g in parse_constraints("0 < x < y")] == [x, y - x]
    assert minimize(*parse_problem("x + y", ["y >= 4/x", "x > 0"])).value == pytest.approx(4)
    # The ratios come down to x and to 1, and still leave 0 out.
    assert minimize(*parse_problem("1/(1/x)", ["x = 0"])).status == "infeasible"
    assert minimize(*parse_problem("x", ["x/x >= 1", "x = 0"])).status == "infeasible"


def test_binary_variables(tmp_path):
    f, constraints, _ = poema(tmp_path, vartypes=["Bin", "Real"])
    assert maximize(f, constraints).solutions == [{x: 1, y: 3}]
    assert poema(tmp_path, vartypes="Bin")[1][-2:] == [sympy.Eq(x**2, x), sympy.Eq(y**2, y)]


@pytest.mark.parametrize("kind", ["Int64", "Float64", "Rational{BigInt}", "BigFloat", "Any"])
def test_fields_that_only_describe_a_problem(tmp_path, kind):
    notes = {"author": "A", "version": "0.0.1", "nconstraints": 2, "solution": {"x": [2, 3]}}
    described = objective(coeftype=kind, nvar=2, nterm=2, degree=2, variables=["x", "y"])
    assert poema(tmp_path, objective=described, vartypes=["Real"] * 2, **notes) == poema(tmp_path)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"vartypes": ["Real", "SemiInt"]}, 'makes y "SemiInt"'),
        ({"vartypes": "Complex"}, '"Complex"'),
        ({"vartypes": ["Bin"]}, "each of the 2"),
        ({"vartype": ["Bin", "Bin"]}, 'name it "vartypes"'),
        ({"variables": {"x": "Int", "y": "Int"}}, "a list"),
        ({"coeftype": 7}, '"coeftype" is 7'),
        ({"objective": objective(coeftype=7)}, '"coeftype" is 7'),
        ({"objective": objective(coeftype="Mod{7}")}, "Mod"),
        ({"objective": objective(coeftype="Complex{Float64}")}, "Complex"),
        ({"objective": objective(basis="chebyshev")}, '"basis"'),
        ({"objective": objective(variables=["y", "x"])}, '"variables"'),
        ({"objective": objective(terms={})}, '"terms" must be a list'),
        ({"objective": objective(terms=[[{"re": 1, "im": 2}]])}, "not a real number"),
        ({"objective": objective(terms=[["n/a"]])}, '"n/a" is not a number'),
        ({"objective": objective(terms=[["-Inf"]])}, "infinite"),
        ({"constraints": [POEMA["constraints"][1] | {"rhs": 1}]}, '"rhs"'),
        ({"Constraint": POEMA["constraints"]}, 'name it "constraints"'),
        ({"cuts": POEMA["constraints"]}, '"cuts"'),
        ({"bounds": [[0, 1], [0, 1]]}, '"bounds"'),
        ({"npms": 2}, '"npms" counts measures'),
        ({"NPMS": 2}, '"NPMS"'),
        ({"n_measures": 2}, '"n_measures"'),
        ({"objective_offset": 2}, '"objective_offset"'),
        ({"basis": "chebyshev"}, '"basis"'),
        ({"objective": objective(nseq=2)}, '"nseq"'),
    ],
)
def test_fields_that_would_change_a_problem(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        poema(tmp_path, **fields)


def test_a_repeated_field(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(POEMA)[:-1] + ', "constraints": []}')
    with pytest.raises(InputError, match='"constraints" is given twice'):
        read_poema(path)


def test_every_name_for_the_number_of_measures(tmp_path):
    def read(top, inner):
        parts = [("inf", [[1, 2]]), ("=0 *", [[1, 1], [1, 2], [-1, 0]])]
        objective, mass = ({"set": s, "moments": {"terms": terms} | inner} for s, terms in parts)
        f, (g,), _ = poema(tmp_path, type="moment", objective=objective, constraints=[mass], **top)
        return len(f.free_symbols), len(g.free_symbols)

    for name in "nms", "npms", "nseq":
        assert read({name: 2}, {}) == read({}, {name: 2}) == read({"nms": 2}, {name: 2}) == (1, 2)
    for top, inner in ({"nms": 1, "npms": 2}, {}), ({"npms": 2}, {"nseq": 3}):
        with pytest.raises(InputError, match="agree"):
            read(top, inner)
