"""The rows of an AUC problem, checked."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base import checks
from ..._base.labels import two_classes
from ..._base.types import Array, Matrix

# The widest public LIBSVM sets have about 55 million features.
MAX_FEATURES = 100_000_000


class Samples(NamedTuple):
    """Rows with their classes and weights.

    Attributes:
        X: A float64 array or CSR matrix: the caller's own, if it already was one.
        positive: Whether each row has the larger label.
        weights: How many times each row counts, or None for once.
    """

    X: Matrix
    positive: NDArray[np.bool_]
    weights: Array | None

    def class_weights(self) -> tuple[float, float]:
        """The total weight of the positive rows, and of the negative ones."""
        if self.weights is None:
            count = np.count_nonzero(self.positive)
            return float(count), float(self.positive.size - count)
        negative, positive = np.bincount(self.positive, self.weights, minlength=2)
        return float(positive), float(negative)

    def coefficients(self, positive_weight: float, negative_weight: float) -> Array:
        """Each row's factor cᵢ in f: wᵢ(1 − p)/W if it is positive, else wᵢp/W.

        The class weights are those of the whole data set, of which these rows may be a block.
        """
        total = positive_weight + negative_weight
        factors = np.array([positive_weight, negative_weight]) / total / total
        coefficients = factors.take(self.positive.astype(np.uint8))
        return coefficients if self.weights is None else coefficients * self.weights


def checked_samples(X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None) -> Samples:
    """Check everything but the finiteness of X, which its moments reveal at no cost."""
    X = feature_matrix(X)
    rows = X.shape[0]
    return Samples(X, two_classes(y, rows)[1], row_weights(sample_weight, rows))


def feature_matrix(X: Matrix) -> Matrix:
    X = checks.real_matrix("X", X)
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"X must have shape (rows, features), both at least 1, got {X.shape}")
    if X.shape[1] > MAX_FEATURES:
        raise ValueError(f"X has {too_many_features(X.shape[1])}")
    return X.tocsr().astype(np.float64, copy=False) if checks.is_sparse(X) else X


def too_many_features(count: int) -> str:
    return (
        f"{count:,} features, past the limit of {MAX_FEATURES:,}; "
        f"each vector of coefficients would take {8 * count / 2**30:,.1f} GiB"
    )


def row_weights(sample_weight: ArrayLike | None, rows: int) -> Array | None:
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(rows, sample_weight)
    weights = checks.finite_vector("sample_weight", sample_weight, rows).copy()
    row = int(np.argmin(weights))
    if weights[row] < 0:
        raise ValueError(
            f"sample_weight must not be negative, but sample_weight[{row}] is {weights[row]}"
        )
    return weights


def check_class_weights(positive_weight: float, negative_weight: float) -> None:
    if min(positive_weight, negative_weight) == 0:
        raise ValueError("sample_weight must weigh both classes, but is zero on all of one class")
    if not 1e-150 < positive_weight + negative_weight < 1e150:
        total = positive_weight + negative_weight
        raise ValueError(f"sample_weight must sum to between 1e-150 and 1e150, got {total:g}")


def explain_non_finite(X: Matrix) -> str:
    """Why the moments of X are not finite."""
    values = X.data if checks.is_sparse(X) else X
    at = int(np.argmax(np.abs(values)))  # NaN counts as the largest
    if values is X:
        row, column = divmod(at, X.shape[1])
    else:
        row, column = int(np.searchsorted(X.indptr, at, side="right")) - 1, X.indices[at]
    value = values.flat[at]
    need = "small enough to square" if np.isfinite(value) else "finite, with no NaN or inf"
    return f"X must be {need}, but X[{row}, {column}] is {value}"
