"""Version 2 of the format: proofs by cases."""

import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
import sympy
from sympy.abc import x, y

from polyr1 import Certificate, InputError, LimitError, certify, load_certificate
from polyr1.cli import main
from polyr1.exact import check
from tests.exact.documents import X, identity, leaf, places, problem, square
from tests.exact.reexpand import assert_proves
from tests.exact.test_check import is_accepted

STORED = Path(__file__).with_name("version2.json")
n = sympy.Symbol("n", integer=True)
PROBLEM = n**2 - n + x**2 + y**2, [x + y - 1], [2 * x * y]


def stored():
    return json.loads(STORED.read_text(encoding="utf-8"))


def test_version_2_stays_readable(tmp_path, capsys):
    certificate = load_certificate(STORED)
    assert_proves(certificate, *PROBLEM)
    assert certificate.enclosure == (1, 1) and certificate.integers == (n,)
    run = subprocess.run([sys.executable, "-IS", check.__file__, STORED], capture_output=True)
    assert b"- n >= 1 for all real x, y and integer n with x + y - 1 >= 0" in run.stdout
    certificate.save(path := tmp_path / "proof.json")
    assert main(["verify", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["regions"] == 4
    path.write_text(json.dumps(stored() | {"regions": stored()["regions"][:-1]}))
    assert main(["verify", str(path)]) == 1
    assert "do not cover" in capsys.readouterr().out


def test_version_1_is_written_where_it_suffices():
    assert certify(x**2 - x).to_dict()["version"] == 1
    for newer in stored() | {"version": 1}, identity([], 0, version=1, integers=[0]):
        with pytest.raises(InputError):
            Certificate(newer)


def test_regions_are_shown():
    certificate = load_certificate(STORED)
    assert [region.is_empty for region in certificate.regions] == [False, False, True, False]
    assert certificate.regions[-1].conditions[0].lhs == -n
    assert certificate.squares == [*map(certificate.square, range(certificate.square_count))]
    assert len(certificate.multiples) == 4 and "4 regions, 1 empty" in str(certificate)
    assert "Case 3 of 4: no point" in certificate.to_latex()
    assert "2 more cases" in certificate._repr_latex_()


def test_every_changed_number_and_every_dropped_part_is_rejected():
    d, tried = stored(), 0
    for node, key in list(places(d)):
        old = node[key]
        if isinstance(old, bool):
            changes = [not old]
        elif isinstance(old, int):
            changes = [old - 1, old + 1]
        else:
            is_number = isinstance(old, str) and old[-1].isdigit()
            changes = (
                [str(Fraction(old) + step) for step in (-1, Fraction(1, 10**9))]
                if is_number
                else []
            )
        for node[key] in changes:
            tried += 1
            assert not is_accepted(d), (key, old, node[key])
        node[key] = old
    assert tried > 200 and is_accepted(d)
    nodes = d["regions"]
    for start in range(len(nodes)):
        assert not is_accepted(d | {"regions": [*nodes, nodes[start]]})
        for end in range(start + 1, len(nodes) + 1):
            assert not is_accepted(d | {"regions": nodes[:start] + nodes[end:]})


def test_a_wrong_proof_by_cases_has_no_regions():
    split = {"split": "sign", "polynomial": X}
    forged = Certificate(problem(X, 0, regions=[split, *[leaf(square(factors=[0]))] * 2]))
    assert not forged.verify() and forged.regions == [] and "NOT proved" in str(forged)


def test_a_deep_tree_needs_no_recursion():
    splits = [{"split": "sign", "polynomial": X}] * 2000
    assert is_accepted(problem([], 0, regions=splits + [leaf()] * 2001))
    with pytest.raises(LimitError, match="limit"):
        Certificate(problem([], 0, regions=splits * 51))


@pytest.mark.parametrize("junk", [None, 3, "sign", [], [[]], {}, {"split": []}])
def test_malformed_regions_get_a_message(junk):
    d = stored()
    for node, key in list(places(d["regions"])):
        old, node[key] = node[key], junk
        assert is_accepted(d) == (junk == old)
        node[key] = old
