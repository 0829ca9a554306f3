"""Many small problems at once. Members that Newton's method does not finish go on to `solve`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.result import Result, Status
from .._base.scope import Scope
from .._base.types import Array, Indices
from .._constraints.feasible_set import FeasibleSet
from .._constraints.reading import read
from .._linear.stack import stack_of, stack_shape
from .._stating.evaluator import StackEvaluator
from .._stating.problem import Problem
from ..methods._default.stacked import solved_together
from ..methods._members import Options
from .driver import solve
from .orientation import solve_either_sign

# Members go in groups whose Jacobians have about this many entries, so that memory stays small.
_GROUP_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class BatchResult:
    """The outcome of `solve_batch`. Each field has an entry, or a row, for each member.

    Attributes:
        z: The best points.
        residual_norm: ‖F(z)‖₂, or with constraints the residual that `solve` uses.
        status: Each a `Status`.
        nit: Iterations.
        tol: The tolerances in force. A success has `residual_norm` ≤ `tol`.
    """

    z: Array
    residual_norm: Array
    status: NDArray[Any]
    nit: NDArray[np.intp]
    tol: Array = math.nan  # type: ignore[assignment]

    @property
    def success(self) -> NDArray[np.bool_]:
        """Whether each true residual is within tolerance."""
        return self.status == Status.SOLVED.value


def solve_batch(
    F: Callable[..., ArrayLike],
    J: Callable[..., ArrayLike],
    z0: ArrayLike,
    args: tuple[Any, ...] = (),
    tol: float | None = None,
    max_iter: int = 10_000,
    *,
    constraints: Any = None,
) -> BatchResult:
    """Solve B monotone equations of d unknowns each, with the guarantee of `solve` for each.

    Args:
        F: (z, *args) ↦ an array like z, which holds any k of the members as its rows.
        J: (z, *args) ↦ their k × d × d Jacobians.
        z0: The B × d starting points.
        args: Each is a scalar, or an array with a row for each member. The functions get the rows
            that go with z. Let them close over arrays that all members share.
        tol: The absolute bound on each member's residual. By default it is that of `solve`.
        max_iter: The most iterations for each member.
        constraints: As for `Problem`, over the d unknowns of one member. Each member's result is
            then the z in that set with ⟨F(z), w − z⟩ ≥ 0 for every w in it.
    """
    checks.function("F", F)
    checks.function("J", J)
    count, size = stack_shape("z0", z0)
    start = stack_of("z0", z0, (count, size))
    checks.finite("z0", start)
    tol = None if tol is None else checks.non_negative("tol", tol)
    max_iter = checks.integer("max_iter", max_iter, 0)
    items = read("constraints", constraints, slice(0, size))
    feasible = FeasibleSet(items, len(items), size, size) if items else None
    arrays = _checked_args(args if isinstance(args, tuple) else (args,), count)
    members = StackEvaluator(F, J, arrays, feasible.box if feasible else None)
    residuals, tols = np.full((2, count), np.inf)
    result = BatchResult(
        start.copy(), residuals, np.empty(count, object), np.zeros(count, int), tols
    )
    result.status.fill(Status.SOLVED)
    with Scope(is_at_trial_point=True):  # a start at which F is complex is refused below, alone
        unfinished = _solve_together(members, feasible, result, tol, max_iter)
    for index in unfinished:
        # With constraints this takes the same steps again, and finds out why they do not end.
        # Without, Newton's steps may have strayed far, so it starts afresh too.
        member, spent = members.only(np.array([index])), 0 if items else int(result.nit[index])
        alone = _solve_alone(
            member, constraints if items else None, start[index], tol, max_iter - spent
        )
        result.nit[index] = spent + alone.nit
        if items or alone.success or not result.residual_norm[index] < alone.residual_norm:
            result.z[index], result.residual_norm[index] = alone.z, alone.residual_norm
        result.tol[index] = alone.tol
        if not result.residual_norm[index] <= alone.tol:
            result.status[index] = alone.status
    return result


def group_size(count: int, size: int, feasible: FeasibleSet | None) -> int:
    """How many of `count` members with `size` unknowns are evaluated at once."""
    entries = size**2
    if feasible:  # each member also keeps the constraints' gradients, and some dozens of vectors
        entries = (size + 16) * feasible.lifted_box.lower.size
    groups = math.ceil(count / max(_GROUP_ENTRIES // entries, 1))
    return math.ceil(count / groups) if count else 1


def in_groups(rows: Indices, width: int) -> Iterator[Indices]:
    return (rows[first : first + width] for first in range(0, rows.size, width))


def _solve_together(
    members: StackEvaluator,
    feasible: FeasibleSet | None,
    result: BatchResult,
    tol: float | None,
    max_iter: int,
) -> Indices:
    """Moves each `result.z` by Newton's steps. Returns the members that those do not finish."""
    count, size = result.z.shape
    if feasible and feasible.nonlinear:  # their functions take one member at a time
        return np.arange(count)
    is_finished = np.zeros(count, dtype=bool)
    for rows in in_groups(np.arange(count), group_size(count, size, feasible)):
        options, lifting = Options(0, max_iter, 0), feasible.lifting if feasible else None
        found = solved_together(members.only(rows), result.z[rows], tol, options, lifting)
        result.z[rows], result.residual_norm[rows], result.nit[rows], is_finished[rows] = found[:4]
        result.tol[rows] = found.tols
    return np.flatnonzero(~is_finished)


def _checked_args(args: tuple[Any, ...], count: int) -> list[Any]:
    arrays = [arg if np.ndim(arg) == 0 else np.asarray(arg) for arg in args]
    for index, arg in enumerate(arrays):
        checks.unmasked(f"args[{index}]", args[index])
        if np.ndim(arg) and len(arg) != count:
            raise ValueError(
                f"args[{index}] must have a row for each of the {count} members, got shape "
                f"{arg.shape}; let F and J close over an array that all members share"
            )
    return arrays


def _solve_alone(
    member: StackEvaluator, constraints: Any, z0: Array, tol: float | None, max_iter: int
) -> Result:
    F, J = member.alone()
    if constraints is None:
        return solve_either_sign(F, J, z0, max_iter, tol=tol)
    problem = Problem(F, J, dim_x=z0.size, constraints_x=constraints)
    return solve(problem, z0, tol=tol, max_iter=max_iter)
