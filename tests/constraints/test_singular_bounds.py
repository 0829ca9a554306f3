"""Bounds on which F is infinite are never active, and distances from them are relatively exact."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.linalg import aslinearoperator
from scipy.special import log_softmax

import newton_minmax_ext as nm

FORMS = {
    "dense": np.diag,
    "sparse": sparse.diags_array,
    "products": lambda slopes: aslinearoperator(np.diag(slopes)),
    "differences": None,
}


def separable(F, slope, size, constraints, form="dense"):
    jacobian = FORMS[form] and (lambda x: FORMS[form](slope(x)))
    problem = nm.Problem(F, jacobian, dim_x=size, constraints_x=constraints)
    result = nm.solve(problem)
    assert result.success
    assert result.residual_norm == result.history[-1].residual_norm <= 1e-8
    return result


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("poor", [[-25], [-19, -40, -90], [-200, -600]], ids=str)
def test_a_softmax(poor, form):
    c = np.array([0.0, 1, *poor])
    result = separable(lambda x: np.log(x) - c, lambda x: 1 / x, c.size, nm.Simplex(), form)
    assert_allclose(np.log(result.x), log_softmax(c), atol=1e-7, rtol=0)


def test_a_probability_that_underflows_stays_off_its_bound():
    c = np.array([0.0, 1, -30, -5000])
    sets = [Bounds(0, np.inf), LinearConstraint(np.ones(4), 1, 1)]
    result = separable(lambda x: np.log(x) - c, lambda x: 1 / x, 4, sets)
    assert_allclose(np.log(result.x[:3]), log_softmax(c)[:3], atol=1e-7, rtol=0)
    assert 0 < result.x[3] <= 1e-299
    assert_array_equal(result.multipliers_x[0], 0)


@pytest.mark.parametrize("form", ["dense", "differences"])
@pytest.mark.parametrize(("bound", "side"), [(0, 1), (0, -1), (3, 1), (1, -1)])
@pytest.mark.parametrize("power", [0, 0.5, 1], ids=["x log x", "-sqrt x", "-log x"])
def test_each_singularity_at_each_kind_of_bound(power, bound, side, form):
    distances = np.array([0.5, 1e-10, 1e-12])

    def pull(r):
        return -(r**-power) if power else np.log(r)

    result = separable(
        lambda x: side * (pull(side * (x - bound)) - pull(distances)) / scales,
        lambda x: (power or 1) * (side * (x - bound)) ** (-power - 1) / scales,
        (scales := distances**-power).size,
        Bounds(*sorted([bound, side * np.inf])),
        form,
    )
    found = side * (result.x - bound)
    assert_allclose(found, distances, rtol=1e-7, atol=2 * np.spacing(float(bound)))
    assert_array_equal(result.multipliers_x[0], 0)
    assert "active" not in result.message


def test_a_regular_bound_beside_a_singular_one_stays_active():
    def F(x):
        return np.array([np.log(x[0]) + 30 + x[1], x[1] + 2 - x[0], np.sqrt(x[2]) + 1])

    result = nm.solve(nm.Problem(F, dim_x=3, constraints_x=Bounds(0, np.inf)))
    assert_allclose(np.log(result.x[0]), -30, rtol=1e-8)
    assert_allclose(result.multipliers_x[0], [0, -2, -1], atol=1e-4)


def test_tiny_unknowns_that_depend_on_each_other():
    """x₀ log x₀ + x₁ log(x₁/x₀) + 30x₀ + 9x₁, as in the entropy of a game tree."""

    def F(x):
        return np.array([np.log(x[0]) + 31 - x[1] / x[0], np.log(x[1] / x[0]) + 10])

    def J(x):
        return np.array([[(1 + x[1] / x[0]) / x[0], -1 / x[0]], [-1 / x[0], 1 / x[1]]])

    result = nm.solve(nm.Problem(F, J, dim_x=2, constraints_x=Bounds(0, np.inf)))
    assert_allclose(np.log(result.x), np.exp(-10) - np.array([31, 41]), atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("shape", "temperature"), [((3, 3), 0.1), ((12, 9), 0.02), ((40, 60), 0.01), ((450, 30), 0.02)]
)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_logarithms_of_a_logit_equilibrium(shape, temperature, form):
    A = np.random.default_rng(shape[0]).standard_normal(shape)
    A[0] += 4
    result = nm.solve(nm.problems.MatrixGame(form(A), temperature))
    assert result.success
    assert result.x[0] < 1e-10
    for mix, payoffs in ((result.x, -A @ result.y), (result.y, result.x @ A)):
        assert_allclose(np.log(mix), log_softmax(payoffs / temperature), atol=1e-6, rtol=0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lead", [25, 45, 200, 500])
@pytest.mark.parametrize(
    "implied",
    [Bounds(0, 1), nm.Ball(1.0), LinearConstraint([0, 1, 1], -np.inf, 1)],
    ids=["bounds", "ball", "row"],
)
def test_a_constraint_that_a_simplex_implies_changes_no_logarithm(implied, lead, form):
    c = np.array([0.0, lead, 1])
    result = separable(lambda x: np.log(x) - c, lambda x: 1 / x, 3, [nm.Simplex(), implied], form)
    assert_allclose(np.log(result.x), log_softmax(c), atol=1e-7, rtol=0)
    assert_allclose(result.multipliers_x[0], lead, rtol=1e-7)
    assert_allclose(result.multipliers_x[1], 0, atol=1e-7)


@pytest.mark.parametrize(("radius", "force"), [(1e-3, 1e3), (1e-4, 1e7), (1e-5, 1)])
def test_a_bound_that_is_only_near_has_no_multiplier(radius, force):
    c, sets = np.array([1.0, 3, -1]), [nm.Ball(radius), Bounds(0, np.inf)]
    result = separable(lambda x: force * (x - c), lambda x: np.full(3, force), 3, sets)
    assert_allclose(result.multipliers_x[1], [0, 0, -force], rtol=1e-6, atol=0)
