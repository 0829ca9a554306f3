"""The solves of all the members of a batch.

Small members go through the stacked steps of `solve_batch`, so that F and J are evaluated once an
iteration for all of them. A member that those steps do not finish, or a large one, is solved alone.
"""

import functools
import math

import numpy as np

from .._base.types import Array, Indices
from .._loop.batch import group_size, in_groups
from .._stating.edges import gradient_near, hessian_near
from .._stating.evaluator import StackEvaluator
from ..methods._default.stacked import newton_on_stack, solved_in_sets
from ..methods._members import Options
from .members import Programs
from .task import Task

# Above this order the full method, which reuses its factors, gains more than a stack does.
_LARGEST_STACKED = 200


def stack_width(task: Task, members: int) -> int:
    """The most members that are evaluated at once, or 0 if each is treated alone."""
    if members < 2 or not is_small(task):
        return 0
    return group_size(members, task.dim, task.faces.feasible)


def is_small(task: Task) -> bool:
    return task.dim <= _LARGEST_STACKED and not task.functions.uses_products


def solve_members(task: Task, programs: Programs, z0: Array, data: Array) -> Array:
    """Each member's outcome. Every array here has a row for each member."""
    outcomes = np.full((len(z0), task.faces.outcome_size), math.nan)
    steps = np.zeros(len(z0), np.intp)
    if width := stack_width(task, len(z0)):
        is_valid = np.isfinite(z0).all(axis=1) & task.sets.are_valid(data)
        for rows in in_groups(np.flatnonzero(is_valid), width):
            outcomes[rows], steps[rows] = _solve_stack(task, programs, rows, z0[rows], data[rows])
        # A success is checked for a cut graph and for a loss of precision. The members share their
        # code, so one is checked for the first, and all only if the code is narrower than float64.
        for row in np.flatnonzero(~np.isnan(outcomes[:, 0])).tolist():
            if not task.confirm(programs.member(row), outcomes[row, : task.dim]):
                break
    for row in np.flatnonzero(np.isnan(outcomes[:, 0])).tolist():
        outcomes[row] = task.solve(programs.member(row), z0[row], data[row], steps[row])
    return outcomes


def _solve_stack(
    task: Task, programs: Programs, rows: Indices, z: Array, data: Array
) -> tuple[Array, Indices]:
    """The outcomes of those members, with NaN for the unfinished, and their step counts."""
    functions = (functools.partial(f, task, programs) for f in (stacked_values, stacked_jacobians))
    members = StackEvaluator(next(functions), next(functions), [rows], task.box)
    if task.faces.feasible is None:
        residuals, steps = newton_on_stack(members, z, task.tol, task.max_iter)
        z[~(residuals <= task.tol)] = math.nan
        return z, steps
    options = Options(
        task.tol, task.max_iter, task.multipliers.size, hides_zero=True, finds_face=True
    )
    batch = solved_in_sets(members, task.faces.lifting, task.numbers(data), z, options)
    outcomes, is_finished = task.faces.outcomes(batch.faces(), task.precision), batch.results()[3]
    outcomes[~is_finished] = math.nan
    return outcomes, np.zeros(len(z), np.intp)  # one that goes on alone takes the same steps again


def stacked_values(task: Task, programs: Programs, z: Array, rows: Indices) -> Array:
    values = gradient_near(lambda z: programs.gradients(z, rows), z, task.box)
    return task.functions.signed(values.T).T


def stacked_jacobians(task: Task, programs: Programs, z: Array, rows: Indices) -> Array:
    jacobians = hessian_near(lambda z: programs.hessians(z, rows), z, task.box)
    return task.functions.signed(jacobians.swapaxes(0, 1)).swapaxes(0, 1)
