"""The members of a batch, evaluated by `torch.func.vmap`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._base.types import Array, Indices
from ..._stating.torch_modules import torch
from ..._stating.torch_program import TorchProgram, as_array
from ..members import Axes, Members
from ..task import Task
from .function import Closed


class TorchMembers(Members):
    """`tensors` stand for those of `function`, and have `axes` before their own."""

    def __init__(self, task: Task, function: Closed, tensors: Any, axes: Axes, device: Any) -> None:
        super().__init__(task, axes)
        self._function, self._device = function, device
        self._tensors, self._axes, self._can_map = tensors, axes, True

    def program(self, row: int) -> TorchProgram:
        with torch.inference_mode(False):
            own = self._axes.taken(self._tensors, int(row))
        function = functools.partial(self._function, own)
        return TorchProgram(function, self._function.has_objective, self._device)

    def _hessian(self, tensors: Sequence[Any], z: Any) -> Any:
        """As `torch.func.jacrev`, but with one identity matrix for all the members."""
        pull_back = torch.func.vjp(functools.partial(self._function.gradient, tensors), z)[1]
        return torch.func.vmap(pull_back)(torch.eye(len(z), dtype=z.dtype, device=z.device))[0]

    def _at_once(self, name: str, z: Array, rows: Indices) -> Array | None:
        function = self._hessian if name == "hessian" else self._function.gradient
        try:
            return self._mapped(function, z, rows) if self._can_map else None
        except RuntimeError:  # as with sparse tensors; any other cause will show again
            self._can_map = False
            return None

    def _mapped(self, function: Callable[..., Any], z: Array, rows: Indices) -> Array:
        dims = [0 if any(own) else None for own in self._axes.flags]
        with torch.inference_mode(False), torch.no_grad():  # torch.func's own graph is still made
            tensors = list(self._tensors)
            # Gathering rows would start PyTorch's threads, which then spin beside the core's.
            if self._axes.sizes != (len(rows),) or (rows != np.arange(len(rows))).any():
                tensors = self._axes.taken(tensors, rows)
            points = torch.from_numpy(z.copy()).to(self._device)
            return as_array(torch.func.vmap(function, (dims, 0))(tensors, points))
