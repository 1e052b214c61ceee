"""The whole completion call against SCS alone on the same SDP, with every fiber observed.

Name the parts to run, of: solving, sparse, proofs.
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


def whole_call(tensor):
    def fresh():
        return complete(tensor.with_values(tensor.values), method="relaxation").relaxation

    solution, seconds = timed(fresh, repeat=5)
    return solution.tight, seconds


def large(n, density):
    return whole_call(next(full_fiber_tensors(n, density)))


def solving():
    sizes = {n: in_fresh_process(large, n, density) for n, density in [(100, 0.04), (200, 0.03)]}
    scs, peer_times = Solver("scs", {"eps_abs": 1e-6, "eps_rel": 1e-6}), []
    header("n", "tight", "polyr1 (s)", "SCS (s)", "ratio")
    for _, tensor in zip(range(5), full_fiber_tensors(15, 0.22)):
        form = CompletionModel(tensor).form
        program = Level(form.dims).relaxation(form.matrix / form.scale).program
        peer_times.append(timed(scs.solve, program, Deadline())[1])
        tight, seconds = whole_call(tensor)
        row(15, tight, seconds, peer_times[-1], round(peer_times[-1] / seconds))
    header("n", "tight", "polyr1 (s)", "peak MB", "SCS at n = 15 / polyr1")
    for n, ((tight, seconds), megabytes) in sizes.items():
        row(n, tight, seconds, round(megabytes), median(peer_times) / seconds)


def four_to_a_fiber(n):
    """Time the call on a tensor with four entries in each fiber and the paper's noise."""
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, n))
    i, j = np.divmod(np.arange(4 * n * n) // 4, n)
    k = (rng.integers(n // 4, size=(n * n, 4)) + n // 4 * np.arange(4)).ravel()
    values = a[i] * b[j] * c[k] * (1 + 1e-4 * rng.random(len(k)))
    tensor = PartialTensor(np.column_stack([i, j, k]), values)
    completion, seconds = timed(complete, tensor, method="relaxation")
    return completion.relaxation.tight, seconds


def sparse():
    header("n", "entries", "tight", "polyr1 (s)", "peak MB", "in eigvalsh of side 3n")
    for n in 200, 1000:
        (tight, seconds), megabytes = in_fresh_process(four_to_a_fiber, n)
        peer = timed(np.linalg.eigvalsh, np.random.default_rng(0).normal(size=(3 * n, 3 * n)))[1]
        row(n, 4 * n * n, tight, seconds, round(megabytes), seconds / peer)


def proofs():
    header("n", "entries", "enclosure / minimum", "MB", "find and check (s)", "check again (s)")
    for n, density in (17, 0.2), (50, 0.08), (100, 0.033):
        tensor = next(full_fiber_tensors(n, density))
        certificate, seconds = timed(CompletionModel(tensor).form.relax().certify)
        document, (lower, upper) = certificate.to_dict(), certificate.enclosure
        is_valid, checking = timed(lambda d=document: Certificate(d).verify())
        assert is_valid
        size = len(json.dumps(document)) / 1e6
        row(n, len(tensor), float(1 - lower / upper), size, seconds, checking)


if __name__ == "__main__":
    for part in solving, sparse, proofs:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
