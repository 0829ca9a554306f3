"""Guards for `torch.autograd.forward_ad`, in which `Tensor.numpy` drops a tangent in silence."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from ..._stating.torch_modules import torch
from . import trees

_MAY_BE_LOST = (
    "Forward mode is on, and Bounds and LinearConstraint drop the tangents of their tensors. Write "
    "a limit that has one as a NonlinearConstraint. If none has, pass the constraints as a "
    "function of *args, which is checked and gives no warning"
)


def is_transformed(tensor: Any) -> bool:
    """Whether a transform of `torch.func` has wrapped the tensor."""
    if hasattr(torch.func, "debug_unwrap"):
        return torch.func.debug_unwrap(tensor) is not tensor
    return torch._C._functorch.is_functorch_wrapped_tensor(tensor)  # before PyTorch 2.7


def has_tangent(tensor: Any) -> bool:
    return torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None


@contextlib.contextmanager
def guarding_tangents(constraints: Any) -> Iterator[None]:
    """Refuses to drop one. What SciPy converted before the call bears no trace, so it warns."""
    if (is_on := _is_on()) and any(map(_may_have_had_tangent, trees.leaves(constraints))):
        warnings.warn(_MAY_BE_LOST, RuntimeWarning, stacklevel=7)
    with _Refusing() if is_on else contextlib.nullcontext():
        yield


def _may_have_had_tangent(item: Any) -> bool:
    """`LinearConstraint` copies all that it is given, but the arrays of `Bounds` are views."""
    if not isinstance(item, Bounds):
        return isinstance(item, LinearConstraint)
    arrays = (limit for limit in (item.lb, item.ub) if isinstance(limit, np.ndarray))
    floats = (a for a in arrays if a.dtype.kind == "f" and np.isfinite(a).any())
    return not all(map(_is_from_number, floats))


def _is_from_number(array: Any) -> bool:
    while isinstance(array, np.ndarray) and array.base is not None:
        array = array.base
    return isinstance(array, np.ndarray) and array.ndim == 0


def _is_on() -> bool:
    """False under `torch.func.jvp`, whose tensors refuse NumPy by themselves."""
    probe = torch.empty(0)
    is_in_level = torch.autograd.forward_ad.unpack_dual(probe).primal is not probe
    return is_in_level and not is_transformed(probe)


class _Refusing(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        is_read = getattr(func, "__name__", "") in ("numpy", "__array__")
        if is_read and not (kwargs or {}).get("force") and has_tangent(args[0]):
            raise RuntimeError(
                "Can't call numpy() on a tensor that has a tangent, which would be lost. Write a "
                "limit that has one as a tensor in a NonlinearConstraint"
            )
        return func(*args, **(kwargs or {}))
