"""The linear solve that the second-order line searches share."""

from .._base.step import SubproblemResult
from .._base.types import Array
from .._linear.model import LinearModel
from ..methods._contract import solved

# Far below what either search can notice, and loose enough to reuse factors at a nearby shift.
_RELATIVE_RESIDUAL = 1e-10


def implicit_step(model: LinearModel, value: Array, eta: float) -> SubproblemResult:
    """Solve (I + ηJ)s = −η·`value`."""
    return solved(model.shifted_step(value, 1 / eta, rtol=_RELATIVE_RESIDUAL))
