"""Reads two-class data sets."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base import checks
from .._base.types import Matrix
from ..problems._auc.samples import MAX_FEATURES, too_many_features
from ._libsvm_file import LibsvmFile, parse_file, refusal


def load_libsvm(
    path: str | os.PathLike[str],
    *test_paths: str | os.PathLike[str],
    n_features: int | None = None,
    zero_based: bool | None = None,
) -> tuple[Any, ...]:
    """Read a two-class LIBSVM (svmlight) file, and any test files that go with it.

    Files read in one call share their index base, their width and their classes.

    Args:
        path: The training file, plain or compressed by gzip, bzip2 or xz.
        test_paths: Further files, which may hold only labels that `path` has.
        n_features: The number of columns; by default, just enough for the largest index.
        zero_based: Whether indices start at 0; by default, whether any file has an index 0.

    Returns:
        `X, y`, then `X_test, y_test` for each test file. X is a float64 `scipy.sparse.csr_array`.
        y holds the labels as written: floats, or strings if they are words.

    Raises:
        ValueError: With the file, the line and the cause, if a file is malformed.
    """
    if n_features is not None and checks.integer("n_features", n_features, 1) > MAX_FEATURES:
        raise ValueError(f"n_features asks for {too_many_features(n_features)}")
    if zero_based is not None and not isinstance(zero_based, bool | np.bool_):
        raise TypeError(f"zero_based must be True, False or None, got {zero_based!r}")
    files = [parse_file(_path_name(each)) for each in (path, *test_paths)]
    classes = _classes(files[0])
    if files[0].indices.size == 0:
        raise ValueError(f"{files[0].path}: no row has a feature, written as index:value")
    base = _index_base(files, zero_based)
    width = _width(files, base, n_features)
    return tuple(part for f in files for part in (_matrix(f, base, width), _labels(f, classes)))


def _path_name(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be the name of a file, got {type(path).__name__}")
    return os.fsdecode(path)


def _classes(file: LibsvmFile) -> list[Any]:
    classes: list[Any] = []
    for label, line in file.labels():
        if label in classes:
            continue
        if len(classes) == 2:
            cause = f"more than two classes: {_named([label])} comes after {_named(classes)}"
            raise refusal(file.path, line, cause)
        classes.append(label)
        if type(label) is not type(classes[0]):
            cause = f"the labels {_named(classes)} mix a number and a word"
            raise refusal(file.path, line, cause)
    if len(classes) == 1:
        cause = f"one class only: every row from here on has the label {_named(classes)}"
        raise refusal(file.path, file.first_lines[0], f"{cause}, and two are needed")
    return classes


def _labels(file: LibsvmFile, classes: list[Any]) -> NDArray[Any]:
    by_code = []
    for label, line in file.labels():
        if label not in classes:
            cause = f"the label {_named([label])} is unseen in training, which has"
            raise refusal(file.path, line, f"{cause} {_named(classes)}")
        by_code.append(label)
    return np.array(by_code).take(file.codes)


def _named(labels: list[Any]) -> str:
    return " and ".join(repr(label).removesuffix(".0") for label in labels)


def _index_base(files: list[LibsvmFile], zero_based: bool | None) -> int:
    with_zero = next((file for file in files if file.line_of_index_zero), None)
    if zero_based is None:
        return 0 if with_zero else 1
    if with_zero and not zero_based:
        raise refusal(with_zero.path, with_zero.line_of_index_zero, "index 0, but zero_based=False")
    return 0 if zero_based else 1


def _width(files: list[LibsvmFile], base: int, n_features: int | None) -> int:
    largest, path = max((int(file.indices.max(initial=0)), file.path) for file in files)
    needed = largest + 1 - base
    if n_features is not None and n_features < needed:
        raise ValueError(f"{path}: index {largest} needs n_features >= {needed}, got {n_features}")
    return n_features or needed


def _matrix(file: LibsvmFile, base: int, width: int) -> Matrix:
    indices = np.subtract(file.indices, base, out=file.indices)
    indptr = file.indptr.astype(np.int32) if indices.size < 2**31 else file.indptr
    return sparse.csr_array((file.values, indices, indptr), shape=(file.codes.size, width))
