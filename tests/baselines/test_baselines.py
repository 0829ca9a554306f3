"""Each baseline converges to a known solution, by the step that its authors state."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import newton_minmax_ext as nm
from finite_sum_cases import FORMS, affine_data, affine_solution, affine_sum, make
from newton_minmax_ext.baselines import EG1, EG2, LEN, OGDA1, OGDA2, SEG, SVREG

DETERMINISTIC = [EG1(), OGDA1(), EG2(), OGDA2(), LEN()]


def states_of(problem, method, iterations):
    states = []
    nm.solve(problem, method=method, tol=0, max_iter=iterations, callback=states.append)
    assert len(states) == iterations
    return states


def steps_of(problem, method, iterations):
    """Each state, with the point from which its step began."""
    states = states_of(problem, method, iterations)
    return zip([np.zeros(problem.dim), *(state.z_hat for state in states)], states, strict=False)


@pytest.mark.parametrize(
    "method", [*DETERMINISTIC, EG1(0.4), OGDA1(0.2), OGDA2(1e3), LEN(period=1)], ids=repr
)
def test_the_cubic_bilinear_solution_is_reached(method):
    problem = nm.problems.CubicBilinear(5, rho=0.1)
    result = nm.solve(problem, method=method, tol=1e-10, max_iter=50_000)
    assert result.success
    assert_allclose(result.z, problem.solution, atol=1e-8)


@pytest.mark.parametrize("method", [EG1(), OGDA1(), EG2(1.0), OGDA2(), LEN()], ids=repr)
def test_a_saturating_operator_is_solved_where_newton_diverges(method):
    problem = nm.Problem(lambda z: np.arctan(z) + 0.01 * z[::-1] * [1, -1], dim_x=1, dim_y=1)
    assert_allclose(nm.solve(problem, [3, 3], method).z, 0, atol=1e-7)


@pytest.mark.parametrize("method", DETERMINISTIC, ids=repr)
def test_too_fine_a_tolerance_ends_at_rounding(method):
    result = nm.solve(make("auc", 100, rho=0.1), method=method, tol=1e-30)
    assert result.status == "limited_by_rounding"
    assert result.residual_norm < 1e-13


def test_svreg_converges_linearly():
    data = affine_data(512)
    result = nm.solve(affine_sum(data), method=SVREG(batch_size=32, seed=0), max_iter=300)
    assert result.success
    assert_allclose(result.z, affine_solution(data), atol=1e-7)


def test_seg_converges_as_its_steps_shrink():
    data = affine_data(512)
    states = states_of(affine_sum(data), SEG(batch_size=32, seed=0), 250)
    errors = [np.linalg.norm(state.z - affine_solution(data)) for state in states]
    assert np.mean(errors[-50:]) < 0.6 * np.mean(errors[2:12])
    assert np.linalg.norm(states[-1].z_average - affine_solution(data)) < 0.03


@pytest.mark.parametrize("method", [SEG(batch_size=50, seed=3), SVREG(batch_size=50, seed=3)])
@pytest.mark.parametrize("form", FORMS)
def test_stochastic_methods_progress_on_every_form_reproducibly(form, method):
    problem = make(form, 1000)
    first, second = (nm.solve(problem, method=method, max_iter=30) for _ in range(2))
    assert first.residual_norm < 0.2 * first.history[0].residual_norm
    assert first.history[-1].sample_size == 50
    assert_array_equal(first.z_last, second.z_last)


def test_first_order_steps_are_the_stated_ones():
    problem = nm.problems.CubicBilinear(4, rho=1)
    F = problem.operator
    for z, state in steps_of(problem, EG1(0.1), 5):
        assert_allclose(state.z_hat, z - 0.1 * F(z - 0.1 * F(z)))
    points = [np.zeros(8)] * 2 + [state.z for state in states_of(problem, OGDA1(0.1), 5)]
    for before, z, after in zip(points, points[1:], points[2:], strict=False):
        assert_allclose(after, z - 0.1 * (2 * F(z) - F(before)))


def test_on_whole_batches_seg_is_extragradient_with_shrinking_steps():
    problem = make("first", 10)
    F = problem.operator
    for k, (z, state) in enumerate(steps_of(problem, SEG(0.2, batch_size=10), 4)):
        eta = 0.2 / np.sqrt(k + 1)
        assert_allclose(state.z, z - eta * F(z - eta * F(z)))


def test_svregs_default_step_is_the_authors():
    problem = nm.problems.FiniteSum(
        lambda z, w, c: 5 * z - w @ c, lambda z, w, c: 5.0, np.arange(800.0), dim_x=1
    )
    (state,) = states_of(problem, SVREG(batch_size=4), 1)
    assert state.step_size == pytest.approx(0.99 * np.sqrt(2 * 4 / 800) / 5)


def test_eg2_lands_in_its_band():
    problem = nm.problems.CubicBilinear(4, rho=1)
    for z, state in steps_of(problem, EG2(), 8):
        eta, s = state.step_size, state.z - z
        assert 1 / 16 <= eta * np.linalg.norm(s) <= 1 / 9
        assert_allclose(s + eta * problem.jacobian(z) @ s, -eta * problem.operator(z), atol=1e-9)
        assert_allclose(state.z_hat, z - eta * problem.operator(state.z))


def test_ogda2_carries_its_correction_and_backtracks():
    problem, correction, etas = nm.problems.CubicBilinear(4, rho=1), 0, [50 * 0.8]
    for z, state in steps_of(problem, OGDA2(50), 5):
        eta, s, J = state.step_size, state.z - z, problem.jacobian(z)
        assert_allclose(s + eta * J @ s, -eta * problem.operator(z) - correction, atol=1e-8)
        correction = eta * (problem.operator(state.z) - problem.operator(z) - J @ s)
        assert np.linalg.norm(correction) <= np.linalg.norm(s) / 4
        etas.append(eta)
    cuts = [1 + np.log(b / a) / np.log(0.8) for a, b in itertools.pairwise(etas)]
    assert_allclose(cuts, np.round(cuts), atol=1e-9)
    assert cuts[0] > 1


def test_len_keeps_each_jacobian_for_its_period():
    problem = nm.problems.CubicBilinear(4, rho=1)
    for k, (z, state) in enumerate(steps_of(problem, LEN(period=3), 7)):
        if k % 3 == 0:
            J = problem.jacobian(z)
        gamma, s = state.step_size, state.z - z
        assert (state.njev, state.rho) == (k // 3 + 1, pytest.approx(1))
        assert gamma * np.linalg.norm(s) == pytest.approx(3 / (16 * 3))
        assert_allclose(J @ s + s / gamma, -problem.operator(z), atol=1e-6)
        assert_allclose(state.z_hat, z - gamma * problem.operator(state.z))


@pytest.mark.parametrize("method", [EG1(5.0), OGDA1(5.0)])
def test_too_long_a_step_is_reported(method):
    assert nm.solve(nm.problems.CubicBilinear(5), method=method).status in (
        "diverging",
        "non_finite",
    )


@pytest.mark.parametrize("method", [EG1, OGDA1, EG2, OGDA2, LEN, SEG, SVREG])
def test_a_bad_first_option_is_refused(method):
    with pytest.raises(ValueError, match="must be positive"):
        method(-1.0)


def test_what_the_problem_lacks_is_named():
    problem = nm.Problem(lambda z: z - 1, dim_x=1)
    with pytest.raises(ValueError, match="rho must be given to EG2"):
        nm.solve(problem, method=EG2())
    for method in (SEG(), SVREG()):
        with pytest.raises(TypeError, match="must be a finite sum"):
            nm.solve(problem, method=method)
