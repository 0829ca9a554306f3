"""Sparse LU by LAPACK's band routines or SuperLU, and an estimate of its cost beforehand."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dgbtrf
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .._base.native import core
from .._base.types import Array, Matrix, Operator

Indices = NDArray[np.integer[Any]]

# Band storage may be this many times the number of entries. Beyond it SuperLU is quicker.
_BAND_WASTE = 12
# The ordered matrix's width w is about the size of the separator that an LU makes dense. On
# grids in two and three dimensions the factors take about 200w² bytes and 20w³ operations.
_CHEAP_WIDTH = 300
_LARGEST_WIDTH = 3000


class Pattern:
    """The plan for factoring every matrix that has one sparsity pattern.

    Attributes:
        can_factor: False if the fill-in would take too much memory.
        products_to_try: The GMRES steps that cost as much as the LU, or 0 if the LU is cheap.
        cost_in_solves: About how many solves take as long as a factorisation.
    """

    def __init__(self, matrix: Matrix) -> None:
        size = matrix.shape[0]
        self._indptr, self._indices = matrix.indptr.copy(), matrix.indices.copy()
        row_counts = np.diff(self._indptr)
        rows, columns = np.repeat(np.arange(size, dtype=np.int32), row_counts), self._indices
        widest_band = _BAND_WASTE * (matrix.nnz + size) / (3 * size)
        self._order: Indices | None = None
        self._dense_lines = np.empty(0, dtype=np.intp)
        width = _width(rows, columns)
        if width > min(widest_band, max(8, matrix.nnz / size)):
            degrees = row_counts + np.bincount(columns, minlength=size)
            is_dense = degrees > max(100, 20 * math.sqrt(size))
            self._dense_lines = np.flatnonzero(is_dense)
            is_kept = np.ones(matrix.nnz, dtype=bool)
            graph = sparse.csr_array((is_kept, columns, self._indptr), shape=matrix.shape)
            if self._dense_lines.size:  # ordered last, they add little fill
                is_kept = ~(is_dense[rows] | is_dense[columns])
                rows, columns = rows[is_kept], columns[is_kept]
                graph = sparse.csr_array((is_kept[is_kept], (rows, columns)), shape=matrix.shape)
            order = reverse_cuthill_mckee(graph).astype(np.intp)
            position = np.empty(size, dtype=np.int32)
            position[order] = np.arange(size, dtype=np.int32)
            ordered = position.take(rows), position.take(columns)
            if (narrower := _width(*ordered)) < width:
                self._order, width, (rows, columns) = order, narrower, ordered

        self._width = width
        self._band_slots: Indices | None = None
        if width <= widest_band and not self._dense_lines.size:
            # LAPACK keeps entry (i, j) at row 2w + i − j of column j, with 3w + 1 rows.
            self._band_slots = columns.astype(np.intp) * (3 * width) + rows + 2 * width
        is_band = self._band_slots is not None
        width += self._dense_lines.size
        self.can_factor = is_band or width <= _LARGEST_WIDTH
        self.cost_in_solves = 2 if is_band else 25
        is_cheap = is_band or width <= _CHEAP_WIDTH
        # A GMRES step takes about as long as 10 of SuperLU's operations per entry and 100 per row.
        steps = 50 + 20 * width**3 // (10 * matrix.nnz + 100 * size)
        self.products_to_try = 0 if is_cheap else steps

    def matches(self, matrix: Matrix) -> bool:
        return np.array_equal(matrix.indptr, self._indptr) and np.array_equal(
            matrix.indices, self._indices
        )

    def factor(self, matrix: Matrix, shift: float) -> Operator | None:
        """b ↦ (matrix + shift·I)⁻¹b, which may overwrite b; or None if the matrix is singular."""
        if self._band_slots is None:
            return self._factor_general(matrix, shift)
        return self._factor_band(matrix, shift)

    def _factor_band(self, matrix: Matrix, shift: float) -> Operator | None:
        width, order = self._width, self._order
        band = np.zeros((matrix.shape[0], 3 * width + 1))
        band.reshape(-1)[self._band_slots] = matrix.data
        band[:, 2 * width] += shift
        factors, pivots, info = dgbtrf(band.T, width, width, overwrite_ab=True)

        def solve(b: Array) -> Array:
            x = b if order is None else b.take(order)
            core.solve_band(factors, pivots, x)
            if order is not None:
                b[order] = x
            return b

        return solve if info == 0 else None

    def _factor_general(self, matrix: Matrix, shift: float) -> Operator | None:
        size = matrix.shape[0]
        shifted = sparse.csc_array(matrix + shift * sparse.eye_array(size, format="csr"))
        # A dense row would fill every row after it, so it is scaled out of the choice of pivots.
        row_scales = np.ones(size)
        row_scales[self._dense_lines] = 2.0**-40
        shifted.data *= row_scales[shifted.indices]
        # Minimum degree fills least, but only if the pivots stay on the diagonal.
        column_sizes = np.ones(size) @ abs(shifted)
        keeps_diagonal = (np.abs(shifted.diagonal()) > 0.02 * column_sizes).all()
        try:
            if keeps_diagonal and not self._dense_lines.size:
                symmetric = {"SymmetricMode": True}
                lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.001, options=symmetric)
            else:
                lu = splu(shifted, "COLAMD")
        except RuntimeError as error:
            if "singular" in str(error):
                return None
            raise
        return lambda b: lu.solve(b * row_scales)


def _width(rows: Indices, columns: Indices) -> int:
    offsets = rows - columns
    return int(max(offsets.max(initial=0), -offsets.min(initial=0)))
