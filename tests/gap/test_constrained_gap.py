"""The restricted gap over constrained players, against closed forms."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import Bounds, LinearConstraint

import newton_minmax_ext as nm
from newton_minmax_ext import restricted_gap

PAYOFFS = np.random.default_rng(0).standard_normal((4, 6))
MIXED = np.r_[1, 0, 0, 0, np.arange(6) / 15]


def bilinear(A, **constraints):
    m, n = A.shape
    return nm.Problem.from_gradients(
        lambda x, y: A @ y,
        lambda x, y: x @ A,
        f=lambda x, y: x @ A @ y,
        dim_x=m,
        dim_y=n,
        **constraints,
    )


@pytest.mark.parametrize("beta", [2, 1e8])
@pytest.mark.parametrize("temperature", [0, 0.1])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_large_radius_gives_a_games_duality_gap(unit, temperature, beta):
    game = nm.problems.MatrixGame(unit * PAYOFFS, unit * temperature)
    assert restricted_gap(game, MIXED, beta) == pytest.approx(game.duality_gap(MIXED), rel=1e-8)


@pytest.mark.parametrize("share", [0, 1e-6])
def test_it_keeps_its_digits_near_a_solution(share):
    game = nm.problems.MatrixGame(PAYOFFS)
    solution = nm.solve(game, tol=1e-14).z
    z = solution + share * (MIXED - solution)
    assert restricted_gap(game, z, 2, solution) == pytest.approx(game.duality_gap(z), abs=1e-13)


@pytest.mark.parametrize("beta", [1e-6, 0.1])
def test_a_small_radius_moves_within_the_simplex(beta):
    A = np.array([[0.0, 1, -2], [-1, 0, 1], [2, -1, 0]])
    x, y = np.array([1.0, 0, 0]), np.array([0.2, 0.3, 0.5])
    expected = beta * sum(norm(g - g.mean()) for g in (A @ y, x @ A))
    gap = restricted_gap(nm.problems.MatrixGame(A), np.r_[x, y], beta)
    assert gap == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("beta", [1e-3, 1, 1e9])
def test_an_orthant_and_a_free_player(beta):
    problem = bilinear(np.eye(3), constraints_y=Bounds(0, np.inf))
    x, y = np.array([3.0, -7, 4]), np.array([0.0, 2, 0])
    gap = restricted_gap(problem, np.r_[x, y], beta, np.zeros(6))
    assert gap == pytest.approx(beta * (5 + 2), rel=1e-8)


def test_rows_and_blocks_go_to_their_own_player():
    problem = bilinear(
        PAYOFFS,
        constraints_x=[Bounds(0, np.inf), LinearConstraint(np.ones((1, 4)), 1, 1)],
        constraints_y=[nm.Simplex(2, [0, 5]), nm.Ball(0.5, [1, 2, 3, 4], slice(1, 5))],
    )
    x, y = np.full(4, 0.25), np.array([1.0, 1, 2, 3, 4, 1])
    g = x @ PAYOFFS
    highest = 2 * g[[0, 5]].max() + g[1:5] @ [1, 2, 3, 4] + 0.5 * norm(g[1:5])
    expected = highest - (PAYOFFS @ y).min()
    assert restricted_gap(problem, np.r_[x, y], 50) == pytest.approx(expected, rel=1e-8)


def test_f_is_not_evaluated_outside_the_bounds():
    def inside(z):
        assert 0 <= z[0] <= 1
        return z

    problem = nm.Problem(
        lambda z: inside(z) - [2, 0],
        dim_x=1,
        dim_y=1,
        objective=lambda z: ((inside(z)[0] - 2) ** 2 - z[1] ** 2) / 2,
        constraints_x=Bounds(0, 1),
    )
    assert restricted_gap(problem, [1 + 1e-9, 1], 3) == pytest.approx(0.5, rel=1e-8)
    assert restricted_gap(problem, [0, 0], 3) == pytest.approx(1.5, rel=1e-8)


def test_a_point_outside_the_set_is_refused():
    game = nm.problems.MatrixGame(PAYOFFS)
    with pytest.raises(ValueError, match="z must satisfy the constraints"):
        restricted_gap(game, np.zeros(10), 1)
    with pytest.raises(ValueError, match="solution must satisfy the constraints"):
        restricted_gap(game, MIXED, 1, -MIXED)
