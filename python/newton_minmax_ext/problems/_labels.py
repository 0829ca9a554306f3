"""Two-class labels, in memory or on Dask."""

from typing import Any

import numpy as np

from .._base.labels import two_classes
from .._sums.partitions import Partitions, is_dask
from .._sums.splitting import row_array

# Enough of a block's distinct labels to show that there are too many.
_FEW = 5


def is_positive(y: Any) -> Any:
    """Whether each label is the larger of two. The answer is a Dask array if `y` is."""
    labels = row_array("y", y)
    if labels.ndim != 1 or labels.size == 0:
        raise ValueError(f"y must be a non-empty vector of labels, got shape {labels.shape}")
    if not is_dask(labels):
        return two_classes(labels, labels.size)[1]
    from .._sums.dask_partitions import DaskPartitions

    blocks: Partitions = DaskPartitions(labels.to_delayed())
    classes = np.concatenate(blocks.gather(_few_distinct))
    return labels == two_classes(classes, classes.size)[0][1]


def _few_distinct(labels: Any) -> Any:
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError(f"y must be finite, but it holds {labels[~np.isfinite(labels)][0]}")
    return np.unique(labels)[:_FEW]
