"""The ROC curve and the area under it, for the command, which does without scikit-learn."""

import numpy as np
from numpy.typing import NDArray

from .._base.types import Array
from .._base.vectors import dot


def roc_curve(positive: NDArray[np.bool_], scores: Array) -> tuple[Array, Array]:
    """The false and true positive rates from (0, 0) to (1, 1). Tied scores make one segment."""
    order = np.argsort(scores)[::-1]
    ranked = scores[order]
    counts = np.append(np.flatnonzero(ranked[1:] != ranked[:-1]) + 1, scores.size)
    true = np.append(0, np.cumsum(positive[order])[counts - 1])
    false = np.append(0, counts) - true
    return false / false[-1], true / true[-1]


def roc_auc(positive: NDArray[np.bool_], scores: Array) -> float | None:
    """The area under the curve, or None if a class is absent."""
    if positive.all() or not positive.any():
        return None
    false_rate, true_rate = roc_curve(positive, scores)
    return min(1.0, dot(np.diff(false_rate), true_rate[1:] + true_rate[:-1]) / 2)
