"""Optimistic gradient descent ascent."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._base import checks
from ..methods._contract import FeasibleMethod, Iterate, Oracle, Point
from ._backtracking import backtrack, first_step_size

_LIMIT = 0.45  # of ηL, which the theory keeps below 1/2


@dataclass(frozen=True)
class OGDA1(FeasibleMethod):
    """First-order optimistic method: z ← z − η(2F(z) − F(z_prev)).

    With constraints, the new z is projected onto the feasible set.

    Attributes:
        step_size: η, which should be below 1/(2L) for an L-Lipschitz F. None backtracks.
    """

    step_size: float | None = None

    def __post_init__(self) -> None:
        checks.optional_positive("step_size", self.step_size)

    def _steps(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        point = previous = start
        eta = self.step_size or first_step_size(oracle, start)
        while True:
            # The term in F(z) − F(z_prev) keeps the last η, even if backtracking changes it.
            base = point.z - eta * (point.value - previous.value)
            previous = point
            if self.step_size:
                point = oracle.evaluate(oracle.projected_step(base, point.value, eta))
            else:
                point, eta = backtrack(oracle, point, base, eta, _LIMIT)
            yield Iterate(point, "optimistic", step_size=eta)
