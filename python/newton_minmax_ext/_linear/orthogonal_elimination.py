"""Elimination by a QR factorisation, for when the Gram matrix has lost the small singular values.

Scale the inner unknowns y so that their pivots are 1, and let QR be the transposed couplings. Only
t = Qᵀy reaches the other unknowns x, so [[A, ±Rᵀ], [±R, I]](x, t) = (b_outer, Qᵀb_inner). That has
twice the order of the Schur complement, but its condition number is not squared.
"""

import numpy as np

from .._base import checks
from .._base.matrices import times
from .._base.types import Array, Operator
from .elimination import Elimination

# Q is dense. It may have this many times the entries that the Gram form already holds.
_MOST_GROWTH = 10


def is_affordable(elimination: Elimination) -> bool:
    order = elimination.rest.size
    held = order**2 + sum(part.matrix.size for part in elimination.couplings)
    is_thin = order * elimination.pivots.size <= _MOST_GROWTH * held
    return is_thin and 2 * order <= checks.MAX_DENSE_DIM


def factor(
    elimination: Elimination, scale: Array, added: Array, least_pivot: float
) -> Operator | None:
    """As `Elimination.factor`."""
    from scipy.linalg import lapack, qr

    inner, parts, order = elimination.inner, elimination.couplings, elimination.rest.size
    outer_scale = np.delete(scale, inner)
    unit = np.maximum(scale[inner] ** 2 * elimination.pivots + added[inner], least_pivot) ** -0.5
    matrices = [part.matrix if part.is_dense else part.matrix.toarray() for part in parts]
    stacked = np.vstack(matrices, dtype=np.float64)
    stacked *= scale[inner] * unit
    Q, R = qr(stacked.T, overwrite_a=True, mode="economic", check_finite=False)

    reduced = np.eye(order + len(R), order="F")
    reduced[:order, :order] = outer_scale[:, None] * elimination.rest.dense() * outer_scale
    np.einsum("ii->i", reduced)[:order] += np.delete(added, inner)
    ends = np.cumsum([part.matrix.shape[0] for part in parts])
    for part, columns in zip(parts, np.split(R, ends[:-1], axis=1), strict=True):
        scaled = columns * outer_scale[part.rows]
        reduced[part.rows, order:] += part.factor * scaled.T
        reduced[order:, part.rows] += part.mirror * scaled
    # Not a DenseModel, which may choose float32 factors.
    lu, swaps, zero_pivot = lapack.dgetrf(reduced, overwrite_a=True)
    if zero_pivot or not np.isfinite(lu).all():
        return None

    def solve(b: Array) -> Array:
        inside = unit * b[inner]
        along = times(Q.T, inside)
        found, _ = lapack.dgetrs(lu, swaps, np.append(np.delete(b, inner), along))
        inside += times(Q, found[order:] - along)
        return np.concatenate([found[: inner.start], unit * inside, found[inner.start : order]])

    return solve
