"""Whatever a user's functions do with their buffers, a run is the same as with copies."""

import gc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import newton_minmax_ext as nm
from processes import output_of

D = 12
METHODS = [
    nm.methods.Adaptive(),
    nm.methods.NewtonMinMax(),
    nm.methods.InexactNewtonMinMax(),
    nm.methods.SubsampledNewtonMinMax(seed=0),
    *(getattr(nm.baselines, name)() for name in ("EG1", "OGDA1", "OGDA2")),
    *(getattr(nm.baselines, name)(rho=1.0) for name in ("EG2", "LEN")),
    nm.baselines.SEG(0.1, seed=0),
    nm.baselines.SVREG(0.1, seed=0),
]
KINDS = ["dense", "fortran", "csr", "csc", "coo", "low rank", "products", "preconditioned", "none"]


class Buffers:
    """Hands out arrays: a new one each time, or with `reuses` the same memory again."""

    def __init__(self, reuses):
        self.reuses, self.kept, self.arguments = reuses, {}, []

    def __call__(self, name, values):
        if not self.reuses:
            return values.copy(order="K")
        store = self.kept.setdefault(name, np.empty(D * D, values.dtype))
        store[:] = -7
        view = store[: values.size].reshape(
            values.shape, order="F" if np.isfortran(values) else "C"
        )
        view[...] = values
        return view

    def taken(self, z):
        """A private copy of an argument. The original is kept, and it and its elders spoiled."""
        copy = z.copy()
        if self.reuses:
            self.arguments = [*self.arguments[-3:], z]
            for argument in self.arguments:
                argument[:] = np.nan
        return copy


def as_kind(J, kind, buffers):
    if kind in ("dense", "fortran"):
        return buffers("J", np.asarray(J, order="C" if kind == "dense" else "F"))
    if kind in ("products", "preconditioned"):
        J = buffers("J", J)
        return LinearOperator(J.shape, lambda v: buffers("Jv", J @ buffers.taken(v)), dtype=float)
    if kind == "low rank":
        u = 0.1 * np.diag(J)
        base = as_kind(J - np.outer(u, u), "csr", buffers)
        return nm.SparsePlusLowRank(base, buffers("left", u), buffers("right", u))
    matrix = sparse.csr_array(J).asformat(kind)
    for name in ("data", "row", "col") if kind == "coo" else ("data", "indices", "indptr"):
        setattr(matrix, name, buffers(name, getattr(matrix, name)))
    return matrix


def careless_problem(kind, seed, reuses, is_sum=False):
    """arctan plus a term whose sparsity pattern varies."""
    rng, buffers = np.random.default_rng(seed), Buffers(reuses)
    C = rng.standard_normal((D, D)) * (rng.random((D, D)) < 0.2) / 30
    b = rng.uniform(-1, 1, D)

    def operator(z, *batch):
        z = buffers.taken(z)
        return buffers("F", np.arctan(z - b) + C.T @ np.maximum(C @ z, 0) ** 2)

    def matrix(z):
        return np.diag(1 / (1 + (z - b) ** 2)) + 2 * (C.T * np.maximum(C @ z, 0)) @ C

    def jacobian(z, *batch):
        return as_kind(matrix(buffers.taken(z)), kind, buffers)

    def preconditioner(z, shift):
        return buffers("P", np.diag(1 / (np.diag(matrix(buffers.taken(z))) + shift)))

    if is_sum:
        return nm.problems.FiniteSum(operator, jacobian, np.arange(50), dim_x=D)
    options = {"preconditioner": preconditioner} if kind == "preconditioned" else {}
    return nm.Problem(operator, None if kind == "none" else jacobian, dim_x=D, **options)


def trace(result):
    return [(step.kind, step.residual_norm, step.nfev, step.njev) for step in result.history]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000), distance=st.sampled_from([30.0, -300.0]))
def test_reused_overwritten_and_kept_buffers_give_the_same_run(method, kind, seed, distance):
    is_sum = hasattr(method, "seed")
    kind = "dense" if is_sum and kind == "none" else kind
    careful, careless = (
        nm.solve(careless_problem(kind, seed, reuses, is_sum), [distance] * D, method, max_iter=25)
        for reuses in (False, True)
    )
    assert trace(careless) == trace(careful)
    assert_array_equal(careless.z, careful.z)


def test_a_varying_pattern_in_reused_arrays_does_not_crash():
    code = """
from linear.test_ownership import careless_problem
print({nm.solve(careless_problem("csr", seed, True), [30] * 12).success for seed in range(20)})
"""
    assert output_of(code) == "{True}\n"


def test_hessian_blocks_may_share_one_buffer():
    buffer = np.empty((2, 2))
    blocks = {"hess_xx": np.eye(2), "hess_xy": np.ones((2, 2)), "hess_yy": -2 * np.eye(2)}
    shared = {name: lambda x, y, B=B: np.add(B, 0, out=buffer) for name, B in blocks.items()}
    expected = [[1, 0, 1, 1], [0, 1, 1, 1], [-1, -1, 2, 0], [-1, -1, 0, 2]]
    for hessians in (shared, blocks):
        problem = nm.Problem.from_gradients(np.add, np.add, dim_x=2, dim_y=2, **hessians)
        assert_array_equal(problem.jacobian(np.zeros(4)), expected)


@pytest.mark.parametrize("method", ["auto", "krylov"])
def test_a_solver_does_not_see_later_edits(method):
    S, u, P = sparse.csr_array(np.diag([1.0, 2, 3])), np.ones(3), np.eye(3)
    solver = nm.SubproblemSolver(nm.SparsePlusLowRank(S, u, u), method, preconditioner=P)
    expected = nm.solve_subproblem([1, 2, 4], S.toarray() + 1, 0.5).dz
    S.data[:], S.indices[:], u[:], P[:] = 9, 10**9, 5, np.nan
    assert_allclose(solver.solve([1, 2, 4], 0.5).dz, expected, rtol=1e-12)


def test_a_product_may_reuse_the_buffer_of_F():
    F = np.array([1.0, 2, 3])
    expected = nm.solve_subproblem(F, 2 * np.eye(3), 1.0).dz
    J = LinearOperator((3, 3), lambda v: np.multiply(v, 2, out=F), dtype=float)
    assert_allclose(nm.solve_subproblem(F, J, 1.0).dz, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("form", "array", "value"),
    [
        ("csr", "indices", 10**8),
        ("csr", "indptr", 10**8),
        ("csc", "indices", -1),
        ("bsr", "indices", 4),
        ("coo", "row", 10**8),
    ],
)
def test_sparse_indices_out_of_range_are_refused(form, array, value):
    J = sparse.eye_array(4, format=form)
    getattr(J, array)[1] = value
    blocks = {"hess_xx": lambda x, y: J, "hess_xy": 0, "hess_yy": 0}
    for use in (
        lambda: nm.solve_subproblem(np.ones(4), J, 1.0),
        lambda: nm.solve_subproblem(np.ones(4), np.eye(4), 1.0, "krylov", preconditioner=J),
        lambda: nm.solve(nm.Problem(np.cos, lambda z: J, dim_x=4)),
        lambda: nm.solve(
            nm.Problem.from_gradients(np.hypot, np.add, dim_x=4, dim_y=4, **blocks), [1] * 8
        ),
        lambda: nm.SparsePlusLowRank(J, np.ones(4), np.ones(4)),
        lambda: nm.problems.AUCMaximization(J, [0, 1, 0, 1]),
        lambda: nm.problems.FairLogistic(J, [0, 1, 0, 1], np.ones((4, 1))),
        lambda: nm.AUCClassifier().fit(J, [0, 1, 0, 1]),
    ):
        with pytest.raises(ValueError, match=f"not a valid {form.upper()} matrix"):
            use()


def test_a_cycle_through_a_linear_operator_is_freed():
    class Owner:
        def __init__(self):
            self.solver = nm.SubproblemSolver(LinearOperator((3, 3), self.product, dtype=float))

        def product(self, v):
            return 2 * v

    owner = Owner()
    assert owner.solver.solve(np.ones(3), 1.0).success
    owner = weakref.ref(owner)
    gc.collect()
    assert owner() is None
