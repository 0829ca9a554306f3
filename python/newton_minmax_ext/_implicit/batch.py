"""The solves of all the members of a batch.

Small members go through the stacked steps of `solve_batch`, so that F and J are evaluated once an
iteration for all of them. A member that those steps do not finish, or a large one, is solved alone.
"""

import math

import numpy as np

from .._base.types import Array, Indices
from .._loop.batch import in_groups
from .._stating.evaluator import StackEvaluator
from ..methods._default.stacked import solved_together
from ..methods._members import Options
from .members import Members


def solve_members(members: Members, z0: Array, data: Array) -> Array:
    """Each member's outcome. Every array here has a row for each member."""
    task = members.task
    outcomes = np.full((len(z0), task.faces.outcome_size), math.nan)
    steps = np.zeros(len(z0), np.intp)
    if members.width:
        is_valid = np.isfinite(z0).all(axis=1) & task.sets.are_valid(data)
        for rows in in_groups(np.flatnonzero(is_valid), members.width):
            outcomes[rows], steps[rows] = _solve_stack(members, rows, z0[rows], data[rows])
        # A success is checked for a cut graph and for a loss of precision. The members share their
        # code, so one is checked for the first, and all only if the code is narrower than float64.
        for row in np.flatnonzero(~np.isnan(outcomes[:, 0])).tolist():
            if not task.confirm(members.program(row), outcomes[row, : task.dim]):
                break
    for row in np.flatnonzero(np.isnan(outcomes[:, 0])).tolist():
        outcomes[row] = task.solve(members.program(row), z0[row], data[row], steps[row])
    return outcomes


def _solve_stack(members: Members, rows: Indices, z: Array, data: Array) -> tuple[Array, Indices]:
    """The outcomes of those members, with NaN for the unfinished, and their step counts."""
    task = members.task
    stack = StackEvaluator(members.values, members.jacobians, [rows], task.box)
    options = Options(0, task.max_iter, task.multipliers.size, hides_zero=True, finds_face=True)
    if task.faces.feasible is None:
        found = solved_together(stack, z, task.stated_tol, options)
        return np.where(found.is_finished[:, None], found.z, math.nan), found.steps
    lifting, numbers = task.faces.lifting, task.numbers(data)
    found = solved_together(stack, z, task.stated_tol, options, lifting, numbers)
    outcomes = task.faces.outcomes(found.faces, task.precision)
    outcomes[~found.is_finished] = math.nan
    return outcomes, np.zeros(len(z), np.intp)  # one that goes on alone takes the same steps again
