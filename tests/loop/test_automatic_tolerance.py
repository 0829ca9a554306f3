"""The default tolerance gives the same answer in any units, and none where there is none."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq
from scipy.sparse.linalg import aslinearoperator

import corpus_problems
import corpus_units
import newton_minmax_ext as nm

rng = np.random.default_rng(0)
K, ROOT = rng.normal(size=(5, 5)), rng.normal(size=5)
M = np.eye(5) + K - K.T
UNITS = [(1, 1e-9), (1, 1e9), (1e-9, 1), (1e9, 1), (1e-9, 1e-9), (1e9, 1e9), (1e-7, 1e8)]
FORMS = {"dense": np.asarray, "sparse": sparse.csr_array, "products": aslinearoperator}


def curved(unit=1.0, force=1.0, origin=0.0, form=np.asarray, **options):
    """Its root is origin + unit·ROOT."""
    b = M @ ROOT + ROOT**3

    def F(z):
        w = (z - origin) / unit
        return force * (M @ w + w**3 - b)

    def J(z):
        return form(force / unit * (M + np.diag(3 * ((z - origin) / unit) ** 2)))

    return nm.Problem(F, J, dim_x=5, **options)


def assert_solved(result, answer, unit=1.0):
    assert result.success, result.message
    assert result.residual_norm <= result.tol
    assert "But" not in result.message
    np.testing.assert_allclose(result.z / unit, np.divide(answer, unit), rtol=0, atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("unit", "force"), UNITS)
def test_any_units_give_the_root_and_a_start_there_stays(unit, force, form):
    problem = curved(unit, force, form=FORMS[form])
    result = nm.solve(problem)
    assert_solved(result, unit * ROOT, unit)
    assert result.residual_norm == pytest.approx(np.linalg.norm(problem.operator(result.z)))
    assert nm.solve(problem, result).nit == 0
    assert force > 1 or nm.solve(problem, result.z).nit == 0


@pytest.mark.parametrize("force", [1e-9, 1e-5, 1e9])
@pytest.mark.parametrize(("unit", "distance"), [(1, 1e6), (1e-6, 1e6), (1e4, 1e3)])
def test_a_remote_origin_costs_no_digits(unit, distance, force):
    origin = unit * distance * np.ones(5)
    assert_solved(nm.solve(curved(unit, force, origin), origin), origin + unit * ROOT, unit)


@pytest.mark.parametrize("force", [1e-9, 1e9])
def test_root_and_differences(force):
    found = nm.root(curved(force=-force).operator, np.zeros(5))
    assert found.success
    np.testing.assert_allclose(found.x, ROOT, atol=1e-6)


@pytest.mark.parametrize("force", [1e-9, 1e10])
def test_the_other_methods(force):
    problem = curved(force=force)
    for method in (
        nm.methods.NewtonMinMax(rho=10 * force),
        nm.baselines.EG1(step_size=0.05 / force),
    ):
        assert_solved(nm.solve(problem, method=method), ROOT)


@pytest.mark.parametrize("size", [1e-5, 1e-8])
def test_least_squares_on_small_data(size):
    A = size * np.random.default_rng(1).uniform(0.5, 1.5, (20, 2))
    problem = nm.Problem(lambda x: A.T @ (A @ x - A.sum(axis=1)), A.T @ A, dim_x=2)
    for start in np.zeros(2), np.array([3.0, -2.0]):
        assert_solved(nm.solve(problem, start), [1, 1])
        stated = nm.solve(problem, start, tol=1e-8)
        assert (stated.success, stated.nit, stated.tol) == (True, 0, 1e-8)


@pytest.mark.parametrize("constraints", [None, Bounds(-0.5, 0.5), nm.Simplex(), nm.Ball(1)])
def test_good_units_take_the_steps_of_the_plain_tolerance(constraints):
    problem = curved(constraints_x=constraints)
    for start in np.zeros(5), np.full(5, 3.0), nm.solve(problem).z + 1e-4:
        automatic, plain = nm.solve(problem, start), nm.solve(problem, start, tol=1e-8)
        assert (automatic.nit, automatic.tol) == (plain.nit, 1e-8)
        assert np.array_equal(automatic.z, plain.z)


def test_a_start_beside_a_root_at_the_origin_stays():
    problem = nm.Problem(lambda z: M @ z + z**3, dim_x=5)
    result = nm.solve(problem, np.ones(5))
    assert result.success
    assert nm.solve(problem, result.z).nit == 0


def test_rtol_still_counts_as_success():
    result = nm.solve(curved(force=1e-9), rtol=1e-2)
    assert result.success
    assert 0 < result.nit < nm.solve(curved(force=1e-9)).nit


@pytest.mark.parametrize(("unit", "force"), UNITS)
def test_forces_and_distances_are_judged_in_their_own_units(unit, force):
    target = np.array([3.0, -4.0, 0.5])
    for constraints, answer in [
        (nm.Ball(unit), target / np.linalg.norm(target)),
        (Bounds(-unit, unit), [1, -1, 0.5]),
        (nm.Simplex(3 * unit), [2.75, 0, 0.25]),
        (LinearConstraint(np.ones(3), lb=2.5 * unit), target + 1),
    ]:
        J = force / unit * np.eye(3)
        problem = nm.Problem(
            lambda z: force * (z / unit - target), J, dim_x=3, constraints_x=constraints
        )
        assert_solved(nm.solve(problem), unit * np.array(answer), unit)


@pytest.mark.parametrize("force", [1e-9, 1e9])
def test_a_nonlinear_row_with_any_force(force):
    disc = NonlinearConstraint(lambda z: z @ z, -np.inf, 1, jac=lambda z: 2 * z)
    problem = nm.Problem(
        lambda z: force * (z - [3, 4]), force * np.eye(2), dim_x=2, constraints_x=disc
    )
    assert_solved(nm.solve(problem), [0.6, 0.8])


def test_a_large_row_does_not_excuse_a_small_one():
    def F(z):
        return np.array([1e12 * (z[0] ** 3 + z[0] - np.pi), 1e-5 + np.exp(z[1])])

    assert not nm.solve(nm.Problem(F, dim_x=2), max_iter=100).success


def test_a_fine_grid_is_solved_to_its_rounding():
    n = 2000
    L = (n + 1) ** 2 * sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    x = np.arange(1, n + 1) / (n + 1)
    result = nm.solve(nm.Problem(lambda u: L @ u - 2000, L, dim_x=n))
    assert_solved(result, 1000 * x * (1 - x), 1000)
    assert result.tol > 1e-8


def test_every_assignment_is_solved():
    for entry in corpus_problems.assignment():
        result = nm.solve(entry.problem, entry.start)
        assert result.success, entry.name
        assert entry.residual(result.z) <= 1e-6


@np.errstate(all="ignore")
def test_a_sample_of_the_corpus_in_other_units_and_words():
    sources = [
        itertools.islice(corpus_problems.small(), 1, 420, 37),
        itertools.islice(corpus_problems.constrained(), 0, 45, 9),
    ]
    redundant = itertools.islice(corpus_units.redundant(), 20)
    for entry in itertools.chain(*map(corpus_units.restated, sources), redundant):
        result = nm.solve(entry.problem, entry.start, max_iter=500)
        assert result.success, entry.name
        assert entry.is_right(result.z), entry.name


def test_rounding_in_large_rows_seldom_stops_the_interior_steps():
    """These have condition 1e6, so rounding at a remote origin may cost the sixth digit."""
    planted = itertools.islice(corpus_problems.constrained(), 45, 90, 3)
    failures = []
    for entry in corpus_units.restated(planted):
        result = nm.solve(entry.problem, entry.start, max_iter=200)
        failures += [] if result.success and entry.is_right(result.z) else [entry.name]
    assert len(failures) <= 5  # of 60


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1, 1e6])
def test_a_nonlinear_row_in_any_unit(unit):
    """The solution has sinh(x/unit) = −t·cost, for the t that puts it on the boundary."""
    cost = np.array([1.0, -2.0, 0.5])
    t = brentq(lambda t: np.hypot(1, t * cost).sum() - 8, 0, 10)
    row = NonlinearConstraint(
        lambda x: np.cosh(x / unit).sum(), -np.inf, 8, lambda x: np.sinh(x / unit) / unit
    )
    result = nm.solve(nm.Problem(lambda x: cost, np.zeros((3, 3)), dim_x=3, constraints_x=row))
    assert result.success
    assert np.allclose(result.z / unit, -np.arcsinh(t * cost), rtol=1e-6, atol=0)


def test_the_least_circle_far_from_the_origin():
    """Two points are the ends of a diameter, and the others lie inside."""
    centre, inside = np.array([5e5, 4e6]), np.random.default_rng(0).uniform(-100, 100, (28, 2))
    points = centre + np.vstack([inside, [[120, 160], [-120, -160]]])
    rows = NonlinearConstraint(
        lambda u: ((u[:2] - points) ** 2).sum(1) - u[2],
        -np.inf,
        0,
        lambda u: np.c_[2 * (u[:2] - points), -np.ones(30)],
    )
    problem = nm.Problem(lambda u: np.eye(3)[2], np.zeros((3, 3)), dim_x=3, constraints_x=rows)
    result = nm.solve(problem)
    assert result.success
    assert np.allclose(result.z - [*centre, 0], [0, 0, 200**2], rtol=1e-7, atol=1e-4)


@pytest.mark.parametrize("constraints", [None, Bounds(0, np.inf)])
def test_one_step_in_tiny_units_from_a_remote_origin_is_not_enough(constraints):
    unit, force, origin = 1e-7, 1e-7, 0.1

    def F(z):
        u = (z - origin) / unit - ROOT
        return force * (M @ u + 0.01 * np.sinh(u))

    def J(z):
        return force / unit * (M + np.diag(0.01 * np.cosh((z - origin) / unit - ROOT)))

    result = nm.solve(nm.Problem(F, J, dim_x=5, constraints_x=constraints), np.full(5, origin))
    assert result.success
    assert np.allclose((result.z - origin) / unit, ROOT, rtol=0, atol=1e-6)


def test_a_budget_of_billions():
    weights, powers = np.array([0.06, 0.4]), np.array([0.62, 0.35])

    def F(x):
        return -weights * powers * x ** (powers - 1)

    least = brentq(lambda t: np.diff(F(np.array([5e9 - t, t])))[0], 1, 1e9)
    result = nm.solve(nm.Problem(F, dim_x=2, constraints_x=nm.Simplex(5e9)))
    assert result.success
    assert result.z[1] == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("force", [1e-9, 1, 1e4])
@pytest.mark.parametrize("price", [3.1, 4, 10, 30])
def test_a_vanishing_demand_gives_the_best_price_or_a_warning(price, force):
    """The profit is (p − 1)·exp(−p), which is greatest at 2."""
    problem = nm.Problem(
        lambda p: force * (p - 2) * np.exp(-p),
        lambda p: np.diag(force * (3 - p) * np.exp(-p)),
        dim_x=1,
    )
    result = nm.solve(problem, [price])
    assert abs(result.z[0] - 2) < 1e-6 or "only tends to zero" in result.message


@pytest.mark.parametrize("F", [np.exp, lambda z: -1 / z**2, lambda z: np.tanh(z) - 1])
@pytest.mark.parametrize("constraints", [None, Bounds(-1e3, np.inf)])
def test_a_tail_is_a_success_with_a_warning(F, constraints):
    result = nm.solve(nm.Problem(F, dim_x=1, constraints_x=constraints), [1.0])
    assert result.success
    assert "only tends to zero" in result.message


@pytest.mark.parametrize("power", [3, 5, 9])
def test_a_multiple_root_is_not_a_tail(power):
    problem = nm.Problem(lambda z: (z - 1) ** power, dim_x=1)
    result = nm.solve(problem)
    assert result.success
    assert "But" not in result.message
    assert result.nit == nm.solve(problem, tol=1e-8).nit


def test_a_small_f_with_no_root_is_a_success_with_a_warning():
    result = nm.solve(nm.Problem(lambda z: 1e-9 * (np.exp(z) + 1), dim_x=1), max_iter=50)
    assert (result.success, result.tol) == (True, 1e-8)
    assert "not small in this problem's own units" in result.message


def test_a_sample_of_the_problems_with_no_solution():
    for entry in itertools.islice(corpus_units.no_solution(), 0, None, 13):
        result = nm.solve(entry.problem, entry.start, max_iter=60)
        assert result.success == (result.residual_norm <= 1e-8), entry.name


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("constraints", [None, Bounds(-1e30, np.inf)])
def test_a_start_far_along_a_null_vector_does_not_hide_the_gap(seed, constraints):
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]
    J, b = 1e6 * Q[:, 1:] @ Q[:, 1:].T, 1e6 * (10.0**seed * Q[:, 1] + Q[:, 0])
    problem = nm.Problem(lambda z: J @ z - b, J, dim_x=4, constraints_x=constraints)
    for distance in 0, 1e14, 1e16, 1e18:
        result = nm.solve(problem, distance * Q[:, 0], max_iter=40)
        assert not result.success or result.residual_norm <= 1e-8


@pytest.mark.parametrize("seed", range(6))
def test_a_drift_does_not_hide_an_empty_set(seed):
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=(9, 9)))[0]
    rows = [LinearConstraint(Q[1], ub=1e8), LinearConstraint(Q[1], lb=1.001e8)]
    problem = nm.Problem(lambda z: -Q[0], np.zeros((9, 9)), dim_x=9, constraints_x=rows)
    assert not nm.solve(problem, max_iter=120).success


def batch_in(units, forces, constraints=None, **options):
    roots = np.random.default_rng(2).normal(size=(len(units), 5))
    calls = []

    def F(z, unit, force, b):
        calls.append(len(z))
        return force * (z / unit @ M.T + (z / unit) ** 3 - b)

    def J(z, unit, force, b):
        return (force / unit)[:, None] * (M + 3 * (z / unit)[:, None] ** 2 * np.eye(5))

    args = np.array(units)[:, None], np.array(forces)[:, None], roots @ M.T + roots**3
    return nm.solve_batch(F, J, 0 * roots, args, constraints=constraints, **options), calls


@pytest.mark.parametrize("constraints", [None, Bounds(0, np.inf), LinearConstraint(np.ones(5), 0)])
def test_each_member_of_a_batch_has_its_own_tolerance(constraints):
    units, forces = np.transpose([(1, 1), *UNITS])
    result, _ = batch_in(units, forces, constraints)
    plain, _ = batch_in(0 * units + 1, 0 * units + 1, constraints, tol=1e-12)
    assert result.success.all()
    assert (result.residual_norm <= result.tol).all()
    assert result.tol[0] == 1e-8
    assert result.tol[1] < 1e-14
    assert (plain.tol == 1e-12).all()
    np.testing.assert_allclose(result.z / units[:, None], plain.z, atol=1e-6)


@pytest.mark.parametrize("constraints", [None, Bounds(0, np.inf)])
@pytest.mark.parametrize(("unit", "force"), [(1, 1e-9), (1e-9, 1e-9), (1e-6, 1)])
def test_a_batch_in_small_units_stays_together(unit, force, constraints):
    result, calls = batch_in([unit] * 300, [force] * 300, constraints)
    plain, _ = batch_in([1] * 300, [1] * 300, constraints, tol=1e-12)
    np.testing.assert_allclose(result.z / unit, plain.z, atol=1e-6)
    assert len(calls) < 300


def test_results_keep_their_tolerance_in_a_pickle():
    result = nm.solve(curved(force=1e-9))
    assert pickle.loads(pickle.dumps(result)).tol == result.tol < 1e-14
