"""The members of a batch: the problems that any number of nested `vmap`s make of one call."""

import abc
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.types import Array, Indices
from .._stating.autodiff import Program
from .._stating.edges import gradient_near, hessian_near
from .task import Task


@dataclasses.dataclass(frozen=True)  # not a tuple, which `torch.func` would take for a tree
class Axes:
    """The enclosing `vmap`s, from the outermost. Members are numbered in row-major order.

    Attributes:
        sizes: The length of each one's axis.
        flags: For each array, which of those axes it has. They come before its own.
    """

    sizes: tuple[int, ...]
    flags: tuple[tuple[bool, ...], ...]

    @staticmethod
    def none(arrays: int) -> "Axes":
        return Axes((), ((),) * arrays)

    @property
    def members(self) -> int:
        return math.prod(self.sizes)

    def inside(self, size: int, has_axis: Sequence[bool]) -> "Axes":
        """These axes, within one more `vmap`."""
        flags = tuple((has, *own) for has, own in zip(has_axis, self.flags, strict=True))
        return Axes((size, *self.sizes), flags)

    def taken(self, arrays: Sequence[Any], rows: Any) -> list[Any]:
        """Each array's part for one member, or its parts for an array of members, stacked.

        An array that has none of the axes is returned as it is.
        """
        places: list[Any] = []
        for size in reversed(self.sizes):
            rows, places = rows // size, [rows % size, *places]
        return [
            array[tuple(p for p, has in zip(places, own, strict=True) if has)]
            if any(own)
            else array
            for array, own in zip(arrays, self.flags, strict=True)
        ]

    def stacked(self, arrays: Sequence[Array]) -> list[Array]:
        """The first few arrays, each with one leading axis over all the members."""
        stacks = []
        for array, own in zip(arrays, self.flags, strict=False):
            shape = array.shape[sum(own) :]
            spread = np.expand_dims(array, tuple(i for i, has in enumerate(own) if not has))
            stacks.append(np.broadcast_to(spread, self.sizes + shape).reshape(self.members, *shape))
        return stacks


class Members(abc.ABC):
    """The members' F and DF, as `StackEvaluator` takes them. z[i] belongs to member `rows[i]`.

    Attributes:
        width: The most members that are evaluated at once, or 0 if each is treated alone.
    """

    def __init__(self, task: Task, axes: Axes) -> None:
        self.task, self.width = task, task.stack_width(axes.members)

    def values(self, z: Array, rows: Indices) -> Array:
        return self._signed(
            gradient_near(lambda z: self._all("gradient", z, rows), z, self.task.box)
        )

    def jacobians(self, z: Array, rows: Indices) -> Array:
        return self._signed(hessian_near(lambda z: self._all("hessian", z, rows), z, self.task.box))

    @abc.abstractmethod
    def program(self, row: int) -> Program:
        """That member's function alone."""

    @abc.abstractmethod
    def _at_once(self, name: str, z: Array, rows: Indices) -> Array | None:
        """What that method of each member's program gives, in a new array, or None if it cannot."""

    def _all(self, name: str, z: Array, rows: Indices) -> Array:
        if self.width and (stack := self._at_once(name, z, rows)) is not None:
            return stack
        return np.array([getattr(self.program(row), name)(z[i]) for i, row in enumerate(rows)])

    def _signed(self, stack: Array) -> Array:
        stack[:, self.task.functions.maximising] *= -1
        return stack
