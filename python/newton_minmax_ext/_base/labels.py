"""Two-class labels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks


def two_classes(y: ArrayLike, rows: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The two labels in order, and whether each row has the larger."""
    labels = np.asarray(checks.unmasked("y", y))
    if labels.shape != (rows,):
        raise ValueError(f"y must have shape ({rows},), a label for each row, got {labels.shape}")
    if labels.dtype.kind == "f":
        checks.finite("y", labels)
    # Two comparisons find two classes far sooner than a sort.
    is_first = labels == labels[0]
    other = int(np.argmin(is_first))
    try:
        if other == 0 or not (is_first | (labels == labels[other])).all():
            raise ValueError(f"y must hold two classes, got {_listed(np.unique(labels))}")
        if labels[0] < labels[other]:
            return labels[[0, other]], ~is_first
    except TypeError as error:
        raise TypeError(f"y must hold labels of one type, with none missing: {error}") from None
    return labels[[other, 0]], is_first


def _listed(classes: NDArray[Any], shown: int = 5) -> str:
    names = ", ".join(map(repr, classes[:shown].tolist())) + ", ..." * (classes.size > shown)
    return f"{'one class' if classes.size == 1 else classes.size}: {names}"
