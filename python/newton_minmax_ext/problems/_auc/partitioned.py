"""The rows of an AUC problem on Dask. Each partition checks its own rows and sums their moments."""

import functools
import itertools
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from ..._base import checks
from ..._base.types import Array, Matrix
from ..._sums.partitions import Partitions, is_dask
from ..._sums.splitting import partition, row_array
from .._labels import is_positive
from .quadratic import Quadratic
from .samples import (
    MAX_FEATURES,
    Samples,
    check_class_weights,
    explain_non_finite,
    feature_matrix,
    row_weights,
    too_many_features,
)
from .terms import AUCTerms


class PartitionedRows(NamedTuple):
    """The `AUCTerms` of each partition, their sizes, and totals over all of them."""

    terms: Partitions
    sizes: list[int]
    stored_entries: int
    total_weight: float

    def quadratic(self, with_gram: bool) -> Quadratic:
        moments = self.terms.total(methodcaller("moments", with_gram))
        if not np.isfinite(moments.squares).all():
            self.terms.gather(_check_finite, _first_rows(self.sizes))
            raise ValueError("X must be small enough for the sum of its squares to be finite")
        return Quadratic(moments, functools.partial(_gram_product, self.terms))


def row_matrix(X: Matrix) -> Matrix:
    """X, with what can be checked before any of it is computed."""
    X = row_array("X", X) if is_dask(X) else feature_matrix(X)
    checks.real_dtype("X", X.dtype)
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"X must have shape (rows, features), both at least 1, got {X.shape}")
    if X.shape[1] > MAX_FEATURES:
        raise ValueError(f"X has {too_many_features(X.shape[1])}")
    return X


def partitioned_rows(X: Matrix, y: Any, sample_weight: Any) -> PartitionedRows:
    weights = {} if sample_weight is None else {"sample_weight": sample_weight}
    blocks, sizes = partition({"X": X, "y": is_positive(y), **weights})
    samples = blocks.map(_checked, _first_rows(sizes))
    positive, negative, stored = map(sum, zip(*samples.gather(_totals), strict=True))
    check_class_weights(positive, negative)
    terms = samples.map(functools.partial(_terms, sum(sizes), (positive, negative)))
    return PartitionedRows(terms, sizes, stored, positive + negative)


def _first_rows(sizes: list[int]) -> list[int]:
    return list(itertools.accumulate(sizes[:-1], initial=0))


def _checked(arrays: tuple[Matrix, ...], first_row: int) -> Samples:
    X, positive, *given = arrays
    weights = given[0] if given else None
    try:
        return Samples(feature_matrix(X), positive.copy(), row_weights(weights, positive.size))
    except ValueError as error:
        raise ValueError(f"{error}, counting from row {first_row}") from None


def _totals(samples: Samples) -> tuple[float, float, int]:
    return *samples.class_weights(), samples.X.size


def _terms(n_terms: int, class_weights: tuple[float, float], samples: Samples) -> AUCTerms:
    return AUCTerms(n_terms, (samples.X, samples.positive, samples.coefficients(*class_weights)))


def _check_finite(terms: AUCTerms, first_row: int) -> None:
    if not np.isfinite(terms.moments(with_gram=False).squares).all():
        raise ValueError(f"{explain_non_finite(terms.arrays[0])}, counting from row {first_row}")


def _gram_product(terms: Partitions, vector: Array) -> Array:
    return terms.total(methodcaller("gram_product", vector))
