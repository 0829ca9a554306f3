"""A user's `matvec` is handed vectors. A product with a matrix would hand it (n, 1) columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

import newton_minmax_ext as nm

SLOPES = np.array([1.0, 2, 3, 4])


def diagonal(entries):
    """It reuses its result's buffer, too."""
    buffer = np.empty(entries.size)

    def product(v):
        assert v.shape == entries.shape
        return np.multiply(entries, v, out=buffer)

    return LinearOperator((entries.size,) * 2, product, product, dtype=float)


def F(z):
    return SLOPES * np.sinh(z) - 1


def J(z):
    return diagonal(SLOPES * np.cosh(z))


@pytest.mark.parametrize("size", [1, 4, 60])
def test_a_constraints_hessian(size):
    """The largest Σx in an ellipsoid."""
    weights = 1.0 + np.arange(size)
    row = NonlinearConstraint(
        lambda x: weights @ x**2 / 2,
        -np.inf,
        1,
        lambda x: weights * x,
        lambda x, v: diagonal(v * weights),
    )
    result = nm.solve(nm.Problem(lambda x: -np.ones(size), dim_x=size, constraints_x=row))
    assert result.success
    assert_allclose(result.z, np.sqrt(2 / (1 / weights).sum()) / weights, atol=1e-7)


@pytest.mark.parametrize(
    "constraints",
    [
        None,
        Bounds(0, 5),
        LinearConstraint(SLOPES, ub=50),
        nm.Ball(5),
        NonlinearConstraint(np.sum, -9, 9),
    ],
)
def test_a_jacobian_and_a_preconditioner(constraints):
    def preconditioner(z, shift):
        return diagonal(1 / (SLOPES + shift))

    problem = nm.Problem(F, J, dim_x=4, preconditioner=preconditioner, constraints_x=constraints)
    assert_allclose(nm.solve(problem).z, np.arcsinh(1 / SLOPES), atol=1e-7)
    assert nm.check_derivatives(problem)


def test_the_other_users_of_a_jacobian():
    solution = np.arcsinh(1 / SLOPES)
    problem = nm.Problem(F, J, dim_x=4, objective=lambda z: SLOPES @ np.cosh(z) - z.sum())
    for method in nm.methods.NewtonMinMax(), nm.methods.InexactNewtonMinMax(), nm.baselines.LEN():
        assert_allclose(nm.solve(problem, method=method).z, solution, atol=1e-7)
    assert_allclose(
        nm.root(lambda z: -F(z), np.zeros(4), jac=lambda z: -J(z)).x, solution, atol=1e-7
    )
    assert nm.restricted_gap(problem, solution, 1.0, solution) == pytest.approx(0, abs=1e-9)
    zero = nm.problems.FiniteSum(
        lambda z, *_: 0 * z,
        lambda z, *_: np.zeros((4, 4)),
        np.arange(3),
        dim_x=4,
        regularizer=problem,
    )
    assert_allclose(nm.solve(zero).z, solution, atol=1e-7)
    for constraints in None, Bounds(-5, 5):
        dz = nm.solve_subproblem(np.ones(4), diagonal(SLOPES), 0.5, constraints=constraints).dz
        assert_allclose((SLOPES + 3 * np.linalg.norm(dz)) * dz, -1, atol=1e-8)
