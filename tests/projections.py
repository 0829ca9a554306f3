"""Projections that share no code with the package, to recompute a constrained residual."""

import numpy as np
from scipy.optimize import Bounds

import newton_minmax_ext as nm


def onto_simplex(v, total):
    descending = np.sort(v)[::-1]
    levels = (np.cumsum(descending) - total) / np.arange(1, v.size + 1)
    return np.maximum(v - levels[descending >= levels][-1], 0)


def onto(item, v):
    if isinstance(item, Bounds):
        return np.clip(v, item.lb, item.ub)
    v, part = v.copy(), slice(None) if item.indices is None else item.indices
    if isinstance(item, nm.Simplex):
        v[part] = onto_simplex(v[part], item.total)
    else:
        offset = v[part] - item.center
        v[part] = item.center + offset * item.radius / max(np.linalg.norm(offset), item.radius)
    return v


def onto_all(items, v):
    """Dykstra's algorithm."""
    corrections = np.zeros((len(items), v.size))
    for _ in range(100_000):
        before = corrections.copy()
        for item, correction in zip(items, corrections, strict=True):
            moved = onto(item, v + correction)
            correction += v - moved
            v = moved
        if np.abs(corrections - before).max() <= 1e-14 * (1 + np.abs(corrections).max()):
            return v
    raise AssertionError("the projection did not converge")


def residual(F, items, z):
    return np.linalg.norm(z - onto_all(items, z - F(z)))
