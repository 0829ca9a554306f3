"""A solution as a node of PyTorch's graph.

F is evaluated once more at the solution, with its graph recorded. The node takes that value as its
input, so autograd reaches every tensor that F depends on, in `args` or not, and the backward pass
never calls a function whose data may since have changed.
"""

from typing import Any

import numpy as np

from .._base.types import Array
from .._stating.autodiff import off_zero
from .._stating.torch_program import TorchProgram, as_array, torch
from .sensitivity import Sensitivity
from .task import Task


def solution(
    task: Task, fixed: TorchProgram, recorded: TorchProgram, z0: Array, device: Any
) -> Any:
    """z in float64. `fixed` has `args` detached, and `recorded` has them as they were given."""
    w, is_active = task.solve(fixed, z0)
    z = torch.tensor(w[: task.dim], device=device)
    if torch.is_inference_mode_enabled():
        return z
    gradient = recorded.recorded_gradient(off_zero(w[: task.dim]))
    has_tangent = torch.autograd.forward_ad.unpack_dual(gradient).tangent is not None
    if not (has_tangent or (gradient.requires_grad and torch.is_grad_enabled())):
        return z
    force = torch.cat([gradient[: task.dim_x], -gradient[task.dim_x :]])
    return _Solution.apply(force, z, task.sensitivity(fixed, w, is_active), w.size)


class _Solution(torch.autograd.Function):  # type: ignore[misc]
    """z, which moves by −K⁻¹ times any change in the force."""

    @staticmethod
    def forward(context: Any, force: Any, z: Any, sensitivity: Sensitivity, size: int) -> Any:
        def response(change: Any, is_transposed: bool) -> Any:
            right = np.pad(as_array(change), (0, size - len(change)))
            return change.new_tensor(-sensitivity.solve(right, is_transposed)[: len(change)])

        context.response = response
        context.save_for_backward(force)
        context.save_for_forward(force)
        return z.clone()

    @staticmethod
    def backward(context: Any, cotangent: Any) -> Any:
        result = context.response(cotangent, True)
        return _Final.apply(result, cotangent, *context.saved_tensors), None, None, None

    @staticmethod
    def jvp(context: Any, tangent: Any, *_: Any) -> Any:
        return _Final.apply(context.response(tangent, False), tangent, *context.saved_tensors)


class _Final(torch.autograd.Function):  # type: ignore[misc]
    """A first derivative. Its own derivative would miss how z moves, so is refused."""

    @staticmethod
    def forward(context: Any, value: Any, *causes: Any) -> Any:
        return value.clone()

    @staticmethod
    def backward(context: Any, *_: Any) -> Any:
        raise RuntimeError(
            "newton_minmax_ext.torch gives first derivatives only. newton_minmax_ext.jax gives all"
        )

    jvp = backward
