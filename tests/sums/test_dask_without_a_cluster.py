"""Finite sums on Dask arrays, with no client running."""

import numpy as np
import pytest

import newton_minmax_ext as nm
from dask_cases import ROWS, assert_same_functions, build, in_chunks
from finite_sum_cases import logistic_data

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")


@pytest.fixture(autouse=True)
def no_cluster():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize(
    ("sampling", "replace"), [("uniform", False), ("uniform", True), ("importance", True)]
)
def test_sampling_across_partitions_is_unbiased(sampling, replace):
    def jacobian(z, weights, rows):
        return np.diag(np.bincount(rows, weights, minlength=8))

    rows = da.arange(8, chunks=((1, 5, 2),))
    problem = nm.problems.FiniteSum(jacobian, jacobian, rows, dim_x=8, bounds=lambda i: 2 + i)
    draws = (
        problem.sampled_jacobian(np.zeros(8), 6, sampling, seed, replace=replace)
        for seed in range(120)
    )
    weights = np.array([np.diag(draw) for draw in draws])
    assert (np.abs(weights.mean(axis=0) - 1 / 8) < 4 * weights.std(axis=0) / np.sqrt(120)).all()
    assert np.isclose(weights.max(), 1 / 6) != replace


def test_a_sum_without_y_agrees_with_memory():
    functions = [lambda s, t: (np.sinh(s) - 1, 0), lambda s, t: (np.cosh(s), 0, 0)]
    A, options = logistic_data(ROWS)[0], {"objective": lambda s, t: np.cosh(s) - s}
    assert_same_functions(
        nm.problems.GeneralizedLinearSum(*functions, in_chunks(A), **options),
        nm.problems.GeneralizedLinearSum(*functions, A, **options),
    )


def test_many_partitions_add_up():
    problem = build("second", lambda array: da.from_array(array, chunks=40))
    assert_same_functions(problem, build("second", np.asarray))


def test_solving_after_the_client_has_closed_says_so(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "dashboard_address": None, "local_directory": tmp_path}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.Client(**local, **quiet):
        problem = build("second", in_chunks)
    with pytest.raises(RuntimeError, match=r"Dask client .* is closed"):
        nm.solve(problem)
