"""A stack of small constrained problems: Newton's steps, and then relative accuracy.

The second stage is that of relative_accuracy.py, taken at once by all the members that have an
unknown beside a bound on which F is infinite.
"""

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Indices, Mask
from .._constraints.singularities import singular_powers
from .._constraints.stacked_sets import StackedSets
from .._stating.evaluator import StackEvaluator
from ..methods._default.stacked import newton_in_sets
from .relative_accuracy import MOST_STEPS, Logarithms, has_converged

# Further than this from a singular bound, an unknown needs no logarithm, in a step or a derivative.
_NEAR = 1e-4


class Points(NamedTuple):
    """A row for each member: w = (z, multipliers), F(z), the lifted operator, and the residual."""

    w: Array
    F: Array
    G: Array
    residuals: Array

    @staticmethod
    def of(sets: StackedSets, w: Array, F: Array) -> "Points":
        return Points(w, F, *sets.evaluate(w, F))

    @property
    def z(self) -> Array:
        return self.w[:, : self.F.shape[1]]

    def only(self, rows: Indices | Mask) -> "Points":
        return Points(*(field[rows] for field in self))


class Found(NamedTuple):
    """The members' best points, and the steps that each took.

    Attributes:
        is_singular: Which entries of z are beside a bound on which F is infinite.
        is_finished: Whether the residual is within tolerance, and those entries are accurate.
    """

    points: Points
    steps: Indices
    is_singular: Mask
    is_finished: Mask


def solve_in_sets(
    members: StackEvaluator,
    sets: StackedSets,
    z0: Array,
    tol: float,
    max_iter: int,
    hides_zero: bool,
) -> Found:
    """`hides_zero` says that F gives its value just beside 0 in place of a NaN at 0."""
    with np.errstate(all="ignore"):
        w, F, residuals, steps, affine_from = newton_in_sets(members, sets, z0, tol, max_iter)
        points = Points.of(sets, w, F)
        # A singular F would not have been affine while the distance from its bound was halved.
        is_regular = sets.feasible.box.room(affine_from) > 2 * sets.feasible.box.room(points.z)
        powers = powers_at(members, sets, points, tol, hides_zero, is_regular)
        is_singular, is_finished = ~np.isnan(powers), np.maximum(residuals, points.residuals) <= tol
        if (rows := np.flatnonzero(is_singular.any(axis=1))).size:
            is_finished[rows] = False
            is_finished[_refine(members, sets, points, powers, rows, tol)] = True
    return Found(points, steps, is_singular, is_finished)


def powers_at(
    members: StackEvaluator,
    sets: StackedSets,
    points: Points,
    tol: float,
    hides_zero: bool,
    is_regular: Mask | np.bool_ = np.False_,
) -> Array:
    """`singular_powers` for the entries of z that are near a bound or pressed against one."""
    box, z = sets.feasible.box, points.z
    room, powers = box.room(z), np.full(z.shape, np.nan)
    tried = sets.is_held(points.w, points.G)[:, : z.shape[1]] | (room < max(_NEAR, 10 * tol))
    # On any other bound F has been found finite.
    tried &= ((room > 0) | ((z == 0) & hides_zero)) & ~box.is_fixed & ~is_regular
    tried[:, sets.multipliers] = False
    if (rows := np.flatnonzero(tried.any(axis=1) & (points.residuals < np.inf))).size:
        values = members.only(rows).values
        powers[rows] = singular_powers(values, box, z[rows], points.F[rows], tried[rows])
    return powers


def _refine(
    members: StackEvaluator,
    sets: StackedSets,
    points: Points,
    powers: Array,
    rows: Indices,
    tol: float,
) -> Indices:
    """Newton's method in log r for those members. Updates and returns the ones that converge."""
    box, d = sets.feasible.lifted_box, sets.feasible.dim
    powers = np.pad(powers, ((0, 0), (0, box.lower.size - d)), constant_values=np.nan)

    def evaluate(w: Array) -> Points:
        return Points.of(sets.only(rows), w, members.only(rows).values(w[:, :d]))

    now = evaluate(Logarithms(box, points.w[rows], powers[rows]).off_the_bounds(points.w[rows]))
    earlier, finished = np.full(rows.size, np.inf), []
    for _ in range(MOST_STEPS):
        logarithms = Logarithms(box, now.w, powers[rows])
        w, slopes = _step(members.only(rows), sets.only(rows), now, logarithms)
        is_sound = np.isfinite(w).all(axis=1)
        now = evaluate(np.where(np.reshape(is_sound, (-1, 1)), w, now.w))  # F never sees NaN
        errors = np.zeros(w.shape)
        errors[logarithms.near.unknowns] = np.where(
            slopes > 0, logarithms.errors(now.w, now.G, slopes, d), np.nan
        )
        error = errors.max(axis=1)
        is_done = (now.residuals <= tol) & has_converged(error, earlier)
        for field, new in zip(points, now, strict=True):
            field[rows[is_done]] = new[is_done]
        finished.append(rows[is_done])
        goes_on = ~is_done & is_sound & np.isfinite(now.residuals + error)
        rows, now, earlier = rows[goes_on], now.only(goes_on), error[goes_on]
        if not rows.size:
            break
    return np.concatenate(finished)


def _step(
    members: StackEvaluator, sets: StackedSets, now: Points, logarithms: Logarithms
) -> tuple[Array, Array]:
    """The end of Newton's step, and ∂F/∂(log r) for each singular unknown."""
    near, d = logarithms.near, sets.feasible.dim
    clear = near.for_jacobian(now.w)
    J, distances = members.jacobians(clear[:, :d]), near.distances(clear)
    units = np.where(sets.is_held(now.w, now.G), 0.0, 1.0)
    units[near.unknowns] = np.where(logarithms.have_underflowed(now.w, now.G), 0, distances)
    dw = sets.solve_on_faces(now.w, J, units, -now.G[:, None])[0][:, 0]
    w = sets.feasible.lifted_box.clip(logarithms.stepped(now.w, dw, near.inward(dw)))
    return w, np.einsum("kii->ki", J)[near.unknowns[:, :d]] * distances
