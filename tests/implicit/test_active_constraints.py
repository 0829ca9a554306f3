"""A constraint is active by the multiplier that the solution needs, never by being near."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.special import log_softmax, softmax

import newton_minmax_ext as nm

# PyTorch's own code gives this in forward mode.
pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script")
in_torch = pytest.mark.parametrize("lib", ["torch"], indirect=True)
POSITIVE = Bounds(0, np.inf)


def jacobians(lib, function, points):
    """In reverse mode for each point alone, and in forward mode for all under vmap."""
    alone = [lib.run(lib.jacrev(function), point) for point in points]
    return np.array([alone, lib.run(lib.vmap(lib.jacfwd(function)), points)])


def nearest(lib, constraints, force=1.0, unit=1.0):
    return lambda c: lib.root(lambda z: force * (z - c), 0 * c, constraints=constraints) / unit


def of_direction(c):
    """The Jacobian of c⁺/‖c⁺‖."""
    positive = np.maximum(c, 0)
    size = np.linalg.norm(positive)
    return (np.diag(c > 0) - np.outer(positive, positive) / size**2) / size


def check_small_ball(lib, radius, force):
    c = np.array([[1.0, 3, -1], [2, 0.01, 5]]) * max(radius, 1)
    found = jacobians(lib, nearest(lib, [nm.Ball(radius), POSITIVE], force, radius), c)
    assert_allclose(
        found * max(radius, 1), [[of_direction(p) * max(radius, 1) for p in c]] * 2, atol=1e-3
    )


def check_log_softmax(lib, constraints, c, total=1.0):
    def logarithms(c):
        p = lib.root(lambda p: lib.xp.log(p) - c, 0 * c + 1, constraints=constraints)
        return (lib.xp.log(p),) * 2

    c = np.array(c, float)
    alone = [lib.run(lib.jacrev(logarithms, has_aux=True), point) for point in c]
    together = lib.run(lib.vmap(lib.jacfwd(logarithms, has_aux=True)), c)
    for slopes, values in (zip(*alone, strict=True), together):
        assert_allclose(values, np.log(total) + log_softmax(c, axis=1), atol=1e-7, rtol=0)
        assert_allclose(slopes, np.eye(c.shape[1]) - softmax(c, axis=1)[:, None], atol=1e-6)


@pytest.mark.parametrize("lib", ["jit"], indirect=True)
def test_near_and_redundant_bounds_in_jax(lib):
    check_small_ball(lib, 1e-3, 1e3)
    check_log_softmax(lib, [nm.Simplex(), Bounds(0, 1)], [[0, 25]])


@in_torch
@pytest.mark.parametrize(("radius", "force"), [(1e-3, 1e3), (1e-4, 1e7), (1e-4, 1), (1e5, 1e-4)])
def test_bounds_on_a_ball_of_any_size(lib, radius, force):
    check_small_ball(lib, radius, force)


@in_torch
@pytest.mark.parametrize("side", [1, -1])
def test_a_free_unknown_within_the_tolerance_of_its_bound(lib, side):
    solution = nearest(lib, Bounds(*sorted([0, side * np.inf])), force=1e9)
    c = side * np.array([[1e-9, -1e-9, 1], [3e-9, 2, -1]])
    assert_allclose(
        jacobians(lib, solution, c), [[np.diag(side * p > 0) for p in c]] * 2, atol=1e-9
    )


@in_torch
@pytest.mark.parametrize(
    "constraints",
    [
        [nm.Ball(1.0), Bounds(-1, 1)],
        [nm.Ball(1.0), LinearConstraint([[1, 1e-300], [0, 1], [1, -1]], -np.inf, [1, 1, 9])],
        [nm.Ball(1.0), nm.Ball(1.0), Bounds(-1, 1)],
        [NonlinearConstraint(lambda z: z @ z, -np.inf, 1), Bounds(-1, 1)],
    ],
    ids=["bounds", "rows", "repeated", "nonlinear"],
)
def test_a_limit_that_only_touches_a_ball(lib, constraints):
    found = jacobians(lib, nearest(lib, constraints), [[3, 0], [0, 2]])
    assert_allclose(found, [[np.diag([0, 1 / 3]), np.diag([1 / 2, 0])]] * 2, atol=1e-4)


REDUNDANT = {
    "bounds": [nm.Simplex(), Bounds(0, 1)],
    "a ball": [nm.Simplex(), nm.Ball(1.0)],
    "a row": [nm.Simplex(), LinearConstraint([0, 1, 1], -np.inf, 1)],
    "repeated rows": [Bounds(0, 1), LinearConstraint([[1, 1, 1], [2, 2, 2]], [1, 2], [1, 2])],
}


@in_torch
@pytest.mark.parametrize("name", REDUNDANT)
def test_logarithms_beside_constraints_that_a_simplex_implies(lib, name):
    check_log_softmax(lib, REDUNDANT[name], [[0, 25, 1], [0, 3, 60], [0, 400, 399]])


@in_torch
@pytest.mark.parametrize("total", [1e-6, 1e4])
def test_logarithms_for_any_total(lib, total):
    check_log_softmax(lib, [nm.Simplex(total), Bounds(0, total)], [[0, 25], [70, 0]], total)


@in_torch
@pytest.mark.parametrize("gap", [1e-3, 1e-9])
def test_a_cap_that_is_needed_holds_a_small_probability_up(lib, gap):
    def logarithm(c):
        sets = [nm.Simplex(), Bounds(0, 1 - gap)]
        return lib.xp.log(lib.root(lambda p: lib.xp.log(p) - c, 0 * c, constraints=sets)[0])

    c = [[0, 25], [0, 90]]
    assert_allclose(lib.run(lib.vmap(logarithm), c), np.log(gap), atol=1e-5)
    assert_allclose(jacobians(lib, logarithm, c), 0, atol=1e-6)
