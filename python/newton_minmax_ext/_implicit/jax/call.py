"""From the user's pytrees to one flat problem, and back."""

import collections
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._stating.jax_tracing import jax
from ..lagrangian import Lagrangian
from ..layout import Layout
from ..learned_sets import LearnedSets
from ..task import Task
from .operations import OPERATIONS, flattened, split
from .solution import solution


def solve(
    f: Callable[..., Any], starts: dict[str, Any], args: Any, constraints: Any, *settings: Any
) -> Any:
    """A tree for each of `starts`. The `settings` are the last arguments of `Task`."""
    args = args if isinstance(args, tuple) else (args,)
    trees = jax.tree_util
    parts = [[_leaf(name, v) for v in trees.tree_leaves(start)] for name, start in starts.items()]
    leaves = [leaf for part in parts for leaf in part]
    layout = Layout(
        parts, trees.tree_structure(tuple(starts.values())).unflatten, jax.numpy.finfo, split
    )
    sets = LearnedSets(constraints, args)

    def shape_of(name: str, fun: Callable[[Any], Any], player: int) -> tuple[int, ...]:
        x = jax.ShapeDtypeStruct((layout.sizes[player],), jax.numpy.result_type(float))
        try:
            return jax.eval_shape(lambda x: jax.numpy.asarray(fun(x)), x).shape
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            raise TypeError(
                f"{name}.fun must be written in JAX, which finds its derivatives"
            ) from error

    lagrangian = Lagrangian(sets.nonlinear, layout.sizes, shape_of)
    task = Task(layout, sets, lagrangian, *settings)

    def checked(z: Any, *given: Any) -> Any:
        found = f(*(points := layout.trees(z)), *given)
        found = _in_order(found, points[0]) if len(points) == 1 else trees.tree_leaves(found)
        values = list(map(jax.numpy.asarray, found))
        layout.check_value([value.shape for value in values])
        for value in values:
            if jax.numpy.iscomplexobj(value):
                raise TypeError(f"the function must return real values, got dtype {value.dtype}")
        return flattened(values)[0 if task.functions.has_objective else slice(None)]

    whole = lagrangian.added_to(OPERATIONS, checked)
    function = (
        jax.value_and_grad(whole)
        if task.functions.has_objective
        else lambda z, *given: (0.0, whole(z, *given))
    )
    # The spare entry keeps the array from being empty. The task must hold on to no tracer.
    data = flattened([*sets.values, np.zeros(1, np.float32)])
    sets.values, sets.nonlinear = [], []
    start = lagrangian.padded(OPERATIONS, flattened(leaves))
    z = lagrangian.point(solution(task, function, start, data, args))
    found = zip(layout.leaves(z), leaves, strict=True)
    return layout.rebuild([value.astype(leaf.dtype) for value, leaf in found])


def _in_order(value: Any, z: Any) -> list[Any]:
    """The leaves of F's value, matched to those of z by key if both have keys."""
    found, wanted = _keys(value), _keys(z)
    leaves = jax.tree_util.tree_leaves(value)
    if not (any(found) and any(wanted)):
        return leaves
    if sorted(found) != sorted(wanted):
        raise TypeError(f"F must return the keys of z0, {wanted}, got {found}")
    by_key = collections.defaultdict(list)
    for key, leaf in zip(found, leaves, strict=True):
        by_key[key].append(leaf)
    return [by_key[key].pop(0) for key in wanted]


def _keys(tree: Any) -> list[str]:
    """For each leaf, the keys of dicts and the names of fields that lead to it."""
    named = jax.tree_util.DictKey | jax.tree_util.GetAttrKey
    return [
        ".".join(str(k.name if hasattr(k, "name") else k.key) for k in path if isinstance(k, named))
        for path, _ in jax.tree_util.tree_leaves_with_path(tree)
    ]


def _leaf(name: str, value: Any) -> Any:
    array = jax.numpy.asarray(value)
    if jax.numpy.iscomplexobj(array):
        raise TypeError(f"{name} must be real, got dtype {array.dtype}")
    return array if jax.dtypes.issubdtype(array.dtype, np.floating) else array.astype(float)
