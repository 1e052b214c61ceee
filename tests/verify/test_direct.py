"""The gate of the direct route, against dense spectra, exact arithmetic and planted minimizers."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from polyr1 import BiquadraticForm, CompletionModel, PartialTensor, examples
from polyr1.algebra.correction import Correction
from polyr1.algebra.forms import NormalizedForm
from polyr1.algebra.round_off import UNIT_ROUND_OFF, second_eigenvalue_floor
from polyr1.biquadratic.direct import aligned_dual, isolated_by_gram
from polyr1.support.arrays import unit
from polyr1.verify import direct
from polyr1.verify.forms import GramBound, by_eigenvalue, verified_pair
from polyr1.verify.seal import SEAL
from polyr1.verify.tightness import IsolatedMinimizer, isolated_minimizer

exact = np.frompyfunc(Fraction, 1, 1)
E1, E2 = np.eye(2)


def is_definite(A):
    """Eliminate in fractions."""
    while len(A) and A[0, 0] > 0:
        A = A[1:, 1:] - np.outer(A[0, 1:], A[0, 1:]) / A[0, 0]
    return not len(A)


def squares(shape=(5, 6, 3), noise=0.05, seed=0, repeats=1):
    data = examples.random_instance(shape, 1.0, noise, seed=seed).tensor
    tensor = PartialTensor(np.tile(data.indices, (repeats, 1)), np.tile(data.values, repeats))
    form = CompletionModel(tensor).form
    return form.normalized, Correction.at(form.factored, *form.relax("direct").pairs[0])


def disturbed(N, rng, residual=0.0, lift=0.0):
    left, right = rng.normal(size=(len(N.a), 2)), rng.normal(size=(len(N.b), 3))
    R, H = N.R + residual * rng.normal(size=N.R.shape), lift * rng.normal(size=(6, 6))
    return replace(N, R=R, left=left, right=right, H=H)


def assert_describes(found, A, uncertainty=0.0):
    """The claims must be true of every matrix within the uncertainty of A."""
    spectrum = np.linalg.eigvalsh(A) - found.value
    assert spectrum[0] - uncertainty >= 0
    assert spectrum[1] - uncertainty >= found.second
    assert spectrum[-1] + uncertainty <= found.largest


def exact_columns(B, N):
    a, b, V = exact(N.a)[:, None], exact(N.b)[:, None], np.zeros((B.side, B.columns), object)
    np.add.at(V, (B.rows, B.k), exact(B.v))
    first, second = (np.eye(n, dtype=object) for n in B.dims)
    Z = np.kron(exact(N.left), exact(N.right))
    return np.hstack([np.kron(first, b), np.kron(a, second), exact(N.R).reshape(-1, 1), Z, V])


# ---- The lemma ----


def lemma(gap, second, largest, roundings=0):
    f = NormalizedForm(np.diag([0.0, 1, 1, 1]), (2, 2), roundings)
    gram = GramBound(SEAL, f, -gap, second=second, largest=largest, added=0.0)
    return isolated_minimizer(gram, verified_pair(f, E1, E1))


def test_the_lemmas_inequality():
    assert lemma(0.01, 0.2099, 4) is None
    proof = lemma(0.01, 0.2101, 4)
    assert (proof.bound, proof.margin, proof.added) == (-0.01, 0.2101, 0)
    assert lemma(0.01, np.nan, 4) is None and lemma(np.inf, np.inf, 4) is None


def test_the_lemmas_inequality_must_hold_beyond_its_own_round_off():
    f = NormalizedForm(np.zeros((4, 4)), (2, 2))
    for excess, holds in (4 * UNIT_ROUND_OFF, False), (32 * UNIT_ROUND_OFF, True):
        gram = GramBound(SEAL, f, -1.0, second=4 * (1 + excess), largest=9.0, added=0.0)
        assert bool(isolated_minimizer(gram, verified_pair(f, E1, E1))) == holds


def test_the_lemma_counts_the_error_of_the_pairs_value():
    assert lemma(0, 1e-6, 1) and not lemma(0, 1e-9, 1) and not lemma(0, 1e-6, 1, roundings=10**6)


def test_the_proof_cannot_be_forged_or_borrowed():
    f, other = (NormalizedForm(np.diag([0.0, 1, 1, 1]), (2, 2)) for _ in range(2))
    with pytest.raises(TypeError, match="only polyr1"):
        IsolatedMinimizer(None, f, 0.0, 1.0, 1.0)
    with pytest.raises(ValueError, match="another problem"):
        isolated_minimizer(
            by_eigenvalue(f, np.zeros((4, 4)), E1[[0, 1, 1, 1]]), verified_pair(other, E1, E1)
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_value_is_rounded_up(sign):
    rng = np.random.default_rng(0)
    for dims in [(2, 3), (30, 1)] * 10:
        side, M = dims[0] * dims[1], rng.normal(size=(30, 30))
        M = (M + M.T)[:side, :side] if dims == (2, 3) else sign * np.ones((side, side))
        f = NormalizedForm(M, dims, roundings=0)
        pair = [unit(rng.uniform(1, 1.1, n)) * (1 - sign * (n + 4) * 1e-16) for n in dims]
        x = np.kron(*map(exact, pair))
        assert 0 <= f.value_above(*pair) - x @ exact(f.matrix) @ x / (x @ x) < 1e-11


def test_a_tensors_value_is_rounded_up():
    for seed in range(10):
        f, N = squares(noise=1e-6, seed=seed)
        B, x = f.factored, np.kron(exact(N.a), exact(N.b))
        overlaps = x @ exact_columns(B, N)[:, -B.columns :]
        value = (exact(B.d).ravel() @ x**2 - overlaps @ overlaps) / (x @ x)
        for uncertainty in 0.0, 0.01:
            vars(B)["uncertainty"] = uncertainty
            assert 0 <= f.value_above(N.a, N.b) - value - Fraction(uncertainty) < 1e-13


# ---- Spectra ----


def test_wrong_hints_do_not_raise_the_second_eigenvalue():
    A, rng = np.diag([0.0, 1, 2, 3]), np.random.default_rng(0)
    assert second_eigenvalue_floor(A, A.diagonal(), np.eye(4)[0]) > 0.98
    for hint in np.sort(rng.uniform(-1, 9, size=(50, 4))):
        for v in np.eye(4)[0], rng.normal(size=4), np.zeros(4):
            assert second_eigenvalue_floor(A, hint, v) <= 1


def test_round_off_does_not_part_a_double_eigenvalue():
    for v in np.random.default_rng(0).normal(size=(100, 2)):
        for spread in 1, 1e8:
            hint = np.array([1, 1 + 1e-15, spread + 1e-15])
            assert second_eigenvalue_floor(np.eye(2), hint, v) <= 1


@pytest.mark.parametrize("roundings", [4, 10**13, 10**16])
@pytest.mark.parametrize("shift", [-1, 0, 1])
def test_the_dense_spectrum(roundings, shift):
    for diagonal in [-1, 1], [0, 1], [0, 0, 1], [0, 1, 1]:
        f = NormalizedForm(np.diag(np.add(diagonal, shift * 0.999)), (len(diagonal), 1), roundings)
        found = by_eigenvalue(f, 0 * f.matrix, np.eye(len(diagonal))[0])
        assert_describes(found, f.matrix, f.uncertainty)


@pytest.mark.parametrize("residual", [0, 1e-3, 30])
@pytest.mark.parametrize("lift", [0, 1e-4, 30])
def test_any_correction_gives_a_valid_spectrum(residual, lift):
    rng = np.random.default_rng(0)
    for seed in range(3):
        f, N = squares(seed=seed)
        N, least = disturbed(N, rng, residual, lift), f.factored.d.min()
        for gamma in f.value(N.a, N.b), least / 2, 0.0, -1.0, -1e4:
            found = direct.by_low_rank(f, gamma, N)
            assert found.value <= gamma
            assert_describes(found, f.matrix + N.dense())


@pytest.mark.parametrize(("residual", "lift"), [(1, 0), (0, 1)])
def test_the_largest_eigenvalue_counts_the_correction(residual, lift):
    f, N = squares()
    N = disturbed(N, np.random.default_rng(0), 100 * residual, 100 * lift)
    A = f.matrix + N.dense()
    found = direct.by_low_rank(f, 1.001 * np.linalg.eigvalsh(A)[0], N)
    assert_describes(found, A)
    assert np.linalg.norm(N.dense(), 2) <= found.added


def test_the_low_rank_spectrum_is_sharp():
    f, N = squares(noise=0.5)
    value, found = f.value(N.a, N.b), direct.by_low_rank(f, f.value(N.a, N.b), N)
    assert value - found.value < 1e-12
    assert found.second > 0.9 * (np.linalg.eigvalsh(f.matrix + N.dense())[1] - value)


def test_gamma_must_lie_below_the_diagonal():
    f, N = squares()
    for gamma in f.factored.d.min(), f.factored.d.min() + 1e-9, 2.0, np.nan:
        assert direct.by_low_rank(f, gamma, N) is None
    assert direct.by_low_rank(f, 0.0, replace(N, R=N.R * np.nan)) is None


def test_a_faint_fiber_limits_gamma_and_the_second_eigenvalue():
    indices = np.array([e for e in np.ndindex(6, 6, 2) if e != (0, 0, 0)])
    (i, j, k), a, c = indices.T, np.r_[0.01, np.ones(5)], np.array([1, 0.1])
    values = a[i] * a[j] * c[k] * np.random.default_rng(0).uniform(1, 1.2, len(k))
    form = CompletionModel(PartialTensor(indices, values)).form
    f, N = form.normalized, Correction.at(form.factored, unit(a), unit(a))
    assert_describes(direct.by_low_rank(f, 0.0, N), f.matrix + N.dense())
    assert direct.by_low_rank(f, 0.1, replace(N, R=0 * N.R)) is None


@pytest.mark.parametrize("uncertainty", [1e-3, 10.0])
def test_the_uncertainty_of_the_data_counts(uncertainty):
    f, N = squares()
    vars(f.factored)["uncertainty"] = uncertainty
    found = direct.by_low_rank(f, f.value(N.a, N.b), N)
    assert_describes(found, f.matrix + N.dense(), uncertainty)


@pytest.mark.parametrize(("gamma", "error"), [(0.01, 0.3), (0.01, 1.5), (-0.5, 0.3)])
def test_the_error_of_the_small_matrix_counts(monkeypatch, gamma, error):
    form = CompletionModel(examples.sin_cos_sin(side=8, modulus=2)).form
    f, N = form.normalized, Correction.at(form.factored, *form.relax("direct").pairs[0])
    coupled = direct.coupled

    def faulty(L, N):
        return coupled(L, N)[0] + error * np.eye(len(L)), error + 1e-12

    monkeypatch.setattr(direct, "coupled", faulty)
    monkeypatch.setattr(direct, "second_eigenvalue_floor", lambda T, spectrum, v: spectrum[1])
    assert_describes(direct.by_low_rank(f, gamma, N), f.matrix + N.dense())


def test_the_second_eigenvalue_is_at_most_that_of_the_diagonal(monkeypatch):
    f, N = squares()
    monkeypatch.setattr(
        direct, "coupled", lambda L, N: (np.diag(np.r_[3.0, 3 + np.ones(len(L) - 1)]), 0)
    )
    assert direct.by_low_rank(f, -1.0, N).second <= f.factored.d.min() + 1


@pytest.mark.parametrize("deficit", [0, 2**20])
def test_the_rounding_of_the_diagonal_counts(monkeypatch, deficit):
    """D and 1/D are rounded once each."""
    f, N = squares()
    vars(f.factored)["uncertainty"], coupled = 0.0, direct.coupled
    monkeypatch.setattr(direct, "coupled", lambda L, N: (coupled(L, N)[0], 0.0))
    monkeypatch.setattr(direct, "eigenvalue_floor", lambda T, spectrum: -1.0 - deficit)
    for gamma in exact(-np.random.default_rng(0).uniform(size=10)):
        loss = gamma - Fraction(direct.by_low_rank(f, float(gamma), N).value)
        share = deficit + 2 * Fraction(UNIT_ROUND_OFF) * (1 + deficit)
        assert loss >= share * (Fraction(f.factored.d.max()) - gamma)


# ---- The small matrices ----


@pytest.mark.parametrize(("dims", "repeats"), [((1, 1), 3000), ((2, 3), 1), ((2, 2), 3000)])
def test_the_root_allows_for_the_worst_rounding(dims, repeats):
    """In the worst case every term errs the same way, in each addition that it goes through."""
    f, N = squares((*dims, 2), repeats=repeats)
    B, w = f.factored, np.random.default_rng(0).uniform(1, 2, dims)
    N = replace(N, R=np.ones(dims), left=np.ones((dims[0], 2)), right=np.ones((dims[1], 2)))
    N = replace(N, H=np.zeros((4, 4)))
    W, L = exact_columns(B, N), exact(direct.root_of_column_products(B, N, w))
    weights, depth = exact(w).reshape(-1, 1), min(repeats, 2048) + 2 * repeats
    worst = abs(W).T @ (weights * abs(W)) * Fraction(depth * UNIT_ROUND_OFF)
    assert is_definite(L @ L.T - exact(direct._column_products(B, N, w)) - worst)


@pytest.mark.parametrize("size", [1, 1e-160, 2e-161, 3e-162, 1e-162])
def test_the_root_is_near_the_exact_products(size):
    f, N = squares((3, 4, 2))
    rng = np.random.default_rng(0)
    N, w = replace(disturbed(N, rng), R=size * rng.normal(size=(3, 4))), rng.uniform(1, 2, (3, 4))
    W, L = exact_columns(f.factored, N), exact(direct.root_of_column_products(f.factored, N, w))
    excess = L @ L.T - W.T @ (exact(w).reshape(-1, 1) * W)
    assert is_definite(excess) and abs(excess).max() < 1e-10


@pytest.mark.parametrize("block", ["residual", "lift", "slices"])
def test_the_error_of_the_small_matrix_is_bounded(block):
    """The rows of L are nearly parallel, and C nearly annuls them, so that its terms cancel."""
    rng, (p, q) = np.random.default_rng(0), (2, 2)
    side, m = p + q + 1 + 4 + 2, p + q + 1
    for _ in range(5):
        L = np.tril(rng.uniform(size=side) + 1e-9 * rng.normal(size=(side, side)))
        L[:, 1:] *= 1e-9
        L[-2:] *= block == "slices"
        R = (block == "residual") * 1.1 * np.outer(rng.normal(size=p), [1, -1])
        H = (block == "lift") * rng.normal(size=(4, 4))
        N = Correction(np.zeros(p), np.ones(q), R, np.eye(p), np.eye(q), H)
        C = np.zeros((side, side))
        C[:p, p : p + q], C[m:-2, m:-2], C[-2:, -2:] = R, N.lift / 2, -np.eye(2) / 2
        T, error = direct.coupled(L, N)
        miss = exact(T) - exact(L).T @ exact(C + C.T) @ exact(L)
        assert 0 < (miss**2).sum() <= Fraction(error) ** 2 and error < 1e-12


@pytest.mark.parametrize("side", [2, 40])
def test_the_small_matrix_allows_for_the_worst_rounding(side):
    rng, m = np.random.default_rng(0), 2 * side + 1
    L = np.tril(rng.normal(size=(m + 1,) * 2))
    L[-1] *= 1e-9
    a, R, none = rng.normal(size=side), rng.normal(size=(side, side)), np.zeros((side, 0))
    N = Correction(a, a, R, none, none, np.zeros((0, 0)))
    terms = abs(L[:side]).T @ abs(np.column_stack([R, a])) @ abs(L[side:m])
    worst = (m + 1) * UNIT_ROUND_OFF * (terms + terms.T)
    assert direct.coupled(L, N)[1] >= np.linalg.norm(worst)


@pytest.mark.parametrize("field", ["a", "b", "left", "right"])
def test_what_is_added_is_bounded_at_any_scale(field):
    f, N = squares()
    N = disturbed(N, np.random.default_rng(0), lift=field in ("left", "right"))
    N = replace(N, R=np.outer(N.a, N.b) + np.outer(N.a[::-1], N.b[::-1]))
    N = replace(N, **{field: 1000 * getattr(N, field)})
    assert np.linalg.norm(N.dense(), 2) <= direct.by_low_rank(f, 0.0, N).added


# ---- Trying to make the proof lie ----


def with_two_zeros(seed, dims):
    """Return a whole, semidefinite matrix that annuls two product vectors, and one of them."""
    rng, side = np.random.default_rng(seed), dims[0] * dims[1]
    (a, b), (c, d) = ([rng.integers(1, 5, n) for n in dims] for _ in range(2))
    c[0] *= -1
    x, y = np.kron(a, b).astype(object), np.kron(c, d).astype(object)
    y = (x @ x) * y - (x @ y) * x
    P = (x @ x) * (y @ y) * np.eye(side, dtype=object)
    P = P - (y @ y) * np.outer(x, x) - (x @ x) * np.outer(y, y)
    P = rng.integers(-3, 4, (side, side)) @ P
    return P.T @ P * Fraction(1, abs(P.T @ P).max()), y


@pytest.mark.parametrize("solver", ["direct", "scs", "clarabel"])
def test_two_minimizers_are_never_isolated(solver):
    for seed, shift in enumerate([0, 1, -1, Fraction(1, 10**9)]):
        B = with_two_zeros(seed, (2, 3))[0] + shift * np.eye(6, dtype=object)
        assert BiquadraticForm(B, (2, 3)).relax(solver).isolated is None


@pytest.mark.parametrize("exponent", [2, 4, 8, 12, 16])
def test_a_near_tie_is_isolated_only_with_a_true_margin(exponent):
    """The second zero costs only a little, and no Gram matrix has a margin above that."""
    B, y = with_two_zeros(0, (3, 3))
    cost = Fraction(1, 10**exponent)
    form = BiquadraticForm(B + cost * np.outer(y, y) / (y @ y), (3, 3))
    proof = form.relax("direct").isolated
    assert proof or exponent > 2
    assert not proof or (proof.bound <= 0 and proof.margin * form.scale <= 2 * cost)


def test_a_local_minimizer_that_is_not_global_proves_nothing():
    for gap in 1e-3, 1e-9, 1e-14:
        f = NormalizedForm(np.diag([gap, 1, 1, 0]), (2, 2))
        pair = verified_pair(f, E1, E1)
        assert not aligned_dual(pair).isolated and not isolated_by_gram(f.matrix, pair)


@pytest.mark.parametrize("corner", [1, Fraction(9, 10)])
@pytest.mark.parametrize("solver", ["direct", "clarabel"])
def test_a_relaxation_with_a_gap_is_never_isolated(corner, solver):
    tensor = examples.choi()
    values = [*tensor.exact_values[:-1], tensor.exact_values[-1] * corner]
    assert CompletionModel(tensor.with_values(values)).form.relax(solver).isolated is None


@pytest.mark.parametrize("noise", [1e-12, 1e-4, 0.3])
@pytest.mark.parametrize(("side", "modulus"), [(4, 2), (12, 2), (12, 4), (18, 6)])
def test_an_even_modulus_is_never_isolated(side, modulus, noise):
    """Negating every other entry of a and of b leaves f as it is, whatever the data."""
    tensor = examples.sin_cos_sin(noise, side=side, modulus=modulus)
    assert CompletionModel(tensor).form.relax("direct").isolated is None


def test_an_unknown_error_gives_no_bound(monkeypatch):
    (f, N), coupled = squares(), direct.coupled
    monkeypatch.setattr(direct, "coupled", lambda L, N: (coupled(L, N)[0], np.nan))
    assert direct.by_low_rank(f, 0.0, N).value == -np.inf


@pytest.mark.filterwarnings("error")
def test_a_tensor_of_zeros_divides_by_nothing():
    form = CompletionModel(PartialTensor.from_array(np.zeros((4, 4, 3)))).form
    assert form.relax().bound == 0
