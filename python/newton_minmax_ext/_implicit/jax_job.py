"""NumPy work on a traced function, as one operation that JAX can run, compile and batch."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.interpreters import batching, mlir

from .._base.types import Array
from .._stating.jax_program import JaxProgram
from .._stating.jax_tracing import Primitive, fresh, jax
from .jax_function import Traced
from .jax_loop import staged
from .task import Task


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Job:
    """work(program, *given), called on `given` and then on the operands of `function`.

    Attributes:
        given: How many arrays `work` takes. The result has the dtype of the first.
        shape: That of the result.
        takes_stacks: Whether `work` takes a stack for its first array, and returns one.
    """

    work: Callable[..., Array]
    task: Task
    function: Traced
    given: int
    shape: tuple[int, ...]
    takes_stacks: bool = False

    def __call__(self, *arrays: Any) -> Any:
        return _job.bind(*arrays, job=self, maps=())


# For each enclosing vmap, from the outermost: which arrays have its axis, as their first.
Maps = tuple[tuple[bool, ...], ...]


def _shape(arrays: Sequence[Any], job: Job, maps: Maps) -> tuple[int, ...]:
    shapes = [iter(array.shape) for array in arrays]
    sizes = [[next(s) for s, has in zip(shapes, flags, strict=True) if has][0] for flags in maps]  # noqa: RUF015
    return (*sizes, *job.shape)


def _run(*arrays: Any, job: Job, maps: Maps) -> Any:
    """Outside `jit` the solver calls the compiled function itself, and its errors arrive intact."""
    arrays = tuple(a if hasattr(a, "shape") else jax.numpy.asarray(a) for a in arrays)
    result = np.empty(_shape(arrays, job, maps), arrays[0].dtype)
    for index in np.ndindex(result.shape[: len(maps)]):
        own = list(arrays)
        for i, flags in zip(index, maps, strict=True):
            own = [a[i] if has else a for a, has in zip(own, flags, strict=True)]
        program = JaxProgram(job.function.code, job.function.inputs(own[job.given :]))
        result[index] = job.work(program, *(np.array(a, np.float64) for a in own[: job.given]))
    placed = (a for a in arrays if getattr(a, "committed", False) and len(a.devices()) == 1)
    return jax.device_put(result, next((next(iter(a.devices())) for a in placed), None))


def _stage(arrays: Sequence[Any], job: Job, maps: Maps) -> Any:
    if maps:

        def one(mapped: dict[int, Any]) -> Any:
            return _stage([mapped.get(i, a) for i, a in enumerate(arrays)], job, maps[1:])

        return jax.lax.map(one, {i: a for i, a in enumerate(arrays) if maps[0][i]})
    functions, code = job.task.functions, job.function.code
    methods = ["evaluate", "product" if functions.uses_products else "hessian"]
    if functions.uses_products and not functions.has_objective:
        methods.append("transposed")
    given, inputs = arrays[: job.given], job.function.inputs(arrays[job.given :])
    result = staged(job.work, given, job.shape, code, inputs, methods, job.task.dim)
    return result.astype(arrays[0].dtype)


def _lower(context: Any, *operands: Any, job: Job, maps: Maps) -> Any:
    with fresh():  # float64 stays inside this operation, whatever the caller's setting
        rule = mlir.lower_fun(lambda *arrays: _stage(arrays, job, maps), multiple_results=False)
        return rule(context, *operands)


def _batch(arrays: Sequence[Any], axes: Sequence[int | None], *, job: Job, maps: Maps) -> Any:
    flags = tuple(axis is not None for axis in axes)
    moved = [
        a if i is None else jax.numpy.moveaxis(a, i, 0) for a, i in zip(arrays, axes, strict=True)
    ]
    if job.takes_stacks and not maps and not any(flags[1:]):  # one factorisation serves them all
        return dataclasses.replace(job, shape=moved[0].shape)(*moved), 0
    return _job.bind(*moved, job=job, maps=(flags, *maps)), 0


_job = Primitive("newton_minmax")
_job.def_impl(_run)
_job.def_abstract_eval(
    lambda *avals, job, maps: jax.core.ShapedArray(_shape(avals, job, maps), avals[0].dtype)
)
mlir.register_lowering(_job, _lower)
batching.primitive_batchers[_job] = _batch
