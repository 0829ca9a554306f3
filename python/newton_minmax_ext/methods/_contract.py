"""The contract between the one loop and the methods, each of which is only a step rule."""

import abc
import math
import traceback
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.result import Status
from .._base.step import SubproblemResult
from .._base.types import Array, Matrix
from .._base.vectors import norm
from .._linear.choice import linear_model
from .._linear.krylov import checked_preconditioner
from .._linear.model import LinearModel, NonFiniteError
from .._linear.ownership import is_opaque
from .._stating.differences import LARGEST_DIFFERENCE_MATRIX, difference_jacobian
from .._stating.problem import Problem

# A kept bold step cuts the residual to this fraction at most, so infinitely many drive it to zero.
PROGRESS = 0.9


class Point(NamedTuple):
    """A point with the operator's true value there. `residual` is ‖value‖, or ∞ for NaN."""

    z: Array
    value: Array
    residual: float


class Iterate(NamedTuple):
    """What a method reports after an iteration. `Record` and `State` explain the fields."""

    point: Point
    kind: str
    z_hat: Array | None = None
    step_size: float | None = None
    rho: float | None = None
    sample_size: int | None = None
    subproblem_method: str | None = None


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


class Oracle:
    """A method's counted access to the problem during one solve."""

    def __init__(self, problem: Problem, tol: float, max_iter: int) -> None:
        self.problem = problem
        self.tol = tol
        self.max_iter = max_iter
        self.nfev = 0
        self.njev = 0
        self._model: LinearModel | None = None
        # Whether the models read a user's LinearOperator, which the next call may update in place.
        self.borrows_operators = False

    @property
    def makes_difference_matrices(self) -> bool:
        return not self.problem.has_jacobian and self.problem.dim <= LARGEST_DIFFERENCE_MATRIX

    def operator(self, z: Array) -> Array:
        self.nfev += 1
        if self.nfev == 1:  # the start is the user's own point
            return self.problem.operator(z)
        try:
            return self.problem.operator(z)
        except OverflowError:  # the math module's way to say infinity
            return np.full(z.size, math.inf)
        except (ValueError, ZeroDivisionError) as error:
            _explain_trial_point(error)
            raise

    def evaluate(self, z: Array) -> Point:
        value = self.operator(z)
        residual = norm(value)
        return Point(z, value, math.inf if math.isnan(residual) else residual)

    def jacobian(self, point: Point) -> Matrix:
        self.njev += 1
        if self.problem.has_jacobian:
            try:
                return self.problem.jacobian(point.z)
            except OverflowError as error:
                raise Breakdown(Status.NON_FINITE, f"The Jacobian overflows: {error}.") from None
        return difference_jacobian(self.operator, point.z, point.value)

    def linearize(
        self, point: Point, jacobian: Matrix | None = None, subproblem: str = "auto"
    ) -> LinearModel:
        """The model at `point`. A method that passes its own `jacobian` counts it in `njev`."""
        if jacobian is None:
            jacobian = self.jacobian(point)
        preconditioner = self.problem.preconditioner
        at_point = checked_preconditioner(
            preconditioner and (lambda shift: preconditioner(point.z.copy(), shift)), point.z.size
        )
        if preconditioner or (self.problem.has_jacobian and is_opaque(jacobian)):
            self.borrows_operators = True
        try:
            self._model = model = linear_model(jacobian, subproblem, at_point, self._model)
        except NonFiniteError:
            raise Breakdown(Status.NON_FINITE, "The Jacobian holds NaN or infinity.") from None
        if self.problem.has_jacobian and not math.isfinite(model.gain):
            raise Breakdown(Status.NON_FINITE, "A product with the Jacobian is not finite.")
        return model


def _explain_trial_point(error: Exception) -> None:
    """Adds a note to an error that the user's F raised."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    if frame.f_globals.get("__name__", "").partition(".")[0] != __name__.partition(".")[0]:
        note = (
            "F raised this at a point that the solver tried. If that point is outside F's domain, "
            "return NaN there, as NumPy's functions do, or state the domain as constraints."
        )
        error.__notes__ = [*getattr(error, "__notes__", ()), note]


class Method(abc.ABC):
    """Base of the methods and baselines: a frozen dataclass of options, and a step rule."""

    @abc.abstractmethod
    def _iterates(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        """Yield iterates without end, never changing a yielded array. The loop decides to stop."""
