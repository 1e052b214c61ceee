"""The whole completion call against SCS alone on the same SDP, with every fiber observed.

Name the parts to run, of: solving, patterns, noisy, sparse, proofs.
"""

import json
import sys
from itertools import count
from statistics import median

import numpy as np

from benchmarks.timing import header, in_fresh_process, row, timed
from polyr1 import Certificate, CompletionModel, PartialTensor, complete, examples
from polyr1.moment.levels import Level
from polyr1.sdp.solvers import Solver
from polyr1.support.resources import Deadline


def full_fiber_tensors(n, density):
    for seed in count():
        tensor = examples.random_instance((n,) * 3, density, generator="paper", seed=seed).tensor
        if not CompletionModel(tensor).unobserved_fibers():
            yield tensor


def is_proved(solution):
    return solution.tight and solution.isolated is not None


def whole_call(tensor):
    def fresh():
        return complete(tensor.with_values(tensor.values), method="relaxation").relaxation

    solution, seconds = timed(fresh, repeat=5)
    return is_proved(solution), seconds


def large(n, density):
    return whole_call(next(full_fiber_tensors(n, density)))


def solving():
    sizes = {n: in_fresh_process(large, n, density) for n, density in [(100, 0.04), (200, 0.03)]}
    scs, peer_times = Solver("scs", {"eps_abs": 1e-6, "eps_rel": 1e-6}), []
    header("n", "isolated", "polyr1 (s)", "SCS (s)", "ratio")
    for _, tensor in zip(range(5), full_fiber_tensors(15, 0.22)):
        form = CompletionModel(tensor).form
        program = Level(form.dims).relaxation(form.matrix / form.scale).program
        peer_times.append(timed(scs.solve, program, Deadline())[1])
        tight, seconds = whole_call(tensor)
        row(15, tight, seconds, peer_times[-1], round(peer_times[-1] / seconds))
    header("n", "isolated", "polyr1 (s)", "peak MB", "SCS at n = 15 / polyr1")
    for n, ((tight, seconds), megabytes) in sizes.items():
        row(n, tight, seconds, round(megabytes), median(peer_times) / seconds)


def patterns():
    header("n", "modulus", "isolated", "polyr1 (s)", "random pattern (s)", "ratio")
    for n, modulus in (40, 3), (200, 3), (100, 5), (100, 11):
        regular = examples.sin_cos_sin(side=n, modulus=modulus)
        random = examples.random_instance((n,) * 3, entries=len(regular)).tensor
        (tight, seconds), (_, peer) = whole_call(regular), whole_call(random)
        row(n, modulus, tight, seconds, peer, seconds / peer)


def few_to_a_fiber(shape, count, seed):
    """Return indices with so many entries in each fiber, and a rank-1 tensor's values there."""
    rng, (p, q, r) = np.random.default_rng(seed), shape
    a, b, c = (rng.normal(size=n) for n in shape)
    i, j = np.divmod(np.arange(count * p * q) // count, q)
    k = (rng.integers(r // count, size=(p * q, count)) + r // count * np.arange(count)).ravel()
    return np.column_stack([i, j, k]), a[i] * b[j] * c[k]


def noisy():
    header("seed", "bound / best f", "polyr1 (s)")
    for seed in range(5):
        indices, values = few_to_a_fiber((60, 60, 30), 2, seed)
        values += np.random.default_rng(100 + seed).normal(0, 0.5, len(values))
        solution, seconds = timed(CompletionModel(PartialTensor(indices, values)).form.relax)
        row(seed, solution.bound / solution.value, seconds)


def four_to_a_fiber(n):
    """Time the call on a tensor with four entries in each fiber and the paper's noise."""
    indices, values = few_to_a_fiber((n, n, n), 4, seed=0)
    values *= 1 + 1e-4 * np.random.default_rng(1).random(len(values))
    tensor = PartialTensor(indices, values)
    del indices, values
    completion, seconds = timed(complete, tensor, method="relaxation")
    return is_proved(completion.relaxation), seconds


def sparse():
    header("n", "entries", "isolated", "polyr1 (s)", "peak MB", "in eigvalsh of side 3n")
    for n in 200, 1000, 2000:
        (tight, seconds), megabytes = in_fresh_process(four_to_a_fiber, n)
        peer = timed(np.linalg.eigvalsh, np.random.default_rng(0).normal(size=(3 * n, 3 * n)))[1]
        row(n, 4 * n * n, tight, seconds, round(megabytes), seconds / peer)


def proofs():
    header(
        "n",
        "entries",
        "enclosure / minimum",
        "MB",
        "find and check (s)",
        "check again (s)",
        "verdict and its proof (s)",
    )
    tensors = [next(full_fiber_tensors(*size)) for size in [(17, 0.2), (50, 0.08), (100, 0.033)]]
    for tensor in *tensors, examples.sin_cos_sin(side=50):
        certificate, seconds = timed(CompletionModel(tensor).form.relax().certify)
        document, (lower, upper) = certificate.to_dict(), certificate.enclosure
        is_valid, checking = timed(lambda d=document: Certificate(d).verify())
        assert is_valid
        size = len(json.dumps(document)) / 1e6
        verdict, deciding = timed(lambda T=tensor: CompletionModel(T).form.tightness().certify())
        assert verdict.claim == "tight"
        row(
            tensor.shape[0],
            len(tensor),
            float(1 - lower / upper),
            size,
            seconds,
            checking,
            deciding,
        )


if __name__ == "__main__":
    for part in solving, patterns, noisy, sparse, proofs:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
