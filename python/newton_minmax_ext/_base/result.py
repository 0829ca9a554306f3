"""What a solve reports: its status, its history and its result."""

import enum
import math
from dataclasses import dataclass
from typing import Any, TypeVar

from .types import Array

_Frozen = TypeVar("_Frozen")


class Status(str, enum.Enum):
    """Why a solve ended. Each member equals its string value."""

    SOLVED = "solved"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED_BY_CALLBACK = "stopped_by_callback"
    LIMITED_BY_ROUNDING = "limited_by_rounding"
    NOT_MONOTONE = "not_monotone"
    DIVERGING = "diverging"
    NON_FINITE = "non_finite"
    SUBPROBLEM_FAILED = "subproblem_failed"
    INFEASIBLE = "infeasible"

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True)
class Record:
    """One entry of `Result.history`. Entry 0 is the starting point.

    Attributes:
        nit: The iteration's number.
        residual_norm: The residual at its iterate.
        elapsed: Seconds since the solve began, less those spent in the callback.
        nfev: Operator evaluations so far.
        njev: Jacobian evaluations so far.
        kind: The kind of step, such as "newton", "secant" or "extragradient".
        step_size: The extragradient step, which is the iterate's weight in the average.
        rho: The ρ that the step used.
        sample_size: The rows behind the step's Jacobian or minibatch, in a sampled method.
        subproblem_method: The path that solved the step's subproblem, such as "lu".
    """

    nit: int
    residual_norm: float
    elapsed: float
    nfev: int
    njev: int
    kind: str
    step_size: float | None
    rho: float | None
    sample_size: int | None
    subproblem_method: str | None


@dataclass(frozen=True, eq=False)
class State(Record):
    """What a callback receives: the iteration's record, and copies of its points.

    Attributes:
        z: The iterate z_k.
        z_hat: The point ẑ_k from which the next step starts.
        z_average: The weighted average of the iterates so far.
    """

    z: Array
    z_hat: Array
    z_average: Array


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of `solve`.

    Attributes:
        z: The iterate with the smallest residual. After a success it is also the last.
        x: The minimising part of `z`.
        y: The maximising part of `z`.
        z_last: The last iterate.
        z_average: The iterates' average, weighted by step size, which the paper's theorems bound.
            It equals `z` for a method that has no such weights.
        residual_norm: ‖F(z)‖₂, or with constraints the residual of docs/constraints.md.
        status: Why the solve ended.
        message: The status in words, with what to try next.
        nit: Iterations.
        nfev: Operator evaluations, those of finite differences included.
        njev: Jacobian evaluations.
        elapsed: Seconds taken, less those spent in the callback.
        history: One record for the start and one for each iteration.
        multipliers_x: One array for each item of `constraints_x`. An entry is positive where an
            upper limit holds x back, and negative where a lower one does.
        multipliers_y: The same, for `constraints_y`.
        tol: The tolerance in force. A success has `residual_norm` ≤ `tol`.
    """

    z: Array
    x: Array
    y: Array
    z_last: Array
    z_average: Array
    residual_norm: float
    status: Status
    message: str
    nit: int
    nfev: int
    njev: int
    elapsed: float
    history: tuple[Record, ...]
    multipliers_x: tuple[Array, ...] = ()
    multipliers_y: tuple[Array, ...] = ()
    tol: float = math.nan

    @property
    def success(self) -> bool:
        """Whether the true residual at `z` is within tolerance."""
        return self.status is Status.SOLVED

    def __repr__(self) -> str:
        fields = {
            "status": self.status,
            "message": self.message,
            "residual_norm": f"{self.residual_norm:.3g}",
            "x": _abbreviated(self.x),
            "y": _abbreviated(self.y),
            "work": f"nit={self.nit}, nfev={self.nfev}, njev={self.njev}, {self.elapsed:.3g} s",
        }
        return "\n".join(f"{name:>13}: {value}" for name, value in fields.items())


def _abbreviated(v: Array, shown: int = 4) -> str:
    entries = ", ".join(f"{entry:.6g}" for entry in v[:shown])
    return f"[{entries}]" if v.size <= shown else f"[{entries}, ...] ({v.size} entries)"


def built(frozen: type[_Frozen], /, **fields: Any) -> _Frozen:
    """frozen(**fields), without the call for each field that makes such a dataclass slow."""
    made = object.__new__(frozen)
    made.__dict__.update(fields)
    return made
