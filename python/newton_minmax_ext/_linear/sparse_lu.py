"""SuperLU with partial pivoting, for matrices on which the core's factors are too inaccurate."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._base.native import FACTOR_BYTES, core
from .._base.scope import seconds_left
from .._base.types import Array, Indices

# SuperLU takes about this many times the time of the core's factors, and this many bytes for each
# entry of their L.
_SLOWDOWN, _BYTES = 50, 100


def may_pivot(entries: float, seconds: float) -> bool:
    """Whether SuperLU, which cannot be interrupted, should fit in the memory and the time left."""
    return _BYTES * entries <= FACTOR_BYTES and _SLOWDOWN * seconds <= seconds_left()


def with_pivots(
    data: Array, columns: Indices, starts: Indices, shift: float
) -> tuple[Any, ...] | None:
    """The factors of a CSR matrix plus shift·I, or None if it is singular or they do not fit.

    They are L, U, the scales of the rows, and the places of the rows and of the columns.
    """
    from scipy.sparse.linalg import splu

    size = starts.size - 1
    shifted = sparse.csr_array((data, columns, starts), shape=(size, size))
    shifted.setdiag(shifted.diagonal() + shift)
    # A dense row would fill every row after it, so it is scaled out of the choice of pivots.
    row_scales = np.where(np.diff(shifted.indptr) > max(50, 10 * math.sqrt(size)), 2.0**-40, 1.0)
    shifted = shifted.tocsc()
    shifted.eliminate_zeros()
    shifted.data *= row_scales[shifted.indices]
    # Exit and fork drop the storage of other threads. If SuperLU has memory in it, SciPy then
    # leaves a stray TypeError in the thread that remains. This reference keeps it from being freed.
    _storage = core.thread_storage()
    try:
        factors = splu(shifted, "COLAMD")
    except MemoryError:
        return None
    except RuntimeError as error:
        if "singular" in str(error):
            return None
        raise
    # SciPy frees SuperLU's memory only on the thread that took it, so the factors are copied out.
    return factors.L, factors.U, row_scales, factors.perm_r.copy(), factors.perm_c.copy()
