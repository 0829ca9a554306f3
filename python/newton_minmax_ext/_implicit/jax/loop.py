"""NumPy code that needs values of a JAX function, run from inside a compiled computation.

A callback that calls JAX can wait for ever for the thread that it occupies. So the roles are
turned round: a compiled loop evaluates the function, and a callback that uses only NumPy hands the
value to the waiting solver, and returns the solver's next question.
"""

import functools
import inspect
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.interpreters import mlir

from ..._base.types import Array
from ..._stating.jax_program import JaxProgram
from ..._stating.jax_tracing import Primitive, jax
from ..task import Task
from .members import JaxMembers, StackCode
from .relay import Relay

# A message is a relay's ticket, the number of the method that it asks for, the number of the member
# if that method takes only one, and the method's arguments, flattened.
_HEADER = 3
_FINISHED = -1

_relays: dict[int, Relay] = {}
_tickets = itertools.count()


def staged(
    work: Callable[..., Array],
    given: Sequence[Any],
    shape: tuple[int, ...],
    code: StackCode,
    inputs: list[Any],
    methods: Sequence[str],
    task: Task,
) -> Any:
    """work(members, *given), which has that shape and uses only those methods of `code`."""
    dim = task.dim
    message_shape = (_HEADER + max(2 * dim, code.width * (dim + 1)),)

    def next_message(ticket: int) -> Array:
        try:
            question = _relays[ticket].question()
        except BaseException:
            _relays.pop(ticket).abandon()
            raise
        message = np.zeros(message_shape)
        message[:2] = ticket, _FINISHED
        if question:
            row, method, *arrays = question
            message[1:_HEADER] = methods.index(method), row
            vectors = np.concatenate(arrays, axis=None)
            message[_HEADER : _HEADER + vectors.size] = vectors
        return message

    def members(ask: Callable[..., Any]) -> JaxMembers:
        def member(row: int) -> JaxProgram:
            return JaxProgram(code, functools.partial(ask, row), takes_stacks=False)

        return JaxMembers(task, code, functools.partial(ask, 0), member)

    def begin(*arrays: Any) -> Array:
        copies, ticket = [np.array(array, dtype=np.float64) for array in arrays], next(_tickets)
        _relays[ticket] = Relay(lambda ask: work(members(ask), *copies))
        return next_message(ticket)

    def resume(ticket: Any, *values: Any) -> Array:
        copies = [np.array(value) for value in values]  # XLA reuses its buffers
        _relays[int(ticket)].answer(copies if len(copies) > 1 else copies[0])
        return next_message(int(ticket))

    def answer(method: str, message: Any) -> Any:
        body = message[_HEADER:]
        if method in code.stack_methods:
            z, rows = body[: code.width * dim], body[code.width * dim :][: code.width]
            arguments = [inputs, z.reshape(code.width, dim), rows]
        else:
            own = code.axes.taken(inputs, message[2].astype(np.int32))
            count = 1 if method in ("evaluate", "hessian") else 2
            arguments = [own, *body[: count * dim].reshape(count, dim)]
        values = jax.tree_util.tree_leaves(getattr(code, method)(*arguments))
        return _call_back(resume, message_shape, message[0], *values)

    answers = [functools.partial(answer, method) for method in methods]
    last = jax.lax.while_loop(
        lambda message: message[1] != _FINISHED,
        lambda message: jax.lax.switch(message[1].astype(np.int32), answers, message),
        _call_back(begin, message_shape, *given),
    )
    return _call_back(lambda ticket: _relays.pop(int(ticket)).result, shape, last[0])


def _call_back(function: Callable[..., Array], shape: tuple[int, ...], *operands: Any) -> Any:
    """function(*operands) on the host, as a side effect, so once for each time that it is reached.

    `io_callback` would put the operands on a device, which is a call of JAX, and rounds them to
    float32 unless x64 is on in XLA's thread. The result travels as bits for the second reason.
    """

    def as_bits(*arrays: Any) -> tuple[Any]:
        result = np.ascontiguousarray(function(*arrays), dtype=np.float64)
        return (result.reshape(-1, 1).view(np.uint32),)

    bits = _callback.bind(*operands, function=as_bits, size=math.prod(shape))
    return jax.lax.bitcast_convert_type(bits, np.float64).reshape(shape)


def _lower(context: Any, *operands: Any, function: Callable[..., Any], size: int) -> Any:
    avals = context.avals_in, context.avals_out
    emit, options = mlir.emit_python_callback, {"has_side_effect": True}
    if "returns_token" in inspect.signature(emit).parameters:  # a recent JAX
        options["returns_token"] = False
    return emit(context, function, None, list(operands), *avals, **options)[0]


_callback = Primitive("newton_minmax_callback")
_callback.def_abstract_eval(lambda *_, function, size: jax.core.ShapedArray((size, 2), np.uint32))
mlir.register_lowering(_callback, _lower)
