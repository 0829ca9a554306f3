"""The members of a batch, evaluated by `torch.func.vmap`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._base.types import Array, Indices
from ..._stating.torch_modules import torch
from ..._stating.torch_program import RememberingProgram, as_array
from ..members import Axes, Programs
from .function import Closed


def gradient_of(function: Closed, has_objective: bool) -> Callable[[Sequence[Any], Any], Any]:
    """(tensors, z) ↦ ∇f, or F if there is no objective."""

    def gradient(tensors: Sequence[Any], z: Any) -> Any:
        # Under vmap, `torch.func.grad` would give each member a seed of its own. With one seed, the
        # parts of a Hessian that the members share are computed only once.
        value, pull_back = torch.func.vjp(functools.partial(function, tensors), z)
        return pull_back(torch.ones((), dtype=value.dtype, device=value.device))[0]

    return gradient if has_objective else function


class TorchPrograms(Programs):
    """`tensors` stand for those of `function`, and have `axes` before their own."""

    def __init__(
        self, function: Closed, has_objective: bool, tensors: Sequence[Any], axes: Axes, device: Any
    ) -> None:
        self._function, self._has_objective, self._device = function, has_objective, device
        self._tensors, self._axes = tensors, axes
        self._gradient, self._can_map = gradient_of(function, has_objective), True

    def member(self, row: int) -> RememberingProgram:
        with torch.inference_mode(False):
            own = self._axes.taken(self._tensors, int(row))
        function = functools.partial(self._function, own)
        return RememberingProgram(function, self._has_objective, self._device)

    def gradients(self, z: Array, rows: Indices) -> Array:
        return self._mapped(self._gradient, "gradient", z, rows)

    def hessians(self, z: Array, rows: Indices) -> Array:
        return self._mapped(self._hessian, "hessian", z, rows)

    def _hessian(self, tensors: Sequence[Any], z: Any) -> Any:
        """As `torch.func.jacrev`, but with one identity matrix for all the members."""
        pull_back = torch.func.vjp(functools.partial(self._gradient, tensors), z)[1]
        return torch.func.vmap(pull_back)(torch.eye(len(z), dtype=z.dtype, device=z.device))[0]

    def _mapped(self, function: Callable[..., Any], name: str, z: Array, rows: Indices) -> Array:
        """`function` for all the members at once, or else each one's method of that name."""
        if self._can_map:
            try:
                return self._at_once(function, z, rows)
            except RuntimeError:  # as with sparse tensors; any other cause will show again
                self._can_map = False
        return np.array([getattr(self.member(row), name)(z[i]) for i, row in enumerate(rows)])

    def _at_once(self, function: Callable[..., Any], z: Array, rows: Indices) -> Array:
        dims = [0 if any(own) else None for own in self._axes.flags]
        with torch.inference_mode(False), torch.no_grad():  # torch.func's own graph is still made
            tensors = list(self._tensors)
            # Gathering rows would start PyTorch's threads, which then spin beside the core's.
            if self._axes.sizes != (len(rows),) or (rows != np.arange(len(rows))).any():
                tensors = self._axes.taken(tensors, rows)
            points = torch.from_numpy(z.copy()).to(self._device)
            return as_array(torch.func.vmap(function, (dims, 0))(tensors, points))
