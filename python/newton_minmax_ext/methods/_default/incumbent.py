"""The one rule by which the default method keeps a bold step."""

import math

from ..._base.vectors import norm
from .._contract import PROGRESS, Point


class Incumbent:
    """The point to step from, and the residual that a bold step must beat.

    Attributes:
        settled_slope: The ‖F‖ that a very long jump may leave, per unit of its length.
    """

    def __init__(self, start: Point, tol: float) -> None:
        self._tol = tol
        self.settled_slope = 0.0
        self.take(start)

    def take(self, point: Point) -> None:
        """Move to a point that is known to be sound."""
        self.point, self.residual, self._trusted_size = point, point.residual, _size(point)

    def offer(self, point: Point, previous: Point | None = None) -> bool:
        """Move to `point`, reached from `previous`, if that is progress. Says whether it was."""
        if point.residual <= self._tol:
            self.take(point)
            return True
        if point.residual > PROGRESS * self.residual:
            return False
        # A saturating F is often smaller at a huge distance, from which the way back is long. So a
        # long jump needs a large gain, and a very long one must end in steps that have converged.
        gain, jump = self.residual / point.residual, norm(point.z - self.point.z)
        if jump <= max(_size(self.point) / 2, self._trusted_size * min(gain / 128, 100)):
            self.point, self.residual = point, point.residual
            return True
        if (
            gain >= 1e7
            and point.residual <= self.settled_slope * jump
            and previous is not None
            and norm(point.z - previous.z) <= 1e-3 * jump
        ):
            self.take(point)
            return True
        return False


def _size(point: Point) -> float:
    return math.sqrt(point.z.size) + norm(point.z)
