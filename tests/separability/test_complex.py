"""States over the complex numbers, against published thresholds and an independent grader."""

import json
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy.io import savemat
from sympy import I

from polyr1 import InputError, check_separability, examples, load_certificate
from polyr1.cli import main
from polyr1.formats.read import read_matrix
from tests.known.states import State, disguised, gaussian, grade, least_value, solve
from tests.separability.test_proofs import assert_exact

TURN = np.kron(np.diag([1, 1j]), [[1, 1j], [1j, 1]])
ENTANGLED = TURN @ examples.werner(2, 0.6) @ TURN.conj().T


def decided(G, dims, is_separable):
    state = State(np.array(G, dtype=complex), dims, is_separable)
    verdict = solve(state, 60)
    assert grade(state, verdict)[0] == "right"
    return verdict


@pytest.mark.parametrize(
    ("G", "dims", "route"),
    [
        (examples.werner(3, 1 / 3 + 1e-4), (3, 3), "Peres-Horodecki"),
        (examples.isotropic(2, 0.52), (2, 2), "Peres-Horodecki"),
        (examples.horodecki(0.02), (3, 3), "realignment"),
        (examples.horodecki_alpha(3.02), (3, 3), "realignment"),
        (examples.chessboard(), (3, 3), "realignment"),
        (examples.horodecki(0.98, (2, 4)), (2, 4), "symmetric extension, level (2, 1)"),
    ],
)
def test_entangled_states_have_exact_witnesses(G, dims, route):
    assert decided(G, dims, False).route == route
    hidden = disguised(np.random.default_rng(1), G, dims, False)
    W = decided(hidden.G, hidden.dims, False).certify().witness
    W = np.array(W / max(map(abs, W)), dtype=complex)
    assert np.trace(W @ hidden.G).real < 0 <= least_value(W, hidden.dims)


def test_a_strong_filter_hides_no_entanglement():
    rng = np.random.default_rng(0)
    turns = (np.linalg.qr(gaussian(rng, n, n))[0] for n in (2, 4))
    K = np.kron(*(np.diag(np.geomspace(1, 300, len(U))) @ U for U in turns))
    decided(K @ examples.horodecki(0.5, (2, 4)) @ K.conj().T, (2, 4), False)
    turns = (np.linalg.qr(gaussian(rng, 2, 2))[0] for _ in range(2))
    K = np.kron(*(np.diag([1, 3000]) @ U for U in turns))
    G = K @ np.array(examples.werner(2, 0.6), dtype=complex) @ K.conj().T
    assert check_separability(G, (2, 2), time_limit=1).status != "separable"


@pytest.mark.parametrize("dims", [(3, 4), (4, 3)])
def test_realignment_on_unequal_sides(dims):
    K = np.kron(*(np.eye(n, 3) for n in dims))
    G = K @ np.array(examples.tiles(), dtype=float) @ K.T + np.eye(12) / 1000
    phases = np.kron(*(np.exp(1j * np.arange(n)) for n in dims))
    assert decided(G * np.outer(phases, phases.conj()), dims, False).route == "realignment"


@pytest.mark.parametrize(
    ("G", "dims", "route"),
    [
        (np.kron([[2, 1j], [-1j, 1]], np.eye(3)), (2, 3), "closed form"),
        (examples.werner(2, 0.5), (2, 2), "fitting atoms"),
        (examples.isotropic(3, 0.32), (3, 3), "fitting atoms"),
        (examples.horodecki_alpha(2.98), (3, 3), "fitting atoms"),
        (examples.random_mixture((3, 4), 9, field="complex"), (3, 4), "fitting atoms"),
        (examples.random_mixture((9, 8), 12, field="complex"), (9, 8), "atoms on the range"),
    ],
)
def test_separable_states(G, dims, route):
    verdict = decided(G, dims, True)
    assert verdict.route == route and "over the complex numbers" in str(verdict).splitlines()[0]


def test_the_history_has_the_extension():
    (step,) = decided(examples.horodecki(0.5, (2, 4)), (2, 4), False).history
    (M,) = step.matrices
    assert (step.order, step.outcome, len(step.labels[0])) == ((2, 1), "does not extend", len(M))
    assert np.allclose(M, M.conj().T) and np.linalg.eigvalsh(M)[0] > -1e-7


def test_exact_complex_atoms():
    pairs = ([1, I, 2], [1 - I, 3]), ([2, 1, -I], [1, I]), ([0, 1 + I, 1], [2, 1])
    X = sympy.Matrix([sympy.kronecker_product(*map(sympy.Matrix, pair)).T for pair in pairs])
    boundary = (X.T * X.conjugate() / 7).expand()
    werner = sympy.eye(4) - sympy.eye(4)[[0, 2, 1, 3], :] * Fraction(12, 25)
    for G, dims in (boundary, (3, 2)), (boundary + sympy.eye(6), (3, 2)), (werner, (2, 2)):
        assert sympy.Matrix(assert_exact(np.array(G), dims, field="complex")) == G


def test_the_field_follows_the_entries():
    werner = examples.werner(2, 0.4)
    for G in werner, werner.astype(complex):
        verdict = check_separability(G, (2, 2))
        assert (verdict.field, verdict.status) == ("real", "not_separable")
        assert "field='complex'" in verdict.reason
    for G in ENTANGLED, ENTANGLED.tolist(), sympy.Matrix(ENTANGLED):
        verdict = check_separability(G, (2, 2))
        assert verdict.field == "complex" and verdict.certify().claim == "not_separable"


def test_what_is_no_state_shows_no_entanglement():
    verdict = check_separability(np.kron([[1, 2j], [-2j, 1]], np.eye(2)), (2, 2))
    assert verdict.certify().claim == "not_separable" and not verdict.shows_entanglement
    assert check_separability(np.zeros((4, 4)), (2, 2), field="complex").status == "separable"


@pytest.mark.parametrize(
    ("G", "options", "message"),
    [
        (np.eye(4) + 1j - np.diag([1j] * 4), {}, r"not Hermitian: \[0, 1\] is 0\+1j but \[1, 0\]"),
        (np.diag([1, 1, 1j, 1]), {}, r"not Hermitian: \[2, 2\] is 0\+1j, which is not real"),
        (ENTANGLED[:3], {}, "need a 4x4 G, not 3x4"),
        (np.full((4, 4), complex(1, np.nan)), {}, "must be finite"),
        ([["1j"] * 4] * 4, {"field": "complex"}, "holds text"),
        (sympy.eye(4) * sympy.Symbol("t"), {"field": "complex"}, "array of numbers"),
        (ENTANGLED, {"field": "quaternion"}, "field must be one of"),
        (ENTANGLED, {"method": "nie-zhang-textbook"}, "over the reals only"),
    ],
)
def test_refusals(G, options, message):
    with pytest.raises(InputError, match=message):
        check_separability(G, (2, 2), **options)


def test_files(tmp_path):
    M = np.array([[1, -0.25 + 1e-3j, 1j], [-0.25 - 1e-3j, 2, -1j], [-1j, 1j, 3]])
    np.save(tmp_path / "m.npy", M)
    savemat(tmp_path / "m.mat", {"rho": M})
    np.savetxt(tmp_path / "m.txt", M)
    np.savetxt(tmp_path / "m.csv", M, delimiter=",")
    (tmp_path / "typed.csv").write_text("1, -.25 + 1e-3i, i\n-0.25 - 0.001i, 2, -i\n-1i, 0+1i, 3")
    (tmp_path / "de.csv").write_text("1;-0,25+0,0010i;i\n-0,25-0,0010i;2;-i\n-i;i;3")
    (tmp_path / "shown.txt").write_text(
        "1  -0.25 + 1e-3i  0 + 1i\n-0.25 - 1e-3i  2  0 - 1i\n0 - 1i  0 + 1i  3 + 0i"
    )
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_matrix(path), M)
    for text, message in ("1,2i+3\n1,1", r"line 1.*2i\+3"), ("1,2i\n-2i,1\n1,1", "more rows"):
        (tmp_path / "m.csv").write_text(text)
        with pytest.raises(InputError, match=message):
            read_matrix(tmp_path / "m.csv")


def test_the_command(tmp_path, capsys):
    file, proof, picture = (str(tmp_path / name) for name in ("G.npy", "proof.json", "G.png"))
    command = ["separable", file, "--dims", "2", "2", "--json", "--certificate", proof]
    cases = (ENTANGLED, ["--plot", picture]), (examples.werner(2, 0.4), ["--field", "complex"])
    for (G, flags), status in zip(cases, ["not_separable", "separable"]):
        np.save(file, G)
        assert main(command + flags) == 0
        fields = json.loads(capsys.readouterr().out)
        assert fields["status"] == load_certificate(proof).claim == status
        if fields["witness"]:
            assert np.trace(np.array(fields["witness"]) @ [1, 1j] @ G).real < 0
