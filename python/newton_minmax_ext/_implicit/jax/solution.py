"""A solution as a JAX function of its parameters, with derivatives of every order."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._stating.jax_tracing import jax
from ..batch import solve_members
from ..conditions import conditions, off_edges
from ..derivatives import Derivatives
from ..members import Programs
from ..task import Task
from .function import Traced
from .job import Job
from .operations import OPERATIONS

jnp = jax.numpy


def solution(
    task: Task, function: Callable[..., Any], z0: Any, data: Any, args: tuple[Any, ...]
) -> Any:
    """z, in the dtype of z0, JAX's widest. `function` is (z, *args) ↦ (value, gradient)."""
    tracers: list[Any] = []
    exact = native = Traced(function, task.dim, args, tracers, x64=True)
    if z0.dtype != np.float64 and (tracers or isinstance(data, jax.core.Tracer)):
        # JAX differentiates in the caller's precision.
        native = Traced(function, task.dim, args, tracers, x64=False)
    size = task.faces.size
    find = Job(functools.partial(solve_members, task), task, exact, 2, (task.faces.outcome_size,))

    def invert(is_transposed: bool, programs: Programs, right: Array, *point: Array) -> Array:
        return Derivatives(task, programs, *point).solve(
            np.arange(len(right)), right, is_transposed
        )

    @jax.custom_jvp  # type: ignore[untyped-decorator]
    def outcome_of(z0: Any, parameters: list[Any]) -> Any:
        """The parameters are the sets' data, and then the function's operands."""
        return find(z0, *parameters)

    def derivative(primals: Any, tangents: Any) -> Any:
        outcome, parameters = outcome_of(*primals), primals[1]
        w, zero = outcome[:size], jax.custom_derivatives.SymbolicZero
        moving = {i: t for i, t in enumerate(tangents[1]) if not isinstance(t, zero)}
        if not moving:
            return outcome, jnp.zeros_like(outcome)
        if not task.throw:  # keeps a failed member's NaN out of the parameters that others share
            moving = {i: jnp.where(jnp.isnan(w[0]), 0, t) for i, t in moving.items()}

        def residual(w: Any, moved: dict[int, Any]) -> Any:
            data, *operands = (moved.get(i, value) for i, value in enumerate(parameters))
            z = off_edges(task, OPERATIONS, w[: task.dim], w.dtype)
            gradient = native.code.jitted(native.inputs(operands), z)[1]
            return conditions(task, OPERATIONS, w, gradient, data)

        def solver(is_transposed: bool) -> Callable[[Any, Any], Any]:
            work = functools.partial(invert, is_transposed)
            job = Job(work, task, exact, 3, (size,), takes_stacks=True)
            return lambda _, right: job(right, outcome, *parameters)

        def times_jacobian(v: Any) -> Any:
            return jax.jvp(lambda at: residual(at, {}), (w,), (v,))[1]

        at = {i: parameters[i] for i in moving}
        change = jax.jvp(functools.partial(residual, w), (at,), (moving,))[1]
        dw = jax.lax.custom_linear_solve(times_jacobian, -change, solver(False), solver(True))
        return outcome, jnp.pad(dw, (0, outcome.size - size))

    outcome_of.defjvp(derivative, symbolic_zeros=True)
    return outcome_of(z0, [data, *tracers])[: task.dim]
