"""The linear solves for the derivatives of all the members of a batch."""

import math

import numpy as np

from .._base.native import core
from .._base.types import Array, Indices, Mask
from .._loop.batch import in_groups
from .batch import is_small, stack_width, stacked_jacobians, stacked_values
from .members import Programs
from .sensitivity import NoDerivativeError, Sensitivity
from .task import Task

# The relative residual above which a member's stacked linear solve is done again, alone.
_RTOL = 1e-10
# The most entries of Jacobians that are kept from the forward pass for the backward pass.
_MOST_KEPT = 2**23


class Derivatives:
    """Solves with each member's matrix K, of sensitivity.py, or with its transpose."""

    def __init__(self, task: Task, programs: Programs, outcomes: Array, data: Array) -> None:
        self._task, self._programs, self._outcomes, self._data = task, programs, outcomes, data
        self._width = stack_width(task, len(outcomes))
        self._is_solved = ~np.isnan(outcomes[:, 0])
        self._kept_stack: Array | None = None
        self._kept: dict[int, Sensitivity] = {}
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
        if not is_small(self._task):
            self._kept = {row: self._sensitivity(row) for row in solved.tolist()}
            return
        stack = np.empty((len(self._outcomes), dim, dim))
        for rows in in_groups(solved, self._width or 1):
            stack[rows] = self._stack(rows, self._task.faces.scales(self._outcomes[rows])[0])
        self._kept_stack = stack

    def solve(self, rows: Indices, right: Array, is_transposed: bool) -> Array:
        """`right[i]` has one or more vectors for member `rows[i]`. A failed member gives 0."""
        vectors = right.reshape(len(rows), math.prod(right.shape[1:-1]), right.shape[-1])
        solutions = np.zeros(vectors.shape)
        for group in in_groups(np.flatnonzero(self._is_solved[rows]), self._width or 1):
            self._check_unchanged(rows[group])
            if is_small(self._task):
                solutions[group] = self._solve_stack(rows[group], vectors[group], is_transposed)
            else:
                sensitivity = self._sensitivity(int(rows[group[0]]))
                solutions[group] = self._solve_alone(sensitivity, vectors[group], is_transposed)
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
        z = self._outcomes[rows, : self._task.dim]
        if self._width:
            return stacked_values(self._task, self._programs, z, rows)
        return self._task.functions.operator(z[0], self._programs.member(rows[0]))[None]

    def _solve_stack(self, rows: Indices, right: Array, is_transposed: bool) -> Array:
        task, outcomes = self._task, self._outcomes[rows]
        z, (at_z, at_solution) = task.faces.scales(outcomes)
        J = self._stack(rows, z)
        if task.faces.feasible is None:
            solutions, is_accurate = _unconstrained_solutions(J, right, is_transposed)
        else:
            sets, w = task.stacked_sets(self._data[rows]), outcomes[:, : task.faces.size]
            units = at_solution[:, None]
            scaled = np.where(units > 0, right, 0) * units if is_transposed else right
            solutions, is_accurate = sets.solve_on_faces(w, J, at_z, scaled, is_transposed)
            solutions *= 1 if is_transposed else units
        for i in np.flatnonzero(~is_accurate):
            sensitivity = Sensitivity(J[i].copy, task.face(outcomes[i], self._data[rows[i]]))
            solutions[i] = self._solve_alone(sensitivity, right[i], is_transposed)
        return solutions

    def _solve_alone(self, sensitivity: Sensitivity, right: Array, is_transposed: bool) -> Array:
        try:
            return sensitivity.solve(right, is_transposed)
        except NoDerivativeError:
            if self._task.throw:
                raise
            return np.full(right.shape, math.nan)

    def _stack(self, rows: Indices, z: Array) -> Array:
        if self._kept_stack is not None:
            return self._kept_stack[rows]
        if self._width:
            return stacked_jacobians(self._task, self._programs, z, rows)
        return self._task.functions.jacobian(z[0], self._programs.member(rows[0]))[None]

    def _sensitivity(self, row: int) -> Sensitivity:
        return self._kept.get(row) or self._task.sensitivity(
            self._programs.member(row), self._outcomes[row], self._data[row]
        )


def _unconstrained_solutions(J: Array, right: Array, is_transposed: bool) -> tuple[Array, Mask]:
    K = np.ascontiguousarray(J.transpose(0, 2, 1) if is_transposed else J)
    solutions, is_accurate = np.empty(right.shape), np.ones(len(J), dtype=bool)
    for j, b in enumerate(right.transpose(1, 0, 2)):
        x, table = core.stacked_steps(np.negative(b, order="C"), K, None, 0.0, 0.0, 0.0, "lu")
        solutions[:, j], residuals = x, table[:, 1]
        is_accurate &= residuals <= _RTOL * np.einsum("ij->i", np.abs(b))
    return solutions, is_accurate
