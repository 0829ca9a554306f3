"""The default method's bold steps: fast where they work, and discarded where they do not."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from ..._base.step import SubproblemResult
from ..._base.types import Array
from ..._base.vectors import dot, norm
from ..._linear.model import LinearModel
from .._contract import Breakdown, Iterate, Oracle, Point
from .incumbent import RUN_PROGRESS, Incumbent
from .secant import SecantMemory, secant_steps

# Below these sizes a Jacobian, or its LU alone, costs too little to be worth avoiding.
_SMALLEST_COSTLY_JACOBIAN, _SMALLEST_COSTLY_LU = 64, 1000
_LONGEST_RUN = 300
# A run ends at a step that gains less than this share of ‖F‖, unless the gains are growing.
_LEAST_GAIN = 0.02
# The safe steps can jam at the edge of F's domain, so there a run is given more patience.
_LEAST_GAIN_AT_EDGE = 2e-4
# The shift, as a fraction of J's size, that lets Newton's step exist when J is singular.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-13, 1e-21


class BoldSteps:
    """Newton and secant steps. They move the incumbent only by its own rule."""

    def __init__(self, oracle: Oracle, incumbent: Incumbent) -> None:
        self._oracle = oracle
        self._incumbent = incumbent
        self._size = incumbent.point.z.size
        self._damping = _FIRST_DAMPING
        self._shortens = True
        self._forcing = 0.03  # the relative accuracy of the next Krylov solve
        # The operator evaluations in one Jacobian. Prices are counts, so that runs repeat exactly.
        self._difference_price = oracle.difference_price

    def without_jacobian(self) -> Iterator[Iterate]:
        """Secant steps from a multiple of the identity, enough for a well-conditioned problem."""
        is_cheap = self._oracle.problem._has_cheap_jacobian
        if self._size < (_SMALLEST_COSTLY_LU if is_cheap else _SMALLEST_COSTLY_JACOBIAN):
            return
        start, memory = self._incumbent.point, SecantMemory(self._size)
        distance = 1e-3 * (1 + norm(start.z))
        probe = self._oracle.evaluate(start.z - (distance / start.residual) * start.value)
        if not memory.add(start, probe):
            return
        step = -distance / norm(probe.value - start.value)

        self._incumbent.expect_flat_slope(_FIRST_DAMPING / -step / 100, start)

        def correction(value: Array) -> Array:
            value *= step
            return value

        yield from secant_steps(
            self._oracle,
            self._incumbent,
            memory,
            probe,
            correction,
            patience=4,
            worthwhile_rate=12 / max(min(self._size / 5, 80), self._difference_price),
        )

    def newton(self, model: LinearModel) -> Generator[Iterate, None, bool]:
        """Newton steps from the incumbent, where `model` was made. True if they halved ‖F‖.

        A step that raises the residual is shortened. After a run that fails, the next one instead
        takes its first such step whole, which crosses a curved valley at once.
        """
        incumbent = self._incumbent
        point, goal, last_gain = incumbent.point, RUN_PROGRESS * incumbent.residual, 0.0
        for trial in range(_LONGEST_RUN):
            if trial > 0:
                try:
                    model = self._oracle.linearize(point)
                except Breakdown:
                    break
            if (found := self._newton_step(model, point)) is None:
                break
            step, reached = found
            best = yield from self._follow_up(model, point, step, reached)
            if best.residual >= point.residual and incumbent.residual > goal:
                if trial == 0 and not self._shortens and reached.residual < math.inf:
                    point = reached
                    continue
                best = self._shortened(point, step.dz, reached)
                if incumbent.offer(best):
                    yield Iterate(best, "newton", subproblem_method=step.method)
            if incumbent.residual <= goal:
                return True
            gain = 1 - best.residual / point.residual
            is_at_edge = reached.residual == math.inf and bool(np.isnan(reached.value).any())
            if (
                gain < (_LEAST_GAIN_AT_EDGE if is_at_edge else _LEAST_GAIN)
                and not gain > 2 * last_gain
            ):
                break
            point, last_gain = best, gain
        self._shortens = not self._shortens
        # A badly scaled J needs a smaller shift and a singular one a larger, so try each in turn.
        is_least = self._damping < 10 * _LEAST_DAMPING
        self._damping = _FIRST_DAMPING if is_least else max(self._damping / 1e4, _LEAST_DAMPING)
        return False

    def _newton_step(
        self, model: LinearModel, point: Point
    ) -> tuple[SubproblemResult, Point] | None:
        """The step and its end, or None if J gives no direction worth following."""
        shift = self._damping * model.gain
        if not shift > 1e-300:
            return None
        rtol = 1e-4 if model.price_in_solves else self._forcing
        rtol = max(rtol, self._oracle.tol / point.residual / 2)
        step = model.shifted_step(point.value, shift, rtol=rtol)
        length = norm(step.dz)
        if not 0 < length < math.inf:
            return None
        # Going along a flat direction of J would leave a residual of about shift·length.
        self._incumbent.expect_flat_slope(max(shift / 100, 1e-15 * model.gain), point)
        reached = self._oracle.evaluate(point.z + step.dz)
        ratio = reached.residual / point.residual
        if shift * length > 0.1 * min(point.residual, reached.residual):  # it held the step back
            if ratio >= 1:
                return None
            self._damping = max(self._damping / 1000, _LEAST_DAMPING)
        # Eisenstat and Walker's first rule: solve as accurately as the model proved to be.
        model_error = abs(reached.residual - step.residual_norm) / point.residual
        self._forcing = min(max(model_error * min(ratio, 1) ** 0.5, 1e-4), 0.1)
        return step, reached

    def _follow_up(
        self, model: LinearModel, point: Point, step: SubproblemResult, reached: Point
    ) -> Generator[Iterate, None, Point]:
        """Offer Newton's point, and go on from it with no new Jacobian. Returns the best point."""
        longer = self._lengthened(point, step.dz, reached)
        if self._incumbent.offer(longer, point):
            yield Iterate(longer, "newton", subproblem_method=step.method)
        else:
            yield Iterate(self._incumbent.point, "trial", subproblem_method=step.method)
        if longer is not reached or reached.residual == math.inf or not model.price_in_solves:
            return longer
        memory, has_fallen = SecantMemory(self._size), reached.residual < point.residual
        if has_fallen:
            memory.add(point, reached)
        price = max(model.price_in_solves, self._difference_price)
        return (
            yield from secant_steps(
                self._oracle,
                self._incumbent,
                memory,
                reached,
                lambda value: model.rough_step(value, step.shift),
                patience=1 if price < 6 and has_fallen else 3,
                worthwhile_rate=5 / price,
                method=step.method,
            )
        )

    def _shortened(self, point: Point, dz: Array, reached: Point) -> Point:
        """Armijo's backtracking on ‖F‖. Returns `point` if it finds nothing better."""
        fraction = 1.0
        while fraction > 1e-8:
            fraction /= 2 if fraction > 0.1 or reached.residual < 10 * point.residual else 4
            reached = self._oracle.evaluate(point.z + fraction * dz)
            if reached.residual <= (1 - fraction / 10) * point.residual:
                return reached
        return point

    def _lengthened(self, point: Point, dz: Array, reached: Point) -> Point:
        """On a power or an exponential, Newton's step leaves about F/e. Doubling it gains more."""
        if not 0.2 * point.residual < reached.residual < 0.6 * point.residual:
            return reached
        if dot(point.value / point.residual, reached.value) < 0.8 * reached.residual:
            return reached
        while True:
            dz = 2 * dz
            further = self._oracle.evaluate(point.z + dz)
            if not further.residual < 0.6 * reached.residual:
                return reached
            reached = further
