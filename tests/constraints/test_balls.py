"""Balls as second-order cones, against closed forms and optimality conditions recomputed here."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import newton_minmax_ext as nm
from newton_minmax_ext.methods import _oracle
from newton_minmax_ext.methods._members import Options
from subproblems import FAMILIES


def residual(problem, items, result):
    """The errors in stationarity, feasibility and complementarity, over balls and rows."""
    z = result.z
    force, errors = problem.operator(z).copy(), []
    for item, multiplier in zip(items, result.multipliers_x, strict=True):
        if isinstance(item, nm.Ball):
            chosen = np.arange(z.size) if item.indices is None else item.indices
            offset = z[chosen] - item.center
            force[chosen] += multiplier * offset / item.radius
            errors.append(np.minimum(multiplier, item.radius - norm(offset)))
        else:
            force += multiplier @ item.A
            errors.append(np.clip(item.A @ z + multiplier, item.lb, item.ub) - item.A @ z)
    return norm(np.concatenate([force, *errors]))


def affine(J, q, items):
    return nm.Problem(lambda z: J @ z + q, J, dim_x=q.size, constraints_x=items)


def overlapping(d, rng):
    """Three balls and some rows, which all hold one point."""
    inside, A = rng.standard_normal(d), rng.standard_normal((d // 3, d))
    items = [LinearConstraint(A, ub=A @ inside + 0.1)]
    for size in (d, d // 2, 2):
        part, offset = rng.permutation(d)[:size], rng.standard_normal(size)
        items.append(nm.Ball(1.1 * norm(offset), inside[part] + offset, part))
    return items


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("d", [4, 20, 70])
def test_overlapping_balls_and_rows(family, d):
    rng = np.random.default_rng(d)
    items = overlapping(d, rng)
    problem = affine(J := family(d, rng), 5 * rng.standard_normal(d), items)
    result = nm.solve(problem)
    assert result.success
    terms = 100 + norm(J) * norm(result.z)
    assert result.residual_norm == pytest.approx(
        residual(problem, items, result), abs=1e-14 * terms
    )
    assert result.nfev <= 3  # the lifted operator is affine, so the steps need no value of F
    assert nm.solve(problem, result).nit == 0


@pytest.mark.parametrize("seed", range(8))
def test_the_proximal_steps_alone_keep_to_the_cones(seed, monkeypatch):
    def options(*fields, **named):
        return Options(*fields, **named)._replace(takes_newton_steps=False)

    monkeypatch.setattr(_oracle, "Options", options)
    rng = np.random.default_rng(seed)
    G, q, items = rng.standard_normal((6, 6)), 5 * rng.standard_normal(6), overlapping(6, rng)
    problem = nm.Problem(lambda z: np.tanh(z) + (G - G.T) @ z + q, dim_x=6, constraints_x=items)
    result = nm.solve(problem, 10 * q)
    assert not {"newton", "interior"} & {record.kind for record in result.history}
    assert residual(problem, items, result) <= 1.01e-8


@pytest.mark.parametrize("radius", [1e-9, 1e-4, 1, 1e4, 1e30, 1e200])
def test_the_nearest_point_of_a_ball_and_a_half_space(radius):
    q = np.array([3.0, -4, 12])
    items = [nm.Ball(radius), LinearConstraint([[1, 1, 1]], ub=0)]
    result = nm.solve(affine(np.eye(3), -q, items), tol=1e-13)
    on_plane = q - q.mean()
    assert result.success
    assert_allclose(result.z, on_plane * min(1, radius / norm(on_plane)), rtol=1e-6)
    assert_allclose(result.multipliers_x[0], max(norm(on_plane) - radius, 0), atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("depth", [0, 1e-10, 1e-5])
def test_a_ball_that_barely_reaches_the_rest_of_the_set(seed, depth):
    """With a depth of 0 there is one point and no multiplier, but the residual can be small."""
    rng = np.random.default_rng(seed)
    normal = rng.standard_normal(5)
    normal /= norm(normal)
    rest = LinearConstraint([normal], 1 - depth) if seed % 2 else nm.Ball(1, (2 - depth) * normal)
    items = [nm.Ball(1), rest]
    problem = affine(FAMILIES[seed // 2](5, rng), rng.standard_normal(5), items)
    result = nm.solve(problem, max_iter=500)
    assert result.success
    assert residual(problem, items, result) <= 1.1e-8
    assert norm(result.z - normal) <= 2 * np.sqrt(depth + 1e-8)


@pytest.mark.parametrize("width", [2, 20_000])
def test_many_small_balls_or_one_large_ball_within_bounds(width):
    q = np.random.default_rng(0).standard_normal(20_000)
    items = [nm.Ball(0.3 * width**0.5, indices=np.arange(q.size).reshape(-1, width)), Bounds(0)]
    problem = affine(sparse.eye_array(q.size, format="csr"), -q, items)
    result = nm.solve(problem)
    rows = np.maximum(q, 0).reshape(-1, width)
    lengths = np.maximum(norm(rows, axis=1), items[0].radius)
    assert result.success
    assert_allclose(result.z, (rows * (items[0].radius / lengths)[:, None]).ravel(), atol=1e-8)
    assert_allclose(result.multipliers_x[0], lengths - items[0].radius, atol=1e-7)


@pytest.mark.parametrize("force", [1e-3, 1e-9, 1e-14])
def test_a_tiny_step_along_a_sphere_through_the_origin(force):
    F, ball = force * np.array([1.0, 2, -1]), nm.Ball(1, [1, 0, 0])
    step = nm.solve_subproblem(F, np.eye(3), 1e-9, constraints=ball)
    assert step.success
    assert_allclose(step.dz, [0, -2 * force, force], atol=4 * force**2 + 1e-15)
