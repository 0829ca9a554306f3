"""NumPy work on a traced function, as one operation that JAX can run, compile and batch."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.interpreters import batching, mlir

from ..._base.types import Array
from ..._stating.edges import off_zero
from ..._stating.jax_devices import (
    gathered,
    mesh_of,
    on_each_device,
    placed_with,
    sharded_like,
    unsharded,
    whole,
)
from ..._stating.jax_program import JaxProgram
from ..._stating.jax_tracing import Primitive, fresh, jax
from ..members import Axes, Members
from ..task import Task
from .function import Traced
from .loop import staged
from .members import JaxMembers, StackCode, stack_code


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Job:
    """work(members, *given), called on `given` and then on the operands of `function`.

    The arrays that `work` takes and returns have a leading axis over the members.

    Attributes:
        given: How many arrays `work` takes. The result has the dtype of the first.
        shape: That of one member's result.
        takes_stacks: Whether each member may have a stack for its first array, and so its result.
    """

    work: Callable[..., Array]
    task: Task
    function: Traced
    given: int
    shape: tuple[int, ...]
    takes_stacks: bool = False

    def __call__(self, *arrays: Any) -> Any:
        return _job.bind(*arrays, job=self, axes=Axes.none(len(arrays)))

    @property
    def jaxpr(self) -> Any:
        """The function's, so that a solve which has this one inside its own F can inspect it."""
        return self.function.code.traced.jaxpr

    def code(self, axes: Axes) -> StackCode:
        flags = self.function.flags(axes.flags[self.given :], (False,) * len(axes.sizes))
        width = self.task.stack_width(axes.members)
        beside = off_zero(np.zeros(self.task.dim), self.task.box).tobytes() if width else b""
        return stack_code(self.function.code, Axes(axes.sizes, flags), width, beside)

    def run(self, axes: Axes, members: Members, *given: Array) -> Array:
        return self.work(members, *axes.stacked(given)).reshape(axes.sizes + self.shape)


def _run(*arrays: Any, job: Job, axes: Axes) -> Any:
    """Outside `jit` the solver calls the compiled function itself, and its errors arrive intact."""
    arrays = tuple(a if isinstance(a, jax.Array) else jax.numpy.asarray(a) for a in arrays)
    code, inputs = job.code(axes), list(map(gathered, job.function.inputs(arrays[job.given :])))

    @functools.cache
    def on_host() -> list[Any]:  # where taking one member's part compiles nothing
        is_plain = [
            any(own) and isinstance(a.dtype, np.dtype)
            for a, own in zip(inputs, code.axes.flags, strict=True)
        ]
        return [np.asarray(a) if plain else a for a, plain in zip(inputs, is_plain, strict=True)]

    own, runner = job.function.code, functools.cache(lambda: code.runner(inputs))
    members = JaxMembers(
        job.task,
        code,
        lambda name, *stacks: runner()(name, *stacks),
        lambda row: JaxProgram(own, own.runner(code.axes.taken(on_host(), row))),
    )
    result = job.run(axes, members, *(np.array(a, np.float64) for a in arrays[: job.given]))
    return placed_with(result.astype(arrays[0].dtype), arrays)


def _stage(*arrays: Any, job: Job, axes: Axes) -> Any:
    functions, code, shape = job.task.functions, job.code(axes), axes.sizes + job.shape
    if not axes.members:
        return jax.numpy.zeros(shape, arrays[0].dtype)
    _ = code.narrows  # which may trace, and so cannot wait until a callback asks
    methods = ["evaluate", "product" if functions.uses_products else "hessian"]
    if functions.uses_products and not functions.has_objective:
        methods.append("transposed")
    if code.width:
        methods += code.stack_methods
    given, inputs = arrays[: job.given], job.function.inputs(arrays[job.given :])
    work = functools.partial(job.run, axes)
    return staged(work, given, shape, code, inputs, methods, job.task).astype(arrays[0].dtype)


def _lower(context: Any, *operands: Any, job: Job, axes: Axes) -> Any:
    if (count := getattr(context.module_context.axis_context, "num_devices", 1)) > 1:
        bind = functools.partial(_job.bind, job=job, axes=axes)
        everywhere = on_each_device(bind, count, context.avals_in)
        return mlir.lower_fun(everywhere, multiple_results=False)(whole(context), *operands)
    # Float64 stays inside this operation, whatever the caller's setting.
    with fresh(), mesh_of(job.function.code.traced.z):
        stage = functools.partial(_stage, job=job, axes=axes)
        return mlir.lower_fun(stage, multiple_results=False)(whole(context), *operands)


def _batch(arrays: Sequence[Any], dims: Sequence[int | None], *, job: Job, axes: Axes) -> Any:
    has_axis = [dim is not None for dim in dims]
    if job.takes_stacks and not any(has_axis[1:]):  # one Jacobian serves all the right sides
        first = jax.numpy.moveaxis(arrays[0], dims[0], place := sum(axes.flags[0]))
        job = dataclasses.replace(job, shape=first.shape[place:])
        return _job.bind(first, *arrays[1:], job=job, axes=axes), len(axes.sizes)
    moved = [
        a if i is None else jax.numpy.moveaxis(a, i, 0) for a, i in zip(arrays, dims, strict=True)
    ]
    first = moved[has_axis.index(True)]
    return sharded_like(
        _job.bind(*moved, job=job, axes=axes.inside(len(first), has_axis)), first
    ), 0


_job = Primitive("newton_minmax")
_job.def_impl(_run)
_job.def_abstract_eval(lambda *avals, job, axes: unsharded(avals[0], axes.sizes + job.shape))
mlir.register_lowering(_job, _lower)
batching.primitive_batchers[_job] = _batch
