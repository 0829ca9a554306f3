"""The step size of a first-order method that was given none."""

import math

from .._base.result import Status
from .._base.types import Array
from .._base.vectors import norm
from ..methods._contract import Breakdown, Oracle, Point

_GROWTH = 1.05
_SHRINKAGE = 0.7
_SMALLEST_STEP = 1e-100


def first_step_size(oracle: Oracle, start: Point) -> float:
    """1/L, with L the slope of F over a short move along −F."""
    distance = 1e-3 * (1 + norm(start.z))
    probe = oracle.operator(start.z - distance / start.residual * start.value)
    change = norm(probe - start.value)
    return distance / change if 0 < change < math.inf else distance / start.residual


def backtrack(
    oracle: Oracle, origin: Point, base: Array, previous: float, limit: float
) -> tuple[Point, float]:
    """w = `base` − ηF(z) and η, for an η near `previous` with η‖F(w) − F(z)‖ ≤ `limit`·‖w − z‖."""
    eta = _GROWTH * previous
    while eta > _SMALLEST_STEP:
        point = oracle.evaluate(base - eta * origin.value)
        if eta * norm(point.value - origin.value) <= limit * norm(point.z - origin.z):
            return point, eta
        eta *= _SHRINKAGE
    raise Breakdown(Status.NON_FINITE, "No step size is short enough for F.")
