"""A square matrix kept as a sum of blocks, so that its structure is not lost."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.matrices import times
from .._base.types import Array, Matrix
from .ownership import is_opaque


class LowRank(NamedTuple):
    """left·rightᵀ."""

    left: Array
    right: Array


class Block:
    """factor·matrix with its corner at (row, column), and mirror·matrixᵀ at the transposed place.

    `matrix` is dense, sparse, a LinearOperator, or a vector that stands for a diagonal.
    """

    def __init__(
        self, matrix: Matrix, row: int = 0, column: int = 0, factor: float = 1, mirror: float = 0
    ) -> None:
        self.matrix, self.row, self.column = matrix, row, column
        self.factor, self.mirror = factor, mirror
        self.rows = slice(row, row + matrix.shape[0])
        self.columns = slice(column, column + matrix.shape[-1])
        self.is_diagonal = len(matrix.shape) == 1
        self.is_dense = isinstance(matrix, np.ndarray) and not self.is_diagonal
        self.is_opaque = not isinstance(matrix, np.ndarray) and checks.is_linear_operator(matrix)

    @functools.cached_property
    def transposed(self) -> Matrix:
        return self.matrix.T

    @functools.cached_property
    def for_core(self) -> Matrix:
        """The matrix, in CSR form if it is sparse."""
        matrix = self.matrix
        if isinstance(matrix, np.ndarray) or matrix.format == "csr":
            return matrix
        return (matrix if matrix.dtype == np.float64 else matrix.copy().astype(np.float64)).tocsr()

    def add_product(self, v: Array, total: Array) -> None:
        part = v[self.columns]
        product = self.matrix * part if self.is_diagonal else times(self.matrix, part.copy())
        total[self.rows] += product if self.factor == 1 else self.factor * product
        if self.mirror:
            total[self.columns] += self.mirror * times(self.transposed, v[self.rows])

    def add_to(self, total: Array) -> None:
        if self.is_diagonal:
            np.einsum("ii->i", total[self.rows, self.columns])[:] += self.factor * self.matrix
            return
        dense = self.matrix if self.is_dense else self.matrix.toarray()
        total[self.rows, self.columns] += dense if self.factor == 1 else self.factor * dense
        if self.mirror:
            total[self.columns, self.rows] += self.mirror * dense.T


class BlockMatrix:
    """The sum of `blocks`, which may overlap, and of `low_rank`."""

    def __init__(self, size: int, blocks: Sequence[Block], low_rank: LowRank | None = None) -> None:
        self.size, self.blocks, self.low_rank = size, blocks, low_rank

    @staticmethod
    def of(J: Matrix) -> "BlockMatrix":
        """Any result of `checks.square_matrix`, as blocks."""
        if isinstance(J, BlockMatrix):
            return J
        if checks.is_linear_operator(J) and not is_opaque(J):
            part = checks.square_matrix("sparse", J.sparse)
            return BlockMatrix(J.shape[0], [Block(part)], LowRank(J.left, J.right))
        return BlockMatrix(J.shape[0], [Block(J)])

    @property
    def is_opaque(self) -> bool:
        return any(block.is_opaque for block in self.blocks)

    def extended(self, size: int, blocks: Sequence[Block]) -> "BlockMatrix":
        """This matrix in the corner of a larger one, plus `blocks`."""
        padding = ((0, size - self.size), (0, 0))
        low_rank = self.low_rank and LowRank(*(np.pad(part, padding) for part in self.low_rank))
        return BlockMatrix(size, [*self.blocks, *blocks], low_rank)

    def times(self, v: Array) -> Array:
        total = np.zeros(self.size)
        for block in self.blocks:
            block.add_product(v, total)
        if self.low_rank:
            left, right = self.low_rank
            total += np.einsum("ik,k->i", left, np.einsum("ik,i->k", right, v))
        return total

    def sparse(self) -> Matrix:
        """The sum of the blocks, as a CSR array."""
        from scipy import sparse

        entries = []
        for block in self.blocks:
            matrix = sparse.diags_array(block.matrix) if block.is_diagonal else block.for_core
            part = sparse.coo_array(matrix, dtype=np.float64)
            rows, columns = part.row + block.row, part.col + block.column
            entries.append((block.factor * part.data, rows, columns))
            if block.mirror:
                entries.append((block.mirror * part.data, columns, rows))
        data, *places = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((data, tuple(places)), shape=(self.size, self.size))

    def dense(self) -> Array:
        total = np.zeros((self.size, self.size))
        for block in self.blocks:
            block.add_to(total)
        return total


def diagonal_if_possible(matrix: Matrix) -> Matrix:
    """The diagonal of a square dense or sparse matrix that has no other entries, or the matrix."""
    if len(matrix.shape) == 1:
        return matrix
    if isinstance(matrix, np.ndarray):
        if matrix[:1, 1:].any() or np.count_nonzero(matrix) > np.count_nonzero(matrix.diagonal()):
            return matrix
        return matrix.diagonal().copy()
    if matrix.nnz > matrix.shape[0]:
        return matrix
    diagonal = matrix.diagonal().astype(np.float64)
    is_diagonal = matrix.copy().count_nonzero() == np.count_nonzero(diagonal)
    return diagonal if is_diagonal else matrix
