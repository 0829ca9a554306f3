"""The model of a sparse, or sparse plus low-rank, Jacobian. Nothing here densifies it."""

import functools
import math

import numpy as np
from scipy import sparse

from .._base.native import core
from .._base.step import SubproblemResult
from .._base.types import Array, Matrix, Operator
from .._base.vectors import norm
from .krylov import MAX_PRODUCTS, KrylovModel
from .low_rank import SparsePlusLowRank
from .model import LinearModel, NonFiniteError, Preconditioner, Request
from .sparse_lu import Pattern


class SparseModel(LinearModel):
    """Solves by a sparse LU, or by GMRES where the LU's fill-in would cost more."""

    def __init__(
        self, J: Matrix, preconditioner: Preconditioner | None, earlier: LinearModel | None
    ) -> None:
        low_rank = (J.left, J.right) if isinstance(J, SparsePlusLowRank) else None
        self._matrix = _canonical(J.sparse if low_rank else J)
        self._low_rank = low_rank
        _require_finite(self._matrix, low_rank)
        self._column_norms = _column_norms(self._matrix, low_rank)
        self._norm = norm(self._column_norms)
        self._product = functools.partial(_multiply, self._matrix, low_rank)
        self.krylov = KrylovModel(self._product, J.shape[0], preconditioner, self._norm)
        known = earlier._pattern if isinstance(earlier, SparseModel) else None
        self._pattern: Pattern | None = known if known and known.matches(self._matrix) else None
        self._solver: core.SparseSolver | None = None

    @property
    def gain(self) -> float:
        return self._norm / math.sqrt(self._column_norms.size)

    @property
    def price_in_solves(self) -> float:
        # Making and scanning the Jacobian takes time too.
        return 1 + self._pattern.cost_in_solves if self._pattern and self._solver else 0

    def apply(self, v: Array) -> Array:
        return self._product(v)

    def solve(self, F: Array, request: Request) -> SubproblemResult:
        pattern = self._pattern = self._pattern or Pattern(self._matrix)
        if not pattern.can_factor:
            return self._by_krylov(F, request, MAX_PRODUCTS)
        if pattern.products_to_try:
            # Spending on GMRES what the LU would cost at most doubles the time of the better one.
            step = self._by_krylov(F, request, min(pattern.products_to_try, MAX_PRODUCTS))
            if step.success:
                return step
            pattern.products_to_try = 0
        if self._solver is None:
            factor = functools.partial(_factor, pattern, self._matrix, self._low_rank)
            cost = pattern.cost_in_solves
            self._solver = core.SparseSolver(self._product, factor, self._column_norms, cost)
        step = SubproblemResult._make(self._solver.solve(F, request))
        if step.success:
            return step
        fallback = self._by_krylov(F, request, MAX_PRODUCTS // 10)
        if not fallback.success and step.residual_norm <= fallback.residual_norm:
            return step
        return fallback._replace(factorizations=step.factorizations)

    def rough_step(self, F: Array, shift: float) -> Array:
        dz = None if self._solver is None else self._solver.apply_factors(F)
        return super().rough_step(F, shift) if dz is None else dz

    def _by_krylov(self, F: Array, request: Request, max_products: int) -> SubproblemResult:
        self.krylov.max_products = max_products
        return self.krylov.solve(F, request)


LowRank = tuple[Array, Array] | None


def _canonical(J: Matrix) -> Matrix:
    """J as float64 CSR with sorted, distinct entries. The user's arrays are never changed."""
    matrix = sparse.csr_array(J.astype(np.float64, copy=False))
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _require_finite(matrix: Matrix, low_rank: LowRank) -> None:
    is_finite = np.isfinite(matrix.data)
    if not is_finite.all():
        entry = int(np.argmin(is_finite))
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        where = f"J[{row}, {matrix.indices[entry]}]"
        raise NonFiniteError(f"J must be finite, but {where} is {matrix.data[entry]}")
    if low_rank and not all(np.isfinite(factor).all() for factor in low_rank):
        raise NonFiniteError("J must be finite, but its low-rank part is not")


def _column_norms(matrix: Matrix, low_rank: LowRank) -> Array:
    sizes = [norm(matrix.data)]
    if low_rank:
        sizes.append(norm(low_rank[0].ravel()) * norm(low_rank[1].ravel()))
    scale = max(*sizes, 1e-300)  # keeps the squares in range
    if not math.isfinite(scale):
        raise NonFiniteError("the norm of J overflows: scale F, J and rho by one factor")
    scaled = matrix.data / scale
    np.square(scaled, out=scaled)
    squared = sparse.csr_array((scaled, matrix.indices, matrix.indptr), shape=matrix.shape)
    squares = np.ones(matrix.shape[0]) @ squared
    if low_rank and sizes[1] > 0:
        size = norm(low_rank[0].ravel())
        left, right = low_rank[0] / size, low_rank[1] * (size / scale)
        cross = 2 * (matrix.T @ left) / scale + right @ (left.T @ left)
        squares = np.maximum(squares + np.einsum("ik,ik->i", cross, right), 0)
    return np.sqrt(squares) * scale


def _multiply(matrix: Matrix, low_rank: LowRank, v: Array) -> Array:
    product = matrix @ v
    if low_rank:
        product += _outer_product_times(low_rank[0], low_rank[1], v)
    return product


def _outer_product_times(left: Array, right: Array, v: Array) -> Array:
    return np.einsum("ik,k->i", left, np.einsum("ik,i->k", right, v))


def _factor(pattern: Pattern, matrix: Matrix, low_rank: LowRank, shift: float) -> Operator | None:
    """b ↦ (J + shift·I)⁻¹b, or None if that matrix is singular."""
    solve = pattern.factor(matrix, shift)
    if solve is None or low_rank is None:
        return solve
    # Woodbury: (S + UVᵀ)⁻¹ = (I − Z(I + VᵀZ)⁻¹Vᵀ)S⁻¹, with Z = S⁻¹U.
    left, right = low_rank
    responses = np.column_stack([solve(column.copy()) for column in left.T])
    with np.errstate(all="ignore"):
        try:
            responses = responses @ np.linalg.inv(np.eye(left.shape[1]) + right.T @ responses)
        except np.linalg.LinAlgError:
            return None

    def corrected(b: Array) -> Array:
        x = solve(b)
        return x - _outer_product_times(responses, right, x)

    return corrected
