"""Whether a point is in the feasible set."""

import numpy as np

from .._base.matrices import row_squares
from .._base.types import Array
from .._base.vectors import norm
from .._constraints.feasible_set import FeasibleSet

# A point may miss its set by this much, relative to its size, as that of a solve does.
_SLACK = 1e-6


def member(name: str, z: Array, feasible: FeasibleSet | None) -> tuple[Array, float]:
    """z within its bounds, and how far that is from the other constraints."""
    if feasible is None:
        return z, 0.0
    inside = feasible.box.clip(z)
    rows, lengths = feasible.A @ inside, np.sqrt(row_squares(feasible.A))
    excess = rows - np.clip(rows, feasible.row_lower, feasible.row_upper)
    miss = norm(excess / np.where(lengths > 0, lengths, 1))
    miss += norm(feasible.balls.violations(inside)[0])
    if (distance := miss + norm(z - inside)) > _SLACK * max(1.0, norm(z)):
        raise ValueError(f"{name} must satisfy the constraints, but misses them by {distance:.3g}")
    return inside, miss
