"""The point that the default method steps from, and the one rule by which a bold step moves it."""

import math

from ..._base.vectors import distance, norm
from .._contract import PROGRESS, Point

# A run of bold steps succeeds once it cuts the residual to this fraction.
RUN_PROGRESS = 0.5
# A saturating F is often smaller at a huge distance, from which the way back is long. So a jump as
# long as the last trusted point's size needs this gain, and longer ones need more in proportion,
_GAIN_PER_SIZE = 128
# up to this many sizes.
_LONGEST_JUMP = 100
# A jump beyond that needs a gain that saturation cannot give, and must end in a step this much
# shorter than itself, which shows that the steps have converged there.
_CONCLUSIVE_GAIN, _SETTLED_STEP = 1e7, 1e-3
# It must also leave this share, at most, of what a jump along a flat direction of J would leave.
_BELOW_FLAT = 0.01


class Incumbent:
    """The point to step from, and the residual that a bold step must beat."""

    _residual: float
    _trusted_size: float

    def __init__(self, start: Point, tol: float) -> None:
        self._tol = tol
        self._flat_slope = math.inf
        self._take(start)

    @property
    def point(self) -> Point:
        return self._point

    @property
    def residual(self) -> float:
        """The least so far. Safe steps may have moved `point` to a larger one."""
        return self._residual

    def expect_flat_slope(self, shift: float, at: Point) -> None:
        """With this shift `at` a point, a jump along a flat direction of J leaves shift·length."""
        slope = shift * _BELOW_FLAT
        self._flat_slope = slope if at is self._point else min(slope, self._flat_slope)

    def follow(self, point: Point) -> bool:
        """Move to the end of a safe step, which is always sound. Says whether it was progress."""
        if is_progress := self.would_gain(point):
            self._take(point)
        self._point = point
        return is_progress

    def would_gain(self, point: Point) -> bool:
        return point.residual <= PROGRESS * self._residual

    def offer(self, point: Point, previous: Point | None = None, is_downhill: bool = False) -> bool:
        """Move to `point`, reached from `previous`, if that is progress. Says whether it was.

        A point that is downhill on a convex function may be at any distance.
        """
        if point.residual <= self._tol or (is_downhill and self.would_gain(point)):
            self._take(point)
            return True
        if not self.would_gain(point):
            return False
        gain, jump = self._residual / point.residual, distance(point.z, self._point.z)
        earned = self._trusted_size * min(gain / _GAIN_PER_SIZE, _LONGEST_JUMP)
        if jump <= max(_size(self._point) / 2, earned):
            self._point, self._residual = point, point.residual
            return True
        has_settled = previous is not None and distance(point.z, previous.z) <= _SETTLED_STEP * jump
        if has_settled and gain >= _CONCLUSIVE_GAIN and point.residual <= self._flat_slope * jump:
            self._take(point)
            return True
        return False

    def _take(self, point: Point) -> None:
        self._point, self._residual, self._trusted_size = point, point.residual, _size(point)


def _size(point: Point) -> float:
    return math.sqrt(point.z.size) + norm(point.z)
