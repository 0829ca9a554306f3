"""A solution as a JAX function of its parameters, with derivatives of every order."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._stating.jax_devices import type_of, unsharded, varying, varying_axes
from ..._stating.jax_tracing import jax, uses
from ..batch import solve_members
from ..conditions import conditions, off_edges
from ..derivatives import Derivatives
from ..members import Members
from ..task import Task
from .function import Traced
from .job import Job
from .operations import OPERATIONS

jnp = jax.numpy
_COLLECTIVES = ("psum", "pmax", "pmin", "ppermute", "all_gather", "all_to_all", "reduce_scatter")


def solution(
    task: Task, function: Callable[..., Any], z0: Any, data: Any, args: tuple[Any, ...]
) -> Any:
    """z, in the dtype of z0, JAX's widest. `function` is (z, *args) ↦ (value, gradient)."""
    tracers: list[Any] = []
    point = unsharded(type_of(z0), (task.dim,))
    exact = native = Traced(function, point, args, tracers, is_wide=True)
    jaxpr = exact.code.traced.jaxpr
    axes = varying_axes(type_of(data)).union(*(varying_axes(v.aval) for v in jaxpr.outvars))
    if not axes <= varying_axes(point):  # each device has its own problem, and so its own z
        return solution(task, function, varying(z0, axes), data, args)
    if axes and uses(jaxpr, *_COLLECTIVES):
        raise ValueError(
            "the function must not communicate between devices that solve different problems, "
            "since they call it at different times: compute such values outside it"
        )
    is_wider = exact.code.traced.z.dtype.itemsize > z0.dtype.itemsize
    if is_wider and (tracers or isinstance(data, jax.core.Tracer)):
        # JAX differentiates in the caller's precision.
        native = Traced(function, point, args, tracers, is_wide=False)
    size = task.faces.size
    find = Job(solve_members, task, exact, 2, (task.faces.outcome_size,))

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
            has_failed = jnp.isnan(w[0])
            own = [i for i in moving if varying_axes(type_of(parameters[i])) >= axes]
            moving |= {i: jnp.where(has_failed, 0, moving[i]) for i in own}
            if len(own) < len(moving):  # what devices share cannot be masked on one of them
                w = jnp.where(has_failed, jnp.pad(primals[0], (0, size - task.dim)), w)

        at, dtype = {i: parameters[i] for i in moving}, native.code.traced.z.dtype

        def gradient(z: Any, moved: dict[int, Any]) -> Any:
            operands = [moved.get(i, value) for i, value in enumerate(parameters)][1:]
            return native.code.jitted(native.inputs(operands), z)[1]

        def probe(z: Any) -> Any:
            def total(step: Any) -> Any:
                value = gradient(
                    jax.lax.stop_gradient(z), {i: a + step.astype(a.dtype) for i, a in at.items()}
                )
                return value.sum(), value

            slope = native.code.jacobian(total, has_aux=True)(varying(jnp.zeros((), dtype), axes))
            return slope[::-1]

        def residual(w: Any, moved: dict[int, Any]) -> Any:
            z = off_edges(task, OPERATIONS, w[: task.dim].astype(dtype), probe, dtype)
            force = gradient(z, moved).astype(w.dtype)
            return conditions(task, OPERATIONS, w, force, moved.get(0, parameters[0]))

        def solver(is_transposed: bool) -> Callable[[Any, Any], Any]:
            work = functools.partial(_invert, is_transposed)
            job = Job(work, task, exact, 3, (size,), takes_stacks=True)
            return lambda _, right: job(right, outcome, *parameters)

        def times_jacobian(v: Any) -> Any:
            return jax.jvp(lambda at: residual(at, {}), (w,), (v,))[1]

        change = jax.jvp(functools.partial(residual, w), (at,), (moving,))[1]
        dw = jax.lax.custom_linear_solve(times_jacobian, -change, solver(False), solver(True))
        return outcome, jnp.pad(dw, (0, outcome.size - size))

    outcome_of.defjvp(derivative, symbolic_zeros=True)
    if isinstance(data, jax.core.Tracer):  # under jit, custom_jvp fails on a mapped NumPy array
        tracers = [jnp.copy(t) if isinstance(t.dtype, np.dtype) else t for t in tracers]
    return outcome_of(z0, [data, *tracers])[: task.dim]


def _invert(is_transposed: bool, members: Members, right: Array, *point: Array) -> Array:
    return Derivatives(members, *point).solve(np.arange(len(right)), right, is_transposed)
