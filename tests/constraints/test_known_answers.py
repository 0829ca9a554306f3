"""Constrained problems whose answers are known, and sets that are empty or badly stated."""

import functools
import math
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import _programs
import newton_minmax_ext as nm
from newton_minmax_ext.methods import _oracle
from newton_minmax_ext.methods._members import Options
from projections import residual

POSITIVE = Bounds(0, np.inf)


def nearest(point, constraints):
    point = np.array(point, dtype=float)
    identity = np.eye(point.size)
    return nm.Problem(lambda x: x - point, identity, dim_x=point.size, constraints_x=constraints)


def test_an_active_bound_shows_in_the_result():
    result = nm.solve(nearest([-1], POSITIVE), [5])
    assert result.success
    assert_array_equal(result.z, [0])
    assert_allclose(result.multipliers_x[0], [-1])
    assert "active" in result.message


def test_a_linear_complementarity_problem():
    M = np.array([[0.0, 0, -1, -1], [0, 0, 1, -2], [1, -1, 2, -2], [1, 2, -2, 4]])
    problem = nm.Problem(lambda x: M @ x + [2, 2, -2, -6], M, dim_x=4, constraints_x=POSITIVE)
    result = nm.solve(problem)
    assert_allclose(result.z, [2.8, 0, 0.8, 1.2], atol=1e-8)
    assert result.z[1] == 0


@pytest.mark.parametrize("start", [0, 1, 1000])
def test_cournot(start):
    def F(q):
        assert q.min() >= 0
        price = (5000 / q.sum()) ** (1 / 1.1)
        cost = np.arange(10, 0, -2) + (q / 5) ** (1 / np.linspace(1.2, 0.8, 5))
        return cost - price + q * price / (1.1 * q.sum())

    result = nm.solve(nm.Problem(F, dim_x=5, constraints_x=POSITIVE), np.full(5, start))
    assert result.success
    assert_allclose(result.z, [36.932511, 41.818142, 43.706579, 42.659240, 39.178953], atol=1e-6)


def test_dantzigs_transport_problem():
    costs = 0.09 * np.array([2.5, 1.7, 1.8, 2.5, 1.8, 1.4])
    supply = LinearConstraint(np.kron(np.eye(2), np.ones(3)), ub=[350, 600])
    demand = LinearConstraint(np.kron(np.ones(2), np.eye(3)), lb=[325, 300, 275])
    result = nm.solve(
        nm.Problem(lambda x: costs, dim_x=6, constraints_x=[POSITIVE, supply, demand])
    )
    assert result.success
    assert_allclose(costs @ result.z, 153.675)
    assert_allclose(-result.multipliers_x[2], [0.225, 0.153, 0.126], atol=1e-8)


@pytest.mark.parametrize("start", [-3, 0, 0.5, 1, 7])
def test_an_operator_that_raises_on_and_outside_its_bounds(start):
    def F(z):
        return [math.log(z[0]) - math.log(1 - z[0]) - 5]

    result = nm.solve(nm.Problem(F, dim_x=1, constraints_x=Bounds(0, 1)), [start])
    assert_allclose(result.z, [1 / (1 + math.exp(-5))], atol=1e-8)


def test_fixed_unknowns_and_repeated_and_empty_rows():
    rows = LinearConstraint(
        sparse.csr_array([[1, 1, 1], [1, 1, 1], [0, 0, 0]]), [3, 3, -1], [3, 3, 0]
    )
    result = nm.solve(nearest([0, 0, 4], [Bounds([2, -9, -9], [2, 9, 9]), rows]), [99, 99, 99])
    assert_allclose(result.z, [2, -1.5, 2.5], atol=1e-8)


def test_the_multipliers_of_a_ball_and_a_simplex():
    result = nm.solve(nearest([3, 4, 2, 0], [nm.Ball(1, indices=[0, 1]), nm.Simplex(1, [2, 3])]))
    assert_allclose(result.z, [0.6, 0.8, 1, 0], atol=1e-8)
    assert_allclose(np.concatenate(result.multipliers_x), [4, 1], atol=1e-7)


def test_each_player_has_its_own_constraints():
    problem = nm.Problem.from_gradients(
        lambda x, y: y + 1,
        lambda x, y: x + 3,
        dim_x=1,
        dim_y=1,
        constraints_x=Bounds(-1, 1),
        constraints_y=nm.Ball(2),
    )
    result = nm.solve(problem)
    assert_allclose(result.z, [-1, 2], atol=1e-8)
    assert_allclose([result.multipliers_x[0], result.multipliers_y[0]], [[-3], [2]], atol=1e-7)


@pytest.mark.parametrize(
    "constraints",
    [
        [POSITIVE, LinearConstraint([[1, 1]], -1, -1)],
        [Bounds(0, 1), Bounds(2, 3)],
        [nm.Simplex(), Bounds(0, 0.4)],
        [nm.Ball(1), nm.Ball(1, [2.1, 0])],
        [nm.Ball(0.7), nm.Simplex()],
        [LinearConstraint([[1, 1], [1, 1]], [1, 2], [1, 2])],
        [LinearConstraint([[0, 0]], 1, 2)],
    ],
)
def test_an_empty_set_is_infeasible(constraints):
    assert nm.solve(nearest([1, 2], constraints)).status == "infeasible"


def test_a_feasible_problem_with_no_solution_is_neither_solved_nor_infeasible():
    problem = nm.Problem(
        lambda x: np.array([x[1] - 0.5, -x[0] - 0.5]), dim_x=2, constraints_x=Bounds(1, np.inf)
    )
    assert nm.solve(problem, max_iter=300).status not in ("solved", "infeasible")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Bounds([0, 2], [1, 1]), r"lb\[1\]"),
        (lambda: Bounds(np.nan, 1), "NaN"),
        (lambda: Bounds([0, 0, 0], 1), "length 2"),
        (lambda: nm.Ball(-1), "radius"),
        (lambda: nm.Simplex(indices=[0, 5]), "out of range"),
        (lambda: LinearConstraint([[1, 2, 3]], 0, 1), "2 columns"),
    ],
)
def test_bad_constraints_are_named(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        nearest([1, 2], make())


def test_a_method_that_cannot_take_constraints_says_so():
    with pytest.raises(ValueError, match="cannot take constraints"):
        nm.solve(nearest([1], POSITIVE), method=nm.baselines.EG2(1.0))


def test_callbacks_and_stored_results_show_only_the_users_unknowns():
    states = []
    result = nm.solve(
        nearest([3, 1, -2], LinearConstraint([[1, 1, 1]], 1, 1)), callback=states.append
    )
    assert {state.z.shape + state.z_hat.shape for state in states} == {(3, 3)}
    assert_allclose(pickle.loads(pickle.dumps(result)).multipliers_x[0], [1 / 3])


@pytest.mark.parametrize("item", [Bounds(-0.5, 0.5), nm.Simplex(), nm.Ball(0.5)])
def test_the_proximal_steps_converge_alone(item, monkeypatch):
    monkeypatch.setattr(_oracle, "Options", functools.partial(Options, takes_newton_steps=False))
    rng = np.random.default_rng(0)
    G, b = rng.standard_normal((8, 8)), rng.standard_normal(8)
    problem = nm.Problem(lambda z: np.tanh(z) + (G - G.T) @ z - b, dim_x=8, constraints_x=item)
    result = nm.solve(problem, 10 * b)
    assert {record.kind for record in result.history[1:]} <= {"damped", "extragradient"}
    assert residual(problem.operator, [item], result.z) <= 1.01e-8


@pytest.mark.parametrize("name", ["HS118", "DUALC2", "QAFIRO", "QSHARE1B", "QSTAIR", "CVXQP2_M"])
def test_published_quadratic_programs(data_dir, name):
    program, value = _programs.quadratic_programs(data_dir, [name])[name]
    for stated in (program, program.disguised(np.random.default_rng(0))[0]):
        result = nm.solve(stated.problem())
        assert result.success
        assert stated.is_right(result.z, value)


def test_published_infeasible_programs(data_dir):
    programs = _programs.infeasible_programs(data_dir).values()
    assert [nm.solve(program.problem()).status for program in programs] == ["infeasible"] * 8


@pytest.mark.parametrize("name", _programs.POKER_VALUES)
def test_poker(data_dir, name):
    problem, A = _programs.poker(data_dir, name)
    result = nm.solve(problem)
    assert_allclose(result.x @ A @ result.y, _programs.POKER_VALUES[name], atol=1e-7)


@pytest.mark.parametrize("fraction", [0.5, 0.8, 0.95])
def test_worst_fraction_regression_from_the_start_where_all_losses_tie(fraction):
    example = Path(__file__).parents[2] / "examples" / "worst_fraction_regression.py"
    rng = np.random.default_rng(0)
    X = sparse.random(20_000, 30, 0.2, random_state=0, data_rvs=np.ones, format="csr")
    labels = np.sign(X @ rng.standard_normal(30) + 0.3 * rng.standard_normal(20_000))
    problem = runpy.run_path(str(example))["worst_fraction"](X, labels, fraction)
    result = nm.solve(problem, max_iter=40)
    assert result.success
    losses = np.sort(np.logaddexp(0, -labels * (X @ result.x)))
    worst = losses[-round(fraction * losses.size) :].mean() + 5e-4 * result.x @ result.x
    assert problem.objective(result.z) == pytest.approx(worst, abs=1e-6)
