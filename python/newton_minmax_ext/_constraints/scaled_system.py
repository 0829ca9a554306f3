"""Solves with J + D, for a diagonal D ≥ 0 that may span thirty orders of magnitude."""

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Mask
from .._linear.model import LinearModel

_MOST_PASSES = 6
# The passes end once none changes a norm by this factor.
_SETTLED = 1.6
# Columns whose norms are within this factor of 1 are left as they are.
_BALANCED = 3.0
# A column that is nearly 0 here need not be so at the next point.
_WIDEST_SCALE = 1e6
# A larger entry of D, or one that has overflowed, only holds its unknown in place.
_STIFFEST = 1e290
# The residuals allowed, relative to the right side, with factors and with products alone.
_RTOL, _ROUGH_RTOL, _KRYLOV_RTOL = 1e-7, 1e-2, 1e-5


class Scaling(NamedTuple):
    """A model, the size of each unknown, and a shift of the matrix once it is scaled by them."""

    model: LinearModel
    unit: Array
    damping: float


def equilibrium(model: LinearModel, size: int) -> Array:
    """Ruiz's iteration: the u for which the columns of diag(u)·J·diag(u) have norms near 1."""
    first = model.gain**-0.5 if model.gain > 0 else 1.0
    unit = np.full(size, first)
    norms = np.full(size, np.inf)
    for _ in range(_MOST_PASSES):
        earlier, norms = norms, model.column_norms(unit)
        norms[(norms == 0) | ~np.isfinite(norms)] = 1
        # Rows and columns of a long, thin block cannot all have norm 1, and would drift apart.
        if (norms < _SETTLED * earlier).all() and (earlier < _SETTLED * norms).all():
            break
        unit /= np.sqrt(norms)
        if norms.min() > 1 / _BALANCED and norms.max() < _BALANCED:
            break
    typical = float(np.median(unit))
    return np.clip(unit, typical / _WIDEST_SCALE, typical * _WIDEST_SCALE)


class ShiftedSystem:
    """J + D plus the damping, scaled to entries of at most about 1. `is_held` unknowns stay put.

    A system that `insists` pays for sturdier factors when a step misses its accuracy.
    """

    def __init__(
        self, scaling: Scaling, diagonal: Array | float, is_held: Mask, insists: bool = False
    ) -> None:
        model, unit, damping = scaling
        squares = unit * unit
        added = np.fmin(squares * diagonal + damping, _STIFFEST)
        shrink = np.where(is_held, 0, 1 / (1 + added + squares * np.abs(model.diagonal())))
        self.scale = unit * np.sqrt(shrink)
        self._model = model.rescaled(self.scale, added * shrink + is_held)
        self.method, self._insists = "", insists

    @property
    def price_in_solves(self) -> float:
        return self._model.price_in_solves

    def step(self, force: Array, is_rough: bool = False) -> Array:
        """−(J + D)⁻¹force."""
        rtol = _RTOL if self._model.price_in_solves else _KRYLOV_RTOL
        step = self._model.shifted_step(
            self.scale * force, 0, rtol=_ROUGH_RTOL if is_rough else rtol
        )
        if not step.success and self._insists and self._model.make_sturdier():
            return self.step(force, is_rough)
        self.method = step.method
        return self.scale * step.dz
