"""Guards for `torch.autograd.forward_ad`, in which `Tensor.numpy` drops a tangent in silence."""

import contextlib
from collections.abc import Iterator
from typing import Any

from scipy.optimize import Bounds, LinearConstraint

from ..._stating.torch_modules import torch
from . import trees

LOST_TANGENT = (
    "Forward mode is on, but no tangent reaches this solve. Bounds and LinearConstraint drop those "
    "of their tensors, so write such limits as a NonlinearConstraint. If they have none, pass the "
    "constraints as a function of *args, which is checked"
)


def is_transformed(tensor: Any) -> bool:
    """Whether a transform of `torch.func` has wrapped the tensor."""
    if hasattr(torch.func, "debug_unwrap"):
        return torch.func.debug_unwrap(tensor) is not tensor
    return torch._C._functorch.is_functorch_wrapped_tensor(tensor)  # before PyTorch 2.7


def has_tangent(tensor: Any) -> bool:
    return torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None


def may_have_lost_tangent(constraints: Any) -> bool:
    """Whether SciPy has converted some limits, before the call, where no guard could see it."""
    kinds = Bounds | LinearConstraint
    return _is_on() and any(isinstance(item, kinds) for item in trees.leaves(constraints))


@contextlib.contextmanager
def refusing_lost_tangents() -> Iterator[None]:
    with _Refusing() if _is_on() else contextlib.nullcontext():
        yield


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
