"""A JAX function, differentiated. Each solve traces it, and compiles it if it has changed."""

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from .._base.types import Array, Indices, Operator
from .autodiff import Differentiated, Program
from .jax_devices import varying, varying_axes
from .jax_tracing import (
    Trace,
    enable_x64,
    fresh,
    has_users_rules,
    jax,
    narrows,
    signature,
    trace,
    uses,
    with_gradient,
)
from .jax_widening import cast, evaluate_widened, widened
from .structure.products import Columns, even_parts, stack_width

# The measured best size for a stack of columns. A wider stack reads f's data fewer times.
_COLUMN_NUMBERS = 2**21
# So few columns are not worth compiling a function of their own.
_FEW_COLUMNS = 4


class JaxFunctions(Differentiated):
    # The signature of the last trace, what has been compiled from it, and that code's constants.
    _compiled: "tuple[Hashable, Code, list[Any]] | None" = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def _count_values(self, fun: Callable[..., Any], x: Array) -> int:
        traced, _ = trace(lambda z: jax.numpy.asarray(fun(z)), _vector(x.size), ())
        return traced.jaxpr.outvars[0].aval.size

    @staticmethod
    def _weighted(fun: Callable[..., Any], x: Any, v: Any) -> Any:
        return v @ jax.numpy.asarray(fun(x)).ravel()

    def _new_program(self, args: tuple[Any, ...]) -> Program:
        def objective(z: Any, *given: Any) -> Any:
            return self.f(z[: self.m], z[self.m :], *given)

        traced, inputs = trace(objective, z := _vector(self.m + self.n), args)
        # Tracing the gradient takes several times longer, and f alone usually determines it.
        if has_rules := has_users_rules(traced.jaxpr):
            traced, inputs = trace(jax.value_and_grad(objective), z, args)
        key, compiled = signature(traced), self._compiled
        if compiled is None or key != compiled[0]:
            traced, constants = (traced, []) if has_rules else with_gradient(traced)
            compiled = self._compiled = key, Code(traced), constants
        return JaxProgram(compiled[1], compiled[1].runner(compiled[2] + inputs))


def _with_jit() -> Any:
    return jax.disable_jit(False) if jax.config.jax_disable_jit else contextlib.nullcontext()


def _vector(size: int) -> Any:
    return jax.core.ShapedArray((size,), np.float64)


def _in_the_dtype_of_z(method: Callable[..., Any]) -> Callable[..., Any]:
    """For a method of `Code`. A float32 trace is differentiated as it is, and then widened."""

    @functools.wraps(method)
    def converted(code: "Code", inputs: list[Any], *vectors: Any) -> Any:
        traced = code.traced
        # In old versions of JAX, the dtype of a NumPy array under vmap changes with enable_x64.
        pairs = zip(inputs, traced.inputs, strict=True)
        inputs = [varying(cast(a, aval.dtype), varying_axes(aval)) for a, aval in pairs]
        vectors = tuple(varying(vector, varying_axes(traced.z)) for vector in vectors)
        if vectors[0].dtype == traced.z.dtype:
            return method(code, inputs, *vectors)
        with enable_x64(traced.x64):
            narrow = jax.make_jaxpr(functools.partial(method, code), return_shape=True)
            closed, shapes = narrow(traced.inputs, *[traced.z] * len(vectors))
        results = evaluate_widened(closed.jaxpr, closed.consts, *inputs, *vectors)
        return jax.tree_util.tree_structure(shapes).unflatten(map(widened, results))

    return converted


class Code:
    """A trace of z ↦ (value, gradient), and its derivatives. Each takes its inputs first."""

    def __init__(self, traced: Trace) -> None:
        self.traced = traced
        self._has_forward_mode = not uses(traced.jaxpr, "custom_vjp")
        self.jacobian = jax.jacfwd if self._has_forward_mode else jax.jacrev
        self._compiled: dict[Hashable, dict[Hashable, Any]] = {}

    @_in_the_dtype_of_z
    def evaluate(self, inputs: list[Any], z: Any) -> Any:
        return self.traced(inputs, z)

    @_in_the_dtype_of_z
    def hessian(self, inputs: list[Any], z: Any) -> Any:
        return self.jacobian(self._gradient(inputs))(z)

    @_in_the_dtype_of_z
    def product(self, inputs: list[Any], z: Any, v: Any) -> Any:
        if self._has_forward_mode:
            return jax.jvp(self._gradient(inputs), (z,), (v,))[1]
        return jax.vjp(functools.partial(self.transposed, inputs, z), v)[1](v)[0]

    def products(self, inputs: list[Any], z: Any, stack: Any) -> Any:
        return jax.vmap(functools.partial(self.product, inputs, z))(stack)

    def columns(self, inputs: list[Any], z: Any, signs: Any, indices: Any) -> Any:
        units = indices[:, None] == jax.numpy.arange(z.size)
        return signs * self.products(inputs, z, units.astype(z.dtype))

    @_in_the_dtype_of_z
    def transposed(self, inputs: list[Any], z: Any, v: Any) -> Any:
        return jax.vjp(self._gradient(inputs), z)[1](v)[0]

    @functools.cached_property
    def jitted(self) -> Callable[..., Any]:
        """`evaluate`, for use under JAX's transformations."""
        return jax.jit(self.evaluate)

    @functools.cached_property
    def narrows(self) -> bool:
        jaxpr = self.traced.jaxpr
        if self.traced.z.dtype != np.float64:
            with fresh():
                evaluate = jax.make_jaxpr(lambda z, inputs: self.evaluate(inputs, z))
                jaxpr = evaluate(self.traced.z.update(dtype=np.float64), self.traced.inputs).jaxpr
        return narrows(jaxpr, [True] + [False] * (len(jaxpr.invars) - 1))

    def runner(self, inputs: list[Any]) -> Callable[..., Any]:
        """(name, *vectors) ↦ what that method gives, compiled for these devices and shapes."""
        with enable_x64(True), jax.core.eval_context():
            held = [a if isinstance(a, jax.Array) else jax.device_put(a.view()) for a in inputs]
        compiled = self._compiled.setdefault(tuple(a.sharding for a in held), {})

        def run(name: str, *vectors: Array) -> Any:
            if (key := (name, vectors[-1].shape)) not in compiled:
                with fresh():
                    compiled[key] = jax.jit(getattr(self, name)).lower(held, *vectors).compile()
            with enable_x64(True), _with_jit():  # local, so the user's own settings stand
                return compiled[key](held, *vectors)

        return run

    def _gradient(self, inputs: list[Any]) -> Callable[[Any], Any]:
        return lambda z: self.evaluate(inputs, z)[1]


class JaxProgram(Program):
    """`run(name, *vectors)` gives what the method of `code` with that name does."""

    cuts = "stop_gradient, or a custom derivative that is wrong"
    casts = "astype(float32), or a function that asks for float32"

    def __init__(self, code: Code, run: Callable[..., Any], takes_stacks: bool = True) -> None:
        self._code, self._run, self.takes_stacks = code, run, takes_stacks

    def evaluate(self, z: Array) -> tuple[float, Array]:
        value, gradient = self._run("evaluate", z)
        return float(value), np.array(gradient)

    def gradient(self, z: Array) -> Array:
        return np.array(self._run("evaluate", z)[1])

    def hessian(self, z: Array) -> Array:
        return np.array(self._run("hessian", z))

    def hessian_product(self, z: Array) -> Operator:
        return lambda v: np.array(self._run("product", z, v))

    def transposed_product(self, z: Array) -> Operator:
        return lambda v: np.array(self._run("transposed", z, v))

    def narrows(self, z: Array) -> bool:
        return self._code.narrows

    def hessian_products(self, z: Array) -> Operator:
        width, product = stack_width(z.size), self.hessian_product(z)

        def products(stack: Array) -> Array:
            """Each shape is compiled apart, so a stack is either split or padded to full width."""
            count = len(stack)
            if count <= max(width // 4, 1) or not self.takes_stacks:
                return np.array([product(v) for v in stack])
            padded = stack if count == width else np.pad(stack, ((0, width - count), (0, 0)))
            return np.asarray(self._run("products", z, padded))[:count]

        return products

    def hessian_columns(self, z: Array, signs: Array) -> Columns | None:
        def columns(indices: Indices) -> Iterator[Array]:
            if indices.size <= _FEW_COLUMNS:
                units = (indices[:, None] == np.arange(z.size)).astype(np.float64)
                yield signs * np.array([self._run("product", z, unit) for unit in units])
                return
            width = 0
            for part in even_parts(indices, z.size, _COLUMN_NUMBERS):
                width = width or part.size  # the first is the widest, and one shape is compiled
                padded = np.pad(part, (0, width - part.size))
                yield np.asarray(self._run("columns", z, signs, padded))[: part.size]

        return columns if self.takes_stacks else None
