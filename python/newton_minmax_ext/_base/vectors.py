"""Vector helpers. The core's reductions neither overflow nor wake a BLAS thread pool."""

import functools

import numpy as np

from .native import core
from .types import Array

norm, distance, dot = core.norm, core.distance, core.dot


@functools.lru_cache(maxsize=2)
def irregular(size: int) -> Array:
    """A fixed, read-only test vector with entries of both signs and of magnitude 0.5 to 1."""
    draw = np.random.default_rng(0).uniform(-0.5, 0.5, size)
    draw += np.copysign(0.5, draw)
    draw.flags.writeable = False
    return draw
