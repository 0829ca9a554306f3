"""The contract between the one loop and the methods, each of which is only a step rule."""

import abc
import math
from collections.abc import Iterator
from typing import ClassVar

from .._base.result import Status
from ._oracle import Oracle
from ._points import Breakdown, Iterate, Point, solved

__all__ = ["PROGRESS", "Breakdown", "Iterate", "Method", "Oracle", "Point", "solved"]

# A step makes progress if it reduces the residual to this fraction, or less.
PROGRESS = 0.9


class Method(abc.ABC):
    """Base of the methods and baselines: a frozen dataclass of options, and a step rule."""

    _takes_constraints: ClassVar[bool] = False

    @abc.abstractmethod
    def _iterates(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        """Yield iterates without end, never changing a yielded array. The loop decides to stop."""


class FeasibleMethod(Method):
    """A method that moves only by subproblems and `projected_step`, and so takes constraints."""

    _takes_constraints = True

    def _iterates(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        start = oracle.projected_start(start)
        if start.residual == math.inf:
            raise Breakdown(Status.NON_FINITE, "F is not finite at the projection of z0.")
        if start.residual <= oracle.tol:
            yield Iterate(start, "projection")
        yield from self._steps(oracle, start)

    @abc.abstractmethod
    def _steps(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        """As `Method._iterates`, from a start that is in the set."""
