"""F and DF from the partial derivatives of f(x, y). The sign convention lives here."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.types import Array, Matrix, Operator
from .._linear.ownership import as_function, owned_output

OfXY = Callable[[Array, Array], Any]


class Functions(NamedTuple):
    """The functions of z that make a `Problem`."""

    operator: Operator
    jacobian: Callable[[Array], Matrix] | None
    objective: Callable[[Array], float] | None


def assemble(
    grad_x: OfXY,
    grad_y: OfXY,
    hess_xx: OfXY | None,
    hess_xy: OfXY | None,
    hess_yy: OfXY | None,
    f: OfXY | None,
    m: int,
) -> Functions:
    checks.function("grad_x", grad_x)
    checks.function("grad_y", grad_y)
    checks.function("f", f, optional=True)
    hessians = {"hess_xx": hess_xx, "hess_xy": hess_xy, "hess_yy": hess_yy}
    hessians = {name: as_function(name, hessian) for name, hessian in hessians.items()}
    missing = [name for name, hessian in hessians.items() if hessian is None]
    if 0 < len(missing) < len(hessians):
        raise ValueError(
            f"give all three Hessian blocks or none: {' and '.join(missing)} missing "
            "(a zero block is 0)"
        )

    return Functions(
        functools.partial(_operator, grad_x, grad_y, m),
        None
        if missing
        else functools.partial(
            _jacobian, hessians["hess_xx"], hessians["hess_xy"], hessians["hess_yy"], m
        ),
        None if f is None else functools.partial(_at, f, m),
    )


def _at(function: Any, m: int, z: Array) -> Any:
    return function(z[:m].copy(), z[m:].copy())


def _operator(grad_x: OfXY, grad_y: OfXY, m: int, z: Array) -> Array:
    value = np.empty(z.size)
    value[:m] = checks.vector("the output of grad_x", _at(grad_x, m, z), m)
    value[m:] = -checks.vector("the output of grad_y", _at(grad_y, m, z), z.size - m)
    return value


def _jacobian(hess_xx: Any, hess_xy: Any, hess_yy: Any, m: int, z: Array) -> Matrix:
    n = z.size - m
    xx, xy, yy = (
        owned_output(functools.partial(_block, name, shape=shape), _at, hessian, m, z)
        for name, hessian, shape in (
            ("hess_xx", hess_xx, (m, m)),
            ("hess_xy", hess_xy, (m, n)),
            ("hess_yy", hess_yy, (n, n)),
        )
    )
    return _saddle_jacobian(xx, xy, yy, m, n)


def _block(name: str, block: Any, shape: tuple[int, int]) -> Matrix | None:
    """A checked Hessian block, or None for the scalar 0."""
    if checks.is_sparse(block):
        checks.sparse_indices(f"the output of {name}", block)
    else:
        block = checks.real_array(f"the output of {name}", block)
        if block.ndim == 0 and block == 0:
            return None
        if block.ndim < 2 and 1 in shape and block.size == shape[0] * shape[1]:
            block = block.reshape(shape)
    if block.shape != shape:
        raise ValueError(f"the output of {name} must have shape {shape}, got {block.shape}")
    return block


def _saddle_jacobian(xx: Matrix, xy: Matrix, yy: Matrix, m: int, n: int) -> Matrix:
    """[[xx, xy], [−xyᵀ, −yy]], sparse if any block is."""
    if any(map(checks.is_sparse, (xx, xy, yy))):
        from scipy import sparse

        xx, xy, yy = (
            sparse.csr_array(shape if block is None else block, dtype=np.float64)
            for block, shape in ((xx, (m, m)), (xy, (m, n)), (yy, (n, n)))
        )
        return sparse.block_array([[xx, xy], [-xy.T.tocsr(), -yy]], format="csr")
    checks.dense_dimension("the Jacobian", m + n, "return sparse Hessian blocks")
    jacobian = np.zeros((m + n, m + n))
    if xx is not None:
        jacobian[:m, :m] = xx
    if xy is not None:
        jacobian[:m, m:] = xy
        np.negative(xy.T, out=jacobian[m:, :m])
    if yy is not None:
        np.negative(yy, out=jacobian[m:, m:])
    return jacobian
