"""The default method's bold steps: fast where they work, and discarded where they do not."""

import math
from collections.abc import Generator

import numpy as np

from ..._base.step import SubproblemResult
from ..._base.types import Array
from ..._base.vectors import dot, irregular, norm
from ..._linear.model import LinearModel
from .._contract import Breakdown, Iterate, Oracle, Point
from . import secant
from .incumbent import RUN_PROGRESS, Incumbent
from .newton_step import FIRST_DAMPING, NewtonStep
from .searches import along_path, backtracked, lengthened, to_flat_slope

_LONGEST_RUN = 3000
# A run ends at a step that gains less than this share of ‖F‖, unless the gains are growing.
LEAST_GAIN = 0.02
# Once this many runs have failed, the safe steps between them have had their turn. The next run
# then goes on for as long as each stretch of steps gains that much.
_FAILURES_BEFORE_PATIENCE, _PATIENT_STRETCH = 6, 100
# Steps that go downhill on a convex function are sound whatever ‖F‖ does, and get this stretch
# each time that they halve Newton's decrement.
_DOWNHILL_STRETCH = 10
# J counts as symmetric to this accuracy, which a matrix of differences has too.
_ASYMMETRY = 1e-7
# A scaled solve leaves no digits in an unknown whose scale is far below this.
_UNSEEN = 1e-6


class BoldSteps:
    """Newton and secant steps. They move the incumbent only by its own rule."""

    def __init__(self, oracle: Oracle, incumbent: Incumbent) -> None:
        self._oracle, self._incumbent = oracle, incumbent
        self._step = NewtonStep(oracle, incumbent)
        self._origin = incumbent.point.z
        # A Jacobian then costs less than the secant steps' bookkeeping.
        self._is_small = (
            self._origin.size < secant.SMALLEST_COSTLY_JACOBIAN and not oracle.difference_price
        )
        self._failures = 0
        # The share of its length that the last step on Newton's path kept.
        self._fraction = 1.0
        # Newton's decrement −⟨F, dz⟩ at the last downhill step: twice the fall that it predicted.
        self._decrement = math.inf
        # Whether a step has left F's domain by changing a sign.
        self._keeps_signs = False

    def newton(self, model: LinearModel) -> Generator[Iterate, None, bool]:
        """Newton steps from the incumbent, where `model` was made. True if they halved ‖F‖."""
        incumbent, point = self._incumbent, self._incumbent.point
        goal, last_gain = RUN_PROGRESS * incumbent.residual, 0.0
        milestone, stall, is_gradient, least_decrement = point.residual, 0, False, math.inf
        for trial in range(_LONGEST_RUN):
            if trial > 0:
                try:
                    model = self._oracle.linearize(point)
                except Breakdown:
                    break
            # Every other run takes its first step whole, which crosses a curved valley at once.
            leaps = trial == 0 and self._failures % 2 == 1 and not self._is_patient
            best, is_downhill = yield from self._advance(model, point, goal, leaps)
            if incumbent.residual <= goal:
                self._failures = self._failures if self._is_patient else self._failures % 2
                return True
            if best is point:
                break
            is_gradient |= is_downhill
            gain = 1 - best.residual / point.residual
            is_quickening = stall == 0 and gain > 2 * last_gain
            if best.residual <= (1 - LEAST_GAIN) * milestone or is_quickening or leaps:
                milestone, stall = best.residual, 0
            elif is_downhill and 0 < self._decrement < RUN_PROGRESS * least_decrement:
                least_decrement, stall = self._decrement, 0
            elif (stall := stall + 1) > self._stretch(is_gradient):
                break
            point, last_gain = best, max(gain, 0)
        self._failures, self._fraction, self._keeps_signs = self._failures + 1, 1.0, False
        self._step.start_over()
        return False

    @property
    def _is_patient(self) -> bool:
        return self._failures % (_FAILURES_BEFORE_PATIENCE + 1) == _FAILURES_BEFORE_PATIENCE

    def _stretch(self, is_gradient: bool) -> int:
        if (
            self._is_patient or self._keeps_signs
        ):  # the safe steps can jam at the edge of F's domain
            return _PATIENT_STRETCH
        return _DOWNHILL_STRETCH if is_gradient else 0

    def _advance(
        self, model: LinearModel, point: Point, goal: float, leaps: bool
    ) -> Generator[Iterate, None, tuple[Point, bool]]:
        """Where one Jacobian leads, which may be `point`, and whether it is surely downhill."""
        if self._keeps_signs:
            return (yield from self._advance_in_logs(model, point)), False
        if (step := self._step.direction(model, point)) is None:
            return point, False
        is_downhill = False
        if self._is_patient and self._fraction < 1 / 2:
            best = self._on_path(point, step.dz, min(2 * self._fraction, 1))
        elif (end := self._step.end(model, point, step)) is None:
            return point, False
        elif not end.residual < point.residual and _is_symmetric(model, step.dz):
            best, _ = to_flat_slope(self._oracle, point, step.dz, end)
            self._step.learn_from_descent(point, step)
            is_downhill, self._decrement = True, -dot(point.value, step.dz)
        else:
            self._fraction = 1.0
            best = yield from self._follow_up(model, point, step, end)
            if best.residual < point.residual or self._incumbent.residual <= goal:
                return best, False
            if leaps and end.residual < math.inf:
                return end, False
            if _has_crossed_zero(point, end):
                self._keeps_signs = True
                return (yield from self._advance_in_logs(model, point)), False
            best = self._on_path(point, step.dz, 1 / 2)
            if self._incumbent.offer(best):
                yield Iterate(best, "newton", subproblem_method=step.method)
            return best, False
        yield self._offered(best, point, step, is_downhill)
        return best, is_downhill

    def _on_path(self, point: Point, dz: Array, fraction: float) -> Point:
        search = along_path if self._is_patient else backtracked
        best, self._fraction = search(self._oracle, point, lambda t: point.z + t * dz, fraction)
        return best

    def _advance_in_logs(self, model: LinearModel, point: Point) -> Generator[Iterate, None, Point]:
        """Newton's step in log|z|, for the unknowns that may be inside a logarithm or a root."""
        z, fraction, diagonal = point.z, min(2 * self._fraction, 1), model.diagonal()
        is_log = (z * self._origin > 0) & (diagonal > 0)
        # The slope of log z is 1/z, which this scales to 1.
        scale = np.where(is_log, np.sqrt(np.abs(z)), 1)
        scaled = model.rescaled(scale, np.zeros(z.size))
        step = scaled.shifted_step(scale * point.value, FIRST_DAMPING * scaled.gain)
        dz = scale * step.dz
        # That solve cannot see the error in a tiny unknown, which its own equation gives.
        dz -= np.where(is_log & (scale < _UNSEEN), (point.value + model.apply(dz)) / diagonal, 0)
        best, self._fraction = backtracked(
            self._oracle,
            point,
            lambda t: np.where(is_log, z * np.exp(t * dz / z), z + t * dz),
            fraction,
        )
        if (is_log & (fraction * dz / z < -1)).any():  # one may be free to change sign
            straight = self._oracle.evaluate(z + fraction * dz)
            if straight.residual < best.residual:
                best, self._fraction = straight, fraction
        yield self._offered(best, point, step)
        return best

    def _follow_up(
        self, model: LinearModel, point: Point, step: SubproblemResult, end: Point
    ) -> Generator[Iterate, None, Point]:
        """Offer Newton's point, and go on from it with no new Jacobian. Returns the best point."""
        longer = lengthened(self._oracle, point, step.dz, end)
        if longer is end and self._is_small and end.residual <= RUN_PROGRESS * point.residual:
            last, end = secant.chord_steps(self._oracle, model, point, step, end)
            yield self._offered(end, last, step)
            return end
        yield self._offered(longer, point, step)
        if longer is not end or end.residual == math.inf or not model.price_in_solves:
            return longer
        return (
            yield from secant.after_newton(self._oracle, self._incumbent, model, point, step, end)
        )

    def _offered(
        self, reached: Point, point: Point, step: SubproblemResult, is_downhill: bool = False
    ) -> Iterate:
        if self._incumbent.offer(reached, point, is_downhill):
            return Iterate(reached, "newton", subproblem_method=step.method)
        return Iterate(self._incumbent.point, "trial", subproblem_method=step.method)


def _is_symmetric(model: LinearModel, v: Array) -> bool:
    """Whether uᵀJv = vᵀJu for an irregular u, as it is if F is the gradient of a function."""
    u = irregular(v.size)
    Ju, Jv = model.apply(u), model.apply(v)
    return abs(dot(u, Jv) - dot(v, Ju)) <= _ASYMMETRY * norm(u) * norm(Jv)


def _has_crossed_zero(point: Point, end: Point) -> bool:
    """Whether F is NaN at the end of a step that changed a sign, as a logarithm or a root is."""
    is_undefined = end.residual == math.inf and np.isnan(end.value).any()
    return bool(is_undefined and (point.z * end.z < 0).any())
