"""What a PyTorch function may contain: modules with state, custom derivatives and random draws."""

import collections
import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import newton_minmax_ext as nm

torch = pytest.importorskip("torch")
nn, forward_ad = torch.nn, torch.autograd.forward_ad
checkpoint = functools.partial(
    pytest.importorskip("torch.utils.checkpoint").checkpoint, use_reentrant=False
)
pytestmark = pytest.mark.filterwarnings(
    "ignore:`torch.jit.script",
    "ignore:Sparse",
    "ignore:The .grad attribute",
    "ignore:There is a performance drop",
)
B = [[0.5, -0.3, 0.2, 0.1], [0.1, 0.2, -0.4, 0.3]]


class Quartic(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        context.save_for_backward(x)
        return x**4 / 4

    @staticmethod
    def backward(context, cotangent):
        return cotangent * context.saved_tensors[0] ** 3


class ThroughNumpy(Quartic):
    @staticmethod
    def backward(context, cotangent):
        return cotangent * torch.from_numpy(context.saved_tensors[0].detach().numpy() ** 3)


class OnceProduct(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(x, w):
        return x * w

    @staticmethod
    def setup_context(context, inputs, output):
        context.save_for_backward(*inputs)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context, cotangent):
        return tuple(cotangent * factor for factor in context.saved_tensors[::-1])


class Averaging(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.ones(4))

    def forward(self, x):
        self.mean.data *= 0.9
        return x * self.mean.clone()


def maps_checkpoints():
    try:
        return torch.vmap(lambda x: checkpoint(torch.exp, x))(torch.zeros(1)).item() == 1
    except RuntimeError:
        return False


def linear():
    return nn.Linear(4, 4)


def in_rows(module, x):
    return module(x.view(-1, 2))[0].flatten()


def in_a_column(module, x):
    return module(x[:, None])[:, 0]


def by_csr(module, x):
    return module.weight.detach().to_sparse_csr() @ x + module.bias


# A module, and how it maps a vector.
TERMS = {
    "spectral_norm": (lambda: nn.utils.spectral_norm(linear()), lambda m, x: m(m(x))),
    "parametrized": (lambda: nn.utils.parametrizations.spectral_norm(linear()), lambda m, x: m(x)),
    "BatchNorm": (lambda: nn.BatchNorm1d(1, eps=1.0), in_a_column),
    "BatchNorm in eval": (lambda: nn.BatchNorm1d(1).eval(), in_a_column),
    "a running mean": (Averaging, lambda m, x: m(x)),
    "GRU": (lambda: nn.GRU(2, 2), in_rows),
    "LSTM": (lambda: nn.LSTM(2, 2), in_rows),
    "Embedding": (lambda: nn.Embedding(3, 4, sparse=True), lambda m, x: x * m(torch.tensor(1))),
    "checkpoint": (linear, lambda m, x: checkpoint(lambda x: m(x).tanh(), x)),
    "CSR": (linear, by_csr),
    "no setup_context": (linear, lambda m, x: Quartic.apply(m(x))),
}


def seeded(make, dtype):
    torch.manual_seed(0)
    return make().to(dtype)


def assert_same(module, twin):
    found, expected = (
        m.state_dict() | {k: v for k, v in vars(m).items() if torch.is_tensor(v)}
        for m in (module, twin)
    )
    torch.testing.assert_close(found, expected, rtol=0, atol=0)


@pytest.mark.parametrize("way", ["root", "saddle_point", "vmap", "from_torch"])
@pytest.mark.parametrize("name", TERMS)
def test_a_term_is_solved_and_its_module_left_as_it_was(name, way, monkeypatch):
    make, term = TERMS[name]
    dtype = torch.float64 if way == "from_torch" else torch.float32
    module, twin, b = seeded(make, dtype), seeded(make, dtype), torch.tensor(B, requires_grad=True)

    def f(x, y, b, module=module):
        return x @ x / 2 - b.to(x.dtype) @ x + term(module, x).square().sum() / 20

    def F(z, b, module=module):
        return z - b + term(module, z) / 10

    def saddle_point(b):
        return nm.torch.saddle_point(f, torch.zeros(4), (), (b,))[0]

    if way == "from_torch":
        z = torch.tensor(nm.solve(nm.Problem.from_torch(f, dim_x=4, dim_y=0), args=(b[0],)).z)
    elif way == "root":
        z = nm.torch.root(F, torch.zeros(4), (b[0],))
    elif way == "vmap" and name == "checkpoint" and not maps_checkpoints():
        pytest.skip("this PyTorch has no vmap of a checkpoint")
    elif way == "vmap" and name == "no setup_context":  # which vmap itself refuses
        with pytest.raises(RuntimeError, match="setup_context"):
            torch.vmap(saddle_point)(b)
        return
    else:
        z = torch.vmap(saddle_point)(b)[0] if way == "vmap" else saddle_point(b[0])
    assert_same(module, twin)

    x = z.detach().requires_grad_()
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)  # its LSTM has no Hessian
    force = F(x, b[0], twin) if way == "root" else f(x, (), b[0], twin)
    force = force if way == "root" else torch.autograd.grad(force, x, create_graph=True)[0]
    assert_allclose(force.detach(), 0, atol=1e-6)
    if way == "from_torch":
        return
    J = torch.stack([torch.autograd.grad(entry, x, retain_graph=True)[0] for entry in force])
    adjoint = -torch.linalg.solve(J.T, torch.ones(4))
    expected = torch.autograd.grad(force, [b, *twin.parameters()], adjoint, allow_unused=True)
    found = torch.autograd.grad(z.sum(), [b, *module.parameters()], allow_unused=True)
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours is None) == (theirs is None)
        if ours is not None:
            assert ours.layout == theirs.layout
            assert_allclose(ours.to_dense(), theirs.to_dense(), atol=1e-5)


def test_a_module_is_left_as_it_was_by_an_error_a_constraint_and_a_functional_call():
    module, twin = (seeded(TERMS["parametrized"][0], torch.float32) for _ in range(2))
    state = {name: 1 * value for name, value in module.state_dict().items()}
    rows = NonlinearConstraint(module, -np.inf, 0)
    with pytest.raises(RuntimeError, match="shapes cannot be multiplied"):
        nm.torch.root(module, torch.zeros(3))
    nm.torch.root(lambda z: z - 1, torch.zeros(4), constraints=rows)
    nm.torch.root(lambda z: 2 * z + torch.func.functional_call(module, state, z), torch.zeros(4))
    assert_same(module, twin)
    torch.testing.assert_close(state, dict(twin.state_dict()), rtol=0, atol=0)


@pytest.mark.skipif(not maps_checkpoints(), reason="this PyTorch has no vmap of a checkpoint")
def test_a_checkpoint_in_nested_batches_and_with_nothing_to_differentiate():
    def solution(b):
        def f(x, y):
            return checkpoint(lambda x: x.exp().sum(), x) - b @ x

        return nm.torch.saddle_point(f, torch.zeros(2), ())[0]

    b = torch.arange(1.0, 9).reshape(2, 2, 2)
    assert not solution(b[0, 0]).requires_grad
    assert_allclose(torch.vmap(lambda a: a * solution(b[0, 0]))(torch.ones(1)), b[0, :1].log())
    torch.vmap(torch.vmap(solution))(b.requires_grad_()).sum().backward()
    assert_allclose(b.grad, 1 / b.detach(), rtol=1e-6)


def envelope(x, b):
    """|x|²/2 as a maximum, whose gradient is right with the maximiser held still."""
    best = x.detach()
    return x * best - best**2 / 2 - b * x


# Each has a solution x = b, or x + x³ = b.
HIDDEN = {
    "once, in x": (lambda x, b: OnceProduct.apply(x, x / 2) - b * x, False),
    "once, in the parameter alone": (lambda x, b: x**2 / 2 - OnceProduct.apply(x, b), False),
    "NumPy": (lambda x, b: x**2 / 2 + ThroughNumpy.apply(x) - b * x, True),
    "detach": (lambda x, b: 0.9 * (x**2 / 2 - b * x) + envelope(x, b) / 10, False),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_a_second_derivative_that_autograd_misses_is_refused(name):
    term, is_cubic = HIDDEN[name]

    def solution(b):
        return nm.torch.saddle_point(lambda x, y, b: term(x, b).sum(), 0 * b, (), (b,))[0]

    b = torch.tensor(B, dtype=torch.float64, requires_grad=True)
    for x in [solution(b)] if is_cubic else [solution(b), torch.vmap(solution)(b)]:
        assert_allclose((x + is_cubic * x**3).detach(), B, atol=1e-7)
        with pytest.raises(RuntimeError, match="once_differentiable"):
            x.sum().backward()


def test_a_first_derivative_is_enough_for_a_root_and_a_detached_shift_is_harmless():
    b = torch.tensor([2.0, 4], requires_grad=True)
    z = nm.torch.root(lambda z, b: OnceProduct.apply(z, b) - 1, torch.zeros(2), (b,))
    assert_allclose(torch.autograd.grad(z.sum(), b)[0], [-1 / 4, -1 / 16])

    def f(x, y):
        return (x - (top := x.max().detach())).exp().sum() * top.exp() - b @ x

    x = nm.torch.saddle_point(f, torch.zeros(2), ())[0]
    assert_allclose(torch.autograd.grad(x.sum(), b)[0], [1 / 2, 1 / 4])


def generator():
    return torch.Generator().manual_seed(0)


def after_manual_seed(z):
    torch.manual_seed(0)
    return torch.randn_like(z)


DRAWS = {
    "in the dtype of z": lambda z: torch.rand(20, dtype=z.dtype, generator=generator()),
    "in place": lambda z: torch.empty_like(z).normal_(generator=generator()),
    "after manual_seed": after_manual_seed,
}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_seeded_draws_are_the_callers_own_or_are_refused(draw):
    def solution(start):
        return nm.torch.root(lambda z: z - draw(z), start)

    batch = torch.vmap(solution, randomness="same")
    for solve, start in (solution, torch.zeros(20)), (batch, torch.zeros(2, 20)):
        with pytest.raises(ValueError, match="Draw them outside"):
            solve(start)
        own = draw(torch.zeros(20).double())
        assert_allclose(solve(start.double()), own.expand_as(start), atol=1e-8)


def test_draws_follow_a_float32_parameter_but_may_name_their_own_dtype():
    weight = torch.ones(20)
    with pytest.raises(ValueError, match="Draw them outside"):
        nm.torch.root(lambda z: z - after_manual_seed(weight), torch.zeros(20).double())
    for dtype in torch.float32, torch.float64:
        draw = functools.partial(torch.randn, 20, dtype=dtype)
        z = nm.torch.root(lambda z, draw: z - draw(generator=generator()), 0 * weight, (draw,))
        assert_allclose(z, draw(generator=generator()), atol=1e-6)


LIMITS = {
    "Bounds": lambda h: Bounds(-np.inf, h),
    "Bounds of a number": lambda h: Bounds(0, h[0]),
    "Bounds of a list": lambda h: Bounds(0, list(h)),
    "limits of rows": lambda h: LinearConstraint(np.eye(2), -np.inf, h),
    "a matrix": lambda h: [LinearConstraint(h[None], -np.inf, 1)],
    "pairs": lambda h: [(0, h[0]), (0, h[1])],
    "a list": lambda h: NonlinearConstraint(lambda x: x, -np.inf, list(h)),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_tangent_in_a_limit_is_not_dropped(name):
    start, ones, limits = torch.zeros(2), torch.ones(2), LIMITS[name]
    with forward_ad.dual_level():
        h, c = forward_ad.make_dual(ones, ones), forward_ad.make_dual(3 * ones, ones)
        is_converted = name not in ("pairs", "a list")  # by SciPy, before the call
        noticed = (pytest.warns, RuntimeWarning) if is_converted else (pytest.raises, RuntimeError)
        for target in 3, c:
            with noticed[0](noticed[1], match=r"tangent.*NonlinearConstraint"):
                nm.torch.root(lambda z, c: z - c, start, (target,), constraints=limits(h))
        with pytest.raises(RuntimeError, match=r"tangent.*NonlinearConstraint"):
            nm.torch.root(lambda z, h: z - c, start, (h,), constraints=limits)
        z = nm.torch.root(lambda z: z - c / 10, start, constraints=lambda: limits(ones))
        assert_allclose(forward_ad.unpack_dual(z).tangent, 0.1, atol=1e-6)


def test_a_tangent_in_a_list_is_not_dropped_by_a_set():
    with forward_ad.dual_level():
        h = list(forward_ad.make_dual(torch.ones(2), torch.ones(2)))
        for make in (
            lambda: nm.Ball(1, center=h),
            lambda: nm.Ball(1, center=[h], indices=[[0, 1]]),
            lambda: nm.Simplex(h, [[0], [1]]),
        ):
            with pytest.raises(TypeError, match=r"tangents.*torch\.stack"):
                make()
        assert_allclose(nm.Ball(1, center=list(torch.ones(2))).center, 1)


def test_a_tangent_in_the_weight_of_an_entropy_that_is_fixed():
    with forward_ad.dual_level():
        tau = forward_ad.make_dual(torch.tensor(2.0), torch.tensor(1.0))
        bounds = Bounds(0, [9, 0])
        z = nm.torch.root(lambda z: tau * z.log() - 1, torch.ones(2), constraints=bounds)
        assert_allclose(forward_ad.unpack_dual(z).tangent, [-np.exp(0.5) / 4, 0], atol=1e-6)


def test_leaves_are_matched_by_key():
    start = collections.OrderedDict(b=torch.zeros(1), a=torch.zeros(1))
    z = nm.torch.root(lambda z: {"a": z["a"] - 1, "b": z["b"] - 2}, start, constraints=Bounds(0, 3))
    assert_allclose([z["a"].item(), z["b"].item()], [1, 2], atol=1e-6)


def test_forward_mode_beside_constant_limits():
    def scaled(a, constraints):
        return a * nm.torch.root(lambda z: z - 3, torch.zeros(2), constraints=constraints)

    ones = torch.ones(2)
    assert_allclose(torch.func.jvp(lambda a: scaled(a, Bounds(0, 2)), (ones,), (ones,))[1], 2)
    with forward_ad.dual_level():
        dual = forward_ad.make_dual(ones, ones)
        for limits in lambda: Bounds(0, [2.0, 2.0]), Bounds(-np.inf, [2, 2]), Bounds([0, 0], 2.0):
            assert_allclose(forward_ad.unpack_dual(scaled(dual, limits)).tangent, 2)
        with pytest.warns(RuntimeWarning, match="Forward mode") as caught:
            found = scaled(dual, LinearConstraint(np.eye(2), 0, 2))
        assert_allclose(forward_ad.unpack_dual(found).tangent, 2)
        assert caught[0].filename == __file__


def test_a_compiled_module_is_solved_without_a_warning(request):
    request.addfinalizer(torch.compiler.reset)
    torch.compiler.reset()
    module = seeded(linear, torch.float64)
    compiled = torch.compile(module, backend="eager", fullgraph=True)
    problem = nm.Problem.from_torch(lambda x, y: x @ x + compiled(x).sum(), dim_x=4, dim_y=0)
    assert_allclose(nm.solve(problem).x, -module.weight.detach().sum(0) / 2)
