"""From the user's trees of tensors to one flat problem, and back."""

from collections.abc import Callable
from typing import Any

from ..._stating.torch_modules import KeepingModules, torch
from ..lagrangian import Lagrangian
from ..layout import Layout
from ..learned_sets import LearnedSets
from ..task import Task
from . import trees
from .forward_mode import guarding_tangents
from .function import Closed, widening
from .operations import flattened, operations_on, split
from .solution import solution


@torch.compiler.disable  # type: ignore[untyped-decorator]
def solve(f: Callable[..., Any], starts: Any, args: Any, constraints: Any, *settings: Any) -> Any:
    with guarding_tangents(constraints):
        return _solve(f, starts, args, constraints, *settings)


def _solve(
    f: Callable[..., Any], starts: dict[str, Any], args: Any, constraints: Any, *settings: Any
) -> Any:
    """A tree for each of `starts`. The `settings` are the last arguments of `Task`."""
    args = args if isinstance(args, tuple) else (args,)
    parts = [[_leaf(name, v) for v in trees.leaves(start)] for name, start in starts.items()]
    leaves = [leaf for part in parts for leaf in part]
    layout = Layout(
        parts, lambda new: trees.refilled(tuple(starts.values()), new), torch.finfo, split
    )
    sets = LearnedSets(constraints, args)
    z0 = flattened(leaves)
    players, ops = z0.split(layout.sizes), operations_on(z0.device)
    lagrangian = Lagrangian(
        sets.nonlinear, layout.sizes, lambda name, fun, i: _shape_of(name, fun, players[i])
    )
    task = Task(layout, sets, lagrangian, *settings)
    has_objective = task.functions.has_objective

    def checked(z: Any, *given: Any) -> Any:
        value = f(*layout.trees(z), *given)
        values = trees.leaves(value if has_objective else trees.in_order_of(starts["z0"], value))
        for leaf in values:
            if not torch.is_tensor(leaf) or leaf.is_complex():
                kind = getattr(leaf, "dtype", type(leaf).__name__)
                raise TypeError(f"the function must return real tensors, got {kind}")
        layout.check_value([leaf.shape for leaf in values])
        return values[0] if has_objective else flattened(values)

    z0 = inside = lagrangian.padded(ops, z0)
    if task.box:
        inside = z0.clamp(ops.array(task.box.lower), ops.array(task.box.upper))
    data = flattened([z0.new_zeros(0), *(value.to(z0.device) for value in sets.values)])
    with torch.autocast(z0.device.type, enabled=False):
        function = Closed(lagrangian.added_to(ops, checked), inside, args, has_objective)
        function.check_draws(inside, max(leaves, key=lambda v: torch.finfo(v.dtype).eps).dtype)
        z = lagrangian.point(solution(task, function, z0, data))
    found = zip(layout.leaves(z), leaves, strict=True)
    return layout.rebuild([value.to(leaf.dtype, copy=True) for value, leaf in found])


def _leaf(name: str, value: Any) -> Any:
    tensor = torch.as_tensor(value).detach()
    if tensor.is_complex():
        raise TypeError(f"{name} must be real, got dtype {tensor.dtype}")
    return tensor if tensor.is_floating_point() else tensor.to(torch.get_default_dtype())


def _shape_of(name: str, fun: Callable[[Any], Any], x: Any) -> tuple[int, ...]:
    """That of fun(x). As in the solve, float32 tensors that `fun` reads are widened."""
    message = f"{name}.fun must be written in PyTorch, which finds its derivatives"
    try:
        with torch.inference_mode(False), torch.enable_grad(), widening():
            value = torch.func.vjp(lambda x: trees.leaves(KeepingModules(fun)(x)), x.clone())[0]
    except (RuntimeError, TypeError) as error:
        if not any(words in str(error) for words in ("numpy", "have storage", "Tensor")):
            raise
        raise TypeError(f"{message}. PyTorch says: {error}") from error
    return tuple(value[0].shape) if len(value) == 1 else (sum(v.numel() for v in value),)
