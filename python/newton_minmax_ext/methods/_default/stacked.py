"""The default method's Newton steps, for a stack of small problems at once."""

import numpy as np

from ..._base.native import core
from ..._base.types import Array, Indices
from ..._stating.evaluator import StackEvaluator
from .._members import Options, advance
from .newton import RTOL, SHIFT
from .searches import ARMIJO

# A member that needs more steps, or more halvings of one, is passed to the full method.
_MOST_STEPS, _MOST_HALVINGS = 60, 5
# The same with constraints, where interior-point steps come first.
_MOST_STEPS_IN_A_SET = 100
# Outside this range a sum of squares has lost digits, or overflowed.
_MODERATE = 1e-140, 1e140


@np.errstate(all="ignore")
def newton_on_stack(
    members: StackEvaluator, points: Array, tol: float, max_iter: int
) -> tuple[Array, Indices]:
    """Moves each of `points` while its residual falls. Returns the residuals and step counts."""
    z, values = points, members.values(points)
    residuals, steps = _norms(values), np.zeros(len(z), np.intp)
    rows, sizes = np.arange(len(z)), residuals.copy()
    goes_on = (tol < sizes) & (sizes < np.inf)
    for step in range(1, min(max_iter, _MOST_STEPS) + 1):
        if not goes_on.all():
            if not (kept := np.flatnonzero(goes_on)).size:
                break
            members = members.only(kept)
            rows = rows.take(kept)
            z, values, sizes = (a.take(kept, 0) for a in (z, values, sizes))
        J = members.jacobians(z)
        dz, _ = core.stacked_steps(values, J, None, SHIFT, 0.0, RTOL, "lu")
        z, values, reached = _backtracked(members, z, dz, sizes)
        goes_on, sizes = (tol < reached) & (reached < sizes), reached
        points[rows], residuals[rows], steps[rows] = z, sizes, step
    return residuals, steps


@np.errstate(all="ignore")
def solved_in_sets(
    members: StackEvaluator, lifting: "core.Lifting", numbers: Array, z0: Array, options: Options
) -> "core.Batch":
    """The whole method with constraints. `numbers` are those of each member's set."""
    options = options._replace(max_steps=min(options.max_steps, _MOST_STEPS_IN_A_SET))
    advance(batch := core.Batch(lifting, numbers, z0, None, options), members)
    return batch


def _backtracked(
    members: StackEvaluator, z: Array, dz: Array, sizes: Array
) -> tuple[Array, Array, Array]:
    """Armijo's search, with F and its norm at the ends. A member for which it fails stays at z."""
    dz[~np.isfinite(dz)] = 0  # F never sees NaN
    ends = z + dz
    values = members.values(ends)
    reached = _norms(values)
    rows = np.flatnonzero(~(reached <= (1 - ARMIJO) * sizes))
    for fraction in 0.5 ** np.arange(1, _MOST_HALVINGS + 1):
        if not rows.size:
            break
        ends[rows] = trials = z[rows] + fraction * dz[rows]
        values[rows] = found = members.only(rows).values(trials)
        reached[rows] = _norms(found)
        rows = rows[~(reached[rows] <= (1 - ARMIJO * fraction) * sizes[rows])]
    ends[rows], reached[rows] = z[rows], sizes[rows]
    return ends, values, reached


def _norms(values: Array) -> Array:
    norms = np.sqrt(np.einsum("ij,ij->i", values, values))
    if (is_extreme := (norms < _MODERATE[0]) | (norms > _MODERATE[1])).any():
        norms[is_extreme] = np.hypot.reduce(values[is_extreme], axis=1, initial=0.0)
    return norms
