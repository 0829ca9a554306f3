"""PyTorch's versions of the shared operations."""

import functools
from typing import Any

from ..._stating.torch_modules import torch
from ..operations import Operations
from . import trees


def flattened(tree: Any) -> Any:
    """The leaves as one vector, in float64."""
    leaves = [(v if v.ndim == 1 else v.reshape(-1)).double() for v in trees.leaves(tree)]
    return leaves[0] if len(leaves) == 1 else torch.cat(leaves)


def split(vector: Any, lengths: list[int]) -> Any:
    """Copies, since PyTorch refuses a write to a view that a split has made."""
    return [part.clone() for part in vector.split_with_sizes(lengths)]


def operations_on(device: Any) -> Operations:
    array = functools.partial(torch.tensor, device=device)

    def add_at(vector: Any, places: Any, values: Any) -> Any:
        return vector.index_add(0, array(places), values)

    return Operations(array, flattened, torch.cat, split, add_at, torch.where, torch.func.vjp)
