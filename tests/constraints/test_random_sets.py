"""Random sets on the suite's problems and on every kind of Jacobian."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.linalg import aslinearoperator

import newton_minmax_ext as nm
import suite
from projections import residual


@pytest.mark.parametrize("is_far", [False, True])
@pytest.mark.parametrize("name", suite.SYNTHETIC)
def test_the_suite_with_random_bounds(name, is_far):
    (problem, start), bounds = suite.with_random_bounds(name, is_far)
    result = nm.solve(problem, start)
    assert result.success
    assert residual(problem.operator, [bounds], result.z) <= 1.01e-8


def random_items(kinds, inside, rng):
    """Sets that hold `inside`, which is positive."""
    d, items = inside.size, []
    for kind in kinds:
        part = rng.permutation(d)[: rng.integers(1, d + 1)]
        if kind == "bounds":
            room = rng.choice([0.1, 1, np.inf], (2, d))
            items.append(Bounds(inside - room[0], inside + room[1]))
        elif kind == "simplex":
            items.append(nm.Simplex(inside[part].sum(), part))
        else:
            center = inside[part] + rng.standard_normal(part.size)
            items.append(nm.Ball(np.linalg.norm(center - inside[part]) + 0.3, center, part))
    return items


def low_rank(J):
    u = np.ones(len(J))
    return nm.SparsePlusLowRank(sparse.csr_array(J + 0.01 * np.outer(u, u)), u, -0.01 * u)


FORMS = [np.asarray, sparse.csr_array, low_rank, aslinearoperator, None]
CURVES = [suite.ARCTAN, suite.TANH, suite.CUBE, suite.SINH]


def restated(inner, form, items):
    def operator(z):
        for item in items:
            if isinstance(item, Bounds):
                assert np.all((item.lb <= z) & (z <= item.ub))
        return inner.operator(z)

    jacobian = form and (lambda z: form(inner.jacobian(z)))
    return nm.Problem(operator, jacobian, dim_x=inner.dim, constraints_x=items)


@settings(max_examples=150)
@given(
    kinds=st.lists(st.sampled_from(["bounds", "simplex", "ball"]), min_size=1, max_size=3),
    form=st.sampled_from(FORMS),
    curve=st.sampled_from(CURVES),
    d=st.integers(1, 12),
    coupling=st.sampled_from([0, 0.1, 3]),
    distance=st.sampled_from([1, 30]),
    seed=st.integers(0, 2**32),
)
def test_the_residual_is_that_of_the_projection(kinds, form, curve, d, coupling, distance, seed):
    rng = np.random.default_rng(seed)
    inner, start = suite.mixed(curve, d, 2 * d, coupling, distance, rng, ridge=0.01)
    items = random_items(kinds, rng.uniform(0.1, 1, d), rng)
    result = nm.solve(restated(inner, form, items), start)
    assert result.success
    assert residual(inner.operator, items, result.z) <= 1e-7


@settings(max_examples=60)
@given(
    form=st.sampled_from(FORMS),
    curve=st.sampled_from(CURVES),
    d=st.integers(2, 12),
    rows=st.integers(1, 15),
    seed=st.integers(0, 2**32),
)
def test_the_multipliers_of_a_polyhedron_meet_the_optimality_conditions(form, curve, d, rows, seed):
    rng = np.random.default_rng(seed)
    inner, start = suite.mixed(curve, d, 2 * d, 1, 10, rng, ridge=0.01)
    inside, A = (
        rng.standard_normal(d),
        rng.standard_normal((rows, d)) * rng.choice([0, 1], (rows, d)),
    )
    room = rng.choice([0, 0.5, np.inf], (2, rows))
    limits = LinearConstraint(A, A @ inside - room[0], A @ inside + room[1])
    bounds = random_items(["bounds"], inside, rng)[0]
    result = nm.solve(restated(inner, form, [bounds, limits]), start)
    assert result.success
    z, (of_bounds, of_rows) = result.z, result.multipliers_x
    assert np.linalg.norm(inner.operator(z) + of_bounds + A.T @ of_rows) <= 1e-7
    for item, height, multiplier in ((bounds, z, of_bounds), (limits, A @ z, of_rows)):
        assert np.abs(np.clip(height + multiplier, item.lb, item.ub) - height).max() <= 1e-7
