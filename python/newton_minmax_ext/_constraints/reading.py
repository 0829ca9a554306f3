"""Checks a player's constraints, and copies each into one of four plain forms."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.types import Array, Indices, Matrix
from .sets import Ball, Simplex, selected


class Limits(NamedTuple):
    """lower ≤ z[variables] ≤ upper."""

    variables: slice
    lower: Array
    upper: Array


class Rows(NamedTuple):
    """lower ≤ matrix·z[variables] ≤ upper, with the matrix in canonical CSR form."""

    variables: slice
    matrix: Matrix
    lower: Array
    upper: Array


class Total(NamedTuple):
    """z[variables] ≥ 0, with the sum `total`."""

    variables: Indices
    total: float


class Distance(NamedTuple):
    """‖z[variables] − center‖ ≤ radius."""

    variables: Indices
    center: Array
    radius: float


Item = Limits | Rows | Total | Distance


def read(name: str, given: Any, variables: slice) -> list[Item]:
    """The items of `constraints_x` or `constraints_y`, which constrain z[variables]."""
    if given is None:
        return []
    if not isinstance(given, list | tuple):
        return [_item(name, given, variables)]
    return [_item(f"{name}[{i}]", item, variables) for i, item in enumerate(given)]


def _item(name: str, item: Any, variables: slice) -> Item:
    size = variables.stop - variables.start
    if size == 0:
        raise ValueError(f"{name} constrains a player who has no variables")
    if isinstance(item, Simplex):
        return Total(variables.start + selected(name, item.indices, size), item.total)
    if isinstance(item, Ball):
        chosen = variables.start + selected(name, item.indices, size)
        return Distance(chosen, _spread(f"{name}'s center", item.center, chosen.size), item.radius)
    if _is_scipy(item, "Bounds"):
        return Limits(variables, *_interval(name, item, size))
    if _is_scipy(item, "LinearConstraint"):
        matrix = _matrix(f"{name}.A", item.A, size)
        return Rows(variables, matrix, *_interval(name, item, matrix.shape[0]))
    if _is_scipy(item, "NonlinearConstraint"):
        raise TypeError(
            f"{name} is a NonlinearConstraint, which is not supported. State a convex g(x) <= 0 by "
            "a Lagrangian: add y @ g(x) to f, with constraints_y=Bounds(0, inf) for y >= 0"
        )
    raise TypeError(
        f"{name} must be SciPy's Bounds or LinearConstraint, a Simplex, a Ball, or a list of them, "
        f"got {type(item).__name__}"
    )


def _is_scipy(item: Any, kind: str) -> bool:
    module = sys.modules.get("scipy.optimize")
    return module is not None and isinstance(item, getattr(module, kind))


def _spread(name: str, value: Any, size: int) -> Array:
    array = checks.real_array(name, value)
    if array.ndim > 1 or array.size not in (1, size):
        raise ValueError(f"{name} must be a number or have length {size}, got shape {array.shape}")
    return np.full(size, array)


def _interval(name: str, item: Any, size: int) -> tuple[Array, Array]:
    lower, upper = _spread(f"{name}.lb", item.lb, size), _spread(f"{name}.ub", item.ub, size)
    is_sound = (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
    if not is_sound.all():
        i = int(np.argmin(is_sound))
        raise ValueError(
            f"{name} must have lb <= ub, with no NaN and a number between them, "
            f"but lb[{i}] is {lower[i]} and ub[{i}] is {upper[i]}"
        )
    return lower, upper


def _matrix(name: str, A: Any, size: int) -> Matrix:
    from scipy import sparse

    if checks.is_sparse(A):
        checks.real_dtype(name, A.dtype)
        checks.sparse_indices(name, A)
    else:
        A = checks.real_array(name, A)
    if A.ndim != 2 or A.shape[1] != size:
        raise ValueError(f"{name} must have {size} columns, got shape {A.shape}")
    matrix = sparse.csr_array(A, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return matrix
