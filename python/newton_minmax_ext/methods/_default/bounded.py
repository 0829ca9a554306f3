"""The default method's bold steps over a box: Newton on the active set, and an interior point."""

import math
from collections.abc import Generator

from ..._base.result import Status
from ..._base.types import Array
from ..._base.vectors import dot, norm
from ..._constraints.active_set import Guess, active_set_step
from ..._constraints.barrier import Barrier, Direction
from ..._constraints.box import Box
from ..._constraints.scaled_system import Scaling, equilibrium
from ..._linear.model import LinearModel, NonFiniteError
from .._contract import Breakdown, Iterate, Oracle, Point
from .incumbent import RUN_PROGRESS, Incumbent

# The shift of the equilibrated matrix, which lets a step exist when J is singular.
_FIRST_DAMPING, _LEAST_DAMPING = 2e-9, 2e-13
# An interior run ends when this many steps have not halved its distance from the solution's terms.
_PATIENCE = 15
# The slope along a step may come back up to this share of its size at the start.
_OVERSHOOT = 0.5
_SHORTEST_STEP = 1e-6
# After a step that F's curvature cut short, the next aims to keep this share of the mean product.
_CAUTIOUS_CENTRING = 0.3
# The first interior point may miss its linear model by this many times the model's own terms.
_FIRST_MISS = 10
# J is singular at a bound if it overstates the change of G on the way inside by this factor.
_OVERSTATEMENT = 30


class BoundedSteps:
    """Bold steps for a constrained problem. They move the incumbent only by its own rule."""

    def __init__(self, oracle: Oracle, box: Box, incumbent: Incumbent) -> None:
        self._oracle, self._box, self._incumbent = oracle, box, incumbent

    def newton(self, model: LinearModel) -> Generator[Iterate, None, bool]:
        """Steps from the incumbent, where `model` was made. True if they halved the residual."""
        incumbent, start = self._incumbent, self._incumbent.point
        goal = RUN_PROGRESS * incumbent.residual
        scaling = Scaling(model, equilibrium(model, start.z.size), _FIRST_DAMPING)
        try:
            if (first := self._on_active_set(scaling, start))[0].residual <= goal:
                yield from self._active_set_run(scaling, start, *first)
            if incumbent.residual > goal:
                yield from self._interior_run(scaling, start)
        except NonFiniteError:  # the scaling overflowed
            pass
        except Breakdown as breakdown:
            if breakdown.status is not Status.NON_FINITE:  # J may be so at a trial point
                raise
        if incumbent.residual <= goal:
            return True
        if self._oracle.is_infeasible(incumbent.point):
            raise Breakdown(Status.INFEASIBLE, "")
        return False

    def _on_active_set(
        self, scaling: Scaling, point: Point, guess: Guess | None = None
    ) -> tuple[Point, str]:
        guess = guess or Guess.at(self._box, point.z, scaling.unit**2 * point.value)
        end, method = active_set_step(scaling, self._box, guess, point.z, point.value)
        return self._oracle.evaluate(end), method

    def _active_set_run(
        self, scaling: Scaling, point: Point, reached: Point, method: str
    ) -> Generator[Iterate, None, None]:
        """Newton steps for as long as each halves the residual."""
        while reached.residual <= RUN_PROGRESS * point.residual:
            self._incumbent.offer(reached, point)
            yield Iterate(point := reached, "newton", subproblem_method=method)
            scaling = scaling._replace(model=self._oracle.linearize(point))
            reached, method = self._on_active_set(scaling, point)

    def _interior_run(self, scaling: Scaling, start: Point) -> Generator[Iterate, None, None]:
        barrier, oracle = Barrier(self._box), self._oracle
        scaling, entry = self._clear_of_singularities(scaling, start)
        w, size = barrier.first_point(scaling, entry.z, entry.value)
        if (point := self._first_point(scaling, entry, w)) is None:
            return
        barrier.start_at(point.z, point.value, scaling.unit, size)
        best, tried, milestone, stall, centring = start, None, math.inf, 0, 0.0
        while stall < _PATIENCE:
            scaling = scaling._replace(model=oracle.linearize(point))
            is_done = point.residual <= oracle.tol
            if is_done or (barrier.is_settled and (not tried or barrier.guess.differences(tried))):
                tried = barrier.guess
                exact, method = self._on_active_set(scaling, point, tried)
                if exact.residual <= oracle.tol:
                    yield Iterate(exact, "newton", subproblem_method=method)
                elif is_done:
                    yield Iterate(point, "interior", subproblem_method=method)
                else:
                    yield from self._active_set_run(scaling, point, exact, method)
            system, direction = barrier.step(scaling, point.value, centring)
            reached, length = self._searched(scaling, system.scale, point, direction)
            if length == 0:
                break
            barrier.advance(direction, length)
            # Beside a singular bound every cut of the products unbalances G anew. So once they are
            # small enough they are held, for as long as that helps.
            helps = centring < 1 or reached.residual <= RUN_PROGRESS * point.residual
            if helps and barrier.own_residual <= oracle.tol / 2:
                centring = 1.0
            else:
                centring = 0.0 if length == direction.length else _CAUTIOUS_CENTRING
            if reached.residual < best.residual:
                best = reached
            point = reached
            if point.residual > oracle.tol:  # or else the exact zeros come first
                yield Iterate(point, "interior", subproblem_method=system.method)
            imbalance = norm(scaling.unit * barrier.imbalance(point.value))
            distance = math.sqrt(barrier.mean_product) + imbalance
            if (
                stall
                and scaling.damping * length * norm(direction.w / scaling.unit) > imbalance / 10
            ):
                scaling = scaling._replace(damping=max(scaling.damping / 10, _LEAST_DAMPING))
            milestone, stall = (distance, 0) if distance < milestone / 2 else (milestone, stall + 1)
        self._incumbent.offer(best, point)
        if stall == _PATIENCE and best.residual <= 2 * oracle.rounding_level(best):
            raise Breakdown(Status.LIMITED_BY_ROUNDING, "")

    def _clear_of_singularities(self, scaling: Scaling, start: Point) -> tuple[Scaling, Point]:
        """Beside a bound where J is infinite, as a logarithm's is, its units are far too small."""
        move = self._box.well_inside(start.z) - start.z
        move[self._oracle.problem.dim :] = 0  # G is linear in the multipliers
        if not move.any():
            return scaling, start
        clear = self._oracle.evaluate(start.z + move)
        if not norm(scaling.model.apply(move)) > _OVERSTATEMENT * norm(clear.value - start.value):
            return scaling, start
        model = self._oracle.linearize(clear)
        return Scaling(model, equilibrium(model, move.size), scaling.damping), clear

    def _first_point(self, scaling: Scaling, start: Point, w: Array) -> Point | None:
        """The first point towards w at which G is not far from its linear model."""
        fraction = 1.0
        while fraction > _SHORTEST_STEP:
            point = self._oracle.evaluate(start.z + fraction * (w - start.z))
            predicted = scaling.model.apply(point.z - start.z)
            error = norm(scaling.unit * (point.value - start.value - predicted))
            terms = norm(scaling.unit * predicted) + norm(scaling.unit * start.value)
            if error <= _FIRST_MISS * terms:
                return point
            fraction /= 4
        return None

    def _searched(
        self, scaling: Scaling, scale: Array, point: Point, direction: Direction
    ) -> tuple[Point, float]:
        """The longest step over which the model holds, or the slope along dw stays low."""
        dw, length = direction.w, direction.length
        change, descent = scaling.model.apply(dw), -dot(direction.force, dw)
        while length > _SHORTEST_STEP * direction.length:
            reached = self._oracle.evaluate(point.z + length * dw)
            error = reached.value - point.value - length * change
            if reached.residual < math.inf and (
                dot(error, dw) <= (1 - length + _OVERSHOOT) * descent
                or norm(scale * error) <= length / 2 * norm(scale * direction.force)
            ):
                return reached, length
            length /= 2
        return point, 0.0
