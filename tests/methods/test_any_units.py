"""The default method's steps, differences and diagnoses have no unit and no origin built in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

import corpus_problems
import newton_minmax_ext as nm

UNITS = [(1e-9, 1e6, 0), (1e-7, 1e-9, 1e4), (1, 1, 1e6), (1e9, 1e9, 0), (1e6, 1e-6, 1e5)]


@pytest.mark.parametrize("has_jacobian", [True, False])
@pytest.mark.parametrize(("unit", "force", "shift"), UNITS)
def test_a_saturating_problem_takes_like_work_in_any_units(unit, force, shift, has_jacobian):
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        A, S, root = rng.normal(size=(8, 4)), rng.normal(size=(4, 4)) / 100, rng.normal(size=4)
        start = rng.normal(size=4) * [0, 30, 1000][seed % 3]

        def values(unit, force, origin, A=A, S=S - S.T, root=root, start=start):
            def F(z):
                w = (z - origin) / unit - root
                return force * (A.T @ np.tanh(A @ w) + S @ w)

            def J(z):
                slopes = 1 - np.tanh(A @ ((z - origin) / unit - root)) ** 2
                return force / unit * (A.T * slopes @ A + S)

            problem = nm.Problem(F, J if has_jacobian else None, dim_x=4)
            result = nm.solve(problem, origin + unit * start, tol=1e-7 * force, max_iter=300)
            assert_allclose((result.z - origin) / unit, root, atol=1e-6)
            return result.nfev

        ratios.append(values(unit, force, shift * unit) / values(1, 1, 0))
    assert np.median(ratios) <= 1.5


@pytest.mark.parametrize(("unit", "force", "shift"), UNITS)
def test_a_jump_and_rounding_are_told_apart_in_any_units(unit, force, shift):
    def solved(F):
        problem = nm.Problem(lambda z: force * F(z / unit - shift), dim_x=2)
        return nm.solve(problem, np.full(2, unit * (shift + 3)), tol=1e-30 * force, max_iter=300)

    assert "F jumps" in solved(lambda w: w - [2, 0.3] + np.sign(w)).message
    smooth = solved(lambda w: np.tanh(w + w[::-1] / 3) - [0.3, 0.7] + 1e-20)
    assert smooth.status is nm.Status.LIMITED_BY_ROUNDING
    assert "F jumps" not in smooth.message


def test_the_classical_equations_are_solved_though_they_are_not_monotone():
    entries = list(corpus_problems.standard_starts())
    results = [(e, nm.solve(e.problem, e.start, tol=1e-8, max_iter=400)) for e in entries]
    assert len(entries) == 69
    assert sum(np.linalg.norm(e.problem.operator(r.z)) <= 1e-8 for e, r in results) >= 63


@pytest.mark.parametrize("budget", [1, 1e6])
@pytest.mark.parametrize("size", [5, 12, 30])
def test_a_cap_on_volatility_just_below_the_least_is_infeasible(size, budget):
    rng = np.random.default_rng(size)
    A, returns = rng.normal(size=(size, 8 * size)), rng.uniform(0.02, 0.12, size)
    V = A @ A.T / (200 * size)
    least = budget / np.sqrt(np.linalg.solve(V, np.ones(size)).sum())
    cap = NonlinearConstraint(
        lambda x: np.sqrt(x @ V @ x), -np.inf, 0.999 * least, lambda x: V @ x / np.sqrt(x @ V @ x)
    )
    problem = nm.Problem(
        lambda x: -returns, 0 * V, dim_x=size, constraints_x=[nm.Simplex(budget), cap]
    )
    assert nm.solve(problem, np.full(size, budget / size), max_iter=300).status == "infeasible"
