"""Equations in their own units, which are monotone only once their rows are balanced."""

import contextlib
import itertools

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.linalg import aslinearoperator

import corpus_units
import hard_problems
import newton_minmax_ext as nm
from newton_minmax_ext._linear.balance import balancing_weights, with_rows_scaled
from newton_minmax_ext._linear.blocks import Block, BlockMatrix, LowRank
from newton_minmax_ext._loop import balancing

POSITIVE = Bounds(0, np.inf)


@pytest.fixture
def weights_found(monkeypatch):
    """A list that gets the result of each search for weights."""
    found = []

    def spy(*arguments):
        found.append(balancing_weights(*arguments))
        return found[-1]

    monkeypatch.setattr(balancing, "balancing_weights", spy)
    return found


def units(n, seed=0, decades=3):
    return 10 ** np.random.default_rng(seed).uniform(-decades, decades, n)


def planted(n, seed=0):
    """(M, q, z): z ≥ 0 is the one solution for F(z) = Mz + q, where M is a sparse saddle matrix."""
    rng, m = np.random.default_rng(seed), n // 2
    B = sparse.diags_array(rng.uniform(0.5, 1.5, (2, m)), offsets=[0, 1], shape=(m, m))
    ridge = 0.1 * sparse.eye_array(m)
    M = sparse.csr_array(sparse.bmat([[ridge, B], [-B.T, ridge]]))
    z = rng.uniform(1, 2, n) * (rng.random(n) < 0.7)
    return M, (z == 0) * rng.uniform(1, 2, n) - M @ z, z


def saturating(seed, n=12):
    """(F, J, start, solution) of equations in mixed units, on which Newton's method overshoots."""
    rng, w = np.random.default_rng(seed), units(n, seed)
    A, z = rng.standard_normal((2 * n, n)), rng.standard_normal(n)
    return (
        lambda v: w * (A.T @ (np.arctan(A @ v) - np.arctan(A @ z))),
        lambda v: w[:, None] * (A.T / (1 + (A @ v) ** 2) @ A),
        30 * rng.standard_normal(n),
        z,
    )


@pytest.mark.parametrize("store", [lambda M: M.toarray(), sparse.csc_array, aslinearoperator])
def test_the_weights_undo_any_units(store):
    M, w = planted(40)[0], units(40, decades=8)
    r = balancing_weights(store(sparse.diags_array(w) @ M))
    assert_allclose(r * w / (r[0] * w[0]), 1, rtol=1e-8)


def test_rows_with_no_partner_get_equal_sizes():
    J = np.array([[1e6, 1e6, 0], [0, 1e-3, 0], [0, 0, 0]])
    assert_allclose(balancing_weights(J), [5e-7, 1e3, 1])


def test_many_products_give_the_rows_sizes():
    w = units(3000, decades=8)
    found = w * balancing_weights(aslinearoperator(sparse.diags_array(w)))
    assert found.max() < 10 * found.min()


def test_scaled_blocks_keep_their_mirror_and_low_rank():
    B, left, right = np.random.default_rng(0).standard_normal((3, 4, 2))
    J = BlockMatrix(4, [Block(np.ones(4)), Block(B[:2], 0, 2, 1, -1)], LowRank(left, right))
    r, v = units(4), B[:, 0]
    assert_allclose(with_rows_scaled(J, r).times(v), r * ((J.dense() + left @ right.T) @ v))


def test_a_sample_of_markets(weights_found):
    for entry in itertools.islice(corpus_units.market(), 12):
        result = nm.solve(entry.problem, entry.start)
        assert result.success, entry.name
        assert entry.is_right(result.z), entry.name
    assert len(weights_found) >= 6


def test_everything_is_reported_in_the_users_units(weights_found):
    (F, lower), calls, states = hard_problems.market(0, 4), [], []
    problem = nm.Problem(
        lambda z: calls.append(z) or F(z), dim_x=lower.size, constraints_x=Bounds(lower, np.inf)
    )
    result = nm.solve(problem, np.ones(lower.size), tol=1e-8, callback=states.append)
    assert result.success
    assert len(weights_found) == 1
    assert result.nfev == len(calls)
    assert (np.array(calls) >= lower).all()
    assert [state.nit for state in states] == list(range(1, result.nit + 1))
    for seen in *states, result:
        assert_allclose(seen.residual_norm, norm(np.minimum(seen.z - lower, F(seen.z))), rtol=1e-12)
    assert_allclose(result.multipliers_x[0], -F(result.z), atol=1e-8)
    assert nm.solve(problem, result, tol=1e-8).nit == 0

    cut = nm.solve(problem, np.ones(lower.size), max_iter=result.nit - 3, callback=lambda _: None)
    assert (cut.status, cut.nit) == ("iteration_limit", result.nit - 3)


@pytest.mark.parametrize(
    ("n", "form"),
    [
        (60, "dense"),
        (60, "differences"),
        (60, "products"),
        (60, "preconditioned"),
        (400, "pattern"),
        (400, "differences"),
        (100_000, "sparse"),
    ],
)
def test_each_form_of_jacobian(n, form, weights_found):
    (M, q, z), w = planted(n), units(n)
    J = sparse.csr_array(sparse.diags_array(w) @ M)
    options = {
        "dense": lambda: {"jacobian": J.toarray()},
        "differences": dict,
        "products": lambda: {"jacobian": aslinearoperator(J)},
        "preconditioned": lambda: {
            "jacobian": aslinearoperator(J),
            "preconditioner": lambda _, shift: np.linalg.inv(J.toarray() + shift * np.eye(n)),
        },
        "pattern": lambda: {"jacobian_sparsity": M},
        "sparse": lambda: {"jacobian": J},
    }[form]()
    problem = nm.Problem(lambda v: w * (M @ v + q), dim_x=n, constraints_x=POSITIVE, **options)
    result = nm.solve(problem, tol=1e-8)
    assert result.success
    assert len(weights_found) == 1
    assert_allclose(result.z, z, atol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("has_jacobian", [True, False])
def test_root(sign, has_jacobian, weights_found):
    for seed in range(6):
        F, J, start, z = saturating(seed)
        jac = (lambda v, J=J: sign * J(v)) if has_jacobian else None
        found = nm.root(lambda v, F=F: sign * F(v), start, jac=jac)
        assert found.success, seed
        assert_allclose(found.x, z, atol=1e-5)
    assert weights_found


def test_a_jacobian_that_vanishes_at_the_start(weights_found):
    for seed in range(4):
        rng, w = np.random.default_rng(seed), units(8, seed, decades=2)
        A, b = rng.standard_normal((8, 8)), 10 * rng.standard_normal(8)
        z = np.linalg.solve(A, np.cbrt(np.linalg.solve(A.T, b)))
        result = nm.solve(
            nm.Problem(lambda v, w, A, b: w * (A.T @ (A @ v) ** 3 - b), dim_x=8), args=(w, A, b)
        )
        assert result.success, seed
        assert_allclose(result.z, z, atol=1e-5)
    assert weights_found


def test_a_batch(weights_found):
    M, q, z = planted(20)
    M, w = M.toarray(), units((8, 20))
    found = nm.solve_batch(
        lambda v, w: w * (v @ M.T + q),
        lambda v, w: w[:, :, None] * M,
        np.zeros(w.shape),
        (w,),
        constraints=POSITIVE,
    )
    assert found.success.all()
    assert weights_found
    assert_allclose(found.z, np.tile(z, (8, 1)), atol=1e-5)


@pytest.mark.parametrize("framework", ["jax", "torch"])
def test_the_derivative_of_a_layer(framework, weights_found):
    """On the face of the solution, dz = −M⁻¹dq."""
    library = pytest.importorskip(framework)
    M, q, z = planted(20)
    M, w, free = M.toarray(), units((4, 20)), z > 0
    expected = np.zeros(20)
    expected[free] = -np.linalg.solve(M[np.ix_(free, free)].T, np.ones(free.sum()))
    array = library.tensor if framework == "torch" else np.asarray
    layers = pytest.importorskip(f"newton_minmax_ext.{framework}")

    def total(q, w):
        def F(v, q, w):
            return w * (array(M) @ v + q)

        return layers.root(F, array(np.zeros(20)), (q, w), constraints=POSITIVE).sum()

    if framework == "torch":
        transforms, in_float64 = library.func, contextlib.nullcontext()
    else:
        owner = library if hasattr(library, "enable_x64") else library.experimental
        transforms, in_float64 = library, owner.enable_x64(True)
    with in_float64:
        found = transforms.vmap(transforms.grad(total), (None, 0))(array(q), array(w))
    assert weights_found
    assert_allclose(found, np.tile(expected, (4, 1)), atol=1e-7)


def test_a_monotone_problem_looks_for_no_weights(weights_found):
    F, lower = hard_problems.market(1, 0)
    assert nm.solve(nm.Problem(F, dim_x=lower.size, constraints_x=Bounds(lower, np.inf))).success
    assert not weights_found


@pytest.mark.parametrize("decades", [0, 3])
def test_a_wrong_sign_gets_no_second_run(decades, weights_found):
    (M, _, _), w, states = planted(10), units(10, decades=decades), []
    problem = nm.Problem(lambda v: -w * (1 + M.T @ (M @ v)), dim_x=10, constraints_x=POSITIVE)
    result = nm.solve(problem, callback=lambda _: states.append(len(weights_found)))
    assert result.status == "not_monotone"
    assert not any(states)


def test_weights_are_tried_once(weights_found):
    """The diagonal is positive, but F < 0 wherever z ≥ 0 in at least one row."""
    M, w = np.array([[1, -3], [-3, 1]]), np.array([1e3, 1e-3])
    result = nm.solve(nm.Problem(lambda v: w * (M @ v - 1), dim_x=2, constraints_x=POSITIVE))
    assert result.status == "not_monotone"
    assert len(weights_found) == 1


@pytest.mark.parametrize("item", [LinearConstraint(np.ones(19), ub=1e5), nm.Ball(1e5)])
def test_no_weights_across_a_row_or_a_ball(item, weights_found):
    F, lower = hard_problems.market(0, 4)
    problem = nm.Problem(F, dim_x=19, constraints_x=[Bounds(lower, np.inf), item])
    assert nm.solve(problem, np.ones(19), max_iter=300).status in ("solved", "not_monotone")
    assert not weights_found
