"""nm.root, beside scipy.optimize.root."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import newton_minmax_ext as nm

M = np.array([[1.0, 2], [-2, 1]])


def fun(x, b):
    return M @ x + np.sinh(x) - b


def jac(x, b):
    return M + np.diag(np.cosh(x))


CALLS = {
    "differences": {"fun": fun},
    "a Jacobian": {"fun": fun, "jac": jac},
    "jac=False": {"fun": fun, "jac": False},
    "jac=True": {"fun": lambda x, b: (fun(x, b), jac(x, b)), "jac": True},
    "lists": {"fun": lambda x, b: list(fun(x, b)), "jac": lambda x, b: jac(x, b).tolist()},
    "col_deriv": {"fun": fun, "jac": lambda x, b: jac(x, b).T, "options": {"col_deriv": 1}},
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("args", [(np.array([1.0, 5]),), 3.0])
def test_changing_the_import_is_enough(call, args):
    ours, theirs = (root(x0=[0, 0], args=args, **call) for root in (nm.root, optimize.root))
    assert isinstance(ours, optimize.OptimizeResult)
    assert (ours.success, ours.status) == (theirs.success, theirs.status) == (True, 1)
    assert_allclose(ours.x, theirs.x, atol=1e-7)
    assert_allclose(ours.fun, fun(ours.x, *(args if isinstance(args, tuple) else (args,))))


@pytest.mark.parametrize("shape", [(), (1,), (2, 3), (2, 1, 2)])
def test_x_has_the_shape_of_the_start(shape):
    target, seen = np.arange(1.0, 1 + np.prod(shape)).reshape(shape), []

    def cubes(x):
        seen.append(np.shape(x))
        return x**3 - target**3

    result = nm.root(cubes, np.ones(shape) / 2, jac=lambda x: sparse.diags(3 * np.ravel(x) ** 2))
    assert {*seen, result.x.shape, result.fun.shape} == {shape}
    assert result.nfev == len(seen)
    assert_allclose(result.x, target)


def test_it_is_honest_where_scipy_is_not():
    assert nm.root(np.expm1, -10).x == pytest.approx(0, abs=1e-8)
    hopeless = nm.root(lambda x: np.arctan(x) + 2, 0.0)
    assert not hopeless.success
    assert hopeless.status != 1


def test_callback_and_options():
    calls = []
    result = nm.root(fun, [9, 9], 3.0, callback=lambda *c: calls.append(c), options={"maxiter": 2})
    assert (result.status, result.nit, len(calls)) == (2, 2, 2)
    assert_allclose(calls[-1][1], fun(calls[-1][0], 3.0))
    assert np.linalg.norm(nm.root(fun, [9, 9], 3.0, tol=1e-13).fun) <= 1e-13


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "hybr"}, "'hybr' is not available"),
        ({"jac": "lm"}, "fourth argument is jac"),
        ({"options": {"band": (1, 1)}}, "cannot be honoured"),
        ({"x0": []}, "no entries"),
        ({"fun": lambda x: x[:1]}, "must return 2 numbers"),
    ],
)
def test_what_cannot_be_honoured_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        nm.root(**{"fun": np.sinh, "x0": [1, 1], **options})
