"""The compiled step over a box: degenerate and badly scaled programs, warm starts and stopping."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import _programs
import newton_minmax_ext as nm
from autodiff_problems import worst_fraction
from hard_problems import planted
from processes import is_interrupted_in_the_core


def optimality_error(F, x, constraints, multipliers):
    """The largest violation of the optimality conditions over [Bounds, LinearConstraint]."""
    (bounds, rows), (of_bounds, of_rows) = constraints, multipliers
    errors = [F(x) + of_bounds + of_rows @ rows.A]
    for item, heights, prices in ((bounds, x, of_bounds), (rows, rows.A @ x, of_rows)):
        errors.append(heights - np.clip(heights + prices, item.lb, item.ub))
    return np.abs(np.concatenate(errors)).max()


@pytest.mark.parametrize("decades", [0, 3])
def test_planted_problems(decades):
    for seed in range(25):
        F, J, size, constraints = planted(seed, decades)
        result = nm.solve(nm.Problem(F, J, dim_x=size, constraints_x=constraints), tol=1e-7)
        assert result.success, seed
        assert optimality_error(F, result.x, constraints, result.multipliers_x) <= 2e-7, seed


@pytest.mark.parametrize("name", ["YAO", "LISWET1", "LISWET9", "STADAT1", "nesm"])
def test_programs_with_huge_multipliers(data_dir, name):
    program, value = _programs.quadratic_programs(data_dir, [name], "hard")[name]
    result = nm.solve(program.problem(), max_iter=150)
    assert result.status in ("solved", "limited_by_rounding")
    assert program.is_right(result.z, value)


@pytest.mark.parametrize("M", [1e8, 1e12, 1e15, 1e17, 1e19, 1e20, 1e30])
@pytest.mark.parametrize("variation", ["plain", "no sign", "curved", "from afar"])
def test_huge_limits_stand_for_none(M, variation):
    rows = LinearConstraint([[1, 1], [1, 3]], -M, [4, 6])
    bounds = Bounds(-M if variation == "no sign" else 0, M)
    slope = 0.1 * (variation == "curved")
    problem = nm.Problem(
        lambda x: slope * np.arcsinh(x - [3, 1]) - [1, 2], dim_x=2, constraints_x=[bounds, rows]
    )
    result = nm.solve(problem, [1e4, 1e3] if variation == "from afar" else None, max_iter=60)
    assert result.success
    assert_allclose(result.z, [3, 1], atol=1e-7)
    assert_allclose(result.multipliers_x[1], [0.5, 0.5], atol=1e-7)


def random_program(seed, size, is_curved=False, skew=0.0, rank=None):
    """F(x, q), its Jacobian, a q, and bounds with linear rows."""
    rng = np.random.default_rng(seed)
    B, K = rng.standard_normal((rank or size, size)), rng.standard_normal((size, size))
    M = B.T @ B / size + skew * (K - K.T)
    A, inside = rng.standard_normal((size // 2, size)), rng.uniform(-0.5, 0.5, size)
    is_equal = np.arange(len(A)) % 4 == 0
    rows = LinearConstraint(A, np.where(is_equal, A @ inside, -np.inf), A @ inside + ~is_equal)
    return (
        lambda x, q: M @ x + is_curved * np.tanh(x) + q,
        (lambda x, q: M + np.diag(1 - np.tanh(x) ** 2)) if is_curved else M,
        3 * rng.standard_normal(size),
        [Bounds(-1, 1), rows],
    )


@pytest.mark.parametrize("is_curved", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_warm_start_reuses_the_multipliers(seed, is_curved):
    F, J, q, constraints = random_program(seed, 30, is_curved)
    problem = nm.Problem(F, J, dim_x=30, constraints_x=constraints)
    cold = nm.solve(problem, args=(q,))
    same = nm.solve(problem, cold, args=(q,))
    assert (same.success, same.nit, same.njev) == (True, 0, 0)
    assert_array_equal(same.z, cold.z)
    q = q + 1e-3 * np.random.default_rng(seed).standard_normal(30)
    nearby = nm.solve(problem, cold, args=(q,))
    assert nearby.success
    assert nearby.nit <= 2 < cold.nit
    assert optimality_error(lambda x: F(x, q), nearby.x, constraints, nearby.multipliers_x) <= 1e-8


def test_a_warm_start_from_other_constraints_uses_the_point_alone():
    F, J, q, constraints = random_program(0, 12)
    earlier = nm.solve(nm.Problem(F, J, dim_x=12, constraints_x=nm.Ball(1)), args=(q,))
    result = nm.solve(nm.Problem(F, J, dim_x=12, constraints_x=constraints), earlier, args=(q,))
    assert optimality_error(lambda x: F(x, q), result.x, constraints, result.multipliers_x) <= 1e-8
    with pytest.raises(ValueError, match="z0 must have shape"):
        nm.solve(nm.Problem(np.tanh, dim_x=3), earlier)


@pytest.mark.parametrize("size", [39, 41, 67, 130, 161])
@pytest.mark.parametrize(("skew", "rank"), [(0, None), (0, 3), (1e-9, None), (0.1, None)])
def test_dense_factors_of_symmetric_and_other_matrices(size, skew, rank):
    """The sizes fall on both sides of those at which float32 starts and pivoting stops."""
    F, J, q, constraints = random_program(size, size, skew=skew, rank=rank)
    result = nm.solve(nm.Problem(F, J, dim_x=size, constraints_x=constraints), args=(q,))
    assert result.success
    assert result.nit <= 20
    assert optimality_error(lambda x: F(x, q), result.x, constraints, result.multipliers_x) <= 1e-8


@pytest.mark.parametrize("width", [1, 3, 20])
def test_a_band_matrix_that_is_stored_dense(width):
    offsets = np.subtract.outer(np.arange(200), np.arange(200))
    M = np.where(offsets == 0, 2.0 * width + 1e-3, -1.0 * (np.abs(offsets) <= width))
    q = np.random.default_rng(width).standard_normal(200)
    result = nm.solve(nm.Problem(lambda x: M @ x + q, M, dim_x=200, constraints_x=(0, None)))
    assert np.abs(np.minimum(result.x, M @ result.x + q)).max() <= 1e-8
    assert result.nit <= 15


def test_rows_may_be_dense_or_hold_repeated_entries_and_zeros():
    repeated = sparse.csr_array(([0.5, 1, 0.5, 0, 2], [0, 1, 0, 0, 1], [0, 3, 5]), shape=(2, 2))
    for A in (repeated, repeated.tocoo(), sparse.csc_matrix(repeated), [[1, 1], [0, 2]]):
        rows = LinearConstraint(A, ub=[3, 1])
        result = nm.solve(nm.Problem(lambda x: x - 4, np.eye(2), dim_x=2, constraints_x=rows))
        assert_allclose(result.z, [2.5, 0.5], atol=1e-9)
        assert_allclose(result.multipliers_x[0], [1.5, 1], atol=1e-9)
    assert repeated.nnz == 5


def test_the_core_looks_at_the_deadline():
    """F is affine, so the core would take all of its steps in one call."""
    game = nm.problems.MatrixGame(np.random.default_rng(0).standard_normal((500, 500)))
    result = nm.solve(game, max_time=0.004)
    assert result.status == "time_limit"
    assert result.residual_norm > 1e-8


@pytest.mark.skipif(sys.version_info < (3, 11), reason="the profiler misses compiled methods")
def test_other_threads_run_and_ctrl_c_is_heard():
    game = "nm.problems.MatrixGame(np.random.default_rng(0).standard_normal((500, 500)))"
    # The core asks for F, reports the start and asks for J, before the call that takes the steps.
    assert is_interrupted_in_the_core(f"game = {game}", "nm.solve(game)", ("next",), 3)


@pytest.mark.parametrize("copies", [1, 100])
def test_the_steps_do_not_grow_as_many_boxes_narrow(copies):
    """Repeating the rows of a worst-fraction regression leaves its solution as it is."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 4)) * (rng.random((1500, 4)) < 0.5)
    rows = sparse.csr_array(X * np.sign(X[:, :1] + X[:, 1:2] + rng.standard_normal((1500, 1)) / 2))
    result = nm.solve(worst_fraction(sparse.vstack([rows] * copies).tocsr()).problem("Hessians"))
    assert result.success
    assert result.nit <= 18

    def objective(w):
        return np.sort(np.logaddexp(0, -rows @ w))[300:].mean() + 5e-4 * w @ w

    moves = 1e-3 * rng.standard_normal((20, 4))
    assert objective(result.x) <= min(objective(result.x + move) for move in moves)
