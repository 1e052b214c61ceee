"""Forged identities, Gram matrices and functionals."""

from fractions import Fraction as F

import numpy as np
import pytest
import sympy
from sympy import Eq, Matrix, sqrt
from sympy.abc import x, y

from polyr1 import sum_of_squares
from polyr1.algebra import monomials
from polyr1.algebra.from_sympy import read_problem
from polyr1.algebra.polynomial import ONE, Polynomial, exact_number
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.exact.identity import Proof, ProofByCases, Split, Square
from polyr1.verify.evidence import Guess
from polyr1.verify.points import verified_point
from polyr1.verify.rays import verified_ray
from polyr1.verify.squares import (
    WrittenProof,
    nonnegative_on_a_line,
    possible_monomials,
    sos_status,
    verified_functional,
    verified_gram,
    verified_identity,
)

X, ROOT = Polynomial.variable(0), exact_number(sqrt(2))
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1


def scaled(f, constraints=()):
    problem = read_problem(f, constraints)
    return Scaled(problem, Scaling.identity(problem.count))


@pytest.mark.parametrize("c", [F(2), ROOT])
def test_an_identity_adds_up_with_positive_parts(c):
    k = 2 if c == 2 else sqrt(2)

    def accepts(f, squares, D=ONE, where=(), multiples=(), bound=0):
        proof = Proof(F(bound), [Square(*square) for square in squares], multiples, D)
        return bool(verified_identity(read_problem(k * f, where, [x]), proof))

    assert accepts(x**2, [(c, (X,))]) and accepts(x**2 + 1 / sympy.S(k), [(c, (X,))], bound=1)
    assert not accepts(x**2 - 1, [(c, (X,))])
    assert not accepts(-(x**2), [(-c, (X,))])
    assert accepts(1, [(c, (X,)), (c, (ONE,))], D=X**2 + 1)
    assert not accepts(-1, [], D=Polynomial())
    assert not accepts(1 - x**2, [(c, (X**2 - 1,))], D=-(X**2) + 1)
    assert not accepts(1 + x, [(c, (X + 1,))], D=X + 1)
    assert accepts(x, [(c, (ONE,), (0,))], where=[x >= 0])
    assert accepts(x, [], where=[Eq(x, 0)], multiples=[ONE * c])
    assert accepts(2 * x + 2, [(c, (ONE, ONE), (), 0)], where=[Matrix([[1, x], [x, 1]])])


def test_the_checker_decides_unless_a_number_is_irrational():
    f = read_problem(x**2)
    assert verified_identity(f, Proof(F(0), [Square(F(1), (X,))], [])).certificate.verify()
    assert verified_identity(f, Proof(F(0), [Square(F(1, 2), (X * ROOT,))], [])).certificate is None
    long = Proof(F(0), [Square(F(1, 2), (X * ROOT, ONE))], [])
    with pytest.raises(ValueError, match="shorter"):
        verified_identity(f, long)


def test_a_written_proof_cannot_change_the_statement():
    whole, n = Proof(F(0), [Square(F(1), (X,))], []).written(), sympy.Symbol("n", integer=True)
    assert verified_identity(read_problem(x**2), WrittenProof(F(0), whole))
    assert not verified_identity(read_problem(x**2), WrittenProof(F(1), whole))
    other = whole | {"objective": [["1", [0, 0]]]}
    assert not verified_identity(read_problem(x**2 - 1), WrittenProof(F(0), other))
    above = Proof(F(0), [Square(F(1), (X,)), Square(F(1), (ONE,), (0,))], [])
    below = Proof(F(0), [Square(F(1), (X + 1,)), Square(F(1), (ONE,), (0,))], [])
    cases = ProofByCases(F(0), [Split("integer", (X,)), above, below]).written()
    assert verified_identity(read_problem(n**2 + n), WrittenProof(F(0), cases))
    cases |= {"integers": [0]}
    assert not verified_identity(read_problem(x**2 + x), WrittenProof(F(0), cases))


def test_a_gram_matrix_must_have_room_for_its_error():
    basis, Q = monomials.from_words([(), (0,)]), np.array([[1, 0.5], [0.5, 1]])
    assert verified_gram(scaled(x**2 + x + 1), basis, Q)
    assert verified_gram(scaled(x**2 - x + 1), basis, Q * [[1, -1], [-1, 1]])
    assert not verified_gram(scaled(x**2 + x), basis, Q)
    assert not verified_gram(scaled(x**2 + x + 1 + x**3 / 10**20), basis, Q)
    assert not verified_gram(scaled(x**2 + x + 1 + x**3 / 10**400), basis, Q)
    assert not verified_gram(
        scaled(x**2 + 2 * x + 1 - sympy.S(10) ** -30), basis, np.ones((2, 2)) / 2
    )


@pytest.mark.parametrize(
    "f",
    [
        -(x**2),
        x**3,
        (x**2 - 2) ** 2 - sympy.S(10) ** -40,
        x**2 + 3 * x * y + y**2 + 1,
        (x - sqrt(2)) ** 2 - 1,
    ],
)
def test_signs_on_a_line(f):
    assert nonnegative_on_a_line(read_problem((x**2 - 2) ** 2))
    assert not nonnegative_on_a_line(read_problem(f))


def test_a_functional_is_positive_on_squares_and_negative_on_f():
    L = {(): 1.0, (0,): 0.0, (0, 0): 1.0}
    assert verified_functional(scaled(x**2 - 2), L)
    assert not verified_functional(scaled(x**2 - 1), L)
    assert not verified_functional(scaled(x**2 - 2, [x >= 2]), L)
    assert not verified_functional(scaled(x**2 + 1), L | {(0, 0): -2.0})
    assert not verified_functional(scaled(x**2 + 1), {(0, 0): -1.0})
    assert not verified_functional(scaled(x**4 + 1), {(0, 0, 0, 0): -1.0})
    assert not verified_functional(scaled(x**2 + 1), {(): -1.0, (0, 0, 0): 1.0})
    assert not verified_functional(scaled(x**2 / 16 - sympy.S.One / 32), L)
    assert verified_functional(scaled(x**2 / 16 - sympy.S.One / 8), L)
    assert verified_functional(scaled(x**2 + y), {(1,): -1.0})
    assert verified_functional(scaled(x**199 + y), {(0,) * 199: -1.0})


def test_the_possible_monomials():
    assert possible_monomials(read_problem(MOTZKIN).objective) == (
        [(), (0, 1), (0, 0, 1), (0, 1, 1)],
        [],
    )
    assert possible_monomials(read_problem(x**4 + y**2 + x * y**2).objective)[1] == [(0, 1, 1)]
    assert possible_monomials(read_problem(x**4 + 1).objective)[0] == [(), (0,), (0, 0)]


def test_the_functional_behind_not_sos_is_kept():
    shown = sum_of_squares(MOTZKIN)._proof
    f, basis = shown.scaled.problem.objective, [(), (0, 1), (0, 0, 1), (0, 1, 1)]
    M = Matrix([[F(shown.moments[tuple(sorted(u + v))]) for v in basis] for u in basis])
    assert M.is_positive_definite and sum(c * F(shown.moments[w]) for w, c in f.terms.items()) < 0


def test_the_status_follows_from_the_evidence():
    f, g = read_problem(x**2 - 1), read_problem(x**2)
    square = Square(F(1), (X,))
    assert sos_status(f, verified_point(f, Guess([F(0)]))) == "not_sos"
    assert sos_status(f, verified_point(f, Guess([F(1)]))) == "undecided"
    assert sos_status(g, nonnegative_on_a_line(g)) == "sos"
    h = scaled(-(x**2))
    for shown in verified_ray(h.original, [X]), verified_functional(h, {(0, 0): 1.0}):
        assert sos_status(h.original, shown) == "not_sos"
    assert sos_status(f, None) == sos_status(f, "a word") == "undecided"
    assert sos_status(f, verified_identity(f, Proof(F(-1), [square], []))) == "undecided"
    assert sos_status(g, verified_identity(g, Proof(F(0), [square], []))) == "sos"
    divided = Proof(F(0), [square, Square(F(1), (X**2,))], [], X**2 + 1)
    for proof in divided, WrittenProof(F(0), divided.written()):
        assert (shown := verified_identity(g, proof)) and sos_status(g, shown) == "undecided"
    with pytest.raises(ValueError, match="another problem"):
        sos_status(f, nonnegative_on_a_line(g))
