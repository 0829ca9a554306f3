"""The AUC problem as it would be if the features were uncorrelated within each class.

Its Gram matrix is diag(w) + Σ ssᵀ/m, so its Jacobian is a diagonal plus QCQᵀ, where the six columns
of Q are the two class sums s, the unit vectors of u, v and y, and the cubic term's direction. It
needs no pass over the rows, and holds the few large eigenvalues that slow an iteration down.
"""

import math

import numpy as np

from ..._base.types import Array, Operator
from ..._base.vectors import norm
from .quadratic import Quadratic

# Each round at least halves the error in the logarithm of the cubic term's curvature.
_ROUNDS = 4
# Woodbury's identity cancels as many digits as a variance is below its squared mean.
_LEAST_VARIANCE = 1e-6
# The rows of u, v and y in the Jacobian, as combinations of the two class sums.
_BORDER = np.array([[-1.0, 0], [0, -1], [-1, 1]])


class Surrogate:
    def __init__(self, quadratic: Quadratic, rho: float) -> None:
        sums, masses = quadratic.moments.sums, quadratic.moments.masses
        self._constant, self._rho = quadratic.constant, rho
        self._diagonal = quadratic.diagonal()
        of_means = 2 * np.einsum("ci,ci,c->i", sums, sums, 1 / masses)
        self._diagonal[:-3] = np.maximum(self._diagonal[:-3] - of_means, _LEAST_VARIANCE * of_means)
        self._columns = np.zeros((5, self._diagonal.size))
        self._columns[:2, :-3], self._columns[2:, -3:] = sums, np.eye(3)
        self._core = np.zeros((6, 6))
        self._core[:2, :2], self._core[:2, 2:5] = np.diag(2 / masses), 2 * _BORDER.T
        self._core[2:5, :2] = 2 * _BORDER * [[1], [1], [-1]]

    def solution(self, curvature: float) -> Array:
        """Its saddle point, roughly, from a guess at the curvature ρ‖x‖/2 there."""
        z = np.zeros(self._diagonal.size)
        for _ in range(_ROUNDS):
            z = self.inverse(curvature, 0 * z, 0.0)(-self._constant)
            curvature = math.sqrt(curvature) * math.sqrt(self._rho / 2 * norm(z[:-1])) or curvature
        return z

    def inverse(self, curvature: float, direction: Array, shifts: Array | float) -> Operator:
        """b ↦ (J + diag(shifts))⁻¹b by Woodbury's identity, if the cubic term gives c(I + ddᵀ)."""
        diagonal, core = self._diagonal + shifts, self._core.copy()
        diagonal[:-1] += curvature
        core[5, 5] = curvature
        columns = np.vstack([self._columns, direction])
        divided = columns / diagonal
        overlaps = np.einsum("ai,bi->ab", columns, divided)
        mixing = np.linalg.solve(np.eye(6) + core @ overlaps, core)

        def solve(b: Array) -> Array:
            weights = mixing @ np.einsum("ai,i->a", divided, b)
            return b / diagonal - np.einsum("a,ai->i", weights, divided)

        return solve
