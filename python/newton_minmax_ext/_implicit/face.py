"""Which constraints hold a solution in place. Its derivative treats them as equalities.

A member's outcome is one vector. It begins with the folded point w of cpp/box/lifting.hpp, which is
z and then the multipliers. If there are constraints, two masks follow: the entries of w that a
bound holds, and the entries of z that are beside a bound on which F is infinite. A constraint is
inactive if its multiplier is held at 0.
"""

import numpy as np

from .._base.native import core
from .._base.types import Array, Indices
from .._constraints.feasible_set import FeasibleSet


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
        balls = self.feasible.balls
        return np.concatenate([self.feasible.totals, balls.radii, balls.centers])

    def outcomes(self, found: Array, precision: Array) -> Array:
        """Those of `Batch.faces`, with z far enough from singular bounds not to round onto them.

        `precision` has two rows: the least normal number and the epsilon of each entry's dtype.
        """
        z, (tiny, epsilon) = found[:, : self._dim], precision
        if self.feasible and (is_singular := found[:, 2 * self.size :] == 1).any():
            least = np.where(is_singular, np.maximum(tiny, epsilon * np.abs(z)), 0)
            z[:] = self.feasible.box.inside(z, least)
        return found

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
        clear = box.inside(z, is_singular * core.LEAST_JACOBIAN_DISTANCE)
        units[:, :d][is_singular] = box.room(clear)[is_singular]
        distances[:, :d][is_singular] = box.room(z)[is_singular]
        return clear, units, distances

    def simplex_multipliers(self) -> tuple[Indices, Array]:
        """For each simplex, the place of its multiplier in w and the length of its row."""
        assert self.feasible is not None
        rows, lengths = core.rows_of_multipliers(self.feasible.lifting)
        places = np.argsort(rows)[: self.feasible.totals.size]  # they are the first rows of A
        return self._dim + places, lengths[places]
