"""Public LIBSVM data sets give the values of an independent solve with rho = 1/N."""

import json

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import newton_minmax_ext as nm
from newton_minmax_ext import AUCClassifier
from newton_minmax_ext._cli import main
from newton_minmax_ext.datasets import load_libsvm

# The shape, f(z*), ‖z*‖ and the training AUC.
EXPECTED = {
    "a9a": ((32561, 123), -0.1176673022, 1.434022, 0.902210),
    "w8a": ((49749, 300), -0.0225777836, 3.022152, 0.970789),
    "ijcnn1": ((49990, 22), -0.0548112298, 3.243113, 0.933345),
    "heart_scale": ((270, 13), -0.1731796350, 1.072166, 0.927778),
    "mushrooms": ((8124, 112), -0.2489432743, 2.149654, 1.000000),
    "german.numer": ((1000, 24), -0.0952305071, 1.663997, 0.818290),
    "svmguide1": ((3089, 4), -0.1626784667, 1.472610, 0.972117),
}
A9A_TEST_AUC = 0.899836


def assert_as_listed(name, *found):
    """Each figure agrees to a unit of its last listed digit."""
    assert found[0] == EXPECTED[name][0]
    for value, listed, unit in zip(found[1:], EXPECTED[name][1:], (1e-10, 1e-6, 1e-6), strict=True):
        assert value == pytest.approx(listed, abs=unit, rel=0)


@pytest.mark.parametrize("name", EXPECTED)
def test_through_the_command(data_dir, capsys, name):
    assert main(["auc", str(data_dir / name), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    figures = (report[key] for key in ("objective", "solution_norm", "train_auc"))
    assert_as_listed(name, (report["train_rows"], report["features"]), *figures)
    assert report["subproblem_method"] == "lu"
    assert report["unscaled_residual_norm"] <= 1e-8


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("name", EXPECTED)
def test_through_the_estimator(data_dir, name, dense):
    X, y = load_libsvm(data_dir / name)
    theta = AUCClassifier().fit(X.toarray() if dense else X, y).coef_[0]
    # Given θ, the saddle point's u, v and y follow from the classes' mean scores.
    scores, positive = X @ theta, y == y.max()
    means = np.array([scores[positive].mean(), scores[~positive].mean()])
    uv = means
    for _ in range(20):
        uv = means / (1 + np.linalg.norm([*theta, *uv]) / (4 * len(y) * positive.var()))
    z = np.array([*theta, *uv, means[1] - means[0]])
    objective = nm.problems.AUCMaximization(X, y).objective(z)
    assert_as_listed(name, X.shape, objective, np.linalg.norm(z), roc_auc_score(y, scores))


@pytest.mark.parametrize("name", EXPECTED)
def test_through_products_with_x_alone(data_dir, name):
    X, y = load_libsvm(data_dir / name)
    problem = nm.problems.AUCMaximization(X, y, matrix_free=True)
    result = nm.solve(problem, tol=1e-11)
    assert result.success
    z, auc = result.z, roc_auc_score(y, X @ result.x[:-2])
    assert_as_listed(name, X.shape, problem.objective(z), np.linalg.norm(z), auc)


def test_a9a_scores_its_narrower_test_file(data_dir, capsys):
    train, test = str(data_dir / "a9a"), str(data_dir / "a9a.t")
    X, y, X_test, y_test = load_libsvm(train, test)
    scores = AUCClassifier().fit(X, y).decision_function(X_test)
    assert roc_auc_score(y_test, scores) == pytest.approx(A9A_TEST_AUC, abs=1e-6)
    assert main(["auc", train, "--test", test, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["test_auc"] == pytest.approx(A9A_TEST_AUC, abs=1e-6)
