"""Verdicts on the compact relaxation, against the paper's values and forms built to mislead."""

import json
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import Rational, sqrt

from polyr1 import (
    BiquadraticForm,
    CertificateError,
    CompletionModel,
    InputError,
    PartialTensor,
    complete,
    examples,
    load_certificate,
)
from polyr1.cli import main
from tests.known import SERIES

EPSILON = sympy.Symbol("epsilon")
CHOI = examples.choi()
FAMILY = CompletionModel(CHOI.with_values([*CHOI.exact_values[:-1], EPSILON])).form
CONTINUUM = PartialTensor.from_dict({(0, 0, 0): 1, (0, 1, 0): 2, (1, 0, 1): 1, (1, 1, 1): 2})


def form_of(name):
    return CompletionModel(getattr(examples, name)()).form


@pytest.mark.parametrize(
    ("name", "least", "is_unique"),
    [
        ("rank_one", 0.03603715, True),
        ("sin_cos_sin", 0, True),
        ("singular_minimizers", 0, False),
        ("two_completions", 0, False),
    ],
)
def test_four_of_the_papers_examples_are_tight(name, least, is_unique):
    t = form_of(name).tightness()
    assert (t.status, t.gap, t.unique) == ("tight", (0, 0), is_unique)
    assert [*map(float, t.minimum)] == pytest.approx([least] * 2, abs=2e-8)
    assert t.certify().claim == "tight" and t.certify().verify()
    assert json.loads(json.dumps(t.to_dict()))["status"] == "tight"


def test_chois_example_has_the_papers_gap_until_level_two():
    t = form_of("choi").tightness()
    assert t.status == "not_tight" and t.minimum == (1, 1)
    assert t.gap[0] < 1 - (8 - 2 * sqrt(7)) / 3 < t.gap[1] < t.gap[0] + 1e-5
    assert t.certify().relaxation_value < t.certify().bound
    assert form_of("choi").tightness((2, 1)).certify().enclosure == (1, 1)


def test_a_gap_below_the_tolerance_is_found_and_a_higher_level_closes_it():
    form = FAMILY.subs(EPSILON, Rational(9, 10))
    t = form.tightness()
    assert t.status == "not_tight" and 5e-9 < t.gap[0] < t.gap[1] < 2e-8
    assert form.tightness((2, 1)).status == "tight"  # at four irrational minimizers
    for solver in "auto", "cvxopt", "scs":
        s = form.relax(solver)
        assert len(s.pairs) == 4 and "tight" not in str(s) and "there may be others" in str(s)


@pytest.mark.parametrize("seed", range(3))
def test_verdicts_survive_a_rational_rotation_and_a_new_unit(seed):
    rng = np.random.default_rng(seed)
    v, w = rng.integers(1, 4, (2, 3, 1))
    K = sympy.Matrix(
        np.kron(
            *(
                np.eye(3, dtype=int) * Rational(1)
                - 2 * u @ u.T * Rational(1, int((u.T @ u).item()))
                for u in (v, w)
            )
        )
    )
    for last, status in (Rational(4, 5), "tight"), (1, "not_tight"):
        B = K * FAMILY.subs(EPSILON, last).exact_matrix() * K * Rational(10) ** (20 * seed - 20)
        t = BiquadraticForm(B, (3, 3)).tightness()
        assert t.status == status == t.certify().claim


def test_a_continuum_with_an_irrational_minimum():
    t = BiquadraticForm(np.kron([[1, 1], [1, 2]], np.eye(3)), (2, 3)).tightness()
    assert t.status == "tight" and not t.unique
    assert t.minimum[0] < (3 - sqrt(5)) / 2 < t.minimum[1]


def test_a_continuum_is_noticed_and_gives_an_exact_fit():
    c = complete(CONTINUUM, method="relaxation")
    assert c.error < 1e-9 and "continuum" in str(c) and "continuum" in str(c.relaxation)
    assert "continuum" not in str(form_of("two_completions").relax())
    a1, a2, b1, b2 = sympy.symbols("a1 a2 b1 b2")
    flat = (a1 * b2 - a2 * b1) ** 2 + (a2 * b2) ** 2  # one zero, of the fourth order
    assert BiquadraticForm.from_sympy(flat, [a1, a2], [b1, b2]).relax().other_minimizer is None


def test_the_direct_route_alone_never_says_not_tight():
    assert "tight" not in str(form_of("choi").relax("direct"))
    assert "tight" not in str(complete(CHOI, method="relaxation"))
    assert str(form_of("rank_one").relax()).count("tight") == 1


def test_irrational_data_has_a_verdict_but_no_certificate():
    t = BiquadraticForm(sympy.diag(1, sqrt(5), 3, 4), (2, 2)).tightness()
    assert t.status == "tight"
    with pytest.raises(CertificateError, match="not rational"):
        t.certify()


def test_without_time_the_verdict_is_undecided():
    t = form_of("choi").tightness(time_limit=1e-9)
    assert t.status == "undecided" and "time ran out" in t.reason
    assert t.gap[0] == 0 and t.gap[1] > Fraction(97, 1000)
    with pytest.raises(CertificateError, match="undecided"):
        t.certify()


def test_where_tightness_is_lost():
    found = FAMILY.tightness_threshold(EPSILON, 0.5, 1, tol=0.1)
    assert found.status == "found" and found.interval == (Rational(7, 8), Rational(29, 32))
    assert [t.certify().claim for t in found.verdicts] == ["tight", "not_tight"]
    assert FAMILY.tightness_threshold(EPSILON, 0.1, 0.5).status == "undecided"
    for arguments in (EPSILON, 1, 0), (EPSILON, 0, sqrt(2)), (sympy.Symbol("t"), 0, 1):
        with pytest.raises(InputError):
            FAMILY.tightness_threshold(*arguments)


@pytest.mark.parametrize(("name", "claim"), [("rank_one", "tight"), ("choi", "not_tight")])
def test_the_command_writes_the_verdict(name, claim, tmp_path, request):
    table, proof = request.config.rootpath / "examples" / f"{name}.csv", tmp_path / "proof.json"
    assert (
        main(["complete", str(table), "--method", "relaxation", "--certificate", str(proof)]) == 0
    )
    assert load_certificate(proof).claim == claim and main(["verify", str(proof)]) == 0


def test_rounded_values_of_a_map_give_no_exact_minimum():
    t = BiquadraticForm.from_map(lambda X: np.pi * np.trace(X) * np.eye(2), 2).tightness()
    assert t.minimum[0] < sympy.pi < t.minimum[1] and "exact numbers" in t.reason


def test_a_level_too_large_to_solve_is_tight_if_the_first_is():
    assert BiquadraticForm(np.eye(9), (3, 3)).tightness((60, 60)).status == "tight"


def test_the_proof_of_isolation_uses_the_matrix_that_showed_it():
    """B has the same least eigenvalue as B + N, but twice."""
    verdict = SERIES["tightness"].problem(48).build().tightness()
    assert verdict.certify().to_dict()["relaxation"]["rule"] == "isolation"
