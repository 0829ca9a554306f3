"""Groups of variables, such as those of each simplex, for arithmetic on all groups at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.types import Array, Indices


class Groups:
    """Non-empty groups, with their variables listed one group after another in `members`."""

    def __init__(self, groups: Sequence[Indices]) -> None:
        self.count = len(groups)
        self.members = np.concatenate([np.empty(0, dtype=np.intp), *groups])
        self.sizes = np.array([group.size for group in groups], dtype=np.intp)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def reduce(self, operation: np.ufunc, values: Any) -> Array:
        """One number for each group, from one for each member."""
        return operation.reduceat(values, self.starts, dtype=np.float64)

    def sums(self, values: Any) -> Array:
        return self.reduce(np.add, values)

    def spread(self, values: Any) -> Any:
        """One number for each member, from one for each group."""
        return np.repeat(values, self.sizes)

    def norms(self, values: Array) -> Array:
        unit = np.maximum(self.reduce(np.maximum, np.abs(values)), 1e-300)
        return unit * np.sqrt(self.sums(np.square(values / self.spread(unit))))

    def owners(self, size: int) -> Indices | None:
        """The group of each of `size` variables, or −1; or None if two groups share a variable."""
        owners = np.full(size, -1)
        owners[self.members] = self.spread(np.arange(self.count))
        return owners if np.count_nonzero(owners >= 0) == self.members.size else None
