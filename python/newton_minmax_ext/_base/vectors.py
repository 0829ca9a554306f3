"""Vector reductions that neither overflow nor wake a BLAS thread pool."""

import math

import numpy as np

from .types import Array, Indices

# OpenBLAS runs a longer dot product on its pool, whose threads then spin against ours.
_LONGEST_BLAS_DOT = 10_000


def dot(a: Array, b: Array) -> float:
    return float(a.dot(b) if a.size <= _LONGEST_BLAS_DOT else np.einsum("i,i", a, b))


def norm(v: Array) -> float:
    """The 2-norm, right even where the squares leave the range of float64."""
    # vdot and einsum, unlike dot, do not warn of overflow.
    squares = float(np.vdot(v, v) if v.size <= _LONGEST_BLAS_DOT else np.einsum("i,i", v, v))
    if 1e-280 < squares < math.inf:
        return math.sqrt(squares)
    largest = float(np.max(np.abs(v), initial=0.0))
    if not 0 < largest < math.inf:
        return largest
    scaled = v / largest
    return largest * math.sqrt(dot(scaled, scaled))


def summed_at(places: Indices, values: Array, size: int) -> Array:
    """A vector of `size` sums, with each value added at its place."""
    return np.bincount(places, values, size).astype(np.float64, copy=False)


def irregular(size: int) -> Array:
    """A fixed vector with entries of both signs and of magnitude 0.5 to 1."""
    draw = np.random.default_rng(0).uniform(-0.5, 0.5, size)
    return draw + np.copysign(0.5, draw)
