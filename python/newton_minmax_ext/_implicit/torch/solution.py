"""A solution as a node of PyTorch's graph, under autograd and the transforms of `torch.func`.

The optimality conditions are evaluated once more at the solution, with their graph recorded. The
node takes them as its input, so autograd reaches every tensor that they depend on, even if the
function's data change before the backward pass.

NumPy is used only inside a `forward`, where the transforms have unwrapped every tensor.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._stating.torch_modules import torch
from ..._stating.torch_program import as_array, recorded_gradient
from ..batch import solve_members
from ..conditions import conditions, off_edges
from ..derivatives import Derivatives
from ..members import Axes
from ..task import Task
from .forward_mode import has_tangent, is_transformed
from .function import Closed, widened
from .members import TorchMembers
from .operations import operations_on


@dataclasses.dataclass
class _Call:
    """What the nodes of one call share. The solve fills in all but the first two."""

    task: Task
    function: Closed
    derivatives: Derivatives = dataclasses.field(init=False)
    hides_slopes: bool = False


def solution(task: Task, function: Closed, z0: Any, data: Any) -> Any:
    """z in float64. `data` is that of the learned sets."""
    call, tensors = _Call(task, function), [widened(tensor) for tensor in function.tensors]
    w, rows = _Solve.apply(call, Axes.none(2 + len(tensors)), z0, data, *tensors)
    if torch.is_inference_mode_enabled():
        return w[: task.dim]
    if call.derivatives.has_failures:  # keeps their NaN out of the tensors that others share
        data, *tensors = (_cut_where(w[0].isnan(), tensor) for tensor in (data, *tensors))
    z, ops = w[: task.dim], operations_on(w.device)
    with torch.enable_grad():
        beside = off_edges(task, ops, z, functools.partial(_probe, function, tensors))
        value = _recorded(function, beside, tensors)
    force = conditions(task, ops, w, value, data)
    if call.hides_slopes:  # the force may have lost its links to these, and the refusal with them
        moving = filter(_is_dense_and_moves, tensors)
        force = sum((0 * tensor.sum().real for tensor in moving), force)
    return _Solution.apply(call, force, w, rows)[: task.dim] if _may_move(force) else z


def _probe(function: Closed, tensors: list[Any], z: Any) -> tuple[Any, Any]:
    """That of `off_edges`. If `torch.func` refuses the function, its value must do."""
    moves = [t.is_floating_point() and _is_dense_and_moves(t) for t in tensors]  # `vjp` hides duals

    def moved(step: Any) -> Any:
        own = [t + step if moving else t for t, moving in zip(tensors, moves, strict=True)]
        return function.gradient(own, z)

    try:
        value, pull_back = torch.func.vjp(moved, z.new_zeros(()))
        return value, pull_back(torch.ones_like(value))[0]
    except RuntimeError:
        return (value := _recorded(function, z, tensors)), value.sum()


def _recorded(function: Closed, z: Any, tensors: list[Any]) -> Any:
    """∇f or F. Plain autograd takes what `torch.func` refuses, such as a checkpoint."""

    def plain(z: Any, *own: Any) -> Any:
        f = functools.partial(function, own)
        return recorded_gradient(f, z) if function.has_objective else f(z)

    try:
        return function.gradient(tensors, z)
    except RuntimeError as error:
        return _in_turn(plain, error, z, *tensors)


def _in_turn(function: Callable[..., Any], error: Exception, *tensors: Any) -> Any:
    is_plain = not any(map(is_transformed, tensors))
    return function(*tensors) if is_plain else _InTurn.apply(function, error, *tensors)


class _InTurn(torch.autograd.Function):  # type: ignore[misc]
    """Calls a function on one member after another. Under any transform but `vmap`, it raises."""

    @staticmethod
    def forward(function: Callable[..., Any], error: Exception, *tensors: Any) -> Any:
        raise error

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """There is nothing to save."""

    @staticmethod
    def vmap(info: Any, dims: Any, function: Any, error: Exception, *tensors: Any) -> Any:
        pairs = zip(tensors, dims[2:], strict=True)
        parts = ([t] * info.batch_size if i is None else t.unbind(i) for t, i in pairs)
        return torch.stack([_in_turn(function, error, *own) for own in zip(*parts, strict=True)]), 0


def _may_move(tensor: Any) -> bool:
    return is_transformed(tensor) or tensor.requires_grad or has_tangent(tensor)


def _is_dense_and_moves(tensor: Any) -> bool:
    return tensor.layout == torch.strided and _may_move(tensor)


def _cut_where(is_cut: Any, tensor: Any) -> Any:
    return torch.where(is_cut, tensor.detach(), tensor) if _is_dense_and_moves(tensor) else tensor


class _Solve(torch.autograd.Function):  # type: ignore[misc]
    """w and the member's number, for each member. Neither has a derivative."""

    @staticmethod
    def forward(call: _Call, axes: Axes, z0: Any, data: Any, *tensors: Any) -> Any:
        task, device = call.task, z0.device
        own = Axes(axes.sizes, axes.flags[2:])
        members = TorchMembers(task, call.function, tensors, own, device)
        starts, numbers = axes.stacked([as_array(z0), as_array(data)])
        outcomes = solve_members(members, starts, numbers)
        call.derivatives = Derivatives(members, outcomes, numbers)
        if call.function.may_cut:  # the members share their code, so one stands for all
            for row in np.flatnonzero(~np.isnan(outcomes[:, 0]))[:1]:
                z = outcomes[row, : task.dim]
                call.hides_slopes = members.program(row).hides_slopes(z, task.box, task.tol)
        w = outcomes[:, : task.faces.size].reshape(*axes.sizes, task.faces.size)
        return torch.tensor(w, device=device), torch.arange(axes.members).reshape(axes.sizes)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.mark_non_differentiable(*output)

    @staticmethod
    def jvp(context: Any, *tangents: Any) -> Any:
        return None, None

    @staticmethod
    def vmap(info: Any, dims: Any, call: _Call, axes: Axes, *tensors: Any) -> Any:
        dims = dims[2:]
        moved = [t if i is None else t.movedim(i, 0) for t, i in zip(tensors, dims, strict=True)]
        axes = axes.inside(info.batch_size, [dim is not None for dim in dims])
        return _Solve.apply(call, axes, *moved), (0, 0)


def _all_batched(size: int, dims: Any, tensors: Any) -> list[Any]:
    pairs = zip(tensors, dims, strict=True)
    return [t.expand(size, *t.shape) if i is None else t.movedim(i, 0) for t, i in pairs]


class _Solution(torch.autograd.Function):  # type: ignore[misc]
    """w, which moves by −K⁻¹ times any change in the force."""

    @staticmethod
    def forward(call: _Call, force: Any, w: Any, rows: Any) -> Any:
        call.derivatives.protect_from_changes()
        return w.clone()

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.call, force, _, rows = inputs
        context.save_for_backward(force, rows)
        context.save_for_forward(force, rows)

    @staticmethod
    def backward(context: Any, cotangent: Any) -> Any:
        response = _Response.apply(context.call, True, cotangent, *context.saved_tensors)
        return None, response, None, None

    @staticmethod
    def jvp(context: Any, _: None, tangent: Any, *others: Any) -> Any:
        return _Response.apply(context.call, False, tangent, *context.saved_tensors)

    @staticmethod
    def vmap(info: Any, dims: Any, call: _Call, *tensors: Any) -> Any:
        return _Solution.apply(call, *_all_batched(info.batch_size, dims[1:], tensors)), 0


class _Response(torch.autograd.Function):  # type: ignore[misc]
    """−K⁻¹·change, or −K⁻ᵀ·change. Its own derivative would miss how w moves, so is refused."""

    @staticmethod
    def forward(call: _Call, is_transposed: bool, change: Any, force: Any, rows: Any) -> Any:
        if call.hides_slopes:
            raise RuntimeError(
                "The solution's derivative needs that of F, or of the gradient of f, and autograd "
                "misses a part of it. Look for a custom Function that is once_differentiable or "
                "whose backward leaves PyTorch, and for torch.no_grad() or .detach()"
            )
        right = as_array(change).reshape(-1, change.shape[-1])
        found = call.derivatives.solve(np.ravel(as_array(rows)), right, is_transposed)
        return change.new_tensor(-found.reshape(change.shape))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """There is nothing to save."""

    @staticmethod
    def backward(context: Any, *_: Any) -> Any:
        raise RuntimeError(
            "newton_minmax_ext.torch gives first derivatives only. newton_minmax_ext.jax gives all"
        )

    jvp = backward

    @staticmethod
    def vmap(info: Any, dims: Any, call: _Call, is_transposed: bool, *tensors: Any) -> Any:
        batched = _all_batched(info.batch_size, dims[2:], tensors)
        return _Response.apply(call, is_transposed, *batched), 0
