"""Evaluates in float64 a jaxpr that was traced in float32."""

import functools
from typing import Any

import numpy as np

from .jax_tracing import inner_jaxprs, jax

_WIDER = {np.dtype(np.float32): np.dtype(np.float64), np.dtype(np.complex64): np.dtype(complex)}
# Primitives that only call a jaxpr, and those whose meaning depends on the dtype, by prefix.
_CALLS = ("jit", "pjit", "closed_call", "remat", "checkpoint", "custom_jvp", "custom_v")
_FIXED = ("random_", "bitcast_", "pure_callback", "io_callback", "ffi_call", "newton_minmax")


def evaluate_widened(jaxpr: Any, constants: Any, *arguments: Any) -> list[Any]:
    """An operation is widened if an operand is. Custom derivatives are lost, so take them first."""
    values = dict(zip(jaxpr.constvars + jaxpr.invars, [*constants, *arguments], strict=True))

    def read(atom: Any) -> Any:
        return np.asarray(atom.val, atom.aval.dtype) if hasattr(atom, "val") else values[atom]

    for equation in jaxpr.eqns:
        primitive, inners = equation.primitive, list(inner_jaxprs(equation))
        operands, parameters = list(map(read, equation.invars)), equation.params
        pairs = list(zip(operands, (atom.aval.dtype for atom in equation.invars), strict=True))
        if primitive.name.startswith(_CALLS):
            results = evaluate_widened(*inners[0], *operands)
        else:
            if primitive.name.startswith(_FIXED):
                operands = [cast(operand, dtype) for operand, dtype in pairs]
            elif inners or any(operand.dtype != dtype for operand, dtype in pairs):
                operands = list(map(widened, operands))
                parameters = jax.tree_util.tree_map(_widened_parameter, parameters)
            results = primitive.bind(*operands, **parameters)
            results = results if primitive.multiple_results else [results]
        values.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def cast(array: Any, dtype: Any) -> Any:
    return array if array.dtype == dtype else array.astype(dtype)


def widened(array: Any) -> Any:
    return cast(array, _WIDER.get(array.dtype, array.dtype))


def _widened_parameter(parameter: Any) -> Any:
    """A dtype, or a jaxpr such as the body of a loop, all of whose inputs and outputs widen."""
    if isinstance(parameter, np.dtype):
        return _WIDER.get(parameter, parameter)
    if not hasattr(jaxpr := getattr(parameter, "jaxpr", parameter), "eqns"):
        return parameter
    body = functools.partial(evaluate_widened, jaxpr, getattr(parameter, "consts", []))
    avals = [v.aval.update(dtype=_WIDER.get(v.aval.dtype, v.aval.dtype)) for v in jaxpr.invars]
    closed = jax.make_jaxpr(lambda *arguments: list(map(widened, body(*arguments))))(*avals)
    return closed.jaxpr if jaxpr is parameter else closed
