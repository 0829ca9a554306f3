"""nm.jax solves the function that the user would call, and no other."""

from collections import OrderedDict, namedtuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds

import newton_minmax_ext as nm
from implicit_cases import Shift

jax = pytest.importorskip("jax")
jnp = jax.numpy
enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64


def test_random_numbers_are_those_that_the_user_draws():
    def total(scale, key):
        z = nm.jax.root(lambda z: z - scale * jax.random.normal(key, (3,)), jnp.zeros(3))
        return z.sum(), z

    keys = jax.random.split(jax.random.key(0))
    slopes, z = jax.jit(jax.vmap(jax.grad(total, has_aux=True), (None, 0)))(2.0, keys)
    draws = np.array([jax.random.normal(key, (3,)) for key in keys])
    assert_allclose(z, 2 * draws, rtol=1e-6)
    assert_allclose(slopes, draws.sum(1), rtol=1e-5)


def test_random_numbers_of_an_inner_solve():
    def draw():
        return jax.random.normal(jax.random.PRNGKey(0), (2,))

    def F(z):
        return z + nm.jax.root(lambda u: u - z - draw(), jnp.zeros(2))

    assert_allclose(nm.jax.root(F, jnp.zeros(2), tol=1e-5), -draw() / 2, atol=1e-5)


Pair = namedtuple("Pair", "w b")


@pytest.mark.parametrize(
    ("start", "value"),
    [(OrderedDict, dict), (dict, OrderedDict), (Pair, dict), (Pair, lambda w, b: (w, b))],
)
def test_the_leaves_of_F_are_matched_by_key(start, value):
    def F(z):
        w, b = z[0] if start is Pair else (z[0]["w"], z[0]["b"])
        return [value(w=w - 1, b=b + 2)]

    z = nm.jax.root(F, [start(w=0.5, b=0.5)], constraints=Bounds(0, np.inf))[0]
    assert type(z) is start
    assert_allclose(z if start is Pair else (z["w"], z["b"]), (1, 0), atol=1e-7)


def test_other_keys_are_refused():
    with pytest.raises(TypeError, match=r"keys of z0, \['b', 'w'\], got \['a', 'b'\]"):
        nm.jax.root(lambda z: {"a": z["w"], "b": z["b"]}, {"w": 0.0, "b": 0.0})


@pytest.mark.parametrize("wrap", [lambda f: f, jax.checkpoint], ids=["plain", "nested"])
def test_callbacks_with_the_same_repr(wrap):
    def solution(shift):
        return nm.jax.root(wrap(lambda z: z - jax.pure_callback(shift, np.float32(0))), 0.0)

    assert_allclose([solution(Shift(1)), solution(Shift(2))], [1, 2])


@pytest.mark.parametrize("kind", ["jvp", "vjp"])
def test_functions_that_differ_only_in_the_custom_derivative_of_a_parameter(kind):
    def gradient(slope):
        if kind == "jvp":
            rounded = jax.custom_jvp(lambda a: jnp.round(a))
            rounded.defjvp(lambda a, t: (jnp.round(a[0]), slope * t[0]))
        else:
            rounded = jax.custom_vjp(lambda a: jnp.round(a))
            rounded.defvjp(lambda a: (jnp.round(a), None), lambda _, g: (slope * g,))
        return jax.grad(lambda a: nm.jax.root(lambda z: z - rounded(a), 0.0))(1.2)

    assert_allclose([gradient(1.0), gradient(3.0)], [1, 3])


def convolved(kernel, z):
    return jax.nn.gelu(jax.lax.conv(z[None, None], kernel[None, None], (1,), "SAME")[0, 0])


def recurrent(weights, z):
    def step(state, entry):
        state = jax.lax.cond(entry > 0, jnp.tanh, jnp.sin, weights[0] * state + weights[1] * entry)
        return state, state

    return jax.lax.scan(step, jnp.zeros((), jnp.float32), z)[1]


def gathered(weights, z):
    matrix = jnp.eye(4, dtype=jnp.float32).at[np.arange(3), np.arange(1, 4)].add(weights * z[:3])
    return jnp.linalg.solve(matrix, jax.nn.relu(convolved(weights, z)))


@pytest.mark.parametrize(
    ("layer", "wrap", "x64"),
    [
        (convolved, lambda f: f, False),
        (convolved, jax.jit, True),
        (recurrent, jax.jit, False),
        (gathered, jax.jit, False),
    ],
)
def test_layers_that_need_float32(layer, wrap, x64):
    """A tolerance of 1e-12 can be met only in float64."""
    z = jnp.array([0.5, -1.0, 2.0, 0.25])
    weights = jnp.array([0.3, 0.2, -0.1])
    in_weights, in_z = jax.jit(jax.jacfwd(layer, (0, 1)))(weights, z)
    b = z + jax.jit(layer)(weights, z)

    def total(weights):
        found = nm.jax.root(lambda z: z + layer(weights, z) - b, 0 * z, tol=1e-12)
        return found.sum(), found

    with enable_x64(x64):
        gradient, found = wrap(jax.grad(total, has_aux=True))(weights)
    assert_allclose(found, z, atol=1e-6)
    assert_allclose(gradient, -np.linalg.solve(np.eye(4) + in_z, in_weights).sum(0), atol=1e-5)


def test_a_float_in_args_whose_value_is_needed():
    def F(z, layer):  # as a dropout layer tests its rate
        return z - (layer["b"] if layer["rate"] == 0 else 0)

    def solution(b, rate):
        return nm.jax.root(F, 0.0, ({"b": b, "rate": rate},))

    assert_allclose([jax.value_and_grad(solution)(2.0, r) for r in (0.0, 0.5)], [[2, 1], [0, 0]])


@pytest.mark.parametrize("in_args", [False, True])
def test_a_numpy_array_that_is_mapped_over_inside_jit(in_args):
    z = np.array([[[1.0, 2.0]], [[-3.0, 0.5]]])

    def layer(b):
        if in_args:
            return nm.jax.root(lambda z, b: z**3 + z - b, jnp.zeros(2), (b,))
        return nm.jax.root(lambda z: z**3 + z - b, jnp.zeros(2))

    assert_allclose(jax.jit(lambda: jax.vmap(jax.vmap(layer))(z**3 + z))(), z, rtol=1e-6)


@pytest.mark.parametrize(("sign", "wrap"), [(1, lambda f: f), (-1, jax.jit)])
def test_a_square_root_that_is_held_at_zero(sign, wrap):
    def total(a):
        def F(z):
            return sign * (jnp.sqrt(sign * a * z) + jnp.array([-2.0, 1.0]))

        bounds = Bounds(*sorted([0, sign * np.inf]))
        return nm.jax.root(F, sign * jnp.ones(2), constraints=bounds).sum()

    assert_allclose(wrap(jax.grad(total))(jnp.array([2.0, 3.0])), [-sign, 0], atol=1e-6)


def test_with_jit_disabled():
    def layer(b):
        return nm.jax.root(lambda z: z**3 + z - b, 0.0)

    with jax.disable_jit():
        found = jax.jit(jax.vmap(jax.value_and_grad(layer)))(jnp.array([2.0, 10.0]))
    assert_allclose(found, [[1, 2], [1 / 4, 1 / 13]], rtol=1e-6)
