"""version_1.pickle was written by stored_objects.py under commit 0a0b72b."""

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


@pytest.fixture(scope="module", params=["version 1", "today"])
def stored(request, fresh):
    if request.param == "today":
        return pickle.loads(pickle.dumps(fresh))
    if np.lib.NumpyVersion(np.__version__) < "1.26.1":
        pytest.skip("this NumPy cannot read the arrays of NumPy 2, which wrote the file")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to unpickle estimator")
        return pickle.loads(Path(__file__).with_name("version_1.pickle").read_bytes())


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


def test_new_pickles_name_public_classes_by_their_public_path(fresh):
    kept = [fresh[name] for name in ("results", "step", "classifier", "methods", "solvers")]
    data = pickle.dumps([kept, fresh["problems"][0], fresh["problems"][3]])
    texts = {text for _, text, _ in pickletools.genops(data) if isinstance(text, str)}
    modules = {text.removeprefix(nm.__name__) for text in texts if text.startswith(nm.__name__)}
    assert modules == {"", ".methods", ".baselines", ".problems"}
