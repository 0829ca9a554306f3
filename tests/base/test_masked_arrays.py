"""A masked entry is refused wherever an array is read, since NumPy would read what it hides."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

import newton_minmax_ext as nm

X, LABELS = np.sin(np.arange(12.0)).reshape(6, 2), np.arange(6) % 2


def batch(b):
    def J(z, b):
        return np.ones((len(z), 1, 1))

    return nm.solve_batch(lambda z, b: z - np.reshape(b, (-1, 1)), J, np.zeros((2, 1)), (b,)).z


def nearest(constraints):
    return nm.solve(nm.Problem(lambda z: z - [3, -3], dim_x=2, constraints_x=constraints)).z


def within(lb=-1.0, ub=1.0, **options):
    return nearest(NonlinearConstraint(lambda x: x, lb, ub, **options))


def fitted(X=X, y=LABELS, **options):
    pytest.importorskip("sklearn")
    return nm.AUCClassifier().fit(X, y, **options)


def roc(y):
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    return nm.plot.roc(y, X[:, 0], ax=Figure().subplots()).lines[1].get_xydata()


# A function of one array, and a value for it.
READERS = {
    "a batch's args": (batch, [1.0, 2]),
    "a batch's scalar argument": (batch, 1.0),
    "a lower limit": (lambda lb: within(lb=lb), [-1.0, -2]),
    "an upper limit": (lambda ub: within(ub=ub), [1.0, 2]),
    "a scalar limit": (lambda ub: within(ub=ub), 2.0),
    "a pattern": (lambda marks: within(finite_diff_jac_sparsity=marks), np.eye(2)),
    "pairs": (nearest, [[0.0, 1], [-1, 2]]),
    "indices": (lambda indices: nearest(nm.Simplex(indices=indices)), [0, 1]),
    "a radius": (lambda radius: nearest(nm.Ball(radius)), 2.0),
    "a list of rows": (lambda A: nm.solve(nm.problems.MatrixGame(list(A))).z, X),
    "AUC's labels": (lambda y: nm.solve(nm.problems.AUCMaximization(X, y)).z, LABELS),
    "a sum's labels": (lambda y: nm.solve(nm.problems.FairLogistic(X, y, X)).z, LABELS),
    "the estimator's labels": (lambda y: fitted(y=y).coef_, LABELS),
    "the estimator's rows": (lambda rows: fitted(rows).coef_, X),
    "the estimator's weights": (lambda w: fitted(sample_weight=w).coef_, 1.0 + LABELS),
    "rows to score": (lambda rows: fitted().decision_function(rows), X),
    "a curve's labels": (roc, LABELS),
}


@pytest.mark.parametrize("name", READERS)
def test_a_masked_entry_is_refused_and_an_empty_mask_is_not(name):
    read, value = READERS[name]
    value = np.array(value)
    assert_allclose(read(np.ma.array(value, mask=False)), read(value), atol=1e-9)
    is_last = np.arange(value.size).reshape(value.shape) == value.size - 1
    with pytest.raises(ValueError, match="must have no masked entries"):
        read(np.ma.array(value, mask=is_last))
