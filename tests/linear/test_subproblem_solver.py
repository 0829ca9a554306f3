"""SubproblemSolver, φ, and calls from several threads."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import newton_minmax_ext as nm
from subproblems import assert_solved, banded, general, skew


@pytest.mark.parametrize("method", ["auto", "schur"])
def test_later_solves_do_not_factor(method):
    rng = np.random.default_rng(0)
    J = general(40, rng)
    given = J.copy()
    solver = nm.SubproblemSolver(given, method)
    given[:] = np.nan
    for rho in np.logspace(-10, 4, 8):
        F = rng.standard_normal(40)
        step = solver.solve(F, rho)
        assert_solved(step, F, J, rho)
        assert step.factorizations == 0


def test_a_sparse_lu_is_reused_across_shifts():
    rng = np.random.default_rng(0)
    J = banded(300, rng) + np.eye(300)
    solver, factorizations = nm.SubproblemSolver(sparse.csr_array(J)), 0
    for rho in (1e-5, 2e-5, 4e-5):
        F = rng.standard_normal(300)
        assert_solved(step := solver.solve(F, rho), F, J, rho)
        factorizations += step.factorizations
    assert factorizations == 1


@pytest.mark.parametrize("method", ["auto", "schur"])
@pytest.mark.parametrize("family", [general, skew])
def test_phi_and_its_derivative(method, family):
    rng = np.random.default_rng(1)
    F, J, rho = rng.standard_normal(15), family(15, rng), 0.2
    solver = nm.SubproblemSolver(J, method)

    def phi(shift):
        dz = np.linalg.solve(J + shift * np.eye(15), F)
        return np.sqrt(dz @ dz) - shift / (6 * rho)

    for shift in (0.01, 1.0, 50.0):
        assert solver.phi(F, rho, shift) == pytest.approx(phi(shift), rel=1e-11)
        complex_step = phi(shift + 1e-30j).imag / 1e-30
        assert solver.phi_prime(F, rho, shift) == pytest.approx(complex_step, rel=1e-11)
    assert abs(solver.phi(F, rho, solver.solve(F, rho).shift)) < 1e-13
    assert solver.phi_prime(np.zeros(15), rho, 1.0) == -1 / (6 * rho)


def test_misuse_names_its_cause():
    solver = nm.SubproblemSolver(np.eye(3))
    with pytest.raises(ValueError, match=r"F must have shape \(3,\), got \(2,\)"):
        solver.solve([1, 2], 1.0)
    with pytest.raises(ValueError, match="shift must be positive"):
        solver.phi([1, 2, 3], 1.0, 0.0)
    with pytest.raises(TypeError, match="phi needs a dense J"):
        nm.SubproblemSolver(sparse.eye_array(3)).phi([1, 2, 3], 1.0, 1.0)


@pytest.mark.parametrize(("method", "d"), [("auto", 30), ("auto", 450), ("schur", 60)])
def test_concurrent_calls_give_the_serial_answers(method, d):
    rng = np.random.default_rng(2)
    cases = [(rng.standard_normal(d), skew(d, rng)) for _ in range(12)]
    shared = nm.SubproblemSolver(cases[0][1], method)

    def both(case):
        return nm.solve_subproblem(*case, 0.01, method).dz, shared.solve(case[0], 0.01).dz

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(both, cases)), list(map(both, cases)))


def test_a_solver_can_be_pickled():
    solver = nm.SubproblemSolver(general(5, np.random.default_rng(0)), "schur")
    step = pickle.loads(pickle.dumps(solver)).solve(np.ones(5), 1.0)
    assert step.method == "schur"
    assert_array_equal(step.dz, solver.solve(np.ones(5), 1.0).dz)
