"""The default method. docs/algorithms.md has its pseudocode and the convergence argument."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..._base.result import Status
from .._contract import Breakdown, Iterate, Method, Oracle, Point
from .least_squares import least_squares_steps
from .newton import newton_steps
from .proximal import ProximalSteps
from .secant import steps_without_jacobian
from .watchdog import Watchdog

# At most this many damped steps follow Newton's method, or `patience` of them if that is more.
_DAMPED_STEPS = 64
# The patience, a count of steps that may make no progress, grows so after a round that made none.
_PATIENCE_FACTOR = 8


@dataclass(frozen=True)
class Adaptive(Method):
    """Newton and secant steps where they reduce the residual, and proximal steps elsewhere.

    It has no constants to set, and converges from any start on a smooth monotone problem that has
    a solution.
    """

    _takes_constraints = True

    def _iterates(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        return (_in_set if oracle.feasible else _in_whole_space)(oracle, start)


def _in_whole_space(oracle: Oracle, start: Point) -> Iterator[Iterate]:
    watchdog, patience = Watchdog(start, oracle), 1
    proximal = ProximalSteps(oracle, watchdog)
    yield from steps_without_jacobian(oracle, watchdog)
    while True:
        residual = watchdog.residual
        yield from newton_steps(oracle, watchdog, patience)
        if (yield from proximal.damped_steps(max(patience, _DAMPED_STEPS))):
            yield from least_squares_steps(oracle, watchdog)
        if watchdog.residual == residual:
            oracle.evaluator.is_central = True  # J's error may hide its least singular value
            yield proximal.extragradient_step()
        if watchdog.residual == residual:
            patience *= _PATIENCE_FACTOR


def _in_set(oracle: Oracle, start: Point) -> Iterator[Iterate]:
    """The core takes these steps. Where Newton's method fails, it lets the cause be looked for."""
    member = oracle.member_at(start)
    while True:
        iterate = member.next()
        if iterate.kind == "stalled":
            if iterate.point.residual <= 2 * oracle.rounding_level(iterate.point):
                raise Breakdown(Status.LIMITED_BY_ROUNDING, "")
        elif iterate.kind != "stuck":
            yield iterate
        elif oracle.is_infeasible(iterate.point):
            raise Breakdown(Status.INFEASIBLE, "")
