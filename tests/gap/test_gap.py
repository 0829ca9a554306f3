"""The restricted gap, against closed forms and against a general constrained optimiser."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import newton_minmax_ext as nm
from finite_sum_cases import FORMS, make
from newton_minmax_ext import restricted_gap


def gap_by_slsqp(problem, z, beta, solution):
    def lowest(function, centre):
        ball = {"type": "ineq", "fun": lambda u: 1 - u @ u, "jac": lambda u: -2 * u}
        return optimize.minimize(
            lambda u: function(centre + beta * u),
            np.zeros(centre.size),
            jac="3-point",
            method="SLSQP",
            constraints=ball,
            options={"ftol": 1e-13, "maxiter": 500},
        ).fun

    m = problem.dim_x
    highest = -lowest(lambda y: -problem.objective(np.append(z[:m], y)), solution[m:])
    return highest - lowest(lambda x: problem.objective(np.append(x, z[m:])), solution[:m])


def restated(problem, jacobian):
    """The same functions in a plain `Problem`, which has no closed form."""
    dims = {"dim_x": problem.dim_x, "dim_y": problem.dim_y}
    return nm.Problem(problem.operator, jacobian, objective=problem.objective, **dims)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    n=st.integers(1, 6),
    rho=st.sampled_from([0.01, 1.0, 10.0]),
    distance=st.sampled_from([1e-4, 0.1, 2.0]),
    ratio=st.sampled_from([1.0, 7.0, 1000.0]),
)
def test_the_closed_form_and_the_numerical_gap_agree(seed, n, rho, distance, ratio):
    problem = nm.problems.CubicBilinear(n, rho, seed)
    move = distance * np.random.default_rng(seed).standard_normal(2 * n)
    z, beta = problem.solution + move, ratio * np.linalg.norm(move)
    numerical = restricted_gap(restated(problem, problem.jacobian), z, beta, problem.solution)
    assert restricted_gap(problem, z, beta) == pytest.approx(numerical, rel=1e-7, abs=1e-12)
    assert numerical > 0


@pytest.mark.parametrize("beta", [0.2, 1.0, 10.0])
@pytest.mark.parametrize("form", [*FORMS, "cubic"])
def test_it_matches_a_constrained_optimiser(form, beta):
    problem = nm.problems.CubicBilinear(4, 0.5) if form == "cubic" else make(form, 100)
    solution = optimize.root(problem.operator, np.ones(problem.dim), method="lm", tol=1e-14).x
    assert np.linalg.norm(problem.operator(solution)) < 1e-11
    z = solution + 0.3 * np.cos(np.arange(problem.dim))
    expected = gap_by_slsqp(problem, z, beta, solution)
    assert restricted_gap(problem, z, beta) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("store", [None, np.asarray, sparse.coo_array, aslinearoperator])
def test_a_bilinear_gap_is_beta_times_the_gradients(store):
    A = np.random.default_rng(0).standard_normal((3, 3))
    J = np.block([[np.zeros((3, 3)), A], [-A.T, np.zeros((3, 3))]])
    problem = nm.Problem(
        lambda z: J @ z,
        store and (lambda z: store(J)),
        dim_x=3,
        dim_y=3,
        objective=lambda z: z[:3] @ A @ z[3:],
    )
    z = np.arange(6.0)
    expected = 9 * (np.linalg.norm(A @ z[3:]) + np.linalg.norm(A.T @ z[:3]))
    assert restricted_gap(problem, z, 9) == pytest.approx(expected, rel=1e-8)


def test_without_y_it_is_the_excess_over_the_minimum():
    problem = nm.Problem(np.sinh, dim_x=2, objective=lambda z: np.cosh(z).sum())
    assert restricted_gap(problem, [1, 0], 5) == pytest.approx(np.cosh(1) - 1, rel=1e-8)


@pytest.mark.parametrize("form", [*FORMS, "cubic"])
def test_it_vanishes_at_a_solution(form):
    problem = nm.problems.CubicBilinear(20) if form == "cubic" else make(form, 100)
    assert 0 <= restricted_gap(problem, nm.solve(problem, tol=1e-14).z, 5) < 1e-13


def test_bad_input_is_named():
    cubic = nm.problems.CubicBilinear(1)
    with pytest.raises(ValueError, match="beta must be positive"):
        restricted_gap(cubic, [0, 0], 0)
    with pytest.raises(ValueError, match=r"solution must have shape \(2,\)"):
        restricted_gap(cubic, [0, 0], 1, [0])
    with pytest.raises(ValueError, match="z must be finite"):
        restricted_gap(cubic, [0, np.nan], 1)
    with pytest.raises(ValueError, match="does not give f"):
        restricted_gap(nm.Problem(np.sinh, dim_x=1), [0], 1)
    concave = nm.Problem(np.negative, dim_x=1, objective=lambda z: -z @ z / 2)
    with pytest.raises(ValueError, match="must be convex in x"):
        restricted_gap(concave, [1], 2, [0])
    with pytest.raises(ValueError, match="none was found"):
        restricted_gap(nm.Problem(np.ones_like, dim_x=1, objective=np.sum), [0], 1)
