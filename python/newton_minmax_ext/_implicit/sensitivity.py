"""The linear system of the implicit function theorem.

On the free unknowns, with the active constraints' normals as the rows of C,

    K = [J + curvature   Cᵀ]        K·(dz, dμ) = −(∂F/∂θ·dθ, 0).
        [−C              0 ]

Redundant constraints make K singular, and so do solutions that are not isolated. A slightly damped
K is factored, and refinement removes the damping. For a monotone K that converges whenever the
system has a solution.
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base.matrices import row_squares
from .._base.types import Array, Indices, Matrix
from .._base.vectors import irregular, norm
from .._constraints.scaled_system import Scaling, ShiftedSystem, equilibrium
from .._linear.blocks import Block, BlockMatrix
from .._linear.choice import structured_model
from .face import Face

# The damping of K, once it is scaled to columns of unit length.
_DAMPING = 1e-11
_MOST_REFINEMENTS = 30
# The relative residual that ends refinement.
_WANTED = 1e-12
# If rounding ends it sooner, the largest relative residual and last correction that are accepted.
_ACCEPTED_RESIDUAL, _ACCEPTED_CORRECTION = 1e-6, 1e-3


class Sensitivity:
    """Solves with K or Kᵀ, for vectors laid out as w = (z, ν). Held entries are 0."""

    def __init__(self, jacobian: Matrix, face: Face) -> None:
        self._jacobian, self._face = jacobian, face
        self._systems: dict[bool, _System] = {}

    def solve(self, right: Array, is_transposed: bool) -> Array:
        """The solution for each vector along the last axis."""
        solution = np.zeros(right.shape)
        places = np.append(self._face.free, self._face.balls)
        for index in np.ndindex(right.shape[:-1]):
            given = right[index][places]
            if not np.isfinite(given).all():
                solution[index] = math.nan
            elif given.any() and self._face.free.size:
                solution[index][places] = self._system(is_transposed).solve(given)
        return solution

    def _system(self, is_transposed: bool) -> "_System":
        if is_transposed not in self._systems:
            self._systems[is_transposed] = _System(self._jacobian, self._face, is_transposed)
        return self._systems[is_transposed]


class _System:
    def __init__(self, jacobian: Matrix, face: Face, is_transposed: bool) -> None:
        free, n = face.free, face.free.size
        J = _restricted(jacobian.T if is_transposed else jacobian, free)
        probe, curvature = irregular(n), face.curvature[free]
        gain = norm(J @ probe + curvature * probe) / norm(probe) or 1.0
        if not math.isfinite(gain):
            raise RuntimeError("The solution has no derivative: the Jacobian there is not finite.")
        # Kᵀ is the K of Jᵀ with −C for C. Each row of C is given the length of a typical row of J.
        normals = face.normals[:, free]
        lengths = np.sqrt(row_squares(normals))
        weights = (-gain if is_transposed else gain) / np.where(lengths > 0, lengths, 1)
        size = n + weights.size
        if weights.size:
            C = normals.multiply(weights[:, None]).tocsr()
            C = C.toarray() if isinstance(J, np.ndarray) and weights.size <= n else C
            J = BlockMatrix.of(J).extended(size, [Block(curvature), Block(C, n, 0, -1, 1)])
        self._places = np.r_[:n, size - face.balls.size : size]
        self._weights = np.append(np.ones(n), np.abs(weights))[self._places]
        self._model = structured_model(J, None, None)
        self._unit = equilibrium(self._model, size)
        scaling = Scaling(self._model, self._unit, _DAMPING)
        self._damped = ShiftedSystem(scaling, 0.0, np.zeros(size, dtype=bool))

    def solve(self, given: Array) -> Array:
        unit, size = self._unit, np.abs(given).max()
        right, x = np.zeros(unit.size), np.zeros(unit.size)
        right[self._places] = self._weights * (given / size)
        residual, error = -right, 1.0
        for _ in range(_MOST_REFINEMENTS):
            x += (correction := self._damped.step(residual))
            residual = self._model.apply(x) - right
            earlier, error = error, norm(unit * residual) / norm(unit * right)
            if not _WANTED < error < earlier / 2:
                break
        has_settled = norm(correction / unit) <= _ACCEPTED_CORRECTION * norm(x / unit)
        if not (error <= _WANTED or (error <= _ACCEPTED_RESIDUAL and has_settled)):
            raise RuntimeError(
                "The solution's derivative could not be found: its linear system is left with a "
                f"relative residual of {error:.2g}. The solution may not be unique, or may jump as "
                "the parameters change: add a small strongly convex-concave term. If the problem "
                "is only ill-conditioned, rescale it, or pass matrix_free=False."
            )
        return size * self._weights * x[self._places]


def _restricted(J: Matrix, free: Indices) -> Matrix:
    """J[free, free]."""
    if isinstance(J, np.ndarray):
        return np.ascontiguousarray(J if free.size == len(J) else J[np.ix_(free, free)])

    def product(v: Array) -> Array:
        padded = np.zeros(J.shape[0])
        padded[free] = v.ravel()
        return (J @ padded)[free]

    return LinearOperator((free.size, free.size), product, dtype=np.float64)
