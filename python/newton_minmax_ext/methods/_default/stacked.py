"""The default method's Newton steps, for a stack of small problems at once."""

from typing import NamedTuple

import numpy as np

from ..._base.native import core
from ..._base.types import Array, Indices, Mask
from ..._base.vectors import irregular
from ..._constraints.box import Box
from ..._stating.evaluator import StackEvaluator
from .._members import Options, advance
from .._units import ACCURATE, PLAIN_SCALE, PLAIN_TOL, PROBE
from .newton import RTOL, SHIFT
from .searches import ARMIJO

# A member that needs more steps, or more halvings of one, is passed to the full method.
_MOST_STEPS, _MOST_HALVINGS = 60, 5
# The same with constraints, where interior-point steps come first.
_MOST_STEPS_IN_A_SET = 100
# The most runs of a stack, each with a lower tolerance, down to this share of the force.
_MOST_RUNS, _REACHABLE = 4, 1e-12
# Outside this range a sum of squares has lost digits, or overflowed.
_MODERATE = 1e-140, 1e140


class Outcomes(NamedTuple):
    """Each field has a row for each member. `faces` is that of `core.Batch`, if it was wanted."""

    z: Array
    residuals: Array
    steps: Indices
    is_finished: Mask
    faces: Array
    tols: Array


@np.errstate(all="ignore")
def solved_together(
    members: StackEvaluator,
    z0: Array,
    tol: float | None,
    options: Options,
    lifting: "core.Lifting | None" = None,
    numbers: Array | None = None,
) -> Outcomes:
    """`tol` takes the place of that in `options`. `numbers` are those of each member's set.

    With the automatic tolerance, members whose units are small start again with a lower one. Those
    that are still in doubt are left unfinished, as are those that rounding holds back.
    """
    numbers = np.empty((len(z0), 0)) if numbers is None else numbers
    found = _run(members, z0, PLAIN_TOL if tol is None else tol, options, lifting, numbers)
    if tol is not None:
        return found
    first = np.zeros(z0.shape) if members.first_values is None else members.first_values
    part, primal, rows = found, z0.shape[1] - options.nonlinear_rows, np.arange(len(z0))
    for count in range(_MOST_RUNS):
        doubted = np.inf if count else PLAIN_SCALE
        lengths = core.stacked_lengths(part.z, z0, first, part.residuals, primal, doubted)
        length, force, is_accurate = _judged(members, part, lengths, primal, lifting)
        scales = np.minimum(length, force) if lifting else force
        if count:
            found.tols[rows] = np.fmax(np.minimum(ACCURATE * scales, PLAIN_TOL), part.residuals)
        kept = (part.is_finished > is_accurate).nonzero()[0]
        if not kept.size:
            return found
        members, rows, z0, first = members.only(kept), rows[kept], z0[kept], first[kept]
        if count == _MOST_RUNS - 1:
            break
        aims = PLAIN_TOL * np.where(scales > 0, scales, part.residuals)
        aims = np.maximum(aims, _REACHABLE * force)[kept]
        # A member with constraints must reach its aim to finish. Another stops where it must.
        aim = float(np.median(aims) if lifting else aims.min())
        part = _run(members, z0, aim, options, lifting, numbers[rows])
        if not lifting:
            part.is_finished[:] = part.residuals <= PLAIN_TOL
        for whole, new in zip(found, part, strict=True):
            whole[rows] = new
    found.is_finished[rows] = False
    return found


def _run(
    members: StackEvaluator,
    z0: Array,
    tol: float,
    options: Options,
    lifting: "core.Lifting | None",
    numbers: Array,
) -> Outcomes:
    tols, no_faces = np.full(len(z0), tol), np.empty((len(z0), 0))
    if lifting is None:
        residuals, steps = _newton_steps(members, z := z0.copy(), tol, options.max_steps)
        return Outcomes(z, residuals, steps, residuals <= tol, no_faces, tols)
    options = options._replace(tol=tol, max_steps=min(options.max_steps, _MOST_STEPS_IN_A_SET))
    advance(batch := core.Batch(lifting, numbers, z0, None, options), members)
    return Outcomes(*batch.results(), batch.faces() if options.finds_face else no_faces, tols)


def _judged(
    members: StackEvaluator,
    found: Outcomes,
    lengths: Array,
    primal: int,
    lifting: "core.Lifting | None",
) -> tuple[Array, Array, Mask]:
    """Each member's length and force, and whether its point is accurate in those units."""
    length, size, force, residuals = lengths[0], lengths[1], lengths[2], found.residuals
    is_accurate = residuals <= ACCURATE * (np.minimum(length, force) if lifting else force)
    kept = (found.is_finished > is_accurate).nonzero()[0]
    if kept.size and (kept := kept[size[kept] > 0]).size:  # the start may be too near or too far
        some, z, reach = members.only(kept), found.z[kept], length[kept]
        offset = PROBE * (reach / size[kept])[:, None] * np.abs(z)
        offset[:, :primal] += PROBE * reach[:, None] / primal**0.5
        offset *= irregular(z.shape[1])
        F, nearby = (some.values(at)[:, :primal] for at in (z, some.clip(z + offset)))
        change = _norms(nearby - F) / _norms(offset[:, :primal]) * reach
        force[kept] = scale = np.nan_to_num(change + (_norms(F) if lifting else 0), posinf=0)
        errors = residuals[kept] / (np.minimum(reach, scale) if lifting else scale)
        if lifting and (box := Box(*lifting.box())).lower.size == primal:
            errors = _norms(box.residual(z, (reach / scale)[:, None] * F)) / reach
        is_accurate[kept] = errors <= ACCURATE
    return length, force, is_accurate


def _newton_steps(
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
