"""What the gap needs of a feasible set: each player's part of it, and whether a point is in it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.matrices import row_squares
from .._base.types import Array, Indices
from .._base.vectors import norm
from .._constraints.feasible_set import FeasibleSet
from .._constraints.groups import Groups
from .._constraints.sets import Ball, Simplex

# A point may miss its set by this much, relative to its size, as that of a solve does.
_SLACK = 1e-6


def member(name: str, z: Array, feasible: FeasibleSet | None) -> tuple[Array, float]:
    """z within its bounds, and how far that is from the other constraints."""
    if feasible is None:
        return z, 0.0
    inside, balls = feasible.box.clip(z), feasible.balls
    rows, lengths = feasible.A @ inside, np.sqrt(row_squares(feasible.A))
    excess = rows - np.clip(rows, feasible.row_lower, feasible.row_upper)
    miss = norm(excess / np.where(lengths > 0, lengths, 1))
    if balls.count:
        overshoots = balls.norms(inside[balls.members] - feasible.centers) - feasible.radii
        miss += norm(np.maximum(overshoots, 0))
    if (distance := miss + norm(z - inside)) > _SLACK * max(1.0, norm(z)):
        raise ValueError(f"{name} must satisfy the constraints, but misses them by {distance:.3g}")
    return inside, miss


def constraints_on(block: slice, feasible: FeasibleSet | None) -> list[Any]:
    """The constraints of the player who owns z[block], as `Problem` takes them."""
    if feasible is None:
        return []
    from scipy.optimize import Bounds, LinearConstraint

    found: list[Any] = []
    lower, upper = feasible.box.lower[block], feasible.box.upper[block]
    if np.isfinite(lower).any() or np.isfinite(upper).any():
        found.append(Bounds(lower, upper))
    for i, _, indices in _groups_in(block, feasible.simplices):
        found.append(Simplex(feasible.totals[i], indices))
    for i, part, indices in _groups_in(block, feasible.balls):
        found.append(Ball(feasible.radii[i], feasible.centers[part], indices))
    A = feasible.A[:, block]
    rows = np.flatnonzero(np.diff(A.indptr))
    if (rows := rows[rows >= feasible.totals.size]).size:  # the simplices' rows come first
        found.append(LinearConstraint(A[rows], feasible.row_lower[rows], feasible.row_upper[rows]))
    return found


def _groups_in(block: slice, groups: Groups) -> Iterator[tuple[int, slice, Indices]]:
    """The number of each group, its part of `members`, and its indices within the block."""
    for i, (start, size) in enumerate(zip(groups.starts, groups.sizes, strict=True)):
        part = slice(start, start + size)
        if block.start <= groups.members[start] < block.stop:
            yield i, part, groups.members[part] - block.start
