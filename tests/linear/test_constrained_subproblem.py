"""The subproblem over a set, against closed forms, its optimality conditions and the reference."""

import sys

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import newton_minmax_ext as nm
from constrained_subproblems import SETS, box, errors, mixed, rows
from processes import is_interrupted_in_the_core
from projections import onto_all
from subproblems import FAMILIES, general, skew

every_set = pytest.mark.parametrize("make_set", SETS)


def assert_solves(step, F, J, rho, items, z):
    outside, unbalanced = errors(F, J, rho, items, z, step.dz)
    assert step.success
    assert outside <= 1e-12
    assert unbalanced <= 1e-11
    assert step.shift == pytest.approx(6 * rho * norm(step.dz), rel=1e-13)


@every_set
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("decades", [0, 3])
def test_optimality_conditions(make_set, family, decades):
    for d in (1, 2, 7, 30, 70):
        rng = np.random.default_rng([d, decades, FAMILIES.index(family)])
        size, force, gain, rho = 10 ** rng.uniform(-decades, decades, 4)
        items, z = make_set(d, rng, size)
        z += size * rng.standard_normal(d) * (rng.random() < 0.3)  # sometimes outside the set
        F, J = force * rng.standard_normal(d), gain * family(d, rng)
        step = nm.solve_subproblem(F, J, rho / 100, constraints=items, z=z)
        assert_solves(step, F, J, rho / 100, items, z)


@every_set
@pytest.mark.parametrize("family", FAMILIES[:4])
def test_agrees_with_the_reference(make_set, family):
    for d, rho in [(3, 1.0), (12, 0.1), (40, 1e-3)]:
        rng = np.random.default_rng(d)
        (items, z), F, J = make_set(d, rng, 1.0), rng.standard_normal(d), family(d, rng)
        ours = nm.solve_subproblem(F, J, rho, constraints=items, z=z)
        theirs = nm.reference.solve_subproblem(F, J, rho, constraints=items, z=z)
        assert ours.success
        assert theirs.success
        assert_allclose(ours.dz, theirs.dz, atol=1e-7)


@pytest.mark.parametrize("solve", [nm.solve_subproblem, nm.reference.solve_subproblem])
def test_closed_forms(solve):
    # The first unknown stops at −3, so 6ρ‖dz‖ = 5 and the second solves 20 + 5·dz = 0.
    step = solve([100.0, 20.0], np.zeros((2, 2)), 1 / 6, constraints=Bounds([-3, -np.inf], 9))
    assert_allclose(step.dz, [-3, -4])
    # z = 0, the default, is outside the simplex, and by symmetry the step goes to its centre.
    assert_allclose(solve(np.ones(4), np.eye(4), 1.0, constraints=nm.Simplex()).dz, 0.25)
    pairs = nm.Ball([1.0, 2.0], indices=[[0, 1], [2, 3]])
    step = solve([30.0, 40, 0, -50], np.eye(4), 0.1, constraints=pairs)
    assert_allclose(step.dz, [-0.6, -0.8, 0, 2], atol=1e-9)


@pytest.mark.parametrize("make_set", SETS[:3])
@pytest.mark.parametrize("kappa_m", [None, 0.5])
def test_the_residual_is_the_natural_one(make_set, kappa_m):
    rng = np.random.default_rng(1)
    (items, z), F, J = make_set(30, rng, 1.0), rng.standard_normal(30), general(30, rng)
    step = nm.solve_subproblem(F, J, 0.1, kappa_m=kappa_m, constraints=items, z=z)
    w, force = z + step.dz, F + J @ step.dz + 0.6 * norm(step.dz) * step.dz
    residual = norm(w - onto_all(items, w - force))
    assert step.success
    assert step.residual_norm == pytest.approx(residual, abs=1e-13)
    assert residual <= max(1e-12, (kappa_m or 0) * min(step.dz @ step.dz, norm(F)))
    assert norm(w - onto_all(items, w)) <= 1e-13 * norm(w)  # whatever kappa_m is


@every_set
@pytest.mark.parametrize(("length", "force"), [(1e-9, 1), (1e9, 1), (1, 1e-100), (1, 1e100)])
def test_a_change_of_units_changes_nothing(make_set, length, force):
    def step(length, force):
        rng = np.random.default_rng(2)
        (items, z), F, J = make_set(20, rng, length), rng.standard_normal(20), skew(20, rng)
        arguments = force * F, force / length * J, 0.01 * force / length**2
        found = nm.solve_subproblem(*arguments, constraints=items, z=z)
        assert found.success
        return found.dz / length

    assert_allclose(step(length, force), step(1, 1), atol=1e-9)


def test_a_step_that_is_tiny_beside_z_keeps_its_digits():
    rng = np.random.default_rng(3)
    F, J, z = 1e-9 * rng.standard_normal(10), general(10, rng), np.full(10, 1e6)
    far = [Bounds(0, 2e6), nm.Ball(1e7), LinearConstraint(np.ones(10), ub=1e8)]
    step = nm.solve_subproblem(F, J, 1.0, constraints=far, z=z)
    assert_allclose(step.dz, nm.solve_subproblem(F, J, 1.0).dz, rtol=1e-10)


@pytest.mark.parametrize("rho", [1e-30, 1e-300])
def test_a_large_force_excuses_no_violation_of_the_set(rho):
    step = nm.solve_subproblem(np.ones(3), np.zeros((3, 3)), rho, constraints=nm.Simplex())
    assert step.success
    assert step.dz.sum() == pytest.approx(1, abs=1e-13)


def test_no_step_from_the_apex_of_a_cone():
    rng = np.random.default_rng(4)
    A = rng.standard_normal((9, 6))
    cone = LinearConstraint(A, ub=0)
    step = nm.solve_subproblem(-rng.random(9) @ A, skew(6, rng), 1.0, constraints=cone)
    assert step.success
    assert not step.dz.any()


def test_the_end_of_the_step_is_within_the_bounds_in_floating_point():
    rng = np.random.default_rng(5)
    z, F = rng.uniform(0.1, 0.7, 200), 1e3 * rng.standard_normal(200)
    end = z + nm.solve_subproblem(F, skew(200, rng), 0.1, constraints=(0.1, 0.7), z=z).dz
    assert (end.min(), end.max()) == pytest.approx((0.1, 0.7), abs=1e-15)
    assert 0.1 <= end.min() <= end.max() <= 0.7


@every_set
@pytest.mark.parametrize("kind", ["csr", "coo", "low rank", "operator", "krylov", "preconditioned"])
def test_every_kind_of_jacobian(make_set, kind):
    d, rng = 120, np.random.default_rng(6)
    band = sparse.diags_array([-1.5, 2, -0.5], offsets=[-1, 0, 1], shape=(d, d), format="csr")
    u = rng.standard_normal((d, 2)) / 5
    (items, z), F = make_set(d, rng, 1.0), rng.standard_normal(d)

    def inverse(shift):
        return np.linalg.inv(band.toarray() + shift * np.eye(d))

    J, options = {
        "csr": (band, {}),
        "coo": (sparse.coo_matrix(band, dtype=np.float32), {}),
        "low rank": (nm.SparsePlusLowRank(band, u, u), {}),
        "operator": (aslinearoperator(band), {}),
        "krylov": (band.toarray(), {"method": "krylov"}),
        "preconditioned": (aslinearoperator(band), {"preconditioner": inverse}),
    }[kind]
    step = nm.solve_subproblem(F, J, 0.01, constraints=items, z=z, **options)
    assert_solves(step, F, J @ np.eye(d), 0.01, items, z)
    assert (step.method == "krylov") == (kind not in ("csr", "coo", "low rank"))


@every_set
@pytest.mark.parametrize("shares_z", [False, True])
def test_a_stack_gives_each_members_own_step(make_set, shares_z):
    rng = np.random.default_rng(7)
    (items, z), F = make_set(6, rng, 1.0), rng.standard_normal((40, 6))
    J, rho = np.array([general(6, rng) for _ in F]), 10 ** rng.uniform(-3, 1, 40)
    z = z if shares_z else z + rng.standard_normal((40, 6))
    F[3, 0], J[4, 1, 1] = np.nan, np.inf
    steps = nm.solve_subproblem(F, J, rho, constraints=items, z=z)
    assert_array_equal(np.flatnonzero(~steps.success), [3, 4])
    for k in np.flatnonzero(steps.success):
        member = nm.SubproblemResult._make(field[k] for field in steps)
        assert_solves(member, F[k], J[k], rho[k], items, z if shares_z else z[k])


def test_stacks_that_are_empty_or_have_sparse_rows():
    assert (
        nm.solve_subproblem(np.ones((0, 3)), np.ones((0, 3, 3)), 1, constraints=(0, 1)).dz.size == 0
    )
    chain = LinearConstraint(sparse.eye_array(300, 4) + sparse.eye_array(300, 4, k=1), -1, 1)
    many = LinearConstraint(chain.A.tocsr()[np.arange(300) % 3], -1, 1)
    steps = nm.solve_subproblem(np.ones((2, 4)), np.zeros((2, 4, 4)), 1e-3, constraints=many)
    assert steps.success.all()


def test_inputs_are_unchanged_and_no_constraints_is_the_plain_step():
    rng = np.random.default_rng(8)
    (items, z), F, J = mixed(8, rng, 1.0), rng.standard_normal(8), general(8, rng)
    for array in (z, F, J):
        array.flags.writeable = False
    assert_solves(nm.solve_subproblem(F, J.T, 1, constraints=items, z=z), F, J.T, 1, items, z)
    plain = nm.solve_subproblem(F, J, 1.0).dz
    for none in (None, [], Bounds()):
        assert_allclose(nm.solve_subproblem(F, J, 1.0, constraints=none, z=z).dz, plain)


@pytest.mark.parametrize("make_set", [box, rows])
def test_a_jacobian_that_is_not_monotone_gives_no_false_success(make_set):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        (items, z), F, J = make_set(8, rng, 1.0), rng.standard_normal(8), -general(8, rng)
        step = nm.solve_subproblem(F, J, 0.05, constraints=items, z=z)
        assert not step.success or max(errors(F, J, 0.05, items, z, step.dz)) <= 1e-11


@pytest.mark.parametrize("members", [(), (3,)])
@pytest.mark.parametrize(
    "empty",
    [
        [Bounds(0, 1), Bounds(2, 3)],
        [nm.Simplex(), Bounds(0, 0.2)],
        [nm.Simplex(), nm.Ball(0.1)],
        [nm.Ball(1), nm.Ball(1, [3, 0])],
        LinearConstraint([[1, 1], [1, 1]], [0, 1 + 1e-6], [1, 2]),
    ],
)
def test_an_empty_set_is_an_error(empty, members):
    with pytest.raises(ValueError, match="no point satisfies"):
        nm.solve_subproblem(np.ones((*members, 2)), np.ones((*members, 2, 2)), 1, constraints=empty)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"z": np.zeros(3)}, r"z must have shape \(2,\)"),
        ({"z": [0, np.nan]}, "z must be finite"),
        ({"method": "schur"}, "'auto' or 'krylov' with constraints"),
        ({"J": [[1, 0], [np.inf, 1]]}, "J must be finite"),
        ({"constraints": Bounds(np.zeros(3), 1)}, "constraints.lb must"),
        ({"constraints": NonlinearConstraint(norm, 0, 1)}, "NonlinearConstraint"),
        (
            {"F": np.ones((3, 2)), "J": np.ones((3, 2, 2)), "z": np.ones((2, 2))},
            "z must have shape",
        ),
    ],
)
def test_bad_arguments_are_named(changes, words):
    arguments = {"F": np.ones(2), "J": np.eye(2), "rho": 1.0, "constraints": nm.Simplex()}
    with pytest.raises((ValueError, TypeError), match=words):
        nm.solve_subproblem(**arguments | changes)


@pytest.mark.parametrize("shape", [(700,), (150, 100)])
@pytest.mark.skipif(sys.version_info < (3, 11), reason="the profiler misses compiled methods")
def test_other_threads_run_and_ctrl_c_is_heard(shape):
    set_up = f"""
rng = np.random.default_rng(0)
F, A = rng.standard_normal({shape}), rng.standard_normal({(*shape, shape[-1])})
J = A - A.swapaxes(-1, -2)
"""
    call = "nm.solve_subproblem(F, J, 1e-6, constraints=(-1, 1))"
    assert is_interrupted_in_the_core(set_up, call, ("step", "stacked_steps"))
