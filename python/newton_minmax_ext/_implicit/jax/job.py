"""NumPy work on a traced function, as one operation that JAX can run, compile and batch."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.interpreters import batching, mlir

from ..._base.types import Array
from ..._stating.autodiff import off_zero
from ..._stating.jax_program import JaxProgram
from ..._stating.jax_tracing import Primitive, enable_x64, fresh, jax
from ..batch import stack_width
from ..members import Axes, Programs
from ..task import Task
from .function import Traced
from .loop import staged
from .members import CodePrograms, StackCode, stack_code


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Job:
    """work(programs, *given), called on `given` and then on the operands of `function`.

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

    def code(self, axes: Axes) -> StackCode:
        flags = self.function.flags(axes.flags[self.given :], (False,) * len(axes.sizes))
        width = stack_width(self.task, axes.members)
        beside = off_zero(np.zeros(self.task.dim), self.task.box).tobytes() if width else b""
        return stack_code(self.function.code, Axes(axes.sizes, flags), width, beside)

    def run(self, axes: Axes, programs: Programs, *given: Array) -> Array:
        return self.work(programs, *axes.stacked(given)).reshape(axes.sizes + self.shape)


def _run(*arrays: Any, job: Job, axes: Axes) -> Any:
    """Outside `jit` the solver calls the compiled function itself, and its errors arrive intact."""
    arrays = tuple(a if isinstance(a, jax.Array) else jax.numpy.asarray(a) for a in arrays)
    code, inputs = job.code(axes), job.function.inputs(arrays[job.given :])

    @functools.cache
    def on_host() -> list[Any]:  # where taking one member's part compiles nothing
        is_plain = [
            any(own) and isinstance(a.dtype, np.dtype)
            for a, own in zip(inputs, code.axes.flags, strict=True)
        ]
        return [np.asarray(a) if plain else a for a, plain in zip(inputs, is_plain, strict=True)]

    @functools.cache
    def on_device() -> list[Any]:
        with enable_x64(True), jax.core.eval_context():
            return [a if isinstance(a, jax.Array) else jax.device_put(np.array(a)) for a in inputs]

    programs = CodePrograms(
        code,
        lambda name, *stacks: code.run(name, on_device(), *stacks),
        lambda row: JaxProgram(job.function.code, code.axes.taken(on_host(), row)),
    )
    result = job.run(axes, programs, *(np.array(a, np.float64) for a in arrays[: job.given]))
    placed = (a for a in arrays if getattr(a, "committed", False) and len(a.devices()) == 1)
    device = next((next(iter(a.devices())) for a in placed), None)
    return jax.device_put(result.astype(arrays[0].dtype), device)


def _stage(*arrays: Any, job: Job, axes: Axes) -> Any:
    functions, code, shape = job.task.functions, job.code(axes), axes.sizes + job.shape
    if not axes.members:
        return jax.numpy.zeros(shape, arrays[0].dtype)
    methods = ["evaluate", "product" if functions.uses_products else "hessian"]
    if functions.uses_products and not functions.has_objective:
        methods.append("transposed")
    if code.width:
        methods += code.stack_methods
    given, inputs = arrays[: job.given], job.function.inputs(arrays[job.given :])
    work = functools.partial(job.run, axes)
    return staged(work, given, shape, code, inputs, methods, job.task.dim).astype(arrays[0].dtype)


def _lower(context: Any, *operands: Any, job: Job, axes: Axes) -> Any:
    with fresh():  # float64 stays inside this operation, whatever the caller's setting
        stage = functools.partial(_stage, job=job, axes=axes)
        return mlir.lower_fun(stage, multiple_results=False)(context, *operands)


def _batch(arrays: Sequence[Any], dims: Sequence[int | None], *, job: Job, axes: Axes) -> Any:
    has_axis = [dim is not None for dim in dims]
    if job.takes_stacks and not any(has_axis[1:]):  # one Jacobian serves all the right sides
        first = jax.numpy.moveaxis(arrays[0], dims[0], place := sum(axes.flags[0]))
        job = dataclasses.replace(job, shape=first.shape[place:])
        return _job.bind(first, *arrays[1:], job=job, axes=axes), len(axes.sizes)
    moved = [
        a if i is None else jax.numpy.moveaxis(a, i, 0) for a, i in zip(arrays, dims, strict=True)
    ]
    size = moved[has_axis.index(True)].shape[0]
    return _job.bind(*moved, job=job, axes=axes.inside(size, has_axis)), 0


_job = Primitive("newton_minmax")
_job.def_impl(_run)
_job.def_abstract_eval(
    lambda *avals, job, axes: jax.core.ShapedArray(axes.sizes + job.shape, avals[0].dtype)
)
mlir.register_lowering(_job, _lower)
batching.primitive_batchers[_job] = _batch
