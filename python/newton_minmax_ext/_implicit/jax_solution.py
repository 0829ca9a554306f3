"""A solution as a JAX function of its parameters, with derivatives of every order."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Array
from .._stating.autodiff import Program
from .._stating.jax_tracing import jax
from .jax_function import Traced
from .jax_job import Job
from .task import Task

jnp = jax.numpy


def solution(task: Task, function: Callable[..., Any], z0: Any, args: tuple[Any, ...]) -> Any:
    """z, in the dtype of z0, JAX's widest. `function` is (z, *args) ↦ (value, gradient)."""
    tracers: list[Any] = []
    exact = native = Traced(function, task.dim, args, tracers, x64=True)
    if tracers and z0.dtype != np.float64:  # JAX differentiates in the caller's precision
        native = Traced(function, task.dim, args, tracers, x64=False)
    size = task.faces.size

    def find(program: Program, start: Array) -> Array:
        return np.concatenate(task.solve(program, start))

    def invert(is_transposed: bool, program: Program, right: Array, w: Array, face: Array) -> Array:
        return task.sensitivity(program, w, face != 0).solve(right, is_transposed)

    def find_located(z0: Any, operands: list[Any]) -> Any:
        found = Job(find, task, exact, 1, (size + task.faces.mask_size,))(z0, *operands)
        return found[:size], found[size:]

    located = jax.custom_jvp(find_located)

    def derivative(primals: Any, tangents: Any) -> Any:
        (w, face), operands = located(*primals), primals[1]
        zero = jax.custom_derivatives.SymbolicZero
        moving = {i: t for i, t in enumerate(tangents[1]) if not isinstance(t, zero)}
        if not moving:
            return (w, face), (jnp.zeros_like(w), jnp.zeros_like(face))

        def conditions(w: Any, moved: dict[int, Any]) -> Any:
            inputs = native.inputs([moved.get(i, value) for i, value in enumerate(operands)])
            return _conditions(task, w, native.code.jitted(inputs, w[: task.dim])[1])

        def solver(is_transposed: bool) -> Callable[[Any, Any], Any]:
            work = functools.partial(invert, is_transposed)
            job = Job(work, task, exact, 3, (size,), takes_stacks=True)
            return lambda _, right: job(right, w, face, *operands)

        def times_jacobian(v: Any) -> Any:
            return jax.jvp(lambda at: conditions(at, {}), (w,), (v,))[1]

        at = {i: operands[i] for i in moving}
        change = jax.jvp(functools.partial(conditions, w), (at,), (moving,))[1]
        dw = jax.lax.custom_linear_solve(times_jacobian, -change, solver(False), solver(True))
        return (w, face), (dw, jnp.zeros_like(face))

    located.defjvp(derivative, symbolic_zeros=True)
    return located(z0, tracers)[0][: task.dim]


def _conditions(task: Task, w: Any, gradient: Any) -> Any:
    """The optimality conditions at w = (z, ν), less their linear terms.

    JAX takes from them only how they change with the parameters, and how their Jacobian changes.
    The linear terms have no part in either.
    """
    m = task.dim_x
    force = jnp.concatenate([gradient[:m], -gradient[m:], jnp.zeros_like(w[task.dim :])])
    if w.size == task.dim:
        return force
    members, owners, centers, radii = task.faces.ball_members()
    outward = (w[members] - centers) / radii
    return force.at[members].add(w[owners] * outward).at[owners].add(-radii * outward**2 / 2)
