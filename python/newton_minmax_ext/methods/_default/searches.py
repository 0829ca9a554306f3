"""Searches along a step dz. Each returns a point, and the fraction of dz that leads to it."""

import math
from collections.abc import Callable

from ..._base.types import EPS, Array, Operator
from ..._base.vectors import distance, dot
from .._contract import Oracle, Point

# A slope counts as flat at this share of its size at the start.
_FLAT = 0.3
_SLOPE_TRIALS = 12
# A trial keeps this share of the bracket away from either end, so that the bracket shrinks.
_MARGIN = 0.15
# On a path, F may leave its linear model by between these shares of ‖F‖. Less would stop short of
# the next bend, where the Jacobian has nothing new to say; more would lose the path.
_LEAST_DRIFT, _MOST_DRIFT = 0.01, 0.05
_SHORTEST_FRACTION = 1e-9
_PATH_TRIALS = 30
# A step must gain this share of what its model predicts. One that leaves F this many times larger
# is cut faster.
ARMIJO, _FAR_OFF = 0.1, 10
# On a power or an exponential, Newton's step leaves about F/e: this range of sizes, at this cosine.
_POWER_LIKE, _PARALLEL = (0.2, 0.6), 0.8


def to_flat_slope(
    oracle: Oracle, start: Point, dz: Array, end: Point, pull: Operator | None = None
) -> tuple[Point, float]:
    """A point near the zero of ⟨F(z) + pull(z), dz⟩, which increases along dz."""

    def slope(point: Point) -> float:
        value = dot(point.value if pull is None else point.value + pull(point.z), dz)
        return value if math.isfinite(value) else math.inf

    low, high, slope_low, slope_high = 0.0, 1.0, slope(start), slope(end)
    origin, flat = start.z, -_FLAT * slope_low
    if slope_high <= flat:
        return end, 1.0
    first, trial, value, earlier = slope_low, 1.0, slope_high, (math.nan, math.nan)
    for _ in range(_SLOPE_TRIALS if flat > 0 else 0):
        share, margin = slope_low / (slope_low - slope_high), _MARGIN
        # The logarithm of the slope's rise is 0 at the zero. It is linear in the fraction if F is
        # an exponential, and in the fraction's logarithm if F is a power.
        rise = math.log(ratio) if 0 < (ratio := 1 - value / first) < math.inf else math.nan
        if share < _MARGIN and earlier[1] != rise:
            reach = rise / (rise - earlier[1])
            if low < (zero := trial - reach * (trial - earlier[0])) < high:
                share = (zero - low) / (high - low)
            elif low == 0 and reach < 0 and trial < earlier[0]:
                share, margin = (earlier[0] / trial) ** reach, EPS**2
        earlier = earlier if math.isnan(rise) else (trial, rise)
        trial = low + (high - low) * min(max(share, margin), 1 - _MARGIN)
        point = oracle.evaluate(origin + trial * dz)
        value = slope(point)
        if abs(value) <= flat:
            return point, trial
        if value < 0:
            low, slope_low, start = trial, value, point
        else:
            high, slope_high = trial, value
    return start, low


def backtracked(
    oracle: Oracle, start: Point, z_at: Callable[[float], Array], fraction: float
) -> tuple[Point, float]:
    """Armijo's search on ‖F‖, from `fraction` down."""
    while fraction > _SHORTEST_FRACTION:
        point = oracle.evaluate(z_at(fraction))
        if point.residual <= (1 - ARMIJO * fraction) * start.residual:
            return point, fraction
        fraction /= 4 if point.residual > _FAR_OFF * start.residual and fraction < ARMIJO else 2
    return start, 0.0


def along_path(
    oracle: Oracle, start: Point, z_at: Callable[[float], Array], fraction: float
) -> tuple[Point, float]:
    """The end of a step along Newton's path, on which F = (1 − t)·F(start). Tries `fraction` first.

    ‖F‖ may rise a little. A search that forbids this stops in front of each sharp bend of F.
    """
    best, low, high = start, 0.0, math.inf
    for _ in range(_PATH_TRIALS):
        point = oracle.evaluate(z_at(fraction))
        drift = distance(point.value, (1 - fraction) * start.value) / start.residual
        if drift <= _MOST_DRIFT or point.residual < (1 - fraction / 2) * start.residual:
            best, low = point, fraction
            if fraction == 1 or drift >= _LEAST_DRIFT:
                break
        else:
            high = fraction
        fraction = min(2 * low, 1) if high == math.inf else (low + high) / 2
        if fraction < _SHORTEST_FRACTION:
            break
    return best, low


def lengthened(oracle: Oracle, start: Point, dz: Array, end: Point) -> Point:
    """`end`, or a multiple of dz if F looks like a power or an exponential and that gains more."""
    least, most = _POWER_LIKE
    if not least * start.residual < end.residual < most * start.residual:
        return end
    if dot(start.value / start.residual, end.value) < _PARALLEL * end.residual:
        return end
    while True:
        dz = 2 * dz
        further = oracle.evaluate(start.z + dz)
        if not further.residual < most * end.residual:
            return end
        end = further
