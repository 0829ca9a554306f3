"""Checks the arrays of a finite sum, and splits them into blocks of rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.types import Matrix
from .partitions import Partitions, is_dask


def partition(arrays: Mapping[str, Any]) -> tuple[Partitions, list[int]]:
    """Split named arrays by rows into a tuple for each block, and give the blocks' sizes."""
    checked = {name: row_array(name, array) for name, array in arrays.items()}
    (first, rows), *others = ((name, array.shape[0]) for name, array in checked.items())
    if rows == 0:
        raise ValueError(f"{first} must have at least one row")
    for name, count in others:
        if count != rows:
            raise ValueError(f"{name} must have {rows} rows, as {first} has, got {count}")
    if not any(map(is_dask, checked.values())):
        return Partitions([tuple(checked.values())]), [rows]
    from .dask_partitions import split_rows

    return split_rows(list(checked.values()))


def row_array(name: str, value: Any) -> Matrix:
    """`value` as something whose rows can be indexed: an array, a CSR matrix or a Dask array."""
    if checks.is_sparse(checks.unmasked(name, value)):
        checks.sparse_indices(name, value)
        return value.tocsr()
    if is_dask(value):
        if np.isnan(value.shape).any():
            raise ValueError(f"{name} has unknown chunk sizes: call {name}.compute_chunk_sizes()")
    else:
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} must be a rectangular array: {error}") from None
    if value.ndim == 0:
        raise ValueError(f"{name} must be an array with one row for each term, got {value!r}")
    return value


def named_arrays(name: str, data: Any) -> dict[str, Any]:
    """A tuple of arrays, or a single one, by the names that errors should give them."""
    if isinstance(data, tuple):
        return {f"{name}[{i}]": array for i, array in enumerate(data)}
    return {name: data}
