"""`solve`, called as `scipy.optimize.root` is."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.result import State, Status
from .._base.types import Array, Matrix
from ..methods._contract import Method
from .orientation import solve_either_sign

_MAX_ITER = 10_000
_OPTIONS = ("col_deriv", "disp", "fatol", "maxiter")
# MINPACK's codes, which SciPy's default method reports: converged, out of work, no progress.
_CODES, _NO_PROGRESS = {Status.SOLVED: 1, Status.ITERATION_LIMIT: 2}, 5


def root(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    jac: Callable[..., Matrix] | bool | None = None,
    tol: float | None = None,
    callback: Callable[[Array, Array], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    method: Method | None = None,
) -> Any:
    """Find x with ‖fun(x, *args)‖₂ ≤ tol. Convergence is assured if ±`fun` is monotone.

    Args:
        fun: It is given an array with the shape of `x0`, and returns as many numbers.
        x0: The start: a number, or an array of any shape.
        args: Further arguments of `fun` and `jac`.
        jac: A function that gives the Jacobian of the flattened `fun`: dense, sparse or a
            `LinearOperator`. True means that `fun` returns its value and its Jacobian.
            Without it, finite differences are used.
        tol: The bound on the residual that counts as success. By default it is that of `solve`.
        callback: Called as `callback(x, f)` after each iteration.
        options: Any of SciPy's `maxiter`, `fatol` (in place of `tol`), `disp` and `col_deriv`.
        method: As for `solve`. SciPy's methods are not available.

    Returns:
        An `OptimizeResult` with `x` and `fun` in the shape of `x0`, `success`, `message`, `nit`,
        `nfev`, `njev`, `method` and `status`: 1 if solved, 2 at `maxiter`, and otherwise 5.
    """
    from scipy.optimize import OptimizeResult

    options = dict(options or {})
    _check_choices(jac, method, options)
    checks.function("fun", fun)
    checks.function("callback", callback, optional=True)
    start = checks.real_array("x0", x0)
    checks.finite("x0", start)
    if start.size == 0:
        raise ValueError("x0 has no entries")
    args = args if isinstance(args, tuple) else (args,)
    flat = _Flat(fun, jac, args, np.shape(x0), bool(options.get("col_deriv")))

    def report(state: State) -> None:
        assert callback is not None
        value = flat.value(state.z).copy()
        callback(state.z.reshape(flat.shape), value.reshape(flat.shape))

    result = solve_either_sign(
        flat.value,
        flat.jacobian if jac else None,
        start.ravel(),
        _MAX_ITER if options.get("maxiter") is None else options["maxiter"],
        None if callback is None else report,
        method=method,
        tol=tol if options.get("fatol") is None else options["fatol"],
        progress=bool(options.get("disp")),
    )
    return OptimizeResult(
        x=result.z.reshape(flat.shape),
        fun=flat.value(result.z).reshape(flat.shape),
        success=result.success,
        status=_CODES.get(result.status, _NO_PROGRESS),
        message=result.message,
        method="Adaptive" if method is None else type(method).__name__,
        nit=result.nit,
        nfev=flat.calls,
        njev=result.njev,
    )


def _check_choices(jac: Any, method: Any, options: Mapping[str, Any]) -> None:
    for name in (method, jac):  # SciPy's fourth argument is the method
        if isinstance(name, str):
            raise ValueError(
                f"{name!r} is not available: leave SciPy's method out. This root has its own, and "
                "its fourth argument is jac"
            )
    if not (jac is None or callable(jac) or isinstance(jac, int | np.bool_)):
        raise TypeError(f"jac must be a function, True, False or None, got {type(jac).__name__}")
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise ValueError(
            f"the options {unknown} cannot be honoured. Those that can are {', '.join(_OPTIONS)}; "
            "tol bounds the residual"
        )


class _Flat:
    """`fun` and its Jacobian on flat vectors. The last call is kept, as it may have given both."""

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        args: tuple[Any, ...],
        shape: tuple[int, ...],
        is_transposed: bool,
    ) -> None:
        self.shape, self.calls = shape, 0
        self._fun, self._jac, self._args, self._is_transposed = fun, jac, args, is_transposed
        self._last: tuple[bytes, Array, Matrix] = b"", np.empty(0), None

    def value(self, z: Array) -> Array:
        if (key := z.tobytes()) != self._last[0]:
            self.calls += 1
            value, jacobian = self._fun(z.reshape(self.shape).copy(), *self._args), None
            if self._jac and not callable(self._jac):
                if not isinstance(value, tuple | list) or len(value) != 2:
                    raise TypeError("with jac=True, fun must return its value and its Jacobian")
                value, jacobian = value
            flat = checks.real_array("fun's value", value).flatten()
            if flat.size != z.size:
                raise ValueError(f"fun must return {z.size} numbers, as x0 has, got {flat.size}")
            self._last = key, flat, jacobian
        return self._last[1]

    def jacobian(self, z: Array) -> Matrix:
        if callable(self._jac):
            J = self._jac(z.reshape(self.shape), *self._args)
        else:
            self.value(z)
            J = self._last[2]
        if not (checks.is_sparse(J) or checks.is_linear_operator(J)):
            J = checks.real_array("the Jacobian", J)
            if J.shape == 2 * self.shape or J.size == z.size == 1:
                J = J.reshape(z.size, z.size)
        return J.T if self._is_transposed else J
