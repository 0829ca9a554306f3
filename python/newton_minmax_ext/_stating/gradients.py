"""F and DF from the partial derivatives of f(x, y). The sign convention lives here."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.types import Array, Matrix, Operator
from .._linear.blocks import Block, BlockMatrix, diagonal_if_possible
from .._linear.ownership import Constant, as_function, owned_output

OfXY = Callable[..., Any]


class Functions(NamedTuple):
    """The functions of z that make a `Problem`."""

    operator: Callable[..., Array]
    jacobian: "Hessians | None"
    objective: Callable[..., float] | None


def assemble(
    grad_x: OfXY, grad_y: OfXY, hess_xx: Any, hess_xy: Any, hess_yy: Any, f: OfXY | None, m: int
) -> Functions:
    checks.function("grad_x", grad_x)
    checks.function("grad_y", grad_y)
    checks.function("f", f, optional=True)
    given = {"hess_xx": hess_xx, "hess_xy": hess_xy, "hess_yy": hess_yy}
    is_whole = all(hessian is not None for hessian in given.values())
    return Functions(
        functools.partial(_operator, grad_x, grad_y, m),
        Hessians([as_function(*item) for item in given.items()], m) if is_whole else None,
        None if f is None else functools.partial(_at, f, m),
    )


class Hessians:
    """z ↦ [[xx, xy], [−xyᵀ, −yy]], from the functions that give xx, xy and yy."""

    def __init__(self, functions: list[Any], m: int) -> None:
        self._functions, self._m = functions, m

    @property
    def is_constant(self) -> bool:
        return all(isinstance(function, Constant) for function in self._functions)

    @property
    def constant_coupling(self) -> Matrix:
        """The copy that is kept of a constant `hess_xy`."""
        return self._functions[1].matrix

    def __call__(self, z: Array, *args: Any) -> Matrix:
        """The whole matrix, which is sparse if any block is."""
        parts = self._parts(z, args)
        if any(map(checks.is_sparse, parts)):
            return self._placed(z.size, *parts).sparse()
        checks.dense_dimension("the Jacobian", z.size, "return sparse Hessian blocks")
        return self._placed(z.size, *parts).dense()

    def blocks(self, z: Array, *args: Any) -> BlockMatrix:
        xx, xy, yy = self._parts(z, args)
        xx, yy = (None if part is None else diagonal_if_possible(part) for part in (xx, yy))
        return self._placed(z.size, xx, xy, yy)

    def _placed(self, size: int, xx: Matrix, xy: Matrix, yy: Matrix) -> BlockMatrix:
        m = self._m
        places = ((xx, 0, 0, 1, 0), (xy, 0, m, 1, -1), (yy, m, m, -1, 0))
        kept = (place for place in places if place[0] is not None and all(place[0].shape))
        return BlockMatrix(size, [Block(*place) for place in kept])

    def _parts(self, z: Array, args: tuple[Any, ...]) -> list[Matrix]:
        m, n = self._m, z.size - self._m
        checks.announce("Hessian blocks")
        shapes = {"hess_xx": (m, m), "hess_xy": (m, n), "hess_yy": (n, n)}
        return [
            _block(name, shape, function.matrix)
            if isinstance(function, Constant)
            else owned_output(functools.partial(_block, name, shape), _at, function, m, z, *args)
            for function, (name, shape) in zip(self._functions, shapes.items(), strict=True)
        ]


class SomeHessians:
    """The blocks that were given, when the others, which are None, are left to differences."""

    def __init__(self, grad_x: OfXY, grad_y: OfXY, blocks: tuple[Any, ...], m: int) -> None:
        self._gradients, self._m = (grad_x, grad_y), m
        self._is_missing = [block is None for block in blocks]
        named = zip(("hess_xx", "hess_xy", "hess_yy"), blocks, strict=True)
        self.blocks = Hessians(
            [as_function(name, 0 if b is None else b) for name, b in named], m
        ).blocks

    def remainder(self, z: Array, value: Array, args: tuple[Any, ...]) -> Operator:
        """F, with each dependence that has a given block held at z, where F is `value`.

        Its Jacobian at z is the missing blocks. A gradient whose arguments stay is not called.
        """
        xx, xy, yy = self._is_missing
        x, y = slice(self._m), slice(self._m, None)
        players = zip("xy", self._gradients, (x, y), (1, -1), ((xx, xy), (xy, yy)), strict=True)
        rows = list(players)

        def operator(w: Array) -> Array:
            result = value.copy()
            for name, gradient, own, sign, (of_x, of_y) in rows:
                point = np.append((w if of_x else z)[x], (w if of_y else z)[y])
                if not np.array_equal(point, z):
                    output = _at(gradient, self._m, point, *args)
                    size = result[own].size
                    result[own] = sign * checks.vector(f"the output of grad_{name}", output, size)
            return result

        return operator


def with_blocks(J: Matrix, given: BlockMatrix) -> Matrix:
    """J + given. A dense J is overwritten."""
    if not isinstance(J, np.ndarray):
        return BlockMatrix.of(J).extended(given.size, given.blocks)
    for block in given.blocks:
        block.add_to(J)
    return J


def _at(function: Any, m: int, z: Array, *args: Any) -> Any:
    return function(z[:m].copy(), z[m:].copy(), *args)


def _operator(grad_x: OfXY, grad_y: OfXY, m: int, z: Array, *args: Any) -> Array:
    value, x, y = np.empty(z.size), z[:m], z[m:]
    value[:m] = checks.vector("the output of grad_x", grad_x(x.copy(), y.copy(), *args), m)
    value[m:] = -checks.vector("the output of grad_y", grad_y(x.copy(), y.copy(), *args), y.size)
    return value


def _jacobian(hess_xx: Any, hess_xy: Any, hess_yy: Any, m: int, z: Array, *args: Any) -> Matrix:
    """What pickles of version 1 hold in place of a `Hessians`."""
    return Hessians([hess_xx, hess_xy, hess_yy], m)(z, *args)


def _block(name: str, shape: tuple[int, int], block: Any) -> Matrix | None:
    """A checked Hessian block: a matrix, a vector for a diagonal, or None for the scalar 0."""
    block = checks.real_matrix(f"the output of {name}", block)
    if not isinstance(block, np.ndarray):
        block = block if block.format == "csc" else block.tocsr()
    elif block.ndim == 0 and not block:
        return None
    elif block.ndim < 2 and 1 in shape and block.size == shape[0] * shape[1]:
        block = block.reshape(shape)
    elif name != "hess_xy" and block.shape == shape[:1]:
        return block
    if block.shape != shape:
        raise ValueError(f"the output of {name} must have shape {shape}, got {block.shape}")
    return block
