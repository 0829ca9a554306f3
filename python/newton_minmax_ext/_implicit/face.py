"""Which constraints hold a solution in place. Its derivative treats them as equalities.

A member's outcome is one vector. It begins with the lifted point w of cpp/box/lifting.hpp, which is
z and then the multipliers. If there are constraints, two masks follow: the entries of w that a
bound holds, and the entries of z that are beside a bound on which F is infinite. A constraint is
inactive if its multiplier is held at 0.
"""

import numpy as np

from .._base.native import core
from .._base.types import Array, Indices, Mask
from .._constraints.feasible_set import FeasibleSet
from .._constraints.singularities import NearBounds
from .._constraints.stacked_sets import StackedSets
from .._loop.batch_in_sets import Points


class Faces:
    """The faces of a feasible set, or of the whole space.

    Attributes:
        size: The length of w.
    """

    def __init__(self, feasible: FeasibleSet | None, dim: int) -> None:
        self.feasible, self._dim = feasible, dim
        self.size = feasible.lifted_box.lower.size if feasible else dim
        self.lifting = feasible.lifting if feasible else core.Lifting([], dim, dim)
        self.outcome_size = 2 * self.size + dim if feasible else dim

    @property
    def numbers(self) -> Array:
        """The simplices' totals, the balls' radii and then their centres."""
        assert self.feasible is not None
        return np.concatenate([self.feasible.totals, self.feasible.radii, self.feasible.centers])

    def outcomes(
        self, sets: StackedSets, points: Points, is_singular: Mask, precision: Array
    ) -> Array:
        """Those of some solutions. A constraint is active if its multiplier outweighs its slack.

        `precision` has two rows: the least normal number and the epsilon of each entry's dtype.
        An unknown is kept far enough from a singular bound for that dtype not to round onto it.
        """
        z, multipliers, d = points.z, points.w[:, self._dim :], self._dim
        is_held = sets.is_held(points.w, points.G)
        is_held[:, :d] &= ~is_singular
        # An inequality with neither slack nor a multiplier counts as inactive.
        is_weak = (sets.feasible.lifted_box.room(points.w) == 0) & (points.G == 0)
        places = np.append(sets.multipliers, np.arange(d, self.size))
        is_held[:, places] |= is_weak[:, places]
        if is_singular.any():
            near = NearBounds.of(sets.feasible.box, z, is_singular)
            tiny, epsilon = precision[:, np.nonzero(is_singular)[1]]
            least = np.maximum(tiny, epsilon * np.abs(near.bounds))
            z = near.placed(z, np.maximum(near.distances(z), least))
        return np.hstack([z, np.where(is_held[:, d:], 0, multipliers), is_held, is_singular])

    def scales(self, outcomes: Array) -> tuple[Array, Array, Array]:
        """For a stack of outcomes: where to evaluate DF, and two stacks of units for w.

        A held entry has the unit 0. One beside a singular bound has its distance from that bound,
        first where DF is evaluated and then at the solution. Any other entry has the unit 1.
        """
        z, d, n = outcomes[:, : self._dim], self._dim, self.size
        units = np.ones(z.shape) if self.feasible is None else 1 - outcomes[:, n : 2 * n]
        if self.feasible is None or not (is_singular := outcomes[:, 2 * n :] == 1).any():
            return z, units, units
        box, distances = self.feasible.box, units.copy()
        clear = box.inside(z, is_singular * 1e-100)
        units[:, :d][is_singular] = box.room(clear)[is_singular]
        distances[:, :d][is_singular] = box.room(z)[is_singular]
        return clear, units, distances

    def simplex_multipliers(self) -> tuple[Indices, Array]:
        """For each simplex, the place of its multiplier in w and the length of its row."""
        assert self.feasible is not None
        rows, lengths = core.rows_of_multipliers(self.feasible.lifting)
        places = np.argsort(rows)[: self.feasible.totals.size]  # they are the first rows of A
        return self._dim + places, lengths[places]

    def ball_members(self) -> tuple[Indices, Indices]:
        """For each variable of each ball, its place in z and that of the ball's multiplier in w."""
        assert self.feasible is not None
        balls = self.feasible.balls
        return balls.members, balls.spread(np.arange(self.size - balls.count, self.size))
