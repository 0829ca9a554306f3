"""The intersection of both players' constraints: a box, linear rows and balls."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, Indices, Matrix
from .box import Box
from .groups import Groups
from .projection import Projection
from .reading import Distance, Item, Limits, Rows, Total, read

# A matrix with this few places is quicker dense, whatever it holds.
_FEW_PLACES = 10_000


class Multipliers(NamedTuple):
    """F + bounds + Aᵀ·rows + Σ balls·(z − center)/radius = 0 at a solution."""

    bounds: Array
    rows: Array
    balls: Array


class _Source(NamedTuple):
    """Entries of one item that say lower ≤ z[variables] ≤ upper, once divided by `coefficients`."""

    item: int
    entries: Any
    variables: Any
    coefficients: Any
    lower: Any
    upper: Any


class FeasibleSet:
    """The z in `box` with row_lower ≤ Az ≤ row_upper that lie in each ball.

    A has a row for each simplex, and then the rows of the linear constraints. A row with one
    entry is a bound, and joins the box.
    """

    def __init__(self, items: list[Item], items_x: int, dim_x: int, dim: int) -> None:
        self._items, self._items_x, self.dim_x, self.dim = items, items_x, dim_x, dim
        self.box = Box.whole_space(dim)
        self._sources: list[_Source] = []
        totals = [item for item in items if isinstance(item, Total)]
        balls = [item for item in items if isinstance(item, Distance) and item.radius > 0]
        self.simplices = Groups([item.variables for item in totals])
        self.totals = np.array([item.total for item in totals])
        self.balls = Groups([item.variables for item in balls])
        self.radii = np.array([item.radius for item in balls])
        self.centers = np.concatenate([np.empty(0), *(item.center for item in balls)])
        for i, item in enumerate(items):
            if isinstance(item, Limits):
                self._bound(_Source(i, slice(None), item.variables, 1.0, item.lower, item.upper))
            elif isinstance(item, Total):
                upper = np.inf if item.total else 0.0
                self._bound(_Source(i, None, item.variables, 1.0, 0.0, upper))
            elif isinstance(item, Distance) and item.radius == 0:
                self._bound(_Source(i, None, item.variables, 1.0, item.center, item.center))
        self._kept_rows = {
            i: self._without_bounds(i, item)
            for i, item in enumerate(items)
            if isinstance(item, Rows)
        }
        self._stack_rows()

    @staticmethod
    def of(constraints_x: Any, constraints_y: Any, dim_x: int, dim: int) -> "FeasibleSet | None":
        """The set, or None if nothing is constrained."""
        x = read("constraints_x", constraints_x, slice(0, dim_x))
        y = read("constraints_y", constraints_y, slice(dim_x, dim))
        return FeasibleSet(x + y, len(x), dim_x, dim) if x or y else None

    @property
    def has_crossed_bounds(self) -> bool:
        return bool((self.box.lower > self.box.upper).any())

    @functools.cached_property
    def projection(self) -> Projection | None:
        """The projection onto the set, if there is a direct one."""
        if self.row_lower.size > self.totals.size:
            return None
        return Projection.of(
            self.box, self.simplices, self.totals, self.balls, self.centers, self.radii
        )

    @functools.cached_property
    def for_products(self) -> tuple[Matrix, Matrix]:
        """A and Aᵀ, in the form that multiplies quickest."""
        A = self.A.toarray() if self.row_lower.size * self.dim <= _FEW_PLACES else self.A
        return A, A.T

    def by_item(self, found: Multipliers) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        """One array for each item of x, and of y."""
        arrays, simplex, ball, row = [], 0, 0, self.totals.size
        for i, item in enumerate(self._items):
            arrays.append(array := np.zeros(len(getattr(item, "lower", [0]))))
            if isinstance(item, Rows):
                kept = self._kept_rows[i]
                array[kept], row = found.rows[row : row + kept.size], row + kept.size
            elif isinstance(item, Total):
                array[0], simplex = found.rows[simplex], simplex + 1
            elif isinstance(item, Distance) and item.radius > 0:
                array[0], ball = found.balls[ball], ball + 1
        unclaimed = found.bounds.copy()  # each goes to the first item that sets its bound
        for source in self._sources:
            force, variables = unclaimed[source.variables], source.variables
            sets_lower = (force < 0) & (source.lower == self.box.lower[variables])
            sets_upper = (force > 0) & (source.upper == self.box.upper[variables])
            claimed = np.where(sets_lower | sets_upper, force, 0.0)
            unclaimed[variables] -= claimed
            if source.entries is not None:
                arrays[source.item][source.entries] = claimed / source.coefficients
            elif isinstance(self._items[source.item], Distance):
                arrays[source.item][0] = np.linalg.norm(claimed)
        return tuple(arrays[: self._items_x]), tuple(arrays[self._items_x :])

    def _bound(self, source: _Source) -> None:
        self._sources.append(source)
        lower, upper, variables = self.box.lower, self.box.upper, source.variables
        lower[variables] = np.maximum(lower[variables], source.lower)
        upper[variables] = np.minimum(upper[variables], source.upper)

    def _without_bounds(self, i: int, rows: Rows) -> Indices:
        """Moves rows with one entry into the box, and returns the others' numbers."""
        starts = rows.matrix.indptr
        is_kept = np.diff(starts) != 1
        single = np.flatnonzero(~is_kept)
        while single.size:  # one row for each variable at a time
            variables, first = np.unique(rows.matrix.indices[starts[single]], return_index=True)
            variables, entries = variables + rows.variables.start, single[first]
            single, coefficients = np.delete(single, first), rows.matrix.data[starts[entries]]
            with np.errstate(over="ignore"):
                ends = rows.lower[entries] / coefficients, rows.upper[entries] / coefficients
            lower, upper = np.minimum(*ends), np.maximum(*ends)
            # Rounding in the division may be all that makes bounds cross, so such rows stay rows.
            fits = (lower <= self.box.upper[variables]) & (upper >= self.box.lower[variables])
            is_kept[entries[~fits]] = True
            parts = (entries, variables, coefficients, lower, upper)
            self._bound(_Source(i, *(part[fits] for part in parts)))
        return np.flatnonzero(is_kept)

    def _stack_rows(self) -> None:
        from scipy import sparse

        data, columns = [np.ones(self.simplices.members.size)], [self.simplices.members]
        counts = [np.zeros(1, dtype=np.intp), self.simplices.sizes]
        lower, upper = [self.totals], [self.totals]
        for i, kept in self._kept_rows.items():
            rows = self._items[i]
            assert isinstance(rows, Rows)
            matrix = rows.matrix if kept.size == rows.lower.size else rows.matrix[kept]
            data.append(matrix.data)
            columns.append(matrix.indices + rows.variables.start)
            counts.append(np.diff(matrix.indptr))
            lower.append(rows.lower[kept])
            upper.append(rows.upper[kept])
        self.row_lower, self.row_upper = np.concatenate(lower), np.concatenate(upper)
        indices, starts = np.concatenate(columns), np.cumsum(np.concatenate(counts))
        arrays = np.concatenate(data), indices.astype(np.int32), starts.astype(np.int32)
        self.A = sparse.csr_array(arrays, shape=(self.row_lower.size, self.dim))
