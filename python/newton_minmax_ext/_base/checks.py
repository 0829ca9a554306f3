"""Argument checks. Each error names the argument, what it was and what it must be."""

import math
import numbers
import operator
import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from .scope import current_scope
from .types import Array, Matrix
from .vectors import norm

# One float64 matrix of this order takes 6.7 GiB, and a solve needs two or three.
MAX_DENSE_DIM = 30_000
_FLOAT64 = np.dtype(np.float64)


def real_number(name: str, value: Any) -> float:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = unmasked(name, value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    number = real_number(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {number!r}")
    return number


def rho(value: Any) -> float:
    number = positive("rho", value)
    if number > 1e307:  # 6ρ must be finite too
        raise ValueError(f"rho must be at most 1e307, got {number!r}")
    return number


def optional_positive(name: str, value: Any) -> float | None:
    return None if value is None else positive(name, value)


def non_negative(name: str, value: Any) -> float:
    number = real_number(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and at least 0, got {number!r}")
    return number


def fraction(name: str, value: Any) -> float:
    number = real_number(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {number!r}")
    return number


def integer(name: str, value: Any, minimum: int) -> int:
    if type(value) is int and value >= minimum:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def function(name: str, value: Any, *, optional: bool = False) -> None:
    if not (callable(value) or (optional and value is None)):
        expected = "callable or None" if optional else "callable"
        raise TypeError(f"{name} must be {expected}, got {type(value).__name__}")


def real_dtype(name: str, dtype: Any) -> None:
    if np.dtype(dtype).kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, got dtype {dtype}")


def unmasked(name: str, value: Any) -> Any:
    """`value` itself. NumPy's conversions drop a mask, and so would read what it hides."""
    for part in value if isinstance(value, (list, tuple)) else (value,):
        is_subclass = type(part) is not np.ndarray and isinstance(part, np.ndarray)
        if is_subclass and isinstance(part, np.ma.MaskedArray) and part.mask.any():
            raise ValueError(f"{name} must have no masked entries")
    return value


def announce(function: str) -> None:
    """Precedes each call of a user's function, whose first call in a solve is at the start."""
    if scope := current_scope():
        scope.is_at_trial_point, scope.cache[function] = function in scope.cache, None


def _numeric_array(name: str, value: Any) -> Any:
    if unmasked(name, value) is None:
        raise TypeError(f"{name} must be an array of real numbers, got None")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if array.dtype == object:
        array = _unboxed(name, value, array)
    if array.dtype.kind == "c" and (scope := current_scope()) and scope.is_at_trial_point:
        # Python's floats say NaN by turning complex, as (-1.0) ** 0.5 does.
        array = np.where((array.imag == 0) & array.imag.any(), array.real, np.nan)
    real_dtype(name, array.dtype)
    return array


def _unboxed(name: str, value: Any, array: Any) -> Any:
    """Objects that are all numbers, as from a data frame of mixed or nullable columns."""
    if hasattr(value, "isna") and np.asarray(value.isna()).any():
        index = ", ".join(map(str, np.argwhere(np.asarray(value.isna()))[0]))
        raise ValueError(f"{name} must have no missing values, but {name}[{index}] is missing")
    is_numeric = all(
        issubclass(kind, numbers.Real | np.bool_) for kind in set(map(type, array.flat))
    )
    return array.astype(np.float64) if is_numeric else array


def real_array(name: str, value: Any) -> Array:
    """`value` as float64, copied only if it must be converted."""
    if type(value) is np.ndarray and value.dtype is _FLOAT64:
        return value
    return _numeric_array(name, value).astype(np.float64, copy=False)


def not_finite_message(name: str, array: Array) -> str:
    index = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
    return f"{name} must be finite, but {name}[{', '.join(map(str, index))}] is {array[index]}"


def finite(name: str, array: Array) -> None:
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise ValueError(not_finite_message(name, array))


def vector(name: str, value: Any, size: int | None = None) -> Array:
    """`value` as a contiguous float64 vector. A scalar counts as a vector of length 1."""
    is_plain = type(value) is np.ndarray and value.dtype is _FLOAT64 and value.flags.carray
    if is_plain and value.shape == (size,):
        return value
    array = np.atleast_1d(_numeric_array(name, value))
    if size is not None and array.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), got {array.shape}")
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty vector, got shape {array.shape}")
    return np.require(array, np.float64, ["C", "A"])


def finite_vector(name: str, value: Any, size: int | None = None) -> Array:
    array = vector(name, value, size)
    if not norm(array) < math.inf:
        finite(name, array)
    return array


def dense_dimension(name: str, dim: int, remedy: str) -> None:
    """Refuse a dense matrix past the limit, before it is allocated."""
    if dim > MAX_DENSE_DIM:
        raise ValueError(
            f"{name} would be a dense {dim:,} x {dim:,} matrix of {8 * dim**2 / 2**30:,.1f} GiB, "
            f"past the limit of {MAX_DENSE_DIM:,} x {MAX_DENSE_DIM:,}; {remedy}"
        )


# A value cannot be of a class whose module is not loaded, so these two tests import nothing.
def is_sparse(value: Any) -> bool:
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(value))


def is_linear_operator(value: Any) -> bool:
    module = sys.modules.get("scipy.sparse.linalg")
    return module is not None and isinstance(value, module.LinearOperator)


def sparse_indices(name: str, matrix: Matrix) -> None:
    """SciPy follows a sparse matrix's indices unchecked, so one out of range would crash."""
    if matrix.ndim != 2 or matrix.format not in ("csr", "csc", "bsr", "coo"):
        return
    height, width = map(operator.floordiv, matrix.shape, getattr(matrix, "blocksize", (1, 1)))
    if matrix.format == "coo":
        bounded = [(matrix.row, height), (matrix.col, width)]
        is_sound = len(matrix.row) == len(matrix.col) == len(matrix.data)
    else:
        lines, length = (width, height) if matrix.format == "csc" else (height, width)
        starts = matrix.indptr
        is_sound = (
            starts.shape == (lines + 1,)
            and starts[0] == 0
            and starts[-1] <= min(len(matrix.indices), len(matrix.data))
            and not np.count_nonzero(starts[:-1] > starts[1:])
        )
        bounded = [(matrix.indices[: starts[-1]], length)] if is_sound else []
    invalid = f"{name} is not a valid {matrix.format.upper()} matrix"
    if not is_sound:
        raise ValueError(f"{invalid}: its indptr or its arrays' lengths are out of order or range")
    for indices, bound in bounded:
        if indices.size and not 0 <= indices[indices.argmin()] <= indices[indices.argmax()] < bound:
            raise ValueError(f"{invalid}: an index is out of range for shape {matrix.shape}")


def real_matrix(name: str, value: Any) -> Matrix:
    """A sparse matrix as it is, and anything else as float64."""
    if type(value) is np.ndarray or not is_sparse(value):
        return real_array(name, value)
    real_dtype(name, value.dtype)
    sparse_indices(name, value)
    return value


def square_matrix(name: str, value: Any, size: int | None = None) -> Matrix:
    """A sparse matrix or LinearOperator as it is; anything else as contiguous float64."""
    is_plain = type(value) is np.ndarray and value.dtype is _FLOAT64 and value.flags.carray
    if is_plain and value.shape == (size, size) and len(value) <= MAX_DENSE_DIM:
        return value
    is_dense = not (is_sparse(value) or is_linear_operator(value))
    if is_dense:
        value = _numeric_array(name, value)
        if value.size == 1 and value.ndim < 2:
            value = value.reshape(1, 1)
    elif value.dtype is not None:
        real_dtype(name, value.dtype)
    shape = tuple(value.shape)
    if size is not None and shape != (size, size):
        raise ValueError(f"{name} must have shape ({size}, {size}), got {shape}")
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"{name} must be a non-empty square matrix, got shape {shape}")
    if is_sparse(value):
        sparse_indices(name, value)
    if not is_dense:
        return value
    dense_dimension(name, shape[0], "pass a sparse matrix or a LinearOperator")
    return np.require(value, np.float64, ["F" if value.flags.f_contiguous else "C", "A"])
