"""Solves with J + D, for a diagonal D ≥ 0 that may span thirty orders of magnitude."""

import math
from typing import NamedTuple

import numpy as np

from .._base.native import core
from .._base.types import Array, Mask
from .._linear.compiled import CompiledModel
from .._linear.model import LinearModel

# The residual allowed, relative to the right side.
_RTOL = 1e-7


class Scaling(NamedTuple):
    """A model, the size of each unknown, and a shift of the matrix once it is scaled by them."""

    model: LinearModel
    unit: Array
    damping: float


class ShiftedSystem:
    """J + D plus the damping, factored. The unknowns that are held stay put.

    The factors last until this model, or a later one of the same problem, is factored again.
    """

    def __init__(self, scaling: Scaling, diagonal: Array | float, is_held: Mask) -> None:
        model, unit, damping = scaling
        assert isinstance(model, CompiledModel)
        added = np.where(is_held, math.inf, diagonal)
        self._model, self._system = model, core.ShiftedSystem(model.jacobian, unit, added, damping)

    def step(self, force: Array) -> Array:
        """−(J + D)⁻¹force."""
        return self._system.step(force, _RTOL)
