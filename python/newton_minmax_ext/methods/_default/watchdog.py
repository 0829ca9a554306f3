"""The watchdog technique of Chamberlain, Powell, Lemaréchal and Pedersen (1982).

Newton and secant steps may wander, but their points are trials until one reduces the residual by
enough. If none does, the method goes on from where they began.
"""

from ..._base.vectors import distance
from .._contract import PROGRESS, Oracle, Point

# A move that divides the residual by this is not worth the values of F that measure a length.
_CLEAR_GAIN = 4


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
        of k times `Oracle.size_at` must also divide the residual by (1 + k)².
        """
        if not self.is_progress(trial):
            return False
        if trial.residual > self.tol:
            z, gain = self.point.z, self.residual / trial.residual
            needed = distance(trial.z, z) / (gain**0.5 - 1)
            free = self._oracle.size_at(
                z, self._oracle.linear_length if gain > _CLEAR_GAIN else 0.0
            )
            if needed > free and needed > self._oracle.size_at(z):
                return False
        return self.move(trial)

    def move(self, point: Point) -> bool:
        """Move to a point whatever its residual, and say whether it makes progress."""
        if is_progress := self.is_progress(point):
            self.residual = point.residual
        self.point = point
        return is_progress
