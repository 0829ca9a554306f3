"""The paper's application: a linear score that ranks positive rows above negative ones."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.matrices import saddle_operator
from ..._base.types import Array, Matrix
from ..._base.vectors import dot, norm
from ..._stating.problem import Problem
from ..._sums.partitions import Partitions, is_dask
from ..._sums.problem import Sum, SumProblem
from .moments import block_moments, gram_product
from .partitioned import partitioned_rows, row_matrix
from .quadratic import Quadratic
from .samples import check_class_weights, checked_samples, explain_non_finite
from .terms import AUCTerms, cubic_regularizer

_ALWAYS_DENSE_FEATURES = 2000


class AUCMaximization(SumProblem):
    """The square-loss surrogate of the AUC, as a saddle problem in z = (θ, u, v, y).

    With p the share of positive rows, and E₊ and E₋ the means over each class,

        f = p(1 − p)·{E₊(θᵀa − u)² + E₋(θᵀa − v)² + 2(1 + y)·θᵀ(E₋a − E₊a) − y²} + ρ/6·‖(θ, u, v)‖³.

    The scores are `X @ result.x[:-2]`. It is a finite sum with one term for each row, and the cubic
    is never sampled.

    Args:
        X: The rows: dense, SciPy sparse or Dask. Sparse rows are never densified. A float64 array
            or CSR matrix is not copied, so leave it unchanged while the problem is in use.
        y: Two distinct labels, of which the larger is positive.
        rho: The cubic weight; by default 1/N, where N is the total weight of the rows.
        sample_weight: How many times each row counts.
        matrix_free: Whether to work through products with X, in place of a dense Jacobian formed
            in one pass. By default it is on above 2000 features, unless that Jacobian would be
            smaller than X.
    """

    rho: float

    def __init__(
        self,
        X: Matrix,
        y: ArrayLike,
        rho: float | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        matrix_free: bool | None = None,
    ) -> None:
        rho = checks.optional_positive("rho", rho)
        if any(map(is_dask, (X, y, sample_weight))):
            self._define_on_dask(X, y, rho, sample_weight, matrix_free)
            return
        self._samples = X, positive, _ = checked_samples(X, y, sample_weight)
        class_weights = self._samples.class_weights()
        check_class_weights(*class_weights)
        if matrix_free is None:
            matrix_free = _prefers_products(X)
        if not matrix_free:
            checks.dense_dimension("the Jacobian", X.shape[1] + 3, "pass matrix_free=True")
        self._coefficients = self._samples.coefficients(*class_weights)
        moments = block_moments(X, positive, self._coefficients, with_gram=not matrix_free)
        if not np.isfinite(moments.squares).all():
            raise ValueError(explain_non_finite(X))
        quadratic = Quadratic(moments, functools.partial(gram_product, X, self._coefficients))
        self._define(quadratic, rho or 1 / sum(class_weights))

    def _define_on_dask(
        self, X: Matrix, y: Any, rho: float | None, sample_weight: Any, matrix_free: bool | None
    ) -> None:
        X = row_matrix(X)
        if matrix_free is not None and not matrix_free:
            checks.dense_dimension("the Jacobian", X.shape[1] + 3, "pass matrix_free=True")
        rows = partitioned_rows(X, y, sample_weight)
        if matrix_free is None:
            matrix_free = _is_too_wide(X.shape[1], rows.stored_entries)
        self._define(rows.quadratic(with_gram=not matrix_free), rho or 1 / rows.total_weight)
        self._sum = self._sum_of(rows.terms, rows.sizes)

    @functools.cached_property
    def _sum(self) -> Sum:  # type: ignore[override]
        """Only the sampled methods go back to the rows; the rest use their moments."""
        X, positive, _ = self._samples
        terms = AUCTerms(positive.size, (X, positive, self._coefficients))
        return self._sum_of(Partitions([terms]), [positive.size])

    def _sum_of(self, terms: Partitions, sizes: list[int]) -> Sum:
        matrix_free = self._quadratic.moments.gram is None
        return Sum(terms, sizes, cubic_regularizer(self.rho), self.dim_x, 1, matrix_free)

    def _define(self, quadratic: Quadratic, rho: float) -> None:
        self._quadratic = quadratic
        matrix_free = quadratic.moments.gram is None
        self._has_cheap_jacobian = not matrix_free
        Problem.__init__(
            self,
            self._operator,
            self._jacobian_operator if matrix_free else self._dense_jacobian,
            dim_x=quadratic.constant.size - 1,
            dim_y=1,
            objective=self._objective,
            rho=rho,
            preconditioner=self._inverse_diagonal if matrix_free else None,
        )

    def _objective(self, z: Array) -> float:
        length = norm(z[:-1])
        return self._quadratic.value(z) + self.rho / 6 * length * length * length

    def _operator(self, z: Array) -> Array:
        value = self._quadratic.operator(z)
        value[:-1] += self.rho / 2 * norm(z[:-1]) * z[:-1]
        return value

    def _curvature(self, z: Array) -> tuple[float, Array]:
        """(c, e) with ∇²(ρ/6·‖x‖³) = c(I + eeᵀ), which is 0 at x = 0."""
        length = norm(z[:-1])
        return self.rho / 2 * length, z[:-1] / length if length > 0 else z[:-1]

    def _dense_jacobian(self, z: Array) -> Array:
        scale, direction = self._curvature(z)
        jacobian = self._quadratic.matrix()
        jacobian[:-1, :-1] += np.outer(scale * direction, direction)
        i = np.arange(self.dim_x)
        jacobian[i, i] += scale
        return jacobian

    def _jacobian_operator(self, z: Array) -> Matrix:
        scale, direction = self._curvature(z)

        def product(v: Array) -> Array:
            value = self._quadratic.product(v)
            value[:-1] += scale * (v[:-1] + dot(direction, v[:-1]) * direction)
            return value

        return saddle_operator(product, self.dim_x, 1)

    def _inverse_diagonal(self, z: Array, shift: float) -> Matrix:
        from scipy import sparse

        diagonal = self._quadratic.diagonal() + shift
        diagonal[:-1] += self._curvature(z)[0]
        return sparse.diags_array(1 / np.where(diagonal > 0, diagonal, 1.0))


def _prefers_products(X: Matrix) -> bool:
    return _is_too_wide(X.shape[1], X.size)  # `size` counts stored entries


def _is_too_wide(n: int, stored_entries: int) -> bool:
    is_small = n * n <= stored_entries and n + 3 <= checks.MAX_DENSE_DIM
    return n > _ALWAYS_DENSE_FEATURES and not is_small
