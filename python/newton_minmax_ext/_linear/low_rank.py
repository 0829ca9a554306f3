"""A Jacobian that is sparse plus low rank."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._base import checks
from .._base.types import Array, Matrix


class SparsePlusLowRank(LinearOperator):  # type: ignore[misc]
    """The matrix S + U Vᵀ, solved by a sparse LU of S and the Woodbury identity.

    Args:
        sparse: S, a square SciPy sparse matrix. It should be monotone on its own.
        left: U, of shape (d, k) or (d,).
        right: V, of the same shape.
    """

    __module__ = "newton_minmax_ext"

    def __init__(self, sparse: Matrix, left: ArrayLike, right: ArrayLike) -> None:
        if not checks.is_sparse(sparse):
            raise TypeError(f"sparse must be a SciPy sparse matrix, got {type(sparse).__name__}")
        self.sparse = checks.square_matrix("sparse", sparse)
        self.left = _columns("left", left, sparse.shape[0])
        self.right = _columns("right", right, sparse.shape[0])
        if self.left.shape != self.right.shape:
            shapes = f"{self.left.shape} and {self.right.shape}"
            raise ValueError(f"left and right must have the same shape, got {shapes}")
        super().__init__(np.float64, sparse.shape)

    def __setstate__(self, state: dict[str, object]) -> None:
        # SciPy's own fields differ between its versions, so they are made again.
        self.__dict__.update(state)
        super().__init__(np.float64, self.sparse.shape)

    def _matmat(self, vectors: Array) -> Array:
        return self.sparse @ vectors + self.left @ (self.right.T @ vectors)

    def _adjoint(self) -> "SparsePlusLowRank":
        return SparsePlusLowRank(self.sparse.T, self.right, self.left)


def _columns(name: str, value: ArrayLike, rows: int) -> Array:
    array = checks.real_array(name, value)
    if array.ndim not in (1, 2) or len(array) != rows or array.size == 0:
        raise ValueError(f"{name} must have shape ({rows},) or ({rows}, k), got {array.shape}")
    return array.reshape(rows, -1)
