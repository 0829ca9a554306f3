"""The automatic tolerance of one solve, which docs/statuses.md states."""

import math

import numpy as np

from .._base.native import core
from .._base.result import Result, Status
from .._base.types import Array
from .._base.vectors import distance, irregular, norm
from ..methods._contract import Oracle, Point
from ..methods._units import ACCURATE, PLAIN_SCALE, PLAIN_TOL, PROBE
from . import messages
from .rounding import Weighted, probed

# Rounding is looked into when a residual stalls below this share of the likely size of F's terms.
_NEAR_ROUNDING = 1e-12
# A row may be wrong by this many roundings of its terms: while the steps go on, and when they end.
_ROUNDINGS = 8, 64
# In small units the last step's slope sets the force, down to this share of the wider slope's.
_FLATTEST = 1e-3
# A plain step that leaves this share of the residual has left only rounding, so F is affine
# along it. A smaller share is a sign of underflow.
_AFFINE_FALL = 1e-20, 1e-11
# A move is short at this share of the point's size, and F is linear along it to this accuracy.
_SHORT = 1e-2
# A success whose error in the problem's own units is above this gets a warning.
_ROUGH = 1e-4
# A last step of this share of the length is too long to show that the iterates have converged.
_LONG_STEP = 1e-3


class AutomaticTolerance:
    """Judges each iterate, and lowers the oracle's `tol` if the steps must go on past it.

    Attributes:
        solution: The point that is accepted, once there is one.
        tol: The tolerance in force.
        note: What the message should add.
    """

    solution: Point | None = None
    tol, note = PLAIN_TOL, ""
    # Whether the units have proved unusual, and the values of F so far and for the last iterate.
    _is_doubted, _values, _last_values = False, 1, 0
    # The most accurate point that is within PLAIN_TOL, and its error in its own units.
    _fallback: Point | None = None
    _fallback_error = _tested_error = math.inf
    _probed = math.nan, math.nan  # a length, and the slope over it

    def __init__(self, oracle: Oracle, start: Point, floor: float, earlier: Result | None) -> None:
        self._oracle, self._floor = oracle, floor
        self._primal = start.z.size
        if oracle.evaluator.sides:
            self._primal -= oracle.evaluator.nonlinear_rows
        # A plateau begins at each point that halves the residual.
        self._start = self._previous = self._last = self._plateau = start
        self._bar = floor if floor > PLAIN_TOL else PLAIN_TOL
        if earlier and earlier.success and start.residual <= earlier.tol:
            self._judge_as(earlier)
        if start.residual <= self._bar and not self.solution:
            self._judge(start)

    def observe(self, point: Point) -> None:
        last, residual = self._last, point.residual
        if point is not last and residual < math.inf:
            self._previous, self._last, values = last, point, self._oracle.evaluator.nfev
            self._values, self._last_values = values, values - self._values
            if 2 * residual <= self._plateau.residual:
                self._plateau = point
            if residual <= self._bar:
                self._judge(point)
        if last.residual < 2 * residual < math.inf and not self.solution:
            self._try_rounding(point, is_last_chance=False)

    def settle(self, best: Point, status: Status) -> None:
        """Looks for a solution among the points of a solve that would end with this status."""
        if status is not Status.INFEASIBLE and best.residual < math.inf:
            for point in (best,) if best is self._last else (self._last, best):
                if not self.solution:
                    self._try_rounding(point, status not in messages.LIMITS)
        if self._fallback and not self.solution:
            self._accept(self._fallback, PLAIN_TOL)
            if self._fallback_error > _ROUGH:
                self.note = self.note or messages.SMALL_UNITS.format(status)

    def _judge_as(self, earlier: Result) -> None:
        """If the problem is the same, the earlier start has shown how large F is."""
        start = self._start
        if start.residual > PLAIN_TOL:
            self._try_rounding(start, is_last_chance=True)
        elif start.residual == earlier.residual_norm <= ACCURATE * earlier.history[0].residual_norm:
            self.solution, self.tol = start, min(earlier.tol, PLAIN_TOL)

    def _judge(self, point: Point) -> None:
        """Accepts a point that is within PLAIN_TOL, or else lowers the aim of the steps."""
        residual, oracle, before = point.residual, self._oracle, self._previous
        if residual <= self._floor:
            return self._accept(point, max(self._floor, oracle.tol))
        length, own, size, moved, step = self._lengths(point)
        fall, feasible = residual / before.residual, oracle.feasible
        # Newton's step leaves a share of about step/length, so a larger one shows a remote origin.
        if before is self._start and 0 < step < _SHORT * fall * size and fall <= _SHORT:
            self._is_doubted = True
            length = self._lengths(point)[0]
        # A short move shows a good start if F is linear along it, and otherwise a remote origin.
        is_short = 0 < moved < _SHORT * size and (before is not self._start or fall > _SHORT)
        # Most solves end with a step that shows that F has a root, and that the error is small.
        least = length * min(moved / own, 1) if is_short else length
        if (
            (0 < step <= _LONG_STEP * least or self._is_affine(fall))
            and fall * step <= ACCURATE * least
            and not self._is_doubted
            and (not feasible or residual <= ACCURATE * min(least, self._norm(point.value)))
        ):
            self.solution = point
            return None
        if is_short and not (self._is_doubted or self._is_linear(*self._start[:2], point)):
            self._is_doubted = True
            length = self._lengths(point)[0]
        force, error = self._measured(point, length, own, moved, step)
        scale = min(length, force) if oracle.feasible else force
        # A start may be beside a root at the origin, where the length is 1.
        if error <= ACCURATE or (
            point is self._start and 0 < size <= ACCURATE and self._is_linear(0, 0, point)
        ):
            tol = PLAIN_TOL if self._fallback is None else min(ACCURATE * scale, PLAIN_TOL)
            return self._accept(point, max(tol, residual))
        self._is_doubted = True
        if error < self._fallback_error or self._fallback is None:
            self._fallback, self._fallback_error = point, error
        return oracle.aim_at(min(PLAIN_TOL * (scale or residual), residual / 2))

    def _measured(
        self, point: Point, length: float, own: float, moved: float, step: float
    ) -> tuple[float, float]:
        """The problem's force, and a bound on the point's error in the problem's own units.

        The force is the change of F over `length`, and what the constraints resist. Of that, too,
        only the share is relied on that `length` is of the problem's `own`.
        """
        residual, before, feasible = point.residual, self._previous, self._oracle.feasible
        force = resisted = self._norm(point.value) * length / own if feasible and own else 0.0
        near = step and self._distance(point.value, before.value) / step * length
        if step <= 2 * length or self._is_affine(residual / before.residual):
            force += near
        if not residual <= ACCURATE * (min(length, force) if feasible else force) and length > 0:
            wide = moved and self._distance(point.value, self._start.value) / moved * length
            may_pass = feasible or residual <= ACCURATE * max(near, wide)
            if not moved or (moved > 2 * length and may_pass):
                wide = self._slope(point, length, moved) * length
            is_small = self._is_doubted or wide < PLAIN_SCALE
            if is_small and step and not feasible:
                wide = min(max(near, _FLATTEST * wide), wide)
            force = resisted + wide
        if not (force > 0 and length > 0):
            return force, math.inf
        if feasible and residual > ACCURATE * min(length, force):
            return force, Weighted(self._oracle, point, length / force).residual / length
        return force, residual / (min(length, force) if feasible else force)

    def _lengths(self, point: Point) -> tuple[float, float, float, float, float]:
        before, start = self._previous, self._start.z
        fall = point.residual / before.residual
        return core.lengths(point.z, start, before.z, self._primal, fall, self._is_doubted)

    def _is_linear(self, z: Array | float, F: Array | float, point: Point) -> bool:
        """Whether the value halfway from z to the point is near the mean of F and the point's."""
        middle = probed(self._oracle, (z + point.z) / 2)
        return norm(2 * middle - F - point.value) <= _SHORT * norm(point.value - F)

    def _slope(self, point: Point, length: float, moved: float) -> float:
        """That of F over `length` towards the start, or a little way from the start itself."""
        if self._probed[0] / 2 <= length <= self._probed[0] * 2:
            return self._probed[1]
        z = point.z
        if moved:
            offset, run = length / moved * (self._start.z - z), length
        else:
            offset = PROBE * length / self._norm(z) * np.abs(z)
            offset[: self._primal] += PROBE * length / math.sqrt(z.size)
            run = self._norm(offset := offset * irregular(z.size))
        slope = self._distance(probed(self._oracle, z + offset), point.value) / run
        slope = slope if slope < math.inf else 0.0
        if moved:
            self._probed = length, slope
        return slope

    def _try_rounding(self, point: Point, is_last_chance: bool) -> None:
        start, oracle, size = self._start, self._oracle, self._norm(point.z)
        moved, force = self._distance(point.z, start.z), self._norm(point.value)
        change = self._distance(point.value, start.value)
        terms = force + (moved and change * max(size / moved, 1)) + bool(oracle.feasible) * size
        if not (is_last_chance or point.residual <= _NEAR_ROUNDING * terms):
            return
        if oracle.evaluator.differenced_constraint:  # its errors are not those of rounding
            return
        length = min(self._lengths(point)[1], moved or size)
        force += change / moved * length if moved else 0.0
        if not (0 < force < math.inf and 0 < length < math.inf):
            return
        weighted = Weighted(oracle, point, length / force)
        error = weighted.residual / length
        is_near = error <= min(_NEAR_ROUNDING * max(size / length, 1), self._tested_error / 2)
        if not (is_last_chance or is_near):
            return
        self._tested_error = error
        # Growth of z must not buy a larger tolerance. It must have come with a fall of the error.
        has_grown, plateau = size > 2 * self._norm(start.z), self._plateau
        if size > 2 * self._norm(plateau.z) and self._unbalanced(plateau) < 4 * point.residual:
            return
        most_force = self._norm(start.value) + self._norm(point.value) if has_grown else math.inf
        if weighted.is_within_rounding(_ROUNDINGS[is_last_chance], length, most_force):
            self._accept(point, 2 * point.residual)

    def _accept(self, point: Point, tol: float) -> None:
        self.solution, self.tol = point, tol
        if point is not self._start and point.residual <= PLAIN_TOL and self._is_on_a_tail(point):
            self.note = messages.ONLY_TENDS_TO_ZERO

    def _is_on_a_tail(self, point: Point) -> bool:
        """Whether an unknown was still moving, and its F is no further from 0 as far on again."""
        before, F, feasible = self._previous, point.value, self._oracle.feasible
        if self._is_affine(point.residual / before.residual) or (
            feasible and norm(F) > 2 * point.residual
        ):
            return False
        moved, step = distance(point.z, self._start.z), distance(point.z, before.z)
        if not step > _LONG_STEP * moved:
            return False
        onward = moved / step * (point.z - before.z)
        if feasible:
            onward *= feasible.box.room(point.z + onward) > 0
        beyond = probed(self._oracle, point.z + onward)
        is_fading = (np.abs(beyond) <= np.abs(F)) & (np.abs(F) < np.abs(before.value))
        return bool((is_fading & (beyond * F >= 0) & (abs(onward) > _LONG_STEP * moved)).any())

    def _is_affine(self, fall: float) -> bool:
        return _AFFINE_FALL[0] < fall < _AFFINE_FALL[1] and self._last_values <= 2

    def _unbalanced(self, point: Point) -> float:
        return norm(self._oracle.unbalanced_force(point))

    def _norm(self, v: Array) -> float:
        """The multipliers of nonlinear rows are left out, since they have other units."""
        return norm(v[: self._primal])

    def _distance(self, a: Array, b: Array) -> float:
        return distance(a[: self._primal], b[: self._primal])
