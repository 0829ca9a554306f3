"""Sparse and matrix-free Jacobians, in the subproblem and in whole solves."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import newton_minmax_ext as nm
from newton_minmax_ext._base import native
from newton_minmax_ext._linear.choice import linear_model, structured_model
from subproblems import FAMILIES, assert_solved, banded, general


def relative_residual(step, F, J, rho):
    shift = 6 * rho * np.linalg.norm(step.dz)
    return np.linalg.norm(F + J @ step.dz + shift * step.dz) / np.linalg.norm(F)


def laplacian(n):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


@given(
    family=st.sampled_from(FAMILIES),
    d=st.integers(1, 60),
    log_rho=st.floats(-12, 4),
    scale=st.sampled_from([1e-100, 1.0, 1e100]),
    seed=st.integers(0, 2**32),
)
def test_both_paths_meet_the_dense_bound(family, d, log_rho, scale, seed):
    rng = np.random.default_rng(seed)
    F, J, rho = rng.standard_normal(d), scale * family(d, rng), scale * 10**log_rho
    for given_J in (sparse.csr_array(J), aslinearoperator(J)):
        assert_solved(nm.solve_subproblem(F, given_J, rho), F, J, rho)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
def test_every_format_agrees_with_the_dense_path(layout, kind, dtype):
    J = np.round(3 * banded(30, np.random.default_rng(0)))
    F = np.arange(30.0)
    step = nm.solve_subproblem(F, kind(J.astype(dtype)).asformat(layout), 0.1)
    assert step.method == "sparse-lu"
    assert_allclose(step.dz, nm.solve_subproblem(F, J, 0.1).dz, atol=1e-11)


def test_repeated_and_unsorted_entries_are_summed_in_a_copy():
    J = sparse.csr_array(([1.0, 2, 3, -1], [1, 0, 0, 0], [0, 3, 4]), shape=(2, 2))
    assert_solved(nm.solve_subproblem([1, 2], J, 1), [1, 2], [[5, 1], [-1, 0]], 1)
    assert_array_equal(J.indices, [1, 0, 0, 0])
    assert_array_equal(J.data, [1, 2, 3, -1])


def scrambled_band(rng):
    order = rng.permutation(20_000)
    return laplacian(20_000)[order][:, order]


def grid(rng):
    return sparse.kronsum(laplacian(70), laplacian(70))


def grid_saddle(rng):
    return sparse.block_array([[sparse.eye_array(4900), grid(rng)], [-grid(rng), None]])


def dense_constraint(rng):
    row = sparse.csr_array(rng.standard_normal((1, 20_000)))
    return sparse.block_array([[laplacian(20_000), row.T], [-row, None]])


@pytest.mark.parametrize("structure", [scrambled_band, grid, grid_saddle, dense_constraint])
def test_structures_with_little_fill_are_factored(structure):
    rng = np.random.default_rng(0)
    J = structure(rng)
    F = rng.standard_normal(J.shape[0])
    step = nm.solve_subproblem(F, J, 1e-5)
    assert (step.success, step.method) == (True, "sparse-lu")
    assert step.factorizations <= 2
    assert relative_residual(step, F, J, 1e-5) < 1e-10


def test_heavy_fill_in_takes_the_matrix_free_path():
    rng, d = np.random.default_rng(0), 30_000
    entries = rng.standard_normal(4 * d), rng.integers(d, size=(2, 4 * d))
    A = sparse.csr_array(entries, shape=(d, d))
    F, J = rng.standard_normal(d), A - A.T + 4 * sparse.eye_array(d)
    step = nm.solve_subproblem(F, J, 1e-3)
    assert (step.success, step.method, step.factorizations) == (True, "krylov", 0)
    assert relative_residual(step, F, J, 1e-3) < 1e-10


@pytest.mark.parametrize("rank", [1, 3])
def test_sparse_plus_low_rank(rank):
    rng = np.random.default_rng(0)
    F, S, U = rng.standard_normal(50), banded(50, rng), rng.standard_normal((50, rank))
    J = nm.SparsePlusLowRank(sparse.csr_array(S), 2 * U, U)
    step = nm.solve_subproblem(F, J, 1e-3)
    assert step.method == "sparse-lu"
    assert_solved(step, F, S + 2 * U @ U.T, 1e-3)
    assert_allclose(J.T @ F, (S.T + 2 * U @ U.T) @ F)


def test_a_preconditioner_saves_products():
    J, F = laplacian(600), np.random.default_rng(0).standard_normal(600)

    def inverse(shift):
        lu = splu(sparse.csc_array(J + shift * sparse.eye_array(600)))
        return LinearOperator(J.shape, lu.solve, dtype=float)

    plain = nm.solve_subproblem(F, aslinearoperator(J), 1e-6)
    for preconditioner in (inverse, inverse(plain.shift)):
        step = nm.solve_subproblem(F, aslinearoperator(J), 1e-6, preconditioner=preconditioner)
        assert_solved(step, F, J.toarray(), 1e-6)
        assert step.iterations < plain.iterations / 5


def test_a_krylov_solve_that_does_not_converge_says_so():
    # A cyclic shift gives GMRES nothing until the basis is as long as the cycle.
    J, F = LinearOperator((2000, 2000), lambda v: np.roll(v, 1), dtype=float), np.eye(2000)[0]
    step = nm.solve_subproblem(F, J, 1e-9)
    assert not step.success
    assert step.residual_norm == pytest.approx(relative_residual(step, F, J, 1e-9))


def test_products_that_misbehave():
    rng = np.random.default_rng(0)
    F, J, buffer = rng.standard_normal(20), general(20, rng), np.empty(20)

    def careless(v):
        np.matmul(J, v, out=buffer)
        v[:] = np.nan
        return buffer

    def solve_with(product):
        return nm.solve_subproblem(F, LinearOperator(J.shape, product, dtype=float), 1.0)

    assert_solved(solve_with(careless), F, J, 1.0)
    assert not solve_with(lambda v: v * np.nan).success
    with pytest.raises(ZeroDivisionError):
        solve_with(lambda v: 1 / 0)
    with pytest.raises(TypeError, match="a product with J must hold real numbers"):
        solve_with(lambda v: 1j * v)


def test_bad_sparse_input_names_its_cause():
    with pytest.raises(ValueError, match=r"J\[1, 0\] is nan"):
        nm.solve_subproblem([1, 1], sparse.csc_array([[1, 0], [np.nan, 1]]), 1)
    with pytest.raises(TypeError, match="J must hold real numbers"):
        nm.solve_subproblem([1, 1], 1j * sparse.eye_array(2), 1)
    with pytest.raises(TypeError, match="J must be dense for method 'schur'"):
        nm.solve_subproblem([1, 1], sparse.eye_array(2), 1, "schur")


def chain(d, wrap):
    """A stiff nonlinear chain whose solution is known."""
    K, solution = 100 * laplacian(d) + sparse.eye_array(d), np.sin(np.arange(d))
    load = K @ solution + solution**3

    def jacobian(z):
        return wrap(K + sparse.diags_array(3 * z * z))

    return nm.Problem(lambda z: K @ z + z * z * z - load, wrap and jacobian, dim_x=d), solution


@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator, lambda J: J.toarray()])
@pytest.mark.parametrize(
    "method", [None, nm.methods.NewtonMinMax(1.0), nm.methods.InexactNewtonMinMax(1.0)]
)
def test_every_kind_of_jacobian_reaches_the_same_solution(wrap, method):
    problem, solution = chain(40, wrap)
    result = nm.solve(problem, method=method)
    assert result.success
    assert_allclose(result.z, solution, atol=1e-8)


@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator, None])
def test_a_large_problem_is_never_densified(wrap):
    problem, solution = chain(20_000, wrap)
    tracemalloc.start()
    result = nm.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert_allclose(result.z, solution, atol=1e-8)
    assert peak < 200 * 8 * problem.dim


def test_sparse_cubic_bilinear_reaches_its_closed_form():
    problem = nm.problems.CubicBilinear(20_000)
    for spread in 0, 0.01, 1, 100:
        result = nm.solve(problem, np.random.default_rng(0).normal(0, spread, problem.dim))
        assert result.success
        assert result.njev <= 5
    result = nm.solve(problem, tol=0)
    assert result.status == "limited_by_rounding"
    assert np.linalg.norm(result.z - problem.solution) <= 1e-12 * np.linalg.norm(problem.solution)


def test_factors_that_cannot_fit_in_memory_are_not_attempted():
    rng = np.random.default_rng(0)
    F, J = rng.standard_normal(4900), grid(rng)
    native.core.set_memory_limit(1e5)
    try:
        step = nm.solve_subproblem(F, J, 1e-5)
    finally:
        native.core.set_memory_limit(native.FACTOR_BYTES)
    assert (step.success, step.method, step.factorizations) == (True, "krylov", 0)
    assert relative_residual(step, F, J, 1e-5) < 1e-10


def test_iteration_is_tried_again_after_a_matrix_that_needed_factors():
    rng, d = np.random.default_rng(0), 3000
    A = sparse.csr_array((rng.standard_normal(4 * d), rng.integers(d, size=(2, 4 * d))), (d, d))
    F, model, paths = rng.standard_normal(d), None, []
    for diagonal in (1e-6, 5.0, 5.0):
        J = sparse.csr_array(A - A.T + diagonal * sparse.eye_array(d))
        model = linear_model(J, earlier=model)
        paths.append(model.shifted_step(F, 1e-9, rtol=1e-6).method)
    assert paths == ["sparse-lu", "krylov", "krylov"]


@pytest.mark.parametrize("has_new_pattern", [False, True])
def test_a_later_model_takes_the_room_of_the_factors(has_new_pattern):
    narrow, F = laplacian(500), np.ones(500)
    other = narrow @ narrow if has_new_pattern else 3 * narrow
    first = linear_model(narrow)
    assert [first.shifted_step(F, 1.0).factorizations for _ in range(2)] == [1, 0]
    second = linear_model(other, earlier=first)
    for model, J in 2 * [(second, other), (first, narrow)]:
        dz = model.rough_step(F, 1.0)
        assert_allclose(J @ dz + dz, -F, rtol=1e-3)
    assert second.shifted_step(F, 1.0).factorizations == 1


def sparse_plus_low_rank(kind, d, rank, rng):
    """S and U, for a monotone S + UUᵀ."""
    U = rng.standard_normal((d, rank))
    if kind == "singular":  # a Laplacian with free ends
        return laplacian(d) - sparse.diags_array(1.0 * np.isin(np.arange(d), [0, d - 1])), U
    if kind == "skew":
        return sparse.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(d, d)), U
    return laplacian(d), U * np.logspace(-3, 3, rank)


@pytest.mark.parametrize("kind", ["graded", "singular", "skew"])
@pytest.mark.parametrize(("d", "rank"), [(3, 5), (30, 1), (200, 1), (200, 6)])
def test_bounds_leave_a_term_of_low_rank_its_factors(kind, d, rank):
    rng = np.random.default_rng(0)
    S, U = sparse_plus_low_rank(kind, d, rank, rng)
    J, dense, F = nm.SparsePlusLowRank(S, U, U), S.toarray() + U @ U.T, rng.standard_normal(d)
    step = nm.solve_subproblem(F, J, 1e-3, constraints=Bounds(-1, 1))
    assert step.success
    assert step.method == ("sparse-lu" if d > 48 else "lu")
    force = F + dense @ step.dz + 6e-3 * np.linalg.norm(step.dz) * step.dz
    assert_allclose(np.clip(step.dz - force, -1, 1), step.dz, atol=1e-12 * np.linalg.norm(dense))

    problem = nm.Problem(lambda z: J @ z + F, J, dim_x=d, constraints_x=Bounds(-1, 1))
    result = nm.solve(problem, tol=1e-6)
    assert result.success
    assert_allclose(np.clip(result.z - dense @ result.z - F, -1, 1), result.z, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_the_norm_of_a_term_of_low_rank_counts_what_cancels(scale):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((12, 9)))[0]
    J = nm.SparsePlusLowRank(
        scale * sparse.eye_array(12), -scale * Q, Q
    )  # projects on 3 dimensions
    assert linear_model(J).gain == pytest.approx(scale * np.sqrt(3 / 12), rel=1e-12, abs=0)
    S, (U, V) = banded(600, rng), rng.standard_normal((2, 600, 7)) + 1
    J = nm.SparsePlusLowRank(scale * sparse.csr_array(S), U, scale * V)
    expected = scale * np.linalg.norm(S + U @ V.T) / np.sqrt(600)
    assert linear_model(J).gain == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("form", ["sparse", "low rank", "eliminated"])
def test_a_rescaled_model_solves_the_rescaled_system(form):
    rng, d = np.random.default_rng(0), 500
    dense = laplacian(d).toarray()
    J = sparse.csr_array(dense)
    if form == "low rank":
        U = rng.standard_normal((d, 2))
        J, dense = nm.SparsePlusLowRank(J, U, U), dense + U @ U.T
    elif form == "eliminated":
        C = rng.standard_normal((d - 20, 20))
        J = dense = np.block([[dense[:20, :20], C.T], [-C, np.eye(d - 20)]])
    F, scale = rng.standard_normal(d), np.logspace(-3, 0, d)
    step = structured_model(J, None, None).rescaled(scale).shifted_step(F, 1e-4)
    assert step.factorizations == 1
    expected = np.linalg.solve(scale[:, None] * dense * scale + 1e-4 * np.eye(d), -F)
    assert_allclose(step.dz, expected, atol=1e-9 * np.linalg.norm(expected))


def test_pivots_are_found_beneath_a_term_of_low_rank():
    rng, d = np.random.default_rng(0), 400
    S = sparse.diags_array([rng.uniform(1, 2, d - 1), np.ones(d - 1)], offsets=[-1, 1])
    F, U = rng.standard_normal(d), rng.standard_normal((d, 2))
    step = nm.solve_subproblem(F, nm.SparsePlusLowRank(S + S.T, U, U), 1e-20)
    assert_solved(step, F, (S + S.T).toarray() + U @ U.T, 1e-20)


def test_a_band_that_needs_pivots_gets_them():
    rng, d = np.random.default_rng(0), 400
    J = sparse.diags_array([rng.uniform(1, 2, d - 1), np.ones(d - 1)], offsets=[-1, 1])
    J = sparse.csr_array(J + J.T)  # symmetric, with nothing on its diagonal
    F = rng.standard_normal(d)
    assert_solved(nm.solve_subproblem(F, J, 1e-20), F, J.toarray(), 1e-20)
