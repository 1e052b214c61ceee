import ast
import json
import os
import subprocess
import sys
import tracemalloc
from fractions import Fraction
from functools import cache
from pathlib import Path
from unittest.mock import Mock

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.abc import x, y

from polyr1 import (
    Certificate,
    InputError,
    LimitError,
    Polyr1Error,
    certify,
    check_separability,
    examples,
    load_certificate,
)
from polyr1.cli import main
from polyr1.exact import check
from tests.exact.documents import XX, X, identity, leaf, poly, problem, square

STORED = Path(__file__).with_name("version1.json")


@cache
def valid():
    return certify(x * y + 3 * x + y, [x**2 + y**2 <= 2, x >= -2, sympy.Eq(x + 2 * y**2, 1)])


def is_accepted(document):
    try:
        return Certificate(document).verify()
    except Polyr1Error:
        return False


@settings(max_examples=60)
@given(st.data(), st.fractions(Fraction(1, 10**30), 5))
def test_any_one_change_is_rejected(data, change):
    d = valid().to_dict()
    assert is_accepted(d)
    root, multiple = (data.draw(st.sampled_from(d[key])) for key in ("squares", "multiples"))
    kind = data.draw(
        st.sampled_from(["coefficient", "sign", "bound", "factor", "equality", "point"])
    )
    if kind == "coefficient":
        polynomials = root["polynomial"], multiple["polynomial"], d["objective"], d["denominator"]
        term = data.draw(st.sampled_from(data.draw(st.sampled_from(polynomials))))
        term[0] = str(Fraction(term[0]) * (1 + change))
    elif kind == "sign":
        root["weight"] = "-" + root["weight"]
    elif kind == "bound":
        d["bound"] = str(Fraction(d["bound"]) + change)
    elif kind == "factor":
        root["factors"].append(data.draw(st.integers(-2, 4)))
    elif kind == "equality":
        multiple["equality"] = data.draw(st.sampled_from([-1, 1, True]))
    else:
        d["point"][0] = str(Fraction(d["point"][0]) + change)
    assert not is_accepted(d)


def test_a_witness_must_belong_to_its_matrix():
    d = check_separability(examples.tiles(), (3, 3)).certify().to_dict()
    unit = [[str(int(i == j)) for j in range(9)] for i in range(9)]
    negated = [["-" + c for c in row] for row in unit]
    assert is_accepted(d)
    for change in {"matrix": unit}, {"witness": negated}:
        assert not is_accepted(d | {"state": d["state"] | change})


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 3) | st.sampled_from(["1", "1/0", "1e9", "x", 0.5]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("weight"), inner),
)


@settings(max_examples=100)
@given(st.data(), JUNK)
def test_malformed_documents_get_a_message(data, junk):
    d = node = valid().to_dict()
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 3))):
            break
        node = node[key]
    node[key] = junk
    try:
        assert "proved" in repr(Certificate(d))
    except (InputError, LimitError) as error:
        assert str(error)


@pytest.mark.parametrize(
    "oversized",
    [
        identity([["1", [0] * 201]], 0),
        identity(XX, 0, *(square(X, f"1/{10**1900 + k}") for k in range(50))),
    ],
)
def test_limits(oversized):
    with pytest.raises(LimitError, match="limit"):
        Certificate(oversized).verify()


def test_the_command(tmp_path, capsys):
    path = tmp_path / "proof.json"
    valid().save(path)
    assert load_certificate(path).squares == valid().squares
    assert main(["verify", str(path)]) == 0
    assert f"x*y + 3*x + y >= {valid().bound} for all real x, y with" in capsys.readouterr().out
    path.write_text(json.dumps(valid().to_dict() | {"bound": "0"}))
    assert main(["verify", str(path), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["valid"] is False
    for content in b"", b"\xff\x00", b"[" * 10**5, b'{"a": 1, "a": 2}', b"[]", b"9" * 5000:
        path.write_bytes(content)
        assert main(["verify", str(path)]) == 2
        assert "proof.json" in capsys.readouterr().err


def test_version_1_stays_readable_and_the_checker_stands_alone():
    assert load_certificate(STORED).enclosure == (-6, -6)
    run = subprocess.run([sys.executable, "-IS", check.__file__, STORED], capture_output=True)
    assert run.stdout.startswith(b"proved: x^4 - 4*x^3 - 2*x^2 + 12*x + 3 >= -6")
    tree = ast.parse(Path(check.__file__).read_text(encoding="utf-8"))
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert all(module.split(".")[0] in sys.stdlib_module_names for module in modules)


def test_latex_escapes_names():
    name = sympy.Symbol(r"\input{secret}$<b>")
    certificate = certify(name**2 - 2 * name + sympy.IndexedBase("u")[0] ** 2)
    for text in certificate.to_latex(), certificate._repr_latex_()[1:-1]:
        assert r"\input" not in text and "<" not in text and "$" not in text.replace(r"\$", "")
        assert r"\ge -1" in text


def test_the_command_says_1_only_of_a_wrong_proof(monkeypatch, capsys):
    for error, code in (MemoryError, 2), (RecursionError, 2), (KeyError, 2), (check.Invalid, 1):
        monkeypatch.setattr(check, "check", Mock(side_effect=error("why")))
        assert main(["verify", str(STORED)]) == code
    monkeypatch.setattr(check, "check", Mock(side_effect=MemoryError))
    with pytest.raises(LimitError, match="memory"):
        load_certificate(STORED)
    monkeypatch.setattr(sys, "stderr", Mock(write=Mock(side_effect=BrokenPipeError)))
    assert main(["verify", "no such file"]) == 2


def test_the_command_needs_no_library_and_no_unicode(tmp_path):
    greek = identity(XX, 0, square(X), variables=["α"])
    (path := tmp_path / "proof.json").write_text(json.dumps(greek))
    command = [sys.executable, "-S", "-m", "polyr1", "verify", path]
    settings = {"cwd": STORED.parents[2], "env": os.environ | {"PYTHONIOENCODING": "cp1252"}}
    run = subprocess.run(command, capture_output=True, check=True, **settings)
    assert run.stdout.startswith(rb"proved: \u03b1^2 >= 0")


def test_the_regions_of_a_deep_tree_take_linear_memory():
    def peak(depth):
        splits = [{"split": "sign", "polynomial": poly(k, x=1)} for k in range(depth)]
        certificate = Certificate(problem([], 0, regions=splits + [leaf()] * (depth + 1)))
        assert certificate.verify()
        tracemalloc.start()
        regions = certificate.regions
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert [g.lhs for g in regions[-2].conditions] == [x, -x - 1]
        return size

    assert peak(600) < 4 * peak(200)
