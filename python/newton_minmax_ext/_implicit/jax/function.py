"""A user's function as traced for one call, with the tracers that it depends on set apart."""

import collections
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ..._stating.jax_program import Code
from ..._stating.jax_tracing import Trace, fresh, has_users_rules, jax, signature, trace

# The most functions whose compiled code is kept.
_KEPT = 32

_codes: collections.OrderedDict[Hashable, Code] = collections.OrderedDict()
_lock = threading.Lock()


class Traced:
    """`function` is (z, *args) ↦ (value, gradient).

    Each tracer that it uses, in `args` or closed over, is added to `tracers`. They become operands
    of the solve, which is how JAX comes to differentiate and batch them.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        z: Any,
        args: tuple[Any, ...],
        tracers: list[Any],
        is_wide: bool,
    ) -> None:
        traced, inputs = trace(function, z, args, is_wide)
        self.code = _shared_code(traced, [isinstance(value, jax.core.Tracer) for value in inputs])
        places = {id(tracer): i for i, tracer in enumerate(tracers)}
        for value in inputs:
            if isinstance(value, jax.core.Tracer) and id(value) not in places:
                places[id(value)] = len(tracers)
                tracers.append(value)
        self._sources = [places.get(id(value), value) for value in inputs]

    def inputs(self, operands: Sequence[Any]) -> list[Any]:
        """The code's inputs, with `operands` in place of the tracers."""
        return [operands[source] if type(source) is int else source for source in self._sources]

    def flags(self, of_operands: Sequence[Any], of_constants: Any) -> tuple[Any, ...]:
        """One for each of the code's inputs."""
        return tuple(of_operands[s] if type(s) is int else of_constants for s in self._sources)


def _shared_code(traced: Trace, is_tracer: list[bool]) -> Code:
    code, key = Code(traced), signature(traced)

    def gradient(step: Any, inputs: list[Any], z: Any) -> Any:
        moved = [
            a + step.astype(a.dtype) if moves and jax.dtypes.issubdtype(a.dtype, np.inexact) else a
            for a, moves in zip(inputs, is_tracer, strict=True)
        ]
        return code.evaluate(moved, z + step.astype(z.dtype))[1]

    if has_users_rules(traced.jaxpr):  # a jaxpr shows only the name of a custom derivative
        try:
            with fresh(traced.x64):
                slope = jax.make_jaxpr(code.jacobian(gradient))(0.0, traced.inputs, traced.z)
        except Exception:  # a tracer has no derivative, and may need none
            return code
        key = key, signature(Trace(slope.jaxpr, traced.x64), slope.consts)
    with _lock:
        code = _codes[key] = _codes.pop(key, code)
        if len(_codes) > _KEPT:
            _codes.popitem(last=False)
    return code
