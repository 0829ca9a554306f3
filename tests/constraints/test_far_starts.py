"""Convergence from any start, on sets that are unbounded or whose constraints never act."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment

import corpus_problems as corpus
import newton_minmax_ext as nm
from hard_problems import assignment, geometric_program, slack_constraints

SATURATING = {
    "tanh": (np.tanh, lambda t: 1 - np.tanh(t) ** 2),
    "arctan": (np.arctan, lambda t: 1 / (1 + t * t)),
    "pseudo-Huber": (lambda t: t / np.hypot(1, t), lambda t: np.hypot(1, t) ** -3),
}


def assert_are_solved(entries):
    with np.errstate(all="ignore"):
        for entry in entries:
            result = nm.solve(entry.problem, entry.start, tol=entry.tol)
            assert result.success, entry.name
            assert entry.residual(result.z) <= 2 * entry.tol, entry.name


@pytest.mark.parametrize("distance", [30, 1e3, 1e5])
@pytest.mark.parametrize("curve", SATURATING)
def test_a_saturating_function_with_a_slack_constraint(curve, distance):
    (value, slope), rng = SATURATING[curve], np.random.default_rng(1)
    A, (solution, direction) = rng.standard_normal((12, 6)), rng.standard_normal((2, 6))

    def F(z):
        return value(A @ (z - solution)) @ A

    def J(z):
        return A.T * slope(A @ (z - solution)) @ A

    for item in slack_constraints(distance * direction, solution).values():
        result = nm.solve(nm.Problem(F, J, dim_x=6, constraints_x=item), distance * direction)
        assert result.success
        assert_allclose(result.z, solution, atol=1e-7)


def test_a_sample_of_the_corpus_with_slack_constraints():
    assert_are_solved(corpus.slack(itertools.islice(corpus.small(), 1, None, 8)))


def test_a_sample_of_the_corpus_with_bounds_on_half_of_its_unknowns():
    """These curves grow without limit, so there is a solution; the starts keep F finite."""
    growing = (e for e in corpus.small() if e.name.startswith(("curve 3", "curve 4")))
    assert_are_solved(corpus.half_bounded(itertools.islice(growing, 0, None, 5)))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sign_that_f_needs_and_no_bound_states(sign):
    for entry in itertools.islice(corpus.logarithms(), 19, 27):
        F, J = entry.problem.operator, entry.problem.jacobian
        problem = nm.Problem(
            lambda z, F=F: sign * F(sign * z),
            lambda z, J=J: J(sign * z),
            dim_x=entry.start.size,
            constraints_x=Bounds(-1e4, 1e4),
        )
        result = nm.solve(problem, sign * entry.start)
        assert result.success, entry.name
        assert np.linalg.norm(F(sign * result.z)) <= 1e-8


@pytest.mark.parametrize("form", ["posynomials", "logarithms"])
@pytest.mark.parametrize("distance", [3, 30, 100])
def test_geometric_programs(form, distance):
    for seed in range(5):
        F, J, rows, start = geometric_program(seed, distance, form)
        result = nm.solve(nm.Problem(F, J, dim_x=6, constraints_x=rows), start, max_iter=99)
        assert result.success, seed
        x, (prices,) = result.x, result.multipliers_x
        assert np.linalg.norm(F(x) + prices @ rows.jac(x)) <= 1e-8
        assert np.abs(np.minimum(prices, -rows.fun(x))).max() <= 1e-8


@pytest.mark.parametrize("start", [-600, 200, 600])
def test_far_out_on_an_exponential_the_steps_are_doubled(start):
    problem = nm.Problem(
        lambda z: np.sinh(z) - [1, -1],
        lambda z: np.diag(np.cosh(z)),
        dim_x=2,
        constraints_x=[(None, None), (-0.5, None)],
    )
    result = nm.solve(problem, [start, 3], max_iter=60)
    assert_allclose(result.z, [np.arcsinh(1), -0.5], atol=1e-8)


@pytest.mark.parametrize("cost", [1e6, 1e7])
def test_a_bounded_set_is_never_said_to_diverge(cost):
    for seed in range(0, 60, 3):
        c, constraints = assignment(seed, cost)
        problem = nm.Problem(
            lambda x, c=c: c, np.zeros((100, 100)), dim_x=100, constraints_x=constraints
        )
        result = nm.solve(problem)
        assert result.status in ("solved", "limited_by_rounding"), seed
        best = np.eye(10)[linear_sum_assignment(c.reshape(10, 10))[1]]
        assert_allclose(result.z, best.ravel(), atol=1e-6)


@pytest.mark.parametrize(
    "F", [lambda z: np.array([-1.0, 0.5]), lambda z: np.tanh(z) - 2, lambda z: -np.exp(-z) - 0.1]
)
def test_a_problem_with_no_solution_still_fails(F):
    rows = LinearConstraint([[1, -1]], lb=-1)
    result = nm.solve(nm.Problem(F, dim_x=2, constraints_x=[Bounds(0, np.inf), rows]))
    assert result.status == "diverging"


@pytest.mark.parametrize("side", [1, -1])
def test_errors_of_the_math_module_on_a_bound_spare_a_batch(side):
    """The first member starts on a bound, where the logarithm and its slope both raise."""
    log, c = np.vectorize(math.log), np.array([[1.0, -30], [0, 2], [-3, -200]])

    def J(z, c):
        return np.array([np.diag([side / t for t in row]) for row in z.tolist()])

    starts, bounds = (
        side * np.array([[0.0, 1], [1, 1], [5, 9]]),
        (0, None) if side > 0 else (None, 0),
    )
    batch = nm.solve_batch(
        lambda z, c: side * (log(side * z) - c), J, starts, (c,), constraints=bounds
    )
    assert batch.success.all()
    assert_allclose(np.log(side * batch.z), c, atol=1e-7)


def test_an_error_off_the_bounds_is_the_users():
    def F(z):
        return z - np.vectorize(math.sqrt)(z - 1)

    with pytest.raises(ValueError, match="math domain error"):
        nm.solve_batch(F, lambda z: z[:, None], [[0.5], [3]], constraints=(0, None))


def test_a_wrong_guess_that_f_is_affine_costs_only_time():
    """Until the far end of a long run on the linear model, F is that of a linear program."""
    problem = nm.Problem(
        lambda z: np.maximum(z - 1e3, 0) ** 2 - [1, 4],
        lambda z: np.diag(2 * np.maximum(z - 1e3, 0)),
        dim_x=2,
        constraints_x=[Bounds(0, np.inf), LinearConstraint([1, 1], ub=1e5)],
    )
    result = nm.solve(problem)
    assert_allclose(result.z, [1001, 1002], rtol=1e-10)
    assert result.history[1].nfev == result.history[2].nfev
