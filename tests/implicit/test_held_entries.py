"""F is never evaluated outside the bounds, and an entry that one holds leaves gradients finite."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds
from scipy.special import softmax

import newton_minmax_ext as nm

A, B = 2.0, np.array([[-3.0, 1.0, -0.5], [2.0, -1.0, -4.0]])


def half_line(edge, side):
    return Bounds(*sorted([edge, side * np.inf]))


@pytest.mark.parametrize(
    ("edge", "side", "way"), [(0.0, -1, "batch"), (0.3, -1, "products"), (-70.0, 1, "alone")]
)
def test_a_square_root_that_is_held_at_its_bound(lib, edge, side, way):
    """√(as) + b = 0 for the distance s from the bound, so s = b²/a where b < 0."""

    def distances(a, b):
        def F(z):
            return side * (lib.xp.sqrt(a * side * (z - edge)) + b)

        options = {"constraints": half_line(edge, side), "matrix_free": way == "products"}
        return side * (lib.root(F, 0 * b + edge + side, tol=1e-11, **options) - edge)

    solve, b = (lib.vmap(distances, (None, 0)), B) if way == "batch" else (distances, B[0])
    in_a, in_b = lib.run(lib.grad(lambda a, b: solve(a, b).sum(), (0, 1)), A, b)
    assert_allclose(in_a, -(np.minimum(b, 0) ** 2).sum() / A**2, atol=1e-7)
    assert_allclose(in_b, 2 * np.minimum(b, 0) / A, atol=1e-7)


@pytest.mark.parametrize("way", ["products", "batch"])
def test_an_entropy_with_an_action_that_is_fixed_at_zero(lib, way):
    def policy(c, tau):
        def f(x, y):
            return tau * (x * lib.xp.log(x)).sum() - c @ x

        sets = [nm.Simplex(), Bounds(0, [np.inf, 0, np.inf])]
        return lib.saddle(f, 0 * c + 0.5, (), (), sets, matrix_free=way == "products")[0][0]

    solve, c = (lib.vmap(policy, (0, None)), B) if way == "batch" else (policy, B[0])
    slope = softmax(c[..., ::2] / A, axis=-1).prod(axis=-1) / A
    in_c, in_tau = lib.run(lib.grad(lambda c, tau: solve(c, tau).sum(), (0, 1)), c, A)
    assert_allclose(in_c, np.multiply.outer(slope, [1, 0, -1]), atol=1e-7)
    assert_allclose(in_tau, (slope * (c[..., 2] - c[..., 0])).sum() / A, atol=1e-7)


def test_entropies_that_are_fixed_at_either_end(lib):
    def share(tau):
        def F(z):
            return tau * (lib.xp.log(z) - lib.xp.log(1 - z)) - 1

        start = 0 * tau + lib.xp.ones(3) / 2
        return lib.root(F, start, constraints=Bounds([0, 0, 1], [1, 0, 1]))[0]

    slope = softmax([1 / A, 0]).prod()
    assert_allclose(lib.run(lib.grad(share), A), -slope / A**2, atol=1e-7)


@pytest.mark.parametrize(("side", "way"), [(1, "batch"), (-1, "products"), (-1, "alone")])
def test_a_free_row_with_an_infinite_slope_in_a_fixed_unknown(lib, side, way):
    def solution(a, b):
        def F(z):
            return a * z + lib.xp.sqrt(side * a * z[1]) - b

        bounds = Bounds([-np.inf, 0, -np.inf], [np.inf, 0, np.inf])
        return lib.root(F, 0 * b, constraints=bounds, matrix_free=way == "products")

    solve, b = (lib.vmap(solution, (None, 0)), B) if way == "batch" else (solution, B[0])
    in_a, in_b = lib.run(lib.grad(lambda a, b: solve(a, b).sum(), (0, 1)), A, b)
    assert_allclose(in_a, -b[..., ::2].sum() / A**2, atol=1e-7)
    assert_allclose(in_b, 0 * b + [1 / A, 0, 1 / A], atol=1e-7)


@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize("lower", [-np.inf, [-np.inf, 0, -np.inf]], ids=["held", "fixed"])
def test_pytorch_never_calls_the_function_outside(lower, matrix_free):
    torch = pytest.importorskip("torch")
    a, b = torch.tensor(A, requires_grad=True), torch.tensor([3.0, -1.0, 0.5])

    def F(z):
        assert (z <= 0).all()
        assert (z >= torch.tensor(lower)).all()
        return b - a * torch.sqrt(-z)

    def f(x, y):
        return (x * (b + 2 * F(x)) / 3).sum() - y @ y

    bounds, expected = Bounds(lower, 0), [-2.25, 0, -0.0625]
    z = nm.torch.root(F, -torch.ones(3), constraints=bounds, matrix_free=matrix_free)
    assert_allclose(z.detach(), expected, atol=1e-7)
    assert_allclose(torch.autograd.grad(z.sum(), a)[0], -2 * sum(expected) / A, atol=1e-6)
    problem = nm.Problem.from_torch(
        f, dim_x=3, dim_y=1, constraints_x=bounds, matrix_free=matrix_free
    )
    assert_allclose(nm.solve(problem).x, expected, atol=1e-7)


@pytest.mark.parametrize(("edge", "side"), [(0.0, 1), (0.3, -1)])
def test_jax_in_float32(edge, side):
    jax = pytest.importorskip("jax")
    jnp, b = jax.numpy, B[0].astype(np.float32)

    def total(a):
        def F(z):
            return side * (jnp.sqrt(a * side * (z - edge)) + b)

        start = jnp.full(3, edge + side, "float32")
        return side * nm.jax.root(F, start, constraints=half_line(edge, side)).sum()

    assert_allclose(jax.grad(total)(A), -9.25 / A**2, rtol=1e-4)
