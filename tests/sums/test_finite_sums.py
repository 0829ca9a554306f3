"""Both forms of finite sum, and the logistic instance, against formulas written out by hand."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import newton_minmax_ext as nm
from finite_sum_cases import (
    FORMS,
    affine_data,
    affine_jacobian,
    affine_operator,
    affine_solution,
    affine_sum,
    differences,
    logistic_data,
    logistic_objective,
    make,
)
from newton_minmax_ext.problems import FairLogistic, FiniteSum, GeneralizedLinearSum

STORAGES = [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_matrix, sparse.coo_array]


def as_dense(matrix):
    return matrix @ np.eye(matrix.shape[0])


def square_gradient(s, t, targets):
    return s - targets + t, s - t


def square_hessian(s, t, targets):
    return 1, 1, -1


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    stores=st.tuples(st.sampled_from(STORAGES), st.sampled_from(STORAGES)),
    densities=st.tuples(*[st.sampled_from([0.03, 1.0])] * 2),
    fairness=st.sampled_from([0.0, 0.3, 5.0]),
    matrix_free=st.booleans(),
)
def test_logistic_derivatives_match_the_formula(seed, stores, densities, fairness, matrix_free):
    rng = np.random.default_rng(seed)
    X, labels, protected = logistic_data(200, seed=seed)
    X *= rng.random(X.shape) < densities[0]
    protected *= rng.random(protected.shape) < densities[1]
    options = {"fairness": fairness, "ridge": 0.1, "matrix_free": matrix_free}
    problem = FairLogistic(stores[0](X), labels, stores[1](protected), **options)
    z = rng.standard_normal(6)

    def f(z):
        return logistic_objective(X, labels, protected, z, fairness, 0.1)

    assert problem.objective(z) == pytest.approx(f(z), abs=1e-13)
    assert_allclose(problem.operator(z), differences(f, z) * [1, 1, 1, 1, -1, -1], atol=1e-8)
    jacobian = problem.jacobian(z)
    assert isinstance(jacobian, LinearOperator) == matrix_free
    assert_allclose(as_dense(jacobian), differences(problem.operator, z), atol=1e-8)
    assert_allclose(as_dense(jacobian.T), as_dense(jacobian).T, atol=1e-13)
    assert np.linalg.eigvalsh(as_dense(jacobian) + as_dense(jacobian).T).min() >= 0.2 - 1e-12


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_rows_in_several_batches_add_up(store):
    X, labels, protected = logistic_data(24_000, m=190, n=10)
    problem = FairLogistic(store(X), labels, protected, ridge=0)
    z = np.random.default_rng(1).standard_normal(200) / 10
    s, t = X @ z[:190], protected @ z[190:]
    p = 1 / (1 + np.exp(-s))
    value = np.concatenate([(p - labels + t) @ X, (t - s) @ protected])
    blocks = [
        [X.T * (p * (1 - p)) @ X, X.T @ protected],
        [-protected.T @ X, protected.T @ protected],
    ]
    assert_allclose(problem.operator(z), value / len(X), atol=1e-13)
    assert_allclose(problem.jacobian(z), np.block(blocks) / len(X), atol=1e-13)


def test_without_an_adversary_it_is_logistic_regression():
    linear_model = pytest.importorskip("sklearn.linear_model")
    X, labels, protected = logistic_data(500)
    result = nm.solve(FairLogistic(X, labels, protected, fairness=0), tol=1e-12)
    peer = linear_model.LogisticRegression(fit_intercept=False, solver="newton-cg", tol=1e-12)
    assert_allclose(result.x, peer.fit(X, labels).coef_[0], atol=1e-8)


def test_the_adversary_removes_the_correlation():
    X, labels, protected = logistic_data(2000)

    def correlation(fairness):
        scores = X @ nm.solve(FairLogistic(X, labels, protected, fairness=fairness)).x
        return abs(np.corrcoef(scores, protected[:, 0])[0, 1])

    assert correlation(0) > 0.3
    assert correlation(100) < 0.01


def test_logistic_scores_far_out_stay_finite():
    problem = FairLogistic(*logistic_data(50))
    z = np.full(6, 1e6)
    assert np.isfinite(
        [problem.objective(z), *problem.operator(z), *problem.jacobian(z).flat]
    ).all()


def test_second_form_without_y_is_ridge_regression():
    rng = np.random.default_rng(0)
    A, targets = rng.integers(-3, 4, (60, 4)), rng.standard_normal(60)
    problem = GeneralizedLinearSum(square_gradient, square_hessian, A, data=targets, regularizer=2)
    expected = np.linalg.solve(A.T @ A / 60 + 2 * np.eye(4), A.T @ targets / 60)
    assert (problem.dim_x, problem.dim_y, problem.n_terms) == (4, 0, 60)
    assert_allclose(nm.solve(problem, tol=1e-12).z, expected, atol=1e-11)


def test_terms_that_are_not_convex_still_give_the_right_jacobian():
    A = np.random.default_rng(0).standard_normal((30, 3))
    problem = GeneralizedLinearSum(lambda s, t: (np.sin(s), 0), lambda s, t: (np.cos(s), 0, 0), A)
    z = np.array([2.0, -1.0, 3.0])
    assert_allclose(problem.jacobian(z), differences(problem.operator, z), atol=1e-8)


def test_first_form_is_the_mean_of_its_terms():
    data = affine_data(40)
    problem, z = affine_sum(data), np.arange(5.0)
    assert_allclose(
        problem.operator(z), np.mean([M @ z - q for M, q in zip(*data, strict=True)], 0)
    )
    assert_allclose(differences(problem.objective, z) * [1, 1, 1, -1, -1], problem.operator(z))
    assert_allclose(nm.solve(problem, tol=1e-12).z, affine_solution(data), atol=1e-10)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("regularizer_store", [np.asarray, sparse.csr_matrix])
def test_a_regularizer_is_added_whole_to_every_sample(store, regularizer_store):
    cubic = nm.Problem(lambda z: z**3, lambda z: regularizer_store(np.diag(3 * z * z)), dim_x=2)
    problem = FiniteSum(
        lambda z, w, rows: w.sum() * z,
        lambda z, w, rows: store(w.sum() * np.eye(2)),
        np.arange(100),
        dim_x=2,
        regularizer=cubic,
    )
    assert_allclose(problem.operator([1, 2]), [2, 10])
    assert_allclose(as_dense(problem.sampled_jacobian([1, 2], 3)), np.diag([4, 13]))


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("matrix_free", [False, True])
def test_auc_terms_add_up_to_the_problem(store, matrix_free):
    X, labels, _ = logistic_data(80)
    rng = np.random.default_rng(0)
    options = {"rho": 0.3, "sample_weight": rng.integers(0, 4, 80), "matrix_free": matrix_free}
    problem = nm.problems.AUCMaximization(store(X), labels, **options)
    for z in (np.zeros(7), rng.standard_normal(7)):
        assert problem._sum.objective(z) == pytest.approx(problem.objective(z), abs=1e-13)
        assert_allclose(problem._sum.operator(z), problem.operator(z), atol=1e-13)
        all_rows = problem.sampled_jacobian(z, problem.n_terms)
        assert_allclose(as_dense(all_rows), as_dense(problem.jacobian(z)), atol=1e-13)


@pytest.mark.parametrize("form", FORMS)
def test_each_bound_covers_its_term_and_is_not_loose(form):
    problem = make(form, 30)
    (terms,) = problem._sum.terms.parts
    z = np.random.default_rng(0).standard_normal(problem.dim)
    singles = (terms.take(np.array([i]), 30.0) for i in range(30))
    true = np.array([np.linalg.norm(term.jacobian(z), 2) for term in singles])
    assert (true <= terms.norms(z) * (1 + 1e-12)).all()
    assert (terms.norms(z) <= terms.bounds() * (1 + 1e-12)).all()
    assert np.median(terms.bounds() / true) < 4


def test_functions_may_overwrite_their_arguments_and_reuse_a_buffer():
    data, buffer = affine_data(400), np.empty(5)

    def operator(z, weights, *batch):
        buffer[:] = affine_operator(z, weights, *batch)
        z[:] = weights[:] = np.nan
        return buffer

    problem = FiniteSum(operator, affine_jacobian, data, dim_x=3, dim_y=2)
    result = nm.solve(problem, method=nm.methods.SubsampledNewtonMinMax(seed=0))
    assert_allclose(result.z, affine_solution(data), atol=1e-7)


def test_functions_cannot_change_the_data():
    def gradient(s, t, targets):
        targets += 1

    problem = GeneralizedLinearSum(gradient, square_hessian, np.eye(3), data=np.zeros(3))
    with pytest.raises(ValueError, match="read-only"):
        problem.operator(np.zeros(3))


def second_form(A=None, B=None, data=None, gradient=square_gradient, **options):
    A = np.ones((5, 2)) if A is None else A
    data = np.ones(5) if data is None else data
    return GeneralizedLinearSum(gradient, square_hessian, A, B, data, **options)


def with_entry(value):
    matrix = np.ones((5, 2))
    matrix[3, 1] = value
    return matrix


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: second_form(np.ones(5)), ValueError, r"A must have shape \(rows, features\)"),
        (lambda: second_form(np.ones((0, 2))), ValueError, "A must have at least one row"),
        (lambda: second_form(B=np.ones((4, 2))), ValueError, "B must have 5 rows, as A has, got 4"),
        (lambda: second_form(data=(np.ones(5), [1])), ValueError, r"data\[1\] must have 5 rows"),
        (lambda: second_form(with_entry(np.nan)), ValueError, r"A\[3, 1\] is nan"),
        (lambda: second_form(with_entry(1e200)), ValueError, "small enough to square"),
        (lambda: second_form(B=sparse.csc_array(with_entry(np.inf))), ValueError, r"B\[3, 1\]"),
        (lambda: second_form(np.ones((5, 2), complex)), TypeError, "A must hold real numbers"),
        (lambda: second_form(regularizer=-1), ValueError, "regularizer must be finite"),
        (lambda: second_form(regularizer="l2"), TypeError, "a Problem or a number"),
        (lambda: second_form(regularizer=nm.Problem(abs, dim_x=3)), ValueError, "dim_x=2"),
        (lambda: second_form(sparse.csr_array((5, 10**6)), matrix_free=False), ValueError, "GiB"),
        (
            lambda: second_form(gradient=lambda s, t, c: s).operator([0, 0]),
            ValueError,
            "tuple of 2",
        ),
        (
            lambda: second_form(gradient=lambda s, t, c: (s[:, None], t)).operator([0, 0]),
            ValueError,
            r"shape \(5,\)",
        ),
        (lambda: second_form().objective([0, 0]), ValueError, "does not give f"),
        (lambda: affine_sum(()), ValueError, "at least one array"),
        (lambda: affine_sum(100), ValueError, "data must be an array with one row for each term"),
        (lambda: affine_sum(affine_data(5), norms=3), TypeError, "norms must be callable"),
        (lambda: FairLogistic(np.eye(3), [0, 1, 2], np.eye(3)), ValueError, "two classes"),
        (lambda: FairLogistic(np.eye(3), [0, 1], np.eye(3)), ValueError, "y must have 3 rows"),
        (lambda: FairLogistic(np.eye(2), [0, 1], [1, 2]), ValueError, "protected must have shape"),
        (lambda: FairLogistic(np.eye(2), [0, 1], np.eye(2), fairness=-1), ValueError, "fairness"),
    ],
)
def test_bad_input_is_named(build, error, words):
    with pytest.raises(error, match=words):
        build()


@pytest.mark.parametrize("form", FORMS)
def test_every_sum_can_be_pickled(form):
    problem = make(form, 50)
    z = np.cos(np.arange(problem.dim))
    assert_allclose(pickle.loads(pickle.dumps(problem)).jacobian(z), problem.jacobian(z))
