"""Bounds on each unknown. Every constrained problem is reduced to one over a box."""

import functools
import math

import numpy as np

from .._base.types import Array, Mask

# Modelling tools write this for infinity. Such a bound is kept to, but gets no barrier.
HUGE = 1e20
# How far from a bound, relative to its size, an unknown is clear of a singularity there.
PLAIN_MARGIN = 1e-2


class Box:
    """The w with lower ≤ w ≤ upper."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper

    @functools.cached_property
    def is_fixed(self) -> Mask:
        return self.lower == self.upper

    def clip(self, w: Array) -> Array:
        return np.minimum(np.maximum(w, self.lower), self.upper)

    def residual(self, w: Array, force: Array) -> Array:
        """w − clip(w − force), in a form that a large w cannot round to 0."""
        return np.minimum(np.maximum(force, w - self.upper), w - self.lower)

    def unresisted(self, w: Array, force: Array) -> Array:
        """The shortest vector in force + N(w), where N is the normal cone."""
        force = np.where(w <= self.lower, np.minimum(force, 0), force)
        return np.where(w >= self.upper, np.maximum(force, 0), force)

    def room(self, w: Array) -> Array:
        """The distance from each unknown to its nearer bound."""
        return np.minimum(w - self.lower, self.upper - w)

    def touches(self, w: Array) -> bool:
        return bool(((self.room(w) <= 0) & ~self.is_fixed).any())

    def inside(self, w: Array, margin: Array | float) -> Array:
        """w, moved to at least `margin` from each bound, or to the middle if that is nearer."""
        margin = np.minimum(margin, self.upper / 2 - self.lower / 2)
        return self.clip(np.minimum(np.maximum(w, self.lower + margin), self.upper - margin))

    def off_the_bounds(self, w: Array, fraction: float) -> Array:
        """w, with each unknown that is on a bound moved inward by `fraction` of its size."""
        return self.inside(w, np.where(self.room(w) > 0, 0, fraction * np.maximum(np.abs(w), 1)))

    @staticmethod
    def whole_space(size: int) -> "Box":
        return Box(np.full(size, -math.inf), np.full(size, math.inf))


def is_infinite(error: Exception, box: Box | None, z: Array) -> bool:
    """Whether an error at z is how the math module says so: an overflow, or log 0 on a bound."""
    return isinstance(error, OverflowError) or (box is not None and box.touches(z))
