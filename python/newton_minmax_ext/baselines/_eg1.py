"""The extragradient method of Korpelevich."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._base import checks
from ..methods._contract import FeasibleMethod, Iterate, Oracle, Point
from ._backtracking import backtrack, first_step_size

_LIMIT = 0.9  # of ηL, which the theory keeps below 1


@dataclass(frozen=True)
class EG1(FeasibleMethod):
    """First-order extragradient: w = z − ηF(z), then z ← z − ηF(w). The iterate is w.

    With constraints, both points are projected onto the feasible set.

    Attributes:
        step_size: η, which should be below 1/L for an L-Lipschitz F. None backtracks.
    """

    step_size: float | None = None

    def __post_init__(self) -> None:
        checks.optional_positive("step_size", self.step_size)

    def _steps(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        anchor, eta = start, self.step_size or first_step_size(oracle, start)
        while True:
            if self.step_size:
                point = oracle.evaluate(oracle.projected_step(anchor.z, anchor.value, eta))
            else:
                point, eta = backtrack(oracle, anchor, anchor.z, eta, _LIMIT)
            z_hat = oracle.projected_step(anchor.z, point.value, eta)
            yield Iterate(point, "extragradient", z_hat, eta)
            anchor = oracle.evaluate(z_hat)
