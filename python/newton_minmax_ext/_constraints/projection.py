"""The projection onto bounds, simplices that are disjoint, and balls that are disjoint.

It works with the step s = Π(z − F) − z, which a large z cannot round to 0. With a number θ for each
simplex and t in (0, 1] for each ball, s = clip(t(z − F − c) + c − z − θ).
"""

from typing import NamedTuple

import numpy as np

from .._base.types import EPS, Array
from .._base.vectors import norm
from .box import Box
from .groups import Groups

# Bisection alone reaches rounding in fewer trials.
_MOST_TRIALS = 200
# A ball that needs a smaller t than this touches the rest of the set in one point, or in none.
_LEAST_SHARE = 1e-100


class Projected(NamedTuple):
    """The step, and the multipliers of the projection.

    Attributes:
        miss: How far z + step is from the set: rounding, unless the set is empty.
    """

    step: Array
    miss: float
    simplices: Array
    balls: Array


class Projection:
    def __init__(
        self,
        box: Box,
        simplices: Groups,
        totals: Array,
        balls: Groups,
        centers: Array,
        radii: Array,
    ) -> None:
        self._box, self._simplices, self._totals = box, simplices, totals
        self._balls, self._centers, self._radii = balls, centers, radii

    @staticmethod
    def of(
        box: Box, simplices: Groups, totals: Array, balls: Groups, centers: Array, radii: Array
    ) -> "Projection | None":
        """None if simplices overlap, balls overlap, or a simplex is partly in a ball."""
        size = box.lower.size
        if (ball_of := balls.owners(size)) is None or simplices.owners(size) is None:
            return None
        around = ball_of[simplices.members]
        if (around != simplices.spread(around[simplices.starts])).any():
            return None
        return Projection(box, simplices, totals, balls, centers, radii)

    def __call__(self, z: Array, F: Array, guess: Array) -> Projected:
        """`guess` is at the simplices' multipliers."""
        room = Box(self._box.lower - z, self._box.upper - z)
        found = self._onto_simplices(z, -F, room, guess)
        return self._onto_balls(z, F, room, found) if self._balls.count else found

    def _onto_simplices(self, z: Array, wish: Array, room: Box, theta: Array) -> Projected:
        """Newton's method on each Σ clip(wish − θ), which is piecewise linear, in a bracket."""
        step, groups = room.clip(wish), self._simplices
        if not groups.count:
            return Projected(step, 0.0, theta, np.zeros(self._balls.count))
        members = groups.members
        wish, least, most = wish[members], room.lower[members], room.upper[members]
        wanted = self._totals - groups.sums(z[members])
        reach = np.minimum(most, least + groups.spread(self._totals))
        low, high = groups.reduce(np.minimum, wish - reach), groups.reduce(np.maximum, wish - least)
        theta = np.clip(theta, low, high)
        for _ in range(_MOST_TRIALS):
            moved = wish - groups.spread(theta)
            part = np.minimum(np.maximum(moved, least), most)
            excess, free = groups.sums(part) - wanted, groups.sums(part == moved)
            is_open = np.abs(excess) > 4 * EPS * (self._totals + free * np.abs(theta))
            is_open &= high - low > EPS * (np.abs(theta) + self._totals / groups.sizes)
            if not is_open.any():
                break
            low, high = np.where(excess > 0, theta, low), np.where(excess < 0, theta, high)
            newton = theta + excess / np.maximum(free, 1)
            is_inside = (free > 0) & (low < newton) & (newton < high)
            theta = np.where(is_open, np.where(is_inside, newton, low / 2 + high / 2), theta)
        # What θ is too coarse to express is shared among the free variables.
        part -= (part == moved) * groups.spread(excess / np.maximum(free, 1))
        step[members] = part = np.minimum(np.maximum(part, least), most)
        return Projected(step, norm(groups.sums(part) - wanted), theta, np.zeros(self._balls.count))

    def _onto_balls(self, z: Array, F: Array, room: Box, found: Projected) -> Projected:
        """The Illinois method on each distance from a centre, which grows with t."""
        groups, radii, members = self._balls, self._radii, self._balls.members
        offset = z[members] - self._centers

        def overshoot(step: Array) -> Array:
            return groups.norms(offset + step[members]) - radii

        def at(t: Array) -> Projected:
            wish, share = -F, groups.spread(t)
            wish[members] = share * wish[members] - (1 - share) * offset
            return self._onto_simplices(z, wish, room, found.simplices)

        above = over = overshoot(found.step)
        if not (above > 0).any():
            return found
        t, low, high, side = np.ones(groups.count), *np.outer([0, 1, 0], np.ones(groups.count))
        below = np.minimum(overshoot(at(low).step), 0)
        for _ in range(_MOST_TRIALS):
            is_open = (above > 0) & (np.abs(over) > 4 * EPS * radii) & (high - low > EPS * high)
            if not is_open.any():
                break
            secant = low - (high - low) * below / np.where(is_open, above - below, 1)
            t = np.where(is_open, np.maximum(secant, EPS * high), t)
            over = overshoot((found := at(t)).step)
            rises, falls = is_open & (over > 0), is_open & (over <= 0)
            above = np.where(rises, over, np.where(falls & (side < 0), above / 2, above))
            below = np.where(falls, over, np.where(rises & (side > 0), below / 2, below))
            low, high, side = np.where(falls, t, low), np.where(rises, t, high), np.sign(over)
            above = np.where(t > _LEAST_SHARE, above, 0)
        shares = np.ones(z.size)
        shares[members] = groups.spread(t)
        theta = found.simplices / shares[self._simplices.members[self._simplices.starts]]
        miss = found.miss + norm(np.where(t < 1, over, 0))
        return Projected(found.step, miss, theta, radii * (1 / t - 1))
