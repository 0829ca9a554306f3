"""Algorithms 1 and 2 against the paper's statements and bounds."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import newton_minmax_ext as nm
from newton_minmax_ext.methods import InexactNewtonMinMax, NewtonMinMax, tau_bound

both_algorithms = pytest.mark.parametrize("algorithm", [NewtonMinMax, InexactNewtonMinMax])


def run(problem, method, **options):
    states = []
    return nm.solve(problem, method=method, callback=states.append, **options), states


@both_algorithms
@pytest.mark.parametrize("n", [20, 50, 100, 200])
def test_reaches_the_cubic_bilinear_solution(algorithm, n):
    problem = nm.problems.CubicBilinear(n)
    result = nm.solve(problem, method=algorithm(), tol=1e-10)
    assert result.success
    assert norm(result.z - problem.solution) <= 1e-8 * norm(problem.solution)


@pytest.mark.parametrize(
    ("method", "constant"), [(NewtonMinMax(), 13), (InexactNewtonMinMax(), 14)]
)
def test_each_iteration_is_the_papers(method, constant):
    problem = nm.problems.CubicBilinear(20)
    result, states = run(problem, method, max_iter=8)
    anchor, rho = np.zeros(40), problem.rho
    for state in states:
        dz, F = state.z - anchor, problem.operator(anchor)
        residual = norm(F + problem.jacobian(anchor) @ dz + 6 * rho * norm(dz) * dz)
        assert residual <= (1e-12 if constant == 13 else 1e-6 * min(dz @ dz, norm(F)))
        assert state.step_size * rho * norm(dz) == pytest.approx(1 / constant)
        assert_allclose(state.z_hat, anchor - state.step_size * problem.operator(state.z))
        anchor = state.z_hat
    weights = [state.step_size for state in states]
    assert_allclose(result.z_average, np.average([s.z for s in states], 0, weights))
    assert_allclose(result.z_last, states[-1].z)


@both_algorithms
@pytest.mark.parametrize(("n", "rho"), [(20, None), (60, None), (10, 1.0)])
def test_bounds_on_iterates_and_step_sizes(algorithm, n, rho):
    problem = nm.problems.CubicBilinear(n, rho)
    _, states = run(problem, algorithm(), max_iter=60)
    D = norm(problem.solution)
    anchors = [np.zeros(2 * n)] + [state.z_hat for state in states]
    assert max(map(norm, anchors)) <= 2 * D
    assert max(norm(state.z - problem.solution) for state in states) <= 7 * D
    assert sum(norm(s.z - a) ** 2 for s, a in zip(states, anchors, strict=False)) <= 12 * D**2
    T = np.arange(1, len(states) + 1)
    sums = np.cumsum([state.step_size for state in states])
    assert (sums >= T**1.5 / (66 * np.sqrt(3) * problem.rho * D)).all()


@pytest.mark.parametrize("subproblem", ["schur", "reference"])
def test_subproblem_solvers_give_the_same_iterates(subproblem):
    problem = nm.problems.CubicBilinear(20)
    fast = nm.solve(problem, method=NewtonMinMax(), max_iter=10)
    other = nm.solve(problem, method=NewtonMinMax(subproblem=subproblem), max_iter=10)
    assert_allclose(other.z_last, fast.z_last, atol=1e-9)
    assert other.history[-1].subproblem_method == subproblem


def test_inexact_jacobian_at_the_papers_bound():
    problem, rng, taus = nm.problems.CubicBilinear(20), np.random.default_rng(0), []

    def jacobian(z, tau):
        taus.append((tau, norm(problem.operator(z))))
        noise = rng.standard_normal((40, 40))
        noise -= noise.T
        return problem.jacobian(z) + tau * noise / norm(noise, 2)

    result = nm.solve(problem, method=InexactNewtonMinMax(jacobian=jacobian, kappa_J=3.0))
    assert result.success
    assert result.njev == len(taus)
    rho = problem.rho
    for tau, residual in taus:
        assert tau == pytest.approx(min(rho / 8, rho * (1 - 1e-6) * residual / (12 + 24 * rho)))


@both_algorithms
def test_backtracking_finds_rho(algorithm):
    problem = nm.Problem(np.arctan, lambda z: np.diag(1 / (1 + z * z)), dim_x=2)
    result = nm.solve(problem, [30.0, -4.0], algorithm())
    assert result.success
    # The Jacobian's Lipschitz constant is 0.65, and doubling overshoots by at most 2.
    assert max(record.rho for record in result.history[1:]) <= 1.3


@both_algorithms
def test_iterating_below_rounding_does_not_spoil_the_answer(algorithm):
    problem = nm.problems.CubicBilinear(20)
    result = nm.solve(problem, method=algorithm(), tol=0)
    assert result.status == "limited_by_rounding"
    assert norm(result.z_last - problem.solution) <= 1e-10


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: NewtonMinMax(rho=0), "rho must be positive"),
        (lambda: NewtonMinMax(subproblem="qr"), "subproblem must be one of"),
        (lambda: InexactNewtonMinMax(kappa_m=2), "kappa_m must lie"),
        (lambda: InexactNewtonMinMax(jacobian=np.eye), "kappa_J"),
        (lambda: tau_bound(1.0, 1.0, 1.0, tau_0=0.25), "tau_0 must be below rho/4"),
    ],
)
def test_bad_options_name_their_cause(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize("is_sparse", [False, True])
def test_cubic_bilinear_is_consistent(is_sparse):
    problem = nm.problems.CubicBilinear(12, rho=0.7, seed=3, sparse=is_sparse)
    assert norm(problem.operator(problem.solution)) <= 1e-13
    assert nm.check_derivatives(problem)
    at_zero = problem.jacobian(np.zeros(24)) @ np.eye(24)
    assert_allclose(at_zero, -at_zero.T)
