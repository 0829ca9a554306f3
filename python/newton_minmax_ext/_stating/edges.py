"""Steps off the points at which the chain rule gives NaN, as it does for ‖x‖³ or x·log x at 0."""

from typing import Any

import numpy as np

from .._base.types import Array, Operator
from .._constraints.box import Box

# A step from 0 that changes no sum. In a narrow dtype it is longer, so that its cube is not 0.
_OFF_ZERO = 1e-50


def steps_off(at: Array | float, box: Box | None, dtype: Any = np.float64) -> Any:
    """For each unknown, a negligible step from `at` that stays in the box, or 0 if it is fixed."""
    limits = np.finfo(dtype)
    step = np.maximum(float(limits.eps) * np.abs(at), max(_OFF_ZERO, float(limits.tiny) ** (1 / 3)))
    if box is None:
        return step
    return np.where(at + step <= box.upper, step, np.where(at - step >= box.lower, -step, 0.0))


def off_zero(z: Array, box: Box | None) -> Array:
    return z.copy() if z.all() else np.where(z == 0, steps_off(0.0, box), z)


def without_fixed(array: Array, box: Box | None, axes: int = 1) -> Array:
    """Zeroes what is not finite at a fixed unknown's place, along the last 1 or 2 axes.

    The solution does not need such terms.
    """
    if box is not None and (is_fixed := box.is_fixed).any():
        is_idle = is_fixed | is_fixed[:, None] if axes == 2 else is_fixed
        array[is_idle & ~np.isfinite(array)] = 0
    return array


def gradient_near(gradient: Operator, z: Array, box: Box | None) -> Array:
    """That at a point or at each of a stack, or just beside it if it holds NaN."""
    found = without_fixed(gradient(z), box)
    return _mended(gradient, z, found, off_zero(z, box), box)[1] if np.isnan(found).any() else found


def hessian_near(hessian: Operator, z: Array, box: Box | None) -> Array:
    """The same, but never at an exact zero of a free unknown."""
    z = off_zero(z, box)
    found = without_fixed(hessian(z), box, 2)
    if box is None or not box.is_fixed.any():
        return found
    return _mended(hessian, z, found, _off_bounds(z, box), box)[1]


def point_for_products(probe: Operator, z: Array, box: Box | None) -> Array:
    """The point that `hessian_near` would choose, judged by `probe`, a product with the Hessian."""
    z = off_zero(z, box)
    if box is None or not box.is_fixed.any():
        return z

    def marked(z: Array) -> Array:  # an infinite column makes NaN of the next product
        return np.where(np.isfinite(probe(z)), 0, np.nan)

    return _mended(marked, z, without_fixed(marked(z), box), _off_bounds(z, box), box)[0]


def _off_bounds(z: Array, box: Box) -> Array:
    return np.where(box.room(z) == 0, z + steps_off(z, box), z)


def _mended(
    function: Operator, z: Array, found: Array, inside: Array, box: Box | None
) -> tuple[Array, Array]:
    """z and `found`, with each member moved to a point nearby if that leaves fewer NaNs."""
    own_axes, z = tuple(range(z.ndim - 1, found.ndim)), z.copy()
    points = [inside]
    if box is not None and box.is_fixed.any():  # as a last resort, these leave their bounds
        points += [inside + side * box.is_fixed * steps_off(inside, None) for side in (1, -1)]
    for point in points:
        lost = np.isnan(found).sum(own_axes)
        if (is_lost := (lost > 0) & (point != z).any(-1)).any():
            again = without_fixed(
                function(np.where(is_lost[..., None], point, z)), box, len(own_axes)
            )
            is_mended = is_lost & (np.isnan(again).sum(own_axes) < lost)
            z[is_mended], found[is_mended] = point[is_mended], again[is_mended]
    return z, found
