"""A zero-sum game between two players who each mix over finitely many actions."""

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.matrices import times
from .._base.types import Array, Matrix
from .._base.vectors import dot
from .._constraints.sets import Simplex
from .._stating import gradients
from .._stating.problem import Problem

# Strategies may miss their simplices by this much, as those of a solve do.
_SLACK = 1e-6
# At a low temperature, probabilities underflow. They are raised to the first of these in the
# logarithm, and to the second in its derivative, whose square must not overflow.
_UNDERFLOW, _LEAST_PROBABILITY = 1e-305, 1e-100


class MatrixGame(Problem):
    """min over x, max over y of xᵀAy + τ(Σ x log x − Σ y log y), on two simplices.

    Args:
        A: What the row player x pays to y: a dense or sparse matrix of any shape. It is copied.
        temperature: τ ≥ 0. Above 0 the solution is the logit equilibrium, which is unique.
    """

    def __init__(self, A: ArrayLike | Matrix, temperature: float = 0.0) -> None:
        self._temperature = checks.non_negative("temperature", temperature)
        payoffs = _checked(A)
        m, n = payoffs.shape
        curvatures = (self._hess_xx, self._hess_yy) if self._temperature else (0, 0)
        _, jacobian, objective = gradients.assemble(
            self._grad_x, self._grad_y, curvatures[0], payoffs, curvatures[1], self._value, m
        )
        assert jacobian is not None
        self._A = jacobian.constant_coupling
        super().__init__(
            self._force,
            jacobian,
            dim_x=m,
            dim_y=n,
            objective=objective,
            constraints_x=Simplex(),
            constraints_y=Simplex(),
        )

    def duality_gap(self, z: ArrayLike) -> float:
        """max f(x, ·) − min f(·, y) at the strategies z = (x, y). It is 0 only at a solution."""
        point = checks.finite_vector("z", z, self.dim)
        x, y = point[: self.dim_x], point[self.dim_x :]
        for name, mix in (("x", x), ("y", y)):
            if mix.min() < -_SLACK or abs(mix.sum() - 1) > _SLACK:
                found = f"the least entry {mix.min():.3g} and the sum {mix.sum():.9g}"
                raise ValueError(f"z must hold two probability vectors, but {name} has {found}")
        best_replies = self._best_reply(x @ self._A) + self._best_reply(-(self._A @ y))
        return max(best_replies - self._entropy(x) - self._entropy(y), 0.0)

    def _best_reply(self, payoffs: Array) -> float:
        """The most that pᵀ·payoffs + τH(p) can be."""
        best, tau = float(payoffs.max()), self._temperature
        if not tau:
            return best
        with np.errstate(over="ignore", under="ignore"):
            return best + tau * float(np.log(np.exp((payoffs - best) / tau).sum()))

    def _entropy(self, p: Array) -> float:
        """τH(p)."""
        return -self._temperature * dot(p, _log(p))

    def _value(self, x: Array, y: Array) -> float:
        return dot(x, self._A @ y) - self._entropy(x) + self._entropy(y)

    def _force(self, z: Array) -> Array:
        """F, without the copies and checks that a user's gradients need."""
        x, y = z[: self.dim_x], z[self.dim_x :]
        return np.concatenate((self._grad_x(x, y), -self._grad_y(x, y)))

    def _grad_x(self, x: Array, y: Array) -> Array:
        costs = times(self._A, y)
        return costs + self._temperature * (_log(x) + 1) if self._temperature else costs

    def _grad_y(self, x: Array, y: Array) -> Array:
        gains = times(self._A.T, x)
        return gains - self._temperature * (_log(y) + 1) if self._temperature else gains

    def _hess_xx(self, x: Array, y: Array) -> Array:
        return self._temperature / np.maximum(x, _LEAST_PROBABILITY)

    def _hess_yy(self, x: Array, y: Array) -> Array:
        return -self._temperature / np.maximum(y, _LEAST_PROBABILITY)


def _log(p: Array) -> Array:
    return np.log(np.maximum(p, _UNDERFLOW))


def _checked(A: ArrayLike | Matrix) -> Matrix:
    matrix = checks.real_matrix("A", A)
    if checks.is_sparse(matrix):
        from scipy import sparse

        matrix = sparse.csr_array(matrix, dtype=np.float64)
        if not np.isfinite(matrix.data).all():
            raise ValueError("A must be finite, but holds NaN or infinity")
    else:
        checks.finite("A", matrix)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"A must be a matrix with a row and a column, got shape {matrix.shape}")
    return matrix
