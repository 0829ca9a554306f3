"""A JAX function, differentiated. Each solve traces it, and compiles it if it has changed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Array, Operator
from .autodiff import Differentiated, Program
from .jax_tracing import enable_x64, fresh_float64, jax, narrows, signature


class JaxFunctions(Differentiated):
    cuts = "stop_gradient, or a custom derivative that is wrong"
    casts = "astype(float32), or a function that asks for float32"

    # The signature of the last trace, and what has been compiled from it.
    _compiled: tuple[bytes, dict[str, Any]] = (b"", {})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def _new_program(self, args: tuple[Any, ...]) -> Program:
        leaves, tree = jax.tree_util.tree_flatten(args)
        traced = {i: leaf for i, leaf in enumerate(leaves) if _is_data(leaf)}

        def objective(z: Any, data: dict[int, Any]) -> Any:
            given = tree.unflatten([data.get(i, leaf) for i, leaf in enumerate(leaves)])
            return self.f(z[: self.m], z[self.m :], *given)

        with fresh_float64():
            data = jax.tree_util.tree_map(_on_device, traced)
            z = jax.ShapeDtypeStruct((self.m + self.n,), np.float64)
            closed = jax.make_jaxpr(jax.value_and_grad(objective))(z, data)
            inputs = list(map(_on_device, closed.consts)), list(data.values())
        key, compiled = signature(closed.jaxpr), self._compiled
        if key != compiled[0]:
            compiled = self._compiled = key, {}
        return _JaxProgram(closed.jaxpr, inputs, compiled[1])


def _is_data(leaf: Any) -> bool:
    """Arrays and floats are inputs of the compiled code. The rest may decide its shape."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "fiubc"
    return isinstance(leaf, jax.Array | float)


def _on_device(value: Any) -> Any:
    # A view, so that JAX's cache of conversions never holds the user's array as a key.
    return jax.device_put(np.asarray(value).view() if isinstance(value, np.ndarray) else value)


class _JaxProgram(Program):
    def __init__(self, jaxpr: Any, inputs: Any, compiled: dict[str, Any]) -> None:
        self._jaxpr, self._inputs, self._compiled = jaxpr, inputs, compiled

    def value(self, z: Array) -> float:
        return float(self._run("gradient", [self._value_and_gradient], z)[0])

    def gradient(self, z: Array) -> Array:
        return np.array(self._run("gradient", [self._value_and_gradient], z)[1])

    # The Hessian is symmetric, so reverse mode can stand in where a custom_vjp bars forward mode.
    def hessian(self, z: Array) -> Array:
        ways = [mode(self._gradient, argnums=1) for mode in (jax.jacfwd, jax.jacrev)]
        return np.array(self._run("hessian", ways, z))

    def hessian_product(self, z: Array) -> Operator:
        def forward(inputs: Any, z: Any, v: Any) -> Any:
            return jax.jvp(lambda w: self._gradient(inputs, w), (z,), (v,))[1]

        def backward(inputs: Any, z: Any, v: Any) -> Any:
            return jax.vjp(lambda w: self._gradient(inputs, w), z)[1](v)[0]

        return lambda v: np.array(self._run("product", [forward, backward], z, v))

    def narrows(self, z: Array) -> bool:
        return narrows(self._jaxpr, [True] + [False] * len(self._inputs[1]))

    def _value_and_gradient(self, inputs: Any, z: Any) -> Any:
        return jax.core.eval_jaxpr(self._jaxpr, inputs[0], z, *inputs[1])

    def _gradient(self, inputs: Any, z: Any) -> Any:
        return self._value_and_gradient(inputs, z)[1]

    def _run(self, name: str, ways: list[Callable[..., Any]], *vectors: Array) -> Any:
        if name not in self._compiled:
            self._compiled[name] = self._compile(ways, vectors)
        with enable_x64(True):  # local, so the user's own setting stands
            return self._compiled[name](self._inputs, *vectors)

    def _compile(self, ways: list[Callable[..., Any]], vectors: tuple[Array, ...]) -> Any:
        try:
            with fresh_float64():
                return jax.jit(ways[0]).lower(self._inputs, *vectors).compile()
        except (TypeError, NotImplementedError):
            if len(ways) == 1:
                raise
            return self._compile(ways[1:], vectors)
