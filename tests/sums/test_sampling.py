"""The sampled Jacobian: its mean, the paper's two lemmas, and what importance buys."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import newton_minmax_ext as nm
from finite_sum_cases import FORMS, affine_data, affine_sum, logistic_data, make
from newton_minmax_ext._sums.sampling import empirical_size, theory_size

DISTRIBUTIONS = [("uniform", False), ("uniform", True), ("importance", True)]


def errors(problem, z, size, draws, sampling, replace=None):
    exact = problem.jacobian(z)
    estimates = (
        problem.sampled_jacobian(z, size, sampling, seed, replace=replace) for seed in range(draws)
    )
    return np.array([estimate - exact for estimate in estimates])


@pytest.mark.parametrize(("sampling", "replace"), DISTRIBUTIONS)
@pytest.mark.parametrize("form", FORMS)
def test_the_estimate_is_unbiased(form, sampling, replace):
    problem, draws = make(form, 12), 800
    z = np.linspace(-1, 1, problem.dim)
    error = errors(problem, z, 5, draws, sampling, replace)
    standard_error = error.std(axis=0) / math.sqrt(draws)
    assert 0 < standard_error.max() < 0.04 * np.abs(problem.jacobian(z)).max()
    assert (np.abs(error.mean(axis=0)) <= 4.5 * standard_error + 1e-13).all()


@pytest.mark.parametrize(("sampling", "replace"), DISTRIBUTIONS)
@pytest.mark.parametrize("form", FORMS)
def test_the_error_meets_the_lemma_at_the_lemmas_size(form, sampling, replace):
    problem, delta = make(form, 8000), 0.05
    z = np.linspace(-1, 1, problem.dim)
    largest, mean = problem._sum.bounds
    bound, constant = (largest, 16) if sampling == "uniform" else (mean, 4)
    tau = bound / 4
    size = theory_size(sampling, bound, tau, delta, problem.dim, problem.n_terms)
    assert size == math.ceil(constant * 16 * math.log(2 * problem.dim / delta)) < problem.n_terms
    misses = np.linalg.norm(errors(problem, z, size, 100, sampling, replace), 2, axis=(1, 2)) > tau
    assert misses.mean() <= delta


@pytest.mark.parametrize("form", FORMS)
def test_importance_needs_fewer_rows_when_row_norms_are_heavy_tailed(form):
    scales = 1 + np.random.default_rng(1).pareto(1.5, (20_000, 1))
    X, labels, protected = logistic_data(20_000)
    if form == "first":
        matrices, offsets = affine_data(20_000)
        problem = affine_sum((matrices * scales[:, :, None] ** 2, offsets))
    elif form == "second":
        problem = nm.problems.FairLogistic(X * scales, labels, protected * scales)
    else:
        problem = nm.problems.AUCMaximization(X * scales, labels)
    z = np.full(problem.dim, 0.01)

    def typical_error(sampling, size):
        return np.median(np.linalg.norm(errors(problem, z, size, 40, sampling), 2, axis=(1, 2)))

    assert typical_error("importance", 100) < typical_error("uniform", 5000)


def recording_sum(norms, batches):
    def jacobian(z, weights, rows):
        batches.append((rows.copy(), weights.copy()))
        return np.eye(1)

    return nm.problems.FiniteSum(
        lambda z, w, rows: z, jacobian, np.arange(norms.size), dim_x=1, norms=lambda z, i: norms[i]
    )


def test_rows_repeat_only_with_replacement():
    batches = []
    problem = recording_sum(np.ones(50), batches)
    problem.sampled_jacobian([0], 49, seed=0)
    problem.sampled_jacobian([0], 49, seed=0, replace=True)
    (without, weights), (with_replacement, _) = batches
    assert np.unique(without).size == with_replacement.size == 49
    assert np.unique(with_replacement).size < 49
    assert_allclose(weights, 1 / 49)


def test_importance_follows_the_papers_distribution():
    X, labels, protected = logistic_data(20)
    problem, z = nm.problems.FairLogistic(X, labels, protected, fairness=0.2), np.ones(6)
    p = 1 / (1 + np.exp(-X @ z[:4]))
    norms = [np.linalg.norm([[h, 0.2], [-0.2, 0.2]], 2) for h in p * (1 - p)]
    expected = norms * (np.sum(X * X, axis=1) + np.sum(protected * protected, axis=1))
    assert_allclose(problem._sum.terms.parts[0].norms(z), expected)

    batches = []
    recording_sum(np.tile([0.0, 1, 9], 10_000), batches).sampled_jacobian(
        [0], 2000, "importance", 0
    )
    ((rows, _),) = batches
    assert_allclose(np.bincount(rows % 3) / rows.size, [0, 0.1, 0.9], atol=0.03)


def test_terms_that_are_all_flat_give_zero():
    problem = nm.problems.GeneralizedLinearSum(
        lambda s, t: (s**3, 0), lambda s, t: (3 * s * s, 0, 0), np.ones((9, 2))
    )
    assert_array_equal(problem.sampled_jacobian([0, 0], 3, "importance"), np.zeros((2, 2)))


def test_sizes_are_capped_at_all_rows():
    assert theory_size("uniform", 1.0, 1e-200, 0.01, 10, cap=777) == 777
    assert theory_size("importance", 1.0, 0.0, 0.01, 10, cap=777) == 777
    assert empirical_size(1e-200, 126, cap=777) == 777
    assert empirical_size(0.5, 126, cap=777) == math.ceil(80 * math.log(126))
    assert empirical_size(1e200, 126, cap=777) == 1
    problem, z = make("second", 40), np.ones(6)
    assert_array_equal(problem.sampled_jacobian(z, 10**12, "importance"), problem.jacobian(z))


@pytest.mark.parametrize(
    ("norm", "words"), [(-1.0, "must not be negative"), (np.nan, "must be finite")]
)
def test_bad_norms_are_refused(norm, words):
    with pytest.raises(ValueError, match=words):
        recording_sum(np.array([1, norm, 1]), []).sampled_jacobian([0], 2, "importance")
