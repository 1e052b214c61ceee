"""Certificates that bound the squared error of every rank-1 tensor."""

import json
import random
import subprocess
import sys
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy

from polyr1 import (
    Certificate,
    CertificateError,
    InputError,
    LimitError,
    PartialTensor,
    complete,
    examples,
    load_certificate,
)
from polyr1.cli import main
from polyr1.exact import check
from polyr1.tensor.bounds import prover
from tests.exact.documents import places
from tests.exact.test_check import is_accepted
from tests.tensor.bounds.hostile import SMALL_COUNTS, hostile, multistart

STORED = Path(__file__).with_name("least_squares.json")
TABLE = Path(__file__).parents[2] / "examples" / "airline.csv"


def stored():
    return json.loads(STORED.read_text(encoding="utf-8"))


@cache
def least_squared_error(observations):
    o = json.loads(observations)
    values = [float(Fraction(v)) for v in o["values"]]
    weights = o.get("weights") and [float(Fraction(w)) for w in o["weights"]]
    return multistart(PartialTensor(o["indices"], values, o["shape"], weights), 16)[0].min() ** 2


@pytest.mark.parametrize("seed", range(8, 20))
def test_the_proof_matches_the_numerical_bound(seed):
    fit = complete(tensor := hostile(seed))
    lower, upper = fit.certify().enclosure
    assert lower <= multistart(tensor, 12, steps=30)[0].min() ** 2
    assert float(lower) == pytest.approx(fit.error_bound**2, rel=1e-4, abs=0)
    assert not fit.optimal or float(upper) == pytest.approx(fit.error**2, rel=1e-5, abs=0)


def test_a_full_matrix_is_bounded_by_its_lesser_singular_values():
    X = np.outer([3, -1, 4, 2], [2, 7, -1, 8]) + np.eye(4, dtype=int)
    least = sum(sympy.Matrix(X.T @ X).charpoly().real_roots()[:3]).evalf(40)
    certificate = (fit := complete(X)).certify()
    lower, upper = certificate.enclosure
    assert lower < least <= upper < lower * (1 + 1e-5)
    assert lower < certificate.objective.subs(certificate.point) <= upper
    assert fit.certify(2).bound == 2
    with pytest.raises(CertificateError, match="weaker bound"):
        fit.certify(upper)


@pytest.mark.parametrize(
    "data", [SMALL_COUNTS, examples.rank_one(), np.array([[1, 2, -3.1], [-2, -4.2, 6]])]
)
def test_no_steps_prove_more_than_a_tensor_reaches(data):
    d, rng = complete(data).certify().to_dict(), random.Random(0)
    d["bound"] = d.pop("value")
    del d["point"]
    numbers = [
        (node, key)
        for node, key in places(d["steps"])
        if key != "rule" and isinstance(node[key], str | int)
    ]
    assert not is_accepted(d)
    for node, key in rng.choices(numbers, k=40):
        old = node[key]
        factor = rng.choice([-1, 0, Fraction(1, 1000), Fraction(9, 10), 2, 1000])
        node[key] = old + 1 if isinstance(old, int) else str(Fraction(old) * factor)
        assert not is_accepted(d)
        node[key] = old


def test_a_changed_number_is_rejected_or_leaves_the_claim_true():
    d, verdicts = stored(), set()
    del d["point"], d["value"]  # they would give most changes away
    for node, key in [*places(d)]:
        old = node[key]
        if key in ("format", "kind", "claim", "rule") or not isinstance(old, str | int):
            continue
        for change in Fraction(1, 1000), -2:
            is_index = isinstance(old, int)
            node[key] = (
                old + (-1) ** (change < 0) if is_index else str(Fraction(old) * (1 + change))
            )
            verdicts.add(accepted := is_accepted(d))
            if accepted:
                assert Fraction(d["bound"]) <= least_squared_error(json.dumps(d["observations"]))
        node[key] = old
    assert verdicts == {True, False}


def test_every_case_has_to_be_closed():
    d = complete(SMALL_COUNTS).certify().to_dict()
    assert "cases" in str(Certificate(d))
    for k, step in enumerate(d["steps"]):
        if step["rule"] in ("split", "end"):
            assert not is_accepted(d | {"steps": d["steps"][:k] + d["steps"][k + 1 :]})
    assert not is_accepted(d | {"steps": []})


def test_malformed_files_get_a_message():
    rng = random.Random(0)
    junk = [None, True, -1, 0, 2, 10**30, 0.5, "0", "-1", "1/0", "x", [], [[]], ["1"], {}, {"a": 1}]
    for _ in range(150):
        d = stored()
        node, key = rng.choice([*places(d), *((s, key) for s in (d, *d["steps"]) for key in s)])
        if rng.random() < 0.2:
            del node[key]
        else:
            node[key] = rng.choice(junk)
        try:
            assert "proved" in repr(Certificate(d)) and Certificate(d)._repr_latex_()
        except (InputError, LimitError) as error:
            assert str(error)


def test_a_costly_proof_of_a_loose_bound_stops_early(monkeypatch):
    fit = complete(examples.random_instance((12, 12, 12), None, 0.02, entries=100, seed=1).tensor)
    assert not fit.optimal
    whole = fit.certify()
    monkeypatch.setattr(prover, "AFFORDABLE", 2e5)
    assert 0 < fit.certify().bound < whole.bound


def test_exact_and_irrational_data():
    assert complete(np.array([[1, 2], [3, 6]])).certify().bound == 0
    with pytest.raises(CertificateError, match="rational"):
        complete(PartialTensor.from_dict({(0, 0): sympy.sqrt(2), (1, 1): 1})).certify()


def test_the_stored_file_stays_readable():
    assert load_certificate(STORED).verify()
    assert {step["rule"] for step in stored()["steps"]} == {*check.STEP_KEYS}
    run = subprocess.run([sys.executable, "-IS", check.__file__, STORED], capture_output=True)
    assert run.stdout.startswith(b"proved: every real tensor X of rank at most 1")


def test_the_command(tmp_path, capsys):
    path = str(tmp_path / "proof.json")
    assert main(["complete", str(TABLE), "--certificate", path]) == 0
    assert "no rank-1 tensor has a squared error below" in capsys.readouterr().out
    assert main(["verify", path]) == 0
    d = load_certificate(path).to_dict()
    for change, code in ({"bound": d["value"]}, 1), ({"steps": [{"rule": "trust"}]}, 2):
        Path(path).write_text(json.dumps(d | change))
        assert main(["verify", path]) == code
