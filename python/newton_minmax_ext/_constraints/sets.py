"""The two sets that SciPy has no class for."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.types import Array, Indices

_UNEQUAL = "For sets of different sizes, give a list with one item for each size"


class Simplex:
    """The variables are not negative, and sum to `total`.

    Args:
        total: The sum, or one sum for each row of `indices`. In `nm.jax` and `nm.torch` it may be
            a value that is differentiated.
        indices: Which of the player's variables, as integers, a mask or a slice; all by default.
            A 2-D array states one simplex for each of its rows.
    """

    def __init__(self, total: ArrayLike = 1.0, indices: ArrayLike | slice | None = None) -> None:
        self.indices = _selection("a Simplex's indices", indices)
        self.total = _extent("a Simplex's total", total, self.indices)

    def __repr__(self) -> str:
        return f"Simplex(total={self.total!r}, indices={self.indices!r})"


class Ball:
    """The variables lie within a Euclidean distance `radius` of `center`.

    Args:
        radius: The distance, or one distance for each row of `indices`. In `nm.jax` and `nm.torch`
            it may be a value that is differentiated, and so may the centre.
        center: A number, or a vector with an entry for each of the ball's variables. If `indices`
            is 2-D, it may also have a row for each ball.
        indices: As for `Simplex`.
    """

    def __init__(
        self, radius: ArrayLike, center: ArrayLike = 0.0, indices: ArrayLike | slice | None = None
    ) -> None:
        self.indices = _selection("a Ball's indices", indices)
        self.radius = _extent("a Ball's radius", radius, self.indices)
        self.center: Any = center
        if not is_learned(center):
            self.center = _constants("a Ball's center", center)
            checks.finite("a Ball's center", self.center)

    def __repr__(self) -> str:
        return f"Ball(radius={self.radius!r}, center={self.center}, indices={self.indices!r})"


def is_learned(value: Any) -> bool:
    """Whether it is an array of PyTorch or JAX, which a set keeps as it is."""
    if isinstance(value, float | int | np.ndarray | None):
        return False
    packages = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return hasattr(value, "shape") and not packages.isdisjoint({"torch", "jax", "jaxlib"})


def _constants(name: str, value: Any) -> Array:
    """A copy in NumPy, which would drop the tangents of a list of tensors in silence."""
    if (torch := sys.modules.get("torch")) and _has_tangent(torch, value):
        raise TypeError(f"{name} is a list whose tangents would be lost: join it with torch.stack")
    return checks.real_array(name, value).copy()


def _has_tangent(torch: Any, value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_has_tangent(torch, part) for part in value)
    unpack = torch.autograd.forward_ad.unpack_dual
    return torch.is_tensor(value) and unpack(value).tangent is not None


def _extent(name: str, value: Any, indices: Any) -> Any:
    """A total or a radius: one number, or a vector with one for each row of `indices`."""
    is_kept = is_learned(value)
    if type(value) is float or not (is_kept or np.ndim(value)):
        return checks.non_negative(name, value)
    array = value if is_kept else _constants(name, value)
    shape, rows = tuple(array.shape), len(indices) if np.ndim(indices) == 2 else 1
    if math.prod(shape) != 1 and shape != (rows,):
        raise ValueError(
            f"{name} must be one number, or one for each row of 2-D indices. "
            f"Got shape {shape}, for {rows} {'set' if rows == 1 else 'sets'}"
        )
    if is_kept:
        return value
    least, _ = (checks.non_negative(name, end) for end in (array.min(), array.max()))
    return least if array.size == 1 else array


def _selection(name: str, indices: Any) -> Any:
    if checks.unmasked(name, indices) is None or isinstance(indices, slice):
        return indices
    try:
        array = np.array(indices, ndmin=1)
    except ValueError:
        raise ValueError(f"{name} must have rows of one length. {_UNEQUAL}") from None
    if array.ndim > 2 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D or 2-D array, got shape {array.shape}")
    if array.dtype.kind not in "iub":
        raise TypeError(f"{name} must be integers, a mask or a slice, got dtype {array.dtype}")
    return array


def selected(name: str, indices: Any, size: int) -> Indices:
    """The variables that `indices` picks out of `size`, with a row for each set if it is 2-D."""
    if isinstance(indices, np.ndarray):
        chosen = (_masked if indices.dtype == bool else _listed)(name, indices, size)
    else:
        chosen = np.arange(*(indices or slice(None)).indices(size))
    if chosen.size == 0:
        raise ValueError(f"{name} selects no variable")
    return chosen


def _masked(name: str, mask: Any, size: int) -> Indices:
    if mask.shape[-1] != size:
        raise ValueError(f"{name} has a mask of length {mask.shape[-1]}, for {size} variables")
    counts = np.count_nonzero(mask, axis=-1, keepdims=True)
    if counts.min() < counts.max():
        raise ValueError(f"{name} has masks that select unequal numbers of variables. {_UNEQUAL}")
    return np.nonzero(mask)[-1].reshape(*mask.shape[:-1], counts.max())


def _listed(name: str, indices: Any, size: int) -> Indices:
    if not -size <= indices.min() <= indices.max() < size:
        raise ValueError(f"{name} has indices out of range for {size} variables")
    chosen = indices.astype(np.intp, order="C") % size
    ordered = np.sort(chosen)
    if (ordered[..., 1:] == ordered[..., :-1]).any():
        raise ValueError(f"{name} has repeated indices")
    return chosen
