"""from_jax solves the function as it is now, in float64, and leaves JAX as it found it."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import newton_minmax_ext as nm
from implicit_cases import Shift

jax = pytest.importorskip("jax")
jnp = jax.numpy

WRAPPERS = {
    "plain": lambda f: f,
    "jit": jax.jit,
    "nested jit": lambda f: (lambda inner: lambda x, y: 2 * inner(x, y))(jax.jit(f)),
    "checkpoint": jax.checkpoint,
}
every_wrapper = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)


def state(f, **options):
    return nm.Problem.from_jax(f, dim_x=2, dim_y=1, **options)


@every_wrapper
@pytest.mark.parametrize("matrix_free", [False, True])
def test_data_changed_between_solves(wrap, matrix_free):
    data = {"b": np.array([1.0, 2.0]), "c": 0.5}

    def f(x, y):
        return ((x - data["b"]) ** 2).sum() - x @ (2 * data["b"]) - ((y - data["c"]) ** 2).sum()

    problem = state(wrap(f), matrix_free=matrix_free)
    assert_allclose(nm.solve(problem).z, [2, 4, 0.5])
    data["b"][:] = 3, 4
    assert_allclose(nm.solve(problem).z, [6, 8, 0.5])
    data.update(b=np.array([5.0, 6.0]), c=0.5 + 1e-7)
    assert_allclose(problem.operator([10, 12, 0.5 + 1e-7]), 0, atol=1e-12)
    wrapped = nm.Problem(lambda z: problem.operator(z), dim_x=3)
    assert_allclose(nm.solve(wrapped, tol=1e-11).z, [10, 12, 0.5 + 1e-7], rtol=1e-10)


def test_data_changed_by_the_callback():
    data = {"b": 1.0}
    problem = state(lambda x, y: jnp.cosh(x - data["b"]).sum() - y @ y)
    with pytest.raises(ValueError, match="f changed during the solve"):
        nm.solve(problem, callback=lambda _: data.update(b=2.0))


@every_wrapper
@pytest.mark.parametrize("is_called_first", [False, True])
def test_the_users_float32_and_our_float64_do_not_mix(wrap, is_called_first):
    b = np.array([1000.1, 2000.2])
    f = wrap(lambda x, y: x @ x - 2 * x @ b + ((x - b) ** 2).sum() - y @ y + jnp.sin(b).sum())
    x, y = jnp.ones(2), jnp.ones(1)
    if is_called_first:
        f(x, y)
    problem = state(f)
    assert_allclose(nm.solve(problem).x, b, rtol=1e-12)
    for value in (f(x, y), jax.grad(f)(x, y), jnp.sin(b), jax.jit(lambda: b * x)()):
        assert value.dtype == np.float32
    assert_allclose(nm.solve(problem).x, b, rtol=1e-12)


def test_new_data_compiles_nothing(caplog):
    b = np.array([1.0, 2.0])
    problem = state(lambda x, y: jnp.cosh(x - b).sum() - y @ y)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        nm.solve(problem)
        assert "Compiling" in caplog.text
        caplog.clear()
        b += 1
        assert_allclose(nm.solve(problem).x, [2, 3])
    if hasattr(jax, "make_user_context"):
        assert "Compiling" not in caplog.text


@pytest.mark.parametrize("matrix_free", [False, True])
def test_a_custom_vjp_whose_forward_rule_calls_itself(matrix_free):
    @jax.custom_vjp
    def exp(x):
        return jnp.exp(x)

    exp.defvjp(lambda x: (exp(x), exp(x)), lambda value, g: (value * g,))
    problem = state(lambda x, y: (exp(x) - 2 * x).sum() - y @ y, matrix_free=matrix_free)
    assert_allclose(nm.solve(problem).x, np.log(2))


def test_a_stopped_gradient_is_named():
    problem = state(lambda x, y: x @ x - ((jax.lax.stop_gradient(y) + 2) ** 2).sum())
    with pytest.raises(ValueError, match=r"from y to f is cut.*stop_gradient"):
        nm.solve(problem)
    harmless = state(lambda x, y: jax.nn.logsumexp(1e6 * x) / 1e6 + x @ x - y @ y)
    assert_allclose(nm.solve(harmless).x, -0.25)


@every_wrapper
def test_a_cast_to_float32_is_named(wrap):
    problem = state(wrap(lambda x, y: ((x.astype("float32") - 1000.5) ** 2).sum() - y @ y))
    with pytest.raises(ValueError, match="less than float64"):
        nm.solve(problem)
    assert nm.solve(problem, tol=1e-2).success
    b = jnp.array([0.5, 2.0])
    assert nm.solve(state(wrap(lambda x, y: ((x - jnp.sin(b)) ** 2).sum() - y @ y))).success


@pytest.mark.parametrize(
    "cut",
    [
        lambda v: jax.lax.stop_gradient(v).astype("float32"),
        lambda v: jax.lax.stop_gradient(v).astype("bfloat16"),
        lambda v: jax.lax.stop_gradient(v) + 1e12,
        lambda v: jnp.round(v, 3),
    ],
)
def test_a_lost_gradient_is_named_in_any_precision(cut):
    with pytest.raises(ValueError, match="from x to f is cut"):
        nm.solve(state(lambda x, y: cut(((x - 1) ** 2).sum()) - y @ y))


KEY = jax.random.key(3)
DRAWS = {
    "normal": lambda: jax.random.normal(KEY, (2,)),
    "integers from an old key": lambda: jax.random.randint(jax.random.PRNGKey(-1), (2,), 0, 99),
    "in a loop": jax.jit(lambda: jax.lax.map(jax.random.uniform, jax.random.split(KEY))),
}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_random_numbers_are_those_that_the_user_draws(draw):
    result = nm.solve(state(lambda x, y: jnp.cosh((x - draw()) / 9).sum() - y @ y), tol=1e-13)
    assert result.success
    assert_allclose(result.x, draw(), rtol=1e-9)


def test_a_new_callback_with_the_same_repr_is_seen():
    def f(x, y, shift):
        return ((x - jax.pure_callback(shift, np.float32(0))) ** 2).sum() - y @ y

    problem = state(f)
    for by in (1, 2):
        assert_allclose(nm.solve(problem, args=(Shift(by),)).x, by)


def test_a_function_that_needs_float32_is_solved_in_float64():
    weights, b = jnp.array([0.5, -1.25]), np.array([3.0, -1000.0])

    def f(x, y):
        def add(total, term):  # the carry is float32, and so must each term be
            return total + jax.nn.softplus(term), None

        return jax.lax.scan(add, jnp.float32(0), weights * x)[0] + x @ (x / 2 - b) - y @ y

    w = np.asarray(weights, float)
    for matrix_free in (False, True):
        x = nm.solve(state(f, matrix_free=matrix_free), tol=1e-11).x
        assert_allclose(w * expit(w * x) + x, b, atol=1e-11, rtol=0)
    with pytest.raises(ValueError, match="less than float64"):
        nm.solve(state(lambda x, y: ((x.astype("float16") - 1) ** 2).sum() + 0 * f(x, y) - y @ y))


def test_a_solve_with_jit_disabled():
    with jax.disable_jit():
        assert_allclose(nm.solve(state(lambda x, y: jnp.cosh(x - 2).sum() - y @ y)).x, 2)
        assert jax.config.jax_disable_jit
