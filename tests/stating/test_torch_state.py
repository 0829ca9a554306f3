"""from_torch never takes a lost gradient for a zero one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import newton_minmax_ext as nm

torch = pytest.importorskip("torch")


def f(x, y):
    return ((x - 1) ** 2).sum() - ((y + 2) ** 2).sum()


def solve(objective, **options):
    return nm.solve(nm.Problem.from_torch(objective, dim_x=2, dim_y=1), **options)


@pytest.mark.parametrize(
    "cut",
    [
        torch.no_grad()(f),
        lambda x, y: f(x, y).detach(),
        lambda x, y: f(x, y.detach()),
        lambda x, y: f(x, y) + 1e-3 * x[0].item(),
        lambda x, y: f(x, y) + (x.detach() ** 2).sum(),
    ],
)
def test_a_cut_graph_is_named(cut):
    with pytest.raises(ValueError, match=r"graph from . to f is cut.*no_grad.*detach"):
        solve(cut)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_the_callers_mode_does_not_matter_and_is_kept(mode):
    with mode():
        assert_allclose(solve(f).z, [1, 1, -2])
        assert not torch.is_grad_enabled()


def test_a_float32_module_asks_for_double():
    layer = torch.nn.Linear(2, 1)

    def objective(x, y):
        return f(x, y) + layer(x).sum()

    with pytest.raises(TypeError, match=r"\.double\(\)"):
        solve(objective)
    layer.double()
    assert_allclose(solve(objective).x, 1 - layer.weight.detach().numpy()[0] / 2)
    assert layer.weight.grad is None
    assert torch.get_default_dtype() == torch.float32


def written_to_float32(x):
    store = torch.zeros(2)
    store[:] = x
    return store


@pytest.mark.parametrize("narrow", [torch.Tensor.float, written_to_float32])
def test_a_cast_to_float32_is_named(narrow):
    with pytest.raises(ValueError, match="less than float64"):
        solve(lambda x, y: f(narrow(x) - 1000, y))
    assert solve(lambda x, y: f(narrow(x) - 1000, y), tol=1e-2).success


@pytest.mark.parametrize("seed", range(5))
def test_sound_functions_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    b, offset = torch.tensor(rng.normal(size=2) * 10.0**seed), 10.0 ** (3 * seed)
    assert_allclose(solve(lambda x, y: x @ x - 2 * x @ b - y @ y + offset).x, b)
