"""Newton's step, with the shift and the accuracy that the steps before it suggest."""

import math

from ..._base.step import SubproblemResult
from ..._base.types import EPS
from ..._base.vectors import dot, norm
from ..._linear.model import LinearModel
from .._contract import Oracle, Point
from .incumbent import Incumbent

# The shift, as a fraction of J's size, that lets Newton's step exist when J is singular.
FIRST_DAMPING, _LEAST_DAMPING = 1e-13, 1e-21
# It falls by the first factor after it has held a good step back, and by the second after a run.
_RELEASE, _RETRY = 1e3, 1e4
# It has held a step back if it left this share of the residual.
_HELD_BACK = 0.1
# The relative accuracy of a Krylov solve: at first, at its finest and at its coarsest.
_FIRST_FORCING, FINEST_FORCING, _COARSEST_FORCING = 0.03, 1e-4, 0.1


class NewtonStep:
    def __init__(self, oracle: Oracle, incumbent: Incumbent) -> None:
        self._oracle, self._incumbent = oracle, incumbent
        self._damping, self._forcing = FIRST_DAMPING, _FIRST_FORCING

    def direction(self, model: LinearModel, point: Point) -> SubproblemResult | None:
        """The step, or None if J gives none."""
        shift = self._damping * model.gain
        if not shift > 1e-300:
            return None
        rtol = FINEST_FORCING if model.price_in_solves else self._forcing
        rtol = max(rtol, self._oracle.tol / point.residual / 2)
        step = model.shifted_step(point.value, shift, rtol=rtol)
        if not 0 < norm(step.dz) < math.inf:
            return None
        self._incumbent.expect_flat_slope(max(shift, 500 * EPS * model.gain), point)
        return step

    def end(self, model: LinearModel, point: Point, step: SubproblemResult) -> Point | None:
        """The end of the whole step, or None if only the shift kept it from infinity."""
        end = self._oracle.evaluate(point.z + step.dz)
        ratio, left = end.residual / point.residual, self._damping * model.gain * norm(step.dz)
        if left > _HELD_BACK * min(point.residual, end.residual):
            if ratio >= 1:
                return None
            self._damping = max(self._damping / _RELEASE, _LEAST_DAMPING)
        # Eisenstat and Walker's first rule: solve as accurately as the model proved to be.
        model_error = abs(end.residual - step.residual_norm) / point.residual
        self._forcing = min(
            max(model_error * min(ratio, 1) ** 0.5, FINEST_FORCING), _COARSEST_FORCING
        )
        return end

    def learn_from_descent(self, point: Point, step: SubproblemResult) -> None:
        """On a function, the shift holds a step back if it is a good part of the curvature."""
        if step.shift * dot(step.dz, step.dz) > -_HELD_BACK * dot(point.value, step.dz):
            self._damping = max(self._damping / _RELEASE, _LEAST_DAMPING)

    def start_over(self) -> None:
        """A badly scaled J needs a smaller shift and a singular one a larger: try each in turn."""
        is_least = self._damping < 10 * _LEAST_DAMPING
        self._damping = FIRST_DAMPING if is_least else max(self._damping / _RETRY, _LEAST_DAMPING)
