"""Certificates of version 3, which state the observed entries of the paper's model."""

import json
import random
import subprocess
import sys
from fractions import Fraction
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
import sympy

from polyr1 import (
    Certificate,
    CertificateError,
    CompletionModel,
    InputError,
    LimitError,
    PartialTensor,
    examples,
    load_certificate,
)
from polyr1.cli import main
from polyr1.exact import check
from tests.exact.documents import places
from tests.exact.reexpand import assert_proves
from tests.exact.test_check import is_accepted

STORED = Path(__file__).with_name("version3.json")
TABLE = Path(__file__).parents[2] / "examples" / "rank_one.csv"


def stored():
    return json.loads(STORED.read_text(encoding="utf-8"))


def noisy(shape, seed, unit=1.0):
    """Return a tensor with weights, repeats, and three entries in each fiber."""
    rng = np.random.default_rng(seed)
    a, b, c = (rng.uniform(1, 2, n) * rng.choice([-1, 1], n) for n in shape)
    i, j = np.divmod(np.arange(3 * shape[0] * shape[1]) // 3, shape[1])
    k = rng.integers(shape[2], size=len(i))
    values = unit * (a[i] * b[j] * c[k] + 0.05 * rng.normal(size=len(i)))
    return PartialTensor(np.column_stack([i, j, k]), values, shape, rng.integers(1, 4, len(i)) / 2)


def assert_proves_model(certificate, tensor):
    f, spheres = CompletionModel(tensor).form.as_problem()
    assert_proves(certificate, f, eq=[sphere.lhs - 1 for sphere in spheres])
    assert sympy.expand(certificate.objective - f) == 0


def test_a_direct_proof_expands_to_an_identity_for_the_papers_f():
    tensor = noisy((2, 13, 9), 0)
    certificate = CompletionModel(tensor).form.relax().certify()
    assert "direct" in certificate.to_dict() and "Gram matrix of side 26" in str(certificate)
    assert r"\succeq 0" in certificate.to_latex()
    assert_proves_model(certificate, tensor)


@pytest.mark.parametrize("unit", [1, 1e-60, 1e60])
def test_a_model_past_the_size_of_identities(unit):
    tensor = noisy((17, 18, 5), 1, unit)
    solution = CompletionModel(tensor).form.relax()
    lower, upper = (certificate := solution.certify()).enclosure
    assert solution.bound <= lower < upper < lower * (1 + 1e-9)
    assert float(upper) == pytest.approx(solution.value, rel=1e-9)
    index, value, weight = certificate.observations[7]
    assert (index, float(value), weight) == (
        tuple(tensor.indices[7]),
        tensor.values[7],
        Fraction(tensor.weights[7]),
    )
    with pytest.raises(CertificateError, match="weaker bound"):
        solution.certify(upper + upper / 10**25)


def test_an_unobserved_fiber_needs_no_proof():
    tensor = PartialTensor.from_dict({(0, 0, 0): 1, (1, 1, 0): 2, (0, 1, 0): Fraction(1, 3)})
    solution = CompletionModel(tensor).form.relax()
    assert solution.certify().enclosure == (0, 0)
    assert_proves_model(solution.certify(), tensor)
    assert_proves_model(solution.certify(-1), tensor)
    assert not is_accepted(solution.certify().to_dict() | {"bound": "1/1000000"})
    with pytest.raises(CertificateError, match="unobserved"):
        solution.certify(1e-9)


def test_irrational_entries_leave_f_to_be_stated():
    assert CompletionModel(examples.choi()).form.relax().certify().kind is None


def least_value(observations):
    """Return the least f of a model with len(a) = 2, from its definition, on a grid that zooms."""
    q, weights = observations["shape"][1], observations["weights"]
    values, weights = ([float(Fraction(x)) for x in xs] for xs in (observations["values"], weights))
    B = np.zeros((2, q, 2, q))
    for (s, u, w), (t, v, z) in combinations(zip(observations["indices"], values, weights), 2):
        if s[2] == t[2]:
            phi = np.zeros((2, q))
            phi[t[0], t[1]] += u
            phi[s[0], s[1]] -= v
            B += w * z * np.multiply.outer(phi, phi)
    center = 0.0
    for width in 2 * 0.02 ** np.arange(5):
        angles = center + np.linspace(-width, width, 201)
        a = np.array([np.cos(angles), np.sin(angles)])
        least = np.linalg.eigvalsh(np.einsum("in,ijkl,kn->njl", a, B, a))[:, 0]
        center = angles[least.argmin()]
    return least.min()


def test_a_changed_number_is_rejected_or_leaves_the_claim_true():
    d, verdicts = stored(), set()
    del d["point"], d["value"]  # they would give most changes away
    numbers = [
        (node, key)
        for node, key in places(d)
        if key not in ("format", "kind", "claim") and isinstance(node[key], str | int)
    ]
    changes = Fraction(1, 10**12), Fraction(-1, 10**6), Fraction(1, 10**6), Fraction(1, 10), -2
    for (node, key), change in product(numbers, changes):
        old = node[key]
        if isinstance(old, int):
            node[key] = old + (1 if change > 0 else -1)
        else:
            new = Fraction(old) * (1 + change)
            node[key] = str(round(new) if abs(new) > 1000 else new)
        verdicts.add(accepted := is_accepted(d))
        if accepted:
            assert Fraction(d["bound"]) <= least_value(d["observations"]) * (1 + 1e-11)
        node[key] = old
    assert verdicts == {True, False}


def test_no_choice_of_direct_data_proves_too_much():
    d, rng = stored(), random.Random(0)
    d["bound"] = str(Fraction(d.pop("value")) + Fraction(1, 10**40))
    del d["point"]
    for _ in range(60):
        d["direct"]["weight"] = str(Fraction(stored()["direct"]["weight"]) * rng.randint(-3, 3))
        row = rng.choice([d["direct"]["alpha"], d["direct"]["beta"], *d["direct"]["R"]])
        row[0] = str(int(row[0]) + rng.randint(-9, 9) * 10 ** rng.randrange(8))
        assert "semidefinite" in Certificate(d).fault


def test_malformed_files_get_a_message():
    rng = random.Random(0)
    junk = [None, True, -1, 0, 2, 10**30, 0.5, "0", "-1", "1/0", "x", [], [[]], ["1"], {}, {"a": 1}]
    for _ in range(200):
        d = stored()
        node, key = rng.choice([*places(d), *((d, key) for key in [*d] * 5)])
        if rng.random() < 0.2:
            del node[key]
        else:
            node[key] = rng.choice(junk)
        try:
            assert "proved" in repr(Certificate(d)) and Certificate(d)._repr_latex_()
        except (InputError, LimitError) as error:
            assert str(error)


def oversized(shape, values, **direct):
    indices = [[0, 0, k] for k in range(len(values))]
    head = {key: stored()[key] for key in ("format", "version", "kind", "claim")}
    p, q = shape[:2]
    plain = {"weight": "1", "alpha": ["1"] * p, "beta": ["1"] * q, "R": [["1"] * q] * p}
    observations = {"shape": shape, "indices": indices, "values": values}
    return head | {"observations": observations, "bound": "-1", "direct": plain | direct}


@pytest.mark.parametrize(
    "document",
    [
        lambda: oversized([2, 2, 500], ["1"] * 500),
        lambda: oversized([2, 10**5, 1], ["1"]),
        lambda: oversized([2, 2, 20], [f"1/{10**1900 + k}" for k in range(20)]),
        lambda: oversized([2, 2, 300], ["9" * 900] * 300),
        lambda: oversized([2, 2, 300], ["1"] * 300, alpha=["9" * 1900] * 2),
    ],
)
def test_limits(document):
    with pytest.raises(LimitError, match="limit"):
        Certificate(document()).verify()


def test_version_3_stays_readable():
    assert load_certificate(STORED).verify()
    run = subprocess.run([sys.executable, "-IS", check.__file__, STORED], capture_output=True)
    assert run.stdout.startswith(b"proved: f(a, b) >= ") and b"2x3x2 tensor" in run.stdout


def test_the_command(tmp_path, capsys):
    path = str(tmp_path / "proof.json")
    assert main(["complete", str(TABLE), "--method", "relaxation", "--certificate", path]) == 0
    capsys.readouterr()
    assert main(["verify", path, "--json"]) == 0
    fields = json.loads(capsys.readouterr().out)
    assert fields["kind"] == "biquadratic" and abs(Fraction(fields["bound"]) - 0.03603715) < 1e-6
    d = load_certificate(path).to_dict()
    for change, code in ({"bound": "1"}, 1), ({"kind": "other"}, 2):
        Path(path).write_text(json.dumps(d | change))
        assert main(["verify", path]) == code
    assert main(["complete", str(TABLE), "--rank", "2", "--certificate", path]) == 2
