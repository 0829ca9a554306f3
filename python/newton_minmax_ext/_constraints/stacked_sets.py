"""The feasible sets of the members of a batch."""

from typing import NamedTuple

import numpy as np

from .._base.native import core
from .._base.types import Array, Indices, Mask
from .feasible_set import FeasibleSet


class StackedSets(NamedTuple):
    """A set for each member. Every array here has a row for each member.

    Attributes:
        feasible: A set with the bounds and the linear rows that all members share.
        numbers: Each member's totals of simplices, radii of balls and then centres of balls. If its
            rows are empty, all members have those of `feasible`.
        multipliers: The entries of z, in order, that are the multipliers of a Lagrangian.
    """

    feasible: FeasibleSet
    numbers: Array
    multipliers: Indices = np.arange(0)

    def only(self, rows: Indices | slice) -> "StackedSets":
        return self._replace(numbers=self.numbers[rows])

    def evaluate(self, w: Array, F: Array) -> tuple[Array, Array]:
        """The lifted operator G at w = (z, multipliers), and the residuals that decide success."""
        return core.evaluate_lifted(self.feasible.lifting, self.numbers, w, F)

    def is_held(self, w: Array, G: Array) -> Mask:
        """Which entries of w are pressed against a bound by more than their distance from it."""
        box = self.feasible.lifted_box
        return (w - box.lower < G) | (w - box.upper > G) | box.is_fixed

    def solve_on_faces(
        self, w: Array, J: Array, units: Array, right: Array, is_transposed: bool = False
    ) -> tuple[Array, Mask]:
        """Solves with DG(w)·diag(units), or its transpose, in the unknowns whose unit is not 0.

        J is DF, and `right` has several vectors for each member. Also returns whether all of a
        member's solutions are accurate.
        """
        systems = core.FaceSystems(self.feasible.lifting, self.numbers, w, J, units, is_transposed)
        solutions, errors = systems.solve(right)
        return solutions, errors == 0
