"""Algorithm 3 and its schedules."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import newton_minmax_ext as nm
from finite_sum_cases import FORMS, affine_data, affine_solution, affine_sum, logistic_data, make
from newton_minmax_ext.methods import SubsampledNewtonMinMax

SAMPLINGS = ["uniform", "importance"]


def sizes(result):
    return [record.sample_size for record in result.history[1:]]


def root_of(problem):
    found = optimize.root(problem.operator, np.zeros(problem.dim), method="lm", tol=1e-14).x
    assert np.linalg.norm(problem.operator(found)) < 1e-11
    return found


@pytest.mark.parametrize(
    "options", [{}, {"replace": True}, {"sampling": "importance"}, {"sample_size": 400}]
)
@pytest.mark.parametrize("form", FORMS)
def test_it_finds_scipys_root_from_samples(form, options):
    problem = make(form, 5000)
    result = nm.solve(problem, method=SubsampledNewtonMinMax(seed=0, **options))
    assert result.success
    assert result.nit <= 25
    assert np.median(sizes(result)) <= 2500
    assert_allclose(result.z, root_of(problem), atol=1e-6)


def test_the_history_counts_the_rows_that_the_jacobian_saw():
    data, seen = affine_data(5000), []

    def jacobian(z, weights, matrices, offsets):
        seen.append(len(weights))
        return np.tensordot(weights, matrices, 1)

    problem = nm.problems.FiniteSum(lambda z, w, M, q: w @ (M @ z - q), jacobian, data, dim_x=5)
    result = nm.solve(problem, method=SubsampledNewtonMinMax(seed=0))
    assert result.njev == len(seen)
    assert sizes(result) == seen
    assert max(seen) < 5000


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(
    ("name", "value"), [("a9a", -0.1176673022), ("w8a", -0.0225777836), ("ijcnn1", -0.0548112298)]
)
def test_libsvm_sets_are_solved_for_ten_seeds(data_dir, name, value, sampling):
    problem = nm.problems.AUCMaximization(*nm.datasets.load_libsvm(data_dir / name))
    assert problem.rho == 1 / problem.n_terms
    for seed in range(10):
        result = nm.solve(problem, method=SubsampledNewtonMinMax(None, sampling, seed), max_iter=50)
        assert np.linalg.norm(problem.operator(result.z)) <= 1e-8
        assert problem.objective(result.z) == pytest.approx(value, abs=1e-9)
        assert sum(size < problem.n_terms for size in sizes(result)) >= 3


def test_the_empirical_rule_fails_on_a9a_and_says_so(data_dir):
    problem = nm.problems.AUCMaximization(*nm.datasets.load_libsvm(data_dir / "a9a"))
    method = SubsampledNewtonMinMax(seed=0, sample_size="empirical")
    result = nm.solve(problem, method=method, max_iter=30)
    assert not result.success
    assert max(record.residual_norm for record in result.history) > 100


def test_the_empirical_rule_sets_the_sizes():
    problem, states = make("auc", 5000, rho=0.1), []
    method = SubsampledNewtonMinMax(seed=0, sample_size="empirical")
    result = nm.solve(problem, method=method, callback=states.append)
    assert result.success
    residuals = [min(s.residual_norm, np.linalg.norm(problem.operator(s.z_hat))) for s in states]
    expected = [min(math.ceil(20 * math.log(7) / r**2), 5000) for r in residuals[:-1]]
    assert sizes(result)[1:] == expected
    assert expected[0] < 5000


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_theory_sets_the_sizes(sampling):
    data, rho, iterations, delta = affine_data(20_000), 200.0, 5, 0.1
    problem, z0 = affine_sum(data, rho=rho), np.full(5, 30.0)
    bounds = np.linalg.norm(data[0], 2, axis=(1, 2))
    residual = np.linalg.norm(problem.operator(z0))
    tau = min(rho / 8, rho * (1 - 1e-6) * residual / (4 * (bounds.max() + 6 * rho)))
    factor = 16 * bounds.max() ** 2 if sampling == "uniform" else 4 * bounds.mean() ** 2
    size = factor / tau**2 * math.log(2 * 5 / (1 - (1 - delta) ** (1 / iterations)))
    method = SubsampledNewtonMinMax(None, sampling, 0, sample_size="theory", delta=delta)
    assert sizes(nm.solve(problem, z0, method, max_iter=iterations))[0] == math.ceil(size) < 20_000


def test_the_theory_at_its_cap_is_algorithm_2():
    problem = make("auc", 300)
    result = nm.solve(problem, method=SubsampledNewtonMinMax(sample_size="theory"))
    assert set(sizes(result)) == {300}
    assert_array_equal(result.z, nm.solve(problem, method=nm.methods.InexactNewtonMinMax()).z)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("schedule", ["theory", "safeguarded"])
@pytest.mark.parametrize("form", FORMS)
def test_the_gap_bound_holds_at_every_iteration(form, schedule, sampling):
    # |ℓ‴| ≤ 1/(6√3) makes this a Lipschitz constant for the logistic problem. The others' is less.
    rho = np.mean(np.linalg.norm(logistic_data(3000)[0], axis=1) ** 3) / (6 * math.sqrt(3))
    problem, states = make(form, 3000, rho=rho), []
    solution = root_of(problem)
    z0 = solution + 1
    distance = math.sqrt(problem.dim)
    method = SubsampledNewtonMinMax(None, sampling, 0, sample_size=schedule)
    nm.solve(problem, z0, method, max_iter=24, callback=states.append)
    gaps = [nm.restricted_gap(problem, s.z_average, 7 * distance, solution) for s in states]
    for T, gap in enumerate(gaps, start=1):
        assert gap <= 2112 * math.sqrt(3) * rho * distance**3 / T**1.5
    # That constant is generous. The proof's own inequality is not.
    if schedule == "theory":
        weights = np.cumsum([state.step_size for state in states])
        assert (gaps <= (math.sqrt(2) * 7 + 1) ** 2 * distance**2 / (2 * weights)).all()
        assert (np.diff([np.linalg.norm(s.z_hat - solution) for s in states]) <= 0).all()
    assert gaps[-1] < gaps[0] / 50


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_seed_reproduces_a_run(sampling):
    problem = make("second", 3000)
    method = SubsampledNewtonMinMax(sampling=sampling, seed=5)
    first, second = nm.solve(problem, method=method), nm.solve(problem, method=method)
    other = nm.solve(problem, method=SubsampledNewtonMinMax(sampling=sampling, seed=6))
    assert_array_equal(first.z, second.z)
    assert first.history[1].residual_norm != other.history[1].residual_norm


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    rows=st.sampled_from([8, 60, 2000]),
    distance=st.sampled_from([0.0, 3.0, 100.0]),
    fairness=st.sampled_from([0.0, 1.0, 30.0]),
    sampling=st.sampled_from(SAMPLINGS),
)
def test_it_converges_from_far_away_with_no_rho(seed, rows, distance, fairness, sampling):
    X, _, protected = logistic_data(rows, seed=seed)
    rng = np.random.default_rng(seed)
    X *= np.exp(rng.standard_normal(4))
    problem = nm.problems.FairLogistic(X, np.arange(rows) % 2, protected, fairness=fairness)
    method = SubsampledNewtonMinMax(None, sampling, seed)
    result = nm.solve(problem, distance * rng.standard_normal(6), method, max_iter=2000)
    assert np.linalg.norm(problem.operator(result.z)) <= 1e-8


def test_a_sample_too_small_to_be_invertible_still_converges():
    data = affine_data(200)
    result = nm.solve(affine_sum(data), method=SubsampledNewtonMinMax(seed=0, sample_size=1))
    assert set(sizes(result)) == {1}
    assert "extragradient" in {record.kind for record in result.history}
    assert_allclose(result.z, affine_solution(data), atol=1e-7)


def test_a_trial_outside_the_domain_shortens_the_step():
    problem = nm.problems.FiniteSum(
        lambda z, w, c: w @ c * np.log(z), lambda z, w, c: w @ c / z, np.linspace(1, 2, 99), dim_x=1
    )
    assert_allclose(nm.solve(problem, [50], SubsampledNewtonMinMax(seed=0)).z, 1, atol=1e-7)


def test_no_solution_and_too_fine_a_tolerance_are_not_successes():
    problem = nm.problems.GeneralizedLinearSum(
        lambda s, t: (np.arctan(s) + 2, 0), lambda s, t: (1 / (1 + s * s), 0, 0), np.ones((99, 1))
    )
    assert not nm.solve(problem, method=SubsampledNewtonMinMax(seed=0), max_iter=300).success
    result = nm.solve(make("second", 999), method=SubsampledNewtonMinMax(seed=0), tol=1e-30)
    assert result.status == "limited_by_rounding"
    assert result.residual_norm < 1e-14


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("form", ["second", "auc"])
def test_matrix_free_sums_agree_with_dense_ones(form, sampling):
    method = SubsampledNewtonMinMax(sampling=sampling, seed=0)
    result = nm.solve(make(form, 2000, matrix_free=True), method=method)
    assert result.history[1].subproblem_method == "krylov"
    assert_allclose(result.z, root_of(make(form, 2000)), atol=1e-6)


def test_many_sparse_features_never_form_a_matrix():
    rng = np.random.default_rng(0)
    X = sparse.random_array((4000, 40_000), density=2e-4, random_state=rng)
    labels, protected = rng.random(4000) < 0.4, rng.standard_normal((4000, 2))
    problem = nm.problems.FairLogistic(X, labels, protected, ridge=0.01)
    assert nm.solve(problem, method=SubsampledNewtonMinMax(seed=0)).success


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"rho": 0}, ValueError, "rho must be positive"),
        ({"sampling": "leverage"}, ValueError, "sampling must be one of"),
        ({"seed": -1}, ValueError, "seed must be at least 0"),
        ({"seed": 0.5}, TypeError, "seed must be an integer"),
        ({"sample_size": 0}, ValueError, "sample_size must be at least 1"),
        ({"sample_size": 0.1}, TypeError, "sample_size must be an integer"),
        ({"sample_size": "all"}, ValueError, "'safeguarded', 'theory', 'empirical'"),
        ({"sampling": "importance", "replace": False}, ValueError, "replace must not be False"),
        ({"replace": "no"}, TypeError, "replace must be True, False or None"),
        ({"delta": 1}, ValueError, "delta must lie"),
    ],
)
def test_bad_options_are_named(options, error, words):
    with pytest.raises(error, match=words):
        SubsampledNewtonMinMax(**options)


def test_what_the_problem_lacks_is_named():
    with pytest.raises(TypeError, match="must be a finite sum"):
        nm.solve(nm.problems.CubicBilinear(3), method=SubsampledNewtonMinMax())
    problem = affine_sum(affine_data(500), bounds=None)
    with pytest.raises(ValueError, match="needs norms= or bounds="):
        nm.solve(problem, method=SubsampledNewtonMinMax(sampling="importance"))
    with pytest.raises(ValueError, match="need bounds="):
        nm.solve(problem, method=SubsampledNewtonMinMax(sample_size="theory"))
