"""Finite sums and AUC on a cluster of two worker processes, against the same data in memory."""

import os
import signal
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import newton_minmax_ext as nm
from dask_cases import ROWS, assert_same_functions, build, in_chunks
from finite_sum_cases import FORMS, logistic_data
from newton_minmax_ext.methods import SubsampledNewtonMinMax

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        # By default a killed worker is given up after 15 s, and a busy machine restarts it later.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("form", FORMS)
def test_a_cluster_agrees_with_memory(client, form):
    problem, dense = build(form, in_chunks), build(form, np.asarray)
    assert_same_functions(problem, dense)
    expected = nm.solve(dense, tol=1e-12).z
    assert_allclose(nm.solve(problem, tol=1e-11).z, expected, atol=1e-9)
    result = nm.solve(problem, method=SubsampledNewtonMinMax(seed=0))
    assert result.history[1].sample_size < ROWS
    assert_allclose(result.z, expected, atol=1e-6)


@pytest.mark.parametrize("form", ["second", "auc"])
def test_products_alone_agree_with_memory(client, form):
    problem = build(form, in_chunks, matrix_free=True)
    assert not isinstance(problem.jacobian(np.ones(problem.dim)), np.ndarray)
    assert_same_functions(problem, build(form, np.asarray))


def test_sparse_blocks_mix_with_arrays_in_memory(client):
    X, labels, protected = logistic_data(ROWS)
    X[np.abs(X) < 1] = 0
    blocks = da.from_array(X, chunks=(1000, -1)).map_blocks(sparse.csr_matrix)
    words, weights = np.where(labels, "yes", "no"), np.arange(ROWS) % 3
    assert_same_functions(
        nm.problems.AUCMaximization(blocks, words, sample_weight=da.from_array(weights, 700)),
        nm.problems.AUCMaximization(X, labels, sample_weight=weights),
    )
    assert_same_functions(
        nm.problems.FairLogistic(blocks, labels, sparse.coo_array(protected)),
        nm.problems.FairLogistic(X, labels, protected),
    )


@pytest.mark.skipif(sys.platform != "linux", reason="kills a process by signal")
@pytest.mark.parametrize("form", ["second", "auc"])
def test_a_lost_worker_does_not_change_the_answer(client, form):
    client.wait_for_workers(2, timeout=60)
    problem = build(form, in_chunks)
    method = SubsampledNewtonMinMax(sampling="importance", seed=1)
    undisturbed = nm.solve(problem, method=method)
    lost = []

    def kill_a_worker_that_holds_rows(state):
        if state.nit == 2:
            key = problem._sum.terms.parts[0].key
            address = next(worker for worker, keys in client.has_what().items() if key in keys)
            os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)
            lost.append(address)

    result = nm.solve(problem, method=method, callback=kill_a_worker_that_holds_rows)
    assert lost[0] not in client.nthreads()
    assert result.success
    assert result.history[3].sample_size < ROWS
    assert_array_equal(result.z, undisturbed.z)
    assert_allclose(result.z, nm.solve(build(form, np.asarray)).z, atol=1e-6)


def test_rows_stay_on_their_workers(client):
    client.wait_for_workers(2, timeout=60)
    rng = da.random.default_rng(0)
    X, protected = (rng.standard_normal((200_000, k), chunks=(50_000, k)) for k in (10, 2))
    problem = nm.problems.FairLogistic(X, X[:, 0] + protected[:, 0] > 0, protected)

    def bytes_sent():
        sent = client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
        return sum(sent.values())

    before = bytes_sent()
    method = SubsampledNewtonMinMax(sampling="importance", seed=0)
    assert nm.solve(problem, method=method, tol=1e-3).success
    assert 0 < bytes_sent() - before < 8 * 50_000  # less than one number for each row of a block


def test_bad_data_is_named(client):
    X, labels, protected = logistic_data(ROWS)
    spoiled = X.copy()
    spoiled[2400, 1] = np.nan
    AUC, FairLogistic = nm.problems.AUCMaximization, nm.problems.FairLogistic
    with pytest.raises(ValueError, match=r"X\[2400, 1\] is nan"):
        FairLogistic(in_chunks(spoiled), labels, protected)
    with pytest.raises(ValueError, match=r"X\[999, 1\] is nan, counting from row 1401"):
        AUC(in_chunks(spoiled), labels)
    with pytest.raises(ValueError, match="two classes"):
        AUC(X, in_chunks(np.arange(ROWS) // 1400))
    with pytest.raises(ValueError, match="y must be finite"):
        AUC(X, in_chunks(spoiled[:, 1]))
    with pytest.raises(ValueError, match="y must have 3000 rows"):
        AUC(in_chunks(X), labels[1:])
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        AUC(in_chunks(X)[in_chunks(labels) > 0], labels)
    with pytest.raises(ValueError, match="past the limit"):
        AUC(da.zeros((ROWS, 10**6), chunks=(10, -1)), labels, matrix_free=False)
