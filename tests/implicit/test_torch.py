"""nm.torch: solutions and their derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

import newton_minmax_ext as nm
from implicit_cases import (
    COUPLING,
    PULL,
    SETS,
    WEIGHTS,
    gradient_by_differences,
    monotone_matrix,
    smooth_game,
)

torch = pytest.importorskip("torch")
# PyTorch's own code gives these, in forward mode and at any break in a compiled graph.
pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script", "ignore:The .grad attribute")


def leaf(values):
    return torch.tensor(values, dtype=torch.float64, requires_grad=True)


def zeros(n):
    return torch.zeros(n, dtype=torch.float64)


@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize("sets", SETS.values(), ids=SETS)
def test_derivatives_with_each_kind_of_constraint(sets, matrix_free):
    def solution(A, b):
        options = {"tol": 1e-12, "matrix_free": matrix_free}
        found = nm.torch.saddle_point(smooth_game, zeros(4), zeros(3), (A, b), *sets, **options)
        return torch.cat(found)

    A, b = leaf(COUPLING), leaf(PULL)
    (solution(A, b) @ torch.tensor(WEIGHTS)).backward()
    assert_allclose(b.grad, gradient_by_differences(sets), atol=1e-6)
    assert torch.autograd.gradcheck(solution, (A, b), fast_mode=True)


@pytest.mark.parametrize("matrix_free", [False, True])
def test_a_linear_equation_has_the_inverse_for_its_jacobian(matrix_free):
    M = torch.tensor(monotone_matrix(6))

    def solution(b):
        return nm.torch.root(lambda z, b: M @ z - b, zeros(6), (b,), matrix_free=matrix_free)

    jacobian = torch.autograd.functional.jacobian(solution, leaf(np.ones(6)))
    assert_allclose(jacobian, np.linalg.inv(M), atol=1e-9)


def test_a_modules_parameters_get_their_gradients():
    layer = torch.nn.Linear(1, 1).double()
    torch.nn.init.constant_(layer.weight, 2.0)
    torch.nn.init.constant_(layer.bias, -3.0)
    z = nm.torch.root(layer, zeros(1))
    z.backward()
    assert_allclose(
        [z.item(), layer.weight.grad.item(), layer.bias.grad.item()], [1.5, -0.75, -0.5]
    )


def test_pytrees_keep_their_structure_and_dtypes():
    def F(z, p):
        return {"b": z["b"] ** 3 - 1000.0, "w": z["w"] - p["w"]}

    p = {"w": torch.arange(6.0).reshape(2, 3).requires_grad_()}
    z = nm.torch.root(F, {"w": torch.zeros(2, 3), "b": zeros(())}, (p,))
    assert (z["w"].dtype, z["b"].dtype) == (torch.float32, torch.float64)
    assert z["b"].item() == pytest.approx(10)
    (z["w"] ** 2).sum().backward()
    assert_allclose(p["w"].grad, 2 * p["w"].detach(), atol=1e-6)


@pytest.mark.parametrize("mode", ["no_grad", "inference_mode"])
def test_it_solves_where_no_graph_is_recorded(mode):
    with getattr(torch, mode)():
        x, y = nm.torch.saddle_point(
            lambda x, y, c: (x - c) ** 2 - (y + c) ** 2, 0.0, 0.0, (torch.tensor(2.0),)
        )
    assert (x.item(), y.item(), x.requires_grad) == (2, -2, False)


def test_what_it_cannot_do_raises():
    with pytest.raises(RuntimeError, match="The solve failed"):
        nm.torch.root(lambda z: torch.atan(z) + 2, zeros(1), max_iter=50)
    a = leaf(8.0)
    z = nm.torch.root(lambda z, a: z**3 - a, 1 + zeros(()), (a,))
    (slope,) = torch.autograd.grad(z, a, create_graph=True)
    assert slope.item() == pytest.approx(1 / 12)
    with pytest.raises(RuntimeError, match="first derivatives only"):
        slope.backward()
    with pytest.raises(RuntimeError, match="first derivatives only"):
        torch.func.hessian(lambda a: nm.torch.root(lambda z: z**3 - a, 1 + zeros(())))(a)
    with pytest.raises(ValueError, match="graph from x to f is cut"):
        nm.torch.saddle_point(lambda x, y: (x.detach() - 1) ** 2 - y**2, 0.0, 0.0)


def equilibrium(linear, u):
    return nm.torch.root(lambda z: z - torch.tanh(linear(z) + u) / 2, torch.zeros_like(u))


def under_autocast(linear, u):
    with torch.autocast("cpu"):
        return equilibrium(linear, u)


WAYS = {
    "plain": equilibrium,
    "autocast": under_autocast,
    "compile": lambda *a: torch.compile(lambda *a: 1 * equilibrium(*a), backend="aot_eager")(*a),
    "vmap": lambda linear, u: torch.vmap(lambda u: equilibrium(linear, u))(u),
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_a_float32_module_is_solved_and_left_as_it_is(way):
    torch.manual_seed(0)
    linear, u = torch.nn.Linear(4, 4), torch.randn(3, 4)
    weight, expected = linear.weight.detach().clone(), torch.zeros(3, 4)
    for _ in range(40):
        expected = torch.tanh(linear(expected) + u) / 2
    z = way(linear, u)
    assert z.dtype == linear.weight.dtype == torch.float32
    assert torch.equal(linear.weight, weight)
    assert_allclose(z.detach(), expected.detach(), atol=1e-6)
    gradients = (torch.autograd.grad(v.square().sum(), linear.weight)[0] for v in (z, expected))
    assert_allclose(*gradients, atol=1e-6)


def test_the_gradient_of_a_functional_call():
    linear = torch.nn.Linear(1, 1)

    def solution(parameters):
        return nm.torch.root(
            lambda z: torch.func.functional_call(linear, parameters, z), torch.zeros(1)
        ).sum()

    found = torch.func.grad(solution)(
        {"weight": torch.tensor([[2.0]]), "bias": torch.tensor([-3.0])}
    )
    assert_allclose([found["weight"].item(), found["bias"].item()], [-0.75, -0.5])


def test_float32_tensors_that_the_function_makes():
    z = nm.torch.root(lambda z: torch.eye(2) @ z - 1, torch.zeros(2))
    assert_allclose(z, 1)

    def written(z, b):
        value = torch.zeros_like(z, dtype=torch.float32)
        value[:] = z - b
        return 1e3 * (value + 1) - 1e3

    with pytest.raises(ValueError, match="less than float64"):
        torch.vmap(lambda b: nm.torch.root(written, 0 * b, (b,)))(torch.ones(3, 2))


def test_gradcheck_in_a_batch_and_in_learned_sets():
    def nearest(c, total, radius, center):
        sets = [nm.Simplex(total), nm.Ball(radius, center)]
        return nm.torch.root(lambda z: z - c, zeros(3), tol=1e-13, constraints=sets)

    inputs = leaf([2.0, 1, -1]), leaf(1.2), leaf(0.3), leaf([0.3, 0.4, 0.4])
    assert torch.autograd.gradcheck(nearest, inputs, fast_mode=True, check_forward_ad=True)
    cube_roots = torch.vmap(lambda a: nm.torch.root(lambda z: z**3 - a, 1 + zeros(()), tol=1e-13))
    assert torch.autograd.gradcheck(cube_roots, leaf([8.0, 2]), check_forward_ad=True)


@pytest.mark.filterwarnings("ignore:Forward mode is on")  # the limits are constants
@pytest.mark.parametrize("name", ["bounds", "equalities", "inequalities", "intersection"])
def test_gradcheck_in_a_constrained_batch(name):
    def solution(A, b):
        return torch.cat(
            nm.torch.saddle_point(smooth_game, zeros(4), zeros(3), (A, b), *SETS[name], 1e-12)
        )

    batch, inputs = torch.vmap(solution, (None, 0)), (leaf(COUPLING), leaf(np.array([PULL, -PULL])))
    assert torch.autograd.gradcheck(batch, inputs, fast_mode=True, check_forward_ad=True)


@pytest.mark.parametrize("sets", [None, (0, None)])
def test_a_batch_too_large_to_keep_its_jacobians(sets, monkeypatch):
    monkeypatch.setattr("newton_minmax_ext._implicit.derivatives._MOST_KEPT", 8)
    b, model = leaf(np.full((3, 2), 2.0)), {"slope": 1.0}

    def solution(b):
        return nm.torch.root(lambda z: z**3 + model["slope"] * z - b, 0 * b, constraints=sets)

    total = torch.vmap(solution)(b).sum()
    assert_allclose(torch.autograd.grad(total, b, retain_graph=True)[0], 0.25)
    model["slope"] = 2.0
    with pytest.raises(RuntimeError, match="changed since the solve"):
        total.backward()


def test_a_batch_with_a_sparse_matrix():
    S = torch.eye(3, dtype=torch.float64).to_sparse()
    z = torch.vmap(lambda b: nm.torch.root(lambda z: z + S @ z - b, zeros(3)))(leaf(np.eye(3)))
    assert_allclose(z.detach(), np.eye(3) / 2, atol=1e-8)


def test_gradcheck_in_the_data_of_nonlinear_constraints():
    def nearest(G, h, P):
        rows = NonlinearConstraint(lambda x: G @ x, -np.inf, h)
        ellipsoid = NonlinearConstraint(lambda x: (P @ x).square().sum(), -np.inf, 1)
        return nm.torch.root(lambda z: z - 2, zeros(3), tol=1e-12, constraints=[rows, ellipsoid])

    G, h, P = leaf([[1.0, 2, 0], [1, 0, 0]]), leaf([[1.0, 5], [0.5, 0]]), leaf(np.eye(3))
    batch = torch.vmap(nearest, (None, 0, None))
    assert torch.autograd.gradcheck(batch, (G, h, P), fast_mode=True, check_forward_ad=True)


def test_a_float32_module_as_a_constraint():
    torch.manual_seed(0)
    linear, c = torch.nn.Linear(3, 1), torch.randn(4, 3)
    plane = NonlinearConstraint(linear, 0, 0)
    z = torch.vmap(lambda c: nm.torch.root(lambda z: z - c, 0 * c, constraints=plane))(c)
    expected = c - linear(c) * linear.weight / linear.weight.square().sum()
    assert_allclose(z.detach(), expected.detach(), atol=1e-6)
    gradients = (torch.autograd.grad(v.square().sum(), linear.weight)[0] for v in (z, expected))
    assert_allclose(*gradients, atol=1e-4)


def test_a_cut_graph_is_found_in_a_batch():
    def solution(c):
        return nm.torch.saddle_point(lambda x, y: (x.detach() - c) ** 2 - y**2, 0.0, 0.0)

    with pytest.raises(ValueError, match="graph from x to f is cut"):
        torch.vmap(solution)(torch.ones(3))
