"""The one loop: statuses, results, callbacks, and operators that misbehave."""

import math
import os
import pickle
import signal
import threading
import time

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import newton_minmax_ext as nm

every_method = pytest.mark.parametrize(
    "method", [nm.methods.Adaptive(), nm.methods.NewtonMinMax(), nm.methods.InexactNewtonMinMax()]
)
COUPLING = np.array([[0.0, 1, 0], [-1, 0, 2], [0, -2, 0]])


def operator(z):
    return np.arctan(z) + z**3 + COUPLING @ z - [1, 2, 3]


def jacobian(z):
    return np.diag(1 / (1 + z * z) + 3 * z * z) + COUPLING


PROBLEM = nm.Problem(operator, jacobian, dim_x=2, dim_y=1)


@every_method
def test_result_is_consistent_with_the_calls_made(method):
    calls = []
    problem = nm.Problem(
        lambda z: calls.append("F") or operator(z),
        lambda z: calls.append("J") or jacobian(z),
        dim_x=2,
        dim_y=1,
    )
    result = nm.solve(problem, method=method)
    assert (result.success, result.status) == (True, "solved")
    assert result.residual_norm == pytest.approx(norm(operator(result.z)))
    assert result.residual_norm <= 1e-8
    assert_array_equal(np.concatenate([result.x, result.y]), result.z)
    assert (result.x.size, result.nfev, result.njev) == (2, calls.count("F"), calls.count("J"))
    assert [record.nit for record in result.history] == list(range(result.nit + 1))
    assert result.history[0].residual_norm == pytest.approx(np.sqrt(14))
    assert "status: solved" in repr(result)
    assert_array_equal(pickle.loads(pickle.dumps(result)).z, result.z)


@every_method
def test_a_start_that_is_a_solution(method):
    result = nm.solve(nm.Problem(np.sinh, dim_x=3), method=method)
    assert (result.success, result.nit, result.njev) == (True, 0, 0)


@every_method
def test_iteration_limit_returns_the_best_point(method):
    result = nm.solve(PROBLEM, [50, -50, 50], method, max_iter=2)
    assert (result.success, result.status, result.nit) == (False, "iteration_limit", 2)
    assert result.residual_norm == min(record.residual_norm for record in result.history)
    assert f"{result.residual_norm:.3g}" in result.message
    assert "max_iter" in result.message


def test_time_limit():
    slow = nm.Problem(lambda z: time.sleep(0.01) or operator(z), jacobian, dim_x=3)
    assert nm.solve(slow, [50, -50, 50], max_time=0.015).status == "time_limit"


@every_method
def test_callback_can_stop_the_solve_but_not_harm_it(method):
    stopped = nm.solve(PROBLEM, [50, -50, 50], method, callback=lambda state: state.nit == 2)
    assert (stopped.status, stopped.nit) == ("stopped_by_callback", 2)

    def raises(state):
        raise StopIteration

    assert nm.solve(PROBLEM, method=method, callback=raises).status == "stopped_by_callback"

    def vandal(state):
        state.z[:] = state.z_hat[:] = state.z_average[:] = np.nan

    harmed = nm.solve(PROBLEM, method=method, callback=vandal)
    assert_array_equal(harmed.z, nm.solve(PROBLEM, method=method).z)


@every_method
@pytest.mark.parametrize("tol", [1e-30, 0])
def test_tolerance_below_rounding_stops_soon(method, tol):
    problem = nm.problems.CubicBilinear(10)
    result = nm.solve(problem, method=method, tol=tol)
    assert result.status == "limited_by_rounding"
    assert "Rounding limits" in result.message
    assert result.residual_norm < 1e-13
    assert result.nit < 50


@every_method
def test_zero_tolerance_at_the_origin_ends_in_underflow(method):
    J = np.array([[0.0, 1], [-1, 0]])
    result = nm.solve(nm.Problem(lambda z: J @ z, lambda z: J, dim_x=2), [1, 2], method, 0, 200)
    assert result.residual_norm < 1e-100


@every_method
@pytest.mark.parametrize("d", [1, 80])
def test_no_solution(method, d):
    result = nm.solve(nm.Problem(lambda z: np.arctan(z) + 2, dim_x=d), method=method)
    assert result.status == "diverging"
    assert "no solution" in result.message


@pytest.mark.parametrize("has_jacobian", [True, False])
def test_inconsistent_constraints_have_no_solution(has_jacobian):
    J = np.array([[1.0, 1, 1], [-1, 0, 0], [-1, 0, 0]])
    given = (lambda z: J) if has_jacobian else None
    result = nm.solve(nm.Problem(lambda z: J @ z + [0, 1, 2], given, dim_x=1, dim_y=2))
    assert not result.success
    assert "no solution" in result.message
    assert result.nit < 200


@every_method
@pytest.mark.parametrize(
    "F",
    [
        lambda z: np.array([z[0] + 0.3 * z[1] - 1, 0.3 * z[0] - np.arctan(z[1]) - z[1] ** 3]),
        lambda z: -np.arctan(z),
        lambda z: z * z + 1,
        lambda z: np.cos(z) + 1.5,
    ],
)
def test_non_monotone_operator_gives_a_true_zero_or_says_why_not(method, F):
    result = nm.solve(nm.Problem(F, dim_x=1, dim_y=1), [3.0, 4.0], method)
    if result.success:
        assert norm(F(result.z)) <= 1e-8
    else:
        assert result.status == "not_monotone"
        assert "sign convention" in result.message


@every_method
def test_non_finite_values(method):
    assert nm.solve(nm.Problem(np.log, dim_x=1), [-1.0], method).status == "non_finite"
    for convert in (np.asarray, sparse.csr_array, aslinearoperator):
        J = convert(np.full((3, 3), np.nan))
        result = nm.solve(nm.Problem(operator, lambda z, J=J: J, dim_x=3), method=method)
        assert result.status == "non_finite"
        assert "Jacobian" in result.message
    only_at_start = nm.Problem(lambda z: np.where(z == 1, 1.0, np.nan), np.ones_like, dim_x=1)
    assert nm.solve(only_at_start, [1.0], method).status == "non_finite"


@every_method
def test_shared_buffers_and_overwritten_arguments(method):
    value, matrix, kept = np.empty(3), np.empty((3, 3)), []

    def careless_operator(z):
        value[:] = operator(z)
        z[:] = 7
        kept.append(z)
        return value

    def careless_jacobian(z):
        matrix[:] = jacobian(z)
        z[:] = np.nan
        return matrix

    start = np.ones(3)
    result = nm.solve(nm.Problem(careless_operator, careless_jacobian, dim_x=3), start, method)
    assert_array_equal(result.z, nm.solve(PROBLEM, np.ones(3), method).z)
    assert_array_equal(start, np.ones(3))
    assert (np.array(kept) == 7).all()


def test_output_that_changes_length():
    problem = nm.Problem(lambda z: np.ones(4) if z.any() else operator(z), jacobian, dim_x=3)
    with pytest.raises(ValueError, match=r"\(3,\), got \(4,\)"):
        nm.solve(problem)


@pytest.mark.parametrize("widen", [np.float32, np.float64])
def test_float32_operator_without_a_jacobian(widen):
    def F(z):
        z = z.astype(np.float32)
        return (z * z * z + z - np.float32([5.1, 2.3, -7.7])).astype(widen)

    problem = nm.Problem(F, dim_x=3)
    assert_allclose(problem.jacobian(np.ones(3)), 4 * np.eye(3), atol=5e-3)
    assert nm.solve(problem, tol=1e-5).success
    result = nm.solve(problem, tol=1e-12)
    assert result.residual_norm == pytest.approx(norm(F(result.z)))
    assert result.status == ("solved" if result.residual_norm == 0 else "limited_by_rounding")


@pytest.mark.parametrize("error", [KeyError, FloatingPointError, ValueError, StopIteration])
def test_the_operators_exception_reaches_the_caller(error):
    def failing(z):
        if z.any():
            raise error("mine")
        return operator(z)

    with pytest.raises(error, match="mine") as caught:
        nm.solve(nm.Problem(failing, jacobian, dim_x=3))
    assert caught.traceback[-1].name == "failing"


def test_ctrl_c_stops_a_long_solve():
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            nm.solve(nm.problems.CubicBilinear(400, rho=10), method=nm.methods.NewtonMinMax())
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_nothing_is_printed_but_a_requested_bar(capfd):
    nm.solve(PROBLEM)
    assert tuple(capfd.readouterr()) == ("", "")
    nm.solve(PROBLEM, progress=True)
    output = capfd.readouterr()
    assert output.out == ""
    assert "100%" in output.err


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"z0": [1, 2]}, ValueError, r"z0 must have shape \(3,\)"),
        ({"z0": [1, 2, np.nan]}, ValueError, r"z0\[2\] is nan"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"max_iter": 1.5}, TypeError, "max_iter must be an integer"),
        ({"max_time": 0}, ValueError, "max_time must be positive"),
        ({"method": "newton"}, TypeError, "method must be an object"),
        ({"method": nm.methods.Adaptive}, TypeError, "method must be an object"),
        ({"callback": 3}, TypeError, "callback must be callable"),
    ],
)
def test_misuse_names_the_argument(options, error, words):
    with pytest.raises(error, match=words):
        nm.solve(PROBLEM, **options)


@every_method
@pytest.mark.parametrize("jacobian", [None, lambda z: math.exp(z[0])])
def test_an_overflow_at_a_trial_point_is_an_infinite_value(method, jacobian):
    problem = nm.Problem(lambda z: math.exp(z[0]) - 2, jacobian, dim_x=1)
    for start in (-6.0, -20.0):
        assert nm.solve(problem, [start], method).z == pytest.approx(math.log(2))


def test_a_domain_error_at_a_trial_point_gets_a_note():
    with pytest.raises(ValueError, match=r"domain error|positive") as caught:
        nm.solve(nm.Problem(lambda z: math.log(z[0]), dim_x=1), [50.0])
    assert "return NaN there" in caught.value.__notes__[0]


@pytest.mark.parametrize("scale", [1e8, 1e12, 1e16, 1e17, -1e30, 1e100, [1, 1e17], [1e20] * 3000])
def test_unknowns_of_extreme_size_without_a_jacobian(scale):
    problem = nm.Problem(lambda z: (z - scale) / np.abs(scale), dim_x=np.size(scale))
    result = nm.solve(problem)
    assert result.success
    assert_allclose(result.z, scale, rtol=1e-8)


def test_only_other_methods_are_told_to_try_the_default():
    problem = nm.Problem(lambda z: np.arctan(z) + 2, dim_x=1)
    assert "default method" not in nm.solve(problem).message
    assert "default method" in nm.solve(problem, method=nm.methods.NewtonMinMax()).message


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_constant_jacobian_may_be_given_as_it_is(convert):
    J = COUPLING + np.eye(3)
    result = nm.solve(nm.Problem(lambda z: J @ z - 1, convert(J), dim_x=3))
    assert_allclose(J @ result.z, 1)
