import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import newton_minmax_ext as nm
from application_problems import small_data


def diagonal(entries):
    return entries[:, :, None] * np.eye(entries.shape[1])


def arctan(z, c):
    return np.arctan(z) - c


def arctan_slope(z, c):
    return diagonal(1 / (1 + z * z))


@pytest.mark.parametrize("d", [1, 2, 10, 50, 70])
def test_every_member_is_solved(d):
    M, b = small_data(d, 1001 if d <= 50 else 5)

    def F(z, b, power):
        return z @ M.T + np.sinh(z) ** power - b

    batch = nm.solve_batch(F, lambda z, *_: M + diagonal(np.cosh(z)), 0 * b, (b, 1))
    residuals = np.linalg.norm(F(batch.z, b, 1), axis=1)
    assert batch.success.all()
    assert residuals.max() <= 1e-8
    assert_allclose(batch.residual_norm, residuals, atol=1e-14)


def test_hard_and_failing_members_neither_slow_nor_spoil_the_rest():
    c, start = np.array([[0.5], [0.1], [2.0], [np.nan], [0.0]]), [[0], [1e3], [0], [0], [0]]
    seen = []

    def F(z, c):
        assert np.isfinite(z).all()
        seen.extend(c[:, 0])
        return arctan(z, c)

    batch = nm.solve_batch(F, arctan_slope, start, (c,))
    assert batch.success.tolist() == [True, True, False, False, True]
    assert batch.status[3] is nm.Status.NON_FINITE
    assert batch.status[0] is nm.Status.SOLVED
    assert_allclose(batch.z[:2], np.tan(c[:2]), atol=1e-7)
    assert seen.count(0.0) == 1
    assert seen.count(0.5) == batch.nit[0] + 1 <= 5
    assert_array_equal(nm.solve_batch(F, arctan_slope, start[:1], (c[:1],)).z, batch.z[:1])


def test_a_singular_jacobian_at_the_start():
    batch = nm.solve_batch(lambda z: z**3 - 8, lambda z: diagonal(3 * z * z), [[0.0], [1e5]])
    assert_allclose(batch.z, 2, atol=1e-8)


def test_a_tiny_residual_is_not_taken_for_zero():
    batch = nm.solve_batch(
        lambda z: 1e-200 * (z - 1), lambda z: diagonal(0 * z + 1e-200), [[0.0]], tol=1e-210
    )
    assert_allclose(batch.z, 1)


def test_functions_may_overwrite_and_reuse_their_buffers():
    c, buffer = np.linspace(-1.4, 1.4, 14).reshape(7, 2), np.empty((7, 2))

    def F(z, c):
        buffer[: len(z)], z[:] = arctan(z, c), np.nan
        return buffer[: len(z)]

    start = np.full((7, 2), 3.0)
    expected = nm.solve_batch(arctan, arctan_slope, start, (c,))
    assert_array_equal(nm.solve_batch(F, arctan_slope, start, (c,)).z, expected.z)
    assert (start == 3).all()


def test_the_iteration_limit_and_an_empty_batch():
    batch = nm.solve_batch(arctan, arctan_slope, [[0.0]], (1.0,), max_iter=2)
    assert (batch.status[0], batch.nit[0]) == (nm.Status.ITERATION_LIMIT, 2)
    assert batch.residual_norm[0] == abs(arctan(batch.z[0, 0], 1))
    assert nm.solve_batch(arctan, arctan_slope, np.zeros((0, 3)), (1.0,)).success.shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z0": np.zeros(3)}, r"z0 must have shape \(members, unknowns\)"),
        ({"z0": np.full((3, 2), np.nan)}, "z0 must be finite"),
        ({"args": (np.ones(2),)}, r"args\[0\] must have a row for each of the 3"),
        ({"J": lambda z, c: np.eye(2)}, r"J's output must have shape \(3, 2, 2\)"),
        ({"F": lambda z, c: z[0]}, r"F's output must have shape \(3, 2\)"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"F": arctan, "J": arctan_slope, "z0": np.zeros((3, 2)), "args": (1.0,)}
    with pytest.raises(ValueError, match=message):
        nm.solve_batch(**good | change)
