"""A function of PyTorch tensors, differentiated."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._base.optional import require
from .._base.types import Array, Operator
from .autodiff import Differentiated, Program

torch = require("torch", "torch", "Problem.from_torch")

# Columns of a Jacobian made at once, which bounds the memory of the batched graph.
_BATCH = 256


class TorchFunctions(Differentiated):
    cuts = "torch.no_grad(), .detach(), .item(), .numpy() or torch.tensor() of a tensor"
    casts = ".float(), or a tensor made with the default dtype and then written to"

    def _new_program(self, args: tuple[Any, ...]) -> Program:
        return _TorchProgram(lambda z: self.f(z[: self.m], z[self.m :], *args))


class _TorchProgram(Program):
    def __init__(self, objective: Callable[[Any], Any]) -> None:
        self._objective = objective
        self._gradient = torch.func.grad(objective)

    def value(self, z: Array) -> float:
        with _differentiating():
            return self._objective(_tensor(z)).item()

    def gradient(self, z: Array) -> Array:
        with _differentiating():
            return _array(self._gradient(_tensor(z)))

    def hessian(self, z: Array) -> Array:
        with _differentiating():
            return _array(torch.func.jacrev(self._gradient, chunk_size=_BATCH)(_tensor(z)))

    def hessian_product(self, z: Array) -> Operator:
        # The Hessian is symmetric, so one recorded reverse pass gives every product with it.
        with _differentiating():
            _, hessian_times = torch.func.vjp(self._gradient, _tensor(z))

        def product(v: Array) -> Array:
            with _differentiating():
                return _array(hessian_times(_tensor(v))[0])

        return product

    def narrows(self, z: Array) -> bool:
        with _differentiating():
            leaf = _tensor(z).requires_grad_()
            return passes_through_narrow_floats(self._objective(leaf.clone()), leaf)


def passes_through_narrow_floats(output: Any, leaf: Any) -> bool:
    """Watches a backward pass, which visits only the nodes between `leaf` and `output`."""
    if not output.requires_grad:
        return False
    dtypes: set[Any] = set()
    seen, pending = set(), [output.grad_fn]
    with contextlib.ExitStack() as hooks:
        while pending:
            node = pending.pop()
            if node is None or node in seen:
                continue
            seen.add(node)
            hook = node.register_prehook(
                lambda gs: dtypes.update(g.dtype for g in gs if g is not None)
            )
            hooks.callback(hook.remove)
            pending.extend(parent for parent, _ in node.next_functions)
        torch.autograd.grad(output, leaf, torch.ones_like(output), allow_unused=True)
    return bool(dtypes - {torch.float64, torch.complex128})


@contextlib.contextmanager
def _differentiating() -> Iterator[None]:
    """Turns autograd on, whatever mode the caller is in, and explains a clash of dtypes."""
    try:
        with torch.inference_mode(False), torch.enable_grad():
            yield
    except RuntimeError as error:
        words = str(error).lower()
        if "double" in words and any(name in words for name in ("float", "half")):
            raise TypeError(
                "f is given float64 tensors, and mixes them with narrower ones. Call .double() on "
                f"the modules and tensors that it uses. PyTorch says: {error}"
            ) from error
        raise


def _tensor(z: Array) -> Any:
    return torch.from_numpy(np.array(z))


def _array(tensor: Any) -> Array:
    return np.array(tensor.detach().numpy())
