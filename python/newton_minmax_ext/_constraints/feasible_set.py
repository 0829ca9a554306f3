"""The intersection of both players' constraints: a box, linear rows and balls."""

import functools
import itertools
from typing import Any

import numpy as np

from .._base.native import core
from .._base.types import Array, Matrix
from .balls import Balls
from .box import Box
from .reading import Item, Limits, Nonlinear, Rows, read

ByItem = tuple[tuple[Array, ...], tuple[Array, ...]]
_NO_LIMITS = Limits(slice(0, 0), np.empty(0), np.empty(0))


class FeasibleSet:
    """The z in `box` with row_lower ≤ Az ≤ row_upper that lie in each ball.

    A has a row for each simplex, and then the rows of the linear constraints. A row with one entry
    is a bound, and joins the box. The core holds all of this; a solve rarely needs the arrays here.

    Attributes:
        lifting: The set's reduction to a box, with its multipliers as further unknowns.
        nonlinear: The nonlinear constraints, each under its place among the items of both players.
            Everything else here leaves them out, and gives each an empty array of multipliers.
    """

    def __init__(self, items: list[Item], items_x: int, dim_x: int, dim: int) -> None:
        self.nonlinear = {i: item for i, item in enumerate(items) if isinstance(item, Nonlinear)}
        if self.nonlinear:
            items = [_NO_LIMITS if isinstance(item, Nonlinear) else item for item in items]
        self._items, self._items_x, self.dim_x, self.dim = items, items_x, dim_x, dim
        self.lifting = core.Lifting(items, dim_x, dim)

    @staticmethod
    def of(
        constraints_x: Any, constraints_y: Any, dim_x: int, dim: int, takes_nonlinear: bool = False
    ) -> "FeasibleSet | None":
        """The set, or None if nothing is constrained."""
        x = read("constraints_x", constraints_x, slice(0, dim_x))
        y = read("constraints_y", constraints_y, slice(dim_x, dim))
        feasible = FeasibleSet(x + y, len(x), dim_x, dim) if x or y else None
        if feasible and not takes_nonlinear:
            feasible.refuse_nonlinear("this function")
        return feasible

    def refuse_nonlinear(self, caller: str) -> None:
        if self.nonlinear:
            raise TypeError(
                f"{caller} cannot take a NonlinearConstraint. Give it to a Problem, and call solve "
                "with the default method"
            )

    def with_unknowns(self, lower: Array, upper: Array) -> "FeasibleSet":
        """This set times a box, which is a last item of y, with no nonlinear constraints."""
        box = Limits(slice(self.dim, self.dim + lower.size), lower, upper)
        return FeasibleSet([*self._items, box], self._items_x, self.dim_x, box.variables.stop)

    def __getstate__(self) -> dict[str, Any]:
        items = [self.nonlinear.get(i, item) for i, item in enumerate(self._items)]
        return {"_items": items, "_items_x": self._items_x, "dim_x": self.dim_x, "dim": self.dim}

    def __setstate__(self, state: dict[str, Any]) -> None:
        FeasibleSet.__init__(self, state["_items"], state["_items_x"], state["dim_x"], state["dim"])

    def split(self, entries: Array) -> ByItem:
        """The core's vector of multipliers, as one array for each item of x and of y."""
        arrays = tuple(entries[..., a:b] for a, b in itertools.pairwise(self._starts))
        return arrays[: self._items_x], arrays[self._items_x :]

    def joined(self, of_x: tuple[Array, ...], of_y: tuple[Array, ...]) -> Array | None:
        """The inverse of `split`, or None if the arrays are those of other constraints."""
        sizes = [array.size for array in of_x + of_y]
        fits = len(of_x) == self._items_x and [0, *itertools.accumulate(sizes)] == self._starts
        return np.concatenate(of_x + of_y) if fits else None

    def items_on(self, block: slice) -> list[Item]:
        """The items of the player who owns z[block], with the variables counted from its start."""
        is_x = block == slice(0, self.dim_x)
        own = self._items[: self._items_x] if is_x else self._items[self._items_x :]
        whole = slice(0, block.stop - block.start)
        return [
            item._replace(variables=whole)
            if isinstance(item, Limits | Rows | Nonlinear)
            else item._replace(variables=item.variables - block.start)
            for item in own
        ]

    @property
    def _starts(self) -> list[int]:
        sizes = (
            item.lower.size
            if isinstance(item, Limits | Rows | Nonlinear)
            else item.variables.size // item.variables.shape[-1]
            for item in self._items
        )
        return [0, *itertools.accumulate(sizes)]

    @functools.cached_property
    def lifted_box(self) -> Box:
        return Box(*self.lifting.box())

    @functools.cached_property
    def box(self) -> Box:
        return Box(self.lifted_box.lower[: self.dim], self.lifted_box.upper[: self.dim])

    @functools.cached_property
    def A(self) -> Matrix:
        from scipy import sparse

        return sparse.csr_array(self._rows[0], shape=(self.row_lower.size, self.dim))

    @property
    def row_lower(self) -> Array:
        return self._rows[1][0]

    @property
    def row_upper(self) -> Array:
        return self._rows[1][1]

    @property
    def totals(self) -> Array:
        return self.row_lower[: self._rows[2]]

    @functools.cached_property
    def balls(self) -> Balls:
        (centers, members, starts), radii = self.lifting.balls()
        owners = np.repeat(np.arange(radii.size), np.diff(starts))
        return Balls(members.astype(np.intp), owners, centers, radii)

    @functools.cached_property
    def _rows(self) -> tuple[Any, tuple[Array, Array], int]:
        return self.lifting.rows()


class _Source(tuple[Any, ...]):
    """Pickles of version 2 hold these, and `FeasibleSet.__setstate__` drops them."""

    def __new__(cls, *fields: Any) -> "_Source":
        return super().__new__(cls, fields)


class Projection:
    """As `_Source`."""


class Groups:
    """As `_Source`."""
