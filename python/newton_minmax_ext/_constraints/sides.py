"""The multipliers of nonlinear constraints, as further unknowns.

Each finite limit b of a row cᵢ has a multiplier ν, which follows z. The operator gains ν∇cᵢ, and
has the entry b − cᵢ for ν. With ν ≥ 0 for an upper limit and ν ≤ 0 for a lower one, it stays
monotone if c is convex under each upper limit and concave over each lower one.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .box import HUGE, Box


class Sides:
    """The finite limits of a constraint with `count` rows. An equality counts as an upper limit.

    Attributes:
        upper_rows: The rows that have an upper limit.
        lower_rows: Those that have a lower one.
        rows: The two, joined: the row that each ν belongs to.
        limits: The limit of each ν.
        box: The bounds on ν.
    """

    def __init__(self, name: str, lower: Array, upper: Array, count: int) -> None:
        if lower.size not in (1, count):
            raise ValueError(f"{name} has limits of length {lower.size}, for {count} values of fun")
        lower, upper = np.full(count, lower), np.full(count, upper)
        self.name, self.upper_rows = name, np.flatnonzero(upper < HUGE)
        self.lower_rows = np.flatnonzero((lower > -HUGE) & (lower < upper))
        self.rows = np.concatenate([self.upper_rows, self.lower_rows])
        self.limits = np.concatenate([upper[self.upper_rows], lower[self.lower_rows]])
        is_upper = np.arange(self.rows.size) < self.upper_rows.size
        is_signed = is_upper & (lower < upper)[self.rows]
        self.box = Box(np.where(is_signed, 0.0, -math.inf), np.where(is_upper, math.inf, 0.0))


def joined_box(sides: Sequence[Sides]) -> Box:
    """The bounds on the multipliers of several constraints."""
    return Box(*np.hstack([(own.box.lower, own.box.upper) for own in sides]))
