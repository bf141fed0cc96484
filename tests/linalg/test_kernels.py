from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import dqeig
from dqeig.linalg import operators, planes
from dqeig.linalg.eigh import quaternion_eigh
from dqeig.linalg.thin import thin_product
from tests import oracle


@pytest.mark.parametrize("shape", [(3, 5, 2), (90, 81, 85), (520, 80, 80)])
def test_planes_product(shape):
    m, k, n = shape
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((m, k, 4)), rng.standard_normal((k, n, 4))
    found = planes.product(planes.from_entries(a), planes.from_entries(b)).swapaxes(1, 2)
    assert_allclose(found, oracle.extract(oracle.embed(a) @ oracle.embed(b)), atol=1e-12)


@pytest.mark.parametrize("n", [47, 49, 64, 65, 129, 750])
def test_standard_eigenpairs_on_each_side_of_every_block_size(n):
    a = oracle.random_hermitian(n)[..., :4]
    values, u = quaternion_eigh(a)
    z, u = oracle.embed(a), oracle.embed(u.swapaxes(1, 2))
    assert_allclose(z @ u, u * values.repeat(2), atol=1e-12)
    assert_allclose(u.conj().T @ u, np.eye(2 * n), atol=1e-13)


def test_graded_entries_do_not_underflow():
    grades = 10.0 ** -np.linspace(0, 170, 70)
    a = oracle.random_hermitian(70)[..., :4] * np.outer(grades, grades)[..., None]
    values, u = quaternion_eigh(a)
    assert_allclose(values, np.linalg.eigvalsh(oracle.embed(a))[::-2], atol=1e-14)
    u = oracle.embed(u.swapaxes(1, 2))
    assert_allclose(u.conj().T @ u, np.eye(140), atol=1e-13)


@pytest.mark.parametrize("shape", [(5, 7), (333, 2000), (3, 40000), (1001, 900)])
def test_thin_product(shape):
    rng = np.random.default_rng(0)
    a, x = rng.standard_normal(shape), rng.standard_normal((8, shape[1]))
    assert_allclose(thin_product(a)(x), x @ a.T, atol=1e-10)


def test_a_sparse_product_split_among_threads(monkeypatch):
    monkeypatch.setattr(operators, "_PARALLEL_ENTRIES", 0)
    a, x = oracle.random_hermitian(7), np.random.default_rng(0).standard_normal((7, 2, 8))
    matrix = dqeig.SparseMatrix(7, *np.indices((7, 7)).reshape(2, -1), a.reshape(-1, 8))
    found = operators.dual_apply(operators.split_parts(matrix), x)
    assert_allclose(found, oracle.product(a, x), atol=1e-13)


@pytest.mark.parametrize("threads", [1, 2])
def test_thread_settings_survive_concurrent_solves(threads):
    matrices = [oracle.random_hermitian(n) for n in (5, 60, 20, 70) * 3]
    with threadpool_limits(threads):
        before = threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(dqeig.solve, matrices))
        assert threadpool_info() == before
    assert max(result.e_lambda for result in results) < 1e-11
