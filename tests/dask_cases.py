"""Finite sums on Dask arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import newton_minmax_ext as nm
from finite_sum_cases import affine_data, affine_sum, logistic_data

da = pytest.importorskip("dask.array")

ROWS = 3000
CHUNKS = (1400, 0, 1, 1599)


def in_chunks(array):
    """Uneven rows, with an empty block, and columns cut as well."""
    return da.from_array(array, chunks=(CHUNKS, *(3,) * (array.ndim - 1)))


def build(form, store, **options):
    if form == "first":
        return affine_sum(tuple(map(store, affine_data(ROWS))), **options)
    X, labels, protected = logistic_data(ROWS)
    order = np.argsort(labels)  # so that some partitions hold one class only
    X, labels, protected = store(X[order]), store(labels[order]), store(protected[order])
    if form == "second":
        return nm.problems.FairLogistic(X, labels, protected, **options)
    return nm.problems.AUCMaximization(X, labels, **options)


def assert_same_functions(problem, expected):
    z, identity = np.cos(np.arange(expected.dim)), np.eye(expected.dim)
    assert (problem.n_terms, problem.rho) == (expected.n_terms, expected.rho)
    assert problem.objective(z) == pytest.approx(expected.objective(z), abs=1e-12)
    assert_allclose(problem.operator(z), expected.operator(z), atol=1e-12)
    assert_allclose(problem.jacobian(z) @ identity, expected.jacobian(z) @ identity, atol=1e-12)
