"""Checks that need two devices. test_jax.py runs them all in one process."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

import newton_minmax_ext as nm

FIRST, SECOND = jax.devices()
MESH = Mesh(np.array([FIRST, SECOND]), "i")
Z = np.array([[1.0, 2.0], [-3.0, 0.5]], np.float32)
B, SLOPES = Z**3 + Z, 1 / (3 * Z**2 + 1)


def layer(b, z0=np.zeros(2)):  # noqa: B008
    return nm.jax.root(lambda z, b: z**3 + z - b, z0, (b,))


def with_slopes(function):
    def total(*arguments):
        return jnp.nansum(z := function(*arguments)), z

    return jax.grad(total, has_aux=True)


def check_the_second_device():
    problem = nm.Problem.from_jax(lambda x, y, b: ((x - b) ** 2).sum() - y @ y, dim_x=2, dim_y=1)
    for device in (FIRST, SECOND):
        slopes, z = with_slopes(layer)(*jax.device_put((B[0], 0 * B[0]), device))
        assert_allclose([slopes, z], [SLOPES[0], Z[0]], rtol=1e-6)
        assert z.devices() == {device}
        assert_allclose(nm.solve(problem, args=(jax.device_put(B[0], device),)).x, B[0])


def check_a_sharded_batch():
    b = jax.device_put(B, NamedSharding(MESH, P("i")))
    function = with_slopes(jax.vmap(layer))
    assert_allclose(jax.jit(function)(b), [SLOPES, Z], rtol=1e-6)
    if jax.__version_info__ >= (0, 10):  # 0.7.2 cannot take an empty slice of such an array
        with jax.set_mesh(jax.make_mesh((2,), ("i",), (jax.sharding.AxisType.Explicit,))):
            for wrapped in (function, jax.jit(with_slopes(jax.vmap(layer)))):
                assert_allclose(wrapped(jax.device_put(B, P("i"))), [SLOPES, Z], rtol=1e-6)
    failing = jax.vmap(lambda b: nm.jax.root(lambda z: jnp.tanh(z) - b, 0 * b, max_iter=20))
    with pytest.raises(Exception, match="The solve failed"):
        jax.jit(failing)(b).block_until_ready()


def check_shard_map():
    def mapped(function, in_specs=P("i"), out_specs=P("i")):  # noqa: B008
        return jax.jit(jax.shard_map(function, mesh=MESH, in_specs=in_specs, out_specs=out_specs))

    def saddle(b):
        def f(x, y):
            return (x**4 / 4 + x**2 / 2 - b * x).sum() - y**2

        return sum(nm.jax.saddle_point(f, jnp.zeros(2), 0.0))  # y is 0

    for function in (layer, saddle):
        found = with_slopes(mapped(function))(B.ravel())
        assert_allclose(found, [SLOPES.ravel(), Z.ravel()], rtol=1e-6)
        with pytest.raises(ValueError, match="require replication"):
            mapped(function, out_specs=P())(B.ravel())
    assert_allclose(mapped(layer, P(), P())(B[0]), Z[0], rtol=1e-6)

    def angle(a, b):  # the second device fails, and adds nothing to the gradient of the shared a
        return nm.jax.root(lambda z: jnp.arctan(a * z) - b, jnp.ones(1), max_iter=20, throw=False)

    slope, z = with_slopes(mapped(angle, (P(), P("i"))))(2.0, jnp.array([0.5, 2.0]))
    assert_allclose([slope, *z], [-np.tan(0.5) / 4, np.tan(0.5) / 2, np.nan], rtol=1e-6)

    def mean(b):
        return nm.jax.root(lambda z: jax.lax.pmean(z - b, "i"), jnp.zeros(2))

    assert_allclose(mapped(mean, out_specs=P())(B.ravel()), B.mean(0), rtol=1e-6)
    with pytest.raises(ValueError, match="must not communicate"):
        mapped(lambda b: nm.jax.root(lambda z: z + jax.lax.psum(z, "i") - b, 0 * b))(B.ravel())


if __name__ == "__main__":
    check_the_second_device()
    check_a_sharded_batch()
    if hasattr(jax, "shard_map"):  # the experimental one has no rule for a solve, and says so
        check_shard_map()
