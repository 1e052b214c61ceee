"""The faces of a range, against the minors written out and against known counts."""

from itertools import combinations, product
from math import comb

import numpy as np
import pytest
from scipy.linalg import null_space

from polyr1 import examples
from polyr1.separability.faces import RangeFaces


def mixed(a, b):
    X = np.array([np.kron(u, v) for u, v in zip(a, b)])
    return X.T @ X.conj()


def random_terms(dims, count, field):
    rng = np.random.default_rng(count)
    return [rng.normal(size=(count, n, 2)) @ [1, 1j if field is complex else 0] for n in dims]


@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize(
    ("dims", "rank"), [((1, 1), 1), ((3, 3), 5), ((2, 5), 5), ((4, 4), 10), ((5, 4), 12)]
)
def test_the_atoms_rebuild_the_matrix(dims, rank, field):
    G = mixed(*random_terms(dims, rank, field))
    a, b = RangeFaces(G, dims).atoms(np.random.default_rng(0))
    assert np.iscomplexobj(a) == (field is complex)
    assert np.linalg.norm(mixed(a, b) - G) < 1e-8 * np.linalg.norm(G)


@pytest.mark.parametrize("field", [float, complex])
def test_the_second_face_is_where_the_minors_vanish(field):
    faces = RangeFaces(mixed(*random_terms((3, 4), 8, field)), (3, 4))
    assert faces.reach(2)
    X = faces.U.reshape(8, 3, 4)
    minors = [
        np.outer(X[:, i, k], X[:, j, m]) - np.outer(X[:, i, m], X[:, j, k])
        for (i, j), (k, m) in product(combinations(range(3), 2), combinations(range(4), 2))
    ]
    skew = (np.eye(64) - np.eye(64).reshape(8, 8, 64).transpose(1, 0, 2).reshape(64, 64)).tolist()
    expected, face = null_space([*np.reshape(minors, (-1, 64)), *skew]), faces.bases[2]
    found = face.reshape(len(face), 64).T
    assert np.allclose(found @ found.conj().T, expected @ expected.conj().T)


@pytest.mark.parametrize(
    ("G", "dims", "sides"),
    [
        (np.eye(6), (2, 3), [(k + 1) * comb(k + 2, 2) for k in range(5)]),  # forms in a and b
        (examples.random_mixture((4, 4), 10), (4, 4), [1, 10, 19, 20, 20]),  # Segre's degree
        (np.array(examples.tiles(), dtype=float), (3, 3), [1, 4, 1, 0, 0]),  # no product vector
    ],
)
def test_sides(G, dims, sides):
    faces = RangeFaces(G, dims)
    assert faces.reach(4) and faces.sides == sides
