"""The default method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._contract import Iterate, Method, Oracle, Point
from .bold import BoldSteps
from .bounded import BoundedSteps
from .incumbent import Incumbent
from .proximal import ProximalSteps
from .secant import SMALLEST_COSTLY_JACOBIAN, without_jacobian


@dataclass(frozen=True)
class Adaptive(Method):
    """Newton and secant steps where they cut the residual, and safe proximal steps elsewhere.

    It has no constants to set, and converges from any start on a smooth monotone problem that has
    a solution.
    """

    _takes_constraints = True

    def _iterates(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        incumbent = Incumbent(start, oracle.tol)
        safe = ProximalSteps(oracle, incumbent)
        bold: BoldSteps | BoundedSteps
        if oracle.box is None:
            bold = BoldSteps(oracle, incumbent)
            oracle.tries_products = start.z.size >= SMALLEST_COSTLY_JACOBIAN
            yield from without_jacobian(oracle, incumbent)
        else:
            bold = BoundedSteps(oracle, oracle.box, incumbent)
        # After Newton's method fails it waits twice as long as before, or for one more digit.
        pause, wait, failed_at = 1, 0, math.inf
        while True:
            point = incumbent.point
            model = oracle.linearize(point)
            made_at = oracle.njev
            if wait <= 0 or incumbent.residual < failed_at / 10:
                if (yield from bold.newton(model)):
                    pause, wait = 1, 0
                    continue
                pause, wait, failed_at = 2 * pause, pause, incumbent.residual
                if incumbent.point is not point:
                    continue
                if oracle.borrows_operators and oracle.njev > made_at:
                    model = oracle.linearize(point)
            wait -= 1
            yield safe.step(model)
