"""Newton's step on a guess at which unknowns rest on their bounds."""

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Mask
from .box import Box
from .scaled_system import Scaling, ShiftedSystem


class Guess(NamedTuple):
    """The unknowns that rest on their lower bounds, and on their upper ones."""

    at_lower: Mask
    at_upper: Mask

    @staticmethod
    def at(box: Box, w: Array, pull: Array) -> "Guess":
        """Those that w − pull takes beyond a bound."""
        return Guess(pull > w - box.lower, pull < w - box.upper)

    def differences(self, other: "Guess") -> int:
        differs = (self.at_lower != other.at_lower) | (self.at_upper != other.at_upper)
        return int(np.count_nonzero(differs))


def active_set_step(
    scaling: Scaling, box: Box, guess: Guess, w: Array, G: Array, shift: float = 0.0
) -> tuple[Array, str]:
    """The point, which may be outside the box, where G + (J + shift·I)dw is 0 off the guess."""
    model = scaling.model
    resting = np.where(guess.at_lower, box.lower, np.where(guess.at_upper, box.upper, w))
    system = ShiftedSystem(scaling, shift, guess.at_lower | guess.at_upper | box.is_fixed)
    force = G + model.apply(resting - w)
    dw = system.step(force)
    if scaling.damping:  # a second solve removes most of the damping's error
        dw += system.step(-scaling.damping * dw / scaling.unit**2, is_rough=True)
    return resting + dw, system.method
