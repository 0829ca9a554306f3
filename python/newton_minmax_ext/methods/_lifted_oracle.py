"""The oracle of a constrained problem. Its points hold z and then the multipliers, in a box."""

import math

import numpy as np

from .._base.result import Status
from .._base.types import Array, Matrix
from .._constraints.box import PLAIN_MARGIN, Box
from .._constraints.feasible_set import FeasibleSet
from .._constraints.lifting import Lifting
from .._linear.model import LinearModel
from .._stating.noise import kept_inside, rounding_level
from .._stating.problem import Problem
from ._oracle import Breakdown, Oracle, Point

# How far inside, relative to its size, an unknown moves if J is infinite on its bound.
_JACOBIAN_MARGIN = 1e-9


class LiftedOracle(Oracle):
    box: Box

    def __init__(self, problem: Problem, feasible: FeasibleSet, tol: float, max_iter: int) -> None:
        super().__init__(problem, tol, max_iter)
        self._feasible, self._lifting = feasible, Lifting(feasible)
        self.box = self._lifting.box
        self._is_empty: bool | None = None
        self._is_linear = problem._has_constant_jacobian and not feasible.balls.count
        # The last F, which differences need and the lifted value has lost digits of.
        self._last: tuple[Array, Array] | None = None

    def start(self, z0: Array) -> Point:
        feasible, box = self._feasible, self._feasible.box
        z = box.clip(z0)
        if feasible.has_crossed_bounds:
            w = self._lifting.lifted(z, np.full(z.size, math.nan))
            return Point(w, np.zeros(w.size), math.inf)
        if feasible.projection:
            zeros = np.zeros(z.size), np.zeros(feasible.totals.size)
            z = box.clip(z + feasible.projection(z, *zeros).step)
        F = self._operator_in_box(z)
        if not np.isfinite(F).all() and box.touches(z):
            F = self.operator(z := box.off_the_bounds(z, PLAIN_MARGIN))
        return self._point(self._lifting.lifted(z, F), F)

    def evaluate(self, z: Array) -> Point:
        w = self.box.clip(z)
        if np.isnan(w).any():
            return Point(w, w, math.inf)
        return self._point(w, self._operator_in_box(w[: self.problem.dim]))

    def rounding_level(self, point: Point) -> float:
        # An unknown that rests on its bound adds nothing to the residual, however noisy its force.
        is_free = self.box.residual(point.z, point.value) == point.value
        weights = np.where(is_free, self._lifting.units, 0)
        probe = kept_inside(lambda w: weights * self.evaluate(w).value, point.z, self.box)
        return rounding_level(probe, point.z, weights * point.value)

    def is_infeasible(self, point: Point) -> bool:
        """Whether the set is proven empty. It is tried once, from `point`."""
        if self._is_empty is None:
            from .._constraints.emptiness import is_proven_empty

            self._is_empty = is_proven_empty(self._feasible, point.z[: self.problem.dim])
        return self._is_empty

    def multipliers(self, point: Point) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        return self._feasible.by_item(self._lifting.multipliers(point.z, point.value))

    def linearize(
        self, point: Point, jacobian: Matrix | None = None, subproblem: str = "auto"
    ) -> LinearModel:
        if self._is_linear and self._model is not None:
            return self._model
        if not self._feasible.box.touches(point.z[: self.problem.dim]):
            return super().linearize(point)
        try:
            return super().linearize(point)
        except (Breakdown, ValueError, ArithmeticError):  # such as the slope of √z at 0
            inside = self.evaluate(self.box.off_the_bounds(point.z, _JACOBIAN_MARGIN))
        if inside.residual == math.inf:
            raise Breakdown(Status.NON_FINITE, "F is not finite just inside the bounds.")
        return super().linearize(inside)

    def _jacobian(self, point: Point, keeps_blocks: bool) -> Matrix:
        z = F = point.z[: self.problem.dim]
        if not self.problem.has_jacobian:
            F = self._last[1] if self._last and self._last[0] is point.z else self.operator(z)
        jacobian = super()._jacobian(Point(z, F, point.residual), keeps_blocks)
        return self._lifting.jacobian(point.z, jacobian)

    def _operator_in_box(self, z: Array) -> Array:
        try:
            return self.operator(z)
        except (ValueError, ArithmeticError):  # the math module's way to say that log 0 is infinite
            if not self._feasible.box.touches(z):
                raise
            return np.full(z.size, math.inf)

    def _point(self, w: Array, F: Array) -> Point:
        self._last = w, F
        value, residual = self._lifting.evaluate(w, F)
        return Point(w, value, math.inf if math.isnan(residual) else residual)
