"""Proximal steps, after Solodov and Svaiter's hybrid projection-proximal point method (1999).

With a the anchor, each step solves F(z) + 6ρ‖z − a‖(z − a) = 0 roughly. Every solution of F = 0
lies in the half-space ⟨F(z), · − z⟩ ≤ 0, so projecting a onto it never moves a away from one.
"""

import math
from collections.abc import Generator

from ..._base.result import Status
from ..._base.step import SubproblemResult
from ..._base.types import EPS, Array
from ..._base.vectors import dot, norm
from ..._linear.model import LinearModel
from .._contract import Breakdown, Iterate, Oracle, Point
from .._members import MODEL_FAILED, NO_FINITE_STEP
from .newton import RTOL
from .searches import to_flat_slope
from .watchdog import Watchdog

# The error that the extragradient step allows in that equation, relative to 6ρ‖z − a‖².
_SIGMA = 0.9
# ρ changes by _RHO_FACTOR at a time, and stays between 1/_RHO_LIMIT and _RHO_LIMIT.
_RHO_FACTOR, _RHO_LIMIT = 4.0, 1e280
# Damped steps have diverged when the residual is this many times the watchdog's.
_DIVERGENCE = 1e8


class ProximalSteps:
    """The anchor and ρ, which last from one proximal step to the next."""

    def __init__(self, oracle: Oracle, watchdog: Watchdog) -> None:
        self._oracle, self._watchdog = oracle, watchdog
        self._anchor, self._rho = watchdog.point.z, _RHO_LIMIT
        self._last: Point | None = None

    def damped_steps(self, count: int) -> Generator[Iterate, None, bool]:
        """Up to `count` steps, until they gain a digit, diverge or contradict monotonicity.

        Returns whether they did the last.
        """
        watchdog, goal = self._watchdog, self._watchdog.residual / 10
        if watchdog.point is not self._last:  # Newton's method has moved it
            self._anchor, self._rho = watchdog.point.z, self._rho_at(watchdog.point)
        for _ in range(count):
            point, t, method = self._damped_newton(start := watchdog.point)
            yield self._move(point, method)
            rho = self._rho * _RHO_FACTOR if t < 1 / _RHO_FACTOR else self._rho / _RHO_FACTOR
            self._rho = min(max(rho, 1 / _RHO_LIMIT), _RHO_LIMIT)
            dz, dF = point.z - start.z, point.value - start.value
            has_diverged = point.residual > _DIVERGENCE * watchdog.residual
            is_wrong = dot(dz, dF) < -RTOL * norm(dz) * norm(dF)
            if is_wrong or has_diverged or watchdog.residual <= goal:
                return is_wrong
        return False

    def extragradient_step(self) -> Iterate:
        """The paper's step at the anchor, with ρ raised on one Jacobian until it is accurate."""
        if (start := self._oracle.evaluate(self._anchor)).residual == math.inf:
            start, self._anchor = self._watchdog.point, self._watchdog.point.z
        model, self._rho = self._oracle.linearize(start), self._rho_at(start)
        while True:
            step, end = self._subproblem(model, start.value)
            point = self._oracle.evaluate(end) if step.success else start
            pull = 6 * self._rho * norm(offset := point.z - self._anchor) * offset
            if norm(point.value + pull) < _SIGMA * norm(pull) or self._watchdog.is_progress(point):
                return self._move(point, step.method)
            if self._rho > _RHO_LIMIT or (step.success and norm(step.dz) <= EPS * norm(start.z)):
                if not step.success:
                    raise Breakdown(Status.SUBPROBLEM_FAILED, f"The {step.method} solver failed.")
                raise Breakdown(*(MODEL_FAILED if point.residual < math.inf else NO_FINITE_STEP))
            self._rho *= _RHO_FACTOR

    def _damped_newton(self, start: Point) -> tuple[Point, float, str]:
        """The paper's subproblem at the anchor, with F there predicted by the model at `start`."""
        model, anchor = self._oracle.linearize(start), self._anchor
        offset = anchor - start.z
        predicted = start.value + model.apply(offset) if offset.any() else start.value
        step, end = self._subproblem(model, predicted)
        if not norm(dz := offset + step.dz) < math.inf:
            return start, 0.0, step.method
        found = to_flat_slope(
            self._oracle, start, dz, self._oracle.evaluate(end), lambda z: step.shift * (z - anchor)
        )
        return *found, step.method

    def _subproblem(self, model: LinearModel, F: Array) -> tuple[SubproblemResult, Array]:
        step = model.step(F, self._rho, step_rtol=RTOL)
        return step, self._anchor + step.dz

    def _rho_at(self, point: Point) -> float:
        """The present ρ, or less if that would keep every step shorter than `Oracle.size_at`."""
        size = self._oracle.size_at(point.z)
        return max(min(self._rho, point.residual / size / size / 6), 1 / _RHO_LIMIT)

    def _move(self, point: Point, method: str) -> Iterate:
        """Go on from `point`. The anchor follows if that is progress, and else is projected."""
        self._last = point
        if self._watchdog.move(point):
            self._anchor = point.z
            return Iterate(point, "damped", rho=self._rho, subproblem_method=method)
        if point.residual > 0:
            normal = point.value / point.residual
            self._anchor = self._anchor - max(dot(normal, self._anchor - point.z), 0.0) * normal
        return Iterate(
            point, "extragradient", self._anchor, rho=self._rho, subproblem_method=method
        )
