"""Checks a player's constraints, and copies each into one of five plain forms."""

import math
import numbers
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.types import Array, Indices, Matrix
from .._linear.ownership import owned
from .sets import Ball, Simplex, is_learned, selected

_DIFFERENCES = "2-point", "3-point", "cs"
_NOT_KEPT = (
    "which is not honoured: F may be evaluated where these rows do not hold. Only bounds are "
    "always kept"
)


class Limits(NamedTuple):
    """lower ≤ z[variables] ≤ upper."""

    variables: slice
    lower: Array
    upper: Array


class Rows(NamedTuple):
    """lower ≤ matrix·z[variables] ≤ upper, with a dense or CSR matrix."""

    variables: slice
    matrix: Matrix
    lower: Array
    upper: Array


class Total(NamedTuple):
    """z[variables] ≥ 0, with the sum `total`. If `variables` is 2-D, so for each of its rows."""

    variables: Indices
    total: float | Array


class Distance(NamedTuple):
    """‖z[variables] − center‖ ≤ radius. If `variables` is 2-D, so for each of its rows."""

    variables: Indices
    center: Array
    radius: float | Array


class Nonlinear(NamedTuple):
    """lower ≤ fun(z[variables]) ≤ upper, where each limit has one entry, or one for each value.

    `jac` is a function, or SciPy's name for a kind of difference. The last two fields are SciPy's
    `finite_diff_jac_sparsity`, in CSR form, and its `finite_diff_rel_step`.
    """

    name: str
    variables: slice
    lower: Array
    upper: Array
    fun: Callable[..., Any]
    jac: Callable[..., Any] | str
    hess: Callable[..., Any] | None
    sparsity: Matrix | None
    relative_step: Array | None


Item = Limits | Rows | Total | Distance | Nonlinear


def read(name: str, given: Any, variables: slice) -> list[Item]:
    """The items of `constraints_x` or `constraints_y`, which constrain z[variables]."""
    if given is None:
        return []
    if not isinstance(given, list | tuple) or _is_pair(given) or _are_pairs(given):
        return [_item(name, given, variables)]
    return [_item(f"{name}[{i}]", item, variables) for i, item in enumerate(given)]


def _item(name: str, item: Any, variables: slice) -> Item:
    size = variables.stop - variables.start
    if size == 0:
        raise ValueError(f"{name} constrains a player who has no variables")
    if isinstance(item, Limits | Rows | Total | Distance):  # it has been read before
        return item
    if isinstance(item, Simplex | Ball) and any(map(is_learned, vars(item).values())):
        item = _with_numbers(name, item)
    if isinstance(item, Simplex):
        return Total(variables.start + selected(name, item.indices, size), item.total)
    if isinstance(item, Ball):
        chosen = variables.start + selected(name, item.indices, size)
        return Distance(chosen, _centers(f"{name}'s center", item.center, chosen), item.radius)
    if _is_scipy(item, "Bounds"):
        return Limits(variables, *_interval(name, item.lb, item.ub, size))
    if _is_scipy(item, "LinearConstraint"):
        matrix = _matrix(f"{name}.A", item.A, size)
        rows = Rows(variables, matrix, *_interval(name, item.lb, item.ub, matrix.shape[0]))
        if np.count_nonzero(item.keep_feasible):
            _warn_if_not_kept(name, rows, item.keep_feasible)
        return rows
    if _is_pair(item) or _are_pairs(item):
        pairs = [item] if _is_pair(item) else item
        if len(pairs) not in (1, size):
            raise ValueError(f"{name} has {len(pairs)} (min, max) pairs, for {size} variables")
        lower, upper = zip(*pairs, strict=True)
        return Limits(variables, *_interval(name, lower, upper, size))
    if isinstance(item, dict):
        of_rows, of_fun = ("b", "0") if item.get("type") == "eq" else ("np.inf", "np.inf")
        raise TypeError(
            f"{name} is a dict, SciPy's older form of a constraint, which is not read. If its fun "
            f"is A @ x - b, write LinearConstraint(A, b, {of_rows}); in "
            f"general it means NonlinearConstraint(fun, 0, {of_fun})"
        )
    if _is_scipy(item, "NonlinearConstraint"):
        return _nonlinear(name, item, variables)
    raise TypeError(
        f"{name} must be SciPy's Bounds, LinearConstraint or NonlinearConstraint, a Simplex, a "
        f"Ball, or a list of them; or a (min, max) pair for each variable. "
        f"Got {type(item).__name__}"
    )


def _nonlinear(name: str, item: Any, variables: slice) -> Nonlinear:
    checks.function(f"{name}.fun", item.fun)
    jac, hess = "2-point" if item.jac is None else item.jac, item.hess
    if not callable(jac):
        checks.one_of(f"{name}.jac, unless it is a function,", jac, _DIFFERENCES)
    if hess is None or _is_scipy(hess, "HessianUpdateStrategy"):
        hess = "2-point"
    if not callable(hess) or checks.is_linear_operator(hess):
        checks.one_of(f"{name}.hess, unless it is a function of (x, v),", hess, _DIFFERENCES)
        hess = None
    lower, upper = _interval(name, item.lb, item.ub, max(np.size(item.lb), np.size(item.ub)))
    if np.any(item.keep_feasible) and np.any((lower < upper) & item.keep_feasible):
        _warn(f"{name} has keep_feasible=True, {_NOT_KEPT}")
    sparsity, step = item.finite_diff_jac_sparsity, item.finite_diff_rel_step
    if checks.unmasked(f"{name}.finite_diff_jac_sparsity", sparsity) is not None:
        from scipy import sparse

        given = sparsity.tocoo() if checks.is_sparse(sparsity) else np.atleast_2d(sparsity)
        marks = sparse.coo_array(given)  # a stored zero counts
        sparsity = sparse.csr_array((np.ones(marks.nnz), (marks.row, marks.col)), marks.shape)
    if step is not None:
        step = _spread(f"{name}.finite_diff_rel_step", step, variables.stop - variables.start)
        checks.positive(f"{name}.finite_diff_rel_step", step.min())
    return Nonlinear(name, variables, lower, upper, item.fun, jac, hess, sparsity, step)


def _with_numbers(name: str, item: Simplex | Ball) -> Simplex | Ball:
    """The set, with numbers in place of the tensors that it holds."""
    try:
        fields = {key: v.tolist() if is_learned(v) else v for key, v in vars(item).items()}
    except (TypeError, RuntimeError) as error:
        raise TypeError(
            f"{name} holds a traced value, which only the functions of nm.jax and nm.torch take"
        ) from error
    return Simplex(**fields) if isinstance(item, Simplex) else Ball(**fields)


def _is_pair(item: Any) -> bool:
    """Whether it is (min, max), where None stands for no limit."""
    return _is_sequence(item) and len(item) == 2 and all(map(_is_limit, item))


def _are_pairs(item: Any) -> bool:
    return _is_sequence(item) and len(item) > 0 and all(map(_is_pair, item))


def _is_sequence(item: Any) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _is_limit(value: Any) -> bool:
    return value is None or isinstance(value, numbers.Real) or getattr(value, "shape", 0) == ()


def _warn_if_not_kept(name: str, rows: Rows, keep_feasible: Any) -> None:
    """As in SciPy, it means nothing for an equality. A row with one entry is kept, as a bound."""
    is_inequality = (rows.lower < rows.upper) & (np.isfinite(rows.lower) | np.isfinite(rows.upper))
    if (is_inequality & keep_feasible & (np.ravel((rows.matrix != 0).sum(axis=1)) > 1)).any():
        _warn(
            f"{name} has keep_feasible=True, {_NOT_KEPT}. If F is undefined beyond a row, add a "
            "variable s with the equality A @ x - s = 0, bound s, and write F in terms of s"
        )


def _warn(message: str) -> None:
    """The warning points at the first caller outside this package."""
    level, frame, package = 1, sys._getframe(), __name__.partition(".")[0]
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def _is_scipy(item: Any, kind: str) -> bool:
    module = sys.modules.get("scipy.optimize")
    return module is not None and isinstance(item, getattr(module, kind))


def _spread(name: str, value: Any, size: int) -> Array:
    array = checks.real_array(name, value)
    if array.shape[1:] == (1,):  # a column
        array = array[:, 0]
    if array.ndim > 1 or array.size not in (1, size):
        raise ValueError(f"{name} must be a number or have length {size}, got shape {array.shape}")
    return np.full(size, array)


def _centers(name: str, center: Any, variables: Indices) -> Array:
    """An entry for each entry of `variables`."""
    if variables.ndim == 1:
        return _spread(name, center, variables.size)
    try:
        return np.full(variables.shape, center, dtype=np.float64)
    except ValueError:
        raise ValueError(
            f"{name} must be a number, or have shape {variables.shape[1:]} or {variables.shape}, "
            f"got shape {np.shape(center)}"
        ) from None


def _without_none(limits: Any, infinity: float) -> Any:
    array = np.asarray(limits)
    if array.dtype != object:
        return array
    return np.reshape([infinity if v is None else v for v in array.flat], array.shape)


def _interval(name: str, lb: Any, ub: Any, size: int) -> tuple[Array, Array]:
    lower = _spread(f"{name}.lb", _without_none(checks.unmasked(f"{name}.lb", lb), -math.inf), size)
    upper = _spread(f"{name}.ub", _without_none(checks.unmasked(f"{name}.ub", ub), math.inf), size)
    is_sound = (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
    if not is_sound.all():
        i = int(np.argmin(is_sound))
        raise ValueError(
            f"{name} must have lb <= ub, with no NaN and a number between them, "
            f"but lb[{i}] is {lower[i]} and ub[{i}] is {upper[i]}"
            + (". Write no limit as -inf or inf" if np.isnan(lower[i] + upper[i]) else "")
        )
    return lower, upper


def _matrix(name: str, A: Any, size: int) -> Matrix:
    """A copy, dense or CSR as it came. The core sums repeated entries, and drops the zeros."""
    A, is_sparse = checks.real_matrix(name, A), checks.is_sparse(A)
    if A.ndim != 2 or A.shape[1] != size:
        raise ValueError(f"{name} must have {size} columns, got shape {A.shape}")
    matrix = owned(A.tocsr().astype(np.float64, copy=False) if is_sparse else A)
    if not np.isfinite(matrix.data if is_sparse else matrix).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return matrix
