"""nm.jax: solutions, their derivatives, and JAX's transformations."""

import logging
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

import newton_minmax_ext as nm
from implicit_cases import (
    COUPLING,
    PULL,
    SETS,
    WEIGHTS,
    by_numpy,
    gradient_by_differences,
    monotone_matrix,
    smooth_game,
)
from processes import output_of, python

jax = pytest.importorskip("jax")
jnp = jax.numpy
needs_kept_caches = pytest.mark.skipif(
    jax.__version_info__ < (0, 7, 2), reason="with an older JAX, each solve clears the caches"
)


@pytest.fixture
def x64():
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True):
        yield


def saddle(A, b, sets=(None, None), **options):
    found = nm.jax.saddle_point(smooth_game, jnp.zeros(4), jnp.zeros(3), (A, b), *sets, **options)
    return jnp.concatenate(found)


def cube_root(a):
    return nm.jax.root(lambda z, a: z**3 - a, jnp.ones_like(a), (a,), tol=1e-12)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize("sets", SETS.values(), ids=SETS)
def test_derivatives_with_each_kind_of_constraint(sets, matrix_free):
    from jax.test_util import check_grads

    def solution(A, b):
        return saddle(A, b, sets, tol=1e-12, matrix_free=matrix_free)

    assert_allclose(solution(COUPLING, PULL), by_numpy(COUPLING, PULL, sets), atol=1e-10)
    gradient = jax.grad(lambda b: solution(COUPLING, b) @ WEIGHTS)(PULL)
    assert_allclose(gradient, gradient_by_differences(sets), atol=1e-6)
    check_grads(solution, (COUPLING, PULL), order=1)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", ["free", "intersection"])
def test_second_derivatives(name):
    from jax.test_util import check_grads

    check_grads(lambda b: saddle(COUPLING, b, SETS[name], tol=1e-12), (PULL,), 2, modes=["rev"])


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
@pytest.mark.parametrize("matrix_free", [False, True])
def test_a_linear_equation_has_the_inverse_for_its_jacobian(wrap, matrix_free):
    M = monotone_matrix(6)

    def solution(b):
        return nm.jax.root(lambda z, b: M @ z - b, jnp.zeros(6), (b,), matrix_free=matrix_free)

    for mode in (jax.jacfwd, jax.jacrev):
        assert_allclose(wrap(mode(solution))(jnp.ones(6)), np.linalg.inv(M), atol=1e-9)


@pytest.mark.usefixtures("x64")
def test_transformations_compose():
    a = jnp.array([[1.0, 8, 27], [-8, 64, 0.001]])
    twice_mapped = jax.vmap(jax.vmap(jax.value_and_grad(cube_root)))
    for function in (twice_mapped, jax.jit(twice_mapped)):
        assert_allclose(function(a), [np.cbrt(a), 1 / (3 * np.cbrt(a) ** 2)], rtol=1e-8)
    assert_allclose(jax.jit(lambda a: jax.jvp(cube_root, (a,), (1.0,)))(8.0), [2, 1 / 12])
    last = jax.lax.scan(lambda a, _: (cube_root(a), None), 512.0, None, length=2)[0]
    assert_allclose(last, 2)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_a_value_that_is_closed_over_gets_its_gradient(wrap):
    def solution(a, b):
        return nm.jax.root(lambda z, b: a * z - b, 0.0, (b,))

    assert_allclose(wrap(jax.grad(solution, (0, 1)))(2.0, 3.0), [-0.75, 0.5], rtol=1e-6)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_pytrees_keep_their_structure_and_dtypes(wrap):
    def f(x, y, p):
        return ((x["w"] - p["w"]) ** 2).sum() + (x["b"] - 1000.1) ** 2 - (y[0] - p["c"]) ** 2

    x0 = {"w": jnp.zeros((2, 3)), "b": jnp.zeros((), jnp.float16)}
    p = {"w": jnp.arange(6.0).reshape(2, 3), "c": 0.25}
    x, y = wrap(lambda p: nm.jax.saddle_point(f, x0, (0.0,), (p,)))(p)
    assert (x["w"].dtype, x["b"].dtype, type(y)) == (np.float32, np.float16, tuple)
    assert_allclose(x["w"], p["w"], atol=1e-8)
    assert (x["b"], y[0]) == (np.float16(1000.1), 0.25)
    assert not jax.config.jax_enable_x64


def test_a_failed_solve_raises():
    def solution(c):
        return nm.jax.root(lambda z, c: jnp.arctan(z) + c, 0.0, (c,), max_iter=50)

    for function in (solution, jax.jit(solution), jax.jit(jax.grad(solution))):
        with pytest.raises(RuntimeError, match="The solve failed"):
            function(2.0).block_until_ready()
    with pytest.raises(RuntimeError, match="The solve failed"):
        jax.jit(jax.vmap(solution))(jnp.array([0.5, 2.0])).block_until_ready()
    assert_allclose(jax.jit(solution)(0.5), -np.tan(0.5), rtol=1e-6)


def test_a_solution_that_jumps_has_no_derivative():
    def solution(b):
        return nm.jax.root(lambda z, b: jnp.array([z[0], 0 * z[1]]) - b, jnp.zeros(2), (b,))

    with pytest.raises(RuntimeError, match="derivative could not be found"):
        jax.jacrev(solution)(jnp.array([1.0, 0.0]))


@needs_kept_caches
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_new_args_compile_nothing(wrap, caplog):
    gradient = wrap(jax.grad(lambda b: saddle(COUPLING, b).sum()))
    first, other = jnp.asarray(PULL), jnp.asarray(2 * PULL)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        jax.jit(lambda b: 7 * b)(first)
        assert "ompil" in caplog.text
        before = gradient(first)
        caplog.clear()
        after = gradient(other)
        assert "ompil" not in caplog.text
    assert not np.allclose(before, after)


def test_bad_input():
    with pytest.raises(ValueError, match="F must return the shapes of z0"):
        nm.jax.root(lambda z: z[:1], jnp.zeros(2))
    with pytest.raises(ValueError, match="f must return one scalar"):
        nm.jax.saddle_point(lambda x, y: x * y, jnp.zeros(2), jnp.zeros(2))
    with pytest.raises(TypeError, match="z0 must be real"):
        nm.jax.root(lambda z: z, 1j)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cannot pin the process")
def test_several_large_solves_in_flight_on_one_core():
    code = """
import os
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jax
from concurrent.futures import ThreadPoolExecutor
from implicit_cases import monotone_matrix
jax.config.update("jax_enable_x64", True)
M, b = monotone_matrix(600), np.random.default_rng(0).standard_normal((4, 600))
def total(b):
    z = nm.jax.root(lambda z, b: M @ z + jax.numpy.sinh(z) - b, 0 * b, (b,))
    return z.sum(), z
step = jax.jit(jax.grad(total, has_aux=True))
found = [step(row) for row in b]
threads = 4 if jax.__version_info__ >= (0, 7, 2) else 1  # the limit in docs/frameworks.md
with ThreadPoolExecutor(threads) as pool:
    found += pool.map(step, b)
found += zip(*jax.jit(jax.vmap(step))(b))
errors = [
    [M @ z + np.sinh(z) - row, gradient @ (M + np.diag(np.cosh(z))) - 1]
    for (gradient, z), row in zip(found, np.tile(b, (3, 1)), strict=True)
]
print(np.abs(errors).max())
"""
    assert float(output_of(code, timeout=100)) < 1e-8


@needs_kept_caches
def test_the_first_solve_makes_no_function_compile_again():
    code = """
import jax
traces = []
double = jax.jit(lambda x: traces.append(x) or 2 * x)
double(1.0)
nm.jax.root(lambda z: z - 1, 0.0)
double(1.0)
print(len(traces))
"""
    assert output_of(code).strip() == "1"


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_a_large_batch_in_float32(wrap):
    z = np.random.default_rng(0).uniform(-2, 2, (400, 20))
    total = jax.grad(lambda b: nm.jax.root(lambda z: z**3 + z - b, 0 * b).sum())
    assert_allclose(wrap(jax.vmap(total))(z**3 + z), 1 / (3 * z**2 + 1), rtol=1e-5)


def test_two_devices():
    flags = "--xla_force_host_platform_device_count=2"
    run = python("implicit/two_devices.py", XLA_FLAGS=flags, JAX_PLATFORMS="cpu", timeout=200)
    assert run.returncode == 0, run.stderr
