"""F and DF from f(x, y) by automatic differentiation, in float64."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import checks
from .._base.optional import require
from .._base.types import Array, Matrix, Operator
from .gradients import Functions

_LARGEST_DEFAULT_DENSE = 2000
# Columns of a PyTorch Jacobian made at once, which bounds the memory of the batched graph.
_TORCH_BATCH = 256


def with_jax(f: Callable[[Any, Any], Any], m: int, n: int, matrix_free: bool | None) -> Functions:
    jax = require("jax", "jax", "Problem.from_jax")
    use_products = _wants_products(f, m, n, matrix_free)
    enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64

    def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
        jitted = jax.jit(function)

        def call(*arrays: Array) -> Array:
            with enable_x64(True):  # local, so the user's own JAX setting stands
                return np.asarray(jitted(*arrays))

        return call

    def objective(z: Any) -> Any:
        return f(z[:m], z[m:])

    def operator(z: Any) -> Any:
        gradient = jax.grad(objective)(z)
        return jax.numpy.concatenate([gradient[:m], -gradient[m:]])

    product = compiled(lambda z, v: jax.jvp(operator, (z,), (v,))[1])

    def products_at(z: Array) -> Matrix:
        return _linear_operator(lambda v: product(z, v), m + n)

    jacobian = products_at if use_products else compiled(jax.jacfwd(operator))
    return _by_continuity(compiled(operator), jacobian, compiled(objective))


def with_torch(f: Callable[[Any, Any], Any], m: int, n: int, matrix_free: bool | None) -> Functions:
    torch = require("torch", "torch", "Problem.from_torch")
    use_products = _wants_products(f, m, n, matrix_free)

    def objective(z: Any) -> Any:
        return f(z[:m], z[m:])

    gradient = torch.func.grad(objective)

    def signed(rows: Any) -> Array:
        array = np.array(rows.detach().numpy())
        array[m:] *= -1
        return array

    def products_at(z: Array) -> Matrix:
        # The Hessian is symmetric, so one recorded reverse pass gives every product with it.
        _, hessian_times = torch.func.vjp(gradient, torch.from_numpy(z))
        return _linear_operator(lambda v: signed(hessian_times(torch.tensor(v))[0]), m + n)

    def matrix_at(z: Array) -> Matrix:
        return signed(torch.func.jacrev(gradient, chunk_size=_TORCH_BATCH)(torch.from_numpy(z)))

    return _by_continuity(
        lambda z: signed(gradient(torch.from_numpy(z))),
        products_at if use_products else matrix_at,
        lambda z: objective(torch.from_numpy(z)).item(),
    )


def _by_continuity(
    operator: Operator, jacobian: Callable[[Array], Matrix], objective: Callable[[Array], float]
) -> Functions:
    """The chain rule gives NaN for a smooth term such as ‖x‖³ at 0, so step off exact zeros."""

    def off_zero(z: Array) -> Array:
        return np.where(z == 0, 1e-50, z)

    def continuous_operator(z: Array) -> Array:
        value = operator(z)
        return operator(off_zero(z)) if np.isnan(value).any() else value

    return Functions(continuous_operator, lambda z: jacobian(off_zero(z)), objective)


def _wants_products(f: Any, m: int, n: int, matrix_free: bool | None) -> bool:
    checks.function("f", f)
    dim = checks.integer("dim_x", m, 0) + checks.integer("dim_y", n, 0)
    if matrix_free is None:
        return dim > _LARGEST_DEFAULT_DENSE
    if not matrix_free:
        checks.dense_dimension("the Jacobian", dim, "pass matrix_free=True")
    return matrix_free


def _linear_operator(product: Operator, dim: int) -> Matrix:
    from scipy.sparse.linalg import LinearOperator

    def matvec(v: Array) -> Array:
        return product(np.asarray(v, dtype=np.float64).ravel())

    return LinearOperator((dim, dim), matvec=matvec, dtype=np.float64)
