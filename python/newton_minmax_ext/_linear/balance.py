"""Weights for the rows of a matrix that make the sizes of its entries symmetric."""

import numpy as np

from .._base.types import Array, Matrix
from .blocks import Block, BlockMatrix, LowRank
from .choice import structured_model

# Products give all entries up to this order. Above it, a few random ones give the rows' sizes.
_LARGEST_FROM_PRODUCTS, _PROBES = 2000, 16
# The least squares are singular, so get this relative shift. They are solved to this accuracy.
_SHIFT, _RTOL = 1e-12, 1e-10
# Differences may be wrong by this share of a row.
_NOISE = 1e-4


def balancing_weights(J: Matrix, may_negate: bool = False) -> Array | None:
    """The r with rᵢ|Jᵢⱼ| ≈ rⱼ|Jⱼᵢ|, or None if some Jᵢᵢ < 0, which no weights can mend.

    It is the least-squares solution in the logarithms that is nearest to giving each row the size
    1, so r∘J does not depend on the rows' units. A term of low rank is left out. If
    `may_negate`, a J whose diagonal is negative gets r < 0.
    """
    from scipy import sparse

    n, rng = (J := BlockMatrix.of(J)).size, np.random.default_rng(0)
    if J.is_opaque:
        probes = np.eye(n) if n <= _LARGEST_FROM_PRODUCTS else rng.standard_normal((_PROBES, n))
    entries = sparse.csr_array(np.transpose([*map(J.times, probes)])) if J.is_opaque else J.sparse()
    entries.data[~np.isfinite(entries.data)] = 0
    sizes = abs(entries)
    r = 1 / np.where((sums := sizes.sum(axis=1)) > 0, sums, 1)
    if sizes.shape[1] < n:
        return r
    sign = -1 if may_negate and r @ entries.diagonal() < 0 else 1
    if (sign * r * entries.diagonal()).min() < -_NOISE and not J.low_rank:
        return None
    pairs = (sizes > 0).multiply(sizes.T > 0).astype(float)
    logs = with_rows_scaled(sizes, r).multiply(pairs)
    logs.data = np.log(logs.data)
    excess, degrees = logs.sum(axis=1) - logs.sum(axis=0), pairs.sum(axis=1)
    laplacian = structured_model(sparse.diags_array(degrees + 0.0).tocsr() - pairs, None, None)
    step = laplacian.shifted_step(excess, _SHIFT * (1 + degrees.max()), rtol=_RTOL)
    return sign * r * np.exp(step.dz)


def with_rows_scaled(J: Matrix, r: Array) -> Matrix:
    """diag(r)·J."""
    if isinstance(J, np.ndarray):
        return r[:, None] * J
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator

    if (blocks := BlockMatrix.of(J)).is_opaque:
        return LinearOperator((r.size, r.size), lambda v: r * blocks.times(v), dtype=float)
    scaled, low = sparse.diags_array(r).tocsr() @ blocks.sparse(), blocks.low_rank
    if low is None:
        return scaled
    return BlockMatrix(r.size, [Block(scaled)], LowRank(r[:, None] * low.left, low.right))
