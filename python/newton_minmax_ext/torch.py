"""Saddle points and roots of PyTorch functions, under autograd and `torch.func`."""

from collections.abc import Callable
from typing import Any

from ._base import checks
from ._base.optional import require

require("torch", "torch", "newton_minmax_ext.torch")

__all__ = ["root", "saddle_point"]


def saddle_point(
    f: Callable[..., Any],
    x0: Any,
    y0: Any,
    args: tuple[Any, ...] = (),
    constraints_x: Any = None,
    constraints_y: Any = None,
    tol: float | None = None,
    *,
    max_iter: int = 10_000,
    matrix_free: bool | None = None,
    throw: bool = True,
) -> tuple[Any, Any]:
    """Solve min_x max_y f(x, y, *args), differentiably in `args` and in what f closes over.

    Args:
        f: A scalar function, convex in x and concave in y. It is given float64 tensors.
        x0: The start for x: a tensor, or tuples, lists and dicts of tensors.
        y0: The same, for y.
        args: Further arguments of f.
        constraints_x: As for `Problem`, over the leaves of x, flattened and joined in order;
            or a function of `*args` that returns the items. A `Simplex`, a `Ball` or a
            `NonlinearConstraint` may hold values that are differentiated.
        constraints_y: The same, over y.
        tol: The bound on the residual, by default that of `solve`. It is met in float64, before
            the result is rounded.
        max_iter: The most iterations to take.
        matrix_free: True uses only products with the Jacobian, and False only the dense Jacobian.
            By default its structure is looked for, as in `Problem.from_jax`.
        throw: Whether a failure raises. If not, its result is NaN, and adds nothing to a gradient.

    Returns:
        x and y, with the structure, dtypes and device of `x0` and `y0`.

    Raises:
        RuntimeError: If the solve fails, or the derivative that is asked for cannot be found.
    """
    checks.function("f", f)
    constraints = {"constraints_x": constraints_x, "constraints_y": constraints_y}
    return _solve(f, {"x0": x0, "y0": y0}, args, constraints, tol, max_iter, matrix_free, throw)


def root(
    F: Callable[..., Any],
    z0: Any,
    args: tuple[Any, ...] = (),
    tol: float | None = None,
    *,
    max_iter: int = 10_000,
    matrix_free: bool | None = None,
    constraints: Any = None,
    throw: bool = True,
) -> Any:
    """Solve F(z, *args) = 0 for a monotone F that returns a pytree like z.

    Without `constraints`, −F may be the monotone one. With them, the result is the z in the set
    with ⟨F(z), w − z⟩ ≥ 0 for every w in it. The other arguments are as for `saddle_point`.
    """
    checks.function("F", F)
    settings = tol, max_iter, matrix_free, throw
    return _solve(F, {"z0": z0}, args, {"constraints": constraints}, *settings)[0]


def _solve(*arguments: Any) -> Any:
    from ._implicit.torch.call import solve

    return solve(*arguments)
