"""The watchdog technique of Chamberlain, Powell, Lemaréchal and Pedersen (1982).

Newton and secant steps may wander, but their points are trials until one reduces the residual by
enough. If none does, the method goes on from where they began.
"""

import math

from ..._base.vectors import distance, norm
from .._contract import PROGRESS, Oracle, Point


def size_of(point: Point) -> float:
    """A length that is typical of the point, even at the origin."""
    return math.sqrt(point.z.size) + norm(point.z)


class Watchdog:
    """The current `point`, and the `residual` of the last point that made progress."""

    def __init__(self, start: Point, oracle: Oracle) -> None:
        self.point, self.residual, self._oracle = start, start.residual, oracle

    @property
    def tol(self) -> float:
        return self._oracle.tol

    def is_progress(self, point: Point) -> bool:
        return point.residual <= max(PROGRESS * self.residual, self.tol)

    def accept(self, trial: Point) -> bool:
        """Move to a trial point if it makes progress, and say whether it does.

        A saturating F is often a little smaller very far away, and the way back is long. So a move
        of k times the current point's size must also divide the residual by (1 + k)².
        """
        if not self.is_progress(trial):
            return False
        k = distance(trial.z, self.point.z) / size_of(self.point)
        bound = max(self.residual / (1 + k) / (1 + k), self.tol)
        return trial.residual <= bound and self.move(trial)

    def move(self, point: Point) -> bool:
        """Move to a point whatever its residual, and say whether it makes progress."""
        if is_progress := self.is_progress(point):
            self.residual = point.residual
        self.point = point
        return is_progress
