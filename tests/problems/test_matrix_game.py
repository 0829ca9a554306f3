"""MatrixGame, and the elimination of a diagonal block that makes it quick."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import softmax

import newton_minmax_ext as nm

RNG = np.random.default_rng(0)
GAMES = {
    "degenerate": [[0, 1, 0, -1], [-1, 0, 1, 1], [0, -1, 0, 1], [1, -1, -1, 0]],
    "zeros": np.zeros((3, 4)),
    "one row": [[3, 1, 4, 1, 5]],
    "one column": [[3], [1], [4], [1]],
    "one entry": [[7]],
    "repeated rows": np.repeat(RNG.standard_normal((4, 6)), 3, axis=0),
    "Gaussian": RNG.standard_normal((250, 300)),
    "tall": RNG.random((3000, 20)),
    "small integers": RNG.integers(-1, 2, (200, 400)),
    "large payoffs": 1e4 * RNG.standard_normal((30, 40)),
    "sparse": sparse.random(500, 700, 0.02, random_state=0),
}


@pytest.mark.parametrize("name", GAMES)
def test_neither_player_can_gain(name):
    A = GAMES[name] if sparse.issparse(GAMES[name]) else np.array(GAMES[name])
    game = nm.problems.MatrixGame(GAMES[name])
    result = nm.solve(game)
    assert result.success
    assert min(result.x.min(), result.y.min()) >= 0
    assert_allclose([result.x.sum(), result.y.sum()], 1, atol=1e-9)
    gap = (result.x @ A).max() - (A @ result.y).min()
    assert gap <= 1e-11 * max(1, abs(A).max())
    assert_allclose(game.duality_gap(result.z), gap, atol=1e-11)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("noise", [0, 1e-7, 1e-6])
@pytest.mark.parametrize("shape", [(220, 260), (1500, 40)])
def test_payoffs_of_low_rank_or_nearly_so(shape, noise, store):
    """Their Gram matrix is singular to rounding."""
    rng = np.random.default_rng(2)
    A = rng.integers(-1, 2, (shape[0], 4)) @ rng.integers(-1, 2, (4, shape[1]))
    A = 100 * (A + noise * rng.standard_normal(shape))
    result = nm.solve(nm.problems.MatrixGame(store(A)))
    assert result.success
    assert (result.x @ A).max() - (A @ result.y).min() <= 1e-8


@pytest.mark.parametrize("tau", [10, 0.1, 1e-3, 1e-5])
@pytest.mark.parametrize("shape", [(3, 5), (60, 40), (250, 250)])
def test_a_logit_equilibrium(shape, tau):
    A = np.random.default_rng(1).standard_normal(shape)
    game = nm.problems.MatrixGame(A, tau)
    result = nm.solve(game)
    assert result.success
    assert game.duality_gap(result.z) <= 1e-7
    assert_allclose(result.x, softmax(-A @ result.y / tau), atol=1e-8 / min(tau, 1))


def test_the_gap_and_derivatives_away_from_the_solution():
    assert nm.problems.MatrixGame([[1, -1], [-1, 1]]).duality_gap([1, 0, 1, 0]) == 2
    game = pickle.loads(pickle.dumps(nm.problems.MatrixGame([[1, -1], [-1, 1]], 1.0)))
    assert_allclose(game.duality_gap([1, 0, 1, 0]), 2 * np.log(2 * np.cosh(1)))
    assert nm.check_derivatives(game, [0.3, 0.7, 0.6, 0.4])
    with pytest.raises(ValueError, match="probability"):
        game.duality_gap([1, 1, 1, 0])


@pytest.mark.parametrize("A", [[], [1, 2], [[np.nan]], [[1j]], sparse.csr_array([[np.inf]])])
def test_bad_payoffs_are_refused(A):
    with pytest.raises((ValueError, TypeError), match="A must"):
        nm.problems.MatrixGame(A)


def test_the_whole_jacobian_is_never_formed_for_a_large_player():
    A = np.random.default_rng(0).standard_normal((10, 40_000))
    tracemalloc.start()
    result = nm.solve(nm.problems.MatrixGame(A))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak < 20 * A.nbytes


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize(("m", "n"), [(7, 900), (900, 7), (333, 401)])
def test_elimination_solves_a_quadratic_saddle_in_one_step(m, n, form):
    rng = np.random.default_rng(m)
    B, p, q = rng.standard_normal((m, n)), rng.uniform(1, 9, m), rng.uniform(1, 9, n)
    problem = nm.Problem.from_gradients(
        lambda x, y: p * x + B @ y - 1,
        lambda x, y: x @ B - q * y + 1,
        hess_xx=p,
        hess_xy=form(B),
        hess_yy=-q,
        dim_x=m,
        dim_y=n,
    )
    exact = np.linalg.solve(np.block([[np.diag(p), B], [-B.T, np.diag(q)]]), np.ones(m + n))
    result = nm.solve(problem)
    assert result.njev == 1
    assert_allclose(result.z, exact, atol=1e-8)


@pytest.mark.parametrize("offset", [0, 1e-30])
@pytest.mark.parametrize("tau", [1, 0.01])
def test_a_pure_strategy_is_no_worse_a_start_though_the_entropy_is_singular_there(tau, offset):
    A = np.random.default_rng(2).standard_normal((30, 20))
    start = np.r_[np.eye(30)[0], np.eye(20)[1]] + offset
    result = nm.solve(nm.problems.MatrixGame(A, tau), start)
    assert result.success
    assert result.njev <= 25
    assert_allclose(result.x, softmax(-A @ result.y / tau), atol=1e-5)


@pytest.mark.parametrize("tau", [1e-2, 1e-3])
def test_a_cold_game_whose_probabilities_span_hundreds_of_orders(tau):
    game = nm.problems.MatrixGame(np.random.default_rng(1).integers(-3, 4, (100, 600)), tau)
    result = nm.solve(game, max_iter=30)
    assert result.success
    assert game.duality_gap(result.z) <= 1e-6


def test_a_game_of_dominated_actions_whose_first_step_ends_on_most_bounds():
    A = np.sign(np.subtract.outer(np.arange(700), np.arange(700)))
    result = nm.solve(nm.problems.MatrixGame(A), max_iter=12)
    assert_allclose([result.x[0], result.y[0]], 1, atol=1e-8)


@pytest.mark.parametrize("decades", [0, 8])
def test_a_game_whose_gram_matrix_starts_in_float32(decades):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((520, 3000)) * np.logspace(0, -decades, 520)[:, None]
    result = nm.solve(nm.problems.MatrixGame(A), max_iter=40)
    assert result.success
    assert (result.x @ A).max() - (A @ result.y).min() <= 1e-7
