"""AUCMaximization against the paper's formula, summed row by row."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import newton_minmax_ext as nm
from newton_minmax_ext._base import native
from newton_minmax_ext.problems import AUCMaximization
from newton_minmax_ext.problems._auc.moments import block_moments, gram_product


def sample(seed=0, rows=40, features=5):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, features)) * (rng.random((rows, features)) < 0.6)
    y = np.where(rng.random(rows) < 0.3, 1, -1)
    y[:2] = 1, -1
    return X, y, rng.normal(size=features + 3)


def paper_objective(X, labels, weights, rho, z):
    """Analytic in z, so that a complex step differentiates it exactly."""
    theta, (u, v, y) = z[:-3], z[-3:]
    p = weights[labels == 1].sum() / weights.sum()
    total = 0
    for score, label, weight in zip(X @ theta, labels, weights, strict=True):
        if label == 1:
            total += weight * (1 - p) * ((score - u) ** 2 - 2 * (1 + y) * score)
        else:
            total += weight * p * ((score - v) ** 2 + 2 * (1 + y) * score)
    return total / weights.sum() + rho / 6 * (z[:-1] @ z[:-1]) ** 1.5 - p * (1 - p) * y**2


def with_repeated_entries(X):
    """CSR with each entry split in two, and each row's indices out of order."""
    half = sparse.csr_array(np.hstack([X[:, ::-1], X]) / 2)
    columns = np.r_[np.arange(X.shape[1])[::-1], np.arange(X.shape[1])]
    return sparse.csr_array((half.data, columns[half.indices], half.indptr), shape=X.shape)


def with_long_indices(X):
    matrix = sparse.csr_array(X)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


LAYOUTS = [
    np.array,
    np.asfortranarray,
    np.ndarray.tolist,
    lambda X: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    sparse.csr_array,
    sparse.csc_matrix,
    sparse.coo_array,
    sparse.lil_matrix,
    with_repeated_entries,
    with_long_indices,
]


@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), features=st.integers(1, 8), weighted=st.booleans())
def test_derivatives_match_the_papers_formula(layout, matrix_free, seed, features, weighted):
    X, y, z = sample(seed, features=features)
    weights = np.random.default_rng(seed).uniform(0, 3, len(y)) if weighted else np.ones(len(y))
    problem = AUCMaximization(
        layout(X), y, 0.3, sample_weight=weights if weighted else None, matrix_free=matrix_free
    )
    identity = np.eye(z.size)
    assert_allclose(problem.objective(z), paper_objective(X, y, weights, 0.3, z), atol=1e-12)
    gradient = [paper_objective(X, y, weights, 0.3, z + 1e-30j * e).imag * 1e30 for e in identity]
    assert_allclose(problem.operator(z), np.append(gradient[:-1], -gradient[-1]), atol=1e-12)
    rows = [(problem.operator(z + h) - problem.operator(z - h)) / 2e-5 for h in 1e-5 * identity]
    assert_allclose(problem.jacobian(z).T @ identity, rows, atol=1e-8)
    assert_allclose(problem.jacobian(z) @ identity, np.transpose(rows), atol=1e-8)


@pytest.mark.parametrize("layout", [np.array, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize(("rows", "features"), [(2500, 70), (700, 150)])
@pytest.mark.parametrize("density", [0.05, 1.0])
def test_moments_of_blocks_add_up(layout, rows, features, density):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, features)) * (rng.random((rows, features)) < density)
    positive, c = rng.random(rows) < 0.3, rng.random(rows)
    first, empty, last = (
        block_moments(layout(X[part]), positive[part], c[part], with_gram=True)
        for part in (slice(100), slice(0), slice(100, None))
    )
    total = first + empty + last
    assert_allclose(total.gram, X.T @ (c[:, None] * X), atol=1e-10)
    assert_allclose(total.squares, c @ X**2)
    assert_allclose(total.sums, [(c * positive) @ X, (c * ~positive) @ X], atol=1e-11)
    assert_allclose(total.masses, [c[positive].sum(), c[~positive].sum()])


@pytest.mark.parametrize("threads", [1, 3])
def test_large_sums_are_the_same_on_any_number_of_threads(monkeypatch, threads):
    monkeypatch.setattr(native, "THREADS", threads)
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(100_001, 50)) * (rng.random((100_001, 50)) < 0.32)
    X, positive, c = sparse.csr_array(dense), rng.random(100_001) < 0.3, rng.random(100_001)
    gram, v = dense.T @ (c[:, None] * dense), rng.normal(size=50)
    assert_allclose(gram_product(X, c, v), gram @ v, atol=1e-8)
    for rows in (X, dense):
        moments = block_moments(rows, positive, c, with_gram=True)
        assert_allclose(moments.gram, gram, atol=1e-8)
        assert_allclose(moments.sums, [(c * positive) @ X, (c * ~positive) @ X], atol=1e-8)
        assert_allclose(moments.masses, [c[positive].sum(), c[~positive].sum()])


def test_whole_weights_repeat_rows():
    X, y, z = sample()
    counts = np.arange(len(y)) % 4
    weighted = AUCMaximization(X, y, sample_weight=counts)
    repeated = AUCMaximization(X.repeat(counts, axis=0), y.repeat(counts))
    assert weighted.rho == repeated.rho == 1 / counts.sum()
    assert_allclose(weighted.operator(z), repeated.operator(z))


@pytest.mark.parametrize("names", [(0, 1), (2.0, 4.0), (False, True), ("ham", "spam")])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_larger_label_is_positive(names, sign):
    X, y, z = sample()
    renamed = AUCMaximization(X, np.where(sign * y == 1, names[1], names[0]))
    expected = paper_objective(X, sign * y, np.ones(len(y)), 1 / len(y), z)
    assert_allclose(renamed.objective(z), expected)


def test_the_preconditioner_inverts_the_diagonal():
    X, y, z = sample()
    inverse = AUCMaximization(X, y, matrix_free=True).preconditioner(0 * z, 0.5)
    diagonal = np.diag(AUCMaximization(X, y).jacobian(0 * z))
    assert_allclose(inverse @ (diagonal + 0.5), 1)


@pytest.mark.parametrize(
    "method", [None, nm.methods.NewtonMinMax(), nm.methods.InexactNewtonMinMax()]
)
def test_each_method_finds_the_same_saddle(method):
    from scipy.optimize import root

    X, y, z = sample()
    problem = AUCMaximization(X, y)
    result = nm.solve(problem, method=method, tol=1e-10)
    assert result.success
    assert_allclose(result.z, root(problem.operator, z, tol=1e-13).x, atol=1e-8)


def test_many_features_are_neither_densified_nor_squared():
    X = sparse.random_array(
        (5000, 40_000), density=1e-4, format="csr", random_state=np.random.default_rng(0)
    )
    y, z = np.arange(5000) % 2, np.ones(40_003)
    tracemalloc.start()
    problem = AUCMaximization(X, y)
    problem.jacobian(z) @ problem.operator(z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 2**20


@pytest.mark.parametrize("layout", [np.array, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize("value", [np.nan, np.inf, -1e200])
def test_a_bad_entry_is_located(layout, matrix_free, value):
    X, y, _ = sample()
    X[7, 3] = value
    with pytest.raises(ValueError, match=r"X must be .* but X\[7, 3\] is"):
        AUCMaximization(layout(X), y, matrix_free=matrix_free)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"X": np.ones(3)}, ValueError, r"shape \(rows, features\)"),
        ({"X": np.ones((3, 0))}, ValueError, "at least 1"),
        ({"X": np.eye(3) * 1j}, TypeError, "real numbers"),
        ({"X": sparse.csr_array((3, 2**40))}, ValueError, "past the limit.*8,192.0 GiB"),
        ({"X": sparse.csr_array((3, 50_000)), "matrix_free": False}, ValueError, "18.6 GiB"),
        ({"y": [0, 1]}, ValueError, r"shape \(3,\)"),
        ({"y": [1, 1, 1]}, ValueError, "one class: 1"),
        ({"y": [0, 1, 2]}, ValueError, "two classes, got 3: 0, 1, 2"),
        ({"y": [0, 1, np.nan]}, ValueError, r"y\[2\] is nan"),
        ({"y": ["a", None, "a"]}, TypeError, "none missing"),
        ({"rho": 0}, ValueError, "rho must be positive"),
        ({"sample_weight": [1, -1, 1]}, ValueError, r"sample_weight\[1\] is -1"),
        ({"sample_weight": [1, 0, 1]}, ValueError, "both classes"),
        ({"sample_weight": [1, 1]}, ValueError, r"shape \(3,\)"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        AUCMaximization(**{"X": np.eye(3), "y": [0, 1, 0], **change})


@pytest.mark.parametrize(("part", "value"), [("indices", 3), ("indices", -1), ("indptr", 9)])
def test_a_corrupt_csr_matrix_is_refused(part, value):
    X = sparse.csr_array(np.eye(3))
    getattr(X, part)[1] = value
    with pytest.raises(ValueError, match="not a valid CSR matrix"):
        AUCMaximization(X, [0, 1, 0])


def test_frames_of_mixed_and_nullable_columns():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"age": [1.5, 2, 4, 3], "kind": list("abab"), "count": [1, 5, 2, 2]})
    labels = pd.Series([True, False, False, True], dtype="boolean")
    X = pd.get_dummies(frame)
    expected = nm.problems.AUCMaximization(X.to_numpy(float), [1, 0, 0, 1]).operator(np.ones(7))
    for rows in (X, X.convert_dtypes()):
        assert_allclose(nm.problems.AUCMaximization(rows, labels).operator(np.ones(7)), expected)
        assert nm.solve(nm.problems.FairLogistic(rows, labels, rows[["kind_a"]])).success
    rows.iloc[2, 1] = pd.NA
    with pytest.raises(ValueError, match=r"X\[2, 1\] is missing"):
        nm.problems.AUCMaximization(rows, labels)
