"""Watches the iterates for signs that a solve cannot succeed, whatever the method."""

import math

from .._base.result import Status
from .._base.vectors import distance, dot, norm
from ..methods._contract import Oracle, Point
from .jumps import jumps_near

# Progress is a fall of the best residual to this fraction. Iterations without it are a stall.
_PROGRESS = 0.9
_FIRST_STALL_CHECK = 6
# A problem that is not monotone may still have a zero in reach, so it gets this long a stall.
_NOT_MONOTONE_STALL = 24
# ⟨ΔF, Δz⟩ must be this far below 0, relative to ‖ΔF‖‖Δz‖, to count against monotonicity.
_NEGATIVE_COSINE = 1e-3
# Growth of ‖z‖ or ‖F‖ over the start that counts as divergence.
_RUNAWAY = 1e12


class Monitor:
    """Keeps the best point, and diagnoses a stall."""

    def __init__(self, oracle: Oracle, start: Point) -> None:
        self.best = self.last = self._previous = self._start = start
        self._oracle = oracle
        self._milestone = start
        self._stall, self._is_trial = 0, False
        self._next_check = _FIRST_STALL_CHECK
        # Measuring the rounding level costs evaluations, so a short stall far above it does not.
        self._next_measurement = math.inf
        # The pair of iterates that contradicts monotonicity most, and ⟨ΔF, Δz⟩/‖Δz‖ < 0 there.
        self._suspects: tuple[Point, Point] | None = None
        self._violation = 0.0

    def observe(self, point: Point, is_trial: bool) -> Status | None:
        """Take in an iterate, and return a status if there is no point in going on.

        The method can come back from a trial, so such a point is no sign of divergence.
        """
        self._is_trial = is_trial
        if not math.isfinite(point.residual):
            return self.diagnose() or Status.NON_FINITE
        self._previous, self.last = self.last, point
        if point.residual < self.best.residual:
            self.best = point
        if point.residual <= _PROGRESS * self._milestone.residual:
            self._milestone, self._stall, self._next_check = point, 0, _FIRST_STALL_CHECK
            return None
        self._test_monotonicity(self._previous, point)
        self._stall += 1
        if self._stall < self._next_check and not self._has_run_away():
            return None
        if not is_trial or self._stall < _NOT_MONOTONE_STALL:  # else it waits for the trials' end
            self._next_check *= 2
        return self.diagnose(patient=is_trial or self._stall < _NOT_MONOTONE_STALL)

    def diagnose(self, patient: bool = False) -> Status | None:
        """The reason for a stall, if one can be shown."""
        has_run_away = self._has_run_away()
        is_due = not patient or self.best.residual < self._next_measurement
        # Interior steps still improve the small rows, which an automatic tolerance judges apart.
        is_improving = patient and self._is_trial and self._oracle.is_tol_automatic
        if is_due and not (has_run_away or is_improving):
            level = self._oracle.rounding_level(self.best)
            if self.best.residual <= 2 * level and self._has_settled():
                return Status.LIMITED_BY_ROUNDING
            self._next_measurement = math.sqrt(level * 2) * math.sqrt(self.best.residual)
        if (has_run_away or not patient) and self.is_not_monotone():
            return Status.NOT_MONOTONE
        return Status.DIVERGING if has_run_away else None

    def is_not_monotone(self) -> bool:
        """Whether two iterates contradict monotonicity by more than rounding can explain."""
        if self._suspects is None:
            return False
        return -self._violation > 100 * max(map(self._oracle.rounding_level, self._suspects))

    def is_drifting(self) -> bool:
        """Whether the iterates have moved far since the residual last fell."""
        if self._stall < _NOT_MONOTONE_STALL:
            return False
        earlier = distance(self._milestone.z, self._start.z)
        return distance(self.last.z, self._milestone.z) > self._oracle.length + earlier

    def blames_a_jump(self, status: Status) -> bool:
        """Whether a solve that ended with this status was stopped by a discontinuity of F."""
        has_stalled = status is Status.ITERATION_LIMIT and self._stall >= _NOT_MONOTONE_STALL
        if has_stalled or status in (Status.LIMITED_BY_ROUNDING, Status.SUBPROBLEM_FAILED):
            return any(jumps_near(self._oracle, point) for point in (self.last, self.best))
        return False

    def _has_settled(self) -> bool:
        """Whether the iterates stay by the best point, or do as well elsewhere."""
        is_near = norm(self.last.z - self.best.z) <= 1e-3 * norm(self.best.z)
        return is_near or self.last.residual <= 100 * self._oracle.rounding_level(self.last)

    def _has_run_away(self) -> bool:
        if self._is_trial or self._stall < _FIRST_STALL_CHECK:
            return False
        # One such point proves nothing: on a steep F the default method comes back from it.
        if self.last.residual >= self._previous.residual > _RUNAWAY * self._start.residual:
            return True
        size = self.last.z.size - self._oracle.evaluator.nonlinear_rows
        reach = norm(self.last.z[:size]) / _RUNAWAY - norm(self._start.z[:size])
        is_far = reach > 0 and reach > self._oracle.length
        return is_far and self.best.residual > 1e-8 * self._start.residual

    def _test_monotonicity(self, a: Point, b: Point) -> None:
        move, change = b.z - a.z, b.value - a.value
        product = dot(move, change)
        if product < 0 and (length := norm(move)) > 0:
            violation = product / length
            if violation < min(self._violation, -_NEGATIVE_COSINE * norm(change)):
                self._suspects, self._violation = (a, b), violation
