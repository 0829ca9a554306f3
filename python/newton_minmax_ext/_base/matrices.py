"""Arithmetic that is the same for dense arrays, sparse matrices and LinearOperators."""

import math
from typing import Any

import numpy as np

from . import checks
from .native import core
from .types import Array, Matrix, Operator
from .vectors import norm

_POWER_ITERATIONS = 30


def times(matrix: Matrix, v: Array) -> Array:
    """matrix·v. The core multiplies a dense one: BLAS's idle threads would slow the core's."""
    if type(matrix) is np.ndarray and matrix.flags.aligned:
        return core.multiply(matrix, v)
    return matrix @ v


def add(a: Matrix, b: Matrix) -> Matrix:
    """a + b, in a new matrix. It is dense if either is, unless one is a LinearOperator."""
    if checks.is_linear_operator(a) or checks.is_linear_operator(b):
        from scipy.sparse.linalg import LinearOperator

        def of_sum(a: Matrix, b: Matrix) -> Operator:
            # A user's operator may overwrite its argument, and reuse its result's buffer.
            return lambda v: np.array(a @ v.copy()) + b @ v.copy()

        return LinearOperator(a.shape, of_sum(a, b), lambda v: of_sum(a.T, b.T)(v), dtype=float)
    total = a + b
    return total if checks.is_sparse(total) else np.asarray(total)


def shifted(matrix: Matrix, shift: float) -> Matrix:
    """matrix + shift·I, in a new matrix."""
    if isinstance(matrix, np.ndarray):
        result = matrix.copy()
        result[np.diag_indices_from(result)] += shift
        return result
    from scipy import sparse

    return add(matrix, shift * sparse.eye_array(matrix.shape[0], format="csr"))


def diagonal_block(matrix: Matrix, block: slice) -> Matrix:
    """matrix[block, block]."""
    if not checks.is_linear_operator(matrix):
        return (matrix.tocsr() if checks.is_sparse(matrix) else matrix)[block, block]
    from scipy.sparse.linalg import LinearOperator

    def product(v: Array) -> Array:
        padded = np.zeros(matrix.shape[0])
        padded[block] = v.ravel()
        return matrix.matvec(padded)[block]

    size = block.stop - block.start
    return LinearOperator((size, size), product, dtype=np.float64)


def row_squares(matrix: Matrix) -> Array:
    """The squared norm of each row of a dense or sparse matrix."""
    if checks.is_sparse(matrix):
        return np.asarray(matrix.multiply(matrix).sum(axis=1)).ravel()
    return np.einsum("ij,ij->i", matrix, matrix)


def saddle_operator(product: Operator, *sizes: int) -> Matrix:
    """The Jacobian of a saddle problem as a LinearOperator. Jᵀ = SJS, where S negates y.

    `sizes` are those of the runs of unknowns that minimise and maximise in turn.
    """
    from scipy.sparse.linalg import LinearOperator

    def matvec(v: Array) -> Array:
        return product(checks.vector("v", np.ravel(v)))

    def rmatvec(v: Array) -> Array:
        signs = np.repeat(np.resize([1.0, -1.0], len(sizes)), sizes)
        return signs * matvec(signs * np.ravel(v))

    return LinearOperator((sum(sizes),) * 2, matvec, rmatvec, dtype=np.float64)


def spectral_norm(matrix: Matrix) -> float:
    """‖matrix‖₂ to a few percent, from below, by power iteration."""
    transposed = matrix.T
    v = np.random.default_rng(0).standard_normal(matrix.shape[1])
    gain = norm(v)
    for factor in (matrix, transposed) * _POWER_ITERATIONS:
        v = factor @ (v / gain)
        gain = norm(v)
        if not 0 < gain < math.inf:
            break
    return gain


def kernel_rows(X: Matrix) -> Any:
    """A dense or CSR matrix in the form that the compiled sums over rows take."""
    if not checks.is_sparse(X):
        return np.require(X, np.float64, ["A"])
    index = np.int32 if X.indptr.dtype == X.indices.dtype == np.int32 else np.int64
    return (
        np.require(X.indptr, index, ("C", "A")),
        np.require(X.indices, index, ("C", "A")),
        np.require(X.data, np.float64, ("C", "A")),
        X.shape[1],
    )
