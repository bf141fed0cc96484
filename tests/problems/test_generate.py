import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dqeig
from tests import oracle


@pytest.mark.parametrize("kind", ["random", "laplacian", "cycle", "planted"])
def test_seeded_and_exactly_hermitian(kind):
    matrix = dqeig.generate(kind, 7, seed=3)
    assert_array_equal(matrix, oracle.star(matrix))
    assert_array_equal(matrix, dqeig.generate(kind, 7, seed=3))
    assert not np.array_equal(matrix, dqeig.generate(kind, 7, seed=4))


def test_uniform_entries():
    upper = dqeig.generate("random", 60)[np.triu_indices(60, 1)]
    assert 0 <= upper.min() < upper.max() < 1
    assert_allclose(upper.mean(0), 0.5, atol=0.03)


@pytest.mark.parametrize(
    ("parameters", "edges"),
    [
        ({"n": 10, "sparsity": 0.1}, 5),
        ({"n": 10, "sparsity": 0.9}, 45),
        ({"n": 12, "topology": "grid"}, 17),
        ({"n": 7, "topology": "grid"}, 8),
        ({"n": 2, "topology": "ring"}, 1),
        ({"n": 1}, 0),
    ],
)
def test_edge_counts(parameters, edges):
    matrix = dqeig.generate("laplacian", **parameters)
    assert np.count_nonzero(np.triu(matrix.any(axis=2), 1)) == edges
    assert matrix[..., 0].trace() == 2 * edges


def test_planted_has_its_spectrum():
    spectrum = [[3, -1], [1, 2], [-2, 0.5]]
    assert_allclose(
        oracle.by_differentiation(dqeig.generate("planted", spectrum=spectrum)), spectrum
    )


@pytest.mark.parametrize(
    ("kind", "parameters", "message"),
    [
        ("laplace", {}, "Did you mean 'laplacian'"),
        ("random", {"sparsity": 0.1}, "parameter of random"),
        ("laplacian", {"sparsity": 10}, "fraction"),
        ("laplacian", {"n": 4, "sparsity": 0.9}, "at most 0.75"),
        ("planted", {"spectrum": [1, 2]}, "pairs"),
        ("planted", {"spectrum": [[1, 2]], "n": 3}, "1 eigenvalues"),
        ("random", {"n": 10**6}, "memory"),
        ("laplacian", {"n": 10**6, "sparsity": 0.5}, "memory"),
    ],
)
def test_bad_parameters(kind, parameters, message):
    with pytest.raises(dqeig.InputError, match=message):
        dqeig.generate(kind, **parameters)


def test_density_keeps_a_share_of_the_same_entries():
    whole, thinned = (dqeig.generate("random", 200, 3, density=share) for share in (1, 0.25))
    kept = thinned.any(axis=2)
    assert np.array_equal(whole[0, 1], np.random.default_rng(3).random((200, 200, 8))[0, 1])
    assert np.array_equal(thinned[kept], whole[kept])
    assert kept.mean() == pytest.approx(0.25, abs=0.01)
