"""stored_objects.py wrote versions 1, 2 and 3 under the commits 0a0b72b, 4688d60 and b2331c6."""

import pickle
import pickletools
import warnings
from pathlib import Path

import numpy as np
import pytest
import stored_objects
from numpy.testing import assert_allclose
from stored_objects import J, X

import newton_minmax_ext as nm


@pytest.fixture(scope="module")
def fresh():
    return stored_objects.objects()


def opened(version, fresh):
    if version == "today":
        return pickle.loads(pickle.dumps(fresh))
    if np.lib.NumpyVersion(np.__version__) < "1.26.1":
        pytest.skip("this NumPy cannot read the arrays of NumPy 2, which wrote the file")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to unpickle estimator")
        return pickle.loads(Path(__file__).with_name(f"{version}.pickle").read_bytes())


@pytest.fixture(scope="module", params=["version_1", "version_2", "version_3", "today"])
def stored(request, fresh):
    return opened(request.param, fresh)


@pytest.fixture(scope="module", params=["version_2", "version_3", "today"])
def newer(request, fresh):
    return opened(request.param, fresh)


@pytest.fixture(scope="module", params=["version_3", "today"])
def newest(request, fresh):
    return opened(request.param, fresh)


def test_results(stored, fresh):
    result, state, status, check = stored["results"]
    assert list(map(type, stored["results"])) == list(map(type, fresh["results"]))
    assert all(hasattr(result, name) for name in vars(fresh["results"][0]))
    assert np.linalg.norm(stored_objects.operator(result.z)) <= 1e-8
    assert (result.success, status, bool(check)) == (True, nm.Status.SOLVED, True)
    assert result.history[1].residual_norm == state.residual_norm
    assert "solved" in repr(result)
    assert_allclose(stored["step"].dz, fresh["step"].dz, rtol=1e-12)


def test_classifier(stored, fresh):
    scores = (objects["classifier"].decision_function(X) for objects in (stored, fresh))
    assert_allclose(*scores, atol=1e-8)


def test_methods_and_functions(stored, fresh):
    assert stored["methods"] == fresh["methods"]
    assert stored["functions"] == fresh["functions"]


def test_problems(stored, fresh):
    for old, new in zip(stored["problems"], fresh["problems"], strict=True):
        z, identity = np.cos(np.arange(new.dim)), np.eye(new.dim)
        assert type(old) is type(new)
        assert_allclose(old.jacobian(z) @ identity, new.jacobian(z) @ identity, atol=1e-12)
        assert np.linalg.norm(new.operator(nm.solve(old).z)) <= 1e-8
        if new.has_objective:
            assert old.objective(z) == pytest.approx(new.objective(z))
    assert nm.solve(old, method=nm.methods.SubsampledNewtonMinMax(seed=0)).success


def test_solvers(stored):
    for solver, matrix in zip(stored["solvers"], [J, J, J + 1], strict=True):
        step = solver.solve(np.ones(3), 0.5)
        assert_allclose(matrix @ step.dz + 3 * np.linalg.norm(step.dz) * step.dz, -1)


def assert_same_solution(found, expected):
    assert (found.success, expected.success) == (True, True)
    assert_allclose(found.z, expected.z, atol=1e-6)
    multipliers = (result.multipliers_x + result.multipliers_y for result in (found, expected))
    for ours, theirs in zip(*multipliers, strict=True):
        assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("kind", ["constrained", "solved"])
def test_constrained_problems(newer, fresh, kind):
    for old, new, result in zip(
        newer[kind], fresh[kind], newer["constrained results"], strict=True
    ):
        assert type(old) is type(new)
        assert_same_solution(nm.solve(old), result)
        assert_same_solution(nm.solve(pickle.loads(pickle.dumps(old))), result)
        if isinstance(old, nm.problems.MatrixGame):
            assert old.duality_gap(result.z) <= 1e-7
        if new.has_objective:
            assert nm.restricted_gap(old, result.z, 1.0, result.z) == pytest.approx(0, abs=1e-6)


def test_constrained_results(newer, fresh):
    for old, new in zip(newer["constrained results"], fresh["constrained results"], strict=True):
        assert all(hasattr(old, name) for name in vars(new))
        assert_same_solution(old, new)


def test_sets_and_batches(newer, fresh):
    for old, new in zip(newer["sets"], fresh["sets"], strict=True):
        assert repr(old) == repr(new)
        problems = (
            nm.Problem(stored_objects.operator, dim_x=3, constraints_x=s) for s in (old, new)
        )
        assert_same_solution(*map(nm.solve, problems))
    assert all(hasattr(newer["batch"], name) for name in vars(fresh["batch"]))
    assert newer["batch"].success.all()
    assert_allclose(newer["batch"].z, 0, atol=1e-8)
    assert newer["new functions"] == fresh["new functions"]


@pytest.mark.parametrize("kind", ["more problems", "more solved"])
def test_nonlinear_rows_products_of_sets_and_sums(newest, fresh, kind):
    for old, new, result in zip(newest[kind], fresh[kind], newest["more results"], strict=True):
        z, identity = np.cos(np.arange(new.dim)), np.eye(new.dim)
        assert type(old) is type(new)
        assert_allclose(old.jacobian(z) @ identity, new.jacobian(z) @ identity, atol=1e-6)
        assert_same_solution(nm.solve(old), result)
        assert_same_solution(nm.solve(pickle.loads(pickle.dumps(old))), result)


def test_sums_can_be_sampled(newest):
    for index in -6, -4, -2:  # those without constraints
        method = nm.methods.SubsampledNewtonMinMax(seed=0)
        found = nm.solve(newest["more solved"][index], method=method)
        assert_same_solution(found, newest["more results"][index])


@pytest.mark.parametrize(
    ("problems", "results"),
    [("constrained", "constrained results"), ("more problems", "more results")],
)
def test_results_serve_as_warm_starts(newest, fresh, problems, results):
    for problem, old, new in zip(fresh[problems], newest[results], fresh[results], strict=True):
        assert all(hasattr(old, name) for name in vars(new))
        assert_same_solution(old, new)
        again = nm.solve(problem, old)
        assert_same_solution(again, old)
        assert again.nit == 0


def test_other_outcomes(newest, fresh):
    for name in "constrained state", "failure", "constrained batch":
        assert type(newest[name]) is type(fresh[name])
        assert all(hasattr(newest[name], field) for field in vars(fresh[name]))
    assert newest["failure"].status == nm.Status.INFEASIBLE
    assert "infeasible" in repr(newest["failure"])
    assert np.linalg.norm(stored_objects.operator(newest["root"].x)) <= 1e-8
    assert newest["constrained batch"].success.all()
    assert_allclose(newest["constrained batch"].z, fresh["constrained batch"].z, atol=1e-7)
    for old, new in zip(newest["steps"], fresh["steps"], strict=True):
        assert np.all(old.success)
        assert repr(old).startswith("SubproblemResult")
        assert_allclose(old.dz, new.dz, atol=1e-9)
    assert newest["other functions"] == fresh["other functions"]


@pytest.mark.parametrize("framework", ["jax", "torch"])
def test_problems_that_a_framework_differentiates(framework):
    pytest.importorskip(framework)
    unsolved, solved = pickle.loads(opened("version_3", None)[framework])
    z = np.cos(np.arange(4))
    for free, matrix_free, constrained in unsolved, pickle.loads(pickle.dumps(solved)):
        assert free.objective(z) == pytest.approx(stored_objects.polynomial(z[:2], z[2:]))
        for problem in free, matrix_free:
            assert np.linalg.norm(stored_objects.polynomial_operator(nm.solve(problem).z)) <= 1e-8
        result = nm.solve(constrained)
        assert_allclose(result.z, [0.2, 0.2, 0.3, 0.3], atol=1e-7)
        assert_allclose(result.multipliers_x[0], (1 - 0.2**3 - 0.3) / 0.4, atol=1e-6)


def test_new_pickles_name_public_classes_by_their_public_path(fresh):
    kept = [fresh[name] for name in ("results", "step", "classifier", "methods", "solvers")]
    data = pickle.dumps([kept, fresh["problems"][0], fresh["problems"][3]])
    texts = {text for _, text, _ in pickletools.genops(data) if isinstance(text, str)}
    modules = {text.removeprefix(nm.__name__) for text in texts if text.startswith(nm.__name__)}
    assert modules == {"", ".methods", ".baselines", ".problems"}
