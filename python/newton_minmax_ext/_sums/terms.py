"""A block of terms of a finite sum, held in one process's memory."""

import abc
import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from .._base.types import Array, Matrix


class Terms(abc.ABC):
    """Σ wᵢfᵢ over some rows of the data.

    Attributes:
        arrays: The data: arrays or CSR matrices with one row for each term.
        weights: The wᵢ, which are 1/N unless the rows are a sample.
    """

    def __init__(self, arrays: tuple[Matrix, ...], weight: float) -> None:
        self.arrays = arrays
        self.count: int = arrays[0].shape[0]
        self.weights: Array = np.broadcast_to(weight, self.count)
        self._cache: dict[str, Any] = {}

    @abc.abstractmethod
    def objective(self, z: Array) -> float:
        """Σ wᵢfᵢ(z)."""

    @abc.abstractmethod
    def operator(self, z: Array) -> Array:
        """Σ wᵢFᵢ(z), in a new array."""

    @abc.abstractmethod
    def jacobian(self, z: Array) -> Matrix:
        """Σ wᵢDFᵢ(z)."""

    @abc.abstractmethod
    def norms(self, z: Array) -> Array:
        """A bound on each ‖DFᵢ(z)‖₂, to which importance sampling is proportional."""

    @abc.abstractmethod
    def bounds(self) -> Array:
        """Each Bᵢ, a bound on `norms` over all z."""

    def linearized(self, z: Array) -> Callable[[Array], Array]:
        """v ↦ Σ wᵢDFᵢ(z)v."""
        return self.jacobian(z).dot

    def take(self, rows: NDArray[np.intp], factors: Array | float) -> "Terms":
        """A copy of some rows, with their weights multiplied by `factors`."""
        subset = copy.copy(self)
        subset.arrays = tuple(array[rows] for array in self.arrays)
        subset.count, subset.weights, subset._cache = rows.size, self.weights[rows] * factors, {}
        return subset

    def __sizeof__(self) -> int:
        """Dask reads this, and so sends a task to its data rather than the data to a task."""
        return sum(part.nbytes for array in self.arrays for part in _buffers(array))


def _buffers(array: Matrix) -> Iterator[NDArray[Any]]:
    yield from (array.data, array.indices, array.indptr) if checks.is_sparse(array) else (array,)


def per_row(name: str, value: Any, count: int) -> Array:
    """A user's output as one number for each row. A scalar stands for every row."""
    array = checks.real_array(name, value)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be a scalar or have shape ({count},), one entry for each row of the "
            f"batch, got {array.shape}"
        )
    return array if array.ndim else np.broadcast_to(array, count)


def read_only(array: Matrix) -> Matrix:
    """A view to hand to a user's function, which must not change the data."""
    if not isinstance(array, np.ndarray):
        return array
    view = array.view()
    view.flags.writeable = False
    return view
