"""The LIBSVM parser and the sums over rows, from cpp/data."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .types import Array

# indptr, indices, values and the number of columns.
_Csr: TypeAlias = tuple[NDArray[Any], NDArray[Any], Array, int]

def sparse_moments(
    rows: Array | _Csr,
    positive: NDArray[np.bool_],
    coefficients: Array,
    sums: Array,
    squares: Array,
    gram: Array | None,
    /,
) -> None:
    """Fill `sums`, `squares` and `gram`, which must start at zero, from the nonzero entries."""

def weigh_rows(
    rows: Array | _Csr,
    positive: NDArray[np.bool_],
    coefficients: Array,
    sums: Array,
    squares: Array,
    weighted: Array,
    /,
) -> None:
    """Add to `sums` and `squares`, and write diag(√coefficients)·rows to `weighted`."""

def gram_product(rows: _Csr, coefficients: Array, vector: Array, /) -> Array:
    """Xᵀ diag(coefficients) X vector."""

def parse_libsvm(
    pieces: Iterable[bytes],
    max_index: int,
    longest_line: int,
    make_error: Callable[[str, int, bytes], Exception],
    /,
) -> tuple[
    NDArray[np.int64],
    NDArray[np.int32],
    Array,
    NDArray[np.int32],
    list[bytes],
    NDArray[np.int64],
    int,
]:
    """The fields of `LibsvmRows` in libsvm.hpp, or raise `make_error(cause, line, token)`."""
