"""Mehrotra's predictor-corrector steps for a monotone G over a box.

Each finite bound has a gap g > 0 and a dual s > 0. With G = Σ ±s and gs = t, eliminating the duals
from Newton's equations leaves (J + D)dw = −G + Σ ±t/g, where the diagonal D = Σ s/g.
"""

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Mask
from .._base.vectors import dot, norm, summed_at
from .active_set import Guess
from .box import HUGE, Box
from .scaled_system import Scaling, ShiftedSystem

# A step stops this share of the way short of the nearest bound, or less once it is nearly whole.
_MARGIN, _LEAST_MARGIN = 0.01, 1e-4
# No product gs starts above this many times their median, as that of a very distant bound would.
_WIDEST_SPREAD = 100
# The first gaps are at least this share of the duals' size, even if the step ends on most bounds.
_LEAST_START = 0.01
# Only a step this long says which bounds hold.
_LONG_STEP = 0.5
# A step that is not nearly whole gets a corrector for each so many solves that its factors cost.
_NEARLY_WHOLE, _CORRECTOR_PRICE, _MOST_CORRECTORS = 0.9, 15, 2
# A corrector aims at a step this much longer, with products within this factor of their target.
_FURTHER, _CENTRAL = 0.3, 10
# From the middle of its box, an unknown that moves by this share of the width has left it. If those
# above the quantile do, the duals are raised by this many times their move, within these limits.
_CROSSING, _CROSSING_QUANTILE, _RAISE, _MOST_RAISE, _MOST_RAISES = 0.6, 0.75, 30, 1e3, 8
# The products are falling once a step leaves less than this share of their mean.
_FALLING = 0.9


class Direction(NamedTuple):
    """A Newton direction, the longest step along it, and the right side that it solves for."""

    w: Array
    gaps: Array
    duals: Array
    length: float
    force: Array


class Barrier:
    """The gaps and duals of an interior point.

    Attributes:
        guess: The unknowns that the last step showed to be bound for their bounds.
        is_settled: Whether that guess is worth a Newton step of its own.
    """

    def __init__(self, box: Box) -> None:
        self._box = box
        sides = (box.lower > -HUGE) & ~box.is_fixed, (box.upper < HUGE) & ~box.is_fixed
        lower, upper = map(np.flatnonzero, sides)
        self._at = np.append(lower, upper)
        self._signs = np.repeat([1.0, -1.0], [lower.size, upper.size])
        self._bounds = np.append(box.lower[lower], box.upper[upper])
        self._widths = box.upper[self._at] - box.lower[self._at]
        self._lower_count = lower.size
        self._gaps = self._duals = np.ones(self._at.size)
        self.guess = Guess(box.is_fixed, box.is_fixed)
        self.is_settled = False
        self._raises_left = (
            _MOST_RAISES if 2 * np.isfinite(self._widths).sum() > self._at.size else 0
        )

    @property
    def mean_product(self) -> float:
        return dot(self._gaps, self._duals) / max(self._at.size, 1)

    @property
    def own_residual(self) -> float:
        """The residual of a point at which the duals balance G exactly."""
        return norm(np.minimum(self._gaps, self._duals))

    def first_point(self, scaling: Scaling, w: Array, G: Array) -> tuple[Array, float]:
        """Where a step with D = I leads, moved well inside; and the size of the duals there."""
        unit = scaling.unit
        diagonal = np.minimum(self._summed(np.ones(self._at.size)), 1) / unit**2
        dw = ShiftedSystem(scaling, diagonal, self._box.is_fixed).step(G)
        if not self._at.size:
            return self._box.clip(w + dw), 1.0
        gaps = self._gaps_at(w + dw) / unit[self._at]
        duals = -self._signs * (dw / unit)[self._at]
        margin, size = _typical(np.maximum(-gaps, 0), gaps), _typical(np.abs(duals), duals)
        margin = max(margin, _LEAST_START * size)
        return self._box.inside(w + dw, (margin or 1.0) * unit), size or margin or 1.0

    def start_at(self, w: Array, G: Array, unit: Array, size: float) -> None:
        """Duals that balance G as far as they can, and are at least `size` in scaled units."""
        if not self._at.size:
            return
        self._gaps = np.maximum(self._gaps_at(w), 1e-150)
        duals = np.maximum(self._signs * G[self._at], 0) + size / unit[self._at]
        ceiling = _WIDEST_SPREAD * float(np.median(duals * self._gaps))
        self._duals = np.minimum(
            duals, np.maximum(ceiling / self._gaps, duals - size / unit[self._at])
        )

    def imbalance(self, G: Array) -> Array:
        """G less the bounds' forces."""
        return np.where(self._box.is_fixed, 0, G - self._summed(self._signs * self._duals))

    def step(self, scaling: Scaling, G: Array, centring: float) -> tuple[ShiftedSystem, Direction]:
        """The next direction, with its system.

        Between two near bounds the first gaps cannot be made large, so the duals must be. Until
        the products begin to fall, they are raised whenever many unknowns would cross their boxes.
        """
        while True:
            diagonal = self._summed(self._duals / self._gaps)
            system = ShiftedSystem(scaling, diagonal, self._box.is_fixed, insists=True)
            direction = self._direction(system, G, centring)
            if not self._raises_left:
                return system, direction
            crossing = float(np.quantile(np.abs(direction.gaps) / self._widths, _CROSSING_QUANTILE))
            if not crossing > _CROSSING:
                return system, direction
            self._raises_left -= 1
            factor = min(_RAISE * crossing, _MOST_RAISE)
            self._duals = self._duals + factor * self.mean_product / self._gaps

    def _direction(self, system: ShiftedSystem, G: Array, least_centring: float) -> Direction:
        """Aims at a mean product of at least `least_centring` times the present one."""
        if not self._at.size:
            return self._towards(system.step(G), self._gaps, G)
        if least_centring == 1:
            force = G - self._summed(self._signs * self.mean_product / self._gaps)
            return self._towards(system.step(force), self.mean_product, force)
        affine = self._towards(system.step(G, is_rough=True), 0.0, G)
        mean, length = self.mean_product, affine.length
        reached = dot(self._gaps + length * affine.gaps, self._duals + length * affine.duals)
        centring = max(min(reached / self._at.size / mean, 1) ** 3, least_centring)
        targets = centring * mean - affine.gaps * affine.duals
        force = G - self._summed(self._signs * targets / self._gaps)
        direction = self._towards(system.step(force), targets, force)
        for _ in range(min(int(system.price_in_solves / _CORRECTOR_PRICE), _MOST_CORRECTORS)):
            if direction.length > _NEARLY_WHOLE:
                break
            pull = self._pull_to_centre(direction, centring * mean)
            extra = -self._summed(self._signs * pull / self._gaps)
            dw, targets = direction.w + system.step(extra, is_rough=True), targets + pull
            corrected = self._towards(dw, targets, direction.force + extra)
            if not corrected.length > direction.length:
                break
            direction = corrected
        return direction

    def _pull_to_centre(self, direction: Direction, level: float) -> Array:
        """Gondzio's corrector: what brings the products of a longer step back near `level`."""
        aim = min(direction.length + _FURTHER, 1)
        products = (self._gaps + aim * direction.gaps) * (self._duals + aim * direction.duals)
        centred = np.clip(products, level / _CENTRAL, level * _CENTRAL)
        return np.maximum(centred - products, -level * _CENTRAL)

    def advance(self, direction: Direction, length: float) -> None:
        gaps, duals = length * direction.gaps, length * direction.duals
        # Tapia's indicator: at a bound that holds, the gap shrinks faster than the dual.
        earlier, self.guess = self.guess, self._as_guess(gaps / self._gaps < duals / self._duals)
        self.is_settled = length > _LONG_STEP and not self.guess.differences(earlier)
        before = self.mean_product
        self._gaps, self._duals = self._gaps + gaps, self._duals + duals
        if self.mean_product < _FALLING * before:
            self._raises_left = 0

    def _as_guess(self, is_resting: Mask) -> Guess:
        masks = np.zeros((2, self._box.lower.size), dtype=bool)
        count = self._lower_count
        masks[0, self._at[:count]] = is_resting[:count]
        masks[1, self._at[count:]] = is_resting[count:]
        return Guess(masks[0], masks[1] & ~masks[0])

    def _towards(self, dw: Array, targets: Array | float, force: Array) -> Direction:
        gaps = self._signs * dw[self._at]
        duals = (targets - self._duals * gaps) / self._gaps - self._duals
        fastest = -min((gaps / self._gaps).min(initial=0), (duals / self._duals).min(initial=0))
        margin = min(max(abs(fastest - 1), _LEAST_MARGIN), _MARGIN)
        return Direction(dw, gaps, duals, min((1 - margin) / max(fastest, 0.5), 1.0), force)

    def _gaps_at(self, w: Array) -> Array:
        return self._signs * (w[self._at] - self._bounds)

    def _summed(self, values: Array) -> Array:
        return summed_at(self._at, values, self._box.lower.size)


def _typical(violations: Array, values: Array) -> float:
    """The larger of the worst violation and the median size."""
    return max(float(violations.max()), float(np.median(np.abs(values))))
