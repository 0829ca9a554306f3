"""The linear systems of the implicit function theorem, for all the members of a batch.

With K the Jacobian of the lifted operator G in the unknowns that no bound holds, a solution moves
by K·dw = −∂G/∂θ·dθ. cpp/box/face_system.hpp solves that, whatever the form of the Jacobian.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._base.native import core
from .._base.types import Array, Indices, Matrix
from .._linear.compiled import blocks_for_core
from .._loop.batch import in_groups
from .._stating.structure.finder import StructureFound
from .members import Members

# The relative residual at which the side-by-side solves of unconstrained members are accepted.
_RTOL = 1e-10
# The most entries of Jacobians that are kept from the forward pass for the backward pass.
_MOST_KEPT = 2**23


class Derivatives:
    """Solves with each member's matrix K, or with its transpose."""

    def __init__(self, members: Members, outcomes: Array, data: Array) -> None:
        self._members, self._outcomes, self._data = members, outcomes, data
        self._task, self._width = members.task, members.width
        self._is_solved = ~np.isnan(outcomes[:, 0])
        self._z, self._units, self._distances = self._task.faces.scales(outcomes)
        self._kept_stack: Array | None = None
        self._kept_jacobians: dict[int, Callable[[], Matrix]] = {}
        self._kept_systems: dict[tuple[int, bool], core.FaceSystems] = {}
        self._kept_values: Array | None = None

    @property
    def has_failures(self) -> bool:
        return not self._is_solved.all()

    def protect_from_changes(self) -> None:
        """Makes `solve` safe from later changes to the data that the members' functions read.

        The Jacobians are evaluated now. If they are too large to keep, F is kept instead, and
        `solve` checks that it is still the same.
        """
        solved, dim = np.flatnonzero(self._is_solved), self._task.dim
        is_dense = not self._task.functions.uses_products
        if is_dense and solved.size > 1 and solved.size * dim**2 > _MOST_KEPT:
            self._kept_values = np.empty((len(self._outcomes), dim))
            for rows in in_groups(solved, self._width or 1):
                self._kept_values[rows] = self._values_at(rows)
            return
        if not self._task.is_small:
            self._kept_jacobians = {row: self._jacobian(row) for row in solved.tolist()}
            return
        if solved.size == len(self._outcomes) <= self._width:  # which saves a copy
            self._kept_stack = self._stack(solved)
            return
        stack = np.empty((len(self._outcomes), dim, dim))
        for rows in in_groups(solved, self._width or 1):
            stack[rows] = self._stack(rows)
        self._kept_stack = stack

    def solve(self, rows: Indices, right: Array, is_transposed: bool) -> Array:
        """`right[i]` has one or more vectors for member `rows[i]`. A failed member gives 0."""
        vectors = right.reshape(len(rows), math.prod(right.shape[1:-1]), right.shape[-1])
        solutions, errors = np.zeros(vectors.shape), np.zeros(len(rows))
        solve = self._solve_stack if self._task.is_small else self._solve_large
        for group in in_groups(np.flatnonzero(self._is_solved[rows]), self._width or 1):
            self._check_unchanged(rows[group])
            distances, given = self._distances[rows[group], None], vectors[group]
            if is_transposed:
                given = np.where(distances > 0, given, 0) * distances
            found, errors[group] = solve(rows[group], given, is_transposed)
            solutions[group] = found if is_transposed else found * distances
        if errors.any() and self._task.throw:
            raise RuntimeError(_explained(errors[errors != 0][0]))
        solutions[errors != 0] = math.nan
        return solutions.reshape(right.shape)

    def _check_unchanged(self, rows: Indices) -> None:
        if self._kept_values is None:
            return
        if not np.allclose(self._values_at(rows), self._kept_values[rows], 1e-10, self._task.tol):
            raise RuntimeError(
                "The function has changed since the solve. This batch is too large to keep its "
                "Jacobians, so the backward pass calls the function again. Pass it its tensors "
                "through args and leave them unchanged until then, or use a smaller batch."
            )

    def _values_at(self, rows: Indices) -> Array:
        return self._members.values(self._outcomes[rows, : self._task.dim], rows)

    def _solve_stack(self, rows: Indices, right: Array, is_transposed: bool) -> tuple[Array, Array]:
        J = self._stack(rows)
        if self._task.faces.feasible or not self._width:
            return self._systems(rows, J, is_transposed).solve(right)
        x, errors = _side_by_side(J.transpose(0, 2, 1) if is_transposed else J, right)
        if (hard := np.flatnonzero(errors)).size:
            systems = self._systems(rows[hard], J[hard], is_transposed)
            x[hard], errors[hard] = systems.solve(right[hard])
        return x, errors

    def _solve_large(self, rows: Indices, right: Array, is_transposed: bool) -> tuple[Array, Array]:
        key, jacobian = (row := int(rows[0]), is_transposed), self._jacobian(row)
        while True:
            try:
                if (systems := self._kept_systems.pop(key, None)) is None:
                    J = _finite_where_held(jacobian(), self._units[row, : self._task.dim])
                    blocks = blocks_for_core(J.T if is_transposed else J)
                    systems = self._systems(rows, blocks, is_transposed)
                found = systems.solve(right)
            except StructureFound:  # factors can now take the place of GMRES
                continue
            if self._kept_jacobians:
                self._kept_systems[key] = systems
            return found

    def _systems(self, rows: Indices, J: Any, is_transposed: bool) -> "core.FaceSystems":
        faces, numbers = self._task.faces, self._task.numbers(self._data[rows])
        w, units = self._outcomes[rows, : faces.size], self._units[rows]
        return core.FaceSystems(faces.lifting, numbers, w, J, units, is_transposed)

    def _stack(self, rows: Indices) -> Array:
        if (kept := self._kept_stack) is not None:
            return kept if np.array_equal(rows, np.arange(len(kept))) else kept[rows]
        task, J = self._task, self._members.jacobians(self._z[rows], rows)
        return _finite_where_held(J, self._units[rows, : task.dim]) if task.box else J

    def _jacobian(self, row: int) -> Callable[[], Matrix]:
        units = self._units[row, : self._task.dim]
        return self._kept_jacobians.get(row) or self._task.exact_jacobian(
            self._members.program(row), self._z[row], np.where(units > 0, units, 1)
        )


def _side_by_side(J: Array, right: Array) -> tuple[Array, Array]:
    """LU in the lanes of SIMD vectors, which is many times quicker on tiny systems.

    Also returns a number for each member, which is 0 if its solutions are accurate.
    """
    J, solutions, misses = np.ascontiguousarray(J), np.empty(right.shape), np.zeros(len(J))
    for j, b in enumerate(right.transpose(1, 0, 2)):
        x, table = core.stacked_steps(np.negative(b, order="C"), J, None, 0.0, 0.0, 0.0, "lu")
        solutions[:, j], residuals = x, table[:, 1]
        misses += ~(residuals <= _RTOL * np.einsum("ij->i", np.abs(b)))
    return solutions, misses


def _finite_where_held(J: Matrix, units: Array) -> Matrix:
    """J may be infinite on a bound, as the slope of √z is. Held rows and columns play no part."""
    if (is_free := units > 0).all():
        return J
    if isinstance(J, LinearOperator):
        products = (lambda v, A=A: np.where(is_free, A @ (is_free * v), 0) for A in (J, J.T))
        return LinearOperator(J.shape, *products, dtype=np.float64)
    if sparse.issparse(J):
        J = J.tocoo(copy=True)
        J.data[~(is_free[J.row] & is_free[J.col])] = 0
        return J.tocsr()
    return J if np.isfinite(J).all() else np.where(is_free[..., None] & is_free[..., None, :], J, 0)


def _explained(error: float) -> str:
    if not math.isfinite(error):
        return "The solution has no derivative: the Jacobian there is not finite."
    return (
        "The solution's derivative could not be found: its linear system is left with a relative "
        f"residual of {error:.2g}. The solution may not be unique, or may jump as the parameters "
        "change: add a small strongly convex-concave term. If the problem is only ill-conditioned, "
        "rescale it, or pass matrix_free=False."
    )
