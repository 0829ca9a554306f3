"""What a method and its oracle pass to the loop."""

from collections.abc import Sequence
from typing import NamedTuple

from .._base.result import Status
from .._base.step import SubproblemResult
from .._base.types import Array


class Point(NamedTuple):
    """A point with the operator's true value there. `residual` decides success; it is ∞ for NaN.

    With constraints, `lifted` is w = (z, multipliers) and the operator G of cpp/box/lifting.hpp.
    """

    z: Array
    value: Array
    residual: float
    lifted: tuple[Array, Array] | None = None


class Iterate(NamedTuple):
    """What a method reports after an iteration. `Record` and `State` explain the fields."""

    point: Point
    kind: str
    z_hat: Array | None = None
    step_size: float | None = None
    rho: float | None = None
    sample_size: int | None = None
    subproblem_method: str | None = None
    # The kind and residual of each iteration since the last report, taken on an exact linear model.
    unreported: Sequence[tuple[str, float]] = ()


class Breakdown(Exception):
    """Raised by a method that cannot go on. The loop turns it into a result."""

    def __init__(self, status: Status, cause: str) -> None:
        super().__init__(cause)
        self.status = status


def solved(step: SubproblemResult) -> SubproblemResult:
    """`step`, for a method that cannot go on unless it is a success."""
    if not step.success:
        cause = f"The {step.method} solver left a residual of {step.residual_norm:.3g}."
        raise Breakdown(Status.SUBPROBLEM_FAILED, cause)
    return step
